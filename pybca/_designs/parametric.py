"""New data sets from a family, with their sufficient statistics if it has them."""

import copy
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from .._base import FloatArray, InputError, IntArray, real_array, show
from .._data import columns
from .._data.dataset import Dataset
from .._data.options import Options
from .._data.outputs import UnusableOutput, describe
from .._data.plugins import DatasetPlugin, refuse_unseeded
from .._math.influence import Units
from .batches import SimulatedData
from .design import Design
from .function_family import Simulator
from .lots import Sampler, seed_block_size_for
from .rows import Strata, row_strata
from .samplers import Patterns, SeededSampler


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

    def as_seen(self, dataset: Dataset) -> Dataset:
        return dataset.without_labels()

    @property
    def for_jackknife(self) -> Design:
        return Strata(self.units)

    def fit(self, dataset: Dataset, options: Options) -> Design:
        return FittedFamily(self.units, **self._fitted(dataset, options))

    def _fitted(self, dataset: Dataset, options: Options) -> dict[str, Any]:
        """The fields that a `FittedFamily` adds."""
        with np.errstate(all="ignore"):
            model = fit_plugin(options.family, dataset, self.observed_rows)
        if not hasattr(model, "resample") or hasattr(model, "iloc"):
            raise InputError(
                "A family's fit(x) must return a model with a resample(rng) method, but returned "
                f"{show(model)}.",
                option="family",
            )
        if not isinstance(options.family, DatasetPlugin):
            refuse_unseeded(model.resample)
        return {"family": options.family, "model": model, "dataset": dataset}


def fit_plugin(
    plugin: Any, dataset: Dataset, rows: IntArray | None, copies: IntArray | None = None
) -> Any:
    """Fit a family or a selector to a copy of these rows. A built-in one is told how x was read."""
    if not hasattr(plugin, "_fit_dataset"):
        return plugin.fit(dataset.pack(dataset.parts if rows is None else dataset.take(rows)))
    labels = {**dataset.labels, "freq_weights": copies}
    if copies is None:  # the rows are written out, so their weights would count twice
        del labels["freq_weights"]
    dataset = replace(dataset, labels=labels)
    return plugin._fit_dataset(dataset if rows is None else dataset.subset(rows))


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedFamily(Parametric):
    family: Any
    model: Any
    dataset: Dataset

    @property
    def recorded(self) -> Design:
        return Parametric(self.units)

    @property
    def seed_block_size(self) -> int:
        return seed_block_size_for(self.n_rows, most=64)

    @property
    def is_batched(self) -> bool:
        return hasattr(self.model, "draw_batch") and hasattr(self.model, "assemble")

    @property
    def has_sufficient(self) -> bool:
        return hasattr(self.model, "sufficient") or hasattr(self.model, "sufficient_batch")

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
        return SimulatedData(items, self.model, self._sufficient(items))

    def _sufficient(self, items: Any) -> FloatArray | None:
        model = self.model
        if self.is_batched and hasattr(model, "sufficient_batch"):
            rows = model.sufficient_batch(items)
        elif hasattr(model, "sufficient"):
            data = map(model.assemble, items) if self.is_batched else items
            rows = [np.ravel(model.sufficient(each)) for each in data]
        else:
            return None
        sufficient = real_array("What the family's sufficient() returns", rows)
        if not np.isfinite(sufficient).all():
            raise InputError(f"The family's sufficient() must be finite, but gave {show(rows)}.")
        return sufficient.reshape(len(items), -1)

    @property
    def nests_by_position(self) -> bool:
        return False

    def check_nesting(self) -> None:
        if isinstance(self.model, Simulator) and self.model.ignores_data():
            raise InputError(
                "An inner bootstrap draws from a model of each resample, but the function given as "
                "family draws the same data whatever its x is. Let it fit its model to x, or give "
                "studentized an se= function.",
                option="family",
            )

    def within(self, drawn: Any, number: int, patterns: Patterns) -> Sampler:
        parts = FittedFamily.batch_of(self, drawn).data(self.dataset, 0)
        data = replace(self.dataset, parts=parts)
        try:
            with np.errstate(all="ignore"):
                # A fit that returns self would otherwise overwrite the outer model.
                model = fit_plugin(copy.copy(self.family), data, None)
        except Exception as cause:
            raise UnusableOutput(f"in refitting the family, {describe(cause)}") from cause
        if getattr(model, "response", None) is not None and hasattr(self.model, "response"):
            model = _Refitted(model, self.model.response)
        return SeededSampler(replace(self, model=model), patterns.own_stream(number))


@dataclass(frozen=True, eq=False)
class _Refitted:
    """Its draws too are responses for the observed rows, which keeps a statistic's fast path."""

    model: Any
    response: Any  # the observed one

    def __getattr__(self, name: str) -> Any:
        if name == "model":  # as it is unpickled
            raise AttributeError(name)
        return getattr(self.model, name)
