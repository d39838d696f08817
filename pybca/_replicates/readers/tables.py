"""Tables as people save them: finding the header, and reading columns as numbers or labels.

A column is converted, or refused, only when it is used, so a damaged one costs only itself.
"""

import fnmatch
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import takewhile
from statistics import mode
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._base import BoolArray, Diagnostic, FloatArray, InputError, keyword, listed, show, warn

SIZE_LIMIT = 2**30  # A file may take this many bytes unpacked, counting at least 8 for each value.
HEAD = 200  # The layout of a file is judged from this many of its first rows and columns.
UNCOMPUTED = "#UNCOMPUTED!"  # This stands for a workbook's formula that has no value.
# Among words only these spellings are missing, since "none" and "Na" are likely to be labels.
MISSING = {"", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "<NA>", "NULL", "null", "None", *".-–—"}
_MISSING_NUMBERS = {each.lower() for each in MISSING} | {"-nan", "missing"}
_TO_ASCII = str.maketrans("−－．\xa0\u202f\u2009’'", "--.     ")
_NUMBERS = {
    mark: re.compile(
        rf"[+-]?(((\d+|[1-9]\d{{0,2}}(([{group} ]\d{{3}})+|([{group}]\d\d)+[{group}]\d{{3}}))"
        rf"([{mark}]\d*)?|[{mark}]\d+)([eE][+-]?\d+)?|(?i:inf(inity)?))"
    )
    for mark, group in (".,", ",.")
}
_TRUTH = {"true": 1.0, "false": 0.0}
_UNIT = re.compile(r"[(\[][^\d(\[][^(\[]*[)\]]")
_ROW_NAMES = re.compile(r"unnamed: 0(\.\d+)?|\.\.\.1|row\.?names")
_FAILURE = re.compile(r"(?i)\w*(error|exception)\b|fail(ed|ure)?\b")
_TOTAL = re.compile(
    r"(?i)\b(grand |sub[- ]?)?(totals?|totaal|totale|sum|summe|gesamt)\b[\s:]*(\(.*)?"
)
_STATISTIC = re.compile(
    r"(mean|average|avg|mittelwert|moyenne|median|min(imum)?|max(imum)?|range|n|count|var(iance)?"
    r"|s\.?[de]\.?m?|st(an)?d(ard)?\.? ?((dev|err)\w*)?)[\s:.]*(\(.*)?"
)

Cell = str | float  # A sheet's cells can be numbers. Those of a text file are all text.


class FileOptions(NamedTuple):
    """The caller's options for reading a file, and the column names that the caller expects."""

    sheet: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sep: str | None = None
    skiprows: int | None = None
    expected: Sequence[str] = ()
    # In replicates, this column names the components, and "total" may be one. It is "" if unknown.
    component: str | None = None


class Row(NamedTuple):
    """A row that isn't empty, with the numbers of its first and last lines in the file."""

    line: int
    end: int
    cells: list[Cell]

    @property
    def filled(self) -> list[Cell]:
        return [cell for cell in self.cells[:HEAD] if cell != ""]


def check_size(source: str, size: float) -> None:
    if size > SIZE_LIMIT:
        raise InputError(
            f"{source} unpacks to more than the limit of {SIZE_LIMIT / 2**30:g} GiB, at 8 bytes or "
            "more for each value. Split it, or load it yourself and pass the arrays."
        )


def key(name: object) -> str:
    """Return a name in a form that ignores letter case, spacing and the coding of accents."""
    return " ".join(unicodedata.normalize("NFC", str(name)).casefold().split())


def matching(source: str, names: Sequence[str], option: str, wanted: object) -> list[str]:
    """Return the names that an option asks for with a name, a pattern or a list of them."""
    found: list[str] = []
    for each in wanted if isinstance(wanted, list | tuple | pd.Index) else [wanted]:
        if not isinstance(each, str):
            message = f"{keyword(option)} takes names in {source}, but is {show(wanted)}."
            raise InputError(message, option=option)
        plain = key(each).lstrip("# ")
        same = [each] if each in names else [n for n in names if key(n).lstrip("# ") == plain]
        hits = same or [name for name in names if fnmatch.fnmatchcase(key(name), key(each))]
        if not hits or len(same) > 1:
            raise InputError(
                f"{keyword(option)} asks for {each!r}, but {source} has {len(same) or 'nothing'} "
                f"of that name. It holds {listed(names, most=12)}.",
                option=option,
            )
        found += hits
    return list(dict.fromkeys(found))


def number(cell: Cell, mark: str) -> float | None:
    """Return a cell's value under a decimal mark: NaN if it is missing, and None if it is text."""
    if not isinstance(cell, str) or (mark == "." and "_" not in cell):
        try:
            return float(cell)  # This takes nearly every cell, ten times as fast as the pattern.
        except (TypeError, ValueError):
            pass
    text = str(cell).translate(_TO_ASCII).strip()
    if _NUMBERS[mark].fullmatch(text):
        return float(re.sub("[, ]" if mark == "." else "[. ]", "", text).replace(",", "."))
    return np.nan if text.lower() in _MISSING_NUMBERS else None


def is_missing(cell: Cell) -> bool:
    return (
        cell.strip().lower() in _MISSING_NUMBERS if isinstance(cell, str) else pd.isna(cell) is True
    )


def is_text(cell: Cell) -> bool:
    return number(cell, ".") is None and number(cell, ",") is None


def is_number(cell: Cell) -> bool:
    return not is_missing(cell) and not is_text(cell)


def _is_word(cell: Cell) -> bool:
    """Return whether a cell is text, other than a damaged number or a spreadsheet's error."""
    return is_text(cell) and not re.match(r"[-+−(<>$€£#]?[.,]?\d|#[A-Z]+[/!?]", str(cell))


def decimal_mark(cells: Iterable[Cell]) -> str | None:
    """Return the decimal mark of the first cell that can be read in only one way."""
    for cell in cells:
        if isinstance(cell, str) and ("." in cell or "," in cell or "．" in cell):
            marks = [mark for mark in _NUMBERS if number(cell, mark) is not None]
            if len(marks) == 1:
                return marks[0]
    return None


def columns_of(rows: Sequence[Row], width: int) -> list[list[Cell]]:
    """Return the cells of the first `width` columns, with empty ones where a row is short."""
    return [[row.cells[j] if j < len(row.cells) else "" for row in rows] for j in range(width)]


def find_header(
    source: str, rows: list[Row], options: FileOptions, comment: Row | None = None
) -> tuple[list[str], list[Row], int]:
    """Find the table among a file's first rows. `comment` is a comment that may name its columns.

    Returns the columns' names, the rows below the header, and the last line before those rows.
    """
    others: list[Row] = []
    for row in rows:
        if not _holds_units(row):
            others.append(row)
        elif others:  # A row of units counts as a part of the row above it.
            others[-1] = others[-1]._replace(end=row.end)
    header, start = _header_row(source, others, options, comment) if others else (None, 0)
    body = [row for row in rows if row.line > start]
    if header is None:
        columns = columns_of(body, mode([len(row.cells) for row in body] or [1]))
        width = max((j + 1 for j, cells in enumerate(columns) if set(cells) != {""}), default=1)
        return [f"V{j + 1}" for j in range(width)], body, start
    names = [" ".join(str(cell).split()) for cell in header]
    names[0] = uncommented(names[0])
    named = max(j + 1 for j, name in enumerate(header) if name != "")
    longer = [
        row.cells[0] for row in body if len(row.cells) > len(names) and row.cells[named] != ""
    ]
    if 2 * len(set(longer[:20])) > len(body[:20]) and _are_row_names(longer):
        names.insert(0, "")  # R's write.table gives its row names no header.
    return names, body, start


def uncommented(header: str) -> str:
    """Remove the # with which NumPy's savetxt starts a header. That of "# of visits" stays."""
    return re.sub(r"(?i)^\s*#(?!\s*of\b)[# ]*", "", header)


def _holds_units(row: Row) -> bool:
    """Return whether a row is like "(mg), [kg], -". In a single column, a dash is a gap."""
    dashes = ("-", "–", "—") if len(row.cells) > 1 else ()
    return all(cell in dashes or _UNIT.fullmatch(str(cell)) for cell in row.filled)


def _data_rows(rows: list[Row]) -> list[bool]:
    """Mark the rows that have no word where most rows have numbers.

    In a table that is all text, they are the rows with a label that recurs in its column.
    """
    columns = np.array(columns_of(rows, min(max(len(row.cells) for row in rows), HEAD)), object)
    codes, distinct = pd.factorize(columns.ravel())
    votes = np.array([0 if is_missing(c) else -1 if _is_word(c) else 1 for c in distinct])
    votes = votes[codes].reshape(columns.shape)
    numeric = votes[:, len(rows) // 2 :].sum(axis=1) > 0
    if not numeric.any():
        repeats = [pd.Series(each).duplicated(keep=False) & (each != "") for each in columns]
        return [False, *np.any(repeats, axis=0)[1:]]
    filled = (columns[numeric] != "").mean(axis=0) > 0.5
    return list(filled & (votes[numeric] >= 0).all(axis=0))


def _header_row(
    source: str, rows: list[Row], options: FileOptions, comment: Row | None
) -> tuple[list[Cell] | None, int]:
    """Return the header's cells, if there is a header, and the last line above the data."""
    is_data = _data_rows(rows)
    first = is_data.index(True) if True in is_data else 1
    if options.skiprows is not None:
        first = min(first, 1)
    else:
        for i, is_apart in _possible_headers(rows, is_data):
            is_expected = set(map(key, options.expected)) & set(map(key, rows[i].filled))
            if is_expected and len(rows[i].cells) >= len(rows[i + 1].cells):
                return rows[i].cells, rows[i].end
            # Settings, as in "Wavelength,600", pass for data, but are few and end in an empty row.
            if is_apart and sum(is_data[:i]) < 5 and set(rows[i].filled).isdisjoint(rows[0].filled):
                first = i + 1
    top = max(first - 1, 0)
    while top and rows[top - 1].end + 1 == rows[top].line:
        top -= 1  # An empty row sets a title apart from the header.
    width = len(rows[min(first, len(rows) - 1)].filled)
    above = [row for row in rows[top:first] if 2 * (len(row.cells) + 1) > width]
    words = [sum(map(_is_word, row.filled)) for row in above]
    best = [row for row, count in zip(above, words, strict=True) if count == max(words) > 0]
    if best and (best[1:] or _may_be_value(best[0], options)):
        raise InputError(
            f"{source}, line {best[-1].line}: the row that starts with {show(best[-1].filled[0])} "
            "may be the header, or data with text in place of numbers. If it is the header, pass "
            f"{keyword('skiprows', best[-1].line - 1)}. If not, write NA for a missing value.",
            option="skiprows",
        )
    if best:
        return best[0].cells, best[0].end
    if comment and len(comment.cells) == mode(len(row.cells) for row in rows):
        return comment.cells, rows[0].line - 1
    if rows[first + 1 :] and _names_columns(source, rows[first], rows[first + 1 :], options):
        return rows[first].cells, rows[first].end
    titles = [row.end for row in rows[:first] if _is_word(row.filled[0])]
    return None, max(titles, default=rows[0].line - 1)


def _possible_headers(rows: list[Row], is_data: list[bool]) -> Iterator[tuple[int, bool]]:
    """Yield each row of words above a row of data, and whether an empty row sets it apart."""
    is_apart = False
    for i, row in enumerate(rows[:-1]):
        if is_data[i] and is_number(row.cells[0]):
            return  # No title or setting starts with a number, so the table has begun.
        is_apart = not is_data[i] and (is_apart or row.line > rows[i - 1].end + 1)
        if not is_data[i] and is_data[i + 1]:
            yield i, is_apart


def _may_be_value(row: Row, options: FileOptions) -> bool:
    """Return whether a lone cell, such as "Error" or "about 0.7", may stand for a value."""
    if len(row.cells) > 1 or options.skiprows is not None or key(row.cells[0]) in options.expected:
        return False
    return bool(_FAILURE.match(text := str(row.cells[0])) or re.search(r"\s-?\d+[.,]\d+$", text))


def _names_columns(source: str, row: Row, body: list[Row], options: FileOptions) -> bool:
    """Return whether a first row with numbers in it is a header, and refuse it if it may be."""
    pairs = list(zip(row.cells[:HEAD], columns_of(body, min(len(row.cells), HEAD)), strict=True))
    if len(pairs) > 1 and [number(cell, ".") for cell in row.filled] == [*range(len(row.filled))]:
        doubtful = row.filled if all(cell in below for cell, below in pairs) else []
        has_names = not doubtful  # These are pandas' default names, unless they could be data.
    else:
        doubtful = [cell for cell, below in pairs if _stands_out(cell, below, row)]
        stems = [(_stem(cell), set(map(_stem, below))) for cell, below in pairs if is_text(cell)]
        has_names = any(stem not in below for stem, below in stems) and _are_row_names(row.cells)
        asked = set(map(key, options.expected)) & set(map(key, filter(is_text, row.filled)))
        if has_names and not (doubtful or asked or options.skiprows is not None):
            has_names, doubtful = False, row.filled
    if doubtful and not has_names:
        raise InputError(
            f"{source}, line {row.line}: {show(doubtful[0])} may be a column's name or its first "
            f"value. Give the columns a header of words, or pass {keyword('skiprows')} to find it."
        )
    return has_names


def _stem(cell: Cell) -> str:
    return re.sub(r"\d+", "0", str(cell))


def _stands_out(cell: Cell, below: list[Cell], row: Row) -> bool:
    """Return whether a number that heads a column is unlike its values, as a year or a 0 is."""
    mark = decimal_mark(below) or "."
    first, values = number(cell, mark), np.array([number(c, mark) for c in below], dtype=float)
    values = values[np.abs(values) < 1e300]
    if first is None or not np.isfinite(first) or not len(values):
        return False
    is_long, whole = len(values) >= 10, values % 1 == 0
    if not re.fullmatch(r"\d+", str(cell)):
        return is_long and bool(whole.all() and first % 1)
    is_year = 1900 <= first <= 2100 and not 1800 <= np.median(values) <= 2200
    is_far = is_long and abs(first - np.median(values)) > max(np.ptp(values), 5)
    is_odd = _are_row_names(row.cells) and (is_year or is_far or row.cells in (["0"], [0]))
    return bool(is_odd or (is_long and not whole.any()))


def _are_row_names(cells: Iterable[Cell]) -> bool:
    """Return whether the cells are all text or whole numbers."""
    return not any(is_number(cell) and re.search(r"[.,]\d*[1-9]", str(cell)) for cell in cells)


def table_of_cells(
    source: str,
    cells: pd.DataFrame,
    names: list[str],
    head: list[Row],
    options: FileOptions,
    **fields: Any,
) -> "Table":
    """Make a table of the cells below a header. `fields` are the Table's own."""
    if not fields.get("reread"):  # Otherwise every row has numbers, and so is no gap or note.
        # Files that were joined repeat the header, in which R leaves out the row names' cell.
        for unwanted in ([""] * cells.shape[1], names, names if names[0] else [*names[1:], ""]):
            cells = cells[~_rows_like(cells, unwanted)]
        cells = _without_notes(source, cells, is_one_column=len(names) == 1)
    # Where spaces separate the cells, there is no telling which one a short row lacks.
    extra = cells.iloc[:, len(names) :]
    uneven = (extra.notna() & extra.ne("")).any(axis=1)
    uneven |= fields.get("sep") == " " and cells[len(names) - 1].eq("")
    if uneven.any():
        raise uneven_row(source, uneven.idxmax())
    columns = columns_of(head, min(len(names), HEAD))
    marks = {decimal_mark(each) for each in columns if not any(map(_is_word, set(each)))}
    used = [j for j, name in enumerate(names) if name or cells[j].ne("").any()]
    labels = [names[j] or f"V{k + 1}" for k, j in enumerate(used)]
    has_index = len(used) > 1 and not names[used[0]] and _are_row_names(cells[used[0]].head(HEAD))
    if has_index and "row.names" not in labels:
        labels[0] = "row.names"  # It can't be V1, as R's write.csv calls a matrix's first column.
    frame = cells[used].set_axis(labels, axis=1)
    fields |= {"decimal": options.decimal, "component": options.component}
    return Table(source, frame, labels[:has_index], marks - {None}, used, **fields)


def uneven_row(source: str, line: int) -> InputError:
    return InputError(
        f"{source}, line {line}: the row doesn't have one value for each column. Mend it, and "
        "quote any value that holds the separator, such as a decimal comma. If the table was "
        f"misread, pass {keyword('sep')} or {keyword('skiprows')}."
    )


def _rows_like(cells: pd.DataFrame, wanted: list[str]) -> BoolArray:
    """Mark the rows that start with these cells, whatever their letter case."""
    rows = np.arange(len(cells))
    for j, text in enumerate(each.lower() for each in wanted):
        if len(rows):
            codes, distinct = pd.factorize(cells[j].to_numpy()[rows])
            rows = rows[np.array([str(cell).strip().lower() == text for cell in distinct])[codes]]
    return np.isin(np.arange(len(cells)), rows)


def _without_notes(source: str, cells: pd.DataFrame, *, is_one_column: bool) -> pd.DataFrame:
    """Leave out the notes below a table. Text that may be a row of data stays, to be refused."""
    notes: list[str] = []
    for row in cells.iloc[:0:-1].head(HEAD).to_numpy():
        filled = [cell for cell in row if str(cell).strip()]
        if not all(map(is_text, filled)) or not _is_word(filled[0]):
            break
        notes.insert(0, " ".join(map(str, filled)))
    end = len(cells) - len(notes)
    if not notes or not any(map(is_number, cells.iloc[end - 1])):
        return cells
    is_apart = cells.index[end] > cells.index[end - 1] + 1 or notes[0].startswith("#")
    is_sentence = not is_one_column and bool(re.search(r":|\w \w+ \w", notes[0]))
    if not (is_apart or is_sentence) or len(set(notes)) < len(notes) or _FAILURE.match(notes[0]):
        return cells
    text = f"{source}: the text below the table, from {show(notes[0])}, was not read as data."
    warn([Diagnostic("text_below_table", text)])
    return cells.iloc[:end]


@dataclass(frozen=True, eq=False)
class Table:
    """The columns of a file. The frame's index holds each row's place in the file, from 1."""

    source: str
    frame: pd.DataFrame
    index_names: Collection[str] = ()  # These columns only name the rows.
    marks: Collection[str | None] = ()  # The first rows show these decimal marks.
    positions: Sequence[int] = ()  # The columns have these places in the file.
    decimal: str | None = None
    sep: str | None = None  # Only a text file has a separator.
    is_typed: bool = False  # The file records types and missing values, as Parquet does.
    reread: Callable[[int], pd.Series] | None = None  # It gives a column of numbers as text.
    component: str | None = None  # It is as in FileOptions.

    def __post_init__(self) -> None:
        for name in self.frame.columns[self.frame.columns.duplicated()]:
            raise InputError(f"{self.source} has two columns named {name!r}. Rename one.")
        if not self.columns or not len(self.frame):
            raise InputError(f"{self.source} has no rows of data.")
        for row in self._summary_rows():
            label = next(c for c in self.frame.iloc[row] if not pd.isna(c) and c != "")
            raise InputError(
                f"{self.place(row)}: the row that starts with {show(label)} seems to be a total "
                "or another summary of the other rows. Remove it and any others like it. If it "
                "is data, give it another label, or move it in among the other rows."
                + (self.component == "")
                * f" If it is a component, pass {keyword('component')}."
            )

    @property
    def columns(self) -> list[str]:
        """The names of the columns, without those that only name the rows."""
        names = (name for name in self.frame.columns if name not in self.index_names)
        return [name for name in names if not _ROW_NAMES.fullmatch(key(name))]

    @property
    def row_names(self) -> list[str]:
        """The names of the columns that only name the rows."""
        others = set(self.columns)
        return [name for name in self.frame.columns if name not in others]

    def find(self, option: str, wanted: object) -> list[str]:
        """Return the columns that an option asks for. An index is found only by its own name."""
        asked = set(map(key, wanted if isinstance(wanted, list | tuple) else [wanted]))
        names = [name for name in self.index_names if key(name) in asked] + self.columns
        return matching(self.source, names, option, wanted)

    def place(self, row: int) -> str:
        return f"{self.source}, {'line' if self.sep else 'row'} {self.frame.index[row]}"

    def missing_value(self, row: int, name: str, hint: str, option: str) -> InputError:
        message = f"{self.place(row)}: column {name!r} is missing or infinite. {hint}"
        return InputError(message, option=option)

    def holds_labels(self, name: str) -> bool:
        """Return whether a column is a factor or text, and not numbers with some damaged."""
        column = self.frame[name]
        if column.dtype.kind in "biuf" or isinstance(column.dtype, pd.CategoricalDtype):
            return column.dtype.kind not in "biuf"
        given = [cell for cell in column.iloc[:1000].dropna().unique() if not is_missing(cell)]
        amount = r"[-+−(<>$€£¥\s]*\d[\d.,\s]*[-)%$€£¥\s]*|true|false"
        return bool(given) and all(is_text(c) and not re.fullmatch(amount, key(c)) for c in given)

    def values(self, name: str) -> Any:
        """Return a column as numbers if it holds numbers, and otherwise as labels."""
        if self.holds_labels(name):
            return self.labels(name)
        numbers = self.numbers(name)
        is_long = np.isfinite(numbers) & (np.abs(numbers) >= 2**53)
        # Long whole numbers are identifiers, which rounding would merge.
        if is_long.any() and len(set(numbers[is_long])) < len(set(self.labels(name)[is_long])):
            return self.labels(name)
        return numbers

    def as_written(self, name: str) -> pd.Series:
        """Return a column's cells as the file has them, so that 1.10 is not 1.1."""
        if self.reread and self.frame[name].dtype.kind == "f":
            return self.reread(self.positions[self.frame.columns.get_loc(name)])
        return self.frame[name]

    def labels(self, name: str) -> Any:
        """Return a column as labels, with None where they are missing."""
        column = self.frame[name]
        if isinstance(column.dtype, pd.CategoricalDtype):
            return column.cat.remove_unused_categories().array
        codes, distinct = self._distinct(self.as_written(name), name)
        if not all(isinstance(cell, int | float) or cell == "" for cell in distinct):
            # A sheet may hold one label both as a number and as text.
            distinct = [unicodedata.normalize("NFC", str(cell)).strip() for cell in distinct]
        is_gap: Callable[[Cell], bool] = {""}.__contains__ if self.is_typed else is_missing
        if not self.is_typed and (any(map(is_text, distinct)) or not any(map(is_number, distinct))):
            is_gap = MISSING.__contains__
        labels = [None if is_gap(cell) else cell for cell in distinct]
        self._refuse_spellings(name, [label for label in labels if isinstance(label, str)])
        return np.array([*labels, None], dtype=object)[codes]

    def _refuse_spellings(self, name: str, labels: list[str]) -> None:
        """Refuse labels that differ only in case or spacing, but for genotypes such as Aa."""
        keys = {label: key(label) for label in labels}
        for shared, count in Counter(keys.values()).items():
            if count > 1 and not re.fullmatch(r"((\w)/?\2)+", shared):
                raise InputError(
                    f"Column {name!r} of {self.source} holds "
                    f"{listed(label for label in keys if keys[label] == shared)}, which differ "
                    "only in letter case or spaces. Spell them alike if they are one label. If "
                    "not, rename one, or save the column as a factor in a Parquet or R file."
                )

    def numbers(self, name: str) -> FloatArray:
        """Return a column as numbers, with NaN where they are missing. Text is refused."""
        column = self.frame[name]
        if column.dtype.kind in "biuf":
            return np.asarray(column.to_numpy(float, na_value=np.nan))
        codes, distinct = self._distinct(column, name)
        values: list[float | None]
        if all(key(cell) in _TRUTH or is_missing(cell) for cell in distinct):
            values = [_TRUTH.get(key(cell), np.nan) for cell in distinct]
        else:
            mark = self.decimal or decimal_mark(distinct) or self._likely_mark(name, distinct)
            values = [number(cell, mark) for cell in distinct]
        if None in values:
            cell, row = distinct[values.index(None)], int(np.argmax(codes == values.index(None)))
            rule = "" if is_text(cell) else f" with the decimal mark {mark!r}"
            hint = f" If that is the header, pass {keyword('skiprows', column.index[row] - 1)}."
            is_high = not self.is_typed and row < min(HEAD, len(column) - 1)
            raise InputError(
                f"{self.place(row)}: column {name!r} holds {show(cell)}, which is not a number"
                f"{rule}. Mend it, or write NA for a missing value."
                + hint
                * (is_high and not any(map(is_number, self.frame.iloc[row])))
            )
        return np.asarray(np.array([*values, np.nan])[codes])

    def _distinct(self, column: pd.Series, name: str) -> tuple[Any, list[Cell]]:
        """Return a column's distinct cells and each row's index into them, or −1 for a null."""
        codes, distinct = pd.factorize(column)
        if UNCOMPUTED in (cells := distinct.tolist()):
            raise InputError(
                f"{self.place(int(np.argmax(column == UNCOMPUTED)))}: column {name!r} holds a "
                "formula that was never computed. Open the workbook in a spreadsheet program and "
                "save it, or write values in place of formulas."
            )
        return codes, cells

    def _likely_mark(self, name: str, distinct: list[Cell]) -> str:
        """Return the decimal mark of a column in which any mark could also separate thousands."""
        marked = [c for c in distinct if isinstance(c, str) and re.search(r"\d[.,]\d", c)]
        marked = list(filter(is_number, marked))
        own = "," if any("," in str(cell) for cell in marked) else "."
        if not marked or (self.is_typed and own == "."):
            return "."
        # Another column may hold codes such as 1.2, so its mark counts only beside a second sign:
        # the separator, or whether the column has bare whole numbers, which suggest thousands.
        usual = {",": ".", ";": ","}.get(self.sep or "")
        all_marked = len(marked) == sum(map(is_number, distinct))
        if self.marks == {own} and (usual == own or (usual is None and all_marked)):
            return own
        if own == usual == "." and not self.marks:
            return own
        if len(self.marks) == 1 and own not in self.marks and usual != own and not all_marked:
            return "." if own == "," else ","
        hint = f"Pass {keyword('decimal', '.')} or {keyword('decimal', ',')}."
        text = f"{marked[0]!r} in column {name!r} is ambiguous: its mark may separate thousands."
        if own == "." and all_marked and not self.marks and len(self.columns) == 1:
            text = f"{self.source}: {text} It was read as a decimal point. {hint}"
            warn([Diagnostic("doubtful_decimal_mark", text)])
            return "."
        row = int(np.argmax(self.frame[name] == marked[0]))
        raise InputError(f"{self.place(row)}: {text} {hint}", option="decimal")

    def _summary_rows(self) -> Iterator[int]:
        """Yield rows that are labelled as totals or statistics, or that sum up the others."""
        if self.component and key(self.component) in map(key, self.frame):
            return  # Every row is then checked against its replicate's others.
        frame, count = self.frame.iloc[:, :20], len(self.frame)
        columns = [
            _numbers_or_nan(frame[n]) for n in frame if any(map(is_number, frame[n].head(HEAD)))
        ]
        for name in frame.select_dtypes(exclude=["number", "bool"]):
            cells = frame[name].tolist()
            if not re.search("tota|sum|gesamt", "".join(map(str, cells)).lower()):
                continue  # This is much quicker than looking at each cell.
            labels = {"", *(cell for cell in cells if isinstance(cell, str))}
            totals = [c for c in labels if _TOTAL.search(c) and _TOTAL.sub("", c).strip() in labels]
            rows = np.asarray(frame[name].isin(totals))
            # In a column of a few labels that all repeat, "Total" may be one like the others.
            is_level = rows.sum() > 1 and 2 * len(labels) <= count and len(totals) == 1
            if not is_level or _sums_up((each[rows].sum(), each[~rows]) for each in columns):
                yield from np.flatnonzero(rows).tolist()
        for row in (0, *range(count)[-3:]):
            if _sums_up((each[row], each[:row] if row else each[1:]) for each in columns):
                yield row
        # Statistics stand at the foot, by name, or with no label where all other rows have one.
        first = frame.iloc[:, 0]
        last = ["" if pd.isna(cell) else key(cell) for cell in first.iloc[:-13:-1]]
        foot = list(takewhile(_STATISTIC.fullmatch if last[0] else "".__eq__, last[: count - 1]))
        end = count - len(foot)
        if foot and not first.iloc[:end].isin(first.iloc[end:]).any():
            # Alone, and with no empty row above it, SD or Max may be a state or a person.
            is_named = len("".join(foot)) > 3 or first.index[end] > first.index[end - 1] + 1
            has_ids = self.holds_labels(first.name) or is_running(_numbers_or_nan(first)[:end])
            if is_named or (has_ids and not last[0] and end >= 8 and first.iloc[:end].is_unique):
                yield end


def _numbers_or_nan(column: pd.Series) -> FloatArray:
    if column.dtype.kind in "biuf":
        return np.asarray(column.to_numpy(float, na_value=np.nan))
    codes, distinct = pd.factorize(column)
    mark = decimal_mark(distinct[:HEAD]) or "."
    return np.asarray(np.array([*(number(c, mark) for c in distinct.tolist()), None], float)[codes])


def _sums_up(pairs: Iterable[tuple[float, FloatArray]]) -> bool:
    """Return whether, in most columns, a value is the sum or the mean of others beyond chance."""
    votes = []
    for value, column in pairs:
        others = column[np.isfinite(column)]
        if np.isfinite(value) and np.count_nonzero(others) >= 8 and others.min() < others.max():
            with np.errstate(all="ignore"):
                total, is_large = others.sum(), value > 2 * max(others.max(), -others.min())
                is_exact = np.isclose([total, total / len(others)], value, 1e-9, 0).any()
                is_near = np.isclose(total, value, 1e-3, 0)
                votes.append((is_near and is_large) or (is_exact and value != round(value, 1)))
    return bool(2 * sum(votes) >= len(votes) > 0)


def is_running(values: FloatArray) -> bool:
    """Return whether a column numbers the rows, in any order or anew in each joined file."""
    if len(values) < 5 or (values != values.round()).any():
        return False
    return bool((np.diff(values) == 1).mean() > 0.7 or (np.diff(np.sort(values)) == 1).all())
