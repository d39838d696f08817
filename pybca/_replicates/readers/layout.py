"""Which columns of a table, or elements of an R list, are tt, t0, Y and bb."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._base import Diagnostic, FloatArray, InputError, keyword, listed, show
from . import cells
from .r_objects import RList
from .table import Table, key, matching

_COMPONENT = r"{}(?:[._ ](.+)|(\d+))"
_SUFFICIENT = re.compile(r"bb?[._ ]?\d+|bb([._].+)?|b", re.IGNORECASE)
_NO_MODEL = ("", "NA", "#N/A")  # "None" and "-" may well name the empty model
_BOOKKEEPING = re.compile(
    r"seed|shard|job|task|chunk|worker|batch|id|index|rep|replicate|iter|iteration|time|elapsed"
    r"|seconds|se|sd|stderr|var|converged|weight|t0.*|tt.*|theta|estimate"
)


class Roles(NamedTuple):
    """What the caller said. True stands for all the other columns, and False for none."""

    tt: Any
    counts: Any
    sufficient: Any
    weighted: bool
    allows_gaps: bool

    @property
    def named(self) -> tuple[str, str, Any] | None:
        """The argument of Replicates, the option, and its value."""
        both = [("Y", "counts", self.counts), ("bb", "sufficient", self.sufficient)]
        return next((each for each in both if each[2] is not None and each[2] is not False), None)

    @property
    def neither(self) -> bool:
        return self.named is None and (self.counts is False or self.sufficient is False)


def _undecided(problem: str) -> InputError:
    return InputError(
        f"{problem}. Name the counts with {keyword('counts')}, or the sufficient statistics with "
        f"{keyword('sufficient')}, or pass {keyword('counts', False)} to use neither.",
        option="counts",
    )


def _family(table: Table, stem: str) -> dict[str, str]:
    """Columns such as tt, or tt.mean and tt.sd, by their component's name."""
    if any(key(name) == stem for name in table.columns):
        return {"": table.find(stem, stem)[0]}
    matches = (re.fullmatch(_COMPONENT.format(stem), n, re.IGNORECASE) for n in table.columns)
    return {match[1] or match[2]: match[0] for match in matches if match}


def _is_index(values: FloatArray) -> bool:
    """Whether a column numbers the rows, in any order or once in each of several joined files."""
    if len(values) < 5 or (values != values.round()).any():
        return False
    steps = np.diff(values)
    return bool((steps == 1).mean() > 0.7 or (np.diff(np.sort(values)) == 1).all())


def _replicate_columns(table: Table, tt: Any, taken: list[str]) -> dict[str, str]:
    if tt is not None:
        family = {name: component for component, name in _family(table, "tt").items()}
        return {family.get(name) or name: name for name in table.find("tt", tt)}
    found = _family(table, "tt")
    others = [name for name in table.columns if name not in taken]
    if not found and len(others) != 1:
        raise InputError(
            f"{table.source} has no column named tt; it has {listed(table.columns)}. Name the "
            f"column of replicates with {keyword('tt')}.",
            option="tt",
        )
    return found or {"": others[0]}


def _estimate(table: Table, name: str) -> float:
    values = table.numbers(name)
    distinct = pd.unique(values[~np.isnan(values)])
    if len(distinct) != 1:
        raise InputError(
            f"Column {name!r} of {table.source} must hold one value, the estimate, in its first "
            f"row or in all, but holds {listed(distinct, 3) or 'none'}."
        )
    return float(distinct[0])


def _finite(table: Table, names: list[str], allows_gaps: bool) -> FloatArray:
    drop, keep = keyword("on_error", "drop"), keyword("on_error", "keep")
    hint = f"Mend it, or pass {drop} to leave such replicates out, or {keep}."
    return table.matrix(names, None if allows_gaps else hint, "on_error")


def _counts(table: Table, names: list[str]) -> FloatArray:
    hint = f"Every count is needed: mend it, or pass {keyword('counts', False)}."
    return table.matrix(names, hint, "counts")


def _diagnostic(table: Table, names: list[str], matrix: FloatArray) -> str | None:
    """Why columns that are not clean counts should not be taken for sufficient statistics."""
    rows = np.flatnonzero(np.isfinite(matrix).all(axis=1))
    matrix, width = matrix[rows], len(names)
    whole = ((matrix == matrix.round()) & (matrix >= 0)).mean(axis=0) > 0.9
    totals = matrix.sum(axis=1).round(4)
    usual = np.median(totals)
    if width > 1 and (totals == usual).all():
        return (
            f"every row sums to {usual:g}, but they are not counts of {width} units. For counts "
            "of weighted rows, use read_replicates(..., freq_weights=)"
        )
    if width > 1 and whole.all() and (totals == usual).mean() > 0.8:
        odd = int(np.argmax(totals != usual))
        return (
            f"they look like damaged counts: most rows sum to {usual:g}, but "
            f"{table.place(rows[odd])} sums to {totals[odd]:g}"
        )
    means = matrix.mean(axis=0)
    near_one = whole & (np.abs(means - 1) < 0.1 + 4 / np.sqrt(len(matrix)))
    if near_one.sum() >= 5 and 2 * near_one.sum() > width:
        return "most look like counts, but the rows' sums differ, as if a column were added or lost"
    if width >= 5 and whole.all() and matrix.max() <= width and np.allclose(means, width / 2, 0.3):
        return "they look like the row numbers of each resample, which need tallying into counts"
    odd_names = [name for name in names if _BOOKKEEPING.fullmatch(key(name))]
    return f"{listed(odd_names)} may be neither" if odd_names else None


def _is_empty(table: Table, name: str) -> bool:
    return all(map(cells.is_missing, table.columns[name]))


def _numeric(table: Table, names: list[str]) -> list[str]:
    """Without columns of notes. But b2 beside b1 is no note, even if its numbers are lost."""
    stems = {name: key(name).rstrip("0123456789") for name in names}
    numeric = {n for n in names if not (table.holds_labels(n) or _is_empty(table, n))}
    series = {stems[name] for name in numeric}
    return [name for name in names if stems[name] in series]


def _inferred(table: Table, names: list[str], roles: Roles) -> dict[str, Any]:
    names = _numeric(table, names)
    columns = {name: table.numbers(name) for name in names}
    # A constant is a note such as n or a seed, unless it is the count of a stratum of one.
    names = [
        name
        for name, values in columns.items()
        if not _is_index(values)
        and (roles.weighted or not (values == values[0]).all() or values[0] == 1)
    ]
    if all((columns[name] == columns[name][0]).all() for name in names):
        return {}
    matrix = np.column_stack([columns[name] for name in names])
    complete = matrix[np.isfinite(matrix).all(axis=1)]
    _finite(table, names, roles.allows_gaps and len(complete) >= 2)
    are_counts = (complete == complete.round()).all() and (complete.sum(axis=1) == len(names)).all()
    if roles.weighted or (are_counts and complete.min() >= 0):
        return {"Y": _counts(table, names), "columns": names}
    diagnostic = _diagnostic(table, names, matrix)
    if diagnostic is not None:
        raise _undecided(
            f"The columns {listed(names, 3)} of {table.source} are ambiguous: {diagnostic}"
        )
    return {"bb": matrix, "columns": names, "doubts": _if_stray(table, names, roles)}


def _if_stray(table: Table, names: list[str], roles: Roles) -> list[Diagnostic]:
    """Any numbers can pass for sufficient statistics, so say which did, unless named as such."""
    replicates = table.find("tt", roles.tt) if roles.tt else []
    if all(map(_SUFFICIENT.fullmatch, names)) and not any(map(_SUFFICIENT.fullmatch, replicates)):
        return []
    text = (
        f"The columns {listed(names)} of {table.source} were taken as the sufficient statistics of "
        "a parametric bootstrap. If they are anything else, such as other estimates, the result is "
        f"wrong: pass {keyword('counts', False)}. If not, name them with {keyword('sufficient')}."
    )
    return [Diagnostic("sufficient_inferred", text)]


def table_arrays(table: Table, roles: Roles) -> dict[str, Any]:
    """The arguments of Replicates, and the names of the columns in Y or bb."""
    estimates = _family(table, "t0")
    models = [name for name in table.columns if key(name) in ("model", "models")][:1]
    replicates = _replicate_columns(table, roles.tt, [*estimates.values(), *models])
    arrays: dict[str, Any] = {"tt": _finite(table, list(replicates.values()), roles.allows_gaps)}
    if len(replicates) > 1:
        arrays["names"] = list(replicates)
    filled = {part: name for part, name in estimates.items() if not _is_empty(table, name)}
    own = _family(table, "tt").values()
    if set(replicates) <= set(filled):
        arrays["t0"] = [_estimate(table, filled[component]) for component in replicates]
    elif len(replicates) == 1 and "" in filled and set(own) <= set(replicates.values()):
        # Beside a column tt, t0 is that column's estimate, and not that of another.
        arrays["t0"] = [_estimate(table, filled[""])]
    for name in models:
        numbered = all(str(cell).removesuffix(".0").isdecimal() for cell in table.columns[name])
        numbers = (int(str(cell).removesuffix(".0")) for cell in table.columns[name])
        labels = (None if cell in _NO_MODEL else cell for cell in table.columns[name])
        arrays["models"] = list(numbers if numbered else labels)
    taken = {*replicates.values(), *estimates.values(), *models, *own}
    others = [name for name in table.columns if name not in taken]
    if roles.named is None:
        return arrays if roles.neither else arrays | _inferred(table, others, roles)
    argument, option, wanted = roles.named
    names = others if wanted is True else table.find(option, wanted)
    if not names:
        message = f"{keyword(option)} is given, but {table.source} has no other columns."
        raise InputError(message, option=option)
    matrix = _counts(table, names) if argument == "Y" else _finite(table, names, roles.allows_gaps)
    return arrays | {argument: matrix, "columns": names}


def list_arrays(source: str, items: RList, roles: Roles) -> dict[str, Any]:
    """The arguments of Replicates, from R's list(t0, tt, Y) or a workspace of those objects."""

    def element(option: str, wanted: Any) -> Any:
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
    arrays = {"tt": element("tt", roles.tt or "tt")}
    chosen = {key(name) for name in matching(source, list(items), "tt", roles.tt or "tt")}
    if "t0" in known and ("tt" in chosen or "tt" not in known):
        t0 = element("t0", "t0")
        named = isinstance(t0, pd.Series) and len(t0) > 1 and isinstance(t0.index[0], str)
        arrays["t0"] = t0 if named else np.ravel(t0)
    if isinstance(arrays["tt"], pd.DataFrame) and isinstance(arrays["tt"].columns, pd.RangeIndex):
        arrays["tt"] = arrays["tt"].to_numpy()
    # A lower-case y is usually the response, so the case of Y matters.
    present = [name for name in ("Y", "bb") if items.get(name) is not None]
    if roles.named is not None:
        argument, option, wanted = roles.named
        arrays[argument] = element(option, argument if wanted is True else wanted)
    elif not roles.neither:
        if len(present) > 1:
            raise _undecided(f"{source} holds both Y and bb")
        arrays |= {name: element(name, name) for name in present}
    strata = items.get("strata")
    if "Y" in arrays and isinstance(strata, pd.Series) and strata.nunique() > 1:
        arrays["strata"] = strata.to_numpy()
    return arrays
