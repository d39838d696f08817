"""method="auto": the rule that picks each component's interval, and the checks on its limits.

docs/which-interval.md gives the reasons for each row of the rule, and the coverage that it has.
"""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from .._base import BoolArray, Diagnostic, FloatArray, flagged
from .._data.facts import UNBOUNDED
from .._designs.survey import ReplicateWeights
from .._replicates.record import Record
from .interval_methods import IntervalMethod, ScoreInterval, StretchedInterval
from .intervals import MethodName

CHOSEN_AT = np.array([[0.025, 0.975]])  # for every level, so that intervals nest
_WORTH_STRETCHING = 1.1  # the stretched interval's length over BCa's
_WORTH_MOVING = 0.05  # a limit's move under a family, as a share of BCa's length
_RARE = 50  # a class with fewer rows than this is too coarse for the bootstrap
FAR_TAIL = 0.005  # that of a 99% interval
FEWEST_TO_GUESS = 5  # With fewer units, all the replicates often have one sign by chance.
# These don't read the replicates, and so lose nothing if those are constant or missing.
FORMULAS = ("score", "cosine", "korn_graubard", "woodruff")
# Methods whose limits the chosen ones must also reach, each below a tail area for each component.
TailMethods = list[tuple[IntervalMethod, FloatArray]]


class RuleInputs(Protocol):
    """What the rule needs to know of a result."""

    @property
    def _record(self) -> Record: ...

    @property
    def _methods(self) -> tuple[MethodName, ...]: ...

    @property
    def _base_method(self) -> MethodName: ...

    @property
    def _is_flat(self) -> BoolArray: ...

    @property
    def _model_matches_estimate(self) -> BoolArray: ...

    def _interval_method(self, method: str | None = None) -> IntervalMethod: ...


def _rule(result: RuleInputs, worth_stretching: float) -> Iterator[tuple[str, Any]]:
    """Yield each method with a mark on the components that it suits, each of which takes its first.

    A mark of True takes all that are left, and so ends the rule.
    """
    record, offered, base = result._record, result._methods, result._base_method
    facts, design = record.facts, record.design
    # Bagged estimates and surveys have methods of their own.
    if "bagged_t" in offered:
        yield "bagged_t", True
    if "korn_graubard" in offered:
        yield "korn_graubard", [each.is_share for each in facts]
        if isinstance(design, ReplicateWeights) and design.is_jackknife:
            yield "woodruff", [each.woodruff is not None for each in facts]
    # The rest is for results of the BCa kind, and for a func that draws no random numbers.
    if "score" not in offered or any(each.is_random for each in facts):
        yield base, True
    # Resamples of a few events take too few values, so a formula does better.
    if design.counts_trials and any(e.proportions for e in facts):
        score = result._interval_method("score")
        assert isinstance(score, ScoreInterval)
        yield "score", score.rarest < _RARE
    # Blocks understate the variance of a series' mean, which has a standard error of its own.
    yield "cosine", [each.se is not None for each in facts]
    if base not in ("bca", "bc"):  # as for a model of a series, or without an estimate
        yield base, True

    levels = CHOSEN_AT.repeat(len(facts), axis=0)

    def limits(method: str) -> FloatArray:
        return result._interval_method(method).limits(levels)

    # Where a family's true value is not the estimate, z0 would take the model's misfit for bias.
    if design.is_parametric:
        yield "standard", ~result._model_matches_estimate
    # A family's estimated spread counts only if allowing for it moves a limit.
    if design.is_parametric and not any(each.is_wild for each in facts):
        moves = np.abs(limits("parametric") - limits(base)).max(axis=1)
        yield "parametric", moves > _WORTH_MOVING * np.diff(limits(base))[:, 0]
        yield base, True
    # Stretching is needless for some statistics, and can't mend replicates that lie on one side.
    yield base, np.array([each.keeps_bca for each in facts]) | record.at_edges.any(axis=1)
    # A jackknife that tells nothing gives no acceleration, and no measure of the stretch.
    yield "percentile", result._is_flat & [not each.is_quantile for each in facts]
    # A small or skewed sample needs a longer interval. If it would be little longer, BCa stays.
    if base == "bca" or any(each.df for each in facts):
        stretched = result._interval_method("stretched")
        assert isinstance(stretched, StretchedInterval)
        if (stretched.factors(levels) > worth_stretching).any():  # Otherwise none can be worth it.
            longer, usual = (np.diff(limits(each))[:, 0] for each in ("stretched", base))
            yield "stretched", longer > worth_stretching * usual
    yield base, True


def choose_methods(
    result: RuleInputs, worth_stretching: float = _WORTH_STRETCHING
) -> dict[str, BoolArray]:
    """Return the methods that method="auto" uses, each with a mark on its components."""
    left, chosen = np.ones(len(result._record.names), dtype=bool), dict[str, BoolArray]()
    with np.errstate(invalid="ignore"):
        for method, suits in _rule(result, worth_stretching):
            if (taken := left & suits).any():
                chosen[method], left = chosen.get(method, False) | taken, left & ~taken
            if not left.any():
                break
    return chosen


def choice_errors(result: RuleInputs, levels: FloatArray) -> FloatArray:
    """Return the limits' Monte Carlo error that comes from a close call on whether to stretch.

    The stretch rests on the replicates' sd, whose relative error is about 1/√(2B). Within that of
    the threshold, another seed may choose otherwise, which adds half of the distance as an sd.
    """
    margin = _WORTH_STRETCHING / np.sqrt(2 * max(len(result._record), 1))
    none = np.zeros(len(levels), dtype=bool)
    is_close = choose_methods(result, _WORTH_STRETCHING - margin).get("stretched", none)
    if is_close.any():
        is_close &= ~choose_methods(result, _WORTH_STRETCHING + margin).get("stretched", none)
    if not is_close.any():
        return np.zeros(levels.shape)
    methods = map(result._interval_method, ("stretched", result._base_method))
    with np.errstate(invalid="ignore"):
        distances = np.abs(np.subtract(*(each.limits(levels) for each in methods)))
    return np.where(is_close[:, None], distances / 2, 0.0)


def lost_shares(record: Record) -> FloatArray:
    """Return the share of the resamples that gave each component no value, which could be extreme.

    Those that merely lack a survey's small group lie in neither tail, and so don't count.
    """
    total = len(record) + record.n_dropped
    lost = 1 - record.column_summary.counts / total
    if not lost.any() or record.design.fixed_count:  # Replicate weights then give no se at all.
        return np.zeros_like(lost)
    expected = total * np.array([each.absence for each in record.facts])
    most = expected + 5 * np.sqrt(expected) + 3 * (expected > 0)  # that chance could give
    return np.where(lost * total <= most, 0.0, lost)


def _guessed_ranges(record: Record) -> FloatArray:
    """Return the nearest of −1, 0 and 1 that no replicate passes, on either side.

    A real ceiling skews the replicates to the left. Without that sign none is guessed, or a
    variance of about 1 would lose the upper limit that it needs.
    """
    summary, centred = record.column_summary, record.moments.centred
    low, high = summary.low + 1e-12, summary.high - 1e-12
    has_ceiling = np.einsum("ij,ij,ij->j", centred, centred, centred) < 0
    floors = np.select([low >= 0, low >= -1], [0, -1], -np.inf)
    ceilings = np.select([has_ceiling & (high <= 0), has_ceiling & (high <= 1)], [0, 1], np.inf)
    is_small = [(each.df or np.inf) + 1 < FEWEST_TO_GUESS for each in record.facts]
    return np.where(np.array(is_small)[:, None], UNBOUNDED, np.column_stack([floors, ceilings]))


@dataclass(frozen=True)
class AutoInterval(IntervalMethod):
    """Each component's own method, with limits that claim no more than the replicates show."""

    record: Record
    chosen: Mapping[str, BoolArray]
    methods: Mapping[str, IntervalMethod]
    unknown: BoolArray  # whether each component's lower and upper limit can't be had
    tail_methods: Callable[[], TailMethods]
    choice_errors: Callable[[FloatArray], FloatArray]

    def uses(self, *names: str) -> BoolArray:
        """Mark the components that have one of these methods."""
        found = np.zeros(len(self.unknown), dtype=bool)
        for name in names:
            found |= self.chosen.get(name, False)
        return found

    @cached_property
    def _lost(self) -> FloatArray:
        """The share of each component's resamples that gave it no value, as a column."""
        lost = lost_shares(self.record)
        return np.asarray(lost * ~self.uses(*FORMULAS) if lost.any() else lost)[:, None]

    @cached_property
    def _tail_methods(self) -> TailMethods:
        return self.tail_methods()

    @cached_property
    def _ranges(self) -> FloatArray:
        """Each component's least and greatest value. Lost replicates could belie a guess."""
        known = [each.value_range or (np.nan, np.nan) for each in self.record.facts]
        ranges = np.array(known, dtype=float)
        guesses = self.uses("stretched", "parametric", "bca", "bc") & (self._lost[:, 0] == 0)
        is_guessed = np.isnan(ranges) & guesses[:, None]
        if is_guessed.any():
            ranges = np.where(is_guessed, _guessed_ranges(self.record), ranges)
        return np.where(np.isnan(ranges), UNBOUNDED, ranges)

    def _among_the_rest(self, levels: FloatArray) -> FloatArray:
        """Return the levels among the other replicates, if all the lost ones lay in that tail."""
        if not self._lost.any():
            return levels
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.asarray((levels - self._lost * (levels < 0.5)) / (1 - self._lost))

    def limits(self, levels: FloatArray) -> FloatArray:
        at, is_upper = self._among_the_rest(levels), levels > 0.5
        is_beyond = (at <= 0) | (at >= 1)
        at, limits = np.where(is_beyond, 0.5, at), np.full(levels.shape, np.nan)
        for name, marks in self.chosen.items():
            limits = np.where(marks[:, None], self.methods[name].limits(at), limits)
        tails = 0.5 - np.abs(at - 0.5) + 1e-12
        is_needed = self.record.facts[0].is_wild or (tails < FAR_TAIL).any()
        for method, starts in self._tail_methods if is_needed else ():
            other, is_far = method.limits(at), tails < starts[:, None]
            reaches = is_far & np.where(is_upper, other > limits, other < limits)
            limits = np.where(reaches, other, limits)
        limits = np.where(
            is_beyond & ~np.isnan(limits), np.where(is_upper, np.inf, -np.inf), limits
        )
        return self.checked(limits, levels)

    def checked(self, limits: FloatArray, levels: FloatArray) -> FloatArray:
        """Return limits that are cut to the statistic's range, and NaN where they can't be had."""
        summary, is_upper = self.record.column_summary, levels > 0.5
        if ((limits < summary.low[:, None]) | (limits > summary.high[:, None])).any():
            limits = np.clip(limits, self._ranges[:, :1], self._ranges[:, 1:])
        if not self.unknown.any():
            return limits
        lacks_low, lacks_high = self.unknown[:, :1], self.unknown[:, 1:]
        is_unknown = lacks_low & (levels < 0.5) | lacks_high & is_upper | lacks_low & lacks_high
        return np.where(is_unknown, np.nan, limits)

    def _own_levels(self, levels: FloatArray) -> Iterator[tuple[IntervalMethod, FloatArray]]:
        """Yield each method with its levels, which are 0.5 wherever it has no say."""
        if len(self.chosen) == 1 and not (self._lost.any() or self.unknown.any()):
            yield from ((method, levels) for method in self.methods.values())
            return
        at = self._among_the_rest(levels)
        is_read = (
            (at > 0) & (at < 1) & ~np.where(at < 0.5, self.unknown[:, :1], self.unknown[:, 1:])
        )
        for name, marks in self.chosen.items():
            yield self.methods[name], np.where(marks[:, None] & is_read, at, 0.5)

    def errors(self, levels: FloatArray) -> FloatArray:
        errors, limits = np.zeros(levels.shape), self.limits(levels)
        for marks, (method, at) in zip(self.chosen.values(), self._own_levels(levels), strict=True):
            errors[marks] = method.errors(at)[marks]
        errors = np.hypot(errors, self.choice_errors(levels))
        return np.where(np.isfinite(limits), errors, np.abs(limits))

    def standing_diagnostics(
        self, levels: FloatArray, names: Sequence[Hashable]
    ) -> list[Diagnostic]:
        pairs = self._own_levels(levels)
        return [each for method, at in pairs for each in method.standing_diagnostics(at, names)]

    def diagnostics(self, levels: FloatArray, names: Sequence[Hashable]) -> list[Diagnostic]:
        found = [
            e for method, at in self._own_levels(levels) for e in method.diagnostics(at, names)
        ]
        at = self._among_the_rest(levels)
        return list(dict.fromkeys(found)) + flagged(
            "unbounded_limit",
            ((at <= 0) | (at >= 1)).any(axis=1) & (self._lost[:, 0] < 1),
            names,
            "The limits are as wide as the statistic allows{}, since the resamples on which it "
            "has no value could fill either tail. Find why it fails there, or use a lower level.",
        )

    def smallest_tail(self, upper: bool, count: int) -> FloatArray:
        tails = np.zeros(count)
        for name, marks in self.chosen.items():
            least = self.methods[name].smallest_tail(upper, count)
            tails = tails if least is None else np.where(marks, least, tails)
        return np.asarray(tails + self._lost[:, 0] * (1 - tails))
