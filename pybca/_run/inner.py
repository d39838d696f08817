"""The inner bootstrap: resamples of each resample, drawn by the same design.

An inner resample of rows or clusters is a pattern of positions in the outer one. Each 64 outer
replicates share their patterns. Their positions hold independent draws, so every one still gets
a valid bootstrap, while the drawing is paid for once and a mean becomes one matrix product.
"""

import copy
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._base import FloatArray, IntArray
from .._designs import (
    Batch,
    CountedRows,
    FamilySampler,
    Purpose,
    RowSampler,
    Sampler,
    SeededSampler,
    SeededStream,
    from_lots,
    split_at_multiples,
    tally,
)
from .._formulas.nested import inner_summaries
from .._statistics import ColumnStatistic, WeightedPath, describe
from .job import Failure, Job, Piece
from .problem import Problem

# Seeded results depend on these.
_SHARING = 64
_PATTERN_DRAWS = 2**17
_PATTERNS, _OWN_SEED = range(2)

_KEPT_DRAWS = 2**22
_REPORT_EVERY_SECONDS = 0.1


@dataclass
class _Drawn:
    """A sampler made from a function."""

    function: Callable[[IntArray], Batch]
    lot_size: int

    def draw(self, numbers: IntArray) -> Batch:
        return self.function(numbers)


class _Patterns:
    """The positions that the inner resamples take from each outer one of a group."""

    def __init__(self, sampler: SeededSampler, stream: SeededStream, group: int, count: int):
        self._sampler, self._stream, self._group, self._count = sampler, stream, group, count
        self._width = sampler.design.n_units
        self.lot_size = max(_PATTERN_DRAWS // self._width, 1)
        self.is_small = count * self._width <= _KEPT_DRAWS
        self._kept: dict[int, IntArray] = {}

    def _block(self, block: int) -> IntArray:
        if block in self._kept:
            return self._kept[block]
        rng = self._stream.generator(Purpose.INNER, _PATTERNS, self._group, block)
        size = min(self.lot_size, self._count - block * self.lot_size)
        drawn = self._sampler.draw_units(rng, size)
        if self.is_small:
            self._kept[block] = drawn
        return drawn

    def positions(self, numbers: IntArray) -> IntArray:
        return np.asarray(from_lots(numbers, self.lot_size, self._block))

    def counts(self) -> Iterator[FloatArray]:
        for numbers in split_at_multiples(np.arange(self._count), self.lot_size):
            yield tally(self.positions(numbers), self._width).astype(np.float64)

    @cached_property
    def weights(self) -> FloatArray:
        return np.asarray(np.concatenate(list(self.counts())) / self._width)


@dataclass(frozen=True, eq=False)
class InnerBootstrap:
    """Work whose values are, side by side, the columns of `inner_summaries`."""

    problem: Problem
    outer: Sampler
    stream: SeededStream
    count: int

    def pieces(self, numbers: IntArray) -> Iterator[Piece]:
        sampler = SeededSampler(self.problem.design, self.stream, order_matters=True)
        at_once = max(self.outer.lot_size // _SHARING, 1) * _SHARING
        for part in split_at_multiples(
            numbers, min(at_once, max(_KEPT_DRAWS // self.problem.design.n_rows, 1))
        ):
            units = self.outer.units(part) if isinstance(self.outer, RowSampler) else None
            for group in split_at_multiples(part, _SHARING):
                patterns = _Patterns(sampler, self.stream, int(group[0]) // _SHARING, self.count)
                drawn = None if units is None else units[part.searchsorted(group)]
                for piece in self._group(group, drawn, patterns):
                    yield piece
                    if piece.failure is not None and self._stops_at_failure:
                        return

    @property
    def _stops_at_failure(self) -> bool:
        return self.problem.options.on_error == "raise"

    def _group(self, numbers: IntArray, units: Any, patterns: _Patterns) -> Iterator[Piece]:
        column, design = self.problem.statistic.column_statistic, self.problem.design
        if column and column.name != "median" and units is not None and not design.has_copies:
            values = self._by_products(column, units, patterns)
            if np.isfinite(values).all():
                yield self._piece(numbers, values, None)
                return
        batch = self.outer.draw(numbers) if units is None else self._rows.batch_of(units)
        start, rows, first, reported = 0, [], None, time.monotonic()
        for index, number in enumerate(numbers.tolist()):
            values, failure = self._one(number, batch, index, units, patterns)
            rows.append(values)
            first = first or (failure and replace(failure, number=number))
            due = time.monotonic() > reported + _REPORT_EVERY_SECONDS
            if first or due or index == len(numbers) - 1:
                yield self._piece(numbers[start : index + 1], np.stack(rows), first)
                start, rows, first, reported = index + 1, [], None, time.monotonic()

    @property
    def _rows(self) -> RowSampler:
        assert isinstance(self.outer, RowSampler)
        return self.outer

    def _piece(self, numbers: IntArray, values: FloatArray, failure: Failure | None) -> Piece:
        summaries = inner_summaries(values, self.problem.statistic.estimate)
        return Piece(numbers, np.hstack(summaries), None, None, failure)

    def _by_products(
        self, column: ColumnStatistic, units: IntArray, patterns: _Patterns
    ) -> FloatArray:
        with np.errstate(all="ignore"):
            nested = column.nested(units, patterns.counts(), self.problem.design.row_units)
            return np.concatenate(list(nested), axis=1)[..., None]

    def _one(
        self, number: int, batch: Batch, index: int, units: Any, patterns: _Patterns
    ) -> tuple[FloatArray, Failure | None]:
        """The inner replicates of one outer resample, with NaN where func fails."""
        statistic = self.problem.statistic
        values = self._by_weights(batch, index, patterns)
        if values is not None:
            return values, None
        values, first = np.full((self.count, len(statistic.estimate)), np.nan), None
        sampler: Sampler | Failure
        if units is not None:
            sampler = self._row_sampler(number, units[index], patterns)
        else:
            sampler = self._family_sampler(number, batch, index)
        if isinstance(sampler, Failure):
            return values, sampler
        for piece in Job(statistic, sampler, self._stops_at_failure).pieces(np.arange(self.count)):
            values[piece.numbers], first = piece.values, first or piece.failure
        return values, first

    def sampler_within(self, number: int) -> Sampler | Failure:
        """What resamples one outer resample, with patterns that no other shares."""
        numbers = np.array([number])
        if not isinstance(self.outer, RowSampler):
            return self._family_sampler(number, self.outer.draw(numbers), 0)
        positions = SeededSampler(self.problem.design, self.stream, order_matters=True)
        patterns = _Patterns(positions, self.stream, number, self.count)
        return self._row_sampler(number, self.outer.units(numbers)[0], patterns)

    def _family_sampler(self, number: int, batch: Batch, index: int) -> Sampler | Failure:
        dataset = self.problem.statistic.dataset
        # A fit that returns self would otherwise overwrite the outer model.
        family = copy.copy(self.problem.options.family)
        try:
            with np.errstate(all="ignore"):
                model = family.fit(dataset.pack(batch.data(dataset, index)))
        except Exception as cause:
            return Failure(number, f"in refitting the family, {describe(cause)}", cause)
        return FamilySampler(model, dataset, self._own_stream(number))

    def _by_weights(self, batch: Batch, index: int, patterns: _Patterns) -> FloatArray | None:
        """A weighted func takes the outer resample as its data, and the patterns as weights."""
        statistic, scheme = self.problem.statistic, self.problem.design.scheme
        applies = scheme in ("rows", "strata", "blocks") and patterns.is_small
        if not (applies and isinstance(statistic.fast, WeightedPath)):
            return None
        wrapper: Any = statistic.func
        options, parts = self.problem.options, batch.data(statistic.dataset, index)
        try:
            with np.errstate(all="ignore"):
                output = wrapper.func(
                    *parts, patterns.weights.copy(), *options.args, **(options.kwargs or {})
                )
            values = statistic.components.read_batch(output, self.count)[0]
        except Exception:
            return None  # the plain calls will tell which resample it was, and why
        return values if np.isfinite(values).all() else None

    def _own_stream(self, number: int) -> SeededStream:
        return self.stream.child(Purpose.INNER, _OWN_SEED, number)

    def _row_sampler(self, number: int, units: IntArray, patterns: _Patterns) -> Sampler:
        design = self.problem.design
        if not design.has_copies:
            return _Drawn(
                lambda numbers: self._rows.batch_of(units.take(patterns.positions(numbers))),
                min(patterns.lot_size, self._rows.lot_size),
            )
        # The outer counts are the inner frequency weights.
        inner = replace(design, units=design.units._replace(copies=units.astype(np.float64)))
        sampler = SeededSampler(inner, self._own_stream(number), order_matters=True)

        def counted(numbers: IntArray) -> CountedRows:
            drawn = sampler.units(numbers)
            counts = drawn if inner.has_copies else tally(drawn, inner.n_units)
            return CountedRows(counts, alike=True)

        return _Drawn(counted, sampler.lot_size)
