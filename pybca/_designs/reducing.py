"""Reducing each resample of a batch to a few sums, to tallies, or to order statistics."""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from .._base import FloatArray, IntArray
from .._formulas.influence import group_sums
from .batches import ClusteredRows, IndexedRows, RowBatch, WeightedRows, tally
from .compiled import reducers

_MOST_COMPILED = 12  # for more terms than this, a matrix product is quicker
_CACHED_DRAWS = 2**14
_MOST_PASSES = 4
_FEW_CLUSTERS = 24  # resamples then repeat, and must tie exactly whatever their order


class Summands:
    """Terms for each row, to be summed over resamples.

    `edges` bound independent samples, whose rows keep to their own positions in a resample.
    """

    def __init__(
        self, of_rows: FloatArray, row_units: IntArray | None, edges: Sequence[int] = ()
    ) -> None:
        self.of_rows, self._row_units, self._edges = of_rows, row_units, edges

    @cached_property
    def of_units(self) -> FloatArray:
        if self._row_units is None:
            return self.of_rows
        return group_sums(self.of_rows, self._row_units, int(self._row_units.max()) + 1)

    @cached_property
    def always(self) -> Any:
        """The sums of the rows that join every resample."""
        return 0.0 if self._row_units is None else (self._row_units < 0) @ self.of_rows

    @cached_property
    def _stretches(self) -> list["_Stretch"]:
        edges = self._edges or [0, len(self.of_units)]
        return [_Stretch(self.of_units, first, stop) for first, stop in pairwise(edges)]

    def over(self, batch: RowBatch) -> FloatArray:
        has_units = isinstance(batch, IndexedRows if self._row_units is None else ClusteredRows)
        if not has_units:
            return np.asarray(batch.counts().astype(np.float64, copy=False) @ self.of_rows)
        assert isinstance(batch, IndexedRows | ClusteredRows)
        length, most = batch.drawn.shape[1], _MOST_COMPILED if batch.is_compiled else 2
        is_few = self._row_units is not None and length <= _FEW_CLUSTERS
        is_wide = self.of_rows.shape[1] > 4 * _MOST_COMPILED
        if is_few or is_wide or any(len(each.terms) > most for each in self._stretches):
            sums = batch.unit_weights @ self.of_units
        else:
            sums = np.zeros((len(batch), self.of_rows.shape[1]))
            for each in self._stretches:
                stop = each.stop if self._edges else length
                sums += each.constants * (stop - each.first)
                if len(each.terms):
                    sums[:, each.places] = sums[:, each.places] + each.sums(batch, stop)
        return np.asarray(sums if self._row_units is None else sums + self.always)


class _Stretch:
    """The terms of some consecutive units. Those that are constant there need no summing."""

    def __init__(self, terms: FloatArray, first: int, stop: int) -> None:
        varies = (terms[first:stop] != terms[first]).any(axis=0)
        self.first, self.stop, self.places = first, stop, np.flatnonzero(varies)
        self.constants, self.terms = np.where(varies, 0, terms[first]), terms.T[self.places]

    @cached_property
    def _source(self) -> Any:
        if len(self.terms) == 2:  # as one complex number, which is gathered in one step
            return np.ascontiguousarray(self.terms.T).view(np.complex128)[:, 0]
        return np.ascontiguousarray(self.terms[0] if len(self.terms) == 1 else self.terms)

    def sums(self, batch: IndexedRows | ClusteredRows, stop: int) -> FloatArray:
        source, width = self._source, len(self.terms)
        if batch.is_compiled:
            kernels, sums = reducers(), np.empty((len(batch), width))
            kernel = {1: kernels.sum_one, 2: kernels.sum_two}.get(width, kernels.sum_many)
            kernel(batch.drawn, self.first, stop, source, sums)
            return sums
        # Clipping is quicker than checking the bounds.
        parts = _cached_parts(batch.drawn[:, self.first : stop])
        found = np.concatenate([source.take(part, mode="clip").sum(axis=1) for part in parts])
        return np.asarray(found[:, None].view(np.float64))


def _cached_parts(drawn: IntArray) -> list[IntArray]:
    step = max(_CACHED_DRAWS // max(drawn.shape[1], 1), 1)
    return [drawn[start : start + step] for start in range(0, len(drawn), step)]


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
        # An order statistic stays within a few standard errors of its own rank.
        reach = 5 * np.sqrt(positions * (1 - positions / self.count)) + 8
        lows, highs = (np.clip(positions + r, 0, self.count).astype(int) for r in (-reach, reach))
        gaps = np.flatnonzero(lows[1:] > highs[:-1]) + 1
        parts = []
        for own in np.split(np.arange(len(positions)), gaps if len(gaps) < _MOST_PASSES else []):
            parts.append(np.empty((len(batch), len(own)), dtype=np.intp))
            window = lows[own].min(), highs[own].max()
            reducers().select(batch.drawn, self._narrow, positions[own], *window, parts[-1])
        found = np.hstack(parts)
        missed = np.flatnonzero((found < 0).any(axis=1))
        if len(missed):
            found[missed] = self._partitioned(batch.drawn[missed], positions)
        return found

    def _partitioned(self, drawn: IntArray, positions: IntArray) -> IntArray:
        # Partitioning small integers at one point at a time is several times quicker than sorting.
        cells = np.empty(drawn.shape, dtype=np.int32)
        for part, out in zip(_cached_parts(drawn), _cached_parts(cells), strict=True):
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
