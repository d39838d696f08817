"""All groups' statistics on one resample of the whole data."""

from typing import Any

import numpy as np

from ..._base import FloatArray, IntArray
from ..._data import columns
from ..._data.dataset import Dataset
from ..._data.outputs import UnusableOutput
from ..._designs.batches import Batch, ClusteredRows, CountedRows, IndexedRows, RowBatch
from ..._designs.deletions import JackknifeSamples
from ..._designs.design import Design
from .groups import Groups
from .joined import Joined, Member


class _SharedClusters(RowBatch):
    """The clusters that a group shares with others, of which each resample holds another number."""

    def __init__(self, unit_counts: IntArray, design: Design, cutter: "_Cutter") -> None:
        self._unit_counts, self._design, self._cutter = unit_counts, design, cutter

    def __len__(self) -> int:
        return len(self._unit_counts)

    def unit_counts(self) -> IntArray:
        return self._unit_counts

    def counts(self) -> IntArray:
        return np.asarray(self._unit_counts[:, self._design.row_units])

    def alone(self, index: int) -> RowBatch:
        return _SharedClusters(self._unit_counts[[index]], self._design, self._cutter)

    def rows_of(self, index: int) -> IntArray:
        batch = self._design.batch_of(_expanded(self._unit_counts[[index]]))
        assert isinstance(batch, RowBatch)
        return batch.rows_of(0)

    def data(self, dataset: Dataset, index: int) -> tuple[Any, ...]:
        parts, whole = super().data(dataset, index), self._cutter.dataset
        is_whole = [*map(columns.width, parts)] == [*map(columns.width, whole.parts)]
        if not (dataset.shows_clusters and is_whole):
            return parts
        # A cluster drawn twice is two clusters. The group alone may have too few labels for that.
        assert self._design.row_units is not None
        sizes = np.bincount(self._design.row_units).repeat(self._unit_counts[index])
        return tuple(whole.relabelled(parts, self._cutter.first_rows[: len(sizes)].repeat(sizes)))


def _expanded(counts: IntArray) -> IntArray:
    """The units themselves, from rows of counts with equal totals."""
    units = np.tile(np.arange(counts.shape[1]), len(counts))
    return units.repeat(counts.ravel()).reshape(len(counts), -1)


class _Cutter:
    """Cuts a batch of the whole data into a batch for each group."""

    def __init__(self, groups: Groups) -> None:
        self.members = [(each.rows, each.units, own.design) for each, own in groups.usable]
        self.dataset, design = groups.plan.dataset, groups.plan.design
        self._are_apart = groups.are_apart
        self._places = np.zeros(design.n_rows, dtype=np.intp)
        for rows, _, _ in self.members:
            self._places[rows] = np.arange(len(rows))
        if design.row_units is not None:
            self.first_rows = np.unique(design.row_units, return_index=True)[1]

    def __call__(self, batch: Batch) -> list[Batch]:
        assert isinstance(batch, RowBatch)
        if isinstance(batch, IndexedRows):
            # Each position is filled from its own stratum, and so from its own group.
            return [batch.of_group(rows, self._places) for rows, _, _ in self.members]
        if not isinstance(batch, ClusteredRows):
            counts = batch.counts()
            return [CountedRows(counts[:, rows]) for rows, _, _ in self.members]
        counts = batch.unit_counts()
        if self._are_apart:
            return [own.batch_of(_expanded(counts[:, units])) for _, units, own in self.members]
        return [_SharedClusters(counts[:, units], own, self) for _, units, own in self.members]


class GroupStatistic(Joined):
    def __init__(self, groups: Groups) -> None:
        plan, self._cutter = groups.plan, _Cutter(groups)
        members = [Member.labelled(each.key, own.evaluator) for each, own in groups.usable]
        super().__init__(members, plan.dataset, plan.design, plan.options, self._cutter)
        self._are_apart = groups.are_apart
        self.order_matters = True  # for the cutter, which relies on positions
        # Each group costs a call for each batch, so many groups need many resamples in one.
        self.batch_cells = self.batch_cells and min(max(2**12 * len(members), 2**18), 2**22)

    def _is_absent(self, view: Batch) -> Any:
        return ~view.unit_counts().any(axis=1)

    def _quickly(self, member: int, view: Batch) -> FloatArray | None:
        values = super()._quickly(member, view)
        if values is None or self._are_apart:
            return values
        return np.where(self._is_absent(view)[:, None], np.nan, values)

    def _plainly(self, member: int, view: Batch, index: int) -> FloatArray | float:
        if not self._are_apart and not view.unit_counts()[index].any():
            raise UnusableOutput("the resample holds no cluster of one of the groups")
        return super()._plainly(member, view, index)

    def _closed_form(self, member: int, jackknife_samples: JackknifeSamples) -> FloatArray | None:
        """For clusters that span groups. Leaving out one that a group lacks changes nothing."""
        _, units, design = self._cutter.members[member]
        own = JackknifeSamples(design.units, design.row_units)
        found = (
            None
            if jackknife_samples.unit_groups is not None
            or jackknife_samples.replacements is not None
            else super()._closed_form(member, own)
        )
        if found is None:
            return None
        values = np.tile(self.evaluators[member].estimate, (len(jackknife_samples), 1))
        values[units] = found.reshape(len(units), -1)
        return values
