"""Rules that turn confidence levels into limits. Arrays have a row per component."""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import scipy

from .._base import BoolArray, Diagnostic, FloatArray, IntArray, listed
from .._math.limits import adjusted_levels, read_off
from .._math.scaling import usable_counts

EXTREME = 5
FEW_REPLICATES = 100
SMALLEST_TAIL = 1e-15
_MOST_ADVISED = 10**6  # replicates
_LARGE_Z0 = 1.0


def flagged(code: str, flags: Any, names: Sequence[Hashable], message: str) -> list[Diagnostic]:
    """The message if any component is flagged. Of several, `{}` is replaced by which."""
    if not flags.any():
        return []
    which = listed((names[j] for j in np.flatnonzero(flags).tolist()), most=4)
    return [Diagnostic(code, message.replace("{}", f" (for {which})" if len(names) > 1 else ""))]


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

    def errors(self, levels: FloatArray) -> FloatArray:
        """The Monte Carlo sd of each limit, or NaN if it is not known."""
        return np.full(levels.shape, np.nan)

    def is_extreme(self, levels: FloatArray) -> BoolArray:
        return np.zeros(levels.shape, dtype=bool)

    def standing_diagnostics(
        self, levels: FloatArray, names: Sequence[Hashable]
    ) -> list[Diagnostic]:
        """Those of `diagnostics` that a result carries from the start, for its table's levels."""
        return []

    def diagnostics(self, levels: FloatArray, names: Sequence[Hashable]) -> list[Diagnostic]:
        return self.standing_diagnostics(levels, names)

    def smallest_tail(self, upper: bool, count: int) -> FloatArray | None:
        """The least tail area that the replicates resolve; None for a formula."""
        return None


@dataclass(frozen=True)
class NormalRule(Rule):
    centre: FloatArray
    sd: FloatArray
    # The Monte Carlo error of the centre, and the relative one of sd.
    noise: Callable[[], tuple[FloatArray | float, FloatArray]] | None = None

    def _quantiles(self, levels: FloatArray) -> FloatArray:
        return np.asarray(scipy.special.ndtri(levels))

    def limits(self, levels: FloatArray) -> FloatArray:
        z, sd = self._quantiles(levels), self.sd[:, None]
        with np.errstate(invalid="ignore"):
            limits = self.centre[:, None] + sd * z
        endless = np.where(z == 0, self.centre[:, None], np.copysign(np.inf, z))
        return np.where(np.isinf(sd), endless, limits)

    def errors(self, levels: FloatArray) -> FloatArray:
        if self.noise is None:
            return super().errors(levels)
        of_centre, cv = self.noise()
        with np.errstate(invalid="ignore"):
            errors = np.hypot(of_centre, self.sd * cv * self._quantiles(levels).T).T
        return np.where(np.isinf(self.sd)[:, None], np.inf, errors)

    def diagnostics(self, levels: FloatArray, names: Sequence[Hashable]) -> list[Diagnostic]:
        unknown = np.isnan(self.centre) & np.isfinite(self.sd)
        message = "The limits are NaN{}, as they are centred on the estimate, which is unknown."
        return flagged("unknown_limits", unknown, names, message) + flagged(
            "infinite_sd",
            np.isinf(self.sd),
            names,
            "Some replicates are infinite{}, so the sd is too, and this interval has no limits. "
            "Use a bounded function of the statistic, or limits read from the replicates.",
        )


@dataclass(frozen=True, kw_only=True)
class StudentRule(NormalRule):
    df: FloatArray | float

    def _quantiles(self, levels: FloatArray) -> FloatArray:
        quantiles = scipy.special.stdtrit(np.reshape(self.df, (-1, 1)), levels)
        return np.where(levels == 0.5, 0.0, quantiles)  # which stdtrit misses by a rounding


@dataclass(frozen=True)
class AbcRule(Rule):
    """Limits by a formula in z = Φ⁻¹(level), which may turn back or blow up far out."""

    formula: Callable[[FloatArray], FloatArray]

    def limits(self, levels: FloatArray) -> FloatArray:
        with np.errstate(invalid="ignore"):
            return self.formula(scipy.special.ndtri(levels))

    def standing_diagnostics(
        self, levels: FloatArray, names: Sequence[Hashable]
    ) -> list[Diagnostic]:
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
    """Limits that are read off the sorted replicates: here, at the nominal level.

    A row ends in NaN for the replicates that its component lacks.
    """

    ordered: FloatArray
    mirrored: ClassVar[bool] = False  # whether low replicates give the upper limit

    @cached_property
    def counts(self) -> IntArray:
        return usable_counts(self.ordered, axis=1)

    def positions(self, levels: FloatArray) -> FloatArray:
        """The level of the replicates at which each limit is read."""
        levels = 1 - levels if self.mirrored else levels
        return np.broadcast_to(levels, (len(self.ordered), levels.shape[-1]))

    def limits(self, levels: FloatArray) -> FloatArray:
        return self.limits_at(self.positions(levels))

    def limits_at(self, positions: FloatArray) -> FloatArray:
        return read_off(self.ordered, positions, interpolate=True, counts=self.counts)

    def errors(self, levels: FloatArray) -> FloatArray:
        """Half the distance between the limits at a binomial sd to either side of the position."""
        at = self.positions(levels)
        step = np.sqrt(at * (1 - at) / np.maximum(self.counts, 1)[:, None])
        low, high = (self.limits_at(np.clip(at + each, 0, 1)) for each in (-step, step))
        with np.errstate(invalid="ignore"):
            return np.where(np.isinf(low) | np.isinf(high), np.inf, np.abs(high - low) / 2)

    def is_extreme(self, levels: FloatArray) -> BoolArray:
        counts = self.counts[:, None]
        rank = np.floor(self.positions(levels) * counts)
        varies = self.ordered[:, :1] < np.take_along_axis(self.ordered, counts - 1, axis=1)
        return np.asarray(varies & ((rank <= EXTREME) | (rank > counts - EXTREME)))

    def needed(self, levels: FloatArray) -> FloatArray:
        """For each component, the B that makes its extreme limits stable; 0 if it has none."""
        positions = self.positions(levels)
        tails = np.where(self.is_extreme(levels), np.minimum(positions, 1 - positions), np.inf)
        kept = np.maximum(self.counts, 1) / self.ordered.shape[1]
        return np.asarray(2 * EXTREME / np.maximum(tails.min(axis=1), SMALLEST_TAIL) / kept)

    def diagnostics(self, levels: FloatArray, names: Sequence[Hashable]) -> list[Diagnostic]:
        return self.standing_diagnostics(levels, names) + self.extreme_diagnostics(levels, names)

    def extreme_diagnostics(
        self, levels: FloatArray, names: Sequence[Hashable], explained: Any = False
    ) -> list[Diagnostic]:
        needed = np.where(explained, 0, self.needed(levels))
        if not needed.any():
            return []
        text = (
            f"A limit is among the {EXTREME} most extreme of the {self.ordered.shape[1]} replicates"
            "{}, so it is unstable and may be too short."
        )
        hopeless = needed > max(_MOST_ADVISED, 10 * self.ordered.shape[1])
        more = f"{text} It needs about B = {about(needed[~hopeless].max(initial=0))}."
        lower = f"{text} No B is enough at this level, within reason: use a lower one."
        tail = float(np.minimum(levels, 1 - levels).min())
        if 1e-14 < tail < 2 * EXTREME / _MOST_ADVISED:
            lower += f" The level alone would take about B = {about(2 * EXTREME / tail)}."
        return [
            *flagged("extreme_limit", (needed > 0) & ~hopeless, names, more),
            *flagged("extreme_limit", hopeless, names, lower),
        ]

    def smallest_tail(self, upper: bool, count: int) -> FloatArray:
        least = 1 / (self.counts + 1)

        def resolved(tails: FloatArray) -> BoolArray:
            positions = self.positions(level_of(tails, upper))
            outside = 1 - positions if upper != self.mirrored else positions
            return np.asarray(outside >= least[:, None])

        tails = last_false(resolved, count)
        return np.where(tails > SMALLEST_TAIL, tails, least)


@dataclass(frozen=True)
class PivotRule(QuantileRule):
    """centre − scale × the opposite quantile of a pivot, as in the basic interval."""

    centre: FloatArray
    scale: FloatArray
    mirrored: ClassVar[bool] = True

    def limits_at(self, positions: FloatArray) -> FloatArray:
        pivots = super().limits_at(positions)
        with np.errstate(over="ignore", invalid="ignore"):
            return np.asarray(self.centre[:, None] - self.scale[:, None] * pivots)


@dataclass(frozen=True)
class BcaRule(QuantileRule):
    z0: FloatArray
    a: FloatArray
    interpolate: bool
    internal_errors: Callable[[FloatArray], FloatArray] | None = None

    def positions(self, levels: FloatArray) -> FloatArray:
        return adjusted_levels(levels, self.z0[:, None], self.a[:, None])

    def limits_at(self, positions: FloatArray) -> FloatArray:
        return read_off(self.ordered, positions, interpolate=self.interpolate, counts=self.counts)

    def errors(self, levels: FloatArray) -> FloatArray:
        return (self.internal_errors or super().errors)(levels)

    def _is_past_pole(self, levels: FloatArray) -> BoolArray:
        z = np.where(np.isfinite(self.z0), self.z0, np.nan)[:, None] + scipy.special.ndtri(levels)
        return np.asarray((self.a[:, None] * z >= 1).any(axis=1))

    def _is_biased(self, levels: FloatArray) -> BoolArray:
        """Where it is z0 that puts a limit out of reach."""
        large = np.abs(self.z0) >= _LARGE_Z0
        return np.asarray(large & (self.needed(levels) > _MOST_ADVISED) if large.any() else large)

    def standing_diagnostics(
        self, levels: FloatArray, names: Sequence[Hashable]
    ) -> list[Diagnostic]:
        biased = self._is_biased(levels)
        return flagged(
            "large_acceleration",
            self._is_past_pole(levels),
            names,
            "The acceleration a is too large for this level{}: 1 − aZ ≤ 0, so the limit is just "
            "the most extreme replicate, and too short. Use a lower level.",
        ) + flagged(
            "large_bias",
            biased,
            names,
            "The statistic is strongly biased{}: |z0| is as large as "
            f"{np.abs(self.z0[biased]).max(initial=0):.2g}, so a limit is among the {EXTREME} most "
            "extreme replicates, and no sensible B would reach it. The interval is too short and "
            "off centre, and the other methods share the bias. Use a less biased statistic.",
        )

    def diagnostics(self, levels: FloatArray, names: Sequence[Hashable]) -> list[Diagnostic]:
        explained = self._is_past_pole(levels) | self._is_biased(levels)
        found = self.standing_diagnostics(levels, names)
        found += self.extreme_diagnostics(levels, names, explained)
        return found + flagged(
            "unknown_limits",
            (~np.isfinite(self.z0) | np.isnan(self.a)) & (self.counts > 0),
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
    at_jump = (even > 0) & (np.abs(even - p) < 4 * SMALLEST_TAIL + 5e-14 * p)
    p = np.where(at_jump, np.where(excludes(even[:, None])[:, 0], np.nextafter(even, 0), even), p)
    beyond = excludes(np.full((len(null), 1), SMALLEST_TAIL))[:, 0]
    floor = rule.smallest_tail(upper, len(null)) if beyond.any() else None
    if floor is None:
        beyond = np.zeros_like(beyond)
    else:
        p = np.where(beyond, floor, p)
    unknown = np.isnan(rule.limits(np.full((len(null), 1), 0.5)))[:, 0]
    return np.where(unknown, np.nan, np.where(p >= 1 - SMALLEST_TAIL, 1.0, p)), beyond
