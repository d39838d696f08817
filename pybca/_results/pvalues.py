"""p-values, by turning intervals inside out, and the doubts about them."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import scipy

from .._base import BoolArray, Diagnostic, FloatArray
from .._math.limits import read_off
from .core import for_each
from .rules import Rule, flagged, p_value

_SHORT_TAIL = 0.01  # the share of replicates that should have passed the null
_FEWEST_EXPECTED = 10
_BIAS_SHARE = 0.2
_ENOUGH_DISTINCT = (100, 1000)  # half of the replicates, within these


def null_values(null: Any, names: Sequence[Hashable]) -> FloatArray:
    return for_each("null", null, names, "a finite number", np.isfinite)


def inverted(rule: Rule, null: FloatArray, sides: Sequence[bool]) -> tuple[FloatArray, BoolArray]:
    """The p-values from the upper limit, the lower or both, and where they are only bounds."""
    tails, beyond = zip(*(p_value(rule, null, upper) for upper in sides), strict=True)
    return np.minimum(len(sides) * np.min(tails, axis=0), 1.0), np.any(beyond, axis=0)


def at_bound(
    ordered: FloatArray, estimate: FloatArray, null: FloatArray, sides: Sequence[bool]
) -> BoolArray:
    """Where no replicate passes the null, and it seems that none could.

    They stop short although their middle is wide enough to pass it, or they pile up on it, or
    the bias accounts for much of the estimate's distance from it.
    """
    levels = np.tile([0, 0.16, 0.5, 0.84, 1], (len(null), 1))
    least, low, middle, high, most = read_off(ordered, levels, interpolate=True).T
    counts = np.count_nonzero(~np.isnan(ordered), axis=1)
    found = np.zeros(len(null), dtype=bool)
    for upper in sides:
        sign, end, inner = (-1, most, high) if upper else (1, least, low)
        with np.errstate(all="ignore"):
            gap, distance = sign * (end - null), sign * (estimate - null)
            share = scipy.special.ndtr(-np.abs((middle - null) / (middle - inner)))
            biased = sign * (middle - estimate) > _BIAS_SHARE * distance
        stops_short = (share > _SHORT_TAIL) & (share * counts > _FEWEST_EXPECTED)
        found |= (gap == 0) | ((gap > 0) & (stops_short | biased))
    for j in np.flatnonzero(found):
        # Replicates with few values, as of a count or of four clusters, end where the data do.
        row = ordered[j, : counts[j]]
        others = row[row != null[j]]
        found[j] = len(np.unique(others)) > np.clip(len(others) / 2, *_ENOUGH_DISTINCT)
    return found


def null_diagnostics(
    bounded: BoolArray, beyond: BoolArray, names: Sequence[Hashable]
) -> list[Diagnostic]:
    return flagged(
        "null_at_bound",
        bounded,
        names,
        "The null seems to be at or beyond a bound of the statistic{}, as 0 is for R² or a "
        "variance: the replicates can't pass it. No interval can test such a null, so don't report "
        "this p-value. Use a permutation test, or the model's own.",
    ) + flagged(
        "pvalue_is_bound",
        beyond & ~bounded,
        names,
        "The null lies beyond the replicates{}, so the p-value is only the smallest that they "
        "resolve, and a larger B gives a smaller one. If the statistic could never pass the null, "
        "as R² can't pass 0, the p-value means nothing.",
    )
