"""Replicates from a statistic's exact bootstrap law, with no resample drawn row by row."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from .._base import FloatArray, IntArray
from .._designs.design import Design
from .._designs.pooled import BINOMIAL_COST, Pools
from .._designs.rows import Frequencies
from .._math.influence import Units
from .._random.streams import Purpose, SeededStream

# Seeded results depend on these numbers.
FEWEST_ROWS = 200  # with fewer, resampling is as fast, and gives the counts too
MANY_ROWS = 1000  # with fewer, pools or blocks save too little
_ROWS_PER_KIND, _MOST_KINDS = 25, 1000  # for counts of the distinct rows to be worthwhile
_COMMON = 8  # the fewest equal observations that are counted, and not pooled
_FIRST_LOOK, _VERY_FEW = 200, 4
_SEED_BLOCK = 256
_BLOCKS_AT_ONCE = 8


@dataclass(frozen=True)
class Shortcut:
    values: Callable[[SeededStream, int], FloatArray]  # at least so many replicates
    how: str
    pools: Pools | None = None  # what can give the resamples' counts, if they are kept

    @classmethod
    def in_blocks(
        cls,
        draw: Callable[[np.random.Generator, int], Any],
        finish: Callable[[Any], Any],
        how: str,
        size: int = _SEED_BLOCK,
    ) -> "Shortcut":
        """Return one that draws a short row for each replicate, and finishes many at once."""

        def values(stream: SeededStream, count: int) -> FloatArray:
            blocks = (stream.generator(Purpose.SHORTCUTS, j) for j in range(-(-count // size)))
            found = []
            while some := list(islice(blocks, _BLOCKS_AT_ONCE)):
                found.append(finish(np.concatenate([draw(rng, size) for rng in some])))
            return np.concatenate(found)

        return cls(values, how)

    def __call__(self, stream: SeededStream, count: int) -> FloatArray:
        return self.values(stream, count)[:count]

    @property
    def note(self) -> str:
        return (
            f"The replicates were drawn from their exact bootstrap law, {self.how}. Pass "
            "shortcuts=False to resample the rows."
        )


def order_statistics(rng: np.random.Generator, size: int, n: int, positions: IntArray) -> IntArray:
    """Draw those order statistics, counted from 0, of n uniform integers below n."""
    # Each lies a beta-distributed share of the way from the one before it to 1.
    steps = positions - np.append(-1, positions[:-1])
    shares = rng.beta(steps, n - positions, (size, len(positions)))
    uniforms = 1 - np.cumprod(1 - shares, axis=1)
    return np.asarray(np.minimum(n * uniforms, n - 1).astype(np.intp))


def row_kinds(columns: Iterable[Any], design: Design) -> IntArray | None:
    """Return a code that the equal rows of a stratum share, if rows are drawn and often repeat.

    Under frequency weights each row is a kind of its own.
    """
    n = design.n_rows
    if not design.is_multinomial or design.row_units is not None or n < FEWEST_ROWS:
        return None
    if design.has_frequencies:
        return np.arange(n)
    kinds, count = design.units.strata, int(design.units.strata.max()) + 1
    for column in columns:
        sample = column[:: max(n // (2 * _MOST_KINDS), 1)]
        if 2 * len(pd.unique(sample)) > len(sample):
            return None
        codes, distinct = _codes(column)
        kinds, count = kinds * distinct + codes, count * distinct
        if count > n:
            kinds, count = _codes(kinds)
    return kinds


def distinct_rows(kinds: IntArray, design: Design) -> tuple[IntArray, Design] | None:
    """Return one row of each kind, and the design that counts them, if the kinds are few."""
    sizes = np.bincount(kinds)
    if np.count_nonzero(sizes) > min(len(kinds) // _ROWS_PER_KIND, _MOST_KINDS):
        return None
    firsts = np.full(len(sizes), len(kinds))
    firsts[kinds[::-1]] = np.arange(len(kinds))[::-1]
    rows = np.sort(firsts[firsts < len(kinds)])
    return rows, Frequencies(Units(design.units.strata[rows], sizes[kinds[rows]].astype(float)))


def worthwhile_pools(kinds: IntArray, design: Design) -> Pools | None:
    """Return the common and the rare rows, if drawing only the rare ones is much faster."""
    if len(kinds) < MANY_ROWS:
        return None
    is_common = np.bincount(kinds, design.row_frequencies) >= _COMMON
    if design.has_frequencies and design.units.frequencies.mean() < _COMMON / 2:
        is_common[:] = False  # Rows that are all written out can be drawn by the compiled kernels.
    pools = Pools(design, np.where(is_common, is_common.cumsum() - 1, -1)[kinds])
    # Otherwise each row costs a binomial draw under frequency weights, and else a compiled one.
    cost_of_row = BINOMIAL_COST if design.has_frequencies else 1 / 2
    return pools if 2 * pools.cost <= cost_of_row * len(kinds) else None


def _codes(column: Any) -> tuple[IntArray, int]:
    """Return a code that equal values share, and the number of codes."""
    guess = np.unique(column[:_FIRST_LOOK])  # Comparing is faster than hashing, for very few.
    if len(guess) <= _VERY_FEW:
        marks = [column == value for value in guess]
        if sum(map(np.count_nonzero, marks)) == len(column):
            steps = [mark * np.int8(code) for code, mark in enumerate(marks)]
            return np.add.reduce(steps, dtype=np.int8).astype(np.intp), len(guess)
    codes, distinct = pd.factorize(column, use_na_sentinel=False)
    return codes, len(distinct)
