"""The BCa and ABC functions against exact intervals, closed forms and SciPy."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pybca


def assert_within_internal_error(result, exact):
    rows = result.lims.loc[[0.025, 0.975]]
    assert (np.abs(rows["bca"] - exact) <= 4 * rows["jacksd"]).all()


def test_gamma():
    tt = np.random.default_rng(0).gamma(10, size=16_000) / 10
    exact = 10 / stats.gamma.ppf([0.975, 0.025], 10)
    assert exact == pytest.approx((0.585, 2.085), abs=1e-3)
    assert_within_internal_error(pybca.bcapar(1, tt, tt), exact)


def test_variance_ratio():
    bb = np.random.default_rng(0).chisquare([10, 42], size=(16_000, 2)) / [10, 42]
    result = pybca.bcapar(1, bb[:, 0] / bb[:, 1], bb, func=lambda b: b[0] / b[1])
    assert_within_internal_error(result, 1 / stats.f.ppf([0.975, 0.025], 10, 42))
    a, error = result.stats["a"]
    assert a == pytest.approx(0.10, abs=4 * error)
    # Five Monte Carlo sds, measured over seeds: 0.004 below and 0.05 above.
    low, high = result.interval(method="abc")
    assert low == pytest.approx(0.407, abs=0.02)
    assert high == pytest.approx(3.47, abs=0.25)


def test_poisson():
    tt = np.random.default_rng(0).poisson(16, size=400_000)
    assert pybca.abcpar(lambda b: b[0], tt).interval() == pytest.approx((9.40, 25.56), abs=0.1)
    split, strict = (pybca.bcapar(16, tt, tt, K=0, ties=ties) for ties in ("split", "strict"))
    error = 5 * 1.25 / np.sqrt(len(tt))
    assert split.stats.loc["est", "z0"] == pytest.approx(0.041, abs=error)
    assert strict.stats.loc["est", "z0"] == pytest.approx(-0.083, abs=error)
    assert strict.interval() == (9, 24)
    assert split.interval() == pytest.approx((9.47, 25.41), abs=0.6)


@pytest.mark.parametrize("func", [np.mean, np.std, np.median, stats.skew])
def test_limits_agree_with_scipy_on_its_replicates(skewed, func):
    theirs = stats.bootstrap((skewed,), func, n_resamples=4000, random_state=0)
    tt = theirs.bootstrap_distribution
    ours = pybca.bcajack(skewed, tt, func)
    # SciPy interpolates where R takes the order statistic below.
    for mine, other in zip(ours.interval(), theirs.confidence_interval, strict=True):
        assert ((tt > min(mine, other)) & (tt < max(mine, other))).sum() <= 2
    deleted = np.array([func(np.delete(skewed, i)) for i in range(len(skewed))])
    a = -stats.skew(deleted) / (6 * np.sqrt(len(skewed)))
    assert ours.stats.loc["est", "a"] == pytest.approx(a, abs=1e-10)
    for method in ("percentile", "basic"):
        expected = stats.bootstrap(
            (skewed,), func, n_resamples=0, bootstrap_result=theirs, method=method
        )
        assert ours.interval(method=method) == pytest.approx(tuple(expected.confidence_interval))


def test_bc_and_standard_limits(skewed):
    result = pybca.bcajack(skewed, 4000, np.var, rng=0)
    tt, z = result.replicates.tt, stats.norm.ppf([0.05, 0.95])
    assert result.interval(0.9, "standard") == pytest.approx(skewed.var() + z * tt.std(ddof=1))
    levels = stats.norm.cdf(2 * stats.norm.ppf(np.mean(tt < skewed.var())) + z)
    assert result.interval(0.9, "bc") == tuple(np.sort(tt)[(levels * 4000).astype(int) - 1])


def test_internal_error_is_the_spread_over_seeds(skewed):
    tables = [pybca.bcajack(skewed, 1000, np.mean, rng=seed).lims for seed in range(200)]
    limits, errors = (np.array([t[name] for t in tables]) for name in ("bca", "jacksd"))
    # The sd of 200 values is good to 5%, so five sds are 25%.
    np.testing.assert_allclose(errors.mean(axis=0), limits.std(axis=0), rtol=0.25)


@pytest.mark.parametrize(("n", "error"), [(500, 0.0021), (5000, 0.0007)])
def test_acceleration_from_covariances(n, error):
    x = np.random.default_rng(0).lognormal(size=n)
    result = pybca.bcajack2(x, 2000, np.mean, rng=0, pct=0.333 if n > 500 else 0.3)
    assert result.accel == "covariance"
    table = result.stats
    assert table.loc["est", "a"] == pytest.approx(stats.skew(x) / (6 * n**0.5), abs=5 * error)
    assert table.loc["est", "sdjack"] == pytest.approx(
        stats.sem(x), abs=5 * table.loc["jsd", "sdjack"]
    )
    assert np.abs(result.gbca.D - 1).max() < 1


def test_sdu_debiased():
    x = np.random.default_rng(0).lognormal(size=5000)
    ustats = [pybca.bcajack(x, 1000, np.mean, rng=seed).ustats for seed in range(10)]
    table = pd.DataFrame(ustats) / stats.sem(x)
    assert table["sdu"].min() > 2
    assert table["sdu_debiased"].mean() == pytest.approx(1, abs=5 * table["sdu_debiased"].sem())


def test_grouped_jackknife_estimates_the_same_sd():
    x = np.random.default_rng(0).normal(size=1000)
    result = pybca.bcajack(x, 4000, np.mean, m=50, mr=40, rng=0)
    # A partition's sd has a relative error of 1/√98.
    tolerance = 5 / np.sqrt(98 * 40)
    assert result.stats.loc["est", "sdjack"] == pytest.approx(stats.sem(x), rel=tolerance)
    assert result.ustats["sdu_debiased"] == pytest.approx(stats.sem(x), rel=2 * tolerance)


def test_large_data_are_grouped_unless_r_is_followed():
    x = np.random.default_rng(0).normal(size=5200)
    sizes = []

    def mean(sample):
        sizes.append(len(sample))
        return sample.mean()

    result = pybca.bcajack(x, 200, mean, rng=0)
    assert sizes.count(5200 - 13) == 5 * 400
    assert "400 random groups" in str(result)
    assert result.stats.loc["est", "sdjack"] == pytest.approx(stats.sem(x), rel=5 / np.sqrt(4000))
    assert pybca.bcajack(x, 200, np.mean, rng=0).notes == ()
    pybca.bcajack(x, 200, mean, rng=pybca.RSeed(1))
    assert sizes.count(5199) == 5200


def test_confidence_density_integrates_to_the_limits():
    tt = np.random.default_rng(0).gamma(10, size=50_000) / 10
    result = pybca.bcapar(1, tt, tt, cd=1, K=0)
    assert result.lims["jacksd"].isna().all()
    for level, limit in result.lims["bca"].items():
        assert result.w[tt <= limit].sum() / len(tt) == pytest.approx(level, abs=0.001)


def test_abc_of_a_linear_function_of_symmetric_statistics_is_standard():
    half = np.random.default_rng(0).normal(size=(500, 3))
    bb = pd.DataFrame(np.vstack([half, -half]) + 1, columns=list("uvw"))
    result = pybca.abcpar(lambda b: {"sum": b["u"] + b["v"], "w": b["w"]}, bb)
    sd = (bb["u"] + bb["v"]).std()
    assert result["sum"].interval() == pytest.approx(stats.norm.interval(0.95, 2, sd), abs=1e-6)
    assert result.pvalue()["w"] == pytest.approx(2 * stats.norm.sf(1 / bb["w"].std()), abs=1e-6)
