"""How far to stretch BCa limits for the error in their standard error. The method is pybca's own.

Influence values have a row per unit and a column per component, in any scale that can't overflow.
"""

from typing import NamedTuple

import numpy as np
import scipy

from .._base import BoolArray, FloatArray
from .influence import Units, group_sums
from .scaling import safe_ratio

_LONG_SIDE = 12  # It was tuned by simulation, and 8 and 16 do nearly as well.
_ROUNDING = 1e-9
STRETCH_POWERS = (0, 0, 0, 2, 2, 4)  # the degree of each of `stretch_terms` in the influence values


DISTINCT = 2  # the position among those terms of the number of distinct values


def stretch_terms(influence: FloatArray, units: Units) -> list[FloatArray]:
    """Return the sums over the strata that `Stretch.of` needs, each with an entry per component.

    They are the number of observations, their degrees of freedom, the number of distinct influence
    values, the sum of their squares, its unbiased form, and the denominator of Welch's rule.
    """
    sizes, squared = units.totals()[:, None], np.square(influence)
    weighted = squared * units.frequencies[:, None]
    squares = group_sums(weighted, units.strata, len(sizes))
    fourths = group_sums(weighted * squared, units.strata, len(sizes))
    # A stratum that has no influence doesn't count, unless none has any.
    counts = (squares >= _ROUNDING**2 * squares.sum(axis=0)) & (sizes > 1)
    sizes, squares = sizes * counts, squares * counts
    variances, n = squares * safe_ratio(sizes, sizes - 1), np.maximum(sizes, 2)
    # These are the degrees of freedom of the χ² that varies as much as the stratum's variance.
    kurtosis = np.maximum(safe_ratio(n * fourths, squares**2), 1)
    df = np.minimum(n - 1, 2 * n / (kurtosis - (n - 3) / (n - 1)))
    distinct = _first_of_their_value(influence, units, _ROUNDING * np.sqrt(variances.sum(axis=0)))
    distinct &= counts if len(sizes) == 1 else counts[np.sort(units.strata)]
    terms = sizes, np.maximum(sizes - 1, 0), distinct, squares, variances, variances**2 / df
    return [each.sum(axis=0) for each in terms]


def _first_of_their_value(influence: FloatArray, units: Units, tolerance: FloatArray) -> BoolArray:
    """Sort the values within strata, and mark those that differ from the one before."""
    if units.strata.any():
        keys = (influence, np.broadcast_to(units.strata[:, None], influence.shape))
        ordered = np.take_along_axis(influence, np.lexsort(keys, axis=0), axis=0)
    else:
        ordered = np.sort(influence, axis=0)
    is_new = np.ones(ordered.shape, dtype=bool)
    is_new[1:] = ordered[1:] - ordered[:-1] > tolerance
    is_new[np.bincount(units.strata).cumsum()[:-1]] = True
    return is_new


def ungrouped(terms: FloatArray, size: FloatArray) -> FloatArray:
    """Return the terms of `size` units, from those of random groups of them.

    Grouping leaves the excess kurtosis over the number of units as it is, and that is all of 1/df
    but for the part that normal data have too.
    """
    groups, freedom, _, squares, variance, welch = terms
    size = np.maximum(size, groups)
    own_freedom = np.maximum(size - (groups - freedom), 1)
    excess = np.maximum(safe_ratio(welch, variance**2) - 1 / np.maximum(freedom, 1), 0)
    variance = squares * size / own_freedom
    welch = variance**2 * (excess + 1 / own_freedom)
    return np.array([size, own_freedom, 0 * size, squares, variance, welch])


def unbiasing_factor(terms: FloatArray) -> FloatArray:
    """Return what undoes the factor √((n − 1)/n) that resampling puts on each stratum's sd."""
    size, freedom, _, squares, variance, _ = terms
    overall = np.maximum(size, 2) / np.maximum(freedom, 1)
    return np.sqrt(np.where(squares > 0, safe_ratio(variance, squares), overall))


class Stretch(NamedTuple):
    """The factors on each component's distance from the middle of its BCa limits."""

    df: FloatArray
    rescale: FloatArray  # the factor that undoes the bootstrap's own (n − 1)/n
    lean: FloatArray  # the further stretch of the upper side, or if negative of the lower

    @classmethod
    def of(cls, terms: FloatArray, a: FloatArray, sd_ratio: FloatArray) -> "Stretch":
        """Return the stretch for these `stretch_terms`, where `sd_ratio` is sdjack/sdboot."""
        size, freedom, distinct, _, variance, welch = terms
        n, freedom, least = np.maximum(size, 2), np.maximum(freedom, 1), unbiasing_factor(terms)
        # With under half of the values distinct, as for a median, sdjack is no guide.
        unusable = (distinct < size / 2) | ~np.isfinite(sd_ratio)
        rescale = np.where(unusable, least, np.clip(sd_ratio, least, 2 * least))
        df = np.where(variance > 0, safe_ratio(variance**2, welch), freedom)
        return cls(df, rescale, _LONG_SIDE * a / np.sqrt(n))

    def factors(self, levels: FloatArray) -> FloatArray:
        """Return what multiplies each limit's distance from the middle, in a row per component."""
        # That is rescale × t/z, and on the long side of a skewed statistic × (1 + 12|a|/√n).
        z = scipy.special.ndtri(levels)
        student = np.maximum(safe_ratio(scipy.special.stdtrit(self.df[:, None], levels), z), 1)
        long_side = 1 + np.maximum(self.lean[:, None] * np.sign(z), 0)
        return np.asarray(self.rescale[:, None] * student * long_side)
