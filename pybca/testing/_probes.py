"""What both checks do: call a plugin under watch, and compare what comes back."""

import pickle
import random
from collections.abc import Callable, Iterator
from copy import deepcopy
from typing import Any

import numpy as np

from .. import _registry
from .._base import FloatArray, InputError, refuse_class, show
from .._data import columns
from .._data.dataset import Dataset
from .._data.outputs import describe
from .._designs.families import named_family
from .._run.workers import for_worker


class CallFailed(AssertionError):
    """The plugin raised the exception that is the cause of this one."""


def expect(condition: Any, message: str) -> None:
    """Raise an AssertionError with this message unless the condition holds."""
    # Not `assert`, which python -O removes.
    if not condition:
        raise AssertionError(message)


def plugin_of(kind: str, given: Any) -> Any:
    """Return the family or selector that was given, as an object or by name."""
    refuse_class(kind, given)
    if kind == "family":
        plugin = named_family(given)
    else:
        plugin = _registry.selector(given) if isinstance(given, str) else given
    expect(hasattr(plugin, "fit"), f"A {kind} needs a method fit(x), but {show(given)} has none.")
    return plugin


def sample_of(x: Any) -> Dataset:
    """Return the sample data as a plugin gets them: a copy, with a fresh index."""
    dataset = Dataset.of(x)
    if min(dataset.sizes) < 2:
        raise InputError(f"x must be sample data of at least 2 rows, but is {show(x)}.")
    return dataset.subset(np.arange(dataset.n_rows))


def _comparable_arrays(data: Any) -> Iterator[Any]:
    """Yield the layout and then each column of these data sets, as arrays."""
    for part in data if isinstance(data, tuple) else (data,):
        if isinstance(part, tuple):
            yield from _comparable_arrays(part)
        elif np.ndim(part):
            table = columns.as_part(part)
            yield np.array([str(table.shape), str(list(getattr(table, "columns", [])))])
            yield from (values for _, values in columns.named_columns(table))


def same_data(first: Any, second: Any) -> bool:
    """Tell whether two data sets, or tuples of them, are the same up to rounding."""
    ours, theirs = list(_comparable_arrays(first)), list(_comparable_arrays(second))
    return len(ours) == len(theirs) and all(map(_same_column, ours, theirs))


def _same_column(ours: Any, theirs: Any) -> bool:
    if ours.dtype.kind in "biuf" and theirs.dtype.kind in "biuf":
        return nearly_equal(ours.astype(float), theirs.astype(float))
    return bool(np.array_equal(ours.astype(str), theirs.astype(str)))


def nearly_equal(first: FloatArray, second: FloatArray) -> bool:
    """Tell whether two arrays are equal, to within a small part of each column's own spread."""
    if first.shape != second.shape:
        return False
    sizes = np.abs(np.nan_to_num(second, posinf=0, neginf=0))
    with np.errstate(all="ignore"):
        spread = np.nan_to_num(np.fmax.reduce(second) - np.fmin.reduce(second), posinf=0)
        # The last term is for a column that is 0 but for rounding.
        tolerance = 1e-6 * spread + 1e-9 * sizes.max(axis=0) + 1e-14 * sizes.max()
        close = (first == second) | (np.abs(first - second) <= tolerance)
    return bool((close | (np.isnan(first) & np.isnan(second))).all())


def global_state() -> bytes:
    """Return the state of NumPy's and Python's global generators."""
    return pickle.dumps((np.random.get_state(), random.getstate()))  # noqa: NPY002


def checked_call(name: str, method: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    """Call the method, which must leave its arguments alone."""
    before = deepcopy(arguments)
    try:
        with np.errstate(all="ignore"):
            output = method(*arguments, **options)
    except Exception as failure:
        raise CallFailed(f"{name} failed: {describe(failure)}.") from failure
    expect(same_data(arguments, before), f"{name} changed its input. Work on a copy.")
    return output


def pickled(name: str, value: Any) -> Any:
    """Return the copy that a worker would get.

    Lambdas and local classes pass, as they do with n_jobs.
    """
    try:
        return pickle.loads(for_worker([value]))[0]
    except Exception as failure:
        raise AssertionError(
            f"{name} is not picklable, so it can't run with n_jobs: {describe(failure)}. Keep no "
            "open file, lock, connection or generator expression in it."
        ) from failure


def number_array(name: str, value: Any, shape: tuple[int, ...]) -> FloatArray:
    """Return what a plugin gave as floats, which must have this shape."""
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise AssertionError(f"{name} must be numbers, but is {show(value)}.") from None
    expect(array.shape == shape, f"{name} must have shape {shape}, but has shape {array.shape}.")
    return array
