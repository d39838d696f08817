"""Statistics that are smooth functions of a few sums over the rows."""

from functools import cached_property

import numpy as np

from ..._base import BoolArray, FloatArray, IntArray
from ..._designs.batches import RowBatch
from ..._designs.jackknife_samples import JackknifeSamples
from ..._designs.samplers import Patterns
from ..._math.influence import group_sums, linear_variance
from ..._random.uniform import LONG_DATA
from ..reductions import Summands
from ..statistic import FastPaths
from .column import ColumnStatistic, is_removal, jackknife_counts

LOST = 1e-4  # a difference this small, beside what it was taken from, has too few digits left
_STEP = 1e-4


class OfSums(ColumnStatistic):
    """A subclass writes `terms` and `from_sums`, and gets every fast path and closed form."""

    @property
    def batch_cells(self) -> int:  # type: ignore[override]
        """One or two terms need no counts, and long resamples share the reading of the data."""
        if self.design.uniform is None or self.summands.width > 2:
            return 2**19
        return 2**23 if self.design.n_units > LONG_DATA else 2**21

    @property
    def cells(self) -> int:
        """Clusters are summed from their totals."""
        design = self.design
        return max(design.n_units, design.n_rows // 32) if design.is_multinomial else design.n_rows

    def fast_paths(self) -> FastPaths:
        return FastPaths(
            self.batch, self.jackknife, self.standard_errors, self.nested, self.exact_law
        )

    def terms(self, table: FloatArray) -> list[FloatArray]:
        """The columns, or tables, that are summed."""
        return [table]

    def from_sums(self, sums: FloatArray) -> FloatArray:
        """The last axis holds the number of rows, and then the sum of each term."""
        raise NotImplementedError

    def has_lost_digits(self, sums: FloatArray) -> BoolArray:
        """Which rows of sums call for `carefully`."""
        return np.zeros(sums.shape[:-1], dtype=bool)

    def carefully(self, counts: FloatArray) -> FloatArray:
        """The value for one row of counts."""
        return self.from_sums((counts @ self.summands.of_rows)[None])

    def stacked(self, table: FloatArray) -> FloatArray:
        terms = [np.atleast_2d(each.T) for each in self.terms(table)]
        return np.concatenate([np.ones((1, len(table))), *terms]).T

    @cached_property
    def summands(self) -> Summands:
        edges = np.cumsum([0, *self.dataset.sizes]).tolist() if self.dataset.is_independent else []
        return Summands(self.stacked(self.table), self.design.row_units, edges)

    def from_batch(self, batch: RowBatch) -> FloatArray:
        sums = self.summands.over(batch)
        values = np.require(self.from_sums(sums), float, "W")
        for index in np.flatnonzero(self.has_lost_digits(sums)).tolist():
            values[index] = self.carefully(batch.alone(index).counts()[0].astype(float))[0]
        values[sums[:, 0] == 0] = np.nan
        return values

    def jackknife(self, jackknife_samples: JackknifeSamples) -> FloatArray | None:
        if not is_removal(jackknife_samples):
            return None
        removed, copies = self.summands.of_rows, jackknife_samples.row_frequencies
        whole, bulk = copies @ removed, copies @ np.abs(removed)
        if jackknife_samples.row_groups is self.design.row_units:
            removed = self.summands.of_units
        elif jackknife_samples.row_groups is not None:
            removed = group_sums(removed, jackknife_samples.row_groups, len(jackknife_samples))
        replacements = jackknife_samples.replacements
        sums = whole - (removed if replacements is None else removed - removed[replacements])
        values = np.require(self.from_sums(sums), float, "W")
        # Without an outlier, all that is left of a sum may be its rounding error.
        dominates = (np.abs(removed) > (1 - LOST) * bulk).any(axis=1)
        for number in np.flatnonzero(dominates | self.has_lost_digits(sums)).tolist():
            values[number] = self.carefully(jackknife_counts(jackknife_samples, number))[0]
        return self.rescaled(values)

    def standard_errors(self, unit_counts: IntArray) -> FloatArray:
        """The delta method, with the gradient from central differences."""
        weights, terms = unit_counts.astype(np.float64), self.summands.of_units
        sums = weights @ terms + self.summands.always
        # A small part of each sum's own standard error, and so of the range that matters.
        steps = _STEP * np.sqrt(weights @ np.square(terms))
        slopes = []
        for column, step in enumerate(steps.T):
            move = np.zeros_like(sums)
            move[:, column] = step
            rise = (self.from_sums(sums + move) - self.from_sums(sums - move)).reshape(
                len(step), -1
            )
            slopes.append(np.where(step[:, None] > 0, rise / (2 * step[:, None]), 0))
        variances = [
            linear_variance(gradient @ terms.T, weights, self.design.units)
            for gradient in np.transpose(slopes)
        ]
        return self.rescaled(np.sqrt(variances).T)

    def nested(self, drawn: IntArray, patterns: Patterns) -> FloatArray | None:
        """A pattern counts positions among an outer resample's units, so each sum is a product."""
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

    def more_terms(self, gaps: FloatArray) -> list[FloatArray]:
        return []

    def terms(self, table: FloatArray) -> list[FloatArray]:
        return [table, table * table, *self.more_terms(table)]

    @cached_property
    def origin(self) -> FloatArray:
        if self.design.has_frequencies:
            return _medians(self.table, self.design.units.copies)
        middle = len(self.table) // 2
        return np.asarray(np.partition(self.table, middle, axis=0)[middle])

    @cached_property
    def summands(self) -> Summands:
        terms = self.stacked(self.table - self.origin)
        return Summands(terms, self.design.row_units)

    def spreads(self, sums: FloatArray) -> FloatArray:
        """Each column's sum of squares about its mean."""
        width = self.table.shape[1]
        firsts, seconds = sums[..., 1 : 1 + width], sums[..., 1 + width : 1 + 2 * width]
        return np.asarray(seconds - firsts * firsts / sums[..., :1])

    def has_lost_digits(self, sums: FloatArray) -> BoolArray:
        width = self.table.shape[1]
        return np.asarray((self.spreads(sums) < LOST * sums[..., 1 + width :][..., :width]).any(-1))

    def carefully(self, counts: FloatArray) -> FloatArray:
        table, counts = self.table[counts > 0], counts[counts > 0]
        return self.from_sums((counts @ self.stacked(table - _medians(table, counts)))[None])


def _medians(table: FloatArray, weights: FloatArray) -> FloatArray:
    order = table.argsort(axis=0)
    middle = (weights[order].cumsum(axis=0) >= weights.sum() / 2).argmax(axis=0)
    each = np.arange(table.shape[1])
    return np.asarray(table[order[middle, each], each])
