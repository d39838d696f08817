"""Rules that turn confidence levels into limits. Arrays have a row per component."""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import scipy

from .._base import BoolArray, Doubt, FloatArray, listed
from .._formulas.limits import adjusted_levels, read_off

EXTREME = 5
SMALLEST_TAIL = 1e-15


def flagged(code: str, flags: Any, names: Sequence[Hashable], message: str) -> list[Doubt]:
    """The message if any component is flagged. Of several, `{}` is replaced by which."""
    if not flags.any():
        return []
    which = listed((names[j] for j in np.flatnonzero(flags).tolist()), most=4)
    return [Doubt(code, message.replace("{}", f" (for {which})" if len(names) > 1 else ""))]


def about(count: float) -> str:
    """A number of replicates, rounded up to two digits."""
    step = 10 ** max(int(math.log10(max(count, 1))) - 1, 0)
    return f"{math.ceil(count / step) * step:,}"


def level_of(tails: FloatArray, upper: bool) -> FloatArray:
    """The level of the limit that cuts off each tail area. Rounding makes 1 − 0.05 be 0.95."""
    levels = (1 - tails).round(15) if upper else tails
    return np.asarray(np.clip(levels, SMALLEST_TAIL, 1 - SMALLEST_TAIL))


class Rule:
    """Limits never fall as the level rises, which `p_value` relies on."""

    def limits(self, levels: FloatArray) -> FloatArray:
        raise NotImplementedError

    def is_extreme(self, levels: FloatArray) -> BoolArray:
        return np.zeros(levels.shape, dtype=bool)

    def standing_doubts(self, levels: FloatArray, names: Sequence[Hashable]) -> list[Doubt]:
        """Those of `doubts` that a result carries from the start, for the levels of its table."""
        return []

    def doubts(self, levels: FloatArray, names: Sequence[Hashable]) -> list[Doubt]:
        return self.standing_doubts(levels, names)

    def smallest_tail(self, upper: bool, count: int) -> FloatArray | None:
        """The least tail area that the replicates resolve; None for a formula."""
        return None


@dataclass(frozen=True)
class NormalRule(Rule):
    centre: FloatArray
    sd: FloatArray

    def limits(self, levels: FloatArray) -> FloatArray:
        return np.asarray(self.centre[:, None] + self.sd[:, None] * scipy.special.ndtri(levels))


@dataclass(frozen=True)
class AbcRule(Rule):
    """Limits by a formula in z = Φ⁻¹(level), which may turn back or blow up far out."""

    formula: Callable[[FloatArray], FloatArray]

    def limits(self, levels: FloatArray) -> FloatArray:
        with np.errstate(invalid="ignore"):
            return self.formula(scipy.special.ndtri(levels))

    def standing_doubts(self, levels: FloatArray, names: Sequence[Hashable]) -> list[Doubt]:
        limits, nearby = self.limits(levels), self.limits(levels + 1e-3 * levels * (1 - levels))
        centre = self.limits(np.full_like(levels, 0.5))
        return flagged(
            "abc_breaks_down",
            (~np.isfinite(limits) | ((limits == nearby) & (limits != centre))).any(axis=1),
            names,
            "The ABC approximation breaks down at this level{}: its limit stops moving outward, or "
            "is not finite. Use a lower level, or limits that are read from the replicates.",
        )


@dataclass(frozen=True)
class QuantileRule(Rule):
    """Limits that are read off the sorted replicates: here, at the nominal level."""

    ordered: FloatArray
    mirrored: ClassVar[bool] = False  # whether low replicates give the upper limit

    def positions(self, levels: FloatArray) -> FloatArray:
        """The level of the replicates at which each limit is read."""
        levels = 1 - levels if self.mirrored else levels
        return np.broadcast_to(levels, (len(self.ordered), levels.shape[-1]))

    def limits(self, levels: FloatArray) -> FloatArray:
        return read_off(self.ordered, self.positions(levels), interpolate=True)

    def is_extreme(self, levels: FloatArray) -> BoolArray:
        count = self.ordered.shape[1]
        rank = np.floor(self.positions(levels) * count)
        varies = self.ordered[:, :1] < self.ordered[:, -1:]
        return np.asarray(varies & ((rank <= EXTREME) | (rank > count - EXTREME)))

    def doubts(self, levels: FloatArray, names: Sequence[Hashable]) -> list[Doubt]:
        return self.standing_doubts(levels, names) + self.extreme_doubts(levels, names)

    def extreme_doubts(self, levels: FloatArray, names: Sequence[Hashable]) -> list[Doubt]:
        extreme = self.is_extreme(levels)
        if not extreme.any():
            return []
        positions = self.positions(levels)[extreme]
        tail = float(np.minimum(positions, 1 - positions).min())
        advice = (
            f"It needs about B = {about(2 * EXTREME / tail)}."
            if tail > 1e-14
            else "No B is enough at this level: use a lower one."
        )
        return flagged(
            "extreme_limit",
            extreme.any(axis=1),
            names,
            f"A limit is among the {EXTREME} most extreme of the {self.ordered.shape[1]} replicates"
            f"{{}}, so it is unstable and may be too short. {advice}",
        )

    def smallest_tail(self, upper: bool, count: int) -> FloatArray:
        least = 1 / (self.ordered.shape[1] + 1)

        def resolved(tails: FloatArray) -> BoolArray:
            positions = self.positions(level_of(tails, upper))
            return np.asarray((1 - positions if upper != self.mirrored else positions) >= least)

        tails = last_false(resolved, count)
        return np.where(tails > SMALLEST_TAIL, tails, least)


@dataclass(frozen=True)
class PivotRule(QuantileRule):
    """centre − scale × the opposite quantile of a pivot, as in the basic interval."""

    centre: FloatArray
    scale: FloatArray
    mirrored: ClassVar[bool] = True

    def limits(self, levels: FloatArray) -> FloatArray:
        return np.asarray(self.centre[:, None] - self.scale[:, None] * super().limits(levels))


@dataclass(frozen=True)
class BcaRule(QuantileRule):
    z0: FloatArray
    a: FloatArray
    interpolate: bool

    def positions(self, levels: FloatArray) -> FloatArray:
        return adjusted_levels(levels, self.z0[:, None], self.a[:, None])

    def limits(self, levels: FloatArray) -> FloatArray:
        return read_off(self.ordered, self.positions(levels), interpolate=self.interpolate)

    def standing_doubts(self, levels: FloatArray, names: Sequence[Hashable]) -> list[Doubt]:
        z0 = np.where(np.isfinite(self.z0), self.z0, np.nan)
        return flagged(
            "large_acceleration",
            (self.a[:, None] * (z0[:, None] + scipy.special.ndtri(levels)) >= 1).any(axis=1),
            names,
            "The acceleration a is too large for this level{}: 1 − aZ ≤ 0, so the limit is just "
            "the most extreme replicate, and too short. Use a lower level.",
        )

    def doubts(self, levels: FloatArray, names: Sequence[Hashable]) -> list[Doubt]:
        found = self.standing_doubts(levels, names) or self.extreme_doubts(levels, names)
        return found + flagged(
            "unknown_limits",
            ~np.isfinite(self.z0) | np.isnan(self.a),
            names,
            "The limits are NaN{}, as z0 is infinite or a is unknown: see result.warnings. "
            "method='percentile', 'basic' and 'standard' still work.",
        )


def last_false(predicate: Callable[[FloatArray], BoolArray], count: int) -> FloatArray:
    """For each of `count` rows, the largest tail area at which a rising predicate is False.

    Bisecting the bits of the floats makes the answer exact, also at a jump.
    """
    low = np.full((count, 1), SMALLEST_TAIL).view(np.int64)
    high = np.full((count, 1), 1.0).view(np.int64)
    while (high - low > 1).any():
        middle = low + (high - low) // 2
        holds = predicate(middle.view(np.float64))
        low, high = np.where(holds, low, middle), np.where(holds, middle, high)
    return np.asarray(low.view(np.float64)[:, 0])


def p_value(rule: Rule, null: FloatArray, upper: bool) -> tuple[FloatArray, BoolArray]:
    """The largest tail area whose limit doesn't exclude `null`, and where that is only a bound."""

    def excludes(tails: FloatArray) -> BoolArray:
        limits = rule.limits(level_of(tails, upper))
        return np.asarray(limits < null[:, None] if upper else limits > null[:, None])

    p = last_false(excludes, len(null))
    # Rounding can blur a jump that falls on a round tail area, so let that area itself decide.
    even = p.round(13)
    at_jump = (even > 0) & (np.abs(even - p) < 4 * SMALLEST_TAIL)
    p = np.where(at_jump, np.where(excludes(even[:, None])[:, 0], np.nextafter(even, 0), even), p)
    beyond = excludes(np.full((len(null), 1), SMALLEST_TAIL))[:, 0]
    floor = rule.smallest_tail(upper, len(null)) if beyond.any() else None
    if floor is None:
        beyond = np.zeros_like(beyond)
    else:
        p = np.where(beyond, floor, p)
    unknown = np.isnan(rule.limits(np.full((len(null), 1), 0.5)))[:, 0]
    return np.where(unknown, np.nan, np.where(p >= 1 - SMALLEST_TAIL, 1.0, p)), beyond
