"""Every layout of a run that was done elsewhere gives exactly the result of the dense one."""

import json
import pickle
import sqlite3
import struct
import tracemalloc
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.sparse

import pybca
from pybca import BootstrapWarning, InputError, Replicates, read_replicates
from pybca._cli import main

pytestmark = pytest.mark.filterwarnings("ignore:A limit is among")

R = Path(__file__).parent / "r"
RNG = np.random.default_rng(0)
N, B, NAMES = 20, 1000, ["mean", "square"]
X = RNG.gamma(3, size=N)
TERMS = np.column_stack([X, X**2])
INDICES = RNG.integers(N, size=(B, N))
Y = np.array([np.bincount(each, minlength=N) for each in INDICES])
TT, T0 = pd.DataFrame(Y @ TERMS / N, columns=NAMES), TERMS.mean(axis=0)
LEFT_OUT = pd.DataFrame((TERMS.sum(axis=0) - TERMS) / (N - 1), columns=NAMES)

REP = np.arange(1, B + 1)
WIDE = TT.assign(rep=REP)
LONG = WIDE.melt("rep", var_name="term", value_name="estimate")
DRAWS = pd.DataFrame({"rep": REP.repeat(N), "row": INDICES.ravel() + 1})
TALLY = DRAWS.value_counts().rename("n").reset_index()
SECOND_FILES = {
    "wide": ("counts", pd.DataFrame(Y).add_prefix("Y").assign(rep=REP)),
    "pivot": (
        "counts",
        TALLY.astype({"row": str}).pivot(index="rep", columns="row")["n"].reset_index(),
    ),
    "long": ("counts", TALLY),
    "count first": ("counts", TALLY[["n", "row", "rep"]]),
    "keys": ("counts", TALLY.assign(row=TALLY.row * 37 + 1000)),
    "words": ("counts", TALLY.assign(row="user" + TALLY.row.astype(str))),
    "notes": ("counts", TALLY.assign(job=TALLY.rep // 100, x=X[TALLY.row - 1], host="node")),
    "jobs": ("counts", DRAWS.assign(job=DRAWS.rep // 100)),
    "draws": ("counts", DRAWS),
    "numbered draws": ("indices", DRAWS.assign(draw=np.tile(range(N), B))),
    "row numbers": ("indices", pd.DataFrame(INDICES + 1).add_prefix("V").assign(rep=REP)),
}
IN_MEMORY = {
    "from 0": {"indices": INDICES},
    "from 1": {"indices": (INDICES + 1).astype(float)},
    "lists": {"indices": INDICES.tolist()},
    "labelled": {"indices": pd.DataFrame(INDICES)[::-1]},
    "csr": {"Y": scipy.sparse.csr_array(Y)},
    "csc": {"Y": scipy.sparse.csc_matrix(Y.astype(float))},
    "coo": {"Y": scipy.sparse.coo_array((np.ones(B * N), (DRAWS.rep - 1, DRAWS.row - 1)))},
}


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Save a table with its rows shuffled, as parallel jobs and databases leave them."""
    monkeypatch.chdir(tmp_path)

    def write(name, frame):
        rows = np.r_[0, 1 + np.random.default_rng(len(name)).permutation(len(frame) - 1)]
        frame.iloc[rows].to_csv(name, index=False)
        return Path(name)

    return write


def read_long(path, **options):
    return read_replicates(path, T0, tt="estimate", id="rep", component="term", **options)


def assert_same(found, expected):
    assert found.names == expected.names and found.scheme == expected.scheme
    for name in ("t0", "tt", "Y"):
        np.testing.assert_array_equal(getattr(found, name), getattr(expected, name))


def assert_same_results(found, expected):
    for analysis in (pybca.bootstrap, pybca.bcajack2, pybca.bagsd):
        ours, theirs = analysis(found), analysis(expected)
        for change in (lambda r: r, lambda r: r.transform(lambda t: t["mean"] / t["square"])):
            pd.testing.assert_frame_equal(
                change(ours).summary(), change(theirs).summary(), check_exact=True
            )


@pytest.mark.parametrize("layout", IN_MEMORY)
def test_arrays(layout):
    assert_same(Replicates(T0, TT, **IN_MEMORY[layout]), Replicates(T0, TT, Y))


@pytest.mark.parametrize("layout", SECOND_FILES)
def test_second_files(layout, write):
    option, frame = SECOND_FILES[layout]
    second, dense = {option: write("second.csv", frame)}, Replicates(T0, TT, Y)
    assert_same(read_long(write("long.csv", LONG), **second), dense)
    assert_same(read_replicates(write("run.csv", WIDE), T0, tt=NAMES, id="rep", **second), dense)


@pytest.mark.parametrize("extra", [{}, {"jackknife": LEFT_OUT}, {"scheme": "poisson"}])
def test_results_survive_saving_merging_and_pickling(extra, tmp_path):
    counts = np.random.default_rng(1).poisson(size=(B, N)) if "scheme" in extra else Y
    tt = pd.DataFrame(counts @ TERMS / counts.sum(axis=1, keepdims=True), columns=NAMES)
    dense, rows = Replicates(T0, tt, counts, **extra), [np.arange(N).repeat(c) for c in counts]
    first = Replicates(T0, tt[:400], indices=rows[:400], scheme=extra.get("scheme"))
    second = Replicates(
        T0[::-1], tt[400:][NAMES[::-1]], scipy.sparse.csr_array(counts[400:]), **extra
    )
    pybca.merge([first, second]).save(tmp_path / "run.npz")
    found = pickle.loads(pickle.dumps(read_replicates(tmp_path / "run.npz")))
    assert_same(found, dense)
    assert_same_results(found, dense)
    result = pickle.loads(pickle.dumps(pybca.bootstrap(found).transform(np.log)))
    pd.testing.assert_frame_equal(pybca.bootstrap(result.replicates).summary(), result.summary())


@pytest.mark.parametrize("form", ["indices", "Y"])
def test_no_array_of_floats_is_made(form):
    rng, count, n = np.random.default_rng(0), 1000, 20_000
    indices = rng.integers(n, size=(count, n), dtype=np.int32)
    tt, starts = rng.normal(size=n)[indices].mean(axis=1), np.arange(count + 1) * n
    sparse = scipy.sparse.csr_array((np.ones(count * n, np.int8), indices.ravel(), starts))
    tracemalloc.start()
    found = Replicates(tt.mean(), tt, **{form: indices if form == "indices" else sparse})
    pybca.bootstrap(found)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3 * count * n  # Even single precision takes 4 bytes.


class TestNumbers:
    @pytest.mark.parametrize(
        ("run", "second", "message"),
        [
            (WIDE[WIDE.rep != 17], TALLY, "run.csv lacks 17"),
            (WIDE, TALLY[~TALLY.rep.isin([3, 999])], "second.csv lacks 3, 999"),
            (WIDE, TALLY.assign(rep=TALLY.rep - 1), "run.csv lacks 0; second.csv lacks 1000"),
            (WIDE.iloc[[*range(B), 41]], TALLY, "run.csv must .* repeats 42"),
            (WIDE, SECOND_FILES["wide"][1].iloc[[*range(B), 6]], "second.csv must .* repeats 7"),
            (WIDE, pd.concat([TALLY, TALLY[TALLY.rep == 5]]), r"rep 5 has a count for the row \d+"),
            (WIDE, pd.concat([DRAWS, DRAWS[DRAWS.rep == 5]]), "replicate 5 sums to 40"),
            (WIDE, DRAWS[:-1], "replicate 1000 sums to 19"),
            (WIDE, SECOND_FILES["wide"][1].drop(columns="rep"), "must number its replicates"),
            (WIDE.assign(rep=WIDE.rep.where(WIDE.rep > 1)), TALLY, "line 2: column 'rep'"),
            (WIDE, SECOND_FILES["row numbers"][1], "row numbers: pass them as indices="),
        ],
    )
    def test_faults_are_named(self, run, second, message, write):
        with pytest.raises(InputError, match=message):
            read_replicates(
                write("run.csv", run), tt=NAMES, id="rep", counts=write("second.csv", second)
            )

    def test_files_are_never_joined_by_position(self, write):
        WIDE.to_csv("run.csv")
        with pytest.raises(InputError, match=r"never by position.*id="):
            read_replicates("run.csv", tt=NAMES, counts=write("second.csv", TALLY))

    def test_a_long_table_must_be_complete(self, write):
        with pytest.raises(InputError, match="rep 8 has the component 'mean' a second time"):
            read_long(write("run.csv", LONG.iloc[[*range(2 * B), 7]]))
        with pytest.raises(InputError, match=r"lacks the component 'square' for rep 8\..*'keep'"):
            read_long(write("run.csv", LONG.drop(B + 7)))
        with pytest.warns(BootstrapWarning, match="1 for 'square'"):
            assert np.isnan(read_long("run.csv", on_error="keep").tt[7, 1])

    def test_jobs_that_number_their_own_replicates(self, write):
        def by_job(frame):
            return frame.assign(job=(frame.rep - 1) // 100, rep=(frame.rep - 1) % 100)

        options = {"tt": NAMES, "counts": write("second.csv", by_job(TALLY))}
        with pytest.raises(InputError, match="column of jobs"):
            read_replicates(write("run.csv", by_job(WIDE)), id="rep", **options)
        found = read_replicates("run.csv", T0, id=["job", "rep"], **options)
        assert_same(found, Replicates(T0, TT, Y))

    def test_rsamples_labels_and_its_fit_to_the_data(self, write):
        def labelled(frame):
            return frame.assign(rep=frame.rep.map("Bootstrap{:04d}".format))

        apparent = pd.DataFrame({"rep": "Apparent", "term": NAMES, "estimate": T0})
        run = write("run.csv", pd.concat([labelled(LONG), apparent]).assign(**{"std.error": 0.1}))
        draws = pd.concat([labelled(DRAWS), pd.DataFrame({"rep": "Apparent", "row": REP[:N]})])
        options = {"tt": "estimate", "id": "rep", "component": "term"}
        for second in (draws, labelled(DRAWS)):
            found = read_replicates(run, counts=write("second.csv", second), **options)
            assert_same(found, Replicates(T0, TT, Y))

    def test_a_component_may_be_called_total(self, write):
        long = WIDE.assign(total=TT.sum(axis=1)).melt("rep", var_name="effect")
        with pytest.raises(InputError, match="component="):
            read_replicates(write("run.csv", long))
        found = read_replicates("run.csv", id="rep", component="effect")
        np.testing.assert_array_equal(found.to_frame()["total"], TT.sum(axis=1))

    def test_rows_that_a_few_resamples_never_drew(self, write):
        assert not Y[:2].any(axis=0).all()
        run, second = write("run.csv", WIDE[:2]), write("second.csv", DRAWS[: 2 * N])
        np.testing.assert_array_equal(
            read_replicates(run, tt=NAMES, id="rep", counts=second).Y, Y[:2]
        )

    @pytest.mark.parametrize(
        "indices",
        [INDICES + 2, INDICES - 1, INDICES[:, :10], INDICES / 2, INDICES.T, INDICES[:, 0]],
    )
    def test_other_things_than_row_numbers_are_refused(self, indices):
        with pytest.raises(InputError, match="indices must"):
            Replicates(T0, TT, indices=indices)


class TestJackknife:
    @pytest.mark.parametrize("counts", [None, Y])
    def test_it_gives_what_the_data_would(self, counts):
        def func(x):
            return {"mean": x.mean(), "square": np.mean(x**2)}

        own = pybca.bootstrap(X, func, Replicates(T0, TT, counts))
        given = Replicates(T0, TT, counts, jackknife=LEFT_OUT[NAMES[::-1]])
        found = pybca.bootstrap(given)
        assert list(found.summary().method) == ["stretched"] * 2
        for level in (0.95, 0.999):
            pd.testing.assert_frame_equal(found.summary(level), own.summary(level), rtol=1e-9)
        pd.testing.assert_frame_equal(found.contrasts().summary(), own.contrasts().summary())
        pd.testing.assert_frame_equal(pybca.bcajack2(given, J=10).lims, own.lims)
        assert pybca.bootstrap(found["square"].replicates).interval() == pytest.approx(
            found["square"].interval()
        )

    def test_within_strata(self):
        strata = np.arange(N) % 2

        def func(a, b):
            return a.mean() / b.mean()

        own = pybca.bootstrap(pybca.independent(X[::2], X[1::2]), func, rng=1)
        left_out = [
            func(*(X[(strata == s) & (np.arange(N) != i)] for s in (0, 1))) for i in range(N)
        ]
        given = Replicates(own.estimate, own.replicates.tt, jackknife=left_out, strata=strata)
        assert pybca.bootstrap(given).interval() == pytest.approx(own.interval())

    @pytest.mark.parametrize("unit", ["row", "rep"])
    @pytest.mark.parametrize("is_long", [False, True])
    def test_a_file_is_joined_by_its_labels(self, unit, is_long, write):
        frame = LEFT_OUT.assign(**{unit: REP[:N] * 37 + 1000})
        frame = frame.melt(unit, var_name="term", value_name="estimate") if is_long else frame
        counts = write("second.csv", SECOND_FILES["keys"][1])
        found = read_long(write("run.csv", LONG), counts=counts, jackknife=write("j.csv", frame))
        ours, theirs = map(pybca.bcajack2, (found, Replicates(T0, TT, Y, jackknife=LEFT_OUT)))
        pd.testing.assert_frame_equal(ours.ustats, theirs.ustats)
        pd.testing.assert_frame_equal(ours.influence, theirs.influence)

    def test_a_file_is_joined_to_the_headers_of_wide_counts(self, write):
        users = [f"user{j}" for j in range(N)]
        counts = write("second.csv", pd.DataFrame(Y, columns=users).assign(rep=REP).iloc[:, ::-1])
        left_out = write("j.csv", LEFT_OUT.assign(user=users))
        found = read_long(write("run.csv", LONG), counts=counts, jackknife=left_out)
        np.testing.assert_allclose(pybca.bcajack2(found).influence["mean"], (X - X.mean())[::-1])

    @pytest.mark.parametrize("has_counts", [False, True])
    @pytest.mark.parametrize(
        ("rows", "message"), [(np.r_[:6, 7:N], "lacks 7"), (np.r_[:N, 6], "repeats 7")]
    )
    def test_a_missing_or_repeated_row_is_named(self, has_counts, rows, message, write):
        left_out = write("j.csv", LEFT_OUT.assign(row=REP[:N]).iloc[rows])
        counts = write("second.csv", TALLY) if has_counts else None
        with pytest.raises(InputError, match=f"j.csv.* {message}"):
            read_long(write("run.csv", LONG), counts=counts, jackknife=left_out)

    @pytest.mark.parametrize(
        ("values", "message"),
        [
            (N * T0 - (N - 1) * LEFT_OUT, "pseudo-values"),
            ((N - 1) * (T0 - LEFT_OUT), "influence values"),
            (LEFT_OUT.to_numpy()[:, ::-1], "in the order of tt's"),
            (
                LEFT_OUT.to_numpy()[np.roll(np.argsort(X), N // 2)[np.argsort(np.argsort(X))]],
                "one order",
            ),
            (LEFT_OUT[1:], "20 units"),
            (LEFT_OUT.T, "a column for each"),
            (LEFT_OUT.where(LEFT_OUT.min() < LEFT_OUT), "must be finite"),
        ],
    )
    def test_other_things_are_refused(self, values, message):
        with pytest.raises(InputError, match=message):
            Replicates(T0, TT, Y, jackknife=values)

    def test_parts_must_agree_on_it(self):
        halves = [(TT[:500], LEFT_OUT), (TT[500:], LEFT_OUT[1:])]
        with pytest.raises(InputError, match="jackknives differ"):
            pybca.merge([Replicates(T0, tt, jackknife=each) for tt, each in halves])


class TestPoisson:
    # The first size is served by regressions on the counts, and the second by covariances.
    @pytest.mark.parametrize(("n", "count"), [(100, 8000), (1000, 3000)])
    @pytest.mark.parametrize("name", ["mean", "total"])
    def test_against_closed_forms(self, n, count, name):
        rng = np.random.default_rng(0)
        x, counts = rng.exponential(size=n), rng.poisson(size=(count, n))
        if name == "mean":
            t0, tt, influence = x.mean(), counts @ x / counts.sum(axis=1), (x - x.mean()) / n
        else:
            t0, tt, influence = x.sum(), counts @ x, x
        given, sd = Replicates(t0, tt, counts, scheme="poisson"), np.linalg.norm(influence)
        bca = pybca.bcajack2(given)
        a, error = bca.stats["a"]
        assert a == pytest.approx((influence**3).sum() / sd**3 / 6, abs=4 * error + 1e-9)
        assert pybca.bootstrap(given).se == pytest.approx(sd, rel=4 / np.sqrt(2 * count) + 1 / n)
        for method in ("delta", "jab"):
            bagged = pybca.bagsd(given, sd_method=method)
            assert bagged.sd == pytest.approx(sd, rel=4 * bagged.table.cv.iloc[0] + 2 / n)
        for result in (bca, bagged):
            assert any("total" in note for note in result.notes) == (name == "total")

    def test_a_jackknife_serves_a_mean_and_not_a_total(self):
        counts = np.random.default_rng(1).poisson(size=(B, N))
        options = {"Y": counts, "scheme": "poisson"}
        means = Replicates(
            T0[0], counts @ X / counts.sum(axis=1), jackknife=LEFT_OUT["mean"], **options
        )
        assert pybca.bootstrap(means).interval() == pytest.approx(
            pybca.bootstrap(X, np.mean, means).interval()
        )
        with pytest.raises(InputError, match="Leave jackknife= out"):
            Replicates(X.sum(), counts @ X, jackknife=X.sum() - X, **options)
        with pytest.raises(InputError, match="without the data"):
            pybca.bootstrap(X, np.sum, Replicates(X.sum(), counts @ X, **options))

    def test_the_scheme_must_suit_the_counts(self, write):
        counts = np.random.default_rng(1).poisson(size=(B, N))
        run = write("run.csv", pd.DataFrame(counts).add_prefix("w").assign(tt=counts @ X))
        for call in (lambda: Replicates(tt=counts @ X, Y=counts), lambda: read_replicates(run)):
            with pytest.raises(InputError, match="scheme='poisson'"):
                call()
        assert read_replicates(run, scheme="poisson").Y.sum() == counts.sum()
        with pytest.raises(InputError, match="leave scheme= out"):
            Replicates(T0, TT, Y, scheme="poisson")
        with pytest.raises(InputError, match="strata="):
            Replicates(tt=counts @ X, Y=counts, scheme="poisson", strata=np.arange(N) % 2)


class TestPrograms:
    def test_what_r_writes(self):
        pytest.importorskip("rdata")
        counts = pd.read_csv(R / "run_counts.csv", index_col=0).to_numpy()
        listed = read_replicates(R / "run_list.rds")
        long = {"tt": "estimate", "id": "rep", "component": "term"}
        for path, options in [
            ("run_long.csv", long | {"counts": R / "run_counts.csv"}),
            ("run_long.csv", long | {"indices": R / "run_indices.csv"}),
            ("run_wide.csv", {"tt": "V*", "t0": listed.t0, "indices": R / "run_indices.csv"}),
            (
                "run.dta",
                {"tt": "b_*", "t0": listed.t0, "id": "rep", "counts": R / "run_counts.csv"},
            ),
        ]:
            found = read_replicates(R / path, jackknife=R / "run_jackknife.csv", **options)
            np.testing.assert_array_equal(found.Y, counts)
            np.testing.assert_allclose(pybca.bcajack2(found).stats, pybca.bcajack2(listed).stats)
        np.testing.assert_array_equal(listed.Y, counts)

    def test_what_sql_writes(self, write):
        with closing(sqlite3.connect(":memory:")) as db:
            DRAWS.to_sql("draws", db)
            pd.DataFrame({"row": REP[:N], "x": X}).to_sql("data", db)
            run = pd.read_sql("select rep, avg(x) from draws join data using (row) group by 1", db)
            counts = pd.read_sql("select row, rep, count(*) from draws group by 1, 2", db)
        found = read_replicates(write("run.csv", run), id="rep", counts=str(write("n.csv", counts)))
        np.testing.assert_array_equal(found.Y, Y)
        np.testing.assert_allclose(found.tt, TT["mean"])

    @pytest.mark.parametrize(("version", "width"), [(117, 33), (118, 129)])
    def test_statas_file_holds_its_estimates(self, version, width, tmp_path):
        """Stata saves single precision, and each estimate as the characteristic "observed"."""
        tt, path = TT.astype("f4").add_prefix("_b_"), tmp_path / "bs.dta"
        tt.to_stata(path, write_index=False, version=version)
        with pytest.raises(InputError, match="tt="):
            read_replicates(path)
        added = b""
        for name, value in zip(tt, T0.tolist(), strict=True):
            for label, text in [("expression", "_b[x]"), ("observed", repr(value))]:
                # What follows a name's closing zero is arbitrary.
                body = b"".join(f"{e}\0".encode().ljust(width, b"\n") for e in (name, label))
                body += f"{text}\0".encode()
                added += b"<ch>" + struct.pack("<I", len(body)) + body + b"</ch>"
        content = bytearray(path.read_bytes())
        start, end = content.index(b"<map>") + 5, content.index(b"</characteristics>")
        offsets = struct.unpack_from("<14Q", content, start)
        struct.pack_into("<14Q", content, start, *(e + len(added) * (e > end) for e in offsets))
        path.write_bytes(content[:end] + added + content[end:])
        assert_same(read_replicates(path), Replicates(T0, tt))
        assert read_replicates(path, tt="_b_square").t0 == T0[1]


class TestCommandLine:
    LONG_TABLE = "--tt estimate --id rep --component term --format json"

    def run(self, line, capsys):
        t0 = [f"--t0={name}={value!r}" for name, value in zip(NAMES, T0.tolist(), strict=True)]
        status = main([*line.split(), *self.LONG_TABLE.split(), *t0[::-1]])
        out, err = capsys.readouterr()
        return err if status else pd.DataFrame(json.loads(out)["intervals"])[["low", "high"]].T

    def test_every_option(self, write, capsys):
        write("run.csv", LONG), write("draws.csv", DRAWS), write("j.csv", LEFT_OUT)
        found = self.run("bag run.csv --indices draws.csv", capsys)
        np.testing.assert_array_equal(found, pybca.bagsd(Replicates(T0, TT, Y)).interval())
        found = self.run("limits run.csv --jackknife j.csv --method auto", capsys)
        expected = pybca.bootstrap(Replicates(T0, TT, jackknife=LEFT_OUT))
        np.testing.assert_allclose(found, expected.interval())
        error = self.run("limits run.csv --counts draws.csv --scheme poisson", capsys)
        assert "leave --scheme out" in error

    def test_a_small_component_keeps_its_digits_beside_a_large_one(self, write, capsys):
        write("run.csv", pd.DataFrame(Y).add_prefix("Y").assign(a=TT["mean"], b=1e3 * TT["square"]))
        assert main(["bag", "run.csv", "--tt", "a", "--tt", "b"]) == 0
        row = next(each for each in capsys.readouterr().out.splitlines() if "bagged_t" in each)
        expected = pybca.bagsd(Replicates(tt=TT["mean"], Y=Y)).interval()
        assert list(map(float, row.split()[-2:])) == pytest.approx(list(expected), abs=0.01)

    def test_each_job_has_its_own_counts(self, write, capsys):
        for job in (0, 1):
            write(f"run{job}.csv", LONG[job == (LONG.rep > 500)])
            write(f"n{job}.csv", TALLY[job == (TALLY.rep > 500)])
        found = self.run("limits run0.csv run1.csv --counts n0.csv --counts n1.csv", capsys)
        np.testing.assert_array_equal(found, pybca.bcajack2(Replicates(T0, TT, Y)).interval())
        assert "one file for each" in self.run("limits run0.csv run1.csv --counts n0.csv", capsys)
