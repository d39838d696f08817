"""How far to stretch BCa limits for the error in their standard error. The method is pybca's own.

Influence values have a row per unit and a column per component, in any scale.
"""

from typing import NamedTuple

import numpy as np
import scipy

from .._base import BoolArray, FloatArray
from .influence import Units, group_sums
from .scaling import binary_scale, safe_ratio

_LONG_SIDE = 12  # tuned by simulation; 8 and 16 do nearly as well
_ROUNDING = 1e-9


class StratumSums(NamedTuple):
    """A row per stratum. One that has no influence on a component has size 0 for it."""

    sizes: FloatArray
    squares: FloatArray
    fourths: FloatArray

    @classmethod
    def of(cls, influence: FloatArray, units: Units) -> "StratumSums":
        sizes = units.totals()[:, None]
        squared = np.square(influence / binary_scale(influence))
        weighted = squared * units.copies[:, None]
        squares = group_sums(weighted, units.strata, len(sizes))
        fourths = group_sums(weighted * squared, units.strata, len(sizes))
        # If no stratum has any influence, all of them count.
        counts = (squares >= _ROUNDING**2 * squares.sum(axis=0)) & (sizes > 1)
        return cls(sizes * counts, squares * counts, fourths * counts)

    @property
    def variances(self) -> FloatArray:
        return np.asarray(self.squares * safe_ratio(self.sizes, self.sizes - 1))

    @property
    def freedom(self) -> FloatArray:
        """The degrees of freedom that normal influence values would have."""
        return np.asarray(np.maximum(np.maximum(self.sizes - 1, 0).sum(axis=0), 1))


def degrees_of_freedom(sums: StratumSums) -> FloatArray:
    """Of the χ² that varies as much as the sum of squares does. Strata combine by Welch's rule."""
    n, variances = np.maximum(sums.sizes, 2), sums.variances
    kurtosis = np.maximum(safe_ratio(n * sums.fourths, sums.squares**2), 1)
    within = np.minimum(n - 1, 2 * n / (kurtosis - (n - 3) / (n - 1)))
    total = variances.sum(axis=0)
    return np.where(
        total > 0, safe_ratio(total**2, (variances**2 / within).sum(axis=0)), sums.freedom
    )


def _mostly_tied(influence: FloatArray, units: Units, sums: StratumSums) -> BoolArray:
    """Whether under half of the values are distinct, as for a median: sdjack is then no guide."""
    ordered, strata = influence / binary_scale(influence), np.sort(units.strata)
    if strata.any():
        keys = (ordered, np.broadcast_to(units.strata[:, None], ordered.shape))
        ordered = np.take_along_axis(ordered, np.lexsort(keys, axis=0), axis=0)
    else:
        ordered.sort(axis=0)
    is_new = np.ones(ordered.shape, dtype=bool)
    is_new[1:] = np.diff(ordered, axis=0) > _ROUNDING * np.sqrt(sums.variances.sum(axis=0))
    is_new[1:] |= np.diff(strata)[:, None] > 0
    distinct = (is_new & (sums.sizes > 0)[strata]).sum(axis=0)
    return np.asarray(distinct < sums.sizes.sum(axis=0) / 2)


class Stretch(NamedTuple):
    df: FloatArray
    rescale: FloatArray
    lean: FloatArray  # the further stretch of the upper side, or if negative of the lower

    @classmethod
    def of(
        cls, influence: FloatArray, units: Units, a: FloatArray, sd_ratio: FloatArray
    ) -> "Stretch":
        """`sd_ratio` is sdjack/sdboot."""
        sums = StratumSums.of(influence, units)
        n, squares = np.maximum(sums.sizes.sum(axis=0), 2), sums.squares.sum(axis=0)
        inflation = safe_ratio(sums.variances.sum(axis=0), squares)
        least = np.sqrt(np.where(squares > 0, inflation, n / sums.freedom))
        unusable = _mostly_tied(influence, units, sums) | ~np.isfinite(sd_ratio)
        rescale = np.where(unusable, least, np.clip(sd_ratio, least, 2 * least))
        return cls(degrees_of_freedom(sums), rescale, _LONG_SIDE * a / np.sqrt(n))

    def factors(self, levels: FloatArray) -> FloatArray:
        """By what the limit's distance from the middle is multiplied; a row per component."""
        z = scipy.special.ndtri(levels)
        student = np.maximum(safe_ratio(scipy.special.stdtrit(self.df[:, None], levels), z), 1)
        long_side = 1 + np.maximum(self.lean[:, None] * np.sign(z), 0)
        return np.asarray(self.rescale[:, None] * student * long_side)
