"""Least squares on many rows: the tiled cross-products and the exact jackknife."""

import numpy as np
import pytest
import statsmodels.api as sm

import pybca

RNG = np.random.default_rng(0)


@pytest.mark.parametrize("is_weighted", [False, True])
def test_the_jackknife_is_that_of_refits(is_weighted):
    X = RNG.normal(size=(5200, 3)) + 100
    X[7, 2] = 1e6  # a row with a leverage of almost 1
    y, weights = X[:, 0] + RNG.normal(size=len(X)), RNG.exponential(size=len(X))
    table = np.column_stack([X, y])
    options = {"weights": weights} if is_weighted else {}
    values = pybca.selector("ols", target="coef", **options).fit(table).jackknife()
    assert np.isnan(values).any(axis=1).nonzero()[0].tolist() == [7]
    for row in (0, 99, 5199):
        rest = np.arange(len(X)) != row
        fit = sm.WLS(y[rest], sm.add_constant(X[rest]), weights[rest] if is_weighted else 1.0).fit()
        np.testing.assert_allclose(values[row], fit.params, rtol=1e-8)


def test_sdjack_is_the_hc3_standard_error_and_replicates_are_refits():
    X = RNG.normal(size=(20_000, 30))
    y = X[:, 0] + RNG.normal(size=len(X)) * X[:, 1]
    with pytest.warns(pybca.BootstrapWarning):
        result = pybca.bcajack((X, y), 20, pybca.selector("ols", target="coef"), rng=1, K=0)
    assert not any("groups" in note for note in result.notes)
    design = sm.add_constant(X)
    errors = sm.OLS(y, design).fit().HC3_se
    sdjack = [result[name].stats.loc["est", "sdjack"] for name in result.names]
    np.testing.assert_allclose(sdjack, errors, rtol=1e-4)
    refit = sm.WLS(y, design, result.replicates.Y[17].astype(float)).fit().params
    np.testing.assert_allclose(result.replicates.tt[17], refit, atol=1e-11)


@pytest.mark.parametrize("compiled", ["0", "1"])
@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("is_weighted", [False, True])
@pytest.mark.parametrize("target", ["coef", "adj_r2"])
def test_one_pass_over_the_counts_equals_the_refits(
    target, is_weighted, intercept, compiled, monkeypatch
):
    if compiled == "1":
        pytest.importorskip("numba")
    monkeypatch.setenv("PYBCA_COMPILED", compiled)
    rng = np.random.default_rng(2)
    X = rng.normal(3, size=(7000, 50))
    y = X[:, :3].sum(axis=1) + rng.normal(size=7000)
    w = rng.uniform(1, 5, 7000) if is_weighted else np.ones(7000)
    options = {"target": target, "intercept": intercept, "weights": w if is_weighted else None}
    found = pybca.replicate((X, y), 20, pybca.selector("ols", **options), rng=1)
    for index in (0, 19):
        rows = np.arange(7000).repeat(found.Y[index])
        fit = sm.WLS(y[rows], (sm.add_constant(X) if intercept else X)[rows], w[rows]).fit()
        # pybca's R² is about the mean, with or without an intercept.
        adjusted = 1 - fit.mse_resid / (fit.centered_tss / 6999)
        expected = fit.params if target == "coef" else adjusted
        np.testing.assert_allclose(found.tt[index], expected, rtol=1e-9, atol=1e-11)
