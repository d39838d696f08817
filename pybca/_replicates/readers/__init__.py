"""`read_replicates`: which columns or objects of a file are tt, t0, Y and bb."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, get_args

import numpy as np
import pandas as pd

from ..._base import (
    FloatArray,
    InputError,
    OnError,
    keyword,
    listed,
    one_of,
    refuse_options,
    show,
    warn,
)
from ..._math.scaling import same_values
from .. import archive
from ..imports import estimate_and_names
from ..merging import differ_in_distribution
from ..record import ROUNDED, Record
from ..replicates import Replicates
from .files import is_plain_npz, read_file
from .r_files import BootObject, boot_arguments
from .tables import FileOptions, Table, is_missing, is_running, key, matching

_TERM = re.compile(
    r"(?i)[._]?(term|param(eter)?|variable|name|component|stat(istic)?|coef\w*|metric)_?"
)
_SUFFICIENT = re.compile(r"(?i)bb?[._ ]?\d+|bb([._].+)?|b")


def read_replicates(
    path: str | os.PathLike[str],
    t0: Any = None,
    *,
    tt: str | Sequence[str] | None = None,
    counts: str | Sequence[str] | bool | None = None,
    sufficient: str | Sequence[str] | bool | None = None,
    strata: Any = None,
    freq_weights: Any = None,
    on_error: OnError = "raise",
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sep: str | None = None,
    skiprows: int | None = None,
) -> Replicates:
    """Open replicates that pybca, R, NumPy or another program saved.

    The file may come from `Replicates.save`, or be a text, Parquet, Excel or .npy table with a row
    per replicate. There the column ``tt`` holds the replicates and ``t0``, if there is one, the
    estimate. The other columns are counts (how often the resample holds each row of the data) or,
    if they are named ``b1``, ``b2`` and so on, the sufficient statistics of a parametric bootstrap.
    An .rds, .RData or plain .npz file holds ``t0``, ``tt``, and the counts ``Y`` or the sufficient
    statistics ``bb``. An R file may also hold a table or a ``boot::boot`` object. No code in a file
    is ever run.

    Parameters
    ----------
    path : str or path
        The file. Its kind is told from its content.
    t0 : float or array, optional
        The statistic on the original data, if the file does not hold it.
    tt, counts, sufficient : str or list of str, optional
        Names, or patterns such as ``"Y*"``, of the columns or objects that hold these. For the
        last two, True means all the other columns, and False none.
    strata : array, optional
        The stratum of each column of counts, if the rows were drawn within strata.
    freq_weights : array, optional
        How many observations each column of counts stands for, if the rows were weighted.
    on_error : {"raise", "drop", "keep"}
        What to do about replicates that are missing or infinite: refuse them, leave them out, or
        keep those that are infinite or lack only some components.
    sheet : str, optional
        The sheet of a workbook, or the object in an R or .npz file.
    decimal : {".", ","}, optional
        The decimal mark, where the file leaves it open, as 1.234 does.
    encoding : str, optional
        The encoding of a text file that is not in UTF-8, UTF-16 or Windows-1252.
    sep : str, optional
        The character between the columns of a text file. By default the first lines tell.
    skiprows : int, optional
        The number of lines above the header, in a text file or a sheet. By default they are found.

    Returns
    -------
    Replicates
        To pass to `bcajack2`, `bcapar`, `bagsd` or `merge`.

    Examples
    --------
    >>> import pathlib, tempfile, pybca
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "run.csv")
    ...     _ = path.write_text("tt;Y1;Y2\\n1,5;1;1\\n1,0;2;0\\n2,0;0;2\\n")
    ...     pybca.read_replicates(path, t0=1.5)
    Replicates(B=3, t0=1.5, scheme='rows', Y: 3 × 2)
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a file's name, but is {show(path)}.", option="path")
    file, design = Path(path).expanduser(), {"strata": strata, "freq_weights": freq_weights}
    one_of("on_error", on_error, get_args(OnError))
    if archive.is_archive(file) and not is_plain_npz(file):
        reason = f"with {file.name}, which records its own layout."
        refuse_options(reason, tt=tt, counts=counts, sufficient=sufficient, sheet=sheet, **design)
        record = archive.load(file)
        warn(record.warnings)
        return Replicates._of(record if t0 is None else _with_estimate(record, t0, file.name))

    roles = _Roles(tt, counts, sufficient, freq_weights is not None, on_error != "raise")
    if roles.named and roles.named[1] == "counts" and sufficient is not False:
        refuse_options(f"beside {keyword('counts')}. Name one or the other.", sufficient=sufficient)
    expected = ["tt", "t0"] if tt is None else list(map(str, np.ravel(tt)))
    found = read_file(file, FileOptions(sheet, decimal, encoding, sep, skiprows, expected))
    if isinstance(found, Table):
        arguments = _table_arguments(found, roles)
    elif isinstance(found, BootObject):
        reason = "with a boot object, which records its own layout."
        refuse_options(reason, tt=tt, sufficient=sufficient or None)
        arguments = boot_arguments(file.name, found, with_counts=not roles.wants_neither)
    else:
        arguments = _list_arguments(file.name, found, roles)
    arguments |= {name: value for name, value in design.items() if value is not None}
    columns = tuple(map(key, arguments.pop("columns", ())))
    if arguments.get("t0") is None:
        arguments["t0"], t0 = t0, None
    try:
        record = replace(Replicates(**arguments, on_error=on_error)._record, columns=columns)
    except InputError as refusal:
        raise InputError(f"{file.name}: {refusal}", option=refusal.option) from None
    return Replicates._of(record if t0 is None else _with_estimate(record, t0, file.name))


def _with_estimate(record: Record, t0: Any, source: str) -> Record:
    """Give the record the caller's t0, which must agree with any that the file holds."""
    named = isinstance(record.names[0], str) and len(record.names) > 1
    estimate, names = estimate_and_names(t0, len(record.names), record.names if named else None)
    if record.estimate is None:
        return replace(record, estimate=estimate, names=names)
    if not same_values(record.estimate, np.asarray(estimate), ROUNDED * record.column_summary.sd):
        raise InputError(
            f"t0 is {show(t0)}, but {source} holds the estimate {listed(record.estimate, 3)}. "
            f"Leave {keyword('t0')} out, or mend the file.",
            option="t0",
        )
    return record


class _Roles(NamedTuple):
    """The columns or objects that the caller named. True means all the others, and False none."""

    tt: str | Sequence[str] | None
    counts: str | Sequence[str] | bool | None
    sufficient: str | Sequence[str] | bool | None
    is_weighted: bool
    allows_missing: bool

    @property
    def named(self) -> tuple[str, str, object] | None:
        """The argument of Replicates that was named, with the option and the option's value."""
        both = [("Y", "counts", self.counts), ("bb", "sufficient", self.sufficient)]
        return next((each for each in both if each[2] is not None and each[2] is not False), None)

    @property
    def wants_neither(self) -> bool:
        return self.named is None and (self.counts is False or self.sufficient is False)


def _ambiguous(problem: str) -> InputError:
    return InputError(
        f"{problem}. Name the counts with {keyword('counts')}, or the sufficient statistics with "
        f"{keyword('sufficient')}, or pass {keyword('counts', False)} to use neither.",
        option="counts",
    )


def _table_arguments(table: Table, roles: _Roles) -> dict[str, Any]:
    """Return the arguments of Replicates for a table, and as "columns" the headers of Y or bb."""
    table = _with_r_components_named(table) if roles.tt is None else table
    own, estimates = _components(table, "tt"), _components(table, "t0")
    models = [name for name in table.columns if key(name) in ("model", "models")][:1]
    taken = {*own.values(), *estimates.values(), *models}
    others = [name for name in table.columns if name not in taken]
    if roles.tt is not None:
        component = {name: part for part, name in own.items()}
        chosen = {component.get(name) or name: name for name in table.find("tt", roles.tt)}
    elif own or len(others) == 1:
        chosen = own or {"": others[0]}
    else:
        raise InputError(
            f"{table.source} has no column named tt; it has {listed(table.columns)}. Name the "
            f"column of replicates with {keyword('tt')}.",
            option="tt",
        )
    replicates = list(chosen.values())
    others = [name for name in others if name not in replicates]
    arguments: dict[str, Any] = {"tt": _matrix(table, replicates, roles.allows_missing)}
    labels = [name for name in table.frame if name not in (*replicates, *own.values())]
    _refuse_long_table(table, arguments["tt"], labels[:10] + labels[10:][-10:])
    if len(chosen) > 1:
        arguments["names"] = list(chosen)
    filled = {part: name for part, name in estimates.items() if not _is_empty(table, name)}
    if set(chosen) <= set(filled):
        arguments["t0"] = [_estimate(table, filled[part]) for part in chosen]
    elif len(chosen) == 1 and "" in filled and set(own.values()) <= set(replicates):
        # Beside a column tt, t0 is that column's estimate, and not that of another.
        arguments["t0"] = [_estimate(table, filled[""])]
    for name in models:
        arguments["models"] = _model_labels(table, name)
    if roles.named is None:
        return arguments | (
            {} if roles.wants_neither else _inferred(table, others, replicates, roles)
        )
    argument, option, wanted = roles.named
    names = others if wanted is True else table.find(option, wanted)
    if not names:
        message = f"{keyword(option)} is given, but {table.source} has no other columns."
        raise InputError(message, option=option)
    # Replicates takes a missing count as 0, if its row's total allows that.
    matrix = _matrix(table, names, roles.allows_missing or argument == "Y")
    return arguments | {argument: matrix, "columns": names}


def _refuse_long_table(table: Table, values: FloatArray, others: list[str]) -> None:
    """Refuse a table with a row for each resample and term, whose terms would be pooled."""
    codes = {name: pd.factorize(table.frame[name])[0] + 1 for name in others}
    rows, values = np.arange(len(values)), np.nan_to_num(values[:, :1], posinf=0, neginf=0)
    for name, terms in codes.items():
        sizes = np.bincount(terms)[1:]
        if len(sizes) < 2 or sizes.max() < 10:
            continue
        # The terms come in turn or in blocks, or once for each resample's number in another column.
        is_regular = any(
            (terms - 1 == each).all() for each in (rows % len(sizes), rows // sizes[0])
        )
        ids = (each for each in codes.values() if 10 <= each.max() <= 1.1 * sizes.max())
        if not is_regular and not any(pd.Index(each * len(rows) + terms).is_unique for each in ids):
            continue
        # Jobs or hosts are laid out alike, but their replicates have one distribution.
        marks = (terms == term for term in np.flatnonzero(sizes)[:20] + 1)
        if _TERM.fullmatch(name) or any(
            differ_in_distribution(values[m], values[~m]) for m in marks
        ):
            raise InputError(
                f"{table.source} must have one row for each replicate, but seems to have one for "
                f"each value of column {name!r} ({listed(table.frame[name].unique(), 3)}). Give "
                "each term a column of its own, as pandas' pivot and R's pivot_wider do."
            )


def _with_r_components_named(table: Table) -> Table:
    """Name the columns of R's data.frame(t0, tt, Y) for a statistic with k components.

    R repeats the k values of t0 down one column, and calls the next k columns X1, X2 and so on.
    """
    if table.columns[:1] != ["t0"] or "X1" not in table.columns or _components(table, "tt"):
        return table
    t0, frame = table.numbers("t0"), table.frame
    periods = (k for k in range(2, len(table.columns)) if np.array_equal(t0[k:], t0[:-k]))
    if np.ptp(t0) == 0 or (k := next(periods, None)) is None:
        return table
    names = {name: f"tt.{name}" for name in table.columns[1 : k + 1]}
    estimates = {f"t0.{name}": value for name, value in zip(names, t0, strict=False)}
    frame = (
        frame.rename(columns=names).drop(columns="t0").join(pd.DataFrame(estimates, frame.index))
    )
    return replace(table, frame=frame, reread=None)


def _components(table: Table, stem: str) -> dict[str, str]:
    """Return the column tt, or columns such as tt.mean and tt.sd, by their component's name."""
    if stem in map(key, table.columns):
        return {"": table.find(stem, stem)[0]}
    matches = (re.fullmatch(rf"(?i){stem}(?:[._ ](.+)|(\d+))", name) for name in table.columns)
    return {match[1] or match[2]: match[0] for match in matches if match}


def _is_empty(table: Table, name: str) -> bool:
    return all(map(is_missing, table.frame[name]))


def _estimate(table: Table, name: str) -> float:
    values = table.numbers(name)
    distinct = pd.unique(values[~np.isnan(values)])
    if len(distinct) != 1:
        raise InputError(
            f"Column {name!r} of {table.source} must hold one value, the estimate, in its first "
            f"row or in all, but holds {listed(distinct, 3) or 'none'}."
        )
    return float(distinct[0])


def _model_labels(table: Table, name: str) -> list[object]:
    """Return each replicate's model. "None" and "-" may well name the empty one, so they stay."""
    cells = table.as_written(name)
    texts = [str(cell).strip().removesuffix(".0") for cell in cells]
    if all(text.isdecimal() for text in texts):
        return list(map(int, texts))
    return [None if pd.isna(cell) or cell in ("", "NA", "#N/A") else cell for cell in cells]


def _matrix(table: Table, names: list[str], allows_missing: bool) -> FloatArray:
    """Return these columns side by side, and refuse a missing value with its place in the file."""
    matrix = np.array([table.numbers(name) for name in names]).T
    if not allows_missing and not np.isfinite(matrix).all():
        row, column = np.argwhere(~np.isfinite(matrix))[0]
        drop, keep = keyword("on_error", "drop"), keyword("on_error", "keep")
        hint = f"Mend it, or pass {drop} to leave such replicates out, or {keep}."
        raise table.missing_value(row, names[column], hint, "on_error")
    return matrix


def _inferred(
    table: Table, names: list[str], replicates: list[str], roles: _Roles
) -> dict[str, Any]:
    """Take a table's other columns as counts if they sum as such, or as bb if they are so named."""
    # Columns of notes are passed over. But b2 beside b1 is no note, even if its numbers are lost.
    stems = {name: key(name).rstrip("0123456789") for name in names}
    numeric = {stems[n] for n in names if not (table.holds_labels(n) or _is_empty(table, n))}
    columns = {name: table.numbers(name) for name in names if stems[name] in numeric}
    constant = {name for name, values in columns.items() if (values == values[0]).all()}
    # A constant is a note such as n or a seed, unless it is the count of a stratum of one.
    names = [
        name
        for name, values in columns.items()
        if not is_running(values) and (roles.is_weighted or name not in constant or values[0] == 1)
    ]
    if constant.issuperset(names):
        return {}
    matrix = np.nan_to_num([columns[name] for name in names], posinf=0, neginf=0).T
    totals, means, width = matrix.sum(axis=1), matrix.mean(axis=0), len(names)
    is_whole = matrix.min() >= 0 and (matrix == matrix.round()).all()
    odd = np.flatnonzero((totals != width) & ((totals != 0) | (not roles.allows_missing)))
    if roles.is_weighted or (is_whole and not len(odd)):
        return {"Y": matrix, "columns": names}
    # Any numbers can pass for sufficient statistics. If tt is b0, then b1 is another coefficient.
    if all(map(_SUFFICIENT.fullmatch, names)) and not any(map(_SUFFICIENT.fullmatch, replicates)):
        return {"bb": _matrix(table, names, roles.allows_missing), "columns": names}
    cause = "they are not counts, nor named as sufficient statistics are (b1, b2, …)"
    if width > 1 and np.ptp(totals) < 1e-4:
        cause = f"every row sums to {totals[0]:g}, not {width}. Weighted rows need freq_weights="
    elif is_whole and width >= 5 and np.allclose(means, width / 2, 0.3):
        cause = "they look like the row numbers of each resample, which need tallying into counts"
    elif (
        len(odd) and width >= 5 and np.mean(np.abs(means - 1) < 0.1 + 4 / len(matrix) ** 0.5) > 0.5
    ):
        cause = (
            f"they look like {width} counts, but {table.place(odd[0])} sums to {totals[odd[0]]:g}"
        )
    raise _ambiguous(f"The columns {listed(names, 3)} of {table.source} are ambiguous: {cause}")


def _list_arguments(source: str, items: dict[str, Any], roles: _Roles) -> dict[str, Any]:
    """Return the arguments of Replicates for R's list(t0, tt, Y), a workspace or an .npz file."""

    def element(option: str, wanted: object) -> Any:
        parts = [items[name] for name in matching(source, list(items), option, wanted)]
        if not all(isinstance(part, pd.Series | pd.DataFrame) for part in parts):
            raise InputError(f"{show(wanted)} in {source} must be a vector or a matrix.")
        if len({len(part) for part in parts}) > 1:
            raise InputError(f"{show(wanted)} in {source} must be of one length, but are not.")
        return parts[0] if len(parts) == 1 else np.column_stack(parts)

    known = set(map(key, items))
    if roles.tt is None and "tt" not in known:
        raise InputError(
            f"{source} holds {listed(items)}, and nothing named tt. Name the replicates with "
            f"{keyword('tt')}, or a table or list that holds them with {keyword('sheet')}.",
            option="tt",
        )
    arguments = {"tt": element("tt", roles.tt or "tt")}
    chosen = {key(name) for name in matching(source, list(items), "tt", roles.tt or "tt")}
    if "t0" in known and ("tt" in chosen or "tt" not in known):
        t0 = element("t0", "t0")
        named = isinstance(t0, pd.Series) and len(t0) > 1 and isinstance(t0.index[0], str)
        arguments["t0"] = t0 if named else np.ravel(t0)
    if isinstance(arguments["tt"], pd.DataFrame) and isinstance(
        arguments["tt"].columns, pd.RangeIndex
    ):
        arguments["tt"] = arguments["tt"].to_numpy()
    # A lower-case y is usually the response, so the case of Y matters.
    present = [name for name in ("Y", "bb") if items.get(name) is not None]
    if roles.named is not None:
        argument, option, wanted = roles.named
        arguments[argument] = element(option, argument if wanted is True else wanted)
    elif not roles.wants_neither:
        if len(present) > 1:
            raise _ambiguous(f"{source} holds both Y and bb")
        arguments |= {name: element(name, name) for name in present}
    strata = items.get("strata")
    if "Y" in arguments and isinstance(strata, pd.Series) and strata.nunique() > 1:
        arguments["strata"] = strata.to_numpy()
    return arguments
