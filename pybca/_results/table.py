"""A table as arrays, which prints in a fraction of the time that a DataFrame takes to build."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd


def labels(items: Sequence[Hashable], name: str | None = None) -> pd.Index:
    """An index in which a tuple is one label."""
    return pd.Index(list(items), name=name, tupleize_cols=False)


@cache
def _header(*columns: str) -> pd.Index:
    return pd.Index(columns)


@dataclass(frozen=True)
class Table:
    """Each column has the shape (names, rows), or (names,) if there are no `rows`."""

    names: Sequence[Hashable]
    columns: Mapping[str, Any]
    rows: Sequence[Hashable] | None = None
    heading: str | None = "name"  # over the names
    resolution: float | None = None  # the least difference that must show in print

    def __getitem__(self, columns: list[str]) -> "Table":
        return replace(self, columns={name: self.columns[name] for name in columns})

    def frame(self) -> pd.DataFrame:
        """Several components add an outer level to the rows."""
        if self.rows is None:
            index = labels(self.names, self.heading)
        elif len(self.names) == 1:
            index = labels(self.rows)
        else:
            codes = np.indices((len(self.names), len(self.rows))).reshape(2, -1)
            levels, names = [labels(self.names), labels(self.rows)], [self.heading, None]
            index = pd.MultiIndex(levels, codes, names=names, verify_integrity=False)
        arrays = [np.ravel(each) for each in self.columns.values()]
        if all(array.dtype == float for array in arrays):  # one block is far quicker to build
            header = _header(*self.columns).copy()
            return pd.DataFrame(np.transpose(arrays), index, header, copy=False)
        return pd.DataFrame(dict(zip(self.columns, arrays, strict=True)), index)

    def levels(self) -> tuple[list[Sequence[Hashable]], list[str | None]]:
        """Each level of the frame's index, written out, and their headings."""
        if self.rows is None:
            return [self.names], [self.heading]
        if len(self.names) == 1:
            return [self.rows], [None]
        outer = [name for name in self.names for _ in self.rows]
        return [outer, list(self.rows) * len(self.names)], [self.heading, None]
