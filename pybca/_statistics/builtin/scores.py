"""Scores of predicted classes and probabilities, which are means or ratios of means."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from ..._base import FloatArray, require
from ..._data.facts import Facts
from .column import classes, forecasts, is_finite_numbers, positives, two_columns
from .sums import OfSums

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


def squared_errors(y_true: Any, y_proba: Any) -> FloatArray:
    happened, chances = forecasts("brier", y_true, y_proba)
    return np.asarray(np.square(happened - chances))


def surprises(y_true: Any, y_proba: Any) -> FloatArray:
    happened, chances = forecasts("log_loss", y_true, y_proba)
    least = float(np.finfo(y_proba.dtype if y_proba.dtype.kind == "f" else float).eps)
    return np.asarray(-np.log(np.where(happened, chances, 1 - chances).clip(least, 1 - least)))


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


class MeanScore(OfSums):
    degree, is_scaled = 0, False

    def from_sums(self, sums: FloatArray) -> FloatArray:
        return np.asarray(sums[:, 1] / sums[:, 0])


class Accuracy(MeanScore):
    @classmethod
    def read(cls, given: list[Any], keywords: Mapping[str, Any]) -> list[Any] | None:
        return [matches(*given)]

    def component_facts(self) -> tuple[Facts, ...]:
        return (Facts((0.0, 1.0), (self.proportion(self.values),)),)


class Brier(MeanScore):
    known = Facts((0.0, 1.0))

    @classmethod
    def read(cls, given: list[Any], keywords: Mapping[str, Any]) -> list[Any] | None:
        return [squared_errors(*given)] if is_finite_numbers(given[1]) else None


class LogLoss(MeanScore):
    option_names, known = ("labels",), Facts((0.0, np.inf))

    @classmethod
    def honours(cls, keywords: Mapping[str, Any]) -> bool:
        return set(keywords) <= {"labels"} and np.array_equal(
            keywords.get("labels", [0, 1]), [0, 1]
        )

    @classmethod
    def read(cls, given: list[Any], keywords: Mapping[str, Any]) -> list[Any] | None:
        if not is_finite_numbers(given[1]) or ("labels" in keywords and (given[0] == -1).any()):
            return None
        return [surprises(*given), given[0] == 1, given[0] != 1]

    @property
    def _needs_both_classes(self) -> bool:
        """scikit-learn's does, unless it is told them."""
        return self.func is not log_loss and "labels" not in self.kwargs

    def terms(self, table: FloatArray) -> list[FloatArray]:
        return [table if self._needs_both_classes else table[:, 0]]

    def from_sums(self, sums: FloatArray) -> FloatArray:
        return np.where(sums[:, 2:].all(axis=1), super().from_sums(sums), np.nan)


class Precision(OfSums):
    option_names, degree, is_scaled = ("pos_label", "zero_division"), 0, False
    name: ClassVar[str] = "precision"

    @classmethod
    def honours(cls, keywords: Mapping[str, Any]) -> bool:
        others = {name: value for name, value in keywords.items() if name != "pos_label"}
        empty = keywords.get("zero_division", 0)
        is_known = super().honours(others) and (empty in (0, 1) or np.isnan(empty))
        return is_known and keywords.get("pos_label", 1) is not None

    @classmethod
    def read(cls, given: list[Any], keywords: Mapping[str, Any]) -> list[Any] | None:
        return hits_and_totals(cls.name, given[0], given[1], keywords.get("pos_label", 1))

    def from_sums(self, sums: FloatArray) -> FloatArray:
        empty = self.kwargs.get("zero_division", 0)
        return np.where(sums[:, 2] == 0, empty, sums[:, 1] / sums[:, 2])

    def component_facts(self) -> tuple[Facts, ...]:
        hits, totals = self.table.T
        counted = self.proportion(hits, totals > 0)._replace(is_f1=self.name == "f1")
        return (Facts((0.0, 1.0), (counted,) if counted.trials else ()),)


class Recall(Precision):
    name = "recall"


class F1(Precision):
    name = "f1"
