"""Statistics of the sorted values of one column."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..._base import real_array, require
from .reading import one_column


def median(x: Any) -> float:
    """The median, as ``numpy.median``.

    Parameters
    ----------
    x : array
        One column of numbers.

    Returns
    -------
    float
        The middle value, or the mean of the middle two.

    Examples
    --------
    >>> import pybca
    >>> pybca.stats.median([1, 2, 6, 7])
    4.0
    """
    return float(np.median(one_column("median", x)))


def quantile_of(x: Any, q: Any) -> Any:
    found = np.quantile(one_column("quantile", x), q)
    return found if np.ndim(q) else float(found)


def quantile(q: Any) -> Callable[[Any], Any]:
    """The statistic that is this quantile, interpolated as by ``numpy.quantile``.

    Parameters
    ----------
    q : float or list of float
        A probability from 0 to 1, or a list of them for a component each.

    Returns
    -------
    callable
        A function of one column.

    Examples
    --------
    >>> import pybca
    >>> pybca.stats.quantile(0.75)([1, 2, 6, 7, 9])
    7.0
    """
    levels = real_array("q", q)
    is_valid = levels.ndim < 2 and levels.size and ((levels >= 0) & (levels <= 1)).all()
    require(bool(is_valid), "q", "a probability from 0 to 1, or a list of them", q)
    return partial(quantile_of, q=levels.tolist())


def iqr(x: Any) -> float:
    """The interquartile range, as ``scipy.stats.iqr``.

    Parameters
    ----------
    x : array
        One column of numbers.

    Returns
    -------
    float
        The 0.75 quantile less the 0.25 quantile.

    Examples
    --------
    >>> import pybca
    >>> pybca.stats.iqr([1, 2, 6, 7, 9])
    5.0
    """
    return float(np.ptp(np.quantile(one_column("iqr", x), [0.25, 0.75])))


def trim_mean_of(x: Any, proportiontocut: float) -> float:
    ordered = np.sort(one_column("trim_mean", x))
    cut = int(proportiontocut * len(ordered))
    return np.nan if np.isnan(ordered[-1]) else float(ordered[cut : len(ordered) - cut].mean())


def trim_mean(p: float) -> Callable[[Any], float]:
    """The statistic that is this trimmed mean, as ``scipy.stats.trim_mean``.

    Parameters
    ----------
    p : float
        The share to cut from each end, below 0.5. The number of rows cut is rounded down.

    Returns
    -------
    callable
        A function of one column.

    Examples
    --------
    >>> import pybca
    >>> pybca.stats.trim_mean(0.2)([1, 2, 6, 7, 900])
    5.0
    """
    share = real_array("p", p)
    require(share.ndim == 0 and bool(0 <= share < 0.5), "p", "at least 0 and below 0.5", p)
    return partial(trim_mean_of, proportiontocut=float(share))
