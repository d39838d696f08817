"""`permutation_test`: which labels may move, and what is computed when they do."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from ..._base import (
    InputError,
    IntArray,
    NanPolicy,
    OnError,
    counted,
    flag,
    keyword,
    listed,
    real_array,
    refuse_options,
    reports_warnings,
    require,
    show,
    with_shared,
)
from ..._data import columns
from ..._data.dataset import Dataset
from ..._data.groups import is_group_by
from ..._data.options import Options
from ..._data.probes import refuse_list_of_samples
from ..._designs.design import Design
from ..._designs.permutation import Permutations, Rearrangements, locate, stacked, tied_strata
from ..._designs.rows import Clusters, Rows, Strata
from ..._math.influence import Units
from ..._random.streams import Seed, Stream
from ..._run.problem import Problem, prepare
from ..._run.resolving import read_data, replicate_count
from ..._statistics.builtin.catalogue import recognise
from ..._statistics.fits.call import is_model
from ..._statistics.fitting import incomplete_rows, labelled_columns, resolve_func, takes_one_sample
from ..._statistics.joined import joined_name
from ..._statistics.selected import is_selector
from .differences import Comparison, Differences
from .result import HypothesisResult, result_of, seeded

_FORMS = (
    "Pass by= for groups in a table, pybca.independent(a, b) for separate samples, paired=True "
    "for a tuple (old, new) or their differences, or shuffle= for the column to move."
)


@reports_warnings
@with_shared
def permutation_test(
    x: Any,
    func: Any,
    B: int = 9999,
    *,
    by: Any = None,
    reference: Hashable | None = None,
    paired: bool = False,
    shuffle: Hashable | None = None,
    studentize: bool = True,
    strata: Any = None,
    cluster: Any = None,
    freq_weights: Any = None,
    nan_policy: NanPolicy = "propagate",
    on_error: OnError = "keep",
    rng: Seed = None,
    args: Sequence[Any] = (),
    kwargs: Mapping[str, Any] | None = None,
    n_jobs: int | None = 1,
    verbose: bool | None = None,
) -> HypothesisResult:
    """Test whether groups differ, or a column matters, by moving labels as they were assigned.

    Parameters
    ----------
    x : array, Series, DataFrame, tuple, GroupBy or independent samples
        The data. A GroupBy and `independent` samples say what is compared. For any others, pass
        one of ``by``, ``paired`` and ``shuffle``.
    func : callable, str, selector or dict
        The statistic, or a dict of several. One of a single sample, such as ``np.mean``, is
        compared between the groups. One that takes every sample, as ``f(a, b)`` does, is itself
        the test statistic, and so is any under ``shuffle``. If only its large values speak against
        the null, as for F or chi-squared, ask for ``pvalue("greater")``.
    B : int
        The number of random arrangements. If there are no more than B in all, each is used once,
        and the p-value is exact.
    by : str, list of str or array, optional
        Each row's group. ``func`` doesn't see the columns that this names.
    reference : hashable, optional
        The group, or the number of the sample, that is subtracted from each other one. By default
        it is the first. Each comparison moves labels between its two groups only.
    paired : bool
        Swap the values within each row of a tuple ``(old, new)``. For one column, flip its signs.
    shuffle : str or int, optional
        The column that moves against all the others, or its position in a tuple or an array.
    studentize : bool
        Divide each difference by its standard error, where that has a closed form. The null is
        then that the statistic is equal, and otherwise that the whole distributions are.
    strata : column name, list of them, or array, optional
        Labels move only within these, as in a trial that was randomised in blocks.
    cluster : column name, list of them, or array, optional
        The rows of each of these share a label, and move together.
    rng : int or numpy.random.Generator, optional
        The seed. Without one, ``result.seed`` repeats the run.

    Returns
    -------
    HypothesisResult
        With ``pvalue``, ``summary`` and ``plot``.

    Examples
    --------
    >>> import numpy as np, pandas as pd, pybca
    >>> df = pd.DataFrame({"arm": list("aaaabbbb"), "y": [3, 1, 4, 2, 9, 5, 8, 7]})
    >>> result = pybca.permutation_test(df, np.mean, by="arm")
    >>> result.estimate, round(result.pvalue() * 70)
    (4.75, 2)
    """
    options, stream = seeded(Options.among(locals(), by_column=True, makes_limits=False))
    func, count = resolve_func(func), replicate_count(B)
    x = x[0] if type(x) is tuple and len(x) == 1 else x
    _check_form(x, options, flag("paired", paired), shuffle)
    dataset, grouping = read_data(x, func, options)
    has_samples = dataset.is_independent or (paired and dataset.is_tuple)
    # Either func of one group is compared with func of another, or func is the test statistic.
    compares = _takes_each(func, dataset, options) if has_samples else shuffle is None
    if not compares or (paired and not has_samples):
        refuse_options("here, as no group is subtracted from another.", reference=reference)

    labels = {name: each for name, each in dataset.labels.items() if name in options.per_row}
    dataset = replace(dataset, labels=labels | ({"by": grouping.codes} if grouping else {}))
    if options.omits and grouping is None:  # Values change rows, so every component needs them.
        lacking = dataset.missing()[0] if paired else incomplete_rows(func, dataset, options)
        require(not lacking.all(), "The number of complete rows of x", "at least 1", 0)
        dataset = dataset.subset(np.flatnonzero(~lacking))
    dataset = dataset.expanded()
    keys: list[Hashable] = grouping.keys if grouping else list(range(len(dataset.parts)))

    if not compares:
        return _of_rearranged_data(dataset, func, shuffle, options, stream, count)
    flips_signs = paired and not has_samples
    if flips_signs:
        dataset, keys = _with_negatives(dataset), [0, 1]
    elif paired:
        keys = [name for name, _ in labelled_columns(dataset.parts)]
    if has_samples or paired:
        dataset = _pooled(dataset)
    units, groups = _labelled_units(dataset, dataset.labels["by"], "group")
    whole = replace(units, units=Units.plain(units.n_units))
    pooled = prepare(dataset, whole, func, options, stream, count)
    studentize = flag("studentize", studentize)
    return _of_groups(pooled, units, groups, keys, reference, studentize, paired, flips_signs)


def _check_form(x: Any, options: Options, paired: bool, shuffle: Hashable) -> None:
    """Refuse a call that doesn't say in one way what is compared."""
    if is_model(x) or x is None:
        raise InputError(
            f"x must be data, but is {show(x)}. To test a fitted model, use pybca.bootstrap_test.",
            option="x",
        )
    refuse_list_of_samples(x)
    is_independent = not is_group_by(x) and Dataset.of(x).is_independent
    has_groups = options.by is not None or is_group_by(x)
    if (asked := has_groups + is_independent + paired + (shuffle is not None)) != 1:
        fault = "doesn't say" if asked == 0 else "says in more than one way"
        raise InputError(f"The call {fault} what to compare. {_FORMS}")
    if is_independent:
        reason = "with pybca.independent. Stack the samples in one table, and name them by by=."
        refuse_options(reason, **options.per_row)
    if paired:
        refuse_options("with paired=True, where each pair is a stratum.", strata=options.strata)


def _takes_each(func: Any, dataset: Dataset, options: Options) -> bool:
    """Return whether func is of one sample, as the correlation is if each sample is a table."""
    if isinstance(func, dict):
        return all(_takes_each(each, dataset, options) for each in func.values())
    are_tables = min(map(columns.width, dataset.parts)) > 1
    is_known = is_selector(func) or recognise(func, options.kwargs) is not None
    return (are_tables and is_known) or takes_one_sample(func, options)


def _with_negatives(dataset: Dataset) -> Dataset:
    """Return one column as pairs of minus each value and the value, so that a swap flips it."""
    part = dataset.without_labels().parts[0]
    if columns.width(part) != 1:
        raise InputError(
            f"With paired=True, x must be a tuple or one column of differences, but has "
            f"{columns.width(part)} columns. Pass (df['old'], df['new']), or a table for each.",
            option="x",
        )
    values = real_array("With paired=True, a single column x", columns.named_columns(part)[0][1])
    parts = (columns.with_columns(part, {0: sign * values}) for sign in (-1, 1))
    return replace(dataset, parts=tuple(parts), is_tuple=True)


def _pooled(dataset: Dataset) -> Dataset:
    """Return the samples as groups of one table. A pair, or a cluster of pairs, is a stratum."""
    table, count = stacked(dataset.without_labels()), len(dataset.parts)
    if dataset.is_independent:
        return Dataset((table,), labels={"by": np.arange(count).repeat(dataset.sizes)})
    pairs = dataset.labels.get("cluster", np.arange(dataset.n_rows))
    strata, samples = pd.factorize(pairs)[0].repeat(count), np.tile(np.arange(count), len(pairs))
    clusters = {"cluster": strata * count + samples} if "cluster" in dataset.labels else {}
    return Dataset((table,), labels={"by": samples, "strata": strata, **clusters})


def _labelled_units(dataset: Dataset, codes: IntArray, noun: str) -> tuple[Design, IntArray]:
    """Return the rows or clusters with their strata, and the label of each."""
    if "cluster" not in dataset.labels:
        return Rows(Strata.of(dataset, Options()).units), codes
    design = Clusters.of(dataset, Options())
    labels = np.zeros(design.n_units, dtype=np.intp)
    labels[design.row_units] = codes
    if (mixed := labels[design.row_units] != codes).any():
        raise InputError(
            f"A cluster's rows move together, so they must have one {noun}, but cluster "
            f"{show(dataset.labels['cluster'][mixed][0])} has several. If labels were assigned "
            f"within the clusters, pass those as {keyword('strata')}. If the clusters' names "
            "restart in each group, give every cluster its own.",
            option="cluster",
        )
    return design, labels


def _refuse_fixed(labels: IntArray, strata: IntArray, what: str) -> None:
    """Refuse labels that no permutation changes."""
    if len(np.unique(strata * (labels.max() + 1) + labels)) == len(np.unique(strata)):
        within = f" within any stratum. Leave {keyword('strata')} out, or merge strata"
        raise InputError(f"There is nothing to permute: {what}{within * bool(strata.any())}.")


def _method(design: Permutations, units: Design, paired: bool) -> str:
    """Say what was permuted, as in "from all 70 arrangements of 8 rows"."""
    what = units.describe()
    if paired:
        what = counted(units.units.strata.max() + 1, "pair" if units.unit == "row" else "cluster")
    count = design.fixed_count
    return f"Permutation test, from {f'all {count:,}' if count else '{}'} arrangements of {what}"


def _of_rearranged_data(
    dataset: Dataset, func: Any, column: Hashable, options: Options, stream: Stream, count: int
) -> HypothesisResult:
    """Test by func of the whole data, as one column moves, or as rows change their sample."""
    if column is None:
        rows = _pooled(dataset)
        (units, labels), values = _labelled_units(rows, rows.labels["by"], "sample"), None
        null = "The values of a pair could as well be in another order."
        null = "The samples have the same distribution." if dataset.is_independent else null
        is_tied = tied_strata(rows, np.arange(units.n_units), units.units.strata)
    else:
        part, position = locate(dataset, column)
        moving = columns.column_at(dataset.parts[part], position)
        codes = pd.factorize(columns.as_labels(moving), use_na_sentinel=False)[0]
        units, labels = _labelled_units(dataset, codes, f"value of {show(column)}")
        _refuse_fixed(labels, units.units.strata, f"the column {show(column)} doesn't vary")
        values, within = columns.numeric_column(moving), ", within strata" * units.is_stratified
        null = f"The column {show(column)} is independent of the others{within}."
        is_tied = np.zeros(units.units.strata.max() + 1, dtype=bool)
    paired = column is None and not dataset.is_independent
    owners = np.arange(units.n_units) if units.row_units is None else units.row_units
    design = Rearrangements(
        units.units,
        labels=labels,
        most=count,
        is_tied=is_tied,
        size=dataset.n_rows,
        owners=owners,
        column=column,
        values=values,
    )
    problem = prepare(dataset, design, func, options, stream, design.fixed_count or count)
    return result_of(problem, _method(design, units, paired), null)


def _of_groups(
    pooled: Problem,
    units: Design,
    groups: IntArray,
    keys: list[Hashable],
    reference: Hashable,
    studentize: bool,
    paired: bool,
    flips_signs: bool,
) -> HypothesisResult:
    """Test each group's difference from the reference."""
    sizes = np.bincount(groups, minlength=len(keys))
    present = [key for key, size in zip(keys, sizes, strict=True) if size]
    require(len(present) > 1, "The number of groups that have rows", "at least 2", len(present))
    reference = present[0] if reference is None else reference
    require(reference in present, "reference", f"one of {listed(present, 12)}", reference)
    base, names = keys.index(reference), pooled.statistic.components.names

    # The design holds the units of one comparison after another, each in strata of its own.
    comparisons, tied, is_uneven = [], [], False
    marked: list[IntArray] = []
    strata: list[IntArray] = []
    for group in np.flatnonzero((sizes > 0) & (np.arange(len(keys)) != base)):
        own = np.flatnonzero((groups == group) | (groups == base))
        marks, blocks = 1 * (groups[own] == group), pd.factorize(units.units.strata[own])[0]
        _refuse_fixed(marks, blocks, f"{show(keys[group])} and {show(reference)} never meet")
        is_uneven |= bool(np.ptp(np.bincount(blocks, marks) / np.bincount(blocks)) > 0.1)
        sides = ([joined_name(k, n, len(names)) for n in names] for k in (keys[group], reference))
        titles = names if flips_signs else list(map("{} - {}".format, *sides))
        start = sum(map(len, marked))
        comparisons.append(Comparison(own, slice(start, start + len(own)), titles))
        strata.append(blocks + (strata[-1].max() + 1 if strata else 0))
        marked.append(marks)
        tied.append(tied_strata(pooled.dataset, own, blocks))
    every = np.concatenate(strata)
    design = Permutations(
        Units(every, np.ones(len(every))),
        labels=np.concatenate(marked),
        most=pooled.count,
        is_tied=np.concatenate(tied),
    )
    # A group of one unit has no standard error.
    is_possible = studentize and sizes[sizes > 0].min() > 1
    statistic = Differences(pooled, design, comparisons, bool(is_possible), flips_signs)
    count = design.fixed_count or pooled.count
    problem = replace(pooled, design=design, resampler=design, statistic=statistic, count=count)

    is_t = statistic.is_studentized
    subject = "Each statistic" if len(names) > 1 else "The statistic"
    others = "every group" if len(comparisons) > 1 else f"group {show(keys[group])}"
    null = f"{subject if is_t.any() else 'The distribution'} is the same in {others} as in group "
    null += f"{show(reference)}."
    if flips_signs:
        null = "The mean is 0." if is_t.all() else "The distribution is symmetric about 0."
    elif studentize and not is_t.all():
        which = f" for {listed(compress(names, ~is_t))}" * bool(is_t.any())
        problem.notes.append(
            f"No standard error is at hand{which}, so the test is of equal distributions. It can "
            "also reject where only the spreads differ."
        )
    if is_uneven:
        problem.notes.append(
            "The groups' shares differ between the strata. The test allows for that, but the "
            "estimate is the plain difference, which doesn't."
        )
    method = _method(design, units, paired)
    return result_of(problem, method, null, _estimate=statistic.differences, _is_t=is_t)
