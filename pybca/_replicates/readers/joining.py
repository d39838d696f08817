"""Tables whose rows carry numbers: long ones, and second files of counts or of a jackknife.

Rows are matched by those numbers alone. One that is missing or repeated is refused, and named.
"""

import re
from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy

from ..._base import BoolArray, FloatArray, InputError, IntArray, keyword, listed, show
from ..imports import unmatched
from .tables import Table, key


class Labels(NamedTuple):
    """What some columns of a table call its rows."""

    codes: IntArray  # each row's position among the distinct labels
    distinct: pd.Index  # in rising order, with rep2 before rep10

    @property
    def repeat(self) -> bool:
        return len(self.distinct) < len(self.codes)

    def of_row(self, row: int) -> str:
        return show(self.distinct[[self.codes[row]]].tolist()[0])


def _label_column(table: Table, name: str) -> pd.Index:
    """Return a column of labels, as integers if they all are, whichever way the file holds them."""
    codes, found = pd.factorize(table.values(name))
    if (codes < 0).any():
        raise table.missing_value(int(codes.argmin()), name, "Every row needs its label.", "id")
    distinct = pd.Index(np.asarray(found))
    numbers = np.asarray(pd.to_numeric(distinct, errors="coerce"), dtype=float)
    if (np.abs(numbers) < 2**53).all() and (numbers % 1 == 0).all():
        distinct = pd.Index(numbers.astype(np.int64))
    return distinct[codes]


def read_labels(table: Table, names: Sequence[str]) -> Labels:
    """Return the labels in one column, or the combinations of those in several."""
    columns = [_label_column(table, name) for name in names]
    codes, distinct = (pd.MultiIndex.from_arrays(columns) if names[1:] else columns[0]).factorize()
    if distinct.dtype.kind in "if":
        order = distinct.argsort()
    else:
        parts = [re.split(r"(\d+)", str(label)) for label in distinct]
        keys = [[int(p) if i % 2 else p for i, p in enumerate(each)] for each in parts]
        order = np.array(sorted(range(len(keys)), key=keys.__getitem__))
    return Labels(
        order.argsort()[codes], distinct[order].set_names(list(names) if names[1:] else names[0])
    )


def is_apparent(ids: pd.Index) -> BoolArray:
    """Mark the label that rsample gives to the fit to the data."""
    return np.array([each == "Apparent" for each in ids])


def rows_in_order(table: Table, labels: Labels, noun: str, hint: str) -> IntArray:
    """Return the row that has each label, and refuse a label that several have."""
    if labels.repeat:
        repeated = labels.distinct[np.bincount(labels.codes) > 1].tolist()
        raise InputError(
            f"{table.source} must have one row for each {noun}, but repeats {listed(repeated)}. "
            f"{hint}",
            option="id",
        )
    return labels.codes.argsort()


def _refuse_repeated_pairs(table: Table, first: Labels, second: Labels, noun: str) -> None:
    is_repeat = pd.Index(first.codes * len(second.distinct) + second.codes).duplicated()
    if is_repeat.any():
        row = int(is_repeat.argmax())
        raise InputError(
            f"{table.place(row)}: {first.distinct.names[-1]} {first.of_row(row)} has {noun} "
            f"{second.of_row(row)} a second time. Keep one of them. If each job numbers its own "
            f"replicates, name the column of jobs in {keyword('id')} too.",
            option="id",
        )


class Pivot(NamedTuple):
    """Where a long table holds each replicate's value of each component."""

    rows: IntArray  # of shape (replicates, components), and −1 where the table has none
    names: list[str]

    def wide(self, values: FloatArray) -> FloatArray:
        return np.where(self.rows < 0, np.nan, values[self.rows])


def pivot(table: Table, labels: Labels, component: str, allows_missing: bool) -> Pivot:
    """Lay out a long table, with its components in the order in which they first appear."""
    terms = read_labels(table, [component])
    _refuse_repeated_pairs(table, labels, terms, "the component")
    rows = np.full((len(labels.distinct), len(terms.distinct)), -1)
    rows[labels.codes, terms.codes] = np.arange(len(labels.codes))
    order = pd.unique(terms.codes)
    rows, names = rows[:, order], [str(each) for each in terms.distinct[order]]
    for j in np.flatnonzero((rows < 0).any(axis=0) & (not allows_missing)):
        raise InputError(
            f"{table.source} lacks the component {names[j]!r} for {labels.distinct.names[-1]} "
            f"{listed(labels.distinct[rows[:, j] < 0].tolist())}. Add those rows, with 0 for a "
            f"term that was not selected. If they failed, pass {keyword('on_error', 'keep')}.",
            option="on_error",
        )
    return Pivot(rows, names)


def _named(table: Table, wanted: Sequence[str]) -> list[str]:
    """Return the columns that have these names, or none unless they all do."""
    own = {key(name): name for name in table.frame}
    found = [own.get(key(name)) for name in wanted]
    return [name for name in found if name is not None] if all(found) else []


def _is_numbered(labels: pd.Index, n: int) -> bool:
    """Return whether rising labels lie from 0 to n − 1, or from 1 to n."""
    return bool(labels.dtype.kind == "i" and labels[0] >= 0 and labels[-1] < n + (labels[0] > 0))


def joined_counts(table: Table, option: str, source: str, ids: pd.Index) -> dict[str, Any]:
    """Return Y or indices from a second file, with a row for each of the replicates `ids`.

    With them come "columns", the headers of a wide Y, and "units", any labels of its columns.
    """
    numbering = _named(table, ids.names) or table.row_names[:1]
    if not numbering:
        raise InputError(
            f"{table.source} must number its replicates as {source} does, in a column "
            f"{listed(ids.names)} or as row names, but has only {listed(table.columns)}.",
            option="id",
        )
    labels = read_labels(table, numbering)
    names = [name for name in table.columns if name not in numbering]
    if faults := unmatched(
        source, ids, table.source, labels.distinct[~is_apparent(labels.distinct)]
    ):
        raise InputError(
            f"{source} and {table.source} must hold the same replicates, numbered in "
            f"{listed(ids.names)}, but {faults}. Remove those from both, or add them. One that "
            f"failed may have the value NA, with {keyword('on_error', 'drop')}.",
            option="id",
        )
    wanted = labels.distinct.get_indexer(ids)
    if labels.repeat and len(own := _without_notes(table, labels, names)) in (1, 2):
        counts, units = _long_counts(table, labels, own, option)
        return {"Y": counts[wanted], "units": units}
    hint = "If it is long, keep only the columns of the replicate, the row and any count."
    rows = rows_in_order(table, labels, "replicate", hint)[wanted]
    names = [name for name in names if not table.holds_labels(name)]
    found: dict[str, Any] = {}
    if option == "counts" and all(name.isdecimal() for name in names):
        names.sort(key=int)  # A pivot table has them in the order of text, or of first appearance.
        found["units"] = pd.Index(list(map(int, names)))
    matrix = np.array([table.numbers(name)[rows] for name in names]).T
    return found | ({"Y": matrix, "columns": names} if option == "counts" else {"indices": matrix})


def _holds_fractions(table: Table, name: str) -> bool:
    return not table.holds_labels(name) and bool((np.nan_to_num(table.numbers(name)) % 1).any())


def _without_notes(table: Table, replicates: Labels, names: list[str]) -> list[str]:
    """Return the columns of a long table of counts, but for such as a job, a value or a remark."""
    names = [n for n in names if table.frame[n].groupby(replicates.codes).nunique().max() != 1]
    for is_note in (partial(_holds_fractions, table), table.holds_labels):
        names = [name for name in names if len(names) <= 2 or not is_note(name)]
    return names


def _long_counts(
    table: Table, replicates: Labels, names: list[str], option: str
) -> tuple[Any, pd.Index]:
    """Return the sparse counts of a table of (replicate, row), and the rows' labels.

    A third column is the row's count, or among row numbers the draw's place in its resample.
    """
    columns = {name: read_labels(table, [name]) for name in names}

    def pairs(name: str) -> int:
        return len(pd.unique(replicates.codes * len(columns[name].distinct) + columns[name].codes))

    # Within a replicate the counts repeat and the rows don't, or the rows do and the places don't.
    names = sorted(names, key=pairs, reverse=option == "counts") if names[1:] else names
    units, counts = columns[names[0]], np.ones(len(replicates.codes))
    if names[1:] and option == "counts":
        _refuse_repeated_pairs(table, replicates, units, "a count for the row")
        counts = table.numbers(names[1])
    codes, labels = units.codes, units.distinct
    # In a few resamples some row may never be drawn. Their size then tells how many there are.
    n = int(np.median(np.bincount(replicates.codes, counts)))
    if len(replicates.distinct) < 30 and n / 2 < len(labels) < n and _is_numbered(labels, n):
        first = int(labels[0] > 0)
        codes, labels = labels.to_numpy()[codes] - first, pd.RangeIndex(first, first + n)
    shape = len(replicates.distinct), len(labels)
    return scipy.sparse.csr_array((counts, (replicates.codes, codes)), shape), labels


def read_jackknife(
    table: Table,
    names: Sequence[Hashable],
    headers: Sequence[str],
    ids: Sequence[str],
    units: pd.Index,
    allows_missing: bool,
) -> FloatArray:
    """Return a jackknife from a table that is laid out as that of the replicates, or is wide.

    The replicates have the components `names`, in the columns `headers`, and are numbered in the
    columns `ids`. `units` are the labels of the columns of their counts, if there are any.
    """
    component = _named(table, [table.component] if table.component else [])
    numbering = _named(table, ids)
    others = [name for name in table.columns if name not in (*component, *numbering)]
    others = [name for name in others if not re.fullmatch(r"t0([._ ].+|\d+)?", key(name))]
    width = 1 if component else len(names)
    columns = _named(table, headers) if len(headers) == width else []
    columns = columns or (_named(table, list(map(str, names))) if not component else [])
    # Only columns that all have other names than the replicates' are taken by position.
    is_named = any(_named(table, [str(name)]) for name in (*names, *headers))
    if not columns and not is_named and len(others) - width in (0, 1):
        columns = others[-width:]
    if not columns:
        wanted = listed(names if names[1:] else headers or names)
        raise InputError(
            f"{table.source} must have a column for each of {wanted}, but has "
            f"{listed(table.columns)}.",
            option="jackknife",
        )
    values = np.array([table.numbers(name) for name in columns]).T
    others = [name for name in others if name not in columns]
    others = [name for name in others if not _holds_fractions(table, name)]
    numbering = numbering or others[:1] or table.row_names[:1]
    if not numbering:
        if component:
            message = f"{table.source} needs a column that tells which row was left out."
            raise InputError(message, option="jackknife")
        return values
    labels = read_labels(table, numbering)
    if component:
        laid_out = pivot(table, labels, component[0], allows_missing)
        values = laid_out.wide(values[:, 0])
        if lacking := [name for name in map(str, names) if name not in laid_out.names]:
            raise InputError(f"{table.source} lacks {listed(lacking)}.", option="jackknife")
        values = values[:, [laid_out.names.index(str(name)) for name in names]]
    else:
        values = values[rows_in_order(table, labels, "unit that was left out", "Keep one of each.")]
    return values[_units_in_order(table, labels, units)]


def _units_in_order(table: Table, labels: Labels, units: pd.Index) -> IntArray:
    """Return the position among a jackknife's labels of each unit that was resampled."""
    own = labels.distinct
    # Either side may count its rows from 0, or from 1.
    if _is_numbered(own, len(own)) and len(units) == len(own):
        return np.arange(len(own))
    if own.isin(units).any():
        faults = unmatched(table.source, own, "the table of counts", units)
    elif _is_numbered(own, int(1.1 * len(own)) + 1):
        units = pd.RangeIndex(int(own[0] > 0), own[-1] + 1)
        faults = unmatched(table.source, own, "", units)
    else:
        return np.asarray(pd.unique(labels.codes))  # These labels say nothing of the data's order.
    if faults:
        raise InputError(
            f"The jackknife must leave out each unit once, but {faults}. If the data have no such "
            "units, number those that they have from 1.",
            option="jackknife",
        )
    return np.asarray(own.get_indexer(units))
