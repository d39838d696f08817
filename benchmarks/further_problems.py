"""Problems of the coverage study on which the stretched interval was not tuned."""

import numpy as np
from coverage_problems import Problem, clustered_rows, slope, stratum_labels, with_products
from scipy import special, stats

import pybca


def by_stratum(values, count):
    """A column for each stratum, holding its values and 0 elsewhere, and then their indicators."""
    inside = stratum_labels(len(values), count)[:, None] == np.arange(count)
    return np.hstack([inside * values[:, None], inside])


def stratum_means(means):
    totals, shares = np.split(means, 2, axis=-1)
    return (totals / shares).T


def halves(n, first, second):
    return np.where(stratum_labels(n, 2), second, first)


def below(values):
    """1 where the row's value is below the column's, and a half for a tie."""
    return (np.sign(values - values[:, None]) + 1) / 2


def gini(xs):
    n = xs.shape[1]
    return np.sort(xs, axis=1) @ (2 * np.arange(n) + 1 - n) / (n * xs.sum(axis=1))


def auc(x, W):
    controls, cases = W * (1 - x[:, 1]), W * x[:, 1]
    wins = ((controls @ below(x[:, 0])) * cases).sum(axis=1)
    return wins / controls.sum(axis=1) / cases.sum(axis=1)


def log_odds_ratio(x, W):
    """With half an event and half a non-event added to each group."""
    events, sizes = np.split(len(x) * W @ x, 2, axis=1)
    return np.diff(np.log((events + 0.5) / (sizes - events + 0.5)))[:, 0]


def rank_correlation(x, W):
    u, v = (W @ below(column) - 0.5 for column in x.T)
    return (W * u * v).sum(axis=1) / np.sqrt((W * u * u).sum(axis=1) * (W * v * v).sum(axis=1))


def mean_deviation(xs):
    return np.abs(xs - xs.mean(axis=1, keepdims=True)).mean(axis=1)


def clustered_line(rng, n):
    u = clustered_rows(rng, n)
    return with_products(u, 2 * u + clustered_rows(rng, n))


def exponential(rng, n):
    return rng.exponential(size=n)


FURTHER = {
    "trimmed mean": Problem(
        exponential,
        (0.8 * (1 - np.log(0.8)) - 0.2 * (1 - np.log(0.2))) / 0.6,
        pybca.vectorized(lambda xs: stats.trim_mean(xs, 0.2, axis=1)),
    ),
    "Gini coefficient": Problem(exponential, 0.5, pybca.vectorized(gini)),
    "AUC": Problem(
        lambda rng, n: np.column_stack([rng.normal(halves(n, 0, 1)), halves(n, 0, 1)]),
        special.ndtr(np.sqrt(0.5)),
        pybca.weighted(auc),
        strata=2,
    ),
    "log odds ratio": Problem(
        lambda rng, n: by_stratum(1.0 * (rng.random(n) < halves(n, 0.3, 0.5)), 2),
        np.log(7 / 3),
        pybca.weighted(log_odds_ratio),
        strata=2,
    ),
    "skewed difference": Problem(
        lambda rng, n: by_stratum(rng.exponential(halves(n, 1, 2)), 2),
        1.0,
        of_means=lambda means: np.array([-1, 1]) @ stratum_means(means),
        strata=2,
    ),
    "coefficient of variation": Problem(
        lambda rng, n: rng.gamma(4, size=n),
        0.5,
        pybca.vectorized(lambda xs: xs.std(axis=1, ddof=1) / xs.mean(axis=1)),
    ),
    "upper decile": Problem(
        lambda rng, n: rng.normal(size=n),
        special.ndtri(0.9),
        pybca.vectorized(lambda xs: np.quantile(xs, 0.9, axis=1)),
    ),
}
# These were chosen after the method was fixed, and played no part in its trial.
UNTRIED = {
    "rank correlation": Problem(
        lambda rng, n: rng.normal(size=(n, 2)) @ [[1, 0.6], [0, 0.8]],
        6 / np.pi * np.arcsin(0.3),
        pybca.weighted(rank_correlation),
    ),
    "mean deviation": Problem(
        lambda rng, n: rng.laplace(size=n), 1.0, pybca.vectorized(mean_deviation)
    ),
    "clustered slope": Problem(clustered_line, 2.0, of_means=slope, clustered=True),
    "stratified mean": Problem(
        lambda rng, n: by_stratum(rng.gamma(2, 2.0 ** stratum_labels(n, 3)), 3),
        3.8,
        of_means=lambda means: np.array([0.5, 0.3, 0.2]) @ stratum_means(means),
        strata=3,
    ),
}
