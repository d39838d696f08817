"""The families that draw new responses for the rows of a fitted model."""

from typing import Any

import numpy as np

from ... import _registry
from ..._base import Diagnostic, FloatArray, InputError, show
from ..._data.dataset import Dataset
from ..._data.plugins import DatasetPlugin
from ..._designs.families import fit_plugin
from ..._regression.family import BatchModel, LeverageDraws
from .linear import OLS
from .refitter import Draw, Refitter, Sample, Sufficient
from .solution import Solution
from .statistic import as_selector


def family_of_fit(refitter: Refitter, family: Any) -> "FamilyOfFit":
    """Return what family= stands for beside a fitted model."""
    if isinstance(family, str) and family == "model":
        return FamilyOfFit(refitter, None)
    known = {name: _registry.built_in_family(name) for name in ("residual", "wild")}
    plugin = known.get(family) if isinstance(family, str) else family
    name = next((name for name, each in known.items() if type(each) is type(plugin)), None)
    if name is None:
        raise InputError(
            "Beside a fitted model, family must be 'model', 'residual' or 'wild', but is "
            f"{show(family)}. For other families, pass the data and a selector or a function.",
            option="family",
        )
    if not isinstance(refitter, OLS):
        raise InputError(
            f"family={name!r} adds new errors to a least-squares fit, from OLS or WLS, but this is "
            f"a {refitter.model_class.__name__}. Leave family out, to resample the data.",
            option="family",
        )
    return (WildOfFit if name == "wild" else FamilyOfFit)(refitter, plugin)


class FamilyOfFit(DatasetPlugin):
    """A family for data of the form (rows, y, X). Without a `plugin`, it is the model's own.

    It is fitted anew to each group of by=, and to each resample that has an inner bootstrap.
    """

    def __init__(self, refitter: Refitter, plugin: Any) -> None:
        self._refitter, self._plugin = refitter, plugin

    def _fit_dataset(self, dataset: Dataset) -> "ResponseModel":
        refitter, sample = self._refitter, Sample(*dataset.parts[:2])
        plugin = self._plugin or refitter.family(sample)
        if plugin is not None:
            return self._through(plugin, dataset)
        params, scale = self._estimates(sample)
        draw = refitter.distribution(sample, params, scale)
        sufficient = refitter.sufficient(sample, params)
        if sufficient is None:
            return ResponseModel(dataset.parts, draw)
        model = SufficientResponseModel(dataset.parts, draw, sufficient)
        if refitter.estimates_scale:
            model._facts = {"df": float(len(sample.rows) - refitter.width)}
        return model

    def _through(self, plugin: Any, dataset: Dataset) -> "ResponseModel":
        """Fit a regression family as if the call had been written with a selector."""
        sample = Sample(*dataset.parts[:2])
        table, selector, _ = as_selector(self._refitter, sample)
        labels = {name: each for name, each in dataset.labels.items() if name == "cluster"}
        model = fit_plugin(plugin.for_selector(selector), Dataset((table,), labels=labels), None)
        offset = sample.y - table["y"].to_numpy()  # A normal model's is taken off its response.
        return PluginResponseModel(dataset.parts, model, offset)

    def _estimates(self, sample: Sample) -> tuple[FloatArray, float]:
        """Return the parameters and the scale of the fit to a sample."""
        refitter = self._refitter
        rows, y, counts = refitter.observed()
        every = rows if counts is None else rows.repeat(counts)
        if np.array_equal(sample.rows, every) and np.array_equal(sample.y, y[every]):
            return refitter.params, refitter.scale
        solution = Solution(refitter, sample)
        if solution.freedom is not None and len(solution.freedom.rays):
            raise InputError("A predictor separates the response, so there is no fit to draw from.")
        return solution.params, solution.results.scale


class WildOfFit(FamilyOfFit):
    _takes_clusters = True

    def _cluster_diagnostics(self, count: int) -> list[Diagnostic]:
        return list(self._plugin._cluster_diagnostics(count))


class ResponseModel(BatchModel):
    """Draws data sets that have the same rows and predictors, and a new response."""

    def __init__(self, parts: tuple[Any, ...], draw: Draw) -> None:
        self._parts, self._draw, self.response = parts, draw, parts[1]

    def draw_batch(self, rng: np.random.Generator, size: int) -> Any:
        return self._draw(rng, size)

    def assemble(self, draw: Any) -> tuple[Any, ...]:
        return self._parts[0], draw, self._parts[2]


class SufficientResponseModel(ResponseModel):
    """It also gives each draw's sufficient statistics, as `bcapar` needs them."""

    def __init__(self, parts: tuple[Any, ...], draw: Draw, sufficient: Sufficient) -> None:
        super().__init__(parts, draw)
        self.sufficient_batch = sufficient

    def sufficient(self, data: tuple[Any, ...]) -> FloatArray:
        return np.asarray(self.sufficient_batch(np.asarray(data[1])[None])[0])


class PluginResponseModel(SufficientResponseModel):
    """A regression family's model, which was fitted to the response less an `offset`."""

    def __init__(self, parts: tuple[Any, ...], model: Any, offset: FloatArray) -> None:
        super().__init__(
            parts,
            lambda rng, size: model.draw_batch(rng, size) + offset,
            lambda draws: model.sufficient_batch(draws - offset),
        )
        self._model: BatchModel = model
        self._facts = model._facts

    def _leverage_draws(self) -> LeverageDraws | None:
        # Only the wild family has any, and it has no offset.
        return self._model._leverage_draws()
