"""One array, Series or DataFrame, of NumPy, pandas or Polars, handled alike."""

import hashlib
from collections.abc import Hashable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from .._base import BoolArray, FloatArray, InputError, IntArray, listed, show

# A value is a NumPy array or a pandas Categorical.
Columns: TypeAlias = dict[Hashable, Any]

_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal", "boolean")


def is_polars(part: Any) -> bool:
    return type(part).__module__.partition(".")[0] == "polars"


def is_pandas(part: Any) -> bool:
    return isinstance(part, pd.Series | pd.DataFrame)


def is_named(part: Any) -> bool:
    return is_pandas(part) or is_polars(part)


def is_frame(part: Any) -> bool:
    return hasattr(part, "columns")


def as_part(value: Any) -> Any:
    """The user's container, or an array made from it."""
    if is_named(value) and hasattr(value, "shape"):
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


def width(part: Any) -> int:
    return int(np.prod(part.shape[1:]))


def split(part: Any) -> list[tuple[Hashable, Any]]:
    """Each column's name, or position, and the column itself in the container's own type."""
    if not is_named(part):
        return list(enumerate(part.reshape(len(part), width(part)).T))
    if not is_frame(part):
        return [(part.name or 0, part)]
    return [(each.name, each) for each in part] if is_polars(part) else list(part.items())


def column_at(part: Any, position: int) -> Any:
    return part.iloc[:, position] if isinstance(part, pd.DataFrame) else split(part)[position][1]


def as_array(column: Any) -> Any:
    if np.ma.is_masked(column):
        return column.astype(float).filled(np.nan)
    return column.to_numpy() if is_named(column) else np.asarray(column)


def named_columns(part: Any) -> list[tuple[Hashable, Any]]:
    """Each column's name, or position, and its values as a 1-d NumPy array."""
    return [(name, as_array(column)) for name, column in split(part)]


def variables(part: Any) -> Columns:
    """The columns as a model reads them. Those without a name are x0, x1, ..."""
    part = as_part(part)
    if part.shape[2:]:
        raise InputError(f"The data must be a column or a table, but have shape {part.shape}.")
    if isinstance(part, pd.DataFrame) and not part.columns.is_unique:
        repeated = listed(part.columns[part.columns.duplicated()])
        raise InputError(f"The columns of x must have distinct names, but {repeated} repeats.")
    has_names = is_frame(part) or getattr(part, "name", None)
    return {name if has_names else f"x{name}": _variable(each) for name, each in split(part)}


def _variable(column: Any) -> Any:
    if type(column.dtype).__name__ == "Enum":
        return pd.Categorical(column.to_list(), column.dtype.categories.to_list())
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.array
    values = as_array(column)
    if values.dtype.kind == "O" and pd.api.types.infer_dtype(values) in _NUMBERS:
        return np.where(pd.isna(values), np.nan, values).astype(float)
    return values


def unusable(values: Any) -> BoolArray:
    """Which entries of a column are missing or infinite."""
    if values.dtype.kind in "fc":
        return np.asarray(~np.isfinite(values))
    return np.asarray(pd.isna(values))


def numeric_column(part: Any) -> FloatArray | None:
    """The values as float64, if `part` is one column of finite real numbers."""
    if width(part) != 1:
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


def with_columns(part: Any, new: Mapping[int, Any]) -> Any:
    """A copy in which the columns at these positions are replaced, row by row."""
    if not is_named(part):
        array = np.asarray(part).astype(np.result_type(part, *new.values()), order="C")
        for position, values in new.items():
            array.reshape(len(array), -1)[:, position] = values
        return array
    if is_polars(part) and is_frame(part):
        return part.with_columns(with_columns(part.to_series(j), {0: new[j]}) for j in new)
    if is_polars(part):
        return new[0].clone() if is_polars(new[0]) else type(part)(part.name, new[0])
    # Without their own index, which pandas would match to the table's.
    new = {j: values.array if is_pandas(values) else values for j, values in new.items()}
    if not is_frame(part):
        return pd.Series(new[0], index=part.index, name=part.name, copy=True)
    table = part.copy()
    for position, values in new.items():
        table.isetitem(position, values)
    return table


def with_column_rows(resample: Any, original: Any, position: int, rows: IntArray) -> Any:
    """The resample, with one column taken from other rows of the original."""
    return with_columns(resample, {position: take(column_at(original, position), rows)})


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
