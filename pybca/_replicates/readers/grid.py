"""Finding the table among the rows of a text file or a sheet: its header and body."""

import re
from collections import Counter
from typing import Any

import numpy as np

from ..._base import Diagnostic, InputError, show, warn
from . import cells
from .cells import SAMPLE, Row, is_word
from .footer import without_footer
from .table import Table, are_row_names, key

_UNIT = re.compile(r"[(\[][^\d(\[][^(\[]*[)\]]")


def _first_data_row(rows: list[Row]) -> int:
    """The first row that has numbers, or gaps, wherever most rows have numbers."""
    body = rows[len(rows[:SAMPLE]) // 3 : SAMPLE]
    votes: Counter[int] = Counter()
    for row in body:
        for position, cell in enumerate(row.cells[:SAMPLE]):
            votes[position] += 0 if cells.is_missing(cell) else -1 if is_word(cell) else 1
    numeric = [position for position, vote in votes.items() if vote > 0]
    gaps_from = None
    for index, row in enumerate(rows[:SAMPLE] if numeric else []):
        found = [row.cells[position] for position in numeric if position < len(row.cells)]
        given = [cell for cell in found if cell != ""]
        if any(map(is_word, given)):
            gaps_from = None  # they lay between a title and the header
        elif 2 * len(given) > len(numeric):
            gaps_from = index if gaps_from is None else gaps_from
            if not all(map(cells.is_missing, given)):
                break
    return 1 if gaps_from is None else gaps_from


def _is_units(row: Row) -> bool:
    """Whether it is a row such as (mg), [kg], -. In one column, a dash is a missing value."""
    dashes = cells.DASHES if len(row.cells) > 1 else ()
    return all(cell in dashes or _UNIT.fullmatch(str(cell)) for cell in row.filled)


def _likeliest_header(above: list[Row], source: str) -> Row | None:
    """The last of the rows with the most words, unless it is a damaged first row of data."""
    words = [0 if _is_units(row) else sum(map(is_word, row.filled)) for row in above]
    best = [index for index, count in enumerate(words) if count == max(words)]
    if len(best) < 2 or not max(words):
        return above[best[-1]] if best else None
    upper, lower = above[best[-2]], above[best[-1]]
    if lower.line - upper.line > best[-1] - best[-2]:
        return lower  # an empty row sets the title apart
    if any(cells.is_number(part) for cell in lower.filled for part in str(cell).split()):
        return upper
    if lower.line == upper.line + 1:
        text = (
            f"{source}: row {lower.line}, which starts with {show(lower.filled[0])}, was read as "
            f"the header, and {show(upper.filled[0])} above it as a title. If that is wrong, mend "
            f"or remove row {lower.line}; if not, put an empty row between them."
        )
        warn([Diagnostic("doubtful_header", text)])
    return lower


def _may_be_name(cell: Any, below: list[Any], row: Row) -> bool:
    """Whether a number at the head of a column is unlike a value of it."""
    below = [each for each in below if cells.is_number(each)]
    if not cells.is_number(cell) or not below:
        return False
    whole = sum(are_row_names([each]) for each in below)
    if not re.fullmatch(r"\d+", str(cell)):
        return whole == len(below) >= 10 and not are_row_names([cell])
    if len(below) >= 10 and not whole:
        return True
    if not are_row_names(row.cells):
        return False
    first, mark = float(cell), cells.decimal_mark(below) or "."
    values = np.array([cells.number(each, mark) or 0 for each in below]).clip(-1e300, 1e300)
    is_pandas_name = first == 0 and len(row.cells) == 1
    is_year = 1900 <= first <= 2100 and np.mean((values >= 1800) & (values <= 2200)) < 0.5
    is_apart = len(below) >= 10 and abs(first - np.median(values)) > max(np.ptp(values), 5)
    return bool(is_pandas_name or is_year or is_apart)


def _shows_every_point(column: list[Any]) -> bool:
    written = [cell for cell in column if cells.is_number(cell)]
    has_points = all(re.search(r"[.,e]", cell) for cell in written)
    return has_points and any(cell.endswith((".0", ",0")) for cell in written)


def _is_header(row: Row, body: list[Row], source: str) -> bool:
    """Whether a first row with numbers in it names the columns all the same."""
    columns = [
        (cell, [each.cells[position] for each in body[:SAMPLE] if position < len(each.cells)])
        for position, cell in enumerate(row.cells)
    ]
    texts = [re.sub(r"\.0$", "", str(cell)) for cell in row.filled]
    is_numbered = texts == [str(i) for i in range(len(texts))] and len(row.cells) > 1
    if is_numbered and not all(cell in below for cell, below in columns):
        return True  # pandas' default names
    if row.cells == ["0"] and _shows_every_point(columns[0][1]):
        return True  # pandas' name for a Series: as a value, it would have been written 0.0
    for cell, below in columns:
        if cells.is_text(cell) and cell not in below and are_row_names(row.cells):
            return True
        if is_numbered or _may_be_name(cell, below, row):
            raise InputError(
                f"{source}: the first row holds {show(cell)}, which may be a column's name or its "
                "first value. Give the columns a header of words."
            )
    return False


def _split(rows: list[Row], source: str) -> tuple[Row | None, list[Row]]:
    """The header, if there is one, and the rows below it. Above it are titles."""
    first = _first_data_row(rows)
    header = _likeliest_header(rows[:first], source)
    if header is None or 2 * (header.width + 1) <= rows[min(first, len(rows) - 1)].width:
        if first < len(rows) and _is_header(rows[first], rows[first + 1 :], source):
            return rows[first], rows[first + 1 :]
        if header is None or len(header.filled) == 1:
            return None, rows[first:]
    names, body = list(map(key, header.cells)), rows[rows.index(header) + 1 :]
    body = body[1:] if body and _is_units(body[0]) else body
    # Files that were joined end to end repeat their header.
    return header, [r for r in body if key(r.cells[0]) != names[0] or [*map(key, r.cells)] != names]


def _names(header: Row | None, body: list[Row]) -> list[str]:
    width = Counter(row.width for row in body[:SAMPLE]).most_common(1)[0][0]
    if header is None:
        return [f"V{i + 1}" for i in range(max(row.width for row in body[:1] + body[-1:]))]
    names = [" ".join(str(cell).split()) for cell in header.cells]
    firsts = [row.cells[0] for row in body]
    distinct = 2 * len(set(firsts[:20])) > min(len(firsts), 20) + 9 * (len(firsts) >= 20)
    if width == len(names) + 1 and distinct and are_row_names(firsts):
        return ["", *names]  # R's write.table gives its row names no header
    return names


def table_of(source: str, rows: list[Row], decimal: str | None, delimiter: str | None) -> Table:
    rows = cells.without_gaps(rows)
    if len(rows) == 1 and rows[0].width > 2 and not any(map(cells.is_text, rows[0].cells)):
        # One row can only be a vector that was written across.
        rows = [
            Row(rows[0].line, ["NA" if cell == "" else cell])
            for cell in rows[0].cells[: rows[0].width]
        ]
    header, body = _split(rows, source) if rows else (None, [])
    if not body:
        raise InputError(f"{source} has no rows of data.")
    names = _names(header, body)
    body = without_footer(body, source, len(names))
    grid = np.full((len(body), len(names)), "", dtype=object)
    for index, row in enumerate(body):
        # Where spaces separate the cells, there is no telling which one is absent.
        if row.width > len(names) or (delimiter == " " and row.width < len(names)):
            raise InputError(
                f"{source}, line {row.line}: there are {row.width} values for {len(names)} "
                "columns. Mend the line, and quote any value that holds the separator, such as a "
                "decimal comma."
            )
        grid[index, : row.width] = row.cells[: row.width]
    written = names[0]
    if not re.match(r"#\s*of\b", written, re.IGNORECASE):
        names[0] = written.lstrip("# ")  # as NumPy's savetxt writes it
    named = list(zip(names, grid.T, strict=True))
    aliases = {written: names[0]} if names[0] not in (written, "") else {}
    lines = [row.line for row in body]
    return Table.of(source, named, lines, decimal=decimal, delimiter=delimiter, aliases=aliases)
