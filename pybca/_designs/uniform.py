"""Uniform random row numbers, from a generator's raw bits."""

from functools import cached_property
from typing import Any

import numpy as np

from .._base import IntArray

_SEGMENT = 2**16  # so that a row in it is just 16 random bits
LONG_DATA = 2**17  # more rows than the cache holds
_LONG_RUN = 1024


def _raw_bits(rng: np.random.Generator, count: int, dtype: str) -> Any:
    words = -(-count * np.dtype(dtype).itemsize // 8)
    return rng.bit_generator.random_raw(words).astype("<u8", copy=False).view(dtype)[:count]


def uniform_indices(rng: np.random.Generator, bound: Any, shape: tuple[int, int]) -> IntArray:
    """Exactly uniform integers below `bound`, which may differ by column.

    Dividing raw bits is twice as quick as `rng.integers`, which redraws the rare overshoots.
    """
    drawn = _raw_bits(rng, shape[0] * shape[1], "<u4").reshape(shape)
    drawn //= np.asarray((2**32 - 1) // bound, dtype=np.uint32)
    if np.ndim(bound) or drawn.max() >= bound:
        _redraw(rng, drawn, bound)
    return np.asarray(drawn.astype(np.intp))


def _redraw(rng: np.random.Generator, drawn: Any, bound: Any) -> None:
    over = np.flatnonzero(drawn >= bound)
    if len(over):
        bounds = np.broadcast_to(bound, drawn.shape).flat[over]
        drawn.flat[over] = rng.integers(0, bounds.astype(np.int64))


def segment_totals(rng: np.random.Generator, n: int) -> IntArray:
    """How many of n draws fall in each segment of the rows."""
    return rng.multinomial(n, np.minimum(n - np.arange(0, n, _SEGMENT), _SEGMENT) / n)


def indices_by_segments(rng: np.random.Generator, n: int) -> IntArray:
    """n draws below n, grouped in cache-sized segments of rows, which are quicker to read."""
    drawn, filled = np.empty(n, dtype=np.intp), 0
    for start, total in zip(range(0, n, _SEGMENT), segment_totals(rng, n), strict=True):
        if n - start >= _SEGMENT:
            offsets = _raw_bits(rng, total, "<u2")
        else:
            offsets = rng.integers(0, n - start, total)
        np.add(offsets, start, out=drawn[filled : filled + total], dtype=np.intp)
        filled += total
    return drawn


class UniformDraws:
    """Position j is filled from the stratum of unit j, so the layout of the strata stays.

    A draw is first a place among the units sorted by stratum, which `order` turns into a unit.
    """

    def __init__(self, strata: IntArray) -> None:
        self._strata, self.count = strata, len(strata)
        self._sizes = np.bincount(strata)
        self._firsts = self._sizes.cumsum() - self._sizes

    def is_long(self, size: int) -> bool:
        return self.count > LONG_DATA and size == 1 and len(self._sizes) == 1

    @cached_property
    def order(self) -> IntArray | None:
        """None if the units are in that order already."""
        is_sorted = len(self._sizes) == 1 or (self._strata[1:] >= self._strata[:-1]).all()
        return None if is_sorted else np.argsort(self._strata, kind="stable")

    @cached_property
    def runs(self) -> IntArray | None:
        """If strata lie in long runs: each one's first and stop, its stratum's size and start."""
        edges = np.flatnonzero(self._strata[1:] != self._strata[:-1]) + 1
        if len(edges) > self.count // _LONG_RUN:
            return None
        firsts, stops = np.append(0, edges), np.append(edges, self.count)
        own = self._strata[firsts]
        return np.column_stack([firsts, stops, self._sizes[own], self._firsts[own]])

    @cached_property
    def bounds(self) -> Any:
        return self._sizes.astype(np.uint32)[self._strata]

    @cached_property
    def starts(self) -> Any:
        return self._firsts.astype(np.uint32)[self._strata]

    @cached_property
    def divisors(self) -> Any:
        return np.uint32(2**32 - 1) // self.bounds

    def draw(self, rng: np.random.Generator, size: int) -> IntArray:
        if self.is_long(size):
            return indices_by_segments(rng, self.count)[None]
        if len(self._sizes) == 1:
            return uniform_indices(rng, self.count, (size, self.count))
        drawn = _raw_bits(rng, size * self.count, "<u4").reshape(size, self.count)
        if self.runs is None:
            drawn //= self.divisors
        else:
            # Dividing by one number is many times quicker than by an array of them.
            for first, stop, bound, _ in self.runs.tolist():
                drawn[:, first:stop] //= np.uint32((2**32 - 1) // bound)
        _redraw(rng, drawn, self.bounds)
        drawn += self.starts
        places = drawn.astype(np.intp)
        return np.asarray(places if self.order is None else self.order.take(places, mode="clip"))
