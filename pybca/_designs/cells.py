"""Reducing each resample of a batch to tallies, or to order statistics."""

from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from .._base import FloatArray, IntArray
from .._random.compiled import reducers
from .batches import IndexedRows, RowBatch, WeightedRows, cached_parts, tally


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
        if isinstance(batch, IndexedRows) and batch.is_compiled:
            tallies = np.empty((len(batch), self.count), dtype=np.intp)
            reducers().tally_cells(batch.drawn, self._narrow, tallies)
            return tallies
        if isinstance(batch, IndexedRows):
            return tally(self._wide.take(batch.drawn, mode="clip"), self.count)
        totals = self.totals(batch.counts())
        return totals if isinstance(batch, WeightedRows) else totals.astype(np.intp)

    @cached_property
    def _wide(self) -> IntArray:
        return np.asarray(self.of_rows, dtype=np.intp)

    @cached_property
    def _narrow(self) -> Any:
        return np.asarray(self.of_rows, dtype=np.int32)

    def select(self, batch: IndexedRows, positions: IntArray) -> IntArray:
        """The cells at these rising positions, were each resample sorted. The cells are ranks."""
        if not batch.is_compiled:
            return self._partitioned(batch.drawn, positions)
        found = np.empty((len(batch), len(positions)), dtype=np.intp)
        reducers().select(batch.small_counts, self._narrow, self._order, positions, found)
        return found

    @cached_property
    def _order(self) -> Any:
        order = np.empty(self.count, dtype=np.int32)
        order[self.of_rows] = np.arange(self.count)
        return order

    def _partitioned(self, drawn: IntArray, positions: IntArray) -> IntArray:
        # Partitioning small integers at one point at a time is several times quicker than sorting.
        cells = np.empty(drawn.shape, dtype=np.int32)
        for part, out in zip(cached_parts(drawn), cached_parts(cells), strict=True):
            self._narrow.take(part, mode="clip", out=out)
        found = np.empty((len(cells), len(positions)), dtype=np.intp)
        for column, (done, position) in enumerate(pairwise([-1, *positions.tolist()])):
            rest = cells[:, done + 1 :]
            if position == done + 1 and column == len(positions) - 1:
                found[:, column] = rest.min(axis=1)
            else:
                rest.partition(position - done - 1, axis=1)
                found[:, column] = cells[:, position]
        return found
