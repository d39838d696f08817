"""Collecting the pieces of any work, with the ledger of its failures."""

from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass, field

import numpy as np

from .._base import Diagnostic, IntArray, StatisticError, keyword
from .._data.outputs import UnusableOutput
from .._replicates.losses import dropped_diagnostic
from .execution import Task, execute
from .job import Chunk, Failure
from .problem import Problem

_MOST_NOTES = 4


@dataclass(eq=False)
class Collector:
    """`subject` is what the messages say has failed, and `label` titles the progress bar.

    Unless it `keeps` values that are not finite, a replicate with any of them has failed.
    """

    problem: Problem
    subject: str = "func"
    label: str = "bootstrap"
    keeps: bool = False
    is_last: bool = True  # else func's warnings wait, to be counted with those still to come
    finished: int = 0
    failed: list[int] = field(default_factory=list)
    first: Failure | None = None
    saw_infinity: bool = False

    @property
    def stops_at_failure(self) -> bool:
        return self.problem.options.on_error == "raise"

    def over(self, task: Task, numbers: IntArray) -> Generator[Chunk, None, None]:
        """The replicates that succeeded, in the order in which they finish."""
        problem = self.problem
        try:
            with closing(execute(task, numbers, problem.options, self.label)) as chunks:
                for chunk in chunks:
                    kept = self._enter(chunk)
                    if len(kept.numbers):
                        yield kept
                    if chunk.failure is not None and self.stops_at_failure:
                        raise self.error(chunk.failure)
            self._finish()
        except BaseException:
            problem.heard.repeat()
            raise

    def _finish(self) -> None:
        if self.first is not None and self.finished < 2:
            raise self.error(self.first, "on nearly every resample, first ")
        is_most = len(self.failed) > self.finished and self.problem.options.on_error == "keep"
        if self.first is not None and is_most:
            raise self.error(self.first, "on most resamples, first ")
        if self.is_last:
            self.problem.heard.repeat()

    def table(self, task: Task, numbers: IntArray) -> Chunk:
        """All of them as one piece, in order of replicate number."""
        return Chunk.joined(list(self.over(task, numbers)))

    def _enter(self, chunk: Chunk) -> Chunk:
        failure, notes = chunk.failure, self.problem.notes
        succeeded = (
            np.asarray(~np.isnan(chunk.values).all(axis=1)) if self.keeps else chunk.succeeded
        )
        if chunk.heard is not None:
            self.problem.heard.join(chunk.heard)
        self.saw_infinity |= failure is not None and failure.saw_infinity
        self.finished += int(succeeded.sum())
        if failure is not None and (self.first is None or failure.number < self.first.number):
            self.first = failure
        if chunk.note is not None and chunk.note not in notes and len(notes) < _MOST_NOTES:
            notes.append(chunk.note)
        if succeeded.all():
            return chunk
        self.failed += chunk.numbers[~succeeded].tolist()
        return chunk.only(succeeded)

    def explanation(self, failure: Failure, extent: str) -> str:
        strata = (
            f"If resamples can lack a rare class or level, pass {keyword('strata')} to keep it. "
        )
        return (
            f"{self.subject} failed {extent}on replicate {failure.number}: {failure.reason}. "
            f"{'' if self.problem.design.is_parametric else strata}"
            f"{keyword('on_error', 'drop')} leaves such resamples out."
            + f" {keyword('on_error', 'keep')} counts infinity as a value."
            * failure.saw_infinity
        )

    def error(self, failure: Failure, extent: str = "") -> StatisticError:
        error = StatisticError(self.explanation(failure, extent))
        error.index, error.__cause__ = failure.number, failure.cause
        error.__suppress_context__ = isinstance(failure.cause, UnusableOutput)
        return error

    @property
    def dropped(self) -> IntArray:
        return np.array([] if self.stops_at_failure else sorted(self.failed), dtype=np.intp)

    def diagnostics(self) -> list[Diagnostic]:
        if self.first is None or not len(self.dropped):
            return []
        first = f"on replicate {self.first.number}, {self.first.reason}"
        reason = f"as {self.subject} failed on them ({first})"
        total = self.finished + len(self.failed)
        infinite = self.saw_infinity and self.problem.options.on_error == "drop"
        return [dropped_diagnostic(len(self.failed), total, reason, infinite=infinite)]
