"""How well predicted classes match the true ones."""

from typing import Any

import numpy as np

from ..._base import FloatArray, require
from .reading import classes, positives, two_columns

# Each is hits over a total, which counts the true and the predicted positives with these weights.
_TOTALS = {"precision": (0.0, 1.0), "recall": (1.0, 0.0), "f1": (0.5, 0.5)}


def matches(y_true: Any, y_pred: Any) -> FloatArray:
    classes("accuracy", y_true, y_pred)
    return np.asarray(y_true == y_pred, dtype=float)


def hits_and_totals(name: str, y_true: Any, y_pred: Any, pos_label: Any) -> list[FloatArray]:
    """Each row's part in the top and the bottom of the fraction."""
    true, predicted = positives(name, pos_label, y_true, y_pred)
    of_true, of_predicted = _TOTALS[name]
    return [(true & predicted).astype(float), of_true * true + of_predicted * predicted]


def _fraction(name: str, y_true: Any, y_pred: Any, pos_label: Any, zero_division: float) -> float:
    is_valid = zero_division in (0, 1) or zero_division != zero_division
    require(is_valid, "zero_division", "0, 1 or NaN", zero_division)
    labels, predicted = two_columns(name, y_true, y_pred)
    hits, total = map(np.sum, hits_and_totals(name, labels, predicted, pos_label))
    return float(hits / total if total else zero_division)


def accuracy(y_true: Any, y_pred: Any = None) -> float:
    """The accuracy, as scikit-learn's ``accuracy_score``.

    Parameters
    ----------
    y_true : array
        The true classes, of which there may be any number; or a table of both columns.
    y_pred : array
        The predicted classes.

    Returns
    -------
    float
        The share of the rows that are predicted rightly.

    Examples
    --------
    >>> import pybca
    >>> pybca.stats.accuracy([0, 1, 2, 2], [0, 1, 2, 1])
    0.75
    """
    return float(matches(*two_columns("accuracy", y_true, y_pred)).mean())


def precision(
    y_true: Any, y_pred: Any = None, *, pos_label: Any = 1, zero_division: float = 0.0
) -> float:
    """The precision for two classes, as scikit-learn's ``precision_score``.

    Parameters
    ----------
    y_true : array
        The true classes, of which there are two; or a table of both columns.
    y_pred : array
        The predicted classes.
    pos_label : number or str, default 1
        The positive class.
    zero_division : float, default 0
        The value when no row is predicted positive: 0, 1 or NaN.

    Returns
    -------
    float
        The share of the predicted positives that are positive.

    Examples
    --------
    >>> import pybca
    >>> pybca.stats.precision([0, 1, 1, 1, 1], [0, 1, 0, 0, 0])
    1.0
    """
    return _fraction("precision", y_true, y_pred, pos_label, zero_division)


def recall(
    y_true: Any, y_pred: Any = None, *, pos_label: Any = 1, zero_division: float = 0.0
) -> float:
    """The recall for two classes, as scikit-learn's ``recall_score``.

    Parameters
    ----------
    y_true : array
        The true classes, of which there are two; or a table of both columns.
    y_pred : array
        The predicted classes.
    pos_label : number or str, default 1
        The positive class.
    zero_division : float, default 0
        The value when no row is positive: 0, 1 or NaN.

    Returns
    -------
    float
        The share of the positives that are predicted so.

    Examples
    --------
    >>> import pybca
    >>> pybca.stats.recall([0, 1, 1, 1, 1], [0, 1, 0, 0, 0])
    0.25
    """
    return _fraction("recall", y_true, y_pred, pos_label, zero_division)


def f1(y_true: Any, y_pred: Any = None, *, pos_label: Any = 1, zero_division: float = 0.0) -> float:
    """The F1 score for two classes, as scikit-learn's ``f1_score``.

    Parameters
    ----------
    y_true : array
        The true classes, of which there are two; or a table of both columns.
    y_pred : array
        The predicted classes.
    pos_label : number or str, default 1
        The positive class.
    zero_division : float, default 0
        The value when no row is positive or predicted so: 0, 1 or NaN.

    Returns
    -------
    float
        The harmonic mean of precision and recall.

    Examples
    --------
    >>> import pybca
    >>> pybca.stats.f1([0, 1, 1, 1, 1], [0, 1, 0, 0, 0])
    0.4
    """
    return _fraction("f1", y_true, y_pred, pos_label, zero_division)
