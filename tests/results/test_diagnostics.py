"""Failures of the bootstrap that pybca can see."""

import functools
import warnings

import numpy as np
import pandas as pd
import pytest

import pybca

X = np.random.default_rng(0).gamma(2, size=60)


def codes(analysis, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pybca.BootstrapWarning)
        return {doubt.code for doubt in analysis(*arguments, rng=1, **options).warnings}


@pytest.mark.parametrize("analysis", [pybca.bcajack, pybca.bagsd, pybca.replicate])
def test_a_random_func(analysis):
    own = np.random.default_rng(0)
    assert "random_func" in codes(analysis, X, 200, lambda x: own.choice(x, 60).mean())
    seeded = lambda x: np.random.default_rng(0).choice(x, 60).mean()  # noqa: E731
    assert "random_func" not in codes(analysis, X, 200, seeded)


def test_a_sign_that_flips_between_resamples():
    def flipping(x):
        return x.mean() * (1 if x.std() < 1.15 * X.std() else -1)

    assert "sd_mismatch" in codes(pybca.bcajack, X, 500, flipping)
    assert "sd_mismatch" not in codes(pybca.bcajack, X, 500, np.mean)


def test_quantiles_are_exempt_from_the_comparison_of_standard_errors():
    x = np.r_[np.arange(15.0), 15, 15.001, 15.002, np.arange(16.0, 31)]
    stats = pybca.bcajack(x, 500, np.median, rng=1).stats.loc["est"]
    assert stats["sdboot"] > 100 * stats["sdjack"]


def test_a_family_that_does_not_fit():
    rng = np.random.default_rng(0)
    glm = pybca.selector("glm", family="poisson", coef="x")
    for y, is_wrong in [
        (rng.negative_binomial(1.3, 0.08, 150), True),
        (rng.poisson(15, 150), False),
    ]:
        frame = pd.DataFrame({"x": rng.normal(size=150), "y": y})
        found = codes(pybca.bcajack, frame, 300, glm, family="poisson")
        assert ("sd_mismatch" in found) == is_wrong


@pytest.mark.parametrize("analysis", [pybca.bcajack, pybca.bcajack2, pybca.bayesboot])
@pytest.mark.parametrize("clusters", [5, 12])
def test_few_clusters(analysis, clusters):
    found = codes(analysis, X, 500, np.mean, cluster=np.arange(60) % clusters)
    assert ("few_clusters" in found) == (clusters == 5)


def test_an_argument_that_is_not_resampled():
    weights = np.linspace(1, 2, 60)
    for func, options in [
        (np.average, {"kwargs": {"weights": weights}}),
        (np.average, {"args": (None, weights.tolist())}),
        (functools.partial(np.average, weights=pd.Series(weights)), {}),
    ]:
        assert "rows_in_arguments" in codes(pybca.bcajack2, X, 200, func, **options)
        for refusing in (pybca.bcajack, pybca.replicate, pybca.bagsd, pybca.studentized):
            with pytest.raises(pybca.InputError, match="Put it in x"):
                refusing(X, 200, func, **options)
    in_place = pybca.weighted(lambda x, W, w: W @ (w * x) / (W @ w))
    assert not codes(pybca.bcajack, X, 200, in_place, args=(weights,))


@pytest.mark.filterwarnings("ignore::pybca.BootstrapWarning")
def test_a_component_keeps_only_its_own_warnings():
    by = np.r_[np.arange(59) % 2, 2]
    result = pybca.bootstrap(X, {"mean": np.mean, "max": np.max}, by=by, rng=1)
    found = {name: [each.code for each in result[name].warnings] for name in result}
    assert found[0, "mean"] == [] and found[2, "max"] == ["lone_group"]
    assert "estimate_at_edge" in found[1, "max"]
    assert result[0, "mean"].transform(np.exp).warnings == ()
