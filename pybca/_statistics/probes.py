"""Calling the user's function on rearranged data, to find what resampling would get wrong."""

import inspect
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import replace
from functools import partial
from types import CodeType
from typing import Any

import numpy as np
import pandas as pd

from .._base import BoolArray, Diagnostic, FloatArray, InputError, flagged, listed
from .._data import columns
from .._data.options import Options
from .._data.probes import with_swapped_labels
from .._designs.batches import Batch
from .._designs.series import Blocks
from .._math.scaling import differs, finite_range, safe_ratio, same_values
from .fits.statistic import Refit
from .selected import is_selector
from .statistic import ProbeDrawer, Statistic

_MOST_ROWS = 10**5  # that are doubled, to see whether a component is a total


def _value(statistic: Statistic, parts: Sequence[Any]) -> FloatArray | None:
    """Return the components on these data, or None if func fails. The run reports failures."""
    try:
        with np.errstate(all="ignore"):
            output = statistic(*map(columns.copy_of, parts))
        return statistic.components.read(output, allow_nan=True)[0]
    except Exception:
        return None


def _on_batch(statistic: Statistic, batch: Batch) -> FloatArray:
    """Return the estimate, and the components on each of these data sets; NaN where func fails."""
    found = np.full((len(batch), len(statistic.estimate)), np.nan)
    for index in range(len(batch)):
        with suppress(Exception), np.errstate(all="ignore"):
            found[index] = statistic.value_on(batch, index, allow_nan=True)[0]
    return np.vstack([statistic.estimate, found])


def _rough_se(statistic: Statistic, sample: ProbeDrawer) -> FloatArray:
    """Return a third of the range of nine values, which is about their standard deviation."""
    return finite_range(_on_batch(statistic, sample(8))) / 3


def check_function(statistic: Statistic, func: Any, options: Options, sample: ProbeDrawer) -> None:
    """Refuse, or mark as invalid, what func would compute wrongly on resampled rows."""
    if statistic.takes_weights or statistic.design.is_parametric:
        return  # The rows stay in place.
    _check_other_arrays(statistic, func, options)
    if isinstance(func, Refit) or is_selector(func):
        return  # A model reads its columns by name, and no labels or positions.
    if statistic.dataset.shows_clusters and "cluster" in statistic.dataset.labels:
        _check_cluster_labels(statistic, sample)
    if isinstance(statistic.design, Blocks) and options.makes_limits and not options.follows_r:
        _check_positions(statistic, sample)


def _invalidate(statistic: Statistic, invalid: BoolArray, reason: str) -> None:
    """Give these components no replicates, or refuse the call if that leaves nothing."""
    found = flagged("invalid_component", invalid, statistic.components.names, reason)
    if found and invalid.all():
        raise InputError(found[0], option="func")
    marked = zip(statistic.facts, invalid.tolist(), strict=True)
    statistic.facts = tuple(e._replace(is_invalid=True) if marks else e for e, marks in marked)
    statistic.diagnostics += [Diagnostic(each.code, f"{each} Those are NaN.") for each in found]


def extra_arguments(func: Any, options: Options) -> dict[str, Any]:
    """Return what func gets beside the data, by name."""
    found = {f"args[{i}]": each for i, each in enumerate(options.args)} | {**(options.kwargs or {})}
    return {**func.keywords, **found} if isinstance(func, partial) else found


def _words(code: CodeType) -> set[Any]:
    """Return the attributes and the strings that this code names."""
    inner = (_words(each) for each in code.co_consts if isinstance(each, CodeType))
    return {*code.co_names, *(each for each in code.co_consts if isinstance(each, str))}.union(
        *inner
    )


def _variables(func: Any) -> Iterator[tuple[str, Any]]:
    """Yield the outer variables that func reads. Of a table, only the columns that it names."""
    while not inspect.isfunction(func):
        if (func := getattr(func, "func", None)) is None:
            return
    try:
        outer = inspect.getclosurevars(func)
    except ValueError:  # A variable has no value yet.
        return
    defaults = {f"default {i}": each for i, each in enumerate(func.__defaults__ or ())}
    for name, value in {**outer.globals, **outer.nonlocals, **defaults}.items():
        if columns.is_named(value) and columns.is_frame(value):
            named = _words(func.__code__).intersection(value.columns)
            yield from ((name, value[column]) for column in named)
        else:
            yield name, value


def _belongs_to_rows(value: Any, statistic: Statistic) -> bool:
    """Return whether this has an entry for each row, and is more than a label of the strata."""
    dataset, design = statistic.dataset, statistic.design
    is_array = isinstance(value, list | np.ndarray) or columns.is_named(value)
    if not is_array or getattr(value, "shape", None) == ():
        return False
    if len(value) != dataset.n_rows or design.row_units is not None:
        return len(value) in (*dataset.sizes, dataset.n_rows)
    # Each position is refilled from its own stratum, so labels of the strata stay right.
    entries, strata = pd.DataFrame({"entry": list(map(str, value[:1000]))}), design.units.strata
    return bool(entries.groupby(strata[:1000])["entry"].nunique().max() > 1)


def _check_other_arrays(statistic: Statistic, func: Any, options: Options) -> None:
    """Refuse an array that func pairs with the rows, since it is not resampled with them."""
    given = extra_arguments(func, options)
    suspects = {
        name: value
        for name, value in [*_variables(func), *given.items()]
        if _belongs_to_rows(value, statistic)
    }
    dataset = statistic.dataset
    if not suspects or _value(statistic, dataset.parts) is None:
        return
    # Taking each row twice leaves the data's distribution as it is, and changes only their length.
    longer = [columns.take(part, np.arange(len(part)).repeat(2)) for part in dataset.parts]
    if _value(statistic, longer) is not None and not _follows_order(statistic, suspects):
        return
    text = (
        f"func uses {listed(suspects)}, which has an entry for each row but is not resampled with "
        "the rows, so the replicates would pair the wrong ones. Put it in x, as in x=(y, w) with "
        "func=lambda y, w: ..."
    )
    # Resampling residuals beside fixed predictors is right, and R's bcajack2 takes any func.
    column = columns.numeric_column(dataset.parts[0])
    are_residuals = column is not None and abs(column.mean()) < 1e-9 * column.std()
    if not (are_residuals or options.r_order == "bcajack2" or options.follows_r):
        raise InputError(text, option="func")
    statistic.diagnostics.append(Diagnostic("rows_in_arguments", text))


def _follows_order(statistic: Statistic, arrays: Mapping[str, Any]) -> bool:
    """Return whether reversing the rows changes the value, but not with the arguments too."""
    both = copy(statistic)
    both.args = tuple(a[::-1] if f"args[{i}]" in arrays else a for i, a in enumerate(both.args))
    both.kwargs = {name: a[::-1] if name in arrays else a for name, a in both.kwargs.items()}
    parts = [columns.take(part, np.arange(len(part))[::-1]) for part in statistic.dataset.parts]
    alone, together, estimate = _value(statistic, parts), _value(both, parts), statistic.estimate
    if alone is None or together is None:
        return False
    return not same_values(estimate, alone, 0) and same_values(
        estimate, together, abs(alone - estimate)
    )


def _check_cluster_labels(statistic: Statistic, sample: ProbeDrawer) -> None:
    """Keep the clusters' own labels for a func that reads them as data, as it would years.

    Otherwise a cluster that is drawn twice gets two labels, so that func can group by them.
    """
    dataset, pair = statistic.dataset, with_swapped_labels(statistic.dataset)
    own, swapped = (_value(statistic, each) for each in pair) if pair else (None, None)
    if own is None or swapped is None or same_values(own, swapped, 0):
        return
    reads_labels = differs(own, swapped, 100 * _rough_se(statistic, sample))
    if reads_labels.all():
        # A func that also groups by the labels would merge the copies of a cluster.
        codes = pd.factorize(dataset.labels["cluster"])[0]
        rows = np.concatenate([np.arange(len(codes)), np.flatnonzero(codes % 2)])
        repeated = _value(statistic, dataset.take(rows))
        if repeated is None or not same_values(statistic.estimate, repeated, 0):
            names = {k: v for k, v in dataset.reading.label_columns.items() if "cluster" not in k}
            reading = replace(dataset.reading, label_columns=names, cluster_part=None)
            statistic.dataset = replace(dataset, reading=reading)
            return
    name = dataset.reading.label_columns.get("cluster", "cluster")
    reason = (
        f"func reads the values of the cluster labels {name!r}{{}}, which are renumbered in each "
        "resample so that a cluster drawn twice counts as two. If the values are data, copy them "
        "to another column, and read that."
    )
    _invalidate(statistic, reads_labels, reason)


def _check_positions(statistic: Statistic, sample: ProbeDrawer) -> None:
    """Refuse a statistic of the rows' positions, such as a trend, which blocks would scramble.

    It changes both when the series is reversed, unlike an autocorrelation or a drawdown, and when
    it is rotated, unlike a lead of one column over another.
    """
    dataset, estimate = statistic.dataset, statistic.estimate
    rows = np.arange(dataset.n_rows)
    backwards = _value(statistic, dataset.take(rows[::-1]))
    if backwards is None or same_values(estimate, backwards, 0):
        return
    shifts = np.arange(2, 7) * len(rows) // 8
    found = (_value(statistic, dataset.take(np.roll(rows, shift))) for shift in shifts)
    rotated = np.stack([estimate if each is None else each for each in found])
    with np.errstate(invalid="ignore"):
        moves = np.minimum(abs(backwards - estimate), np.median(abs(rotated - estimate), axis=0))
    reason = (
        "func depends on the rows' positions in the series{}, as a trend does, and blocks put them "
        "in another order. Put the time in a column of x, and read it from there."
    )
    _invalidate(statistic, moves > 2 / 3 * _rough_se(statistic, sample), reason)


def check_leverage(
    statistic: Statistic, moved: Batch, leverages: FloatArray, sample: ProbeDrawer
) -> None:
    """Find how far each component rests on clusters or rows whose residuals tell little.

    `moved` holds the data sets of `LeverageDraws`.
    """
    changes = np.nan_to_num(
        _on_batch(statistic, moved)[1:] - statistic.estimate, posinf=0, neginf=0
    )
    exact, along, basis = np.split(changes, [2, 2 + len(leverages)])
    reason = (
        "The wild bootstrap can't find the error of func{}, as it rests on a cluster or row that "
        "the model fits exactly, such as a single treated one, and which so has no residual. It "
        "takes at least two of each kind."
    )
    if exact.any():
        _invalidate(statistic, np.abs(exact).max(axis=0) > _rough_se(statistic, sample) / 2, reason)
    # These are the terms of Bell and McCaffrey's (2002) degrees of freedom that can be large.
    shares = safe_ratio(along**2, np.square(basis).sum(axis=0))
    # They are too few where the other units hold some of the variance, which then has a floor. The
    # factor for that was fitted to the exact quantiles for two treated clusters.
    steadiness = 1 + 2 * np.sqrt(np.maximum(1 - shares.sum(axis=0), 0))
    inverses = ((shares**2 / (1 - leverages[:, None])).sum(axis=0) / steadiness).tolist()
    statistic.facts = tuple(
        each._replace(df=max(1 / inverse, 1.0)) if inverse * (each.df or 0) > 1 else each
        for each, inverse in zip(statistic.facts, inverses, strict=True)
    )


def totals_among(statistic: Statistic) -> list[bool]:
    """Mark the components that double when each row is taken twice."""
    rows = np.arange(min(statistic.dataset.n_rows, _MOST_ROWS))
    once, twice = (_value(statistic, statistic.dataset.take(r)) for r in (rows, rows.repeat(2)))
    if once is None or twice is None:
        return [False] * len(statistic.estimate)
    with np.errstate(all="ignore"):
        return list((np.abs(twice / once - 2) < 0.05).tolist())
