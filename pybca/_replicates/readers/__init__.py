"""`read_replicates`: which columns or objects of a file are tt, t0, Y and bb."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from ..._base import InputError, OnError, keyword, listed, one_of, refuse_options, show, warn
from ..._math.scaling import same_values
from .. import archive
from ..imports import estimate_and_names
from ..record import ROUNDED, Record
from ..replicates import Replicates
from .columns import Roles, ambiguous, table_arguments
from .files import is_plain_npz, read_file, read_table
from .joining import joined_counts, read_jackknife
from .r_files import BootObject, boot_arguments
from .tables import FileOptions, Table, key, matching

_FILE = re.compile(r"(?i)\.(csv|tsv|txt|dat|gz|bz2|xz|parquet|xlsx|dta|rds|rda(ta)?|np[yz])$")


def read_replicates(
    path: str | os.PathLike[str],
    t0: Any = None,
    *,
    tt: str | Sequence[str] | None = None,
    counts: str | Sequence[str] | bool | os.PathLike[str] | None = None,
    sufficient: str | Sequence[str] | bool | None = None,
    indices: str | Sequence[str] | bool | os.PathLike[str] | None = None,
    id: str | Sequence[str] | None = None,
    component: str | None = None,
    jackknife: Any = None,
    scheme: Literal["poisson"] | None = None,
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

    The file may come from `Replicates.save`, or be a text, Parquet, Excel, Stata or .npy table.
    There the column ``tt`` holds the replicates and ``t0``, if there is one, the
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
    tt, counts, sufficient, indices : str or list of str, optional
        Names, or patterns such as ``"Y*"``, of the columns or objects that hold these; the indices
        are each resample's row numbers. For the last three, True means all the other columns, and
        False none. ``counts`` or ``indices`` may also be the path of a second file, which is joined
        by ``id``. That is wide, or long: (replicate, row), with or without a count.
    id : str or list of str, optional
        The column that numbers the replicates, or several that do so together.
    component : str, optional
        In a long table, with a row for each replicate and component, the column that names those.
    jackknife : path or array, optional
        The statistic without each row or cluster, which gives exact BCa limits.
    scheme : {"poisson"}, optional
        Whether each count was drawn on its own, so that the resamples differ in size.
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
    file = Path(path).expanduser()
    design = {
        "strata": strata,
        "freq_weights": freq_weights,
        "scheme": scheme,
        "jackknife": jackknife,
    }
    one_of("on_error", on_error, get_args(OnError))
    if archive.is_archive(file) and not is_plain_npz(file):
        reason = f"with {file.name}, which records its own layout."
        refuse_options(reason, tt=tt, counts=counts, sufficient=sufficient, sheet=sheet, **design)
        refuse_options(reason, indices=indices, id=id, component=component)
        record = archive.load(file)
        warn(record.warnings)
        return Replicates._of(record if t0 is None else _with_estimate(record, t0, file.name))

    if component is not None and id is None:
        message = f"{keyword('component')} needs {keyword('id')}, the column of replicate numbers."
        raise InputError(message, option="id")
    if counts is not None and counts is not False:
        refuse_options(f"beside {keyword('counts')}. Name one or the other.", indices=indices)
    either = {"counts": counts, "indices": indices}
    second = {name: other for name, each in either.items() if (other := as_file(each))}
    roles = Roles(
        tt,
        False if second else counts,
        sufficient,
        None if second else indices,
        id,
        component,
        bool(second),
        freq_weights is not None,
        scheme is not None,
        on_error != "raise",
    )
    if (second or (roles.named and roles.named[0] != "bb")) and sufficient is not False:
        refuse_options("beside counts or row numbers. Name only one.", sufficient=sufficient)
    expected = [
        str(n) for each in (["tt", "t0"] if tt is None else tt, id or []) for n in np.ravel(each)
    ]
    options = FileOptions(sheet, decimal, encoding, sep, skiprows, expected, component or "")
    arguments = _arguments(file.name, read_file(file, options), roles)

    def second_table(other: Path) -> Table:
        """Read another file of the run. One of the same kind was probably written alike."""
        own = options._replace(sheet=None, skiprows=None)
        is_alike = other.suffix == file.suffix
        return read_table(other, own if is_alike else own._replace(encoding=None, sep=None))

    ids = arguments.pop("ids", None)
    for option, other in second.items():
        arguments |= joined_counts(second_table(other), option, file.name, ids)
    headers, columns = arguments.pop("headers", []), arguments.pop("columns", ())
    units, columns = arguments.pop("units", pd.Index(columns)), tuple(map(key, columns))
    if arguments.get("t0") is None:
        arguments["t0"], t0 = t0, None
    if isinstance(jackknife, str | os.PathLike):
        names = arguments.get("names") or pd.DataFrame(arguments["tt"]).columns
        second["jackknife"] = Path(jackknife).expanduser()
        design["jackknife"] = read_jackknife(
            second_table(second["jackknife"]),
            list(names),
            headers,
            [] if id is None else ids.names,
            units,
            roles.allows_missing,
        )
    arguments |= {name: value for name, value in design.items() if value is not None}
    try:
        record = replace(Replicates(**arguments, on_error=on_error)._record, columns=columns)
    except InputError as refusal:
        sources = ", ".join(each.name for each in (file, *second.values()))
        raise InputError(f"{sources}: {refusal}", option=refusal.option) from None
    return Replicates._of(record if t0 is None else _with_estimate(record, t0, file.name))


def as_file(wanted: object) -> Path | None:
    """Return the file that an option names, or None if it names columns."""
    if isinstance(wanted, os.PathLike) or (isinstance(wanted, str) and _FILE.search(wanted)):
        return Path(wanted).expanduser()
    return None


def _arguments(source: str, found: Table | dict[str, Any], roles: Roles) -> dict[str, Any]:
    """Return the arguments of Replicates for whatever a file holds."""
    if isinstance(found, Table):
        return table_arguments(found, roles)
    if roles.id is not None or roles.has_second_file:
        raise InputError(
            f"{source} is no table, and so has no column of replicate numbers to join by. Save "
            f"the counts in it too, or choose a table in it with {keyword('sheet')}.",
            option="id",
        )
    if isinstance(found, BootObject):
        reason = "with a boot object, which records its own layout."
        refuse_options(
            reason, tt=roles.tt, sufficient=roles.sufficient or None, indices=roles.indices
        )
        return boot_arguments(source, found, with_counts=not roles.wants_neither)
    return _list_arguments(source, found, roles)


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


def _list_arguments(source: str, items: dict[str, Any], roles: Roles) -> dict[str, Any]:
    """Return the arguments of Replicates for R's list(t0, tt, Y), a workspace or an .npz file."""

    def element(option: str, wanted: object) -> Any:
        parts = [items[name] for name in matching(source, list(items), option, wanted)]
        if option == "indices" and isinstance(parts[0], dict):  # R's list of vectors
            return list(parts[0].values())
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
    present = [name for name in ("Y", "indices", "bb") if items.get(name) is not None]
    if roles.named is not None:
        argument, option, wanted = roles.named
        arguments[argument] = element(option, argument if wanted is True else wanted)
    elif not roles.wants_neither:
        if "Y" in present and "indices" in present:
            present.remove("indices")
        if len(present) > 1:
            raise ambiguous(f"{source} holds both {present[0]} and {present[1]}")
        arguments |= {name: element(name, name) for name in present}
    if items.get("jackknife") is not None and "bb" not in arguments:
        arguments["jackknife"] = element("jackknife", "jackknife")
    strata = items.get("strata")
    if (
        {"Y", "indices", "jackknife"} & {*arguments}
        and isinstance(strata, pd.Series)
        and strata.nunique() > 1
    ):
        arguments["strata"] = strata.to_numpy()
    return arguments
