"""Evaluating a statistic on a sampler's resamples, in pieces that can be kept as they finish."""

import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._base import BoolArray, FloatArray, IntArray, ObjectArray, StatisticError
from .._data import UnusableOutput
from .._designs import Batch, Sampler, split_at_multiples
from .._statistics import Statistic, describe

_REPORT_EVERY_SECONDS = 0.1


@dataclass
class Failure:
    number: int
    reason: str
    cause: BaseException | None

    def error(self, subject: str, extent: str, *, by_rows: bool, more: str = "") -> StatisticError:
        error = StatisticError(
            f"{subject} failed {extent}on replicate {self.number}: {self.reason}. "
            + ("If resamples can lack a rare class or level, pass strata= to keep it. " * by_rows)
            + f"on_error='drop' leaves such resamples out.{more}"
        )
        error.index, error.__cause__ = self.number, self.cause
        error.__suppress_context__ = isinstance(self.cause, UnusableOutput)
        return error


@dataclass
class Piece:
    """Consecutive work. The rows of failed resamples are NaN, and the first is explained."""

    numbers: IntArray
    values: FloatArray
    models: ObjectArray | None
    sufficient: FloatArray | None
    failure: Failure | None
    counts: IntArray | None = None

    @property
    def succeeded(self) -> BoolArray:
        return np.asarray(np.isfinite(self.values).all(axis=1))


@dataclass(frozen=True)
class Job:
    statistic: Statistic
    sampler: Sampler
    stop_at_failure: bool
    keeps_counts: bool = False

    def pieces(self, numbers: IntArray) -> Iterator[Piece]:
        # Freeing one large block makes glibc keep, and not unmap, each batch's temporaries.
        np.empty(2**24, dtype=np.uint8)
        for part in split_at_multiples(numbers, self.statistic.batch_size(self.sampler.lot_size)):
            for piece in self._evaluate(part, self.sampler.draw(part)):
                yield piece
                if piece.failure is not None and self.stop_at_failure:
                    return

    def _evaluate(self, numbers: IntArray, batch: Batch) -> Iterator[Piece]:
        with np.errstate(all="ignore"):
            fast = self.statistic.many(batch)
        values, models = fast or (np.full((len(batch), len(self.statistic.estimate)), np.nan), None)
        if models is None and self.statistic.model is not None:
            # A batch method that leaves out the models is of no use where they are wanted.
            values[:], models = np.nan, np.full(len(batch), None, dtype=object)
        pending = iter(np.flatnonzero(~np.isfinite(values).all(axis=1)).tolist())
        start = 0
        while start < len(batch):
            stop, failure, interrupted = self._plain_calls(batch, pending, values, models)
            done = slice(start, stop)
            if failure is not None:
                failure.number = int(numbers[failure.number])
            yield Piece(
                numbers[done],
                values[done],
                None if models is None else models[done],
                None if batch.sufficient is None else batch.sufficient[done],
                failure,
                batch.tallied[done] if self.keeps_counts and batch.tallied is not None else None,
            )
            if interrupted:
                raise KeyboardInterrupt
            start = stop

    def _plain_calls(
        self, batch: Batch, pending: Iterator[int], values: FloatArray, models: ObjectArray | None
    ) -> tuple[int, Failure | None, bool]:
        """Fill in rows until it is time to report. Returns how far it got, and why it stopped."""
        deadline = time.monotonic() + _REPORT_EVERY_SECONDS
        first = None
        with np.errstate(all="ignore"):
            for index in pending:
                try:
                    values[index], model = self.statistic.one(batch, index)
                    if models is not None:
                        models[index] = model
                except KeyboardInterrupt:
                    return index, first, True
                except Exception as cause:
                    values[index] = np.nan
                    first = first or Failure(index, describe(cause), cause)
                if (first and self.stop_at_failure) or time.monotonic() > deadline:
                    return index + 1, first, False
        return len(batch), first, False
