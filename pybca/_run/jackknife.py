"""Computing the statistic on the jackknife samples, which gives the acceleration."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base import (
    MOST_JACKKNIFE_SAMPLES,
    MOST_VALUES,
    FloatArray,
    StatisticError,
    check_limit,
    keyword,
)
from .._designs.jackknife_samples import JackknifeSamples
from .._math.influence import Jackknife
from .._statistics.batched import WeightedStatistic
from .._statistics.joined import GroupedStatistic, Joined
from .problem import Problem
from .tasks import Evaluation, Failure
from .workers import Collector

_GROUPS, PARTITIONS = 400, 5  # the defaults of bcajack's m, for many units, and of its mr


def run_jackknife(problem: Problem, m: int | None = None, rounds: int = PARTITIONS) -> Jackknife:
    """Compute the statistic without each unit, or without each of m random groups of units.

    The groups are drawn anew `rounds` times. Without m they are used only where the units are many.
    """
    if problem.separate_groups:
        return _of_separate_groups(problem, m, rounds)
    design, names = problem.design, problem.statistic.components.names
    if m is not None and isinstance(problem.statistic, GroupedStatistic):
        m = min(m, design.n_units)
    partitions = _samples(problem, m and (design.checked_groups(m) or design.n_units), rounds)
    if isinstance(problem.statistic, WeightedStatistic):
        partitions = [each.for_weights() for each in partitions]
    cells, hint = (
        sum(map(len, partitions)) * len(names),
        "Pass a smaller m, or ask for fewer components.",
    )
    check_limit("The number of jackknife values", cells, MOST_VALUES // 4, hint, option="m")
    values = np.stack([jackknife_values(problem, each) for each in partitions])
    groupings = tuple(each.unit_groups for each in partitions if each.unit_groups is not None)
    first = partitions[0]
    return Jackknife.of(
        values, problem.estimate, first.units, first.replacements is not None, groupings
    )


def _of_separate_groups(problem: Problem, m: int | None, rounds: int) -> Jackknife:
    """Join the groups' own jackknives, since a group's rows move only its own components."""
    if m is not None:
        problem.stream.seeded("by= together with m=")
    statistic, groups, whole = problem.statistic, problem.separate_groups, problem.design.units
    assert isinstance(statistic, Joined)
    owns = [_of_group(group.problem, m, rounds) for group in groups]
    problem.notes[:] = dict.fromkeys(
        [*problem.notes, *(n for g in groups for n in g.problem.notes)]
    )
    units, numbers = whole, [group.part.units for group in groups]
    labels = np.full((max(len(own.groupings) for own in owns), len(whole.strata)), -1)
    if len(labels):
        # Where random groups of units were left out, those become the units, in one sequence.
        starts = np.cumsum([0, *(len(own.units.strata) for own in owns)])
        for among, own, start in zip(numbers, owns, starts, strict=False):
            found = np.array(own.groupings or [np.arange(len(among))])
            labels[:, among] = np.where(found < 0, -1, found + start)
        units = JackknifeSamples(whole, None, labels[0]).units
        units = units._replace(strata=np.unique(units.strata, return_inverse=True)[1])
        numbers = np.split(np.arange(starts[-1]), starts[1:-1])
    positions = np.arange(len(problem.estimate))
    blocks = tuple(
        own.blocks[0]._replace(units=among, columns=positions[columns])
        for own, among, columns in zip(owns, numbers, statistic.columns, strict=True)
    )
    return Jackknife(units, problem.estimate, blocks, tuple(labels))


def _of_group(problem: Problem, m: int | None, rounds: int) -> Jackknife:
    units = problem.design.units
    try:
        return run_jackknife(problem, m and min(m, len(units.strata)), rounds)
    except StatisticError:
        if problem.options.on_error != "keep":
            raise
    # The acceleration is then unknown, which is warned of, and costs only this group its limits.
    unknown = np.full((1, len(units.strata), len(problem.estimate)), np.nan)
    return Jackknife.of(unknown, problem.estimate, units)


@dataclass(eq=False)
class _JackknifeCollector(Collector):
    """A jackknife value can't be dropped, so a failure stops it unless on_error is "keep"."""

    @property
    def stops_at_failure(self) -> bool:
        return self.problem.options.on_error != "keep"

    def explanation(self, failure: Failure, extent: str) -> str:
        other = "bcapar" if self.problem.design.is_parametric else "bcajack2"
        advice = (
            "If it uses an array with an entry for each row, put that in x, so that it is "
            f"resampled too. If it only needs that many rows, use {other}, which has no jackknife."
        )
        if self.stops_at_failure:
            advice += f" {keyword('on_error', 'keep')} goes on without such values."
        where = f"{extent}without {self.subject} {failure.number}"
        return f"func failed in the jackknife, {where}: {failure.reason}. {advice}"

    def _finish(self) -> None:
        if self.first is not None and len(self.failed) > self.finished:
            raise self.error(self.first, "on most data sets, first ")


def jackknife_values(problem: Problem, samples: JackknifeSamples) -> FloatArray:
    """Return the statistic on each jackknife sample, a row each."""
    closed_form, allow_nan = problem.statistic.fast.jackknife, problem.options.on_error == "keep"
    with np.errstate(all="ignore"):
        exact = None if closed_form is None else closed_form(samples)
    pending: Any = np.ones(len(samples), dtype=bool)
    if exact is not None:
        exact = exact.reshape(len(samples), -1)
        pending = ~np.isfinite(exact[:, np.isfinite(problem.estimate)]).all(axis=1)
        if not pending.any():
            return exact
    values = np.tile(problem.estimate, (len(samples), 1))
    if exact is not None:
        values[~pending] = exact[~pending]
    # A stratum's only unit has no influence, and func may well fail without it.
    numbers = np.flatnonzero(pending & (samples.units.stratum_sizes() > 1))
    values[numbers] = np.nan
    unit = "row" if samples.row_groups is None else "cluster or group"
    task = Evaluation(problem.statistic, samples, "keep" if allow_nan else "raise")
    settled = len(samples) - len(numbers)
    for chunk in _JackknifeCollector(problem, unit, "jackknife", finished=settled).over(
        task, numbers
    ):
        values[chunk.numbers] = chunk.values
    return values


def _samples(problem: Problem, groups: int | None, rounds: int) -> list[JackknifeSamples]:
    """Too many units for func to be run without each are left out in groups."""
    design, statistic, stream = problem.design, problem.statistic, problem.stream
    is_large = design.n_units * len(problem.estimate) > MOST_VALUES // 4
    is_slow = design.n_units > MOST_JACKKNIFE_SAMPLES and (is_large or not statistic.fast.jackknife)
    if groups is None and is_slow and design.can_group and not stream.follows_r:
        grouped = design.jackknife_samples(_GROUPS, rounds, stream)
        if len(grouped[0]) < design.n_units:
            problem.notes.append(
                f"The jackknife left out {len(grouped[0])} random groups, as there are more than "
                f"{MOST_JACKKNIFE_SAMPLES} units. Pass m={design.n_units} to leave out each one. "
                f"It called func {sum(map(len, grouped)):,} times; a smaller m would lessen that."
            )
            return grouped
    return design.jackknife_samples(None if groups == design.n_units else groups, rounds, stream)
