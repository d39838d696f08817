"""Excel workbooks and Parquet files."""

import zipfile
from io import BytesIO
from typing import Any

import pandas as pd

from ..._base import InputError, import_extra
from . import cells
from .cells import SAMPLE, Row
from .grid import table_of
from .table import Table, matching, several
from .unpacking import check_size, reading


def _cell(value: Any) -> Any:
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    return value if is_number else "" if value is None else str(value).strip()


def _rows(source: str, sheet: Any) -> list[Row]:
    """With a placeholder for each formula, since openpyxl gives formulas or values, not both."""
    sheet.reset_dimensions()  # some programs record them wrongly, which would cut rows off
    rows, size = [], 0
    for line, found in enumerate(sheet.iter_rows(), 1):
        size += 8 * (len(found) + 1)
        check_size(source, size)
        values = [
            cells.UNCOMPUTED if each.data_type == "f" else _cell(each.value) for each in found
        ]
        rows.append(Row(line, values))
    rows = cells.without_gaps(rows)
    width = max((row.width for row in rows), default=0)
    check_size(source, 8 * width * len(rows))
    return [row._replace(cells=(row.cells + [""] * width)[:width]) for row in rows]


def _fill_in_formulas(rows: list[Row], sheet: Any, *, is_stale: bool) -> None:
    """A program that can't compute them saves no value, or 0 and a request to compute them."""
    sheet.reset_dimensions()
    waiting = {row.line: row.cells for row in rows if cells.UNCOMPUTED in row.cells}
    for line, found in enumerate(sheet.iter_rows(), 1):
        for position, cell in enumerate(waiting.get(line, ())):
            saved = found[position] if cell == cells.UNCOMPUTED else None
            if saved and (saved.value is not None or saved.data_type != "n"):
                waiting[line][position] = (
                    cell if is_stale and saved.value == 0 else _cell(saved.value)
                )


def _is_value(cell: Any) -> bool:
    return cells.is_number(cell) or cell == cells.UNCOMPUTED


def _has_numbers(rows: list[Row]) -> bool:
    return sum(any(map(_is_value, row.filled)) for row in rows[:SAMPLE]) >= 2


def excel_table(source: str, content: bytes, sheet: str | None, decimal: str | None) -> Table:
    openpyxl = import_extra("openpyxl", "excel", "Reading Excel files")
    with reading(source, "an Excel workbook"):
        with zipfile.ZipFile(BytesIO(content)) as archive:
            has_index = "xl/workbook.xml" in archive.namelist()
            index = archive.read("xl/workbook.xml") if has_index else b""
        if b"purl.oclc.org/ooxml" in index:
            raise InputError(
                f"{source} is a Strict Open XML workbook, which openpyxl can't read. Save it as an "
                "ordinary Excel workbook (.xlsx), or as CSV."
            )
        book = openpyxl.load_workbook(BytesIO(content), read_only=True)
        names = [each.title for each in book.worksheets if each.sheet_state == "visible"]
        if sheet is not None:
            names = matching(source, book.sheetnames, "sheet", sheet)
        sheets = {name: _rows(source, book[name]) for name in names}
        if any(cells.UNCOMPUTED in row.cells for rows in sheets.values() for row in rows):
            book = openpyxl.load_workbook(BytesIO(content), read_only=True, data_only=True)
            for name, rows in sheets.items():
                _fill_in_formulas(rows, book[name], is_stale=b'fullCalcOnLoad="1"' in index)
    tables = [name for name in names if _has_numbers(sheets[name])] or names[:1]
    if not tables:
        raise InputError(f"{source} has no visible sheet of cells. Save the table as CSV.")
    if len(tables) > 1:
        raise several(source, "has tables on several sheets", tables)
    return table_of(source, sheets[tables[0]], decimal, None)


def parquet_table(source: str, content: bytes, decimal: str | None) -> Table:
    parquet = import_extra("pyarrow.parquet", "parquet", "Reading Parquet files")
    with reading(source, "Parquet"):
        file = parquet.ParquetFile(BytesIO(content))
        facts = file.metadata
        groups = [facts.row_group(i) for i in range(facts.num_row_groups)]
        # Repeated values take no room in the file, even unpacked, so count the values too.
        values = sum(g.column(i).num_values for g in groups for i in range(g.num_columns))
        check_size(source, max(8 * values, sum(group.total_byte_size for group in groups)))
        # Without pandas' own metadata, which can name extension types to build.
        arrow = import_extra("pyarrow", "parquet", "Reading Parquet files")
        exact = {arrow.int64(): pd.Int64Dtype(), arrow.uint64(): pd.UInt64Dtype()}  # beside nulls
        frame = file.read(use_threads=False).to_pandas(
            ignore_metadata=True, use_threads=False, types_mapper=exact.get
        )
        # Parquet itself keeps only categories of text.
        for column in (file.schema_arrow.pandas_metadata or {}).get("columns", ()):
            name = column.get("field_name")
            if column.get("pandas_type") == "categorical" and name in frame:
                frame[name] = frame[name].astype("category")
    return Table.of_frame(source, frame, decimal)
