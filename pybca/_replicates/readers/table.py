"""A table from any kind of file. A column is parsed, or refused, only when it is used."""

import fnmatch
import re
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..._base import Diagnostic, FloatArray, InputError, keyword, listed, show, warn
from . import cells

_ROW_NAMES = re.compile(r"unnamed: 0(\.\d+)?|\.\.\.1|row\.?names|__index_level_\d+__")
_NUMBER_WITH_UNIT = re.compile(r"[-+−(<>$€£¥\s]*\d[\d.,\s]*[-)%$€£¥\s]*")
_TRUTH = {"true": 1.0, "false": 0.0}


def key(name: Any) -> str:
    """A name without regard to letter case and spaces."""
    return " ".join(str(name).casefold().split())


def matching(source: str, names: Sequence[str], option: str, wanted: Any) -> list[str]:
    """The names that an option asks for, by one or several names or patterns."""
    found: list[str] = []
    for each in wanted if isinstance(wanted, list | tuple | pd.Index) else [wanted]:
        if not isinstance(each, str):
            raise InputError(
                f"{keyword(option)} takes names, but is {show(wanted)}.", option=option
            )
        same = [n for n in names if n == each] or [n for n in names if key(n) == key(each)]
        hits = same or [name for name in names if fnmatch.fnmatchcase(key(name), key(each))]
        if not hits or len(same) > 1:
            raise InputError(
                f"{keyword(option)} asks for {each!r}, but {source} has {len(same) or 'nothing'} "
                f"of that name. It holds {listed(names, most=12)}.",
                option=option,
            )
        found += hits
    return list(dict.fromkeys(found))


@dataclass(frozen=True, eq=False)
class Table:
    source: str
    columns: dict[str, Any]  # arrays of floats, or of cells: strings and numbers
    lines: Sequence[int]  # where each row is in the file
    decimal: str | None = None
    delimiter: str | None = None
    levels: dict[str, list[str]] = field(default_factory=dict)  # of what the file calls factors
    aliases: dict[str, str] = field(default_factory=dict)  # names as written, where they differ

    @classmethod
    def of(
        cls, source: str, named: Sequence[tuple[str, Any]], lines: Sequence[int], **format: Any
    ) -> "Table":
        """Leave out row names and blank columns, and name the unnamed."""
        columns: dict[str, Any] = {}
        filled = [(name, column) for name, column in named if name or any(column != "")]
        for position, (name, column) in enumerate(filled):
            leads = not name and not columns and position < len(filled) - 1
            if (leads and are_row_names(column)) or _ROW_NAMES.fullmatch(key(name)):
                continue
            name = name or f"V{position + 1}"
            if name in columns:
                raise InputError(f"{source} has two columns named {name!r}. Rename one.")
            columns[name] = column
        if not columns or not len(lines):
            raise InputError(f"{source} has no rows of data.")
        return cls(source, columns, lines, **format)

    @classmethod
    def of_frame(cls, source: str, frame: pd.DataFrame, decimal: str | None) -> "Table":
        named, levels = [], {}
        for label, values in frame.items():
            name = str(label).strip()
            named.append((name, _cells(values)))
            if isinstance(values.dtype, pd.CategoricalDtype):
                used = values.cat.remove_unused_categories().cat.categories
                levels[name] = list(dict.fromkeys(str(each).strip() for each in used))
            elif (
                pd.api.types.infer_dtype(values) == "string"
                and values.dropna().str.isdecimal().all()
            ):
                levels[name] = sorted(set(values.dropna()))  # codes, as they were kept as text
        return cls.of(source, named, range(1, len(frame) + 1), decimal=decimal, levels=levels)

    def find(self, option: str, wanted: Any) -> list[str]:
        found = matching(self.source, [*self.aliases, *self.columns], option, wanted)
        return list(dict.fromkeys(self.aliases.get(name, name) for name in found))

    def find_one(self, option: str, wanted: str) -> str:
        names = self.find(option, wanted)
        if len(names) > 1:
            message = f"{keyword(option)} takes one column, but {wanted!r} matches {listed(names)}."
            raise InputError(message, option=option)
        return names[0]

    def gap(self, row: int, name: Hashable, hint: str, option: str) -> InputError:
        cell = self.columns[str(name)][row]
        written = f" (it holds {cell!r})" if isinstance(cell, str) and cell else ""
        message = f"{self.place(row)}: column {name!r} is missing or infinite{written}. {hint}"
        return InputError(message, option=option)

    def place(self, row: int) -> str:
        return f"{self.source}, {'line' if self.delimiter else 'row'} {self.lines[row]}"

    def _column(self, name: str) -> Any:
        column = self.columns[name]
        if self.delimiter is None and column.dtype.kind == "O" and cells.UNCOMPUTED in column:
            raise InputError(
                f"{self.place(int(np.argmax(column == cells.UNCOMPUTED)))}: column {name!r} holds "
                "a formula that was never computed. Open the workbook in a spreadsheet program and "
                "save it, or write values in place of formulas."
            )
        return column

    def holds_labels(self, name: str) -> bool:
        """Whether it is a factor or text throughout, and not numbers of which some are damaged."""
        given = [cell for cell in set(self.columns[name][:1000]) if not cells.is_missing(cell)]
        return name in self.levels or (bool(given) and all(map(_is_label, given)))

    def values(self, name: str, *, as_labels: bool = False) -> Any:
        if as_labels or self.holds_labels(name):
            return self.labels(name)
        numbers = self.numbers(name)
        is_long = np.isfinite(numbers) & (np.abs(numbers) >= 2**53)
        # Long whole numbers are identifiers, which rounding would merge.
        merged = len(set(numbers[is_long])) < len(set(self.columns[name][is_long]))
        return self.labels(name) if merged else numbers

    def labels(self, name: str) -> Any:
        """The cells as they are written, so that 1.10 is not 1.1; None where they are missing."""
        column = self._column(name)
        if column.dtype.kind == "f":
            return column
        if name in self.levels:
            levels = [level for level in self.levels[name] if level]
            return pd.Categorical(np.where(column == "", None, column), levels)
        distinct = set(column)
        has_words = any(map(cells.is_text, distinct)) or not any(map(cells.is_number, distinct))
        gaps = set(filter(cells.is_missing_word if has_words else cells.is_missing, distinct))
        # A sheet may hold one label both as a number and as text.
        written = str if any(isinstance(cell, str) for cell in distinct - gaps) else lambda c: c
        return np.array([None if cell in gaps else written(cell) for cell in column], object)

    def numbers(self, name: str) -> FloatArray:
        column = self._column(name)
        if column.dtype.kind == "f":
            return np.asarray(column)
        codes, distinct = pd.factorize(column)
        if all(key(cell) in _TRUTH or cells.is_missing(cell) for cell in distinct):
            return np.asarray(np.take([_TRUTH.get(key(cell), np.nan) for cell in distinct], codes))
        mark = self.decimal or cells.decimal_mark(distinct) or self._unshown_mark(name, distinct)
        values = [cells.number(cell, mark) for cell in distinct]
        if None in values:
            row = int(np.argmax(codes == values.index(None)))
            marked = "" if cells.is_text(column[row]) else f" with the decimal mark {mark!r}"
            raise InputError(
                f"{self.place(row)}: column {name!r} holds {show(column[row])}, which is not a "
                f"number{marked}. Mend it, or write NA for a missing value."
            )
        return np.asarray(np.array(values, dtype=float)[codes])

    def matrix(self, names: list[str], hint: str | None, option: str) -> FloatArray:
        """Gaps are refused, with this way out, unless it is None."""
        matrix = np.column_stack([self.numbers(name) for name in names])
        if hint is not None and not np.isfinite(matrix).all():
            row, column = np.argwhere(~np.isfinite(matrix))[0]
            raise self.gap(row, names[column], hint, option)
        return matrix

    @cached_property
    def _marks_shown(self) -> set[str]:
        """The decimal marks of those columns that show theirs and hold only numbers."""
        shown = ((cells.decimal_mark(column), column) for column in self.columns.values())
        return {
            mark
            for mark, column in shown
            if mark and all(cells.number(cell, mark) is not None for cell in column[:1000])
        }

    def _unshown_mark(self, name: str, distinct: Any) -> str:
        """The decimal mark of a column that does not show its own.

        Another column may hold codes such as 1.2, so its mark counts only beside a second sign.
        """
        ambiguous = [cell for cell in distinct if cells.is_ambiguous(cell)]
        if not ambiguous:
            return "."
        own, other = ",." if "," in "".join(ambiguous) else ".,"
        shown, usual = self._marks_shown, {",": ".", ";": ","}.get(self.delimiter or "")
        # Bare whole numbers beside 1.234 suggest thousands.
        all_alike = len(ambiguous) == sum(map(cells.is_number, distinct))
        if shown == {own} and (usual == own or (usual is None and all_alike)):
            return own
        if shown == {other} and usual != own and not all_alike:
            return other
        if own == "." and all_alike and not shown:
            if usual == ".":
                return "."
            if len(self.columns) == 1:
                text = (
                    f"{self.source}: the point in numbers such as {ambiguous[0]!r} was read as a "
                    f"decimal mark, but may separate thousands. Pass {either_mark()}."
                )
                warn([Diagnostic("doubtful_decimal_mark", text)])
                return "."
        row = int(np.argmax(self.columns[name] == ambiguous[0]))
        raise InputError(
            f"{self.place(row)}: {ambiguous[0]!r} in column {name!r} is ambiguous, as its mark may "
            f"be a decimal mark or separate thousands. Pass {either_mark()}.",
            option="decimal",
        )


def _cells(values: pd.Series) -> Any:
    if values.dtype.kind in "biuf":
        floats = values.to_numpy(dtype=float, na_value=np.nan)
        if values.dtype.kind == "f" or not (np.abs(floats) >= 2**53).any():
            return floats
    if isinstance(values.dtype, pd.CategoricalDtype):
        texts = [str(each).strip() for each in values.cat.categories]
        return np.array([*texts, ""], object)[values.cat.codes]
    texts = [str(cell).strip() for cell in values.array]
    return np.where(values.isna(), "", np.array(texts, object))


def _is_label(cell: Any) -> bool:
    return cells.is_text(cell) and not _NUMBER_WITH_UNIT.fullmatch(cell) and key(cell) not in _TRUTH


def several(source: str, what: str, names: Iterable[str]) -> InputError:
    message = f"{source} {what}: {listed(names)}. Choose one with {keyword('sheet')}."
    return InputError(message, option="sheet")


def either_mark() -> str:
    return f"{keyword('decimal', '.')} or {keyword('decimal', ',')}"


def are_row_names(column: Any) -> bool:
    """Whether a first column without a header can be row names: text or whole numbers."""
    return not any(
        cells.is_number(cell) and re.search(r"[.,]\d*[1-9]", str(cell)) for cell in column
    )
