"""Filling a record with replicates, so that no finished one is lost."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from .._base import FloatArray, IntArray, StatisticError
from .._designs import RowSampler, RStream, SeededSampler, SeededStream, Stream
from .._replicates import Counts, Record, RedrawnCounts, Replicates, Run, dropped_message, unified
from .execution import execute
from .job import Failure, Job, Piece
from .problem import Problem

_KEPT_COUNTS = 2**22


class Drawing:
    """One run of `planned` replicates, of which this process may make only some."""

    def __init__(
        self, problem: Problem, stream: Stream, planned: int, *, dealt: bool = False
    ) -> None:
        self._problem, self._stream, self._planned = problem, stream, planned
        self._pieces: list[Piece] = []
        self._doubts = list(problem.doubts)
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
        job = Job(self._problem.statistic, sampler, stop_at_failure=True)
        (piece,) = job.pieces(np.array([number]))  # to its end, where a Ctrl-C is raised
        return np.asarray(piece.values[0])

    def adopt(self, earlier: Record) -> None:
        """Take over the finished replicates of an earlier part of this run."""
        numbers = earlier.runs[0].numbers
        new = np.isin(numbers, self._unfinished(numbers))
        models, sufficient = (
            None if each is None else each[new] for each in (earlier.models, earlier.sufficient)
        )
        self._pieces.append(Piece(numbers[new], earlier.values[new], models, sufficient, None))
        self._adopted = True

    def _unfinished(self, numbers: IntArray) -> IntArray:
        for piece in self._pieces:
            numbers = np.setdiff1d(numbers, piece.numbers)
        return numbers

    def run(self, numbers: IntArray, on_progress: Callable[[], None] | None = None) -> Record:
        """Make those replicates that are not there yet."""
        options = self._problem.options
        design = self._problem.design
        keep = self._planned * design.n_units <= _KEPT_COUNTS and design.block_length is None
        job = Job(self._problem.statistic, self.sampler, options.on_error == "raise", keep)
        try:
            with closing(execute(job, self._unfinished(numbers), options, "bootstrap")) as pieces:
                for piece in pieces:
                    self._pieces.append(piece)
                    if piece.failure is not None and job.stop_at_failure:
                        raise self._error(piece.failure)
                    if on_progress is not None:
                        on_progress()
        except BaseException as stop:
            # Also for Ctrl-C, a lost worker or a failing family.
            finished = self.record()
            vars(stop)["replicates"] = None if finished is None else Replicates._of(finished)
            raise
        record, failure = self.record(), self._first_failure()
        if failure is not None and (record is None or len(record) < 2):
            raise self._error(failure, "on nearly every resample, first ")
        assert record is not None
        return record

    def _first_failure(self) -> Failure | None:
        failures = [piece.failure for piece in self._pieces if piece.failure is not None]
        return min(failures, key=lambda failure: failure.number, default=None)

    def _error(self, failure: Failure, extent: str = "") -> StatisticError:
        kept = " The finished replicates are in error.replicates."
        return failure.error("func", extent, by_rows=self._problem.model is None, more=kept)

    def record(self) -> Record | None:
        """What is finished so far, if anything."""
        if not self._pieces:
            return None
        whole = joined(self._pieces)
        succeeded = whole.succeeded
        if not succeeded.any():
            return None
        problem, statistic = self._problem, self._problem.statistic
        kept = slice(None) if succeeded.all() else succeeded
        numbers, failure = whole.numbers[kept], self._first_failure()
        dropped, doubts = numbers[:0], self._doubts
        if failure is not None and problem.options.on_error == "drop":
            dropped = whole.numbers[~succeeded]
            reason = f"as func failed on them (on replicate {failure.number}, {failure.reason})"
            doubts = [*doubts, dropped_message(len(dropped), len(succeeded), reason)]
        models = None if whole.models is None else whole.models[kept]
        seed = self._stream.source.seed if isinstance(self._stream, RStream) else self._stream.seed
        return Record(
            whole.values[kept],
            statistic.estimate,
            statistic.components.names,
            problem.design,
            self._redrawn(numbers) if whole.counts is None else Counts(whole.counts[kept]),
            None if whole.sufficient is None else whole.sufficient[kept],
            unified(models) if self._adopted and models is not None else models,
            statistic.model,
            (Run(seed, self._planned, numbers, dropped, self._r_states),),
            self.data_digest,
            self.probe,
            tuple(doubts),
        )

    def _redrawn(self, numbers: IntArray) -> RedrawnCounts | None:
        sampler, design = self.sampler, self._problem.design
        if not isinstance(sampler, RowSampler) or design.block_length is not None:
            return None
        if isinstance(self._stream, SeededStream):
            sampler = SeededSampler(design, self._stream, order_matters=False)
        return RedrawnCounts(sampler, numbers)


def joined(pieces: list[Piece]) -> Piece:
    """The pieces as one, in order of replicate number."""
    numbers = np.concatenate([piece.numbers for piece in pieces])
    order = slice(None) if (numbers[1:] > numbers[:-1]).all() else np.argsort(numbers)

    def column(name: str) -> Any:
        parts = [getattr(piece, name) for piece in pieces]
        return None if any(part is None for part in parts) else np.concatenate(parts)[order]

    names = ("numbers", "values", "models", "sufficient", "counts")
    return replace(pieces[0], **{name: column(name) for name in names})
