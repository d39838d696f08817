"""Running the jackknife."""

from dataclasses import dataclass

import numpy as np

from .._base import FloatArray
from .._designs import Deletions
from .collector import Collector
from .job import Failure, Job
from .problem import Problem


@dataclass(eq=False)
class _Jackknifing(Collector):
    @property
    def stops_at_failure(self) -> bool:
        return True

    def explanation(self, failure: Failure, extent: str) -> str:
        other = "bcapar" if self.problem.design.is_parametric else "bcajack2"
        return (
            f"func failed in the jackknife, without {self.subject} {failure.number}: "
            f"{failure.reason}. If func needs all the rows, use {other}, which has no jackknife."
        )


def jackknife_values(problem: Problem, deletions: Deletions) -> FloatArray:
    """The statistic on each of the deletions, a row each."""
    closed_form = problem.statistic.jackknife
    with np.errstate(all="ignore"):
        exact = None if closed_form is None else closed_form(deletions)
    if exact is not None and np.isfinite(exact).all():
        return exact.reshape(len(deletions), -1)
    # A stratum's only unit has no influence, and func may well fail without it.
    values = np.tile(problem.estimate, (len(deletions), 1))
    numbers = np.flatnonzero(deletions.units.stratum_sizes() > 1)
    unit = "row" if deletions.row_groups is None else "cluster or group"
    job = Job(problem.evaluator, deletions)
    for piece in _Jackknifing(problem, unit, "jackknife").over(job, numbers):
        values[piece.numbers] = piece.values
    return values
