"""Keeping arithmetic safe at any magnitude."""

from typing import NamedTuple

import numpy as np

from .._base import BoolArray, FloatArray

EPSILON = float(np.finfo(float).eps)


def binary_scale(values: FloatArray) -> FloatArray:
    """For each column, a power of two near its largest size. Dividing by it rounds nothing."""
    return np.asarray(np.ldexp(1.0, np.frexp(np.abs(values).max(axis=0))[1] - 1))


def is_constant(values: FloatArray) -> BoolArray:
    """Which columns vary by no more than rounding."""
    low, high = values.min(axis=0), values.max(axis=0)
    return np.asarray(high / 2 - low / 2 <= 4 * EPSILON * np.maximum(abs(low), abs(high)))


class Moments(NamedTuple):
    """Columns as mean + scale * centred, in which the cubes of `centred` can't overflow."""

    mean: FloatArray
    scale: FloatArray
    centred: FloatArray


def deviations(values: FloatArray) -> Moments:
    """A constant column has deviations of exactly 0."""
    shifted, ends = values - values[0], np.array([values.min(axis=0), values.max(axis=0)])
    constant = is_constant(ends)
    shifted[:, constant] = 0
    scale = binary_scale(np.where(constant, 0.0, ends - values[0]))
    shifted /= scale
    offset = shifted.mean(axis=0)
    shifted -= offset
    return Moments(values[0] + scale * offset, scale, shifted)


def spread(values: FloatArray) -> FloatArray:
    """The standard deviation of each column, with divisor count − 1."""
    _, scale, centred = deviations(values)
    return np.asarray(scale * np.sqrt(column_dot(centred, centred) / (len(values) - 1)))


def column_dot(left: FloatArray, right: FloatArray) -> FloatArray:
    return np.asarray(np.einsum("ij,ij->j", left, right))


def ratio(numerator: FloatArray, denominator: FloatArray) -> FloatArray:
    """The quotient, or 0 where the denominator is 0, as it is for a constant statistic."""
    vanishes = denominator == 0
    return np.where(vanishes, 0.0, numerator / np.where(vanishes, 1.0, denominator))


def independent_columns(values: FloatArray) -> FloatArray:
    """The columns standardised, less any that is constant or follows from earlier ones."""
    centred = deviations(values).centred
    lengths = np.sqrt(column_dot(centred, centred))
    unit = centred[:, lengths > 0] / lengths[lengths > 0]
    while True:
        # After a vanishing pivot the later ones mean nothing, so drop one column at a time.
        pivots = np.abs(np.diag(np.linalg.qr(unit, mode="r"))) if unit.size else np.ones(0)
        if (pivots > 1e-7).all():
            return np.asarray(unit * np.sqrt(len(values) - 1))
        unit = np.delete(unit, np.argmax(pivots <= 1e-7), axis=1)


def whitened(values: FloatArray) -> FloatArray:
    """Centred coordinates of the rows, whose covariance with divisor count is the identity."""
    return np.asarray(np.linalg.qr(independent_columns(values))[0] * np.sqrt(len(values)))
