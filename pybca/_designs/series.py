"""What the columns of a series say about the length of its blocks."""

import math
from collections.abc import Hashable, Iterator

import numpy as np

from .._base import InputError, keyword
from .._data import columns
from .._data.dataset import Dataset
from .._math.block_length import FEWEST_ROWS, Dependence, dependence_of

_NOTABLE_LOSS, _CLEAR_LOSS, _GREAT_LOSS = 0.2, 1 / 3, 0.5  # shares of the variance of a mean
_SHORT = 0.75  # of the best length


def refuse_gaps(dataset: Dataset, option: str) -> None:
    kept = dataset.reading.kept_rows
    if kept is not None and np.diff(kept).max(initial=1) > 1:
        raise InputError(
            f"{keyword('nan_policy', 'omit')} can't close gaps inside a series under {option}, "
            "since it would make neighbours of rows that are not. Fill them in, or with blocks "
            "let func handle them, as np.nanmean does.",
            option="nan_policy",
        )


def _dependences(dataset: Dataset) -> Iterator[tuple[Hashable, Dependence]]:
    """Of each numeric column but for those that only rise or fall, as times and constants do."""
    if dataset.n_rows < FEWEST_ROWS:
        return
    for part in dataset.parts:
        for name, values in columns.named_columns(part):
            if values.dtype.kind in "biuf":
                series = values.astype(np.float64)
                known = series[np.isfinite(series)]
                if (known[1:] > known[:-1]).any() and (known[1:] < known[:-1]).any():
                    yield name, dependence_of(series)


def _whole(length: float, dataset: Dataset) -> int:
    return min(max(math.ceil(length), 1), dataset.n_rows // 2)


def suggested_length(dataset: Dataset, option: str, *, stationary: bool) -> int:
    """The longest that any column asks for, rounded up."""
    lengths = [each.best_length(stationary=stationary) for _, each in _dependences(dataset)]
    if not lengths:
        raise InputError(
            f"{option} finds the length from a numeric column of at least {FEWEST_ROWS} rows that "
            "both rises and falls, and x has none. Pass a length.",
            option="design" if stationary else "block_length",
        )
    return _whole(max(lengths), dataset)


def shortfall(
    dataset: Dataset, length: float, *, stationary: bool
) -> tuple[int, float, Hashable] | None:
    """If blocks are too short: the best length, the share of variance lost, and in which column."""
    # Blocks of random length keep about as much as fixed ones that are half as long again.
    kept, found = 1.5 * length - 0.5 if stationary else length, []
    for name, each in _dependences(dataset):
        if each.reach and each.variance() > 0:
            lost = 1 - each.variance(kept) / each.variance()
            best = _whole(each.best_length(stationary=stationary), dataset)
            # That estimate is noisy, so a smaller loss needs the first lag to bear it out.
            is_borne_out = lost > _NOTABLE_LOSS and each.first_order_loss(kept) > _CLEAR_LOSS
            if length < _SHORT * best and (lost > _GREAT_LOSS or is_borne_out):
                found.append((best, lost, name))
    return max(found, key=lambda each: each[0], default=None)
