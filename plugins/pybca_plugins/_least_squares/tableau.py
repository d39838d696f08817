"""The sweep operator on a batch of Gram matrices, each with a column of its own to sweep."""

import numpy as np

from .._arrays import Array
from .resamples import Resamples
from .triangle import SMALL_PIVOT


class Tableau:
    """Least squares on an active set of columns that changes by one column at a time.

    For an active column `value` is its coefficient, and for any other its product with the
    residuals. `remaining` is the squared length of a column's own residual, and inf if it can't
    enter. For the lasso, the solution at the penalty λ has `value + λ·slope` in their place.

    A sweep subtracts uu′/d from the matrix. Only the vectors u are stored, and the one column
    that the next sweep needs is rebuilt from them, which touches far less memory.
    """

    def __init__(self, resamples: Resamples, lasso: bool) -> None:
        size, p = resamples.size, resamples.p
        self.resamples, self.lasso = resamples, lasso
        self.starts = np.arange(size) * p
        self.value, self.rss = resamples.cross.copy(), resamples.yy.copy()
        self.slope = np.zeros((size, p))
        self.active = np.zeros((size, p), dtype=bool)
        self.remaining = np.where(resamples.diagonal > 0, resamples.diagonal, np.inf) + self.slope
        self._prepare()
        if resamples.forced:
            self.enter(np.zeros(size, dtype=np.intp), np.ones(size, dtype=bool))

    def _prepare(self) -> None:
        size, p = self.value.shape
        room = min(p, len(self.resamples.data.y)) * (2 if self.lasso else 1) + 1
        self._vectors, self._inverses = np.empty((room, size, p)), np.empty((room, size))
        self._scratch = np.empty((size, p))
        self._sweeps = 0
        if self.lasso:
            self.resamples.expect_every_row()

    def enter(self, columns: Array, live: Array) -> None:
        """Add a column, whose `remaining` is known to be safe, to each live active set."""
        cells = self.starts + columns
        self.active.put(cells, live)
        u, pivot = self._column(columns, cells), self.remaining.take(cells)
        u.put(cells, pivot - 1)
        inverse = np.divide(live, pivot, out=self._inverses[self._sweeps - 1])
        self.remaining -= np.einsum("bj,bj,b->bj", u, u, inverse, out=self._scratch)
        self.remaining.put(cells, np.inf)
        self._update(u, cells, inverse)

    def sweep(self, columns: Array, live: Array, pull: Array) -> None:
        """Move a column into or out of each live active set of the lasso.

        `pull` is the column's penalty times the sign of its coefficient.
        """
        cells = self.starts + columns
        leaving = self.active.take(cells)
        self.active.put(cells, leaving ^ live)
        u = self._column(columns, cells)
        # The stored products leave out the −2 that a sweep puts on an active diagonal entry.
        twice = 2.0 * leaving
        pivot, sign = u.take(cells) - twice, 1.0 - twice
        u.put(cells, pivot - sign)
        safe = pivot * sign > SMALL_PIVOT
        self.resamples.flag_imprecise(live & ~safe)
        inverse = self._inverses[self._sweeps - 1] = np.where(live & safe, 1 / pivot, 0.0)
        self._update(u, cells, inverse)
        released = pull * leaving
        step = (self.slope.take(cells) - (pull - released)) * inverse
        self.slope -= np.einsum("bj,b->bj", u, step, out=self._scratch)
        self.slope.put(cells, sign * step + released)

    def _update(self, u: Array, cells: Array, inverse: Array) -> None:
        product = self.value.take(cells)
        step = product * inverse
        self.rss = self.rss - product * step
        self.value -= np.einsum("bj,b->bj", u, step, out=self._scratch)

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

    def narrow(self, resamples: Resamples, which: Array) -> None:
        """Go on with `resamples`, which are those at the places `which` in the batch so far."""
        self.resamples, self.starts = resamples, self.starts[: len(which)]
        for name in ("value", "rss", "slope", "active", "remaining"):
            setattr(self, name, getattr(self, name)[which])
        self._narrow_store(which)

    def _narrow_store(self, which: Array) -> None:
        k, vectors, inverses = self._sweeps, self._vectors, self._inverses
        self._prepare()
        vectors[:k].take(which, axis=1, out=self._vectors[:k], mode="clip")
        self._inverses[:k], self._sweeps = inverses[:k, which], k

    def unsafe(self) -> Array | None:
        """Where a column is so nearly spanned by the active ones that it can't be judged here."""
        if self.resamples.is_exact or self.remaining.min() > SMALL_PIVOT:
            return None
        return np.asarray(~(self.remaining.min(axis=1) > SMALL_PIVOT))
