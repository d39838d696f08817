"""What the built-in statistics of one numeric column share."""

from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from .._base import FloatArray, IntArray
from .._data import Dataset, Options
from .._designs import Batch, Design, IndexedRows, RowBatch
from .._formulas.scaling import binary_scale
from .statistic import Statistic


class ColumnStatistic(Statistic):
    """A subclass writes `from_counts`, on `values`.

    Those are the column in float64, divided by a power of two so that nothing overflows.
    """

    order_matters, takes_weights, trials = False, True, 0
    option_names: ClassVar[tuple[str, ...]] = ()  # the keywords of func that it honours
    degree: ClassVar[int] = 1  # doubling the data multiplies it by 2 to this power

    def __init__(
        self, func: Any, dataset: Dataset, design: Design, options: Options, column: FloatArray
    ) -> None:
        super().__init__(func, dataset, design, options)
        self._column, self._scale = column, float(binary_scale(column))
        self.values = column / self._scale

    def rescaled(self, values: FloatArray) -> FloatArray:
        for _ in range(self.degree):
            values = values * self._scale
        return values

    @cached_property
    def order(self) -> IntArray:
        return np.argsort(self.values)

    @cached_property
    def ordered(self) -> FloatArray:
        return np.asarray(self.values[self.order])

    def from_samples(self, samples: FloatArray) -> FloatArray:
        """Each row is a new version of `values`."""
        return np.asarray(self.func(samples, axis=1, **self.kwargs))

    def from_rows(self, rows: IntArray) -> FloatArray:
        # Clipping is quicker than checking the bounds.
        return self.from_samples(self.values.take(rows, mode="clip"))

    def from_counts(self, counts: FloatArray) -> FloatArray:
        """The counts may be fractions, which weight the rows."""
        raise NotImplementedError

    def batch(self, batch: Batch) -> FloatArray | None:
        if isinstance(batch, IndexedRows):
            return self.rescaled(self.from_rows(batch.rows()))
        if isinstance(batch, RowBatch):
            return self.rescaled(self.from_counts(batch.counts()))
        draws = batch.responses(self._column)
        return None if draws is None else self.rescaled(self.from_samples(draws / self._scale))

    def on_the_data(self) -> Any:
        if self.design.has_copies:
            return super().on_the_data()
        return self.through_batch(IndexedRows(self.design.observed_rows[None], len(self.values)))
