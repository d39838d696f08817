"""The matrix Y, kept as small integers or drawn again from its seed when it is needed."""

from collections.abc import Iterator

import numpy as np

from .._base import IntArray
from .._designs.batches import narrowed
from .._designs.lots import Sampler, split_at_multiples
from .._designs.samplers import SeededSampler
from .._random.streams import SeededStream

_KEEP_UP_TO = 2**28
_STRIPE = 2**26


class Counts:
    """Counts that are held in memory."""

    def __init__(self, matrix: IntArray) -> None:
        self._matrix: IntArray | None = narrowed(matrix)
        self.shape: tuple[int, int] = (matrix.shape[0], matrix.shape[1])

    def matrix(self) -> IntArray:
        assert self._matrix is not None
        return self._matrix

    @property
    def stream(self) -> SeededStream | None:
        """The stream that they are still to be drawn from, if any."""
        return None

    def unkept_matrix(self) -> IntArray:
        """The matrix, for one use: if it had to be drawn, it is not held on to."""
        return self.matrix()

    def stripes(self) -> Iterator[tuple[slice, IntArray]]:
        yield slice(None), self.matrix()


class RedrawnCounts(Counts):
    """Most analyses of a fast statistic never read Y, and tallying it would double their cost."""

    def __init__(self, sampler: Sampler, numbers: IntArray, n_units: int) -> None:
        self._matrix, self._sampler, self._numbers = None, sampler, numbers
        self.shape = (len(numbers), n_units)

    def _drawn(self, numbers: IntArray) -> IntArray:
        stripe = np.empty((len(numbers), self.shape[1]), dtype=np.int8)
        filled = 0
        for part in split_at_multiples(numbers, self._sampler.seed_block_size):
            counts = narrowed(self._sampler.draw(part).unit_counts())
            stripe = stripe.astype(np.result_type(stripe, counts), copy=False)
            stripe[filled : filled + len(part)] = counts
            filled += len(part)
        return stripe

    def matrix(self) -> IntArray:
        self._matrix = self.unkept_matrix()
        return self._matrix

    @property
    def stream(self) -> SeededStream | None:
        sampler = self._sampler
        return (
            sampler.stream if self._matrix is None and isinstance(sampler, SeededSampler) else None
        )

    def unkept_matrix(self) -> IntArray:
        return self._drawn(self._numbers) if self._matrix is None else self._matrix

    def stripes(self) -> Iterator[tuple[slice, IntArray]]:
        if self._matrix is not None or self.shape[0] * self.shape[1] <= _KEEP_UP_TO:
            yield from super().stripes()
            return
        step = max(_STRIPE // self.shape[1], 1)
        for start in range(0, self.shape[0], step):
            rows = slice(start, start + step)
            yield rows, self._drawn(self._numbers[rows])
