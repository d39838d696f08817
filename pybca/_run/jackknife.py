"""Running the jackknife."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base import MOST_JACKKNIFE_SAMPLES, MOST_VALUES, FloatArray, IntArray, check_limit, keyword
from .._designs.deletions import JackknifeSamples
from .._math.influence import Jackknife, jackknife_of
from .._random.streams import RStream, Stream
from .._statistics.wrappers import WeightedStatistic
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
        for diagnostic in self.problem.diagnostics:
            advice = diagnostic if diagnostic.code == "rows_in_arguments" else advice
        if not self.keeps:
            advice += f" {keyword('on_error', 'keep')} goes on without such values."
        where = f"{extent}without {self.subject} {failure.number}"
        return f"func failed in the jackknife, {where}: {failure.reason}. {advice}"

    def _finish(self) -> None:
        if self.first is not None and len(self.failed) > self.finished:
            raise self.error(self.first, "on most data sets, first ")


def jackknife_values(problem: Problem, jackknife_samples: JackknifeSamples) -> FloatArray:
    """Return the statistic on each jackknife sample, a row each."""
    closed_form, keeps = problem.statistic.jackknife, problem.options.on_error == "keep"
    with np.errstate(all="ignore"):
        exact = None if closed_form is None else closed_form(jackknife_samples)
    pending: Any = np.ones(len(jackknife_samples), dtype=bool)
    if exact is not None:
        exact = exact.reshape(len(jackknife_samples), -1)
        pending = ~np.isfinite(exact[:, np.isfinite(problem.estimate)]).all(axis=1)
        if not pending.any():
            return exact
    values = np.tile(problem.estimate, (len(jackknife_samples), 1))
    if exact is not None:
        values[~pending] = exact[~pending]
    # A stratum's only unit has no influence, and func may well fail without it.
    numbers = np.flatnonzero(pending & (jackknife_samples.units.stratum_sizes() > 1))
    values[numbers] = np.nan
    unit = "row" if jackknife_samples.row_groups is None else "cluster or group"
    job = Job(problem.evaluator, jackknife_samples, "keep" if keeps else "raise")
    settled = len(jackknife_samples) - len(numbers)
    for chunk in _Jackknifing(problem, unit, "jackknife", keeps, finished=settled).over(
        job, numbers
    ):
        values[chunk.numbers] = chunk.values
    return values


def _deletions(
    problem: Problem, stream: Stream, groups: int | None, rounds: int
) -> list[JackknifeSamples]:
    """Too many units for func to be run without each are left out in groups."""
    design, statistic = problem.design, problem.statistic
    is_slow = design.n_units > MOST_JACKKNIFE_SAMPLES and statistic.jackknife is None
    if groups is None and is_slow and design.can_group and not isinstance(stream, RStream):
        grouped = design.jackknife_samples(_GROUPS, rounds, stream)
        if len(grouped[0]) < design.n_units:
            problem.notes.append(
                f"The jackknife left out {len(grouped[0])} random groups, as there are more than "
                f"{MOST_JACKKNIFE_SAMPLES} units. Pass m={design.n_units} to leave out each one. "
                f"It called func {sum(map(len, grouped)):,} times; a smaller m would lessen that."
            )
            return grouped
    return design.jackknife_samples(None if groups == design.n_units else groups, rounds, stream)


def run_jackknife(
    problem: Problem, stream: Stream, groups: int | None = None, rounds: int = 5
) -> tuple[Jackknife, tuple[IntArray, ...]]:
    """The jackknife, and each partition's group of each unit. None chooses the number of groups."""
    jackknife_samples = _deletions(problem, stream, groups, rounds)
    if isinstance(problem.statistic, WeightedStatistic):
        jackknife_samples = [each.for_weights() for each in jackknife_samples]
    cells = sum(map(len, jackknife_samples)) * len(problem.estimate)
    hint = "Pass a smaller m, or ask for fewer components."
    check_limit("The number of jackknife values", cells, MOST_VALUES // 4, hint, option="m")
    values = np.stack([jackknife_values(problem, each) for each in jackknife_samples])
    groupings = tuple(
        each.unit_groups for each in jackknife_samples if each.unit_groups is not None
    )
    return jackknife_of(
        values, jackknife_samples[0].units, jackknife_samples[0].replacements is not None
    ), groupings
