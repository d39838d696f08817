"""The built-in statistics under weights, subsampling and groups."""

from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn import metrics

import pybca
from pybca._data.options import Options
from pybca._run.resolving import resolve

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


TABLE = pd.DataFrame({"x": X, "z": Z, "event": Z < 3, "kind": X.clip(0, 2).round().astype(int)})
TABLE["guess"] = (X * Z**0.3).clip(0, 2).round().astype(int)
TABLE[["p0", "p1", "p2"]] = RNG.dirichlet([1, 1, 1], 240)
EVERYDAY = {
    "f1": (["kind", "guess"], partial(metrics.f1_score, average="macro")),
    "specificity": (["kind", "guess"], partial(pybca.stats.specificity, average="weighted")),
    "balanced": (["kind", "guess"], metrics.balanced_accuracy_score),
    "mcc": (["kind", "guess"], metrics.matthews_corrcoef),
    "kappa": (["kind", "guess"], partial(pybca.stats.kappa, weights="linear")),
    "auc": (["kind", "p0", "p1", "p2"], "auc"),
    "rmse": (["x", "z"], metrics.root_mean_squared_error),
    "r2": (["x", "z"], "r2"),
    "weighted_mean": (["x", "z"], "weighted_mean"),
    "survival": (["x", "event"], pybca.stats.survival(1)),
    "rmst": (["x", "event"], pybca.stats.rmst(2)),
    "concordance": (["x", "event", "z"], "concordance"),
    "median_survival": (["x", "event"], "median_survival"),
}


def test_whole_weights_in_a_survey_are_repeated_rows():
    weights, clusters = RNG.integers(1, 4, 240), np.arange(240) // 6
    options = Options(design=pybca.Survey(weights, cluster=clusters), rng=1)
    problem = resolve(TABLE, 5, EVERYDAY, options)
    expanded = resolve(TABLE.loc[TABLE.index.repeat(weights)], 2, EVERYDAY, Options())
    np.testing.assert_allclose(problem.estimate, expanded.estimate)
    # Each replicate draws 39 of the 40 clusters, so its weights are whole up to a factor.
    batch = problem.sampler.draw(np.arange(5))
    counts = (batch.counts() * weights.mean() * 39 / 40).round().astype(int)
    for found, each in zip(problem.statistic.batch(batch), counts, strict=True):
        repeated = resolve(TABLE, 2, EVERYDAY, Options(freq_weights=each))
        np.testing.assert_allclose(found, repeated.estimate)


@pytest.mark.parametrize("design", [{}, {"cluster": np.arange(240) // 3}])
def test_the_bayesian_bootstrap_has_about_the_same_spread(design):
    posterior = pybca.bayesboot(TABLE, 1000, EVERYDAY, rng=1, **design)
    ordinary = pybca.replicate(TABLE, 1000, EVERYDAY, rng=1, **design)
    ratios = posterior.replicates.tt.std(axis=0) / ordinary.tt.std(axis=0)
    np.testing.assert_allclose(ratios, 1, atol=5 / np.sqrt(1000))


@pytest.mark.parametrize("frame", [pd.DataFrame, lambda t: pl.DataFrame(t.to_dict("list"))])
@pytest.mark.parametrize("design", [{}, {"cluster": np.arange(240) // 6}])
def test_groups_have_their_own_estimates_and_jackknives(design, frame):
    group = np.arange(240) // 120
    together = pybca.bootstrap(frame(TABLE), EVERYDAY, 20, by=group, rng=1, **design).stats
    own = {name: labels[120:] for name, labels in design.items()}
    alone = pybca.bootstrap(TABLE[120:], EVERYDAY, 20, rng=1, **own).stats
    columns = ["theta", "a", "sdjack"]
    np.testing.assert_allclose(together[columns][len(alone) :: 2], alone[columns][::2], atol=1e-12)
