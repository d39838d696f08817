"""The error that comes from stopping at B replicates, by a jackknife of the replicates."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from .._base import FloatArray, IntArray
from .limits import between, order_positions
from .scaling import binary_scale, is_unbounded, safe_ratio

CV_FOLDS = 20


def leave_fold_out(drawn: IntArray, folds: int) -> IntArray:
    """Cut `drawn` into equal consecutive folds; row j of the result is all but fold j."""
    size = len(drawn) // folds
    kept = np.empty((folds, len(drawn) - size), dtype=drawn.dtype)
    for fold, row in enumerate(kept):
        row[: fold * size] = drawn[: fold * size]
        row[fold * size :] = drawn[(fold + 1) * size :]
    return kept


def jackknife_error(values: FloatArray) -> FloatArray:
    """Return the standard error from J leave-one-out values on the first axis.

    Efron and Narasimhan (2020), (3.9), and Efron (2014), (3.11) with its factor put right.
    """
    folds = len(values)
    with np.errstate(invalid="ignore"):
        centred = values - values[0]
        centred -= centred.sum(axis=0) / folds
        return np.asarray(np.sqrt((centred * centred).sum(axis=0) * (1 - 1 / folds)))


def limit_error(
    limits: FloatArray, error: Callable[[FloatArray], FloatArray] = jackknife_error
) -> FloatArray:
    """Return the `error` of recomputed limits, at any magnitude.

    It is infinite if one of them is.
    """
    unbounded = is_unbounded(limits)
    limits = np.where(unbounded, 0.0, limits)
    scale = binary_scale(limits)
    return np.where(unbounded, np.inf, error(limits / scale) * scale)


def leave_fold_out_shifts(influence: FloatArray) -> FloatArray:
    """Return how far an estimate moves when each of 20 consecutive folds of replicates is left out.

    To first order the estimate is the sum of the rows of `influence`, so nothing is refitted.
    """
    return shifts_of_sums(lambda fold: influence[fold].sum(axis=0), len(influence))


def shifts_of_sums(fold_sum: Callable[[slice], FloatArray], count: int) -> FloatArray:
    """Return the same, where the influence is more cheaply summed over a fold than formed."""
    folds = min(CV_FOLDS, count)
    edges = np.arange(folds + 1) * count // folds
    sizes = np.diff(edges)[:, None]
    sums = np.stack([fold_sum(slice(edges[j], edges[j + 1])) for j in range(folds)])
    return np.asarray((sizes * sums.sum(axis=0) - count * sums) / (count - sizes))


def positive_variance(variance: FloatArray, error: FloatArray) -> FloatArray:
    """Return v + s·φ(v/s)/Φ(v/s): the posterior mean of a variance, under a flat prior on
    [0, ∞).
    """
    z = safe_ratio(variance, error)
    near = np.clip(z, -1e3, 30)
    mean = variance + error * np.sqrt(2 / np.pi) / scipy.special.erfcx(-near / np.sqrt(2))
    # Far below zero the two terms cancel, and s/|z| is what remains.
    return np.maximum(np.where(z < -1e3, safe_ratio(error, -z), mean), 0.0)


def squared_length_error(squared_length: FloatArray, noise: FloatArray, terms: int) -> FloatArray:
    """Return the sd of ‖μ + e‖², where the `terms` entries of e have variances that sum
    to `noise`.
    """
    return np.asarray(np.sqrt((4 * np.maximum(squared_length, 0) + 2 * noise) * noise / terms))


_CELLS_AT_ONCE = 2**22


class Folds:
    """Random splits of the replicates. Each recomputation leaves out one fold of one round.

    It also leaves out the few replicates that are in no fold. `draw` gives their numbers, which
    take the `shape` (rounds, folds, size). It is called on first use, as few results need it.
    """

    def __init__(self, draw: Callable[[], Any], shape: tuple[int, ...], replicates: int) -> None:
        self._draw, self.shape, self.replicates = draw, shape, replicates
        self.rounds = shape[0]

    @cached_property
    def members(self) -> IntArray:
        return np.asarray(self._draw(), dtype=np.intp).reshape(self.shape)

    def subsets(self) -> Iterator[IntArray]:
        """Yield the numbers of the replicates that each recomputation keeps."""
        for folds in self.members:
            yield from leave_fold_out(folds.ravel(), len(folds))

    def left_out(self) -> IntArray:
        """Return a row for each recomputation."""
        rows = []
        for folds in self.members:
            spare = np.flatnonzero(np.bincount(folds.ravel(), minlength=self.replicates) == 0)
            rows.append(np.hstack([folds, np.tile(spare, (len(folds), 1))]))
        return np.vstack(rows)

    def kept_sums(self, values: FloatArray) -> FloatArray:
        """Return a row of sums for each recomputation, from a row for each replicate."""
        sums = np.stack([values[folds].sum(axis=1) for folds in self.members])
        return np.asarray((sums.sum(axis=1, keepdims=True) - sums).reshape(-1, values.shape[1]))

    def error(self, recomputed: FloatArray) -> FloatArray:
        """Return the standard error from the values of all recomputations, in order, on the first
        axis.
        """
        if not self.rounds:
            return np.full(recomputed.shape[1:], np.nan)
        by_round = recomputed.reshape(len(self.members), -1, *recomputed.shape[1:])
        return np.asarray(jackknife_error(by_round.swapaxes(0, 1)).mean(axis=0))

    def quantiles(
        self, values: FloatArray, levels: FloatArray, counts: IntArray, *, interpolate: bool
    ) -> FloatArray:
        """Return the quantiles in each recomputation, from one sort of each column of `values`.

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
