"""Statistics of two paired columns of numbers."""

from typing import Any

import pandas as pd

from ..._base import FloatArray
from ..._math.moments import correlation
from ..._math.scaling import binary_scale
from .reading import numbers, two_columns


def _pairs(name: str, x: Any, y: Any) -> list[FloatArray]:
    return [numbers(name, column) for column in two_columns(name, x, y)]


def ratio(x: Any, y: Any = None) -> float:
    """The mean of ``x`` over the mean of ``y``.

    Parameters
    ----------
    x, y : array
        Two columns of numbers, or one table of both as ``x``.

    Returns
    -------
    float
        The ratio of the means.

    Examples
    --------
    >>> import pybca
    >>> pybca.stats.ratio([1, 2, 6], [2, 2, 2])
    1.5
    """
    top, bottom = _pairs("ratio", x, y)
    return float(top.sum() / bottom.sum())


def corr(x: Any, y: Any = None) -> float:
    """Pearson's correlation, as the ``statistic`` of ``scipy.stats.pearsonr``.

    Parameters
    ----------
    x, y : array
        Two columns of numbers, or one table of both as ``x``.

    Returns
    -------
    float
        The correlation; NaN if a column is constant.

    Examples
    --------
    >>> import pybca
    >>> round(pybca.stats.corr([1, 2, 6], [1, 3, 2]), 3)
    0.189
    """
    shifted = [(each - each[0]) / binary_scale(each) for each in _pairs("corr", x, y)]
    first, second = (each - each.mean() for each in shifted)
    return float(correlation(first @ first, second @ second, first @ second))


def spearman(x: Any, y: Any = None) -> float:
    """The correlation of the ranks, as the ``statistic`` of ``scipy.stats.spearmanr``.

    Parameters
    ----------
    x, y : array
        Two columns of numbers, or one table of both as ``x``.

    Returns
    -------
    float
        The correlation, with ties given their mean rank; NaN if a column is constant.

    Examples
    --------
    >>> import pybca
    >>> pybca.stats.spearman([1, 2, 6], [1, 3, 2])
    0.5
    """
    return corr(*(pd.Series(each).rank().to_numpy() for each in _pairs("spearman", x, y)))
