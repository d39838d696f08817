"""Reading what func returns as numbers in a fixed order, and noticing when their meaning changes.

A level that is missing from a text column shows in the coefficients' names. A categorical or
boolean column keeps its levels, as does C(g, levels=...), so statsmodels keeps the names and
returns arbitrary numbers under them.
"""

import ast
import operator
import re
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._base import FloatArray, ObjectArray, Selection, listed, show
from . import columns

SCALAR_NAME = "theta"


class UnusableOutput(Exception):
    """func ran, but its value can't be used. The text completes "func failed: "."""


class NotFinite(UnusableOutput):
    is_infinite = False


def describe(failure: BaseException) -> str:
    """Return a failure of func, as the end of a sentence."""
    if isinstance(failure, UnusableOutput):
        return str(failure)
    return f"it raised {type(failure).__name__}: {str(failure).rstrip('.')}"


def object_array(items: Sequence[Any]) -> ObjectArray:
    """Return a 1-d array of the items, even if they are tuples."""
    return np.fromiter(items, dtype=object, count=len(items))


def model_label(model: Any) -> Hashable:
    """Return a model's label as a plain hashable value."""
    if type(model) is tuple and set(map(type, model)) <= {str, int}:
        return model
    if isinstance(model, np.generic | np.ndarray | pd.Index):
        model = model.tolist()
    if isinstance(model, Mapping):
        return tuple((key, model_label(value)) for key, value in model.items())
    if isinstance(model, list | tuple):
        return tuple(map(model_label, model))
    if isinstance(model, set | frozenset):
        return frozenset(map(model_label, model))
    return model if isinstance(model, Hashable) else repr(model)


def _real_numbers(value: Any, shown: Any) -> FloatArray:
    try:
        array = (
            np.ma.filled(value.astype(float), np.nan)
            if np.ma.is_masked(value)
            else np.asarray(value)
        )
        if array.dtype.kind == "O" and all(
            hasattr(each, "__float__") or each is pd.NA for each in array.flat
        ):
            array = np.where(pd.isna(array), np.nan, array).astype(np.float64)
        if array.dtype.kind in "biuf":
            return array.astype(np.float64)
    except (TypeError, ValueError):
        pass
    raise UnusableOutput(
        f"it returned {show(shown)}, and must return a real number, or a vector, Series or dict "
        "of them"
    )


@lru_cache(maxsize=4)
def _cell_names(shape: tuple[int, ...]) -> tuple[Hashable, ...]:
    return tuple(np.ndindex(shape))


def split_names(value: Any) -> tuple[FloatArray, tuple[Hashable, ...] | None]:
    """Return one call's numbers as a vector, and their names: its own, or a matrix's
    (row, column).
    """
    names: tuple[Hashable, ...] | None = None
    content = value
    if isinstance(value, Mapping):
        names, content = tuple(value), list(value.values())
    elif isinstance(value, pd.Series):
        # The label of a lone value is often just the row that it came from.
        if len(value) != 1 or isinstance(value.index[0], str):
            names = tuple(value.index.tolist())
    elif isinstance(value, tuple) and hasattr(value, "_fields"):
        names = tuple(value._fields)
    elif isinstance(value, pd.DataFrame) and 1 in value.shape:
        return split_names(value.iloc[0] if len(value) == 1 else value.iloc[:, 0])
    elif hasattr(value, "to_dicts") and len(value) == 1:  # one row of Polars
        return split_names(value.to_dicts()[0])
    array = _real_numbers(content, value)
    if names is None and array.size > max(array.shape, default=1):
        is_table = isinstance(value, pd.DataFrame)
        names = tuple(product(*value.axes)) if is_table else _cell_names(array.shape)
    if array.size == 0 or (names and array.size != len(names)):
        raise UnusableOutput(
            f"it returned {show(value)}, of shape {array.shape}, and must return a number, a "
            "vector or a matrix of numbers"
        )
    return array.ravel(), names


def default_names(count: int) -> tuple[Hashable, ...]:
    return (SCALAR_NAME,) if count == 1 else tuple(range(count))


@dataclass(frozen=True)
class Components:
    """The components that func gave on the data, which every later call must match."""

    names: tuple[Hashable, ...]
    named: bool

    @classmethod
    def of(cls, output: Any) -> "Components":
        values, names = split_names(output.value if isinstance(output, Selection) else output)
        if names is not None and len(set(names)) < len(names):
            raise UnusableOutput(f"its components need distinct names, but are {listed(names)}")
        return cls(names or default_names(len(values)), names is not None)

    def _positions(self, names: tuple[Hashable, ...] | None, count: int) -> Any:
        if self.named and names is not None and names != self.names:
            if len(names) != len(self.names) or set(names) != set(self.names):
                raise UnusableOutput(
                    f"its components are named {listed(names)}, but on the data they are "
                    f"{listed(self.names)}"
                )
            return [names.index(name) for name in self.names]
        if count != len(self.names):
            raise UnusableOutput(
                f"it returned a vector of length {count}, but of length {len(self.names)} on "
                "the data"
            )
        return slice(None)

    def _with_missing(self, values: FloatArray, names: tuple[Hashable, ...]) -> FloatArray | None:
        """Return the values with NaN for the components that are missing, if no others
        are there.
        """
        given = dict(zip(names, values, strict=True))
        missing = [name for name in self.names if name not in given]
        # Without one of its levels, a factor's other coefficients may change their meaning.
        lacks_level = any(isinstance(name, str) and name.endswith("]") for name in missing)
        if lacks_level or len(missing) + len(names) != len(self.names):
            return None
        return np.array([given.get(name, np.nan) for name in self.names])

    def read(self, output: Any, *, allow_nan: bool = False) -> tuple[FloatArray, Hashable]:
        """Return one call's values and its model. With `allow_nan`, not all need be finite."""
        model = None
        if isinstance(output, Selection):
            output, model = output.value, model_label(output.model)
        values, names = split_names(output)
        if allow_nan and self.named and isinstance(output, pd.Series) and len(output) == 1:
            names = tuple(output.index.tolist()) if len(self.names) > 1 else names
        if allow_nan and self.named and names is not None and len(names) < len(self.names):
            filled = self._with_missing(values, names)
            values, names = (values, names) if filled is None else (filled, self.names)
        try:
            values = values[self._positions(names, len(values))]
        except UnusableOutput as mismatch:
            raise UnusableOutput(
                f"{mismatch} (the value was {show(output)}). If func selects terms, have it return "
                "0 for those that it leaves out, as dropping resamples would undo the selection"
            ) from None
        if np.isnan(values).all() if allow_nan else not np.isfinite(values).all():
            bad = np.flatnonzero(~np.isfinite(values))
            where = f" for {listed(self.names[j] for j in bad)}" if len(values) > 1 else ""
            failure = NotFinite(f"it returned {values[bad[0]]}{where}, which is not finite")
            failure.is_infinite = bool(np.isinf(values).any())
            raise failure
        return values, model

    def read_batch(self, output: Any, size: int) -> tuple[FloatArray, ObjectArray | None]:
        """Return a batch's values, a row per resample and not all finite perhaps, and
        its models.
        """
        models = None
        if isinstance(output, Selection):
            output, models = output.value, _model_labels(output.model)
        if isinstance(output, Mapping):
            output = pd.DataFrame(output)
        names = tuple(output.columns) if isinstance(output, pd.DataFrame) else None
        values = _real_numbers(output, output)
        if values.shape[:1] != (size,) or (models is not None and len(models) != size):
            raise UnusableOutput(f"it returned shape {values.shape} for {size} resamples")
        values = values.reshape(size, -1)
        return values[:, self._positions(names, values.shape[1])], models


def _model_labels(models: Any) -> ObjectArray:
    items = models.tolist() if isinstance(models, np.ndarray) else list(models)
    try:
        labels = {model: model_label(model) for model in set(items)}
    except TypeError:
        return object_array([model_label(model) for model in items])
    return object_array([labels[model] for model in items])


_COMPARISONS = {
    "<=": operator.le,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    ">": operator.gt,
}
_CONSTANT = r"""'[^'\\]*'|"[^"\\]*"|-?\d+\.?\d*"""


class _Factor(NamedTuple):
    label: str
    part: int
    column: Hashable
    comparison: tuple[str, Any] | None = None

    def levels(self, parts: Sequence[Any]) -> set[Any]:
        column = parts[self.part][self.column]
        if self.comparison is not None:
            column = _COMPARISONS[self.comparison[0]](column, self.comparison[1])
        return {level for level in column.unique() if not pd.isna(level)}


class Factors:
    """The factors that names such as "g[T.b]", "C(g)[T.b]" or "I(age > 80)[T.True]" refer to."""

    def __init__(self, parts: Sequence[Any], names: Sequence[Hashable]) -> None:
        terms = " ".join(name for name in names if isinstance(name, str) and "[" in name)
        self._levels = [
            (factor, factor.levels(parts))
            for position, part in enumerate(parts)
            if terms and columns.is_frame(part)
            for name, column in columns.split(part)
            for factor in _factors_of(position, name, column, terms)
        ]

    def check(self, parts: Sequence[Any]) -> None:
        for factor, levels in self._levels:
            absent = levels - factor.levels(parts)
            if absent:
                raise UnusableOutput(
                    f"the data lack the level {listed(absent)} of {factor.label!r}, so the "
                    "coefficients of that factor change their meaning"
                )


def _factors_of(part: int, name: Hashable, column: Any, terms: str) -> Iterator[_Factor]:
    text = re.escape(str(name))
    variable = rf"""(?:(?<![\w.]){text}|\bQ\(['"]{text}['"]\))"""
    keeps_levels = str(column.dtype).lower().startswith(("cat", "enum", "bool", "dictionary"))
    if keeps_levels:
        is_factor = re.search(rf"{variable}\[|\bC\({variable}[,)]|\bI\(~?{variable}\)", terms)
    else:
        is_factor = re.search(rf"\bC\({variable},(?:(?!\)\[).)*\blevels\s*=", terms)
    if is_factor:
        yield _Factor(str(name), part, name)
    compared = rf"(?:^|[(:\]] ?)({variable} ?({'|'.join(_COMPARISONS)}) ?({_CONSTANT}))\)?\["
    for label, sign, constant in set(re.findall(compared, terms)):
        yield _Factor(label, part, name, (sign, ast.literal_eval(constant)))
