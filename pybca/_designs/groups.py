"""How a design draws the groups of by=, and what each group sees of a resample.

Groups are apart if each is resampled within itself, at its own size. Otherwise they share the
draws: a cluster may span groups, and a survey's group, or domain, takes its rows' weights.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._base import InputError, IntArray, keyword
from .._data import columns
from .._data.dataset import Dataset
from .._random.streams import Purpose, SeededStream, from_seed_blocks, seed_block_size_for
from .batches import (
    Batch,
    ClusteredRows,
    CountedRows,
    IndexedRows,
    RowBatch,
    WeightedClusters,
    WeightedRows,
)
from .crossed import CrossedClusters
from .design import Design, Unknown
from .families import Parametric
from .pooled import PooledSampler, Pools
from .rows import Frequencies, Rows, Strata
from .samplers import DesignSampler, MappedSampler, Patterns, Resampler, Sampler
from .survey import SurveyWeights

_COUNTS_AT_ONCE = 2**24


class Part(NamedTuple):
    """One group's share of a design."""

    rows: IntArray  # their numbers in the whole data
    units: IntArray  # the numbers that the whole design gives its rows or clusters
    design: Design


def with_groups_apart(design: Design, codes: IntArray) -> Design:
    """Return the design with each group as a stratum, unless the groups must share the draws."""
    if isinstance(design, SurveyWeights | CrossedClusters):
        return design
    if not (design.is_multinomial or type(design) is Parametric):
        raise InputError(
            f"{keyword('by')} can't be used with {'this ' * design.is_parametric}"
            f"{design.written()}, as it is not clear how the groups would share the draws. Call "
            "bootstrap on each group, or let func return a value for each, as "
            "lambda d: d.groupby('g')['y'].mean() does.",
            option="by",
        )
    of_units = _constant_within(codes, design.row_units)
    if of_units is None:
        return design
    strata = pd.factorize(of_units + (codes.max() + 1) * design.units.strata)[0]
    kind = Strata if isinstance(design, Rows) else type(design)
    return kind(design.units._replace(strata=strata), design.row_units)


def _constant_within(codes: IntArray, sets: IntArray | None) -> IntArray | None:
    """Return the code of each set of rows, or None if any set has several."""
    if sets is None:
        return codes
    of_sets = np.zeros(sets.max() + 1, dtype=np.intp)
    of_sets[sets] = codes
    return of_sets if (of_sets[sets] == codes).all() else None


def are_apart(design: Design, codes: IntArray) -> bool:
    """Return whether each of the design's strata lies within one group."""
    strata = design.units.strata
    of_rows = strata if design.row_units is None else strata[design.row_units]
    can_be = design.is_multinomial or design.is_parametric or isinstance(design, Unknown)
    return can_be and _constant_within(codes, of_rows) is not None


def part_of(design: Design, rows: IntArray, dataset: Dataset) -> Part:
    """Return the design that these rows of the data would have on their own."""
    if isinstance(design, SurveyWeights):
        return Part(rows, *design.of_rows(rows, dataset))
    if isinstance(design, CrossedClusters):
        return Part(rows, rows, design.of_rows(rows))
    units, row_units = rows, None
    if design.row_units is not None:
        row_units, units = pd.factorize(design.row_units[rows])
    own, kind = design.units.take(units), type(design)
    if isinstance(design, Strata):
        kind = Strata if own.strata.any() else Rows
    return Part(rows, units, kind(own, row_units))


class Splitter:
    """Cuts a batch of resamples of the whole data into a batch for each group."""

    def __init__(self, whole: Design, parts: Sequence[Part], dataset: Dataset, apart: bool) -> None:
        self.whole, self.parts, self.dataset, self.apart = whole, parts, dataset, apart

    @cached_property
    def _places(self) -> IntArray:
        """Each row's number within its group."""
        places = np.zeros(self.whole.n_rows, dtype=np.intp)
        for part in self.parts:
            places[part.rows] = np.arange(len(part.rows))
        return places

    @cached_property
    def first_rows(self) -> IntArray:
        """The first row of each cluster of the whole data."""
        assert self.whole.row_units is not None
        return np.unique(self.whole.row_units, return_index=True)[1]

    def __call__(self, batch: Batch) -> Sequence[Batch]:
        if isinstance(batch, _BatchOfEach):
            return batch.batches
        assert isinstance(batch, RowBatch)
        if isinstance(batch, IndexedRows) and self.apart:
            # Each position is filled from its own stratum, and so from its own group.
            return [batch.of_group(part.rows, self._places) for part in self.parts]
        if isinstance(batch, ClusteredRows):
            counts = batch.unit_counts()
            if self.apart:
                return [own.batch_of(_expanded(counts[:, units])) for _, units, own in self.parts]
            return [_SharedClusters(counts[:, units], own, self) for _, units, own in self.parts]
        if isinstance(batch, WeightedClusters):
            factors = batch.cluster_counts()
            return [own.batch_of(factors[:, units]) for _, units, own in self.parts]
        counts = batch.counts()
        if isinstance(batch, WeightedRows):
            # A survey's statistic gets weights that average 1 over its own rows.
            unit = self.whole.total_factor
            return [
                WeightedRows(counts[:, rows] * (unit / own.total_factor))
                for rows, _, own in self.parts
            ]
        return [CountedRows(counts[:, part.rows]) for part in self.parts]


class _SharedClusters(RowBatch):
    """The clusters that a group shares with others, of which each resample holds another number."""

    def __init__(self, unit_counts: IntArray, design: Design, splitter: Splitter) -> None:
        self._unit_counts, self._design, self._splitter = unit_counts, design, splitter

    def __len__(self) -> int:
        return len(self._unit_counts)

    def unit_counts(self) -> IntArray:
        return self._unit_counts

    def cluster_counts(self) -> IntArray:
        return self._unit_counts

    def counts(self) -> IntArray:
        return np.asarray(self._unit_counts[:, self._design.row_units])

    def alone(self, index: int) -> RowBatch:
        return _SharedClusters(self._unit_counts[[index]], self._design, self._splitter)

    def rows_of(self, index: int) -> IntArray:
        batch = self._design.batch_of(_expanded(self._unit_counts[[index]]))
        assert isinstance(batch, RowBatch)
        return batch.rows_of(0)

    def data(self, dataset: Dataset, index: int) -> tuple[Any, ...]:
        parts, whole = super().data(dataset, index), self._splitter.dataset
        is_whole = [*map(columns.width, parts)] == [*map(columns.width, whole.parts)]
        if not (dataset.shows_clusters and is_whole):
            return parts
        # A cluster drawn twice is two clusters. The group alone may have too few labels for that.
        assert self._design.row_units is not None
        sizes = np.bincount(self._design.row_units).repeat(self._unit_counts[index])
        return tuple(whole.relabelled(parts, self._splitter.first_rows[: len(sizes)].repeat(sizes)))


def _expanded(counts: IntArray) -> IntArray:
    """Return the units themselves, from rows of counts with equal totals."""
    units = np.tile(np.arange(counts.shape[1]), len(counts))
    return units.repeat(counts.ravel()).reshape(len(counts), -1)


class GroupFamilies(Resampler):
    """Draws each group from its own fitted family, and from a stream of its own."""

    def __init__(self, members: Sequence[Resampler]) -> None:
        self._members = members

    @property
    def n_units(self) -> int:
        return sum(each.n_units for each in self._members)

    @property
    def seed_block_size(self) -> int:
        # A member draws a whole block of up to 64 for any replicate, so ask for as many as fit.
        return seed_block_size_for(-(-self.n_rows // 64), most=64)

    def sampler(
        self, stream: SeededStream, *, order_matters: bool = True, batched: int = 0
    ) -> DesignSampler:
        numbered = enumerate(self._members)
        return _SamplerOfEach(self, [m.sampler(group_stream(stream, j)) for j, m in numbered])

    def batch_of(self, drawn: "_DrawsOfEach") -> Batch:
        pairs = zip(self._members, drawn.draws, strict=True)
        return _BatchOfEach([member.batch_of(own) for member, own in pairs])

    def check_nesting(self) -> None:
        self._members[0].check_nesting()

    def within(self, drawn: "_DrawsOfEach", number: int, patterns: Patterns) -> Sampler:
        pairs = zip(self._members, drawn.draws, strict=True)
        inner = [member.within(own, number, patterns) for member, own in pairs]
        return MappedSampler(
            lambda numbers: _BatchOfEach([each.draw(numbers) for each in inner]),
            self.seed_block_size,
        )


def group_stream(stream: SeededStream, number: int) -> SeededStream:
    """Return the stream of a group that is drawn on its own."""
    return stream.child(Purpose.RESAMPLES, number)


@dataclass(frozen=True, eq=False)
class _DrawsOfEach:
    """Each group's draws. Indexing picks the same replicates from all of them."""

    draws: list[Any]

    def __getitem__(self, replicates: Any) -> "_DrawsOfEach":
        return _DrawsOfEach([each[replicates] for each in self.draws])


@dataclass(frozen=True, eq=False)
class _SamplerOfEach(DesignSampler):
    members: list[DesignSampler]

    def drawn(self, numbers: IntArray) -> _DrawsOfEach:
        return _DrawsOfEach([each.drawn(numbers) for each in self.members])


@dataclass(frozen=True, eq=False)
class _BatchOfEach(Batch):
    batches: list[Batch]

    def __len__(self) -> int:
        return len(self.batches[0])

    def data(self, dataset: Dataset, index: int) -> tuple[Any, ...]:
        raise TypeError("Groups that were drawn on their own form no one data set.")


class OwnDraws(NamedTuple):
    """How a shortcut drew one group from a stream of its own."""

    units: IntArray  # their numbers in the whole design
    block_size: int
    kinds: IntArray | None  # those of its `Pools`, if it was drawn by them


@dataclass(frozen=True, eq=False)
class SeparateSampler:
    """Gives the counts of the resamples that a shortcut drew for each group on its own."""

    design: Design
    stream: SeededStream
    groups: Sequence[OwnDraws]

    @property
    def seed_block_size(self) -> int:
        return max(_COUNTS_AT_ONCE // self.design.n_units, 1)

    def _of_group(self, number: int, numbers: IntArray) -> Batch:
        (units, size, kinds), stream = self.groups[number], group_stream(self.stream, number)
        own = Frequencies(self.design.units.take(units))
        if kinds is not None:
            return PooledSampler(Pools(own, kinds), stream).draw(numbers)
        generator = partial(stream.generator, Purpose.RESAMPLES)
        return own.batch_of(
            from_seed_blocks(numbers, size, lambda j: own.draw_in_any_order(generator(j), size))
        )

    def draw(self, numbers: IntArray) -> Batch:
        # A group that can't be resampled stays as it is.
        counts = np.tile(self.design.units.frequencies.astype(np.intp), (len(numbers), 1))
        for number, group in enumerate(self.groups):
            counts[:, group.units] = self._of_group(number, numbers).unit_counts()
        return CountedRows(counts)
