"""Reducing each resample of a batch to a few sums, to tallies, or to order statistics."""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from .._base import FloatArray, IntArray
from .._designs.batches import (
    ClusteredRows,
    DrawnUnits,
    IndexedRows,
    RowBatch,
    WeightedRows,
    cached_parts,
    tally,
)
from .._math.influence import group_sums
from .._random.compiled import reducers
from .._random.uniform import LONG_DATA

_MANY_TERMS = 48  # too many to be worth a search for constant ones
_FEW_TERMS = 9  # with more, BLAS is quicker than our kernel
_PLACES = 2**14  # of a long resample, read at a time
_TILE = 2**16  # counts that are made floats at a time, so that they stay in the cache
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
        if self._row_units is None or self._row_units.min() >= 0:
            return 0.0
        return (self._row_units < 0) @ self.of_rows

    @cached_property
    def _stretches(self) -> list["_Stretch"]:
        edges = self._edges or [0, len(self.of_units)]
        return [_Stretch(self.of_units, first, stop) for first, stop in pairwise(edges)]

    @cached_property
    def width(self) -> int:
        """The most terms that must be summed for one unit."""
        count = self.of_rows.shape[1]
        return count if count > _MANY_TERMS else max(len(s.terms) for s in self._stretches)

    @cached_property
    def _packed(self) -> Any:
        """Each unit's one or two terms as a real or a complex number."""
        packed = np.zeros((len(self.of_units), self.width))
        for each in self._stretches:
            own = slice(each.first, each.stop)
            packed[own, : len(each.terms)] = each.terms[:, own].T
        return packed.view(complex if self.width == 2 else float)[:, 0]

    def _as_drawn(self, batch: DrawnUnits) -> list[FloatArray] | None:
        """Each stretch's sums, if a kernel can take them as it draws."""
        if batch.undrawn is None or not (batch.undrawn.blocks.can_sum and self.width in (1, 2)):
            return None
        by_stratum = batch.undrawn.blocks.sums(batch.undrawn.numbers, self._packed)
        found = by_stratum.T if self._edges else by_stratum.sum(axis=1)[None]
        return [np.ascontiguousarray(each)[:, None].view(np.float64) for each in found]

    @cached_property
    def _by_term(self) -> FloatArray:
        return np.ascontiguousarray(self.of_units.T)

    def _from_counts(self, batch: DrawnUnits) -> FloatArray:
        if not batch.is_compiled or self.of_rows.shape[1] > _FEW_TERMS:
            return _product(batch.small_counts, self.of_units)
        sums = np.zeros((len(batch), self.of_rows.shape[1]))
        reducers().product(batch.small_counts, self._by_term, sums)
        return sums

    def over(self, batch: RowBatch) -> FloatArray:
        has_units = isinstance(batch, IndexedRows if self._row_units is None else ClusteredRows)
        if not (has_units and isinstance(batch, DrawnUnits)):
            return np.asarray(batch.counts().astype(np.float64, copy=False) @ self.of_rows)
        is_few = self._row_units is not None and batch.length <= _FEW_CLUSTERS
        if is_few or self.width > 2:
            sums = self._from_counts(batch)
        else:
            sums, taken = np.zeros((len(batch), self.of_rows.shape[1])), self._as_drawn(batch)
            for number, each in enumerate(self._stretches):
                stop = each.stop if self._edges else batch.length
                sums += each.constants * (stop - each.first)
                if len(each.terms):
                    found = each.sums(batch, stop) if taken is None else taken[number]
                    sums[:, each.places] += found[:, : len(each.terms)]
        return np.asarray(sums if self._row_units is None else sums + self.always)


def _product(counts: IntArray, terms: FloatArray) -> FloatArray:
    step = max(_TILE // len(counts), 256)
    sums = counts[:, :step].astype(np.float64) @ terms[:step]
    for first in range(step, len(terms), step):
        sums += counts[:, first : first + step].astype(np.float64) @ terms[first : first + step]
    return sums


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
        return np.ascontiguousarray(self.terms[0])

    def sums(self, batch: DrawnUnits, stop: int) -> FloatArray:
        source, width = self._source, len(self.terms)
        if batch.is_compiled:
            kernels, sums = reducers(), np.empty((len(batch), width))
            kernel = kernels.sum_one if width == 1 else kernels.sum_two
            kernel(batch.drawn, self.first, stop, source, sums)
            return sums
        drawn = batch.drawn[:, self.first : stop]
        if drawn.shape[1] > LONG_DATA:
            found = _long_sums(source, drawn)
        else:
            found = np.concatenate([_gathered_sums(source, part) for part in cached_parts(drawn)])
        return np.asarray(found[:, None].view(np.float64))


def _gathered_sums(source: Any, drawn: IntArray) -> Any:
    return source.take(drawn, mode="clip").sum(axis=1)  # quicker than checking the bounds


def _long_sums(source: Any, drawn: IntArray) -> Any:
    """Long resamples go through the rows in step, so they can share what is in the cache."""
    if drawn.shape[1] <= _PLACES:
        return _gathered_sums(source, drawn)
    half = drawn.shape[1] // 16 * 8  # where NumPy's own pairwise sum divides
    return _long_sums(source, drawn[:, :half]) + _long_sums(source, drawn[:, half:])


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
