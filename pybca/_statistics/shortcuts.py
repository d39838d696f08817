"""Replicates from a statistic's exact bootstrap law, with no resample drawn row by row."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from .._base import FloatArray, IntArray
from .._designs.design import Design
from .._designs.rows import Frequencies
from .._math.influence import Units
from .._random.streams import Purpose, SeededStream

FEWEST_ROWS = 200  # with fewer, resampling is as quick, and gives the counts too
_ROWS_PER_KIND = 25  # a binomial draw costs about as much as this many rows
_MOST_KINDS = 1000
_GLANCE, _VERY_FEW = 200, 4
_SEED_BLOCK = 256  # seeded results depend on this
_BLOCKS_AT_ONCE = 8


@dataclass(frozen=True)
class Shortcut:
    draw: Callable[[np.random.Generator, int], Any]  # a row for each of so many replicates
    finish: Callable[[Any], Any]  # their values, from those rows
    how: str

    def __call__(self, stream: SeededStream, count: int) -> FloatArray:
        blocks = (
            stream.generator(Purpose.SHORTCUTS, block) for block in range(-(-count // _SEED_BLOCK))
        )
        values = []
        while some := list(islice(blocks, _BLOCKS_AT_ONCE)):
            values.append(
                self.finish(np.concatenate([self.draw(rng, _SEED_BLOCK) for rng in some]))
            )
        return np.asarray(np.concatenate(values)[:count])

    @property
    def note(self) -> str:
        return (
            f"The replicates were drawn from their exact bootstrap law, {self.how}. Pass "
            "shortcuts=False to resample the rows."
        )


def order_statistics(rng: np.random.Generator, size: int, n: int, positions: IntArray) -> IntArray:
    """Those, counted from 0, of n uniform draws below n. Each is the least of what lies beyond."""
    steps = positions - np.append(-1, positions[:-1])
    shares = rng.beta(steps, n - positions, (size, len(positions)))
    uniforms = 1 - np.cumprod(1 - shares, axis=1)
    return np.asarray(np.minimum(n * uniforms, n - 1).astype(np.intp))


def distinct_rows(table: FloatArray, design: Design) -> tuple[IntArray, Design] | None:
    """One row of each kind, and the design that counts them, if the kinds are few."""
    is_by_row = design.is_multinomial and design.row_units is None and not design.has_frequencies
    most = min(len(table) // _ROWS_PER_KIND, _MOST_KINDS)
    if not is_by_row or len(table) < FEWEST_ROWS:
        return None
    if len(pd.unique(table[: 2 * most + 1, -1])) > most:
        return None
    kinds, count = design.units.strata, int(design.units.strata.max()) + 1
    for column in table.T:
        codes, distinct = _codes(column)
        kinds, count = kinds * distinct + codes, count * distinct
        if count > most:
            kinds, count = _codes(kinds)
        if count > most:
            return None
    firsts = np.full(count, len(kinds))
    firsts[kinds[::-1]] = np.arange(len(kinds))[::-1]
    rows = np.sort(firsts[firsts < len(kinds)])
    copies = np.bincount(kinds)[kinds[rows]].astype(float)
    return rows, Frequencies(Units(design.units.strata[rows], copies))


def _codes(column: Any) -> tuple[IntArray, int]:
    """Equal values share a code, and the count of codes. Comparing beats hashing for very few."""
    guess = np.unique(column[:_GLANCE])
    if len(guess) <= _VERY_FEW:
        marks = [column == value for value in guess]
        if sum(map(np.count_nonzero, marks)) == len(column):
            steps = [mark * np.int8(code) for code, mark in enumerate(marks)]
            return np.add.reduce(steps, dtype=np.int8), len(guess)
    codes, distinct = pd.factorize(column)
    return codes, len(distinct)
