"""A func that reads more than its rows, or only some of their columns: right, or refused."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.stats
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from pytest import approx
from sklearn.metrics import roc_auc_score

import pybca
from pybca import BootstrapWarning, InputError, bootstrap

pytestmark = pytest.mark.filterwarnings("ignore:A limit is among:pybca.BootstrapWarning")
RNG, N = np.random.default_rng(0), 120
ROWS = np.arange(N)
DATA = pd.DataFrame(RNG.lognormal(0, 0.5, (N, 3)), columns=["y", "w", "z"])
DATA = DATA.assign(year=1990 + ROWS // 4, arm=np.where(ROWS % 3, "b", "a"))
Y, W = DATA.y.to_numpy(), DATA.w.to_numpy()
DESIGNS = {
    "rows": {},
    "strata": {"strata": ROWS % 2},
    "cluster": {"cluster": ROWS // 3},
    "freq_weights": {"freq_weights": 1 + ROWS % 2},
    "by": {"by": ROWS % 2},
    "survey": {"design": pybca.Survey(1.0 + ROWS % 5, cluster=ROWS // 3)},
    "blocks": {"block_length": 3},
    "family": {"family": "multivariate_normal"},
}


def designs(*names):
    return pytest.mark.parametrize(
        "design", [DESIGNS[n] for n in names or DESIGNS], ids=names or DESIGNS
    )


def same_replicates(first, second):
    assert_allclose(first.replicates.tt, second.replicates.tt, rtol=1e-9)


@designs("rows", "cluster", "by")
@pytest.mark.parametrize(
    "func",
    [
        lambda s: np.average(s, weights=DATA.loc[s.index, "w"]),
        lambda s: s.sum() / DATA.w[s.index].sum(),
        lambda s: (s - DATA.w).mean(),
    ],
)
def test_a_lookup_by_the_index_is_refused(func, design):
    with pytest.raises(InputError, match="reads the index"):
        bootstrap(DATA.y, func, **design)


@pytest.mark.parametrize(
    "func",
    [
        lambda d: d.loc[d.w.idxmax(), "y"] + d.y.mean(),
        lambda d: (d.y - pd.Series(np.sqrt(d.w.to_numpy()))).var(),
        lambda d: d.y.mean() - DATA.y.mean(),
        lambda d: d.y.groupby(d.w > 1).transform("mean").std(),
    ],
)
@pytest.mark.filterwarnings("ignore::pybca.BootstrapWarning")
def test_the_usual_uses_of_an_index_are_not_refused(func):
    assert bootstrap(DATA[["y", "w"]], func, 20, rng=1).estimate == approx(func(DATA))


@designs("rows", "strata", "cluster", "blocks")
def test_an_outer_array_that_is_paired_with_the_rows_is_refused(design):
    with pytest.raises(InputError, match="'W', which has an entry for each row"):
        bootstrap(Y, lambda y: np.mean(y - W), **design)
    with pytest.raises(InputError, match="has an entry for each row"):
        bootstrap(Y, lambda y, w: sum(map(np.multiply, y, w)), args=(W,), **design)


def test_outer_arrays_that_are_not_paired_with_the_rows_are_kept():
    halves = ROWS % 2
    difference = bootstrap(
        Y, lambda y: y[halves == 1].mean() - y[halves == 0].mean(), strata=halves, rng=1
    )
    same_replicates(difference, bootstrap(Y, np.mean, by=halves, rng=1).contrasts(0))
    pybca.replicate(Y, 20, lambda y, other: scipy.stats.ks_2samp(y, other).statistic, args=(W,))
    with pytest.warns(BootstrapWarning, match="an entry for each row"):  # residuals, at a fixed x
        pybca.replicate(Y - Y.mean(), 20, lambda e: np.polyfit(W, e, 1))


def test_cluster_labels_that_are_data_keep_their_values():
    trend = lambda d: np.polyfit(d.year, d.y, 1)[0]  # noqa: E731
    of_years = lambda d: d.groupby("year").y.mean().std()  # noqa: E731
    both = bootstrap(DATA, {"trend": trend, "sd": of_years}, 100, cluster="year", rng=1)
    means = DATA.groupby("year").y.mean().to_numpy()
    for row, counts in zip(both.replicates.tt, both.replicates.Y, strict=True):
        drawn = DATA.iloc[ROWS.repeat(counts[ROWS // 4])]
        assert row == approx([trend(drawn), means.repeat(counts).std(ddof=1)])
    with pytest.raises(InputError, match="copy them to another column"):
        bootstrap(DATA, lambda d: trend(d.groupby("year", as_index=False).y.mean()), cluster="year")


def test_only_the_components_that_read_the_labels_are_nan():
    with pytest.warns(BootstrapWarning, match="cluster labels 'year'"):
        result = bootstrap(
            DATA, lambda d: [d.y.mean(), d.y.cov(d.year)], 200, cluster="year", rng=1
        )
    assert result.se.isna().tolist() == [False, True] and result.estimate.notna().all()


@pytest.mark.filterwarnings("ignore::pybca.BootstrapWarning")
def test_a_statistic_of_the_positions_is_refused_under_blocks():
    rising = Y + 0.01 * ROWS
    for func in (
        lambda s: np.polyfit(np.arange(len(s)), s, 1),
        lambda s: s[-30:].mean() - s[:30].mean(),
    ):
        with pytest.raises(InputError, match="Put the time in a column"):
            bootstrap(rising, func, block_length=5)
    timed = bootstrap(
        (ROWS, rising), lambda t, s: np.polyfit(t, s, 1)[0], 200, block_length=5, rng=1
    )
    assert abs(timed.bias) < 0.3 * timed.se
    drawdown = lambda r: np.max(np.maximum.accumulate(r.cumsum()) - r.cumsum())  # noqa: E731
    bootstrap(np.log(Y), drawdown, 20, block_length=5, rng=1)


@pytest.mark.parametrize(
    "design", [{"block_length": 3}, {"design": pybca.Stationary()}, {"family": "ar"}]
)
@pytest.mark.parametrize("days", [ROWS // 2, np.roll(ROWS, 1)])
def test_a_series_needs_its_dates_in_order(design, days):
    dates = pd.Timestamp("2020") + pd.to_timedelta(days, "D")
    with pytest.raises(InputError, match="dates repeat or are out of order"):
        bootstrap(pd.Series(Y, dates), np.mean, **design)


def test_automatic_blocks_follow_the_statistic():
    returns = np.random.default_rng(0).normal(size=1500) * np.tile([1, 3], 15).repeat(50)
    of_mean, of_sd = (
        pybca.replicate(returns, 9, f, block_length="auto")._record.design
        for f in (np.mean, np.std)
    )
    assert of_mean.block_length < 10 < 20 < of_sd.block_length


@pytest.mark.parametrize("level", [0, 293, 1.7e9])
def test_a_batch_that_mixes_resamples_is_found_at_any_level(level):
    def upper(x, axis=None):
        return np.mean(x, axis=axis) + 2 * np.std(x)

    x = level + 20 * Y
    same_replicates(bootstrap(x, upper, 200, rng=1), bootstrap(x, lambda x: upper(x), 200, rng=1))
    with pytest.raises(InputError, match="each row on its own"):
        bootstrap(x, np.mean, rng=1).transform(lambda t: t.clip(upper=t.quantile(0.7)))
    with pytest.warns(BootstrapWarning, match="draws random numbers"):
        pybca.replicate(x, 50, lambda x: x.mean() + RNG.normal())


@designs("rows", "strata", "cluster", "freq_weights", "by", "survey")
@pytest.mark.parametrize("container", [pd.DataFrame, pl.from_pandas])
def test_each_column_omits_only_its_own_missing_values(design, container):
    data = DATA[["y", "w"]].assign(w=DATA.w.where(DATA.y < 1.5))
    result = bootstrap(
        container(data), np.mean, 200, nan_policy="omit", rng=1, shortcuts=False, **design
    )
    skipping = pybca.weighted(lambda x, W: W @ np.nan_to_num(x) / (W @ np.isfinite(x)))
    plain = bootstrap(data.to_numpy(), skipping, 200, rng=1, shortcuts=False, **design)
    same_replicates(result, plain)
    assert_allclose(
        result.interval(method="standard"), plain.interval(method="standard"), rtol=1e-3
    )


def test_a_long_stratified_jackknife_of_some_rows_is_right_to_first_order():
    x = np.random.default_rng(0).lognormal(size=6000)
    strata, groups = np.arange(6000) % 2, np.arange(6000) // 7 % 3
    result = bootstrap(x, np.sum, 100, by=groups, strata=strata, rng=1)
    plain = bootstrap(x[:, None] * (groups[:, None] == range(3)), np.sum, 100, strata=strata, rng=1)
    assert_allclose(result.stats, plain.stats, atol=1e-9)


@designs("rows", "strata", "cluster", "freq_weights")
@pytest.mark.parametrize("func", [np.sum, lambda v: v.sum(), {"mean": np.mean, "n": len}])
@pytest.mark.filterwarnings("ignore::pybca.BootstrapWarning")
def test_a_total_by_group_varies_with_the_groups_size(func, design):
    result = bootstrap(Y, func, 300, by=DATA.arm, rng=1, **design)
    inside = (DATA.arm == "b") * (1.0 if isinstance(func, dict) else Y)
    plain = bootstrap(inside, np.sum, 300, rng=1, shortcuts=False, **design)
    assert_allclose(result.replicates.tt[:, -1], plain.replicates.tt)
    assert result[result.names[-1]].interval(method="bca") == approx(plain.interval(method="bca"))


def test_a_small_groups_total_has_the_degrees_of_freedom_of_all_the_clusters():
    inside = ROWS < 9
    result = bootstrap(Y, np.sum, by=inside, cluster=ROWS // 3, rng=1)[True]
    plain = bootstrap(inside * Y, np.sum, cluster=ROWS // 3, rng=1, shortcuts=False)
    assert result.interval() == approx(plain.interval())


def test_strata_fix_the_sizes_of_groups_with_totals():
    result = bootstrap(DATA[["y", "arm"]], np.sum, by="arm", strata="arm", rng=1)
    means = bootstrap(DATA[["y", "arm"]], np.mean, by="arm", rng=1)
    assert_allclose(result.replicates.tt, means.replicates.tt * [40, 80])


@designs()
@pytest.mark.parametrize("container", [pd.DataFrame, pl.from_pandas, pa.table])
def test_named_columns_give_what_those_columns_do(design, container):
    funcs = {"ratio": (["w", "y"], "ratio"), "median": ("z", np.median)}
    data = DATA[["y", "w", "z"]]
    result = bootstrap(container(data), funcs, 100, rng=1, shortcuts=False, **design)
    if "design" in design:  # A survey needs funcs that take weights.
        plain = bootstrap(data[["w", "y"]], "ratio", 100, rng=1, **design)
        same_replicates(result["ratio"], plain)
        return
    plain = bootstrap(
        data, lambda d: [d.w.sum() / d.y.sum(), d.z.median()], 100, rng=1, shortcuts=False, **design
    )
    same_replicates(result, plain)


def test_named_columns_reach_func_in_the_form_that_it_takes():
    data = DATA.assign(event=DATA.y > 1)
    funcs = {
        "theirs": (["event", "w"], roc_auc_score),
        "table": (["y", "w"], lambda d: smf.ols("y ~ w", d).fit().params["w"]),
        "arrays": (["y", "w"], lambda y, w: np.polyfit(w, y, 1)[0]),
        "selector": (["w", "y"], pybca.selector("ols", coef="w")),
        "each": (["y", "w"], np.mean),
    }
    estimate = pybca.replicate(data, 2, funcs, strata="event").t0
    slope = np.polyfit(W, Y, 1)[0]
    assert list(estimate) == approx(
        [roc_auc_score(data.event, W), *[slope] * 3, Y.mean(), W.mean()]
    )
    assert bootstrap(DATA[["y", "w"]].to_numpy(), (1, np.mean), rng=1).estimate == approx(W.mean())
    with pytest.raises(InputError, match="names the column 'age'"):
        bootstrap(DATA, ("age", np.mean))


def test_calls_that_have_two_readings_are_refused():
    with pytest.raises(InputError, match="lambda a, b"):
        bootstrap((Y, W), scipy.stats.entropy)
    with pytest.raises(InputError, match="pass only the outermost"):
        bootstrap(DATA.assign(pupil=ROWS % 4), ("y", np.mean), cluster=["year", "pupil"])
    with pytest.raises(InputError, match="is negative"):
        bootstrap(-Y, np.mean, by=DATA.arm, rng=1).contrasts("a", how="lift")
    days = pd.Timestamp("2020") + pd.to_timedelta(ROWS * 37 % 60, "D")
    monthly = DATA.assign(day=days).groupby(pd.Grouper(key="day", freq="MS")).y
    with pytest.raises(InputError, match="Sort the table"):
        bootstrap(monthly, np.mean, freq_weights=1 + ROWS % 2)


def test_ragged_lists_are_rows():
    sentences = [["word"] * (1 + k % 5) for k in range(60)]
    result = bootstrap(sentences, lambda rows: np.mean(list(map(len, rows))), rng=1)
    same_replicates(result, bootstrap(1.0 + np.arange(60) % 5, np.mean, rng=1, shortcuts=False))


def test_save_replaces_only_replicates_and_no_larger_checkpoint(tmp_path):
    path, few = tmp_path / "run.npz", pybca.replicate(Y, 50, np.mean, rng=1)
    np.savez(path, x=Y)
    with pytest.raises(InputError, match="not a file of saved replicates"):
        few.save(path)
    path.unlink()
    many = pybca.replicate(Y, 100, np.mean, rng=1, checkpoint=path)
    with pytest.raises(InputError, match="holds 100 replicates"):
        few.save(path)
    many.save(path)
    few.save(path)
    assert pybca.read_replicates(path).B == 50
