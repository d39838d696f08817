"""Bagging anew on each of some resamples: Efron (2014), (4.21) and Remark K."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..._base import FloatArray, IntArray
from ..._designs.frequencies import Frequencies
from ..._designs.samplers import Patterns
from ..._math.influence import Units
from ..._math.smoothing import sd_and_cv
from ..._replicates.count_store import Counts, RedrawnCounts
from ..._replicates.delta_method import DeltaMethod
from ..._replicates.record import Record
from ..._run.inner import InnerBootstrap
from ..._run.job import Chunk, Failure


@dataclass(frozen=True, eq=False)
class SecondLevel:
    """Work whose values are, side by side: the smoothed estimates, their delta-method sd and
    sd_raw, and how many inner resamples func failed on."""

    inner: InnerBootstrap

    def chunks(self, numbers: IntArray) -> Iterator[Chunk]:
        width = 3 * len(self.inner.problem.estimate) + 1
        for number in numbers.tolist():
            values = self._one(number)
            if isinstance(values, Failure):
                yield Chunk(np.array([number]), np.full((1, width), np.nan), failure=values)
            else:
                yield Chunk(np.array([number]), values[None])

    def _one(self, number: int) -> FloatArray | Failure:
        problem, count = self.inner.problem, self.inner.count
        # Its patterns are shared with no other outer resample.
        patterns = Patterns(problem.design, self.inner.stream, number, count)
        drawn = self.inner.outer.drawn(np.array([number]))
        whole, sampler = self.inner.replicates_within(number, drawn, patterns)
        kept, stops = whole.succeeded, problem.options.on_error == "raise"
        if whole.failure is not None and (stops or kept.sum() < max(count / 2, 2)):
            return whole.failure
        whole = whole.only(kept)
        record = Record(whole.values, None, (), problem.design, sufficient=whole.sufficient)
        if whole.sufficient is None:
            assert sampler is not None
            counts = RedrawnCounts(sampler, whole.numbers, problem.design.n_units).matrix()
            record = _as_weights(record, problem.design.batch_of(drawn).unit_counts()[0], counts)
        mean, scale, centred = record.moments
        variance = DeltaMethod(record).variance(centred)
        sd = sd_and_cv(variance.best, variance.shifts)[0]
        return np.hstack([mean, scale * sd, scale * np.sqrt(variance.raw), (~kept).sum()])


def _as_weights(record: Record, copies: IntArray, counts: IntArray) -> Record:
    """The outer resample's counts, `copies`, are the frequency weights of the inner ones."""
    held = copies > 0
    units = Units(record.design.units.strata[held], copies[held].astype(np.float64))
    return replace(record, design=Frequencies(units), counts=Counts(counts[:, held]))
