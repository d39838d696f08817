"""Calls in the manner of other libraries, refused with the call to write here."""

import inspect
from inspect import Parameter
from typing import Any

import numpy as np

from .._base import InputError, show
from .._data import columns
from .._data.dataset import Dataset
from .._data.options import Options

POSITIONAL = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)
_INDICES = {"i", "ii", "ix", "id", "idx", "ind", "inds", "index", "indexes", "indices", "rows"}
_WEIGHTS = {"w", "wt", "wts", "weight", "weights"}


def parameters_of(func: Any, *, follow_wrapped: bool = True) -> list[Parameter]:
    """None at all, if func has no signature."""
    try:
        return list(inspect.signature(func, follow_wrapped=follow_wrapped).parameters.values())
    except (TypeError, ValueError):
        return []


def refuse_list_of_samples(x: Any) -> None:
    """A few long arrays in a list would be read as a few wide rows."""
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
    needed = [
        each.name
        for each in parameters_of(func, follow_wrapped=False)
        if each.kind in POSITIONAL and each.default is Parameter.empty
        if each.name not in (options.kwargs or {})
    ]
    missing = needed[len(dataset.parts) + len(options.args) :]
    if not missing or len(dataset.parts) > 1:
        return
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
