"""Delimited text: its encoding, its separator and its rows."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from itertools import islice

from .._base import InputError
from . import cells
from .grid import SAMPLE, Row, table_of
from .table import Table, either_mark

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_DECLARED = re.compile(r'"?sep=(.)"?[^\w\n]*\n', re.IGNORECASE)
_COMMA_NUMBER = re.compile(r"[-+−]?[\d. ]+(,\d+)*(\.\d+)?([eE][-+]?\d+)?")


def _decoded(source: str, content: bytes) -> str:
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    for offset, name in [(0, "utf-16-be"), (1, "utf-16-le")]:
        half = content[offset:400:2]
        if encoding is None and 2 * half.count(0) > len(half):
            encoding = name
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        text = "\0" if encoding else content.decode("cp1252", errors="replace")
    if "\0" in text or text.lstrip()[:1] == "{" or content.startswith(b"\x80"):
        raise InputError(
            f"{source} is damaged, or of a kind that pybca does not read. It reads delimited text, "
            "Parquet, .xlsx, .rds, .RData and its own .npz."
        )
    # Joined files have a byte-order mark at each joint; DOS ends a file with Ctrl-Z.
    return re.sub(r"\r+\n?", "\n", text.replace("\ufeff", "")).rstrip("\x1a")


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    lines: Iterator[str] = io.StringIO(text)
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip().removeprefix("# ") + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    for found in reader:
        # A line of two quotes is how one column writes a missing value.
        quoted_gap = found == [""] and '\n""\n' in text
        yield Row(reader.line_num, ["NA"] if quoted_gap else [cell.strip() for cell in found])


def _is_one_column(source: str, rows: list[Row], decimal: str | None) -> bool:
    """Whether the commas in these rows lie inside numbers."""
    lines = [",".join(row.cells) for row in rows]
    numeric = [bool(_COMMA_NUMBER.fullmatch(line)) and cells.is_number(line) for line in lines]
    if 2 * sum(numeric) <= len(lines):
        return False
    first = numeric.index(True)
    above = [row for row in rows[:first] if cells.is_text(row.cells[-1])]
    if above:
        firsts = [row.cells[0] for row in rows[first:]]
        row_names = len(firsts) >= 5 and firsts == [str(i + 1) for i in range(len(firsts))]
        return len(above[-1].cells) == 1 and not row_names
    if decimal is None and rows[0].cells != ["0", "1"]:
        raise InputError(
            f"{source}, line {rows[first].line}: {lines[first]!r} may be one number or two. Give "
            f"the columns a header, or pass {either_mark()}.",
            option="decimal",
        )
    return decimal == ","


def _delimiter(source: str, text: str, decimal: str | None) -> str:
    """The first separator that splits most rows alike. Commas and spaces also occur in values."""
    for delimiter in "\t;|, ":
        try:
            rows = list(islice((row for row in _rows(text, delimiter) if row.width), SAMPLE))
        except csv.Error:
            continue
        if 2 * sum(len(row.cells) > 1 for row in rows) <= len(rows):
            continue
        if delimiter == "," and (_is_one_column(source, rows, decimal) or _spaces_separate(rows)):
            continue
        if delimiter != " " or _has_header_for_each(rows):
            return delimiter
    return "\t"


def _spaces_separate(rows: list[Row]) -> bool:
    """Whether the rows are numbers with decimal commas, between spaces."""
    parts = [",".join(row.cells).replace('"', "").split() for row in rows]
    numeric = sum(len(each) > 1 and all(map(cells.is_number, each)) for each in parts)
    return 2 * numeric > len(rows) and len(rows[0].cells) == 1


def _has_header_for_each(rows: list[Row]) -> bool:
    """False for one column of numbers such as 1 234."""
    grouped = sum(cells.is_number(" ".join(row.cells)) for row in rows)
    return 2 * grouped <= len(rows) or len(rows[0].cells) == len(rows[-1].cells) > 1


def text_table(source: str, content: bytes, decimal: str | None) -> Table:
    text = _decoded(source, content)
    declared = _DECLARED.match(text)
    if declared:
        text = "\n" + text[declared.end() :]
    delimiter = declared[1] if declared else _delimiter(source, text, decimal)
    try:
        rows = list(_rows(text, delimiter))
    except csv.Error as failure:
        raise InputError(f"{source} has a quote that is never closed ({failure}).") from failure
    for row, before in zip(rows[1:], rows, strict=False):
        # An open quote swallows the lines after it, and their rows would be lost unseen.
        if row.line > before.line + 1 and _swallows_rows(row, delimiter):
            raise InputError(f"{source}, line {before.line + 1}: a quote is not closed. Mend it.")
    return table_of(source, rows, decimal, delimiter)


def _swallows_rows(row: Row, delimiter: str) -> bool:
    inner = [line for cell in row.cells for line in cell.split("\n")[1:]]
    return any(cells.is_number(part) for line in inner for part in line.split(delimiter))
