"""A `model` argument, as a selector that predicts at the observed rows."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ... import _registry
from ..._base import FloatArray, InputError, import_extra, refuse_class, refuse_options, show
from ..._data.dataset import Dataset
from ..._data.layout import Layout
from ..._statistics.selected import is_selector
from ..._statistics.statistic import Statistic


def is_estimator(model: Any) -> bool:
    return hasattr(model, "get_params") and is_selector(model)


def is_classifier(model: Any) -> bool:
    """Whether it is a scikit-learn classifier, or a selector made from one."""
    estimator = model if is_estimator(model) else getattr(model, "estimator", None)
    if not is_estimator(estimator):
        return False
    return bool(import_extra("sklearn.base", "sklearn", "An estimator").is_classifier(estimator))


@dataclass(frozen=True)
class _WithResponse:
    """A selector that doesn't say which column it predicts, with the user's word for it."""

    fit: Callable[[Any], Any]
    response: Any


def as_selector(model: Any, response: Any) -> Any:
    refuse_class("model", model)
    if is_estimator(model):
        return _registry.built_in_selector("estimator", estimator=model, response=response)
    if isinstance(model, str):
        return _registry.selector(model, **({} if response is None else {"response": response}))
    if not hasattr(model, "fit"):
        raise InputError(
            "model must be a selector, a selector's name or a scikit-learn estimator, but is "
            f"{show(model)}. A function can't predict at rows that its resample lacks."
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
    """The column that a selector says it predicts, if it does."""
    formula, response = getattr(selector, "formula", None), getattr(selector, "response", None)
    if isinstance(formula, str) and formula.partition("~")[0].strip() and "~" in formula:
        return formula.partition("~")[0].strip()
    return response if isinstance(response, str | int | np.integer) else None


def split_response(parts: tuple[Any, ...], response: Any) -> tuple[Any, Any]:
    """X and y, from a pair or from one table, whose last column is y unless another is named."""
    is_pair = len(parts) > 1
    return Layout(Dataset(parts, is_pair), None if is_pair else response).split(parts)


def observed_response(statistic: Statistic, selector: Any) -> Any:
    """What the predictions are predictions of: after any transform, if the selector tells."""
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
class LabelSelector:
    """A scikit-learn classifier's own predictions, as positions among the sorted classes."""

    classifier: Any
    response: Any

    def _layout(self, dataset: Dataset) -> Layout:
        return Layout(dataset, self.response)

    def fit(self, x: Any) -> Callable[..., Any]:
        return self._fit_dataset(Dataset.of(x))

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
        return lambda *data: fitted(*numbered(data))
