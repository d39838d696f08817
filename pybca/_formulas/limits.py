"""BCa limits: Efron and Narasimhan (2020), section 2. Replicates run along the last axis."""

import numpy as np
import scipy

from .._base import FloatArray
from .scaling import EPSILON


def below_scores(
    replicates: FloatArray, estimate: FloatArray, sd: FloatArray, *, split_ties: bool
) -> FloatArray:
    """1 for a replicate below the estimate and 0 above. Their mean gives z0, by (2.9)."""
    difference = replicates - estimate
    if not split_ties:
        return np.asarray(difference < 0, dtype=float)
    size = np.abs(estimate)
    # The cap keeps a large offset in the data from turning near neighbours into ties.
    cap = np.maximum(1e-7 * sd, 4 * EPSILON * size)
    tolerance = np.minimum(1e-12 * np.maximum(size, sd), cap)
    return np.asarray(0.5 * (difference < -tolerance) + 0.5 * (difference <= tolerance))


def adjusted_levels(levels: FloatArray, z0: FloatArray, a: FloatArray) -> FloatArray:
    """The level of the replicates at which each BCa limit is read, (2.2).

    Past the pole at aZ = 1 it stays at 0 or 1. It is NaN where z0 is infinite.
    """
    z0 = np.where(np.isfinite(z0), z0, np.nan)
    return np.asarray(scipy.special.ndtr(z0 + accelerated(z0 + scipy.special.ndtri(levels), a)))


def accelerated(z: FloatArray, a: FloatArray) -> FloatArray:
    """z / (1 − az), and infinite past its pole, so that it never falls as z rises."""
    with np.errstate(divide="ignore"):
        return np.asarray(z / np.maximum(1 - a * z, 0.0))


def read_off(ordered: FloatArray, levels: FloatArray, *, interpolate: bool) -> FloatArray:
    """Quantiles of each sorted row, at that row's own levels; NaN for a NaN level.

    Without interpolation this is bcaboot's order statistic, at position trunc(level × B).
    """
    count = ordered.shape[-1]
    rows = np.arange(len(ordered))[:, None]
    unknown = np.isnan(levels)
    levels = np.where(unknown, 0.5, levels)
    if interpolate:
        position = levels * (count - 1)
        index = np.minimum(position.astype(np.intp), count - 2)
        low, high = ordered[rows, index], ordered[rows, index + 1]
        values = np.minimum(low + (position - index) * (high - low), high)
    else:
        values = ordered[rows, np.maximum((levels * count).astype(np.intp), 1) - 1]
    return np.where(unknown, np.nan, values)


def normal_density(z: FloatArray) -> FloatArray:
    return np.asarray(np.exp(-z * z / 2) / np.sqrt(2 * np.pi))


def confidence_weights(replicates: FloatArray, z0: float, a: float) -> FloatArray:
    """The weight of each replicate in the BCa confidence density (Efron and Hastie 2016, 11.6)."""
    if not np.isfinite(z0):
        return np.full(len(replicates), np.nan)
    ordered = np.sort(replicates)
    middle = ordered.searchsorted(replicates, "left") + ordered.searchsorted(replicates, "right")
    z = scipy.special.ndtri(middle / (2 * len(replicates))) - z0
    # No confidence level reaches a replicate with 1 + az ≤ 0.
    reached = 1 + a * z > 0
    stretch = np.where(reached, 1 + a * z, 1.0)
    weights = normal_density(z / stretch - z0) / (stretch**2 * normal_density(z + z0))
    return np.where(reached, weights, 0.0)


def largest_deviations(deviations: FloatArray) -> FloatArray:
    """Each replicate's largest |deviation| / sd over the components, which are the rows."""
    sd = deviations.std(axis=-1, ddof=1, keepdims=True)
    standardised = np.abs(deviations) / np.where(sd > 0, sd, np.inf)
    return np.asarray(standardised.max(axis=0))
