"""One pass over a run's resamples, for work that is summarised as it goes and not recorded."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass

import numpy as np

from .._base import IntArray, StatisticError
from .._data import Options
from .._replicates import dropped_message
from .execution import Work, execute
from .job import Failure, Piece


@dataclass
class Pass:
    """`subject` is what the messages say has failed, and `label` titles the progress bar."""

    options: Options
    subject: str
    label: str
    _first: Failure | None = None
    _done: int = 0
    _lost: int = 0

    def over(self, work: Work, numbers: IntArray) -> Iterator[Piece]:
        """The replicates that succeeded, in the order in which they finish."""
        with closing(execute(work, numbers, self.options, self.label)) as pieces:
            for piece in pieces:
                self._note(piece.failure)
                kept = piece.succeeded
                self._done += len(kept)
                self._lost += int((~kept).sum())
                if kept.any():
                    yield Piece(piece.numbers[kept], piece.values[kept], None, None, None)
        if self._first is not None and self._done - self._lost < 2:
            raise self._error(self._first, "on nearly every resample, first ")

    def table(self, work: Work, numbers: IntArray) -> Piece:
        """All of them as one piece, in order of replicate number."""
        pieces = list(self.over(work, numbers))
        done = np.concatenate([piece.numbers for piece in pieces])
        order = np.argsort(done)
        values = np.concatenate([piece.values for piece in pieces])
        return Piece(done[order], values[order], None, None, None)

    def _note(self, failure: Failure | None) -> None:
        if failure is None:
            return
        if self.options.on_error == "raise":
            raise self._error(failure)
        if self._first is None or failure.number < self._first.number:
            self._first = failure

    def _error(self, failure: Failure, extent: str = "") -> StatisticError:
        return failure.error(self.subject, extent, by_rows=self.options.family is None)

    def doubts(self) -> list[str]:
        if not self._lost or self._first is None:
            return []
        first = f"on replicate {self._first.number}, {self._first.reason}"
        reason = f"as {self.subject} failed on them ({first})"
        return [dropped_message(self._lost, self._done, reason)]
