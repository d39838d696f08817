"""Wrappers that tell the engine that a statistic can take many resamples at once."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._base import FloatArray, InputError, Selection, show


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
        """The value on one data set, as a batch of one."""
        return only_row(self.func(*self._batch_of_one(parts, separate), *args, **kwargs))

    def _batch_of_one(self, parts: Sequence[Any], separate: bool) -> list[Any]:
        raise NotImplementedError


def only_row(batch: Any) -> Any:
    if isinstance(batch, Selection):
        return Selection(only_row(batch.value), batch.model[0])
    if isinstance(batch, Mapping):
        return {name: only_row(values) for name, values in batch.items()}
    if np.shape(batch)[:1] != (1,):
        raise ValueError(
            "a vectorized or weighted func must return a row for each resample, but for one "
            f"resample it returned shape {np.shape(batch)}. Reduce along axis=1"
        )
    return batch.iloc[0] if isinstance(batch, pd.Series | pd.DataFrame) else batch[0]


class Vectorized(Batched):
    def _batch_of_one(self, parts: Sequence[Any], separate: bool) -> list[Any]:
        return [np.asarray(part)[None] for part in parts]


class Weighted(Batched):
    def _batch_of_one(self, parts: Sequence[Any], separate: bool) -> list[Any]:
        sizes = [len(part) for part in parts]
        separate = separate or len(set(sizes)) > 1
        weights: list[FloatArray] = [np.full((1, size), 1 / size) for size in sizes]
        data = [np.asarray(part) if isinstance(part, list) else part for part in parts]
        return [*data, *(weights if separate else weights[:1])]


def vectorized(func: Callable[..., Any]) -> Callable[..., Any]:
    """Mark a statistic that takes a NumPy array of resamples, along a new first axis.

    It returns a row per resample: an array, a DataFrame or a dict of arrays. The result of
    ``vectorized`` still works on a single data set.

    >>> import numpy as np, pybca
    >>> iqr = pybca.vectorized(lambda xs: np.subtract(*np.percentile(xs, [75, 25], axis=1)))
    >>> float(iqr(np.arange(9.0)))
    4.0
    """
    return Vectorized(func)


def weighted(func: Callable[..., Any]) -> Callable[..., Any]:
    """Mark a statistic ``func(x, W)``: the data as observed, and a row of weights per resample.

    Each row of ``W`` sums to 1. A tuple gives ``func(X, y, W)``, and independent samples
    ``func(a, b, Wa, Wb)``. The result of ``weighted`` still works on a single data set.

    >>> import numpy as np, pybca
    >>> mean = pybca.weighted(lambda x, W: W @ x)
    >>> float(mean(np.array([1.0, 2.0, 6.0, 7.0])))
    4.0
    """
    return Weighted(func)
