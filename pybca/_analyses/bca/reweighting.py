"""Nonparametric ABC limits, by reweighting the rows: DiCiccio and Efron (1992), section 6."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._base import BoolArray, FloatArray, InputError, check_limit, listed
from ..._designs.batches import WeightedRows
from ..._math.abc import AbcConstants, smoothed_abc_distance
from ..._math.influence import Units, acceleration
from ..._math.scaling import binary_scale, safe_ratio, same_values
from ..._replicates.record import Record
from ..._results.interval_methods import AbcInterval, IntervalMethod, LimitCurve
from ..._run.problem import Problem
from ..._statistics.joined import GroupedStatistic

_MOST_UNITS = 20_000  # as each is reweighted in turn, the time goes as their square

_APART = 3  # the most by which ABC's standard error may differ from the bootstrap's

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
    """Return the ABC constants of a statistic that takes weights.

    `func` maps rows of the units' counts, which are fractions, to rows of components.
    """
    frequencies, strata = units.frequencies, units.strata
    theta, shares = func(frequencies[None]), frequencies / units.stratum_sizes()

    def differences(directions: FloatArray, step: float = _STEP) -> tuple[FloatArray, FloatArray]:
        up, down = (func(frequencies + by * directions) - theta for by in (step, -step))
        return (up - down) / (2 * step), (up + down) / step**2

    def towards(chosen: FloatArray) -> FloatArray:
        """Return the directions that add one copy of each unit, at the cost of its stratum."""
        directions = -shares * (strata == strata[chosen, None])
        directions[np.arange(len(chosen)), chosen] += 1
        return np.asarray(directions)

    chunks = np.split(np.arange(len(frequencies)), np.arange(at_once, len(frequencies), at_once))
    slopes, bends = map(np.vstack, zip(*(differences(towards(c)) for c in chunks), strict=True))
    size = binary_scale(slopes)
    sigma = size * np.sqrt(frequencies @ np.square(slopes / size))
    directions = safe_ratio(slopes, sigma).T * frequencies
    bias = frequencies @ bends / 2
    cq = safe_ratio(np.diag(differences(np.nan_to_num(directions))[1]), 2 * sigma)
    a = acceleration(slopes / size, units)
    is_smooth = _STEP * np.abs(bends).max(axis=0) <= _KINK * np.abs(slopes).max(axis=0)
    # Many small corners, as a trimmed mean has, make the bias depend on the step.
    wider = frequencies @ np.vstack([differences(towards(c), 2 * _STEP)[1] for c in chunks]) / 2
    is_smooth &= np.abs(wider - bias) <= _UNSTEADY * sigma
    constants = AbcConstants(sigma, a, a - safe_ratio(bias, sigma) + cq, cq, bias)
    return ReweightedFit(constants, directions, is_smooth)


@dataclass(frozen=True, eq=False)
class Reweighting:
    """The statistic as a function of the units' counts."""

    values: Callable[[FloatArray], FloatArray]
    names: tuple[Hashable, ...]
    units: Units
    at_once: int  # how many rows of counts make a batch

    @classmethod
    def of(cls, problem: Problem, record: Record) -> "Reweighting | None":
        """Return the means to reweight the problem's data, if its statistic takes weights."""
        design, statistic = problem.design, problem.statistic
        is_of_units = design.is_multinomial and record.design.equals(design)
        if not (is_of_units and statistic.takes_weights and statistic.fast.batch):
            return None
        if isinstance(statistic, GroupedStatistic):
            return None

        def values(counts: FloatArray) -> FloatArray:
            if design.row_units is not None:
                # The extra column is read by the rows that join every resample.
                counts = np.pad(counts, [(0, 0), (0, 1)], constant_values=1)[:, design.row_units]
            with np.errstate(all="ignore"):
                found = statistic.values_on(WeightedRows(np.array(counts)))
            return np.full((len(counts), len(record.names)), np.nan) if found is None else found[0]

        return cls(values, record.names, design.units, statistic.batch_size(design.seed_block_size))

    @cached_property
    def fit(self) -> ReweightedFit:
        with np.errstate(all="ignore"):
            return reweighted_fit(self.values, self.units, self.at_once)


def _refusal(reason: str) -> InputError:
    return InputError(f"method='abc' {reason} Use method='bca'.", option="method")


def abc_by_reweighting(
    source: Reweighting | None, names: Sequence[Hashable], estimate: FloatArray, sdboot: FloatArray
) -> IntervalMethod:
    """Return the ABC interval of these components, unless the statistic is not smooth."""
    if source is None:
        raise _refusal(
            "needs the data, independent rows or clusters, and a func that takes weights, as "
            "np.mean, pybca.stats and pybca.weighted do. A result that was transformed, split "
            "into groups or pickled no longer has them."
        )
    frequencies = source.units.frequencies
    what = "For method='abc', the number of rows or clusters"
    check_limit(what, len(frequencies), _MOST_UNITS, "Use method='bca'.", option="method")
    own = [source.names.index(name) for name in names]
    if not same_values(source.values(frequencies[None])[0, own], estimate, sdboot):
        raise _refusal(
            "needs a smooth statistic, but equal weights don't give this one's estimate. Either it "
            "is a quantile, or x has changed since the call."
        )
    (sigma, a, z0, _, _), directions, is_smooth = source.fit
    with np.errstate(all="ignore"):
        is_apart = (sigma[own] * _APART < sdboot) | (sigma[own] > _APART * sdboot)
    rough = np.flatnonzero((~is_smooth[own] | is_apart) & (sdboot > 0))
    if len(rough):
        which = f": {listed(names[j] for j in rough.tolist())}" * (len(own) > 1)
        raise _refusal(f"needs a smooth statistic, and this one has steps or corners{which}.")

    def along(j: int) -> Callable[[float], float]:
        return lambda distance: float(source.values(frequencies + distance * directions[[j]])[0, j])

    probes = smoothed_abc_distance(np.linspace(-8, 8, 65), z0[:, None], a[:, None])
    curves = [LimitCurve(along(j), probes[j]) for j in own]

    def limits(z: FloatArray) -> FloatArray:
        distances = smoothed_abc_distance(z, z0[own, None], a[own, None])
        return np.array([curve(each) for curve, each in zip(curves, distances, strict=True)])

    return AbcInterval(limits)
