"""Vectors of continuous variates, each taking its numbers from the stream in R's order.

A distribution with no spread takes no numbers.
"""

from collections.abc import Callable
from math import inf

import numpy as np

from ..._base import FloatArray
from .exponential import exponential
from .gamma import gamma
from .poisson import poisson
from .source import Source


def scaled(standard: Callable[[int], FloatArray], shift: FloatArray, by: FloatArray) -> FloatArray:
    values, random = shift.copy(), by > 0
    values[random] += by[random] * standard(int(random.sum()))
    return values


def exponentials(source: Source, scales: FloatArray) -> FloatArray:
    return _each(lambda scale: scale * exponential(source), scales)


def gammas(source: Source, shapes: FloatArray, scales: FloatArray) -> FloatArray:
    return _each(lambda shape, scale: scale and scale * gamma(source, shape), shapes, scales)


def chi_squares(source: Source, dfs: FloatArray, ncps: FloatArray) -> FloatArray:
    """A noncentral one adds a chi-square whose degrees of freedom are twice a Poisson count."""

    def draw(df: float, ncp: float) -> float:
        extra = _chi_square(source, 2 * poisson(source, ncp / 2)) if ncp else 0.0
        return extra + _chi_square(source, df)

    return _each(draw, dfs, ncps)


def students(source: Source, dfs: FloatArray, ncps: FloatArray | None) -> FloatArray:
    """Given ncp, even 0, R draws all of the numerators before any denominator."""
    if ncps is None:
        above, below = _pairs(lambda df: (source.normal(), _mean_square(source, df)), dfs)
    else:
        above = ncps + source.normals(len(dfs))
        below = _each(lambda df: _mean_square(source, df), dfs)
    return _ratio(above, np.sqrt(below))


def variance_ratios(
    source: Source, dfs1: FloatArray, dfs2: FloatArray, ncps: FloatArray | None
) -> FloatArray:
    """The order of the draws is as for `students`."""
    if ncps is None:
        above, below = _pairs(
            lambda df1, df2: (_mean_square(source, df1), _mean_square(source, df2)), dfs1, dfs2
        )
    else:
        above = chi_squares(source, dfs1, ncps) / dfs1
        below = _each(lambda df: _mean_square(source, df), dfs2)
    return _ratio(above, below)


def _chi_square(source: Source, df: float) -> float:
    return 2 * gamma(source, df / 2)


def _mean_square(source: Source, df: float) -> float:
    return 1.0 if df == inf else _chi_square(source, df) / df


def _ratio(above: FloatArray, below: FloatArray) -> FloatArray:
    # With a tiny df a chi-square can underflow to 0, and R then divides by it too.
    with np.errstate(all="ignore"):
        return np.asarray(above / below)


def _each(draw: Callable[..., float], *parameters: FloatArray) -> FloatArray:
    return np.fromiter(map(draw, *(each.tolist() for each in parameters)), np.float64)


def _pairs(draw: Callable[..., tuple[float, float]], *parameters: FloatArray) -> FloatArray:
    return np.fromiter(map(draw, *(each.tolist() for each in parameters)), (np.float64, 2)).T
