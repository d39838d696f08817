"""Blocks of consecutive rows, for a series."""

from dataclasses import dataclass

import numpy as np

from .._base import InputError, IntArray, keyword, require, whole_number
from .._data import Dataset, Options
from .._formulas.influence import Units
from .deletions import MOST_DELETIONS, Deletions
from .design import Design
from .streams import Stream


@dataclass(frozen=True, eq=False)
class Blocks(Design):
    block_length: int = 1

    scheme, option = "blocks", "block_length"
    exclusion = "with {option}, which takes the rows as one series."
    instead = (
        "rows drawn in blocks are not independent, so their counts would mislead. Use bcajack."
    )
    has_jackknife = can_nest = True

    @classmethod
    def of(cls, dataset: Dataset, options: Options) -> Design:
        kept, n = dataset.reading.kept_rows, dataset.n_rows
        if kept is not None and np.diff(kept).max(initial=1) > 1:
            raise InputError(
                f"{keyword('nan_policy', 'omit')} can't close gaps inside a series under "
                f"{keyword('block_length')}, since it would make neighbours of rows that are not. "
                "Let func handle them, as np.nanmean does.",
                option="nan_policy",
            )
        length = whole_number("block_length", options.block_length, 1)
        advice = f"A common choice is near the cube root of n, here {round(n ** (1 / 3))}."
        require(length <= n // 2, "block_length", f"at most half of the {n} rows", length, advice)
        return cls(Units.plain(n), block_length=length)

    def draw(self, rng: np.random.Generator, size: int) -> IntArray:
        # Circular blocks, so that every row has an expected count of 1.
        n = self.n_rows
        starts = rng.integers(0, n, (size, -(-n // self.block_length), 1))
        return (starts + np.arange(self.block_length)).reshape(size, -1)[:, :n] % n

    @property
    def can_group(self) -> bool:
        return False

    def deletions(self, groups: int | None, rounds: int, stream: Stream) -> list[Deletions]:
        """Consecutive blocks that cover the series: longer ones, if they would be too many."""
        n, length = self.n_rows, self.block_length
        if n // length > MOST_DELETIONS:
            length = n // MOST_DELETIONS
        return [Deletions(self.units, None, np.arange(n) * (n // length) // n)]
