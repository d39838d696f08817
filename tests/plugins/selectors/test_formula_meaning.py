"""A formula means what it means to statsmodels, or is refused."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import pybca

DOSES = {"a": 1, "b": 2, "c": 5}


def center(values):
    return values - 50


@pytest.fixture
def data(trial):
    grade = pd.Categorical(trial.arm, list("cab"), ordered=True)
    flags = {"ok": trial.dose > 4, "old": 1 * (trial.age > 50), "big": 1 * (trial.dose > 7)}
    return trial.assign(grade=grade, **flags)


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ center(age)",
        "y ~ I(~ok)",
        "I(y - dose) ~ dose",
        "y ~ I(grade > 'c')",
        "y ~ I(arm > 'a')",
        "y ~ I(arm.map(DOSES))",
        "y ~ I(old | big) + I((age > 40) ^ ok)",
    ],
)
def test_formulas_equal_statsmodels(formula, data):
    value = pybca.selector("ols", formula=formula, target="coef").fit(data)(data).value
    pd.testing.assert_series_equal(value, smf.ols(formula, data).fit().params)


def test_a_variable_does_not_hide_a_function_of_patsys(data):
    C, Q = 3, np.eye(2)  # noqa: F841
    fit = pybca.selector("ols", formula="Q('y') ~ C(old)", target="coef").fit(data)
    assert fit(data).value.iloc[0] == pytest.approx(data.y[data.old == 0].mean())


@pytest.mark.parametrize(
    ("formula", "way_out"),
    [
        ("y ~ age + I(age^2)", r"write \*\*"),
        ("y ~ old^2", r"write \*\*"),
        ("y ~ I(dose^2)", r"write \*\*"),
        ("y ~ (age + old)^2", r"write \*\*"),
        ("I(age^2) ~ dose", r"write \*\*"),
        ("y ~ dose + (1|age)", "cluster="),
        ("y ~ dose + (1|old)", "cluster="),
        ("y ~ (0 + age|old)", "cluster="),
        ("y ~ dose + (1|arm)", "cluster="),
    ],
)
def test_rs_operators_are_refused(formula, way_out, data):
    with pytest.raises(pybca.InputError, match=way_out):
        pybca.selector("ols", formula=formula).fit(data)
