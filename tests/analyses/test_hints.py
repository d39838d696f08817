"""Every keyword that a message offers exists in the function that was called, and works there."""

import ast
import inspect
import re
import warnings

import numpy as np
import pandas as pd
import pytest

import pybca

RNG, N = np.random.default_rng(0), 40
ROWS, X = np.arange(N), RNG.lognormal(size=N)
TABLE = pd.DataFrame({"v": X, "w": RNG.lognormal(size=N)})
MISSING = np.where(ROWS == 3, np.nan, X)
SMALL = {"calibrated": {"inner": 30}, "studentized": {"inner": 10}}
ANALYSES = "bootstrap replicate bcajack bcajack2 bagsd studentized calibrated bayesboot screened"
NO_BLOCKS = ("bcajack2", "bagsd", "bayesboot", "screened")  # These refuse blocks of any length.


def needs_the_largest(x):
    if X.max() not in x and X.min() not in x and X[0] not in x:
        raise ValueError("no value here")
    return x.mean()


MISTAKES = {
    "a missing value": (MISSING, np.mean, {}),
    "a refused missing value": (MISSING, np.mean, {"nan_policy": "raise"}),
    "a missing label": (X, np.mean, {"cluster": np.where(ROWS == 3, np.nan, ROWS // 2)}),
    "a func that fails": (X, needs_the_largest, {}),
    "a func that is not finite": (X, lambda x: 1 / float(X.max() in x or X[0] in x or np.nan), {}),
    "an index": (TABLE.v, lambda v: TABLE.w.loc[v.index].mean(), {}),
    "fractional frequencies": (X, np.mean, {"freq_weights": X}),
    "strata of one row": (X, np.mean, {"strata": ROWS}),
    "one cluster": (X, np.mean, {"cluster": 0 * ROWS}),
    "blocks": (X, np.mean, {"block_length": 3}),
    "a long block": (X, np.mean, {"block_length": N}),
    "a family": (X, np.mean, {"family": "normal"}),
    "a survey": (X, np.mean, {"design": pybca.Survey(1.0 + ROWS % 3)}),
    "a subsample": (X, np.max, {"design": pybca.Subsample(10, rate=1)}),
}


def refusal_of(name, x, func, options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            getattr(pybca, name)(x, B=200, func=func, rng=1, **SMALL.get(name, {}) | options)
        except (pybca.InputError, pybca.StatisticError) as refusal:
            return str(refusal)
    return None


def cases():
    for name in ANALYSES.split():
        parameters = inspect.signature(getattr(pybca, name)).parameters.keys()
        for mistake, (_, _, options) in MISTAKES.items():
            if options.keys() <= parameters and not ("long" in mistake and name in NO_BLOCKS):
                yield name, mistake


@pytest.mark.parametrize(("name", "mistake"), list(cases()))
def test_a_hint_works_in_the_function_that_was_called(name, mistake):
    x, func, options = MISTAKES[mistake]
    message = refusal_of(name, x, func, options) or ""
    # What stands in brackets belongs to another call, which the message writes out.
    outside = re.sub(r"\w\([^()]*(\([^()]*\)[^()]*)*\)", "", message)
    for option, value in re.findall(r"\b(\w+)=('[^']*'|True|False|\d+\b)?", outside):
        assert option in inspect.signature(getattr(pybca, name)).parameters, message
        if value and options.get(option) is not (hint := ast.literal_eval(value)):
            is_quoted_back = np.ndim(options.get(option)) == 0 and options.get(option) == hint
            assert is_quoted_back or refusal_of(name, x, func, options | {option: hint}) is None
    for other in re.findall(r"Use (\w+)\.", message):
        assert refusal_of(other, x, func, options) is None
