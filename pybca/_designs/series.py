"""Blocks of consecutive rows for a time series, and the choice of their length."""

import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from .._base import (
    MOST_JACKKNIFE_SAMPLES,
    Diagnostic,
    FloatArray,
    InputError,
    IntArray,
    finite_number,
    keyword,
    require,
    show,
    whole_number,
)
from .._data import columns
from .._data.dataset import Dataset
from .._data.options import DesignOption, Options
from .._math.block_length import FEWEST_ROWS, Dependence, dependence_of
from .._math.influence import Units
from .._random.streams import SeededStream, Stream
from .design import Design
from .jackknife_samples import JackknifeSamples
from .samplers import BlockSampler, DesignSampler, fixed_blocks


@dataclass(frozen=True)
class Stationary(DesignOption):
    """Blocks of random length from a series, to pass as ``design``.

    Parameters
    ----------
    length : float, optional
        The blocks' mean length, from 1 to half of the rows. By default it is Politis and White's,
        for the numeric column that needs the longest.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> x = np.convolve(np.random.default_rng(0).normal(size=404), np.ones(5), "valid")
    >>> result = pybca.bcajack(x, 2000, np.mean, design=pybca.Stationary(), rng=1)
    >>> result.notes[0]
    "Politis and White's rule chose design=Stationary(...)."
    """

    length: float | None = None

    __module__ = "pybca"
    _option = "Stationary"

    def __post_init__(self) -> None:
        if self.length is not None:
            require(finite_number("length", self.length) >= 1, "length", "at least 1", self.length)


@dataclass(frozen=True, eq=False)
class Blocks(Design):
    block_length: float = 1

    scheme, option = "blocks", "block_length"
    exclusion = "with {option}, which takes the rows as one series."
    hint = "rows drawn in blocks are not independent, so their counts would mislead. Use bootstrap."
    has_jackknife = can_nest = True
    is_stationary: ClassVar[bool] = False

    @classmethod
    def of(cls, dataset: Dataset, options: Options) -> Design:
        check_series(dataset, keyword("block_length"))
        n, given, auto = dataset.n_rows, options.block_length, cls.asking_for("auto")
        if isinstance(given, str):
            require(given == "auto", "block_length", "a whole number or 'auto'", given)
            given = suggested_length(dataset, auto, stationary=False)
        length, advice = whole_number("block_length", given, 1), f"{auto} finds one from the data."
        require(length <= n // 2, "block_length", f"at most half of the {n} rows", length, advice)
        return cls(Units.plain(n), block_length=length)

    @classmethod
    def asking_for(cls, length: object) -> str:
        """Return what the user writes to get blocks of this length."""
        return keyword("block_length", length)

    def diagnostics(self, dataset: Dataset) -> list[Diagnostic]:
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
        return [note] if self.is_automatic(options) else []

    def for_influence(self, influence: FloatArray, rows_each: int) -> "Blocks":
        """Return the design with blocks that are long enough for these series too.

        Each entry of a series is a statistic's influence value for that many consecutive rows.
        """
        varying = (each for each in influence.T if np.isfinite(each).all() and np.ptp(each))
        found = [dependence_of(each).best_length(stationary=self.is_stationary) for each in varying]
        # Dependence that doesn't show between stretches of rows needs no more than one stretch.
        length = min(
            math.ceil(max([0, *(each for each in found if each > 1)]) * rows_each), self.n_rows // 2
        )
        longer = float(length) if self.is_stationary else length
        return replace(self, block_length=longer) if length > self.block_length else self

    def is_automatic(self, options: Options) -> bool:
        return isinstance(options.block_length, str)

    def describe(self, dataset: Dataset | None = None, *, strata: bool = True) -> str:
        about = "about " * self.is_stationary
        return f"{self.n_rows:,} rows, in blocks of {about}{self.block_length:g}"

    def draw(self, rng: np.random.Generator, size: int) -> IntArray:
        # Circular blocks, so that every row has an expected count of 1.
        return fixed_blocks([rng], size, self.n_rows, int(self.block_length)).drawn

    def sampler(
        self, stream: SeededStream, *, order_matters: bool = True, batched: int = 0
    ) -> DesignSampler:
        if self.is_stationary or not batched:
            return super().sampler(stream)
        return BlockSampler(self, stream, length=int(self.block_length))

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


class StationaryBlocks(Blocks):
    """The stationary bootstrap of Politis and Romano (1994). `block_length` is the mean length."""

    scheme, option = "stationary", Stationary._option
    exclusion = "with Stationary, which takes the rows as one series."
    is_stationary = True

    @classmethod
    def of(cls, dataset: Dataset, options: Options) -> Design:
        check_series(dataset, cls.option)
        n, length = dataset.n_rows, options.design.length
        if length is None:
            length = suggested_length(dataset, "Stationary()", stationary=True)
        advice = "Stationary() finds one from the data."
        require(length <= n // 2, "length", f"at most half of the {n} rows", length, advice)
        return cls(Units.plain(n), block_length=float(length))

    @classmethod
    def asking_for(cls, length: object) -> str:
        return f"design=Stationary({length:g})"

    def is_automatic(self, options: Options) -> bool:
        return options.design is not None and options.design.length is None

    def draw(self, rng: np.random.Generator, size: int) -> IntArray:
        n = self.n_rows
        is_start = rng.random(size * n) < 1 / self.block_length
        is_start[::n] = True
        starts = np.flatnonzero(is_start)
        shifts = rng.integers(0, n, len(starts)) - starts
        rows = shifts.repeat(np.diff(starts, append=size * n)) + np.arange(size * n)
        return np.asarray(rows.reshape(size, n) % n)


_NOTABLE_LOSS, _CLEAR_LOSS, _GREAT_LOSS = 0.2, 1 / 3, 0.5  # shares of the variance of a mean
_SHORT = 0.75  # of the best length


def check_series(dataset: Dataset, option: str) -> None:
    """Refuse rows that are not consecutive, as any dates that they have show, or omitted rows."""
    dates = [pd.Index(each) for part in dataset.parts for each in _dates(part)]
    is_in_order = (
        e.is_unique and (e.is_monotonic_increasing or e.is_monotonic_decreasing) for e in dates
    )
    if dates and not any(is_in_order):
        raise InputError(
            f"{option} takes the rows as one series in time, but their dates repeat or are out of "
            "order. Sort them, and combine the rows of each date. If the rows are in the right "
            "order as they are, leave the dates out of x.",
            option="x",
        )
    kept = dataset.reading.kept_rows
    if kept is not None and np.diff(kept).max(initial=1) > 1:
        raise InputError(
            f"{keyword('nan_policy', 'omit')} can't close gaps inside a series under {option}, "
            "since it would make neighbours of rows that are not. Fill them in, or with blocks "
            "let func handle them, as np.nanmean does.",
            option="nan_policy",
        )


def _dates(part: Any) -> Iterator[Any]:
    """Yield the columns, and the levels of an index, that hold dates."""
    levels = range(part.index.nlevels) if columns.is_pandas(part) else ()
    for column in [
        *(part.index.get_level_values(j) for j in levels),
        *dict(columns.split(part)).values(),
    ]:
        if str(column.dtype).lower().startswith(("date", "period", "timestamp")):
            yield columns.as_array(column)


def _dependences(dataset: Dataset) -> Iterator[tuple[Hashable, Dependence]]:
    """Return the dependence of each numeric column, but for times and constants, which
    never turn.
    """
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
    """Return the longest block that any column asks for, rounded up."""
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
