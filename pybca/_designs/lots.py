"""Replicates are seeded in lots, whose size depends on the data alone.

So replicate i is the same whatever B is, and whichever worker or shard asks for it.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from .._base import IntArray
from .batches import Batch

_BLOCK_DRAWS = 2**16


def seed_block_size_for(n_rows: int, most: int = 512) -> int:
    return min(max(_BLOCK_DRAWS // n_rows, 1), most)


def split_at_multiples(numbers: IntArray, size: int) -> Iterator[IntArray]:
    """Split rising replicate numbers wherever they pass a multiple of `size`."""
    start = 0
    while start < len(numbers):
        stop = int(numbers.searchsorted((numbers[start] // size + 1) * size))
        yield numbers[start:stop]
        start = stop


def from_seed_blocks(numbers: IntArray, size: int, draw_block: Callable[[int], Any]) -> Any:
    """Those rows of the endless array whose j-th lot of `size` rows is `draw_lot(j)`."""
    pieces = []
    for part in split_at_multiples(numbers, size):
        block, first = divmod(int(part[0]), size)
        unbroken = part[-1] - part[0] == len(part) - 1
        pieces.append(
            draw_block(block)[slice(first, first + len(part)) if unbroken else part % size]
        )
    return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)


class Sampler(Protocol):
    """Turns replicate numbers into a batch of resamples."""

    @property
    def seed_block_size(self) -> int: ...

    def draw(self, numbers: IntArray) -> Batch: ...


@dataclass(frozen=True)
class MappedSampler:
    draw: Callable[[IntArray], Batch]
    seed_block_size: int
