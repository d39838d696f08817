"""The papers' examples through the public functions. Tolerances are about five Monte Carlo sds."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import pybca

# Subject 1's replicates are heavy-tailed, and B = 300 is small for the NCAA data: both warn.
expected_doubts = pytest.mark.filterwarnings("ignore::pybca.BootstrapWarning")


def assert_within_jacksd(result, exact):
    limits = result.lims.loc[[0.025, 0.975]]
    assert (np.abs(limits.bca - exact) < 4 * limits.jacksd).all()


def test_gamma():
    replicates = pybca.replicate(
        [1.0], 16000, np.sum, family=pybca.family("gamma", shape=10), rng=1
    )
    assert_within_jacksd(pybca.bcapar(replicates), 10 / stats.gamma(10).ppf([0.975, 0.025]))


@pytest.mark.parametrize("from_samples", [False, True])
def test_variance_ratio(from_samples):
    x, func = [1.0, 1.0], lambda v: v[0] / v[1]
    family = pybca.family("variance_ratio", df=(10, 42))
    if from_samples:
        x = pybca.independent(*(stats.zscore(np.arange(n), ddof=1) + n for n in (11.0, 43.0)))
        func, family = lambda a, b: a.var(ddof=1) / b.var(ddof=1), "variance_ratio"
    replicates = pybca.replicate(x, 16000, func, family=family, rng=1)
    result = pybca.bcapar(replicates)
    assert_within_jacksd(result, 1 / stats.f(10, 42).ppf([0.975, 0.025]))
    assert result.stats.a["est"] == approx(0.10, abs=0.025)
    low, high = pybca.abcpar(lambda b: b[0] / b[1], replicates.bb).interval()
    assert (low, high) == (approx(0.407, abs=0.03), approx(3.47, abs=0.4))


def test_poisson():
    replicates = pybca.replicate([16], 40000, np.sum, family="poisson", rng=1)
    low, high = pybca.abcpar(lambda b: b[0], replicates.bb).interval()
    assert (low, high) == (approx(9.40, abs=0.2), approx(25.56, abs=0.4))


def test_neonates(paper_data):
    data = paper_data("neonates")
    for weights, estimate, sd in [(1 + 3 * data.y, 0.9431, 0.157), (None, 0.8957, 0.140)]:
        resp = pybca.selector("glm", family="logistic", weights=weights, coef="resp")
        replicates = pybca.replicate(data, 4000, resp, family="logistic", rng=1)
        result = pybca.bcapar(replicates).stats.loc["est"]
        assert result.theta == approx(estimate, abs=5e-5)
        assert result.sd == approx(sd, abs=0.009)
        assert weights is None or result.z0 == approx(-0.19, abs=0.1)
    M = np.column_stack([np.ones(812), data.drop(columns="y")])
    products = pybca.replicate(data, 5, lambda d: M.T @ d.y, family="logistic", rng=1)
    np.testing.assert_allclose(products.tt, replicates.bb[:5], atol=1e-9)


def test_neonates_by_the_lasso(paper_data):
    """The ranges are those of cv.glmnet over 12 sets of folds."""
    data = paper_data("neonates")
    for weights, low, high in [(1 + 3 * data.y, 0.845, 0.883), (None, 0.745, 0.849)]:
        options = {"criterion": "cv", "standardize": True, "weights": weights}
        lasso = pybca.selector("lasso", family="logistic", coef="resp", **options)
        assert low < lasso.fit(data)(data).value < high


@expected_doubts
def test_cholesterol(paper_data):
    data, selector = paper_data("cholesterol"), pybca.selector("polynomial", sigma=22)
    cp = [1131.19, 1411.16, 667.07, 1590.99, 1810.88, 2757.91]
    assert list(selector.fit(data).candidates.cp - 80000) == approx(cp, abs=0.005)
    result = pybca.bagsd(data, 4000, selector, rng=1)
    table, models = result.table, 100 * result.models
    assert result.model == 3
    assert list(models.share) == approx([20.4, 12.2, 35.1, 7.5, 19.9, 4.8], abs=4)
    assert list(models.sd_raw) == approx([25.2, 19.1, 25.7, 13.4, 26.3, 5.8], abs=3.7)
    assert np.median(table.sd_raw / table.sdboot) == approx(0.919, abs=0.045)
    Q = np.linalg.qr(np.vander(data.compliance, 4))[0]
    assert np.median(table.sd_raw / (22 * np.linalg.norm(Q, axis=1))) == approx(1.20, abs=0.12)
    first = table.iloc[0]
    assert (first.estimate, first.smoothed) == (approx(2.709, abs=5e-4), approx(-2.96, abs=1.1))
    assert first.sd_corrected == approx(5.86, abs=1.2)
    assert 9 < first.sdboot < 34
    low, high = result[0].interval(method="percentile")
    assert (low, high) == (approx(-18.3, abs=1.3), approx(14.3, abs=2.6))


def test_cholesterol_clipped(paper_data):
    data = paper_data("cholesterol")
    selector = pybca.selector("polynomial", sigma=22, clip=True, at=data[:1])
    result = pybca.bagsd(data, 4000, selector, rng=1)
    assert result.table.sdboot.item() == approx(8.13, abs=0.5)
    assert result.table.sd_raw.item() == approx(5.76, abs=0.7)
    assert tuple(result.interval(method="standard")) == approx((-13.8, 8.8), abs=1.5)


@expected_doubts
def test_sd_has_at_most_half_the_monte_carlo_error_of_sd_corrected(paper_data):
    data, selector = paper_data("cholesterol"), pybca.selector("polynomial", sigma=22)
    tables = [pybca.bagsd(data, 1000, selector, rng=seed).table for seed in range(30)]
    ideal, errors = pybca.bagsd(data, 40000, selector, rng=99).sd.to_numpy(), {}
    for column in ("sd", "sd_corrected"):
        runs = np.array([table[column] for table in tables])
        errors[column] = np.nanmedian(np.abs(runs / ideal - 1))
    assert errors["sd"] <= errors["sd_corrected"] / 2


def test_cholesterol_with_a_sigma_for_each_row(paper_data):
    """Section 4's setting: the family is the selector's sextic, with 7 sufficient statistics."""
    data = paper_data("cholesterol")
    sigma = np.polyval([-1.03, -2.25, 5.49, 23.7], data.compliance)
    selector = pybca.selector("polynomial", sigma=sigma)
    family = pybca.family("normal", sigma=sigma)
    model = family.for_selector(selector).fit(data)
    sextic = np.polynomial.Polynomial.fit(data.compliance, data.iloc[:, 1], 6, w=1 / sigma)
    np.testing.assert_allclose(model.mean, sextic(data.compliance))
    np.testing.assert_allclose(model.sigma, sigma)
    assert pybca.bagsd(data, 1000, selector, family=family, rng=1).replicates.bb.shape == (1000, 7)


def test_cholesterol_at_the_second_level(paper_data):
    data = paper_data("cholesterol")
    sigma = np.polyval([-1.03, -2.25, 5.49, 23.7], data.compliance)
    selector = pybca.selector("polynomial", sigma=sigma, at=data[:1])
    family = pybca.family("normal", sigma=sigma)
    result = pybca.bagsd(data, 1000, selector, family=family, sd_method="second_level", rng=1)
    assert (result.sd_empirical, result.sd) == (approx(5.68, abs=2), approx(5.79, abs=0.12))


def test_supernova_at_the_second_level(paper_data):
    data, family = paper_data("supernova"), pybca.family("normal", sigma=1, intercept=False)
    lasso = pybca.selector("lasso", criterion="efron_r2", intercept=False)
    delta = pybca.bagsd(data, 4000, lasso, family=family, rng=1)
    full = pybca.bagsd(data, 100, lasso, family=family, sd_method="second_level", B1=500, rng=1)
    assert (full.sd_empirical / delta.sd).mean() == approx(1.078, abs=0.06)
    reweighted = pybca.bagsd(delta.replicates, sd_method="reweighted")
    assert (reweighted.sd / delta.sd).mean() == approx(1.012, abs=0.055)
    with pytest.warns(pybca.BootstrapWarning, match="effective sample size"):
        assert 11 < pybca.bagsd(delta.replicates, sd_method="reweighted", c=1).ess < 44


# Among 3,500 tests of a true null, a few set off this warning falsely.
@pytest.mark.filterwarnings("ignore:The null seems to be at or beyond a bound")
def test_supernova_significance_levels(paper_data):
    """Table 6."""
    data, family = paper_data("supernova"), pybca.family("normal", sigma=1, intercept=False)
    lasso = pybca.selector("lasso", criterion="efron_r2", intercept=False, at=data[4:35:5])
    truth = pybca.bagsd(data, 4000, lasso, family=family, rng=1).smoothed
    model, rng = family.fit(data), np.random.default_rng(2)
    trials = (
        pybca.bagsd(model.resample(rng), 1000, lasso, family=family, rng=j) for j in range(500)
    )
    levels = np.array([trial.pvalue(truth, "greater", method="abc") for trial in trials])
    assert levels.mean() == approx(0.505, abs=5 * levels.mean(axis=1).std() / 500**0.5)
    assert levels.std() == approx(0.284, abs=0.015)


def test_supernova(paper_data):
    data, options = paper_data("supernova"), {"criterion": "efron_r2", "intercept": False}
    statistic = pybca.selector("lasso", target="coef", **options).fit(data)
    coef = [-0.3230, 0.4191, 0, -0.3707, -0.0547, -0.4642, 1.0005, 0, 0.3386, 0]
    assert list(statistic(data).value) == approx(coef, abs=5e-5)
    assert statistic.candidates.efron_r2.max() == approx(0.73538, abs=5e-6)
    family = pybca.family("normal", sigma=1)
    result = pybca.bagsd(data, 4000, pybca.selector("lasso", **options), family=family, rng=1)
    sizes = np.bincount([len(model) for model in result.replicates.models], minlength=11)
    assert len(result.model) == 7
    assert list(sizes[1:] / 40) == approx([0, 1.7, 8, 14, 16.5, 17.9, 18, 14, 8, 1.9], abs=3.1)
    ratios = result.table.sd_raw / result.table.sdboot
    assert ratios.min() == approx(0.866, abs=0.02)
    assert ratios.mean() == approx(0.926, abs=0.007)
    assert ratios.max() == approx(0.982, abs=0.005)
    assert (result[0].smoothed, result[0].sd) == (approx(0.588, abs=0.035), approx(0.398, abs=0.03))
    low, high = result[0].interval(method="abc")
    assert (low, high) == (approx(-0.174, abs=0.14), approx(1.365, abs=0.16))
    spread = result.abcstats.std()
    assert spread.z0 == approx(0.141, abs=0.045)
    assert spread.cq == approx(0.040, abs=0.01)
    assert spread.bias == approx(0.073, abs=0.02)


@expected_doubts
@pytest.mark.parametrize(
    ("name", "columns", "prediction", "bagged", "sd", "slack"),
    [
        ("fast_fsr", (2, 3, 4, 5, 7), 60.41945, 61.89, 2.08, (1.0, 1.3)),
        ("adaptive_lasso", range(2, 10), 61.52248, 61.85, 1.98, (0.85, 1.1)),
    ],
)
def test_ncaa(paper_data, name, columns, prediction, bagged, sd, slack):
    data = paper_data("ncaa")
    rest, selector = data.drop(index=46), pybca.selector(name, at=data.loc[[46]])
    for B, (for_mean, for_sd) in [(300, slack), (10000, (0.21, 0.21))]:
        result = pybca.bagsd(rest, B, selector, rng=1)
        assert result.model == tuple(f"x{j}" for j in columns)
        assert result.estimate == approx(prediction, abs=5e-6)
        assert result.smoothed == approx(bagged, abs=for_mean)
        assert result.table.sd_corrected.item() == approx(sd, abs=for_sd)


@pytest.mark.parametrize(
    ("name", "vod", "bab"),
    [("fast_fsr", (2.58, 0.75), (1.92, 1.4)), ("adaptive_lasso", (2.33, 0.55), (1.90, 1.45))],
)
def test_ncaa_by_residual_draws(paper_data, name, vod, bab):
    data = paper_data("ncaa")
    rest, selector = data.drop(index=46), pybca.selector(name, at=data.loc[[46]])
    for sd_method, B, (sd, slack) in [
        ("vod", 300, vod),
        ("vod", 10_000, (vod[0], 0.21)),
        ("bab", 300, bab),
    ]:
        assert pybca.bagsd(rest, B, selector, sd_method=sd_method, rng=1).sd == approx(
            sd, abs=slack
        )


def test_ncaa_full_model_and_order_of_entry(paper_data):
    data = paper_data("ncaa")
    rest = data.drop(index=46)
    assert pybca.selector("ols", at=data.loc[46]).fit(rest)(rest).value == approx(
        64.44379, abs=5e-6
    )
    assert pybca.selector("fast_fsr").fit(rest).candidates.model[5] == (
        "x2",
        "x4",
        "x7",
        "x5",
        "x3",
    )
