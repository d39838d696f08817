"""Ways to evaluate a statistic on a whole batch. Each gives None for a batch that it can't take."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .._base import FloatArray
from .._data import Dataset, columns
from .._designs import Batch, Design, IndexedRows, RowBatch, SimulatedData
from .column_statistics import ColumnStatistic
from .wrappers import Batched


class FastPath:
    """`batch_cells` is about how many numbers a batch should hold, at `width` a resample."""

    batch_cells = 2**16
    order_matters = False
    width: int

    def __call__(self, batch: Batch) -> Any:
        raise NotImplementedError


def _redraws(model: Any, response: Any) -> bool:
    """Whether each of the family's draws is a new version of this response."""
    theirs = getattr(model, "response", None)
    return response is not None and theirs is not None and np.array_equal(response, theirs)


class ColumnPath(FastPath):
    def __init__(self, statistic: ColumnStatistic, model: Any) -> None:
        self.statistic, self.width = statistic, len(statistic.column)
        self._draws_are_columns = _redraws(model, statistic.column)

    def __call__(self, batch: Batch) -> Any:
        if isinstance(batch, IndexedRows):
            return self.statistic.from_rows(batch.rows())
        if isinstance(batch, RowBatch):
            return self.statistic.from_counts(batch.counts())
        draws = batch.draws if isinstance(batch, SimulatedData) else None
        if draws is None or not self._draws_are_columns:
            return None
        return self.statistic.from_draws(draws)


class _WrapperPath(FastPath):
    def __init__(
        self,
        wrapper: Batched,
        dataset: Dataset,
        design: Design,
        args: Sequence[Any],
        kwargs: Mapping[str, Any],
    ) -> None:
        self._wrapper, self._dataset, self._design = wrapper, dataset, design
        self._args, self._kwargs = args, kwargs
        self.width = self._width()

    def _width(self) -> int:
        return self._design.n_rows

    def _call(self, *arguments: Any) -> Any:
        return self._wrapper.func(*arguments, *self._args, **self._kwargs)


class VectorizedPath(_WrapperPath):
    batch_cells = 2**18
    order_matters = True

    def _width(self) -> int:
        numbers = sum(int(np.prod(part.shape)) for part in self._dataset.parts)
        return int(numbers * self._design.units.copies.mean())

    @cached_property
    def _arrays(self) -> list[Any]:
        return [np.asarray(part) for part in self._dataset.parts]

    def __call__(self, batch: Batch) -> Any:
        if isinstance(batch, SimulatedData):
            resamples = [batch.data(self._dataset, index) for index in range(len(batch))]
            return self._call(*map(np.array, zip(*resamples, strict=True)))
        rows = batch.rows() if isinstance(batch, RowBatch) else None
        if rows is None or not self._samples_keep_their_sizes(rows):
            return None
        by_part = self._dataset.rows_by_part(rows)
        return self._call(*map(columns.take, self._arrays, by_part))

    def _samples_keep_their_sizes(self, rows: Any) -> bool:
        if not self._dataset.is_independent:
            return True
        strata = self._design.units.strata[rows]
        return bool((strata == strata[0]).all())


class WeightedPath(_WrapperPath):
    batch_cells = 2**18

    def __call__(self, batch: Batch) -> Any:
        return self.from_counts(batch.counts()) if isinstance(batch, RowBatch) else None

    def from_counts(self, counts: FloatArray) -> Any:
        dataset = self._dataset
        edges = np.cumsum(dataset.sizes if dataset.is_independent else [0])[:-1]
        weights = [each / each.sum(axis=1, keepdims=True) for each in np.split(counts, edges, 1)]
        return self._call(*map(columns.copy_of, dataset.parts), *weights)


class SelectorPath(FastPath):
    """The optional batch methods of what a selector's `fit` returned."""

    batch_cells = 2**20

    def __init__(self, fitted: Any, design: Design, model: Any) -> None:
        self._fitted, self._design = fitted, design
        self.width = len(design.observed_rows)
        response = getattr(fitted, "response", None)
        self._takes_responses = hasattr(fitted, "from_responses") and _redraws(model, response)

    def __call__(self, batch: Batch) -> Any:
        if isinstance(batch, SimulatedData):
            if batch.draws is None or not self._takes_responses:
                return None
            return self._fitted.from_responses(batch.draws.copy())
        if not (isinstance(batch, RowBatch) and hasattr(self._fitted, "from_counts")):
            return None
        counts = batch.counts()
        if not self._design.has_copies:
            return self._fitted.from_counts(counts)
        # The selector was fitted to the rows written out; each row's first copy takes its count.
        copies = self._design.units.copies.astype(np.intp)
        written_out = np.zeros((len(counts), self.width), dtype=np.intp)
        written_out[:, copies.cumsum() - copies] = counts
        return self._fitted.from_counts(written_out)
