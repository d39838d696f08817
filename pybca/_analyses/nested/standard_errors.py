"""Each resample's standard error, from a closed form or from the user's function."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._base import FloatArray, InputError, IntArray, listed
from ..._data.outputs import Components
from ..._designs.lots import Sampler, split_at_multiples
from ..._run.job import Chunk, Failure, Job
from ..._run.problem import Problem
from ..._statistics.evaluator import Evaluator


def has_closed_error(problem: Problem) -> bool:
    return problem.statistic.standard_errors is not None and problem.design.is_multinomial


@dataclass(frozen=True, eq=False)
class ClosedErrors:
    problem: Problem
    sampler: Sampler

    def _of(self, unit_counts: IntArray) -> FloatArray:
        closed_form = self.problem.statistic.standard_errors
        assert closed_form is not None
        with np.errstate(all="ignore"):
            return closed_form(unit_counts).reshape(len(unit_counts), -1)

    @property
    def observed(self) -> FloatArray:
        return np.asarray(self._of(self.problem.design.units.copies[None])[0])

    def chunks(self, numbers: IntArray) -> Iterator[Chunk]:
        for part in split_at_multiples(numbers, self.sampler.seed_block_size):
            errors = self._of(self.sampler.draw(part).unit_counts())
            lost = part[~np.isfinite(errors).all(axis=1)]
            failure = Failure(int(lost[0]), "it overflowed", None) if len(lost) else None
            yield Chunk(part, errors, failure=failure)


class GivenErrors:
    """The function `se`, which is called as func is, and checked on the data at once."""

    def __init__(self, se: Any, problem: Problem, sampler: Sampler) -> None:
        dataset = problem.design.as_seen(problem.dataset)
        errors = Evaluator(se, dataset, problem.design, problem.options, "se")
        self._order = _matching(problem.evaluator.components, errors.components)
        self.observed = errors.estimate[self._order]
        if (self.observed < 0).any():
            raise InputError(
                f"se must return standard errors of at least 0, but gives {listed(self.observed)} "
                "on the data.",
                option="se",
            )
        self.diagnostics = errors.try_batches(sampler)
        self._job = Job(errors, sampler, problem.options.on_error)

    def chunks(self, numbers: IntArray) -> Iterator[Chunk]:
        for chunk in self._job.chunks(numbers):
            errors, failure = chunk.values[:, self._order], chunk.failure
            negative = np.flatnonzero((errors < 0).any(axis=1))
            if len(negative) and failure is None:
                reason = f"it returned {errors[negative[0]].min()}, which is negative"
                failure = Failure(int(chunk.numbers[negative[0]]), reason, None)
            errors[errors < 0] = np.nan
            yield replace(chunk, values=errors, failure=failure)


def _matching(ours: Components, theirs: Components) -> list[int]:
    """Where each of func's components is among those of se: by name, if both give names."""
    by_name = ours.named and theirs.named and len(ours.names) > 1
    if len(ours.names) != len(theirs.names) or (by_name and set(ours.names) != set(theirs.names)):
        raise InputError(
            f"se must return a standard error for each of func's components, {listed(ours.names)}, "
            f"but returns {len(theirs.names)}: {listed(theirs.names)}.",
            option="se",
        )
    return [theirs.names.index(name) if by_name else j for j, name in enumerate(ours.names)]
