"""Reading x once: which of its columns are labels, and which of its rows are in use."""

from collections.abc import Hashable, Sized
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._base import (
    BoolArray,
    Diagnostic,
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
from .dataset import Dataset, Reading, check_aligned
from .options import Options
from .trials import Trials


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
    """An option's entries as a 1-d array."""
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
            continue
        if isinstance(value, str | int):
            names[option], value = value, dataset.column(option, value)
        check_aligned(option, dataset.parts[0], value)
        labels[option] = per_row(option, value, dataset.n_rows)
        if columns.is_named(value) and not columns.is_frame(value):
            for frame in filter(columns.is_frame, dataset.parts):
                if value.name in list(frame.columns) and _holds(frame[value.name], labels[option]):
                    names[option] = value.name
    parts = [i for i, part in enumerate(dataset.parts) if part is options.cluster]
    reading = Reading(None, names, parts[0] if parts and dataset.is_tuple else None)
    return replace(dataset, labels=labels, reading=reading)


def _lists_columns(value: Any, dataset: Dataset) -> bool:
    """A list with an entry for each row holds labels, even if they are also names of columns."""
    if not isinstance(value, list | tuple) or len(value) in (0, dataset.n_rows):
        return False
    frames = list(filter(columns.is_frame, dataset.parts))
    known = [name for frame in frames for name in frame.columns]
    return all(isinstance(name, str | int) for name in value) and (
        len(set(value)) == len(value) <= len(known) and any(name in known for name in value)
    )


def _combinations(given: list[Any]) -> Any:
    """Each row's labels as one tuple, or None if it lacks any."""
    labels = [columns.as_labels(column) for column in given]
    if len(labels) == 1:
        return labels[0]
    joined = np.fromiter(zip(*(each.tolist() for each in labels), strict=True), dtype=object)
    joined[np.logical_or.reduce([pd.isna(each) for each in labels])] = None
    return joined


def _holds(column: Any, labels: Any) -> bool:
    if tuple(column.shape) != labels.shape:
        return False
    values, known = columns.as_labels(column), ~pd.isna(labels)
    if not np.array_equal(pd.isna(values), ~known):
        return False
    return bool((values[known].astype(object) == labels[known].astype(object)).all())


def _with_cluster_column(dataset: Dataset, trials: Trials) -> Dataset:
    """Labels given as an array may be in x too, where func may group by them.

    A cluster drawn twice then needs two labels, unless func takes the labels' values as data.
    """
    labels, reading = dataset.labels["cluster"], dataset.reading
    for position, part in enumerate(dataset.parts):
        for name, column in columns.split(part):
            if not (_holds(column[:8], labels[:8]) and _holds(column, labels)):
                continue
            if columns.is_frame(part) or (columns.width(part) > 1 and not dataset.is_tuple):
                found = replace(reading, label_columns={**reading.label_columns, "cluster": name})
            elif dataset.is_tuple and columns.width(part) == 1:
                found = replace(reading, cluster_part=position)
            else:
                continue
            if trials.only_groups_by_label(shown := replace(dataset, reading=found)):
                return shown
    return dataset


def _gaps_in_model(dataset: Dataset, options: Options, func: Any) -> BoolArray | None:
    """The rows with a gap in a column that the selector or its family uses, if it can tell."""
    if not hasattr(func, "_incomplete_rows"):
        return None
    seen = dataset.without_labels(keep="strata")
    plugins = [each for each in (func, options.family) if hasattr(each, "_incomplete_rows")]
    return np.asarray(np.logical_or.reduce([each._incomplete_rows(seen) for each in plugins]))


def _usable_rows(
    dataset: Dataset, options: Options, func: Any
) -> tuple[BoolArray, list[Diagnostic]]:
    policy, omit, omit_used = options.nan_policy, *map(_policy, ("omit", "omit_used"))
    if policy == "propagate":
        return np.ones(dataset.n_rows, dtype=bool), []
    gaps, where = dataset.gaps()
    if policy == "raise":
        if gaps.any():
            hint = f", or {omit_used} to look only at the selector's columns"
            raise InputError(
                f"x has missing or infinite values in {gaps.sum()} rows, in the columns "
                f"{listed(where)}, and nan_policy is 'raise'. Pass {omit} to drop them"
                f"{hint * hasattr(func, '_incomplete_rows')}.",
                option="nan_policy",
            )
        return ~gaps, []
    needed = _gaps_in_model(dataset, options, func)
    if needed is None and policy == "omit_used":
        raise InputError(
            f"{omit_used} needs a regression selector, which knows the columns that it uses, but "
            f"func is {show(func)}. Pass only those columns as x, with {omit}.",
            option="nan_policy",
        )
    dropped = gaps if needed is None else needed
    for values in dataset.labels.values():
        dropped = dropped | columns.unusable(values)
    needless = int((gaps & ~dropped).sum())
    if policy == "omit_used" or not needless:
        return ~dropped, []
    text = (
        f"{needless} of {len(gaps)} rows were omitted only for gaps in columns that the selector "
        f"doesn't use. Pass {omit_used} to keep them."
    )
    return ~(gaps | dropped), [Diagnostic("omitted_unused", text)]


def _policy(name: str) -> str:
    return keyword("nan_policy", name)


def read(dataset: Dataset, options: Options, func: Any = None) -> Dataset:
    """The rows that are in use, with the labels and weights that the options give them."""
    given = dataset = _labelled(dataset, options)
    used, diagnostics = _usable_rows(dataset, options, func)
    if "freq_weights" in dataset.labels:
        used[used] = frequency_weights(dataset.labels["freq_weights"][used]) > 0
    if used.any() and not used.all():
        dataset = replace(dataset.subset(np.flatnonzero(used)), diagnostics=tuple(diagnostics))
    if not used.any() or 0 in dataset.sizes:
        reason = " left once rows with missing values or no weight are dropped" if len(used) else ""
        reason += "".join(f". {diagnostic.rstrip('.')}" for diagnostic in diagnostics)
        raise InputError(f"x must have at least 2 rows, but has no rows{reason}.", option="x")
    if not callable(func) or hasattr(func, "fit"):
        return dataset
    trials = Trials(func, options)
    trials.check_arguments(given)
    trials.check_index(given, np.flatnonzero(used))
    if "cluster" in dataset.labels and not dataset.shows_clusters:
        return _with_cluster_column(dataset, trials)
    return dataset
