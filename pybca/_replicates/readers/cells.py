"""Rows of cells as people write them: decimal commas, thousands separators and missing values."""

import re
from collections.abc import Iterable
from typing import Any, NamedTuple

SAMPLE = 200  # rows from which a file's layout is judged
UNCOMPUTED = "#UNCOMPUTED!"  # stands for a workbook's formula that has no value
DASHES = ("-", "–", "—")
_MISSING = {"", "na", "n/a", "#n/a", "nan", "-nan", "<na>", "null", "none", "missing", ".", *DASHES}
# Among words only these spellings are missing, as "none" and "Na" are likely labels.
_MISSING_WORDS = {"", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "<NA>", "NULL", "null", "None"}
_PLAIN = str.maketrans("−－．\xa0\u202f\u2009’'", "--.     ")


class Row(NamedTuple):
    line: int
    cells: list[Any]  # stripped strings, and a sheet's numbers
    follows_gap: bool = False

    @property
    def filled(self) -> list[Any]:
        return [cell for cell in self.cells if cell != ""]

    @property
    def width(self) -> int:
        width = len(self.cells)
        while width and self.cells[width - 1] == "":
            width -= 1
        return width


def without_gaps(rows: Iterable[Row]) -> list[Row]:
    kept, follows_gap = [], False
    for row in rows:
        is_gap = not row.width
        if not is_gap:
            kept.append(row._replace(follows_gap=True) if follows_gap else row)
        follows_gap = is_gap
    return kept


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    indian = rf"[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}}"
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group} ]\d{{3}})+|{indian})"
    digits = rf"(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)"
    return re.compile(rf"[+-]?(?:{digits}(?:e[+-]?\d+)?|inf(?:inity)?)", re.IGNORECASE)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def is_missing(cell: Any) -> bool:
    return cell.lower() in _MISSING if isinstance(cell, str) else bool(cell != cell)


def is_missing_word(cell: Any) -> bool:
    return cell in _MISSING_WORDS or cell in DASHES or cell == "."


def number(cell: Any, decimal: str) -> float | None:
    """The cell's value under this decimal mark: NaN if it is missing, None if it is no number."""
    if not isinstance(cell, str):
        return float(cell)
    if decimal == "." and "_" not in cell:
        try:
            return float(cell)  # nearly every cell, and ten times as quick as the pattern
        except ValueError:
            pass
    text = cell.translate(_PLAIN).strip()
    if _PATTERNS[decimal].fullmatch(text):
        group = "," if decimal == "." else "."
        return float(text.replace(group, "").replace(" ", "").replace(",", "."))
    return float("nan") if is_missing(text) else None


def is_number(cell: Any) -> bool:
    return not is_missing(cell) and not is_text(cell)


def is_text(cell: Any) -> bool:
    return number(cell, ".") is None and number(cell, ",") is None


def is_word(cell: Any) -> bool:
    """Text that is no damaged number."""
    return is_text(cell) and not re.match(r"[-+−(<>$€£#]?[.,]?\d|#[A-Z]+[/!?]", cell)


def is_ambiguous(cell: Any) -> bool:
    """Whether it is another number under each decimal mark, as 1.234 is."""
    point, comma = number(cell, "."), number(cell, ",")
    return point is not None and comma is not None and abs(point - comma) > 0


def decimal_mark(cells: Iterable[Any]) -> str | None:
    """The mark shown by the first cell that can be read in only one way."""
    for cell in cells:
        if isinstance(cell, str) and ("." in cell or "," in cell or "．" in cell):
            marks = [mark for mark in _PATTERNS if number(cell, mark) is not None]
            if len(marks) == 1:
                return marks[0]
    return None
