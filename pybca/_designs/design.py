"""A sampling design: which units are drawn independently, and which rows they hold."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._base import FloatArray, InputError, IntArray, refuse_options, show, whole_number
from .._data import Dataset, Options, frequency_weights, label_codes, read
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


def _check_combination(dataset: Dataset, options: Options) -> None:
    given = options.drawing
    given.pop("family", None)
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
    dataset = read(dataset, options)
    kept = dataset.reading.kept_rows
    if options.block_length is not None and kept is not None and np.diff(kept).max(initial=1) > 1:
        raise InputError(
            "nan_policy='omit' can't close gaps inside a series under block_length=, since it "
            "would make neighbours of rows that are not. Let func handle them, as np.nanmean does."
        )
    if options.family is not None or options.cluster is not None:
        dataset = dataset.written_out()
    labels, reading = dict(dataset.labels), dataset.reading
    design = _design_of(dataset, labels, options)
    if options.family is None and design.units.copies.sum() < 2:
        unit = "clusters" if "cluster" in labels else "rows"
        raise InputError(f"x must have at least 2 {unit} to resample, but has 1.")
    return dataset, replace(design, **vars(reading))
