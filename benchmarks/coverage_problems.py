"""The problems of the coverage study, each with a known true value."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import pybca

CLUSTER_SIZE = 5


@dataclass(frozen=True)
class Parametric:
    """The true family of `transform(x)`, and the parameter from that sample's mean and variance."""

    family: pybca.Family
    of_moments: Callable
    transform: Callable = np.asarray

    @property
    def statistic(self):
        return pybca.vectorized(lambda ys: self.of_moments(ys.mean(axis=1), ys.var(axis=1)))

    def of_sufficient(self, y):
        """The same from a row of bb: the sum, and for `normal` the squares about y's mean."""
        n = len(y)
        return lambda b: self.of_moments(b[0] / n, b[-1] / n - (b[0] / n - y.mean()) ** 2)


@dataclass(frozen=True)
class Problem:
    """`func` is the statistic, or else `of_means` maps column means to its value."""

    draw: Callable
    truth: float
    func: Callable | None = None
    of_means: Callable | None = None
    clustered: bool = False
    parametric: Parametric | None = None
    strata: int = 1  # consecutive, and of nearly equal sizes

    @property
    def statistic(self):
        return self.func or pybca.weighted(lambda x, W: self.of_means(W @ x))

    @property
    def has_closed_se(self):
        return self.func in (np.mean, np.var)

    def design(self, n):
        if self.strata > 1:
            return {"strata": stratum_labels(n, self.strata)}
        return {"cluster": np.arange(n) // CLUSTER_SIZE} if self.clustered else {}

    def for_scipy(self, x):
        """SciPy has no clusters, but as they are of one size their means serve."""
        if self.func is not None:
            return x.reshape(-1, CLUSTER_SIZE).mean(axis=1) if self.clustered else x, self.func
        return np.arange(len(x)), lambda rows, axis: self.of_means(x.T[:, rows].mean(axis=-1).T)


def stratum_labels(n, count):
    return np.arange(n) * count // n


def with_products(u, v):
    return np.column_stack([u, v, u * u, v * v, u * v])


def correlation(means):
    u, v, uu, vv, uv = means.T
    return (uv - u * v) / np.sqrt((uu - u * u) * (vv - v * v))


def slope(means):
    u, v, uu, _, uv = means.T
    return (uv - u * v) / (uu - u * u)


def correlated_pairs(rng, n):
    u, noise = rng.normal(size=(2, n))
    return with_products(u, 0.6 * u + 0.8 * noise)


def fanning_line(rng, n):
    u, noise = rng.normal(size=(2, n))
    return with_products(u, 1 + 2 * u + np.abs(u) * noise)


def clustered_rows(rng, n):
    return rng.normal(size=n // CLUSTER_SIZE).repeat(CLUSTER_SIZE) + rng.normal(size=n)


EXPONENTIAL, NORMAL = pybca.family("gamma", shape=1), pybca.family("normal", mle=True)
PROBLEMS = {
    "exponential mean": Problem(
        lambda rng, n: rng.exponential(size=n),
        1.0,
        np.mean,
        parametric=Parametric(EXPONENTIAL, lambda mean, variance: mean),
    ),
    "lognormal mean": Problem(
        lambda rng, n: rng.lognormal(size=n),
        np.exp(0.5),
        np.mean,
        parametric=Parametric(NORMAL, lambda mean, variance: np.exp(mean + variance / 2), np.log),
    ),
    "normal variance": Problem(
        lambda rng, n: rng.normal(size=n),
        1.0,
        np.var,
        parametric=Parametric(NORMAL, lambda mean, variance: variance),
    ),
    "exponential variance": Problem(lambda rng, n: rng.exponential(size=n), 1.0, np.var),
    "correlation": Problem(correlated_pairs, 0.6, of_means=correlation),
    "exponential median": Problem(lambda rng, n: rng.exponential(size=n), np.log(2), np.median),
    "ratio of means": Problem(
        lambda rng, n: rng.gamma([1.0, 2.0], size=(n, 2)), 0.5, of_means=lambda m: m.T[0] / m.T[1]
    ),
    "slope, unequal variances": Problem(fanning_line, 2.0, of_means=slope),
    "proportion": Problem(lambda rng, n: (rng.random(n) < 0.15).astype(float), 0.15, np.mean),
    "clustered mean": Problem(clustered_rows, 0.0, np.mean, clustered=True),
}
