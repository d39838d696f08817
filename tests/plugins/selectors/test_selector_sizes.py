"""Memory and time follow the job: many columns, heavy frequency weights, a column of ids."""

import itertools
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import pybca


@pytest.mark.parametrize("name", ["lasso", "forward"])
def test_thousands_of_columns_need_no_square_array(name):
    X = np.random.default_rng(0).normal(3, size=(20, 6000))
    x = X, 9 * X[:, 0]
    tracemalloc.start()
    coef = pybca.selector(name, sigma=0.1, target="coef").fit(x)(*x).value
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 6000**2
    assert_allclose(coef.iloc[0] + X @ coef.iloc[1:], x[1], atol=1e-6)


@pytest.mark.parametrize(
    ("selector", "family"),
    [
        ("lasso", None),
        ("ols", None),
        (pybca.selector("subsets", sigma=1, candidates=[list(range(5999))]), None),
        (pybca.selector("lasso", sigma=1), "wild"),
    ],
)
def test_a_fit_on_thousands_of_columns_at_once_is_refused(selector, family):
    with pytest.raises(pybca.InputError, match="coefficients"):
        pybca.replicate(np.eye(20, 6000), 5, selector, family=family)


@pytest.mark.parametrize("formula", [None, "y ~ id", "y ~ C(number)"])
@pytest.mark.parametrize("n", [30, 30_000])
def test_a_column_of_ids_is_refused_by_name(formula, n):
    data = pd.DataFrame({"id": np.arange(n).astype(str), "number": np.arange(n), "y": 1.0})
    with pytest.raises(pybca.InputError, match=r"'(id|C?\(?number\)?)'"):
        pybca.selector("forward", formula=formula).fit(data)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("ols", {"target": "adj_r2"}),
        ("polynomial", {"formula": "y ~ dose", "at": [1, 9], "clip": True}),
        ("subsets", {"target": "coef", "sigma": "s"}),
        ("forward", {"target": "coef", "weights": "s"}),
        ("fast_fsr", {"target": "coef"}),
        ("lasso", {"target": "coef", "standardize": True}),
        ("lasso", {"target": "coef", "criterion": "cv", "folds": 3}),
        ("adaptive_lasso", {"target": "coef"}),
    ],
)
def test_frequency_weights_equal_the_rows_written_out(name, options, trial):
    data, copies = trial.assign(s=np.linspace(1, 2, 60)), np.arange(60) % 4
    selector = pybca.selector(name, response="y", **options)
    statistic = selector.fit(data.loc[data.index.repeat(copies)])
    fast, plain = (
        pybca.replicate(data, 8, func, freq_weights=copies, rng=1)
        for func in (selector, lambda d: statistic(d))
    )
    assert_allclose([fast.t0, *fast.tt], [plain.t0, *plain.tt], rtol=1e-8, atol=1e-12)
    assert list(fast.models) == list(plain.models)


def test_frequency_weights_are_never_written_out(trial):
    copies, weights = 10**11 * (1 + np.arange(60) % 3), np.linspace(1, 2, 60)
    slope = pybca.selector("ols", formula="y ~ dose", coef="dose", weights=weights)
    result = pybca.bcajack(trial, 2000, slope, freq_weights=copies, rng=1)
    expected = sm.WLS(trial.y, sm.add_constant(trial.dose), copies * weights).fit()
    assert result.estimate == pytest.approx(expected.params.dose)


@pytest.mark.parametrize(
    ("kind", "name", "options"),
    [
        ("selector", "polynomial", {"degrees": [10**7]}),
        ("selector", "polynomial", {"degrees": range(10**12)}),
        ("selector", "lasso", {"criterion": "cv", "folds": 10**400}),
        ("selector", "lasso", {"family": "poisson", "penalty": range(1, 10**12)}),
        ("selector", "subsets", {"candidates": itertools.repeat([0])}),
        ("family", "normal", {"degree": 10**7}),
        ("family", "ar", {"order": 10**5}),
    ],
)
def test_an_option_past_its_limit_is_refused_at_once(kind, name, options):
    with pytest.raises(pybca.InputError, match=f"{list(options)[-1]} must be .*at most"):
        getattr(pybca, kind)(name, **options)


@pytest.mark.parametrize(
    ("plugin", "x"),
    [
        (pybca.family("multivariate_normal"), np.eye(3, 1001)),
        (pybca.selector("lasso", criterion="cv", folds=10_000), np.eye(20_000, 2)),
        (
            pybca.selector("lasso", sigma=1, formula="y ~ C(a):C(b)"),
            pd.DataFrame({"a": np.arange(50_000) % 199, "b": np.arange(50_000) % 200, "y": 1.0}),
        ),
    ],
)
def test_data_past_a_limit_are_refused_before_they_are_expanded(plugin, x):
    with pytest.raises(pybca.InputError, match="must be at most"):
        plugin.fit(x)
