"""All groups' statistics on one resample of the whole data."""

from typing import Any

import numpy as np

from ..._base import FloatArray, IntArray
from ..._data import Dataset, UnusableOutput
from ..._designs import Batch, ClusteredRows, CountedRows, Deletions, Design, IndexedRows, RowBatch
from .groups import Groups
from .joined import Joined, Member


class _CountedClusters(RowBatch):
    """A group's clusters, of which each resample may hold another number."""

    def __init__(self, unit_counts: IntArray, design: Design) -> None:
        self._unit_counts, self._design = unit_counts, design

    def __len__(self) -> int:
        return len(self._unit_counts)

    def unit_counts(self) -> IntArray:
        return self._unit_counts

    def counts(self) -> IntArray:
        return np.asarray(self._unit_counts[:, self._design.row_units])

    def alone(self, index: int) -> RowBatch:
        counts = self._unit_counts[index]
        batch = self._design.batch_of(np.arange(len(counts)).repeat(counts)[None])
        assert isinstance(batch, RowBatch)
        return batch

    def rows_of(self, index: int) -> IntArray:
        return self.alone(index).rows_of(0)

    def data(self, dataset: Dataset, index: int) -> tuple[Any, ...]:
        return self.alone(index).data(dataset, 0)


class _Cutter:
    """Cuts a batch of the whole data into a batch for each group."""

    def __init__(self, groups: Groups) -> None:
        self.members = [(each.rows, each.units, own.design) for each, own in groups.usable]
        self._places = np.zeros(groups.plan.design.n_rows, dtype=np.intp)
        for rows, _, _ in self.members:
            self._places[rows] = np.arange(len(rows))

    def __call__(self, batch: Batch) -> list[Batch]:
        assert isinstance(batch, RowBatch)
        if isinstance(batch, IndexedRows):
            # Each position is filled from its own stratum, and so from its own group.
            drawn, places = batch.rows(), self._places
            return [
                IndexedRows(places.take(drawn.take(rows, axis=1), mode="clip"), len(rows))
                for rows, _, _ in self.members
            ]
        if isinstance(batch, ClusteredRows):
            counts = batch.unit_counts()
            return [_CountedClusters(counts[:, units], own) for _, units, own in self.members]
        counts = batch.counts()
        return [CountedRows(counts[:, rows]) for rows, _, _ in self.members]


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

    def _closed_form(self, member: int, deletions: Deletions) -> FloatArray | None:
        """For clusters that span groups. Leaving out one that a group lacks changes nothing."""
        _, units, design = self._cutter.members[member]
        own = Deletions(design.units, design.row_units)
        found = (
            None
            if deletions.unit_groups is not None or deletions.donors is not None
            else super()._closed_form(member, own)
        )
        if found is None:
            return None
        values = np.tile(self.evaluators[member].estimate, (len(deletions), 1))
        values[units] = found.reshape(len(units), -1)
        return values
