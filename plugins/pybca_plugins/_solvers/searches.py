"""The criteria of least squares, and its searches among subsets of the columns or terms."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pybca._plugin_api import Array

from .least_squares import Resamples, TriangularFactor

CRITERIA = ("cp", "aic", "bic", "adj_r2", "efron_r2")

# Scores closer than this are tied, and the simpler or earlier model wins on every path alike.
TIE = 1e-10


def adjusted_rss(rss: Array, size: Array, n: Array) -> Array:
    """Return (1 − adjusted R²)·TSS, for a model with `size` coefficients."""
    return np.where(size < n, rss * (n - 1) / (n - size), np.nan)


def interpolates(rss: Array, size: Array, resamples: Resamples) -> Array:
    """Tell whether a fit is exact merely because it has a coefficient for each distinct row."""
    exact = rss <= 1e-10 * resamples.yy
    return np.asarray(exact & (size >= resamples.distinct) if exact.any() else exact)


@dataclass(frozen=True)
class Criterion:
    """This scores the candidates of a batch, on the scale of the RSS. Less is better.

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
        if self.name == "pvalue":  # The tests compare the RSS themselves.
            return rss
        if self.name == "adj_r2":
            return adjusted_rss(rss, size, n)
        if self.name == "efron_r2":
            return np.where(size < n, rss * (n + size) / (n - size), np.nan)
        cost = size * (np.log(n) if self.name == "bic" else 2.0)
        if self.variance is None:
            # This rises and falls with n·log(RSS) + cost.
            return np.asarray(rss * np.exp(cost / n))
        return np.asarray(rss + cost * self.variance)

    def as_published(self, rss: Array, size: Array, unit: Array) -> Array:
        """Return the criterion on its usual scale, where `unit` turns `rss` into the true RSS."""
        score, n = self._score(rss, size), self.resamples.n
        if self.name.endswith("r2"):
            return np.asarray(1 - score / self.resamples.tss)
        if self.name == "cp":
            return np.asarray(score * unit)
        return np.asarray(
            n * np.log(score * unit / n) if self.variance is None else score / self.variance
        )


def first_best(scores: Array) -> Array:
    """Return, for each column of `scores`, the first row that ties with the least."""
    return np.asarray((scores <= scores.min(axis=0) * (1 + TIE)).argmax(axis=0))


@dataclass
class Choice:
    """This holds each resample's chosen model. `rss` is NaN where no candidate could be fitted."""

    coef: Array
    selected: Array
    rss: Array
    # Given only by a fit whose coefficients must all keep their meaning, with the columns factored.
    triangle: TriangularFactor | None = None
    columns: Array | slice = field(default_factory=lambda: slice(None))

    @classmethod
    def blank(cls, resamples: Resamples) -> "Choice":
        shape = (resamples.size, resamples.p)
        return cls(np.zeros(shape), np.zeros(shape, dtype=bool), np.full(resamples.size, np.nan))


def refit(resamples: Resamples, models: Array) -> Choice:
    """Fit each resample's model, which is a row that marks its columns, by least squares."""
    columns = np.flatnonzero(models.any(axis=0))
    allowed, coef = models.T[columns], np.zeros(models.shape)
    triangle = resamples.factor(columns.tolist(), allowed)
    coef[:, columns] = triangle.coefficients()
    # Only a column that is in the model, and was lost, spoils what rests on it.
    return Choice(
        coef, models, triangle.rss, replace(triangle, kept=triangle.kept | ~allowed), columns
    )


class BestSoFar:
    """This keeps, for each resample, the best of the candidates that come one after another."""

    def __init__(self, resamples: Resamples, criterion: Criterion) -> None:
        self.criterion, self.choice = criterion, Choice.blank(resamples)
        self._score = np.full(resamples.size, np.inf)

    def improved(self, rss: Array, size: Array, live: Array) -> Array:
        """Return the resamples where this candidate leads. The caller fills in its coefficients."""
        score = self.criterion(rss, size)
        which = np.flatnonzero(live & (score * (1 + TIE) < self._score))
        self._score[which], self.choice.rss[which] = score[which], rss[which]
        return which


@dataclass(frozen=True, kw_only=True)
class Search:
    """A subclass chooses and fits a model on each resample. `sigma` is in scaled units."""

    criterion: str | None = None
    sigma: float | None = None

    def __call__(self, resamples: Resamples) -> Choice:
        raise NotImplementedError

    def path(self, resamples: Resamples) -> Iterator[tuple[list[int], Any]]:
        """Yield the columns and RSS of each candidate, for a batch of one."""
        raise NotImplementedError

    def working_size(self, n: int, p: int) -> int:
        """Return about how many numbers one resample needs in memory."""
        return 4 * n + p * min(p, n)

    def scorer(self, resamples: Resamples) -> Criterion:
        assert self.criterion is not None
        uses_sigma = self.sigma is not None and self.criterion in ("cp", "aic", "bic")
        variance = np.square(self.sigma or 0.0) / resamples.total if uses_sigma else None
        return Criterion(self.criterion, resamples, variance)


@dataclass(frozen=True, kw_only=True)
class FullModel(Search):
    """This fits every column, with no selection."""

    def __call__(self, resamples: Resamples) -> Choice:
        triangle = resamples.factor()
        return Choice(triangle.coefficients(), triangle.kept.T, triangle.rss, triangle)

    def path(self, resamples: Resamples) -> Iterator[tuple[list[int], Any]]:
        yield list(range(resamples.p)), resamples.factor().rss[0]


@dataclass(frozen=True, kw_only=True)
class Nested(Search):
    """This chooses among the first m columns, for each m in `sizes`, from one factorisation."""

    sizes: tuple[int, ...]

    def _fit(self, resamples: Resamples) -> tuple[Any, Array]:
        triangle = resamples.factor()
        # Leaving out the last columns adds the squares of their entries of z to the RSS.
        left_out = np.cumsum(triangle.z[::-1] ** 2, axis=0)[::-1]
        rss = triangle.rss + np.vstack([left_out[1:], np.zeros(resamples.size)])
        rss[~np.logical_and.accumulate(triangle.kept)] = np.nan
        return triangle, rss[np.array(self.sizes) - 1]

    def __call__(self, resamples: Resamples) -> Choice:
        triangle, rss = self._fit(resamples)
        sizes = np.array(self.sizes)
        scores = self.scorer(resamples)(rss, sizes[:, None])
        best, each = first_best(scores), np.arange(resamples.size)
        selected = np.arange(resamples.p)[:, None] < sizes[best]
        chosen = np.where(np.isfinite(scores[best, each]), rss[best, each], np.nan)
        return Choice(triangle.solve(triangle.z * selected), selected.T, chosen)

    def path(self, resamples: Resamples) -> Iterator[tuple[list[int], Any]]:
        for size, rss in zip(self.sizes, self._fit(resamples)[1], strict=True):
            yield list(range(size)), rss[0]


@dataclass(frozen=True, kw_only=True)
class Listed(Search):
    """This chooses among given sets of columns. One that has lost rank is passed over."""

    candidates: tuple[tuple[int, ...], ...]

    def __call__(self, resamples: Resamples) -> Choice:
        best = BestSoFar(resamples, self.scorer(resamples))
        for columns in self.candidates:
            triangle = resamples.factor(columns)
            has_rank = np.all(triangle.kept[resamples.forced :], axis=0)
            which = best.improved(triangle.rss, triangle.kept.sum(axis=0), has_rank)
            best.choice.coef[which] = 0.0
            best.choice.coef[np.ix_(which, np.array(columns, dtype=int))] = triangle.coefficients()[
                which
            ]
            best.choice.selected[which] = np.isin(np.arange(resamples.p), columns)
        return best.choice

    def path(self, resamples: Resamples) -> Iterator[tuple[list[int], Any]]:
        for columns in self.candidates:
            triangle = resamples.factor(columns)
            yield list(columns), triangle.rss[0] if triangle.kept.all() else np.nan


@dataclass(frozen=True, kw_only=True)
class AllSubsets(Search):
    """This chooses among all subsets of at most `most` columns beside the forced ones.

    There are `free` columns to choose from.
    """

    most: int
    free: int

    def working_size(self, n: int, p: int) -> int:
        return int(4 * n + p * p + 2 ** (self.free + 2))

    def __call__(self, resamples: Resamples) -> Choice:
        rss, counts = resamples.all_subsets(), _subset_sizes(resamples)
        scores = self.scorer(resamples)(rss, counts[:, None] + resamples.forced)
        # Of subsets that tie, the smaller wins.
        scores *= (1 + 2 * TIE * counts)[:, None]
        scores[counts > self.most] = np.inf
        selected = _subset_columns(first_best(scores), resamples)
        triangle = resamples.factor(allowed=selected)
        chosen = np.where(np.isfinite(scores.min(axis=0)), triangle.rss, np.nan)
        return Choice(triangle.coefficients(), selected.T, chosen)

    def path(self, resamples: Resamples) -> Iterator[tuple[list[int], Any]]:
        rss, counts = resamples.all_subsets()[:, 0], _subset_sizes(resamples)
        for subset in np.argsort(counts, kind="stable")[: np.sum(counts <= self.most)]:
            yield np.flatnonzero(_subset_columns(subset[None], resamples)).tolist(), rss[subset]


def _subset_sizes(resamples: Resamples) -> Array:
    """Return the number of free columns in each subset."""
    counts = np.zeros(1)
    for _ in range(resamples.p - resamples.forced):
        counts = np.concatenate([counts, counts + 1])
    return counts


def _subset_columns(subsets: Array, resamples: Resamples) -> Array:
    """Mark the columns that the numbered subsets hold, in an array of shape (p, size)."""
    free = (subsets >> np.arange(resamples.p - resamples.forced)[:, None]) & 1 == 1
    return np.pad(free, ((resamples.forced, 0), (0, 0)), constant_values=True)
