"""One array, Series or DataFrame, of NumPy, pandas or Polars, handled alike."""

import hashlib
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._base import BoolArray, FloatArray, InputError, IntArray, show


def is_polars(part: Any) -> bool:
    return type(part).__module__.partition(".")[0] == "polars"


def is_pandas(part: Any) -> bool:
    return isinstance(part, pd.Series | pd.DataFrame)


def is_frame(part: Any) -> bool:
    return hasattr(part, "columns")


def as_part(value: Any) -> Any:
    """The user's container, or an array made from it."""
    if is_pandas(value) or (is_polars(value) and hasattr(value, "shape")):
        return value
    if isinstance(value, pd.api.extensions.ExtensionArray):
        return pd.Series(value)
    try:
        array = np.asanyarray(value)
    except ValueError:
        raise InputError(
            f"The rows of x must have equal lengths, but x is {show(value)}. "
            "For samples of different sizes, pass pybca.independent(a, b)."
        ) from None
    if array.ndim == 0 and array.dtype.kind not in "biuf":
        way_out = "pd.DataFrame(x)" if isinstance(value, Mapping) else "a dense array"
        raise InputError(
            f"x must be an array, Series or DataFrame, but is {show(value)}. Pass {way_out}."
        )
    return np.atleast_1d(array)


def take(part: Any, rows: IntArray) -> Any:
    """A copy of those rows, with a fresh index."""
    if isinstance(part, np.ndarray):
        return part.take(rows, axis=0)
    if is_polars(part):
        return part[rows]
    taken = part.take(rows)
    taken.index = pd.RangeIndex(len(rows))
    return taken


def copy_of(part: Any) -> Any:
    if is_polars(part):
        return part.clone()
    return part.copy() if hasattr(part, "copy") else part


def named_columns(part: Any) -> list[tuple[Hashable, Any]]:
    """Each column's name, or position, and its values as a 1-d NumPy array."""
    if is_polars(part):
        series = part.get_columns() if is_frame(part) else [part]
        return [(each.name, each.to_numpy()) for each in series]
    if is_pandas(part):
        items = part.items() if is_frame(part) else [(part.name or 0, part)]
        return [(name, each.to_numpy()) for name, each in items]
    if np.ma.is_masked(part):
        part = part.astype(float).filled(np.nan)
    return list(enumerate(np.asarray(part).reshape(len(part), -1).T))


def unusable(values: Any) -> BoolArray:
    """Which entries of a column are missing or infinite."""
    if values.dtype.kind in "fc":
        return np.asarray(~np.isfinite(values))
    return np.asarray(pd.isna(values))


def numeric_column(part: Any) -> FloatArray | None:
    """The values as float64, if `part` is one column of finite real numbers."""
    if np.prod(part.shape[1:]) != 1:
        return None
    values = named_columns(part)[0][1]
    if values.dtype.kind not in "biuf" or unusable(values).any():
        return None
    return np.asarray(values, dtype=np.float64)


def without_columns(frame: Any, names: list[Hashable]) -> Any:
    present = [name for name in names if is_frame(frame) and name in frame.columns]
    if not present:
        return frame
    return frame.drop(present) if is_polars(frame) else frame.drop(columns=present)


def with_column_rows(resample: Any, original: Any, name: Hashable, rows: IntArray) -> Any:
    """The resample, with one column taken from other rows of the original."""
    if is_polars(resample):
        return resample.with_columns(take(original[name], rows))
    resample[name] = take(original[name], rows)
    return resample


def _codes(values: Any) -> IntArray:
    try:
        return np.asarray(pd.factorize(values)[0])
    except TypeError:  # lists and the like can't be hashed
        return _codes(np.array([str(value) for value in values], dtype=object))


def digest(parts: tuple[Any, ...]) -> str:
    """A fingerprint of the values, whatever holds them."""
    hasher = hashlib.sha256()
    for part in parts:
        for _, values in named_columns(part):
            if values.dtype.kind in "biuf":
                hasher.update(np.ascontiguousarray(values, dtype="<f8").data)
            else:
                # The codes, since the text of dates and objects differs between versions.
                hasher.update(_codes(values).astype("<i8").data)
    return hasher.hexdigest()
