"""A result with a component for each group."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from ..._base import Diagnostic, FloatArray, Heard, IntArray, StatisticError
from ..._math.influence import Jackknife, Units, jackknife_of
from ..._random.streams import Purpose, RStream, SeededStream, Stream, seeded
from ..._random.uniform import LONG_DATA
from ..._replicates.record import Record
from ..._results.nonparametric import NonparametricResult
from ..._run.drawing import Run
from ..._run.jackknife import run_jackknife
from ..._run.problem import Problem
from ..._statistics.evaluator import Evaluator
from ..._statistics.selected import SelectedStatistic
from ..bca.analysis import Analysis, Settings
from ..bca.jackknifed import jackknife_result, sparse_jackknife_result
from ..signs import few_cluster_diagnostics
from .group_statistic import GroupStatistic
from .groups import Group, Groups
from .joined import Fitted, joined_name
from .shortcuts import by_shortcut, countless_record, has_shortcut, in_long_lots

_MANY_GROUPS = 50
_Own = tuple[Jackknife, tuple[IntArray, ...]]


def by_group(
    groups: Groups, count: int, stream: Stream, settings: Settings, m: int | None, shortcuts: bool
) -> NonparametricResult:
    plan, statistic = groups.plan, GroupStatistic(groups)
    plan.drawn_by(stream)
    if plan.options.strata is not None or m is not None:
        seeded(stream, "by= together with strata= or m=")
    usable = [own for _, own in groups.usable]
    # Each group has a fit of its own, so the whole design needs none.
    drawn_by = plan.design if plan.design.is_multinomial else usable[0].design
    evaluator = Evaluator(Fitted(statistic), plan.dataset, drawn_by, plan.options)
    heard = Heard()  # so that a warning of func's comes once, and not once for each group
    for own in usable:
        heard.join(own.heard)
    usable = [replace(own, heard=heard) for own in usable]
    problem = Problem(
        plan.dataset, plan.design, evaluator, plan.options, groups.diagnostics(), [], heard
    )
    with heard.listening():
        problem.diagnostics.extend(usable[0].evaluator.try_again())
    if not groups.are_apart:
        whole, groupings = run_jackknife(problem, stream, _at_most(m, problem))
        layout = _Layout(groups, statistic, Run(problem, stream, count).run(np.arange(count)))
        jackknife = jackknife_of(layout.widened(whole.values), whole.units, whole.replaced)
        analysis = layout.analysis(settings, stream)
        return jackknife_result(analysis, jackknife, groupings, _notes(groups, problem))
    jackknives = [_own_jackknife(own, stream, m) for own in usable]
    takes_shortcuts = shortcuts and any(has_shortcut(own, stream) for own in usable)
    if shortcuts and not takes_shortcuts and _are_quicker_apart(usable, stream):
        takes_shortcuts = True
        problem.notes.append(
            "As a shortcut, each group was drawn from a stream of its own. That is the same "
            "bootstrap with other random numbers, and keeps no counts."
        )
    if plan.design.is_parametric or takes_shortcuts:
        record = _drawn_apart(groups, usable, problem, stream, count, shortcuts)
    else:
        record = Run(problem, stream, count).run(np.arange(count))
    layout = _Layout(groups, statistic, record)
    analysis = layout.analysis(settings, stream)
    return _result(analysis, groups, layout, jackknives, _notes(groups, problem))


def _are_quicker_apart(usable: list[Problem], stream: Stream) -> bool:
    """Many groups take longer to cut from one draw than to reduce. Long ones outgrow the cache."""
    is_quick = isinstance(stream, SeededStream) and all(own.evaluator.is_batched for own in usable)
    # A selector takes long enough to gain more from the workers of one joint run.
    are_many = len(usable) > _MANY_GROUPS and not isinstance(usable[0].statistic, SelectedStatistic)
    return is_quick and (are_many or sum(own.design.n_units for own in usable) > LONG_DATA)


def _notes(groups: Groups, problem: Problem) -> list[str]:
    notes = [*problem.notes, *(note for _, own in groups.usable for note in own.notes)]
    if not groups.are_apart:
        notes.insert(0, "Some clusters span groups, so whole clusters were resampled.")
    if groups.omits_rows:
        left = groups.plan.design.n_rows
        notes.insert(0, f"Rows with missing values were omitted; {left} rows remain.")
    return list(dict.fromkeys(notes))


def _drawn_apart(
    groups: Groups,
    usable: list[Problem],
    whole: Problem,
    stream: Stream,
    count: int,
    shortcuts: bool,
) -> Record:
    """A run for each group, from a stream of its own."""
    parent = seeded(stream, "by= and a family")
    columns, diagnostics = [], []
    for number, ((group, _), own) in enumerate(zip(groups.usable, usable, strict=True)):
        own, child = replace(own, diagnostics=[]), parent.child(Purpose.RESAMPLES, number)
        columns.append(np.full((count, len(own.estimate)), np.nan))
        try:
            record = by_shortcut(own, child, count) if shortcuts else None
            values = in_long_lots(own, child, count) if shortcuts and not record else None
            if values is not None:
                columns[-1] = values
                continue
            record = record or Run(own, child, count).run(np.arange(count))
        except StatisticError:
            if own.options.on_error == "raise":
                raise
            continue  # it is reported as a group that lacks most of its replicates
        columns[-1][record.runs[0].numbers] = record.values
        diagnostics.append((group.key, record.warnings))
    whole.heard.repeat()
    names, found = (
        whole.evaluator.components.names,
        [*whole.diagnostics, *groups.gathered(diagnostics)],
    )
    origin = (whole.dataset, whole.design, parent)
    return countless_record(np.hstack(columns), whole.estimate, names, found, *origin)


def _as_if(record: Record, own: Problem) -> Record:
    """Enough of a record to judge a group's design by."""
    return Record(record.values[:, :1], None, record.names[:1], own.design)


class _Layout:
    """Where the components of the usable groups go among those of all groups."""

    def __init__(self, groups: Groups, statistic: GroupStatistic, record: Record) -> None:
        self._record = record
        # A failed group takes the components of one that didn't fail.
        model = groups.usable[0][1].evaluator.components.names
        self.names: list[Hashable] = []
        self.places: list[IntArray] = []
        for group in groups.members:
            own = model if group.problem is None else group.problem.evaluator.components.names
            if group.problem is not None:
                self.places.append(len(self.names) + np.arange(len(own)))
            self.names += [joined_name(group.key, name, len(own)) for name in own]
        self._columns = np.concatenate(self.places)
        # Alone, such a group would have raised an error.
        self._is_lost = np.isnan(record.values).mean(axis=0) > 0.5
        lost = [
            group.key
            for member, (group, _) in enumerate(groups.usable)
            if self._is_lost[statistic.place(member)].any()
        ]
        text = (
            f"func failed on most resamples of {groups.named(lost)}, so the result there is NaN. "
            "Call bootstrap on that alone to see why."
        )
        self._diagnostics = [Diagnostic("failed_group", text)] if lost else []
        if groups.plan.design.row_units is not None and not few_cluster_diagnostics(record):
            self._diagnostics += groups.gathered(
                [
                    (each.key, few_cluster_diagnostics(_as_if(record, own)))
                    for each, own in groups.usable
                ]
            )

    def widened(self, values: FloatArray) -> FloatArray:
        """The last axis gains NaN for the failed groups."""
        if len(self._columns) == len(self.names) and not self._is_lost.any():
            return values
        wide = np.full((*values.shape[:-1], len(self.names)), np.nan)
        wide[..., self._columns[~self._is_lost]] = values[..., ~self._is_lost]
        return wide

    def analysis(self, settings: Settings, stream: Stream) -> Analysis:
        """It draws from a copy of R's stream, which is left where boot leaves it."""
        own = self._record.analysis_stream() if isinstance(stream, RStream) else stream
        return Analysis(self.widened_record(), settings, own)

    def widened_record(self) -> Record:
        record = self._record
        assert record.estimate is not None
        return replace(
            record,
            values=self.widened(record.values),
            estimate=self.widened(record.estimate),
            names=tuple(self.names),
            warnings=(*record.warnings, *self._diagnostics),
        )


def _own_jackknife(problem: Problem, stream: Stream, m: int | None) -> _Own:
    try:
        return run_jackknife(problem, stream, _at_most(m, problem))
    except StatisticError:
        if problem.options.on_error != "keep":
            raise
    # The acceleration is then unknown, which is warned of, and costs only this group its limits.
    units = problem.design.units
    return jackknife_of(np.full((1, len(units.strata), len(problem.estimate)), np.nan), units), ()


def _at_most(m: int | None, problem: Problem) -> int | None:
    count = problem.design.n_units
    return m and (problem.design.checked_groups(min(m, count)) or count)


def _joint_units(
    whole: Units, members: Sequence[Group], jackknives: list[_Own]
) -> tuple[Units, list[IntArray], tuple[IntArray, ...]]:
    """What the jackknives left out, which of those are each group's, and the groupings."""
    rounds = max(len(groupings) for _, groupings in jackknives)
    if not rounds:
        return whole, [each.units for each in members], ()
    starts = np.cumsum([0, *(jackknife.values.shape[1] for jackknife, _ in jackknives)])
    joint = np.full((rounds, len(whole.strata)), -1)
    for group, (_, groupings), start in zip(members, jackknives, starts, strict=False):
        own = np.array(groupings or [np.arange(len(group.units))])
        joint[:, group.units] = np.where(own < 0, -1, own + start)
    strata = np.zeros(starts[-1], dtype=np.intp)
    strata[joint[0][joint[0] >= 0]] = whole.strata[joint[0] >= 0]
    units = Units(np.unique(strata, return_inverse=True)[1], np.ones(len(strata)))
    return units, np.split(np.arange(starts[-1]), starts[1:-1]), tuple(joint)


def _result(
    analysis: Analysis, groups: Groups, layout: _Layout, jackknives: list[_Own], notes: list[str]
) -> NonparametricResult:
    members, problems = zip(*groups.usable, strict=True)
    units, numbers, groupings = _joint_units(groups.plan.design.units, members, jackknives)
    rounds = max(len(groupings), 1)
    own_jackknives = np.empty(len(layout.names), dtype=object)
    own_jackknives.fill((np.arange(0), np.empty((rounds, 0))))
    replaced = any(jackknife.replaced for jackknife, _ in jackknives)
    for member, (jackknife, _) in enumerate(jackknives):
        places, own, values = layout.places[member], numbers[member], jackknife.values
        if replaced and not jackknife.replaced:  # as in a group of one stratum
            estimate = problems[member].estimate
            values = estimate + (values - estimate) * (1 - 1 / jackknife.units.copies.sum())
        values = np.broadcast_to(values, (rounds, *values.shape[1:]))
        for j, place in enumerate(places):
            own_jackknives[place] = (own, values[..., j].copy())
    a, sd = (
        layout.widened(np.concatenate([getattr(jackknife, name) for jackknife, _ in jackknives]))
        for name in ("a", "sd")
    )
    return sparse_jackknife_result(
        analysis, a, sd, own_jackknives, units, groupings, notes, replaced
    )
