"""Results as text, as HTML and as plain Python values."""

import html
import math
import textwrap
from collections.abc import Hashable, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._base import FloatArray

MOST_ROWS = 40


class Printout(NamedTuple):
    """What a result shows when it is printed."""

    title: str
    tables: Mapping[str, pd.DataFrame]  # by heading, which may be empty
    remarks: Sequence[str] = ()
    warnings: Sequence[str] = ()

    @property
    def _lines(self) -> list[str]:
        return [*self.remarks, *(f"Warning: {warning}" for warning in self.warnings)]

    def text(self) -> str:
        sections = [self.title]
        for name, table in self.tables.items():
            lines = _as_text(table).to_string(max_rows=_rows_shown(table)).splitlines()
            sections.append("\n".join(filter(None, [name, *map(str.rstrip, lines)])))
        if lines := [textwrap.fill(line, 90, subsequent_indent="  ") for line in self._lines]:
            sections.append("\n".join(lines))
        return "\n\n".join(sections)

    def html(self) -> str:
        sections = [
            f"<p><strong>{html.escape(each)}</strong></p>" for each in self.title.splitlines()
        ]
        for name, table in self.tables.items():
            sections += [f"<p><code>{html.escape(name)}</code></p>"] if name else []
            sections.append(_as_text(table).to_html(max_rows=_rows_shown(table), border=0))
        sections += [f"<p>{html.escape(line)}</p>" for line in self._lines]
        # The class keeps a notebook from reading dollar signs in names as mathematics.
        return '<div class="tex2jax_ignore mathjax_ignore">' + "\n".join(sections) + "</div>"


def _rows_shown(table: pd.DataFrame) -> int | None:
    return MOST_ROWS // 2 if len(table) > MOST_ROWS else None


def resolved_to(table: pd.DataFrame, spreads: FloatArray) -> pd.DataFrame:
    """Ask that the least of these spreads show in print, so that a small component keeps digits."""
    telling = spreads[np.isfinite(spreads) & (spreads > 0)]
    table.attrs["resolution"] = float(telling.min()) if len(telling) else None
    return table


def _as_text(table: pd.DataFrame) -> pd.DataFrame:
    resolution = table.attrs.get("resolution")
    cells = [formatted(column.to_numpy(), resolution) for _, column in table.items()]
    return pd.DataFrame(np.array(cells, dtype=object).T, table.index, table.columns, dtype=object)


def formatted(values: Any, resolution: float | None = None) -> list[str]:
    """Return a column, with the decimals that give its largest entry four digits, and `resolution`
    two.
    """
    entries = values.tolist()
    if values.dtype.kind != "f":
        return list(map(str, entries))
    finite = [entry for entry in entries if math.isfinite(entry)]
    size = max(map(abs, finite), default=0.0)
    if size > 1e15 or 0 < size < 1e-5:
        return [f"{entry:.4g}" for entry in entries]
    decimals = 0
    if not all(entry.is_integer() for entry in finite):
        # Limits far from zero differ only in their later digits.
        span, decimals = max(finite) - min(finite), max(3 - math.floor(math.log10(size)), 0)
        if 1e-12 * size < span < 1e-2 * size:
            decimals = max(decimals, 1 - math.floor(math.log10(span)))
        if resolution is not None:
            finest = max(resolution, 1e-8 * size)
            decimals = max(decimals, 1 - math.floor(math.log10(finest)))
    return [f"{entry:.{decimals}f}" for entry in entries]


def plain(value: Any) -> Any:
    """Return the value in what `json.dumps` takes.

    A table becomes a dict of columns, by row label.
    """
    if isinstance(value, pd.DataFrame):
        return {_key(name): plain(column) for name, column in value.items()}
    if isinstance(value, pd.Series) and value.index.nlevels > 1:
        groups = value.groupby(level=0, sort=False)
        return {_key(name): plain(group.droplevel(0)) for name, group in groups}
    if isinstance(value, pd.Series | Mapping):
        return {_key(name): plain(each) for name, each in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    return value if isinstance(value, str | int | float | None) else str(value)


def _key(label: Any) -> str:
    return str(label.item() if isinstance(label, np.generic) else label)


def labels(items: Sequence[Hashable], name: str | None = None) -> pd.Index:
    """Return an index in which a tuple is one label."""
    return pd.Index(list(items), name=name, tupleize_cols=False)


@cache
def _header(*columns: str) -> pd.Index:
    return pd.Index(columns)


def component_table(
    names: Sequence[Hashable], columns: Mapping[Any, Any], rows: Sequence[Hashable] | None = None
) -> pd.DataFrame:
    """Return a table by component. Each column has the shape (names, rows), or (names,).

    With `rows` and several components, the components are an outer level of the index.
    """
    if rows is None:
        index = labels(names, "name")
    elif len(names) == 1:
        index = labels(rows)
    else:
        codes = np.indices((len(names), len(rows))).reshape(2, -1)
        levels = [labels(names), labels(rows)]
        index = pd.MultiIndex(levels, codes, names=["name", None], verify_integrity=False)
    arrays = [np.ravel(each) for each in columns.values()]
    if all(array.dtype == float for array in arrays):  # one block is far quicker to build
        header = _header(*columns).copy()
        return pd.DataFrame(np.transpose(arrays), index, header, copy=False)
    return pd.DataFrame(dict(zip(columns, arrays, strict=True)), index)
