"""The criteria by which one model is preferred to another."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Array
from .resamples import Resamples

CRITERIA = ("cp", "aic", "bic", "adj_r2", "efron_r2")

# Scores closer than this are tied, and the simpler or earlier model wins on every path alike.
TIE = 1e-10


def adjusted_rss(rss: Array, size: Array, n: Array) -> Array:
    """(1 − adjusted R²)·TSS, for a model with `size` coefficients."""
    return np.where(size < n, rss * (n - 1) / (n - size), np.nan)


def interpolates(rss: Array, size: Array, resamples: Resamples) -> Array:
    """Whether a fit is exact merely because it has a coefficient for each distinct row."""
    exact = rss <= 1e-10 * resamples.yy
    return np.asarray(exact & (size >= resamples.distinct) if exact.any() else exact)


@dataclass(frozen=True)
class Criterion:
    """Scores the candidates of a batch. Each score is on the scale of the RSS, and less is better.

    `variance` is σ² in the units of the resamples' sums of squares, or None where the likelihood
    is maximised over σ. Cp is Efron 2014 (2.6), and "efron_r2" his (5.5).
    """

    name: str
    resamples: Resamples
    variance: Array | None

    def __call__(self, rss: Array, size: Array) -> Array:
        resamples = self.resamples
        score = self._score(np.maximum(rss, resamples.negligible), size)
        if self.variance is None:
            # Such a model would always win.
            score = np.where(interpolates(rss, size, resamples) & (size > 1), np.inf, score)
        return np.where(np.isnan(score), np.inf, score)

    def _score(self, rss: Array, size: Array) -> Array:
        n = self.resamples.n
        if self.name == "adj_r2":
            return adjusted_rss(rss, size, n)
        if self.name == "efron_r2":
            return np.where(size < n, rss * (n + size) / (n - size), np.nan)
        charge = size * (np.log(n) if self.name == "bic" else 2.0)
        if self.variance is None:
            return np.asarray(rss * np.exp(charge / n))
        return np.asarray(rss + charge * self.variance)

    def as_published(self, rss: Array, size: Array, unit: Array) -> Array:
        """The criterion on its usual scale, where `unit` turns `rss` into the true RSS."""
        score, n = self._score(rss, size), self.resamples.n
        if self.name.endswith("r2"):
            return np.asarray(1 - score / self.resamples.tss)
        if self.name == "cp":
            return np.asarray(score * unit)
        return np.asarray(
            n * np.log(score * unit / n) if self.variance is None else score / self.variance
        )


def first_best(scores: Array) -> Array:
    """For each column of `scores`, the first row that ties with the least."""
    return np.asarray((scores <= scores.min(axis=0) * (1 + TIE)).argmax(axis=0))
