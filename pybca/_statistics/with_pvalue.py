"""SciPy's correlations, which return a p-value beside the statistic."""

from typing import Any

import numpy as np

from .._base import FloatArray
from .._designs.batches import Batch, RowBatch
from .._designs.deletions import JackknifeSamples
from .._math.moments import correlation_pvalue
from .column import ColumnStatistic, jackknife_counts
from .statistic import Statistic


class WithPvalue(Statistic):
    order_matters, trials = False, 1

    def __init__(self, correlation: ColumnStatistic, plain: Statistic) -> None:
        vars(self).update(vars(plain))
        self._correlation, self.batch_cells = correlation, correlation.batch_cells
        if correlation.jackknife is not None and self.design.row_units is None:
            self.jackknife = self._jackknife

    def batch(self, batch: Batch) -> FloatArray | None:
        if not isinstance(batch, RowBatch):
            return None
        return _both(self._correlation.batch(batch), batch.counts().sum(axis=1))

    def _jackknife(self, jackknife_samples: JackknifeSamples) -> FloatArray | None:
        assert self._correlation.jackknife is not None
        if jackknife_samples.row_groups is not None:
            return None
        size = jackknife_counts(jackknife_samples, 0).sum()
        values = self._correlation.jackknife(jackknife_samples)
        return None if values is None else _both(values, size)


def _both(r: Any, sizes: Any) -> FloatArray:
    return np.column_stack([r, correlation_pvalue(r, sizes)])
