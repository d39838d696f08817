"""Subsamples, the wild bootstrap of clusters, functions as families, and lists of columns."""

import numpy as np
import pandas as pd
import pytest

import pybca
from pybca import InputError, Subsample

RNG = np.random.default_rng(0)
X = RNG.uniform(size=400)
TABLE = pd.DataFrame({"g": np.arange(72) % 12, "x": RNG.normal(size=72)})
TABLE["y"] = TABLE["x"] + RNG.normal(size=12)[TABLE["g"]] + RNG.normal(size=72)
SLOPE = pybca.selector("ols", coef="x")


def test_the_interval_of_subsamples_is_the_rescaled_basic_one():
    result = pybca.bootstrap(X, np.max, design=Subsample(20, rate=1), rng=1)
    gaps = np.quantile(result.replicates.tt, [0.975, 0.025]) - X.max()
    assert result.interval() == pytest.approx(X.max() - gaps * 20 / 400)
    assert result.cov.iloc[0, 0] == pytest.approx(result.se**2)
    with pytest.raises(InputError, match="method must be one of 'basic'"):
        result.interval(method="bca")


@pytest.mark.parametrize("replace", [True, False])
def test_subsamples_give_the_standard_error_of_a_mean(replace):
    result = pybca.bootstrap(X, np.mean, 4000, design=Subsample(200, replace=replace), rng=1)
    assert result.se == pytest.approx(X.std() / 20, rel=4 / 8000**0.5)


@pytest.mark.parametrize("func", [np.median, np.std, pybca.stats.quantile(0.9), pybca.stats.iqr])
def test_quick_statistics_of_subsamples_agree_with_plain_ones(func):
    quick, plain = (
        pybca.bootstrap(X, each, 100, design=Subsample(30), rng=1).replicates.tt
        for each in (func, lambda x: func(x))
    )
    assert quick == pytest.approx(plain)


def test_subsamples_refuse_or_doubt_what_they_cannot_rescale():
    for design, func, message in [
        (Subsample(401), np.mean, "at most the number of rows"),
        (Subsample(400, replace=False), np.mean, "less than the number of rows"),
        (Subsample(20), np.sum, "grows with the number of rows"),
        (Subsample(20), lambda x: x.sum(), "grows with the number of rows"),
        (Subsample(20), lambda x: len(np.unique(x)), "grows with the number of rows"),
    ]:
        with pytest.raises(InputError, match=message):
            pybca.bootstrap(X, func, design=design)
    for design, func, message in [
        (Subsample(20), np.max, "pass rate=1"),
        (Subsample(200, rate=1), np.max, "Use a size near 20"),
    ]:
        with pytest.warns(pybca.BootstrapWarning, match=message):
            pybca.bootstrap(X, func, 200, design=design, rng=1)


@pytest.mark.parametrize("multiplier", ["rademacher", "webb"])
def test_wild_clusters_have_the_variance_of_bell_and_mccaffrey(multiplier):
    Z = np.column_stack([np.ones(72), TABLE["x"]])
    solver = np.linalg.pinv(Z)
    residuals, variance = TABLE["y"].to_numpy() - Z @ solver @ TABLE["y"], 0.0
    for rows in TABLE.groupby("g").indices.values():
        roots, axes = np.linalg.eigh(np.eye(6) - Z[rows] @ solver[:, rows])
        variance += (solver[1, rows] @ (axes / roots**0.5) @ axes.T @ residuals[rows]) ** 2
    family = pybca.family("wild", multiplier=multiplier)
    tt = pybca.replicate(TABLE, 8000, SLOPE, family=family, cluster="g", rng=1).tt
    assert tt.var() == pytest.approx(variance, rel=4 * (2 / 8000) ** 0.5)


def test_clusters_of_one_row_are_the_wild_bootstrap_of_rows():
    rows, clusters = (
        pybca.replicate(TABLE[["x", "y"]], 100, SLOPE, family="wild", cluster=each, rng=1).tt
        for each in (None, np.arange(72))
    )
    assert clusters == pytest.approx(rows)


def test_func_sees_the_cluster_column_and_the_jackknife_leaves_out_clusters():
    def slope(table):
        assert list(table) == list(TABLE) and table["g"].nunique() >= 11
        return np.polyfit(table["x"], table["y"], 1)[0]

    plain, quick = (
        pybca.bcajack(TABLE, 100, func, family="wild", cluster="g", rng=1)
        for func in (slope, SLOPE)
    )
    assert plain.replicates.tt == pytest.approx(quick.replicates.tt)
    sdjack = pybca.bcajack(TABLE, 100, SLOPE, cluster="g", rng=1).stats.loc["est", "sdjack"]
    for result in (plain, pybca.bcajack(TABLE, quick.replicates, SLOPE)):
        assert result.stats.loc["est", "sdjack"] == pytest.approx(sdjack)


def test_se_sees_the_cluster_column_beside_a_selector():
    def se(table):
        return table.groupby("g")["y"].mean().sem()

    result = pybca.studentized(TABLE, 100, SLOPE, se=se, family="wild", cluster="g", rng=1)
    assert result.se == pytest.approx(se(TABLE))


def test_few_clusters_are_sent_to_webb_and_other_families_take_none():
    with pytest.warns(pybca.BootstrapWarning, match="only 64 different resamples"):
        pybca.replicate(TABLE[TABLE["g"] < 6], 100, SLOPE, family="wild", cluster="g")
    with pytest.raises(InputError, match="Only the family 'wild'"):
        pybca.replicate(TABLE, 100, SLOPE, family="residual", cluster="g")


def test_a_function_is_a_family_and_may_overwrite_its_argument():
    def exponential(x, rng):
        x[:] = rng.exponential(x.mean(), len(x))
        return x

    x = X.copy()
    result = pybca.replicate(x, 4000, np.mean, family=exponential, rng=1)
    assert result.tt.std() == pytest.approx(X.mean() / 20, rel=4 / 8000**0.5)
    assert (x == X).all()
    for family, message in [(lambda x: x, "data and a generator"), (lambda x, rng: 1, "new data")]:
        with pytest.raises(InputError, match=message):
            pybca.replicate(X, 100, np.mean, family=family)
    with pytest.raises(InputError, match="same data whatever its x is"):
        pybca.calibrated(X, 100, np.mean, family=lambda x, rng: rng.uniform(size=400))


@pytest.mark.parametrize("option", ["strata", "cluster"])
def test_a_list_of_columns_stands_for_their_combinations(option):
    table = pd.DataFrame({"school": np.repeat(list("abc"), 24), "class": np.arange(72) % 4})
    joined = {option: table["school"] + table["class"].astype(str)}
    table["y"] = TABLE["y"]
    listed = pybca.replicate(table, 100, np.mean, rng=1, **{option: ["school", "class"]})
    assert listed.tt == pytest.approx(pybca.replicate(table["y"], 100, np.mean, rng=1, **joined).tt)
    count = lambda d: d.groupby(["school", "class"]).ngroups  # noqa: E731
    assert set(pybca.replicate(table, 20, count, rng=1, **{option: ["school", "class"]}).tt) == {12}


def test_the_inner_bootstrap_of_a_family_is_the_same_in_batches():
    data = TABLE["x"].to_numpy(), TABLE["y"].to_numpy()
    quick, plain = (
        pybca.studentized(data, 100, func, inner=20, family="wild", cluster=TABLE["g"], rng=1)
        for func in (
            pybca.selector("ols", coef="x0"),
            lambda x, y: np.cov(x, y)[0, 1] / x.var(ddof=1),
        )
    )
    assert quick.pivots == pytest.approx(plain.pivots)
