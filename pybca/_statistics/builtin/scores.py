"""The accuracy, the Brier score and the log loss, each of which is a mean over the rows."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._base import FloatArray
from ..._data.facts import Facts
from .inputs import classes, forecasts, is_finite_numbers, two_columns
from .sums import OfSums


def matches(y_true: Any, y_pred: Any) -> FloatArray:
    classes("accuracy", y_true, y_pred)
    return np.asarray(np.asarray(y_true) == np.asarray(y_pred), dtype=float)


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


def squared_errors(y_true: Any, y_proba: Any) -> FloatArray:
    happened, chances = forecasts("brier", y_true, y_proba)
    return np.asarray(np.square(happened - chances))


def log_losses(y_true: Any, y_proba: Any) -> FloatArray:
    happened, chances = forecasts("log_loss", y_true, y_proba)
    least = float(np.finfo(y_proba.dtype if y_proba.dtype.kind == "f" else float).eps)
    return np.asarray(-np.log(np.where(happened, chances, 1 - chances).clip(least, 1 - least)))


def brier(y_true: Any, y_proba: Any = None) -> float:
    """The Brier score, as scikit-learn's ``brier_score_loss``.

    Parameters
    ----------
    y_true : array
        The outcomes: 0 and 1, −1 and 1, or a categorical's two levels; or a table of both columns.
    y_proba : array
        The probability of a 1, or of the later level, for each row.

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
        The outcomes: 0 and 1, −1 and 1, or a categorical's two levels; or a table of both columns.
    y_proba : array
        The probability of a 1, or of the later level, for each row.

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
    return float(log_losses(*two_columns("log_loss", y_true, y_proba)).mean())


class MeanScore(OfSums):
    degree, is_scaled = 0, False

    def from_sums(self, sums: FloatArray) -> FloatArray:
        return np.asarray(sums[:, 1] / sums[:, 0])


class Accuracy(MeanScore):
    @classmethod
    def read(cls, arrays: list[Any], keywords: Mapping[str, Any]) -> list[Any] | None:
        return [matches(*arrays)]

    def component_facts(self) -> tuple[Facts, ...]:
        return (Facts((0.0, 1.0), (self.proportion(self.values),)),)


class Brier(MeanScore):
    known = Facts((0.0, 1.0))

    @classmethod
    def read(cls, arrays: list[Any], keywords: Mapping[str, Any]) -> list[Any] | None:
        return [squared_errors(*arrays)] if is_finite_numbers(arrays[1]) else None


class LogLoss(MeanScore):
    option_names, known = ("labels",), Facts((0.0, np.inf))

    @classmethod
    def supports(cls, keywords: Mapping[str, Any]) -> bool:
        return set(keywords) <= {"labels"} and np.array_equal(
            keywords.get("labels", [0, 1]), [0, 1]
        )

    @classmethod
    def read(cls, arrays: list[Any], keywords: Mapping[str, Any]) -> list[Any] | None:
        if not is_finite_numbers(arrays[1]) or ("labels" in keywords and (arrays[0] == -1).any()):
            return None
        happened = forecasts("log_loss", *arrays)[0]
        return [log_losses(*arrays), happened, ~happened]

    @property
    def _needs_both_classes(self) -> bool:
        """Whether a resample of one class fails, as in scikit-learn's without `labels`."""
        return self.func is not log_loss and "labels" not in self.kwargs

    def terms(self, table: FloatArray) -> list[FloatArray]:
        return [table if self._needs_both_classes else table[:, 0]]

    def from_sums(self, sums: FloatArray) -> FloatArray:
        return np.where(sums[:, 2:].all(axis=1), super().from_sums(sums), np.nan)
