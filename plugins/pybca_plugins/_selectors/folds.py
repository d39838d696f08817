"""Folds that belong to the observed rows, so that the copies of a row in a resample share one."""

import numpy as np

from pybca._base import require
from pybca._regression import RowNumbers, Rows

from .._arrays import Array
from .._least_squares import Draws


class Folds:
    """Gives arrays whose entry (f, i) is the share of row i that is held out in fold f.

    Observed rows that are equal in everything can't be told apart in a resample, so there they
    pool their folds. With new responses they differ again, and each has its own.
    """

    def __init__(self, observed: Rows, count: int | None) -> None:
        """Without a `count`, the rows come with fold numbers."""
        self._observed, self._count = observed, count
        self._own = self._dealt(observed)
        require(len(self._own) > 1, "The number of folds with rows", "at least 2", len(self._own))
        self._pooled = _pool(self._own, _labels(_contents(observed)))

    def _dealt(self, rows: Rows) -> Array:
        if self._count is None:
            numbers = rows.extras["folds"]
        else:
            # One fixed shuffle of the sorted rows: it needs no seed, and their order has no say.
            order, numbers = np.lexsort(_contents(rows).T[::-1]), np.empty(len(rows.y))
            numbers[order] = np.random.RandomState(0).permutation(len(order)) % self._count
        return np.asarray(np.unique(numbers)[:, None] == numbers, dtype=float)

    def of_draws(self, draws: Draws) -> Array:
        return self._pooled if draws.responses is None else self._own

    def of_rows(self, rows: Rows, numbers: RowNumbers) -> Array:
        """For one data set. Without row numbers, its rows are known by their contents."""
        if self._count is None:
            return self._dealt(rows)
        old, new = _contents(self._observed), _contents(rows)
        if isinstance(numbers, np.ndarray):
            is_copy = np.array_equal(old[numbers, -1], rows.y)
            return (self._pooled if is_copy else self._own)[:, numbers]
        if np.array_equal(old[:, :-1], new[:, :-1]):
            return self._own
        for columns in (slice(None), slice(-1)):
            known, wanted = np.split(_labels(np.vstack([old, new])[:, columns]), [len(old)])
            if np.isin(wanted, known).all():
                places = np.empty(known.max() + 1, dtype=np.intp)
                places[known] = np.arange(len(known))
                return _pool(self._own, known)[:, places[wanted]]
        return self._dealt(rows)


def _contents(rows: Rows) -> Array:
    return np.column_stack([rows.X, *rows.extras.values(), rows.y])


def _labels(contents: Array) -> Array:
    return np.unique(contents, axis=0, return_inverse=True)[1].ravel()


def _pool(shares: Array, labels: Array) -> Array:
    totals = np.array([np.bincount(labels, each) for each in shares])
    return np.asarray((totals / np.bincount(labels))[:, labels])
