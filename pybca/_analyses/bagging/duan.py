"""Other estimates of a bagged prediction's variance: Duan's thesis, chapters 2 and 3.

They are the variance of a difference (VoD), the difference of variances (DoV), and the bootstrap
after bootstrap (BaB). `centred` is always some replicates less their mean, with a column per
component.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._base import FloatArray, IntArray
from ..._data.outputs import describe
from ..._designs.batches import CountedRows
from ..._math.monte_carlo import leave_fold_out_shifts
from ..._random.streams import Purpose, SeededStream, split_at_multiples
from ..._run.problem import Problem
from ..._run.tasks import Chunk, Failure


class VarianceEstimate(NamedTuple):
    value: FloatArray
    shifts: FloatArray  # how far it moves when each fold of replicates is left out


def sample_variance(centred: FloatArray) -> VarianceEstimate:
    """Return each column's sample variance, with its Monte Carlo shifts."""
    terms = np.square(centred) / (len(centred) - 1)
    return VarianceEstimate(terms.sum(axis=0), leave_fold_out_shifts(terms))


def difference_of_variances(
    two_level: VarianceEstimate, pairs: VarianceEstimate, n: int, count: int
) -> VarianceEstimate:
    """Return DoV, which may be negative, from the variances of the two kinds of replicates."""
    terms = zip(two_level, pairs, strict=True)
    return VarianceEstimate(*(n / (n - 1) * w - (1 - 1 / count) * t for w, t in terms))


def bab_correction(count: int, outer: int, inner: int) -> float:
    """Return the factor that the thesis derives from its (2.9), whose 1/B1 term is a slip."""
    return (1 + 1 / count) / (1 + 1 / inner - 1 / outer)


def residual_draws(
    response: FloatArray,
    fitted: FloatArray,
    error_sd: FloatArray,
    sizes: FloatArray,
    positions: IntArray,
) -> FloatArray:
    """Return each row of `fitted` plus its own residuals at `positions`, over √(1 − size/n)."""
    pool = (response - fitted) / error_sd
    pool -= pool.mean(axis=1, keepdims=True)
    pool /= np.sqrt(1 - sizes / pool.shape[1])[:, None]
    return np.asarray(fitted + error_sd * np.take_along_axis(pool, positions, axis=1))


SELECTOR_MEMBERS = ("response", "fitted", "from_responses")
# Seeded results depend on these.
_RESIDUALS, _PAIRS = range(2)

_CELLS_AT_ONCE = 2**18


@dataclass(frozen=True, eq=False)
class _ResidualRefits:
    """A task that computes the statistic on the rows and responses that `_draw` returns."""

    problem: Problem
    stream: SeededStream
    inflate: bool

    def _draw(self, numbers: IntArray) -> tuple[IntArray, FloatArray]:
        raise NotImplementedError

    @property
    def _selector(self) -> Any:
        return self.problem.statistic.func

    def _indices(self, use: int, numbers: IntArray) -> IntArray:
        stream = self.stream.child(Purpose.RESIDUALS, use)
        return np.asarray(self.problem.design.sampler(stream).drawn(numbers))

    def _responses(self, fit: Any, rows: IntArray, numbers: IntArray) -> FloatArray:
        """Return new responses for `rows`, around what the selector's `fitted` gave for them."""
        fitted, sizes = (np.asarray(each, dtype=float) for each in fit)
        weights = getattr(self._selector, "weights", None)
        error_sd = np.ones(1) if weights is None else np.asarray(weights, dtype=float)[rows] ** -0.5
        return residual_draws(
            np.asarray(self._selector.response, dtype=float)[rows],
            np.take_along_axis(fitted, rows, axis=1),
            error_sd,
            sizes * self.inflate,
            self._indices(_RESIDUALS, numbers),
        )

    def _values(self, numbers: IntArray) -> FloatArray:
        rows, responses = self._draw(numbers)
        components = self.problem.statistic.components
        values = np.full((len(numbers), len(components.names)), np.nan)
        drawn = np.isfinite(responses).all(axis=1)
        if drawn.any():
            output = self._selector.from_responses(responses[drawn], rows[drawn])
            values[drawn] = components.read_batch(output, int(drawn.sum()))[0]
        return values

    def _chunk(self, numbers: IntArray) -> Chunk:
        reason, cause = "its model left no residuals, or could not be fitted", None
        try:
            with np.errstate(all="ignore"):
                values = self._values(numbers)
        except Exception as raised:
            reason, cause = describe(raised), raised
            values = np.full((len(numbers), len(self.problem.estimate)), np.nan)
        values[~np.isfinite(values).all(axis=1)] = np.nan
        failed = numbers[np.isnan(values[:, 0])]
        failure = Failure(int(failed[0]), reason, cause) if len(failed) else None
        return Chunk(numbers, values, failure=failure)

    def chunks(self, numbers: IntArray) -> Iterator[Chunk]:
        for part in split_at_multiples(
            numbers, max(_CELLS_AT_ONCE // self.problem.design.n_rows, 1)
        ):
            chunk = self._chunk(part)
            if chunk.failure is None or chunk.failure.cause is None:
                yield chunk
            else:  # one at a time, to tell which resample raised
                yield from map(self._chunk, part[:, None])


@dataclass(frozen=True, eq=False)
class PairsThenResiduals(_ResidualRefits):
    """The refits of VoD: one residual draw from the fit to each resample that `counts` holds."""

    counts: IntArray

    def saturation(self, numbers: IntArray) -> float:
        """Return how near the models come to interpolating these resamples, from 0 to 1."""
        counts = self.counts[numbers].astype(np.intp)
        slopes = np.asarray(self._selector.fitted(counts)[1]) - 1
        return float(np.mean(slopes / np.maximum(np.count_nonzero(counts, axis=1) - 1, 1)))

    def _draw(self, numbers: IntArray) -> tuple[IntArray, FloatArray]:
        counts = self.counts[numbers].astype(np.intp)
        rows = CountedRows(counts, alike=True).rows()
        assert rows is not None
        return rows, self._responses(self._selector.fitted(counts), rows, numbers)


@dataclass(frozen=True, eq=False)
class ResidualsThenPairs(_ResidualRefits):
    """The refits of DoV and BaB: `inner` resamples of each residual draw from the original fit."""

    inner: int

    @cached_property
    def _fit(self) -> Any:
        return self._selector.fitted(np.ones((1, self.problem.design.n_rows), dtype=np.intp))

    def _draw(self, numbers: IntArray) -> tuple[IntArray, FloatArray]:
        outer, which = np.unique(numbers // self.inner, return_inverse=True)
        responses = self._responses(self._fit, self.problem.design.observed_rows[None], outer)
        rows = self._indices(_PAIRS, numbers)
        return rows, responses[which[:, None], rows]
