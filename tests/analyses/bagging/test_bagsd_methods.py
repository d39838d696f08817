"""bagsd's other standard errors, against Duan's closed forms and plain loops."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import pybca
from pybca._analyses.bagging.duan import residual_draws

RNG = np.random.default_rng(0)
X = RNG.normal(size=(40, 4))
Y = X @ [1, 0.3, 0, 0] + RNG.normal(size=40)
FSR = pybca.selector("fast_fsr", at=X[:2])
THREE = np.array([1.0, 2, 7])
SMALL = {
    "delta": {},
    "vod": {},
    "blend": {},
    "dov": {},
    "bab": {},
    "jab": {},
    "reweighted": {"family": "normal"},
    "second_level": {"B1": 5, "B2": 200},
}


def of_the_mean(x, B, **options):
    return pybca.bagsd(x, B, pybca.selector("ols", target="coef"), rng=1, **options)


def assert_variance(result, expected):
    """Within five of its own Monte Carlo errors, which must be small enough to tell."""
    cv = result.table.cv.item()
    assert cv < 0.015
    assert result.sd**2 == approx(expected, rel=10 * cv)


@pytest.mark.parametrize(("size", "expected"), [(1, 62 / 27), (0, 124 / 81)])
def test_all_nested_resamples_of_three_values(size, expected):
    patterns = np.array(list(itertools.product(range(3), repeat=3)))
    outer = THREE[patterns].repeat(27, axis=0)
    fitted = outer.mean(axis=1, keepdims=True)
    draws = residual_draws(outer, fitted, 1.0, np.full(729, size), np.tile(patterns, (27, 1)))
    assert fitted.var() == approx(62 / 27)
    assert (draws.mean(axis=1) - fitted[:, 0]).var() == approx(expected)


@pytest.mark.parametrize(("inflate", "expected"), [(True, 62 / 27), (False, 124 / 81)])
def test_vod_of_three_values(inflate, expected):
    assert_variance(of_the_mean(THREE, 20_000, sd_method="vod", inflate=inflate), expected)


@pytest.mark.parametrize("inflate", [True, False])
def test_closed_forms_for_the_mean(inflate):
    """In units of s²/n, which is unbiased for σ²/n."""
    x, q = Y[:5], 4 / 5
    unit, r = x.var(ddof=1) / 5, 1 if inflate else q
    assert_variance(of_the_mean(x, 20_000, sd_method="vod", inflate=inflate), r * q * unit)
    bab = of_the_mean(x, 200, sd_method="bab", B1=20_000, B2=4, inflate=inflate)
    assert_variance(bab, r * (1 + q / 4) * unit)
    dov = of_the_mean(x, 40_000, sd_method="dov", inflate=inflate)
    assert_variance(dov, (r * (1 + q) / q - q) * unit)


def test_the_correction_of_bab_is_off_by_default():
    plain, corrected = (of_the_mean(Y, 300, sd_method="bab", correction=c) for c in (None, True))
    assert corrected.sd**2 == approx(plain.sd**2 * (1 + 1 / 300) / (1 + 1 / 10 - 1 / 30))
    assert corrected.table.sd_raw.item() == plain.sd


def test_replicates_needed_is_refused_where_b_does_not_lower_cv():
    with pytest.raises(pybca.InputError, match="four times B1"):
        of_the_mean(Y, 300, sd_method="bab").replicates_needed(0.01)


def test_blend_is_the_mean_of_two_variances():
    blend, vod, delta = (
        pybca.bagsd((X, Y), 1000, FSR, sd_method=name, rng=1).sd
        for name in ("blend", "vod", "delta")
    )
    np.testing.assert_allclose(blend**2, (vod**2 + delta**2) / 2)


def test_blend_warns_when_its_delta_half_is_noise():
    x = np.random.default_rng(0).normal(size=20_000)
    with pytest.warns(pybca.BootstrapWarning, match="B = 100 is too small"):
        of_the_mean(x, 100, sd_method="blend")


def test_vod_of_least_squares_with_known_unequal_variances():
    sigma = np.where(np.arange(400) % 2, 1.0, 10.0)
    x = np.random.default_rng(1).normal(size=400)
    y = x + sigma * np.random.default_rng(2).normal(size=400)
    design = np.column_stack([np.ones(400), x]) / sigma[:, None]
    rss = np.linalg.lstsq(design, y / sigma, rcond=None)[1][0]
    expected = rss / 398 * np.linalg.inv(design.T @ design)[1, 1]
    slope = pybca.selector("ols", weights=sigma**-2, coef="x0")
    assert_variance(pybca.bagsd((x, y), 4000, slope, sd_method="vod", rng=1), expected)


def test_vod_selects_anew_as_a_plain_loop_does():
    selector, rng = pybca.selector("fast_fsr", target="fitted"), np.random.default_rng(5)
    at_first, differences = FSR.fit((X, Y)), []
    for rows in rng.integers(40, size=(600, 40)):
        pair = (X[rows], Y[rows])
        fit = selector.fit(pair)(*pair)
        residuals = (Y[rows] - fit.value.to_numpy()) / np.sqrt(1 - (len(fit.model) + 1) / 40)
        again = at_first(X[rows], fit.value.to_numpy() + rng.choice(residuals, 40))
        differences.append(again.value - at_first(*pair).value)
    result = pybca.bagsd((X, Y), 12_000, FSR, sd_method="vod", rng=1)
    error = 5 * result.table.cv.max() * np.sqrt(21)
    np.testing.assert_allclose(result.sd, np.std(differences, axis=0), rtol=error)


@pytest.mark.parametrize("sd_method", ["vod", "dov", "bab", "blend"])
def test_cv_is_the_spread_over_seeds(sd_method):
    selector = pybca.selector("ols", at=X[:1])
    runs = pd.concat(
        pybca.bagsd((X, Y), 1000, selector, sd_method=sd_method, rng=seed).glance()
        for seed in range(60)
    )
    # An sd of 60 values is itself uncertain by 9%.
    assert runs.cv.mean() == approx(runs.sd.std() / runs.sd.mean(), rel=0.4)


@pytest.mark.filterwarnings("ignore::pybca.BootstrapWarning")
def test_dov_is_nan_where_its_variance_is_not_positive():
    results = [pybca.bagsd((X, Y), 10, FSR, sd_method="dov", rng=seed) for seed in range(30)]
    for result in results:
        assert not (result.sd == 0).any()
        unknown = result.summary(null=0)[["se", "low", "high", "pvalue"]].isna()
        assert unknown.eq(result.sd.isna(), axis=0).all(axis=None)
    unknown = [result.sd.isna().any() for result in results]
    assert any(unknown)
    assert unknown == [any("use 'vod'" in doubt for doubt in r.warnings) for r in results]


@pytest.mark.parametrize("sd_method", ["vod", "bab"])
def test_residual_draws_warn_where_unequal_variances_mislead_them(sd_method):
    treated = np.arange(400) < 20
    y = np.random.default_rng(0).normal(size=400) * np.where(treated, 30, 1)
    effect = pybca.selector("ols", coef="x0")
    with pytest.warns(pybca.BootstrapWarning, match="less than half"):
        pybca.bagsd((treated, y), 2000, effect, sd_method=sd_method, rng=1)


def test_vod_warns_where_the_models_interpolate_the_resamples():
    wide = np.random.default_rng(0).normal(size=(40, 80))
    with pytest.warns(pybca.BootstrapWarning) as caught:
        pybca.bagsd((wide, Y), 200, pybca.selector("fast_fsr", at=wide[:1]), sd_method="vod", rng=1)
    assert "as many coefficients" in str([each.message for each in caught])


def test_jab_follows_the_thesis(skewed):
    replicates = pybca.replicate(skewed, 4000, np.mean, rng=0)
    tt, out = replicates.tt, replicates.Y == 0
    raw = 39 * np.var([tt[column].mean() for column in out.T])
    row = pybca.bagsd(replicates, sd_method="jab").table.iloc[0]
    assert row.sd_raw**2 == approx(raw)
    assert row.sd**2 == approx(raw - (np.e - 1) * 40 * tt.var(ddof=1) / 4000)


def test_jab_of_a_mean_is_the_jackknife_under_each_design(skewed):
    def jab(x, **design):
        return pybca.bagsd(x, 30_000, np.mean, sd_method="jab", rng=1, **design)

    labels, weights = np.arange(40) % 4, np.arange(40) % 3 + 1
    assert_variance(jab(skewed), skewed.var(ddof=1) / 40)
    within = np.mean([skewed[labels == j].var(ddof=1) for j in range(4)])
    assert_variance(jab(skewed + labels, strata=labels), within / 40)
    means = skewed.reshape(10, 4).mean(axis=1)
    assert_variance(jab(skewed, cluster=np.arange(40) // 4), means.var(ddof=1) / 10)
    expanded = skewed.repeat(weights)
    assert_variance(jab(skewed, freq_weights=weights), expanded.var(ddof=1) / len(expanded))


@pytest.mark.parametrize("c", [1 / 9, 1 / 3])
def test_reweighted_sd_of_a_square(c):
    """E(z + α)² = α² + 1, whose variance for α ~ N(μ, c), over c, is 4μ² + 2c."""
    bb = np.random.default_rng(0).normal(0.5, size=40_000)
    result = pybca.bagsd(B={"bb": bb, "tt": bb**2}, sd_method="reweighted", c=c, B1=5000)
    assert result.sd == approx(np.sqrt(1 + 2 * c), rel=5 * result.table.cv.item())
    assert result.table.cv.item() < 0.04
    # The effective share is exp(−α²), and the median of a χ² on 1 degree of freedom is 0.455.
    assert result.ess == approx(40_000 * np.exp(-0.455 * c), rel=0.04)


def test_second_level_of_a_normal_mean():
    family = pybca.family("normal", sigma=2)
    result = pybca.bagsd(Y, 500, np.mean, family=family, sd_method="second_level", B2=200, rng=1)
    assert_variance(result, 4 / 40)
    assert result.sd_empirical == approx(2 / 40**0.5, rel=5 / 200**0.5)


@pytest.mark.parametrize("design", ["rows", "strata", "cluster", "freq_weights"])
@pytest.mark.filterwarnings("ignore:With only 3 clusters")
def test_second_level_of_a_mean_averages_the_resamples_plug_in_sds(design):
    x, draws = np.array([1.0, 2, 4, 7, 15, 16]), np.random.default_rng(3).integers
    options, parts = {
        "rows": ({}, [x]),
        "strata": ({"strata": [0, 0, 0, 1, 1, 1]}, [x[:3], x[3:]]),
        "cluster": ({"cluster": [0, 0, 1, 1, 2, 2]}, [x.reshape(3, 2).mean(axis=1)]),
        "freq_weights": ({"freq_weights": [3, 1, 1, 1, 1, 2]}, [x.repeat([3, 1, 1, 1, 1, 2])]),
    }[design]
    variances = [p[draws(len(p), size=(50_000, len(p)))].var(axis=1) / len(p) for p in parts]
    expected = np.sqrt(sum(variances)).mean() / len(parts)
    result = pybca.bagsd(
        x, 500, np.mean, sd_method="second_level", B1=400, B2=100, rng=1, **options
    )
    assert result.table.cv.item() < 0.03
    assert result.sd == approx(expected, rel=5 * result.table.cv.item())


@pytest.mark.parametrize("sd_method", SMALL)
def test_every_method_is_repeatable_and_whole(sd_method):
    def run(y, **options):
        options |= SMALL[sd_method]
        return pybca.bagsd((X, y), 3000, FSR, sd_method=sd_method, rng=1, **options)

    result = run(Y)
    pd.testing.assert_frame_equal(result.table, pickle.loads(pickle.dumps(run(Y))).table)
    np.testing.assert_allclose(run(Y, n_jobs=2).sd, result.sd, rtol=1e-9)
    np.testing.assert_allclose(run(1e200 * Y).sd, 1e200 * result.sd, rtol=1e-6)
    np.testing.assert_allclose(np.diag(result.cov), result.sd**2)
    standard = result.interval(method="standard").high
    np.testing.assert_allclose(standard, result.smoothed + 1.959964 * result.sd)
    assert (result.interval().high > standard).all()
    assert result[1].sd == result.sd[1]
    assert sd_method in repr(result)
    assert not result.table.isna().any(axis=None)


@pytest.mark.parametrize("sd_method", ["vod", "dov", "bab", "second_level"])
def test_finished_replicates_serve_a_method_that_refits(sd_method, tmp_path):
    options = {"sd_method": sd_method, **SMALL[sd_method]}
    whole = pybca.bagsd((X, Y), 2000, FSR, rng=1, **options)
    whole.replicates.save(tmp_path / "run.npz")
    saved = pybca.read_replicates(tmp_path / "run.npz")
    pd.testing.assert_frame_equal(pybca.bagsd((X, Y), saved, FSR, **options).table, whole.table)
    with pytest.raises(pybca.InputError, match="needs the data too"):
        pybca.bagsd(saved, **options)
    with pytest.raises(pybca.InputError, match="not the data"):
        pybca.bagsd((X, Y + 1), saved, FSR, **options)


def test_imported_counts_must_be_in_the_order_of_the_rows():
    replicates = pybca.replicate((X, Y), 1000, FSR, rng=1)
    given = {"Y": replicates.Y, "tt": replicates.tt}
    own = pybca.bagsd((X, Y), replicates, FSR, sd_method="vod")
    assert list(pybca.bagsd((X, Y), given, FSR, sd_method="vod", rng=1).sd) == list(own.sd)
    with pytest.raises(pybca.InputError, match="in the order of Y's columns"):
        pybca.bagsd((X[::-1], Y[::-1]), given, FSR, sd_method="vod")


class Fragile:
    """The mean, as a selector whose residual refits fail when their first response is large."""

    def fit(self, x):
        self.response = x
        return self

    def __call__(self, x):
        return x.mean()

    def fitted(self, counts):
        means = counts @ self.response / counts.sum(axis=1)
        return np.outer(means, np.ones(counts.shape[1])), np.ones(len(counts))

    def from_responses(self, responses, rows=None):
        if (responses[:, 0] > 2).any():
            raise ArithmeticError("too large")
        return responses.mean(axis=1)


@pytest.mark.parametrize("sd_method", ["vod", "dov", "bab"])
def test_a_failing_refit_loses_no_replicates(sd_method):
    with pytest.raises(pybca.StatisticError, match=r"on a residual draw.*too large") as caught:
        pybca.bagsd(Y, 500, Fragile(), sd_method=sd_method, rng=1)
    assert caught.value.replicates.B == 500
    with pytest.warns(pybca.BootstrapWarning, match="were dropped"):
        result = pybca.bagsd(Y, 500, Fragile(), sd_method=sd_method, on_error="drop", rng=1)
    assert result.sd == approx(Y.std() / 40**0.5, rel=5 * result.table.cv.item())


@pytest.mark.parametrize(
    ("func", "options", "message"),
    [
        (lambda X, y: y.mean(), {"sd_method": "vod"}, "needs a selector that gives fitted values"),
        (pybca.selector("glm", family="gamma"), {"sd_method": "bab"}, "func lacks 'fitted'"),
        (FSR, {"sd_method": "dov", "family": "normal"}, "the scheme is 'family'"),
        (FSR, {"sd_method": "vod", "cluster": np.arange(40) // 2}, "the scheme is 'cluster'"),
        (FSR, {"sd_method": "jab", "family": "normal"}, "needs counts"),
        (FSR, {"sd_method": "reweighted"}, "needs sufficient statistics"),
        (FSR, {"sd_method": "VoD"}, "Did you mean 'vod'"),
        (FSR, {"B1": 30}, "B1= can't be used with sd_method='delta'. It is for 'bab'"),
        (FSR, {"sd_method": "bab", "B2": 0}, "B2 must be a whole number"),
        (FSR, {"sd_method": "reweighted", "c": 9}, "c must lie between"),
        (FSR, {"sd_method": "vod", "inflate": "no"}, "True or False"),
    ],
)
def test_refusals_come_before_the_long_work(func, options, message):
    with pytest.raises(pybca.InputError, match=message):
        pybca.bagsd((X, 20 + Y), 10**8, func, **options)


def test_jab_needs_each_row_to_be_left_out():
    with pytest.raises(pybca.InputError, match="left out of some resample"):
        pybca.bagsd(Y, 2, np.mean, sd_method="jab", rng=1)
