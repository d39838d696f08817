"""Statistics of censored times: Kaplan and Meier's curve, and Harrell's concordance.

As in R's survival package, a row that is censored at the time of an event was still at risk of it.
"""

from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import scipy

from ..._base import FloatArray, InputError, IntArray, listed, real_array, require
from ..._data.facts import Facts
from ..._math.scaling import EPSILON, safe_ratio
from ..reductions import Cells
from .column import ColumnStatistic, OfTallies
from .inputs import numbers, ordinal, positives, several_columns

_ROUNDING = EPSILON**0.5  # R's tolerance, both for tied times and for a curve that is at one half


def survival(t: Any) -> Callable[..., Any]:
    """The statistic that is Kaplan and Meier's chance of surviving beyond time ``t``.

    Parameters
    ----------
    t : float or list of float
        A time, or a list of them for a component each. Beyond the data the curve stays level.

    Returns
    -------
    callable
        A function of the times and the events, which are 1, or 0 where the time is censored.

    Examples
    --------
    >>> import pybca
    >>> pybca.stats.survival(3)([1, 2, 3, 4], [1, 0, 1, 1])
    0.375
    """
    return partial(survival_of, t=_horizons(t))


def rmst(t: Any) -> Callable[..., Any]:
    """The statistic that is the restricted mean survival time: the area under the curve to ``t``.

    Parameters
    ----------
    t : float or list of float
        A time, or a list of them for a component each. Beyond the data the curve stays level.

    Returns
    -------
    callable
        A function of the times and the events, which are 1, or 0 where the time is censored.

    Examples
    --------
    >>> import pybca
    >>> pybca.stats.rmst(4)([1, 2, 3, 4], [1, 0, 1, 1])
    2.875
    """
    return partial(rmst_of, t=_horizons(t))


def median_survival(time: Any, event: Any = None) -> float:
    """The median of Kaplan and Meier's curve, as R prints it for a ``survfit``.

    Parameters
    ----------
    time : array
        The time of the event or of censoring; or a table of both columns.
    event : array
        1 for an event, and 0 where the time is censored.

    Returns
    -------
    float
        The time at which the curve falls below one half, or the middle of a step at one half; NaN
        if it stays above. On a resample, such a median counts as infinite.

    Examples
    --------
    >>> import pybca
    >>> pybca.stats.median_survival([1, 2, 3, 4], [1, 0, 1, 1])
    3.0
    """
    median = MedianSurvival.on_columns(time, event).item()
    return median if median < np.inf else np.nan


def concordance(time: Any, event: Any = None, risk: Any = None) -> float:
    """Harrell's concordance, as R's ``concordance(Surv(time, event) ~ risk, reverse=TRUE)``.

    Parameters
    ----------
    time : array
        The time of the event or of censoring; or a table of all three columns.
    event : array
        1 for an event, and 0 where the time is censored.
    risk : array
        A score for each row, which is higher where the event should come sooner.

    Returns
    -------
    float
        Of the pairs in which one row is known to have had its event first, the share in which that
        row has the higher risk, with tied risks counting half; NaN if there is no such pair.

    Examples
    --------
    >>> import pybca
    >>> pybca.stats.concordance([1, 2, 3, 4], [1, 0, 1, 1], [5, 2, 1, 3])
    0.75
    """
    return float(Concordance.on_columns(time, event, risk)[0])


def survival_of(time: Any, event: Any = None, *, t: Any) -> Any:
    values = Survival.on_columns(time, event, t=t)
    return values * np.ones(len(t)) if np.ndim(t) else values.item()


def rmst_of(time: Any, event: Any = None, *, t: Any) -> Any:
    values = RestrictedMean.on_columns(time, event, t=t)
    return values * np.ones(len(t)) if np.ndim(t) else values.item()


def _horizons(t: Any) -> Any:
    times = real_array("t", t)
    is_valid = times.ndim < 2 and times.size and (np.isfinite(times) & (times >= 0)).all()
    require(bool(is_valid), "t", "a finite time of at least 0, or a list of them", t)
    return times.tolist()


def _follow_up(name: str, time: Any, event: Any) -> tuple[FloatArray, FloatArray] | None:
    """Return the times, of which those within rounding are made equal, and the events.

    If any is missing, return None.
    """
    if isinstance(event, pd.Categorical):
        (event,) = positives(name, None, event)
    times, events = numbers(name, time), numbers(name, event)
    if not (np.isfinite(times).all() and np.isfinite(events).all()):
        return None
    others = events[(events != 0) & (events != 1)]
    if len(others):
        raise InputError(
            f"{name} takes events of 1, and 0 where the time is censored, but got "
            f"{listed(np.unique(others), most=3)}. Put the times first, and mark the event, as by "
            "status == 2."
        )
    if (times < 0).any():
        raise InputError(
            f"{name} takes times of at least 0, but got {listed(times[times < 0], most=3)}. Put "
            "the times first, counted from the start of each row's follow-up."
        )
    distinct, places = np.unique(times, return_inverse=True)
    is_new = np.diff(distinct, prepend=-np.inf) > _ROUNDING * distinct.mean()
    return distinct[is_new][is_new.cumsum() - 1][places], events


def _sums_from(values: FloatArray) -> FloatArray:
    """Return the sum from each place to the end of the last axis."""
    return np.asarray(values[..., ::-1].cumsum(axis=-1)[..., ::-1])


class KaplanMeier(OfTallies):
    """A statistic of the survival curve, which has a step from time 0 and one from each event time.

    A row's step is the last at which it is at risk. Each step has a cell for its censored rows,
    and one for its events.
    """

    name: ClassVar[str]
    degree, is_scaled, shortcut_keeps_counts = 0, False, True

    @classmethod
    def read(cls, arrays: list[Any], keywords: Mapping[str, Any]) -> list[Any] | None:
        found = _follow_up(cls.name, *several_columns(cls.name, 2, arrays))
        if found is None:
            return None
        # What happens after the last time of interest changes nothing, and would only add steps.
        (times, events), end = found, np.max(keywords.get("t", np.inf))
        return [np.minimum(times, end), events * (times <= end)]

    @cached_property
    def events(self) -> IntArray:
        return self.table[:, 1].astype(np.intp)

    @cached_property
    def starts(self) -> FloatArray:
        """The time at which each step starts."""
        return np.append(0.0, np.unique(self.values[self.events == 1]))

    @cached_property
    def steps(self) -> IntArray:
        return np.asarray(self.starts.searchsorted(self.values, "right") - 1)

    @cached_property
    def row_cells(self) -> Cells:
        return Cells(self.steps + len(self.starts) * self.events, 2 * len(self.starts), self.design)

    def life_table(self, tallies: Any) -> tuple[FloatArray, FloatArray]:
        """Return the events, and the number at risk, at the start of each step."""
        censored, events = np.split(tallies, 2, axis=-1)
        return events, _sums_from(censored + events)

    def from_tallies(self, tallies: Any) -> FloatArray:
        return self.from_curves(_curve(*self.life_table(tallies)))

    def from_curves(self, curves: FloatArray) -> FloatArray:
        """Return the statistic from each resample's height at each step."""
        raise NotImplementedError

    def curves_without_each(self, replacements: IntArray | None) -> "_JackknifeCurves":
        tallies = self.row_cells.totals(self.design.row_frequencies[None])[0]
        rows = np.array([self.steps, self.events])
        # A row that is censored in the first step changes nothing, so it stands for no replacement.
        added = 0 * rows if replacements is None else rows[:, replacements]
        return _JackknifeCurves(*self.life_table(tallies), rows, added)


def _curve(events: Any, at_risk: Any) -> FloatArray:
    """Return the running product of 1 − events/at_risk, which is level once none is at risk."""
    return np.asarray(np.cumprod(1 - events / np.maximum(at_risk, np.finfo(float).tiny), axis=-1))


class _JackknifeCurves:
    """The survival curve when one row is removed and another added, for many such pairs at once.

    Between their two steps one row more or fewer is at risk, and elsewhere as many as in the data.
    So each curve is made of three pieces, each a multiple of one of three fixed curves.
    `removed` and `added` each have a row of steps and a row of events.
    """

    def __init__(
        self, events: FloatArray, at_risk: FloatArray, removed: IntArray, added: IntArray
    ) -> None:
        self._curves = _curve(events, np.maximum(at_risk + np.arange(-1, 2)[:, None], events))
        first, last = np.minimum(removed[0], added[0]), np.maximum(removed[0], added[0])
        change = np.sign(added[0] - removed[0])

        def factor(step: IntArray, more_at_risk: Any) -> FloatArray:
            more_events = added[1] * (added[0] == step) - removed[1] * (removed[0] == step)
            return 1 - safe_ratio(events[step] + more_events, at_risk[step] + more_at_risk)

        def multiple(height: FloatArray, curve: Any, step: IntArray) -> FloatArray:
            return safe_ratio(height, self._curves[curve, step])

        at_first = np.append(1.0, self._curves[1])[first] * factor(first, 0)
        between = multiple(at_first, 1 + change, first)
        before_last = between * self._curves[1 + change, last - 1]
        at_last = np.where(last > first, before_last * factor(last, change), at_first)
        # Each piece has a first step, a stop, a fixed curve and a multiple of that. Where a fixed
        # curve ends at 0 no multiple of it will do, so the step `last` is a piece of its own.
        self._last, self._at_last = last, at_last
        self._pieces: list[tuple[Any, Any, Any, Any]] = [
            (0, first, 1, 1.0),
            (first, last, 1 + change, between),
            (last + 1, len(events), 1, multiple(at_last, 1, last)),
        ]

    def __len__(self) -> int:
        return len(self._last)

    def at(self, steps: IntArray) -> FloatArray:
        """Return each curve's height at its own one of these steps."""
        heights = self._at_last
        for start, stop, curve, multiple in self._pieces:
            is_inside = (start <= steps) & (steps < stop)
            heights = np.where(is_inside, multiple * self._curves[curve, steps], heights)
        return np.asarray(heights)

    def weighted_sum(self, weights: FloatArray) -> FloatArray:
        """Return each curve's sum of its heights times these weights of the steps."""
        tails = _sums_from(np.pad(self._curves * weights, [(0, 0), (0, 1)]))
        total = self._at_last * weights[self._last]
        for start, stop, curve, multiple in self._pieces:
            total += multiple * (tails[curve, start] - tails[curve, stop])
        return np.asarray(total)


class Survival(KaplanMeier):
    """A weighted sum of the curve's heights, for each time in `t`."""

    name, known = "survival", Facts((0.0, 1.0))

    @classmethod
    def supports(cls, keywords: Mapping[str, Any]) -> bool:
        return set(keywords) == {"t"}

    @cached_property
    def step_weights(self) -> FloatArray:
        """A row for each time in `t`, and a column for each step."""
        ends, t = np.append(self.starts[1:], np.inf), np.reshape(self.kwargs["t"], (-1, 1))
        return self.weights_of(ends, t)

    def weights_of(self, ends: FloatArray, t: Any) -> FloatArray:
        return np.asarray((self.starts <= t) & (t < ends), dtype=float)

    def component_facts(self) -> tuple[Facts, ...]:
        """Until the first row is censored, the curve is the share of the rows without an event."""
        censoring = self.values.min(where=self.events == 0, initial=np.inf)
        return tuple(
            self.known._replace(
                proportions=(self.proportion(1 - self.events * (self.values <= t)),)
            )
            if t <= censoring
            else self.known
            for t in np.ravel(self.kwargs["t"])
        )

    def from_curves(self, curves: FloatArray) -> FloatArray:
        return np.asarray(curves @ self.step_weights.T)

    def without_each(self, replacements: IntArray | None) -> FloatArray:
        curves = self.curves_without_each(replacements)
        return np.column_stack([curves.weighted_sum(each) for each in self.step_weights])

    def influence(self, counts: Any) -> FloatArray:
        events, at_risk = self.life_table(self.row_cells.totals(counts))
        # A step's factor scales all that follows it. A row raises the logarithm of each factor up
        # to its own by Greenwood's d/(r(r − d)), and its event lowers the last by 1/(r − d).
        following = _sums_from(_curve(events, at_risk) * self.step_weights[:, None])
        per_event = safe_ratio(following, at_risk - events)
        gains = (per_event * safe_ratio(events, at_risk)).cumsum(axis=-1)
        return np.asarray(gains[..., self.steps] - self.events * per_event[..., self.steps])


class RestrictedMean(Survival):
    name = "rmst"

    def weights_of(self, ends: FloatArray, t: Any) -> FloatArray:
        return np.asarray(np.minimum(ends, t) - np.minimum(self.starts, t))

    def component_facts(self) -> tuple[Facts, ...]:
        return tuple(Facts((0.0, float(t))) for t in np.ravel(self.kwargs["t"]))


class MedianSurvival(KaplanMeier):
    """A median that is not reached is infinite here, since it is known to lie in the upper tail."""

    name, defers = "median_survival", False
    known = Facts((0.0, np.inf), is_quantile=True)

    def __call__(self, *parts: Any) -> Any:
        return self.on_columns(*parts)

    def on_the_data(self) -> Any:
        median = super().on_the_data()
        if np.isinf(median):
            raise InputError(
                "median_survival needs a curve that falls to one half, but this one stays above. "
                "Use pybca.stats.rmst(t) or pybca.stats.survival(t).",
                option="func",
            )
        return median

    def _from_search(self, steps_above: Callable[[float], IntArray]) -> FloatArray:
        """Return the medians, from a function that counts each curve's steps above a height."""
        times = np.append(self.starts, np.inf)
        reached, passed = (times[steps_above(0.5 + side * _ROUNDING)] for side in (1, -1))
        return np.where(passed < np.inf, (reached + passed) / 2, reached)

    def from_curves(self, curves: FloatArray) -> FloatArray:
        return self._from_search(lambda height: np.count_nonzero(curves > height, axis=1))

    def without_each(self, replacements: IntArray | None) -> FloatArray:
        curves, size = self.curves_without_each(replacements), len(self.starts)

        def steps_above(height: float) -> IntArray:
            """Find the last step above it by bisection, a binary digit at a time."""
            last = np.zeros(len(curves), dtype=np.intp)
            for bit in reversed(range(size.bit_length())):
                further = np.minimum(last + 2**bit, size - 1)
                last = np.where(curves.at(further) > height, further, last)
            return last + 1

        return self._from_search(steps_above)


class _LaterRows:
    """Sums, for some rows i, over the rows j of higher rank, in O(n log n) for each resample.

    Two ranks are ordered by the highest bit in which they differ. So for each bit, the rows that
    have it are sorted by the bits above it and then by risk, and those that count for a row without
    it lie in one run. Sums over runs are differences of running totals.
    """

    def __init__(self, ranks: IntArray, risks: IntArray, rows: IntArray) -> None:
        self._order = np.argsort(-ranks)
        self._n_later = np.searchsorted(-ranks[self._order], -ranks[rows])
        self._levels = []
        width = int(risks.max()) + 1
        for bit in range(int(ranks.max()).bit_length()):
            has_bit, keys = (ranks >> bit) & 1 == 1, (ranks >> (bit + 1)) * width + risks
            order = np.flatnonzero(has_bit)
            order = order[np.argsort(keys[order])]
            asks = ~has_bit[rows]
            own = keys[rows[asks]]
            start = own - risks[rows[asks]]
            # The run starts, reaches the row's own risk, passes it, and stops.
            ends = keys[order].searchsorted(np.column_stack([start, own, own + 1, start + width]))
            signs = np.tile([-1.0, 1.0, 1.0, -1.0], len(own))
            entries = signs, ends.ravel(), np.append(0, 4 * asks.cumsum())
            self._levels.append(
                (order, scipy.sparse.csr_array(entries, (len(rows), len(order) + 1)))
            )

    def sums(self, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return Σ w_j, and Σ w_j · sign(risk_i − risk_j). `weights` has a column per resample."""

        def running(order: IntArray) -> FloatArray:
            totals = np.zeros((len(order) + 1, weights.shape[1]))
            np.cumsum(weights.take(order, axis=0), axis=0, out=totals[1:])
            return totals

        later = running(self._order)[self._n_later]
        balance = np.zeros_like(later)
        for order, differences in self._levels:
            balance += differences @ running(order)
        return later, balance


class Concordance(ColumnStatistic):
    """Its table holds a rank of each time, the events, and a rank of each risk.

    A pair counts if the row of lower rank had its event.
    """

    known, shortcut_keeps_counts = Facts((0.0, 1.0)), True
    degree, is_scaled, batch_cells = 0, False, 2**17

    @classmethod
    def read(cls, arrays: list[Any], keywords: Mapping[str, Any]) -> list[Any] | None:
        time, event, risk = several_columns("concordance", 3, arrays)
        found, risks = _follow_up("concordance", time, event), ordinal("concordance", risk)
        if found is None or not np.isfinite(risks).all():
            return None
        times, events = found
        # This counts the event times that a row outlived, so rows that tie in it form no pair.
        ranks = np.unique(times[events == 1]).searchsorted(times, "right") - events
        return [ranks, events, np.unique(risks, return_inverse=True)[1]]

    @cached_property
    def _columns(self) -> IntArray:
        return self.table.T.astype(np.intp)

    @cached_property
    def _event_rows(self) -> IntArray:
        return np.flatnonzero(self._columns[1])

    @cached_property
    def _later(self) -> _LaterRows:
        return _LaterRows(self._columns[0], self._columns[2], self._event_rows)

    @cached_property
    def _earlier(self) -> _LaterRows:
        ranks, _, risks = self._columns
        return _LaterRows(ranks.max() - ranks, risks.max() - risks, np.arange(len(ranks)))

    def from_counts(self, counts: Any) -> FloatArray:
        weights = np.ascontiguousarray(counts.T, dtype=float)
        of_events = weights[self._event_rows]
        pairs, balance = (np.einsum("ij,ij->j", of_events, s) for s in self._later.sums(weights))
        return np.asarray((1 + balance / pairs) / 2)

    def _of_each_row(self, counts: Any) -> FloatArray:
        """Return each row's pairs, and its concordant less its discordant ones, by resample."""
        weights = np.ascontiguousarray(counts.T, dtype=float)
        sums = np.array(self._earlier.sums(weights * self.table[:, [1]]))
        sums[:, self._event_rows] += self._later.sums(weights)
        return np.asarray(sums.transpose(0, 2, 1))

    def influence(self, counts: Any) -> FloatArray:
        of_rows = self._of_each_row(counts)
        pairs, balance = (of_rows * counts).sum(axis=2, keepdims=True) / 2
        return np.asarray((of_rows[1] - balance / pairs * of_rows[0]) / (2 * pairs))

    def without_each(self, replacements: IntArray | None) -> FloatArray:
        frequencies = self.design.row_frequencies
        of_rows = self._of_each_row(frequencies[None])[:, 0]
        left = (of_rows @ frequencies)[:, None] / 2 - of_rows
        if replacements is not None:
            # The replacement's sums counted its pair with the row that has gone.
            (ranks, events, risks), other = self._columns, self._columns[:, replacements]
            order = np.sign(other[0] - ranks)
            is_pair = np.where(order > 0, events, other[1] * (order < 0))
            left += of_rows[:, replacements] - [
                is_pair,
                is_pair * order * np.sign(risks - other[2]),
            ]
        return np.asarray((1 + left[1] / left[0]) / 2)
