"""Filling a record with replicates, so that no finished one is lost."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import replace

import numpy as np

from .._base import MOST_VALUES, FloatArray, IntArray, check_limit
from .._designs.samplers import SeededSampler
from .._random.streams import RStream, SeededStream, Stream
from .._replicates.archive import unified
from .._replicates.count_store import Counts, RedrawnCounts
from .._replicates.losses import kept_diagnostics
from .._replicates.record import Record, RunLog
from .._replicates.replicates import Replicates
from .collector import Collector
from .job import Chunk, Job
from .problem import Problem

_KEPT_COUNTS = 2**22


class Run:
    """One run of `planned` replicates, of which this process may make only some."""

    def __init__(
        self, problem: Problem, stream: Stream, planned: int, *, dealt: bool = False
    ) -> None:
        self._problem, self._stream, self._planned = problem, stream, planned
        self._chunks: list[Chunk] = []
        self._collector = Collector(
            problem, keeps=problem.options.on_error == "keep", is_last=False
        )
        cells, hint = planned * len(problem.estimate), "Lower B, or ask for fewer components."
        check_limit("B times the number of components", cells, MOST_VALUES, hint, option="B")
        self.data_digest = problem.dataset.digest()
        self.probes: FloatArray | None = None
        self.identity: dict[str, str] = {}
        self._adopted = False
        self.sampler = problem.sampler(stream, planned, dealt=dealt)
        self._r_states = (
            np.stack([stream.start, stream.source._state()])
            if isinstance(stream, RStream)
            else None
        )

    def values_of(self, numbers: IntArray, stream: SeededStream | None = None) -> FloatArray:
        """Replicates of this run or another stream, which are not kept; NaN if func fails."""
        sampler = self.sampler if stream is None else self._problem.sampler(stream, len(numbers))
        job = Job(self._problem.evaluator, sampler, "keep")
        with self._problem.heard.listening():
            return Chunk.joined(list(job.chunks(numbers))).values

    def redraws(self, earlier: Record) -> bool:
        """Whether the seed still gives those resamples, which depends on NumPy."""
        ours = self._redrawn(earlier.runs[0].numbers)
        if ours is None or earlier.counts is None:
            return True
        theirs = earlier.counts.unkept_matrix()
        return all(np.array_equal(stripe, theirs[rows]) for rows, stripe in ours.stripes())

    def adopt(self, earlier: Record) -> None:
        """Take over the finished replicates of an earlier part of this run."""
        numbers = earlier.runs[0].numbers
        new = np.isin(numbers, self._unfinished(numbers))
        self._chunks.append(
            Chunk(numbers, earlier.values, earlier.models, earlier.sufficient).only(new)
        )
        self._collector.finished += int(new.sum())
        self._adopted = True

    def _unfinished(self, numbers: IntArray) -> IntArray:
        for chunk in self._chunks:
            numbers = np.setdiff1d(numbers, chunk.numbers)
        return numbers

    def run(self, numbers: IntArray, on_progress: Callable[[], None] | None = None) -> Record:
        """Make those replicates that are not there yet."""
        design = self._problem.design
        keep = design.has_counts and self._planned * design.n_units <= _KEPT_COUNTS
        job = self._problem.job(self.sampler, keeps=True, keeps_counts=keep)
        try:
            with closing(self._collector.over(job, self._unfinished(numbers))) as chunks:
                for chunk in chunks:
                    self._chunks.append(chunk)
                    if on_progress is not None:
                        on_progress()
            self._problem.try_again()
        except BaseException as stop:
            # Also for Ctrl-C, a lost worker or a failing family.
            finished = self.record()
            vars(stop)["replicates"] = None if finished is None else Replicates._of(finished)
            raise
        record = self.record()
        assert record is not None
        return record

    def record(self) -> Record | None:
        """What is finished so far, if anything."""
        if not self._chunks:
            return None
        whole, problem = Chunk.joined(self._chunks), self._problem
        names = problem.evaluator.components.names
        seed = self._stream.source.seed if isinstance(self._stream, RStream) else self._stream.seed
        return Record(
            whole.values,
            problem.estimate,
            names,
            problem.design.recorded,
            self._redrawn(whole.numbers) if whole.counts is None else Counts(whole.counts),
            whole.sufficient,
            unified(whole.models) if self._adopted and whole.models is not None else whole.models,
            problem.evaluator.model,
            (RunLog(seed, self._planned, whole.numbers, self._collector.dropped, self._r_states),),
            self.data_digest,
            None if self.probes is None else self.probes[0],
            (
                *problem.diagnostics,
                *self._collector.diagnostics(),
                *kept_diagnostics(whole.values, names),
            ),
            probes=self.probes,
            identity=self.identity,
            reading=problem.dataset.reading,
        )

    def _redrawn(self, numbers: IntArray) -> RedrawnCounts | None:
        sampler, design = self.sampler, self._problem.design
        if isinstance(sampler, SeededSampler):
            sampler = replace(sampler, order_matters=False)
        return RedrawnCounts(sampler, numbers, design.n_units) if design.has_counts else None
