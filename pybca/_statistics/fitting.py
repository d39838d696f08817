"""From whatever the user passed as func to a Statistic."""

from dataclasses import replace
from typing import Any

import numpy as np

from .. import _registry
from .._base import FloatArray, InputError, show
from .._data import columns
from .._data.dataset import Dataset
from .._data.options import Options
from .._designs.design import Design
from .built_in import BUILT_IN, Recognised, recognise
from .moments import Moment
from .named import NamedStatistic
from .pairs import Correlation, Spearman
from .plain import columns_in
from .selected import is_selector
from .statistic import Statistic
from .third_party import PluginStatistic
from .with_pvalue import WithPvalue
from .wrappers import Batched, Vectorized, VectorizedStatistic, WeightedStatistic


def resolve_func(func: Any) -> Any:
    """A function or a selector, from either or from a registered name."""
    if hasattr(func, "_fit_statistic"):
        return func
    if isinstance(func, str):
        func = _registry.selector_or_statistic(func)
    if isinstance(func, NamedStatistic):
        return func.unnamed
    if hasattr(func, "get_params") and hasattr(func, "fit"):
        raise InputError(
            f"func can't be a scikit-learn estimator itself, but is {show(func)}. Pass "
            "pybca.selector('estimator', estimator=...), or pybca.from_ensemble for a forest."
        )
    if isinstance(func, type) and hasattr(func, "fit"):
        raise InputError(f"func must be a selector, not its class. Pass {func.__name__}().")
    for name, built_in in BUILT_IN.items():
        if built_in.factory is not None and func is built_in.factory:
            raise InputError(
                f"pybca.stats.{name} makes a statistic, and needs its argument. Pass, for "
                f"example, pybca.stats.{name}(0.1).",
                option="func",
            )
    if not (callable(func) or is_selector(func)):
        raise InputError(
            "func must be a function, a selector, or the name of a statistic or a selector, but "
            f"is {show(func)}."
        )
    return func


def fit_statistic(func: Any, dataset: Dataset, design: Design, options: Options) -> Statistic:
    statistic = _fitted(func, dataset, design, options)
    if design.draws_weights and not statistic.takes_weights:
        raise InputError(
            f"The scheme {design.option!r} needs a func that takes weights, but func is "
            f"{show(func)}. Those of pybca.stats and pybca.of_means do, as do np.mean, np.median "
            "and their kin, on one column of finite numbers and with their usual options. Write "
            "any other as pybca.weighted(lambda x, W: ...), where each row of W holds weights that "
            f"sum to 1{'' if design.needs_rescaling else ', or use bcajack'}.",
            option="func",
        )
    return statistic


def _fitted(func: Any, dataset: Dataset, design: Design, options: Options) -> Statistic:
    if hasattr(func, "_fit_statistic"):
        own: Statistic = func._fit_statistic(dataset, design, options)
        return own
    known = recognise(func, options.kwargs, options.args)
    if known is not None:
        dataset = _without_labels(dataset, known.built_in.n_columns)
        return _recognised(known, Statistic(func, dataset, design, options), options)
    if is_selector(func):
        return PluginStatistic(func, dataset, design, options)
    if isinstance(func, Batched):
        kind = VectorizedStatistic if isinstance(func, Vectorized) else WeightedStatistic
        return kind(func, dataset, design, options)
    return Statistic(func, dataset, design, options)


def _width(dataset: Dataset) -> int:
    return sum(map(columns.width, dataset.parts))


def _without_labels(dataset: Dataset, n_columns: int) -> Dataset:
    """Labels are not data, unless they are all there is, or are the classes that form strata."""
    bare = dataset.without_labels()
    if _width(bare) >= n_columns and all(map(columns.width, bare.parts)):
        return bare
    return dataset if n_columns == 1 else dataset.without_labels(keep="strata")


def _recognised(known: Recognised, plain: Statistic, options: Options) -> Statistic:
    dataset, quick, n_columns = plain.dataset, known.quick, known.built_in.n_columns
    if known.is_ours and dataset.is_independent:
        raise InputError(
            f"func takes one sample, but x is {len(dataset.parts)} independent "
            "ones. Use pybca.bootstrap, which gives a component for each, or pybca.of_means.",
            option="func",
        )
    # Only our own functions take both of their columns in one table.
    is_its_form = len(dataset.parts) == n_columns or (known.is_ours and len(dataset.parts) == 1)
    if quick is None or dataset.is_independent or not is_its_form:
        return plain
    assert known.keywords is not None
    try:
        given = columns_in(dataset.parts) if _width(dataset) == n_columns else None
        found = None if given is None else quick.read(given, known.keywords)
    except (ValueError, TypeError):
        found = None  # the plain call explains it, or takes these data after all
    if found is None:
        wanted = (
            "one column of finite numbers" if n_columns == 1 else "two columns of its usual kind"
        )
        plain.notes = (f"func ran on one resample at a time, as x is not {wanted}.",)
        return plain
    table = np.array(found, dtype=np.float64).T
    keywords = replace(options, args=(), kwargs=known.keywords)
    statistic = quick(known.func, dataset, plain.design, keywords, table)
    if known.is_ours:
        return statistic
    if isinstance(statistic, Correlation | Spearman):
        return WithPvalue(statistic, plain)
    if not isinstance(statistic, Moment) or known.func is np.average:
        # Seeded results of `studentized` rest on an inner bootstrap for these functions.
        vars(statistic)["standard_errors"] = None
    return statistic


def across_columns(
    func: Any, table: FloatArray, dataset: Dataset, design: Design, options: Options
) -> Statistic | None:
    """One statistic with a value for each column of a finite table, where that is quicker."""
    known = recognise(func, options.kwargs, options.args)
    if known is None or known.quick is None or not issubclass(known.quick, Moment):
        return None

    def on_each(*given: Any, **keywords: Any) -> Any:
        return np.array([known.func(column, **keywords) for column in given])

    keywords = replace(options, args=(), kwargs=known.keywords)
    statistic = known.quick(on_each, dataset, design, keywords, table)
    vars(statistic).update(standard_errors=None, nested=None)
    return statistic
