"""The seeds of many lots at once. One at a time, seeding a small lot costs more than drawing it.

This is the last step of NumPy's SeedSequence, whose output NumPy promises to keep.
"""

from typing import Any

import numpy as np

from .._base import IntArray
from .streams import Purpose, SeededStream

_AT_ONCE = 2048
_FEW = 8  # for so few, NumPy's own is quicker
_MIXING, _OUTPUT = (0x43B0D7E5, 0x931E8875), (0x8B51F9DD, 0x58F38DED)


def _hashed(values: Any, constants: tuple[int, int], done: int) -> Any:
    """Each column is hashed with the next multiplier of a series, of which `done` are used up."""
    first, factor = constants
    steps = range(done, done + values.shape[1] + 1)
    series = np.array([first * pow(factor, step, 2**32) % 2**32 for step in steps], np.uint32)
    values = (values ^ series[:-1]) * series[1:]
    return values ^ (values >> np.uint32(16))


class LotSeeds:
    def __init__(self, stream: SeededStream) -> None:
        self._stream = stream
        self._latest: tuple[int, Any] = (-1, None)

    def of(self, lots: IntArray) -> Any:
        """The four words that seed each of these rising lots."""
        block, (held, seeds) = int(lots[0]) // _AT_ONCE, self._latest
        if block != held and lots[-1] < _FEW:
            sequences = (self._stream.sequence(Purpose.RESAMPLES, lot) for lot in lots.tolist())
            return np.array([each.generate_state(4, np.uint64) for each in sequences])
        if block != lots[-1] // _AT_ONCE:
            return self._computed(lots)
        if block != held:
            seeds = self._computed(block * _AT_ONCE + np.arange(_AT_ONCE))
            self._latest = block, seeds
        return seeds[lots % _AT_ONCE]

    def _computed(self, lots: IntArray) -> Any:
        pool = np.array(self._stream.sequence(Purpose.RESAMPLES).pool)
        done = 4 * (max(-(-self._stream.seed.bit_length() // 32), 4) + 1)
        keys = _hashed(lots.astype(np.uint32)[:, None].repeat(4, axis=1), _MIXING, done)
        pools = pool * np.uint32(0xCA01F9DD) - keys * np.uint32(0x4973F715)
        halves = _hashed(np.tile(pools ^ (pools >> np.uint32(16)), 2), _OUTPUT, 0)
        return halves.astype("<u4").view("<u8").astype(np.uint64)


class _Given(np.random.bit_generator.ISeedSequence):
    def __init__(self, words: Any) -> None:
        self._words = words

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Any:
        return self._words


def generator_of(words: Any) -> np.random.Generator:
    sequence: Any = _Given(words)
    return np.random.Generator(np.random.PCG64(sequence))
