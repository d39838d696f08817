"""Resamples in the order in which R's bcaboot and boot draw them, for rng=RSeed(...)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._base import InputError, IntArray, listed
from .._data import columns
from .._data.dataset import Dataset
from .._data.options import Options
from .._random.streams import RStream, Stream
from .batches import Membership
from .design import Design
from .rows import Rows, Strata
from .samplers import DesignSampler


@dataclass(frozen=True, eq=False)
class RSampler(DesignSampler):
    """Holds R's resamples, which are all drawn at once since its stream is serial."""

    units: IntArray

    def drawn(self, numbers: IntArray) -> IntArray:
        return np.ascontiguousarray(self.units[numbers], dtype=np.intp)


def check_stream(stream: Stream, design: Design) -> None:
    """Refuse R's stream for a design that the R function doesn't have."""
    has_strata = isinstance(stream, RStream) and stream.order == "boot"
    if not isinstance(design, (Rows, Strata) if has_strata else Rows):
        stream.seeded(design.option)


def r_sampler(
    stream: RStream, design: Design, dataset: Dataset, options: Options, count: int
) -> RSampler:
    """Draw `count` resamples. bcajack draws one after another, and the others deal draws round."""
    n, source = design.n_units, stream.source
    drawn: IntArray = np.empty((count, n), dtype=np.min_scalar_type(n))
    if not design.is_stratified:
        flat = source._with_replacement(n, drawn.ravel())
        drawn = drawn if stream.order == "bcajack" else flat.reshape(n, count).T
    else:
        members = Membership(design.units.strata)
        strata = np.split(members.order, members.starts[1:])
        for stratum in _in_order_of_levels(members.order[members.starts], dataset, options):
            rows = strata[stratum]
            offsets: IntArray = np.zeros(len(rows) * count, dtype=drawn.dtype)
            if len(rows) > 1:  # boot spends no random numbers on a stratum of one.
                source._with_replacement(len(rows), offsets)
            drawn[:, rows] = rows[offsets.reshape(len(rows), count).T]
    stream.end_resamples()
    return RSampler(design, drawn)


def _in_order_of_levels(first_rows: IntArray, dataset: Dataset, options: Options) -> list[int]:
    """Return the strata as factor() orders them, unless their labels are categories in an order."""
    strata, given = range(len(first_rows)), options.strata
    if "strata" not in dataset.labels:
        return list(strata)
    labels: list[Any] = dataset.labels["strata"][first_rows].tolist()
    if given is None:  # they are the numbers of by='s groups
        return sorted(strata, key=labels.__getitem__)
    column = dataset.column("strata", given) if isinstance(given, str | int) else given
    variable = next(iter(columns.variables(column).values()))
    if isinstance(variable, pd.Categorical):
        return sorted(strata, key=lambda j: variable.categories.get_loc(labels[j]))
    is_text = all(isinstance(label, str) for label in labels)
    if is_text and sorted(labels) == sorted(labels, key=str.casefold):
        return sorted(strata, key=labels.__getitem__)
    if all(isinstance(label, int | float) for label in labels):
        return sorted(strata, key=labels.__getitem__)
    raise InputError(
        f"R's boot draws the strata in the order of their levels, which is not plain for "
        f"{listed(labels, 4)}. Pass strata as one pd.Categorical with R's levels, or as numbers.",
        option="strata",
    )
