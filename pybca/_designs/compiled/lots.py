"""Lots of uniform draws, from the kernels."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._base import IntArray
from ..seeds import generator_of
from ..uniform import UniformLots, segment_totals

_WORD = 2**64 - 1
# Counts this small stay in the fastest cache. The chance of one above 127 is below 1e-200.
COUNT = np.int8


class CompiledLots(UniformLots):
    @cached_property
    def _layout(self) -> tuple[Any, ...]:
        draws, none = self.draws, np.empty(0, np.int32)
        order = none if draws.order is None else draws.order.astype(np.int32)
        if draws.runs is not None:
            return draws.runs.astype(np.int64), np.empty(0), none, none, order
        bounds, starts = (each.astype(np.int32) for each in (draws.bounds, draws.starts))
        whole = np.array([[0, draws.count, 0, 0]], dtype=np.int64)
        return whole, 1 / draws.divisors, bounds, starts, order

    def lots(self, seeds: Any) -> Any:
        from . import drawing

        count = self.draws.count
        out = np.empty((len(seeds), self.size, count), dtype=np.int32)
        if not self.draws.is_long(self.size):
            drawing.fill_lots(seeds, *self._layout, out)
            return out
        for rng, row in zip(map(generator_of, seeds), out[:, 0], strict=True):
            totals = segment_totals(rng, count).astype(np.int64)
            drawing.fill_segments(_words_of(rng), totals, row)
        return out

    @property
    def can_sum(self) -> bool:
        return self.draws.runs is not None and self.draws.order is None

    def sums(self, numbers: IntArray, source: Any) -> Any:
        """For each resample and each stratum, the sum of `source` over its draws."""
        from . import summing

        (seeds, rows), runs = self._located(numbers), self._layout[0]
        out = np.zeros((len(seeds), self.size, len(runs)), dtype=source.dtype)
        if self.draws.is_long(self.size):
            generators = [generator_of(words) for words in seeds]
            totals = np.array([segment_totals(rng, len(source)) for rng in generators], np.int64)
            states = np.array([_words_of(rng) for rng in generators])
            summing.sum_segments(states, totals, source, out.reshape(-1))
        else:
            summing.sum_lots(seeds, runs, source[None], out)
        return out.reshape(-1, len(runs))[rows]

    @property
    def can_count(self) -> bool:
        return self.can_sum and not self.draws.is_long(self.size)

    def counts(self, numbers: IntArray) -> Any:
        from . import summing

        (seeds, rows), runs = self._located(numbers), self._layout[0]
        counts = np.zeros((len(seeds) * self.size, self.draws.count), dtype=COUNT)
        summing.sum_lots(seeds, runs, counts, np.zeros((len(seeds), self.size, len(runs))))
        return counts[rows]


class Undrawn(NamedTuple):
    """Resamples that are drawn when they are first read, since sums can do without that."""

    lots: CompiledLots
    numbers: IntArray


def _words_of(rng: np.random.Generator) -> Any:
    whole = rng.bit_generator.state
    state, step = whole["state"]["state"], whole["state"]["inc"]
    words = [state >> 64, state & _WORD, step >> 64, step & _WORD]
    return np.array([*words, whole["has_uint32"], whole["uinteger"]], dtype=np.uint64)
