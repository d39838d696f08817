"""The sweep operator on a batch of Gram matrices, each with a column of its own to sweep."""

from typing import TYPE_CHECKING

import numpy as np

from ._options import Array

if TYPE_CHECKING:
    from ._resamples import Resamples

# Scaled columns have length about 1, so a pivot above this leaves about eleven good digits.
SMALL_PIVOT = 1e-4


class Tableau:
    """Least squares on an active set of columns that changes by one column at a time.

    For an active column `value` is its coefficient, and for any other its product with the
    residuals. `remaining` is the squared length of a column's own residual, and inf if it can't
    enter. For the lasso, the solution at the penalty λ has `value + λ·slope` in their place.

    A sweep subtracts uu′/d from the matrix. Only the vectors u are stored, and the one column
    that the next sweep needs is rebuilt from them, which touches far less memory.
    """

    def __init__(self, resamples: "Resamples", lasso: bool) -> None:
        size, p = resamples.size, resamples.p
        self.resamples, self.lasso = resamples, lasso
        self.starts = np.arange(size) * p
        self.value, self.rss = resamples.cross.copy(), resamples.yy.copy()
        self.slope = np.zeros((size, p))
        self.active = np.zeros((size, p), dtype=bool)
        self.remaining = np.where(resamples.diagonal > 0, resamples.diagonal, np.inf) + self.slope
        self._prepare()
        if resamples.forced:
            self.sweep(np.zeros(size, dtype=np.intp), np.ones(size, dtype=bool), np.zeros(size))

    def _prepare(self) -> None:
        size, p = self.value.shape
        room = min(p, len(self.resamples.data.y)) * (2 if self.lasso else 1) + 1
        self._vectors, self._inverses = np.empty((room, size, p)), np.empty((room, size))
        self._scratch = np.empty((size, p))
        self._sweeps = 0
        if self.lasso:
            self.resamples.expect_every_row()

    def sweep(self, columns: Array, live: Array, pull: Array) -> None:
        """Move a column into or out of each live resample's active set.

        `pull` is the column's penalty times the sign of its coefficient; only the lasso uses it.
        """
        cells = self.starts + columns
        leaving = self.active.take(cells)
        self.active.put(cells, leaving ^ live)
        u = self._column(columns, cells)
        # The stored products leave out the −2 that a sweep puts on an active diagonal entry.
        pivot = u.take(cells) - 2.0 * leaving
        sign = 1.0 - 2.0 * leaving
        u.put(cells, pivot - sign)
        safe = pivot * sign > SMALL_PIVOT
        self.resamples.doubt(live & ~safe)
        inverse = self._inverses[self._sweeps - 1] = np.where(live & safe, 1 / pivot, 0.0)
        product = self.value.take(cells)
        self.rss = self.rss - product * product * inverse
        self.value -= np.einsum("bj,b->bj", u, product * inverse, out=self._scratch)
        if self.lasso:
            slope = self.slope.take(cells) - np.where(live & ~leaving, pull, 0.0)
            self.slope -= np.einsum("bj,b->bj", u, slope * inverse, out=self._scratch)
            moved = sign * slope * inverse + np.where(leaving, pull, 0.0)
            self.slope.put(cells, np.where(live, moved, slope))
        else:
            self.remaining -= np.einsum("bj,bj,b->bj", u, u, inverse, out=self._scratch)
            self.remaining.put(cells, np.inf)

    def _column(self, columns: Array, cells: Array) -> Array:
        """The current matrix's column for each resample, in the next free slot."""
        k = self._sweeps
        if k == len(self._vectors):
            self._vectors = np.concatenate([self._vectors, np.empty_like(self._vectors)])
            self._inverses = np.concatenate([self._inverses, np.empty_like(self._inverses)])
        self._sweeps += 1
        u: Array = self._vectors[k]
        if k == 0:
            u[...] = self.resamples.gram_rows(columns)
            return u
        earlier = self._vectors[:k]
        factors = earlier.reshape(k, -1).take(cells, axis=1)
        factors *= self._inverses[:k]
        np.matmul(factors.T.copy()[:, None, :], earlier.transpose(1, 0, 2), out=u[:, None, :])
        return np.subtract(self.resamples.gram_rows(columns), u, out=u)

    def doubt_candidates(self, live: Array) -> None:
        """A column that is nearly spanned by the active ones can't be judged from here."""
        if not self.remaining.min() > SMALL_PIVOT:
            self.resamples.doubt(live & ~(self.remaining.min(axis=1) > SMALL_PIVOT))
