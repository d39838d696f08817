"""Resamplers, which draw from a generator, and samplers, which draw replicates by number."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Protocol

import numpy as np

from .._base import Diagnostic, FloatArray, IntArray
from .._data.dataset import Dataset
from .._data.facts import Facts
from .._data.options import Options
from .._random.compiled import CompiledBlocks, Undrawn, is_worthwhile, obstacle
from .._random.streams import (
    Purpose,
    SeededStream,
    from_seed_blocks,
    seed_block_size_for,
    split_at_multiples,
)
from .._random.uniform import BlockSeeds, UniformBlocks, UniformDraws, generator_of, uniform_indices
from .batches import Batch, BlockRows, IndexedRows, tally

_PATTERN_DRAWS = 2**17  # seeded results depend on this
_PATTERNS, _OWN_SEED = range(2)
KEPT_DRAWS = 2**22
_COMPILED_DRAWS, _MOST_AT_ONCE = 2**20, 2048


class Sampler(Protocol):
    """Turns replicate numbers into a batch of resamples."""

    @property
    def seed_block_size(self) -> int: ...

    def draw(self, numbers: IntArray) -> Batch: ...


@dataclass(frozen=True)
class MappedSampler:
    draw: Callable[[IntArray], Batch]
    seed_block_size: int


class Resampler:
    """Draws resamples from a generator. Most designs are their own; a family's holds its model."""

    @property
    def n_units(self) -> int:
        """The number of things, such as rows or clusters, that are drawn independently."""
        raise NotImplementedError

    @property
    def n_rows(self) -> int:
        return self.n_units

    @property
    def seed_block_size(self) -> int:
        return seed_block_size_for(self.n_rows)

    @property
    def uniform(self) -> UniformDraws | None:
        """The layout of the draws, if they are uniform within strata, and so can be compiled."""
        return None

    def draw(self, rng: np.random.Generator, size: int) -> Any:
        """Return what `batch_of` makes `size` resamples from: by default, their row numbers."""
        raise NotImplementedError

    def draw_in_any_order(self, rng: np.random.Generator, size: int) -> Any:
        """Draw the same resamples, for a statistic that ignores the order of the rows."""
        return self.draw(rng, size)

    def batch_of(self, drawn: Any) -> Batch:
        return IndexedRows(drawn, self.n_rows)

    def sampler(
        self, stream: SeededStream, *, order_matters: bool = True, batched: int = 0
    ) -> "DesignSampler":
        """Return the sampler for this seed, of which `batched` resamples are read in batches."""
        draws = self.uniform
        if not batched or draws is None or (order_matters and draws.is_long(self.seed_block_size)):
            return SeededSampler(self, stream, order_matters)
        return SeededSampler(self, stream, order_matters, True, is_worthwhile(batched, draws.count))

    @property
    def nests_by_position(self) -> bool:
        """Whether an inner resample is a pattern of positions in the outer one."""
        return False

    def check_nesting(self) -> None:
        """Refuse, before any long work, what `within` could not bootstrap."""

    def within(self, drawn: Any, number: int, patterns: "Patterns") -> Sampler:
        """Return the sampler that resamples replicate `number`, the only row of `drawn`."""
        return MappedSampler(
            lambda numbers: self.batch_of(drawn[0].take(patterns.positions(numbers))),
            min(patterns.seed_block_size, self.seed_block_size),
        )

    def diagnostics(self, dataset: Dataset) -> list[Diagnostic]:
        """Return what makes intervals doubtful, whatever the statistic."""
        return []

    def facts(self, facts: tuple[Facts, ...], options: Options) -> tuple[Facts, ...]:
        """Return what is known of a statistic's components, with what this way of drawing adds."""
        return facts

    def notes(self, options: Options) -> list[str]:
        """Return what it decided on its own."""
        return []


@dataclass(frozen=True, eq=False)
class DesignSampler:
    """A sampler that can also give the raw draws, which an inner bootstrap resamples."""

    design: Resampler

    @property
    def seed_block_size(self) -> int:
        return self.design.seed_block_size

    def drawn(self, numbers: IntArray) -> Any:
        """Return what the design draws for each of these replicates."""
        raise NotImplementedError

    def draw(self, numbers: IntArray) -> Batch:
        return self.design.batch_of(self.drawn(numbers))


@dataclass(frozen=True, eq=False)
class SeededSampler(DesignSampler):
    """Draws each seed block of replicates from a generator of its own."""

    stream: SeededStream
    order_matters: bool = True
    is_batched: bool = False  # whether `UniformBlocks` draws it
    is_compiled: bool = False

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the compiled code, as a worker may lack Numba."""
        return {name: value for name, value in vars(self).items() if name != "_blocks"}

    @cached_property
    def _blocks(self) -> UniformBlocks:
        draws = self.design.uniform
        assert draws is not None
        kind = CompiledBlocks if self.is_compiled and obstacle() is None else UniformBlocks
        return kind(draws, self.stream, self.design.seed_block_size)

    @property
    def seed_block_size(self) -> int:
        """Kernels take many blocks at once, or the Python between them would cost the most."""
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


def fixed_blocks(
    generators: Iterable[np.random.Generator], size: int, n: int, length: int
) -> BlockRows:
    """Draw `size` resamples from each generator, in blocks of which the last may be cut short."""
    lengths = np.minimum(n - np.arange(0, n, length), length)
    starts = [rng.integers(0, n, (size, len(lengths))) for rng in generators]
    return BlockRows(np.concatenate(starts), lengths[None], n)


def geometric_blocks(rng: np.random.Generator, size: int, n: int, mean: float) -> BlockRows:
    """Draw resamples of the stationary bootstrap block by block, and not row by row."""
    ends = np.zeros((size, 1), dtype=np.intp)
    while (lacking := (n - ends[:, -1].min()) / mean) > 0:
        # The whole part of an exponential variable is geometric.
        lengths = rng.standard_exponential((size, int(lacking + 4 * lacking**0.5) + 1))
        lengths /= -np.log1p(-1 / mean)
        more = (lengths.astype(np.intp) + 1).cumsum(axis=1)
        ends = np.hstack([ends, more + ends[:, -1:]])
    lengths = np.diff(np.minimum(ends, n), axis=1)
    return BlockRows(uniform_indices(rng, n, lengths.shape), lengths, n)


@dataclass(frozen=True, eq=False)
class BlockSampler(SeededSampler):
    """Draws blocks of one length by their starts alone, from which sums can be had."""

    length: int = 1

    @cached_property
    def _seeds(self) -> BlockSeeds:
        return BlockSeeds(self.stream)

    def draw(self, numbers: IntArray) -> Batch:
        size, n = self.seed_block_size, self.design.n_rows
        seeds, rows = self._seeds.located(numbers, size)
        whole = fixed_blocks(map(generator_of, seeds), size, n, self.length)
        return BlockRows(whole.starts[rows], whole.lengths, n)


class Patterns:
    """The positions that the inner resamples take from each outer one of a group."""

    def __init__(self, design: Resampler, stream: SeededStream, group: int, count: int):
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
        """Return a stream for inner draws that depend on the outer resample, and so can't be
        shared.
        """
        return self._stream.child(Purpose.INNER, _OWN_SEED, number)
