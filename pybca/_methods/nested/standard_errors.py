"""Each resample's standard error, from a closed form or from the user's function."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._base import FloatArray, InputError, IntArray, StatisticError, listed
from ..._designs import RowSampler, Sampler, split_at_multiples
from ..._run import Failure, Job, Piece, Problem
from ..._statistics import ColumnPath, Statistic


def has_closed_error(problem: Problem) -> bool:
    column = problem.statistic.column_statistic
    independent_units = problem.design.scheme not in ("blocks", "family")
    return column is not None and column.name != "median" and independent_units


@dataclass(frozen=True, eq=False)
class ClosedErrors:
    problem: Problem
    sampler: Sampler

    def _of(self, unit_counts: IntArray) -> FloatArray:
        column, design = self.problem.statistic.column_statistic, self.problem.design
        assert column is not None
        with np.errstate(all="ignore"):
            return column.standard_errors(unit_counts, design.units, design.row_units)[:, None]

    @property
    def observed(self) -> FloatArray:
        return np.asarray(self._of(self.problem.design.units.copies[None])[0])

    def pieces(self, numbers: IntArray) -> Iterator[Piece]:
        assert isinstance(self.sampler, RowSampler)
        for part in split_at_multiples(numbers, self.sampler.lot_size):
            errors = self._of(self.sampler.draw(part).unit_counts())
            lost = part[~np.isfinite(errors[:, 0])]
            failure = Failure(int(lost[0]), "it overflowed", None) if len(lost) else None
            yield Piece(part, errors, None, None, failure)


class GivenErrors:
    """The function `se`, which is called as func is, and checked on the data at once."""

    def __init__(self, se: Any, problem: Problem, sampler: Sampler) -> None:
        dataset = problem.dataset if problem.model is None else problem.statistic.dataset
        try:
            statistic = Statistic(se, dataset, problem.design, problem.options, problem.model)
        except (InputError, StatisticError) as failure:
            raise type(failure)(_about_se(str(failure))) from failure.__cause__
        self._order = _matching(statistic, problem.statistic)
        self.observed = statistic.estimate[self._order]
        if (self.observed < 0).any():
            raise InputError(
                f"se must return standard errors of at least 0, but gives {listed(self.observed)} "
                "on the data.",
                option="se",
            )
        self.doubts = []
        if statistic.fast is not None and not isinstance(statistic.fast, ColumnPath):
            found = statistic.check_fast_path(sampler.draw(np.arange(2)))
            self.doubts = list(map(_about_se, found))
        self._job = Job(statistic, sampler, problem.options.on_error == "raise")

    def pieces(self, numbers: IntArray) -> Iterator[Piece]:
        for piece in self._job.pieces(numbers):
            errors, failure = piece.values[:, self._order], piece.failure
            negative = np.flatnonzero((errors < 0).any(axis=1))
            if len(negative) and failure is None:
                reason = f"it returned {errors[negative[0]].min()}, which is negative"
                failure = Failure(int(piece.numbers[negative[0]]), reason, None)
            errors[negative] = np.nan
            yield replace(piece, values=errors, failure=failure)


def _about_se(message: str) -> str:
    return "se" + message[4:] if message.startswith("func ") else message


def _matching(errors: Statistic, statistic: Statistic) -> list[int]:
    """Where each of func's components is among those of se: by name, if both give names."""
    ours, theirs = statistic.components, errors.components
    by_name = ours.named and theirs.named and len(ours.names) > 1
    if len(ours.names) != len(theirs.names) or (by_name and set(ours.names) != set(theirs.names)):
        raise InputError(
            f"se must return a standard error for each of func's components, {listed(ours.names)}, "
            f"but returns {len(theirs.names)}: {listed(theirs.names)}.",
            option="se",
        )
    return [theirs.names.index(name) if by_name else j for j, name in enumerate(ours.names)]
