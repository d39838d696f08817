"""Blocks of consecutive rows, for a series."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .._base import (
    MOST_JACKKNIFE_SAMPLES,
    Diagnostic,
    IntArray,
    keyword,
    require,
    show,
    whole_number,
)
from .._data import columns
from .._data.dataset import Dataset
from .._data.options import Options
from .._math.influence import Units
from .._random.streams import Stream
from .deletions import JackknifeSamples
from .design import Design
from .series import refuse_gaps, shortfall, suggested_length


@dataclass(frozen=True, eq=False)
class Blocks(Design):
    block_length: float = 1

    scheme, option = "blocks", "block_length"
    exclusion = "with {option}, which takes the rows as one series."
    hint = "rows drawn in blocks are not independent, so their counts would mislead. Use bcajack."
    has_jackknife = can_nest = joins_blocks = True
    is_stationary: ClassVar[bool] = False

    @classmethod
    def of(cls, dataset: Dataset, options: Options) -> Design:
        refuse_gaps(dataset, keyword("block_length"))
        n, given, auto = dataset.n_rows, options.block_length, cls.asking_for("auto")
        if isinstance(given, str):
            require(given == "auto", "block_length", "a whole number or 'auto'", given)
            given = suggested_length(dataset, auto, stationary=False)
        length, advice = whole_number("block_length", given, 1), f"{auto} finds one from the data."
        require(length <= n // 2, "block_length", f"at most half of the {n} rows", length, advice)
        return cls(Units.plain(n), block_length=length)

    @classmethod
    def asking_for(cls, length: object) -> str:
        """What the user writes to get blocks of this length."""
        return keyword("block_length", length)

    def diagnostics_about(self, dataset: Dataset) -> list[Diagnostic]:
        short = shortfall(dataset, self.block_length, stationary=self.is_stationary)
        if short is None:
            return []
        best, lost, name = short
        several = sum(map(columns.width, dataset.parts)) > 1
        text = (
            f"Blocks of {self.block_length:g} are short against the dependence in "
            f"{f'column {show(name)}' if several else 'the series'}: they miss about {lost:.0%} of "
            "the variance of its mean, so the interval may be much too narrow. The data suggest "
            f"{self.asking_for(best)}."
        )
        return [Diagnostic("short_blocks", text)]

    def notes(self, options: Options) -> list[str]:
        note = f"Politis and White's rule chose {self.asking_for(self.block_length)}."
        return [note] if self._was_chosen(options) else []

    def _was_chosen(self, options: Options) -> bool:
        return isinstance(options.block_length, str)

    @property
    def described(self) -> str:
        about = "about " * self.is_stationary
        return f"{self.n_rows:,} rows, in blocks of {about}{self.block_length:g}"

    def draw(self, rng: np.random.Generator, size: int) -> IntArray:
        # Circular blocks, so that every row has an expected count of 1.
        n, length = self.n_rows, int(self.block_length)
        starts = rng.integers(0, n, (size, -(-n // length), 1))
        return (starts + np.arange(length)).reshape(size, -1)[:, :n] % n

    @property
    def can_group(self) -> bool:
        return False

    def jackknife_samples(
        self, groups: int | None, rounds: int, stream: Stream
    ) -> list[JackknifeSamples]:
        """Consecutive blocks that cover the series: longer ones, if they would be too many."""
        n, length = self.n_rows, round(self.block_length)
        if n // length > MOST_JACKKNIFE_SAMPLES:
            length = n // MOST_JACKKNIFE_SAMPLES
        return [JackknifeSamples(self.units, None, np.arange(n) * (n // length) // n)]
