"""Moments, correlations and rank statistics, computed along the last axis of their inputs."""

from typing import Any

import numpy as np
import scipy

from .._base import FloatArray, IntArray
from .scaling import safe_ratio


def skewness(size: Any, squares: Any, cubes: Any, *, bias: bool = True) -> FloatArray:
    with np.errstate(invalid="ignore", divide="ignore"):
        plain = cubes / squares * np.sqrt(size / squares)
        if bias:
            return np.asarray(plain)
        corrected = plain * np.sqrt(size * (size - 1.0)) / (size - 2)
        return np.asarray(np.where(size > 2, corrected, plain))


def correlation(first_squares: Any, second_squares: Any, products: Any) -> FloatArray:
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.asarray(np.clip(products / np.sqrt(first_squares * second_squares), -1, 1))


def correlation_pvalue(r: FloatArray, size: Any) -> FloatArray:
    """Two-sided, from Student's t on size − 2 degrees of freedom."""
    return np.asarray(scipy.special.betainc(size / 2 - 1, 0.5, (1 - r) * (1 + r)))


def _dot(left: Any, right: Any) -> FloatArray:
    return np.asarray(np.einsum("...j,...j->...", left, right))


def auc_of_tallies(negatives: Any, positives: Any, tied: Any = slice(None)) -> FloatArray:
    """Return the AUC from the classes' counts at each score.

    The scores rise. In a place that isn't among `tied`, the positives beat the negatives.
    """
    beaten = negatives.cumsum(axis=-1)
    wins = _dot(positives, beaten) - _dot(positives[..., tied], negatives[..., tied]) / 2
    with np.errstate(invalid="ignore"):
        return np.asarray(wins / (beaten[..., -1] * positives.sum(axis=-1)))


def average_precision_of_tallies(negatives: Any, positives: Any) -> FloatArray:
    """Return the average precision from the classes' counts at each score, the highest first."""
    hits = positives.cumsum(axis=-1)
    called = np.maximum(hits + negatives.cumsum(axis=-1), np.finfo(float).tiny)
    return safe_ratio(_dot(positives, hits / called), hits[..., -1])


def centred_ranks(tallies: Any) -> FloatArray:
    """Return the mean rank of each run of equal values, less the mean of all the ranks."""
    running = tallies.cumsum(axis=-1)
    return np.asarray(running - (tallies + running[..., -1:]) / 2)


def concordances(
    first: IntArray, second: IntArray, weights: FloatArray, at_first: IntArray, at_second: IntArray
) -> FloatArray:
    """Return Σ weights · sign(first − a) · sign(second − b) at each point (a, b), in O(n log n).

    All four hold ranks from 0. Two ranks are ordered by the highest bit in which they differ, so
    a pass for each bit of `first` compares only the rows and points that share the higher bits.
    """
    size, width = len(first), int(max(second.max(), at_second.max())) + 1
    firsts, seconds = np.concatenate([first, at_first]), np.concatenate([second, at_second])
    masses, totals = np.append(weights, np.zeros(len(at_first))), np.zeros(len(firsts))
    order = np.argsort(firsts * width + seconds)
    for bit in range(int(firsts.max()).bit_length()):
        # The keys are sorted in stretches already, which a stable sort merges in linear time.
        keys = (firsts[order] >> (bit + 1)) * width + seconds[order]
        merged = np.argsort(keys, kind="stable")
        order, keys = order[merged], keys[merged]
        is_high = (firsts[order] >> bit) & 1 == 1
        (start, stop), (low, high) = _run_bounds(keys // width), _run_bounds(keys)
        for side, sign in ((is_high, 1), (~is_high, -1)):
            running = np.append(0, np.cumsum(masses[order] * side))
            balance = running[stop] - running[high] - running[low] + running[start]
            totals[order] += sign * balance * ~side
    return totals[size:]


def _run_bounds(keys: IntArray) -> tuple[IntArray, IntArray]:
    """Return where the run of each of the sorted keys starts and stops."""
    edges = np.flatnonzero(np.diff(keys, prepend=-1, append=-1))
    lengths = np.diff(edges)
    return edges[:-1].repeat(lengths), edges[1:].repeat(lengths)
