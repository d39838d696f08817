"""One array, Series or DataFrame, of NumPy, pandas or Polars, handled alike."""

import hashlib
from collections.abc import Callable, Hashable, Mapping, Sequence
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from .._base import BoolArray, FloatArray, InputError, IntArray, listed, show

# A value is a NumPy array or a pandas Categorical.
Columns: TypeAlias = dict[Hashable, Any]

_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal", "boolean")
_MOST_SAMPLES = 9  # A list of up to this many ragged lists is taken for samples, and not for rows.
_NOT_IN_NUMPY = ("Array", "Struct", "Int128", "UInt128")  # of Polars' types


def is_polars(part: Any) -> bool:
    return type(part).__module__.partition(".")[0] == "polars"


def is_pandas(part: Any) -> bool:
    return isinstance(part, pd.Series | pd.DataFrame)


def is_named(part: Any) -> bool:
    return is_pandas(part) or is_polars(part)


def is_frame(part: Any) -> bool:
    return hasattr(type(part), "columns")  # a Series would answer for a label of that name


def as_part(value: Any) -> Any:
    """Return the user's container, or an array made from it."""
    if is_named(value) and hasattr(value, "shape"):
        return value
    if isinstance(value, pd.api.extensions.ExtensionArray):
        return pd.Series(value)
    if type(value).__module__ == "pyarrow.lib" and hasattr(value, "to_pandas"):
        return value.to_pandas()
    try:
        array = _from_list(value) if isinstance(value, list | tuple) else np.asanyarray(value)
    except ValueError:
        if len(value) > _MOST_SAMPLES:  # Each is a row, such as a sentence's list of words.
            return np.fromiter(value, dtype=object, count=len(value))
        raise InputError(
            f"The rows of x must have equal lengths, but x is {show(value)}. "
            "For samples of different sizes, pass pybca.independent(a, b)."
        ) from None
    if array.ndim == 0 and array.dtype.kind not in "biuf":
        hint = "pd.DataFrame(x)" if isinstance(value, Mapping) else "a dense array"
        raise InputError(
            f"x must be an array, Series or DataFrame, but is {show(value)}. Pass {hint}."
        )
    return np.atleast_1d(array)


def _from_list(items: Sequence[Any]) -> Any:
    """NumPy alone would drop masks, turn numbers beside text into text, and round long integers."""
    is_masked = any(issubclass(kind, np.ma.MaskedArray) for kind in set(map(type, items)))
    array = np.ma.stack(items) if is_masked else np.asarray(items)
    is_text = array.dtype.kind in "US"
    if is_masked or not (is_text or (array.dtype.kind == "f" and (abs(array) >= 2**53).any())):
        return array
    exact = np.array(items, dtype=object)
    if is_text:
        return array if all(isinstance(each, str | bytes) for each in exact.flat) else exact
    whole = (int(each) for each in exact.flat if isinstance(each, Integral))
    return array if all(float(each) == each for each in whole) else exact


def take(part: Any, rows: IntArray) -> Any:
    """Return a copy of those rows, with a fresh index."""
    if isinstance(part, np.ndarray):
        return part.take(rows, axis=0)
    if is_polars(part):
        return part[rows]
    if not part.flags.allows_duplicate_labels:
        part = part.set_flags(allows_duplicate_labels=True)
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
    """Return each column's name, or position, and the column itself in the container's own type."""
    if not is_named(part):
        array = part if np.ma.is_masked(part) else np.asarray(part)
        return list(enumerate(array.reshape(len(part), width(part)).T))
    if not is_frame(part):
        return [(part.name or 0, part)]
    return [(each.name, each) for each in part] if is_polars(part) else list(part.items())


def column_at(part: Any, position: int) -> Any:
    return part.iloc[:, position] if isinstance(part, pd.DataFrame) else split(part)[position][1]


def as_array(column: Any) -> Any:
    """Return one column as a 1-d array in native byte order, with NaN or None where it
    is missing.
    """
    if np.ma.is_masked(column):
        is_real = column.dtype.kind in "biuf"
        return column.astype(float).filled(np.nan) if is_real else _as_objects(column)
    if is_polars(column) and type(column.dtype).__name__ in _NOT_IN_NUMPY:
        values = _as_objects(column)
        return values.astype(float) if column.dtype.is_integer() else values
    values = column.to_numpy() if is_named(column) else np.asarray(column)
    return values if values.dtype.isnative else values.astype(values.dtype.newbyteorder("="))


def _as_objects(column: Any) -> Any:
    items = column.to_list() if is_polars(column) else column.tolist()
    return np.fromiter(items, dtype=object, count=len(items))


def as_labels(column: Any) -> Any:
    """Return a column as `as_array` does, but never as floats, which would merge long integers."""
    values, dtype = as_array(column), column.dtype
    is_integer = dtype.is_integer() if is_polars(column) else pd.api.types.is_integer_dtype(dtype)
    if values.dtype.kind == "f" and (is_integer or isinstance(dtype, pd.CategoricalDtype)):
        return np.where(np.isnan(values), None, _as_objects(column))
    return values


def named_columns(part: Any) -> list[tuple[Hashable, Any]]:
    """Return each column's name, or position, and its values as a 1-d NumPy array."""
    if type(part) is np.ndarray and part.dtype.isnative:
        return split(part)
    return [(name, as_array(column)) for name, column in split(part)]


def pandas_for_polars(part: Any) -> Any:
    """Return a Series or DataFrame of Polars as one of pandas, and anything else as it is."""
    if not is_polars(part):
        return part
    if is_frame(part):
        return pd.DataFrame(dict(named_columns(part)))
    return pd.Series(as_array(part), name=part.name or None)


def variables(part: Any) -> Columns:
    """Return the columns as a model reads them. Those without a name are x0, x1, ..."""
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
    if is_polars(column) and getattr(column.dtype, "time_zone", None):
        return pd.DatetimeIndex(values, tz="UTC").tz_convert(column.dtype.time_zone).to_numpy()
    if values.dtype.kind == "O" and pd.api.types.infer_dtype(values) in _NUMBERS:
        return np.where(pd.isna(values), np.nan, values).astype(float)
    return values


def unusable(values: Any) -> BoolArray:
    """Mark the entries of a column that are missing or infinite."""
    return _marked(values, lambda numbers: ~np.isfinite(numbers))


def is_missing(values: Any) -> BoolArray:
    """Mark the entries of a column that are missing. An infinity is a value."""
    return _marked(values, np.isnan)


def _marked(values: Any, marks: Callable[[Any], Any]) -> BoolArray:
    """Apply `marks` to a column of numbers. In any other column, mark what is missing."""
    if values.dtype.kind in "fc":
        return np.asarray(marks(values))
    if values.dtype == object and pd.api.types.infer_dtype(values.ravel()) in _NUMBERS:
        return np.asarray(marks(np.where(pd.isna(values), np.nan, values).astype(float)))
    if getattr(values.dtype, "names", None):
        fields = [_marked(values[name], marks) for name in values.dtype.names]
        return np.asarray(np.hstack([f.reshape(len(values), -1) for f in fields]).any(axis=1))
    return np.asarray(pd.isna(values))


def numeric_column(part: Any) -> FloatArray | None:
    """Return the values as float64, if `part` is one column of finite real numbers."""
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
    """Return a copy in which the columns at these positions are replaced, row by row."""
    if not is_named(part):
        array = part if np.ma.is_masked(part) else np.asarray(part)
        array = array.astype(np.result_type(part, *new.values()), order="C")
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
    """Return the resample, with one column taken from other rows of the original."""
    return with_columns(resample, {position: take(column_at(original, position), rows)})


def _codes(values: Any) -> IntArray:
    try:
        return np.asarray(pd.factorize(values)[0])
    except TypeError:  # lists and the like can't be hashed
        return _codes(np.array([str(value) for value in values], dtype=object))


def digest(parts: tuple[Any, ...]) -> str:
    """Return a fingerprint of the values, whatever holds them."""
    hasher = hashlib.sha256()
    for part in parts:
        for _, values in named_columns(part):
            if values.dtype.kind in "biuf":
                hasher.update(np.ascontiguousarray(values, dtype="<f8").data)
            else:
                # The codes, since the text of dates and objects differs between versions.
                hasher.update(_codes(values).astype("<i8").data)
    return hasher.hexdigest()
