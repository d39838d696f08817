"""A survey's groups, or domains: the whole design is drawn, and each takes its rows' weights."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base import IntArray, StatisticError, show
from ..._data.dataset import Dataset
from ..._data.options import Options
from ..._designs.batches import Batch, RowBatch, WeightedRows
from ..._designs.design import Design
from ..._designs.survey_weights import SurveyWeights
from ..._statistics.statistic import Statistic
from .forms import member_of
from .grouping import Grouping
from .joined import Joined


@dataclass(frozen=True, eq=False)
class Domains:
    """As func, the statistic of each group."""

    func: Any
    grouping: Grouping
    drops_unlabelled: bool

    def __call__(self, *parts: Any, **kwargs: Any) -> Any:
        """For the trials that the data get as they are read."""
        return self.func(*parts, **kwargs)

    def _rows(self, dataset: Dataset, options: Options) -> list[tuple[Hashable, IntArray]]:
        codes = self.grouping.codes_in(dataset, options, self.drops_unlabelled)
        found = ((key, np.flatnonzero(codes == j)) for j, key in enumerate(self.grouping.keys))
        return [(key, rows) for key, rows in found if len(rows)]

    def _fit_statistic(self, dataset: Dataset, design: Design, options: Options) -> Statistic:
        assert isinstance(design, SurveyWeights)
        bare = self.grouping.without_labels(dataset)
        members, cuts = [], []
        for key, rows in self._rows(dataset, options):
            own, data = design.of_rows(rows), bare.subset(rows)
            try:
                members.append(member_of(key, self.func, data, own, options, "func"))
            except StatisticError as failure:
                failure.args = (f"In the group {show(key)}: {failure.args[0]}",)
                raise
            cuts.append((rows, design.total_factor / own.total_factor))
        return Joined(members, dataset, design, options, _Views(cuts))


@dataclass(frozen=True, eq=False)
class _Views:
    cuts: Sequence[tuple[IntArray, float]]  # each group's rows, and the change of their unit

    def __call__(self, batch: Batch) -> list[Batch]:
        assert isinstance(batch, RowBatch)
        return [WeightedRows(batch.counts()[:, rows] * factor) for rows, factor in self.cuts]
