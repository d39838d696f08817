"""Turning whatever the user passed as func into a `Statistic`."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from inspect import Parameter
from typing import Any

import numpy as np

from .. import _registry
from .._base import BootstrapWarning, Diagnostic, InputError, StatisticError, keyword, listed, show
from .._data import columns
from .._data.dataset import Dataset, Reading
from .._data.options import Options
from .._data.outputs import Factors, NotFinite, UnusableOutput, describe
from .._data.probes import POSITIONAL, free_axis, parameters_of
from .._designs.batches import Batch, RowBatch
from .._designs.design import Design
from .._math.scaling import column_blocks
from .batched import (
    AxisStatistic,
    Batched,
    ColumnwiseAxis,
    Vectorized,
    VectorizedStatistic,
    Weighted,
    WeightedStatistic,
)
from .builtin.catalogue import BUILT_IN, NamedStatistic, Recognised, columns_taken, recognise
from .builtin.column import columns_in
from .builtin.moments import Moment
from .builtin.pairs import Correlation, Spearman, WithPvalue
from .fits.statistic import Refit, RefitStatistic
from .joined import Joined
from .of_means import OfMeans
from .selected import SelectedStatistic, is_selector
from .statistic import Statistic

_SECOND_SAMPLES = ("y", "b")  # the names of optional ones, as in np.corrcoef and spearmanr
# Draws a few resamples, on which a batch method is compared with the plain call.
Sample = Callable[[], Batch]


def resolve_func(func: Any) -> Any:
    """Return the function or selector that func is or names, or a dict of such."""
    if isinstance(func, Mapping):
        if not func:
            raise InputError("func is an empty dict. Give it a function for each name.")
        return {name: resolve_func(each) for name, each in func.items()}
    if isinstance(func, list | tuple):
        raise InputError(
            f"func is a {type(func).__name__}. Name several statistics in a dict, as in "
            "{'mean': np.mean, 'sd': np.std}.",
            option="func",
        )
    if isinstance(func, Refit):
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


def fit_statistic(
    func: Any,
    dataset: Dataset,
    design: Design,
    options: Options,
    sample: Sample,
    name: str = "func",
) -> Statistic:
    """Fit a resolved func to the data, find its estimate, and check its batch method."""
    if isinstance(func, dict):
        options = replace(options, by_column=True)
        members = [
            (label, fit_statistic(each, dataset, design, options, sample, f"func[{show(label)}]"))
            for label, each in func.items()
        ]
        return Joined(Joined.labelled(members), dataset, design, options)
    known, data = recognise(func, options.kwargs, options.args), dataset.without_labels()
    if len(data.parts) > 1 and takes_one_sample(func, options):
        return _of_each_column(func, data, design, options, sample)
    statistic = _along_axis(func, known, dataset, design, options)
    by_column = options.by_column or (known is not None and known.is_ours)
    is_table = by_column and columns.width(data.parts[0]) > 1
    if is_table and not isinstance(statistic, ColumnwiseAxis) and columns_taken(func) == 1:
        found = _of_all_columns(known, data, design, options)
        return found or _of_each_column(func, data, design, options, sample)

    with np.errstate(all="ignore"):
        try:
            statistic = statistic or _of_one_kind(func, known, dataset, design, options)
            dataset, statistic.argument = statistic.dataset, name
            _check_takes_weights(statistic, func)
            statistic.evaluate(keeps=options.on_error == "keep")
        except (InputError, BootstrapWarning):
            raise
        except Exception as failure:
            raise _explained(failure, name, dataset, func) from failure
        if known is None and not is_selector(func):  # A selector answers for its own coefficients.
            statistic.factors = Factors(dataset.parts, statistic.components.names)
        statistic.check_batches(sample)
    statistic.diagnostics += _unresampled_arguments(statistic, func, options)
    return statistic


def _of_one_kind(
    func: Any, known: Recognised | None, dataset: Dataset, design: Design, options: Options
) -> Statistic:
    """Return the statistic of a func that takes the data as they are."""
    if known is not None:
        dataset = _without_labels(dataset, known.built_in.n_columns)
        return _recognised(known, Statistic(func, dataset, design, options), options)
    if isinstance(func, OfMeans):
        return func.fitted(dataset, design, options)
    if isinstance(func, Refit):
        return RefitStatistic(func, dataset, design, options)
    if is_selector(func):
        return SelectedStatistic(func, dataset, design, options)
    if isinstance(func, Batched):
        kind = VectorizedStatistic if isinstance(func, Vectorized) else WeightedStatistic
        return kind(func, dataset, design, options)
    return Statistic(func, dataset, design, options)


def _check_takes_weights(statistic: Statistic, func: Any) -> None:
    design = statistic.design
    if design.draws_weights and not statistic.takes_weights:
        raise InputError(
            f"The scheme {design.option!r} needs a func that takes weights, but func is "
            f"{show(func)}. Those of pybca.stats and pybca.of_means do, as do np.mean, np.median "
            "and their kin, on one column of finite numbers and with their usual options. Write "
            "any other as pybca.weighted(lambda x, W: ...), where each row of W holds weights that "
            f"sum to 1{', or use bcajack' if design.observed_weights is None else ''}.",
            option="func",
        )


def _explained(failure: Exception, name: str, dataset: Dataset, func: Any) -> Exception:
    gaps, where = dataset.missing()
    message = f"{name} failed on the data: {describe(failure)}."
    if isinstance(failure, NotFinite) and failure.is_infinite and not gaps.any():
        message += f" If that is a value of it, pass {keyword('on_error', 'keep')}."
    if not gaps.any() or type(failure) is UnusableOutput:
        return StatisticError(message)
    policy = "omit_used" if hasattr(func, "_incomplete_rows") else "omit"
    message += (
        f" x has missing or infinite values in {gaps.sum()} rows, in the columns "
        f"{listed(where)}. Pass {keyword('nan_policy', policy)} to drop those rows, or a func "
        "that allows for them, such as np.nanmean."
    )
    caused_by_gaps = isinstance(failure, NotFinite | ValueError)
    return InputError(message) if caused_by_gaps else StatisticError(message)


def _unresampled_arguments(statistic: Statistic, func: Any, options: Options) -> list[Diagnostic]:
    """An array with an entry for each row stays in its order while the rows change theirs."""
    design, sizes = statistic.design, {*statistic.dataset.sizes, statistic.dataset.n_rows}
    if statistic.takes_weights or design.is_parametric:
        return []  # the rows stay in place
    names = [
        name
        for name, value in extra_arguments(func, options).items()
        if (isinstance(value, list) or len(getattr(value, "shape", ()))) and _length(value) in sizes
    ]
    text = (
        f"func's argument {listed(names)} has an entry for each row, but is not resampled with the "
        "rows, so the replicates pair the wrong ones. If it belongs to the rows, put it in x, as "
        "in bcajack((x, w), B, lambda x, w: ...)."
    )
    return [Diagnostic("rows_in_arguments", text)] if names else []


def _length(value: Any) -> int:
    return len(value) if isinstance(value, list) else int(value.shape[0])


def extra_arguments(func: Any, options: Options) -> dict[str, Any]:
    """Return what func gets beside the data, by name."""
    found = {f"args[{i}]": value for i, value in enumerate(options.args)} | dict(
        options.kwargs or {}
    )
    return {**func.keywords, **found} if isinstance(func, partial) else found


def _width(dataset: Dataset) -> int:
    return sum(map(columns.width, dataset.parts))


def _without_labels(dataset: Dataset, n_columns: int) -> Dataset:
    """Labels are not data, unless they are all there is, or are the classes that form strata."""
    bare = dataset.without_labels()
    if _width(bare) >= n_columns and all(map(columns.width, bare.parts)):
        return bare
    return dataset if n_columns == 1 else dataset.without_labels(keep="strata")


def _recognised(known: Recognised, plain: Statistic, options: Options) -> Statistic:
    dataset, fast, n_columns = plain.dataset, known.fast, known.built_in.n_columns
    if known.is_ours and dataset.is_independent:
        raise InputError(
            f"func takes {n_columns} columns of one sample, but x is {len(dataset.parts)} "
            "independent samples. Pass paired columns as a tuple, or use pybca.of_means.",
            option="func",
        )
    # Only our own functions take both of their columns in one table.
    is_its_form = len(dataset.parts) == n_columns or (known.is_ours and len(dataset.parts) == 1)
    if fast is None or dataset.is_independent or not is_its_form:
        return plain
    assert known.keywords is not None
    try:
        given = columns_in(dataset.parts) if _width(dataset) == n_columns else None
        found = None if given is None else fast.read(given, known.keywords)
    except (ValueError, TypeError):
        found = None  # the plain call explains it, or takes these data after all
    if found is None:
        wanted = (
            "one column of finite numbers" if n_columns == 1 else "two columns of its usual kind"
        )
        plain.notes.append(f"func ran on one resample at a time, as x is not {wanted}.")
        return plain
    table = np.array(found, dtype=np.float64).T
    keywords = replace(options, args=(), kwargs=known.keywords)
    statistic = fast(known.func, dataset, plain.design, keywords, table)
    if known.is_ours:
        return statistic
    if isinstance(statistic, Correlation | Spearman):
        return WithPvalue(statistic, plain.func, options)
    if not isinstance(statistic, Moment) or known.func is np.average:
        # Seeded results of `studentized` rest on an inner bootstrap for these functions.
        statistic.fast = replace(statistic.fast, standard_errors=None)
    return statistic


def takes_one_sample(func: Any, options: Options) -> bool:
    """Return whether func is to get the arrays of a tuple one at a time."""
    if isinstance(func, dict):
        return all(takes_one_sample(each, options) for each in func.values())
    known = columns_taken(func, options.kwargs or {})
    if known is not None or is_selector(func) or not callable(func):
        return known == 1
    if func is min or func is max:  # These have no signature.
        return options.by_column
    given = {"axis", *(options.kwargs or {})}
    parameters = [each for each in parameters_of(func) if each.name not in given]
    if any(each.kind is Parameter.VAR_POSITIONAL for each in parameters):
        return False
    positional = [each for each in parameters if each.kind in POSITIONAL]
    if not positional or (len(positional) > 1 and positional[1].name in _SECOND_SAMPLES):
        return False
    # Only bootstrap leaves an optional parameter to its default where a second array could fill it.
    needed = [
        each for each in positional if each.default is Parameter.empty or not options.by_column
    ]
    return len(needed) - len(options.args) - isinstance(func, Weighted) <= 1


def _along_axis(
    func: Any, known: Recognised | None, dataset: Dataset, design: Design, options: Options
) -> Statistic | None:
    """Return the statistic of a func with an `axis`, which can take a batch in one call."""
    is_batched = isinstance(func, Batched | OfMeans) or (known is not None and known.fast)
    if is_batched or design.draws_weights or is_selector(func):
        return None
    data = dataset.without_labels()
    shapes = {tuple(part.shape[1:]) for part in data.parts}
    axis = free_axis(func, len(data.parts), options)
    if axis is None or not (options.by_column or shapes == {()}):
        return None
    if len(shapes) == 1 and len(shapes.pop()) == 1:
        columnwise = ColumnwiseAxis(func, data, design, options, axis)
        with np.errstate(all="ignore"):
            if columnwise.treats_columns_alone():
                return columnwise
    if known is not None and dataset.reading.label_columns:
        return None
    return AxisStatistic(func, dataset, design, options, axis)


def _of_all_columns(
    known: Recognised | None, data: Dataset, design: Design, options: Options
) -> Statistic | None:
    """Return a moment of every column of a table, with many columns in each matrix product."""
    if known is None or known.fast is None or not issubclass(known.fast, Moment):
        return None
    part = data.parts[0]
    names = list(getattr(part, "columns", range(columns.width(part))))
    table = np.asarray(part).reshape(len(part), -1)
    if table.dtype.kind not in "biuf" or np.ma.is_masked(part) or not np.isfinite(table).all():
        return None
    if design.is_parametric:  # Its data sets come whole.
        return None

    def on_each(*given: Any, **keywords: Any) -> Any:
        return np.array([known.func(column, **keywords) for column in given])

    keywords, members = replace(options, args=(), kwargs=known.keywords), []
    for some in column_blocks(table):
        own = table[:, some].astype(np.float64)
        alone = replace(data, parts=(own,), is_tuple=False, reading=Reading())
        statistic = known.fast(on_each, alone, design, keywords, own)
        statistic.fast = replace(statistic.fast, standard_errors=None, nested=None)
        with np.errstate(all="ignore"):
            try:
                statistic.evaluate(keeps=options.on_error == "keep")
            except UnusableOutput:
                return None  # The column's own statistic will say which it is.
        members.append((names[some], statistic))
    return Joined(members, data, design, options)


def _labelled_columns(parts: Sequence[Any]) -> list[tuple[Hashable, Any]]:
    """A table's columns, or the arrays of a tuple, which go by position unless all are named."""
    if len(parts) == 1:
        return columns.split(parts[0])
    names = [getattr(part, "name", None) for part in parts]
    is_named = None not in names and len(set(names)) == len(names)
    return list(zip(names if is_named else range(len(parts)), parts, strict=True))


class _SimulatedColumn(Batch):
    """One column of the data sets that a family drew."""

    def __init__(self, batch: Batch, whole: Dataset, position: int) -> None:
        self._batch, self._whole, self._position = batch, whole, position

    def __len__(self) -> int:
        return len(self._batch)

    def data(self, dataset: Dataset, index: int) -> tuple[Any, ...]:
        return (_labelled_columns(self._batch.data(self._whole, index))[self._position][1],)


def _of_each_column(
    func: Any, data: Dataset, design: Design, options: Options, sample: Sample
) -> Statistic:
    """Return a statistic of one column, applied to each column of a table or array of a tuple."""
    if data.is_independent:
        raise InputError(
            "In a dict, either every statistic or none must take one sample, since x is "
            "pybca.independent. Call bootstrap twice, or write lambda a, b: f(a).",
            option="func",
        )
    labelled = _labelled_columns(data.parts)

    def view(batch: Batch, position: int) -> Batch:
        return batch if isinstance(batch, RowBatch) else _SimulatedColumn(batch, data, position)

    def member(position: int) -> tuple[Hashable, Statistic]:
        label, column = labelled[position]
        alone, name = replace(data, parts=(column,), is_tuple=False), f"func, for {show(label)},"
        own = replace(options, by_column=True)
        return label, fit_statistic(
            func, alone, design, own, lambda: view(sample(), position), name
        )

    positions = range(len(labelled))
    members = Joined.labelled(list(map(member, positions)))
    return Joined(members, data, design, options, lambda batch: [view(batch, j) for j in positions])
