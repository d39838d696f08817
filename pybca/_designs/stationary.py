"""The stationary bootstrap of Politis and Romano (1994): blocks of random length."""

from dataclasses import dataclass

import numpy as np

from .._base import IntArray, finite_number, require
from .._data.dataset import Dataset
from .._data.options import DesignOption, Options
from .._math.influence import Units
from .blocks import Blocks
from .design import Design
from .series import refuse_gaps, suggested_length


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


class StationaryBlocks(Blocks):
    """`block_length` is their mean length."""

    scheme, option = "stationary", Stationary._option
    exclusion = "with Stationary, which takes the rows as one series."
    is_stationary = True

    @classmethod
    def of(cls, dataset: Dataset, options: Options) -> Design:
        refuse_gaps(dataset, cls.option)
        n, length = dataset.n_rows, options.design.length
        if length is None:
            length = suggested_length(dataset, "Stationary()", stationary=True)
        advice = "Stationary() finds one from the data."
        require(length <= n // 2, "length", f"at most half of the {n} rows", length, advice)
        return cls(Units.plain(n), block_length=float(length))

    @classmethod
    def asking_for(cls, length: object) -> str:
        return f"design=Stationary({length:g})"

    def _was_chosen(self, options: Options) -> bool:
        return options.design is not None and options.design.length is None

    def draw(self, rng: np.random.Generator, size: int) -> IntArray:
        n = self.n_rows
        is_start = rng.random(size * n) < 1 / self.block_length
        is_start[::n] = True
        starts = np.flatnonzero(is_start)
        shifts = rng.integers(0, n, len(starts)) - starts
        rows = shifts.repeat(np.diff(starts, append=size * n)) + np.arange(size * n)
        return np.asarray(rows.reshape(size, n) % n)
