"""Filling a record with replicates, so that no finished one is lost."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import replace

import numpy as np

from .._base import FloatArray, IntArray
from .._designs import RStream, SeededSampler, SeededStream, Stream
from .._replicates import Counts, Record, RedrawnCounts, Replicates, Run, unified
from .collector import Collector
from .job import Piece
from .problem import Problem

_KEPT_COUNTS = 2**22


class Drawing:
    """One run of `planned` replicates, of which this process may make only some."""

    def __init__(
        self, problem: Problem, stream: Stream, planned: int, *, dealt: bool = False
    ) -> None:
        self._problem, self._stream, self._planned = problem, stream, planned
        self._pieces: list[Piece] = []
        self._collector = Collector(problem)
        self.data_digest = problem.dataset.digest()
        self.probe: FloatArray | None = None
        self._adopted = False
        self.sampler = problem.sampler(stream, planned, dealt=dealt)
        self._r_states = (
            np.stack([stream.start, stream.source._state()])
            if isinstance(stream, RStream)
            else None
        )

    def value_of(self, number: int, stream: SeededStream | None = None) -> FloatArray:
        """One replicate of this run or another stream, which is not kept; NaN if func fails."""
        sampler = self.sampler if stream is None else self._problem.sampler(stream, number + 1)
        # To its end, where a Ctrl-C is raised.
        (piece,) = self._problem.job(sampler).pieces(np.array([number]))
        return np.asarray(piece.values[0])

    def adopt(self, earlier: Record) -> None:
        """Take over the finished replicates of an earlier part of this run."""
        numbers = earlier.runs[0].numbers
        new = np.isin(numbers, self._unfinished(numbers))
        self._pieces.append(
            Piece(numbers, earlier.values, earlier.models, earlier.sufficient).only(new)
        )
        self._collector.finished += int(new.sum())
        self._adopted = True

    def _unfinished(self, numbers: IntArray) -> IntArray:
        for piece in self._pieces:
            numbers = np.setdiff1d(numbers, piece.numbers)
        return numbers

    def run(self, numbers: IntArray, on_progress: Callable[[], None] | None = None) -> Record:
        """Make those replicates that are not there yet."""
        design = self._problem.design
        keep = design.has_counts and self._planned * design.n_units <= _KEPT_COUNTS
        job = self._problem.job(self.sampler, keeps_counts=keep)
        try:
            with closing(self._collector.over(job, self._unfinished(numbers))) as pieces:
                for piece in pieces:
                    self._pieces.append(piece)
                    if on_progress is not None:
                        on_progress()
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
        if not self._pieces:
            return None
        whole, problem = Piece.joined(self._pieces), self._problem
        seed = self._stream.source.seed if isinstance(self._stream, RStream) else self._stream.seed
        return Record(
            whole.values,
            problem.estimate,
            problem.evaluator.components.names,
            problem.design.recorded,
            self._redrawn(whole.numbers) if whole.counts is None else Counts(whole.counts),
            whole.sufficient,
            unified(whole.models) if self._adopted and whole.models is not None else whole.models,
            problem.evaluator.model,
            (Run(seed, self._planned, whole.numbers, self._collector.dropped, self._r_states),),
            self.data_digest,
            self.probe,
            (*problem.doubts, *self._collector.doubts()),
            reading=problem.dataset.reading,
        )

    def _redrawn(self, numbers: IntArray) -> RedrawnCounts | None:
        sampler, design = self.sampler, self._problem.design
        if isinstance(sampler, SeededSampler):
            sampler = replace(sampler, order_matters=False)
        return RedrawnCounts(sampler, numbers, design.n_units) if design.has_counts else None
