"""The error that comes from stopping at B replicates."""

from collections.abc import Callable

import numpy as np
import scipy

from .._base import FloatArray, IntArray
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
    """The standard error from J leave-one-out values on the first axis.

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
    """The `error` of recomputed limits, at any magnitude. It is infinite if one of them is."""
    unbounded = is_unbounded(limits)
    limits = np.where(unbounded, 0.0, limits)
    scale = binary_scale(limits)
    return np.where(unbounded, np.inf, error(limits / scale) * scale)


def leave_fold_out_shifts(influence: FloatArray) -> FloatArray:
    """How far an estimate moves when each of 20 consecutive folds of replicates is left out.

    To first order the estimate is the sum of the rows of `influence`, so nothing is refitted.
    """
    return shifts_of_sums(lambda fold: influence[fold].sum(axis=0), len(influence))


def shifts_of_sums(fold_sum: Callable[[slice], FloatArray], count: int) -> FloatArray:
    """The same, where the influence is more cheaply summed over a fold than formed."""
    folds = min(CV_FOLDS, count)
    edges = np.arange(folds + 1) * count // folds
    sizes = np.diff(edges)[:, None]
    sums = np.stack([fold_sum(slice(edges[j], edges[j + 1])) for j in range(folds)])
    return np.asarray((sizes * sums.sum(axis=0) - count * sums) / (count - sizes))


def positive_variance(variance: FloatArray, error: FloatArray) -> FloatArray:
    """v + s·φ(v/s)/Φ(v/s): the posterior mean of a variance, under a flat prior on [0, ∞)."""
    z = safe_ratio(variance, error)
    near = np.clip(z, -1e3, 30)
    mean = variance + error * np.sqrt(2 / np.pi) / scipy.special.erfcx(-near / np.sqrt(2))
    # Far below zero the two terms cancel, and s/|z| is what remains.
    return np.maximum(np.where(z < -1e3, safe_ratio(error, -z), mean), 0.0)


def squared_length_error(squared_length: FloatArray, noise: FloatArray, terms: int) -> FloatArray:
    """The sd of ‖μ + e‖², where the `terms` entries of e have variances that sum to `noise`."""
    return np.asarray(np.sqrt((4 * np.maximum(squared_length, 0) + 2 * noise) * noise / terms))
