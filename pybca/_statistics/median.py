"""The median."""

from functools import cached_property
from typing import Any

import numpy as np

from .._base import FloatArray, IntArray
from .._designs import Deletions
from .column import ColumnStatistic


class Median(ColumnStatistic):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        if self.design.row_units is None:
            self.jackknife = self._without_each_row

    @cached_property
    def _ranks(self) -> IntArray:
        ranks = np.empty(len(self.order), dtype=np.int32)
        ranks[self.order] = np.arange(len(ranks))
        return ranks

    def from_rows(self, rows: IntArray) -> FloatArray:
        # Partitioning small integers at one point is several times quicker than np.median.
        ranks, half = self._ranks.take(rows, mode="clip"), rows.shape[1] // 2
        ranks.partition(half, axis=1)
        high = ranks[:, half]
        low = high if rows.shape[1] % 2 else ranks[:, :half].max(axis=1)
        return np.asarray((self.ordered[low] + self.ordered[high]) / 2)

    def from_counts(self, counts: FloatArray) -> FloatArray:
        running = counts[:, self.order].cumsum(axis=1)
        half = running[:, -1:] / 2
        low, high = (running >= half).argmax(axis=1), (running > half).argmax(axis=1)
        return np.asarray((self.ordered[low] + self.ordered[high]) / 2)

    def _without_each_row(self, deletions: Deletions) -> FloatArray | None:
        if deletions.row_groups is not None or deletions.donors is not None:
            return None
        running = deletions.row_copies[self.order].cumsum()

        def remaining(position: int) -> FloatArray:
            here, following = self.ordered[running.searchsorted([position, position + 1], "right")]
            return np.asarray(np.where(self.values <= here, following, here))

        left = int(running[-1]) - 1
        return self.rescaled((remaining((left - 1) // 2) + remaining(left // 2)) / 2)
