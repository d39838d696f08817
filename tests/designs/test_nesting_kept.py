"""studentized and calibrated under on_error="keep", and their limits on size."""

import numpy as np
import pytest

import pybca

X = np.random.default_rng(0).normal(size=30)
LARGEST = np.sort(X)[-2]

pytestmark = pytest.mark.filterwarnings("ignore::pybca.BootstrapWarning")


@pybca.vectorized
def three(xs):
    mean, lacks = xs.mean(axis=1), xs.max(axis=1) < LARGEST
    sparse, endless = np.where(lacks, np.nan, mean), np.where(mean > 0.15, np.inf, mean)
    return {"mean": mean, "sparse": sparse, "endless": endless}


def run(analysis, func, **options):
    return analysis(X, 200, func, rng=1, on_error="keep", **options)


@pytest.mark.parametrize("analysis", [pybca.studentized, pybca.calibrated])
def test_a_gap_costs_only_its_own_component(analysis):
    result = run(analysis, three, inner=40)
    alone = run(analysis, pybca.vectorized(lambda xs: xs.mean(axis=1)), inner=40)
    assert result["mean"].interval(0.8) == pytest.approx(alone.interval(0.8))
    sparse = pybca.vectorized(lambda xs: three.func(xs)["sparse"])
    dropped = analysis(X, 200, sparse, rng=1, on_error="drop", inner=40)
    assert result["sparse"].interval(0.8) == pytest.approx(dropped.interval(0.8))


def test_infinity_is_a_value_to_calibrated_but_has_no_inner_sd():
    result = run(pybca.calibrated, three, inner=40)
    assert result["endless"].interval(0.6) == pytest.approx(result["mean"].interval(0.6))
    assert result["endless"].interval(0.999).high == np.inf
    result = run(pybca.studentized, three, inner=40)
    assert np.isnan(result["endless"].interval()).all()
    assert any("NaN (for 'endless')" in text for text in result.warnings)


def test_an_infinite_replicate_has_an_infinite_pivot():
    se = pybca.vectorized(lambda xs: np.tile(xs.std(axis=1) / 30**0.5, (3, 1)).T)
    result = run(pybca.studentized, three, se=se)
    expected = np.where(result.replicates.tt[:, 0] > 0.15, np.inf, result.pivots[:, 0])
    assert result.pivots[:, 2] == pytest.approx(expected)
    assert result["endless"].interval(0.999).low == -np.inf


@pytest.mark.parametrize("analysis", [pybca.studentized, pybca.calibrated])
@pytest.mark.parametrize("inner", [10**8, 10**10])
def test_an_absurd_inner_is_refused_at_once(analysis, inner):
    with pytest.raises(pybca.InputError, match="Lower inner"):
        analysis(X, 100, np.mean, inner=inner)
