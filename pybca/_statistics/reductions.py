"""Reducing each resample of a batch to a few sums, to tallies, or to order statistics."""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import scipy

from .._base import FloatArray, IntArray
from .._designs.batches import (
    BlockRows,
    ClusteredRows,
    DrawnUnits,
    IndexedRows,
    PooledRows,
    RowBatch,
    WeightedRows,
    cached_parts,
    tally,
)
from .._designs.design import Design
from .._math.influence import group_sums
from .._random.compiled import load_kernels
from .._random.uniform import LONG_DATA

_MANY_TERMS = 48  # too many to be worth a search for constant ones
_FEW_TERMS = 9  # with more, BLAS is faster than our kernel
_PLACES = 2**14  # of a long resample, read at a time
_TILE = 2**16  # counts that are made floats at a time, so that they stay in the cache
_GATHERED_TERMS = 3  # with more, it is faster to count the draws of a pool
_TOO_SMALL = 1e-6  # a sum this far below the total size of its terms is taken anew
_SMALL_MATRIX = 2**11  # of rows by cells, with which a product is faster than counting
_FEW_CLUSTERS = 24  # resamples then repeat, and must tie exactly whatever their order


class Summands:
    """Terms for each row, to be summed over resamples.

    `edges` bound independent samples, whose rows keep to their own positions in a resample.
    """

    def __init__(self, of_rows: FloatArray, design: Design, edges: Sequence[int] = ()) -> None:
        self.of_rows, self._design, self._edges = of_rows, design, edges
        self._row_units = design.row_units
        self._pool: _SampleTerms | None = None

    @cached_property
    def of_units(self) -> FloatArray:
        if self._row_units is None:
            return self.of_rows
        weights = self._design.observed_weights
        terms = self.of_rows if weights is None else self.of_rows * weights[:, None]
        return group_sums(terms, self._row_units, self._design.n_units)

    @cached_property
    def always(self) -> Any:
        """The sums of the rows that join every resample."""
        if self._row_units is None or self._row_units.min() >= 0:
            return 0.0
        return (self._row_units < 0) @ self.of_rows

    @cached_property
    def _samples(self) -> list["_SampleTerms"]:
        edges = self._edges or [0, len(self.of_units)]
        return [_SampleTerms(self.of_units, first, stop) for first, stop in pairwise(edges)]

    @cached_property
    def width(self) -> int:
        """The most terms that must be summed for one unit."""
        count = self.of_rows.shape[1]
        return count if count > _MANY_TERMS else max(len(s.terms) for s in self._samples)

    @cached_property
    def _packed(self) -> Any:
        """Each unit's one or two terms as a real or a complex number."""
        packed = np.zeros((len(self.of_units), self.width))
        for each in self._samples:
            own = slice(each.first, each.stop)
            packed[own, : len(each.terms)] = each.terms[:, own].T
        return packed.view(complex if self.width == 2 else float)[:, 0]

    def _sums_while_drawing(self, batch: DrawnUnits) -> list[FloatArray] | None:
        """Return each sample's sums, if a kernel can take them as it draws."""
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
            return tiled_product(batch.small_counts, self.of_units)
        sums = np.zeros((len(batch), self.of_rows.shape[1]))
        load_kernels().product(batch.small_counts, self._by_term, sums)
        return sums

    @cached_property
    def _running(self) -> tuple["_SampleTerms", FloatArray, FloatArray]:
        """The terms, their running totals twice around the series, and their absolute totals."""
        whole = _SampleTerms(self.of_rows, 0, len(self.of_rows))
        running = np.zeros((len(whole.terms), 2 * len(self.of_rows) + 1))
        np.cumsum(np.tile(whole.terms, 2), axis=1, out=running[:, 1:])
        return whole, running, np.abs(whole.terms).sum(axis=1)

    def _over_blocks(self, batch: BlockRows) -> FloatArray:
        """Return sums in which each block's is the difference of two running totals."""
        (whole, running, magnitudes), stops = self._running, batch.starts + batch.lengths
        sums = np.tile(whole.constants * batch.length, (len(batch), 1))
        for place, totals in zip(whole.places, running, strict=True):
            of_blocks = totals.take(stops, mode="clip")
            of_blocks -= totals.take(batch.starts, mode="clip")
            sums[:, place] = of_blocks.sum(axis=1)
        # The totals carry the rounding error of an outlier, also into resamples that lack it.
        is_small = np.abs(sums[:, whole.places]) < _TOO_SMALL * magnitudes
        for index in np.flatnonzero(is_small.any(axis=1)).tolist():
            sums[index] = batch.alone(index).counts()[0] @ self.of_rows
        return sums

    def _over_pool(self, batch: PooledRows) -> FloatArray:
        if not len(batch.drawn):
            return np.asarray(batch.counts() @ self.of_rows)
        if self._pool is None:
            self._pool = _SampleTerms(self.of_rows, 0, batch.n_pooled)
        pool, has_draws = self._pool, batch.lengths > 0
        if len(pool.terms) > _GATHERED_TERMS:
            return tiled_product(batch.counts(), self.of_rows)
        sums = batch.others @ self.of_rows[batch.n_pooled :] + np.outer(
            batch.lengths, pool.constants
        )
        firsts = (batch.lengths.cumsum() - batch.lengths)[has_draws]
        for place, term in zip(pool.places, pool.terms, strict=True):
            sums[has_draws, place] += np.add.reduceat(term.take(batch.drawn, mode="clip"), firsts)
        return np.asarray(sums)

    def over(self, batch: RowBatch) -> FloatArray:
        """Return each resample's sum of each term."""
        if isinstance(batch, BlockRows) and batch.starts.shape[1] <= batch.length // 2:
            return self._over_blocks(batch)
        if isinstance(batch, PooledRows):
            return self._over_pool(batch)
        if (
            not isinstance(batch, DrawnUnits)
            and (of_clusters := batch.cluster_counts()) is not None
        ):
            return np.asarray(of_clusters.astype(np.float64, copy=False) @ self.of_units)
        has_units = isinstance(batch, IndexedRows if self._row_units is None else ClusteredRows)
        if not (has_units and isinstance(batch, DrawnUnits)):
            return np.asarray(batch.counts().astype(np.float64, copy=False) @ self.of_rows)
        is_few = self._row_units is not None and batch.length <= _FEW_CLUSTERS
        if is_few or self.width > 2:
            sums = self._from_counts(batch)
        else:
            sums, taken = (
                np.zeros((len(batch), self.of_rows.shape[1])),
                self._sums_while_drawing(batch),
            )
            for number, each in enumerate(self._samples):
                stop = each.stop if self._edges else batch.length
                sums += each.constants * (stop - each.first)
                if len(each.terms):
                    found = each.sums(batch, stop) if taken is None else taken[number]
                    sums[:, each.places] += found[:, : len(each.terms)]
        return np.asarray(sums if self._row_units is None else sums + self.always)


def tiled_product(counts: IntArray, terms: FloatArray) -> FloatArray:
    """Return counts @ terms, with only a tile of the counts as floats at a time."""
    step = max(_TILE // len(counts), 256)
    sums = counts[:, :step].astype(np.float64) @ terms[:step]
    for first in range(step, len(terms), step):
        sums += counts[:, first : first + step].astype(np.float64) @ terms[first : first + step]
    return sums


class _SampleTerms:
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
            kernels, sums = load_kernels(), np.empty((len(batch), width))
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
    return source.take(drawn, mode="clip").sum(axis=1)  # faster than checking the bounds


def _long_sums(source: Any, drawn: IntArray) -> Any:
    """Sum long resamples a part at a time, so that they share what is in the cache."""
    if drawn.shape[1] <= _PLACES:
        return _gathered_sums(source, drawn)
    half = drawn.shape[1] // 16 * 8  # where NumPy's own pairwise sum divides
    return _long_sums(source, drawn[:, :half]) + _long_sums(source, drawn[:, half:])


class Cells:
    """A cell, from 0 up to `count`, for each row."""

    def __init__(self, of_rows: Any, count: int, design: Design) -> None:
        self.of_rows, self.count, self._design = of_rows, count, design

    def by_group(self, groups: IntArray, n_groups: int, weights: Any = None) -> Any:
        """Return each group's rows in each cell, as a sparse matrix. Group −1 is left out."""
        inside = groups >= 0
        amounts = np.ones(len(groups)) if weights is None else weights
        entries = amounts[inside], (groups[inside], self.of_rows[inside])
        return scipy.sparse.csr_array(entries, (n_groups, self.count))

    def totals(self, weights: Any) -> FloatArray:
        """Return the total in each cell, for each row of weights on the rows."""
        if len(self.of_rows) * self.count <= _SMALL_MATRIX:
            return np.asarray(weights.astype(np.float64) @ np.eye(self.count)[self.of_rows])
        spread = self.of_rows + self.count * np.arange(len(weights))[:, None]
        totals = np.bincount(spread.ravel(), weights.ravel(), len(weights) * self.count)
        return totals.reshape(len(weights), -1).astype(np.float64, copy=False)

    def tallies(self, batch: RowBatch) -> Any:
        """Return how many of each resample's rows are in each cell, or their weight."""
        if isinstance(batch, IndexedRows) and batch.is_compiled:
            tallies = np.empty((len(batch), self.count), dtype=np.intp)
            load_kernels().tally_cells(batch.drawn, self._narrow, tallies)
            return tallies
        if isinstance(batch, IndexedRows):
            return tally(self._wide.take(batch.drawn, mode="clip"), self.count)
        of_clusters = batch.cluster_counts()
        if of_clusters is None:
            totals = self.totals(batch.counts())
        else:
            totals = np.ascontiguousarray(
                (self._by_cluster @ of_clusters.T.astype(float, order="C")).T
            )
        return totals if isinstance(batch, WeightedRows) else totals.astype(np.intp)

    @cached_property
    def _by_cluster(self) -> Any:
        design = self._design
        assert design.row_units is not None
        return self.by_group(design.row_units, design.n_units, design.observed_weights).T

    @cached_property
    def _wide(self) -> IntArray:
        return np.asarray(self.of_rows, dtype=np.intp)

    @cached_property
    def _narrow(self) -> Any:
        return np.asarray(self.of_rows, dtype=np.int32)

    def select(self, batch: IndexedRows, positions: IntArray) -> IntArray:
        """Return the cells, which are ranks, at these positions of each sorted resample."""
        if not batch.is_compiled:
            return self._partitioned(batch.drawn, positions)
        found = np.empty((len(batch), len(positions)), dtype=np.intp)
        load_kernels().select(batch.small_counts, self._narrow, self._order, positions, found)
        return found

    @cached_property
    def _order(self) -> Any:
        order = np.empty(self.count, dtype=np.int32)
        order[self.of_rows] = np.arange(self.count)
        return order

    def _partitioned(self, drawn: IntArray, positions: IntArray) -> IntArray:
        # Partitioning small integers at one point at a time is several times faster than sorting.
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


class RunningCounts:
    """Finds the rows at which each resample's running count first exceeds some thresholds.

    The rows lie in a fixed order, and are cut into segments at `edges`, which run from 0 to their
    number. Each row is counted as often as its unit is, times any weight of its own. A product
    gives the counts up to each edge, so only the segment that holds a threshold is gone through.
    """

    def __init__(
        self, units: IntArray, weights: FloatArray | None, n_units: int, edges: IntArray
    ) -> None:
        self._units, self._weights, self._edges = units, weights, edges
        count = len(edges) - 1
        places = units * count + np.arange(count).repeat(np.diff(edges))
        within = np.bincount(places, weights, n_units * count).reshape(n_units, count)
        self._up_to_stops = within.cumsum(axis=1, dtype=np.float64)

    def up_to_edges(self, counts: Any) -> FloatArray:
        """Return each resample's running count at each edge. The last is its size."""
        return np.pad(tiled_product(counts, self._up_to_stops), [(0, 0), (1, 0)])

    def first_above(self, counts: Any, up_to_edges: FloatArray, thresholds: FloatArray) -> IntArray:
        """Return places in the order of the rows. `thresholds` has a row for each resample."""
        segments = (up_to_edges[:, 1:, None] > thresholds[:, None]).argmax(axis=1)
        found = np.empty(thresholds.shape, dtype=np.intp)
        for segment in np.flatnonzero(np.bincount(segments.ravel())).tolist():
            own, is_here = slice(*self._edges[segment : segment + 2]), segments == segment
            some = np.flatnonzero(is_here.any(axis=1))
            of_rows = (counts if len(some) == len(counts) else counts[some]).take(
                self._units[own], 1
            )
            if self._weights is not None:
                of_rows = of_rows * self._weights[own]
            running = of_rows.cumsum(axis=1, dtype=np.result_type(of_rows, np.intp))
            rests = thresholds[some] - up_to_edges[some, segment, None]
            for column in np.flatnonzero(is_here.any(axis=0)).tolist():
                is_above = running > rests[:, [column]].astype(running.dtype)
                is_above[:, -1] = True  # whatever the rounding of weights
                here = is_here[some, column]
                found[some[here], column] = own.start + is_above.argmax(axis=1)[here]
        return found
