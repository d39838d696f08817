"""Delimited text: its encoding, its separator and its rows."""

import codecs
import io
import re
from collections.abc import Iterator
from functools import cache
from importlib.util import find_spec, module_from_spec
from itertools import islice
from statistics import mode
from typing import Any

from ..._base import InputError
from . import cells
from .cells import SAMPLE, Row
from .grid import table_of
from .table import Table, either_mark

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_DELIMITERS = "\t;|, "
_REMARK = re.compile(r"#\s.*([=:]|\s\d+\b)|#\s+\d+\s+[^\W\d]")
_COMMENTS = re.compile(r"(#.*\n)+")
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
            "Parquet, .xlsx, .rds, .RData, .npy and .npz."
        )
    # Joined files have a byte-order mark at each joint; DOS ends a file with Ctrl-Z.
    return re.sub(r"\r+\n?", "\n", text.replace("\ufeff", "")).rstrip("\x1a")


@cache
def _csv() -> Any:
    """A copy of the csv module's reader, whose limit on a cell's length is ours to lift."""
    spec: Any = find_spec("_csv")
    module = module_from_spec(spec)
    spec.loader.exec_module(module)
    module.field_size_limit(2**31 - 1)
    return module


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    lines: Iterator[str] = io.StringIO(text)
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip().removeprefix("# ") + "\n" for line in lines)
    reader = _csv().reader(lines, delimiter=delimiter, skipinitialspace=True)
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


def _sample(text: str, delimiter: str) -> list[Row]:
    return list(islice((row for row in _rows(text, delimiter) if row.width), SAMPLE))


def _delimiter(source: str, text: str, decimal: str | None) -> str:
    """The first separator that splits most rows alike. Commas and spaces also occur in values."""
    for position, delimiter in enumerate(_DELIMITERS):
        rows = _sample(text, delimiter)
        if 2 * sum(len(row.cells) > 1 for row in rows) <= len(rows):
            continue
        if delimiter == "," and (_is_one_column(source, rows, decimal) or _spaces_separate(rows)):
            continue
        if any(
            _lies_in_text(rows, _sample(text, other)) for other in _DELIMITERS[position + 1 : -1]
        ):
            continue
        if delimiter != " " or _has_header_for_each(rows):
            return delimiter
    return "\t"


def _lies_in_text(rows: list[Row], rival: list[Row]) -> bool:
    """Whether a separator splits only words, under a header that a rival splits like the rest."""
    split = [row for row in rows if len(row.cells) > 1]
    above = [row for row in rival if row.line < split[0].line]
    widths = {len(row.cells) for row in rival[max(len(above) - 1, 0) :]}
    has_text = 2 * sum(any(map(cells.is_text, row.cells)) for row in split) > len(split)
    return bool(above) and has_text and len(widths) == 1 and widths != {1}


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
    text = _without_remarks(_decoded(source, content))
    declared = _DECLARED.match(text)
    if declared:
        text = "\n" + text[declared.end() :]
    delimiter = declared[1] if declared else _delimiter(source, text, decimal)
    rows, lines = list(_rows(text, delimiter)), text.split("\n")
    width = mode([len(row.cells) for row in rows[:SAMPLE] if row.width] or [0])
    for start, row in zip([0, *(row.line for row in rows)], rows, strict=False):
        # An open quote swallows the lines after it, and their rows would be lost unseen.
        if row.line > start + 1 and _are_rows(lines[start : row.line], delimiter, width):
            raise InputError(f"{source}, line {start + 1}: a quote is not closed. Mend it.")
    return table_of(source, rows, decimal, delimiter)


def _are_rows(lines: list[str], delimiter: str, width: int) -> bool:
    """Whether the lines of one row are each a row, as those of a cell of text are not."""
    split = [line.split(None if delimiter == " " else delimiter) for line in lines if line.strip()]
    has_numbers = any(cells.is_number(part.strip('" ')) for parts in split[1:] for part in parts)
    return has_numbers and 2 * sum(len(parts) >= width for parts in split) > len(split)


def _without_remarks(text: str) -> str:
    """Blank the comments at the top, such as "# seed = 1", that can't be savetxt's header."""
    top = _COMMENTS.match(text)
    if top is None:
        return text
    below = text[top.end() :].partition("\n")[0]

    def is_remark(line: str) -> bool:
        splits_alike = any(0 < below.count(mark) == line.count(mark) for mark in _DELIMITERS[:-1])
        return bool(_REMARK.match(line)) and not splits_alike

    return (
        "\n".join("" if is_remark(line) else line for line in top[0].split("\n"))
        + text[top.end() :]
    )
