"""A sampling design: which units are drawn independently, and which rows they hold."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._base import (
    BoolArray,
    FloatArray,
    InputError,
    IntArray,
    listed,
    real_array,
    refuse_options,
    show,
    whole_number,
)
from .._data import Dataset, Options, check_aligned, columns
from .._formulas.influence import Units


@dataclass(frozen=True, eq=False)
class Design:
    # rows, strata, independent, cluster, groups, freq_weights, blocks, family, ensemble,
    # bayesian, or unknown for imported replicates with neither counts nor sufficient statistics
    scheme: str
    units: Units
    row_units: IntArray | None = None  # each row's cluster or group; −1 joins every resample
    block_length: int | None = None
    kept_rows: IntArray | None = None  # the rows of x in use, if not each one once
    label_columns: Mapping[str, Hashable] = field(default_factory=dict)  # by option
    cluster_part: int | None = None  # the array of a tuple that holds the cluster labels
    draw_rates: FloatArray | None = None  # an ensemble's expected counts, which are not copies

    @property
    def n_units(self) -> int:
        return len(self.units.strata)

    @property
    def n_rows(self) -> int:
        return self.n_units if self.row_units is None else len(self.row_units)

    @property
    def expected(self) -> FloatArray:
        """The expected value of each column of Y."""
        return self.units.copies if self.draw_rates is None else self.draw_rates

    @cached_property
    def is_stratified(self) -> bool:
        return bool(self.units.strata.any())

    @cached_property
    def has_copies(self) -> bool:
        return bool((self.units.copies != 1).any())

    @cached_property
    def observed_rows(self) -> IntArray:
        """The rows that make up the data as func sees it."""
        rows = np.arange(self.n_rows)
        return rows.repeat(self.units.copies.astype(np.intp)) if self.has_copies else rows

    def doubts(self) -> list[str]:
        sizes = np.bincount(self.units.strata, self.units.copies)
        if len(sizes) == 1:
            return []
        unit, alone = "row" if self.row_units is None else "cluster", int((sizes == 1).sum())
        if alone:
            return [
                f"A stratum or sample of one {unit} contributes no variance, so the interval is "
                f"too narrow; there {'is 1' if alone == 1 else f'are {alone}'}. Merge each with a "
                "similar stratum."
            ]
        # With many small strata the loss stays, however large the sample.
        if len(sizes) < 5 or sizes.mean() >= 4:
            return []
        return [
            f"The strata are so small, {sizes.mean():.2g} {unit}s on average, that resampling "
            f"within them loses about {1 / sizes.mean():.0%} of the variance, so the interval is "
            "too narrow. Merge similar strata, or resample matched sets whole, by cluster=."
        ]


def frequency_weights(value: Any) -> FloatArray:
    weights = real_array("freq_weights", value)
    bad = ~np.isfinite(weights) | (weights < 0) | (weights != weights.round())
    if bad.any():
        raise InputError(
            "freq_weights must be whole numbers of at least 0, since they count observations, but "
            f"hold {listed(weights[bad], most=3)}. Put other weights in a column of x, for func."
        )
    return weights


def label_codes(option: str, labels: Any) -> IntArray:
    """Labels numbered from 0 in order of appearance."""
    codes = np.asarray(pd.factorize(labels)[0])
    if (codes < 0).any():
        raise InputError(
            f"{option} must have a label for every row, but {(codes < 0).sum()} are missing. "
            "Fill them in, or pass nan_policy='omit'."
        )
    return codes


def per_row(option: str, value: Any, n_rows: int) -> Any:
    """An option's entries as a 1-d array."""
    part = columns.as_part(value) if np.ndim(value) else np.array(value)
    if tuple(part.shape) not in [(n_rows,), (n_rows, 1)]:
        raise InputError(
            f"{option} must be a column's name or have one entry for each of the {n_rows} rows, "
            f"but has shape {tuple(part.shape)}: {show(value)}."
        )
    return columns.named_columns(part)[0][1]


def _check_combination(dataset: Dataset, options: Options) -> None:
    given = options.design
    if dataset.is_independent:
        refuse_options(
            "with pybca.independent. Stack the samples in one table, and name them by strata=.",
            **given,
        )
    if options.family is not None:
        given.pop("freq_weights", None)
        refuse_options("with family=, which draws from a model and not from the rows.", **given)
    if given.pop("block_length", None) is not None:
        refuse_options("with block_length=, which takes the rows as one series.", **given)


def _read_labels(dataset: Dataset, options: Options) -> tuple[dict[str, Any], dict[str, Hashable]]:
    """Each per-row option as an array, and the names of those that are columns of x."""
    labels = {}
    names: dict[str, Hashable] = {}
    for option, value in options.design.items():
        if option == "block_length":
            continue
        if isinstance(value, str | int):
            names[option], value = value, dataset.column(option, value)
        check_aligned(option, dataset.parts[0], value)
        labels[option] = per_row(option, value, dataset.n_rows)
        name = getattr(value, "name", None)
        for frame in filter(columns.is_frame, dataset.parts):
            if name is not None and name in frame.columns and value.equals(frame[name]):
                names[option] = name
    return labels, names


def _usable_rows(dataset: Dataset, labels: dict[str, Any], options: Options) -> BoolArray:
    if options.nan_policy == "propagate":
        return np.ones(dataset.n_rows, dtype=bool)
    gaps, where = dataset.gaps()
    if gaps.any() and options.nan_policy == "raise":
        raise InputError(
            f"x has missing or infinite values in {gaps.sum()} rows, in the columns "
            f"{listed(where)}, and nan_policy is 'raise'. Pass nan_policy='omit' to drop them."
        )
    if options.nan_policy == "omit":
        for values in labels.values():
            gaps |= columns.unusable(values)
    if options.block_length is not None and np.diff(np.flatnonzero(~gaps)).max(initial=1) > 1:
        raise InputError(
            "nan_policy='omit' can't close gaps inside a series under block_length=, since it "
            "would make neighbours of rows that are not. Let func handle them, as np.nanmean does."
        )
    return ~gaps


def _clustered(labels: dict[str, Any], row_strata: IntArray) -> Design:
    row_units = label_codes("cluster", labels["cluster"])
    strata = np.zeros(row_units.max() + 1, dtype=np.intp)
    strata[row_units] = row_strata
    spanning = strata[row_units] != row_strata
    if spanning.any():
        raise InputError(
            "Each cluster must lie within one stratum, but cluster "
            f"{show(labels['cluster'][spanning][0])} spans several. If labels restart in each "
            "stratum, give every cluster a label of its own."
        )
    return Design("cluster", Units(strata, np.ones(len(strata))), row_units)


def _design_of(dataset: Dataset, labels: dict[str, Any], options: Options) -> Design:
    n = dataset.n_rows
    plain = Units.plain(n)
    if options.family is not None:
        return Design("family", _with_samples(plain, dataset))
    if dataset.is_independent:
        return Design("independent", _with_samples(plain, dataset))
    if options.block_length is not None:
        length = whole_number("block_length", options.block_length, 1)
        if length > n // 2:
            raise InputError(
                f"block_length must be at most half of the {n} rows, but is {length}. "
                f"A common choice is near the cube root of n, here {round(n ** (1 / 3))}."
            )
        return Design("blocks", plain, block_length=length)
    strata = label_codes("strata", labels["strata"]) if "strata" in labels else plain.strata
    if "cluster" in labels:
        return _clustered(labels, strata)
    if "freq_weights" in labels:
        return Design("freq_weights", Units(strata, frequency_weights(labels["freq_weights"])))
    return Design("strata" if "strata" in labels else "rows", Units(strata, plain.copies))


def _with_samples(units: Units, dataset: Dataset) -> Units:
    if not dataset.is_independent:
        return units
    return units._replace(strata=np.arange(len(dataset.parts)).repeat(dataset.sizes))


def build_design(dataset: Dataset, options: Options) -> tuple[Dataset, Design]:
    """The rows that are in use, and how they are drawn."""
    _check_combination(dataset, options)
    labels, names = _read_labels(dataset, options)
    uses = _usable_rows(dataset, labels, options).astype(np.intp)
    if "freq_weights" in labels:
        weights = frequency_weights(labels["freq_weights"][uses > 0]).astype(np.intp)
        # A family or a cluster redraws single observations, so it needs them written out.
        expand = options.family is not None or "cluster" in labels
        uses[uses > 0] = weights if expand else weights > 0
    parts = [i for i, part in enumerate(dataset.parts) if part is options.cluster]
    kept = None if (uses == 1).all() else np.arange(len(uses)).repeat(uses)
    if kept is not None and len(kept):
        dataset = dataset.subset(kept)
        labels = {option: values[kept] for option, values in labels.items()}
    if not uses.any() or 0 in dataset.sizes:
        reason = " left once rows with missing values or no weight are dropped" if len(uses) else ""
        raise InputError(f"x must have at least 2 rows, but has no rows{reason}.")
    design = _design_of(dataset, labels, options)
    if options.family is None and design.units.copies.sum() < 2:
        unit = "clusters" if "cluster" in labels else "rows"
        raise InputError(f"x must have at least 2 {unit} to resample, but has 1.")
    cluster_part = parts[0] if parts and dataset.is_tuple else None
    return dataset, replace(design, kept_rows=kept, label_columns=names, cluster_part=cluster_part)
