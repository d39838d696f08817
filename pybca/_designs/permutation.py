"""Permutation: the units keep their data, and their labels move within the strata."""

import math
import sys
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, compress
from typing import Any

import numpy as np
import pandas as pd

from .._base import BoolArray, FloatArray, InputError, IntArray, keyword, listed
from .._data import columns
from .._data.dataset import Dataset
from .._random.streams import SeededStream
from .batches import Batch, Membership
from .design import NullDraws
from .samplers import DesignSampler

_BLOCK_LABELS, _MOST_IN_A_BLOCK = 2**21, 1024  # Seeded results depend on these.


@dataclass(frozen=True, eq=False, kw_only=True)
class Permutations(NullDraws):
    """Each draw is a row of labels, with one for each unit, and each stratum keeps its own.

    If there are at most `most` distinct arrangements, each is drawn once, the observed one first.
    """

    labels: IntArray  # each unit's label in the data, numbered from 0
    most: int
    is_tied: BoolArray  # for each stratum, whether its units are alike, and need no enumeration

    @cached_property
    def _strata(self) -> Membership:
        return Membership(self.units.strata)

    @cached_property
    def fixed_count(self) -> int | None:
        """The number of arrangements, if they are few enough to be enumerated."""
        strata, sizes = self.units.strata, self._strata.sizes[~self.is_tied]
        kinds = (strata * (self.labels.max() + 1) + self.labels)[~self.is_tied[strata]]
        cells = np.unique(kinds, return_counts=True)[1]
        log_factorials = np.log(np.arange(1, self.n_units + 1)).cumsum()  # from 1! up
        size = log_factorials[sizes - 1].sum() - log_factorials[cells - 1].sum()
        if size > math.log(self.most + 0.5):
            return None
        return math.prod(len(table) for _, table in self._placements)

    @property
    def seed_block_size(self) -> int:
        return min(max(_BLOCK_LABELS // max(self.n_units, self.n_rows), 1), _MOST_IN_A_BLOCK)

    def sampler(self, stream: SeededStream, **options: Any) -> DesignSampler:
        return super().sampler(stream, **options) if self.fixed_count is None else _InOrder(self)

    def draw(self, rng: np.random.Generator, size: int) -> IntArray:
        if self.labels.max() == 1:
            return self._draw_two_labels(rng, size)
        # Sorting by stratum, and then by a random key, shuffles each stratum.
        keys = rng.random((size, self.n_units)) / 2 + self.units.strata
        drawn = np.empty(keys.shape, dtype=np.intp)
        drawn[:, self._strata.order] = self.labels[keys.argsort(axis=1)]
        return drawn

    @cached_property
    def _rarer(self) -> tuple[IntArray, IntArray, IntArray]:
        """Each stratum's count of its rarer label, and by unit its chance and the other label."""
        strata, sizes = self.units.strata, self._strata.sizes
        ones = np.bincount(strata, self.labels).astype(np.intp)
        wanted = np.minimum(ones, sizes - ones)
        # The chance errs on the low side, as a rare label is quicker to add than to find again.
        chances = (wanted - 3 * np.sqrt(wanted) * (1 - 2 * wanted / sizes)) / sizes
        in_256 = (256 * np.maximum(chances, 0)).astype(np.uint8)
        return wanted, in_256[strata], (ones > wanted).astype(np.uint8)[strata]

    def _draw_two_labels(self, rng: np.random.Generator, size: int) -> IntArray:
        """Mark each unit by a coin, and then change random ones until the counts are right.

        Every step treats a stratum's units alike, so every arrangement is equally likely. It is
        several times as fast as a shuffle.
        """
        (wanted, chances, other), strata, n = self._rarer, self._strata, self.n_units
        coins = rng.integers(0, 2**64, (size, -(-n // 8)), np.uint64).astype("<u8", copy=False)
        marks = (coins.view(np.uint8)[:, :n] < chances).view(np.uint8)
        in_order = marks[:, strata.order] if self.is_stratified else marks
        counts = np.add.reduceat(in_order, strata.starts, axis=1, dtype=np.uint32)
        excess, flat = (counts - wanted).ravel(), marks.reshape(-1)
        cells = np.flatnonzero(excess)  # each is a stratum of one draw
        while len(cells):
            tries = cells.repeat(np.abs(excess[cells]))
            row, stratum = np.divmod(tries, len(wanted))
            places = strata.starts[stratum] + rng.integers(strata.sizes[stratum])
            places = row * n + strata.order[places]
            hits = flat[places] == (excess[tries] > 0)
            places, first = np.unique(places[hits], return_index=True)
            flat[places] ^= 1
            changed = tries[hits][first]
            np.subtract.at(excess, changed, np.sign(excess[changed]))
            cells = cells[excess[cells] != 0]
        return np.asarray(marks ^ other)

    @cached_property
    def _placements(self) -> list[tuple[IntArray, IntArray]]:
        """For each stratum, its units, and where each arrangement puts all but the last label."""
        found = []
        for units in compress(np.split(self._strata.order, self._strata.starts[1:]), ~self.is_tied):
            _, own, counts = np.unique(self.labels[units], return_inverse=True, return_counts=True)
            if len(counts) > 1:
                units = units[np.lexsort([own, counts[own]])]  # with the commonest label last
                table = list(_placements(units.tolist(), sorted(counts)[:-1]))
                found.append((units, np.array(table)))
        return found

    def numbered(self, numbers: IntArray) -> IntArray:
        """Return the arrangements with these numbers, whose digits number each stratum's own."""
        drawn = np.tile(self.labels, (len(numbers), 1))
        for units, table in self._placements:
            numbers, own = np.divmod(numbers, len(table))
            drawn[:, units] = self.labels[units[-1]]
            np.put_along_axis(drawn, table[own], self.labels[table[0]], axis=1)
        return drawn

    def batch_of(self, drawn: IntArray) -> Batch:
        return Arrangements(drawn)


def _placements(free: list[int], counts: list[int]) -> Iterator[tuple[int, ...]]:
    """Yield each way to choose so many of the free units for one label after another."""
    for chosen in combinations(free, counts[0]):
        if len(counts) == 1:
            yield chosen
        else:
            rest = [each for each in free if each not in chosen]
            yield from (chosen + others for others in _placements(rest, counts[1:]))


@dataclass(frozen=True, eq=False)
class _InOrder(DesignSampler):
    design: Permutations

    def drawn(self, numbers: IntArray) -> IntArray:
        return self.design.numbered(numbers)


@dataclass(frozen=True, eq=False, kw_only=True)
class Rearrangements(Permutations):
    """Permutations that make new data for func. A label is a sample's number, or a value's."""

    size: int  # the number of rows of the data, of which each may be a pair
    owners: IntArray  # the unit of each row, with samples `stacked`
    column: Hashable = None  # the one whose values move; if None, rows move between the samples
    values: FloatArray | None = None  # that column, if it holds numbers

    @property
    def n_rows(self) -> int:
        return self.size

    @cached_property
    def value_rows(self) -> IntArray:
        """For each label, a row that has it."""
        return np.unique(self.labels[self.owners], return_index=True)[1]

    def batch_of(self, drawn: IntArray) -> Batch:
        return _RearrangedData(drawn[:, self.owners], self)


@dataclass(eq=False)
class Arrangements(Batch):
    labels: IntArray

    def __len__(self) -> int:
        return len(self.labels)

    def data(self, dataset: Dataset, index: int) -> tuple[Any, ...]:
        raise TypeError("Labels alone form no data set.")


@dataclass(eq=False)
class _RearrangedData(Arrangements):
    design: Rearrangements
    _dataset: Dataset | None = None  # the data that func was last given a version of
    _source: Any = None  # their stacked samples, or the place of their column that moves

    def data(self, dataset: Dataset, index: int) -> tuple[Any, ...]:
        design, labels = self.design, self.labels[index]
        if dataset is not self._dataset:
            source = stacked(dataset) if design.column is None else locate(dataset, design.column)
            self._dataset, self._source = dataset, source
        if design.column is None:
            samples = (np.flatnonzero(labels == j) for j in range(len(dataset.parts)))
            return tuple(columns.take(self._source, rows) for rows in samples)
        (part, position), parts = self._source, list(dataset.take(design.observed_rows))
        rows = design.value_rows[labels]
        parts[part] = columns.with_column_rows(parts[part], parts[part], position, rows)
        return tuple(parts)

    def responses(self, observed: Any) -> FloatArray | None:
        values = self.design.values
        if values is None or not np.array_equal(observed, values):
            return None
        return values[self.design.value_rows[self.labels]]


def tied_strata(dataset: Dataset, rows: IntArray, strata: IntArray) -> BoolArray:
    """Mark the strata of these rows that hold equal rows, as concordant pairs do, unless all do."""
    differs = np.full(len(rows), "cluster" in dataset.labels or not strata.any())
    first = rows[np.unique(strata, return_index=True)[1]][strata]
    for part in () if differs.all() else dataset.parts:
        for _, values in columns.named_columns(part):
            differs |= values[rows] != values[first] if values.dtype.kind in "biuf" else True
    return np.asarray((np.bincount(strata, differs) == 0) & differs.any())


def locate(dataset: Dataset, name: Hashable) -> tuple[int, int]:
    """Return the part and position of a column. Arrays have numbers, and Series names too."""
    places: dict[Hashable, tuple[int, int]] = {}
    for number, part in enumerate(dataset.parts):
        if columns.is_named(part) or not dataset.is_tuple:
            places |= {each: (number, j) for j, (each, _) in enumerate(columns.split(part))}
    if dataset.is_tuple:
        places |= {j: (j, 0) for j, part in enumerate(dataset.parts) if columns.width(part) == 1}
    if not isinstance(name, Hashable) or name not in places:
        raise InputError(
            f"{keyword('shuffle', name)} must name one column of x, or give its position in a "
            f"tuple or an array. There are {listed(places, 12)}.",
            option="shuffle",
        )
    return places[name]


def stacked(dataset: Dataset) -> Any:
    """Return the samples in one container: one after another, or if paired, pair by pair."""
    parts, first = dataset.parts, dataset.parts[0]
    layouts = {tuple(each.columns) if columns.is_frame(each) else each.shape[1:] for each in parts}
    if len(layouts) > 1 or (columns.is_frame(first) and len(set(map(type, parts))) > 1):
        raise InputError(
            "Rows move between the samples, so those must be of one kind, with the same columns, "
            f"but they have {listed(sorted(layouts, key=str))}. Rename or select the columns.",
            option="x",
        )
    if all(map(columns.is_pandas, parts)):
        pooled = pd.concat(parts, ignore_index=True)
    elif columns.is_frame(first):
        pooled = sys.modules["polars"].concat(parts, how="vertical_relaxed")
    else:
        arrays = [columns.as_array(each) if columns.is_named(each) else each for each in parts]
        pooled = (np.ma if any(map(np.ma.is_masked, arrays)) else np).concatenate(arrays)
        pooled = type(first)(first.name, pooled) if columns.is_polars(first) else pooled
    if dataset.is_independent:
        return pooled
    return columns.take(pooled, np.arange(len(pooled)).reshape(len(parts), -1).T.ravel())
