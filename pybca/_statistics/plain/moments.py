"""Means and other moments of one column."""

from typing import Any

import numpy as np

from ..._math.moments import skewness
from ..._math.scaling import binary_scale
from .reading import one_column


def mean(x: Any) -> float:
    """The mean, as ``numpy.mean``.

    Parameters
    ----------
    x : array
        One column of numbers.

    Returns
    -------
    float
        The mean.

    Examples
    --------
    >>> import pybca
    >>> pybca.stats.mean([1, 2, 6])
    3.0
    """
    return float(np.mean(one_column("mean", x)))


def sum(x: Any) -> float:
    """The total, as ``numpy.sum``. Under survey weights it is the weighted total.

    Parameters
    ----------
    x : array
        One column of numbers.

    Returns
    -------
    float
        The total.

    Examples
    --------
    >>> import pybca
    >>> pybca.stats.sum([1, 2, 6])
    9.0
    """
    return float(np.sum(one_column("sum", x)))


def var(x: Any, *, ddof: float = 0) -> float:
    """The variance, as ``numpy.var``.

    Parameters
    ----------
    x : array
        One column of numbers.
    ddof : int, default 0
        The divisor is n − ddof. As in NumPy, it is 0 unless given.

    Returns
    -------
    float
        The variance.

    Examples
    --------
    >>> import pybca
    >>> pybca.stats.var([1, 2, 6], ddof=1)
    7.0
    """
    return float(np.var(one_column("var", x), ddof=ddof))


def std(x: Any, *, ddof: float = 0) -> float:
    """The standard deviation, as ``numpy.std``.

    Parameters
    ----------
    x : array
        One column of numbers.
    ddof : int, default 0
        The divisor is n − ddof. As in NumPy, it is 0 unless given.

    Returns
    -------
    float
        The standard deviation.

    Examples
    --------
    >>> import pybca
    >>> pybca.stats.std([1, 5])
    2.0
    """
    return float(np.std(one_column("std", x), ddof=ddof))


def skew(x: Any, *, bias: bool = True) -> float:
    """The skewness, as ``scipy.stats.skew``.

    Parameters
    ----------
    x : array
        One column of numbers.
    bias : bool, default True
        If False, apply the usual correction for a small sample.

    Returns
    -------
    float
        The third central moment over the second to the power 1.5; NaN for a constant.

    Examples
    --------
    >>> import pybca
    >>> round(pybca.stats.skew([1, 2, 6]), 3)
    0.595
    """
    values = one_column("skew", x)
    centred = (values - values[0]) / binary_scale(values)
    centred -= centred.mean()
    return float(skewness(len(values), np.sum(centred**2), np.sum(centred**3), bias=bias))
