"""pybca's own .npz format."""

import datetime
import io
import json
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pybca
from pybca import BootstrapWarning, InputError, Replicates, read_replicates, replicate
from pybca._replicates import archive

HERE = Path(__file__).parent
X = np.random.default_rng(0).lognormal(size=30)
FRAME = pd.DataFrame({"g": np.arange(30) // 3, "u": np.sin(np.arange(30)), "y": X})
COUNTS = np.random.default_rng(1).multinomial(30, [1 / 30] * 30, size=2000)
ATTRIBUTES = [
    "t0",
    "tt",
    "Y",
    "bb",
    "B",
    "names",
    "models",
    "model",
    "scheme",
    "strata",
    "expected_counts",
    "warnings",
]


def mean_y(frame):
    return frame.y.mean()


RUNS = {
    "rows": lambda: replicate(X, 2000, np.mean, rng=2**80),
    "R's stream": lambda: replicate(X, 2000, np.mean, rng=pybca.RSeed(1)),
    "strata": lambda: replicate(X, 2000, np.mean, strata=FRAME.g % 2, rng=1),
    "cluster": lambda: replicate(X, 2000, np.mean, cluster=FRAME.g, rng=1),
    "large counts": lambda: replicate(X, 2000, np.mean, freq_weights=FRAME.g * 40 + 1, rng=1),
    "groups": lambda: replicate(X, 2000, np.mean, m=7, rng=1),
    "omitted": lambda: replicate(np.append(X, np.nan), 2000, np.mean, nan_policy="omit", rng=1),
    "samples": lambda: replicate(
        pybca.independent(X[:12], X[12:]), 2000, lambda a, b: a.mean() - b.mean(), rng=1
    ),
    "family": lambda: replicate(X, 2000, np.mean, family="gamma", rng=1),
    "selector": lambda: replicate(FRAME, 2000, pybca.selector("forward", target="r2"), rng=1),
    "imported": lambda: Replicates(X.mean(), COUNTS @ X / 30, COUNTS),
    "merged": lambda: pybca.merge(replicate(X, 1000, np.mean, rng=seed) for seed in (1, 2)),
}


def assert_same(found, expected):
    for name in ATTRIBUTES:
        np.testing.assert_array_equal(getattr(found, name), getattr(expected, name), err_msg=name)


@pytest.fixture
def path(tmp_path):
    replicate(X[:5], 20, np.mean, rng=1).save(tmp_path / "run.npz")
    return tmp_path / "run.npz"


def rewrite(path, header=None, **arrays):
    with np.load(path) as saved:
        entries = dict(saved)
    text = json.dumps(json.loads(entries["header"].tobytes()) | (header or {}))
    np.savez(path, **entries | {"header": np.frombuffer(text.encode(), np.uint8)} | arrays)


@pytest.mark.filterwarnings("ignore::pybca.BootstrapWarning")
@pytest.mark.parametrize("name", RUNS)
def test_results_are_the_same_after_saving(name, tmp_path):
    before = RUNS[name]()
    before.save(tmp_path / "run.npz")
    after = read_replicates(tmp_path / "run.npz")
    assert_same(after, before)
    for analysis in (pybca.bcapar if name == "family" else pybca.bcajack2, pybca.bagsd):
        assert repr(analysis(after).to_dict()) == repr(analysis(before).to_dict())


@pytest.mark.parametrize("options", [{"cluster": "g"}, {"block_length": 3}, {"strata": "g"}])
@pytest.mark.filterwarnings("ignore::pybca.BootstrapWarning")
def test_the_design_is_kept_for_the_jackknife(options, tmp_path):
    before = replicate(FRAME, 300, mean_y, rng=1, **options)
    before.save(tmp_path / "run.npz")
    found, expected = (
        pybca.bcajack(FRAME, each, mean_y)
        for each in (read_replicates(tmp_path / "run.npz"), before)
    )
    assert repr(found.to_dict()) == repr(expected.to_dict())


def test_names_and_models_keep_their_types(tmp_path):
    names = ["µ, σ", 3, 0.5, ("a", 1), pd.Timestamp("2024-01-02"), datetime.date(2024, 1, 2)]
    models = [None, frozenset({1, "a"}), ("x", ("y", 2)), True]
    Replicates(tt=np.arange(24).reshape(4, 6), names=names, models=models).save(tmp_path / "a")
    found = read_replicates(tmp_path / "a")
    assert found.names == (*names[:5], "2024-01-02")
    assert found.models.tolist() == models
    assert found.t0 is None


def test_version_1_with_counts_still_opens():
    x = np.array([0.72, 1.74, 0.51, 1.24, 1.37, 3.9, 0.33, 2.2, 0.95, 1.1, 5.3, 0.64])
    found = read_replicates(HERE / "version1_counts.npz")
    assert (found.B, found.seed, found.scheme, found.names) == (200, 7, "strata", ("mean", "max"))
    np.testing.assert_allclose(found.t0, [x.mean(), 5.3])
    np.testing.assert_allclose(found.tt, np.c_[found.Y @ x / 12, ((found.Y > 0) * x).max(axis=1)])
    assert found.strata.tolist() == [0, 1] * 6
    assert found.model == ("high", 1)
    assert found.models.tolist() == [("high", 1) if t > 1.5 else "low" for t in found.tt[:, 0]]
    resumed = replicate(
        x,
        300,
        lambda x: pybca.Selection({"mean": x.mean(), "max": x.max()}, "any"),
        strata=found.strata,
        resume=found,
    )
    np.testing.assert_array_equal(resumed.Y[:200], found.Y)


def test_version_1_of_a_familys_shard_still_opens():
    found = read_replicates(HERE / "version1_family.npz")
    assert (found.B, found.seed, found.scheme, found.Y) == (100, 7, "family", None)
    assert found.t0 == pytest.approx(20 / 12)
    with np.load(HERE / "version1_family.npz") as arrays:
        np.testing.assert_array_equal(found.tt, arrays["tt"][:, 0])
        np.testing.assert_array_equal(found.bb, arrays["bb"])
    with pytest.warns(BootstrapWarning, match=r"missing \(0–99\)"):
        pybca.merge([found])


def test_it_opens_in_a_process_whose_numpy_draws_other_numbers(path):
    code = (
        "import sys, numpy as np, pybca; np.random.PCG64 = np.random.MT19937;"
        "print(pybca.read_replicates(sys.argv[1]).Y.tolist())"
    )
    printed = subprocess.check_output([sys.executable, "-c", code, path], text=True)
    assert json.loads(printed) == replicate(X[:5], 20, np.mean, rng=1).Y.tolist()


def test_a_newer_version_is_refused(path):
    rewrite(path, {"version": 3})
    with pytest.raises(InputError, match=r"version 3, which is newer.*Upgrade"):
        read_replicates(path)


def test_entries_that_a_later_release_adds_are_passed_over(path):
    before = read_replicates(path)
    rewrite(path, {"later": [1]}, later=np.zeros(3))
    assert_same(read_replicates(path), before)


def test_a_truncated_file_is_refused(path):
    content = path.read_bytes()
    for length in [*range(0, len(content), 13), len(content) - 1]:
        path.write_bytes(content[:length])
        with pytest.raises(InputError, match=r"run\.npz is truncated"):
            read_replicates(path)


def test_a_damaged_byte_is_noticed_or_harmless(path):
    content, before = path.read_bytes(), read_replicates(path)
    refused, directory = 0, content.index(b"PK\1\2")
    for position in [*range(0, directory, 11), *range(directory, len(content))]:
        damaged = bytearray(content)
        damaged[position] ^= 0x80
        path.write_bytes(damaged)
        try:
            found = read_replicates(path)
        except InputError:
            refused += 1
        else:
            assert_same(found, before)
    assert refused > 100


@pytest.mark.parametrize("arrays", [{"Y": np.ones((19, 5), int)}, {"t0": np.ones(2)}])
def test_entries_of_the_wrong_shape_are_refused(path, arrays):
    rewrite(path, **arrays)
    with pytest.raises(InputError, match="does not match"):
        read_replicates(path)


class Touches:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_no_pickle_is_ever_loaded(path):
    mark = path.with_name("ran")
    rewrite(path, tt=np.array([Touches(mark)]))
    pd.to_pickle(Touches(mark), path.with_name("run.pkl"))
    pd.to_pickle(Touches(mark), path.with_name("run.pkl.gz"))
    for name in ("run.npz", "run.pkl", "run.pkl.gz"):
        with pytest.raises(InputError, match="damaged"):
            read_replicates(path.with_name(name))
    assert not mark.exists()


@pytest.mark.parametrize("stop", [OSError, KeyboardInterrupt])
def test_a_save_that_fails_leaves_the_old_file(path, stop, monkeypatch):
    before, write = path.read_bytes(), np.lib.format.write_array

    def fails_midway(entry, array, *args, **kwargs):
        if array.ndim == 2:
            raise stop
        write(entry, array, *args, **kwargs)

    monkeypatch.setattr(np.lib.format, "write_array", fails_midway)
    with pytest.raises(stop):
        Replicates(tt=X).save(path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize(
    ("name", "message"), [("no/run.npz", "folder"), (".", "folder"), ("run.CSV", "'run.npz'")]
)
def test_a_bad_target_is_refused(name, message, tmp_path):
    with pytest.raises(InputError, match=message):
        Replicates(tt=X).save(tmp_path / name)


def test_the_size_limit_holds_for_reading_saving_and_planning(path, monkeypatch):
    Replicates(tt=np.zeros(200_000)).save(path)
    assert path.stat().st_size < 20_000
    monkeypatch.setattr(archive, "SIZE_LIMIT", 10**6)
    for refused in (
        lambda: read_replicates(path),
        lambda: Replicates(tt=np.zeros(200_000)).save(path),
        lambda: replicate(X, 10**5, pytest.fail, checkpoint=path.with_name("new.npz")),
    ):
        with pytest.raises(InputError, match="past the limit"):
            refused()


def test_an_entry_that_claims_terabytes_is_not_allocated(path):
    start = io.BytesIO()
    facts = {"descr": "<f8", "fortran_order": False, "shape": (10**12,)}
    np.lib.format.write_array_header_1_0(start, facts)
    with zipfile.ZipFile(path, "a") as file:
        file.writestr("bb.npy", start.getvalue())
    with pytest.raises(InputError, match="not of the size that it claims"):
        read_replicates(path)


def test_packing_that_zipfile_cannot_bound_is_refused(path):
    with zipfile.ZipFile(path, "a", zipfile.ZIP_BZIP2) as file:
        file.writestr("bb.npy", bytes(1000))
    with pytest.raises(InputError, match="another method"):
        read_replicates(path)


def test_t0_may_be_added_or_repeated_but_not_changed(path):
    assert read_replicates(path, t0=round(X[:5].mean(), 3)).t0 == pytest.approx(X[:5].mean())
    with pytest.raises(InputError, match="holds the estimate"):
        read_replicates(path, t0=2)
    with pytest.raises(InputError, match="its own layout"):
        read_replicates(path, counts=False)
    Replicates(tt=X).save(path)
    assert read_replicates(path, t0=2).t0 == 2
