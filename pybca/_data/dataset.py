"""The user's data, read once: its arrays, which columns are labels, and which rows are in use."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence, Sized
from dataclasses import dataclass, field, replace
from itertools import pairwise
from os import PathLike
from typing import Any, cast

import numpy as np
import pandas as pd

from .._base import (
    MOST_OBSERVATIONS,
    BoolArray,
    FloatArray,
    InputError,
    IntArray,
    check_limit,
    keyword,
    listed,
    real_array,
    show,
)
from . import columns
from .options import Options


class _Independent(tuple[Any, ...]):
    """Samples that are resampled separately."""


def independent(*samples: Any) -> tuple[Any, ...]:
    """Mark samples, of any sizes, to be resampled separately. ``func`` gets one argument each.

    Parameters
    ----------
    *samples : array, Series or DataFrame
        Two or more samples that were collected independently of each other.

    Returns
    -------
    tuple
        The samples, marked as independent. Pass it as ``x``.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> a, b = np.arange(12.0), np.arange(40.0) ** 0.5
    >>> r = pybca.bcajack(pybca.independent(a, b), 2000, lambda a, b: a.mean() - b.mean(), rng=1)
    >>> round(r.estimate, 2)
    1.37
    """
    if len(samples) < 2:
        raise InputError(
            f"independent takes two or more samples, an argument each, but got {len(samples)}."
        )
    return _Independent(samples)


def _refuse_unloaded(x: Any) -> None:
    """Refuse a path or a lazy table. `bootstrap` has reduced or loaded those that it takes."""
    lazy = ("dask.dataframe", "dask_expr", "duckdb", "_duckdb", "polars.lazy", "pyarrow._dataset")
    if isinstance(x, str | PathLike) or type(x).__module__.startswith(lazy):
        shown = show(x) if isinstance(x, str | PathLike) else f"a {type(x).__name__}, not loaded"
        raise InputError(
            f"x must be an array, Series or DataFrame in memory, but is {shown}. Read it into a "
            "DataFrame. Only bootstrap takes a path, an Arrow dataset, a LazyFrame, a DuckDB "
            "relation or a Dask DataFrame, as the whole of x.",
            option="x",
        )


def check_aligned(name: str, first: Any, second: Any) -> None:
    """Rows are paired by position, so an index in another order would pair the wrong ones."""
    if not (columns.is_pandas(first) and columns.is_pandas(second)):
        return
    ours, theirs = first.index, second.index
    if not ours.equals(theirs) and ours.isin(theirs).all() and theirs.isin(ours).all():
        raise InputError(
            f"{name} has the same index labels as the data, in another order. Sort both alike, "
            "or pass .to_numpy() to pair the rows by position."
        )


@dataclass(frozen=True, eq=False)
class Reading:
    """How x was read. Replicates keep it, to read x alike when they meet it again."""

    kept_rows: IntArray | None = None  # the rows of x in use, if not each one once
    label_columns: Mapping[str, Hashable] = field(default_factory=dict)  # by option
    cluster_part: int | None = None  # the array of a tuple that holds the cluster labels


@dataclass(frozen=True, eq=False)
class Dataset:
    """Rows are numbered from 0, and on through independent samples one after the other."""

    parts: tuple[Any, ...]  # the arguments of func
    is_tuple: bool = False
    is_independent: bool = False
    labels: Mapping[str, Any] = field(default_factory=dict)  # by option, an entry for each row
    reading: Reading = Reading()
    n_given: int | None = None  # the number of rows of x, once some have been taken from it
    aside: Mapping[Hashable, Any] = field(default_factory=dict)  # label columns that left `parts`
    given_names: tuple[Hashable, ...] = ()  # the first part's columns before those left
    with_omitted: "Dataset | None" = None  # for a survey, with the rows that nan_policy left out

    @classmethod
    def of(cls, x: Any) -> "Dataset":
        for each in x if isinstance(x, _Independent) else [x]:
            _refuse_unloaded(each)
        if not isinstance(x, tuple) or all(np.isscalar(each) for each in x):
            return cls((columns.as_part(x),))
        dataset = cls(tuple(map(columns.as_part, x)), True, isinstance(x, _Independent))
        if 0 in dataset.sizes:
            raise InputError(
                f"Every sample in x needs rows, but they have {listed(dataset.sizes)}."
            )
        if not dataset.is_independent:
            if len(set(dataset.sizes)) > 1:
                raise InputError(
                    "The arrays of a tuple are resampled together and must have equal lengths, but "
                    f"have {listed(dataset.sizes)}. For separate samples, pass "
                    "pybca.independent(a, b)."
                )
            for part in dataset.parts[1:]:
                check_aligned("An array in x", dataset.parts[0], part)
        return dataset

    @property
    def sizes(self) -> list[int]:
        return [len(part) for part in self.parts]

    @property
    def n_rows(self) -> int:
        return sum(self.sizes) if self.is_independent else len(self.parts[0])

    def rows_by_part(self, rows: IntArray) -> list[IntArray]:
        """Return each part's own row numbers.

        The last axis is split, and may have others before it.
        """
        if not self.is_independent:
            return [rows] * len(self.parts)
        edges = np.cumsum([0, *self.sizes])
        return [
            rows[(rows >= start) & (rows < stop)].reshape(*rows.shape[:-1], -1) - start
            for start, stop in pairwise(edges)
        ]

    def take(self, rows: IntArray) -> tuple[Any, ...]:
        if not self.is_tuple:
            return (columns.take(self.parts[0], rows),)
        return tuple(map(columns.take, self.parts, self.rows_by_part(rows)))

    def subset(self, rows: IntArray) -> "Dataset":
        earlier = self.reading.kept_rows
        return replace(
            self,
            parts=self.take(rows),
            n_given=self.n_given or self.n_rows,
            aside={name: columns.take(column, rows) for name, column in self.aside.items()},
            labels={option: values[rows] for option, values in self.labels.items()},
            reading=replace(self.reading, kept_rows=rows if earlier is None else earlier[rows]),
        )

    def in_rows(self, values: Any) -> Any:
        """Return the entries for the rows in use, if `values` has one for each row of x."""
        kept, frequencies = self.reading.kept_rows, self.frequencies
        if kept is not None and len(values) == self.n_given:
            return values[kept]
        if frequencies is not None and len(values) == frequencies.sum():
            first = values[frequencies.cumsum() - frequencies]
            return first if np.array_equal(first.repeat(frequencies), values) else values
        return values

    def read_as(self, reading: Reading) -> "Dataset":
        rows = reading.kept_rows
        fits = rows is not None and rows[-1] < self.n_rows
        return replace(self.subset(rows) if fits and rows is not None else self, reading=reading)

    @property
    def frequencies(self) -> IntArray | None:
        """How many observations each row stands for, unless that is one, as when written out."""
        frequencies = np.asarray(self.labels.get("freq_weights", 1), dtype=float).astype(np.intp)
        kept = self.reading.kept_rows
        is_expanded = kept is not None and (np.diff(kept) == 0).any()
        return None if is_expanded or (frequencies == 1).all() else frequencies

    def expanded(self) -> "Dataset":
        """Return the data with each row repeated as its frequency weight says."""
        frequencies = self.frequencies
        if frequencies is None:
            return self
        hint = (
            f"With {keyword('cluster')} or {keyword('family')}, and in a permutation test, each "
            "row is repeated that often. Put the weights in a column of x, for func."
        )
        total, option = frequencies.sum(), "freq_weights"
        check_limit(f"The total of {option}", total, MOST_OBSERVATIONS, hint, option=option)
        return self.subset(np.arange(self.n_rows).repeat(frequencies))

    def without_labels(self, *, keep: str | None = None) -> "Dataset":
        """Return the data without the columns that a design names, but for those of
        option `keep`.
        """
        labelled = self.reading.label_columns.items()
        names = [name for option, name in labelled if option.partition("[")[0] != keep]
        frames = [part for part in self.parts if columns.is_frame(part)]
        leaving = {name: each[name] for each in frames for name in names if name in each.columns}
        if not leaving:
            return self
        return replace(
            self,
            parts=tuple(columns.without_columns(part, list(leaving)) for part in self.parts),
            aside={**self.aside, **leaving},
            given_names=self.given_names or tuple(getattr(self.parts[0], "columns", ())),
        )

    @property
    def shows_clusters(self) -> bool:
        return "cluster" in self.reading.label_columns or self.reading.cluster_part is not None

    def relabelled(self, parts: tuple[Any, ...], label_rows: IntArray) -> Iterator[Any]:
        """Return a resample whose cluster labels are those of other rows."""
        name = self.reading.label_columns.get("cluster")
        for position, (part, original) in enumerate(zip(parts, self.parts, strict=True)):
            if position == self.reading.cluster_part:
                yield columns.take(original, label_rows)
            elif name is not None and columns.is_frame(part) and name in part.columns:
                place = list(part.columns).index(name)
                if "cluster[0]" in self.reading.label_columns:
                    # The last of several columns may repeat its labels, so it gets numbers.
                    yield columns.with_columns(part, {place: label_rows})
                else:
                    yield columns.with_column_rows(part, original, place, label_rows)
            elif name is not None and not (self.is_tuple or columns.is_named(part)):
                yield columns.with_column_rows(part, original, cast(int, name), label_rows)
            else:
                yield part

    def digest(self) -> str:
        return columns.digest(self.parts)

    def pack(self, parts: tuple[Any, ...]) -> Any:
        """Arguments of func as one object, in the form in which the user passed x."""
        if self.is_independent:
            return _Independent(parts)
        return parts if self.is_tuple else parts[0]

    def unpack(self, data: Any) -> tuple[Any, ...]:
        return tuple(data) if self.is_tuple else (data,)

    def column(self, option: str, name: Hashable) -> Any:
        frames = [part for part in self.parts if columns.is_frame(part)]
        for frame in frames:
            if name in frame.columns:
                return frame[name]
        known = listed((each for frame in frames for each in frame.columns), most=12)
        raise InputError(
            f"{keyword(option, name)} names no column of x, "
            + (f"whose columns are {known}." if frames else "which has no column names.")
            + " Pass a column's name, or an array with an entry for each row."
        )

    def missing(self, *, or_infinite: bool = False) -> tuple[BoolArray, list[Hashable]]:
        """Return which rows hold a missing value, and in which columns."""
        marks, names = [], []
        for position, part in enumerate(self.parts):
            marks.append(np.zeros(len(part), dtype=bool))
            for name, values in columns.named_columns(part):
                bad = columns.unusable(values) if or_infinite else columns.is_missing(values)
                marks[-1] |= bad
                if bad.any():
                    unnamed = self.is_tuple and not isinstance(name, str)
                    names.append(f"{name} of array {position}" if unnamed else name)
        rows = np.concatenate(marks) if self.is_independent else np.logical_or.reduce(marks)
        return rows, names


def frequency_weights(value: Any) -> FloatArray:
    weights = real_array("freq_weights", value)
    bad = ~np.isfinite(weights) | (weights < 0) | (weights != weights.round())
    if bad.any():
        raise InputError(
            "freq_weights must be whole numbers of at least 0, since they count observations, but "
            f"hold {listed(weights[bad], most=3)}. Put other weights in a column of x, for func.",
            option="freq_weights",
        )
    hint = "They count observations: put other weights in a column of x, for func."
    check_limit("The total of freq_weights", weights.sum(), 2**53, hint, option="freq_weights")
    return weights


def label_codes(option: str, labels: Any) -> IntArray:
    """Labels numbered from 0 in order of appearance."""
    codes = np.asarray(pd.factorize(labels)[0])
    if (codes < 0).any():
        raise InputError(
            f"{option} must have a label for every row, but {(codes < 0).sum()} are missing. "
            f"Fill them in, or pass {keyword('nan_policy', 'omit')}.",
            option=option,
        )
    return codes


def per_row(option: str, value: Any, n_rows: int) -> Any:
    """Return an option's entries as a 1-d array."""
    part = columns.as_part(value) if isinstance(value, Sized) else np.array(value)
    if tuple(part.shape) not in [(n_rows,), (n_rows, 1)]:
        raise InputError(
            f"{option} must be a column's name or have one entry for each of the {n_rows} rows, "
            f"but has shape {tuple(part.shape)}: {show(value)}.",
            option=option,
        )
    return columns.as_labels(columns.column_at(part, 0))


def _labelled(dataset: Dataset, options: Options) -> Dataset:
    labels = {}
    names: dict[str, Hashable] = {}
    for option, value in options.per_row.items():
        if option in ("strata", "cluster") and _lists_columns(value, dataset):
            names |= {f"{option}[{j}]": name for j, name in enumerate(value[:-1])}
            names[option] = value[-1]
            labels[option] = _combinations([dataset.column(option, name) for name in value])
            if option == "cluster" and len(value) > 1:
                _refuse_single_rows(value, labels[option])
            continue
        if isinstance(value, str | int):
            names[option], value = value, dataset.column(option, value)
        check_aligned(option, dataset.parts[0], value)
        labels[option] = per_row(option, value, dataset.n_rows)
        if columns.is_named(value) and not columns.is_frame(value):
            for frame in filter(columns.is_frame, dataset.parts):
                if value.name in list(frame.columns) and holds_labels(
                    frame[value.name], labels[option]
                ):
                    names[option] = value.name
    parts = [i for i, part in enumerate(dataset.parts) if part is options.cluster]
    reading = Reading(None, names, parts[0] if parts and dataset.is_tuple else None)
    return replace(dataset, labels=labels, reading=reading)


def _lists_columns(value: Any, dataset: Dataset) -> bool:
    """Return whether a list names columns.

    A list with an entry for each row holds labels, even if they are also names of columns.
    """
    if not isinstance(value, list | tuple) or len(value) in (0, dataset.n_rows):
        return False
    frames = list(filter(columns.is_frame, dataset.parts))
    known = [name for frame in frames for name in frame.columns]
    return all(isinstance(name, str | int) for name in value) and (
        len(set(value)) == len(value) <= len(known) and any(name in known for name in value)
    )


def _combinations(given: list[Any]) -> Any:
    """Return each row's labels as one tuple, or None if it lacks any."""
    labels = [columns.as_labels(column) for column in given]
    if len(labels) == 1:
        return labels[0]
    joined = np.fromiter(zip(*(each.tolist() for each in labels), strict=True), dtype=object)
    joined[np.logical_or.reduce([pd.isna(each) for each in labels])] = None
    return joined


def _refuse_single_rows(names: Sequence[Hashable], labels: Any) -> None:
    """Refuse a list of cluster columns that was meant as stages, or as crossed factors."""
    if len(pd.unique(labels)) > 0.9 * len(labels):
        raise InputError(
            f"{keyword('cluster', list(names))} makes a cluster of each combination of those "
            "columns, and nearly all of them are single rows, so nothing would be clustered. For "
            f"nested stages pass only the outermost, as in {keyword('cluster', names[0])}. For "
            "crossed factors, such as firms and years, pass design=pybca.Crossed(...).",
            option="cluster",
        )


def holds_labels(column: Any, labels: Any) -> bool:
    if tuple(column.shape) != labels.shape:
        return False
    values, known = columns.as_labels(column), ~pd.isna(labels)
    if not np.array_equal(pd.isna(values), ~known):
        return False
    return bool((values[known].astype(object) == labels[known].astype(object)).all())


def read(dataset: Dataset, options: Options, incomplete: Callable[[Dataset], BoolArray]) -> Dataset:
    """Return the rows that are in use, with the labels and weights that the options give them.

    `incomplete` marks the rows that the statistic can't use, which nan_policy="omit" leaves out.
    """
    given = dataset = _labelled(dataset, options)
    labelled = np.ones(dataset.n_rows, dtype=bool)
    if options.omits:
        for values in dataset.labels.values():
            labelled &= ~columns.is_missing(values)
    elif options.nan_policy == "raise":
        _refuse_missing(dataset)
    used = labelled & ~incomplete(dataset) if options.omits else labelled.copy()
    if "freq_weights" in dataset.labels:
        used[used] = frequency_weights(dataset.labels["freq_weights"][used]) > 0
    if used.any() and not used.all():
        dataset = dataset.subset(np.flatnonzero(used))
    if not used.any() or 0 in dataset.sizes:
        reason = " left once rows with missing values or no weight are dropped" if len(used) else ""
        raise InputError(f"x must have at least 2 rows, but has no rows{reason}.", option="x")
    if options.design is not None and not used.all():
        dataset = replace(dataset, with_omitted=given.subset(np.flatnonzero(labelled)))
    return dataset


def _refuse_missing(dataset: Dataset) -> None:
    rows, where = dataset.missing(or_infinite=True)
    if rows.any():
        is_missing = dataset.missing()[0].any()
        hint = f"{keyword('nan_policy', 'omit')} drops the missing ones." if is_missing else ""
        raise InputError(
            f"x has missing or infinite values in {rows.sum()} rows, in the columns "
            f"{listed(where)}, and nan_policy is 'raise'. {hint}".rstrip(),
            option="nan_policy",
        )
