"""Several statistics as one: those of a dict, of a table's columns, or of groups of rows."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._base import Diagnostic, FloatArray, InputError, listed
from ..._data.dataset import Dataset
from ..._data.options import Options
from ..._designs.batches import Batch
from ..._designs.deletions import JackknifeSamples
from ..._designs.design import Design
from ..._statistics.evaluator import Evaluator
from ..._statistics.statistic import Statistic

# For a batch of the whole data, what each member sees of it.
Views = Callable[[Batch], Sequence[Batch]]


def joined_name(label: Hashable, name: Hashable, count: int) -> Hashable:
    """A lone component goes by its member's label, and each of several by both."""
    if count == 1:
        return label
    outer, inner = (each if isinstance(each, tuple) else (each,) for each in (label, name))
    return (*outer, *inner)


class Member(NamedTuple):
    evaluator: Evaluator
    names: Sequence[Hashable]
    diagnostics: Sequence[Diagnostic]

    @classmethod
    def labelled(
        cls, label: Hashable, evaluator: Evaluator, diagnostics: Sequence[Diagnostic] = ()
    ) -> "Member":
        names = evaluator.components.names
        return cls(evaluator, [joined_name(label, name, len(names)) for name in names], diagnostics)


@dataclass(frozen=True)
class Fitted:
    """As func, a statistic that is fitted already."""

    statistic: Statistic

    def _fit_statistic(self, dataset: Dataset, design: Design, options: Options) -> Statistic:
        return self.statistic


class _Seen(NamedTuple):
    batch: Batch
    views: Sequence[Batch]
    values: FloatArray


class Joined(Statistic):
    """Each member keeps its own fast path, and under "keep" fails alone."""

    trials = 0  # the members have had theirs
    has_members = True

    def __init__(
        self,
        members: Sequence[Member],
        dataset: Dataset,
        design: Design,
        options: Options,
        views: Views | None = None,
    ) -> None:
        super().__init__(None, dataset, design, options)
        self.evaluators, self._views = [each.evaluator for each in members], views
        self._names = [name for each in members for name in each.names]
        if len(set(self._names)) < len(self._names):
            raise InputError(f"Components need distinct names, but are {listed(self._names)}.")
        widths = [len(each.names) for each in members]
        self._starts = np.cumsum([0, *widths])
        self._owners = np.arange(len(members)).repeat(widths)
        self.estimate = np.concatenate([each.estimate for each in self.evaluators])
        self.diagnostics = list(
            {each.code: each for m in members[::-1] for each in m.diagnostics}.values()
        )
        self._keeps = options.on_error == "keep"
        self._latest: _Seen | None = None
        statistics = [each.statistic for each in self.evaluators]
        self.order_matters = any(each.order_matters for each in statistics)
        self.releases_gil = all(each.releases_gil for each in statistics)
        self.takes_weights = all(each.takes_weights for each in statistics)
        self.notes = tuple(dict.fromkeys(note for each in statistics for note in each.notes))
        # Without a fast path, larger batches would only hold more memory.
        is_quick = any(each.batch is not None for each in statistics)
        self.batch_cells = 2**20 if is_quick else 0
        if all(each.jackknife is not None for each in statistics):
            self.jackknife = self._closed_forms

    def __call__(self, *parts: Any) -> Any:
        raise TypeError("A joined statistic is evaluated through its members.")

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_latest": None}

    def place(self, member: int) -> slice:
        return slice(self._starts[member], self._starts[member + 1])

    def on_the_data(self) -> Any:
        return dict(zip(self._names, self.estimate, strict=True))

    def _quickly(self, member: int, view: Batch) -> FloatArray | None:
        try:
            found = self.evaluators[member].many(view)
        except Exception:
            return None  # the plain calls will tell which resample it was, and why
        return None if found is None else found[0]

    def _see(self, batch: Batch) -> _Seen:
        views = [batch] * len(self.evaluators) if self._views is None else self._views(batch)
        values = np.full((len(batch), len(self._names)), np.nan)
        for member, view in enumerate(views):
            found = self._quickly(member, view)
            if found is not None:
                values[:, self.place(member)] = found
        self._latest = seen = _Seen(batch, views, values)
        return seen

    def batch(self, batch: Batch) -> FloatArray:
        return self._see(batch).values

    def _plainly(self, member: int, view: Batch, index: int) -> FloatArray | float:
        return self.evaluators[member].one(view, index, keeps=self._keeps)[0]

    def on_one(self, batch: Batch, index: int) -> FloatArray:
        """Only those members are called that the batch has left open."""
        seen = self._latest
        if seen is None or seen.batch is not batch:
            seen = self._see(batch)
        values, failures = seen.values[index].copy(), []
        is_open = ~np.isfinite(values) & ~np.isnan(self.estimate)
        for member in dict.fromkeys(self._owners[is_open].tolist()):
            try:
                values[self.place(member)] = self._plainly(member, seen.views[member], index)
            except Exception as failure:
                if not self._keeps:
                    raise
                values[self.place(member)] = np.nan
                failures.append(failure)
        if len(failures) == len(self.evaluators):
            raise failures[0]
        return np.asarray(values)

    def _closed_form(self, member: int, jackknife_samples: JackknifeSamples) -> FloatArray | None:
        method = self.evaluators[member].statistic.jackknife
        return None if method is None else method(jackknife_samples)

    def _closed_forms(self, jackknife_samples: JackknifeSamples) -> FloatArray | None:
        values = np.empty((len(jackknife_samples), len(self._names)))
        for member in range(len(self.evaluators)):
            found = self._closed_form(member, jackknife_samples)
            if found is None:
                return None
            values[:, self.place(member)] = found.reshape(len(jackknife_samples), -1)
        return values
