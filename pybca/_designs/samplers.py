"""The samplers that draw a design from a stream."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Protocol

import numpy as np

from .._base import FloatArray, IntArray
from .._random.compiled import CompiledBlocks, Undrawn, is_worthwhile, obstacle
from .._random.rseed import RSeed
from .._random.streams import Purpose, SeededStream
from .._random.uniform import UniformBlocks
from .batches import Batch, tally
from .lots import from_seed_blocks, split_at_multiples

_PATTERN_DRAWS = 2**17  # seeded results depend on this
_PATTERNS, _OWN_SEED = range(2)
KEPT_DRAWS = 2**22
_COMPILED_DRAWS, _MOST_AT_ONCE = 2**20, 2048


class Drawable(Protocol):
    """What the samplers need of a design."""

    @property
    def n_units(self) -> int: ...

    @property
    def n_rows(self) -> int: ...

    @property
    def seed_block_size(self) -> int: ...

    def draw(self, rng: np.random.Generator, size: int) -> Any: ...

    def draw_in_any_order(self, rng: np.random.Generator, size: int) -> Any: ...

    def batch_of(self, drawn: Any) -> Batch: ...


@dataclass(frozen=True, eq=False)
class DesignSampler:
    design: Drawable

    @property
    def seed_block_size(self) -> int:
        return self.design.seed_block_size

    def drawn(self, numbers: IntArray) -> Any:
        """What the design draws for each of these replicates."""
        raise NotImplementedError

    def draw(self, numbers: IntArray) -> Batch:
        return self.design.batch_of(self.drawn(numbers))


@dataclass(frozen=True, eq=False)
class SeededSampler(DesignSampler):
    stream: SeededStream
    order_matters: bool = True
    is_batched: bool = False  # whether `UniformBlocks` draws it
    is_compiled: bool = False

    def for_batches(self, count: int) -> "SeededSampler":
        """For `count` resamples that are read in whole batches: compiled, if that pays."""
        draws = getattr(self.design, "uniform", None)
        if draws is None or (self.order_matters and draws.is_long(self.design.seed_block_size)):
            return self
        return replace(self, is_batched=True, is_compiled=is_worthwhile(count, draws.count))

    def __getstate__(self) -> dict[str, Any]:
        """A worker may lack Numba."""
        return {name: value for name, value in vars(self).items() if name != "_lots"}

    @cached_property
    def _blocks(self) -> UniformBlocks:
        design: Any = self.design
        kind = CompiledBlocks if self.is_compiled and obstacle() is None else UniformBlocks
        return kind(design.uniform, self.stream, design.seed_block_size)

    @property
    def seed_block_size(self) -> int:
        """Kernels take many lots at once, or the Python between them would be most of the cost."""
        size = self.design.seed_block_size
        if not self.is_compiled:
            return size
        # Some statistics spread the counts of clusters over their rows.
        blocks = _COMPILED_DRAWS // (size * max(self.design.n_units, self.design.n_rows // 4))
        return size * max(min(blocks, _MOST_AT_ONCE // size), 1)

    def drawn(self, numbers: IntArray) -> Any:
        if self.is_batched:
            return self._blocks.drawn(numbers)
        draw = self.design.draw if self.order_matters else self.design.draw_in_any_order
        size, generator = (
            self.design.seed_block_size,
            partial(self.stream.generator, Purpose.RESAMPLES),
        )
        return from_seed_blocks(numbers, size, lambda block: draw(generator(block), size))

    def draw(self, numbers: IntArray) -> Batch:
        blocks = self._blocks if self.is_compiled else None
        if isinstance(blocks, CompiledBlocks):
            return self.design.batch_of(Undrawn(blocks, numbers))
        return super().draw(numbers)


@dataclass(frozen=True, eq=False)
class RSampler(DesignSampler):
    """R's resamples, drawn at once since its stream is serial."""

    units: IntArray

    @classmethod
    def of(cls, design: Drawable, source: RSeed, count: int, *, dealt: bool) -> "RSampler":
        """bcajack draws one resample after another; bcajack2 deals the draws round to them."""
        n = design.n_units
        flat = source._with_replacement(n, np.empty(n * count, dtype=np.min_scalar_type(n)))
        return cls(design, flat.reshape(n, count).T if dealt else flat.reshape(count, n))

    def drawn(self, numbers: IntArray) -> IntArray:
        return np.ascontiguousarray(self.units[numbers], dtype=np.intp)


class Patterns:
    """The positions that the inner resamples take from each outer one of a group."""

    def __init__(self, design: Drawable, stream: SeededStream, group: int, count: int):
        self._design, self._stream, self._group, self._count = design, stream, group, count
        self._width = design.n_units
        self.seed_block_size = max(_PATTERN_DRAWS // self._width, 1)
        self.is_small = count * self._width <= KEPT_DRAWS
        self._kept: dict[int, IntArray] = {}

    def _block(self, block: int) -> IntArray:
        if block in self._kept:
            return self._kept[block]
        rng = self._stream.generator(Purpose.INNER, _PATTERNS, self._group, block)
        size = min(self.seed_block_size, self._count - block * self.seed_block_size)
        drawn: IntArray = self._design.draw(rng, size)
        if self.is_small:
            self._kept[block] = drawn
        return drawn

    def positions(self, numbers: IntArray) -> IntArray:
        return np.asarray(from_seed_blocks(numbers, self.seed_block_size, self._block))

    def counts(self) -> Iterator[FloatArray]:
        for numbers in split_at_multiples(np.arange(self._count), self.seed_block_size):
            yield tally(self.positions(numbers), self._width, np.float64)

    @cached_property
    def weights(self) -> FloatArray:
        """A row for each position, and a column for each inner resample."""
        return np.ascontiguousarray(np.concatenate(list(self.counts())).T / self._width)

    def own_stream(self, number: int) -> SeededStream:
        """For a design whose inner draws depend on the outer resample, and so can't be shared."""
        return self._stream.child(Purpose.INNER, _OWN_SEED, number)
