"""The stable path: what `resamples` does, from orthogonal factorisations, still across a batch.

Only here is a column found to be a combination of others. It is then skipped.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from .._arrays import Array
from .resamples import Resamples
from .tableau import Tableau
from .triangle import Triangle


class ExactResamples(Resamples):
    """Works on a square root of the cross-products of [Z y]. Nothing is imprecise here."""

    is_exact = True

    def flag_imprecise(self, which: Array) -> None:
        """There is no slower path to send a resample down."""

    def _add_response(self) -> None:
        super()._add_response()
        mean = (self.weights * self.y).sum(axis=1, keepdims=True)
        self.tss = (self.weights * (self.y - mean) ** 2).sum(axis=1) + self.within

    @cached_property
    def root(self) -> Array:
        n, p = self.data.Z.shape
        stacked = np.zeros((self.size, n + 1, p + 1))
        stacked[:, :n, :p], stacked[:, :n, p] = self.data.Z, self.y
        stacked[:, :n] *= np.sqrt(self.weights)[:, :, None]
        stacked[:, n, p] = np.sqrt(self.within)
        return np.asarray(np.linalg.qr(stacked, mode="r")) if n > p else stacked

    @cached_property
    def floors(self) -> Array:
        """(size, p): a column whose residual has a squared length below this is aliased."""
        return np.broadcast_to(self.data.tolerance**2 * self.diagonal, (self.size, self.p))

    @cached_property
    def distinct(self) -> Array:
        present = np.zeros(self.counts.shape, dtype=bool)
        resample, row = np.nonzero(self.counts)
        present[resample, self.data.ranks[row]] = True
        return np.asarray(present.sum(axis=1))

    def factor(
        self, columns: Sequence[int] | None = None, allowed: Array | None = None
    ) -> Triangle:
        """Modified Gram-Schmidt on [Z y], which is backward stable (Björck 1967)."""
        chosen = list(range(self.p) if columns is None else columns)
        p = len(chosen)
        rest = self.root[:, :, [*chosen, self.p]]
        R, kept = np.zeros((p, p + 1, self.size)), np.empty((p, self.size), dtype=bool)
        for i, column in enumerate(chosen):
            square = np.einsum("bm,bm->b", rest[:, :, i], rest[:, :, i])
            kept[i] = (square > self.floors[:, column]) & (True if allowed is None else allowed[i])
            unit = rest[:, :, i] * (kept[i] / np.sqrt(np.where(kept[i], square, 1.0)))[:, None]
            row = unit[:, None, :] @ rest[:, :, i:]
            rest[:, :, i:] -= unit[:, :, None] * row
            R[i, i:] = row[:, 0].T
            R[i, i] += ~kept[i]
        return Triangle(R[:, :p], R[:, p], kept, (rest[:, :, p] ** 2).sum(axis=1))

    def all_subsets(self) -> Array:
        state = self.root.transpose(2, 1, 0)[None]
        for j in range(self.p):
            column, rest = state[:, :1], state[:, 1:]
            square = (column**2).sum(axis=2, keepdims=True)
            square[square <= self.floors[:, j]] = np.nan
            swept = rest - column * ((column * rest).sum(axis=2, keepdims=True) / square)
            state = swept if j < self.forced else np.concatenate([rest, swept])
        return np.asarray((state[:, 0] ** 2).sum(axis=1))


def tableau_of(resamples: Resamples, *, lasso: bool) -> Tableau:
    return (_ExactTableau if resamples.is_exact else Tableau)(resamples, lasso)


class _ExactTableau(Tableau):
    """Factors the active columns afresh after every change, so no error is carried along."""

    resamples: ExactResamples

    def _prepare(self) -> None:
        self._pull = np.zeros(self.value.shape)

    def _narrow_store(self, which: Array) -> None:
        self._pull = self._pull[which]

    def enter(self, columns: Array, live: Array) -> None:
        self.sweep(columns, live, np.zeros(len(live)))

    def sweep(self, columns: Array, live: Array, pull: Array) -> None:
        cells = (self.starts + columns)[live]
        self.active.put(cells, ~self.active.take(cells))
        self._pull.put(cells, pull[live])
        self.rss = self.rss.copy()
        if live.any():
            self._refit(np.flatnonzero(live))

    def _refit(self, which: Array) -> None:
        root, active = self.resamples.root[which], self.active[which]
        k = max(int(active.sum(axis=1).max()), 1)
        order = np.argsort(~active, axis=1, kind="stable")[:, :k]
        used = np.take_along_axis(active, order, axis=1)
        # Smaller active sets are padded with unit vectors in rows of their own.
        chosen = np.take_along_axis(root, order[:, None, :], axis=2) * used[:, None, :]
        Q, R = np.linalg.qr(np.concatenate([chosen, np.eye(k) * ~used[:, None, :]], axis=1))
        Q = Q[:, : root.shape[1]] * used[:, None, :]
        along = Q.transpose(0, 2, 1) @ root
        residuals = root - Q @ along
        squares = np.einsum("bmj,bmj->bj", residuals, residuals)
        value = np.einsum("bmj,bm->bj", residuals[:, :, :-1], residuals[:, :, -1])
        pull = np.take_along_axis(self._pull[which], order, axis=1) * used
        direction = np.linalg.solve(R.transpose(0, 2, 1), pull[:, :, None])
        slope = (direction * along[:, :, :-1]).sum(axis=1)
        solved = np.linalg.solve(R, np.concatenate([along[:, :, -1:], -direction], axis=2))
        spent = squares[:, :-1] <= self.resamples.floors[which]
        negligible = self.resamples.negligible[which, None]
        idle = spent | (value**2 <= negligible * squares[:, :-1])
        value[idle], slope[spent] = 0.0, 0.0
        coefficients = solved[:, :, 0] * (solved[:, :, 0] ** 2 > 1e-6 * negligible)
        value[active], slope[active] = coefficients[used], solved[:, :, 1][used]
        self.value[which], self.slope[which], self.rss[which] = value, slope, squares[:, -1]
        self.remaining[which] = np.where(spent | active, np.inf, squares[:, :-1])
