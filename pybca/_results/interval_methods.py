"""The interval methods, which turn confidence levels into limits."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np
import scipy

from .._base import BoolArray, Diagnostic, FloatArray, IntArray, about, flagged
from .._data.facts import Facts, Proportion
from .._math.limits import adjusted_levels, normal_density, sorted_quantiles
from .._math.monte_carlo import leave_fold_out, limit_error
from .._math.proportions import difference_limit, paired_limit, ratio_limit, wilson
from .._math.scaling import binary_scale, usable_counts
from .._math.stretching import Stretch

EXTREME = 5
FEW_REPLICATES = 100
SMALLEST_TAIL = 1e-15
_MOST_ADVISED = 10**6  # replicates
_LARGE_Z0 = 1.0
_NODES = np.arange(-32, 33) / 4  # at which a normal mean is taken, with these weights
_WEIGHTS = normal_density(_NODES) / normal_density(_NODES).sum()


def level_of(tails: FloatArray, upper: bool) -> FloatArray:
    """Return the level of the limit that cuts off each tail area.

    Rounding makes 1 − 0.05 be 0.95.
    """
    levels = (1 - tails).round(15) if upper else tails
    return np.asarray(np.clip(levels, SMALLEST_TAIL, 1 - SMALLEST_TAIL))


class IntervalMethod:
    """A way to find confidence limits. Levels and limits have a row for each component.

    Here a level is a one-sided probability: a 95% interval has the levels 0.025 and 0.975. A
    subclass writes `limits`, which must never fall as the level rises. One-sided intervals,
    p-values, bands and plots then follow. Without `errors`, ``mc_error`` is NaN.
    """

    def limits(self, levels: FloatArray) -> FloatArray:
        raise NotImplementedError

    def errors(self, levels: FloatArray) -> FloatArray:
        """Return the Monte Carlo sd of each limit, or NaN if it is not known."""
        return np.full(levels.shape, np.nan)

    def is_extreme(self, levels: FloatArray) -> BoolArray:
        return np.zeros(levels.shape, dtype=bool)

    def standing_diagnostics(
        self, levels: FloatArray, names: Sequence[Hashable]
    ) -> list[Diagnostic]:
        """Return those of `diagnostics` that a result carries from the start, for its table's
        levels.
        """
        return []

    def diagnostics(self, levels: FloatArray, names: Sequence[Hashable]) -> list[Diagnostic]:
        return self.standing_diagnostics(levels, names)

    def smallest_tail(self, upper: bool, count: int) -> FloatArray | None:
        """Return the least tail area that the replicates resolve; None for a formula."""
        return None


@dataclass(frozen=True)
class NormalInterval(IntervalMethod):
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
class StudentInterval(NormalInterval):
    df: FloatArray | float

    def _quantiles(self, levels: FloatArray) -> FloatArray:
        quantiles = scipy.special.stdtrit(np.reshape(self.df, (-1, 1)), levels)
        return np.where(levels == 0.5, 0.0, quantiles)  # which stdtrit misses by a rounding


def exact_student(centre: FloatArray, sd: FloatArray, df: FloatArray) -> StudentInterval:
    """Return the t interval of a standard error that has no Monte Carlo error."""
    return StudentInterval(centre, sd, lambda: (0.0, np.zeros_like(sd)), df=df)


@dataclass(frozen=True)
class ScoreInterval(IntervalMethod):
    """The limits of proportions and their contrasts, from their counts. Others' limits are NaN."""

    facts: Sequence[Facts]
    sd: FloatArray  # from which a paired difference's numbers of disagreements are found

    @cached_property
    def _counts(self) -> FloatArray:
        """The successes, trials and F1 flags of both proportions, as (2, 3, components, 1)."""
        unknown = (Proportion(np.nan, np.nan),)
        pairs = [((each.proportions or unknown) * 2)[:2] for each in self.facts]
        return np.array(pairs, dtype=float).transpose(1, 2, 0)[..., None]

    @cached_property
    def _contrasts(self) -> Any:
        return np.array([each.contrast or "" for each in self.facts])[:, None]

    @cached_property
    def _disagreements(self) -> tuple[FloatArray, FloatArray]:
        """The pairs in which only the first succeeds, and only the second."""
        (first, n, _), (second, _, _) = self._counts
        net = first - second
        # The variance of the difference is (b + c − (b − c)²/n)/n², and b − c is known.
        both = np.square(n * self.sd[:, None] / self._lines[1]) + net * net / n
        fewer = np.maximum(np.round((both - np.abs(net)) / 2), 0)
        return fewer + np.maximum(net, 0), fewer + np.maximum(-net, 0)

    @property
    def rarest(self) -> FloatArray:
        """The smallest count of any class, for each component; NaN if it is no proportion."""
        successes, trials = self._counts[:, 0], self._counts[:, 1]
        counts = np.minimum(successes, trials - successes).min(axis=0)
        return np.where(self._contrasts == "paired", np.minimum(*self._disagreements), counts)[:, 0]

    def _of_one(self, side: int, z: FloatArray) -> FloatArray:
        successes, trials, is_f1 = self._counts[side]
        limit = wilson(successes, trials, z)
        return np.where(is_f1 == 1, 2 * limit / (1 + limit), limit)  # Lam, Gopal and Qian (2023)

    @cached_property
    def _lines(self) -> FloatArray:
        return np.array([each.line for each in self.facts]).T[..., None]

    def limits(self, levels: FloatArray) -> FloatArray:
        intercepts, slopes = self._lines
        return np.asarray(
            intercepts + slopes * self._at(scipy.special.ndtri(levels) * np.sign(slopes))
        )

    def _at(self, z: FloatArray) -> FloatArray:
        how = self._contrasts
        first, second = partial(self._of_one, 0), partial(self._of_one, 1)
        if not (how != "").any():
            return first(z)
        forms = {
            "difference": difference_limit(first, second, z),
            "ratio": (ratio := ratio_limit(first, second, z)),
            "lift": ratio - 1,
            "paired": paired_limit(*self._disagreements, self._counts[0, 1], z),
        }
        return np.select([how == name for name in forms], list(forms.values()), first(z))

    def errors(self, levels: FloatArray) -> FloatArray:
        return np.where(np.isnan(self.limits(levels)), np.nan, 0.0)


@dataclass(frozen=True)
class AbcInterval(IntervalMethod):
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
class PercentileInterval(IntervalMethod):
    """Limits that are read off the sorted replicates: here, at the nominal level.

    A row ends in NaN for the replicates that its component lacks.
    """

    ordered: FloatArray
    # A better estimate of the limits' Monte Carlo errors than `errors` makes, if there is one.
    internal_errors: Callable[[FloatArray], FloatArray] | None = field(default=None, kw_only=True)
    mirrored: ClassVar[bool] = False  # whether low replicates give the upper limit

    @cached_property
    def counts(self) -> IntArray:
        return usable_counts(self.ordered, axis=1)

    def positions(self, levels: FloatArray) -> FloatArray:
        """Return the level of the replicates at which each limit is read."""
        levels = 1 - levels if self.mirrored else levels
        return np.broadcast_to(levels, (len(self.ordered), levels.shape[-1]))

    def limits(self, levels: FloatArray) -> FloatArray:
        return self.limits_at(self.positions(levels))

    def limits_at(self, positions: FloatArray) -> FloatArray:
        return sorted_quantiles(self.ordered, positions, interpolate=True, counts=self.counts)

    def position_variances(self, levels: FloatArray) -> FloatArray:
        """Return the Monte Carlo variance of the true level of each limit, which is binomial."""
        at = self.positions(levels)
        return np.asarray(at * (1 - at) / np.maximum(self.counts, 1)[:, None])

    def errors(self, levels: FloatArray) -> FloatArray:
        """Return the sd of the limits that the spread of their positions would give.

        As in Maritz and Jarrett (1978), replicates far from the limit have some weight, so that
        ties among the nearest don't make it 0.
        """
        if self.internal_errors is not None:
            return self.internal_errors(levels)
        least = 0.5 / np.maximum(self.counts, 1)[:, None]
        z = scipy.special.ndtri(np.clip(self.positions(levels), least, 1 - least))
        steps = np.fmax(np.sqrt(self.position_variances(levels)), least) / normal_density(z)
        nearby = scipy.special.ndtr(z[..., None] + steps[..., None] * _NODES)
        limits = self.limits_at(nearby.reshape(len(z), -1)).reshape(nearby.shape)
        # An infinite replicate counts only if it is within two sds of the limit's position.
        is_infinite = np.isinf(limits[..., np.abs(_NODES) <= 2]).any(axis=-1)
        with np.errstate(invalid="ignore"):
            moves = np.nan_to_num(limits - limits[..., _NODES == 0], posinf=0, neginf=0)
        scale = binary_scale(moves.T).T[..., None]
        moves = moves / scale
        sd = np.sqrt(np.square(moves - (moves @ _WEIGHTS)[..., None]) @ _WEIGHTS) * scale[..., 0]
        return np.where(is_infinite, np.inf, np.where(np.isnan(limits[..., 0]), np.nan, sd))

    def is_extreme(self, levels: FloatArray) -> BoolArray:
        counts = self.counts[:, None]
        rank = np.floor(self.positions(levels) * counts)
        is_near_end = (rank <= EXTREME) | (rank > counts - EXTREME)
        if is_near_end.any():  # Constant replicates have their own warning.
            is_near_end &= self.ordered[:, :1] < np.take_along_axis(
                self.ordered, counts - 1, axis=1
            )
        return np.asarray(is_near_end)

    def needed(self, levels: FloatArray) -> FloatArray:
        """Return the B that makes each component's extreme limits stable, or 0 if it has none."""
        if not (is_extreme := self.is_extreme(levels)).any():
            return np.zeros(len(is_extreme))
        positions = self.positions(levels)
        tails = np.where(is_extreme, np.minimum(positions, 1 - positions), np.inf)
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
class PivotInterval(PercentileInterval):
    """centre − scale × the opposite quantile of a pivot, as in the basic interval."""

    centre: FloatArray
    scale: FloatArray
    mirrored: ClassVar[bool] = True

    def limits_at(self, positions: FloatArray) -> FloatArray:
        pivots = super().limits_at(positions)
        with np.errstate(over="ignore", invalid="ignore"):
            return np.asarray(self.centre[:, None] - self.scale[:, None] * pivots)


@dataclass(frozen=True)
class BcaInterval(PercentileInterval):
    z0: FloatArray
    a: FloatArray
    interpolate: bool
    a_error: FloatArray | None = None  # the Monte Carlo error of a, if the replicates gave it

    def positions(self, levels: FloatArray) -> FloatArray:
        return adjusted_levels(levels, self.z0[:, None], self.a[:, None])

    def limits_at(self, positions: FloatArray) -> FloatArray:
        return sorted_quantiles(
            self.ordered, positions, interpolate=self.interpolate, counts=self.counts
        )

    def position_variances(self, levels: FloatArray) -> FloatArray:
        """Allow for the errors of z0 and a too, as in Andrews and Buchinsky (2002)."""
        at, z0, a = self.positions(levels), self.z0[:, None], self.a[:, None]
        with np.errstate(all="ignore"):
            z, below = z0 + scipy.special.ndtri(levels), scipy.special.ndtr(z0)
            # These are the position's derivatives by the share below the estimate, and by a.
            density, steepness = normal_density(scipy.special.ndtri(at)), (1 - a * z) ** -2
            by_share = density * (1 + steepness) / normal_density(z0)
            by_a = density * steepness * z * z
            covariance = np.minimum(at, below) - at * below
            variance = at * (1 - at) + by_share**2 * below * (1 - below) - 2 * by_share * covariance
        of_a = 0 if self.a_error is None else np.nan_to_num(by_a * self.a_error[:, None]) ** 2
        return np.asarray(np.maximum(variance, 0) / np.maximum(self.counts, 1)[:, None] + of_a)

    def _is_past_pole(self, levels: FloatArray) -> BoolArray:
        z = np.where(np.isfinite(self.z0), self.z0, np.nan)[:, None] + scipy.special.ndtri(levels)
        return np.asarray((self.a[:, None] * z >= 1).any(axis=1))

    def is_biased(self, levels: FloatArray) -> BoolArray:
        """Mark the components whose z0 puts a limit out of reach."""
        large = np.abs(self.z0) >= _LARGE_Z0
        return np.asarray(large & (self.needed(levels) > _MOST_ADVISED) if large.any() else large)

    def standing_diagnostics(
        self, levels: FloatArray, names: Sequence[Hashable]
    ) -> list[Diagnostic]:
        biased, is_past_pole = self.is_biased(levels), self._is_past_pole(levels)
        if not (biased | is_past_pole).any():
            return []
        return flagged(
            "large_acceleration",
            is_past_pole,
            names,
            "The acceleration a is too large for this level{}: 1 − aZ ≤ 0, so the limit is just "
            "the most extreme replicate, and too short. Use a lower level.",
        ) + flagged(
            "large_bias",
            biased,
            names,
            "The statistic is strongly biased{}: |z0| is as large as "
            f"{np.abs(self.z0[biased]).max(initial=0):.2g}, so a limit is among the {EXTREME} most "
            "extreme replicates, and no sensible B would reach it. Every method shares the bias, "
            "so 'auto' gives NaN. Use a less biased statistic.",
        )

    def diagnostics(self, levels: FloatArray, names: Sequence[Hashable]) -> list[Diagnostic]:
        found = self.standing_diagnostics(levels, names)
        explained = bool(found) and self._is_past_pole(levels) | self.is_biased(levels)
        found += self.extreme_diagnostics(levels, names, explained)
        return found + flagged(
            "unknown_limits",
            (~np.isfinite(self.z0) | np.isnan(self.a)) & (self.counts > 0),
            names,
            "The limits are NaN{}, as z0 is infinite or a is unknown: see result.warnings. "
            "method='percentile', 'basic' and 'standard' still work.",
        )


def last_false(predicate: Callable[[FloatArray], BoolArray], count: int) -> FloatArray:
    """Return, for each of `count` rows, the largest tail area at which a rising predicate is False.

    Searching the bits of the floats makes the answer exact, also at a jump. With few rows, many
    points in a step cost no more than one.
    """
    low = np.full((count, 1), SMALLEST_TAIL).view(np.int64)
    high = np.full((count, 1), 1.0).view(np.int64)
    parts = int(np.clip(256 // count, 2, 64))
    while (high - low > 1).any():
        points = np.minimum(low + np.maximum((high - low) // parts, 1) * np.arange(1, parts), high)
        holds = predicate(points.view(np.float64)) | (points == high)
        high = np.where(holds, points, high).min(axis=1, keepdims=True)
        low = np.where(points < high, points, low).max(axis=1, keepdims=True)
    return np.asarray(low.view(np.float64)[:, 0])


@dataclass(frozen=True)
class StretchedInterval(IntervalMethod):
    """BCa limits, moved away from their middle for the error in their standard error."""

    bca: BcaInterval
    stretch: Stretch

    @property
    def _least_tail(self) -> float:
        return float(1 / (self.bca.ordered.shape[1] + 1))

    @cached_property
    def _middle(self) -> FloatArray:
        return self.bca.limits(np.array([0.5]))

    def factors(self, levels: FloatArray) -> FloatArray:
        # They stop growing where the replicates run out, or p-values would claim too much.
        least = self._least_tail
        return self.stretch.factors(np.minimum(np.maximum(levels, least), 1 - least))

    def limits(self, levels: FloatArray) -> FloatArray:
        plain, middle = self.bca.limits(levels), self._middle
        with np.errstate(over="ignore", invalid="ignore"):
            limits = middle + self.factors(levels) * (plain - middle)
        return np.where(np.isinf(middle), plain, limits)

    def errors(self, levels: FloatArray) -> FloatArray:
        return np.asarray(self.factors(levels) * self.bca.errors(levels))

    def standing_diagnostics(
        self, levels: FloatArray, names: Sequence[Hashable]
    ) -> list[Diagnostic]:
        return self.bca.standing_diagnostics(levels, names)

    def diagnostics(self, levels: FloatArray, names: Sequence[Hashable]) -> list[Diagnostic]:
        return self.bca.diagnostics(levels, names)

    def smallest_tail(self, upper: bool, count: int) -> FloatArray:
        return np.minimum(self.bca.smallest_tail(upper, count), self._least_tail)


_TABLE_POINTS = 1025


class LimitCurve:
    """One component of func along its least favourable line, by distance in sds.

    Outside the stretch where it is finite and rising, the limit is infinite. Pickling replaces
    func, which may not pickle, by a spline through its values.
    """

    def __init__(self, along: Callable[[float], float], probes: FloatArray) -> None:
        self._along = along
        self._bounds = (self._reach(-np.sort(-probes[probes < 0])), self._reach(probes[probes > 0]))

    def _reach(self, distances: FloatArray) -> float:
        reached, value = 0.0, self._along(0.0)
        for distance in distances[np.isfinite(distances)].tolist():
            following = self._along(distance)
            if not (following - value) * np.sign(distance) >= 0:
                break
            reached, value = distance, following
        return reached

    def __call__(self, distances: FloatArray) -> FloatArray:
        low, high = self._bounds
        return np.array(
            [-np.inf if d < low else np.inf if d > high else self._along(d) for d in distances]
        )

    def state(self) -> dict[str, Any]:
        low, high = np.arcsinh(self._bounds)
        grid = np.sinh(np.linspace(low - 1e-9, high + 1e-9, _TABLE_POINTS))
        values = np.array([self._along(distance) for distance in grid])
        return {"bounds": self._bounds, "table": (grid, values)}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "LimitCurve":
        from scipy.interpolate import CubicSpline

        grid, values = state["table"]
        finite = np.isfinite(values)
        curve = cls.__new__(cls)
        curve._bounds, curve._along = state["bounds"], CubicSpline(grid[finite], values[finite])
        return curve


_FOLDS = 10


def errors_by_folds(
    method_on: Callable[[IntArray], IntervalMethod], count: int
) -> Callable[[FloatArray], FloatArray]:
    """Return a function for the Monte Carlo errors of limits, by leaving out folds of replicates.

    `method_on` gives the interval method that has only the replicates with those numbers.
    """

    def errors(levels: FloatArray) -> FloatArray:
        if count < 3:
            return np.full(levels.shape, np.nan)
        subsets = leave_fold_out(np.arange(count), min(_FOLDS, count))
        return limit_error(np.stack([method_on(kept).limits(levels) for kept in subsets]))

    return errors
