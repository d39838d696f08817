import re

import numpy as np
import pytest
from scipy import stats

import pybca

RNG = np.random.default_rng(0)


def codes(call):
    with pytest.warns(pybca.BootstrapWarning) as caught:
        call()
    return {each.message.code: str(each.message) for each in caught}


def test_a_large_z0_is_called_bias_and_gets_no_absurd_b():
    x = np.random.default_rng(0).normal(size=(200, 20))
    size = pybca.weighted(lambda x, W: np.abs(W @ x).mean(axis=1))
    with pytest.warns(pybca.BootstrapWarning):
        result = pybca.bcajack(x, 2000, size, rng=1)
    assert "large_bias" in [doubt.code for doubt in result.warnings]
    for call in (result.interval, result.summary):
        assert list(codes(call)) == ["large_bias"]
    assert "raise B" not in repr(result)


@pytest.mark.parametrize("level", [0.999, 0.9999, 0.999999, 1 - 1e-12])
def test_the_advised_b_is_within_reason(level):
    result = pybca.bcajack(RNG.normal(size=50), 1000, np.mean, rng=1)
    text = codes(lambda: result.interval(level, "percentile"))["extreme_limit"]
    advised = re.findall(r"needs about B = ([\d,]+)", text)
    assert bool(advised) == (level <= 0.9999) != ("No B is enough" in text)
    assert all(int(each.replace(",", "")) <= 10**6 for each in advised)


@pytest.mark.parametrize("width", [1, 3, 10])
@pytest.mark.filterwarnings("ignore::pybca.BootstrapWarning")
def test_r_squared_of_noise_gets_the_warning_unless_the_f_test_rejects_too(width):
    r2, rng = pybca.selector("ols", target="r2"), np.random.default_rng(width)
    for seed in range(15):
        data = rng.normal(size=(100, width)), rng.normal(size=100)
        result = pybca.bcajack(data, 1000, r2, K=0, rng=seed)
        if stats.beta.sf(result.estimate, width / 2, (99 - width) / 2) < 0.01:
            continue
        for null, method in [(0, "bca"), (0, "percentile"), (-1e-4, "standard")]:
            said = codes(lambda: result.pvalue(null, method=method))  # noqa: B023
            assert "null_at_bound" in said and "pvalue_is_bound" not in said


def test_an_upper_bound_and_a_pile_on_the_bound():
    x = np.random.default_rng(1).normal(0.1, size=60)
    mean = pybca.bcajack(x, 2000, np.mean, rng=1)
    assert "null_at_bound" in codes(lambda: mean.transform(lambda t: 1 - t**2).pvalue(1))
    assert "null_at_bound" in codes(lambda: mean.transform(lambda t: t.clip(0)).pvalue(0))


def test_a_null_that_is_merely_far_or_tied_is_not_called_a_bound():
    result = pybca.bcajack(RNG.normal(5, size=50), 2000, np.mean, rng=1)
    assert list(codes(lambda: result.pvalue(0))) == ["pvalue_is_bound"]
    counts = pybca.bcajack(RNG.poisson(3, size=30), 2000, np.mean, rng=1)
    least = counts.replicates.tt.min()
    assert list(codes(lambda: counts.pvalue(least, method="percentile"))) == ["pvalue_is_bound"]


@pytest.mark.filterwarnings("ignore::pybca.BootstrapWarning")
def test_the_end_of_a_few_units_is_not_called_a_bound():
    result = pybca.bcajack([0.1, 0.2, 0.9, 2.0], 2000, np.mean, rng=1)
    assert list(codes(lambda: result.pvalue(0, method="percentile"))) == ["pvalue_is_bound"]


def test_a_simultaneous_band_contains_the_pointwise_one():
    x = np.random.default_rng(0).lognormal(size=(40, 3))
    result = pybca.bcajack(x, 4000, pybca.weighted(lambda x, W: W @ x), rng=1)
    (low, high), wide = result.band(), result.band(kind="simultaneous")
    assert (wide.low <= low).all() and (high <= wide.high).all()


def test_replicates_needed_never_advises_too_few():
    x = np.random.default_rng(0).normal(size=30)
    assert pybca.bcajack(x, 1000, np.mean, rng=1).replicates_needed(10) == 100
    needed = pybca.bagsd(x, 1000, np.mean, rng=1).replicates_needed(0.02)
    assert needed == 120
    assert pybca.bagsd(x, needed, np.mean, rng=1).sd == pytest.approx(x.std() / 30**0.5, rel=0.02)
