"""Results as text, HTML and plain Python values."""

import html
import math
import textwrap
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from .table import Table

MOST_ROWS = 40
_WARNING = "Warning: {}"
Tables = Mapping[str, Table | pd.DataFrame]


def formatted(values: Any, resolution: float | None = None) -> list[str]:
    """A column, with the decimals that give its largest entry four digits, and `resolution` two."""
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


def _labels(values: list[Any]) -> list[str]:
    """Levels such as 0.025 and 0.5 get the same number of decimals."""
    if not all(isinstance(each, float) and 1e-4 <= abs(each or 1) < 1e12 for each in values):
        return list(map(_label, values))
    decimals = max(len(f"{each:.12g}".partition(".")[2]) for each in values)
    return [f"{each:.{max(decimals, 1)}f}" for each in values]


def _label(label: Any) -> str:
    text = f"({', '.join(map(_label, label))})" if isinstance(label, tuple) else str(label)
    return text.replace("\n", r"\n").replace("\t", r"\t").replace("\r", r"\r")


def _grid(table: Table | pd.DataFrame) -> tuple[list[list[str]], int, int]:
    """Rows of cells, and how many rows and columns of them are labels. pandas takes far longer."""
    if isinstance(table, Table):
        (index, headings), named = table.levels(), table.columns
    else:
        index = [table.index.get_level_values(j).tolist() for j in range(table.index.nlevels)]
        headings, named = table.index.names, dict(table.items())
    count, ends = len(index[0]), MOST_ROWS // 4
    is_long = count > MOST_ROWS
    shown = [*range(ends), *range(count - ends, count)] if is_long else list(range(count))
    levels = [_labels([level[j] for j in shown]) for level in index]
    for outer in levels[:-1]:
        outer[1:] = ["" if this == last else this for last, this in pairwise(outer)]
    resolution = table.resolution if isinstance(table, Table) else None
    columns = [formatted(np.asarray(each).ravel()[shown], resolution) for each in named.values()]
    body = [list(row) for row in zip(*levels, *columns, strict=True)]
    if is_long:
        body.insert(ends, ["..."] * len(body[0]))
    head = [[""] * len(levels) + list(map(_label, named))]
    if any(headings):
        head.append([name or "" for name in headings] + [""] * len(columns))
    return head + body, len(head), len(levels)


def _text_lines(table: Table | pd.DataFrame) -> list[str]:
    rows, head, side = _grid(table)
    for row in rows[head:]:
        row[side:] = [f" {cell}" for cell in row[side:]]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    aligned = [str.ljust] * side + [str.rjust] * (len(widths) - side)
    return [
        " ".join(pad(cell, n) for pad, cell, n in zip(aligned, row, widths, strict=True)).rstrip()
        for row in rows
    ]


def _html_table(table: Table | pd.DataFrame) -> str:
    rows, head, side = _grid(table)

    def line(row: list[str], labels: int) -> str:
        tags = ["th"] * labels + ["td"] * (len(row) - labels)
        cells = (f"<{t}>{html.escape(cell)}</{t}>" for t, cell in zip(tags, row, strict=True))
        return f"<tr>{''.join(cells)}</tr>"

    top = "".join(line(row, len(row)) for row in rows[:head])
    body = "\n".join(line(row, side) for row in rows[head:])
    return f'<table class="dataframe"><thead>{top}</thead>\n<tbody>{body}</tbody></table>'


def as_text(
    title: str, tables: Tables, remarks: Sequence[str], diagnostics: Sequence[str] = ()
) -> str:
    sections, remarks = [title], [*remarks, *map(_WARNING.format, diagnostics)]
    for name, table in tables.items():
        sections.append("\n".join(filter(None, [name, *_text_lines(table)])))
    if remarks:
        sections.append("\n".join(textwrap.fill(r, 90, subsequent_indent="  ") for r in remarks))
    return "\n\n".join(sections)


def as_html(title: str, tables: Tables, remarks: Sequence[str], diagnostics: Sequence[str]) -> str:
    sections = [f"<p><strong>{html.escape(line)}</strong></p>" for line in title.splitlines()]
    for name, table in tables.items():
        sections += [f"<p><code>{html.escape(name)}</code></p>"] if name else []
        sections.append(_html_table(table))
    sections += [f"<p>{html.escape(r)}</p>" for r in (*remarks, *map(_WARNING.format, diagnostics))]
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
