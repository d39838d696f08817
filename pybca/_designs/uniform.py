"""Uniform random row numbers, from a generator's raw bits."""

from typing import Any

import numpy as np

from .._base import IntArray

_SEGMENT = 2**16  # so that a row in it is just 16 random bits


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
        over = drawn >= bound
        drawn[over] = rng.integers(0, np.broadcast_to(bound, shape)[over])
    return np.asarray(drawn.astype(np.intp))


def indices_by_segments(rng: np.random.Generator, n: int) -> IntArray:
    """n draws below n, grouped in cache-sized segments of rows, which are quicker to read."""
    starts = np.arange(0, n, _SEGMENT)
    lengths = np.minimum(n - starts, _SEGMENT)
    totals = rng.multinomial(n, lengths / n)
    drawn, filled = np.empty(n, dtype=np.intp), 0
    for start, length, total in zip(starts, lengths, totals, strict=True):
        if length == _SEGMENT:
            offsets = _raw_bits(rng, total, "<u2")
        else:
            offsets = rng.integers(0, length, total)
        np.add(offsets, start, out=drawn[filled : filled + total], dtype=np.intp)
        filled += total
    return drawn
