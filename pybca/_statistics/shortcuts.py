"""Replicates from a statistic's exact bootstrap law, with no resample drawn row by row."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._base import FloatArray, IntArray
from .._designs import Design, Frequencies, Purpose, SeededStream
from .._formulas.influence import Units

FEWEST_ROWS = 200  # with fewer, resampling is as quick, and gives the counts too
_ROWS_PER_KIND = 25  # a binomial draw costs about as much as this many rows
_MOST_KINDS = 1000
_LOT = 256  # seeded results depend on this


@dataclass(frozen=True)
class Shortcut:
    draw: Callable[[np.random.Generator, int], Any]  # so many replicates
    how: str

    def __call__(self, stream: SeededStream, count: int) -> FloatArray:
        lots = range(-(-count // _LOT))
        drawn = [self.draw(stream.generator(Purpose.SHORTCUTS, lot), _LOT) for lot in lots]
        return np.asarray(np.concatenate(drawn)[:count])

    @property
    def note(self) -> str:
        return (
            f"The replicates were drawn from their exact bootstrap law, {self.how}. Pass "
            "shortcuts=False to resample the rows."
        )


def order_statistics(rng: np.random.Generator, size: int, n: int, positions: IntArray) -> IntArray:
    """Those, counted from 0, of n uniform draws below n. Each is the least of what lies beyond."""
    shares = rng.beta(np.diff(positions, prepend=-1), n - positions, (size, len(positions)))
    uniforms = 1 - np.cumprod(1 - shares, axis=1)
    return np.asarray(np.minimum(n * uniforms, n - 1).astype(np.intp))


def distinct_rows(table: FloatArray, design: Design) -> tuple[IntArray, Design] | None:
    """One row of each kind, and the design that counts them, if the kinds are few."""
    is_by_row = design.is_multinomial and design.row_units is None and not design.has_copies
    most = min(len(table) // _ROWS_PER_KIND, _MOST_KINDS)
    if not is_by_row or len(table) < FEWEST_ROWS:
        return None
    if len(pd.unique(table[: 2 * most + 1, -1])) > most:
        return None
    kinds = design.units.strata
    for column in table.T:
        codes, distinct = pd.factorize(column)
        kinds, found = pd.factorize(kinds * len(distinct) + codes)
        if len(found) > most:
            return None
    rows = np.empty(len(found), dtype=np.intp)
    rows[kinds] = np.arange(len(kinds))
    return rows, Frequencies(Units(design.units.strata[rows], np.bincount(kinds).astype(float)))
