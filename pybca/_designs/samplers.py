"""Samplers: each turns replicate numbers into a batch of resamples.

Draws are seeded in blocks whose size depends on the data alone. So replicate i is the same
whatever B is, and whichever worker or shard asks for it.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from .._base import FloatArray, InputError, IntArray, real_array, show
from .._data import Dataset, columns
from .batches import (
    Batch,
    ClusteredRows,
    CountedRows,
    IndexedRows,
    Membership,
    RowBatch,
    SimulatedData,
)
from .design import Design
from .rseed import RSeed
from .streams import Purpose, SeededStream

_LOT_DRAWS = 2**16
_LARGER_THAN_CACHE = 2**17
_SEGMENT = 2**16  # so that a row in it is just 16 random bits


class Sampler(Protocol):
    lot_size: int

    def draw(self, numbers: IntArray) -> Batch: ...


def lot_size_for(n_rows: int, most: int = 512) -> int:
    return min(max(_LOT_DRAWS // n_rows, 1), most)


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


def split_at_multiples(numbers: IntArray, size: int) -> Iterator[IntArray]:
    """Split rising replicate numbers wherever they pass a multiple of `size`."""
    start = 0
    while start < len(numbers):
        stop = int(numbers.searchsorted((numbers[start] // size + 1) * size))
        yield numbers[start:stop]
        start = stop


def from_lots(numbers: IntArray, size: int, draw_lot: Callable[[int], Any]) -> Any:
    """Those rows of the endless array whose j-th block of `size` rows is `draw_lot(j)`."""
    pieces = []
    for part in split_at_multiples(numbers, size):
        block, first = divmod(int(part[0]), size)
        unbroken = part[-1] - part[0] == len(part) - 1
        pieces.append(draw_lot(block)[slice(first, first + len(part)) if unbroken else part % size])
    return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)


class RowSampler:
    """What samplers of observed rows share: from drawn units to a batch."""

    def __init__(self, design: Design) -> None:
        self.design = design
        self.lot_size = lot_size_for(design.n_rows)
        self._membership = None if design.row_units is None else Membership(design.row_units)

    def draw(self, numbers: IntArray) -> RowBatch:
        return self.batch_of(self.units(numbers))

    def units(self, numbers: IntArray) -> IntArray:
        """The units drawn for each replicate, or their counts under frequency weights."""
        raise NotImplementedError

    def batch_of(self, drawn: IntArray) -> RowBatch:
        if self._membership is not None:
            return ClusteredRows(drawn, self.design, self._membership)
        if self.design.has_copies:
            return CountedRows(drawn, alike=True)
        return IndexedRows(drawn, self.design.n_rows)


class SeededSampler(RowSampler):
    """`order_matters` is False for statistics known to ignore the order of the rows."""

    def __init__(self, design: Design, stream: SeededStream, *, order_matters: bool) -> None:
        super().__init__(design)
        self._stream, self._order_matters = stream, order_matters

    def units(self, numbers: IntArray) -> IntArray:
        def draw_lot(block: int) -> IntArray:
            return self.draw_units(self._stream.generator(Purpose.RESAMPLES, block), self.lot_size)

        return np.asarray(from_lots(numbers, self.lot_size, draw_lot))

    def draw_units(self, rng: np.random.Generator, size: int) -> IntArray:
        design, n = self.design, self.design.n_units
        if design.block_length is not None:
            # Circular blocks, so that every row has an expected count of 1.
            starts = rng.integers(0, n, (size, -(-n // design.block_length), 1))
            return (starts + np.arange(design.block_length)).reshape(size, -1)[:, :n] % n
        if design.has_copies:
            return self._weighted_counts(rng, size)
        if design.is_stratified:
            # Position j is filled from the stratum of unit j, so the layout of the strata stays.
            strata, members = design.units.strata, self._strata
            offsets = uniform_indices(rng, members.sizes[strata], (size, n))
            return np.asarray(members.order[members.starts[strata] + offsets])
        if n > _LARGER_THAN_CACHE and size == 1:
            return self._by_segments(rng, n)[None]
        return uniform_indices(rng, n, (size, n))

    @cached_property
    def _strata(self) -> Membership:
        return Membership(self.design.units.strata)

    def _weighted_counts(self, rng: np.random.Generator, size: int) -> IntArray:
        counts = np.empty((size, self.design.n_units), dtype=np.intp)
        for rows in np.split(self._strata.order, self._strata.starts[1:]):
            copies = self.design.units.copies[rows]
            counts[:, rows] = rng.multinomial(int(copies.sum()), copies / copies.sum(), size)
        return counts

    def _by_segments(self, rng: np.random.Generator, n: int) -> IntArray:
        """The same multinomial, by cache-sized segments of rows, which are quicker to read."""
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
        if self._order_matters:
            rng.shuffle(drawn)
        return drawn


class RSampler(RowSampler):
    """R's resamples, drawn at once since its stream is serial.

    bcajack draws one resample after another; bcajack2 deals the draws round to the resamples.
    """

    def __init__(self, design: Design, source: RSeed, count: int, *, dealt: bool) -> None:
        super().__init__(design)
        n = design.n_units
        flat = source._with_replacement(n, np.empty(n * count, dtype=np.min_scalar_type(n)))
        self._drawn = flat.reshape(n, count).T if dealt else flat.reshape(count, n)

    def units(self, numbers: IntArray) -> IntArray:
        return np.ascontiguousarray(self._drawn[numbers], dtype=np.intp)


class FamilySampler:
    """Data sets from a fitted family, with their sufficient statistics if it has them."""

    def __init__(self, model: Any, dataset: Dataset, stream: SeededStream) -> None:
        self._model, self._dataset, self._stream = model, dataset, stream
        self.lot_size = lot_size_for(dataset.n_rows, most=64)

    def draw(self, numbers: IntArray) -> SimulatedData:
        items = from_lots(numbers, self.lot_size, self._draw_lot)
        if not self._is_batched:
            items = list(items)
        return SimulatedData(items, self._model, self._sufficient(items))

    @property
    def _is_batched(self) -> bool:
        return hasattr(self._model, "draw_batch") and hasattr(self._model, "assemble")

    def _draw_lot(self, block: int) -> Any:
        rng = self._stream.generator(Purpose.RESAMPLES, block)
        if self._is_batched:
            return np.asarray(self._model.draw_batch(rng, self.lot_size))
        items = np.empty(self.lot_size, dtype=object)
        for index in range(self.lot_size):
            # Copied at once, in case the model fills one buffer again and again.
            parts = self._dataset.unpack(self._model.resample(rng))
            items[index] = self._dataset.pack(tuple(map(columns.copy_of, parts)))
        return items

    def _sufficient(self, items: Any) -> FloatArray | None:
        model = self._model
        if self._is_batched and hasattr(model, "sufficient_batch"):
            rows = model.sufficient_batch(items)
        elif hasattr(model, "sufficient"):
            data = map(model.assemble, items) if self._is_batched else items
            rows = [np.ravel(model.sufficient(each)) for each in data]
        else:
            return None
        sufficient = real_array("What the family's sufficient() returns", rows)
        if not np.isfinite(sufficient).all():
            raise InputError(f"The family's sufficient() must be finite, but gave {show(rows)}.")
        return sufficient.reshape(len(items), -1)
