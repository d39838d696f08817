"""Which columns of a table are the replicates, their estimate, and their counts."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._base import FloatArray, InputError, IntArray, keyword, listed, refuse_options
from ..._data.outputs import object_array
from ..merging import differ_in_distribution
from .joining import is_apparent, pivot, read_labels, rows_in_order
from .tables import Table, is_missing, is_running, key

_TERM = re.compile(
    r"(?i)[._]?(term|param(eter)?|variable|name|component|stat(istic)?|coef\w*|metric)_?"
)
_SUFFICIENT = re.compile(r"(?i)bb?[._ ]?\d+|bb([._].+)?|b")


class Roles(NamedTuple):
    """The columns or objects that the caller named. True means all the others, and False none."""

    tt: str | Sequence[str] | None
    counts: object
    sufficient: object
    indices: object
    id: str | Sequence[str] | None
    component: str | None
    has_second_file: bool  # of counts or row numbers
    is_weighted: bool
    is_poisson: bool
    allows_missing: bool

    @property
    def named(self) -> tuple[str, str, object] | None:
        """The argument of Replicates that was named, with the option and the option's value."""
        every = [
            ("Y", "counts", self.counts),
            ("indices", "indices", self.indices),
            ("bb", "sufficient", self.sufficient),
        ]
        return next((each for each in every if each[2] is not None and each[2] is not False), None)

    @property
    def wants_neither(self) -> bool:
        return self.named is None and (self.counts is False or self.sufficient is False)


def ambiguous(problem: str) -> InputError:
    return InputError(
        f"{problem}. Name the counts with {keyword('counts')}, or the sufficient statistics with "
        f"{keyword('sufficient')}, or pass {keyword('counts', False)} to use neither.",
        option="counts",
    )


def table_arguments(table: Table, roles: Roles) -> dict[str, Any]:
    """Return the arguments of Replicates for a table, with its rows in the order of any numbers.

    With them come those numbers as "ids", and the headers of tt and of Y or bb as "headers" and
    "columns".
    """
    table = _with_r_components_named(table) if roles.tt is None else table
    numbering = _numbering(table, roles)
    terms = [] if roles.component is None else table.find("component", roles.component)[:1]
    others = [name for name in table.columns if name not in (*numbering, *terms)]
    models = [name for name in others if key(name) in ("model", "models")][:1]
    chosen, t0_columns, others = _replicate_columns(table, roles, others, models)
    headers = list(chosen.values())
    values = _matrix(table, headers, roles.allows_missing)
    labels = read_labels(table, numbering) if numbering else None
    by_row: dict[str, Any] = {}  # what the table holds of each replicate, beside its values
    names = list(chosen) if len(chosen) > 1 else None
    if terms and labels is not None:
        if names:
            message = f"A long table has one column of replicates, but got {listed(headers)}."
            raise InputError(message, option="tt")
        if roles.named is not None:
            reason = f"with {keyword('component')}. Pass the counts as a second file."
            refuse_options(reason, **{roles.named[1]: True})
        layout = pivot(table, labels, terms[0], roles.allows_missing)
        t0 = [_estimate(table, n, each[each >= 0]) for n in t0_columns for each in layout.rows.T]
        values, names, rows = layout.wide(values[:, 0]), layout.names, layout.rows.max(axis=1)
        # A column that differs within a replicate, as between two models' terms, tells no choice.
        is_shared = (table.frame[name].groupby(labels.codes).nunique().max() < 2 for name in models)
        models = list(compress(models, is_shared))
    else:
        if labels is None or labels.repeat or roles.id is None:
            own = _components(table, "tt").values()
            rest = [name for name in table.frame if name not in (*headers, *own)]
            _refuse_long_table(table, values, rest[:10] + rest[10:][-10:])
        hint = (
            f"If it has a row for each term, pass {keyword('component')}. If each job numbers its "
            f"own replicates, name the column of jobs in {keyword('id')} too."
        )
        rows = (
            np.arange(len(values))
            if labels is None
            else rows_in_order(table, labels, "replicate", hint)
        )
        t0, values = [_estimate(table, name, slice(None)) for name in t0_columns], values[rows]
        by_row = _counts_or_sufficient(table, others, headers, roles)
    if models:
        by_row["models"] = object_array(_model_labels(table, models[0]))
    arguments: dict[str, Any] = {"tt": values, "t0": t0 or None, "names": names}
    arguments |= {"headers": headers, "columns": by_row.pop("columns", ())}
    if labels is not None:
        is_estimate = is_apparent(labels.distinct)
        if is_estimate.any() and not t0:
            arguments["t0"] = values[is_estimate][0]
        rows, ids = rows[~is_estimate], labels.distinct[~is_estimate]
        tt = pd.DataFrame(values[~is_estimate], ids)  # Messages name a replicate by this index.
        arguments |= {"tt": tt if names else tt[0], "ids": ids}
    return arguments | {name: each[rows] for name, each in by_row.items()}


def _replicate_columns(
    table: Table, roles: Roles, among: list[str], models: list[str]
) -> tuple[dict[str, str], list[str], list[str]]:
    """Return the columns of replicates by component, those of their estimates, and the rest."""
    own, estimates = _components(table, "tt"), _components(table, "t0")
    taken = {*own.values(), *estimates.values(), *models}
    others = [name for name in among if name not in taken]
    if roles.tt is not None:
        component = {name: part for part, name in own.items()}
        chosen = {component.get(name) or name: name for name in table.find("tt", roles.tt)}
    elif not own and estimates and {*estimates} <= {*others}:  # as in a file from Stata
        chosen = {name: name for name in others if name in estimates}
    elif own or len(others) == 1:
        chosen = own or {"": others[0]}
    else:
        raise InputError(
            f"{table.source} has no column named tt; it has {listed(table.columns)}. Name the "
            f"column of replicates with {keyword('tt')}, or take all with {keyword('tt', '*')}.",
            option="tt",
        )
    # A column that has an estimate is another component, and no count.
    others = [name for name in others if name not in (*chosen.values(), *estimates)]
    filled = {part: name for part, name in estimates.items() if not _is_empty(table, name)}
    if set(chosen) <= set(filled):
        return chosen, [filled[part] for part in chosen], others
    # Beside a column tt, t0 is that column's estimate, and not that of another.
    is_own = len(chosen) == 1 and "" in filled and set(own.values()) <= set(chosen.values())
    return chosen, [filled[""]] if is_own else [], others


def _numbering(table: Table, roles: Roles) -> list[str]:
    """Return the columns that number the replicates. To join a second file, row names will do."""
    if roles.id is not None:
        return table.find("id", roles.id)
    if not roles.has_second_file:
        return []
    # Beside a column of replicate numbers, row names are mere positions.
    numbers = (name for name in table.columns[:20] if not table.holds_labels(name))
    if not table.row_names or any(is_running(table.numbers(name)) for name in numbers):
        raise InputError(
            f"A second file is joined by replicate number, and never by position. Name the column "
            f"of those with {keyword('id')}; {table.source} has {listed(table.columns)}.",
            option="id",
        )
    return table.row_names[:1]


def _counts_or_sufficient(
    table: Table, others: list[str], replicates: list[str], roles: Roles
) -> dict[str, Any]:
    """Return Y, indices or bb from a table's other columns, and as "columns" their headers."""
    if roles.named is None:
        return {} if roles.wants_neither else _inferred(table, others, replicates, roles)
    argument, option, wanted = roles.named
    names = others if wanted is True else table.find(option, wanted)
    if not names:
        message = f"{keyword(option)} is given, but {table.source} has no other columns."
        raise InputError(message, option=option)
    # Replicates takes a missing count as 0, if its row's total allows that.
    matrix = _matrix(table, names, roles.allows_missing or argument != "bb")
    return {argument: matrix, "columns": names * (argument != "indices")}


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
        ids = [
            other
            for other, each in codes.items()
            if 10 <= each.max() <= 1.1 * sizes.max()
            and pd.Index(each * len(rows) + terms).is_unique
        ]
        if not is_regular and not ids:
            continue
        # Jobs or hosts are laid out alike, but their replicates have one distribution.
        marks = (terms == term for term in np.flatnonzero(sizes)[:20] + 1)
        if _TERM.fullmatch(name) or any(
            differ_in_distribution(values[m], values[~m]) for m in marks
        ):
            raise InputError(
                f"{table.source} must have one row for each replicate, but seems to have one for "
                f"each value of column {name!r} ({listed(table.frame[name].unique(), 3)}). Pass "
                f"{keyword('component', name)}, and the column of replicate numbers as "
                f"{keyword('id', *ids[:1])}.",
                option="component",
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


def _estimate(table: Table, name: str, rows: slice | IntArray) -> float:
    values = table.numbers(name)[rows]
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
    table: Table, names: list[str], replicates: list[str], roles: Roles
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
    if roles.is_weighted or roles.is_poisson or (is_whole and not len(odd)):
        return {"Y": matrix, "columns": names}
    # Any numbers can pass for sufficient statistics. If tt is b0, then b1 is another coefficient.
    if all(map(_SUFFICIENT.fullmatch, names)) and not any(map(_SUFFICIENT.fullmatch, replicates)):
        return {"bb": _matrix(table, names, roles.allows_missing), "columns": names}
    cause = "they are not counts, nor named as sufficient statistics are (b1, b2, …)"
    if width > 1 and np.ptp(totals) < 1e-4:
        cause = f"every row sums to {totals[0]:g}, not {width}. Weighted rows need freq_weights="
    elif is_whole and width >= 5 and np.allclose(means, width / 2, 0.3):
        cause = f"they look like each resample's row numbers, which {keyword('indices')} names"
    elif (
        len(odd) and width >= 5 and np.mean(np.abs(means - 1) < 0.1 + 4 / len(matrix) ** 0.5) > 0.5
    ):
        cause = (
            f"they look like {width} counts, but {table.place(odd[0])} sums to {totals[odd[0]]:g}"
        )
        if len(odd) > len(totals) / 2:
            cause += f". If each count was drawn on its own, pass {keyword('scheme', 'poisson')}"
    raise ambiguous(f"The columns {listed(names, 3)} of {table.source} are ambiguous: {cause}")
