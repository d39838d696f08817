"""Parametric designs, which draw new data sets from a family that was fitted to the data."""

import copy
import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from .. import _registry
from .._base import Diagnostic, FloatArray, InputError, IntArray, keyword, real_array, show
from .._data import columns
from .._data.dataset import Dataset
from .._data.facts import Facts, with_facts
from .._data.options import Options
from .._data.outputs import UnusableOutput, describe
from .._data.plugins import DatasetPlugin, refuse_unseeded
from .._math.influence import Units
from .._random.streams import seed_block_size_for
from .._regression.family import BatchModel, LeverageDraws
from .batches import SimulatedData
from .design import Design
from .rows import Clusters, Strata, row_strata
from .samplers import Patterns, Resampler, Sampler
from .series import check_series


class Parametric(Design):
    scheme = option = "family"
    allows: ClassVar[tuple[str, ...]] = ("freq_weights", "independent")
    exclusion = (
        "with {option}, which draws from a model and not from the rows. Only the family 'wild' "
        "takes clusters."
    )
    hint = "a family gives no counts of rows. Use bcapar, or bcajack for the hybrid method."
    expands_frequencies = True
    is_parametric = has_jackknife = can_nest = True

    @classmethod
    def of(cls, dataset: Dataset, options: Options) -> Design:
        return cls(Units(row_strata(dataset), np.ones(dataset.n_rows)))

    def resampler(self, dataset: Dataset, options: Options) -> Resampler:
        data = dataset.without_labels()
        with np.errstate(all="ignore"):
            model = fit_plugin(options.family, data, self.observed_rows)
        if not hasattr(model, "resample") or hasattr(model, "iloc"):
            raise InputError(
                "A family's fit(x) must return a model with a resample(rng) method, but returned "
                f"{show(model)}.",
                option="family",
            )
        if not isinstance(options.family, DatasetPlugin):
            refuse_unseeded(model.resample)
        return FittedFamily(self, options.family, model, data)

    def describe(self, dataset: Dataset | None = None, *, strata: bool = True) -> str:
        return "a fitted model"

    def as_seen(self, dataset: Dataset) -> Dataset:
        return dataset.without_labels()

    @property
    def for_jackknife(self) -> Design:
        return Strata(self.units)


class ClusteredFamily(Parametric):
    """The family never sees the labels as a column, but func and se do, to group by them."""

    scheme = "cluster_family"
    allows = ("cluster", "freq_weights")
    exclusion = "with {option}, which draws from a model and not from the rows."
    hint = "a family gives no counts of clusters. Use studentized."

    @classmethod
    def of(cls, dataset: Dataset, options: Options) -> Design:
        clusters = Clusters.of(dataset, options)
        return cls(clusters.units, clusters.row_units)

    def as_seen(self, dataset: Dataset) -> Dataset:
        return dataset

    @property
    def for_jackknife(self) -> Design:
        return Clusters(self.units, self.row_units)


class SeriesFamily(Parametric):
    """New series from a model such as an autoregression. No row can be left out of a series."""

    scheme = "series_family"
    allows = ()
    exclusion = "with this {option}, which takes the rows as one series."
    hint = "a model of a series gives no counts of rows. Use bootstrap or bcajack."
    has_jackknife = False
    only_method = "standard"  # z0 would take the estimate for the true value, which it seldom is.

    @classmethod
    def of(cls, dataset: Dataset, options: Options) -> Design:
        check_series(dataset, f"this {keyword('family')}")
        return super().of(dataset, options)


def named_family(family: Any) -> Any:
    """Return the family that a name or a SciPy distribution stands for, and anything else as is."""
    if isinstance(family, str):
        return _registry.family(family)
    is_distribution = hasattr(family, "rvs") and not hasattr(family, "resample")
    return _registry.built_in_family("scipy", distribution=family) if is_distribution else family


def resolve_family(family: Any, func: Any) -> Any:
    """Return the family object that a name or a function stands for, suited to any selector."""
    family = named_family(family)
    if callable(family) and not isinstance(family, type) and not hasattr(family, "fit"):
        family = FunctionFamily(family)
    if isinstance(family, type) or not hasattr(family, "fit"):
        raise InputError(
            "family must be a registered name, pybca.family(name, ...), a function f(x, rng) or "
            f"an object with a fit(x) method, but is {show(family)}."
        )
    if hasattr(func, "fit") and hasattr(family, "for_selector"):
        return family.for_selector(func)
    return family


def fit_plugin(
    plugin: Any, dataset: Dataset, rows: IntArray | None, frequencies: IntArray | None = None
) -> Any:
    """Fit a family or a selector to a copy of these rows. A built-in one is told how x was read."""
    if not isinstance(plugin, DatasetPlugin):
        return plugin.fit(dataset.pack(dataset.parts if rows is None else dataset.take(rows)))
    labels = {**dataset.labels, "freq_weights": frequencies}
    if frequencies is None:  # the rows are expanded, so their weights would count twice
        del labels["freq_weights"]
    dataset = replace(dataset, labels=labels)
    return plugin._fit_dataset(dataset if rows is None else dataset.subset(rows))


@dataclass(frozen=True, eq=False)
class FittedFamily(Resampler):
    """Draws data sets from a family's model, with their sufficient statistics if it has them."""

    design: Parametric
    family: Any
    model: Any
    dataset: Dataset  # the data that it was fitted to, which hold no labels

    @property
    def n_units(self) -> int:
        return self.design.n_units

    @property
    def n_rows(self) -> int:
        return self.design.n_rows

    @property
    def seed_block_size(self) -> int:
        return seed_block_size_for(self.n_rows, most=64)

    @property
    def is_batched(self) -> bool:
        return hasattr(self.model, "draw_batch") and hasattr(self.model, "assemble")

    @property
    def has_sufficient(self) -> bool:
        """Whether the model gives them. Those of single rows would mislead for clusters."""
        has_batch = self.is_batched and hasattr(self.model, "sufficient_batch")
        is_offered = has_batch or hasattr(self.model, "sufficient")
        return is_offered and not isinstance(self.design, ClusteredFamily)

    def draw(self, rng: np.random.Generator, size: int) -> Any:
        if self.is_batched:
            return np.asarray(self.model.draw_batch(rng, size))
        items = np.empty(size, dtype=object)
        for index in range(size):
            # Copied at once, in case the model fills one buffer again and again.
            parts = self.dataset.unpack(self.model.resample(rng))
            items[index] = self.dataset.pack(tuple(map(columns.copy_of, parts)))
        return items

    def batch_of(self, drawn: Any) -> SimulatedData:
        items = drawn if self.is_batched else list(drawn)
        kind = _WithLabels if isinstance(self.design, ClusteredFamily) else SimulatedData
        return kind(items, self.model, self._sufficient(items) if self.has_sufficient else None)

    def _sufficient(self, items: Any) -> FloatArray:
        model = self.model
        if self.is_batched and hasattr(model, "sufficient_batch"):
            rows = model.sufficient_batch(items)
        else:
            data = map(model.assemble, items) if self.is_batched else items
            rows = [np.ravel(model.sufficient(each)) for each in data]
        sufficient = real_array("What the family's sufficient() returns", rows)
        if not np.isfinite(sufficient).all():
            raise InputError(f"The family's sufficient() must be finite, but gave {show(rows)}.")
        return sufficient.reshape(len(items), -1)

    def check_nesting(self) -> None:
        if isinstance(self.model, Simulator) and self.model.ignores_data():
            raise InputError(
                "An inner bootstrap draws from a model of each resample, but the function given as "
                "family draws the same data whatever its x is. Let it fit its model to x, or give "
                "studentized an se= function.",
                option="family",
            )

    def within(self, drawn: Any, number: int, patterns: Patterns) -> Sampler:
        parts = SimulatedData(drawn if self.is_batched else list(drawn), self.model, None).data(
            self.dataset, 0
        )
        data = replace(self.dataset, parts=parts)
        try:
            with np.errstate(all="ignore"):
                # A fit that returns self would otherwise overwrite the outer model.
                model = fit_plugin(copy.copy(self.family), data, None)
        except Exception as cause:
            raise UnusableOutput(f"in refitting the family, {describe(cause)}") from cause
        if getattr(model, "response", None) is not None and hasattr(self.model, "response"):
            model = _Refitted(model, self.model.response)
        return replace(self, model=model).sampler(patterns.own_stream(number))

    def diagnostics(self, dataset: Dataset) -> list[Diagnostic]:
        is_clustered = isinstance(self.design, ClusteredFamily)
        return list(self.family._cluster_diagnostics(self.n_units)) if is_clustered else []

    def facts(self, facts: tuple[Facts, ...], options: Options) -> tuple[Facts, ...]:
        known = self.model._facts if isinstance(self.model, BatchModel) else {}
        return with_facts(facts, **known)

    def leverage_draws(self) -> LeverageDraws | None:
        return self.model._leverage_draws() if isinstance(self.model, BatchModel) else None

    def notes(self, options: Options) -> list[str]:
        own = self.family._notes(self.dataset) if isinstance(self.family, DatasetPlugin) else []
        return [*own, *(self.model.notes if isinstance(self.model, BatchModel) else ())]


@dataclass(frozen=True, eq=False)
class _Refitted:
    """Its draws too are responses for the observed rows, which keeps a statistic's fast path."""

    model: Any
    response: Any  # the observed one

    def __getattr__(self, name: str) -> Any:
        if name == "model":  # as it is unpickled
            raise AttributeError(name)
        return getattr(self.model, name)


class _WithLabels(SimulatedData):
    """Simulated data sets that get back the cluster labels, which the family never saw."""

    def data(self, dataset: Dataset, index: int) -> tuple[Any, ...]:
        return tuple(map(_laid_out_as, dataset.parts, super().data(dataset, index)))


def _laid_out_as(observed: Any, drawn: Any) -> Any:
    """Return the drawn columns, with those of the observed table that the family didn't see."""
    if not columns.is_frame(observed) or columns.width(observed) == columns.width(drawn):
        return drawn
    names = list(observed.columns)
    return columns.with_columns(observed, {names.index(k): v for k, v in columns.split(drawn)})


@dataclass(frozen=True)
class FunctionFamily:
    simulate: Callable[..., Any]

    def __post_init__(self) -> None:
        try:
            inspect.signature(self.simulate).bind(None, None)
        except ValueError:  # a compiled function may not tell
            pass
        except TypeError as mismatch:
            raise InputError(
                "A function as family must take the data and a generator, as f(x, rng) does, but "
                f"{show(self.simulate)} can't: {mismatch}.",
                option="family",
            ) from None

    def fit(self, x: Any) -> "Simulator":
        return Simulator(self.simulate, Dataset.of(x))


@dataclass(frozen=True)
class Simulator:
    simulate: Callable[..., Any]
    dataset: Dataset

    def resample(self, rng: np.random.Generator) -> Any:
        dataset = self.dataset
        # A copy, which the function may fill in.
        new = self.simulate(dataset.pack(tuple(map(columns.copy_of, dataset.parts))), rng)
        parts = new if dataset.is_tuple else (new,)
        fits = isinstance(parts, tuple | list) and len(parts) == len(dataset.parts)
        if not fits or not all(isinstance(part, list | tuple) or np.ndim(part) for part in parts):
            form = f"a tuple of {len(dataset.parts)} arrays" if dataset.is_tuple else "an array"
            raise InputError(
                f"A function as family must return new data in the form of x, {form} or table, but "
                f"returned {show(new)}.",
                option="family",
            )
        return dataset.pack(tuple(map(columns.as_part, parts)))

    def ignores_data(self) -> bool:
        first = Dataset.of(self.resample(np.random.default_rng(0)))
        second = Dataset.of(Simulator(self.simulate, first).resample(np.random.default_rng(0)))
        return first.digest() == second.digest()
