"""Results as text, HTML and plain Python values."""

import html
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

_MOST_ROWS = 40
_WARNING = "Warning: {}"
Tables = Mapping[str, pd.DataFrame]


def _formatted(table: pd.DataFrame) -> pd.DataFrame:
    """Each column with the decimals that give its largest entry four digits."""

    def column(values: pd.Series) -> pd.Series:
        if values.dtype.kind != "f":
            return values.map(str)
        finite = values[np.isfinite(values)]
        size = float(finite.abs().max()) if len(finite) else 0.0
        if size > 1e15 or 0 < size < 1e-5:
            return values.map("{:.4g}".format)
        if (finite == finite.round()).all():
            return values.map("{:.0f}".format)
        # Limits far from zero differ only in their later digits.
        span = float(finite.max() - finite.min())
        decimals = max(3 - int(np.floor(np.log10(size))), 0)
        if 1e-12 * size < span < 1e-2 * size:
            decimals = max(decimals, 1 - int(np.floor(np.log10(span))))
        return values.map(lambda value: f"{value:.{decimals}f}")

    return table.apply(column)


def as_text(title: str, tables: Tables, remarks: Sequence[str], doubts: Sequence[str] = ()) -> str:
    sections, remarks = [title], [*remarks, *map(_WARNING.format, doubts)]
    for name, table in tables.items():
        text = _formatted(table).to_string(max_rows=_MOST_ROWS, min_rows=_MOST_ROWS // 2)
        sections.append("\n".join(line.rstrip() for line in [name, *text.splitlines()]))
    if remarks:
        sections.append("\n".join(textwrap.fill(r, 90, subsequent_indent="  ") for r in remarks))
    return "\n\n".join(sections)


def as_html(title: str, tables: Tables, remarks: Sequence[str], doubts: Sequence[str]) -> str:
    sections = [f"<p><strong>{html.escape(title)}</strong></p>"]
    for name, table in tables.items():
        sections.append(f"<p><code>{html.escape(name)}</code></p>")
        sections.append(_formatted(table).to_html(max_rows=_MOST_ROWS, escape=True, border=0))
    sections += [f"<p>{html.escape(r)}</p>" for r in (*remarks, *map(_WARNING.format, doubts))]
    # The class keeps a notebook from reading dollar signs in names as mathematics.
    return '<div class="tex2jax_ignore mathjax_ignore">' + "\n".join(sections) + "</div>"


def plain(value: Any) -> Any:
    """The value in what `json.dumps` takes. A table becomes a dict of columns, by row label."""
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
