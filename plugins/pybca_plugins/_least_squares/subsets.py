"""Least squares on candidates that are known in advance: one, nested, listed or all."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Array
from .criteria import TIE, first_best
from .resamples import Resamples
from .search import Best, Choice, Search


@dataclass(frozen=True, kw_only=True)
class FullModel(Search):
    """No selection."""

    def __call__(self, resamples: Resamples) -> Choice:
        triangle = resamples.factor()
        return Choice(triangle.coefficients(), triangle.kept.T, triangle.rss, triangle)

    def path(self, resamples: Resamples) -> Iterator[tuple[list[int], Any]]:
        yield list(range(resamples.p)), resamples.factor().rss[0]


@dataclass(frozen=True, kw_only=True)
class Nested(Search):
    """The first m columns, for each m in `sizes`: one factorisation serves them all."""

    sizes: tuple[int, ...]

    def _fit(self, resamples: Resamples) -> tuple[Any, Array]:
        triangle = resamples.factor()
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
    """Given sets of columns. One that has lost rank on a resample is passed over."""

    candidates: tuple[tuple[int, ...], ...]

    def __call__(self, resamples: Resamples) -> Choice:
        best = Best(resamples, self.scorer(resamples))
        for columns in self.candidates:
            triangle = resamples.factor(columns)
            which = best.improved(triangle.rss, np.array(len(columns)), np.all(triangle.kept, 0))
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
    """Every subset of at most `most` columns beside the intercept."""

    most: int

    def footprint(self, n: int, p: int) -> int:
        return int(4 * n + 2 ** (p + 1))

    def __call__(self, resamples: Resamples) -> Choice:
        rss, counts = resamples.all_subsets(), _counts(resamples)
        scores = self.scorer(resamples)(rss, counts[:, None] + resamples.forced)
        scores *= (1 + 2 * TIE * counts)[:, None]
        scores[counts > self.most] = np.inf
        selected = _members(first_best(scores), resamples)
        triangle = resamples.factor(allowed=selected)
        chosen = np.where(np.isfinite(scores.min(axis=0)), triangle.rss, np.nan)
        return Choice(triangle.coefficients(), selected.T, chosen)

    def path(self, resamples: Resamples) -> Iterator[tuple[list[int], Any]]:
        rss, counts = resamples.all_subsets()[:, 0], _counts(resamples)
        for subset in np.argsort(counts, kind="stable")[: np.sum(counts <= self.most)]:
            yield np.flatnonzero(_members(subset[None], resamples)).tolist(), rss[subset]


def _counts(resamples: Resamples) -> Array:
    """The number of free columns in each subset."""
    counts = np.zeros(1)
    for _ in range(resamples.p - resamples.forced):
        counts = np.concatenate([counts, counts + 1])
    return counts


def _members(subsets: Array, resamples: Resamples) -> Array:
    """(p, size): which columns the numbered subsets hold."""
    bits = (subsets << resamples.forced) | resamples.forced
    return np.asarray((bits >> np.arange(resamples.p)[:, None]) & 1 == 1)
