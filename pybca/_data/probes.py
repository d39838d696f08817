"""Checks of a call before its long work: of func's signature, and of what func reads."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import replace
from inspect import Parameter
from typing import Any

import numpy as np
import pandas as pd

from .._base import FloatArray, InputError, IntArray, Selection, show
from .._math.scaling import finite_range, same_values
from . import columns
from .dataset import Dataset, holds_labels
from .options import Options
from .outputs import split_names

POSITIONAL = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)
_INDICES = {"i", "ii", "ix", "id", "idx", "ind", "inds", "index", "indexes", "indices", "rows"}
_WEIGHTS = {"w", "wt", "wts", "weight", "weights"}


def parameters_of(func: Any, *, follow_wrapped: bool = True) -> list[Parameter]:
    """Return func's parameters, or none if it has no signature."""
    try:
        return list(inspect.signature(func, follow_wrapped=follow_wrapped).parameters.values())
    except (TypeError, ValueError):
        return []


def refuse_list_of_samples(x: Any) -> None:
    """Refuse a few long arrays in a list, which would be read as a few wide rows."""
    arrays = x if isinstance(x, list) else []
    is_array = [isinstance(each, np.ndarray) or columns.is_named(each) for each in arrays]
    if not (arrays and all(is_array) and all(e.shape and len(e) > 2 * len(x) for e in arrays)):
        return
    if len(x) == 1:
        raise InputError("x is a list of one sample. Pass the sample itself, x[0].", option="x")
    raise InputError(
        f"x is a list of {len(x)} samples, which would be read as {len(x)} rows. Pass "
        "pybca.independent(*x) to resample each alone, tuple(x) to resample their rows together, "
        "as pairs, or np.array(x) if each is indeed a row.",
        option="x",
    )


def refuse_func_as_count(B: Any) -> None:
    if callable(B) or hasattr(B, "fit") or (isinstance(B, str) and B.isidentifier()):
        raise InputError(
            f"B must be the number of replicates, but is {show(B)}. Here B comes before func, as "
            "in bcajack(x, 2000, func). Or call pybca.bootstrap(x, func), which has a default B.",
            option="B",
        )


def check_arguments(func: Any, dataset: Dataset, options: Options) -> None:
    """Refuse a func that needs more arguments than it would get, if it is clear why."""
    if len(dataset.parts) > 1:
        return
    needed = [
        each.name
        for each in parameters_of(func, follow_wrapped=False)
        if each.kind in POSITIONAL and each.default is Parameter.empty
        if each.name not in (options.kwargs or {})
    ]
    missing = needed[len(dataset.parts) + len(options.args) :]
    start = f"func takes ({', '.join(needed)}), as for R's boot, but here it gets"
    if len(missing) == 1 and missing[0].lower() in _INDICES:
        raise InputError(
            f"{start} the resampled data alone. Drop {missing[0]}, as in lambda d: np.mean(d) for "
            "function(d, i) mean(d[i]), or pass lambda d: func(d, np.arange(len(d))).",
            option="func",
        )
    if len(missing) == 1 and missing[0].lower() in _WEIGHTS:
        raise InputError(
            f"{start} the resampled data alone. Pass lambda d: func(d, np.ones(len(d)) / len(d)). "
            f"If {missing[0]} is data of yours, resample it too, as the tuple (x, {missing[0]}).",
            option="func",
        )


class Probe:
    """Calls func on the data, to learn whether it reads anything that a resample would lose."""

    def __init__(self, funcs: list[Callable[..., Any]], options: Options) -> None:
        self._funcs, self._args, self._kwargs = funcs, options.args, options.kwargs or {}

    def _value(self, parts: Sequence[Any]) -> FloatArray | None:
        values = []
        for func in self._funcs:
            try:
                with np.errstate(all="ignore"):
                    output = func(*map(columns.copy_of, parts), *self._args, **self._kwargs)
                values.append(
                    split_names(output.value if isinstance(output, Selection) else output)
                )
            except Exception:
                return None  # The run itself reports failures.
        return np.concatenate([each for each, _ in values])

    def check_arguments(self, dataset: Dataset) -> None:
        """Refuse data that func's arguments don't suit.

        A list of samples, as SciPy takes them, is read as one table with a row for each.
        """
        shape = dataset.parts[0].shape
        if dataset.is_tuple or len(shape) < 2 or not 1 < shape[0] < 10:
            return
        if self._takes(shape[0]) and not self._takes(1):
            raise InputError(
                f"func takes {shape[0]} arrays, but x is one table of shape {shape}. Pass a tuple "
                "(a, b) for paired arrays, or pybca.independent(a, b) for separate samples.",
                option="x",
            )

    def _takes(self, count: int) -> bool:
        try:
            inspect.signature(self._funcs[0]).bind(*range(count), *self._args, **self._kwargs)
        except (TypeError, ValueError):
            return False
        return True

    def check_index(self, dataset: Dataset, rows: IntArray) -> None:
        """Refuse a func that reads the index of these rows, since resamples have a fresh one."""
        indexes = [part.index for part in dataset.parts if columns.is_pandas(part)]

        def with_index(rows: IntArray) -> FloatArray | None:
            pairs = zip(dataset.parts, dataset.rows_by_part(rows), strict=True)
            return self._value(
                [p.take(r) if columns.is_pandas(p) else columns.take(p, r) for p, r in pairs]
            )

        if not indexes or (whole := with_index(rows)) is None:
            return
        some = np.random.default_rng(0).permutation(rows)[: max(len(rows) * 3 // 4, 1)]
        own = with_index(some)
        is_comparable = own is not None and own.shape == whole.shape and np.isfinite(own).any()
        spread = 100 * finite_range(np.array([own, whole])) if is_comparable else 0.0

        def agree(first: FloatArray | None, second: FloatArray | None) -> bool:
            return first is not None and second is not None and same_values(first, second, spread)

        if is_comparable and agree(own, self._value(dataset.take(some))):
            return
        # A lookup by the index gives one value for any order of the rows. A func that only relies
        # on a fresh index, as by making a Series from an array, does not.
        is_lookup = is_comparable and agree(own, with_index(np.sort(some)))
        has_own_index = not all(each.equals(pd.RangeIndex(len(each))) for each in indexes)
        changes = has_own_index and not agree(whole, self._value(dataset.take(rows)))
        if is_lookup or (changes and agree(whole, with_index(rows))):  # Otherwise func is random.
            raise InputError(
                "func reads the index of x, but resamples have a fresh one, so it would meet the "
                "wrong rows. Put all that it looks up in x, as columns or as a tuple (x, w). If it "
                "reads the index itself, make that a column, as x.reset_index() does.",
                option="x",
            )

    def only_groups_by_label(self, dataset: Dataset) -> bool:
        """Return whether func gives the same value when the clusters swap their labels."""
        pair = with_swapped_labels(dataset)
        own, swapped, whole = map(self._value, [*pair, dataset.parts]) if pair else (None,) * 3
        if own is None or swapped is None or whole is None:
            return False
        spread = finite_range(np.stack([own, whole])) if own.shape == whole.shape else 0.0
        return same_values(own, swapped, 100 * spread)


def with_swapped_labels(dataset: Dataset) -> tuple[Sequence[Any], Sequence[Any]] | None:
    """Return all but one cluster as they are, and then with each other's labels."""
    codes = pd.factorize(dataset.labels["cluster"])[0]
    if codes.min() < 0 or codes.max() < 1:
        return None
    first = np.unique(codes, return_index=True)[1]
    others = np.random.default_rng(0).permutation(first)
    others = others if others[0] else np.roll(others, 1)
    # One cluster stays out, or a mean of the labels could not tell the difference.
    rows = np.flatnonzero(codes)
    own = dataset.take(rows)
    return own, list(dataset.relabelled(own, others[codes[rows]]))


def free_axis(func: Any, n_parts: int, options: Options) -> Parameter | None:
    """Return func's `axis`, if it has one that neither the data nor the user fills."""
    if "axis" in {**getattr(func, "keywords", {}), **(options.kwargs or {})}:
        return None
    for position, each in enumerate(parameters_of(func)):
        if each.name == "axis" and each.kind is not Parameter.POSITIONAL_ONLY:
            is_filled = each.kind in POSITIONAL and position < n_parts + len(options.args)
            return None if is_filled else each
    return None


def probed(given: Dataset, dataset: Dataset, probe: Probe, rows: IntArray) -> Dataset:
    """Check func on the data. `given` is x, and `dataset` the rows of it that are in use.

    func is tried on `rows` of the latter: all of them, or those of one group.
    """
    kept = dataset.reading.kept_rows
    probe.check_arguments(given)
    probe.check_index(given, rows if kept is None else kept[rows])
    if "cluster" in dataset.labels and not dataset.shows_clusters:
        return _with_cluster_column(dataset, probe)
    return dataset


def _with_cluster_column(dataset: Dataset, probe: Probe) -> Dataset:
    """Labels given as an array may be in x too, where func may group by them.

    A cluster drawn twice then needs two labels, unless func takes the labels' values as data.
    """
    labels, reading = dataset.labels["cluster"], dataset.reading
    for position, part in enumerate(dataset.parts):
        for name, column in columns.split(part):
            if not (holds_labels(column[:8], labels[:8]) and holds_labels(column, labels)):
                continue
            if columns.is_frame(part) or (columns.width(part) > 1 and not dataset.is_tuple):
                found = replace(reading, label_columns={**reading.label_columns, "cluster": name})
            elif dataset.is_tuple and columns.width(part) == 1:
                found = replace(reading, cluster_part=position)
            else:
                continue
            if probe.only_groups_by_label(shown := replace(dataset, reading=found)):
                return shown
    return dataset
