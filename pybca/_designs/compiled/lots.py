"""Lots of uniform draws, from the kernels."""

from functools import cached_property
from typing import Any

import numpy as np

from ..._base import IntArray
from ..streams import Purpose, SeededStream
from ..uniform import UniformDraws, segment_totals

_WORD = 2**64 - 1


class CompiledLots:
    def __init__(self, draws: UniformDraws, stream: SeededStream, lot_size: int) -> None:
        self._draws, self._stream, self._lot_size = draws, stream, lot_size

    @cached_property
    def _pool(self) -> tuple[Any, int]:
        """The state of the seed's hash, before a lot's number joins it."""
        seed = self._stream.seed
        pool = self._stream.sequence(Purpose.RESAMPLES).pool
        hashed = 4 * (max(-(-seed.bit_length() // 32), 4) + 1)
        return np.array(pool), 0x43B0D7E5 * pow(0x931E8875, hashed, 2**32) % 2**32

    @cached_property
    def _layout(self) -> tuple[Any, ...]:
        draws, none = self._draws, np.empty(0, np.int32)
        order = none if draws.order is None else draws.order.astype(np.int32)
        if draws.runs is not None:
            return np.array(draws.runs, dtype=np.int64), np.empty(0), none, none, order
        bounds, starts = (each.astype(np.int32) for each in (draws.bounds, draws.starts))
        whole = np.array([[0, draws.count, 0, 0]], dtype=np.int64)
        return whole, 1 / draws.divisors, bounds, starts, order

    def drawn(self, numbers: IntArray) -> IntArray:
        from . import drawing

        size, count = self._lot_size, self._draws.count
        lots, places = np.unique(numbers // size, return_inverse=True)
        out = np.empty((len(lots), size, count), dtype=np.int32)
        if self._draws.is_long(size):
            for lot, row in zip(lots.tolist(), out[:, 0], strict=True):
                rng = self._stream.generator(Purpose.RESAMPLES, lot)
                totals = segment_totals(rng, count).astype(np.int64)
                drawing.fill_segments(_words_of(rng), totals, row)
        else:
            drawing.fill_lots(drawing.lot_seeds(*self._pool, lots), *self._layout, out)
        rows, drawn = places * size + numbers % size, out.reshape(-1, count)
        is_unbroken = rows[-1] - rows[0] == len(rows) - 1
        return drawn[rows[0] : rows[-1] + 1] if is_unbroken else drawn[rows]


def _words_of(rng: np.random.Generator) -> Any:
    whole = rng.bit_generator.state
    state, step = whole["state"]["state"], whole["state"]["inc"]
    words = [state >> 64, state & _WORD, step >> 64, step & _WORD]
    return np.array([*words, whole["has_uint32"], whole["uinteger"]], dtype=np.uint64)
