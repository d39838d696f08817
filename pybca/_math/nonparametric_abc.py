"""ABC constants by reweighting the units: DiCiccio and Efron (1992), section 6."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._base import BoolArray, FloatArray
from .abc import AbcConstants
from .influence import Units, acceleration
from .scaling import binary_scale, safe_ratio

_STEP = 0.002  # in copies of a unit, or in standard errors
_KINK = 0.05  # the most that the slope may change within a step, as a share of the steepest
_UNSTEADY = 0.01  # the most that doubling the step may change the bias, in standard errors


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

    def differences(directions: FloatArray, step: float = _STEP) -> tuple[FloatArray, FloatArray]:
        up, down = (func(copies + by * directions) - theta for by in (step, -step))
        return (up - down) / (2 * step), (up + down) / step**2

    def towards(chosen: FloatArray) -> FloatArray:
        """One more copy of each, at the cost of its whole stratum."""
        directions = -shares * (strata == strata[chosen, None])
        directions[np.arange(len(chosen)), chosen] += 1
        return np.asarray(directions)

    chunks = np.split(np.arange(len(copies)), np.arange(at_once, len(copies), at_once))
    slopes, bends = map(np.vstack, zip(*(differences(towards(c)) for c in chunks), strict=True))
    size = binary_scale(slopes)
    sigma = size * np.sqrt(copies @ np.square(slopes / size))
    directions = safe_ratio(slopes, sigma).T * copies
    bias = copies @ bends / 2
    cq = safe_ratio(np.diag(differences(np.nan_to_num(directions))[1]), 2 * sigma)
    a = acceleration(slopes / size, units)
    is_smooth = _STEP * np.abs(bends).max(axis=0) <= _KINK * np.abs(slopes).max(axis=0)
    # Many small corners, as a trimmed mean has, make the bias depend on the step.
    wider = copies @ np.vstack([differences(towards(c), 2 * _STEP)[1] for c in chunks]) / 2
    is_smooth &= np.abs(wider - bias) <= _UNSTEADY * sigma
    constants = AbcConstants(sigma, a, a - safe_ratio(bias, sigma) + cq, cq, bias)
    return ReweightedFit(constants, directions, is_smooth)
