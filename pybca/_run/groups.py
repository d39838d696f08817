"""The problem of a call with by=: each group's own, and the one that joins them."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._base import Diagnostic, InputError, StatisticError, counted, listed, show
from .._data import columns
from .._data.dataset import Dataset, Reading
from .._data.facts import Facts, with_facts
from .._data.groups import Grouping
from .._data.options import Options
from .._designs.design import Design
from .._designs.groups import GroupFamilies, Splitter, are_apart, part_of
from .._designs.samplers import Resampler
from .._random.streams import Stream
from .._replicates.record import Record
from .._statistics.builtin.catalogue import recognise
from .._statistics.joined import GroupedStatistic, Joined
from .._statistics.statistic import Statistic
from .problem import Group, Problem, prepare

_MOST_REASONS = 3


def prepare_groups(
    dataset: Dataset,
    design: Design,
    across: Design,
    grouping: Grouping,
    func: Any,
    options: Options,
    stream: Stream,
    count: int,
) -> Problem:
    """Prepare each group as a problem of its own, and join their statistics.

    `grouping` has a code for each row of `dataset`. A group that can't be resampled, or on which
    func fails, gets NaN for its components. If any component is a total, the design `across` takes
    the place of `design`, so that the groups' sizes vary as they would in a new sample.
    """
    noun = "sample" if dataset.is_independent else "group"
    # A group is too short a task for a progress bar of its own.
    verbose = options.verbose and None
    own_options = replace(options, by_column=True, finds_totals=True, verbose=verbose)
    data = _as_array(dataset, func, options)
    groups: list[Group] = []
    members: list[tuple[Hashable, Statistic | None]] = []
    lone: list[Hashable] = []
    failures: dict[Hashable, Exception] = {}
    for number, (key, rows) in enumerate(zip(grouping.keys, grouping.rows(), strict=True)):
        members.append((key, None))
        if not len(rows):
            failures[key] = InputError("no rows are left there.")
            continue
        part = part_of(design, rows, dataset)
        if part.design.units.frequencies.sum() < 2 and not design.draws_weights:
            lone.append(key)
            continue
        own = Dataset((data.parts[number],)) if data.is_independent else data.subset(rows)
        try:
            problem = prepare(own, part.design, func, own_options, stream, count)
        except (StatisticError, InputError) as failure:
            if options.on_error == "raise":
                failure.args = (f"In the {noun} {show(key)}: {failure.args[0]}",)
                raise
            failures[key] = failure
        else:
            problem.statistic.facts = with_facts(problem.statistic.facts, group=number)
            groups.append(Group(key, part, problem))
            members[-1] = key, problem.statistic
    if not groups:
        raise next(iter(failures.values()), None) or InputError(
            f"Every {noun} has only one {design.unit}, so there is nothing to resample. Use fewer "
            "groups.",
            option="by",
        )

    has_totals = any(facts.is_total for each in groups for facts in each.problem.statistic.facts)
    design = across if has_totals and across.is_multinomial and not stream.follows_r else design
    apart = are_apart(design, grouping.codes)
    splitter = Splitter(design, [each.part for each in groups], dataset, apart)
    if design.is_parametric:
        resampler: Resampler = GroupFamilies([each.problem.resampler for each in groups])
    else:
        resampler = design.resampler(dataset, options)
    notes = [note for each in groups for note in each.problem.notes]
    if design.is_multinomial and not apart:
        spanning = f"Some {design.unit}s span groups"
        reason = "A total varies with its group's size" if has_totals else spanning
        notes.insert(0, f"{reason}, so the {design.unit}s were resampled across the groups.")
    description = design.describe(dataset, strata=not apart)
    if not (dataset.is_independent or design.draws_weights):
        link = "for each of" if design.is_parametric else "in" if apart else "across"
        description += f" {link} {counted(len(members), 'group')}"
    statistic = GroupedStatistic(Joined.labelled(members, are_groups=True), splitter, options)
    # A group of only zeros is a proportion only if the other groups' values are 0 and 1 too.
    statistic.facts = _with_shared_proportions(statistic)
    if has_totals and design.is_multinomial and not apart:
        # A group's total is a sum over all the units, to which those outside the group add 0.
        of_all = zip(statistic.facts, design.facts(statistic.facts, options), strict=True)
        statistic.facts = tuple(whole if own.is_total else own for own, whole in of_all)
    return Problem(
        dataset,
        design,
        resampler,
        func,
        statistic,
        options,
        stream,
        count,
        diagnostics=[
            *_unusable_diagnostics(lone, failures, noun, design.unit),
            *gathered([(each.key, each.problem.diagnostics) for each in groups], noun),
        ],
        notes=list(dict.fromkeys(notes)),
        description=description,
        has_jackknife=design.has_jackknife,
        keys=grouping.keys,
        groups=groups,
    )


def _with_shared_proportions(statistic: GroupedStatistic) -> tuple[Facts, ...]:
    """Return the facts, with a component as a proportion only if it is one in every group."""
    others = {
        name
        for member in statistic.members
        for name, facts in zip(member.components.names, member.facts, strict=True)
        if facts.value_range != (0, 1)
    }
    facts = list(statistic.facts)
    for member, own in zip(statistic.members, statistic.columns, strict=True):
        for j, name in enumerate(member.components.names, own.start):
            if name in others and facts[j].proportions:
                facts[j] = facts[j]._replace(value_range=None, proportions=())
    return tuple(facts)


def _as_array(dataset: Dataset, func: Any, options: Options) -> Dataset:
    """Return the data to cut the groups from. A built-in statistic needs only a quick array."""
    data, known = dataset.without_labels(), recognise(func, options.kwargs, options.args)
    if not (known and known.fast and known.built_in.n_columns == len(data.parts) == 1):
        return dataset
    column = columns.numeric_column(data.parts[0])
    if column is None:
        return dataset
    return replace(dataset, parts=(column,), reading=Reading(dataset.reading.kept_rows))


def _named(keys: Sequence[Hashable], noun: str) -> str:
    return f"the {noun}{'s' * (len(keys) > 1)} {listed(keys)}"


def _unusable_diagnostics(
    lone: list[Hashable], failures: dict[Hashable, Exception], noun: str, unit: str
) -> list[Diagnostic]:
    """Say why some groups' results are NaN."""
    diagnostics = []
    if lone:
        text = (
            f"There is only one {unit} in {_named(lone, noun)}, which shows no variation, so the "
            f"result there is NaN. Merge small {noun}s."
        )
        diagnostics.append(Diagnostic("lone_group", text, lone))
    reasons: dict[str, list[Hashable]] = {}
    for key, failure in failures.items():
        is_told = len(reasons) < _MOST_REASONS or str(failure) in reasons
        reason = str(failure) if is_told else "func failed there for other reasons."
        reasons.setdefault(reason, []).append(key)
    for reason, keys in reasons.items():
        text = f"The result is NaN for {_named(keys, noun)}: {reason}"
        diagnostics.append(Diagnostic("failed_group", text, keys))
    return diagnostics


def gathered(found: Sequence[tuple[Hashable, list[Diagnostic]]], noun: str) -> list[Diagnostic]:
    """Return one warning of each kind from the groups' own, with the groups that it concerns."""
    by_code: dict[str, dict[Hashable, str]] = {}
    for key, own in found:
        for diagnostic in own:
            by_code.setdefault(diagnostic.code, {}).setdefault(key, diagnostic)
    diagnostics = []
    for code, texts in by_code.items():
        first, *others = texts
        also = f" Likewise in {_named(others, noun)}." if others else ""
        text = f"In {_named([first], noun)}: {texts[first]}{also}"
        diagnostics.append(Diagnostic(code, text, texts))
    return diagnostics


def without_lost_groups(record: Record, problem: Problem) -> Record:
    """Blank the components that lack most of their replicates. Alone, they would have raised."""
    lost = (np.isnan(record.values).mean(axis=0) > 0.5) & ~np.isnan(problem.estimate)
    if not lost.any():
        return record
    assert isinstance(problem.statistic, GroupedStatistic)
    pairs = zip(problem.groups, problem.statistic.columns, strict=True)
    names = [group.key for group, own in pairs if lost[own].any()]
    text = (
        f"func failed on most resamples of {_named(names, 'group')}, so the result there is NaN. "
        "Call bootstrap on that alone to see why."
    )
    return replace(
        record,
        values=np.where(lost, np.nan, record.values),
        estimate=np.where(lost, np.nan, problem.estimate),
        warnings=(*record.warnings, Diagnostic("failed_group", text, names)),
    )
