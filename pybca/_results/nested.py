"""The results of studentized and calibrated."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from .._base import FloatArray
from .._formulas.limits import read_off
from .._formulas.nested import covering_levels
from .rules import NormalRule, PivotRule, QuantileRule, Rule, where
from .tabled import TabledResult

# Stands in for an infinite pivot, since interpolating between infinities gives NaN.
_ENDLESS = 1e300


@dataclass(frozen=True)
class StudentizedRule(PivotRule):
    """A scale of NaN marks a component that has no studentized limits."""

    def limits(self, levels: FloatArray) -> FloatArray:
        pivot = QuantileRule.limits(self, levels)
        pivot = np.where(np.abs(pivot) > _ENDLESS**0.5, np.copysign(np.inf, pivot), pivot)
        with np.errstate(over="ignore"):
            return np.asarray(self.centre[:, None] - self.scale[:, None] * pivot)

    def unknown_doubts(self, names: Sequence[Hashable]) -> list[str]:
        unknown = np.isnan(self.scale)
        if not unknown.any():
            return []
        return [
            f"The studentized limits are NaN{where(unknown, names)}, as the standard error is 0 on "
            "the data although the replicates vary. Pass another se, or leave it out."
        ]

    def doubts(self, levels: FloatArray, names: Sequence[Hashable]) -> list[str]:
        found = self.unknown_doubts(names) + super().doubts(levels, names)
        unbounded = np.isinf(self.limits(levels)).any(axis=1)
        if unbounded.any():
            found.append(
                f"A studentized limit is infinite{where(unbounded, names)}, as more resamples have "
                "a standard error of 0 than this level leaves out. Use a lower level, or bcajack."
            )
        return found


@dataclass(frozen=True)
class CalibratedRule(QuantileRule):
    covering: FloatArray  # as from `covering_levels`
    inner: int

    def positions(self, levels: FloatArray) -> FloatArray:
        return read_off(self.covering, super().positions(levels), interpolate=True)

    def inner_doubts(self, levels: FloatArray, names: Sequence[Hashable]) -> list[str]:
        positions = self.positions(levels)
        spent = (np.minimum(positions, 1 - positions) < 1 / (self.inner + 1)).any(axis=1)
        if not spent.any():
            return []
        return [
            f"The calibration ran out of inner replicates{where(spent, names)}: in too many "
            f"resamples all {self.inner} lie on one side of the estimate, so a limit may be too "
            "short. Raise inner and B, or use a lower level or method='studentized'."
        ]

    def doubts(self, levels: FloatArray, names: Sequence[Hashable]) -> list[str]:
        return self.inner_doubts(levels, names) + super().doubts(levels, names)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StudentizedResult(TabledResult):
    se_method: str  # "closed form", "function" or "inner bootstrap"
    inner: int | None  # how many resamples each inner bootstrap drew

    _methods: ClassVar[tuple[str, ...]] = ("studentized", "percentile", "basic", "standard")
    _stats: ClassVar[dict[str, str]] = {"theta": "estimate", "se": "se", "sdboot": "sdboot"}

    @property
    def se(self) -> Any:
        """The standard error on the data."""
        return self._per_component(self._parts["se"], "se")

    @property
    def pivots(self) -> FloatArray:
        """Each resample's (θ* − θ̂)/se*: a vector, or a column per component."""
        pivots = self._parts["pivots"]
        return np.array(pivots[0] if len(self.names) == 1 else pivots.T)

    def _studentized_rule(self, kept: Any) -> StudentizedRule:
        parts = self._parts
        ordered = np.sort(parts["pivots"][:, kept].clip(-_ENDLESS, _ENDLESS), axis=1)
        undefined = (parts["se"] == 0) & parts["pivots"].any(axis=1)
        return StudentizedRule(ordered, parts["estimate"], np.where(undefined, np.nan, parts["se"]))

    def _rule_from(self, kept: Any) -> QuantileRule:
        return self._studentized_rule(kept)

    def _rule(self, method: str) -> Rule:
        estimate = self._parts["estimate"]
        if method == self._methods[0]:
            return self._main_rule
        if method == "studentized":
            return self._studentized_rule(slice(None))
        if method == "percentile":
            return QuantileRule(self._ordered)
        if method == "basic":
            return PivotRule(self._ordered - estimate[:, None], estimate, np.ones_like(estimate))
        return NormalRule(estimate, self._parts["sdboot"])

    def _band_basis(self) -> tuple[FloatArray, FloatArray]:
        """The pivots, whose heavier tails allow for the error in the standard errors."""
        pivots = self._parts["pivots"]
        bounded = np.isfinite(pivots).all(axis=1) & (self._parts["se"] > 0)
        plain = (self._parts["values"] - self._parts["estimate"][:, None]) / self._scale[:, None]
        errors = np.where(bounded[:, None], pivots, plain)
        return errors.std(axis=1, ddof=1) * np.where(
            bounded, self._parts["se"], self._scale
        ), errors

    def _limit_columns(self) -> dict[str, FloatArray]:
        return {**super()._limit_columns(), "std": self._limits("standard", self._levels)}

    def _summary(self) -> dict[str, Any]:
        return {**super()._summary(), "se_method": self.se_method, "inner": self.inner}

    def to_dict(self) -> dict[str, Any]:
        return {**super().to_dict(), "se_method": self.se_method, "inner": self.inner}

    def _title(self) -> str:
        source = f"{self.inner} inner resamples" if self.inner else f"a {self.se_method}"
        return f"Studentized limits, with se from {source}"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CalibratedResult(StudentizedResult):
    """The same inner resamples give standard errors, so studentized limits come free."""

    _methods: ClassVar[tuple[str, ...]] = ("calibrated", *StudentizedResult._methods)
    _stats: ClassVar[dict[str, str]] = {"theta": "estimate", "sdboot": "sdboot"}

    def _rule_from(self, kept: Any) -> CalibratedRule:
        assert self.inner is not None
        values, below, usable = (self._parts[key][:, kept] for key in ("values", "below", "usable"))
        return CalibratedRule(np.sort(values, axis=1), covering_levels(below, usable), self.inner)

    def _limit_columns(self) -> dict[str, FloatArray]:
        return {**super()._limit_columns(), "pct": self._main_rule.positions(self._levels)}

    def _title(self) -> str:
        return f"Calibrated percentile limits, from {self.inner} inner resamples each"
