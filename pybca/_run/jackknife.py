"""Running the jackknife."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base import MOST_DELETIONS, MOST_VALUES, FloatArray, IntArray, check_limit, keyword
from .._designs import Deletions, RStream, Stream
from .._formulas.influence import Jackknife, jackknife_of
from .._statistics import WeightedStatistic
from .collector import Collector
from .job import Failure, Job
from .problem import Problem

_GROUPS = 400


@dataclass(eq=False)
class _Jackknifing(Collector):
    @property
    def stops_at_failure(self) -> bool:
        return not self.keeps

    def explanation(self, failure: Failure, extent: str) -> str:
        other = "bcapar" if self.problem.design.is_parametric else "bcajack2"
        advice = (
            "If it uses an array with an entry for each row, put that in x, so that it is "
            f"resampled too. If it only needs that many rows, use {other}, which has no jackknife."
        )
        for doubt in self.problem.doubts:
            advice = doubt if doubt.code == "rows_in_arguments" else advice
        if not self.keeps:
            advice += f" {keyword('on_error', 'keep')} goes on without such values."
        where = f"{extent}without {self.subject} {failure.number}"
        return f"func failed in the jackknife, {where}: {failure.reason}. {advice}"

    def _finish(self) -> None:
        if self.first is not None and len(self.failed) > self.finished:
            raise self.error(self.first, "on most data sets, first ")


def jackknife_values(problem: Problem, deletions: Deletions) -> FloatArray:
    """The statistic on each of the deletions, a row each."""
    closed_form, keeps = problem.statistic.jackknife, problem.options.on_error == "keep"
    with np.errstate(all="ignore"):
        exact = None if closed_form is None else closed_form(deletions)
    pending: Any = np.ones(len(deletions), dtype=bool)
    if exact is not None:
        exact = exact.reshape(len(deletions), -1)
        pending = ~np.isfinite(exact[:, np.isfinite(problem.estimate)]).all(axis=1)
        if not pending.any():
            return exact
    values = np.tile(problem.estimate, (len(deletions), 1))
    if exact is not None:
        values[~pending] = exact[~pending]
    # A stratum's only unit has no influence, and func may well fail without it.
    numbers = np.flatnonzero(pending & (deletions.units.stratum_sizes() > 1))
    values[numbers] = np.nan
    unit = "row" if deletions.row_groups is None else "cluster or group"
    job = Job(problem.evaluator, deletions, "keep" if keeps else "raise")
    settled = len(deletions) - len(numbers)
    for piece in _Jackknifing(problem, unit, "jackknife", keeps, finished=settled).over(
        job, numbers
    ):
        values[piece.numbers] = piece.values
    return values


def _deletions(
    problem: Problem, stream: Stream, groups: int | None, rounds: int
) -> list[Deletions]:
    """Too many units for func to be run without each are left out in groups."""
    design, statistic = problem.design, problem.statistic
    is_slow = design.n_units > MOST_DELETIONS and statistic.jackknife is None
    if groups is None and is_slow and design.can_group and not isinstance(stream, RStream):
        grouped = design.deletions(_GROUPS, rounds, stream)
        if len(grouped[0]) < design.n_units:
            problem.notes.append(
                f"The jackknife left out {len(grouped[0])} random groups, as there are more than "
                f"{MOST_DELETIONS} units. Pass m={design.n_units} to leave out each one. It called "
                f"func {sum(map(len, grouped)):,} times, which a smaller m would lessen."
            )
            return grouped
    return design.deletions(None if groups == design.n_units else groups, rounds, stream)


def run_jackknife(
    problem: Problem, stream: Stream, groups: int | None = None, rounds: int = 5
) -> tuple[Jackknife, tuple[IntArray, ...]]:
    """The jackknife, and each partition's group of each unit. None chooses the number of groups."""
    deletions = _deletions(problem, stream, groups, rounds)
    if isinstance(problem.statistic, WeightedStatistic):
        deletions = [each.for_weights() for each in deletions]
    cells = sum(map(len, deletions)) * len(problem.estimate)
    way_out = "Pass a smaller m, or ask for fewer components."
    check_limit("The number of jackknife values", cells, MOST_VALUES // 4, way_out, option="m")
    values = np.stack([jackknife_values(problem, each) for each in deletions])
    groupings = tuple(each.unit_groups for each in deletions if each.unit_groups is not None)
    return jackknife_of(values, deletions[0].units, deletions[0].donors is not None), groupings
