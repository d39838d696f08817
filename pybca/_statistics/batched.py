"""Functions that take many resamples at once: `vectorized`, `weighted`, or with an `axis`."""

import functools
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import cached_property
from inspect import Parameter
from typing import Any

import numpy as np
import scipy

from .._base import FloatArray, InputError, IntArray, show
from .._data import columns
from .._data.dataset import Dataset
from .._data.options import Options
from .._data.outputs import split_names
from .._designs.batches import Batch, RowBatch
from .._designs.design import Design
from .._designs.samplers import Patterns
from .._math.scaling import same_values
from .joined import joined_name
from .statistic import FastPaths, Statistic, only_row


def _as_array(part: Any) -> Any:
    return part if np.ma.isMaskedArray(part) else np.asarray(part)


def _stacked(parts: Sequence[Any]) -> Any:
    return np.ma.stack(parts) if np.ma.isMaskedArray(parts[0]) else np.array(parts)


class Batched:
    def __init__(self, func: Callable[..., Any]) -> None:
        if not callable(func):
            raise InputError(
                f"{type(self).__name__.lower()} takes a function, but got {show(func)}."
            )
        functools.update_wrapper(self, func, updated=())
        self.func = func

    def __call__(self, *arguments: Any, **kwargs: Any) -> Any:
        # The data are the leading arrays; an extra array is passed by keyword.
        n_parts = next((i for i, each in enumerate(arguments) if not np.ndim(each)), len(arguments))
        return self.single(arguments[:n_parts], arguments[n_parts:], kwargs, separate=False)

    def single(
        self, parts: Sequence[Any], args: Sequence[Any], kwargs: Mapping[str, Any], separate: bool
    ) -> Any:
        """Return the value on one data set, as a batch of one."""
        return only_row(self.func(*self._batch_of_one(parts, separate), *args, **kwargs))

    def _batch_of_one(self, parts: Sequence[Any], separate: bool) -> list[Any]:
        raise NotImplementedError


class Vectorized(Batched):
    def _batch_of_one(self, parts: Sequence[Any], separate: bool) -> list[Any]:
        return [_as_array(part)[None] for part in parts]


class Weighted(Batched):
    def _batch_of_one(self, parts: Sequence[Any], separate: bool) -> list[Any]:
        sizes = [len(part) for part in parts]
        separate = separate or len(set(sizes)) > 1
        weights: list[FloatArray] = [np.full((1, size), 1 / size) for size in sizes]
        data = [np.asarray(part) if isinstance(part, list) else part for part in parts]
        return [*data, *(weights if separate else weights[:1])]


class VectorizedStatistic(Statistic):
    """A function that takes an array of resamples."""

    batch_cells, defers = 2**18, False

    def __init__(self, func: Any, dataset: Dataset, design: Design, options: Options) -> None:
        super().__init__(func, dataset, design, options)
        self.fast = FastPaths(self.batch)

    def __call__(self, *parts: Any) -> Any:
        return self.func.single(parts, self.args, self.kwargs, self.dataset.is_independent)

    @property
    def cells(self) -> int:
        cells = sum(int(np.prod(part.shape)) for part in self.dataset.parts)
        return int(cells * self.design.units.frequencies.mean())

    @cached_property
    def _arrays(self) -> list[Any]:
        return [_as_array(part) for part in self.dataset.parts]

    def _on_arrays(self, *arrays: Any) -> Any:
        return self.func.func(*arrays, *self.args, **self.kwargs)

    def batch(self, batch: Batch) -> Any:
        if not isinstance(batch, RowBatch):
            resamples = [batch.data(self.dataset, index) for index in range(len(batch))]
            return self._on_arrays(*map(_stacked, zip(*resamples, strict=True)))
        rows = batch.rows()
        if rows is None or not self._samples_keep_their_sizes(rows):
            return None
        return self._on_arrays(*map(columns.take, self._arrays, self.dataset.rows_by_part(rows)))

    def _samples_keep_their_sizes(self, rows: IntArray) -> bool:
        if not self.dataset.is_independent:
            return True
        strata = self.design.units.strata[rows]
        return bool((strata == strata[0]).all())


class WeightedStatistic(VectorizedStatistic):
    """It sees no rows but the observed ones, unless a family draws new data."""

    order_matters, takes_weights = False, True

    def __init__(self, func: Any, dataset: Dataset, design: Design, options: Options) -> None:
        super().__init__(func, dataset, design, options)
        self.fast = FastPaths(self.batch, nested=self.nested)

    @property
    def cells(self) -> int:
        return self.design.n_rows

    def _on_weights(self, *weights: FloatArray) -> Any:
        return self._on_arrays(*map(columns.copy_of, self.dataset.parts), *weights)

    def batch(self, batch: Batch) -> Any:
        if not isinstance(batch, RowBatch):
            return None
        edges = np.cumsum(self.dataset.sizes if self.dataset.is_independent else [0])[:-1]
        samples = np.split(batch.counts(), edges, axis=1)
        return self._on_weights(*(each / each.sum(axis=1, keepdims=True) for each in samples))

    def on_one(self, batch: Batch, index: int) -> Any:
        if isinstance(batch, RowBatch):
            return self.through_batch(batch.alone(index))
        return super().on_one(batch, index)

    def nested(self, drawn: IntArray, patterns: Patterns) -> Any:
        """Return the values on the inner resamples.

        Each position's weights go to the row that the outer resample holds there.
        """
        if self.design.row_units is not None or self.dataset.is_independent:
            return None
        if not patterns.is_small:
            return None
        n = self.design.n_rows
        ones, starts = np.ones(n), np.arange(n + 1)
        moves = (scipy.sparse.csc_array((ones, rows, starts), (n, n)) for rows in drawn)
        return (self._on_weights((move @ patterns.weights).T) for move in moves)


def vectorized(func: Callable[..., Any]) -> Callable[..., Any]:
    """Mark a statistic that takes a NumPy array of resamples, along a new first axis.

    Parameters
    ----------
    func : callable
        It returns a row for each resample: an array, a DataFrame or a dict of arrays.

    Returns
    -------
    callable
        The statistic, which the analyses run on many resamples at once. It still works on a
        single data set.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> iqr = pybca.vectorized(lambda xs: np.subtract(*np.percentile(xs, [75, 25], axis=1)))
    >>> float(iqr(np.arange(9.0)))
    4.0
    """
    return Vectorized(func)


def weighted(func: Callable[..., Any]) -> Callable[..., Any]:
    """Mark a statistic ``func(x, W)``: the data as observed, and a row of weights per resample.

    It never sees other rows than the observed ones, so it may sort them once or close over them.

    Parameters
    ----------
    func : callable
        Each row of ``W`` sums to 1. A tuple gives ``func(X, y, W)``, and independent samples
        ``func(a, b, Wa, Wb)``. It returns a row for each row of ``W``.

    Returns
    -------
    callable
        The statistic, which the analyses run on many resamples at once. It still works on a
        single data set.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> mean = pybca.weighted(lambda x, W: W @ x)
    >>> float(mean(np.array([1.0, 2.0, 6.0, 7.0])))
    4.0
    """
    return Weighted(func)


class AxisStatistic(VectorizedStatistic):
    """The rows lie along axis 1 of a batch. Tables have their columns after that."""

    def __init__(
        self, func: Any, dataset: Dataset, design: Design, options: Options, axis: Parameter
    ) -> None:
        super().__init__(func, dataset, design, options)
        self._needs_axis = axis.default is Parameter.empty
        self._axis = -1 if all(len(part.shape) == 1 for part in dataset.parts) else 1

    def __call__(self, *parts: Any) -> Any:
        keywords = {"axis": min(self._axis, 0)} if self._needs_axis else {}
        return self.func(*parts, *self.args, **self.kwargs, **keywords)

    def _along(self, arrays: Sequence[Any]) -> Any:
        return self.func(*arrays, *self.args, **self.kwargs, axis=self._axis)

    @cached_property
    def _resamples_at(self) -> int:
        """Which axis of its output runs over the resamples. SciPy puts its components first."""
        return int(np.shape(self._along([np.stack([each]) for each in self._arrays])).index(1))

    def without_batches(self, reason: str) -> None:
        """Give up batches, with no warning, as the user never claimed that func takes them."""
        self.notes.append("func ran on one resample at a time, as axis= gave other values.")
        self.fast = FastPaths()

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
        """Return whether its value on the tables is, for some of the columns, its value
        on those.
        """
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
                if not same_values(alone, whole[j], 100 * np.ptp(np.asarray(ends[0], float))):
                    return False
        except Exception:
            return False  # the plain call on the table will tell what is wrong, if anything is
        inner = names or range(len(alone))
        self.names = [joined_name(label, name, len(alone)) for label in labels for name in inner]
        return True
