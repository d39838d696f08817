"""Turning whatever the user passed as func into a `Statistic`."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from inspect import Parameter
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from .. import _registry
from .._base import BoolArray, BootstrapWarning, InputError, StatisticError, keyword, listed, show
from .._data import columns
from .._data.dataset import Dataset, Reading
from .._data.options import Options
from .._data.outputs import Factors, NotFinite, UnusableOutput, describe
from .._data.plugins import DatasetPlugin
from .._data.probes import POSITIONAL, free_axis, parameters_of
from .._designs.batches import Batch, RowBatch
from .._designs.design import Design
from .._designs.groups import Splitter, part_of
from .._designs.survey import ReplicateWeights, SurveyWeights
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
from .bucketed import OfBuckets
from .builtin.catalogue import BUILT_IN, NamedStatistic, Recognised, columns_taken, recognise
from .builtin.inputs import COUNT_WORDS, as_pandas, with_floats_for_decimals
from .builtin.moments import Moment
from .builtin.pairs import Correlation, Spearman, WithPvalue
from .fits.statistic import Refit, RefitStatistic
from .fits.survey import SurveyRefit
from .joined import GroupedStatistic, Joined
from .of_means import OfMeans
from .probes import check_function, totals_among
from .randomized import Randomized, RandomizedStatistic
from .selected import SelectedStatistic, is_selector
from .statistic import ProbeDrawer, Statistic
from .survey import fit_to_replicate_weights, rows_out_of_survey
from .survey_selector import SurveySelector

_SECOND_SAMPLES = ("y", "b")  # the names of optional ones, as in np.corrcoef and spearmanr
_BY_COLUMN = Options(by_column=True)
_NOT_DATA = ("axis", "out", "dtype")  # Optional parameters that no array of x is meant for.


@dataclass(frozen=True, eq=False)
class OfColumns:
    """A pair (columns, func): a statistic that gets only the columns that it names."""

    names: Any  # one name, or a list of them
    func: Any
    apart: bool  # whether func takes an argument for each column, and not one table

    def __call__(self, *parts: Any, **kwargs: Any) -> Any:
        return self.func(*self.select(parts), **kwargs)

    def select(self, parts: Sequence[Any]) -> tuple[Any, ...]:
        """Return the arguments of func. The arrays of a tuple go by name or position."""
        tables = [part for part in parts if columns.is_frame(part)]
        found = dict([*labelled_columns(parts), *chain(*map(columns.split, tables))])
        wanted = self.names if isinstance(self.names, list) else [self.names]
        if lacking := [name for name in wanted if name not in found]:
            raise InputError(
                f"func names the column {listed(lacking)}, but x has only {listed(found, 12)}. "
                "func doesn't see the columns of by=.",
                option="func",
            )
        if self.apart or not isinstance(self.names, list):
            return tuple(found[name] for name in wanted)
        if len(parts) > 1:
            return (pd.DataFrame({name: columns.as_array(found[name]) for name in wanted}),)
        return (parts[0][wanted] if tables else parts[0][:, wanted],)

    def chosen_from(self, dataset: Dataset) -> Dataset:
        """Return the data of func. A column that it names is data, even if the design does too."""
        parts, cluster = self.select(dataset.parts), dataset.reading.label_columns.get("cluster")
        reading = Reading(dataset.reading.kept_rows)
        if cluster is not None and isinstance(self.names, list) and cluster in self.names:
            part = self.names.index(cluster) if self.apart else None
            reading = Reading(reading.kept_rows, {} if self.apart else {"cluster": cluster}, part)
        return replace(dataset, parts=parts, is_tuple=len(parts) > 1, reading=reading)


def resolve_func(func: Any) -> Any:
    """Return the function or selector that func is or names, or a dict of such."""
    if isinstance(func, Mapping):
        if not func:
            raise InputError("func is an empty dict. Give it a function for each name.")
        return {name: resolve_func(each) for name, each in func.items()}
    if isinstance(func, tuple) and len(func) == 2 and not callable(func[0]):
        names = list(func[0]) if isinstance(func[0], list | tuple | pd.Index) else func[0]
        inner = resolve_func(func[1])
        is_several = isinstance(names, list) and len(names) > 1 and not is_selector(inner)
        return OfColumns(names, inner, is_several and not takes_one_sample(inner, _BY_COLUMN))
    if isinstance(func, list | tuple):
        raise InputError(
            f"func is a {type(func).__name__}. Name several statistics in a dict, as in "
            "{'mean': np.mean, 'sd': np.std}, or pass a tuple (columns, func).",
            option="func",
        )
    if isinstance(func, Refit | OfColumns | OfBuckets):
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
    sample: ProbeDrawer,
    name: str = "func",
) -> Statistic:
    """Fit a resolved func to the data, find its estimate, and check its batch method.

    A func that stands for several statistics, or for one of some rows or columns, is taken apart
    first, and each part comes back here. `_build_statistic` picks the class of a single one.
    """
    if isinstance(func, dict):
        options = replace(options, by_column=True)
        members = [
            (label, _member(each, dataset, design, options, sample, f"func[{show(label)}]"))
            for label, each in func.items()
        ]
        return Joined(Joined.labelled(members), dataset, design, options)
    if isinstance(func, OfColumns):
        return _of_columns(func, dataset, design, options, sample, name)
    if isinstance(func, OfBuckets):
        return func.fitted(dataset, design, options, name)
    known = recognise(func, options.kwargs, options.args)
    if (unused := rows_out_of_survey(func, known, dataset, design)) is not None:
        return _without_rows(unused, func, dataset, design, options, sample, name)
    if known is not None:
        bare = _without_labels(dataset, known.built_in.n_columns)
        if (floats := with_floats_for_decimals(bare)) is not None:
            member = fit_statistic(func, floats, design, options, sample, name)
            member.fast = replace(member.fast, shortcut=None)  # so that the call keeps its counts
            return member
        if known.built_in.n_columns == 1 and not known.is_ours:
            dataset = as_pandas(bare)
    data = dataset.without_labels()
    is_by_column = _runs_on_each_column(func, data, options)
    if is_by_column and (len(data.parts) > 1 or (options.omits and data.missing()[0].any())):
        return _of_each_column(func, data, design, options, sample)
    statistic = _along_axis(func, known, dataset, design, options)
    if is_by_column and not isinstance(statistic, ColumnwiseAxis):
        found = _of_all_columns(known, data, design, options)
        return found or _of_each_column(func, data, design, options, sample)

    # From here on it is a single statistic: build it, compute it on the data, and try it out.
    with np.errstate(all="ignore"):
        try:
            statistic = statistic or _build_statistic(func, known, dataset, design, options)
            dataset, statistic.argument = statistic.dataset, name
            _check_takes_weights(statistic, func)
            statistic.compute_estimate(allow_nan=options.on_error == "keep")
        except (InputError, BootstrapWarning):
            raise
        except Exception as failure:
            raise _explained(failure, name, dataset) from failure
        if known is None and not is_selector(func):  # A selector answers for its own coefficients.
            statistic.factors = Factors(dataset.parts, statistic.components.names)
        if isinstance(design, ReplicateWeights):
            fit_to_replicate_weights(statistic, design, sample)
        statistic.check_batches(sample)
    check_function(statistic, func, options, sample)
    if options.finds_totals and not statistic.takes_weights:
        marked = zip(statistic.facts, totals_among(statistic), strict=True)
        statistic.facts = tuple(each._replace(is_total=is_total) for each, is_total in marked)
    return statistic


def _runs_on_each_column(func: Any, data: Dataset, options: Options) -> bool:
    """Return whether func is run on each array of a tuple, or on each column of a table."""
    if len(data.parts) > 1:
        return takes_one_sample(func, options)
    if columns.width(data.parts[0]) < 2 or columns_taken(func) != 1:
        return False
    known = recognise(func, options.kwargs, options.args)
    if known is not None and known.takes_whole_table:
        return False
    return options.by_column or (known is not None and known.is_ours)


def incomplete_rows(
    func: Any, dataset: Dataset, options: Options, apart: bool = False
) -> BoolArray:
    """Mark the rows with a missing value in a column that func is known to use, or else in any.

    If its components may each omit rows `apart`, only those that none of them can use are marked.
    """
    missing, data = dataset.missing()[0], dataset.without_labels()
    # A selector may have an array of weights of its own, in which a value is missing.
    if dataset.is_independent or not (missing.any() or isinstance(func, DatasetPlugin)):
        return missing
    if isinstance(func, OfColumns):
        members = [(func.func, func.chosen_from(dataset))]
    elif isinstance(func, dict):
        members = [(each, dataset) for each in func.values()]
    elif _runs_on_each_column(func, data, options):
        alone = (replace(data, parts=(each,)) for _, each in labelled_columns(data.parts))
        members = [(func, each) for each in alone]
    elif isinstance(func, DatasetPlugin):
        seen = dataset.without_labels(keep="strata")
        plugins = [each for each in (func, options.family) if isinstance(each, DatasetPlugin)]
        return np.asarray(np.any([each._incomplete_rows(seen) for each in plugins], axis=0))
    else:
        return missing
    options = replace(options, by_column=True)
    marks = [incomplete_rows(*each, options, apart) for each in members]
    return np.asarray(np.all(marks, axis=0) if apart else np.any(marks, axis=0))


def _member(
    func: Any, dataset: Dataset, design: Design, options: Options, sample: ProbeDrawer, name: str
) -> Statistic:
    """Fit one of several statistics. It skips the rows that only the others can use."""
    lacking = incomplete_rows(func, dataset, options, apart=True) if options.omits else None
    if lacking is None or not lacking.any():
        return fit_statistic(func, dataset, design, options, sample, name)
    if lacking.all():
        raise InputError(f"{name} has no rows left once those with missing values are omitted.")
    whole = _without_rows(lacking, func, dataset, design, options, sample, name)
    whole.notes.insert(0, "Each component omits the rows that lack a value which it uses.")
    return whole


def _without_rows(
    unused: BoolArray,
    func: Any,
    dataset: Dataset,
    design: Design,
    options: Options,
    sample: ProbeDrawer,
    name: str,
) -> Statistic:
    """Fit a statistic that sees only the other rows, of the data and of each resample."""
    part = part_of(design, np.flatnonzero(~unused), dataset)
    splitter = Splitter(design, [part], dataset, apart=False)
    own = dataset.subset(part.rows), part.design, options
    member = fit_statistic(func, *own, lambda count: splitter(sample(count))[0], name)
    if design.draws_weights:
        member.facts = part.design.facts(member.facts, options)
    whole = GroupedStatistic([(member.components.names, member)], splitter, options)
    whole.components = member.components
    return whole


def _of_columns(
    func: OfColumns,
    dataset: Dataset,
    design: Design,
    options: Options,
    sample: ProbeDrawer,
    name: str,
) -> Statistic:
    """Return the statistic of a pair (columns, func)."""
    if dataset.is_independent:
        raise InputError(
            "A pair (columns, func) can't be used with these independent samples. Stack them in "
            "one table, and name the sample's column by by=.",
            option="func",
        )
    own = func.chosen_from(dataset), design, replace(options, by_column=True)
    view = partial(_view, dataset, func.select)
    member = fit_statistic(func.func, *own, lambda count: view(sample(count)), name)
    if not design.is_parametric:
        return member
    members = [(member.components.names, member)]
    whole = Joined(members, dataset, design, options, lambda batch: [view(batch)])
    whole.components = member.components
    return whole


def _view(whole: Dataset, select: Callable[[Any], tuple[Any, ...]], batch: Batch) -> Batch:
    """Return what a statistic of some columns sees of a batch. Row numbers serve any columns."""
    return batch if isinstance(batch, RowBatch) else _SimulatedColumns(whole, select, batch)


@dataclass(frozen=True, eq=False)
class _SimulatedColumns(Batch):
    """Some columns of the data sets that a family drew."""

    whole: Dataset
    select: Callable[[Any], tuple[Any, ...]]
    batch: Batch

    def __len__(self) -> int:
        return len(self.batch)

    def data(self, dataset: Dataset, index: int) -> tuple[Any, ...]:
        return self.select(self.batch.data(self.whole, index))


def _build_statistic(
    func: Any, known: Recognised | None, dataset: Dataset, design: Design, options: Options
) -> Statistic:
    """Return the statistic of a func that takes the data as they are."""
    if known is not None:
        dataset = _without_labels(dataset, known.built_in.n_columns)
        return _recognised(known, Statistic(func, dataset, design, options), options)
    if isinstance(func, OfMeans):
        return func.fitted(dataset, design, options)
    if isinstance(func, Randomized):
        return RandomizedStatistic(func, dataset, design, options)
    if isinstance(design, SurveyWeights) and (isinstance(func, Refit) or is_selector(func)):
        regression = SurveyRefit if isinstance(func, Refit) else SurveySelector
        return regression(func, dataset, design, options)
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
            f"sum to 1{', or use bootstrap' if design.observed_weights is None else ''}.",
            option="func",
        )


def _explained(failure: Exception, name: str, dataset: Dataset) -> Exception:
    """Return the error to raise where func fails on the data, whose values may be the cause."""
    unusable, where = dataset.missing(or_infinite=True)
    message = f"{name} failed on the data: {describe(failure)}."
    if isinstance(failure, NotFinite) and failure.is_infinite and not unusable.any():
        message += f" If that is a value of it, pass {keyword('on_error', 'keep')}."
    if not unusable.any() or type(failure) is UnusableOutput:
        return StatisticError(message)
    message += (
        f" x has missing or infinite values in {unusable.sum()} rows, in the columns "
        f"{listed(where)}. "
    )
    if dataset.missing()[0].any():
        message += (
            f"Pass {keyword('nan_policy', 'omit')} to drop the rows with missing ones, or a func "
            "that allows for them, such as np.nanmean."
        )
    else:
        message += "An infinity counts as a value: drop those rows, if it stands for a missing one."
    is_the_cause = isinstance(failure, NotFinite | ValueError)
    return InputError(message) if is_the_cause else StatisticError(message)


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
    is_its_form = len(dataset.parts) >= n_columns or known.is_ours
    if fast is None or dataset.is_independent or not is_its_form:
        return plain
    statistic = known.fitted(dataset, plain.design, options)
    if statistic is None:
        kind = "finite numbers" if n_columns == 1 else "its usual kind"
        wanted = f"{COUNT_WORDS[n_columns]} of {kind}"
        plain.notes.append(f"func ran on one resample at a time, as x is not {wanted}.")
        return plain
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
    if isinstance(func, OfColumns):
        return True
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
    if len(needed) - len(options.args) - isinstance(func, Weighted) > 1:
        return False
    second = positional[1] if len(positional) > 1 and not options.args else None
    if second is not None and second.default is None and second.name not in _NOT_DATA:
        raise InputError(
            f"func may take one array or two, as its parameter {second.name} is optional. To give "
            "it both, pass lambda a, b: f(a, b). To run it on each, pass lambda a: f(a).",
            option="func",
        )
    return True


def _along_axis(
    func: Any, known: Recognised | None, dataset: Dataset, design: Design, options: Options
) -> Statistic | None:
    """Return the statistic of a func with an `axis`, which can take a batch in one call."""
    is_batched = isinstance(func, Batched | OfMeans | Randomized) or (
        known is not None and known.fast
    )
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
        return np.array([known.on_columns(column, **keywords) for column in given])

    keywords, members = replace(options, args=(), kwargs=known.keywords), []
    for some in column_blocks(table):
        own = table[:, some].astype(np.float64)
        alone = replace(data, parts=(own,), is_tuple=False, reading=Reading())
        statistic = known.fast(on_each, alone, design, keywords, own)
        statistic.fast = replace(statistic.fast, standard_errors=None, nested=None)
        with np.errstate(all="ignore"):
            try:
                statistic.compute_estimate(allow_nan=options.on_error == "keep")
            except UnusableOutput:
                return None  # The column's own statistic will say which it is.
        members.append((names[some], statistic))
    return Joined(members, data, design, options)


def labelled_columns(parts: Sequence[Any]) -> list[tuple[Hashable, Any]]:
    """Return a table's columns, or the arrays of a tuple, which go by position unless all are
    named.
    """
    if len(parts) == 1:
        return columns.split(parts[0])
    names = [getattr(part, "name", None) for part in parts]
    is_named = None not in names and len(set(names)) == len(names)
    return list(zip(names if is_named else range(len(parts)), parts, strict=True))


def _of_each_column(
    func: Any, data: Dataset, design: Design, options: Options, sample: ProbeDrawer
) -> Statistic:
    """Return a statistic of one column, applied to each column of a table or array of a tuple."""
    if data.is_independent:
        raise InputError(
            "In a dict, either every statistic or none must take one sample, since x is "
            "pybca.independent. Call bootstrap twice, or write lambda a, b: f(a).",
            option="func",
        )
    labelled = labelled_columns(data.parts)

    def view(batch: Batch, position: int) -> Batch:
        return _view(data, lambda parts: (labelled_columns(parts)[position][1],), batch)

    def member(position: int) -> tuple[Hashable, Statistic]:
        label, column = labelled[position]
        alone, name = replace(data, parts=(column,), is_tuple=False), f"func, for {show(label)},"
        own = replace(options, by_column=True)
        return label, _member(func, alone, design, own, lambda n: view(sample(n), position), name)

    positions = range(len(labelled))
    members = Joined.labelled(list(map(member, positions)))
    return Joined(members, data, design, options, lambda batch: [view(batch, j) for j in positions])
