"""A `model` argument as a selector, refitted to resamples and predicting at the observed rows."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ... import _registry
from ..._base import (
    Diagnostic,
    FloatArray,
    InputError,
    IntArray,
    Selection,
    import_extra,
    is_estimator,
    refuse_class,
    refuse_options,
    show,
)
from ..._data.dataset import Dataset, read
from ..._data.layout import Layout
from ..._data.options import Options
from ..._data.plugins import DatasetPlugin, FittedSelector, RowNumbers
from ..._designs.batches import RowBatch
from ..._designs.choosing import build_design, choose_design
from ..._designs.r_order import check_stream
from ..._math.influence import Units
from ..._random.streams import Stream
from ..._regression.selector import RegressionSelector
from ..._run.problem import Problem, prepare
from ..._run.tasks import Chunk
from ..._run.workers import Collector
from ..._statistics.fitting import incomplete_rows, resolve_func
from ..._statistics.selected import is_selector
from ..._statistics.statistic import Statistic

# The parts of scikit-learn that fit linear models, or prepare columns for them.
_LINEAR_MODULES = tuple(
    f"sklearn.{name}"
    for name in (
        *("linear_model", "pipeline", "model_selection", "compose"),
        *("preprocessing", "impute", "feature_selection"),
    )
)


def is_classifier(model: Any) -> bool:
    """Return whether it is a scikit-learn classifier, or a selector made from one."""
    estimator = model if is_estimator(model) else getattr(model, "estimator", None)
    if not is_estimator(estimator):
        return False
    return bool(import_extra("sklearn.base", "sklearn", "An estimator").is_classifier(estimator))


def _estimators_in(value: Any) -> Iterator[Any]:
    """Yield a scikit-learn estimator and all that it holds: its steps, and its grid's choices."""
    if is_estimator(value):
        yield value
        value = value.get_params(deep=False)
    if isinstance(value, dict | list | tuple):
        for each in value.values() if isinstance(value, dict) else value:
            yield from _estimators_in(each)


def is_linear(selector: Any) -> bool:
    """Return whether the model is known to be linear or a GLM, and so can't memorise its rows."""
    if not hasattr(selector, "estimator"):
        return isinstance(selector, RegressionSelector)
    kinds = [type(each) for each in _estimators_in(selector.estimator)]
    return all(
        kind.__module__.startswith(_LINEAR_MODULES) and kind.__name__ != "TargetEncoder"
        for kind in kinds
    )


def likelihood_of(selector: Any) -> str | None:
    """Return "logistic", "poisson" or "gamma" for a model that needs such a response."""
    for each in _estimators_in(getattr(selector, "estimator", None)):
        words = [type(each).__name__.removesuffix("Regressor").lower()]
        words += [str(getattr(each, name, None)) for name in ("loss", "criterion")]
        if found := {"poisson", "gamma"}.intersection(words):
            return found.pop()
    family = getattr(selector, "family", None)
    if getattr(selector, "_is_binomial", False) or family in ("logistic", "binomial"):
        return "logistic"
    return str(family) if family in ("poisson", "gamma") else None


@dataclass(frozen=True)
class _WithResponse:
    """A selector that doesn't say which column it predicts, with the user's word for it."""

    fit: Callable[[Any], Any]
    response: Any


def as_selector(model: Any, response: Any) -> Any:
    refuse_class("model", model)
    if is_estimator(model) and is_selector(model):
        return _registry.built_in_selector("estimator", estimator=model, response=response)
    if isinstance(model, str):
        return _registry.selector(model, **({} if response is None else {"response": response}))
    if not hasattr(model, "fit"):
        raise InputError(
            "model must be a selector, a selector's name or a scikit-learn estimator, but is "
            f"{show(model)}."
            + " A function can't predict at rows that its resample lacks."
            * callable(model)
        )
    if getattr(model, "has_baseline", False):
        raise InputError(
            f"model must predict the response, but {type(model).__name__} has a baseline, and "
            "gives only relative risks. For a Cox model, pass statsmodels' fit to validate."
        )
    if hasattr(model, "response"):
        refuse_options("beside this selector, which has that option itself.", response=response)
    target = getattr(model, "target", None)
    if getattr(model, "at", None) is not None or target not in (None, "fitted"):
        raise InputError(
            "model must predict at the observed rows, so leave out its at=, coef= and target=."
        )
    return model if response is None else _WithResponse(model.fit, response)


def check_predicts_rows(estimate: FloatArray, n_rows: int, per_row: int = 1) -> None:
    if len(estimate) != n_rows * per_row:
        raise InputError(
            f"model must give a prediction for each of the {n_rows} observed rows, but gives "
            f"{len(estimate)} values. A selector's fit(x) should keep the predictors of "
            "x, and return a function that fits to its argument and predicts at those."
        )


def response_name(selector: Any) -> Any:
    """Return the column that a selector says it predicts, if it says so."""
    formula, response = getattr(selector, "formula", None), getattr(selector, "response", None)
    if isinstance(formula, str) and formula.partition("~")[0].strip() and "~" in formula:
        return formula.partition("~")[0].strip()
    return response if isinstance(response, str | int | np.integer) else None


def split_response(parts: tuple[Any, ...], response: Any) -> tuple[Any, Any]:
    """Return X and y, from a pair or from a table. By default, its last column is y."""
    is_pair = len(parts) > 1
    return Layout(Dataset(parts, is_pair), None if is_pair else response).split(parts)


def observed_response(statistic: Statistic, selector: Any) -> Any:
    """Return what the model predicts: after any transform, if the selector tells of one."""
    fitted, dataset = statistic.func, statistic.dataset
    declared: Any = getattr(fitted, "response", None)
    # A classifier's labels serve, unless its two classes are not in their sorted order.
    is_usable = not is_classifier(selector) or getattr(fitted, "reverses_classes", False)
    if is_usable and np.shape(declared) == (dataset.n_rows,):
        return np.asarray(declared)
    if hasattr(selector, "_layout"):
        return selector._layout(dataset).split(dataset.parts)[1]
    return split_response(dataset.parts, response_name(selector))[1]


def classes_of(y: Any) -> Any:
    missing = pd.isna(y).sum()
    if missing:
        raise InputError(
            f"The response is missing in {missing} rows. Pass nan_policy='omit' to drop them."
        )
    return np.unique(y)


@dataclass(frozen=True)
class LabelSelector(DatasetPlugin):
    """A selector that gives a classifier's own predictions, as positions among its classes."""

    classifier: Any
    response: Any

    def _layout(self, dataset: Dataset) -> Layout:
        return Layout(dataset, self.response)

    def _fit_dataset(self, dataset: Dataset) -> Callable[..., Any]:
        from .class_codes import ClassCodes

        layout = self._layout(dataset)
        parts = layout.dataset.parts
        classes = classes_of(layout.split(parts)[1])

        def numbered(data: tuple[Any, ...]) -> tuple[Any, Any]:
            X, y = layout.split(data)
            return X, classes.searchsorted(y)

        estimator = ClassCodes(self.classifier, classes)
        selector = _registry.built_in_selector("estimator", estimator=estimator)
        fitted = selector._fit_dataset(Dataset(numbered(parts), True, labels=dataset.labels))
        return _OnNumberedClasses(fitted, numbered)


@dataclass(frozen=True, eq=False)
class _OnNumberedClasses(FittedSelector):
    """A fitted selector that gets each resample with its classes as numbers."""

    fitted: FittedSelector
    numbered: Callable[[tuple[Any, ...]], tuple[Any, Any]]

    def _on_rows(self, rows: RowNumbers, *data: Any) -> Selection:
        return self.fitted._on_rows(rows, *self.numbered(data))


def refuse_dependent_rows(function: str, options: Options) -> None:
    refuse_options(
        f"with {function}, which tests each fit on rows that are independent of its resample. "
        "For a series, pass stretches of it as cluster=.",
        family=options.family,
        block_length=options.block_length,
    )


@dataclass(eq=False)
class RowFits:
    """A model's refits to resamples of rows, which iterating computes a chunk at a time."""

    problem: Problem
    selector: Any
    run: Collector

    @classmethod
    def of(
        cls, function: str, x: Any, selector: Any, options: Options, stream: Stream, count: int
    ) -> "RowFits":
        """Prepare to resample the rows, whatever family the selector would choose for itself."""
        dataset = Dataset.of(x)
        if dataset.is_independent:
            raise InputError(
                "x must be a pair (X, y) or a table, not pybca.independent. Stack the samples in "
                "one table, and name them by strata=.",
                option="x",
            )
        kind = choose_design(dataset, options)
        dataset = read(dataset, options, lambda data: incomplete_rows(selector, data, options))
        dataset, design = build_design(kind, dataset, options)
        design.require(design.is_multinomial, function)
        if design.has_frequencies:
            # Each observation that a row stands for is left out on its own.
            rows = design.observed_rows
            dataset = dataset.subset(rows)
            design = replace(design, units=Units(design.units.strata[rows], np.ones(len(rows))))
        check_stream(stream, design)
        problem = prepare(dataset, design, resolve_func(selector), options, stream, count)
        return cls(problem, selector, Collector(problem, "model"))

    def response(self, gives: str) -> Any:
        """Return the response, for a model that `gives` "numbers", "labels" or "probabilities"."""
        y = observed_response(self.problem.statistic, self.selector)
        classes = len(classes_of(y)) if gives == "probabilities" else 0
        check_predicts_rows(self.problem.estimate, len(y), classes if classes > 2 else 1)
        return y

    def __iter__(self) -> Iterator[tuple[Chunk, IntArray]]:
        """Yield each chunk of replicates, with their counts of each row."""
        problem, sampler = self.problem, self.problem.sampler
        for chunk in self.run.over(
            problem.evaluation(sampler, finite=True), np.arange(problem.count)
        ):
            batch = sampler.draw(chunk.numbers)
            assert isinstance(batch, RowBatch)
            yield chunk, batch.counts()

    def diagnostics(self, own: list[Diagnostic]) -> tuple[Diagnostic, ...]:
        # The design's own warnings are about the width of intervals.
        widths = self.problem.design.diagnostics(self.problem.dataset)
        return (
            *(d for d in self.problem.diagnostics if d not in widths),
            *own,
            *self.run.diagnostics(),
        )
