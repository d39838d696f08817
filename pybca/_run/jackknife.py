"""Running the jackknife."""

from contextlib import closing

import numpy as np

from .._base import FloatArray, StatisticError
from .._designs import Deletions
from .execution import execute
from .job import Job
from .problem import Problem


def has_closed_form(problem: Problem, *, single_rows: bool) -> bool:
    column = problem.statistic.column_statistic
    return column is not None and column.has_closed_jackknife(single_rows=single_rows)


def jackknife_values(problem: Problem, deletions: Deletions) -> FloatArray:
    """The statistic on each of the deletions, a row each."""
    statistic = problem.statistic
    column = statistic.column_statistic
    if column is not None and has_closed_form(problem, single_rows=deletions.row_groups is None):
        with np.errstate(all="ignore"):
            exact = column.jackknife(deletions)[:, None]
        if np.isfinite(exact).all():
            return exact
    # A stratum's only unit has no influence, and func may well fail without it.
    values = np.tile(statistic.estimate, (len(deletions), 1))
    numbers = np.flatnonzero(deletions.units.stratum_sizes() > 1)
    job = Job(statistic, deletions, stop_at_failure=True)
    with closing(execute(job, numbers, problem.options, "jackknife")) as pieces:
        for piece in pieces:
            if piece.failure is not None:
                unit = "row" if deletions.row_groups is None else "cluster or group"
                other = "bcajack2" if problem.model is None else "bcapar"
                raise StatisticError(
                    f"func failed in the jackknife, without {unit} {piece.failure.number}: "
                    f"{piece.failure.reason}. If func needs all the rows, use {other}, which has "
                    "no jackknife."
                ) from piece.failure.cause
            values[piece.numbers] = piece.values
    return values
