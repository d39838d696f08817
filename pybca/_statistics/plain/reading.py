"""The arguments of the plain statistics, as columns of numbers or of classes."""

from typing import Any

import numpy as np
import pandas as pd

from ..._base import BoolArray, FloatArray, InputError, listed, real_array
from ..._data import columns


def columns_in(parts: tuple[Any, ...]) -> list[Any]:
    """Every column of the arrays or tables, as a 1-d NumPy array."""
    tables = (columns.as_part(part) for part in parts if part is not None)
    return [values for table in tables for _, values in columns.named_columns(table)]


def one_column(name: str, x: Any) -> FloatArray:
    found = columns_in((x,))
    if len(found) != 1:
        raise InputError(
            f"{name} takes one column, but got {len(found)}. Pass one, or use pybca.bootstrap, "
            "which gives a component for each column."
        )
    return numbers(name, found[0])


def two_columns(name: str, first: Any, second: Any) -> list[Any]:
    found = columns_in((first, second))
    if len(found) != 2 or len(found[0]) != len(found[1]):
        raise InputError(
            f"{name} takes two columns of equal length, but got {len(found)}, of length "
            f"{listed(map(len, found), most=4)}. Pass a pair of arrays, or a table of two columns."
        )
    return found


def numbers(name: str, column: Any) -> FloatArray:
    if column.dtype.kind == "O":
        column = np.array(np.where(pd.isna(column), np.nan, column).tolist())
    return real_array(f"The data of {name}", column)


def _distinct(column: Any) -> list[Any]:
    if column.dtype.kind in "biu" and len(column):
        low, high = column.min().item(), column.max().item()
        if high - low <= 1:
            return [low, high]
    return list(pd.unique(column).tolist())


def classes(name: str, *labels: Any) -> list[Any]:
    """The distinct labels, in order."""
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
    return sorted(found)


def positives(name: str, pos_label: Any, *labels: Any) -> list[BoolArray]:
    """Which rows are of the positive class. Without `pos_label`, that is the greater of two."""
    found = classes(name, *labels)
    if len(found) > 2:
        raise InputError(
            f"{name} takes two classes, but got {len(found)}: {listed(found, most=4)}. Put the "
            "true classes first, and mark one class against the rest, as by y == label."
        )
    if pos_label is None:
        pos_label = found[1] if len(found) == 2 else 1
    if len(found) == 2 and pos_label not in found:
        raise InputError(
            f"pos_label must be one of the classes {listed(found)}, but is {pos_label!r}.",
            option="pos_label",
        )
    return [np.asarray(column == pos_label) for column in labels]


def forecasts(name: str, y_true: Any, y_proba: Any) -> tuple[BoolArray, FloatArray]:
    """Whether each event happened, and its forecast probability."""
    found = set(classes(name, y_true))
    if not (found <= {0, 1} or found <= {-1, 1}):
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
    return y_true == 1, chances
