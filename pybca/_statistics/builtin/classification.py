"""The scores of predicted classes, as plain functions."""

from typing import Any

from ..._base import require
from .confusion import (
    AVERAGES,
    F1,
    BalancedAccuracy,
    Kappa,
    Matthews,
    Precision,
    Recall,
    Specificity,
    are_labels,
)
from .inputs import two_columns


def _listed_labels(labels: Any) -> dict[str, Any]:
    """Return the option `labels`, if it was passed."""
    require(labels is None or are_labels(labels), "labels", "a list of distinct classes", labels)
    return {} if labels is None else {"labels": labels}


def _score(
    kind: type[Precision],
    y_true: Any,
    y_pred: Any,
    labels: Any,
    pos_label: Any,
    average: str | None,
    zero_division: float,
) -> Any:
    is_valid = zero_division in (0, 1) or zero_division != zero_division
    require(is_valid, "zero_division", "0, 1 or NaN", zero_division)
    require(
        average in AVERAGES, "average", "'binary', 'macro', 'weighted', 'micro' or None", average
    )
    hint = "Pass average= too, or name the positive class by pos_label=."
    require(labels is None or average != "binary", "labels", "None for two classes", labels, hint)
    options = {"pos_label": pos_label, "average": average, "zero_division": zero_division}
    values = kind.on_columns(
        *two_columns(kind.name, y_true, y_pred), **options, **_listed_labels(labels)
    )
    return values if average is None else float(values[0])


def precision(
    y_true: Any,
    y_pred: Any = None,
    *,
    labels: Any = None,
    pos_label: Any = None,
    average: str | None = "binary",
    zero_division: float = 0.0,
) -> Any:
    """The precision, as scikit-learn's ``precision_score``.

    Parameters
    ----------
    y_true : array
        The true classes; or a table of both columns.
    y_pred : array
        The predicted classes.
    labels : list, optional
        The classes to average over. By default they are all those of the data.
    pos_label : number or str, optional
        The positive one of two classes. By default it is 1, or the later level of a categorical.
    average : {"binary", "macro", "weighted", "micro", None}
        Score the positive class; or score each class against the rest, and take their mean, their
        mean weighted by size, the score of their pooled counts, or all of them.
    zero_division : float, default 0
        The score when no row is predicted positive: 0, 1 or NaN.

    Returns
    -------
    float or array
        The share of the predicted positives that are positive.

    Examples
    --------
    >>> import pybca
    >>> pybca.stats.precision([0, 1, 1, 1, 1], [0, 1, 0, 0, 0])
    1.0
    """
    return _score(Precision, y_true, y_pred, labels, pos_label, average, zero_division)


def recall(
    y_true: Any,
    y_pred: Any = None,
    *,
    labels: Any = None,
    pos_label: Any = None,
    average: str | None = "binary",
    zero_division: float = 0.0,
) -> Any:
    """The recall, or sensitivity, as scikit-learn's ``recall_score``.

    Parameters
    ----------
    y_true : array
        The true classes; or a table of both columns.
    y_pred : array
        The predicted classes.
    labels : list, optional
        The classes to average over. By default they are all those of the data.
    pos_label : number or str, optional
        The positive one of two classes. By default it is 1, or the later level of a categorical.
    average : {"binary", "macro", "weighted", "micro", None}
        Score the positive class; or score each class against the rest, and take their mean, their
        mean weighted by size, the score of their pooled counts, or all of them.
    zero_division : float, default 0
        The score when no row is positive: 0, 1 or NaN.

    Returns
    -------
    float or array
        The share of the positives that are predicted so.

    Examples
    --------
    >>> import pybca
    >>> pybca.stats.recall([0, 1, 1, 1, 1], [0, 1, 0, 0, 0])
    0.25
    """
    return _score(Recall, y_true, y_pred, labels, pos_label, average, zero_division)


def specificity(
    y_true: Any,
    y_pred: Any = None,
    *,
    labels: Any = None,
    pos_label: Any = None,
    average: str | None = "binary",
    zero_division: float = 0.0,
) -> Any:
    """The specificity, which is the recall of the negatives.

    Parameters
    ----------
    y_true : array
        The true classes; or a table of both columns.
    y_pred : array
        The predicted classes.
    labels : list, optional
        The classes to average over. By default they are all those of the data.
    pos_label : number or str, optional
        The positive one of two classes. By default it is 1, or the later level of a categorical.
    average : {"binary", "macro", "weighted", "micro", None}
        Score the positive class; or score each class against the rest, and take their mean, their
        mean weighted by size, the score of their pooled counts, or all of them.
    zero_division : float, default 0
        The score when no row is negative: 0, 1 or NaN.

    Returns
    -------
    float or array
        The share of the negatives that are predicted so.

    Examples
    --------
    >>> import pybca
    >>> pybca.stats.specificity([0, 0, 0, 0, 1], [0, 0, 0, 1, 1])
    0.75
    """
    return _score(Specificity, y_true, y_pred, labels, pos_label, average, zero_division)


def f1(
    y_true: Any,
    y_pred: Any = None,
    *,
    labels: Any = None,
    pos_label: Any = None,
    average: str | None = "binary",
    zero_division: float = 0.0,
) -> Any:
    """The F1 score, as scikit-learn's ``f1_score``.

    Parameters
    ----------
    y_true : array
        The true classes; or a table of both columns.
    y_pred : array
        The predicted classes.
    labels : list, optional
        The classes to average over. By default they are all those of the data.
    pos_label : number or str, optional
        The positive one of two classes. By default it is 1, or the later level of a categorical.
    average : {"binary", "macro", "weighted", "micro", None}
        Score the positive class; or score each class against the rest, and take their mean, their
        mean weighted by size, the score of their pooled counts, or all of them.
    zero_division : float, default 0
        The score when no row is positive or predicted so: 0, 1 or NaN.

    Returns
    -------
    float or array
        The harmonic mean of precision and recall.

    Examples
    --------
    >>> import pybca
    >>> pybca.stats.f1([0, 1, 1, 2], [0, 1, 0, 1], average=None).round(2).tolist()
    [0.67, 0.5, 0.0]
    """
    return _score(F1, y_true, y_pred, labels, pos_label, average, zero_division)


def balanced_accuracy(y_true: Any, y_pred: Any = None, *, adjusted: bool = False) -> float:
    """The balanced accuracy, as scikit-learn's ``balanced_accuracy_score``.

    Parameters
    ----------
    y_true : array
        The true classes; or a table of both columns.
    y_pred : array
        The predicted classes.
    adjusted : bool, default False
        If True, rescale it so that guessing scores 0.

    Returns
    -------
    float
        The mean recall of the true classes. One that a resample lacks has a recall of 0 there.

    Examples
    --------
    >>> import pybca
    >>> pybca.stats.balanced_accuracy([0, 1, 1, 1, 1], [0, 1, 0, 0, 0])
    0.625
    """
    arrays = two_columns("balanced_accuracy", y_true, y_pred)
    return float(BalancedAccuracy.on_columns(*arrays, adjusted=adjusted)[0])


def mcc(y_true: Any, y_pred: Any = None) -> float:
    """Matthews' correlation coefficient, as scikit-learn's ``matthews_corrcoef``.

    Parameters
    ----------
    y_true : array
        The true classes; or a table of both columns.
    y_pred : array
        The predicted classes.

    Returns
    -------
    float
        The correlation of the true and the predicted classes; 0 if either is constant.

    Examples
    --------
    >>> import pybca
    >>> pybca.stats.mcc([0, 1, 1, 1, 1], [0, 1, 0, 0, 0])
    0.25
    """
    return float(Matthews.on_columns(y_true, y_pred)[0])


def kappa(
    y_true: Any, y_pred: Any = None, *, labels: Any = None, weights: str | None = None
) -> float:
    """Cohen's kappa, as scikit-learn's ``cohen_kappa_score``.

    Parameters
    ----------
    y_true : array
        One rater's classes; or a table of both columns.
    y_pred : array
        The other's.
    labels : list, optional
        The classes in order; rows of any other are left out. By default they are those of the
        data, sorted, or in the order of a categorical's levels.
    weights : {None, "linear", "quadratic"}
        Whether a disagreement counts as 1, as the distance between the classes, or as its square.

    Returns
    -------
    float
        One less the ratio of the disagreement to that of chance; NaN if chance gives none.

    Examples
    --------
    >>> import pybca
    >>> pybca.stats.kappa([0, 0, 1, 1], [0, 0, 1, 0])
    0.5
    """
    require(weights in list(Kappa.POWERS), "weights", "None, 'linear' or 'quadratic'", weights)
    return float(Kappa.on_columns(y_true, y_pred, weights=weights, **_listed_labels(labels))[0])
