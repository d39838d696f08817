"""The inner bootstrap: resamples of each resample, drawn by the same design.

An inner resample of rows or clusters is a pattern of positions in the outer one. Each 64 outer
replicates share their patterns. Their positions hold independent draws, so every one still gets
a valid bootstrap, while the drawing is paid for once and a mean becomes one matrix product.
"""

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base import FloatArray, IntArray
from .._data.outputs import UnusableOutput
from .._designs.samplers import KEPT_DRAWS, DesignSampler, Patterns, Sampler
from .._math.limits import below_scores
from .._math.scaling import binary_scale, spread, usable_counts
from .._random.streams import SeededStream, split_at_multiples
from .problem import Problem
from .tasks import REPORT_EVERY_SECONDS, Chunk, Failure

_SHARING = 64  # seeded results depend on this


@dataclass(frozen=True, eq=False)
class InnerBootstrap:
    """Work whose values are, side by side, the columns of `inner_summaries`."""

    problem: Problem
    outer: DesignSampler
    stream: SeededStream
    count: int

    def chunks(self, numbers: IntArray) -> Iterator[Chunk]:
        design = self.problem.resampler
        at_once = max(self.outer.seed_block_size // _SHARING, 1) * _SHARING
        for part in split_at_multiples(numbers, min(at_once, max(KEPT_DRAWS // design.n_rows, 1))):
            drawn = self.outer.drawn(part)
            for group in split_at_multiples(part, _SHARING):
                patterns = Patterns(design, self.stream, int(group[0]) // _SHARING, self.count)
                for chunk in self._group(group, drawn[part.searchsorted(group)], patterns):
                    yield chunk
                    if chunk.failure is not None and self.problem.options.on_error == "raise":
                        return

    def _group(self, numbers: IntArray, drawn: Any, patterns: Patterns) -> Iterator[Chunk]:
        if self.problem.resampler.nests_by_position:
            together = self.problem.statistic.nested_values(drawn, patterns, self.count)
            if together is not None:
                yield self._chunk(numbers, together, None)
                return
        start, rows, reported = 0, [], time.monotonic()
        for index, number in enumerate(numbers.tolist()):
            inner = self.replicates_within(number, drawn[index : index + 1], patterns)[0]
            rows.append(inner.values)
            due = time.monotonic() > reported + REPORT_EVERY_SECONDS
            if inner.failure or due or index == len(numbers) - 1:
                yield self._chunk(numbers[start : index + 1], np.stack(rows), inner.failure)
                start, rows, reported = index + 1, [], time.monotonic()

    def _chunk(self, numbers: IntArray, values: FloatArray, failure: Failure | None) -> Chunk:
        summaries = inner_summaries(values, self.problem.estimate)
        return Chunk(numbers, np.hstack(summaries), failure=failure)

    def replicates_within(
        self, number: int, drawn: Any, patterns: Patterns
    ) -> tuple[Chunk, Sampler | None]:
        """Return one outer resample's inner replicates, NaN where func fails, and what
        drew them.
        """
        numbers = np.arange(self.count)
        values = np.full((self.count, len(self.problem.estimate)), np.nan)
        try:
            sampler = self.problem.resampler.within(drawn, number, patterns)
        except UnusableOutput as refusal:
            failure = Failure(number, str(refusal), refusal.__cause__)
            return Chunk(numbers, values, failure=failure), None
        chunks = list(self.problem.evaluation(sampler).chunks(numbers))
        whole = Chunk.joined(chunks)
        values[whole.numbers] = whole.values
        failures = (replace(p.failure, number=number) for p in chunks if p.failure is not None)
        return replace(whole, numbers=numbers, values=values, failure=next(failures, None)), sampler


def inner_summaries(values: FloatArray, estimate: FloatArray) -> list[FloatArray]:
    """Summarise values of shape (outer, inner, components) over the inner replicates.

    This gives their sd, how many lie below the estimate (a tie counts a half), and how many are
    not NaN. With fewer than 2 of those, all three are NaN.
    """
    outer, inner, width = values.shape
    if np.isfinite(values).all() and np.isfinite(estimate).all():
        runs = np.ascontiguousarray(values.transpose(0, 2, 1))
        shifted = runs - runs[..., :1]
        scale = binary_scale(shifted.T).T
        shifted /= scale[..., None]
        squares = np.einsum("bkm,bkm->bk", shifted, shifted) - shifted.sum(axis=2) ** 2 / inner
        sd = scale * np.sqrt(np.maximum(squares, 0) / (inner - 1))
        below = below_scores(runs, estimate[:, None], sd[..., None], split_ties=True).sum(axis=2)
        return [sd, below, np.full((outer, width), inner)]
    runs, centre = values.transpose(1, 0, 2).reshape(inner, -1), np.tile(estimate, outer)
    sd, usable = spread(runs), usable_counts(runs, axis=0)
    below = np.where(np.isnan(runs), 0.0, below_scores(runs, centre, sd, split_ties=True))
    lost = (usable < 2) | np.isnan(centre)
    summaries = (sd, below.sum(axis=0), usable)
    return [np.where(lost, np.nan, each).reshape(outer, width) for each in summaries]
