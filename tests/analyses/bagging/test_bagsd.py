"""The delta method against closed forms, and the bagging rows of the hard cases."""

import itertools

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import pybca


def test_exact_acceleration_and_bias_over_all_resamples():
    x = np.array([1.0, 2, 4, 7, 15])
    rows = np.array(list(itertools.product(range(5), repeat=5)))
    Y = (rows[..., None] == np.arange(5)).sum(axis=1)
    tt = pd.DataFrame({"mean": x[rows].mean(axis=1), "variance": x[rows].var(axis=1)})
    table = pybca.bagsd(B={"Y": Y, "tt": tt}).table
    assert table.a["mean"] == approx(0.0711005, abs=5e-8)
    assert table.bias["variance"] == approx(-4.0576, abs=5e-5)
    assert table.sd_raw["mean"] == approx(x.std() / 5**0.5)


def test_raw_and_corrected_sds_follow_the_papers_formulas(skewed):
    result = pybca.bagsd(skewed, 1500, np.median, rng=0)
    Y, tt = result.replicates.Y, result.replicates.tt
    products = (Y - 1) * (tt - tt.mean())[:, None]
    raw = (products.mean(axis=0) ** 2).sum()
    corrected = raw - products.var(axis=0).sum() / 1500
    row = result.table.iloc[0]
    assert (row.sd_raw**2, row.sd_corrected**2) == approx((raw, corrected))
    assert (row.smoothed, row.sdboot) == approx((tt.mean(), tt.std(ddof=1)))


def test_abc_limits_of_a_gamma():
    bb = np.random.default_rng(0).gamma(10, size=100_000) / 10
    low, high = pybca.bagsd(B={"bb": bb, "tt": bb}).interval(method="abc")
    assert (low, high) == (approx(0.590, abs=0.012), approx(2.068, abs=0.06))


def test_abc_limits_of_a_squared_length():
    bb = np.random.default_rng(0).normal([5, 0, 0, 0], size=(100_000, 4))
    result = pybca.bagsd(B={"bb": bb, "tt": (bb**2).sum(axis=1)})
    low, high = result.interval(method="abc")
    assert (low, high) == (approx(11.50, abs=0.42), approx(48.35, abs=0.8))
    constants = result.abcstats
    assert (constants.sigma, constants.bias) == (approx(10, abs=0.13), approx(4, abs=0.2))
    assert constants.cq == approx(0.1, abs=0.008)


@pytest.mark.parametrize(
    ("B", "options"),
    [
        (1000, {}),
        (150, {}),
        (1000, {"family": "normal"}),
        (1000, {"sd_method": "jab"}),
        (1000, {"sd_method": "reweighted", "family": "normal", "B1": 100}),
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:B = 150 is too small")
def test_cv_is_the_spread_of_sd_over_seeds(skewed, B, options):
    func = pybca.vectorized(lambda x: np.abs(x.mean(axis=1) - skewed.mean() + 0.1))
    runs = [pybca.bagsd(skewed, B, func, rng=seed, **options).glance() for seed in range(120)]
    runs = pd.concat(runs)
    # An sd of 120 values is itself uncertain by 6.5%.
    assert runs.cv.mean() == approx(runs.sd.std() / runs.sd.mean(), rel=0.3)


def test_cov_of_two_means_is_the_plug_in_covariance():
    x = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 1], [1, 4]], 30)
    result = pybca.bagsd(x, 2000, lambda x: x.mean(axis=0), rng=1)
    np.testing.assert_allclose(result.cov, np.cov(x.T, ddof=0) / 30, rtol=1e-6)


@pytest.mark.parametrize("B", [400, 1000], ids=["covariances", "regression"])
@pytest.mark.parametrize("rare", [0, 1e-6], ids=["of low rank", "nearly so"])
@pytest.mark.filterwarnings("ignore::pybca.BootstrapWarning")
def test_many_components_give_what_each_gives_alone(B, rare):
    rng = np.random.default_rng(0)
    x = rng.lognormal(size=(120, 3))
    drawn = pybca.replicate(x, B, lambda x: np.median(x, axis=0), rng=1)
    tt = drawn.tt @ rng.normal(size=(3, 30)) * 10.0 ** rng.integers(-9, 9, 30)
    tt[:, 0] = 2.5
    tt[-1, 1] *= 1 + rare
    together = pybca.bagsd(B={"Y": drawn.Y, "tt": tt}).table
    alone = [pybca.bagsd(B={"Y": drawn.Y, "tt": column}).table for column in tt.T]
    np.testing.assert_allclose(together, pd.concat(alone), rtol=1e-9)


def test_the_regression_on_counts_follows_its_formula(skewed):
    result = pybca.bagsd(skewed, 4000, np.median, rng=0)
    tt, centred = result.replicates.tt, result.replicates.Y - result.replicates.Y.mean(axis=0)
    H = centred @ np.linalg.pinv(centred.T @ centred, 1e-10)
    slopes, leverages = H.T @ tt, (H * centred).sum(axis=1)
    residuals = tt - tt.mean() - centred @ slopes
    noise = (H**2).sum(axis=1) @ (residuals**2 / (1 - leverages))
    assert result.sd**2 == approx(slopes @ slopes - noise, rel=1e-8)


def test_replicates_by_model_are_those_of_a_groupby(skewed):
    def trimmed(x):
        heavy = x.max() > 2.5
        return pybca.Selection(np.median(x) if heavy else x.mean(), "median" if heavy else "mean")

    result = pybca.bagsd(np.append(skewed.clip(max=2), 3), 2000, trimmed, rng=1)
    groups = pd.Series(result.replicates.tt).groupby(result.replicates.models)
    expected = groups.agg(["count", "mean", "std"]).loc[result.by_model.index]
    np.testing.assert_allclose(result.by_model, expected)
    # The one large value is absent from a resample with chance (40/41)^41.
    assert result.models.share["mean"] == approx((40 / 41) ** 41, abs=0.054)


@pytest.mark.filterwarnings("ignore:B = 100 is too small")
@pytest.mark.parametrize("sd_method", ["delta", "jab"])
def test_a_negative_corrected_variance_still_gives_a_positive_sd(sd_method):
    x, negative = np.random.default_rng(0).normal(size=5000), 0
    for seed in range(20):
        result = pybca.bagsd(x, 100, np.mean, sd_method=sd_method, rng=seed)
        assert 0 < result.sd < np.inf
        if result.table.sd_corrected.isna().item():
            assert "It needs about B = " in result.warnings[0]
            negative += 1
    assert negative


@pytest.mark.parametrize("sd_method", ["delta", "jab"])
def test_far_more_rows_than_replicates_is_never_silent(sd_method):
    """Here (7.25) is 20 times too large on average, and more than twice its own error."""
    x = np.random.default_rng(0).normal(size=200_000)
    for seed in range(2):
        with pytest.warns(pybca.BootstrapWarning, match="B = 100 is too small"):
            pybca.bagsd(x, 100, np.mean, sd_method=sd_method, rng=seed)


def test_a_handful_of_replicates_that_carry_the_variance(paper_data):
    data = paper_data("cholesterol")
    selector = pybca.selector("polynomial", sigma=22, at=data[:1])
    with pytest.warns(pybca.BootstrapWarning, match="A handful .*percentile"):
        pybca.bagsd(data, 4000, selector, rng=1)


def test_a_handful_of_outliers_among_imported_replicates(skewed):
    replicates = pybca.replicate(skewed, 2000, np.mean, rng=0)
    tt = replicates.tt + 100 * (np.arange(2000) < 3)
    with pytest.warns(pybca.BootstrapWarning) as caught:
        pybca.bagsd(B={"Y": replicates.Y, "tt": tt})
    assert "A handful" in str(caught[0].message)


@pytest.mark.filterwarnings("ignore:B = 240 is too small")
@pytest.mark.parametrize("options", [{}, {"sd_method": "jab"}])
def test_the_bias_of_a_mean_is_zero_and_that_of_a_variance_is_known(options):
    x = np.random.default_rng(0).normal(size=60)
    both = pybca.vectorized(lambda x: np.column_stack([x.mean(axis=1), x.var(axis=1)]))
    # At B = 4n the regression fits a quarter of the curvature by chance.
    biases = np.array([pybca.bagsd(x, 240, both, rng=s, **options).bias for s in range(150)])
    assert biases[:, 0] == approx(0, abs=1e-12)
    ratios = biases[np.isfinite(biases[:, 1]), 1] / (-x.var() / 60)
    assert len(ratios) > 140
    assert ratios.mean() == approx(1, abs=3 * ratios.std() / np.sqrt(150)) and ratios.std() < 0.8


def test_a_bias_that_is_lost_in_noise_is_nan():
    result = pybca.bagsd(np.random.default_rng(0).normal(size=3000), 2000, np.mean, rng=0)
    assert np.isnan(result.bias) and "bias is NaN where B is too small" in repr(result)


@pytest.mark.filterwarnings("ignore::pybca.BootstrapWarning")
def test_a_summary_of_coefficients_tells_how_often_each_was_selected(tmp_path):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(60, 3))
    data = X, X @ [1, 0.25, 0] + rng.normal(size=60)
    result = pybca.bagsd(data, 500, pybca.selector("forward", target="coef"), rng=1)
    shares = {name: np.mean([name in m for m in result.replicates.models]) for name in result}
    assert result.summary()["selected"].to_dict() == approx(shares | {"Intercept": 1})
    assert 0 < shares["x1"] < 1
    one = pybca.bagsd(data, 500, pybca.selector("forward", coef="x1"), rng=1)
    one.replicates.save(tmp_path / "one.npz")
    for each in (one, result["x1"], pybca.bagsd(pybca.read_replicates(tmp_path / "one.npz"))):
        assert each.summary()["selected"].item() == approx(shares["x1"])
    predictions = pybca.bagsd(data, 500, pybca.selector("forward", at=X[:2]), rng=1)
    assert (
        "selected" not in predictions.summary() and "selected" not in result.contrasts().summary()
    )


@pytest.mark.parametrize("shape", [dict, pd.Series, lambda kept: list(kept.values())])
@pytest.mark.parametrize("side", [1, -1], ids=["dropped on the data", "kept on the data"])
def test_a_func_that_omits_terms_is_told_to_return_zeros(skewed, shape, side):
    observed = skewed.mean()

    def stepwise(x):
        is_kept = side * (x.mean() - observed) > -0.01 * (side < 0)
        return shape({"a": x.std(), "b": x.min()} | ({"c": x.mean()} if is_kept else {}))

    with pytest.raises(pybca.StatisticError, match="selects terms, have it return 0"):
        pybca.bagsd(skewed, 200, stepwise, rng=1)
