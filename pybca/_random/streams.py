"""Where random numbers come from. A seed gives each purpose and block a stream of its own."""

from dataclasses import dataclass, field
from enum import IntEnum
from functools import cache
from numbers import Integral
from typing import Any

import numpy as np

from .._base import InputError, IntArray, show
from .rseed import RSeed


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


@cache
def _numpy_draws() -> tuple[int, ...]:
    """A sample of this NumPy's output, which NumPy doesn't promise to keep between versions."""
    generator = np.random.default_rng(0)
    counts = generator.multinomial(10**6, [0.001, 0.3, 0.699])
    return (*generator.integers(0, 1000, 4).tolist(), *counts.tolist())


@dataclass(frozen=True)
class SeededStream:
    seed: int
    numpy_draws: tuple[int, ...] = field(default_factory=_numpy_draws)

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
        """A whole stream of its own, for a run inside a run."""
        return SeededStream(int(self.generator(purpose, *key).integers(2**63)))

    def distinct(self, purpose: Purpose, n: int, size: int, rounds: int) -> list[IntArray]:
        """For each round, `size` of the numbers below n, without replacement."""
        generator = self.generator(purpose)
        return [generator.permutation(n)[:size] for _ in range(rounds)]


@dataclass(frozen=True, eq=False)
class RStream:
    """R's one serial stream. `start` is its state when the call began."""

    source: RSeed
    start: IntArray

    def distinct(self, purpose: Purpose, n: int, size: int, rounds: int) -> list[IntArray]:
        return [self.source.sample(n, size) for _ in range(rounds)]


Stream = SeededStream | RStream
Seed = int | np.random.Generator | np.random.SeedSequence | RSeed | None


def stream_of(rng: Any) -> Stream:
    if isinstance(rng, RSeed):
        return RStream(rng, rng._state())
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


def seeded(stream: Stream, feature: str) -> SeededStream:
    """The stream, for a feature that R has no draws for."""
    if isinstance(stream, RStream):
        raise InputError(
            f"rng=RSeed(...) can't be used with {feature}, which R's bcaboot can't draw. "
            "Pass a plain seed, such as rng=1."
        )
    return stream


def own_stream(stream: Stream) -> SeededStream:
    """The stream for draws beyond the resamples, which R has none of to match."""
    if isinstance(stream, RStream):
        return SeededStream(int(stream.start.sum(dtype=np.uint64)))
    return stream
