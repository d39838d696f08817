"""Reads each form that x can take as named columns, and writes new values back in that form."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from pybca import InputError

from .._arrays import Array
from .options import Regression, is_whole, quoted

# A value is a NumPy array or a pandas Categorical.
Columns: TypeAlias = dict[Hashable, Any]


def is_polars(x: Any) -> bool:
    return type(x).__module__.partition(".")[0] == "polars"


def is_named(x: Any) -> bool:
    return isinstance(x, pd.DataFrame | pd.Series) or is_polars(x)


def are_independent(x: Any) -> bool:
    """Whether x comes from pybca.independent: a tuple, but neither a plain nor a named one."""
    return isinstance(x, tuple) and type(x) is not tuple and not hasattr(x, "_fields")


def columns_of(x: Any) -> Columns:
    """The columns of one array or table. Those without a name are x0, x1, ..."""
    if isinstance(x, pd.DataFrame):
        if not x.columns.is_unique:
            repeated = quoted(x.columns[x.columns.duplicated()])
            raise InputError(f"The columns of x must have distinct names, but {repeated} repeats.")
        return {name: _values(column) for name, column in x.items()}
    if is_polars(x) and hasattr(x, "columns"):
        return {column.name: _values(column) for column in x.get_columns()}
    if is_named(x):
        return {x.name or "x0": _values(x)}
    array = np.asarray(x)
    if array.ndim not in (1, 2):
        raise InputError(f"The data must be a column or a table, but have shape {array.shape}.")
    table = array[:, None] if array.ndim == 1 else array
    return {f"x{j}": _values(column) for j, column in enumerate(table.T)}


def _values(column: Any) -> Any:
    if is_polars(column):
        if type(column.dtype).__name__ == "Enum":
            return pd.Categorical(column.to_list(), column.dtype.categories.to_list())
        column = column.to_numpy()
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.array
    values = np.asarray(column)
    if values.dtype.kind == "O":
        kind = pd.api.types.infer_dtype(values)
        if kind in ("integer", "floating", "mixed-integer-float", "decimal", "boolean"):
            return np.where(pd.isna(values), np.nan, values).astype(float)
    return values


def is_factor(values: Any) -> bool:
    return isinstance(values, pd.Categorical) or values.dtype.kind in "OUS"


def levels_of(values: Any) -> list[Any]:
    """The levels that occur, in a categorical's own order or else sorted."""
    return list(pd.Categorical(values).remove_unused_categories().categories)


def codes_of(name: Hashable, values: Any, levels: list[Any]) -> Array:
    labels = np.asarray(values, dtype=object)
    codes: Array = pd.Index(levels, dtype=object).get_indexer(labels)
    if (codes < 0).any():
        raise InputError(
            f"The column {name!r} must hold only the levels in the observed data, "
            f"{quoted(levels)}, but has {quoted(pd.unique(labels[codes < 0]))}."
        )
    return codes


def as_numbers(name: Hashable, values: Any) -> Array:
    if is_factor(values) or values.dtype.kind not in "biuf":
        raise InputError(
            f"The column {name!r} must hold real numbers, but its type is {values.dtype}. "
            "Convert it, or leave it out of the model."
        )
    return np.asarray(values, dtype=float)


def pick(
    columns: Columns, names: Iterable[Hashable], source: str = "x", *, complete: bool = True
) -> Columns:
    """These columns, which must be there and have no missing value."""
    absent = [name for name in names if name not in columns]
    if absent:
        raise InputError(f"{source} lacks the column {quoted(absent)}: it has {quoted(columns)}.")
    incomplete = [name for name in names if complete and _is_incomplete(columns[name])]
    if incomplete:
        way_out = " Drop those rows with nan_policy='omit', or fill them in." * (source == "x")
        raise InputError(
            f"The model's columns must be complete and finite, but {source} has missing or "
            f"infinite values in {quoted(incomplete)}.{way_out}"
        )
    return {name: columns[name] for name in names}


def _is_incomplete(values: Any) -> bool:
    return bool(
        not np.isfinite(values).all() if values.dtype.kind == "f" else pd.isna(values).any()
    )


def length_of(columns: Mapping[Hashable, Any]) -> int:
    return len(next(iter(columns.values()), ()))


def row_names(x: Any, n: int) -> pd.Index:
    """The index of x where it can name components, and otherwise 0, 1, ..."""
    index = x.index if isinstance(x, pd.DataFrame | pd.Series) else None
    usable = index is not None and index.is_unique and len(index) == n
    return index.to_flat_index() if usable and index is not None else pd.RangeIndex(n)


def with_columns(x: Any, new: Mapping[int, Any]) -> Any:
    """A copy of one array or table in which the columns at these positions are replaced."""
    if isinstance(x, pd.DataFrame):
        table = x.copy()
        for position, values in new.items():
            table.isetitem(position, values)
        return table
    if isinstance(x, pd.Series):
        return pd.Series(new[0], index=x.index, name=x.name, copy=True)
    if is_polars(x) and hasattr(x, "columns"):
        series = (with_columns(x.to_series(j), {0: values}) for j, values in new.items())
        return x.with_columns(*series)
    if is_polars(x):
        is_series = type(new[0]) is type(x)
        return new[0].clone() if is_series else type(x)(x.name, new[0])
    original = np.asarray(x)
    array = original.astype(np.result_type(original, *new.values()))
    for position, values in new.items():
        array.reshape(len(array), -1)[:, position] = values
    return array


class Layout:
    """Where the response is in x, which is one table or a pair (X, y)."""

    def __init__(self, x: Any, options: Regression) -> None:
        self.is_pair = isinstance(x, tuple)
        if self.is_pair:
            _check_pair(x, options.response)
        self._renamed: dict[Hashable, Hashable] = {}
        if not self.is_pair and not is_named(x):
            names = list(columns_of(x))
            self._renamed = {_find_response(names, options.response, is_array=True): "y"}
        self.names = list(self.columns(x if self.is_pair else (x,)))
        chosen = "y" if self._renamed else _find_response(self.names, options.response)
        formula: Any = options.formula
        self.response = formula.response_among(self.names) if formula and formula.left else chosen
        if options.response is not None and self.response != chosen:
            raise InputError(
                f"response={options.response!r} and formula={str(formula)!r} name different "
                "responses. Give only the formula."
            )

    @property
    def position(self) -> int:
        return self.names.index(self.response)

    def columns(self, parts: tuple[Any, ...]) -> Columns:
        """The columns of what a statistic is called with."""
        if len(parts) != 1 + self.is_pair:
            form = "X and y" if self.is_pair else "one table"
            raise InputError(f"The data must be {form}, as at first, but are {len(parts)} parts.")
        columns = columns_of(parts[0])
        if not self.is_pair:
            return {self._renamed.get(name, name): values for name, values in columns.items()}
        response = columns_of(parts[1])
        if len(response) != 1 or len(parts[0]) != length_of(response):
            raise InputError(
                f"In (X, y), y must be one column with a value for each row of X, but their "
                f"shapes are {np.shape(parts[0])} and {np.shape(parts[1])}."
            )
        ((name, values),) = response.items()
        name = "y" if name == "x0" or name in columns else name
        return {**columns, ("response" if name in columns else name): values}

    def _locate(self) -> tuple[int, int]:
        """Which part of x holds the response, and at what position."""
        is_second = self.is_pair and self.position == len(self.names) - 1
        return (1, 0) if is_second else (0, self.position)

    def response_rows(self, x: Any, rows: Array) -> Any:
        """These rows of the response, in its own type."""
        which, position = self._locate()
        part = x[which] if self.is_pair else x
        if isinstance(part, pd.DataFrame | pd.Series):
            return pd.DataFrame(part).iloc[:, position].array.take(rows)
        if is_polars(part):
            return (part.to_series(position) if hasattr(part, "columns") else part).gather(rows)
        return np.reshape(part, (len(part), -1))[rows, position]

    def with_response(self, x: Any, values: Any) -> Any:
        which, position = self._locate()
        parts = x if self.is_pair else (x,)
        new = [
            with_columns(part, {position: values}) if i == which else _copy(part)
            for i, part in enumerate(parts)
        ]
        return tuple(new) if self.is_pair else new[0]


def _copy(part: Any) -> Any:
    return part.clone() if is_polars(part) else part.copy()


def _check_pair(x: Any, response: Any) -> None:
    if len(x) != 2 or are_independent(x):
        raise InputError(
            f"A regression takes one table or a pair (X, y), but x is {len(x)} separate samples "
            "or arrays. Stack them in one table, with a column for the group."
        )
    if response is not None and response not in (-1, getattr(x[1], "name", None) or "y"):
        raise InputError(f"In (X, y) the response is y, but response={response!r}. Leave it out.")


def _find_response(names: list[Hashable], response: Any, is_array: bool = False) -> Hashable:
    if not names:
        raise InputError("x must have a column for the response, but has no columns.")
    if response is None or (is_array and response == "y"):
        return names[-1]
    if response in names:
        return names[names.index(response)]
    if is_whole(response) and -len(names) <= response < len(names):
        return names[int(response)]
    raise InputError(
        f"response must be the name or position of one of the columns {quoted(names)}, but is "
        f"{response!r}."
    )
