"""Bagging anew on each of some resamples: Efron (2014), (4.21) and Remark K."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..._base import FloatArray, IntArray
from ..._designs import Design, RowBatch, Sampler, narrowed, split_at_multiples
from ..._formulas.influence import Units
from ..._formulas.smoothing import sd_and_cv
from ..._replicates import Counts, DeltaMethod, Record
from ..._run import Failure, InnerBootstrap, Job, Piece, joined


def _unit_counts(sampler: Sampler, numbers: IntArray) -> IntArray:
    batches = (sampler.draw(run) for run in split_at_multiples(numbers, sampler.lot_size))
    return np.concatenate([narrowed(b.unit_counts()) for b in batches if isinstance(b, RowBatch)])


@dataclass(frozen=True, eq=False)
class SecondLevel:
    """Work whose values are, side by side: the smoothed estimates, their delta-method sd and
    sd_raw, and how many inner resamples func failed on."""

    inner: InnerBootstrap

    def pieces(self, numbers: IntArray) -> Iterator[Piece]:
        width = 3 * len(self.inner.problem.statistic.estimate) + 1
        for number in numbers.tolist():
            values = self._one(number)
            if isinstance(values, Failure):
                failure = replace(values, number=number)
                yield Piece(np.array([number]), np.full((1, width), np.nan), None, None, failure)
            else:
                yield Piece(np.array([number]), values[None], None, None, None)

    def _one(self, number: int) -> FloatArray | Failure:
        problem, count = self.inner.problem, self.inner.count
        sampler = self.inner.sampler_within(number)
        if isinstance(sampler, Failure):
            return sampler
        job = Job(problem.statistic, sampler, problem.options.on_error == "raise")
        pieces = list(job.pieces(np.arange(count)))
        whole, failures = joined(pieces), [p.failure for p in pieces if p.failure is not None]
        kept = whole.succeeded
        if failures and (job.stop_at_failure or kept.sum() < max(count / 2, 2)):
            return failures[0]
        record = Record(whole.values[kept], None, (), problem.design)
        if whole.sufficient is not None:
            record = replace(record, sufficient=whole.sufficient[kept])
        else:
            record = self._with_counts(record, number, _unit_counts(sampler, whole.numbers[kept]))
        mean, scale, centred = record.moments
        variance = DeltaMethod(record).variance(centred)
        sd = sd_and_cv(variance.best, variance.shifts)[0]
        return np.hstack([mean, scale * sd, scale * np.sqrt(variance.raw), (~kept).sum()])

    def _with_counts(self, record: Record, number: int, counts: IntArray) -> Record:
        """The outer resample's counts are the frequency weights of the inner ones."""
        copies = _unit_counts(self.inner.outer, np.array([number]))[0]
        held = copies > 0
        units = Units(record.design.units.strata[held], copies[held].astype(np.float64))
        return replace(record, design=Design("freq_weights", units), counts=Counts(counts[:, held]))
