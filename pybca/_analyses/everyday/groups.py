"""The groups of a call, each a problem of its own, and the design that draws them all."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._base import Diagnostic, InputError, IntArray, StatisticError, keyword, listed, show
from ..._data import columns
from ..._data.dataset import Dataset, Reading
from ..._data.reading import label_codes
from ..._designs.choosing import choose_design
from ..._designs.design import Design
from ..._run.problem import Plan, Problem
from ..._statistics.built_in import recognise
from .forms import Adapted, hidden_diagnostics
from .grouping import Grouping

_MOST_REASONS = 3


@dataclass(frozen=True, eq=False)
class Group:
    key: Hashable
    rows: IntArray  # among those of the whole data
    units: IntArray  # its own units, as the whole design numbers them
    problem: Problem | None
    failure: Exception | None = None  # why it has no problem, unless it has a single unit


@dataclass(frozen=True, eq=False)
class Groups:
    plan: Plan  # of the whole data
    members: list[Group]
    are_apart: bool  # whether no cluster spans groups, so that each keeps its size

    @property
    def usable(self) -> list[tuple[Group, Problem]]:
        return [(each, each.problem) for each in self.members if each.problem is not None]

    @property
    def omits_rows(self) -> bool:
        options, kept = self.plan.options, self.plan.dataset.reading.kept_rows
        return options.nan_policy.startswith("omit") and kept is not None

    @property
    def noun(self) -> str:
        return "sample" if self.plan.dataset.is_independent else "group"

    def named(self, keys: list[Hashable]) -> str:
        return f"the {self.noun}{'s' * (len(keys) > 1)} {listed(keys)}"

    def diagnostics(self) -> list[Diagnostic]:
        """Those of the groups that can't be resampled, and then the first of each other kind."""
        lone = [each.key for each in self.members if each.problem is None and not each.failure]
        diagnostics = []
        if lone:
            text = (
                f"There is only one {self.plan.design.unit} in {self.named(lone)}, which shows no "
                f"variation, so the result there is NaN. Merge small {self.noun}s."
            )
            diagnostics.append(Diagnostic("lone_group", text))
        reasons: dict[str, list[Hashable]] = {}
        for each in self.members:
            if each.failure is not None:
                is_new = len(reasons) < _MOST_REASONS or str(each.failure) in reasons
                reason = str(each.failure) if is_new else "func failed there for other reasons."
                reasons.setdefault(reason, []).append(each.key)
        for reason, keys in reasons.items():
            diagnostics.append(
                Diagnostic("failed_group", f"The result is NaN for {self.named(keys)}: {reason}")
            )
        return diagnostics + self.gathered(
            [(each.key, own.diagnostics) for each, own in self.usable]
        )

    def gathered(self, diagnostics: list[tuple[Hashable, Any]]) -> list[Diagnostic]:
        """From each group's doubts, one of each kind."""
        by_code: dict[str, list[tuple[Hashable, str]]] = {}
        for key, own in diagnostics:
            for diagnostic in own:
                by_code.setdefault(diagnostic.code, []).append((key, diagnostic))
        gathered = []
        for code, found in by_code.items():
            others = [key for key, _ in found[1:] if key != found[0][0]]
            also = f" Likewise in {self.named(others)}." if others else ""
            gathered.append(
                Diagnostic(code, f"In {self.named([found[0][0]])}: {found[0][1]}{also}")
            )
        return gathered


def _labelled_rows(plan: Plan, grouping: Grouping, drops: bool) -> tuple[Dataset, IntArray]:
    """The rows in use that have a group, without the columns that name it."""
    dataset, codes = plan.dataset, grouping.codes_in(plan.dataset, plan.options, drops)
    if (codes < 0).any():
        dataset, codes = dataset.subset(np.flatnonzero(codes >= 0)), codes[codes >= 0]
    return grouping.without_labels(dataset), codes


def _spans(dataset: Dataset, codes: IntArray) -> bool:
    if "cluster" not in dataset.labels:
        return False
    clusters = label_codes("cluster", dataset.labels["cluster"])
    of_cluster = np.zeros(clusters.max() + 1, dtype=np.intp)
    of_cluster[clusters] = codes
    return bool((of_cluster[clusters] != codes).any())


def _as_arrays(dataset: Dataset, plan: Plan) -> Dataset:
    """A built-in statistic sees only the numbers, and an array is far quicker to cut up."""
    func, data, options = plan.func, dataset.without_labels(), plan.options
    known = isinstance(func, Adapted) and recognise(func.func, options.kwargs, options.args)
    if not (known and known.quick and known.built_in.n_columns == len(data.parts) == 1):
        return dataset
    column = columns.numeric_column(data.parts[0])
    if column is None:
        return dataset
    return replace(dataset, parts=(column,), reading=Reading(dataset.reading.kept_rows))


def groups_by(plan: Plan, grouping: Grouping, *, drops_unlabelled: bool) -> Groups:
    options = plan.options
    design = plan.design
    is_of_rows = design.is_parametric and design.has_jackknife and design.row_units is None
    if not (design.is_multinomial or is_of_rows):
        raise InputError(
            f"{keyword('by')} can't be used with "
            f"{'this ' * design.is_parametric}{design.written()}, "
            "as it is not clear how the "
            "groups would share the draws. Call bootstrap on each group, or let func return a "
            "value for each, as lambda d: d.groupby('g')['y'].mean() does.",
            option="by",
        )
    dataset, codes = _labelled_rows(plan, grouping, drops_unlabelled)
    kind = joint_kind = choose_design(dataset, options)
    joint, are_apart = dataset, not _spans(dataset, codes)
    if are_apart:
        strata = codes.astype(np.int64)
        if "strata" in dataset.labels:
            strata = strata + (codes.max() + 1) * label_codes("strata", dataset.labels["strata"])
        joint = replace(dataset, labels={**dataset.labels, "strata": strata})
        if plan.design.is_multinomial:
            joint_kind = choose_design(dataset, replace(options, strata=strata))
    whole = replace(plan, dataset=joint, design=joint_kind.of(joint, options))
    ends = np.bincount(codes, minlength=len(grouping.keys)).cumsum()
    members = zip(grouping.keys, np.split(np.argsort(codes, kind="stable"), ends[:-1]), strict=True)
    dataset = _as_arrays(dataset, plan)
    chunks = ((key, rows, dataset.subset(rows)) for key, rows in members)
    return _prepared(whole, kind, chunks, are_apart)


def groups_of_samples(plan: Plan) -> Groups:
    """Independent samples, for a statistic that takes one."""
    dataset, edges = plan.dataset, np.cumsum([0, *plan.dataset.sizes])
    chunks = (
        (key, np.arange(edges[key], edges[key + 1]), Dataset((part,)))
        for key, part in enumerate(dataset.parts)
    )
    return _prepared(plan, choose_design(Dataset(dataset.parts[:1]), plan.options), chunks, True)


def _prepared(
    whole: Plan,
    kind: type[Design],
    chunks: Iterator[tuple[Hashable, IntArray, Dataset]],
    are_apart: bool,
) -> Groups:
    # The whole has dealt with missing values, and a group is too short a task for its own bar.
    verbose = False if whole.options.verbose is False else None
    options = replace(whole.options, nan_policy="propagate", verbose=verbose)
    members = [
        _group(key, rows, Plan(own, kind.of(own, options), whole.func, options), whole.design)
        if len(rows)
        else Group(key, rows, rows, None, InputError("no rows are left there."))
        for key, rows, own in chunks
    ]
    groups = Groups(whole, members, are_apart)
    if not groups.usable:
        raise next((each.failure for each in members if each.failure), None) or InputError(
            f"Every {groups.noun} has only one {whole.design.unit}, so there is nothing to "
            "resample. Use fewer groups.",
            option="by",
        )
    return groups


def _group(key: Hashable, rows: IntArray, plan: Plan, whole: Design) -> Group:
    units = rows
    if whole.row_units is not None:
        units = np.empty(plan.design.n_units, dtype=np.intp)
        units[plan.design.row_units] = whole.row_units[rows]
    if plan.design.units.copies.sum() < 2:
        return Group(key, rows, units, None)
    try:
        problem = plan.prepare()
        problem.diagnostics.extend(hidden_diagnostics(problem.statistic, plan.func, plan.options))
        return Group(key, rows, units, problem)
    except (StatisticError, InputError) as failure:
        if plan.options.on_error == "raise":
            failure.args = (f"In the group {show(key)}: {failure.args[0]}",)
            raise
        return Group(key, rows, units, None, failure)
