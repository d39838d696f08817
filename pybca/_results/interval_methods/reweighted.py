"""The nonparametric ABC interval, for a statistic that takes weights."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._base import FloatArray, InputError, check_limit, listed
from ..._math.abc import smoothed_abc_distance
from ..._math.influence import Units
from ..._math.nonparametric_abc import ReweightedFit, reweighted_fit
from ..._replicates.identity import same_values
from ..rules import AbcRule, Rule

if TYPE_CHECKING:
    from ..bca import BcaResult

_MOST_UNITS = 20_000  # as each is reweighted in turn, the time goes as their square
_APART = 3  # the most by which ABC's standard error may differ from the bootstrap's


@dataclass(frozen=True, eq=False)
class Reweighting:
    """The statistic as a function of the units' counts. It holds func, so a pickle drops it."""

    values: Callable[[FloatArray], FloatArray]
    names: tuple[Hashable, ...]
    units: Units
    at_once: int  # how many rows of counts make a batch

    @cached_property
    def fit(self) -> ReweightedFit:
        with np.errstate(all="ignore"):
            return reweighted_fit(self.values, self.units, self.at_once)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(None), ()


def _refusal(reason: str) -> InputError:
    return InputError(f"method='abc' {reason} Use method='bca'.", option="method")


def reweighted(result: "BcaResult") -> Rule:
    from ..abc import LimitCurve

    source: Reweighting | None = getattr(result, "_reweighting", None)
    if source is None:
        raise _refusal(
            "needs the data, independent rows or clusters, and a func that takes weights, as "
            "np.mean, pybca.stats and pybca.weighted do. A result that was transformed, split "
            "into groups or pickled no longer has them."
        )
    copies, parts = source.units.copies, result._parts
    what = "For method='abc', the number of rows or clusters"
    check_limit(what, len(copies), _MOST_UNITS, "Use method='bca'.", option="method")
    own = [source.names.index(name) for name in result.names]
    if not same_values(source.values(copies[None])[0, own], parts.estimate, parts.sdboot):
        raise _refusal(
            "needs a smooth statistic, but equal weights don't give this one's estimate. Either it "
            "is a quantile, or x has changed since the call."
        )
    (sigma, a, z0, _, _), directions, is_smooth = source.fit
    with np.errstate(all="ignore"):
        is_apart = (sigma[own] * _APART < parts.sdboot) | (sigma[own] > _APART * parts.sdboot)
    rough = np.flatnonzero((~is_smooth[own] | is_apart) & (parts.sdboot > 0))
    if len(rough):
        which = f": {listed(result.names[j] for j in rough)}" * (len(own) > 1)
        raise _refusal(f"needs a smooth statistic, and this one has steps or corners{which}.")

    def along(j: int) -> Callable[[float], float]:
        return lambda distance: float(source.values(copies + distance * directions[[j]])[0, j])

    probes = smoothed_abc_distance(np.linspace(-8, 8, 65), z0[:, None], a[:, None])
    curves = [LimitCurve(along(j), probes[j]) for j in own]

    def limits(z: FloatArray) -> FloatArray:
        distances = smoothed_abc_distance(z, z0[own, None], a[own, None])
        return np.array([curve(each) for curve, each in zip(curves, distances, strict=True)])

    return AbcRule(limits)
