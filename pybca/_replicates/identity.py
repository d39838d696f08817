"""Telling whether two sets of replicates are of one statistic."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from .._base import FloatArray

# A value that was typed in is rounded: for `same_values`, its spread counts this many times.
ROUNDED = 2000


class Difference(NamedTuple):
    text: str
    is_certain: bool  # else func was changed, perhaps in a way that leaves its values alone


def difference(ours: Mapping[str, str], theirs: Mapping[str, str]) -> Difference | None:
    """The most telling of the facts that both know, and on which they disagree."""
    found = [
        Difference(
            f"{name} is {ours[name]} in one and {theirs[name]} in the other", name[:4] != "func"
        )
        for name in ours
        if theirs.get(name, ours[name]) != ours[name]
    ]
    return max(found, key=lambda each: each.is_certain, default=None)


def same_values(first: FloatArray, second: FloatArray, spread: FloatArray) -> bool:
    """Whether two values of a statistic differ by no more than rounding, in a file or otherwise."""
    if first.shape != second.shape:
        return False
    with np.errstate(invalid="ignore"):
        leeway = np.nan_to_num(1e-5 * spread + 1e-12 * np.abs(first), posinf=0)
        close = (np.abs(first - second) <= leeway) | (first == second)
    return bool((close | (np.isnan(first) & np.isnan(second))).all())
