"""Drawing resamples with the optional Numba kernels, and deciding when that pays."""

import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache, cached_property
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from .._base import Diagnostic, InputError, IntArray, show, warn
from .streams import Purpose, SeededStream
from .uniform import LONG_DATA, UniformBlocks, UniformDraws, generator_of, segment_totals

_WORD = 2**64 - 1
# Counts this small stay in the fastest cache. The chance of one above 127 is below 1e-200.
COUNT = np.int8


class CompiledBlocks(UniformBlocks):
    """Seed blocks that the kernels draw, and can sum or count without storing the draws."""

    @cached_property
    def _layout(self) -> tuple[Any, ...]:
        draws, none = self.draws, np.empty(0, np.int32)
        order = none if draws.order is None else draws.order.astype(np.int32)
        if draws.runs is not None:
            return draws.runs.astype(np.int64), np.empty(0), none, none, order
        bounds, starts = (each.astype(np.int32) for each in (draws.bounds, draws.starts))
        whole = np.array([[0, draws.count, 0, 0]], dtype=np.int64)
        return whole, 1 / draws.divisors, bounds, starts, order

    def blocks(self, seeds: Any) -> Any:
        from . import kernels

        count = self.draws.count
        out = np.empty((len(seeds), self.size, count), dtype=np.int32)
        if not self.draws.is_long(self.size):
            kernels.fill_blocks(seeds, *self._layout, out)
            return out
        for rng, row in zip(map(generator_of, seeds), out[:, 0], strict=True):
            totals = segment_totals(rng, count).astype(np.int64)
            kernels.fill_segments(_words_of(rng), totals, row)
        return out

    @property
    def can_sum(self) -> bool:
        return self.draws.runs is not None and self.draws.order is None

    def sums(self, numbers: IntArray, source: Any) -> Any:
        """Return the sum of `source` over the draws of each resample, in each stratum."""
        from . import kernels

        (seeds, rows), runs = self.seeds.located(numbers, self.size), self._layout[0]
        out = np.zeros((len(seeds), self.size, len(runs)), dtype=source.dtype)
        if self.draws.is_long(self.size):
            generators = [generator_of(words) for words in seeds]
            totals = np.array([segment_totals(rng, len(source)) for rng in generators], np.int64)
            states = np.array([_words_of(rng) for rng in generators])
            kernels.sum_segments(states, totals, source, out.reshape(-1))
        else:
            kernels.sum_blocks(seeds, runs, source[None], out)
        return out.reshape(-1, len(runs))[rows]

    @property
    def can_count(self) -> bool:
        return self.can_sum and not self.draws.is_long(self.size)

    def counts(self, numbers: IntArray) -> Any:
        from . import kernels

        (seeds, rows), runs = self.seeds.located(numbers, self.size), self._layout[0]
        counts = np.zeros((len(seeds) * self.size, self.draws.count), dtype=COUNT)
        kernels.sum_blocks(seeds, runs, counts, np.zeros((len(seeds), self.size, len(runs))))
        return counts[rows]


class Undrawn(NamedTuple):
    """Resamples that are drawn when they are first read, since sums can do without that."""

    blocks: CompiledBlocks
    numbers: IntArray


def _words_of(rng: np.random.Generator) -> Any:
    """Return a generator's state as the six words that the kernels take."""
    whole = rng.bit_generator.state
    state, step = whole["state"]["state"], whole["state"]["inc"]
    words = [state >> 64, state & _WORD, step >> 64, step & _WORD]
    return np.array([*words, whole["has_uint32"], whole["uinteger"]], dtype=np.uint64)


_REPAYS_LOADING = 2**27  # draws, on which the kernels save about the half second that they cost
_MOST_UNITS = 2**29  # they count in 32 bits


def is_worthwhile(count: int, n_units: int) -> bool:
    """Return whether to use the kernels for `count` resamples.

    It depends on these sizes alone, so that a call gives the same digits whatever ran before it.
    """
    setting = os.environ.get("PYBCA_COMPILED", "")
    if setting not in ("", "0", "1"):
        raise InputError(
            f"PYBCA_COMPILED must be 1 or 0, but is {show(setting)}. Unset it to let pybca choose."
        )
    is_wanted = setting == "1" or (setting == "" and count * n_units >= _REPAYS_LOADING)
    if not is_wanted or n_units > _MOST_UNITS:
        return False
    reason = obstacle()
    if reason is not None and setting == "1":
        text = (
            f"PYBCA_COMPILED is 1, but {reason}. NumPy drew the same resamples, more slowly. "
            "Run pip install --upgrade numba, or unset it."
        )
        warn([Diagnostic("not_compiled", text)])
    return reason is None


def load_kernels() -> Any:
    return import_module(".kernels", __package__)


@cache
def obstacle() -> str | None:
    """Return why the kernels can't be used in this process, or None if they can."""
    try:
        if import_module("numba").config.DISABLE_JIT:
            return "NUMBA_DISABLE_JIT is set"
        kernels = load_kernels()
        with suppress(Exception):
            if _kernels_agree():
                return None
        # Numba's cache on disk may be damaged, as a full disk leaves it, and it never mends that.
        for each in kernels.COMPILED:
            each.recompile()
        return None if _kernels_agree() else "the compiled results differ from this NumPy's"
    except Exception as failure:
        return f"Numba can't be used ({type(failure).__name__}: {failure})"


def _kernels_agree() -> bool:
    """Return whether every kernel gives NumPy's results, which NumPy doesn't promise to keep."""
    return all(np.array_equal(ours, numpys) for ours, numpys in _comparisons())


def _comparisons() -> Iterator[tuple[Any, Any]]:
    """Yield each kernel's results beside NumPy's. The terms are whole, so their sums are exact."""
    stream, size, numbers = SeededStream(2**70), 100_003, np.array([3])
    # The first two of these hold overshoots, and the last is drawn by segments.
    for strata in np.zeros(size, int), np.arange(2 * size) % 2, np.zeros(LONG_DATA + 9, int):
        blocks, terms = (
            CompiledBlocks(UniformDraws(strata), stream, 1),
            np.arange(len(strata)) + 1.0,
        )
        drawn = blocks.draws.draw(stream.generator(Purpose.RESAMPLES, 3), 1)
        yield blocks.drawn(numbers), drawn
        for source in (terms, terms + 1j) if blocks.can_sum else ():
            yield blocks.sums(numbers, source)[0, 0], source[drawn].sum()
        if blocks.can_count:
            yield blocks.counts(numbers)[0], np.bincount(drawn[0], minlength=size)

    def filled(kernel: Any, *arguments: Any, width: int, dtype: Any = float) -> Any:
        out = np.zeros((1, width), dtype)
        kernel(*arguments, out)
        return out[0]

    kernels, ranks, terms = load_kernels(), np.arange(7, dtype=np.int32), np.arange(7.0)
    drawn = ranks[None] ** 2 % 7
    counts, total = np.bincount(drawn[0], minlength=7).astype(COUNT), drawn.sum()
    yield filled(kernels.sum_one, drawn, 0, 7, terms, width=1), [total]
    yield filled(kernels.sum_two, drawn, 0, 7, terms + 1j, width=2), [total, 7]
    yield filled(kernels.product, counts[None], terms[None], width=1), [total]
    yield filled(kernels.tally_units, drawn, width=7, dtype=COUNT), counts
    yield filled(kernels.tally_cells, drawn, ranks, width=7, dtype=np.intp), counts
    ordered = filled(
        kernels.select, counts[None], ranks, ranks, np.arange(7), width=7, dtype=np.intp
    )
    yield ordered, np.sort(drawn[0])
