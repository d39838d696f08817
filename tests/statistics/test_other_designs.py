"""The built-in statistics under survey weights and subsampling."""

import numpy as np
import pytest
from sklearn import metrics

import pybca

pytestmark = pytest.mark.filterwarnings("ignore::pybca.BootstrapWarning")
RNG = np.random.default_rng(0)
X, Z = RNG.lognormal(size=(2, 240))
Y = (RNG.random(240) < X / (1 + X)).astype(int)
WEIGHTS = RNG.uniform(10, 90, 240)
SECOND = pybca.of_means(lambda x: x * x, lambda m: {"second": m[..., 0]})


def weighted_correlation(a, b, w):
    covariance = np.cov(a, b, aweights=w)
    return covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1])


@pytest.mark.parametrize(
    ("data", "func", "weighted"),
    [
        ((X, Z), "ratio", lambda a, b, w: w @ a / (w @ b)),
        ((X, Z), "corr", weighted_correlation),
        ((Y, X), "auc", lambda y, s, w: metrics.roc_auc_score(y, s, sample_weight=w)),
        ((Y, X > 1), metrics.f1_score, lambda y, p, w: metrics.f1_score(y, p, sample_weight=w)),
        ((X,), SECOND, lambda x, w: w @ x**2 / w.sum()),
        (
            (X,),
            pybca.stats.quantile(0.8),
            lambda x, w: np.sort(x)[w[x.argsort()].cumsum().searchsorted(0.8 * w.sum())],
        ),
    ],
)
def test_a_survey_weights_the_estimate_and_every_replicate(data, func, weighted):
    design = pybca.Survey(WEIGHTS, cluster=np.arange(240) // 6)
    by_hand = pybca.weighted(lambda *given: np.array([weighted(*given[:-1], w) for w in given[-1]]))
    ours, theirs = (pybca.replicate(data, 8, f, design=design, rng=1) for f in (func, by_hand))
    assert ours.t0 == pytest.approx(weighted(*data, WEIGHTS))
    np.testing.assert_allclose(ours.tt, theirs.tt)


@pytest.mark.parametrize(
    ("data", "func"),
    [
        ((X,), pybca.stats.std),
        ((X,), pybca.stats.iqr),
        ((X,), pybca.stats.trim_mean(0.1)),
        ((X,), SECOND),
        ((X, Z), pybca.stats.spearman),
        ((Y, X), pybca.stats.auc),
    ],
)
def test_a_subsample_is_shorter_than_the_data(data, func):
    ours, plain = (
        pybca.replicate(data, 20, f, design=pybca.Subsample(40), rng=1)
        for f in (func, lambda *parts: func(*parts))
    )
    np.testing.assert_allclose(ours.tt, plain.tt)
