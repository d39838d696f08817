"""The pybca command, against the library calls that it stands for."""

import io
import json
import os
import subprocess
import sys
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
import scipy.stats

import pybca
from pybca._cli import main

RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"dose": RNG.lognormal(size=36), "age": RNG.normal(50, 9, 36)}).round(4)
DATA["y"] = (DATA.dose + RNG.normal(5, 1, 36)).round(4)
X = DATA.dose.to_numpy()
WIDE = DATA.assign(site=["Zürich", "Malmö, SE", "Lyon"] * 12, k=np.arange(36) % 9 + 1)
MODULE = """
import numpy as np, pybca

def slope(d):
    print("fitting")
    return np.polyfit(d.dose, d.y, 1)[0]

def by_site(d):
    return d.groupby("site").y.mean()

def mean_of_means(d):
    return d.groupby("k").y.mean().mean()

def trimmed(d, cut=0):
    return np.sort(d.y)[cut:].mean()

def fails(x):
    if len(set(x)) < 22:
        raise KeyError("too few\\nlevels")
    return x.mean()

def interrupted(x):
    raise KeyboardInterrupt
"""


class Run(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def table(self):
        assert self.status == 0, self.err
        return pd.read_csv(io.StringIO(self.out))

    @property
    def limits(self):
        return self.table[["low", "high"]].to_numpy().squeeze()


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    DATA.to_csv("data.csv", index=False)
    WIDE.to_csv("wide.csv", index=False)
    (tmp_path / "own.py").write_text(MODULE)
    pybca.replicate(X, 2000, np.mean, rng=1).save("run.npz")

    def run(line, *more):
        return Run(main([*line.split(), *map(str, more)]), *capsys.readouterr())

    yield run
    sys.modules.pop("own", None)


def assert_limits(run, result, level=0.95):
    np.testing.assert_allclose(run.limits, np.transpose(result.interval(level)), rtol=1e-10)


class TestLimits:
    def test_shards_are_merged_and_analysed_by_their_counts(self, run):
        for i in range(3):
            pybca.replicate(X, 2000, np.mean, rng=1, shard=(i, 3)).save(f"{i}.npz")
        merged = run("limits 2.npz 0.npz 1.npz --format csv")
        assert_limits(merged, pybca.bcajack2(X, 2000, np.mean, rng=1))
        assert merged.err == ""
        gappy = run("limits 2.npz 0.npz")
        assert gappy.status == 0
        assert gappy.err.startswith("pybca: warning: The merged run has gaps")

    def test_sufficient_statistics_go_to_bcapar(self, run, reference):
        table = pd.read_csv(reference / "ratio.csv")
        found = run("limits --t0 1 --level 0.9 --format csv", reference / "ratio.csv")
        assert_limits(found, pybca.bcapar(1, table.tt, table[["b1", "b2"]]), 0.9)

    def test_replicates_alone_give_three_other_intervals(self, run):
        tt = -pybca.read_replicates("run.npz").tt
        pd.DataFrame({"stat": tt, "se": tt**2}).to_csv("bare.csv")
        found = run(f"limits bare.csv --tt stat --neither --t0 {-X.mean():e} --format csv")
        assert found.table.method.tolist() == ["bc", "percentile", "basic"]
        np.testing.assert_allclose(found.limits[1], np.quantile(tt, [0.025, 0.975]))
        assert "neither counts nor" in found.err
        assert "nan" not in run("limits bare.csv --tt stat --neither --t0 -1.3").out.lower()

    def test_the_three_formats_agree(self, run):
        result = pybca.bcajack2(pybca.read_replicates("run.npz"))
        low, high = result.interval()
        parsed = json.loads(run("limits run.npz --format json").out)
        assert parsed["lims"]["bca"]["0.975"] == high
        assert [(each["low"], each["high"]) for each in parsed["intervals"]] == [(low, high)]
        text = run("limits run.npz").out
        assert text.startswith(str(result))
        shown = [float(word) for word in text.split()[-3:]]
        assert shown == pytest.approx([X.mean(), low, high], abs=1e-3)


class TestJack:
    @pytest.mark.filterwarnings("ignore::pybca.BootstrapWarning")
    @pytest.mark.parametrize(
        ("name", "func"),
        [
            ("mean", np.mean),
            ("median", np.median),
            ("sum", np.sum),
            ("var", lambda x: x.var(ddof=1)),
            ("sd", lambda x: x.std(ddof=1)),
            ("iqr", scipy.stats.iqr),
            ("skew", scipy.stats.skew),
            ("corr", lambda d: scipy.stats.pearsonr(*d.T)[0]),
            ("ratio", lambda d: d[:, 0].mean() / d[:, 1].mean()),
        ],
    )
    def test_each_statistic(self, run, name, func):
        columns = ["y", "dose"] if name in ("corr", "ratio") else ["y"]
        options = [f"--column={column.upper()}" for column in columns]
        found = run(f"jack data.csv --stat {name} -B 200 --seed 3 --format csv", *options)
        assert_limits(found, pybca.bcajack(DATA[columns].to_numpy().squeeze(), 200, func, rng=3))

    @pytest.mark.filterwarnings("ignore::pybca.BootstrapWarning")
    @pytest.mark.parametrize(
        ("flags", "options"),
        [
            ("--strata site", {"strata": WIDE.site}),
            ("--cluster k", {"cluster": WIDE.k}),
            ("--freq-weights k", {"freq_weights": WIDE.k}),
            ("--block-length 3", {"block_length": 3}),
        ],
    )
    def test_designs(self, run, flags, options):
        found = run(f"jack wide.csv --stat mean --column y --seed 1 --format csv {flags}")
        assert_limits(found, pybca.bcajack(DATA.y.to_numpy(), 2000, np.mean, rng=1, **options))

    def test_an_unseeded_run_prints_the_seed_that_repeats_it(self, run):
        line = "jack data.csv --stat mean --column y --format json"
        first = run(line).out
        assert run(line, "--seed", json.loads(first)["seed"]).out == first

    @pytest.mark.filterwarnings("ignore::pybca.BootstrapWarning")
    def test_a_function_of_ones_own_whose_printing_stays_out_of_the_result(self, run):
        expected = pybca.bcajack(DATA, 100, lambda d: np.polyfit(d.dose, d.y, 1)[0], rng=1)
        for name in ("own:slope", "./own.py:slope"):
            assert_limits(
                run(f"jack data.csv --stat {name} -B 100 --seed 1 --format csv"), expected
            )

    def test_a_file_named_like_a_loaded_module_is_not_mistaken_for_it(self, run, tmp_path):
        __import__("statistics")
        (tmp_path / "statistics.py").write_text("def mean(x): return 2 * x.mean()")
        assert "Rename the file" in run("jack data.csv --column y --stat statistics:mean").err

    @pytest.mark.parametrize(
        "save",
        [
            lambda path: WIDE.to_csv(path, sep=";", decimal=",", encoding="cp1252"),
            lambda path: WIDE.to_csv(path, sep="\t", encoding="utf-16", index=False),
            lambda path: path.write_text("Trial 7\n\n" + WIDE.to_csv(index=False), "utf-8-sig"),
            lambda path: WIDE.to_excel(path.with_suffix(".xlsx"), startrow=2),
            lambda path: WIDE.to_parquet(path),
        ],
    )
    def test_data_as_people_save_them(self, run, save, tmp_path):
        save(tmp_path / "saved")
        options = "--stat mean --column y --strata site --seed 1 --format csv"
        found = run(f"jack {options}", next(tmp_path.glob("saved*")))
        assert found == run(f"jack wide.csv {options}")
        assert found.table.estimate[0] == pytest.approx(DATA.y.mean())

    def test_a_column_that_was_not_asked_for_is_named(self, run):
        WIDE[["site", "y"]].to_csv("two.csv", index=False)
        found = run("jack two.csv --stat mean --seed 1 --format csv")
        assert found.err == "pybca: note: using 'y', as the other columns hold text.\n"
        assert found.table.estimate[0] == pytest.approx(DATA.y.mean())

    def test_missing_values_are_left_out_only_on_request(self, run):
        DATA.assign(y=DATA.y.mask(DATA.index == 4)).to_csv("gap.csv", na_rep="NA", index=False)
        line = "jack gap.csv --stat mean --column y --seed 1 --format csv"
        assert "line 6: column 'y' is missing" in run(line).err
        expected = pybca.bcajack(DATA.y.drop(4).to_numpy(), 2000, np.mean, rng=1)
        assert_limits(run(line, "--nan-policy=omit"), expected)


@pytest.mark.filterwarnings("ignore::pybca.BootstrapWarning")
class TestRegisteredStatistics:
    @pytest.mark.parametrize(
        ("flags", "func"),
        [
            ("std", lambda x: x.std()),
            ("var --set ddof=0", lambda x: x.var()),
            ("quantile --set q=0.8", lambda x: np.quantile(x, 0.8)),
            ("trim_mean --set p=0.1", lambda x: scipy.stats.trim_mean(x, 0.1)),
        ],
    )
    def test_options(self, run, flags, func):
        found = run(f"jack data.csv --column dose -B 100 --seed 1 --format csv --stat {flags}")
        assert_limits(found, pybca.bcajack(X, 100, func, rng=1))

    @pytest.mark.parametrize(
        ("flags", "metric"),
        [
            ("auc --column ill --column p", "roc_auc_score"),
            ("auc --column said --column p", "roc_auc_score"),
            ("average_precision --column ill --column p", "average_precision_score"),
            ("brier --column ill --column p", "brier_score_loss"),
            ("log_loss --column ill --column p", "log_loss"),
            ("accuracy --column said --column guessed", "accuracy_score"),
            ("precision --column said --column guessed --set pos_label=yes", "precision_score"),
            ("recall --column ill --column flag", "recall_score"),
            ("f1 --column ill --column flag", "f1_score"),
        ],
    )
    def test_classes_as_numbers_or_text(self, run, flags, metric):
        metric = getattr(pytest.importorskip("sklearn.metrics"), metric)
        ill, p = (DATA.y > DATA.y.median()).astype(int), X / (1 + X)
        frame = pd.DataFrame({"p": p, "flag": p > 0.4, "ill": ill})
        words = {"said": np.where(ill, "yes", "no"), "guessed": np.where(p > 0.4, "yes", "no")}
        frame.assign(**words).to_csv("tests.csv", index=False)
        found = run(f"jack tests.csv -B 100 --seed 1 --format csv --stat {flags}")
        second = p if flags.endswith(" p") else frame.flag.astype(int)
        assert found.table.estimate[0] == pytest.approx(metric(ill, second))

    def test_true_classes_that_were_not_asked_for_are_named(self, run):
        pd.DataFrame({"ill": X > 1, "flag": X > 0.8}).to_csv("two.csv", index=False)
        assert "using 'ill' as the true values" in run("jack two.csv --stat recall -B 50").err


@pytest.mark.filterwarnings("ignore::pybca.BootstrapWarning")
class TestBy:
    LINE = "jack wide.csv --stat mean --column y -B 400 --seed 1"

    @pytest.mark.parametrize(
        ("flags", "options"),
        [
            ("", {}),
            ("--cluster k", {"cluster": WIDE.k}),
            ("--freq-weights k", {"freq_weights": WIDE.k}),
        ],
    )
    def test_each_group_gets_a_row(self, run, flags, options):
        found = run(f"{self.LINE} --by SITE --format csv {flags}")
        assert found.table.name.tolist() == ["Lyon", "Malmö, SE", "Zürich"]
        assert_limits(found, pybca.bootstrap(DATA.y, np.mean, 400, by=WIDE.site, rng=1, **options))

    def test_text_is_the_summary(self, run):
        result = pybca.bootstrap(DATA.y, np.mean, 400, by=WIDE.site, rng=1)
        assert str(result).startswith(run(f"{self.LINE} --by site").out.rstrip())
        text = run(f"{self.LINE} --by site --level 0.8 --method basic").out
        assert text.startswith("80% basic intervals from B = 400")
        shown = [float(word) for word in text.split()[-3:-1]]
        assert shown == pytest.approx(np.transpose(result.interval(0.8, "basic"))[-1], abs=1e-3)

    def test_several_columns_in_the_order_of_their_numbers(self, run):
        frame = DATA[["y"]].assign(week=[10, 2] * 18, arm=["=b"] * 18 + ["a"] * 18)
        frame.to_csv("arms.csv", index=False)
        table = run("jack arms.csv --stat mean --by arm --by week -B 100 --format csv").table
        assert table.name.tolist() == ["'=b, 2", "'=b, 10", "a, 2", "a, 10"]
        np.testing.assert_allclose(table.estimate, frame.groupby(["arm", "week"]).y.mean())

    def test_a_group_of_one_row_costs_only_itself(self, run):
        WIDE.assign(site=["solo", *WIDE.site[1:]]).to_csv("wide.csv")
        found = run(f"{self.LINE} --by site --format csv")
        assert found.table.low.isna().tolist() == [False, False, False, True]
        assert "only one row in the group 'solo'" in found.err

    def test_a_missing_label_is_no_group(self, run):
        WIDE.assign(site=["NULL", *WIDE.site[1:]]).to_csv("wide.csv")
        assert "line 2: column 'site' is missing" in run(f"{self.LINE} --by site").err
        found = run(f"{self.LINE} --by site --nan-policy omit --format csv")
        assert len(found.table) == 3
        assert "no label in 'site': 1" in found.err
        assert "35 rows remain" in found.err


class TestMethod:
    @pytest.mark.parametrize("method", ["bc", "percentile", "basic", "standard"])
    def test_of_limits_and_jack(self, run, method):
        expected = pybca.bcajack(X, 2000, np.mean, rng=1).interval(0.9, method)
        for line in ("limits run.npz", "jack data.csv --stat mean --column dose --seed 1"):
            found = run(f"{line} --method {method} --level 0.9 --format csv")
            assert found.table.method.tolist() == [method]
            np.testing.assert_allclose(found.limits, expected, rtol=1e-10)

    @pytest.mark.parametrize("method", ["standard", "unsmoothed", "percentile"])
    def test_of_bag(self, run, method):
        result = pybca.bagsd(pybca.read_replicates("run.npz"))
        found = run(f"bag run.npz --method {method} --format csv")
        np.testing.assert_allclose(found.limits, result.interval(method=method), rtol=1e-10)
        assert found.table.estimate[0] == pytest.approx(X.mean())
        assert found.table.smoothed[0] == pytest.approx(result.smoothed)

    def test_of_replicates_alone(self, run):
        np.savetxt("bare.csv", pybca.read_replicates("run.npz").tt)
        line = "limits bare.csv --t0 1.3 --format csv --method"
        assert run(line, "basic").table.method.tolist() == ["basic"]
        assert run(line, "bca")[:2] == (2, "")


class TestColumnRoles:
    @pytest.mark.parametrize("mark", ["", ".", "NaN", "NULL"])
    def test_a_missing_label_is_no_cluster(self, run, mark):
        labels = pd.Series(np.arange(36) // 2).mask(DATA.index % 7 == 3)
        DATA.assign(k=labels).to_csv("gap.csv", na_rep=mark, index=False)
        line = "jack gap.csv --stat mean --column y --cluster k --seed 1 --format csv"
        assert "line 5: column 'k' is missing" in run(line).err
        found = run(line, "--nan-policy=omit").table
        assert found.estimate[0] == pytest.approx(DATA.y[labels.notna()].mean())

    @pytest.mark.filterwarnings("ignore::pybca.BootstrapWarning")
    def test_a_cluster_drawn_twice_is_two_clusters(self, run):
        line = "jack wide.csv --stat own:mean_of_means --cluster k --column k --column y -B 100"
        expected = pybca.bcajack(DATA.y.to_numpy(), 100, np.mean, cluster=WIDE.k, rng=1)
        assert_limits(run(line, "--seed=1", "--format=csv"), expected)

    def test_weights_in_the_last_column_are_not_the_response(self, run):
        WIDE.drop(columns="site").to_csv("weighted.csv", index=False)
        line = "bag weighted.csv --selector ols --freq-weights k --column * --set target=coef -B 50"
        assert run(line, "--format=csv").table.name.tolist() == ["Intercept", "dose", "age"]

    def test_a_column_of_dates_is_named_and_not_fitted(self, run):
        DATA.set_axis(pd.date_range("2024-01-01", periods=36, name="visit")).to_csv("dated.csv")
        assert "Column 'visit' of dated.csv" in run("bag dated.csv --selector ols").err
        assert (
            run("bag dated.csv --selector ols --set formula=y~age --set coef=age -B 50").status == 0
        )

    def test_other_columns_are_not_taken_for_sufficient_statistics(self, run):
        assert "with --sufficient, or pass --neither" in run("limits data.csv --tt y").err

    def test_the_options_for_reading_reach_both_kinds_of_file(self, run, tmp_path):
        text = "Opis~1\n" + DATA.rename(columns={"y": "łącznie"}).to_csv(sep="~", index=False)
        (tmp_path / "dane.txt").write_text(text, "cp1250")
        options = "dane.txt --encoding cp1250 --sep ~ --skiprows 1 --format csv"
        found = run(f"jack {options} --stat mean --column łącznie").table
        assert found.estimate[0] == pytest.approx(DATA.y.mean())
        found = run(f"limits {options} --tt łącznie --neither --t0 6 --method percentile")
        assert DATA.y.min() <= found.limits[0] < found.limits[1] <= DATA.y.max()

    def test_flags_are_named_only_while_the_command_runs(self, run):
        assert "with --tt" in run("limits data.csv").err
        with pytest.raises(pybca.InputError, match="with tt="):
            pybca.read_replicates("data.csv")


class TestBag:
    @pytest.mark.filterwarnings("ignore::pybca.BootstrapWarning")
    @pytest.mark.parametrize("family", [None, "normal"])
    def test_a_selector_on_data(self, run, family):
        found = run(
            "bag data.csv --selector forward --response DOSE --set target=coef --set max_size=1 "
            "--set criterion=bic -B 1500 --seed 1 --format csv",
            *(["--family", family] if family else []),
        )
        options = {"response": "dose", "target": "coef", "max_size": 1, "criterion": "bic"}
        result = pybca.bagsd(DATA, 1500, pybca.selector("forward", **options), family=family, rng=1)
        assert found.table.name.tolist() == ["Intercept", "age", "y"]
        for column in ("estimate", "smoothed", "sd", "cv"):
            np.testing.assert_allclose(found.table[column], result.table[column], rtol=1e-10)
        assert_limits(found, result)

    def test_a_function_with_settings(self, run):
        found = run("bag data.csv --selector own:trimmed --set cut=3 -B 50 --seed 1 --format csv")
        assert found.table.estimate[0] == pytest.approx(np.sort(DATA.y)[3:].mean())

    @pytest.mark.parametrize("method", ["delta", "jab"])
    def test_replicates_from_a_file(self, run, method):
        result = pybca.bagsd(pybca.read_replicates("run.npz"), sd_method=method)
        found = run(f"bag run.npz --sd-method {method} --format csv")
        assert found.table[["sd_method", "sd"]].values.tolist() == [
            [method, pytest.approx(result.sd)]
        ]
        assert run(f"bag run.npz --sd-method {method}").out.startswith(str(result))

    def test_replicates_without_t0_have_no_estimate(self, run, reference):
        table = run("bag --format csv", reference / "given.csv").table
        assert np.isnan(table.estimate[0])
        assert table.smoothed[0] == pytest.approx(pd.read_csv(reference / "given.csv").tt.mean())

    def test_a_method_that_refits(self, run):
        found = run(
            "bag data.csv --selector ols --set coef=age --sd-method vod --seed 1 --format csv"
        )
        ols = pybca.selector("ols", coef="age")
        assert_limits(found, pybca.bagsd(DATA, 4000, ols, sd_method="vod", rng=1))


@pytest.mark.filterwarnings("ignore::pybca.BootstrapWarning")
def test_the_sizes_of_two_levels(run):
    line = "bag data.csv --selector ols --set coef=age --sd-method bab -B 200 --seed 1 --format csv"
    ols = pybca.selector("ols", coef="age")
    expected = pybca.bagsd(DATA, 200, ols, sd_method="bab", B1=7, B2=4, rng=1)
    assert_limits(run(f"{line} --B1 7 --B2 4"), expected)


def test_only_the_selectors_columns_need_be_complete(run):
    DATA.assign(age=DATA.age.mask(DATA.index % 2 == 0), y=DATA.y.mask(DATA.index == 1)).to_csv(
        "gap.csv"
    )
    line = "bag gap.csv --selector ols --set formula=y~dose --set coef=dose -B 50 --format csv"
    assert "omit_used" in run(line).err
    slope = np.polyfit(X[DATA.index != 1], DATA.y.drop(1), 1)[0]
    assert run(line, "--nan-policy=omit_used").table.estimate[0] == pytest.approx(slope)


def test_an_infinite_limit_is_kept_in_every_format(run):
    tt = pybca.read_replicates("run.npz").tt.copy()
    tt[::10] = np.inf
    np.savetxt("bare.csv", tt)
    line = "limits bare.csv --t0 1.2 --method percentile --on-error keep"
    low, high = run(line, "--format=csv").limits
    assert np.sort(tt)[49] <= low <= np.sort(tt)[50]
    assert high == np.inf
    assert run(line).out.split()[-1] == "inf"
    assert json.loads(run(line, "--format=json").out)["intervals"][0]["high"] is None


def test_plugins(run):
    expected = pybca.plugins()
    pd.testing.assert_frame_equal(run("plugins --format csv").table, expected, check_dtype=False)
    assert json.loads(run("plugins --format json").out) == expected.to_dict("records")
    assert ["selector", "lasso", "pybca"] in map(str.split, run("plugins").out.splitlines())


@pytest.mark.parametrize(
    ("line", "kind", "shown"),
    [
        ("limits run.npz", "svg", "two-sided coverage"),
        ("limits run.npz", "png", "\x89PNG"),
        ("limits bare.csv --t0 1.3 --level 0.9", "svg", "90% BC interval"),
        ("limits run.npz --method basic", "svg", "95% basic interval"),
        ("jack data.csv --stat mean --column y", "PDF", "%PDF"),
        ("bag data.csv --selector ols --set target=coef -B 500", "svg", "dose"),
    ],
)
def test_plots(run, line, kind, shown, tmp_path):
    np.savetxt("bare.csv", pybca.read_replicates("run.npz").tt)
    assert run(f"{line} --plot figure.{kind}").status == 0
    assert shown in (tmp_path / f"figure.{kind}").read_text("latin-1")


def test_a_plot_that_cannot_be_written_leaves_the_earlier_file(run, tmp_path, monkeypatch):
    def fill_the_disk(figure, path, **options):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    (tmp_path / "figure.svg").write_text("earlier")
    before = set(tmp_path.iterdir())
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", fill_the_disk)
    assert "No space left" in run("limits run.npz --plot figure.svg").err
    assert (tmp_path / "figure.svg").read_text() == "earlier"
    assert set(tmp_path.iterdir()) == before


def test_users_text_stays_text(run):
    names = ["=1+1", "@SUM(A1)", "-a", "+b", 'c, "d"', "\x1b[2Jred", r"$\nope$"]
    tt = pybca.read_replicates("run.npz")
    pybca.Replicates([-tt.t0] * 7, -np.tile(tt.tt, (7, 1)).T, tt.Y, names=names).save("named.npz")
    table = run("limits named.npz --format csv").table
    assert table.name.tolist() == [f"'{name}" for name in names[:4]] + names[4:]
    assert (table.low < 0).all()  # while numbers stay numbers
    assert json.loads(run("limits named.npz --format json").out)["names"] == names
    text = run("limits named.npz --plot named.png")
    assert text.status == 0, text.err
    assert "\x1b" not in text.out + text.err


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("", 2, "required: COMMAND"),
        ("limits", 2, "See 'pybca limits --help'"),
        ("limits absent.csv", 2, "Can't open 'absent.csv'"),
        ("limits data.csv", 2, "Name the column of replicates with --tt"),
        ("limits data.csv --tt y --neither", 2, "Pass --t0"),
        ("limits run.npz run.npz", 2, "overlap"),
        ("limits run.npz --level 95", 2, "pass 0.95"),
        ("limits run.npz --plot figure.doc", 2, "--plot must end in"),
        ("limits run.npz --plot absent/figure.png", 2, "folder that exists"),
        ("jack data.csv --stat mean", 2, "Choose with --column"),
        ("jack data.csv --stat quantile --column y", 2, "--set KEY=VALUE"),
        ("jack data.csv --stat mean --stat sd --column y", 2, "--stat takes one value"),
        ("jack wide.csv --stat mean --strata site --strata k", 2, "'site' and 'k'"),
        ("jack data.csv --stat quantile --set q=0.1 --set q=0.9", 2, "q can be set once"),
        ("jack data.csv --stat meen", 2, "Did you mean 'mean'"),
        ("jack data.csv --stat mean --column z", 2, "--column asks for 'z'"),
        ("jack wide.csv --stat mean --column site", 2, "line 2: column 'site' holds 'Zürich'"),
        ("jack data.csv --stat mean --column y -B 1", 2, "B must be"),
        ("jack data.csv --stat mean --column y --jobs 0", 2, "workers"),
        ("jack data.csv --stat own:absent", 2, "Can't load 'own:absent'"),
        ("jack data.csv --stat own:fails --column y --seed 1", 1, "--on-error drop"),
        ("jack data.csv --stat own:interrupted", 130, "interrupted"),
        ("bag data.csv", 2, "pass --selector"),
        ("bag data.csv --selector laso", 2, "lasso"),
        ("bag data.csv --selector lasso --set colour=red", 2, "colour"),
        ("bag data.csv --selector lasso --set colour", 2, "key=value"),
        ("bag data.csv --selector lasso --family norml", 2, "normal"),
        ("bag data.csv --selector lasso --t0 1", 2, "--t0 is for replicate files"),
        ("bag run.npz --method bca", 2, "unsmoothed"),
        ("bag run.npz --B2 5", 2, "--B2 can't be used with --sd-method delta"),
        ("bag run.npz -B 100", 2, "-B is for data"),
        ("bag run.npz --sd-method best", 2, "delta"),
    ],
)
def test_an_error_is_one_line(run, line, status, message):
    found = run(line)
    assert (found.status, found.out) == (status, "")
    assert found.err.startswith("pybca: error: ")
    assert found.err.count("\n") == 1
    assert message in found.err


def test_as_a_process_with_workers_in_an_ascii_locale(run):
    line = "jack wide.csv --stat own:by_site -B 60 --seed 1 --format csv"
    process = subprocess.run(
        [sys.executable, "-m", "pybca", *line.split(), "--jobs", "2"],
        capture_output=True,
        env={**os.environ, "PYTHONIOENCODING": "ascii"},
    )
    assert process.returncode == 0, process.stderr
    assert (
        process.stdout.splitlines()
        == run(line).out.encode("ascii", "backslashreplace").splitlines()
    )


ARMS = DATA.assign(arm=np.arange(36) % 2 + 9, k=np.arange(36) // 6)
BOTH = {"mean:y": (["y"], "mean"), "r": (["y", "dose"], "ratio")}


@pytest.mark.parametrize(
    ("options", "x", "func", "keywords"),
    [
        (
            "--stat mean:y --by arm --reference 10",
            ARMS,
            ("y", "mean"),
            {"by": "arm", "reference": 10},
        ),
        ("--stat mean:Y --by arm --strata k", ARMS, ("y", "mean"), {"by": "arm", "strata": "k"}),
        ("--stat mean:y --stat r=ratio:y,dose --by arm", ARMS, BOTH, {"by": "arm"}),
        ("--stat mean:dose,y --paired", (ARMS.dose, ARMS.y), "mean", {"paired": True}),
        ("--stat mean:y --paired --cluster k", ARMS.y, "mean", {"paired": True, "cluster": ARMS.k}),
        (
            "--stat auc:arm,dose,arm,y --paired",
            (ARMS[["arm", "dose"]].to_numpy(), ARMS[["arm", "y"]].to_numpy()),
            "auc",
            {"paired": True},
        ),
        ("--stat corr:age,y --shuffle age", ARMS[["age", "y"]], "corr", {"shuffle": "age"}),
    ],
)
def test_test_is_the_permutation_test(run, options, x, func, keywords):
    ARMS.to_csv("arms.csv", index=False)
    command = f"test arms.csv {options} -B 99 --seed 1 --alternative less --adjust holm"
    wanted = pybca.permutation_test(x, func, 99, rng=1, **keywords).summary("less", "holm")
    found = run(f"{command} --format csv").table
    assert found[wanted.columns].to_numpy() == pytest.approx(wanted.to_numpy())
    shown = json.loads(run(f"{command} --format json").out)["summary"]["pvalue"]
    assert list(shown.values()) == wanted.pvalue.tolist()
    assert "Null: " in run(f"{command} --plot null.png").out and os.path.getsize("null.png")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--stat mean:y", "--by, --paired and --shuffle"),
        ("--stat mean --by arm", "mean:spend"),
        ("--stat mean:y,dose --by arm", "takes 1 column"),
        ("--stat mean:y --by arm --cluster k", "pass those as --strata"),
        ("--stat mean:y --by arm --reference 8", "reference must be one of"),
    ],
)
def test_test_refuses(run, options, cause):
    ARMS.to_csv("arms.csv", index=False)
    found = run(f"test arms.csv {options}")
    assert found.status == 2 and cause in found.err
