"""ABC constants by reweighting the units: DiCiccio and Efron (1992), section 6."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._base import BoolArray, FloatArray
from .abc import AbcConstants
from .influence import Units, acceleration
from .scaling import binary_scale, ratio

_STEP = 0.002  # in copies of a unit, or in standard errors
_KINK = 0.05  # the most that the slope may change within a step, as a share of the steepest


class ReweightedFit(NamedTuple):
    constants: AbcConstants
    directions: FloatArray  # for each component, the change of counts that adds one sd to it
    is_smooth: BoolArray


def reweighted_fit(
    func: Callable[[FloatArray], FloatArray], units: Units, at_once: int
) -> ReweightedFit:
    """`func` maps rows of the units' counts, which are fractions, to rows of components."""
    copies, strata = units.copies, units.strata
    theta, shares = func(copies[None]), copies / units.stratum_sizes()

    def differences(directions: FloatArray) -> tuple[FloatArray, FloatArray]:
        up, down = (func(copies + step * directions) - theta for step in (_STEP, -_STEP))
        return (up - down) / (2 * _STEP), (up + down) / _STEP**2

    def towards(chosen: FloatArray) -> FloatArray:
        """One more copy of each, at the cost of its whole stratum."""
        directions = -shares * (strata == strata[chosen, None])
        directions[np.arange(len(chosen)), chosen] += 1
        return np.asarray(directions)

    chunks = np.split(np.arange(len(copies)), np.arange(at_once, len(copies), at_once))
    slopes, bends = map(np.vstack, zip(*(differences(towards(c)) for c in chunks), strict=True))
    size = binary_scale(slopes)
    sigma = size * np.sqrt(copies @ np.square(slopes / size))
    directions = ratio(slopes, sigma).T * copies
    bias = copies @ bends / 2
    cq = ratio(np.diag(differences(np.nan_to_num(directions))[1]), 2 * sigma)
    a = acceleration(slopes / size, units)
    is_smooth = _STEP * np.abs(bends).max(axis=0) <= _KINK * np.abs(slopes).max(axis=0)
    constants = AbcConstants(sigma, a, a - ratio(bias, sigma) + cq, cq, bias)
    return ReweightedFit(constants, directions, is_smooth)
