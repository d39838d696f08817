"""Reducing each resample of a batch to a few sums, to tallies, or to order statistics."""

from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from .._base import FloatArray, IntArray
from .._formulas.influence import group_sums
from .batches import ClusteredRows, IndexedRows, RowBatch, WeightedRows, tally

_MOST_GATHERED = 2  # for more terms than this, counting the draws first is quicker
_FEW_CLUSTERS = 24  # resamples then repeat, and must tie exactly whatever their order


class Summands:
    """Terms for each row, to be summed over resamples."""

    def __init__(self, of_rows: FloatArray, strata: IntArray, row_units: IntArray | None) -> None:
        self.of_rows, self._strata, self._row_units = of_rows, strata, row_units

    @cached_property
    def of_units(self) -> FloatArray:
        if self._row_units is None:
            return self.of_rows
        return group_sums(self.of_rows, self._row_units, len(self._strata))

    @cached_property
    def always(self) -> Any:
        """The sums of the rows that join every resample."""
        return 0.0 if self._row_units is None else (self._row_units < 0) @ self.of_rows

    @cached_property
    def _whole(self) -> "Stretch":
        return Stretch.of(self.of_units, 0, len(self._strata))

    def over(self, batch: RowBatch) -> FloatArray:
        has_units = isinstance(batch, IndexedRows if self._row_units is None else ClusteredRows)
        if not has_units:
            return np.asarray(batch.counts().astype(np.float64, copy=False) @ self.of_rows)
        assert isinstance(batch, IndexedRows | ClusteredRows)
        whole, drawn = self._whole, batch.drawn
        sums = np.tile(whole.first * drawn.shape[1] + self.always, (len(drawn), 1))
        is_few = self._row_units is not None and batch.drawn.shape[1] <= _FEW_CLUSTERS
        if is_few or len(whole.varying) > _MOST_GATHERED:
            sums[:, whole.varying] += batch.unit_counts().astype(np.float64) @ whole.terms.T
            return sums
        for column, terms in zip(whole.varying, whole.terms, strict=True):
            # Clipping is quicker than checking the bounds.
            sums[:, column] += terms.take(drawn, mode="clip").sum(axis=1)
        return sums


class Stretch(NamedTuple):
    """The terms of consecutive units. Those that are constant need no summing."""

    start: int
    stop: int
    first: FloatArray  # each constant term, and 0 for the others
    varying: IntArray
    terms: FloatArray  # a row for each varying term

    @classmethod
    def of(cls, terms: FloatArray, start: int, stop: int) -> "Stretch":
        own = terms[start:stop].T
        varies = own.min(axis=1) < own.max(axis=1)
        first = np.where(varies, 0.0, own[:, 0])
        return cls(start, stop, first, np.flatnonzero(varies), np.ascontiguousarray(own[varies]))


class Cells:
    """A cell, from 0 up to `count`, for each row."""

    def __init__(self, of_rows: Any, count: int) -> None:
        self.of_rows, self.count = of_rows, count

    def totals(self, weights: Any) -> FloatArray:
        """For each row of weights on the rows, the total in each cell."""
        spread = self.of_rows + self.count * np.arange(len(weights))[:, None]
        totals = np.bincount(spread.ravel(), weights.ravel(), len(weights) * self.count)
        return totals.reshape(len(weights), -1).astype(np.float64, copy=False)

    def tallies(self, batch: RowBatch) -> Any:
        """How many of each resample's rows are in each cell: integers, unless they are weights."""
        if isinstance(batch, IndexedRows):
            return tally(self._wide.take(batch.drawn, mode="clip"), self.count)
        totals = self.totals(batch.counts())
        return totals if isinstance(batch, WeightedRows) else totals.astype(np.intp)

    @cached_property
    def _wide(self) -> IntArray:
        return np.asarray(self.of_rows, dtype=np.intp)

    def select(self, batch: IndexedRows, positions: IntArray) -> IntArray:
        """The cells at these rising positions, were each resample sorted by cell."""
        # Partitioning small integers at one point at a time is several times quicker than sorting.
        cells = self.of_rows.take(batch.drawn, mode="clip")
        found = np.empty((len(cells), len(positions)), dtype=np.intp)
        for column, (done, position) in enumerate(pairwise([-1, *positions.tolist()])):
            rest = cells[:, done + 1 :]
            if position == done + 1 and column == len(positions) - 1:
                found[:, column] = rest.min(axis=1)
            else:
                rest.partition(position - done - 1, axis=1)
                found[:, column] = cells[:, position]
        return found
