"""Batches of resamples, in whichever form the design draws them.

A fast statistic reads a batch whole, as row numbers or counts; a plain one gets its data sets.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from .._base import FloatArray, IntArray
from .._data import columns
from .._data.dataset import Dataset
from .._random.compiled import COUNT, Undrawn, load_kernels

_CACHED_COUNTS = 2**15
_CACHED_DRAWS = 2**14
_LONG_ROW = 4096


def tally(drawn: IntArray, n: int, dtype: Any = np.intp) -> IntArray:
    """Count how often each number below n occurs in each row of `drawn`. None narrows the type."""
    step = 1 if drawn.shape[1] > _LONG_ROW else max(_CACHED_COUNTS // n, 1)
    counts = np.empty((len(drawn), n), dtype=dtype or np.int8)
    for start in range(0, len(drawn), step):
        part = drawn[start : start + step]
        spread = part + np.arange(0, len(part) * n, n)[:, None] if len(part) > 1 else part
        found = np.bincount(spread.ravel(), minlength=len(part) * n)
        if dtype is None:
            found = narrowed(found)
            counts = counts.astype(np.result_type(counts, found), copy=False)
        counts[start : start + step] = found.reshape(-1, n)
    return counts


def cached_parts(drawn: IntArray) -> list[IntArray]:
    """Yield a few resamples at a time, so that what is gathered for them stays in the cache."""
    step = max(_CACHED_DRAWS // max(drawn.shape[1], 1), 1)
    return [drawn[start : start + step] for start in range(0, len(drawn), step)]


def narrowed(counts: IntArray) -> IntArray:
    """Return the counts in the smallest signed type that holds them."""
    return counts.astype(np.min_scalar_type(-int(counts.max(initial=0)) - 1), copy=False)


class Batch(ABC):
    sufficient: FloatArray | None = None
    tallied: IntArray | None = None  # the rows of Y, if a fast path has had them counted

    numbers: IntArray | None = None  # the replicates' numbers, once it is being evaluated

    @abstractmethod
    def __len__(self) -> int: ...

    def number(self, index: int) -> int:
        """Return the replicate number of one resample, or else its position."""
        return index if self.numbers is None else int(self.numbers[index])

    @abstractmethod
    def data(self, dataset: Dataset, index: int) -> tuple[Any, ...]:
        """Return one resample as arguments of func, which it may overwrite."""

    def unit_counts(self) -> IntArray:
        """Return the rows of Y, under a design that has counts."""
        raise NotImplementedError

    def responses(self, observed: Any) -> FloatArray | None:
        """Return the resamples as new versions of this response, if that is all that they are."""
        return None


class RowBatch(Batch):
    """Resamples made of observed rows."""

    @abstractmethod
    def counts(self) -> IntArray:
        """Return how often each row is used."""

    def unit_counts(self) -> IntArray:
        return self.counts()

    def cluster_counts(self) -> Any:
        """Return the counts or weights of the design's clusters, if the rows' follow from those.

        A row has its cluster's, times its own survey weight if it has one.
        """
        return None

    def rows(self) -> IntArray | None:
        """Return the row numbers, if all resamples have the same length."""
        return None

    @abstractmethod
    def rows_of(self, index: int) -> IntArray:
        """Return the row numbers of one resample."""

    def data(self, dataset: Dataset, index: int) -> tuple[Any, ...]:
        return dataset.take(self.rows_of(index))

    @abstractmethod
    def alone(self, index: int) -> "RowBatch":
        """Return a batch of that resample only."""


class DrawnUnits(RowBatch):
    """Resamples that each list the `length` units that they drew."""

    def __init__(self, drawn: IntArray | Undrawn, n_units: int) -> None:
        self._n_units = n_units
        self.undrawn = drawn if isinstance(drawn, Undrawn) else None
        self.is_compiled = self.undrawn is not None  # whether the kernels are at hand to read it
        if isinstance(drawn, Undrawn):
            self._size, self.length = len(drawn.numbers), drawn.blocks.draws.count
        else:
            (self._size, self.length), self.drawn = drawn.shape, drawn

    def __len__(self) -> int:
        return self._size

    @cached_property
    def drawn(self) -> IntArray:
        assert self.undrawn is not None
        return self.undrawn.blocks.drawn(self.undrawn.numbers)

    @property
    def small_counts(self) -> IntArray:
        """The rows of Y as small integers, which every statistic may read, and none may change."""
        if self.tallied is None:
            self.tallied = self._tally()
        return self.tallied

    def _tally(self) -> IntArray:
        if self.undrawn is not None and self.undrawn.blocks.can_count:
            return np.asarray(self.undrawn.blocks.counts(self.undrawn.numbers))
        if not self.is_compiled:
            return tally(self.drawn, self._n_units, None)
        counts: IntArray = np.empty((len(self), self._n_units), dtype=COUNT)
        load_kernels().tally_units(self.drawn, counts)
        return counts

    def unit_counts(self) -> IntArray:
        return self.small_counts.astype(np.intp)


class IndexedRows(DrawnUnits):
    def rows_of(self, index: int) -> IntArray:
        return np.asarray(self.drawn[index])

    def alone(self, index: int) -> RowBatch:
        return IndexedRows(self.drawn[[index]], self._n_units)

    def counts(self) -> IntArray:
        return self.unit_counts()

    def rows(self) -> IntArray:
        return self.drawn

    def of_group(self, rows: IntArray, places: IntArray) -> "IndexedRows":
        """Return the draws at these rising positions, which are of those rows, renumbered by
        `places`.
        """
        if rows[-1] - rows[0] == len(rows) - 1:
            drawn = self.drawn[:, rows[0] : rows[-1] + 1] - int(rows[0])
        else:
            drawn = places.take(self.drawn.take(rows, axis=1), mode="clip")
        group = IndexedRows(drawn.astype(self.drawn.dtype, copy=False), len(rows))
        group.is_compiled = self.is_compiled
        return group


class BlockRows(IndexedRows):
    """Resamples of n rows each, in blocks of consecutive rows that wrap around the end.

    `starts` has a row for each resample, and `lengths` has too, or has one for them all.
    """

    def __init__(self, starts: IntArray, lengths: IntArray, n: int) -> None:
        self.starts, self.lengths = starts, lengths
        self._size, self._n_units, self.length = len(starts), n, n
        self.undrawn, self.is_compiled = None, False

    @cached_property
    def drawn(self) -> IntArray:
        n, lengths = self.length, np.broadcast_to(self.lengths, self.starts.shape)
        shifts = self.starts - (self.lengths.cumsum(axis=1) - self.lengths)
        rows = shifts.ravel().repeat(lengths.ravel()).reshape(len(self), n)
        rows += np.arange(n)
        return np.asarray(np.subtract(rows, n, out=rows, where=rows >= n))

    def alone(self, index: int) -> RowBatch:
        lengths = np.broadcast_to(self.lengths, self.starts.shape)
        return BlockRows(self.starts[[index]], lengths[[index]], self.length)


class CountedRows(RowBatch):
    """Resamples whose rows keep their order. `alike` says that they have equal shapes."""

    def __init__(self, counts: IntArray, *, alike: bool = False) -> None:
        self._counts, self._alike = counts, alike
        self._rows = np.arange(counts.shape[1])

    def __len__(self) -> int:
        return len(self._counts)

    def rows_of(self, index: int) -> IntArray:
        return self._rows.repeat(self._counts[index])

    def alone(self, index: int) -> RowBatch:
        return type(self)(self._counts[[index]])

    def counts(self) -> IntArray:
        return self._counts

    def rows(self) -> IntArray | None:
        if not self._alike:
            return None
        return np.tile(self._rows, len(self)).repeat(self._counts.ravel()).reshape(len(self), -1)


class WeightedRows(CountedRows):
    """Counts that are fractions, as those of no data set are."""


class WeightedClusters(WeightedRows):
    """Weights for clusters. A row's is its cluster's, times its entry of `row_weights`."""

    def __init__(self, weights: FloatArray, row_units: IntArray, row_weights: FloatArray) -> None:
        self._weights, self._row_units, self._row_weights = weights, row_units, row_weights
        self._alike = False

    def __len__(self) -> int:
        return len(self._weights)

    @cached_property
    def _counts(self) -> Any:  # type: ignore[override]
        return self._weights.take(self._row_units, axis=1) * self._row_weights

    def cluster_counts(self) -> FloatArray:
        return self._weights

    def unit_counts(self) -> Any:
        return self._weights

    def alone(self, index: int) -> RowBatch:
        return WeightedClusters(self._weights[[index]], self._row_units, self._row_weights)


class PooledRows(RowBatch):
    """Resamples that list their draws of the first `n_pooled` rows, and count the other rows.

    `drawn` holds one resample's draws after another's, and `lengths` says how many each has.
    """

    def __init__(self, drawn: IntArray, lengths: IntArray, n_pooled: int, others: IntArray) -> None:
        self.drawn, self.lengths, self.n_pooled, self.others = drawn, lengths, n_pooled, others

    def __len__(self) -> int:
        return len(self.lengths)

    @cached_property
    def _counts(self) -> IntArray:
        size, n = len(self), self.n_pooled
        spread = self.drawn + (n * np.arange(size)).repeat(self.lengths)
        return np.hstack([np.bincount(spread, minlength=size * n).reshape(size, n), self.others])

    def counts(self) -> IntArray:
        return self._counts

    def rows_of(self, index: int) -> IntArray:
        return self.alone(index).rows_of(0)

    def alone(self, index: int) -> RowBatch:
        return CountedRows(self._counts[[index]])


class Membership:
    """The rows of each cluster or group."""

    def __init__(self, row_units: IntArray) -> None:
        self.row_units = row_units
        sizes = np.bincount(row_units + 1)
        self.sizes, self.starts, self.n_always = sizes[1:], sizes.cumsum()[:-1], sizes[0]

    @cached_property
    def order(self) -> IntArray:
        return np.argsort(self.row_units, kind="stable")

    @property
    def always(self) -> IntArray:
        return self.order[: self.n_always]

    def rows_of(self, drawn: IntArray) -> IntArray:
        sizes = self.sizes[drawn]
        shifts = (self.starts[drawn] - (sizes.cumsum() - sizes)).repeat(sizes)
        return np.concatenate([self.order[shifts + np.arange(len(shifts))], self.always])


class ClusteredRows(DrawnUnits):
    def __init__(self, drawn: IntArray | Undrawn, membership: Membership) -> None:
        super().__init__(drawn, len(membership.sizes))
        self._membership = membership

    def rows_of(self, index: int) -> IntArray:
        return self._membership.rows_of(self.drawn[index])

    def alone(self, index: int) -> RowBatch:
        return ClusteredRows(self.drawn[[index]], self._membership)

    def data(self, dataset: Dataset, index: int) -> tuple[Any, ...]:
        parts, members = super().data(dataset, index), self._membership
        if not dataset.shows_clusters:
            return parts
        # A cluster drawn twice is two clusters: the j-th draw takes the j-th cluster's label.
        label_rows = members.order[members.starts].repeat(members.sizes[self.drawn[index]])
        return tuple(dataset.relabelled(parts, label_rows))

    def cluster_counts(self) -> IntArray | None:
        return None if self._membership.n_always else self.small_counts

    def counts(self) -> IntArray:
        # The extra column is read by the rows labelled −1.
        padded = np.pad(self.unit_counts(), [(0, 0), (0, 1)], constant_values=1)
        return np.asarray(padded[:, self._membership.row_units])


class SimulatedData(Batch):
    """Data sets from a family: whole, or as the draws that its `assemble` completes."""

    def __init__(self, items: Any, model: Any, sufficient: FloatArray | None) -> None:
        self._items, self._model, self.sufficient = items, model, sufficient
        self.draws = items if isinstance(items, np.ndarray) else None

    def __len__(self) -> int:
        return len(self._items)

    def data(self, dataset: Dataset, index: int) -> tuple[Any, ...]:
        item = self._items[index]
        data = item if self.draws is None else self._model.assemble(item)
        # A model may share its predictors between the data sets that it returns.
        parts = tuple(map(columns.copy_of, dataset.unpack(data)))
        # If func was given pandas in place of Polars on the data, it must be here too.
        is_pandas = all(map(columns.is_pandas, dataset.parts))
        return tuple(map(columns.pandas_for_polars, parts)) if is_pandas else parts

    def responses(self, observed: Any) -> FloatArray | None:
        theirs = getattr(self._model, "response", None)
        redrawn = observed is not None and theirs is not None and np.array_equal(observed, theirs)
        return self.draws if redrawn else None
