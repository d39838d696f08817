"""Several statistics as one: those of a dict, of a table's columns, or of groups of rows."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from .._base import MOST_JACKKNIFE_SAMPLES, Diagnostic, FloatArray, InputError, IntArray, listed
from .._data.dataset import Dataset
from .._data.facts import Facts
from .._data.options import Options
from .._data.outputs import Components, UnusableOutput
from .._designs.batches import Batch
from .._designs.design import Design
from .._designs.groups import Splitter
from .._designs.jackknife_samples import JackknifeSamples
from .builtin.column import joint_shortcut
from .statistic import FastPaths, Statistic


def joined_name(label: Hashable, name: Hashable, count: int) -> Hashable:
    """Return a component's name.

    A lone component goes by its member's label, and each of several by both.
    """
    if count == 1:
        return label
    outer, inner = (each if isinstance(each, tuple) else (each,) for each in (label, name))
    return (*outer, *inner)


class _Seen(NamedTuple):
    """A batch, what each member sees of it, and the values that their fast paths gave."""

    batch: Batch
    views: Sequence[Batch]
    values: FloatArray


class Joined(Statistic):
    """Its members' components, side by side. Each keeps its fast paths, and can fail alone.

    `members` pairs each one's names with its statistic, or with None if its components are NaN.
    `split` gives what each statistic sees of a batch; by default, all of it.
    """

    def __init__(
        self,
        members: Sequence[tuple[Sequence[Hashable], Statistic | None]],
        dataset: Dataset,
        design: Design,
        options: Options,
        split: Callable[[Batch], Sequence[Batch]] | None = None,
    ) -> None:
        super().__init__(None, dataset, design, options)
        names: list[Hashable] = []
        self.members: list[Statistic] = []
        self.columns: list[slice] = []  # where each member's components are
        for own, member in members:
            if member is not None:
                self.members.append(member)
                self.columns.append(slice(len(names), len(names) + len(own)))
            names += own
        if len(set(names)) < len(names):
            raise InputError(f"Components need distinct names, but are {listed(names)}.")
        self.components, self._split = Components(tuple(names), named=True), split
        self.estimate, self._owners = np.full(len(names), np.nan), np.full(len(names), -1)
        facts = [Facts()] * len(names)
        for number, (member, at) in enumerate(zip(self.members, self.columns, strict=True)):
            self.estimate[at], self._owners[at], facts[at] = member.estimate, number, member.facts
        self.facts = tuple(facts)
        self._latest: _Seen | None = None

        self.order_matters = any(each.order_matters for each in self.members)
        self.releases_gil = all(each.releases_gil for each in self.members)
        self.takes_weights = all(each.takes_weights for each in self.members)
        self.notes = list(dict.fromkeys(note for each in self.members for note in each.notes))
        self.diagnostics = _first_of_each_kind(each.diagnostics for each in self.members)
        self.batch_cells, paths = 2**20, [each.fast for each in self.members]
        self.fast = FastPaths(
            self.batch if any(each.batch for each in paths) else None,
            self._jackknife if all(each.jackknife for each in paths) else None,
            self._standard_errors if all(each.standard_errors for each in paths) else None,
            shortcut=partial(joint_shortcut, self.members, design),
        )

    @staticmethod
    def labelled(
        members: Sequence[tuple[Hashable, Statistic | None]], *, are_groups: bool = False
    ) -> list[tuple[Sequence[Hashable], Statistic | None]]:
        """Name each member's components after its label. A None has those of the first other."""
        first = next(each for _, each in members if each is not None)
        found: list[tuple[Sequence[Hashable], Statistic | None]] = []
        # Groups share one func, so if any has several components then a lone one keeps its name.
        widest = max(len(each.estimate) for _, each in members if each) if are_groups else 1
        for label, member in members:
            own = (member or first).components
            count = max(len(own.names), widest if own.named else 1)
            found.append(([joined_name(label, name, count) for name in own.names], member))
        return found

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_latest": None}

    def member_values(self, member: int, view: Batch) -> FloatArray | None:
        """Return one member's values on a batch, if its fast path gives them."""
        try:
            found = self.members[member].values_on(view)
        except Exception:
            return None  # The plain calls will tell which resample it was, and why.
        return None if found is None else found[0]

    def _see(self, batch: Batch) -> _Seen:
        views = [batch] * len(self.members) if self._split is None else self._split(batch)
        values = np.full((len(batch), len(self.estimate)), np.nan)
        for member, view in enumerate(views):
            vars(view)["numbers"] = batch.numbers
            found = self.member_values(member, view)
            if found is not None:
                values[:, self.columns[member]] = found
        self._latest = seen = _Seen(batch, views, values)
        return seen

    def batch(self, batch: Batch) -> FloatArray:
        return self._see(batch).values

    def member_value(
        self, member: int, view: Batch, index: int, allow_nan: bool
    ) -> FloatArray | float:
        """Return one member's value on one resample, by its plain call."""
        return self.members[member].value_on(view, index, allow_nan=allow_nan)[0]

    def value_on(
        self, batch: Batch, index: int, *, allow_nan: bool = False
    ) -> tuple[FloatArray, None]:
        """Call only those members whose fast paths gave no value on this resample."""
        seen = self._latest
        if seen is None or seen.batch is not batch:
            seen = self._see(batch)
        values, failures = seen.values[index].copy(), []
        is_open = ~np.isfinite(values) & ~np.isnan(self.estimate)
        for member in dict.fromkeys(self._owners[is_open].tolist()):
            own = self.columns[member]
            try:
                values[own] = self.member_value(member, seen.views[member], index, allow_nan)
            except Exception as failure:
                if not allow_nan:
                    raise
                values[own] = np.nan
                failures.append(failure)
        if len(failures) == len(self.members):
            raise failures[0]
        return values, None

    def member_jackknife(self, member: int, samples: JackknifeSamples) -> FloatArray | None:
        closed_form = self.members[member].fast.jackknife
        return None if closed_form is None else closed_form(samples)

    def _jackknife(self, samples: JackknifeSamples) -> FloatArray | None:
        values = np.full((len(samples), len(self.estimate)), np.nan)
        for member, own in enumerate(self.columns):
            found = self.member_jackknife(member, samples)
            if found is None:
                return None
            values[:, own] = found.reshape(len(samples), -1)
        return values

    def member_counts(self, member: int, unit_counts: IntArray) -> IntArray:
        """Return the counts of the units that one member sees."""
        return unit_counts

    def _standard_errors(self, unit_counts: IntArray) -> FloatArray:
        errors = np.full((len(unit_counts), len(self.estimate)), np.nan)
        for member, own in enumerate(self.columns):
            closed_form = self.members[member].fast.standard_errors
            assert closed_form is not None
            found = closed_form(self.member_counts(member, unit_counts))
            errors[:, own] = found.reshape(len(unit_counts), -1)
        return errors

    def randomness_diagnostics(self, spread: FloatArray) -> list[Diagnostic]:
        pairs = zip(self.members, self.columns, strict=True)
        return _first_of_each_kind(each.randomness_diagnostics(spread[own]) for each, own in pairs)


def _first_of_each_kind(found: Iterable[list[Diagnostic]]) -> list[Diagnostic]:
    first: dict[str, Diagnostic] = {}
    for diagnostic in chain.from_iterable(found):
        first.setdefault(diagnostic.code, diagnostic)
    return list(first.values())


class GroupedStatistic(Joined):
    """Statistics that each have some of the rows, on a resample of the whole data.

    Unless the groups are resampled apart, a resample may hold none of a group's rows. The group's
    totals are then 0, and its other components have no value.
    """

    def __init__(
        self,
        members: Sequence[tuple[Sequence[Hashable], Statistic | None]],
        splitter: Splitter,
        options: Options,
    ) -> None:
        super().__init__(members, splitter.dataset, splitter.whole, options, splitter)
        self.splitter = splitter
        self._if_absent = np.array([0.0 if each.is_total else np.nan for each in self.facts])
        self.order_matters = True  # The splitter relies on the rows' positions.
        # Each group costs a call for each batch, so many groups need many resamples in one.
        self.batch_cells = min(max(2**12 * len(self.members), 2**18), 2**22)
        if not splitter.apart:
            self.fast = replace(self.fast, standard_errors=None)

    def member_values(self, member: int, view: Batch) -> FloatArray | None:
        values = super().member_values(member, view)
        if values is None or self.splitter.apart:
            return values
        is_present = view.unit_counts().any(axis=1, keepdims=True)
        return np.where(is_present, values, self._if_absent[self.columns[member]])

    def member_value(
        self, member: int, view: Batch, index: int, allow_nan: bool
    ) -> FloatArray | float:
        if self.splitter.apart or view.unit_counts()[index].any():
            return super().member_value(member, view, index, allow_nan)
        values = self._if_absent[self.columns[member]]
        if np.isnan(values).all() if allow_nan else np.isnan(values).any():
            raise UnusableOutput("the resample holds no row of one of the groups")
        return values

    def member_jackknife(self, member: int, samples: JackknifeSamples) -> FloatArray | None:
        """Return a group's jackknife values. Without a unit that it lacks, it stays as it is."""
        _, units, design = self.splitter.parts[member]
        can_refit = samples.replacements is not None and len(samples) <= MOST_JACKKNIFE_SAMPLES
        if samples.unit_groups is not None or can_refit:
            return None
        found = super().member_jackknife(member, JackknifeSamples(design.units, design.row_units))
        if found is None:
            return None
        estimate = self.members[member].estimate
        values = np.tile(estimate, (len(samples), 1))
        values[units] = found.reshape(len(units), -1)
        if samples.replacements is None:
            return values
        # They are too many to compute exactly. To first order, adding a unit has the opposite
        # effect to leaving it out.
        return np.asarray(values - (values[samples.replacements] - estimate))

    def member_counts(self, member: int, unit_counts: IntArray) -> IntArray:
        return unit_counts[:, self.splitter.parts[member].units]

    def randomness_diagnostics(self, spread: FloatArray) -> list[Diagnostic]:
        return self.members[0].randomness_diagnostics(spread[self.columns[0]])
