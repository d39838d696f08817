"""The standard error of a linear statistic on many resamples at once, which are the rows."""

import numpy as np

from .._base import FloatArray, IntArray
from .influence import Units
from .scaling import safe_ratio


def sums_within(values: FloatArray, labels: IntArray) -> FloatArray:
    """The sum of the columns with each label. Every label from 0 up must occur."""
    sizes = np.bincount(labels)
    if len(sizes) == 1:
        return np.asarray(values.sum(axis=1, keepdims=True))
    ordered = values[:, np.argsort(labels, kind="stable")]
    return np.asarray(np.add.reduceat(ordered, sizes.cumsum() - sizes, axis=1))


def linear_variance(influence: FloatArray, counts: FloatArray, units: Units) -> FloatArray:
    """Σ n/(n − 1) Σ (z − z̄)² over the strata, of size n, and the units drawn in each.

    This is the usual variance of a stratified total of units drawn with replacement.
    """
    sizes = units.totals()
    means = sums_within(influence * counts, units.strata) / sizes
    centred = influence - (means if len(sizes) == 1 else means[:, units.strata])
    return np.asarray((centred * centred * counts) @ safe_ratio(sizes, sizes - 1)[units.strata])
