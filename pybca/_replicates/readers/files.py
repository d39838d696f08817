"""Opening a file of any kind that pybca reads. pandas, PyArrow, openpyxl and NumPy parse them."""

import bz2
import csv
import gzip
import lzma
import re
import zipfile
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from io import BytesIO
from itertools import compress, islice, takewhile
from pathlib import Path
from statistics import mode
from typing import Any

import numpy as np
import pandas as pd
from charset_normalizer import from_bytes

from ..._base import InputError, import_extra, keyword, listed, one_of, refuse_options, whole_number
from ..archive import unpacked_size
from . import tables
from .r_files import R_FILE, BootObject, read_r
from .tables import (
    HEAD,
    Cell,
    FileOptions,
    Row,
    Table,
    check_size,
    is_number,
    is_text,
    key,
    matching,
)

# pandas tells compression only from a file's name, which for .rds says nothing, and sets no limit.
_OPENERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "cp1252"]
_ONE_COLUMN = "\x1f"  # This separator occurs in no text.
_COMMENT = re.compile(r"\s*($|#(?![A-Z]+[/!?]))")  # A blank line counts, but #N/A doesn't.
# Before Stata 13, a file starts with its format's number and its byte order.
_STATA_FILE = re.compile(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01")
# Before 3.1, pandas' default parser can miss a number's last bit.
_EXACT = {"float_precision": "round_trip"} if re.match(r"2\.|3\.0", pd.__version__) else {}


def read_file(path: Path, options: FileOptions) -> Table | dict[str, Any]:
    """Return the table in a file, or the objects of an R list or an .npz file by name."""
    if options.decimal is not None:
        one_of("decimal", options.decimal, (".", ","))
    if options.skiprows is not None:
        options = options._replace(skiprows=whole_number("skiprows", options.skiprows, 0))
    if path.is_dir():
        raise InputError(f"Can't open {str(path)!r}: it is a folder, and one file is needed here.")
    try:
        return _read(path.name, _unpacked(path), options)
    except (InputError, ImportError, MemoryError, Warning):
        raise
    except Exception as failure:  # The parsers raise errors of every type on a damaged file.
        if isinstance(failure, OSError) and failure.filename:
            raise InputError(f"Can't open {str(path)!r}: {failure.strerror}.") from failure
        raise InputError(
            f"{path.name} can't be read: it may be truncated or damaged "
            f"({type(failure).__name__}: {failure}). Copy or save it again."
        ) from failure


def read_table(path: Path, options: FileOptions) -> Table:
    """Return the table in a file of data."""
    found = read_file(path, options)
    if not isinstance(found, Table):
        raise _several(path.name, "holds several objects, and not one table", found)
    return found


def _several(source: str, what: str, names: Collection[str]) -> InputError:
    message = f"{source} {what}: {listed(names)}. Choose one with {keyword('sheet')}."
    return InputError(message, option="sheet")


def _unpacked(path: Path) -> bytes:
    """Return a file's bytes, after gzip, bzip2 or xz. It is opened once, so it may be a pipe."""
    check_size(path.name, path.stat().st_size)
    with open(path, "rb") as file:
        opener = next((o for start, o in _OPENERS.items() if file.peek().startswith(start)), None)
        stream, content = opener(file) if opener else file, BytesIO()
        while chunk := stream.read(2**22):
            check_size(path.name, content.tell() + content.write(chunk))
    if content.getvalue().startswith(tuple(_OPENERS)):  # rdata would unpack it, with no limit.
        raise InputError(f"{path.name} is compressed twice. Unpack it first.")
    return content.getvalue()


def _read(source: str, content: bytes, options: FileOptions) -> Table | dict[str, Any]:
    def refuse(*names: str) -> None:
        given = {name: options._asdict()[name] for name in names}
        refuse_options(f"with a file of the kind that {source} is.", **given)

    if _STATA_FILE.match(content):
        refuse("sheet", "encoding", "sep", "skiprows")
        return _read_stata(source, content, options)
    if not content.startswith((b"PK\3\4", b"PAR1", b"\x93NUMPY")) and not R_FILE.match(content):
        refuse("sheet")
        return _read_text(source, _decoded(source, content, options.encoding), options)
    refuse("encoding", "sep")
    if content.startswith(b"PK"):
        archive = zipfile.ZipFile(BytesIO(content))
        check_size(source, unpacked_size(source, archive))
        if any(name.startswith("xl/") for name in archive.namelist()):
            return _read_workbook(source, content, archive.read("xl/workbook.xml"), options)
        refuse("skiprows")
        return _chosen(source, _read_npz(source, archive), options)
    refuse("skiprows")
    if R_FILE.match(content):
        return _chosen(source, read_r(source, content), options)
    refuse("sheet")
    if content.startswith(b"PAR1"):
        return _read_parquet(source, content, options)
    return _chosen(source, next(_as_pandas(source, [_read_npy(source, content)])), options)


def _decoded(source: str, content: bytes, encoding: str | None) -> str:
    text = "\0"
    if encoding is not None:
        try:
            text = content.decode(encoding)
        except (LookupError, TypeError, UnicodeError) as failure:
            message = f"{source} can't be read with {keyword('encoding', encoding)}: {failure}."
            raise InputError(message, option="encoding") from failure
    elif (best := from_bytes(content, cp_isolation=_ENCODINGS, threshold=0.5).best()) is not None:
        text = str(best)
    if "\0" in text or re.match(r"\s*{", text) or content.startswith(b"\x80"):
        raise InputError(
            f"{source} is damaged, or is not a table of text in UTF-8, UTF-16 or Windows-1252, "
            "nor a Parquet, .xlsx, R, Stata or NumPy file. If it is text, name its encoding with "
            f"{keyword('encoding')}. Save an old or locked Excel file as .xlsx or CSV."
        )
    # Joined files have a byte-order mark at each joint, and DOS ends a file with Ctrl-Z.
    text = text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n")
    return text.replace("\r", "\n").rstrip("\x1a\n") + "\n"


def _lines(text: str) -> Iterator[str]:
    return (match[0] for match in re.finditer(r".*\n", text))


def _first_rows(text: str, sep: str, skipped: int = 0, *, strict: bool = False) -> list[Row]:
    """Split the first lines, to judge the layout from them. `skipped` lines came before `text`."""
    lines = _lines(text)
    if sep == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=sep, skipinitialspace=True, strict=strict)
    rows, end = [], skipped
    with suppress(csv.Error):  # A cell is too long for the csv module, but won't be for pandas.
        for cells in reader:
            start, end = end + 1, skipped + reader.line_num
            if any(map(str.strip, cells)):
                rows.append(Row(start, end, [cell.strip() for cell in cells]))
            if len(rows) == HEAD:
                break
    return rows


def _after(text: str, lines: int) -> str:
    return text[sum(map(len, islice(_lines(text), lines))) :]


def _separator(source: str, text: str, decimal: str | None) -> str:
    """Choose the separator that splits the header as it does the data, and frees most digits."""
    scores = {}
    for sep in ("\t", ";", "|", ",", _ONE_COLUMN, " "):
        rows = _first_rows(text, sep, strict=sep == _ONE_COLUMN)  # "1",5 is no one number.
        width = mode([len(row.cells) for row in rows[len(rows) // 2 :]] or [1])
        if (width > 1 or sep == _ONE_COLUMN) and not (sep == " " and "\t" in scores):
            fits = [len(row.cells) == width for row in rows]
            numbers = [[str(c) for c in row.filled[:20] if is_number(c)] for row in rows]
            first = next((i for i, found in enumerate(numbers) if found and fits[i]), 1)
            # pandas may name the columns 0 and 1, and R gives its row numbers no name.
            has_header = any(fits[first - 1 : first]) or text.startswith(f"0{sep}1\n")
            has_header |= [row.cells[0] for row in rows[first : first + 5]] == list("12345")
            digits = sum(
                len(cell) for found in compress(numbers, fits) for cell in found if cell[-1] != ","
            )
            scores[sep] = (has_header and width > 1, digits, has_header)
    best = max(scores, key=lambda sep: scores[sep][:2])
    rivals = [sep for sep in ", " if sep in scores]
    if best != _ONE_COLUMN or not rivals or not scores[best][1] or scores[best][2]:
        return best
    if decimal is None:
        raise InputError(
            f"{source}: a line such as {text.rsplit(chr(10), 2)[-2]!r} may be one number or two. "
            f"Give the columns a header, or pass {keyword('sep')} or {keyword('decimal', ',')}.",
            option="decimal",
        )
    return best if decimal == "," else rivals[0]


def _read_text(source: str, text: str, options: FileOptions) -> Table:
    """Find the separator and the header in the first lines, and leave the rest to pandas."""
    sep, skipped = "\t" if options.sep == r"\t" else options.sep, options.skiprows or 0
    if sep is not None and not (isinstance(sep, str) and len(sep) == 1 and sep not in '"\r\n'):
        raise InputError(f"{keyword('sep')} must be one character, but is {sep!r}.", option="sep")
    if declared := re.match(r'(?i)"?sep=(.)"?[^\w\n]*\n', text):  # Excel takes such a first line.
        sep, skipped = sep or declared[1], max(skipped, 1)
    comments = list(takewhile(_COMMENT.match, _lines(_after(text, skipped))))
    skipped += len(comments)
    # NumPy's savetxt writes the header as the last comment. "# seed = 1" is no header.
    comment = "".join(comments[-1:])
    header = "" if re.search(r"[=:]|\s\d+\b", comment) else tables.uncommented(comment)
    sep = sep or _separator(source, header + _after(text, skipped), options.decimal)
    rows = _first_rows(_after(text, skipped), sep, skipped)
    if len(rows) == 1 and not any(map(is_text, rows[0].cells)):
        return _table_of_rows(source, rows, options)
    while sep == " " and rows[1:] and len(rows[0].cells) > max(len(r.cells) for r in rows[1:]):
        rows.pop(0)  # It is a title, with more words than there are columns.
    names, head, skipped = tables.find_header(source, rows, options, *_first_rows(header, sep))
    body = _after(text, skipped)
    if comment.strip():
        body = body.replace(f"\n{comment}", "\n\n")  # Files that were joined repeat it.
    if len(names) == 1 and '""' in body:
        body = re.sub(r'(?m)^""$', "NA", body)  # So pandas writes a missing value in one column.
    return _parse(source, body, sep, names, head, skipped, options)


def _parse(
    source: str,
    body: str,
    sep: str,
    names: list[str],
    head: list[Row],
    skipped: int,
    options: FileOptions,
) -> Table:
    """Read the lines below the header. Columns that start as plain numbers are read as such."""
    # Notes at the foot may have more cells than the table. One column more shows any longer row.
    tail = _first_rows("\n".join(body[-5000:].split("\n")[-20:]), sep)
    width = max([len(names), *(len(row.cells) for row in head + tail)]) + 1
    lines, content, decimal = body.count("\n"), body.encode(), options.decimal
    check_size(source, 8 * lines * len(names))
    columns = [set(each) for each in tables.columns_of(head[:50], len(names))]
    marks = {j: tables.decimal_mark(c) for j, c in enumerate(columns) if not any(map(is_text, c))}
    mark = decimal or ("," if "," in marks.values() else ".")
    # A mark that a column doesn't show for certain is settled later, unless commas rule it out.
    is_settled = decimal is not None or (sep, mark) == (",", ".")
    numeric = {j for j in marks if marks[j] == mark or (is_settled and marks[j] is None)}
    numeric = {j for j in numeric if any(map(is_number, columns[j])) and not is_number(names[j])}

    def read(numeric: set[int]) -> pd.DataFrame:
        numeric = numeric and numeric | {width - 1}  # An empty column is quickest as numbers.
        cells = pd.read_csv(
            BytesIO(content),
            sep=r"\s+" if sep == " " else sep,
            decimal=mark,
            names=range(width),
            dtype={j: float if j in numeric else object for j in range(width)},
            na_values=dict.fromkeys(numeric, tables.MISSING),
            keep_default_na=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            **_EXACT,
        )
        return cells.set_axis(pd.RangeIndex(skipped + 1, skipped + 1 + len(cells)))

    cells = None
    with suppress(ValueError):  # There is text among the numbers.
        cells = read(numeric) if numeric else None
    # A row without numbers may be empty, a note or missing values. Only its text can tell.
    if cells is None or cells[sorted(numeric)].isna().all(axis=1).any():
        try:
            cells, numeric = read(set()), set()
        except pd.errors.ParserError as failure:
            place = re.search(r"(line|row) (\d+)", str(failure))
            if place is None:
                raise
            if place[1] == "line":
                raise tables.uneven_row(source, skipped + int(place[2])) from None
            raise _open_quote(source, skipped + int(place[2]) + 1) from None
    if len(cells) < lines:
        # Two stray quotes swallow the rows between them, which would be lost unseen.
        for (line, _), cell in cells.select_dtypes(object).stack().items():
            rest = [each.split(None if sep == " " else sep) for each in cell.split("\n")[1:]]
            if any(len(parts) >= len(names) and any(map(is_number, parts)) for parts in rest):
                raise _open_quote(source, line)
    reread = (lambda j: read(numeric - {j})[j]) if numeric else None
    return tables.table_of_cells(source, cells, names, head, options, sep=sep, reread=reread)


def _open_quote(source: str, line: int) -> InputError:
    return InputError(f"{source}, line {line}: a quote is not closed. Mend it.")


def _table_of_rows(source: str, rows: list[Row], options: FileOptions) -> Table:
    """Make a table of a sheet's rows. A lone row of numbers is a vector that was written across."""
    if len(rows) == 1 and not any(map(is_text, rows[0].cells)):
        last = max(j for j, cell in enumerate(rows[0].cells) if cell != "")
        names, line = ["V1"], rows[0].line
        head = rows = [Row(line, line, [c if c != "" else "NA"]) for c in rows[0].cells[: last + 1]]
    else:
        names, head, skipped = tables.find_header(source, rows[:HEAD], options)
        rows = [row for row in rows if row.line > skipped]
    lines = [row.line for row in rows]
    cells = pd.DataFrame([row.cells for row in rows], lines, dtype=object)
    cells = cells.reindex(columns=range(max(cells.shape[1], len(names))))
    return tables.table_of_cells(source, cells, names, head[:HEAD], options)


def _read_workbook(source: str, content: bytes, index: bytes, options: FileOptions) -> Table:
    """Read the sheet that was asked for, or else the only visible one that holds numbers."""
    openpyxl = import_extra("openpyxl", "excel", "Reading Excel files")
    if b"purl.oclc.org/ooxml" in index:
        raise InputError(
            f"{source} is a Strict Open XML workbook, which openpyxl can't read. Save it as an "
            "ordinary Excel workbook (.xlsx), or as CSV."
        )
    book = openpyxl.load_workbook(BytesIO(content), read_only=True)
    names = [each.title for each in book.worksheets if each.sheet_state == "visible"]
    if options.sheet is not None:
        names = matching(source, book.sheetnames, "sheet", options.sheet)
    sheets = {name: _sheet_rows(source, book[name], options.skiprows or 0) for name in names}
    counts = {name: sum(map(_has_value, rows[:HEAD])) for name, rows in sheets.items()}
    names = [name for name in names if counts[name] >= 2] or names[:1]
    if len(names) != 1:
        raise _several(source, "has tables on several sheets", names or book.sheetnames)
    rows = sheets[names[0]]
    formulas = {row.line: row.cells for row in rows if tables.UNCOMPUTED in row.cells}
    if formulas:  # openpyxl gives either the formulas or their values.
        sheet = openpyxl.load_workbook(BytesIO(content), read_only=True, data_only=True)[names[0]]
        sheet.reset_dimensions()
        # A program that can't compute them saves no value, or 0 and a request to compute them.
        placeholders = (None, 0) if b'fullCalcOnLoad="1"' in index else (None,)
        for line, saved in enumerate(sheet.iter_rows(max_col=len(rows[0].cells)), 1):
            for j, cell in enumerate(formulas.get(line, ())):
                has_value = saved[j].data_type != "n" or saved[j].value not in placeholders
                if cell == tables.UNCOMPUTED and has_value:
                    formulas[line][j] = _cell(saved[j].value)
    return _table_of_rows(source, rows, options)


def _has_value(row: Row) -> bool:
    return any(is_number(cell) or cell == tables.UNCOMPUTED for cell in row.filled)


def _cell(value: object) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return value
    return "" if value is None else str(value).strip()


def _sheet_rows(source: str, sheet: Any, skipped: int) -> list[Row]:
    """Return a sheet's rows, all of one length, with a placeholder for each formula."""
    sheet.reset_dimensions()  # Some programs record them wrongly, which would cut rows off.
    found, width = {}, 0
    for line, values in enumerate(sheet.iter_rows(min_row=skipped + 1, values_only=True), skipped):
        # A format on a distant cell pads the row with thousands of empty ones.
        filled = ((j, value) for j, value in enumerate(values) if value is not None)
        cells = {
            j: tables.UNCOMPUTED if re.match(r"=|<openpyxl", str(value)) else _cell(value)
            for j, value in islice(filled, len(values) - values.count(None))
        }
        if any(cell != "" for cell in cells.values()):
            found[line + 1], width = cells, max(width, max(cells) + 1)
            check_size(source, 8 * width * len(found))
    return [Row(i, i, [cells.get(j, "") for j in range(width)]) for i, cells in found.items()]


def _read_parquet(source: str, content: bytes, options: FileOptions) -> Table:
    parquet = import_extra("pyarrow.parquet", "parquet", "Reading Parquet files")
    arrow = import_extra("pyarrow", "parquet", "Reading Parquet files")
    file = parquet.ParquetFile(BytesIO(content))
    groups = map(file.metadata.row_group, range(file.num_row_groups))
    chunks = [(file.schema.column(j), g.column(j)) for g in groups for j in range(g.num_columns)]
    # Repeated values take no room in the file. Text stays in its dictionary, so that a long value
    # is held once however many rows repeat it.
    sizes = (max(max(8, k.length) * c.num_values, c.total_uncompressed_size) for k, c in chunks)
    check_size(source, sum(sizes))
    texts = [k.path for k, c in chunks if c.physical_type == "BYTE_ARRAY" and c.has_dictionary_page]
    read = parquet.ParquetFile(BytesIO(content), read_dictionary=texts).read(use_threads=False)
    # pandas' own metadata is not obeyed, since it can name extension types to build.
    exact = {arrow.int64(): pd.Int64Dtype(), arrow.uint64(): pd.UInt64Dtype()}  # beside nulls
    frame = read.to_pandas(ignore_metadata=True, use_threads=False, types_mapper=exact.get)
    facts = file.schema_arrow.pandas_metadata or {}
    factors = {
        c["field_name"] for c in facts.get("columns", ()) if c["pandas_type"] == "categorical"
    }
    for field in file.schema_arrow:
        if field.name in factors or arrow.types.is_dictionary(field.type):
            frame[field.name] = frame[field.name].astype("category")
        elif field.name in texts:
            frame[field.name] = frame[field.name].astype(object)
    index = [name for name in facts.get("index_columns", ()) if isinstance(name, str)]
    return _table_of_frame(source, frame, options, index)


def _read_stata(source: str, content: bytes, options: FileOptions) -> Table:
    """Read a .dta file. The estimates that Stata's bootstrap saves become columns t0.NAME."""
    frame = pd.read_stata(BytesIO(content))
    check_size(source, 8 * frame.size)
    # They are "characteristics", which pandas passes over: a length, then two names and a text.
    width = 32 if b"<release>117<" in content[:40] else 128
    pattern = rb"(?s)<ch>.{4}(.{%d})observed\0.{%d}([-+.\deE]+)\0</ch>" % (width + 1, width - 8)
    estimates = {
        "t0." + name.partition(b"\0")[0].decode(errors="replace"): tables.number(text.decode(), ".")
        for name, text in re.findall(pattern, content)
    }
    return _table_of_frame(source, frame.join(pd.DataFrame(estimates, frame.index)), options)


def _table_of_frame(
    source: str, frame: pd.DataFrame, options: FileOptions, index: Collection[str] = ()
) -> Table:
    """Make a table of a frame, with its own types. Whole numbers stored as text are codes."""
    names = [f"V{name + 1}" if isinstance(name, int) else str(name).strip() for name in frame]
    frame = frame.set_axis(names, axis=1).set_axis(pd.RangeIndex(1, len(frame) + 1))
    for name, column in frame.select_dtypes(exclude=["number", "bool", "category"]).items():
        if all(isinstance(cell, str) and cell.isdecimal() for cell in column.dropna()):
            frame[name] = column.astype("category")
    return Table(
        source, frame, index, decimal=options.decimal, is_typed=True, component=options.component
    )


def _read_npy(source: str, content: bytes) -> Any:
    file = BytesIO(content)
    try:
        array = np.load(file, allow_pickle=False)
    except ValueError as failure:
        if "allow_pickle" not in str(failure):
            raise
        raise InputError(
            f"{source} holds Python objects, as a pickle, which pybca never opens. Save arrays of "
            "numbers, or of text with dtype=str."
        ) from None
    if file.read(1):
        raise InputError(
            f"{source} goes on after its array: it holds several, or was copied as text. Save one "
            "array to an .npy file, or several with np.savez."
        )
    return np.atleast_1d(array)


def _read_npz(source: str, archive: zipfile.ZipFile) -> dict[str, Any]:
    names = archive.namelist()
    if not names or not all(name.endswith(".npy") for name in names):
        raise InputError(f"{source} is an archive, but no .xlsx or .npz file. Unpack it first.")
    if _holds_saved_replicates(names):
        raise InputError(f"{source} holds saved replicates, which open only as a plain .npz file.")
    arrays = _as_pandas(source, [_read_npy(source, archive.read(name)) for name in names])
    return {name[:-4]: array for name, array in zip(names, arrays, strict=True)}


def _as_pandas(source: str, arrays: list[Any]) -> Iterator[pd.Series | pd.DataFrame | None]:
    """Turn vectors into Series, and matrices and records into DataFrames. Others become None."""
    check_size(source, sum(8 * each.size * len(each.dtype.names or [0]) for each in arrays))
    for array in arrays:
        if array.ndim > (1 if array.dtype.names else 2):
            yield None
            continue
        frame = pd.DataFrame(array.astype(array.dtype.newbyteorder("=")))
        for name in frame.select_dtypes(exclude=["number", "bool"]):
            frame[name] = [
                c.decode(errors="replace") if isinstance(c, bytes) else c for c in frame[name]
            ]
        yield frame if array.ndim == 2 or array.dtype.names else frame[0]


def _holds_saved_replicates(names: list[str]) -> bool:
    # Without its header, the rest of a saved run would pass for rows drawn independently.
    return "header.npy" in names or {"strata.npy", "copies.npy"} <= set(names)


def is_plain_npz(path: Path) -> bool:
    """Return whether a file is an intact archive that `Replicates.save` did not write."""
    try:
        with open(path, "rb") as file, zipfile.ZipFile(file) as archive:
            file.seek(30)  # The first entry's name is here, and survives a damaged list of entries.
            names = [file.read(10).decode("latin-1"), *archive.namelist()]
            return not _holds_saved_replicates(names)
    except Exception:  # The reader of saved replicates explains the damage.
        return False


def _chosen(source: str, found: object, options: FileOptions) -> Table | dict[str, Any]:
    """Pick the object that `sheet` names in an R or .npz file, or the only one of use."""
    if isinstance(found, dict) and not isinstance(found, BootObject):
        usable = {k: v for k, v in found.items() if v is not None and k != ".Random.seed"}
        boots = [name for name, each in usable.items() if isinstance(each, BootObject)]
        if options.sheet is not None:
            found = usable[matching(source, list(usable), "sheet", options.sheet)[0]]
        elif len(usable) == 1:
            return _chosen(source, usable.popitem()[1], options)
        elif boots and "tt" not in map(key, usable):
            if len(boots) > 1:
                raise _several(source, "holds several boot objects", boots)
            found = usable[boots[0]]
    if isinstance(found, dict):
        return found
    if not isinstance(found, pd.Series | pd.DataFrame):
        raise InputError(f"{source} holds no vector, matrix, data frame, list or boot object.")
    frame = found.to_frame("x") if isinstance(found, pd.Series) else found
    return _table_of_frame(source, frame, options)
