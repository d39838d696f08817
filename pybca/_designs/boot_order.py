"""The resamples of R's boot::boot, which deals each stratum's draws round to them."""

from typing import Any

import numpy as np
import pandas as pd

from .._base import InputError, IntArray, listed
from .._data import columns
from .._data.dataset import Dataset
from .._data.options import Options
from .._random.rseed import RSeed
from .batches import Membership
from .design import Design
from .rows import Strata
from .samplers import RSampler


def r_can_draw(design: Design, options: Options) -> bool:
    return design.is_plain or (options.as_boot and isinstance(design, Strata))


def boot_sampler(
    design: Design, dataset: Dataset, options: Options, source: RSeed, count: int
) -> RSampler:
    if not design.is_stratified:
        return RSampler.of(design, source, count, dealt=True)
    members, n = Membership(design.units.strata), design.n_units
    strata = np.split(members.order, members.starts[1:])
    drawn = np.empty((count, n), dtype=np.min_scalar_type(n))
    for stratum in _in_order_of_levels(members.order[members.starts], dataset, options):
        rows = strata[stratum]
        offsets: IntArray = np.zeros(len(rows) * count, dtype=drawn.dtype)
        if len(rows) > 1:  # boot spends no random numbers on a stratum of one
            source._with_replacement(len(rows), offsets)
        drawn[:, rows] = rows[offsets.reshape(len(rows), count).T]
    return RSampler(design, drawn)


def _in_order_of_levels(first_rows: IntArray, dataset: Dataset, options: Options) -> list[int]:
    """The strata as factor() orders them, unless their labels are categories in an order."""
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
