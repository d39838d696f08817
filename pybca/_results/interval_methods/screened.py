"""BCa limits from weighted replicates."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..._base import BoolArray, FloatArray, IntArray
from ..._math.weighted_replicates import Distribution
from ..rules import EXTREME, BcaRule, Rule

if TYPE_CHECKING:
    from ..screened import ScreenedResult


@dataclass(frozen=True, kw_only=True)
class WeightedBcaRule(BcaRule):
    """`ordered` holds the refitted values, and the limits are read off `distribution`."""

    distribution: Distribution
    least_tail: float  # the weight of an outermost replicate

    @cached_property
    def counts(self) -> IntArray:
        """How many plain replicates would reach as far into the tails."""
        return np.array([int(1 / self.least_tail)])

    def limits_at(self, positions: FloatArray) -> FloatArray:
        least = 1 / (self.counts + 1)
        return self.distribution.quantiles(np.clip(positions, least, 1 - least))

    def is_extreme(self, levels: FloatArray) -> BoolArray:
        limits, (values,) = self.limits(levels), self.ordered
        return np.asarray((limits < values[EXTREME - 1]) | (limits > values[-EXTREME]))


def bca(result: "ScreenedResult") -> Rule:
    parts = result._parts
    return WeightedBcaRule(
        np.sort(parts.values),
        parts.z0,
        parts.a,
        True,
        result._limit_errors,
        distribution=result._distribution,
        least_tail=min(result._end_weights.min(), 1 / parts.values.size),
    )
