"""Uniform random row numbers, drawn from a generator's raw bits."""

from functools import cached_property
from typing import Any

import numpy as np

from .._base import IntArray
from .streams import Purpose, SeededStream

_AT_ONCE = 2048
_FEW = 8  # for so few, NumPy's own is faster
_MIXING, _OUTPUT = (0x43B0D7E5, 0x931E8875), (0x8B51F9DD, 0x58F38DED)


def _hashed(values: Any, constants: tuple[int, int], done: int) -> Any:
    """Hash each column with the next multiplier of a series, of which `done` are used up."""
    first, factor = constants
    steps = range(done, done + values.shape[1] + 1)
    series = np.array([first * pow(factor, step, 2**32) % 2**32 for step in steps], np.uint32)
    values = (values ^ series[:-1]) * series[1:]
    return values ^ (values >> np.uint32(16))


class BlockSeeds:
    """The seeds of many seed blocks at once.

    This is the last step of NumPy's SeedSequence, whose output NumPy promises to keep.
    """

    def __init__(self, stream: SeededStream) -> None:
        self._stream = stream
        self._latest: tuple[int, Any] = (-1, None)

    def of(self, blocks: IntArray) -> Any:
        """Return the four words that seed each of these blocks, whose numbers rise."""
        page, (held, seeds) = int(blocks[0]) // _AT_ONCE, self._latest
        if page != held and blocks[-1] < _FEW:
            sequences = (
                self._stream.sequence(Purpose.RESAMPLES, block) for block in blocks.tolist()
            )
            return np.array([each.generate_state(4, np.uint64) for each in sequences])
        if page != blocks[-1] // _AT_ONCE:
            return self._computed(blocks)
        if page != held:
            seeds = self._computed(page * _AT_ONCE + np.arange(_AT_ONCE))
            self._latest = page, seeds
        return seeds[blocks % _AT_ONCE]

    def located(self, numbers: IntArray, size: int) -> tuple[Any, Any]:
        """Return the seeds of the blocks that hold these resamples, and their rows there."""
        first, last = int(numbers[0]), int(numbers[-1])
        if last - first == len(numbers) - 1:
            seeds = self.of(np.arange(first // size, last // size + 1))
            return seeds, slice(first % size, first % size + len(numbers))
        blocks, places = np.unique(numbers // size, return_inverse=True)
        return self.of(blocks), places * size + numbers % size

    def _computed(self, blocks: IntArray) -> Any:
        pool = np.array(self._stream.sequence(Purpose.RESAMPLES).pool)
        done = 4 * (max(-(-self._stream.seed.bit_length() // 32), 4) + 1)
        keys = _hashed(blocks.astype(np.uint32)[:, None].repeat(4, axis=1), _MIXING, done)
        pools = pool * np.uint32(0xCA01F9DD) - keys * np.uint32(0x4973F715)
        halves = _hashed(np.tile(pools ^ (pools >> np.uint32(16)), 2), _OUTPUT, 0)
        return halves.astype("<u4").view("<u8").astype(np.uint64)


class _FixedSeed(np.random.bit_generator.ISeedSequence):
    def __init__(self, words: Any) -> None:
        self._words = words

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Any:
        return self._words


def generator_of(words: Any) -> np.random.Generator:
    """Return the generator that these four words seed."""
    sequence: Any = _FixedSeed(words)
    return np.random.Generator(np.random.PCG64(sequence))


_SEGMENT = 2**16  # so that a row in it is just 16 random bits
LONG_DATA = 2**17  # more rows than the cache holds
_LONG_RUN = 1024


def _raw_bits(rng: np.random.Generator, count: int, dtype: str) -> Any:
    words = -(-count * np.dtype(dtype).itemsize // 8)
    return rng.bit_generator.random_raw(words).astype("<u8", copy=False).view(dtype)[:count]


def uniform_indices(rng: np.random.Generator, bound: Any, shape: tuple[int, int]) -> IntArray:
    """Return exactly uniform integers below `bound`, which may differ by column.

    Dividing raw bits is twice as fast as `rng.integers`, which redraws the rare overshoots.
    """
    drawn = _raw_bits(rng, shape[0] * shape[1], "<u4").reshape(shape)
    drawn //= np.asarray((2**32 - 1) // bound, dtype=np.uint32)
    if np.ndim(bound) or drawn.max() >= bound:
        _redraw(rng, drawn, bound)
    return np.asarray(drawn.astype(np.intp))


def _redraw(rng: np.random.Generator, drawn: Any, bound: Any) -> None:
    """Draw anew, in place, the few that came out at or above their bound."""
    over = np.flatnonzero(drawn >= bound)
    if len(over):
        bounds = np.broadcast_to(bound, drawn.shape).flat[over]
        drawn.flat[over] = rng.integers(0, bounds.astype(np.int64))


def segment_totals(rng: np.random.Generator, n: int) -> IntArray:
    """Draw how many of n draws fall in each segment of the rows."""
    return rng.multinomial(n, np.minimum(n - np.arange(0, n, _SEGMENT), _SEGMENT) / n)


def _fill_by_segments(rng: np.random.Generator, drawn: IntArray) -> None:
    """Make n draws below n, grouped in segments of rows that fit in the cache."""
    n, filled = len(drawn), 0
    for start, total in zip(range(0, n, _SEGMENT), segment_totals(rng, n), strict=True):
        if n - start >= _SEGMENT:
            offsets = _raw_bits(rng, total, "<u2")
        else:
            offsets = rng.integers(0, n - start, total)
        np.add(offsets, start, out=drawn[filled : filled + total], dtype=drawn.dtype)
        filled += total


class UniformDraws:
    """Position j is filled from the stratum of unit j, so the layout of the strata stays.

    A draw is first a place among the units sorted by stratum, which `order` turns into a unit.
    """

    def __init__(self, strata: IntArray) -> None:
        self._strata, self.count = strata, len(strata)
        self._sizes = np.bincount(strata)
        self._firsts = self._sizes.cumsum() - self._sizes

    def is_long(self, size: int) -> bool:
        """Return whether a seed block of this size is drawn by segments."""
        return self.count > LONG_DATA and size == 1 and len(self._sizes) == 1

    @cached_property
    def order(self) -> IntArray | None:
        """The units sorted by stratum, or None if they are in that order already."""
        is_sorted = len(self._sizes) == 1 or (self._strata[1:] >= self._strata[:-1]).all()
        return None if is_sorted else np.argsort(self._strata, kind="stable")

    @cached_property
    def runs(self) -> IntArray | None:
        """Each run's first and stop, and its stratum's size and start, if the runs are long."""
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
        out = np.empty((size, self.count), dtype=np.intp)
        self.fill(rng, out)
        return out

    def fill(self, rng: np.random.Generator, out: IntArray) -> None:
        """Draw one seed block, with a row of `out` for each resample."""
        if self.is_long(len(out)):
            _fill_by_segments(rng, out[0])
            return
        drawn = _raw_bits(rng, out.size, "<u4").reshape(out.shape)
        if self.runs is None:
            drawn //= self.divisors
            _redraw(rng, drawn, self.bounds)
            drawn += self.starts
        else:
            self._divide_runs(rng, drawn)
        out[:] = drawn if self.order is None else self.order.take(drawn, mode="clip")

    @cached_property
    def _listed_runs(self) -> list[list[int]]:
        return [] if self.runs is None else list(self.runs.tolist())

    def _divide_runs(self, rng: np.random.Generator, drawn: Any) -> None:
        """Turn raw bits into draws run by run, as dividing by one number is the fastest."""
        overshot = False
        for first, stop, bound, _ in self._listed_runs:
            run = drawn[:, first:stop]
            run //= np.uint32((2**32 - 1) // bound)
            overshot = overshot or run.max() >= bound
        if overshot:
            _redraw(rng, drawn, self.count if len(self._sizes) == 1 else self.bounds)
        for first, stop, _, start in self._listed_runs:
            if start:
                drawn[:, first:stop] += np.uint32(start)


class UniformBlocks:
    """The resamples of many seed blocks at once, for a statistic that reads whole batches."""

    def __init__(self, draws: UniformDraws, stream: SeededStream, size: int) -> None:
        self.draws, self.size, self.seeds = draws, size, BlockSeeds(stream)

    def blocks(self, seeds: Any) -> Any:
        """Draw the blocks with these seeds, in 32 bits to take half as much of the cache."""
        kind = np.int32 if self.draws.count < 2**31 else np.intp
        out = np.empty((len(seeds), self.size, self.draws.count), dtype=kind)
        for words, block in zip(seeds, out, strict=True):
            self.draws.fill(generator_of(words), block)
        return out

    def drawn(self, numbers: IntArray) -> IntArray:
        seeds, rows = self.seeds.located(numbers, self.size)
        return np.asarray(self.blocks(seeds).reshape(-1, self.draws.count)[rows])
