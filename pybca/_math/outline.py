"""What every analysis asks of each column of replicates, found without a second table as large."""

from typing import NamedTuple

import numpy as np

from .._base import BoolArray, FloatArray, IntArray
from .scaling import (
    Moments,
    deviations,
    finite_deviations,
    finite_spread,
    is_constant,
    spread,
    usable_counts,
)

_BLOCK = 2**17  # numbers that stay in the cache through several passes
_NARROWEST = 64  # NumPy is slow over shorter rows


def column_blocks(values: FloatArray) -> list[slice]:
    step = max(_BLOCK // max(len(values), 1), _NARROWEST)
    return [slice(first, first + step) for first in range(0, values.shape[1], step)]


class ColumnSummary(NamedTuple):
    """NaN is left out of each. `mean` and `scale` are those of `Moments`."""

    counts: IntArray
    low: FloatArray
    high: FloatArray
    mean: FloatArray
    scale: FloatArray
    sd: FloatArray
    is_constant: BoolArray


def summarise_columns(values: FloatArray, known: Moments | None = None) -> ColumnSummary:
    if known is not None:
        return _of_block(values, known)
    blocks = [_of_block(np.ascontiguousarray(values[:, each])) for each in column_blocks(values)]
    return (
        ColumnSummary(*map(np.concatenate, zip(*blocks, strict=True))) if blocks[1:] else blocks[0]
    )


def _of_block(values: FloatArray, known: Moments | None = None) -> ColumnSummary:
    ends = np.array([values.min(axis=0), values.max(axis=0)])
    if np.isfinite(ends).all():
        moments = known or finite_deviations(values, ends)
        counts = np.full(values.shape[1], len(values))
        sd, (low, high) = finite_spread(moments, counts), ends
        return ColumnSummary(counts, low, high, moments.mean, moments.scale, sd, is_constant(ends))
    moments, counts = known or deviations(values), usable_counts(values, axis=0)
    low, high = np.fmin.reduce(values, axis=0), np.fmax.reduce(values, axis=0)
    # Its finite replicates may agree while others are infinite, or it may have none.
    is_bounded = (low == high) | (np.isfinite(low) & np.isfinite(high))
    constant, sd = is_bounded & ~moments.centred.any(axis=0), spread(values, moments)
    return ColumnSummary(counts, low, high, moments.mean, moments.scale, sd, constant)


def sorted_columns(values: FloatArray) -> FloatArray:
    """A row for each column, which ends in its NaN."""
    ordered = np.empty(values.shape[::-1])
    for each in column_blocks(values):
        ordered[each] = values[:, each].T
        ordered[each].sort(axis=1)
    return ordered
