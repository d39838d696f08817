"""Reducing each resample of a batch to a few sums, to tallies, or to order statistics."""

from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from .._base import FloatArray, IntArray
from .._formulas.influence import group_sums
from .batches import ClusteredRows, IndexedRows, RowBatch, WeightedRows, tally
from .compiled import reducers

_MOST_COMPILED = 12  # for more terms than this, a matrix product is quicker
_MOST_PASSES = 4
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
    def _terms(self) -> "_Terms":
        return _Terms.of(self.of_units)

    @cached_property
    def _pairs(self) -> Any:
        """Two terms as one complex number, which is gathered in one step."""
        return np.ascontiguousarray(self._terms.varying.T).view(np.complex128)[:, 0]

    def over(self, batch: RowBatch) -> FloatArray:
        has_units = isinstance(batch, IndexedRows if self._row_units is None else ClusteredRows)
        if not has_units:
            return np.asarray(batch.counts().astype(np.float64, copy=False) @ self.of_rows)
        assert isinstance(batch, IndexedRows | ClusteredRows)
        constants, places, varying = self._terms
        sums = np.empty((len(batch), len(constants)))
        sums[:] = constants * batch.drawn.shape[1]
        if len(varying):
            sums[:, places] = self._of_varying(batch)
        return sums if self._row_units is None else sums + self.always

    def _of_varying(self, batch: IndexedRows | ClusteredRows) -> FloatArray:
        terms, drawn = self._terms.varying, batch.drawn
        is_few = self._row_units is not None and drawn.shape[1] <= _FEW_CLUSTERS
        if is_few or len(terms) > (_MOST_COMPILED if batch.is_compiled else 2):
            return np.asarray(batch.unit_counts().astype(np.float64) @ terms.T)
        source = terms[0] if len(terms) == 1 else self._pairs if len(terms) == 2 else terms
        if not batch.is_compiled:
            # Clipping is quicker than checking the bounds.
            sums = source.take(drawn, mode="clip").sum(axis=1, keepdims=True)
            return np.asarray(sums.view(np.float64))
        kernels, sums = reducers(), np.empty((len(drawn), len(terms)))
        {1: kernels.sum_one, 2: kernels.sum_two}.get(len(terms), kernels.sum_many)(
            drawn, source, sums
        )
        return sums


class _Terms(NamedTuple):
    """Terms that are constant need no summing."""

    constants: FloatArray  # with anything in the others' places
    places: IntArray | slice
    varying: FloatArray  # a row for each

    @classmethod
    def of(cls, terms: FloatArray) -> "_Terms":
        varies = (terms != terms[0]).any(axis=0)
        places = slice(1, None) if varies[1:].all() and not varies[0] else np.flatnonzero(varies)
        return cls(terms[0], places, np.ascontiguousarray(terms.T[places]))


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
        cells = self._narrow.take(drawn, mode="clip")
        found = np.empty((len(cells), len(positions)), dtype=np.intp)
        for column, (done, position) in enumerate(pairwise([-1, *positions.tolist()])):
            rest = cells[:, done + 1 :]
            if position == done + 1 and column == len(positions) - 1:
                found[:, column] = rest.min(axis=1)
            else:
                rest.partition(position - done - 1, axis=1)
                found[:, column] = cells[:, position]
        return found
