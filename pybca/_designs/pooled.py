"""Drawing a resample as counts of its common rows, and only its rare rows one by one.

A kind of common row is a set of equal rows in one stratum, or one row of large frequency weight.
The other rows of a stratum form its pool. One multinomial shares the stratum's draws among its
kinds and its pool, whose share is then drawn uniformly. That is the ordinary bootstrap.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._base import FloatArray, IntArray
from .._math.influence import Units
from .._random.streams import (
    Purpose,
    SeededStream,
    from_seed_blocks,
    seed_block_size_for,
    split_at_multiples,
)
from .._random.uniform import uniform_indices
from .batches import Batch, CountedRows, Membership, PooledRows
from .design import Design
from .rows import Frequencies

# Seeded results depend on these.
BINOMIAL_COST = 16  # the time of one binomial draw, in uniform ones
_BLOCK_DRAWS, _LARGEST_BLOCK = 2**17, 1024


class Pools:
    """The kinds and the pools of some rows. `kinds` holds each row's number from 0, or −1 if rare.

    Its batches are of `rows`: each rare row as often as it was observed, and then one of each kind.
    `of_rows` is the design of those.
    """

    def __init__(self, design: Design, kinds: IntArray) -> None:
        self.design, self.kinds = design, kinds
        strata, frequencies = design.units.strata, design.row_frequencies
        rare = np.flatnonzero(kinds < 0)
        rare = rare[np.argsort(strata[rare], kind="stable")]
        self.pooled = rare.repeat(frequencies[rare])
        self._totals = design.units.totals().astype(np.intp)
        self._pool_sizes = np.bincount(strata[self.pooled], minlength=len(self._totals))
        examples = np.zeros(int(kinds.max()) + 2, dtype=np.intp)
        examples[kinds] = np.arange(len(kinds))  # The rare rows go to the last place.
        self._sizes = np.bincount(kinds + 1, frequencies)[1:]
        self._strata_of_kinds = strata[examples[:-1]]
        self._width = 1 + int(np.bincount(self._strata_of_kinds, minlength=1).max())
        self.rows = np.concatenate([self.pooled, examples[:-1]])
        self.of_rows = Frequencies(
            Units(strata[self.rows], np.append(np.ones(len(self.pooled)), self._sizes))
        )
        self.is_all_rare = not len(self._sizes)

        cells = len(self.pooled) + len(self._totals) * self._width
        self.cost = cells + BINOMIAL_COST * len(self._sizes)  # of a resample, in uniform draws
        self.seed_block_size = min(max(_BLOCK_DRAWS // cells, 1), _LARGEST_BLOCK)

    @cached_property
    def _places(self) -> IntArray:
        """Each kind's column in `_chances`, counted from the end."""
        members, places = Membership(self._strata_of_kinds), np.empty_like(self._strata_of_kinds)
        places[members.order] = members.starts.repeat(members.sizes) - np.arange(len(places)) - 1
        return places

    @cached_property
    def _chances(self) -> FloatArray:
        """A row for each stratum, which holds its pool first, and ends in its kinds."""
        sizes = np.zeros((len(self._totals), self._width))
        sizes[:, 0], sizes[self._strata_of_kinds, self._places] = self._pool_sizes, self._sizes
        return np.asarray(sizes / self._totals[:, None])

    def _from_pools(self, rng: np.random.Generator, shares: IntArray) -> IntArray:
        """Draw as many from each pool as each row of `shares` says, one resample after another."""
        sizes, total = self._pool_sizes, int(shares.sum())
        if not total:
            return np.zeros(0, dtype=np.intp)
        if len(sizes) == 1:
            return np.asarray(uniform_indices(rng, int(sizes[0]), (1, total))[0])
        bounds, starts = (
            np.tile(each.astype(np.uint32), len(shares)).repeat(shares.ravel())
            for each in (sizes, sizes.cumsum() - sizes)
        )
        return np.asarray(uniform_indices(rng, bounds, (1, total))[0] + starts)

    def draw(self, stream: SeededStream, block: int) -> PooledRows:
        """Draw one seed block. Some rows must be common."""
        rng, shape = (
            stream.generator(Purpose.SHORTCUTS, block),
            (self.seed_block_size, len(self._totals)),
        )
        counts = rng.multinomial(self._totals, self._chances, shape)
        shares, of_kinds = counts[..., 0], counts[:, self._strata_of_kinds, self._places]
        drawn = self._from_pools(rng, shares)
        return PooledRows(drawn, shares.sum(axis=1), len(self.pooled), of_kinds)

    def batches(
        self, stream: SeededStream, count: int, batch_size: Callable[[int], int]
    ) -> Iterator[Any]:
        """Yield at least `count` resamples, as many at once as `batch_size` finds to suit."""
        if self.is_all_rare:  # That is the ordinary bootstrap of the observations.
            sampler = self.of_rows.sampler(stream, order_matters=False, batched=count)
            parts = split_at_multiples(np.arange(count), batch_size(sampler.seed_block_size))
            return map(sampler.draw, parts)
        return (self.draw(stream, block) for block in range(-(-count // self.seed_block_size)))

    @cached_property
    def _members(self) -> Membership:
        return Membership(self.kinds)

    def row_counts(self, rng: np.random.Generator, counts: IntArray) -> IntArray:
        """Turn one resample's counts of `rows` into counts of all the rows of the data."""
        split, n = len(self.pooled), len(self.kinds)
        if self.design.has_frequencies:
            return np.bincount(self.rows, counts, n).astype(np.intp)
        # Each draw of a kind was equally likely to be any of its rows.
        members, of_draws = self._members, np.arange(len(self._sizes)).repeat(counts[split:])
        places = members.starts[of_draws] + rng.integers(0, members.sizes[of_draws])
        found = np.bincount(members.order[places], minlength=n)
        found[self.pooled] = counts[:split]
        return found


@dataclass(eq=False)
class PooledSampler:
    """Gives the counts of the resamples that `Pools` drew from a stream for a shortcut."""

    pools: Pools
    stream: SeededStream
    _latest: tuple[int, IntArray] | None = None

    @property
    def seed_block_size(self) -> int:
        return seed_block_size_for(self.pools.design.n_rows)

    def _block(self, block: int) -> IntArray:
        latest = self._latest
        if latest is None or latest[0] != block:
            latest = self._latest = block, self.pools.draw(self.stream, block).counts()
        return latest[1]

    def draw(self, numbers: IntArray) -> Batch:
        pools, stream = self.pools, self.stream
        if pools.is_all_rare:
            drawn = pools.of_rows.sampler(stream, order_matters=False).draw(numbers).unit_counts()
        else:
            drawn = from_seed_blocks(numbers, pools.seed_block_size, self._block)
        generators = (stream.generator(Purpose.SHORTCUTS, i, 0) for i in numbers.tolist())
        return CountedRows(np.stack(list(map(pools.row_counts, generators, drawn))))
