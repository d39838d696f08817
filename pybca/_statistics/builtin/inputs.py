"""Reading the columns of a built-in statistic as numbers or as class labels.

`name` is always the statistic's, for messages.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._base import BoolArray, FloatArray, InputError, listed, real_array
from ..._data import columns
from ..._data.dataset import Dataset

COUNT_WORDS = {1: "one column", 2: "two columns", 3: "three columns"}


def columns_in(parts: Sequence[Any]) -> list[Any]:
    """Return every column of the arrays or tables, as a 1-d NumPy array or a Categorical."""
    tables = (columns.as_part(part) for part in parts if part is not None)
    return [_as_column(column) for table in tables for _, column in columns.split(table)]


def _as_column(column: Any) -> Any:
    if isinstance(column.dtype, np.dtype):
        return columns.as_array(column)
    if type(column.dtype).__name__ in ("CategoricalDtype", "Enum"):
        return next(iter(columns.variables(column).values()))
    # scikit-learn widens the floats of every other library, which matters where it clips them.
    values = columns.as_array(column)
    return values.astype(np.float64, copy=False) if values.dtype.kind == "f" else values


def with_floats_for_decimals(dataset: Dataset) -> Dataset | None:
    """Return the data with floats for any decimals, whose libraries would round a mean of them."""

    def changes(part: Any) -> dict[int, FloatArray]:
        if isinstance(part, np.ndarray) and part.dtype != object:
            return {}
        arrays = {j: columns.as_array(c) for j, (_, c) in enumerate(columns.split(part))}
        decimals = (j for j, each in arrays.items() if pd.api.types.infer_dtype(each) == "decimal")
        return {j: numbers("func", arrays[j]) for j in decimals}

    def changed(part: Any, new: dict[int, FloatArray]) -> Any:
        part = columns.with_columns(part, new) if new else part
        return part.astype(float) if new and isinstance(part, np.ndarray) else part

    found = list(map(changes, dataset.parts))
    return replace(dataset, parts=tuple(map(changed, dataset.parts, found))) if any(found) else None


def as_pandas(dataset: Dataset) -> Dataset:
    """Return Polars data in pandas, since NumPy's functions can't call the methods of Polars."""
    return replace(dataset, parts=tuple(map(columns.pandas_for_polars, dataset.parts)))


def one_column(name: str, x: Any) -> FloatArray:
    """Return the only column of x as floats."""
    found = columns_in((x,))
    if len(found) != 1:
        raise InputError(
            f"{name} takes one column, but got {len(found)}. Pass one, or use pybca.bootstrap, "
            "which gives a component for each column."
        )
    return numbers(name, found[0])


def several_columns(name: str, count: int, parts: Sequence[Any]) -> list[Any]:
    """Return the columns of the arrays or tables, which must be `count` of equal length."""
    found = columns_in(parts)
    if len(found) != count or len(set(map(len, found))) > 1:
        raise InputError(
            f"{name} takes {COUNT_WORDS[count]} of equal length, but got {len(found)}, of length "
            f"{listed(map(len, found), most=4)}. Pass an array for each, or a table of just those."
        )
    return found


def two_columns(name: str, first: Any, second: Any) -> list[Any]:
    return several_columns(name, 2, (first, second))


def numbers(name: str, column: Any) -> FloatArray:
    """Return a column as floats, with NaN where it is missing."""
    column = np.asarray(column)
    if column.dtype.kind == "O":
        is_real = pd.api.types.infer_dtype(column) in ("decimal", "integer")
        column = np.array(
            np.where(pd.isna(column), np.nan, column).tolist(), float if is_real else None
        )
    return real_array(f"The data of {name}", column)


def ordinal(name: str, column: Any) -> FloatArray:
    """Return floats in the order of a column's numbers, even of those that floats would round."""
    column, values = np.asarray(column), numbers(name, column)
    is_large = np.abs(values).max(initial=0) >= 2**53
    may_round = column.itemsize > 8 if column.dtype.kind == "f" else is_large
    if may_round and np.isfinite(values).all():
        return np.unique(column, return_inverse=True)[1].astype(np.float64)
    return values


def is_finite_numbers(column: Any) -> bool:
    column = np.asarray(column)
    return column.dtype.kind in "biuf" and bool(np.isfinite(column).all())


def _distinct(column: Any) -> list[Any]:
    if column.dtype.kind in "biu" and len(column):
        low, high = column.min().item(), column.max().item()
        if high - low <= 1:
            return [low, high]
    return list(pd.unique(column).tolist())


def _levels(labels: Sequence[Any]) -> list[Any]:
    """Return the levels of the first categorical column, if there is one."""
    return next((list(c.categories) for c in labels if isinstance(c, pd.Categorical)), [])


def classes(name: str, *labels: Any) -> list[Any]:
    """Return the distinct labels, sorted or in the order of their levels. Refuse any others."""
    found = {each for column in labels for each in _distinct(column)}
    if any(pd.isna(each) for each in found):
        raise ValueError(f"{name} got missing labels")
    are_text = {isinstance(each, str) for each in found}
    if len(are_text) > 1 or any(isinstance(each, float) and each % 1 != 0 for each in found):
        raise InputError(
            f"{name} takes class labels that are all whole numbers or all text, but got "
            f"{listed(found, most=4)}. Put the true classes first, and turn any scores that "
            "stand for predicted classes into labels, as by score > 0.5."
        )
    levels = [each for each in _levels(labels) if each in found]
    return levels + sorted(found.difference(levels))


def positives(
    name: str, pos_label: Any, *labels: Any, prefers_one: bool = False
) -> list[BoolArray]:
    """Return which rows are of the positive class.

    Without `pos_label`, that is a categorical's later level. Of other labels it is the greater, or
    with `prefers_one` it is 1, as in scikit-learn's F1.
    """
    found, levels = classes(name, *labels), _levels(labels)
    if len(found) > 2:
        hint = "pass average='macro' in kwargs, or " * (len(labels) > 1)
        raise InputError(
            f"{name} takes two classes, but got {len(found)}: {listed(found, most=4)}. Put the "
            f"true classes first, and {hint}mark one class against the rest, as by y == label."
        )
    if pos_label is None and levels:
        if len(found) < 2 and len(levels) != 2:
            raise InputError(
                f"{name} can't tell whether the only class, {listed(found)}, is the positive one "
                f"of the levels {listed(levels, most=4)}. Mark that, as by y == label."
            )
        pos_label = (found if len(found) == 2 else levels)[1]
    if pos_label is None:
        pos_label = found[1] if len(found) == 2 and not prefers_one else 1
    if len(found) == 2 and pos_label not in found:
        raise InputError(
            f"pos_label must be one of the classes {listed(found)}, but is {pos_label!r}.",
            option="pos_label",
        )
    return [np.asarray(column == pos_label) for column in labels]


def class_codes(column: Any, labels: Sequence[Any]) -> Any:
    """Return each row's place among the labels, or their number if it has another label."""
    codes, found = pd.factorize(column)
    places = {label: place for place, label in enumerate(labels)}
    return np.array([places.get(each, len(labels)) for each in found.tolist()])[codes]


def forecasts(name: str, y_true: Any, y_proba: Any) -> tuple[BoolArray, FloatArray]:
    """Return whether each event happened, and its forecast probability."""
    found = set(classes(name, y_true))
    if not (found <= {0, 1} or found <= {-1, 1} or _levels([y_true])):
        raise InputError(
            f"{name} takes outcomes of 0 and 1, or −1 and 1, but got {listed(found, most=4)}. "
            "Mark the event, as by y == label."
        )
    chances = numbers(name, y_proba)
    outside = chances[(chances < 0) | (chances > 1)]
    if len(outside):
        raise InputError(
            f"{name} takes probabilities from 0 to 1, but got {listed(outside, most=3)}. Put the "
            "outcomes first, and pass predict_proba(X)[:, 1] second."
        )
    return positives(name, None, y_true, prefers_one=True)[0], chances
