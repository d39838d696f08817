"""Reading x once: which of its columns are labels, and which of its rows are in use."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._base import BoolArray, FloatArray, InputError, IntArray, keyword, listed, real_array, show
from . import columns
from .dataset import Dataset, Reading, check_aligned
from .options import Options


def frequency_weights(value: Any) -> FloatArray:
    weights = real_array("freq_weights", value)
    bad = ~np.isfinite(weights) | (weights < 0) | (weights != weights.round())
    if bad.any():
        raise InputError(
            "freq_weights must be whole numbers of at least 0, since they count observations, but "
            f"hold {listed(weights[bad], most=3)}. Put other weights in a column of x, for func.",
            option="freq_weights",
        )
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
    part = columns.as_part(value) if np.ndim(value) else np.array(value)
    if tuple(part.shape) not in [(n_rows,), (n_rows, 1)]:
        raise InputError(
            f"{option} must be a column's name or have one entry for each of the {n_rows} rows, "
            f"but has shape {tuple(part.shape)}: {show(value)}.",
            option=option,
        )
    return columns.named_columns(part)[0][1]


def _labelled(dataset: Dataset, options: Options) -> Dataset:
    labels = {}
    names: dict[str, Hashable] = {}
    for option, value in options.per_row.items():
        if isinstance(value, str | int):
            names[option], value = value, dataset.column(option, value)
        check_aligned(option, dataset.parts[0], value)
        labels[option] = per_row(option, value, dataset.n_rows)
        name = getattr(value, "name", None)
        for frame in filter(columns.is_frame, dataset.parts):
            if name is not None and name in frame.columns and value.equals(frame[name]):
                names[option] = name
    parts = [i for i, part in enumerate(dataset.parts) if part is options.cluster]
    reading = Reading(None, names, parts[0] if parts and dataset.is_tuple else None)
    return replace(dataset, labels=labels, reading=reading)


def _usable_rows(dataset: Dataset, nan_policy: str) -> BoolArray:
    if nan_policy == "propagate":
        return np.ones(dataset.n_rows, dtype=bool)
    gaps, where = dataset.gaps()
    if gaps.any() and nan_policy == "raise":
        raise InputError(
            f"x has missing or infinite values in {gaps.sum()} rows, in the columns "
            f"{listed(where)}, and nan_policy is 'raise'. "
            f"Pass {keyword('nan_policy', 'omit')} to drop them.",
            option="nan_policy",
        )
    if nan_policy == "omit":
        for values in dataset.labels.values():
            gaps |= columns.unusable(values)
    return ~gaps


def read(dataset: Dataset, options: Options, func: Any = None) -> Dataset:
    """The rows that are in use, with the labels and weights that the options give them."""
    dataset = _labelled(dataset, options)
    used = _usable_rows(dataset, options.nan_policy)
    if "freq_weights" in dataset.labels:
        used[used] = frequency_weights(dataset.labels["freq_weights"][used]) > 0
    if used.any() and not used.all():
        dataset = dataset.subset(np.flatnonzero(used))
    if not used.any() or 0 in dataset.sizes:
        reason = " left once rows with missing values or no weight are dropped" if len(used) else ""
        raise InputError(f"x must have at least 2 rows, but has no rows{reason}.", option="x")
    return dataset
