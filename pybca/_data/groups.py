"""Reading by=, or a pandas GroupBy, as a group for each row."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._base import InputError, IntArray, keyword, listed, refuse_options
from . import columns
from .dataset import Dataset, check_aligned, per_row
from .options import Options


@dataclass(frozen=True, eq=False)
class Grouping:
    """Which group each row is in."""

    codes: IntArray  # each row's group, numbered from 0, or −1 if its label is missing
    keys: list[Hashable]
    names: list[Hashable]  # the columns of x that hold the labels
    drops_unlabelled: bool = False  # whether a row without a label is left out, as pandas does

    def of_rows_in(self, dataset: Dataset, options: Options) -> "Grouping":
        """Keep the rows in use. A missing label is refused, unless its row may be left out."""
        kept = dataset.reading.kept_rows
        codes = self.codes if kept is None else self.codes[kept]
        missing, may_drop = codes < 0, self.drops_unlabelled or options.omits
        if missing.any() and (missing.all() or not may_drop):
            raise InputError(
                f"by must have a label for every row, but {missing.sum()} are missing. Fill "
                f"them in, or pass {keyword('nan_policy', 'omit')}.",
                option="by",
            )
        return replace(self, codes=codes)

    def rows(self) -> list[IntArray]:
        """Return the row numbers of each group."""
        ends = np.bincount(self.codes + 1, minlength=len(self.keys) + 1).cumsum()
        return np.split(np.argsort(self.codes, kind="stable"), ends[:-1])[1:]

    def without_labels(self, dataset: Dataset) -> Dataset:
        names = [name for name in self.names if name is not None]
        parts = tuple(columns.without_columns(part, names) for part in dataset.parts)
        if not all(map(columns.width, parts)):
            raise InputError(f"x has no columns but those of by, {listed(names)}.", option="by")
        return replace(dataset, parts=parts)


def is_group_by(x: Any) -> bool:
    return hasattr(x, "ngroup") and type(x).__module__.startswith("pandas")


def from_group_by(grouped: Any, options: Options) -> tuple[Any, Grouping]:
    """Return the columns that a GroupBy selects, and its groups in its own order."""
    refuse_options("beside a GroupBy, which has its groups already.", by=options.by)
    # A Grouper sorts the table, and keeps the order that the user knows only privately.
    if isinstance(grouped.keys, pd.Grouper) and getattr(grouped.keys, "_indexer", 0) is not None:
        refuse_options(
            "as an array beside a GroupBy that pd.Grouper has sorted. Sort the table by the "
            "grouper's key first, and take the array from the sorted table.",
            **{k: v for k, v in options.per_row.items() if np.size(v) == len(grouped.obj)},
        )
    x, numbers = grouped.obj, grouped.ngroup().to_numpy()
    found = grouped.indices.items()
    members = [(key, rows) for key, rows in found if len(rows) and numbers[rows[0]] >= 0]
    members.sort(key=lambda member: numbers[member[1][0]])
    codes = np.full(len(x), -1)
    for code, (_, rows) in enumerate(members):
        codes[rows] = code
    keys = grouped.keys if isinstance(grouped.keys, list) else [grouped.keys]
    names = [_column_of(x, key) for key in keys]
    grouping = Grouping(codes, [_plain(key) for key, _ in members], names, True)
    return (x[grouped.head(0).columns] if columns.is_frame(x) else x), grouping


def _plain(key: Any) -> Hashable:
    if isinstance(key, tuple):
        return tuple(map(_plain, key))
    is_plain = isinstance(key, np.number | np.bool_ | np.str_)
    return key.item() if is_plain and not isinstance(key, np.timedelta64) else key  # type: ignore[no-any-return]


def _column_of(part: Any, labels: Any) -> Hashable:
    """Return the name of the column that these labels are, or None."""
    if not columns.is_frame(part):
        return None
    if isinstance(labels, str | int):
        return labels if labels in part.columns else None
    name = getattr(labels, "name", None)
    is_same = columns.is_named(labels) and name in part.columns and labels.equals(part[name])
    return name if is_same else None


def _factors(by: Any, dataset: Dataset) -> list[Any]:
    """Return a name or an array of labels for each factor."""
    if columns.is_frame(by):
        return [column for _, column in columns.split(by)]
    if not isinstance(by, list | tuple) or not by:
        return [by]
    has_columns = any(map(columns.is_frame, dataset.parts))
    if any(np.ndim(each) and len(each) == dataset.n_rows for each in by):
        return list(by)
    return list(by) if has_columns and len(by) != dataset.n_rows else [by]


def _sorted_codes(labels: Any, n_rows: int) -> tuple[IntArray, list[Hashable]]:
    values = per_row("by", labels, n_rows)
    if isinstance(getattr(labels, "dtype", None), pd.api.extensions.ExtensionDtype):
        values = getattr(labels, "array", labels)  # which keeps the order of its categories
    codes, levels = pd.factorize(pd.Series(values), sort=True)
    return codes, list(map(_plain, levels.tolist()))


def read_by(by: Any, dataset: Dataset) -> Grouping:
    """Return the groups of by=, sorted as pandas sorts them."""
    if dataset.is_independent:
        raise InputError(
            "by= can't be used with pybca.independent. Stack the samples in one table, and name "
            "the sample's column in by= too, as in by=['sample', 'site'].",
            option="by",
        )
    names, factors = [], []
    for factor in _factors(by, dataset):
        names += [_column_of(part, factor) for part in dataset.parts]
        labels = dataset.column("by", factor) if isinstance(factor, str | int) else factor
        check_aligned("by", dataset.parts[0], labels)
        factors.append(_sorted_codes(labels, dataset.n_rows))
    if len(factors) == 1:
        return Grouping(*factors[0], names)
    table = np.column_stack([codes for codes, _ in factors])
    is_whole = (table >= 0).all(axis=1)
    combinations, numbers = np.unique(table[is_whole], axis=0, return_inverse=True)
    codes = np.full(len(table), -1)
    codes[is_whole] = numbers.ravel()
    keys: list[Hashable] = [
        tuple(levels[code] for code, (_, levels) in zip(row, factors, strict=True))
        for row in combinations
    ]
    return Grouping(codes, keys, names)


def samples_as_groups(dataset: Dataset) -> Grouping:
    """Return independent samples as groups, for a statistic that takes one sample."""
    numbers = np.arange(len(dataset.parts))
    return Grouping(numbers.repeat(dataset.sizes), list(range(len(numbers))), [])
