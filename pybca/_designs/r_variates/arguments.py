"""The arguments of R's random functions. Where R would warn and give NA, these refuse."""

from typing import Any

import numpy as np

from ..._base import FloatArray, InputError, real_array, show, whole_number
from .rules import DEGREES, NONCENTRAL_DEGREES, NOT_NEGATIVE, Rule


def draw_count(n: Any) -> int:
    """As in R, a vector stands for its length. A tuple doesn't, since NumPy reads it as a shape."""
    if isinstance(n, list | range) or getattr(n, "ndim", 0) == 1:
        return whole_number("n", next(iter(n)), 0) if len(n) == 1 else len(n)
    return whole_number("n", n, 0)


def recycled(name: str, value: Any, count: int, rule: Rule) -> FloatArray:
    """The parameter of each draw: a short vector starts over, and a long one is cut."""
    values = _vector(name, value, rule)
    if len(values) >= count:
        return values[:count]
    if not len(values):
        raise InputError(f"{name} must hold at least one number, but is empty.", option=name)
    return np.tile(values, -(-count // len(values)))[:count]


def degrees_of_freedom(name: str, value: Any, count: int, *, central: bool) -> FloatArray:
    dfs = recycled(name, value, count, DEGREES if central else NONCENTRAL_DEGREES)
    if not central and np.size(value) > count > 0:
        raise InputError(
            f"With ncp=, {name} can't be longer than n = {count}, but has {np.size(value)} values: "
            "R would reuse its draws to fill that length. Raise n, or shorten it.",
            option=name,
        )
    return dfs


def range_widths(low: FloatArray, high: FloatArray) -> FloatArray:
    with np.errstate(over="ignore"):
        return _vector("(max − min)", high - low, NOT_NEGATIVE)


def sampling_weights(prob: Any, n: int, size: int, replace: bool) -> FloatArray:
    weights = _vector("prob", prob, NOT_NEGATIVE)
    if len(weights) != n:
        raise InputError(
            f"prob must hold a weight for each of n = {n}, but has {len(weights)}.", option="prob"
        )
    with np.errstate(over="ignore"):
        total = weights.cumsum()[-1]
    if not 0 < total < np.inf:
        raise InputError(
            f"prob must have a finite, positive sum, but its sum is {show(total)}.", option="prob"
        )
    if not replace and (positive := np.count_nonzero(weights)) < size:
        raise InputError(
            f"size can't exceed the {positive} positive weights of prob without replacement, "
            f"but is {size}. Lower it, or pass replace=True.",
            option="size",
        )
    return weights


def _vector(name: str, value: Any, rule: Rule) -> FloatArray:
    if np.ma.is_masked(value):
        raise InputError(
            f"{name} must have no masked values. Fill them, or leave them out.", option=name
        )
    values = real_array(name, value)
    if values.squeeze().ndim > 1:
        raise InputError(
            f"{name} must be a number or a vector, but has shape {values.shape}. "
            f"R reads a matrix by columns: pass np.ravel({name}, order='F').",
            option=name,
        )
    values = values.ravel()
    valid = rule.holds(values)
    if not valid.all():
        first = int(valid.argmin())
        which = f"{name}[{first}] " if len(values) > 1 else ""
        raise InputError(
            f"{name} must {rule.wording}, but {which}is {show(values[first])}.",
            option=name if name.isidentifier() else None,
        )
    return values
