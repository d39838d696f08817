"""Calling func on the data, to learn whether it reads what a resample would lose."""

import inspect
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from .._base import FloatArray, InputError, IntArray, Selection
from . import columns
from .dataset import Dataset
from .options import Options
from .outputs import split_names


class Trials:
    def __init__(self, func: Any, options: Options) -> None:
        self._func, self._args, self._kwargs = func, options.args, options.kwargs or {}

    def _value(self, parts: Iterable[Any]) -> FloatArray | None:
        try:
            with np.errstate(all="ignore"):
                output = self._func(*map(columns.copy_of, parts), *self._args, **self._kwargs)
            return split_names(output.value if isinstance(output, Selection) else output)[0]
        except Exception:
            return None  # the run itself reports failures

    def check_arguments(self, dataset: Dataset) -> None:
        """A list of samples, as SciPy takes them, is read as one table with a row for each."""
        shape = dataset.parts[0].shape
        if dataset.is_tuple or len(shape) < 2 or not 1 < shape[0] < 10:
            return
        if self._takes(shape[0]) and not self._takes(1):
            raise InputError(
                f"func takes {shape[0]} arrays, but x is one table of shape {shape}. Pass a tuple "
                "(a, b) for paired arrays, or pybca.independent(a, b) for separate samples.",
                option="x",
            )

    def _takes(self, count: int) -> bool:
        try:
            inspect.signature(self._func).bind(*range(count), *self._args, **self._kwargs)
        except (TypeError, ValueError):
            return False
        return True

    def check_index(self, dataset: Dataset, rows: IntArray) -> None:
        """Resamples get a fresh index, so the estimate on these rows must not depend on theirs."""
        if not any(map(columns.is_pandas, dataset.parts)):
            return
        pairs = zip(dataset.parts, dataset.rows_by_part(rows), strict=True)
        given = [p.take(r) if columns.is_pandas(p) else columns.take(p, r) for p, r in pairs]
        if all(p.index.equals(pd.RangeIndex(len(p))) for p in given if columns.is_pandas(p)):
            return
        value = self._value(given)
        if value is None or _agree(value, self._value(dataset.take(rows))):
            return
        if _agree(value, self._value(given)):  # otherwise func is random
            raise InputError(
                "func reads the index of x, but resamples have a fresh one, so the estimate would "
                "not be func(x). Make the index a column, as x.reset_index() does, and read that.",
                option="x",
            )

    def only_groups_by_label(self, dataset: Dataset) -> bool:
        """Whether func gives the same value when the clusters swap their labels."""
        codes = pd.factorize(dataset.labels["cluster"])[0]
        if codes.min() < 0 or codes.max() < 1:
            return False
        first = np.unique(codes, return_index=True)[1]
        others = np.random.default_rng(0).permutation(first)
        others = others if others[0] else np.roll(others, 1)
        # One cluster stays out, or a mean of the labels could not tell the difference.
        rows = np.flatnonzero(codes)
        own = dataset.take(rows)
        value = self._value(own)
        swapped = dataset.relabelled(own, others[codes[rows]])
        return value is not None and _agree(value, self._value(swapped))


def _agree(first: FloatArray, second: FloatArray | None) -> bool:
    if second is None or first.shape != second.shape:
        return False
    slack = 1e-12 * np.abs(first[np.isfinite(first)]).max(initial=0)
    return bool(np.allclose(first, second, rtol=1e-8, atol=slack, equal_nan=True))
