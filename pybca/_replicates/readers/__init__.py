"""Reading replicates from files."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, get_args

import numpy as np

from ..._base import InputError, OnError, keyword, listed, one_of, refuse_options, show, warn
from ..._math.scaling import same_values
from .. import archive
from ..imports import estimate_and_names
from ..record import ROUNDED, Record
from ..replicates import Replicates
from .arrays import is_plain_npz
from .boot import boot_arrays
from .layout import Roles, list_arrays, table_arrays
from .opening import contents, read_table as read_table
from .table import Table as Table, key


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
) -> Replicates:
    """Open replicates that pybca, R, NumPy or another program saved.

    The file may come from `Replicates.save`, or be a text, Parquet, Excel or .npy table with a row
    per replicate. There the column ``tt`` holds the replicates and ``t0``, if there is one, the
    estimate. The other columns are counts (how often the resample holds each row of the data) or
    the sufficient statistics of a parametric bootstrap. An .rds, .RData or plain .npz file holds
    ``t0``, ``tt``, and the counts ``Y`` or the sufficient statistics ``bb``. An R file may also
    hold a table or a ``boot::boot`` object. No code in a file is ever run.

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
    allows_gaps = one_of("on_error", on_error, get_args(OnError)) != "raise"
    layout = {"strata": strata, "freq_weights": freq_weights}
    if archive.is_archive(file) and not is_plain_npz(file):
        reason = f"with {file.name}, which records its own layout."
        refuse_options(reason, tt=tt, counts=counts, sufficient=sufficient, sheet=sheet, **layout)
        record = archive.load(file)
        warn(record.warnings)
    else:
        roles = Roles(tt, counts, sufficient, freq_weights is not None, allows_gaps)
        arrays = _arrays(file, roles, sheet, decimal)
        arrays |= {name: value for name, value in layout.items() if value is not None}
        columns, diagnostics = tuple(map(key, arrays.pop("columns", ()))), arrays.pop("doubts", ())
        try:
            record = Replicates(**arrays, on_error=on_error)._record
        except InputError as refusal:
            raise InputError(f"{file.name}: {refusal}", option=refusal.option) from None
        record = replace(record, columns=columns, warnings=(*record.warnings, *diagnostics))
        warn(diagnostics)
    return Replicates._of(record if t0 is None else _with_estimate(record, t0, file.name))


def _arrays(file: Path, roles: Roles, sheet: str | None, decimal: str | None) -> dict[str, Any]:
    if roles.named is not None and roles.named[1] == "counts" and roles.sufficient is not False:
        reason = f"beside {keyword('counts')}. Name one or the other."
        refuse_options(reason, sufficient=roles.sufficient)
    found = contents(file, sheet, decimal)
    if isinstance(found, Table):
        return table_arrays(found, roles)
    if "boot" not in found.classes:
        return list_arrays(file.name, found, roles)
    reason = "with a boot object, which records its own layout."
    refuse_options(reason, tt=roles.tt, sufficient=roles.sufficient or None)
    return boot_arrays(file.name, found, with_counts=not roles.neither)


def _with_estimate(record: Record, t0: Any, source: str) -> Record:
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
