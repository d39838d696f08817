"""Prediction error by the bootstrap (Efron and Tibshirani 1997), and degrees of freedom."""

from typing import Any

import numpy as np

from .._base import FloatArray, IntArray

_SMALLEST_CHANCE = 1e-15


def squared_loss(y: FloatArray, predicted: FloatArray) -> FloatArray:
    return np.asarray(np.square(y - predicted))


def absolute_loss(y: FloatArray, predicted: FloatArray) -> FloatArray:
    return np.asarray(np.abs(y - predicted))


def misclassification(classes: IntArray, chances: FloatArray) -> FloatArray:
    """The losses of a classifier take each row's class number and its row of probabilities."""
    return np.asarray(chances.argmax(axis=1) != classes, dtype=float)


def log_loss(classes: IntArray, chances: FloatArray) -> FloatArray:
    return np.asarray(-np.log(np.maximum(_of_own_class(classes, chances), _SMALLEST_CHANCE)))


def brier_loss(classes: IntArray, chances: FloatArray) -> FloatArray:
    """The squared error of the probabilities, halved for two classes so that it is (y − p)²."""
    squares = np.einsum("ij,ij->i", chances, chances) - 2 * _of_own_class(classes, chances) + 1
    return np.asarray(squares / (2 if chances.shape[1] == 2 else 1))


def _of_own_class(classes: IntArray, chances: FloatArray) -> FloatArray:
    return np.asarray(chances[np.arange(len(classes)), classes])


def point_632(apparent: float, left_out: float) -> float:
    """(24)."""
    return 0.368 * apparent + 0.632 * left_out


def point_632_plus(apparent: float, left_out: float, no_information: float) -> float:
    """(31) and (32), with the relative overfitting rate kept between 0 and 1."""
    capped = min(left_out, no_information)
    rate = (capped - apparent) / (no_information - apparent) if capped > apparent else 0.0
    extra = (capped - apparent) * 0.368 * 0.632 * rate / (1 - 0.368 * rate)
    return point_632(apparent, left_out) + extra


def total_slope(
    count: Any, y: FloatArray, fit: FloatArray, yy: FloatArray, fit_y: FloatArray
) -> Any:
    """Σ cov(ŷᵢ, yᵢ)/var(yᵢ) from sums over `count` draws, with the rows on the last axis.

    Dividing by the variance of the draws themselves cancels most of their luck, and leaves no bias
    for a linear smoother.
    """
    return ((fit_y - fit * y / count) / (yy - y * y / count)).sum(axis=-1)
