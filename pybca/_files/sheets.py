"""Excel workbooks and Parquet files."""

import warnings
from io import BytesIO
from typing import Any

from .._base import import_extra
from . import cells
from .grid import SAMPLE, Row, table_of
from .table import Table, matching, several
from .unpacking import check_size, reading


def _cell(value: Any) -> Any:
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    return value if is_number else "" if value is None else str(value).strip()


def _rows(source: str, sheet: Any) -> list[Row]:
    sheet.reset_dimensions()  # some programs record them wrongly, which would cut rows off
    rows, size = [], 0
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        size += 8 * (len(values) + 1)
        check_size(source, size)
        rows.append(Row(line, list(map(_cell, values))))
    rows = [row for row in rows if row.width]
    width = max((row.width for row in rows), default=0)
    check_size(source, 8 * width * len(rows))
    return [Row(row.line, (row.cells + [""] * width)[:width]) for row in rows]


def _has_numbers(rows: list[Row]) -> bool:
    return sum(any(map(cells.is_number, row.filled)) for row in rows[:SAMPLE]) >= 2


def excel_table(source: str, content: bytes, sheet: str | None, decimal: str | None) -> Table:
    openpyxl = import_extra("openpyxl", "excel", "Reading Excel files")
    with reading(source, "an Excel workbook"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions
        book = openpyxl.load_workbook(BytesIO(content), read_only=True, data_only=True)
        names = [each.title for each in book.worksheets if each.sheet_state == "visible"]
        if sheet is not None:
            names = matching(source, book.sheetnames, "sheet", sheet)
        sheets = {name: _rows(source, book[name]) for name in names}
    tables = [name for name in names if _has_numbers(sheets[name])] or names[:1]
    if len(tables) != 1:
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
        frame = file.read(use_threads=False).to_pandas(ignore_metadata=True, use_threads=False)
    return Table.of_frame(source, frame, decimal)
