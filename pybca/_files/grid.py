"""Finding the table among the rows of a text file or a sheet: its header, body and end."""

import re
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from .._base import Doubt, InputError, show, warn
from . import cells
from .table import Table, are_row_names, key

SAMPLE = 200
_SUMMARY = re.compile(
    r"(grand |sub)?(totals?|totaal|totale|sum|summe|gesamt|mean|average|mittelwert)\b[\s:]*(\(.*)?"
)
_UNIT = re.compile(r"[(\[][^\d(\[][^(\[]*[)\]]")


class Row(NamedTuple):
    line: int
    cells: list[Any]  # stripped strings, and a sheet's numbers

    @property
    def filled(self) -> list[Any]:
        return [cell for cell in self.cells if cell != ""]

    @property
    def width(self) -> int:
        return next((i for i in range(len(self.cells), 0, -1) if self.cells[i - 1] != ""), 0)


def _is_word(cell: Any) -> bool:
    """Text that is no damaged number."""
    return cells.is_text(cell) and not re.match(r"[-+−(<>$€£#]?[.,]?\d|#[A-Z]+[/!?]", cell)


def _first_data_row(rows: list[Row]) -> int:
    """The first row that has numbers, or gaps, wherever most rows have numbers."""
    body = rows[len(rows[:SAMPLE]) // 3 : SAMPLE]
    votes: Counter[int] = Counter()
    for row in body:
        for position, cell in enumerate(row.cells[:SAMPLE]):
            votes[position] += 0 if cells.is_missing(cell) else -1 if _is_word(cell) else 1
    numeric = [position for position, vote in votes.items() if vote > 0]
    gaps_from = None
    for index, row in enumerate(rows[:SAMPLE] if numeric else []):
        found = [row.cells[position] for position in numeric if position < len(row.cells)]
        given = [cell for cell in found if cell != ""]
        if any(map(_is_word, given)):
            gaps_from = None  # they lay between a title and the header
        elif 2 * len(given) > len(numeric):
            gaps_from = index if gaps_from is None else gaps_from
            if not all(map(cells.is_missing, given)):
                break
    return 1 if gaps_from is None else gaps_from


def _is_units(row: Row) -> bool:
    """Whether it is a row such as (mg), [kg], -. In one column, a dash is a missing value."""
    dashes = ("-", "–", "—") if len(row.cells) > 1 else ()
    return all(cell in dashes or _UNIT.fullmatch(str(cell)) for cell in row.filled)


def _likeliest_header(above: list[Row], source: str) -> Row | None:
    """The last of the rows with the most words, unless it is a damaged first row of data."""
    words = [0 if _is_units(row) else sum(map(_is_word, row.filled)) for row in above]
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
        warn([Doubt("doubtful_header", text)])
    return lower


def _is_header(row: Row, body: list[Row], source: str) -> bool:
    """Whether a first row with numbers in it names the columns all the same."""
    texts = [re.sub(r"\.0$", "", str(cell)) for cell in row.filled]
    if texts == [str(i) for i in range(len(texts))] and len(row.cells) > 1:
        return True  # pandas' default names
    for position, cell in enumerate(row.cells):
        below = [each.cells[position] for each in body[:SAMPLE] if position < len(each.cells)]
        fractions = sum(not are_row_names([each]) for each in below)
        if re.fullmatch(r"\d+", str(cell)) and fractions == len(below) >= 10:
            raise InputError(
                f"{source}: the first row holds {show(cell)}, which may be a column's name or its "
                "first value. Give the columns a header of words."
            )
        if cells.is_text(cell) and cell not in below and are_row_names(row.cells):
            return True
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


def _without_footer(body: list[Row], source: str, width: int) -> list[Row]:
    end = len(body)
    if width > 1 or any(cells.is_number(cell) for row in body[:SAMPLE] for cell in row.filled):
        while end and _is_note(body[end - 1], width):
            end -= 1
    if 0 < end < len(body):
        text = f"the text below the table, from {show(body[end].filled[0])}, was not read as data."
        warn([Doubt("text_below_table", f"{source}: {text}")])
    for row in body[max(end - 3, 1) : end]:
        label = key(row.filled[0])
        alike = _SUMMARY.fullmatch(label) and sum(key(r.filled[0]) == label for r in body[:end])
        if alike == 1 or (row is body[end - 1] and _is_total(row, body[: end - 1])):
            raise InputError(
                f"{source}: row {row.line}, which starts with {show(row.filled[0])}, seems to "
                "sum up the rows above it. Remove it."
            )
    return body[:end]


def _is_note(row: Row, width: int) -> bool:
    first = row.filled[0]
    if not _is_word(first) or key(first) in ("true", "false"):
        return False
    return len(row.filled) == 1 or (len(row.cells) != width and all(map(cells.is_text, row.filled)))


def _is_total(last: Row, above: list[Row]) -> bool:
    """Whether each number in a row without a label is the sum of its column."""
    totals = 0
    for position, cell in enumerate(last.cells):
        if not cells.is_number(cell):
            continue
        column = [cell, *(row.cells[position] for row in above if position < len(row.cells))]
        mark = cells.decimal_mark(column) or "."
        values = [cells.number(each, mark) or 0 for each in column]
        total, *terms = np.nan_to_num(values, posinf=0, neginf=0)
        if abs(sum(terms) - total) > 1e-9 * abs(total):
            return False
        # Terms of both signs, or only a few, can add up to the last by chance.
        totals += bool(np.count_nonzero(terms) >= 8 and total > 2 * np.abs(terms).max())
    return totals > 0


def _names(header: Row | None, body: list[Row]) -> list[str]:
    width = Counter(row.width for row in body[:SAMPLE]).most_common(1)[0][0]
    if header is None:
        return [f"V{i + 1}" for i in range(max(row.width for row in body[:1] + body[-1:]))]
    names = [" ".join(str(cell).split()) for cell in header.cells]
    names[0] = names[0].lstrip("# ")  # as NumPy's savetxt writes it
    firsts = [row.cells[0] for row in body]
    distinct = 2 * len(set(firsts[:20])) > min(len(firsts), 20) + 9 * (len(firsts) >= 20)
    if width == len(names) + 1 and distinct and are_row_names(firsts):
        return ["", *names]  # R's write.table gives its row names no header
    return names


def table_of(source: str, rows: list[Row], decimal: str | None, delimiter: str | None) -> Table:
    rows = [row for row in rows if row.width]
    header, body = _split(rows, source) if rows else (None, [])
    if not body:
        raise InputError(f"{source} has no rows of data.")
    names = _names(header, body)
    body = _without_footer(body, source, len(names))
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
    named = list(zip(names, grid.T, strict=True))
    lines = [row.line for row in body]
    return Table.of(source, named, lines, decimal=decimal, delimiter=delimiter)
