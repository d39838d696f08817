"""A jackknife of the replicates themselves, which gives the internal errors."""

from typing import NamedTuple

import numpy as np

from .._base import FloatArray, IntArray
from .limits import between, order_positions
from .monte_carlo import jackknife_error

_CELLS_AT_ONCE = 2**22


class Folds(NamedTuple):
    """Each recomputation leaves out one fold of one round, and any replicate in no fold."""

    members: IntArray  # (rounds, folds, size)
    replicates: int

    def left_out(self) -> IntArray:
        """A row for each recomputation."""
        rows = []
        for folds in self.members:
            spare = np.flatnonzero(np.bincount(folds.ravel(), minlength=self.replicates) == 0)
            rows.append(np.hstack([folds, np.tile(spare, (len(folds), 1))]))
        return np.vstack(rows)

    def kept_sums(self, values: FloatArray) -> FloatArray:
        """From a row per replicate, a row of sums for each recomputation."""
        sums = np.stack([values[folds].sum(axis=1) for folds in self.members])
        return np.asarray((sums.sum(axis=1, keepdims=True) - sums).reshape(-1, values.shape[1]))

    def error(self, recomputed: FloatArray) -> FloatArray:
        """From the values of all the recomputations, in order, on the first axis."""
        if not len(self.members):
            return np.full(recomputed.shape[1:], np.nan)
        by_round = recomputed.reshape(len(self.members), -1, *recomputed.shape[1:])
        return np.asarray(jackknife_error(by_round.swapaxes(0, 1)).mean(axis=0))

    def quantiles(
        self, values: FloatArray, levels: FloatArray, counts: IntArray, *, interpolate: bool
    ) -> FloatArray:
        """What `read_off` gives in each recomputation, from one sort of each column of `values`.

        `levels` is (recomputations, components, levels). `counts`, on the first two of those
        axes, holds how many of the kept replicates are not NaN.
        """
        left_out = self.left_out()
        step = max(_CELLS_AT_ONCE // (left_out.size * levels.shape[-1]), 1)
        lower, upper, share = order_positions(levels, counts[..., None], interpolate=interpolate)
        found = np.empty(levels.shape)
        for start in range(0, values.shape[1], step):
            some = slice(start, start + step)
            kept = _KeptInOrder(np.ascontiguousarray(values[:, some].T), left_out)
            low = kept.at(lower[:, some])
            high = kept.at(upper[:, some]) if interpolate else low
            found[:, some] = between(low, high, share[:, some])
        return found


class _KeptInOrder:
    """Each recomputation's order statistics, found by stepping over the ranks that it lacks."""

    def __init__(self, rows: FloatArray, left_out: IntArray) -> None:
        self._rows, self._order = rows, rows.argsort(axis=1)
        self._each = np.arange(len(rows))[:, None]
        ranks = np.empty(rows.shape, dtype=np.int32)
        ranks[self._each, self._order] = np.arange(rows.shape[1])
        lacking = np.sort(ranks.take(left_out, axis=1), axis=-1)
        lacking -= np.arange(left_out.shape[1], dtype=np.int32)
        self._kept_below = lacking.swapaxes(0, 1)[:, :, None]

    def at(self, positions: IntArray) -> FloatArray:
        passed = (self._kept_below <= positions.astype(np.int32)[..., None]).sum(axis=-1)
        return np.asarray(self._rows[self._each, self._order[self._each, positions + passed]])
