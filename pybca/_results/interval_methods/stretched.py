"""BCa limits, stretched about their middle for a small sample."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, cast

import numpy as np

from ..._base import Diagnostic, FloatArray, InputError, keyword, listed
from ..._math.scaling import safe_ratio
from ..._math.stretching import Stretch
from ..rules import BcaRule, Rule

if TYPE_CHECKING:
    from ..nonparametric import NonparametricResult
    from ..result import Result

_MUCH_LONGER = 1.25
_MOST_AT_ONCE = 2**22  # influence values


@dataclass(frozen=True)
class StretchedRule(Rule):
    bca: BcaRule
    stretch: Stretch

    @property
    def _least_tail(self) -> float:
        return float(1 / (self.bca.ordered.shape[1] + 1))

    def _factors(self, levels: FloatArray) -> FloatArray:
        # They stop growing where the replicates run out, or p-values would claim too much.
        return self.stretch.factors(np.clip(levels, self._least_tail, 1 - self._least_tail))

    def limits(self, levels: FloatArray) -> FloatArray:
        plain, middle = self.bca.limits(levels), self.bca.limits(np.array([0.5]))
        with np.errstate(over="ignore", invalid="ignore"):
            limits = middle + self._factors(levels) * (plain - middle)
        return np.where(np.isinf(middle), plain, limits)

    def errors(self, levels: FloatArray) -> FloatArray:
        return np.asarray(self._factors(levels) * self.bca.errors(levels))

    def diagnostics(self, levels: FloatArray, names: Sequence[Hashable]) -> list[Diagnostic]:
        return self.bca.diagnostics(levels, names)

    def smallest_tail(self, upper: bool, count: int) -> FloatArray:
        return np.minimum(self.bca.smallest_tail(upper, count), self._least_tail)


def why_not_stretched(result: "Result") -> str | None:
    """Why the result has no stretched interval, if it has none."""
    if getattr(result, "accel", None) != "jackknife":
        return "needs a jackknife, and this result has none. Use bcajack(x, B, func)."
    design = result._record.design
    if not (design.is_multinomial or design.is_unknown):
        return (
            "is for resampled rows or clusters, and is not known to be valid for the scheme "
            f"{design.option!r}. Use 'bca'."
        )
    if cast("NonparametricResult", result)._groupings:
        every = keyword("m", design.n_units) if design.n_units else "no m or block_length"
        return (
            f"needs a jackknife of each {design.unit}, and this one left out groups. Pass {every} "
            "to bcajack, or use 'bca'."
        )
    return None


def _stretch(result: "NonparametricResult") -> Stretch:
    parts, count, units = result._parts, len(result.names), result._units
    if count > 1 and count * len(units.strata) > _MOST_AT_ONCE:
        halves = [result._take(half.tolist()) for half in np.array_split(np.arange(count), 2)]
        return Stretch(*np.hstack([_stretch(half) for half in halves]))
    assert parts.sdjack is not None
    with np.errstate(invalid="ignore"):
        sd_ratio = safe_ratio(parts.sdjack, parts.sdboot)
    return Stretch.of(result._influences()[0], units, parts.a, sd_ratio)


def stretched(result: "NonparametricResult") -> Rule:
    if reason := why_not_stretched(result):
        raise InputError(f"{keyword('method', 'stretched')} {reason}", option="method")
    return StretchedRule(cast(BcaRule, result._rule("bca")), _stretch(result))


def stretched_remarks(result: "Result", levels: FloatArray) -> list[str]:
    """A line to print under BCa limits at these two levels, if the stretched are much wider."""
    if result._method() != "bca" or why_not_stretched(result):
        return []
    rules = stretched(cast("NonparametricResult", result)), result._rule()
    with np.errstate(over="ignore", invalid="ignore"):
        longer = safe_ratio(*(np.diff(rule.limits(levels))[:, 0] for rule in rules))
    flagged = np.flatnonzero(longer >= _MUCH_LONGER)
    if not len(flagged):
        return []
    times = f"{longer[flagged].max():.1f} times as long"
    if len(result.names) > 1:
        times = f"up to {times} (for {listed((result.names[j] for j in flagged), most=3)})"
    return [f"BCa may be too short here: {keyword('method', 'stretched')} is {times}."]
