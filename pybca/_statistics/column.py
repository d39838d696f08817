"""What the built-in statistics share: their columns as arrays, and the ways into a batch."""

from collections.abc import Mapping
from copy import copy
from functools import cached_property
from numbers import Real
from typing import Any, ClassVar

import numpy as np

from .._base import FloatArray, IntArray
from .._data import columns
from .._data.dataset import Dataset
from .._data.options import Options
from .._designs.batches import Batch, IndexedRows, RowBatch, WeightedRows
from .._designs.deletions import JackknifeSamples
from .._designs.design import Design
from .._math.scaling import binary_scale
from .._math.standard_errors import linear_variance, sums_within
from .plain import columns_in
from .shortcuts import Shortcut, distinct_rows
from .statistic import Statistic


class ColumnStatistic(Statistic):
    """A subclass writes `from_counts`, on `values` or `table`. All else is optional.

    Those are the data in float64, divided if need be by powers of two so that nothing overflows.
    """

    order_matters, takes_weights, trials = False, True, 0
    option_names: ClassVar[tuple[str, ...]] = ()  # the keywords of func that it honours
    degree: ClassVar[int] = 1  # doubling the data multiplies it by 2 to this power
    is_scaled: ClassVar[bool] = True
    releases_gil = True  # its kernels do, and it runs none of the user's code
    # `without_each(donors)`: its value without one copy of each row, whose place that row's donor
    # takes, if there are donors.
    without_each: Any = None
    # `influence(counts)`: for each resample, its derivative by each row's count.
    influence: Any = None

    def __init__(
        self, func: Any, dataset: Dataset, design: Design, options: Options, table: FloatArray
    ) -> None:
        super().__init__(func, dataset, design, options)
        self._unscaled = table
        self.scales = binary_scale(table) if self.is_scaled else np.ones(table.shape[1])
        # Data of ordinary size need no scaling, which would only cost a pass over each batch.
        self._is_shrunk = bool((np.abs(np.log2(self.scales)) > 64).any())
        self.scales = self.scales if self._is_shrunk else np.ones(table.shape[1])
        self.table = table / self.scales if self._is_shrunk else table
        self.values = self.table[:, 0]
        if self.without_each is not None and design.row_units is None:
            self.jackknife = self._without_each_row
        if self.influence is not None:
            self.standard_errors = self._linearised_errors

    @classmethod
    def read(cls, given: list[Any], keywords: Mapping[str, Any]) -> list[Any] | None:
        """The columns of `table`. None, or a ValueError, leaves these data to the plain call."""
        return given if all(map(is_finite_numbers, given)) else None

    @classmethod
    def honours(cls, keywords: Mapping[str, Any]) -> bool:
        is_numeric = all(isinstance(value, Real) for value in keywords.values())
        return is_numeric and set(keywords) <= set(cls.option_names)

    def __call__(self, *parts: Any) -> Any:
        return self.func(*columns_in(parts), **self.kwargs)

    def rescaled(self, values: FloatArray) -> FloatArray:
        for _ in range(self.degree if self._is_shrunk else 0):
            values = values * self.scales
        return values

    def from_counts(self, counts: Any) -> FloatArray:
        """A value, or a row of them, for each row of counts. Counts that are floats are weights."""
        raise NotImplementedError

    def from_batch(self, batch: RowBatch) -> FloatArray:
        counts = counts_of(batch)
        values = self.from_counts(counts)
        values[~counts.any(axis=1)] = np.nan
        return values

    def from_samples(self, samples: FloatArray) -> FloatArray | None:
        """Each row is a new version of `values`, which a family drew."""
        return None

    def batch(self, batch: Batch) -> FloatArray | None:
        if isinstance(batch, RowBatch):
            return self.rescaled(self.from_batch(batch))
        draws = batch.responses(self._unscaled[:, 0]) if self.table.shape[1] == 1 else None
        values = None if draws is None else self.from_samples(draws / self.scales)
        return None if values is None else self.rescaled(values)

    def on_the_data(self) -> Any:
        if self.design.has_frequencies or self.design.draws_weights:
            return super().on_the_data()
        rows = IndexedRows(self.design.observed_rows[None], len(self.values))
        value = self.through_batch(rows)
        # The plain call explains what has no value.
        return value if np.isfinite(value).all() else super().on_the_data()

    @cached_property
    def shortcut(self) -> Shortcut | None:
        return self.exact_law()

    @property
    def shortcut_note(self) -> str:
        return "" if self.shortcut is None else self.shortcut.note

    def exact_law(self) -> Shortcut | None:
        found = distinct_rows(self.table, self.design)
        if found is None:
            return None
        rows, design = found
        few = copy(self)
        for name in list(vars(few)):
            if isinstance(getattr(type(self), name, None), cached_property):
                del vars(few)[name]
        few.design, few.table, few.values = design, self.table[rows], self.values[rows]
        return Shortcut(
            design.draw,
            lambda drawn: few.batch(design.batch_of(drawn)),
            f"as counts of the {len(rows)} distinct rows",
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "shortcut"}

    def _without_each_row(self, jackknife_samples: JackknifeSamples) -> FloatArray | None:
        if not is_removal(jackknife_samples) or jackknife_samples.row_groups is not None:
            return None
        return self.rescaled(self.without_each(jackknife_samples.replacements))

    def _linearised_errors(self, unit_counts: IntArray) -> FloatArray:
        weights, row_units = unit_counts.astype(np.float64), self.design.row_units
        influence = self.influence(unit_counts if row_units is None else unit_counts[:, row_units])
        of_units = influence if row_units is None else sums_within(influence, row_units)
        return self.rescaled(np.sqrt(linear_variance(of_units, weights, self.design.units)))


def is_finite_numbers(column: Any) -> bool:
    return column.dtype.kind in "biuf" and not columns.unusable(column).any()


def counts_of(batch: RowBatch) -> Any:
    """Integers, unless they are weights."""
    return batch.counts().astype(float if isinstance(batch, WeightedRows) else np.intp, copy=False)


def is_removal(jackknife_samples: JackknifeSamples) -> bool:
    """Whether each data set only lacks a unit, or has its donor in its place."""
    return type(jackknife_samples) is JackknifeSamples or jackknife_samples.replacements is not None


def jackknife_counts(jackknife_samples: JackknifeSamples, number: int) -> FloatArray:
    batch = jackknife_samples.draw(np.array([number]))
    assert isinstance(batch, RowBatch)
    return np.asarray(batch.counts()[0], dtype=np.float64)
