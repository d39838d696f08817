"""RSeed's distributions against the draws that r/variates.R recorded from R 4.2.2."""

import contextlib
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from scipy import stats

from pybca import BootstrapWarning, InputError, RSeed

CASES = json.loads((Path(__file__).parent / "r" / "variates.json").read_text())


def weighted(stream, n, size, replace, prob=None):
    if prob is not None:
        prob = stream.runif(n) ** 3 if prob == "cubes" else np.resize(prob, n)
    return stream.sample(n, size, replace, prob)


def draw(stream, name, arguments):
    if name == "sample":
        return weighted(stream, *arguments)
    # R's JSON numbers the unnamed arguments of a call that has named ones, and quotes Inf.
    given = arguments if isinstance(arguments, dict) else dict(enumerate(arguments))
    values = {str(key): np.array(value, dtype=float)[()] for key, value in given.items()}
    unnamed = [values.pop(key) for key in list(values) if key.isdigit()]
    return getattr(stream, name)(*unnamed, **values)


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case['name']}{case['arguments']}")
def test_the_draws_and_the_stream_afterwards_are_rs(case):
    stream = RSeed(case["seed"])
    too_wide = case["name"] == "rbinom" and case["arguments"][1:] == [1e9, 0.5]
    with (
        pytest.warns(BootstrapWarning, match="vary more") if too_wide else contextlib.nullcontext()
    ):
        x = draw(stream, case["name"], case["arguments"])
    assert (x.dtype.kind == "i") == (case["name"] in {"rbinom", "rpois", "sample"})
    np.testing.assert_allclose(x[:3], case["first"], rtol=1e-12)
    assert np.arange(1, len(x) + 1) @ np.arcsinh(x) == pytest.approx(case["total"], rel=1e-12)
    assert stream.runif(1)[0] == pytest.approx(case["following"], abs=1e-14)


def test_a_uniform_beyond_the_rounded_masses_is_drawn_again():
    """The last lines of r/variates.R print these counts and this position."""
    state = RSeed(1)._state()
    state[[0, 2]] = 1, 316513203
    assert RSeed._at(1, state).runif(1) == 1 - 2**-32
    stream = RSeed._at(1, state)
    assert stream.rbinom(2, 2e9, 2e-9).tolist() == [1, 3]
    assert stream._state()[0] == 4


@pytest.mark.parametrize(
    ("name", "arguments", "truth"),
    [
        ("rexp", [4], stats.expon(scale=0.25)),
        ("rgamma", [0.4, 2], stats.gamma(0.4, scale=0.5)),
        ("rchisq", [3, 25], stats.ncx2(3, 25)),
        ("rt", [4, 1], stats.nct(4, 1)),
        ("rf", [10, 42], stats.f(10, 42)),
        ("rbinom", [300, 0.8], stats.binom(300, 0.8)),
        ("rpois", [16], stats.poisson(16)),
    ],
)
def test_the_distributions_are_scipys(name, arguments, truth):
    x = getattr(RSeed(1), name)(5000, *arguments)
    points = truth.ppf(np.linspace(0.02, 0.98, 25))
    # Kolmogorov's bound, which is passed once in a thousand times.
    assert abs((x[:, None] <= points).mean(axis=0) - truth.cdf(points)).max() < 1.95 / 5000**0.5


@given(
    st.integers(0, 10**6),
    st.lists(st.tuples(st.integers(0, 500), st.floats(0, 1)), min_size=1, max_size=8),
)
def test_a_vector_of_draws_equals_single_ones(seed, parameters):
    sizes, probs = np.transpose(parameters)
    together, singly = RSeed(seed), RSeed(seed)
    for name, vectors in [
        ("rbinom", [sizes, probs]),
        ("rpois", [sizes * probs]),
        ("rgamma", [sizes * probs]),
        ("rnorm", [sizes, probs]),
    ]:
        each = [getattr(singly, name)(1, *values)[0] for values in zip(*vectors, strict=True)]
        assert getattr(together, name)(len(sizes), *vectors).tolist() == each
    assert together.runif(1) == singly.runif(1)


@pytest.mark.parametrize("n", [1, 3, 256, 32768, 32769, 70000])
def test_single_indices_equal_a_vector_of_them(n):
    source = RSeed(n)._source
    assert [source.index(n) for _ in range(50)] == RSeed(n).sample(n, 50, True).tolist()


@pytest.mark.parametrize("name", ["runif", "rnorm", "rexp", "rgamma", "rchisq", "rt", "rpois"])
def test_no_draws_take_nothing_from_the_stream(name):
    stream = RSeed(1)
    for parameter in (0.5, []):
        assert getattr(stream, name)(0, parameter).shape == (0,)
    assert stream.rf(0, 1, 1).shape == stream.rbinom(0, 1, 0.5).shape == (0,)
    assert stream.sample(2, 0, prob=[1, 2]).shape == (0,)
    assert stream.runif(1) == RSeed(1).runif(1)


def test_any_vector_serves_and_none_is_changed():
    p = np.array([0.2, 0.5, 0.3])
    series = pd.Series(p, index=[2, 0, 1])
    for prob in (p, p[:, None], series, series.to_frame(), tuple(p)):
        assert RSeed(1).rbinom(p, 9, prob).tolist() == RSeed(1).rbinom(3, 9, list(p)).tolist()
        assert RSeed(1).sample(3, prob=prob).tolist() == RSeed(1).sample(3, prob=list(p)).tolist()
        RSeed(1).rnorm(3, prob)
    assert p.tolist() == series.tolist() == [0.2, 0.5, 0.3]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: r.rexp(-1), "n must be a whole number"),
        (lambda r: r.rnorm((3, 4)), "n must be a whole number"),
        (lambda r: r.runif(3, 2, [3, 1]), r"max − min\)\[1\] is -1"),
        (lambda r: r.runif(3, -1e308, 1e308), "max − min.* is inf"),
        (lambda r: r.rnorm(3, [0, np.nan]), r"mean\[1\] is nan"),
        (lambda r: r.rnorm(3, sd=-1), "sd must be finite and at least 0"),
        (lambda r: r.rnorm(3, []), "mean must hold at least one"),
        (lambda r: r.rnorm(4, np.eye(2)), "by columns"),
        (lambda r: r.rnorm(2, np.ma.array([1, 2], mask=[0, 1])), "mean.*(masked|nan)"),
        (lambda r: r.rexp(3, 0), "rate must be finite and positive"),
        (lambda r: r.rgamma(3, "2"), "shape must"),
        (lambda r: r.rgamma(3, 2, rate=2, scale=2), "rate.*scale"),
        (lambda r: r.rchisq(3, np.inf), "df must be finite"),
        (lambda r: r.rchisq(3, 1, -1), "ncp must"),
        (lambda r: r.rt(3, 0), "df must be positive"),
        (lambda r: r.rt(3, np.inf, ncp=1), "df must be finite.*ncp"),
        (lambda r: r.rf(1, 2, [3, 4], ncp=1), "df2 can't be longer than n = 1"),
        (lambda r: r.rbinom(3, 2.5, 0.5), "size must be a whole number"),
        (lambda r: r.rbinom(3, 2**31 - 1, 0.5), "method that RSeed lacks"),
        (lambda r: r.rbinom(3, 1, 1.1), "prob must lie between 0 and 1"),
        (lambda r: r.rpois(3, 1e16), "lambda_ must lie between"),
        (lambda r: r.sample(3, prob=[1, 2]), "each of n = 3, but has 2"),
        (lambda r: r.sample(2, prob=[1, -2]), r"prob\[1\] is -2"),
        (lambda r: r.sample(2, 1, prob=[0, 0]), "positive sum"),
        (lambda r: r.sample(2, 1, prob=[1e308, 1e308]), "sum is inf"),
        (lambda r: r.sample(3, prob=[1, 0, 1]), "the 2 positive weights"),
        (lambda r: r.sample(3, 2, [0.2, 0.5, 0.3]), "replace must be True or False.*prob="),
    ],
)
def test_bad_arguments_are_refused_before_any_draw(call, message):
    stream = RSeed(1)
    with pytest.raises(InputError, match=message):
        call(stream)
    assert stream.runif(1) == RSeed(1).runif(1)
