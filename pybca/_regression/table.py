"""Takes a model's columns from the variables of the data, as numbers or as factors."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._base import InputError, keyword, listed
from .._data.columns import Columns, is_pandas, unusable

Array: TypeAlias = NDArray[Any]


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
            f"{listed(levels, 12)}, but has {listed(pd.unique(labels[codes < 0]))}."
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
        raise InputError(
            f"{source} lacks the column {listed(absent)}: it has {listed(columns, 12)}."
        )
    incomplete = [name for name in names if complete and unusable(columns[name]).any()]
    if incomplete:
        hint = (
            f" Drop those rows with {keyword('nan_policy', 'omit_used')}, or every row with a gap "
            f"in any column with {keyword('nan_policy', 'omit')}, or fill them in."
        )
        raise InputError(
            f"The model's columns must be complete and finite, but {source} has missing or "
            f"infinite values in {listed(incomplete)}.{hint * (source == 'x')}",
            option="nan_policy" if source == "x" else source,
        )
    return {name: columns[name] for name in names}


def length_of(columns: Mapping[Hashable, Any]) -> int:
    return len(next(iter(columns.values()), ()))


def row_names(x: Any, n: int) -> pd.Index:
    """The index of x where it can name components, and otherwise 0, 1, ..."""
    index = x.index if is_pandas(x) else None
    usable = index is not None and index.is_unique and len(index) == n
    return index.to_flat_index() if usable and index is not None else pd.RangeIndex(n)


def named(values: Array, names: pd.Index) -> Any:
    return float(values[0]) if len(values) == 1 else pd.Series(values, index=names)
