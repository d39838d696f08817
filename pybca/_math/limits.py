"""BCa limits: Efron and Narasimhan (2020), section 2. Replicates run along the last axis."""

import numpy as np
import scipy

from .._base import FloatArray, IntArray
from .scaling import EPSILON, usable_counts


def below_scores(
    replicates: FloatArray, estimate: FloatArray, sd: FloatArray, *, split_ties: bool
) -> FloatArray:
    """Return 1 for a replicate below the estimate, and 0 above it or for NaN."""
    if not split_ties:
        return np.asarray(replicates < estimate, dtype=float)
    with np.errstate(invalid="ignore"):
        difference = replicates - estimate
    if np.isinf(estimate).any():
        difference[replicates == estimate] = 0
    size, sd = (np.where(np.isfinite(each), np.abs(each), 0.0) for each in (estimate, sd))
    # The cap keeps a large offset in the data from turning near neighbours into ties.
    cap = np.maximum(1e-7 * sd, 4 * EPSILON * size)
    tolerance = np.minimum(1e-12 * np.maximum(size, sd), cap)
    halves = np.add(difference < -tolerance, difference <= tolerance, dtype=np.int8)
    return np.asarray(np.multiply(halves, 0.5, out=difference))


def bias_scores(
    values: FloatArray, estimate: FloatArray, sd: FloatArray, *, split_ties: bool
) -> FloatArray:
    """Return `below_scores` for a column per component.

    A constant has no bias, whatever the ties.
    """
    scores = below_scores(values, estimate, sd, split_ties=split_ties)
    for j in np.flatnonzero(sd == 0):
        usable = ~np.isnan(values[:, j])
        if np.isclose(values[usable, j], estimate[j], 1e-12, 0).all():
            scores[usable, j] = 0.5
    for j in np.flatnonzero(np.isinf(estimate)):
        # Its rank among the replicates that share its infinity is unknown: take the least bias.
        below, tied = values[:, j] < estimate[j], values[:, j] == estimate[j]
        lacking = np.count_nonzero(~np.isnan(values[:, j])) / 2 - below.sum()
        scores[:, j] = below + tied * np.clip(lacking / max(tied.sum(), 1), 0, 1)
    scores[:, np.isnan(estimate)] = np.nan
    return scores


def bias_correction(below: FloatArray, counts: IntArray) -> FloatArray:
    """Return z0, by (2.9), from the sum of the scores of that many replicates."""
    return np.asarray(scipy.special.ndtri(below / np.where(counts > 0, counts, np.nan)))


def adjusted_levels(levels: FloatArray, z0: FloatArray, a: FloatArray) -> FloatArray:
    """Return the level of the replicates at which each BCa limit is read, (2.2).

    Past the pole at aZ = 1 it stays at 0 or 1. It is NaN where z0 is infinite.
    """
    z0 = np.where(np.isfinite(z0), z0, np.nan)
    return np.asarray(scipy.special.ndtr(z0 + accelerated(z0 + scipy.special.ndtri(levels), a)))


def accelerated(z: FloatArray, a: FloatArray) -> FloatArray:
    """Return z / (1 − az), and infinite past its pole, so that it never falls as z rises."""
    with np.errstate(divide="ignore"):
        return np.asarray(z / np.maximum(1 - a * z, 0.0))


def order_positions(
    levels: FloatArray, counts: IntArray, *, interpolate: bool
) -> tuple[IntArray, IntArray, FloatArray]:
    """Return the order statistics, from 0, between which each quantile lies, and its share of the
    way.

    Without interpolation this is bcaboot's order statistic, at position trunc(level × B). The
    share is NaN for a NaN level, or where there are no values.
    """
    unknown = np.isnan(levels) | (counts == 0)
    levels = np.where(unknown, 0.0, levels)
    if not interpolate:
        index = np.maximum((levels * counts).astype(np.intp), 1) - 1
        return index, index, np.where(unknown, np.nan, 0.0)
    position = levels * (counts - 1)
    index = position.astype(np.intp)
    return index, index + (position > index), np.where(unknown, np.nan, position - index)


def between(low: FloatArray, high: FloatArray, share: FloatArray) -> FloatArray:
    """Return that share of the way from low to high. Any way from or to an infinity is infinite."""
    with np.errstate(invalid="ignore"):
        values = np.minimum(low + share * (high - low), high)
    stays = (np.isinf(low) | (share == 0)) & ~np.isnan(share)
    return np.where(stays, low, values)


def sorted_quantiles(
    ordered: FloatArray, levels: FloatArray, *, interpolate: bool, counts: IntArray | None = None
) -> FloatArray:
    """Quantiles of each sorted row, at that row's own levels; NaN for a NaN level.

    A row may end in NaN, which are left out. `counts` spares counting the rest.
    """
    counts = usable_counts(ordered, axis=1) if counts is None else counts
    lower, upper, share = order_positions(levels, counts[:, None], interpolate=interpolate)
    rows = np.arange(len(ordered))[:, None]
    return between(ordered[rows, lower], ordered[rows, upper], share)


def normal_density(z: FloatArray) -> FloatArray:
    return np.asarray(np.exp(-z * z / 2) / np.sqrt(2 * np.pi))


def confidence_weights(replicates: FloatArray, z0: float, a: float) -> FloatArray:
    """Return the weight of each replicate in the BCa confidence density (Efron and Hastie 2016,
    11.6).
    """
    if not np.isfinite(z0):
        return np.full(len(replicates), np.nan)
    usable = ~np.isnan(replicates)
    ordered = np.sort(replicates[usable])
    middle = ordered.searchsorted(replicates, "left") + ordered.searchsorted(replicates, "right")
    z = scipy.special.ndtri(np.where(usable, middle / (2 * len(ordered)), 0.5)) - z0
    # No confidence level reaches a replicate with 1 + az ≤ 0.
    reached = usable & (1 + a * z > 0)
    stretch = np.where(reached, 1 + a * z, 1.0)
    weights = normal_density(z / stretch - z0) / (stretch**2 * normal_density(z + z0))
    return np.where(reached, weights, 0.0)
