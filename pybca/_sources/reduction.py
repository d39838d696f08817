"""The step before `bootstrap`'s pipeline that turns large data into a small table of buckets.

Buckets are random groups of the rows or clusters, so their sums keep those units' variance and
skewness. The pipeline then resamples the buckets as it would any clusters.
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._base import InputError, IntArray, check_limit, counted, keyword, listed, whole_number
from .._data.dataset import Dataset, read
from .._data.facts import with_facts
from .._data.groups import is_group_by, read_by
from .._data.options import DesignOption, Options
from .._designs.rows import Buckets
from .._random.streams import Purpose, stream_of
from .._replicates.replicates import Replicates
from .._run.checkpoints import Checkpoint
from .._statistics.bucketed import Formula, OfBuckets
from .._statistics.builtin.catalogue import recognise
from .._statistics.builtin.confusion import Confusion, Precision
from .._statistics.builtin.inputs import COUNT_WORDS
from .._statistics.builtin.moments import Sum
from .._statistics.builtin.pairs import Correlation
from .._statistics.builtin.quantiles import Quantile
from .._statistics.builtin.sums import OfSums
from .._statistics.fits.call import is_model
from .._statistics.fitting import OfColumns, resolve_func
from .._statistics.of_means import OfMeans
from .engines import InMemory
from .quantiles import Quantiles
from .source import Request, Source, reading, require_columns
from .sums import Classes, Means, Sums
from .totals import Group, Pass, Reducer, Totals

_BUCKETS, _MOST_BUCKETS = 2**14, 2**20
MOST_LOADED = 5 * 10**7  # values, for a statistic or a design that can't be had from buckets


class Call(NamedTuple):
    """The arguments for the pipeline, and the notes for its result."""

    x: Any
    func: Any
    options: Options
    notes: tuple[str, ...] = ()


class _Irreducible(Exception):
    """The call can't be served from buckets. The text says what stands in the way."""


@dataclass(frozen=True, eq=False)
class _InBuckets(DesignOption):
    """The design of the table of buckets, with the bucket that each of its rows belongs to."""

    of_rows: IntArray
    _option = Buckets.option

    def _per_row(self) -> Mapping[str, Any]:
        return {"cluster": self.of_rows}


def reduced(x: Any, func: Any, options: Options, buckets: Any, obstacle: str | None) -> Call:
    """Return the call on a table of buckets, for a source or for data in memory.

    A source that can't be reduced is loaded. `obstacle` names an argument that rules buckets out.
    """
    count = whole_number("buckets", _BUCKETS if buckets is None else buckets, 2)
    check_limit("buckets", count, _MOST_BUCKETS, "The default is enough.", option="buckets")
    designs = [keyword(name) for name in options.drawing if name != "cluster"]
    try:
        if obstacle or designs or options.follows_r:
            raise _Irreducible(obstacle or (designs[0] if designs else "RSeed"))
        if not isinstance(x, Source):
            return _in_buckets(*_of_memory(x, options), func, options, count)
        by, cluster = _names(x, "by", options.by), _names(x, "cluster", options.cluster)
        if len(cluster) > 1:
            raise _Irreducible(f"several columns in {keyword('cluster')}")
        return _in_buckets(x, by, next(iter(cluster), None), func, options, count)
    except _Irreducible as found:
        if buckets is None:
            return _loaded(x, func, options, str(found))
        message = f"{keyword('buckets')} can't be used with {found}. Leave it out."
        raise InputError(message, option="buckets") from None


def _names(source: Source, option: str, value: Any) -> list[Hashable]:
    """Return the columns that by= or cluster= names."""
    names = [] if value is None else list(value) if isinstance(value, list | tuple) else [value]
    if len(names) > len(source.columns) or not all(isinstance(e, str | Integral) for e in names):
        raise _Irreducible(f"an array as {keyword(option)}")
    require_columns(source.name, source.columns, names)
    return names


class _Label(NamedTuple):
    """The name of a column of labels that is added to data in memory."""

    option: str


def _of_memory(x: Any, options: Options) -> tuple[Source, list[Hashable], Hashable]:
    """Return data in memory as a source, with the names of its columns of groups and clusters."""
    is_other = is_model(x) or is_group_by(x) or isinstance(x, Replicates)
    if is_other or (dataset := Dataset.of(x)).is_independent:
        raise _Irreducible("this x, which is not one table")
    dataset = read(dataset, Options(cluster=options.cluster), lambda data: data.missing()[0])
    if len(dataset.reading.label_columns) > 1:
        raise _Irreducible(f"several columns in {keyword('cluster')}")
    cluster, keys, labels = dataset.reading.label_columns.get("cluster"), [], {}
    if options.cluster is not None:
        cluster = _Label("cluster") if cluster is None else cluster
        labels[cluster] = dataset.labels["cluster"]
    if options.by is not None:
        grouping = read_by(options.by, dataset)
        dataset, keys = grouping.without_labels(dataset), grouping.keys
        labels[_Label("by")] = pd.arrays.IntegerArray(grouping.codes, grouping.codes < 0)
    return InMemory(dataset, labels, keys), [_Label("by")] * (options.by is not None), cluster


def _in_buckets(
    source: Source, by: list[Hashable], cluster: Hashable, func: Any, options: Options, count: int
) -> Call:
    """Add the source up in that many buckets, in as many passes as its statistics need."""
    labels = by if cluster is None else [*by, cluster]
    reducers: list[Reducer] = []
    shape = _reducers(resolve_func(func), source, by, cluster, options, reducers)
    names = list(dict.fromkeys([*labels, *(name for each in reducers for name in each.names)]))

    with Checkpoint(options) as checkpoint:  # A run that is continued needs the same buckets.
        stream = stream_of(checkpoint.continuing(options).rng).seeded("buckets")
    salt = int(stream.sequence(Purpose.BUCKETS).generate_state(1, np.uint64)[0])
    task = Pass(reducers, by, cluster, count, salt, options.omits)
    while True:
        totals = source.reduce(Request(names, labels), task, options)
        wanted = [each.needs_another_pass(totals) for each in reducers]  # All must see the totals.
        if not any(wanted):
            break

    n_rows = int(totals.sizes.sum())
    if np.count_nonzero(totals.sizes) < 2:
        unit = "rows" if cluster is None else "clusters"
        found = counted(n_rows, "usable row") + ", all in one" * (n_rows > 1)
        raise InputError(f"x must have {unit} in at least 2 buckets, but has {found}.", option="x")
    groups, shown = _in_order(totals.groups)
    table, of_rows, funcs = _table(totals, groups, reducers, cluster is not None)
    shown = [source.keys[j] for j in shown] if by and isinstance(source, InMemory) else shown
    levels = pd.Index(shown, dtype=object, tupleize_cols=False)
    options = replace(
        options,
        by=pd.Series(pd.Categorical.from_codes(table[:, 0].astype(int), levels)) if by else None,
        cluster=None,
        design=_InBuckets(of_rows),
        args=(),
        kwargs=None,
        nan_policy="propagate",
        n_jobs=1,
        rng=stream.seed,
    )
    how = "at random" if cluster is None else "with each cluster in one"
    notes = [
        f"The {n_rows:,} rows were added up in buckets, {how}, and the buckets were resampled."
    ]
    if n_rows < totals.n_read:
        notes.insert(0, f"Rows with missing values were omitted; {n_rows} rows remain.")
    return Call(table, _filled(shape, funcs), options, tuple(notes))


def _data_columns(source: Source, labels: list[Hashable]) -> list[Hashable]:
    """Return the columns that aren't labels, nor an unnamed index that pandas or Dask saved."""
    indexes = ("__index_level_", "__null_dask_index__")
    return [n for n in source.columns if n not in labels and not str(n).startswith(indexes)]


def _reducers(
    func: Any,
    source: Source,
    by: list[Hashable],
    cluster: Hashable,
    options: Options,
    found: list[Reducer],
) -> Any:
    """Add each statistic's reducer to `found`, and return their numbers in the shape of func."""
    if isinstance(func, OfColumns) and isinstance(func.func, dict):
        func = {name: resolve_func((func.names, each)) for name, each in func.func.items()}
    if isinstance(func, dict):
        return {k: _reducers(each, source, by, cluster, options, found) for k, each in func.items()}
    inner = func.func if isinstance(func, OfColumns) else func
    hidden = by if isinstance(inner, OfMeans) else [*by, cluster]  # as from a func in memory
    names = _columns_of(func) or _data_columns(source, hidden)
    require_columns(source.name, source.columns, names)
    if isinstance(inner, OfMeans):
        found.append(Means(len(found), names, func, options))
        return len(found) - 1
    known = recognise(inner, options.kwargs, options.args)
    kind = None if known is None or known.takes_whole_table else known.fast
    if known is None or kind is None or not issubclass(kind, OfSums | Quantile | Confusion):
        raise _Irreducible("a func that is neither a built-in function of sums nor a quantile")
    if issubclass(kind, Correlation) and not known.is_ours:
        raise _Irreducible("SciPy's p-value, which 'corr' leaves out")
    if issubclass(kind, Sum) and cluster is not None:
        raise _Irreducible("a total of clusters, whose number isn't kept")
    width = known.built_in.n_columns
    if len(names) != width and not (names and width == 1):
        raise InputError(
            f"func takes {COUNT_WORDS[width]}, but got {listed(names, 12) or 'none'}. Name them in "
            "a pair (columns, func).",
            option="func",
        )
    is_of_classes = issubclass(kind, Precision | Confusion)
    reducer = Quantiles if issubclass(kind, Quantile) else Classes if is_of_classes else Sums
    first = len(found)
    for own in [names] if width > 1 else [[name] for name in names]:
        found.append(reducer(len(found), own, known, options.nan_policy == "raise"))
    return first if len(found) == first + 1 else {e.names[0]: e.number for e in found[first:]}


def _filled(shape: Any, funcs: list[OfBuckets]) -> Any:
    """Return what `_reducers` did, with a statistic in the place of each number."""
    if isinstance(shape, dict):
        return {name: _filled(each, funcs) for name, each in shape.items()}
    return funcs[shape]


def _in_order(groups: list[Group]) -> tuple[list[Group], list[Any]]:
    """Return the groups in order, and their names. Beside text, a number in a CSV file is text."""
    is_text = [any(isinstance(e, str) for e in labels) for labels in zip(*groups, strict=True)]
    names = {g: tuple(str(e) if t else e for e, t in zip(g, is_text, strict=True)) for g in groups}
    if len(set(names.values())) < len(groups):
        raise InputError(
            f"A label of {keyword('by')} is a number in some files and text in others. Give the "
            "column one type in every file.",
            option="by",
        )
    groups = sorted(groups, key=names.__getitem__)
    return groups, [names[g][0] if len(g) == 1 else names[g] for g in groups]


def _table(
    totals: Totals, groups: list[Group], reducers: list[Reducer], is_clustered: bool
) -> tuple[Any, IntArray, list[OfBuckets]]:
    """Return a row for each occupied bucket and group, each row's unit, and each statistic."""
    found = [[each.finished(totals, group) for each in reducers] for group in groups]
    has_totals = any(facts.is_total for own in found for e in own if e for facts in e[1].facts)
    # A group's total falls with each bucket that lacks the group, so it needs a row for all.
    occupied = [np.flatnonzero(totals.sizes if has_totals else totals[None, g]) for g in groups]
    width = 1 + max(sum(len(each[0]) for each in own if each) for own in found)
    table, first = np.zeros((sum(map(len, occupied)), width)), 0
    formulas: list[dict[int, tuple[slice, Formula]]] = [{} for _ in reducers]
    for number, (own, buckets) in enumerate(zip(found, occupied, strict=True)):
        rows, at = table[first : (first := first + len(buckets))], slice(0, 1)
        rows[:, 0] = number
        for each, by_group in zip(own, formulas, strict=True):
            if each is not None:
                (sums, formula), at = each, slice(at.stop, at.stop + len(each[0]))
                rows[:, at] = sums[:, buckets].T
                facts = with_facts(formula.facts, proportions=()) if is_clustered else formula.facts
                by_group[number] = at, formula._replace(facts=facts)
    # Independent rows are resampled within their groups, as they are in memory.
    units = np.concatenate(occupied) if is_clustered or has_totals else np.arange(len(table))
    return table, units, list(map(OfBuckets, formulas))


def _columns_of(func: Any) -> list[Hashable] | None:
    """Return the columns that func names, or None if it may read any."""
    if isinstance(func, OfColumns):
        return func.names if isinstance(func.names, list) else [func.names]
    found = list(map(_columns_of, func.values())) if isinstance(func, dict) else [None]
    return None if None in found else [name for names in found for name in names or ()]


def _loaded(source: Source, func: Any, options: Options, obstacle: str) -> Call:
    """Load the columns that the call needs, unless they are too large."""
    named = [
        e if isinstance(e, list | tuple) else [e] for e in (options.by, *options.per_row.values())
    ]
    labels = [n for each in named for n in each if isinstance(n, str | int) and n in source.columns]
    names = _columns_of(resolve_func(func)) if options.family is None else None
    names = list(dict.fromkeys([*(names or _data_columns(source, [])), *labels]))
    ids: list[Hashable] = [options.cluster] if isinstance(options.cluster, str) else []
    require_columns(source.name, source.columns, names + ids)
    with reading(source.name):
        size = source.count_rows() * len(names)
    hint = (
        f"It can't be reduced to buckets with {obstacle}. Change that, name fewer columns in a "
        "pair (columns, func), or load a sample of the rows yourself."
    )
    check_limit("To be loaded, the number of values in x", size, MOST_LOADED, hint, option="x")
    return Call(source.load(Request(names, ids, loads=True), options), func, options)
