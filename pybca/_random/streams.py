"""Where random numbers come from.

A seed gives each purpose a stream of its own. Replicates are drawn in seed blocks: runs of
consecutive replicates that share one generator, and whose size depends on the data alone. So
replicate i is the same whatever B is, and whichever worker or shard asks for it.
"""

import copy
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cache
from numbers import Integral
from typing import Any, Literal

import numpy as np

from .._base import InputError, IntArray, show
from .rseed import RSeed

ROrder = Literal["bcajack", "bcajack2", "boot"]


class Purpose(IntEnum):
    """Seeded results depend on these numbers: add to them, and never renumber."""

    RESAMPLES = 0
    PARTITIONS = 1
    FOLDS = 2
    SECOND_LEVEL = 3
    INNER = 4
    RESIDUALS = 5
    TILTS = 6
    SHORTCUTS = 7
    MAX_T = 8
    FUNC = 20
    BUCKETS = 21


@cache
def _numpy_draws() -> tuple[int, ...]:
    """Return a sample of this NumPy's output, which NumPy doesn't promise to keep
    between versions.
    """
    generator = np.random.default_rng(0)
    counts = generator.multinomial(10**6, [0.001, 0.3, 0.699])
    return (*generator.integers(0, 1000, 4).tolist(), *counts.tolist())


@dataclass(frozen=True)
class SeededStream:
    """The independent NumPy generators that one seed gives: one for each purpose and key."""

    seed: int
    numpy_draws: tuple[int, ...] = field(default_factory=_numpy_draws)

    follows_r = False
    states = None  # Only R's stream has states to record.

    def sequence(self, purpose: Purpose, *key: int) -> np.random.SeedSequence:
        if self.numpy_draws != _numpy_draws():
            raise InputError(
                f"NumPy {np.__version__} draws other numbers than the NumPy that began this run. "
                "Use one version on every worker, and move replicates with save(), not pickle."
            )
        return np.random.SeedSequence(self.seed, spawn_key=(int(purpose), *key))

    def generator(self, purpose: Purpose, *key: int) -> np.random.Generator:
        return np.random.Generator(np.random.PCG64(self.sequence(purpose, *key)))

    def child(self, purpose: Purpose, *key: int) -> "SeededStream":
        """Return a whole stream of its own, for a run inside a run."""
        return SeededStream(int(self.generator(purpose, *key).integers(2**63)))

    def distinct(self, purpose: Purpose, n: int, size: int, rounds: int) -> list[IntArray]:
        """Draw, for each round, `size` of the numbers below n, without replacement."""
        generator = self.generator(purpose)
        return [generator.permutation(n)[:size] for _ in range(rounds)]

    def seeded(self, feature: str) -> "SeededStream":
        """Return the stream for a feature that R has no draws for. R's stream refuses this."""
        return self

    def beyond_r(self) -> "SeededStream":
        """Return the stream for further draws that R doesn't make, and so needn't be matched."""
        return self

    @property
    def rng(self) -> int:
        """What to pass as rng to get these draws again."""
        return self.seed


class RStream:
    """R's one serial stream, used up in the order of the R function that `order` names."""

    follows_r = True

    def __init__(self, source: RSeed, order: ROrder = "bcajack") -> None:
        self.source, self.order, self.seed = source, order, source.seed
        self.start = source._state()
        self.states: IntArray | None = None  # the state at the start, and after the resamples

    def end_resamples(self) -> None:
        """Note the state after the resamples. R's boot draws no more, so then a copy goes on."""
        self.states = np.stack([self.start, self.source._state()])
        if self.order == "boot":
            self.source = copy.copy(self.source)

    def distinct(self, purpose: Purpose, n: int, size: int, rounds: int) -> list[IntArray]:
        return [self.source.sample(n, size) for _ in range(rounds)]

    def seeded(self, feature: str) -> SeededStream:
        raise InputError(
            f"rng=RSeed(...) can't be used with {feature}, which R's bcaboot can't draw. "
            "Pass a plain seed, such as rng=1."
        )

    def beyond_r(self) -> SeededStream:
        return SeededStream(int(self.start.sum(dtype=np.uint64)))

    @property
    def rng(self) -> RSeed:
        return RSeed._at(self.seed, self.start)


Stream = SeededStream | RStream
Seed = int | np.random.Generator | np.random.SeedSequence | RSeed | None


def stream_of(rng: object, r_order: ROrder = "bcajack") -> Stream:
    """Return the stream that the argument rng asks for."""
    if isinstance(rng, RSeed):
        return RStream(rng, r_order)
    if isinstance(rng, Integral) and not isinstance(rng, bool) and int(rng) >= 0:
        return SeededStream(int(rng))
    if rng is None or isinstance(
        rng, np.random.Generator | np.random.SeedSequence | np.random.BitGenerator
    ):
        return SeededStream(int(np.random.default_rng(rng).integers(2**63)))
    raise InputError(
        "rng must be a whole number of at least 0, a numpy.random.Generator or pybca.RSeed(s), "
        f"but is {show(rng)}."
    )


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
    """Return those rows of the endless array whose j-th seed block of `size` rows is drawn
    from j.
    """
    chunks = []
    for part in split_at_multiples(numbers, size):
        block, first = divmod(int(part[0]), size)
        unbroken = part[-1] - part[0] == len(part) - 1
        chunks.append(
            draw_block(block)[slice(first, first + len(part)) if unbroken else part % size]
        )
    return chunks[0] if len(chunks) == 1 else np.concatenate(chunks)


def binomial_era() -> int:
    """NumPy 2.5 changed a few of its binomial draws, too few for a sample of them to show."""
    return int(np.lib.NumpyVersion(np.__version__) >= "2.5.0.dev0")
