"""What lies below a table's data: notes, and rows that sum it up."""

import re
from collections.abc import Iterable
from functools import cache
from typing import Any

import numpy as np

from ..._base import Diagnostic, FloatArray, InputError, show, warn
from . import cells
from .cells import SAMPLE, Row
from .table import key

_DEEPEST = 12  # rows of summaries
_TOTAL = re.compile(
    r"(grand |sub)?(totals?|totaal|totale|sum|summe|gesamt|mean|average|mittelwert)\b[\s:]*(\(.*)?"
)
# These may also be a state's or a person's name, so they are not enough alone.
_STATISTIC = re.compile(
    r"(s\.?[de]\.?m?|st(an)?d(ard)?\.? ?(dev|err)?\w*|var(iance)?|min(imum)?|max(imum)?|median|avg"
    r"|n|count)[\s:.]*(\(.*)?"
)


def without_footer(body: list[Row], source: str, width: int) -> list[Row]:
    end = len(body)
    if width > 1 or any(cells.is_number(cell) for row in body[:SAMPLE] for cell in row.filled):
        while end and _is_note(body[end - 1], width):
            end -= 1
    if 0 < end < len(body):
        text = f"the text below the table, from {show(body[end].filled[0])}, was not read as data."
        warn([Diagnostic("text_below_table", f"{source}: {text}")])
    summary = _first_summary(body[:end])
    if summary is not None:
        raise InputError(
            f"{source}: row {summary.line}, which starts with {show(summary.filled[0])}, seems to "
            "sum up the rows above it. Remove it and any others like it; if it is data, move it "
            "up among the other rows."
        )
    return body[:end]


def _is_note(row: Row, width: int) -> bool:
    first = row.filled[0]
    if not cells.is_word(first) or key(first) in ("true", "false"):
        return False
    return len(row.filled) == 1 or (len(row.cells) != width and all(map(cells.is_text, row.filled)))


def _kind(cell: Any) -> str:
    return "empty" if cell == "" else "word" if cells.is_word(cell) else "number"


def _first_summary(body: list[Row]) -> Row | None:
    """A row that two signs mark out: its label, a gap above it, its first cell, its values."""

    @cache
    def column(position: int) -> FloatArray:
        found = [row.cells[position] if position < len(row.cells) else "" for row in body]
        mark = cells.decimal_mark(found) or "."
        return np.array([cells.number(cell, mark) for cell in found], dtype=float)

    gaps = [row for row in body[1:] if row.follows_gap]
    start = max(len(body) - _DEEPEST, 1)
    kinds = {_kind(row.cells[0]) for row in body[: min(start, SAMPLE)]}
    for index, row in enumerate(body[start:], start):
        label = key(row.filled[0])
        is_total, named = _TOTAL.fullmatch(label), _STATISTIC.fullmatch(label)
        if (is_total or named) and sum(key(each.filled[0]) == label for each in body) > 1:
            is_total = named = None
        odd = all(_kind(below.cells[0]) not in kinds for below in body[index:])
        signs = 2 * bool(is_total) + bool(named) + (gaps == [row]) + odd
        numbers = [position for position, cell in enumerate(row.cells) if cells.is_number(cell)]
        columns = (column(position)[: index + 1] for position in numbers)
        if signs + _likeness(columns, named=bool(named), last=row is body[-1]) >= 2:
            return row
        kinds.add(_kind(row.cells[0]))
    return None


def _likeness(columns: Iterable[FloatArray], *, named: bool, last: bool) -> int:
    """1 if each column ends in a summary of the rest, and 2 if chance can't account for it."""
    likeness = 0
    for column in columns:
        value, above = column[-1], column[:-1][np.isfinite(column[:-1])]
        if len(above) < 3 or np.ptp(above) == 0:
            continue
        with np.errstate(all="ignore"):
            sd = above.std(ddof=1)
            known = [above.sum(), above.mean(), sd, above.std(), sd**2, sd / np.sqrt(len(above))]
            if named:  # data often repeat these, so they say little without a label
                known += [above.min(), above.max(), np.median(above), len(above)]
            errors = np.abs(np.array(known) / value - 1)
        whole, _, decimals = np.format_float_positional(abs(value)).partition(".")
        if not (
            errors <= min(0.02, 0.51 * 10.0 ** -len(decimals) / (abs(value) or 1)) + 1e-9
        ).any():
            return 0
        # Terms of both signs, or only a few, can add up to the last by chance.
        is_sum = errors[0] < 1e-9 and value > 2 * np.abs(above).max()
        is_exact = (errors[:6] < 1e-9).any() and len((whole + decimals).strip("0")) >= 7
        telling = np.count_nonzero(above) >= 8 and ((is_sum and last) or is_exact)
        likeness = max(likeness, 1 + bool(telling))
    return likeness
