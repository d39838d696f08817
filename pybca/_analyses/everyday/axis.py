"""Functions with an `axis` parameter, which take a whole batch of resamples in one call."""

from collections.abc import Hashable, Mapping, Sequence
from inspect import Parameter
from typing import Any

import numpy as np

from ..._base import FloatArray
from ..._data import columns
from ..._data.dataset import Dataset
from ..._data.options import Options
from ..._data.outputs import split_names
from ..._designs.design import Design
from ..._statistics.wrappers import VectorizedStatistic
from .joined import joined_name


class AxisStatistic(VectorizedStatistic):
    """The rows lie along axis 1 of a batch. Tables have their columns after that."""

    def __init__(
        self, func: Any, dataset: Dataset, design: Design, options: Options, axis: Parameter
    ) -> None:
        super().__init__(func, dataset, design, options)
        self._needs_axis = axis.default is Parameter.empty
        self._resamples_at = 0
        self._axis = -1 if all(len(part.shape) == 1 for part in dataset.parts) else 1

    def __call__(self, *parts: Any) -> Any:
        keywords = {"axis": min(self._axis, 0)} if self._needs_axis else {}
        return self.func(*parts, *self.args, **self.kwargs, **keywords)

    def _along(self, arrays: Sequence[Any]) -> Any:
        return self.func(*arrays, *self.args, **self.kwargs, axis=self._axis)

    def find_layout(self) -> None:
        """SciPy's statistics put their components first, and others put them last."""
        output = self._along([np.stack([each]) for each in self._arrays])
        if not isinstance(output, Mapping):
            self._resamples_at = np.shape(output).index(1)

    def _on_arrays(self, *arrays: Any) -> Any:
        output = self._along(arrays)
        if isinstance(output, Mapping):
            return output
        return np.moveaxis(np.asarray(output), self._resamples_at, 0)


class ColumnwiseAxis(AxisStatistic):
    """A function that reduces each column of a table alone, as np.max does."""

    names: list[Hashable]

    def __call__(self, *parts: Any) -> Any:
        return self._on_arrays(*(np.asarray(part)[None] for part in parts))[0]

    def on_the_data(self) -> Any:
        return dict(zip(self.names, super().on_the_data(), strict=True))

    def _on_arrays(self, *arrays: Any) -> FloatArray:
        output = np.asarray(self._along(arrays), dtype=float)
        by_column = np.moveaxis(output.reshape(-1, *output.shape[-2:]), 0, -1)
        return by_column.reshape(len(by_column), -1)

    def treats_columns_alone(self) -> bool:
        """Whether its value on the tables is, for some of the columns, its value on those."""
        tables = [columns.split(part) for part in self.dataset.parts]
        labels = [name for name, _ in tables[0]]
        if any([name for name, _ in table] != labels for table in tables):
            return False
        try:
            whole = self(*map(np.copy, self._arrays)).reshape(len(labels), -1)
            # pandas' columns skip missing values, as arrays don't.
            for j in {0, len(labels) - 1, int(np.isnan(whole).any(axis=1).argmax())}:
                ends = [columns.copy_of(table[j][1]) for table in tables]
                alone, names = split_names(self.func(*ends, *self.args, **self.kwargs, axis=0))
                if whole[j].shape != alone.shape or not np.allclose(whole[j], alone, 1e-5, 0, True):
                    return False
        except Exception:
            return False  # the plain call on the table will tell what is wrong, if anything is
        inner = names or range(len(alone))
        self.names = [joined_name(label, name, len(alone)) for label in labels for name in inner]
        return True
