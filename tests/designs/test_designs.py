"""Each sampling design against a truth from outside, and what goes together."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from arch.bootstrap import CircularBlockBootstrap
from scipy import stats

import pybca

B = 8000
SD_ERROR = 5 / np.sqrt(2 * B)  # five relative Monte Carlo sds of sdboot


def stat(result, name):
    return result.stats.loc["est", name]


@pytest.fixture
def stratified():
    rng = np.random.default_rng(0)
    labels = rng.permutation(np.repeat(["a", "b", "c"], [30, 50, 20]))
    shifts = pd.Series(labels).map({"a": 0, "b": 10, "c": 30})
    return pd.DataFrame({"y": rng.lognormal(size=100) * (1 + shifts / 10) + shifts, "s": labels})


def test_strata_give_the_stratified_formula(stratified):
    by = stratified.groupby("s")["y"]
    plug_in = np.sqrt((by.size() * by.var(ddof=0)).sum()) / 100
    residuals = stratified["y"] - by.transform("mean")
    a = (residuals**3).sum() / (6 * (residuals**2).sum() ** 1.5)
    options = {"strata": "s", "rng": 0}
    jack, regression = (
        f(stratified, B, np.mean, **options) for f in (pybca.bcajack, pybca.bcajack2)
    )
    assert stat(jack, "sdboot") == pytest.approx(plug_in, rel=SD_ERROR)
    assert jack.ustats["sdu_debiased"] == pytest.approx(plug_in, rel=0.1)
    assert stat(regression, "a") == pytest.approx(a)
    assert pybca.bagsd(stratified, B, np.mean, **options).sd == pytest.approx(plug_in)


def test_the_stratified_jackknife_gives_the_textbook_variance(stratified):
    by = stratified.groupby("s")["y"]
    weights = by.size() / 100
    result = pybca.bcajack(
        stratified, 200, lambda d: d.groupby("s")["y"].mean() @ weights, strata="s", rng=0
    )
    assert stat(result, "sdjack") ** 2 == pytest.approx((weights**2 * by.var() / by.size()).sum())


def test_strata_keep_their_places(stratified):
    in_place = pybca.replicate(
        stratified, 50, lambda d: (d["s"] == stratified["s"]).mean(), strata="s", rng=0
    )
    assert (in_place.tt == 1).all()


def test_two_samples_agree_with_welch_and_scipy():
    rng = np.random.default_rng(0)
    a, b = rng.lognormal(size=12), rng.exponential(size=40)

    def difference(a, b, axis=-1):
        return a.mean(axis) - b.mean(axis)

    theirs = stats.bootstrap((a, b), difference, n_resamples=B, random_state=0)
    tt = theirs.bootstrap_distribution
    ours = pybca.bcajack(pybca.independent(a, b), tt, difference)
    assert stat(ours, "sdjack") == pytest.approx(np.hypot(stats.sem(a), stats.sem(b)))
    # SciPy's a, solved from where its lower limit lies among the replicates.
    level = np.interp(theirs.confidence_interval.low, np.sort(tt), np.linspace(0, 1, B))
    z0 = stat(ours, "z0")
    their_a = 1 / (z0 + stats.norm.ppf(0.025)) - 1 / (stats.norm.ppf(level) - z0)
    assert stat(ours, "a") == pytest.approx(their_a)
    drawn = pybca.bcajack2(pybca.independent(a, b), B, difference, rng=0)
    assert stat(drawn, "a") == pytest.approx(their_a)
    assert stat(drawn, "sdboot") == pytest.approx(theirs.standard_error, rel=1.5 * SD_ERROR)


def test_clusters_agree_with_cluster_robust_standard_errors():
    rng = np.random.default_rng(0)
    cluster = rng.permutation(np.repeat(np.arange(120), rng.integers(3, 8, 120)))
    x = rng.normal(size=120)[cluster] + rng.normal(size=len(cluster))
    y = x + rng.normal(size=120)[cluster] + rng.normal(size=len(cluster))
    fit = sm.OLS(y, sm.add_constant(x)).fit(
        cov_type="cluster", cov_kwds={"groups": cluster, "use_correction": False}
    )
    frame = pd.DataFrame({"x": x, "y": y, "school": cluster})
    coef = pybca.selector("ols", target="coef")
    replicates = pybca.replicate(frame, B, coef, cluster="school", rng=0)
    assert replicates.Y.shape == (B, 120)
    # The sandwich is the bootstrap's linear part, and they differ by terms of order 1/120.
    tolerance = SD_ERROR + 4 / 120
    for table in (
        pybca.bcajack(frame, replicates, coef).glance(),
        pybca.bcajack2(replicates).glance(),
    ):
        np.testing.assert_allclose(table["sdboot"], fit.bse, rtol=tolerance)
        np.testing.assert_allclose(table["sdjack"], fit.bse, rtol=tolerance)
    np.testing.assert_allclose(pybca.bagsd(replicates).sd, fit.bse, rtol=tolerance)


def test_clusters_within_strata():
    rng = np.random.default_rng(0)
    cluster = np.arange(200) // 5
    strata = cluster // 10
    y = 20 * strata + rng.normal(size=40)[cluster] + rng.normal(size=200)
    means = y.reshape(4, 10, 5).mean(axis=2)
    exact = np.sqrt((means.var(axis=1) / 10).sum()) / 4
    result = pybca.bcajack(y, B, np.mean, cluster=cluster, strata=strata, rng=0)
    assert stat(result, "sdboot") == pytest.approx(exact, rel=SD_ERROR)
    with pytest.raises(pybca.InputError, match="cluster 0 spans several"):
        pybca.bcajack(y, B, np.mean, cluster=cluster % 10, strata=strata)


def test_blocks_agree_with_arch_and_with_batch_means():
    x = sm.tsa.ArmaProcess([1, -0.6]).generate_sample(
        1000, distrvs=np.random.default_rng(0).standard_normal
    )
    result = pybca.bcajack(x, B, np.mean, block_length=25, rng=0)
    theirs = CircularBlockBootstrap(25, x, seed=0).apply(np.mean, B).std()
    assert stat(result, "sdboot") == pytest.approx(theirs, rel=1.5 * SD_ERROR)
    assert stat(result, "sdjack") == pytest.approx(stats.sem(x.reshape(-1, 25).mean(axis=1)))
    assert np.isnan(result.ustats["sdu"])


@pytest.mark.parametrize("stratify", [False, True])
def test_frequency_weights_are_the_expanded_data(skewed, stratify):
    weights = np.arange(40) % 7
    strata = np.arange(40) // 20 if stratify else np.zeros(40)
    short = {"x": skewed, "freq_weights": weights, "strata": strata}
    long = {"x": skewed.repeat(weights), "strata": strata.repeat(weights)}

    def both(function, func):
        return [function(B=B, func=func, rng=0, **data) for data in (short, long)]

    ours, expanded = both(pybca.bcajack, np.var)
    for name in ("theta", "a", "sdjack"):
        assert stat(ours, name) == pytest.approx(stat(expanded, name))
    assert stat(ours, "sdboot") == pytest.approx(stat(expanded, "sdboot"), rel=1.5 * SD_ERROR)
    assert ours.ustats["sdu"] == pytest.approx(expanded.ustats["sdu"], rel=3 * SD_ERROR)
    ours, expanded = both(pybca.bcajack2, np.mean)
    for name in ("a", "sdjack"):
        assert stat(ours, name) == pytest.approx(stat(expanded, name))
    by_covariance = pybca.bcajack2(B=B, func=np.mean, rng=0, pct=0.004, **short)
    assert by_covariance.accel == "covariance"
    for name in ("a", "sdjack"):
        error = by_covariance.stats.loc["jsd", name]
        assert stat(by_covariance, name) == pytest.approx(stat(expanded, name), abs=5 * error)
    ours, expanded = both(pybca.bagsd, np.mean)
    assert ours.sd == pytest.approx(expanded.sd)


def test_weights_may_stand_for_more_rows_than_memory_holds():
    result = pybca.bcajack([0.0, 1.0], B, np.mean, freq_weights=[7 * 10**9, 3 * 10**9], rng=0)
    assert stat(result, "sdboot") == pytest.approx(np.sqrt(0.21e-10), rel=SD_ERROR)


@pytest.mark.parametrize(
    "design",
    [{"strata": "s"}, {"cluster": "c"}, {"block_length": 3}, {"freq_weights": "w"}, {"m": 10}],
    ids=str,
)
def test_replicates_remember_their_design_and_omitted_rows(skewed, design):
    rows = np.arange(40)
    frame = pd.DataFrame({"y": skewed, "s": rows % 2, "c": rows // 4, "w": rows % 3})
    frame.loc[0, "y"] = np.nan

    def func(d):
        return d["y"].to_numpy().std()

    function = pybca.bcajack2 if "m" in design else pybca.bcajack
    direct = function(frame, 300, func, rng=1, nan_policy="omit", **design)
    again = pybca.bcajack(frame, direct.replicates, func)
    assert stat(again, "z0") == stat(direct, "z0")
    if "m" not in design:
        assert again.lims.equals(direct.lims)


def test_polars_frames_equal_pandas_frames(stratified):
    stratified["c"] = stratified["s"] + (np.arange(100) % 4).astype(str)
    stratified.loc[3, "y"] = np.nan
    options = {"strata": "s", "cluster": "c", "nan_policy": "omit", "rng": 0}
    frame = pl.DataFrame({name: column.tolist() for name, column in stratified.items()})

    def in_polars(d):
        assert d.schema == frame.schema
        return d.group_by("c").agg(pl.col("y").mean())["y"].mean()

    ours = pybca.bcajack(frame, 200, in_polars, **options)
    theirs = pybca.bcajack(stratified, 200, lambda d: d.groupby("c")["y"].mean().mean(), **options)
    np.testing.assert_allclose(ours.lims, theirs.lims)


ROWS = np.arange(40)


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (pybca.bcajack2, {"block_length": 2}, "Use bootstrap"),
        (pybca.bagsd, {"block_length": 2}, "Use bootstrap"),
        (pybca.bcajack2, {"family": "normal"}, "Use bcapar"),
        (pybca.bcajack2, {"m": 4, "strata": ROWS % 2}, "m= resamples groups"),
        (pybca.bcajack, {"family": "normal", "strata": ROWS % 2}, "strata= can't be used with"),
        (pybca.bcajack, {"block_length": 2, "cluster": ROWS // 2}, "cluster= can't be used with"),
        (pybca.bcajack, {"block_length": 21}, "at most half"),
        (pybca.bcajack, {"block_length": 2, "m": 4}, "m= can't"),
        (pybca.bcajack, {"strata": ROWS[1:]}, "each of the 40 rows"),
        (pybca.bcajack, {"strata": "s"}, "names no column"),
        (pybca.bcajack, {"strata": [None, *ROWS[1:] % 2]}, "1 are missing"),
        (pybca.bcajack, {"cluster": ROWS * 0}, "at least 2 clusters"),
        (pybca.bcajack, {"freq_weights": ROWS / 2}, "whole numbers.*0.5"),
        (pybca.bcajack, {"freq_weights": ROWS - 1}, "at least 0"),
        (pybca.bcajack, {"freq_weights": ROWS * 0}, "no rows left"),
    ],
)
def test_refusals_come_before_func_runs(skewed, function, options, message):
    with pytest.raises(pybca.InputError, match=message):
        function(skewed, 500, lambda x: pytest.fail("func ran"), **options)


def test_each_analysis_names_the_one_to_use(skewed):
    rows = pybca.replicate(skewed, 500, np.mean, rng=0)
    blocks = pybca.replicate(skewed, 500, np.mean, block_length=2, rng=0)
    family = pybca.replicate(skewed, 500, np.mean, family="normal", rng=0)
    for function, replicates, message in [
        (pybca.bcapar, rows, "Use bcajack2"),
        (lambda r: pybca.abcpar(sum, r), rows, "Use bcajack2"),
        (pybca.bcapar, blocks, "Use bootstrap"),
        (pybca.bcajack2, blocks, "Use bootstrap"),
        (pybca.bcajack2, family, "Use bcapar"),
        (pybca.bcajack, rows, "use bcajack2"),
        (lambda r: pybca.bcajack2(r, strata=ROWS % 2), rows, "already drawn"),
        (lambda r: pybca.bcajack(skewed, r, np.mean, family="normal"), rows, "already drawn"),
        (lambda r: pybca.bcajack(skewed, r, np.median), rows, "replicates have t0"),
        (lambda r: pybca.bcajack(skewed[::-1], r, np.mean), rows, "not the data"),
        (lambda r: pybca.bcajack(skewed[1:], r, np.mean), rows, "39 rows"),
    ]:
        with pytest.raises(pybca.InputError, match=message):
            function(replicates)


def test_the_hybrid_method_takes_a_from_the_jackknife(skewed):
    hybrid = pybca.bcajack(skewed, 500, np.mean, family="normal", rng=0)
    assert stat(hybrid, "a") == pytest.approx(stats.skew(skewed) / (6 * np.sqrt(40)))
    drawn = pybca.replicate(skewed, 500, np.mean, family="normal", rng=0)
    assert pybca.bcajack(skewed, drawn, np.mean).lims.equals(hybrid.lims)


def test_labels_in_another_order_are_refused(stratified):
    with pytest.raises(pybca.InputError, match="another order"):
        pybca.bcajack(stratified["y"], 500, np.mean, strata=stratified["s"].sort_values())
