"""From whatever the user passed as func to a Statistic."""

from dataclasses import replace
from typing import Any

import numpy as np

from .. import _registry
from .._base import InputError, show
from .._data import Dataset, Options, columns
from .._designs import Design
from .built_in import recognise
from .selected import SelectedStatistic, is_selector
from .statistic import Statistic
from .wrappers import Batched, Vectorized, VectorizedStatistic, WeightedStatistic


def resolve_func(func: Any) -> Any:
    """A function or a selector, from either or from a selector's name."""
    if hasattr(func, "_fit_statistic"):
        return func
    if isinstance(func, str):
        if recognise(vars(np).get(func), {}):
            raise InputError(
                f"func takes a name only for a selector. For {func!r}, pass np.{func}."
            )
        return _registry.selector(func)
    if hasattr(func, "get_params") and hasattr(func, "fit"):
        raise InputError(
            f"func can't be a scikit-learn estimator itself, but is {show(func)}. Pass "
            "pybca.selector('estimator', estimator=...), or pybca.from_ensemble for a forest."
        )
    if isinstance(func, type) and hasattr(func, "fit"):
        raise InputError(f"func must be a selector, not its class. Pass {func.__name__}().")
    if not (callable(func) or is_selector(func)):
        raise InputError(
            f"func must be a function, a selector or a selector's name, but is {show(func)}."
        )
    return func


def fit_statistic(func: Any, dataset: Dataset, design: Design, options: Options) -> Statistic:
    statistic = _fitted(func, dataset, design, options)
    if design.draws_weights and not statistic.takes_weights:
        raise InputError(
            f"The scheme {design.option!r} needs a func that takes weights, but func is "
            f"{show(func)}. np.mean, np.sum, np.var, np.std and np.median do, on one column of "
            "finite numbers, with no args and no option but ddof. Write any other as "
            "pybca.weighted(lambda x, W: ...), where each row of W holds weights that sum to 1, "
            "or use bcajack.",
            option="func",
        )
    return statistic


def _fitted(func: Any, dataset: Dataset, design: Design, options: Options) -> Statistic:
    if hasattr(func, "_fit_statistic"):
        own: Statistic = func._fit_statistic(dataset, design, options)
        return own
    if is_selector(func):
        return SelectedStatistic(func, dataset, design, options)
    if isinstance(func, Batched):
        kind = VectorizedStatistic if isinstance(func, Vectorized) else WeightedStatistic
        return kind(func, dataset, design, options)
    plain, known = Statistic(func, dataset, design, options), recognise(func, options.kwargs or {})
    if known is None or known.quick is None or len(dataset.parts) > 1 or options.args:
        return plain
    for data in (dataset.without_labels(), dataset):
        column = columns.numeric_column(data.parts[0])
        if column is not None:
            keywords = replace(options, kwargs=known.keywords)
            return known.quick(known.plain, data, design, keywords, column)
    plain.notes = ("func ran on one resample at a time, as x is not one column of finite numbers.",)
    return plain
