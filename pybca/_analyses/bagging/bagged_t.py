"""The interval "bagged_t", which is bagsd's default. It is pybca's own, and unpublished."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from ..._base import BoolArray, Diagnostic, FloatArray, InputError
from ..._data.facts import UNBOUNDED
from ..._replicates.record import Record
from ..._results.auto import FEWEST_TO_GUESS
from ..._results.interval_methods import IntervalMethod, StudentInterval
from .jab import delta_jab_columns, jab_columns
from .table import BaggedColumns, held_to_bound

_PROBABILITY = (0.0, 1.0)
_ROUNDING = 1e-9
_SMALL_STRATUM = 10
_NEAR_A_BOUND = 4  # in sds of the replicates


@dataclass(frozen=True, kw_only=True)
class BaggedT(StudentInterval):
    """Student's t interval, cut to a known range, and on the logit scale if that is finite."""

    ranges: FloatArray  # a row of each component's least and greatest values
    is_guess: BoolArray  # whether the range is only inferred from the replicates

    def limits(self, levels: FloatArray) -> FloatArray:
        return self._limits_and_slopes(levels)[0]

    def errors(self, levels: FloatArray) -> FloatArray:
        return np.asarray(super().errors(levels) * self._limits_and_slopes(levels)[1])

    def _limits_and_slopes(self, levels: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the limits, and their derivatives with respect to the plain t limits."""
        plain, centre = super().limits(levels), self.centre[:, None]
        low, high = self.ranges[:, :1], self.ranges[:, 1:]
        with np.errstate(all="ignore"):
            share = (centre - low) / (high - low)  # Without two finite ends, the step is NaN.
            step = (plain - centre) / (high - low) / (share * (1 - share))
            moved = scipy.special.expit(scipy.special.logit(share) + step)
            curved, slopes = low + (high - low) * moved, moved * (1 - moved) / (share * (1 - share))
            # A guess may move a limit only outward, so that a wrong one costs no coverage.
            is_allowed = ~self.is_guess[:, None] | ((curved - plain) * step > 0)
        is_curved = is_allowed & np.isfinite(step) & (step != 0)
        return np.where(is_curved, curved, plain).clip(low, high), np.where(is_curved, slopes, 1.0)


@dataclass(frozen=True)
class Deferred(IntervalMethod):
    """An interval that is built only when it is used, so that `sd` alone costs no more."""

    build: Callable[[], IntervalMethod]

    @cached_property
    def _method(self) -> IntervalMethod:
        return self.build()

    def limits(self, levels: FloatArray) -> FloatArray:
        return self._method.limits(levels)

    def errors(self, levels: FloatArray) -> FloatArray:
        return self._method.errors(levels)

    def diagnostics(self, levels: FloatArray, names: Sequence[Hashable]) -> list[Diagnostic]:
        return self._method.diagnostics(levels, names)


def default_columns(record: Record, delta: BaggedColumns) -> BaggedColumns:
    """Return the table that the interval rests on if the user named no sd_method."""
    if record.counts is None:
        return delta
    # The delta method loses 1/n of the variance of a stratum of n, and the jackknife doesn't.
    sizes = record.design.units.totals()
    has_small_strata = len(sizes) > 1 and sizes.min() < _SMALL_STRATUM
    method = jab_columns if has_small_strata else delta_jab_columns
    try:
        return held_to_bound(record, method(record, delta, "The jackknife"))
    except InputError:  # Some row is in every resample.
        return delta


def bagged_t(record: Record, columns: BaggedColumns) -> BaggedT:
    """Return the interval about the smoothed estimates, for the sd, df and cv of this table."""
    assert columns.df is not None
    # The variance has two independent errors, from the data and from stopping at B. Their
    # relative variances are 2/df and (2·cv)², which Satterthwaite's rule adds.
    df = 1 / np.clip(1 / columns.df + 2 * columns.cv**2, 1e-12, 1)
    known = [each.value_range for each in record.facts]
    is_guess = _look_like_probabilities(record) & [each is None for each in known]
    ranges = np.array([each or UNBOUNDED for each in known])
    ranges[is_guess] = _PROBABILITY
    return BaggedT(
        columns.smoothed,
        columns.sd,
        lambda: (columns.sdboot / np.sqrt(len(record)), columns.cv),
        df=df,
        ranges=ranges,
        is_guess=is_guess,
    )


def _look_like_probabilities(record: Record) -> BoolArray:
    """Return which components stay between 0 and 1, although their spread would carry them past."""
    _, low, high, mean, _, sd, _ = record.column_summary
    is_within = (low >= -_ROUNDING * high) & (high <= 1 + _ROUNDING)
    is_near = np.minimum(mean, 1 - mean) < _NEAR_A_BOUND * sd
    # A coefficient that is sometimes dropped piles up at 0 too, but never reaches exactly 1.
    is_dropped = (low <= 0) & (high < 1 - _ROUNDING)
    has_few_units = 0 < record.design.units.frequencies.sum() < FEWEST_TO_GUESS
    return np.asarray(is_within & is_near & ~is_dropped & (not has_few_units))
