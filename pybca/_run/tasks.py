"""A task evaluates something on numbered resamples, and hands over its results in chunks."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from .._base import BoolArray, FloatArray, IntArray, ObjectArray, keep_temporaries_mapped
from .._data.outputs import NotFinite, describe
from .._designs.batches import Batch
from .._designs.samplers import Sampler
from .._random.streams import split_at_multiples
from .._statistics.statistic import Statistic

REPORT_EVERY_SECONDS = 0.1


@dataclass
class Failure:
    """Why func failed on the replicate with this number."""

    number: int
    reason: str
    cause: BaseException | None
    saw_infinity: bool = False  # in this replicate, or a later one of its piece


@dataclass
class Chunk:
    """Some replicates' results. A row that is all NaN has failed, and the first is explained."""

    numbers: IntArray
    values: FloatArray
    models: ObjectArray | None = None
    sufficient: FloatArray | None = None
    counts: IntArray | None = None
    failure: Failure | None = None
    note: str | None = None

    @property
    def succeeded(self) -> BoolArray:
        return np.asarray(~np.isnan(self.values).all(axis=1))

    def only(self, rows: Any) -> "Chunk":
        return Chunk(
            *[each[rows] if isinstance(each, np.ndarray) else each for each in self._arrays()]
        )

    def _arrays(self) -> list[Any]:
        return [self.numbers, self.values, self.models, self.sufficient, self.counts]

    @classmethod
    def joined(cls, chunks: Sequence["Chunk"]) -> "Chunk":
        """Return the chunks as one, in order of replicate number."""
        alike = zip(*(chunk._arrays() for chunk in chunks), strict=True)
        arrays: list[Any] = [
            None if any(a is None for a in same) else np.concatenate(same) for same in alike
        ]
        whole = cls(*arrays)
        return whole if (np.diff(whole.numbers) > 0).all() else whole.only(whole.numbers.argsort())


class Task(Protocol):
    """What a worker runs."""

    def chunks(self, numbers: IntArray) -> Iterator[Chunk]:
        """Yield the results for these replicate numbers, which rise."""


@dataclass(frozen=True)
class Evaluation:
    """The task of computing a statistic on a sampler's resamples, by batches where it can."""

    statistic: Statistic
    sampler: Sampler
    on_error: str = "raise"  # under "keep", only a row that is all NaN has failed
    keeps_counts: bool = False

    @property
    def stop_at_failure(self) -> bool:
        return self.on_error == "raise"

    def chunks(self, numbers: IntArray) -> Iterator[Chunk]:
        keep_temporaries_mapped()
        for part in split_at_multiples(
            numbers, self.statistic.batch_size(self.sampler.seed_block_size)
        ):
            for chunk in self._evaluate(part, self.sampler.draw(part)):
                yield chunk
                if chunk.failure is not None and self.stop_at_failure:
                    return

    def _evaluate(self, numbers: IntArray, batch: Batch) -> Iterator[Chunk]:
        fast, note = None, None
        vars(batch)["numbers"] = numbers
        try:
            with np.errstate(all="ignore"):
                fast = self.statistic.values_on(batch)
        except Exception as cause:  # the plain calls will tell which resample it was, and why
            note = f"Some resamples ran one at a time, as on a batch of them {describe(cause)}."
        values, models = fast or (np.full((len(batch), len(self.statistic.estimate)), np.nan), None)
        if models is None and self.statistic.model is not None:
            # A batch method that leaves out the models is of no use where they are wanted.
            values[:], models = np.nan, np.full(len(batch), None, dtype=object)
        pending = iter(np.flatnonzero(self._unsettled(values)).tolist())
        counts = batch.tallied if self.keeps_counts else None
        whole, start = Chunk(numbers, values, models, batch.sufficient, counts), 0
        while start < len(batch):
            stop, failure, interrupted = self._plain_calls(batch, pending, values, models)
            if failure is not None:
                failure.number = int(numbers[failure.number])
            chunk = whole.only(slice(start, stop))
            chunk.failure, chunk.note = failure, note
            yield chunk
            if interrupted:
                raise KeyboardInterrupt
            start = stop

    def _unsettled(self, values: FloatArray) -> BoolArray:
        """Return the rows of a batch that are left to the plain call."""
        if np.isfinite(values).all():
            return np.zeros(len(values), dtype=bool)
        if self.on_error == "keep" and not self.statistic.defers:
            return np.asarray(np.isnan(values).all(axis=1))
        return np.asarray(~np.isfinite(values[:, ~np.isnan(self.statistic.estimate)]).all(axis=1))

    def _plain_calls(
        self, batch: Batch, pending: Iterator[int], values: FloatArray, models: ObjectArray | None
    ) -> tuple[int, Failure | None, bool]:
        """Fill in rows until it is time to report. Returns how far it got, and why it stopped."""
        deadline = time.monotonic() + REPORT_EVERY_SECONDS
        first, allow_nan = None, self.on_error == "keep"
        with np.errstate(all="ignore"):
            for index in pending:
                try:
                    values[index], model = self.statistic.value_on(
                        batch, index, allow_nan=allow_nan
                    )
                    if models is not None:
                        models[index] = model
                except KeyboardInterrupt:
                    return index, first, True
                except Exception as cause:
                    values[index] = np.nan
                    first = first or Failure(index, describe(cause), cause)
                    first.saw_infinity |= isinstance(cause, NotFinite) and cause.is_infinite
                if (first and self.stop_at_failure) or time.monotonic() > deadline:
                    return index + 1, first, False
        return len(batch), first, False
