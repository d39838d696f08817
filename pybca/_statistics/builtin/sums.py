"""Statistics that are smooth functions of a few sums over the rows."""

from collections.abc import Callable
from functools import cached_property
from typing import ClassVar

import numpy as np

from ..._base import BoolArray, FloatArray, IntArray
from ..._designs.batches import RowBatch
from ..._designs.jackknife_samples import JackknifeSamples
from ..._designs.samplers import Patterns
from ..._designs.series import Blocks
from ..._designs.survey import RescaledSurvey
from ..._math.influence import group_sums, linear_variance
from ..._math.scaling import safe_ratio
from ..._random.uniform import LONG_DATA
from ..reductions import Summands
from ..statistic import FastPaths
from .column import ColumnStatistic, is_deletion, jackknife_counts

LOST = 1e-4  # a difference this small, beside what it was taken from, has too few digits left
_STEP = 1e-4


def gradients(
    from_sums: Callable[[FloatArray], FloatArray], sums: FloatArray, squares: FloatArray
) -> FloatArray:
    """Return the derivatives by central differences, of shape (components, resamples, sums).

    `squares` holds the sums of the squared terms.
    """
    slopes = []
    # Each step is a small part of the sum's own standard error, and so of the range that matters.
    for column, step in enumerate(_STEP * np.sqrt(squares.T)):
        move = np.zeros_like(sums)
        move[:, column] = step
        rise = (from_sums(sums + move) - from_sums(sums - move)).reshape(len(step), -1)
        slopes.append(safe_ratio(rise, 2 * step[:, None]))
    return np.transpose(slopes)


class OfSums(ColumnStatistic):
    """A subclass writes `terms` and `from_sums`, and gets every fast path and closed form."""

    is_of_sums = True

    @property
    def batch_cells(self) -> int:  # type: ignore[override]
        """One or two terms need no counts, and long resamples share the reading of the data."""
        if type(self.design) is Blocks:
            return 2**16
        if self.design.uniform is None or self.summands.width > 2:
            return 2**19
        return 2**23 if self.design.n_units > LONG_DATA else 2**21

    @property
    def cells(self) -> int:
        """Clusters and blocks of one length are summed from their totals."""
        design = self.design
        if type(design) is Blocks:
            return int(design.n_rows / design.block_length)
        has_totals = design.is_multinomial or isinstance(design, RescaledSurvey)
        return max(design.n_units, design.n_rows // 32) if has_totals else design.n_rows

    def fast_paths(self) -> FastPaths:
        return FastPaths(
            self.batch, self.jackknife, self.standard_errors, self.nested, self.shortcut
        )

    def terms(self, table: FloatArray) -> list[FloatArray]:
        """Return the columns, or tables, that are summed."""
        return [table]

    def from_sums(self, sums: FloatArray) -> FloatArray:
        """Return the statistic from the number of rows and each term's sum, on the last axis."""
        raise NotImplementedError

    def has_lost_digits(self, sums: FloatArray) -> BoolArray:
        """Return which rows of sums are too rounded to use, and must be `recomputed`."""
        return np.zeros(sums.shape[:-1], dtype=bool)

    def recomputed(self, counts: FloatArray) -> FloatArray:
        """Return the value for one row of counts, from sums that are taken anew."""
        return self.from_sums((counts @ self.summands.of_rows)[None])

    def stacked(self, table: FloatArray) -> FloatArray:
        """Return a column of ones beside the terms. A row that is missing has only zeros."""
        terms = [np.atleast_2d(each.T) for each in self.terms(table)]
        stacked = np.concatenate([np.ones((1, len(table))), *terms]).T
        if self.has_missing:
            stacked[np.isnan(table[:, 0])] = 0
        return stacked

    @cached_property
    def summands(self) -> Summands:
        edges = np.cumsum([0, *self.dataset.sizes]).tolist() if self.dataset.is_independent else []
        return Summands(self.stacked(self.table), self.design, edges)

    def from_batch(self, batch: RowBatch) -> FloatArray:
        sums = self.summands.over(batch)
        values = np.require(self.from_sums(sums), float, "W")
        for index in np.flatnonzero(self.has_lost_digits(sums)).tolist():
            values[index] = self.recomputed(batch.alone(index).counts()[0].astype(float))[0]
        if not self.has_missing:  # The sum of only missing values is 0.
            values[sums[:, 0] == 0] = np.nan
        return values

    def jackknife(self, jackknife_samples: JackknifeSamples) -> FloatArray | None:
        if not is_deletion(jackknife_samples):
            return None
        removed, frequencies = self.summands.of_rows, jackknife_samples.row_frequencies
        whole, magnitude = frequencies @ removed, frequencies @ np.abs(removed)
        if jackknife_samples.row_groups is self.design.row_units:
            removed = self.summands.of_units
        elif jackknife_samples.row_groups is not None:
            removed = group_sums(removed, jackknife_samples.row_groups, len(jackknife_samples))
        replacements = jackknife_samples.replacements
        sums = whole - (removed if replacements is None else removed - removed[replacements])
        values = np.require(self.from_sums(sums), float, "W")
        # Without an outlier, all that is left of a sum may be its rounding error.
        dominates = (np.abs(removed) > (1 - LOST) * magnitude).any(axis=1)
        for number in np.flatnonzero(dominates | self.has_lost_digits(sums)).tolist():
            values[number] = self.recomputed(jackknife_counts(jackknife_samples, number))[0]
        return self.rescaled(values)

    def standard_errors(self, unit_counts: IntArray) -> FloatArray:
        """Return each resample's standard error, by the delta method."""
        weights, terms = unit_counts.astype(np.float64), self.summands.of_units
        sums = weights @ terms + self.summands.always
        slopes = gradients(self.from_sums, sums, weights @ np.square(terms))
        variances = [
            linear_variance(gradient @ terms.T, weights, self.design.units) for gradient in slopes
        ]
        return self.rescaled(np.sqrt(variances).T)

    def nested(self, drawn: IntArray, patterns: Patterns) -> FloatArray | None:
        """Return the inner values. Each sum is a product with the counts of the positions."""
        terms = self.summands.of_units.T[:, drawn]
        sums = np.concatenate([terms @ counts.T for counts in patterns.counts()], axis=2)
        flat = sums.reshape(len(sums), -1).T + self.summands.always
        if self.has_lost_digits(flat).any():
            return None
        return self.rescaled(self.from_sums(flat)).reshape(*sums.shape[1:], -1)


class OfCentredSums(OfSums):
    """Its terms are each column's distance from its median, the squares of those, and any others.

    A resample that lies far from that median, for its own spread, is summed about its own.
    """

    n_centred: ClassVar[int | None] = None  # how many of the first columns are centred, if not all

    def more_terms(self, deviations: FloatArray) -> list[FloatArray]:
        return []

    def terms(self, table: FloatArray) -> list[FloatArray]:
        return [table, table * table, *self.more_terms(table)]

    @cached_property
    def origin(self) -> FloatArray:
        if self.design.has_frequencies or self.has_missing:
            return _medians(self.table, self.design.row_frequencies * ~self.is_missing)
        middle = len(self.table) // 2
        return np.asarray(np.partition(self.table, middle, axis=0)[middle])

    @cached_property
    def summands(self) -> Summands:
        terms = self._centred_terms(self.table, self.origin)
        return Summands(terms, self.design)

    def _centred_terms(self, table: FloatArray, origin: FloatArray) -> FloatArray:
        is_centred = np.arange(len(origin)) < (self.n_centred or len(origin))
        return self.stacked(table - origin * is_centred)

    def spreads(self, sums: FloatArray) -> FloatArray:
        """Return each column's sum of squares about its mean."""
        width = self.n_centred or self.table.shape[1]
        firsts, seconds = sums[..., 1 : 1 + width], sums[..., 1 + width : 1 + 2 * width]
        return np.asarray(seconds - firsts * firsts / sums[..., :1])

    def has_lost_digits(self, sums: FloatArray) -> BoolArray:
        width = self.n_centred or self.table.shape[1]
        return np.asarray((self.spreads(sums) < LOST * sums[..., 1 + width :][..., :width]).any(-1))

    def recomputed(self, counts: FloatArray) -> FloatArray:
        held = (counts != 0) & ~self.is_missing
        table, counts = self.table[held], counts[held]
        return self.from_sums((counts @ self._centred_terms(table, _medians(table, counts)))[None])


def _medians(table: FloatArray, weights: FloatArray) -> FloatArray:
    """Return a weighted median of each column."""
    order = table.argsort(axis=0)
    middle = (weights[order].cumsum(axis=0) >= weights.sum() / 2).argmax(axis=0)
    each = np.arange(table.shape[1])
    return np.asarray(table[order[middle, each], each])
