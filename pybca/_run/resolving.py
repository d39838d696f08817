"""The first step of every call: settling what x, B, func and the options mean."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np

from .._base import (
    MOST_JACKKNIFE_SAMPLES,
    MOST_REPLICATES,
    BoolArray,
    InputError,
    StatisticError,
    check_limit,
    keyword,
    listed,
    refuse_options,
    whole_number,
)
from .._data.dataset import Dataset, read
from .._data.facts import with_facts
from .._data.groups import Grouping, from_group_by, is_group_by, read_by, samples_as_groups
from .._data.options import Options
from .._data.probes import Probe, check_arguments, probed, refuse_func_as_count
from .._designs.choosing import build_design, choose_design
from .._designs.design import Design, NullDraws, Unknown
from .._designs.families import resolve_family
from .._designs.groups import with_groups_apart
from .._designs.jackknife_samples import JackknifeSamples
from .._designs.r_order import check_stream
from .._designs.rows import Buckets, RandomGroups, Rows
from .._designs.series import Blocks
from .._math.scaling import same_values, spread
from .._random.streams import Stream, stream_of
from .._replicates import archive
from .._replicates.imports import imported_record, restore_ties
from .._replicates.record import ROUNDED, Record
from .._replicates.relation import refuse_jackknife_of_totals
from .._replicates.replicates import Replicates
from .._statistics.builtin.catalogue import recognise
from .._statistics.fits.call import fit_as_data, is_model
from .._statistics.fitting import OfColumns, incomplete_rows, resolve_func, takes_one_sample
from .._statistics.randomized import RANDOM_ESTIMATE, Randomized
from .._statistics.selected import is_selector
from .drawing import shard_numbers
from .groups import prepare_groups
from .jackknife import jackknife_values
from .problem import Problem, prepare

_KEYS = ("t0", "tt", "Y", "bb")


def resolve(
    x: Any,
    B: int | Record,
    func: Any,
    options: Options,
    accept: Callable[[Design], Design | None] = lambda design: None,
    m: int | None = None,
) -> Problem:
    """Read the data, choose the design, and fit func, whatever forms they come in.

    B is the number of replicates to draw, or finished ones that must be of these data and func.
    Before any of the user's code runs, `accept` may refuse the design, or return another in its
    place. With m, the design resamples that many random groups of rows.
    """
    finished = B if isinstance(B, Record) else None
    if finished is not None and isinstance(finished.design, Buckets):
        raise InputError(
            "These replicates are of buckets, and not of the rows of x. Pass them without the "
            "data, as bootstrap(replicates).",
            option="B",
        )
    stream = (
        analysis_stream(finished, options.rng)
        if finished
        else stream_of(options.rng, options.r_order)
    )
    if x is None:
        raise InputError("x, the data, is needed, but was not given.")

    if not isinstance(options.rng, int) and not stream.follows_r:
        options = replace(options, rng=stream.seed)  # A randomized func draws from this seed too.

    # A fitted model stands for its data, a func that refits it, and any clusters that it declares.
    notes: list[str] = []
    has_jackknife = finished is None or finished.design.has_jackknife
    if is_model(x):
        if isinstance(func, Randomized):
            raise InputError(
                "A randomized func takes the data, and not a fitted model. Pass the data as x, and "
                "fit the model inside func.",
                option="func",
            )
        x, func, options, notes, by_rows = fit_as_data(x, func, options)
        has_jackknife &= by_rows
    if func is None:
        raise InputError(
            "func, the statistic, is needed, as in bootstrap(x, np.mean).",
            option="func",
        )
    func = resolve_func(func)
    dataset, grouping = _data_and_groups(x, func, options)

    # The design is the one that finished replicates record, or else the one that is asked for.
    if finished is not None and _describes_design(finished):
        dataset, design, grouping = _as_recorded(dataset, grouping, finished)
        across = design
    else:
        options = _with_family(options, func)
        dataset, across, grouping = _as_asked(dataset, grouping, func, options)
        is_grouped = grouping is not None and not dataset.is_independent
        design = with_groups_apart(across, grouping.codes) if grouping and is_grouped else across
    design = accept(design) or design
    if finished is not None:
        _check_same_data(finished, dataset)
    else:
        if grouping is not None and options.strata is not None:
            stream.seeded("by= together with strata=")
        check_stream(stream, design)
        if (groups := RandomGroups.over(design, m, stream)) is not None:
            design = accept(groups) or groups
            options = replace(options, finds_totals=groups.is_uneven)
    if options.omits and dataset.reading.kept_rows is not None:
        notes.insert(0, f"Rows with missing values were omitted; {design.n_rows} rows remain.")
    if options.checkpoint is not None and design.has_counts and isinstance(B, int):
        archive.check_size("The checkpoint", len(shard_numbers(options.shard, B)) * design.n_units)

    # Fit func to the data. Two designs can be settled only then, and are prepared a second time.
    count = len(B) if isinstance(B, Record) else design.fixed_count or B
    if finished is not None and finished.design.is_parametric:
        dataset = dataset.without_labels()  # as func saw it under the family
    if grouping is None:
        problem = prepare(dataset, design, func, options, stream, count)
    else:
        problem = prepare_groups(dataset, design, across, grouping, func, options, stream, count)
    if options.finds_totals and any(each.is_total for each in problem.statistic.facts):
        # Groups of unequal sizes would add the variance of the number of rows to a total's.
        problem = prepare(dataset, across, func, options, stream, count)
        notes.append("Single rows were resampled, as func is a total and m doesn't divide n.")
    if isinstance(design, Blocks) and finished is None and design.is_automatic(options):
        problem = _with_blocks_for_statistic(problem, design)
    problem.notes[:0] = notes

    # A func that draws random numbers has no jackknife, and few analyses can do without one.
    is_random = any(each.is_random for each in problem.statistic.facts)
    if is_random and options.makes_limits and not options.takes_random:
        raise InputError(RANDOM_ESTIMATE, option="func")
    problem.has_jackknife &= has_jackknife and not is_random
    if finished is not None:
        problem.finished = _matched(finished, problem)
    elif stream.follows_r and options.r_order == "boot":
        problem.sampler  # noqa: B018  (R's boot draws its resamples before anything else.)
    return problem


def _with_blocks_for_statistic(problem: Problem, design: Blocks) -> Problem:
    """Lengthen automatic blocks where the statistic's influence values depend on each other longer.

    Returns may be uncorrelated while their squares, on which their sd rests, are not.
    """
    rows_each = 1
    if problem.statistic.fast.jackknife is None:
        rows_each = -(-design.n_rows // MOST_JACKKNIFE_SAMPLES)
    stretches = None if rows_each == 1 else np.arange(design.n_rows) // rows_each
    try:
        values = jackknife_values(problem, JackknifeSamples(design.units, None, stretches))
    except StatisticError:
        return problem  # The run itself reports failures.
    if (longer := design.for_influence(values, rows_each)) is design:
        return problem
    return prepare(
        problem.dataset, longer, problem.func, problem.options, problem.stream, problem.count
    )


def read_data(x: Any, func: Any, options: Options) -> tuple[Dataset, Grouping | None]:
    """Read and check the data as `resolve` does, for an analysis that makes its own design."""
    dataset, _, grouping = _as_asked(*_data_and_groups(x, func, options), func, options)
    return dataset, grouping


def _data_and_groups(x: Any, func: Any, options: Options) -> tuple[Dataset, Grouping | None]:
    """Read x and its groups, if it has any, and check that func can take these data."""
    x, grouping = from_group_by(x, options) if is_group_by(x) else (x, None)
    dataset = Dataset.of(x)
    if grouping is None and options.by is not None:
        grouping = read_by(options.by, dataset)
    elif grouping is None and dataset.is_independent and takes_one_sample(func, options):
        grouping = samples_as_groups(dataset)
    for each in _users_functions(func):
        check_arguments(each, dataset, options)
    return dataset, grouping


def _with_family(options: Options, func: Any) -> Options:
    """Resolve the family. A selector may name one for calls that ask for no design."""
    family = options.family if options.drawing else getattr(func, "default_family", None)
    return options if family is None else replace(options, family=resolve_family(family, func))


def _as_asked(
    dataset: Dataset, grouping: Grouping | None, func: Any, options: Options
) -> tuple[Dataset, Design, Grouping | None]:
    """Return the rows in use, the design that the options ask for, and those rows' groups."""
    kind = choose_design(dataset, options)
    apart = (kind.is_multinomial or kind.draws_weights) and not options.follows_r

    def incomplete(data: Dataset) -> BoolArray:
        if grouping is None or data.is_independent:
            return incomplete_rows(func, data, options, apart)
        own = replace(options, by_column=True)
        return incomplete_rows(func, grouping.without_labels(data), own, apart)

    whole, dataset = dataset, read(dataset, options, incomplete)
    if funcs := _users_functions(func):
        rows = np.arange(dataset.n_rows)
        if grouping is not None and not dataset.is_independent:
            rows = max(grouping.of_rows_in(dataset, options).rows(), key=len)
        dataset = probed(whole, dataset, Probe(funcs, options), rows)
    # In a survey a row without a group stays, since the design's variance depends on it.
    if grouping is not None and not kind.draws_weights:
        labelled = grouping.of_rows_in(dataset, options).codes >= 0
        dataset = dataset if labelled.all() else dataset.subset(np.flatnonzero(labelled))
    dataset, design = build_design(kind, dataset, options)
    if grouping is None:
        return dataset, design, None
    if dataset.is_independent:  # The samples are strata already.
        return dataset, design, samples_as_groups(dataset)
    grouping = grouping.of_rows_in(dataset, options)
    if options.strata is None:  # R's boot draws the groups in the order of these labels.
        dataset = replace(dataset, labels={"strata": grouping.codes, **dataset.labels})
    return grouping.without_labels(dataset), design, grouping


def _users_functions(func: Any) -> list[Any]:
    """Return the functions in func that are neither built-in statistics nor selectors."""
    if isinstance(func, dict):
        return [each for member in func.values() for each in _users_functions(member)]
    if isinstance(func, OfColumns):
        return [func] if _users_functions(func.func) else []
    is_known = is_selector(func) or recognise(func) or isinstance(func, Randomized)
    return [func] if callable(func) and not is_known else []


def _describes_design(record: Record) -> bool:
    """Return whether finished replicates tell how they were drawn, so that the options need not."""
    is_imported_rows = record.data_digest is None and isinstance(record.design, Rows)
    return record.design.n_units > 0 and not is_imported_rows


def _as_recorded(
    dataset: Dataset, grouping: Grouping | None, record: Record
) -> tuple[Dataset, Design, Grouping | None]:
    """Return the same as `_as_asked`, as they were when finished replicates were drawn."""
    dataset, design = dataset.read_as(record.reading), record.design.for_jackknife
    if grouping is None:
        return dataset, design, None
    if dataset.is_independent:
        return dataset, design, samples_as_groups(dataset)
    grouping = grouping.of_rows_in(dataset, Options(nan_policy="omit"))
    return grouping.without_labels(dataset), design, grouping


def _check_same_data(record: Record, dataset: Dataset) -> None:
    if record.design.n_units and dataset.n_rows != record.design.n_rows:
        raise InputError(
            f"The replicates are of {record.design.n_rows} rows or units, but x has "
            f"{dataset.n_rows} rows. Pass the data that they were drawn from."
        )
    if record.data_digest not in (None, dataset.digest()):
        raise InputError(
            "x is not the data that these replicates were drawn from. Pass those, with any by=."
        )


def _matched(record: Record, problem: Problem) -> Record:
    """Check that finished replicates are of func, and give them its estimate and its names."""
    estimate, names = problem.estimate, problem.statistic.components.names
    order = list(range(len(record.names)))
    if len(record.names) > 1 and all(isinstance(n, str) for n in (*names, *record.names)):
        order = [record.names.index(name) for name in names if name in record.names]
    if not len(order) == len(names) == len(record.names):
        raise InputError(
            f"func has the components {listed(names)}, but the replicates have "
            f"{listed(record.names)}. They need a row per replicate and a column per component."
        )
    values = record.values[:, order]
    if record.estimate is not None:
        recorded = record.estimate[order]
        leeway = spread(values) * (1 if record.runs else ROUNDED)
        if not same_values(estimate, recorded, leeway):
            raise InputError(
                f"func(x) is {listed(estimate, 3)}, but the replicates have t0 = "
                f"{listed(recorded, 3)}. Pass the func and data that they were made with."
            )
    if not record.runs:
        restore_ties(values, estimate)
    facts = problem.statistic.facts
    if record.design.is_parametric:  # The family, which knew its own variance, is not at hand.
        first = record.facts[0]
        known = {"df": first.df, "inflation": first.inflation, "is_wild": first.is_wild}
        facts = with_facts(facts, in_strata=False, **known)
    elif record.design.draws_weights:  # Nor are a survey's replicate weights.
        facts = record.take(order).facts
    if not problem.statistic.components.named:
        names = record.names
    record = replace(record.take(order), values=values, estimate=estimate, names=names, facts=facts)
    refuse_jackknife_of_totals(record, "Pass the replicates without the data")
    return record


def finished_replicates(
    x: Any,
    B: Any,
    options: Options,
    *,
    bare: bool = False,
    m: int | None = None,
    as_in_r: bool = False,
) -> Record | None:
    """Return the replicates that were passed first or as B, if any were.

    With `bare`, B may also be a plain vector of them, whose design the options then describe.
    With `as_in_r`, a dict's arrays are taken as they are, as R takes them.
    """
    if isinstance(x, Replicates) or (isinstance(x, Mapping) and "tt" in x and B is None):
        refuse_options("when the replicates are passed first.", B=B)
        B = x
    if isinstance(B, Replicates):
        record = B._record
        record.design.require(not isinstance(record.design, NullDraws), "This analysis")
    elif isinstance(B, Mapping):
        if not set(B) <= set(_KEYS) or not ("Y" in B or "bb" in B or (bare and "tt" in B)):
            raise InputError(
                "A dict of replicates holds 'tt', 't0', and the counts 'Y' or the sufficient "
                f"statistics 'bb', but its keys are {listed(B)}."
            )
        t0, tt, Y, bb = map(B.get, _KEYS)
        record = imported_record(t0, tt, Y, bb, on_error=options.on_error, as_in_r=as_in_r)
    else:
        is_vector = bare and np.ndim(B) > 0
        return imported_record(None, B, on_error=options.on_error) if is_vector else None
    # Beside finished replicates, m can only repeat the width of Y.
    m = None if m == record.design.n_units else m
    options.refuse_drawing(m=m, resume=options.resume, checkpoint=options.checkpoint)
    return record


def replicate_count(B: Any) -> int:
    refuse_func_as_count(B)
    if np.ndim(B) > 0:
        raise InputError(
            "B must be a number of replicates here. Pass finished ones with their counts, as "
            "B={'Y': Y, 'tt': tt, 't0': t0}. Only bootstrap and bcajack take a bare vector.",
            option="B",
        )
    count = whole_number("B", B, 2)
    check_limit("B", count, MOST_REPLICATES, "A few thousand are usually enough.", option="B")
    return count


def fresh_count(function: str, x: Any, B: Any) -> int:
    """B, for a function that must draw its own resamples."""
    if isinstance(x, Replicates) or isinstance(B, Replicates | dict) or np.ndim(B) > 0:
        raise InputError(
            f"{function} can't work from finished replicates, since it needs the resamples "
            f"themselves. Pass the data and a number, as in {function}(x, 2000, ...)."
        )
    return replicate_count(B)


def with_estimate(record: Record, function: str) -> Record:
    if record.estimate is None:
        raise InputError(
            f"{function} needs t0, the statistic on the data, and none was given. "
            f"Pass {keyword('t0')}.",
            option="t0",
        )
    return record


def analysis_stream(record: Record, rng: Any) -> Stream:
    return record.analysis_stream() if rng is None else stream_of(rng)


def refuse_without_sufficient(function: str, design: Design) -> NoReturn:
    design.require(design.is_parametric or isinstance(design, Unknown), function)
    raise InputError(
        f"{function} needs the sufficient statistics bb, and there are none. Give the family's "
        "model a sufficient(data) method, or use bcajack for the hybrid method."
    )
