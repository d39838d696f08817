"""How outcomes follow predictions: a line on the scale of the link, and a smooth curve."""

from typing import Literal, TypeAlias

import numpy as np
import scipy

from .._base import FloatArray

Link: TypeAlias = Literal["identity", "logit", "log"]

_NO_LINE = (np.nan, np.nan)
_FEW_VALUES = 10


def calibration_line(y: FloatArray, predicted: FloatArray, link: Link) -> tuple[float, float]:
    """The intercept and slope of the outcome's regression on the linear predictor (Cox 1958).

    Both are NaN if the predictions don't vary, separate the outcomes, or are sure and wrong.
    """
    with np.errstate(all="ignore"):
        linear = {"identity": np.asarray, "logit": scipy.special.logit, "log": np.log}[link](
            predicted
        )
        # A prediction that is sure and right says nothing about the line.
        informative = np.isfinite(linear) | (y != predicted)
        y, linear = y[informative], linear[informative]
        if len(y) < 2 or not np.ptp(linear) > 1e-10 * np.abs(linear).max():
            return _NO_LINE
        centre, spread = linear.mean(), linear.std()
        z = (linear - centre) / spread
        level, slope = (y.mean(), z @ y / len(y)) if link == "identity" else _fit(y, z, link)
    intercept = level - slope * centre / spread
    # An unpenalised fit has the intercept 0 on its own data, but for rounding error.
    return float(intercept if abs(intercept) > 1e-11 * abs(slope) else 0), float(slope / spread)


def _fit(y: FloatArray, z: FloatArray, link: Link) -> tuple[float, float]:
    """Logistic or Poisson regression by Newton's steps, halved until they help."""
    is_logit = link == "logit"
    # Rows that hold the line up, and rows that hold it down, must overlap.
    up, down = z[y > 0], z[y < 1] if is_logit else z
    if not (len(up) and len(down) and up.min() < down.max() and down.min() < up.max()):
        return _NO_LINE
    columns = np.stack([np.ones(len(z)), z])

    def loss(coef: FloatArray) -> float:
        eta = coef @ columns
        return float((np.logaddexp(0, eta) if is_logit else np.exp(eta)).sum() - y @ eta)

    coef = np.array([scipy.special.logit(y.mean()) if is_logit else np.log(y.mean()), 0.0])
    for _ in range(100):
        mean = scipy.special.expit(coef @ columns) if is_logit else np.exp(coef @ columns)
        information = (columns * (mean * (1 - mean) if is_logit else mean)) @ columns.T
        step = np.linalg.lstsq(information, columns @ (y - mean), rcond=None)[0]
        if np.abs(step).max() < 1e-7:
            return coef[0] + step[0], coef[1] + step[1]
        while np.abs(step @ columns).max() > 1 and not loss(coef + step) < loss(coef):
            step /= 2
        coef = coef + step
    return _NO_LINE


def calibration_grid(predicted: FloatArray) -> FloatArray:
    """50 points from the fifth least prediction to the fifth greatest, or all of a few."""
    distinct = np.unique(predicted)
    if len(distinct) <= _FEW_VALUES:
        return distinct
    low, high = np.sort(predicted)[[4, -5]].tolist()
    return np.linspace(float(low), float(high), 50)


def calibration_curve(y: FloatArray, predicted: FloatArray, grid: FloatArray) -> FloatArray:
    """The mean outcome at each prediction in `grid`, by lowess; NaN beyond the predictions."""
    from statsmodels.nonparametric.smoothers_lowess import lowess

    distinct, groups = np.unique(predicted, return_inverse=True)
    if len(distinct) <= _FEW_VALUES:
        curve = np.interp(grid, distinct, np.bincount(groups, y) / np.bincount(groups))
    else:
        # lowess has tolerances of its own, so it works on a range of 1.
        low, width = distinct[0], np.ptp(distinct)
        with np.errstate(all="ignore"):
            curve = lowess(y, (predicted - low) / width, it=0, xvals=(grid - low) / width)
    return np.where((grid >= distinct[0]) & (grid <= distinct[-1]), curve, np.nan)
