"""The errors of predicted numbers, which are functions of a few sums."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from ..._base import FloatArray
from ..._data.dataset import Dataset
from ..._data.facts import Facts
from ..._data.options import Options
from ..._designs.design import Design
from ..._math.scaling import binary_scale
from .inputs import numbers, several_columns
from .sums import OfCentredSums, OfSums


def mse(y_true: Any, y_pred: Any = None) -> float:
    """The mean squared error, as scikit-learn's ``mean_squared_error``.

    Parameters
    ----------
    y_true : array
        The true values; or a table of both columns.
    y_pred : array
        The predicted values.

    Returns
    -------
    float
        The mean of the squared differences.

    Examples
    --------
    >>> import pybca
    >>> pybca.stats.mse([1, 2], [2, 9])
    25.0
    """
    return float(MeanSquaredError.on_columns(y_true, y_pred)[0])


def rmse(y_true: Any, y_pred: Any = None) -> float:
    """The root mean squared error, as scikit-learn's ``root_mean_squared_error``.

    Parameters
    ----------
    y_true : array
        The true values; or a table of both columns.
    y_pred : array
        The predicted values.

    Returns
    -------
    float
        The square root of the mean of the squared differences.

    Examples
    --------
    >>> import pybca
    >>> pybca.stats.rmse([1, 2], [2, 9])
    5.0
    """
    return float(RootMeanSquaredError.on_columns(y_true, y_pred)[0])


def mae(y_true: Any, y_pred: Any = None) -> float:
    """The mean absolute error, as scikit-learn's ``mean_absolute_error``.

    Parameters
    ----------
    y_true : array
        The true values; or a table of both columns.
    y_pred : array
        The predicted values.

    Returns
    -------
    float
        The mean of the absolute differences.

    Examples
    --------
    >>> import pybca
    >>> pybca.stats.mae([1, 2], [2, 9])
    4.0
    """
    return float(MeanAbsoluteError.on_columns(y_true, y_pred)[0])


def r2(y_true: Any, y_pred: Any = None) -> float:
    """The coefficient of determination, as scikit-learn's ``r2_score``.

    Parameters
    ----------
    y_true : array
        The true values; or a table of both columns.
    y_pred : array
        The predicted values.

    Returns
    -------
    float
        One less the mean squared error over the variance of the true values. If those are
        constant, it is 1 for exact predictions and 0 for any others.

    Examples
    --------
    >>> import pybca
    >>> pybca.stats.r2([0, 2, 4], [1, 2, 3])
    0.75
    """
    return float(RSquared.on_columns(y_true, y_pred)[0])


def _with_residuals(name: str, arrays: list[Any]) -> FloatArray | None:
    """Return a row of the true values and one of the residuals, unless any is not finite."""
    true, predicted = (numbers(name, each) for each in several_columns(name, 2, arrays))
    is_finite = np.isfinite(true).all() and np.isfinite(predicted).all()
    return np.array([true, true - predicted]) if is_finite else None


class MeanAbsoluteError(OfSums):
    """Its table holds the absolute residuals."""

    name: ClassVar[str] = "mae"
    known, shortcut_keeps_counts = Facts((0.0, np.inf)), True

    @classmethod
    def read(cls, arrays: list[Any], keywords: Mapping[str, Any]) -> list[Any] | None:
        found = _with_residuals(cls.name, arrays)
        return None if found is None else [np.abs(found[1])]

    def from_sums(self, sums: FloatArray) -> FloatArray:
        return np.asarray(sums[:, 1] / sums[:, 0])


class MeanSquaredError(MeanAbsoluteError):
    name, degree = "mse", 2

    def terms(self, table: FloatArray) -> list[FloatArray]:
        return [table * table]


class RootMeanSquaredError(MeanSquaredError):
    name, degree = "rmse", 1

    def from_sums(self, sums: FloatArray) -> FloatArray:
        return np.asarray(np.sqrt(super().from_sums(sums)))


class RSquared(OfCentredSums):
    """Its table holds the true values, and the residuals, which are not centred."""

    degree, is_scaled, n_centred = 0, False, 1
    known, shortcut_keeps_counts = Facts((-np.inf, 1.0)), True

    def __init__(
        self, func: Any, dataset: Dataset, design: Design, options: Options, table: FloatArray
    ) -> None:
        # One scale for both columns leaves R² as it is, and keeps their squares from overflowing.
        super().__init__(func, dataset, design, options, table / binary_scale(table.ravel()))

    @classmethod
    def read(cls, arrays: list[Any], keywords: Mapping[str, Any]) -> list[Any] | None:
        found = _with_residuals("r2", arrays)
        return None if found is None else list(found)

    def terms(self, table: FloatArray) -> list[FloatArray]:
        return [table[:, 0], table * table]

    def from_sums(self, sums: FloatArray) -> FloatArray:
        total, unexplained = self.spreads(sums)[:, 0], sums[:, 3]
        values = np.where(total == 0, unexplained == 0, 1 - unexplained / total)
        return np.where(sums[:, 0] == 1, np.nan, values)  # One row has none, as in scikit-learn.
