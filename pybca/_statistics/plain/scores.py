"""How well scores and probabilities foretell two classes."""

from typing import Any

import numpy as np

from ..._base import FloatArray
from ..._math import ranking
from .reading import forecasts, numbers, positives, two_columns


def _tallies(name: str, y_true: Any, y_score: Any, pos_label: Any) -> FloatArray | None:
    """The negatives and the positives at each distinct score, from the lowest up."""
    labels, scores = two_columns(name, y_true, y_score)
    (positive,), scores = positives(name, pos_label, labels), numbers(name, scores)
    if np.isnan(scores).any():
        return None
    runs = np.unique(scores, return_inverse=True)[1]
    return np.array([np.bincount(runs, ~positive), np.bincount(runs, positive)])


def squared_errors(y_true: Any, y_proba: Any) -> FloatArray:
    happened, chances = forecasts("brier", y_true, y_proba)
    return np.asarray(np.square(happened - chances))


def surprises(y_true: Any, y_proba: Any) -> FloatArray:
    happened, chances = forecasts("log_loss", y_true, y_proba)
    least = float(np.finfo(y_proba.dtype if y_proba.dtype.kind == "f" else float).eps)
    return np.asarray(-np.log(np.where(happened, chances, 1 - chances).clip(least, 1 - least)))


def auc(y_true: Any, y_score: Any = None) -> float:
    """The area under the ROC curve, as scikit-learn's ``roc_auc_score``.

    Parameters
    ----------
    y_true : array
        The true classes, of which there are two; or a table of both columns.
    y_score : array
        A score for each row, which is higher for the class with the greater label.

    Returns
    -------
    float
        The chance that a positive outscores a negative, ties counting half; NaN for one class.

    Examples
    --------
    >>> import pybca
    >>> pybca.stats.auc([0, 0, 1, 1], [0.1, 0.4, 0.35, 0.8])
    0.75
    """
    tallies = _tallies("auc", y_true, y_score, None)
    return np.nan if tallies is None else float(ranking.auc(tallies[0], tallies[1]))


def average_precision(y_true: Any, y_score: Any = None, *, pos_label: Any = 1) -> float:
    """The average precision, as scikit-learn's ``average_precision_score``.

    Parameters
    ----------
    y_true : array
        The true classes, of which there are two; or a table of both columns.
    y_score : array
        A score for each row, which is higher for the positive class.
    pos_label : number or str, default 1
        The positive class.

    Returns
    -------
    float
        The mean, over the positives, of the precision at their scores; 0 if there are none.

    Examples
    --------
    >>> import pybca
    >>> round(pybca.stats.average_precision([0, 0, 1, 1], [0.1, 0.4, 0.35, 0.8]), 3)
    0.833
    """
    tallies = _tallies("average_precision", y_true, y_score, pos_label)
    return np.nan if tallies is None else float(ranking.average_precision(*tallies[:, ::-1]))


def brier(y_true: Any, y_proba: Any = None) -> float:
    """The Brier score, as scikit-learn's ``brier_score_loss``.

    Parameters
    ----------
    y_true : array
        The outcomes, as 0 and 1 or as −1 and 1; or a table of both columns.
    y_proba : array
        The probability of a 1 for each row.

    Returns
    -------
    float
        The mean squared difference between outcome and probability.

    Examples
    --------
    >>> import pybca
    >>> pybca.stats.brier([0, 1], [0.5, 1.0])
    0.125
    """
    return float(squared_errors(*two_columns("brier", y_true, y_proba)).mean())


def log_loss(y_true: Any, y_proba: Any = None) -> float:
    """The log loss, as scikit-learn's ``log_loss`` when it is told both labels.

    Parameters
    ----------
    y_true : array
        The outcomes, as 0 and 1 or as −1 and 1; or a table of both columns.
    y_proba : array
        The probability of a 1 for each row.

    Returns
    -------
    float
        The mean of minus the log of the probability given to what happened.

    Examples
    --------
    >>> import pybca
    >>> round(pybca.stats.log_loss([0, 1], [0.5, 0.5]), 3)
    0.693
    """
    return float(surprises(*two_columns("log_loss", y_true, y_proba)).mean())
