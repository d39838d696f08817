"""Studentized and calibrated intervals."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..._base import Diagnostic, FloatArray
from ..._math.limits import read_off
from ..._math.nested import covering_levels
from ..rules import PivotRule, QuantileRule, Rule, flagged

if TYPE_CHECKING:
    from ..nested import CalibratedResult, StudentizedResult


@dataclass(frozen=True)
class StudentizedRule(PivotRule):
    """A scale of NaN marks a component that has no studentized limits."""

    def standing_diagnostics(
        self, levels: FloatArray, names: Sequence[Hashable]
    ) -> list[Diagnostic]:
        return flagged(
            "zero_se_on_data",
            np.isnan(self.scale),
            names,
            "The studentized limits are NaN{}, as the standard error is 0 on the data although the "
            "replicates vary. Pass another se, or leave it out.",
        )

    def diagnostics(self, levels: FloatArray, names: Sequence[Hashable]) -> list[Diagnostic]:
        return super().diagnostics(levels, names) + flagged(
            "infinite_limit",
            np.isinf(self.limits(levels)).any(axis=1),
            names,
            "A studentized limit is infinite{}, as more resamples have a standard error of 0 than "
            "this level leaves out. Use a lower level, or bcajack.",
        )


@dataclass(frozen=True)
class CalibratedRule(QuantileRule):
    covering: FloatArray  # as from `covering_levels`
    inner: int

    def positions(self, levels: FloatArray) -> FloatArray:
        return read_off(self.covering, super().positions(levels), interpolate=True)

    def standing_diagnostics(
        self, levels: FloatArray, names: Sequence[Hashable]
    ) -> list[Diagnostic]:
        positions = self.positions(levels)
        return flagged(
            "inner_exhausted",
            (np.minimum(positions, 1 - positions) < 1 / (self.inner + 1)).any(axis=1),
            names,
            "The calibration ran out of inner replicates{}: in too many resamples all "
            f"{self.inner} lie on one side of the estimate, so a limit may be too short. Raise "
            "inner and B, or use a lower level or method='studentized'.",
        )


def studentized(result: "StudentizedResult") -> Rule:
    parts = result._parts
    ordered = np.sort(parts.pivots, axis=1)
    undefined = (parts.se == 0) & (np.abs(parts.pivots) > 0).any(axis=1)
    return StudentizedRule(ordered, parts.estimate, np.where(undefined, np.nan, parts.se))


def calibrated(result: "CalibratedResult") -> CalibratedRule:
    assert result.inner is not None
    parts = result._parts
    covering = covering_levels(parts.below, parts.usable)
    return CalibratedRule(np.sort(parts.values, axis=1), covering, result.inner)
