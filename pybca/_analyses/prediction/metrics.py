"""A `metrics` argument bound to the observed response, and how outcomes follow predictions."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
import scipy

from ..._base import (
    FloatArray,
    InputError,
    IntArray,
    StatisticError,
    listed,
    one_of,
    real_array,
    require,
    show,
)
from ..._data.outputs import describe
from ..._math.descriptive import auc_of_tallies
from .losses import brier_loss, squared_loss
from .models import classes_of

Link: TypeAlias = Literal["identity", "logit", "log"]

_NO_LINE = (np.nan, np.nan)
_FEW_VALUES = 10


def calibration_line(y: FloatArray, predicted: FloatArray, link: Link) -> tuple[float, float]:
    """Return the intercept and slope of the outcome on the linear predictor (Cox 1958).

    Both are NaN if the predictions don't vary, separate the outcomes, or are sure and wrong.
    """
    with np.errstate(all="ignore"):
        linear = {"identity": np.asarray, "logit": scipy.special.logit, "log": np.log}[link](
            predicted
        )
        # A prediction that is sure and right says nothing about the line.
        informative = np.isfinite(linear) | (y != predicted)
        y, linear = y[informative], linear[informative]
        if len(y) < 2:
            return _NO_LINE
        # Predictions are constant if they differ only by rounding, or by nothing beside y's range.
        rounding = 1e-13 * np.abs(linear).max() + 1e-10 * (np.ptp(y) if link == "identity" else 1)
        if not np.ptp(linear) > rounding:
            return _NO_LINE
        centre, spread = linear.mean(), linear.std()
        z = (linear - centre) / spread
        level, slope = (
            (y.mean(), z @ (y - y.mean()) / len(y)) if link == "identity" else _fit(y, z, link)
        )
    intercept = level - slope * centre / spread
    # An unpenalised fit has the intercept 0 on its own data, but for rounding error.
    return float(intercept if abs(intercept) > 1e-11 * abs(slope) else 0), float(slope / spread)


def _fit(y: FloatArray, z: FloatArray, link: Link) -> tuple[float, float]:
    """Fit a logistic or Poisson line by Newton's steps, which are halved until they help."""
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
    """Return 50 points from the fifth least prediction to the fifth greatest, or all of a few."""
    distinct = np.unique(predicted)
    if len(distinct) <= _FEW_VALUES:
        return distinct
    low, high = np.sort(predicted)[[4, -5]].tolist()
    return np.linspace(float(low), float(high), 50)


def calibration_curve(y: FloatArray, predicted: FloatArray, grid: FloatArray) -> FloatArray:
    """Return the mean outcome at each point of `grid`, by lowess; NaN beyond the predictions."""
    from statsmodels.nonparametric.smoothers_lowess import lowess

    distinct, groups = np.unique(predicted, return_inverse=True)
    level, y = y.mean(), y - y.mean()
    if len(distinct) <= _FEW_VALUES:
        curve = np.interp(grid, distinct, np.bincount(groups, y) / np.bincount(groups))
    else:
        # lowess has tolerances of its own, so it works on a range of 1.
        low, width = distinct[0], np.ptp(distinct)
        with np.errstate(all="ignore"):
            curve = lowess(y, (predicted - low) / width, it=0, xvals=(grid - low) / width)
    return np.where((grid >= distinct[0]) & (grid <= distinct[-1]), level + curve, np.nan)


_NAMES = ["auc", "brier", "slope", "intercept", "r2", "mse"]
SURVIVAL_NAMES = ["concordance", "slope"]


def named_metrics(metrics: Any) -> dict[Any, Any] | None:
    """Return each metric, a built-in's name or a function, by the name of its row."""
    if metrics is None:
        return None
    is_one = isinstance(metrics, str) or not np.iterable(metrics)
    chosen = [metrics] if is_one else list(getattr(metrics, "values", lambda: metrics)())
    require(chosen, "metrics", "at least one name or function", metrics)
    for metric in chosen:
        if not callable(metric):
            one_of("metrics", metric, [*_NAMES, "concordance"])
    if isinstance(metrics, Mapping):
        return dict(metrics)
    names = [getattr(each, "__name__", "metric") if callable(each) else each for each in chosen]
    hint = "Name them yourself, as in metrics={'a': f, 'b': g}."
    require(len(set(names)) == len(names), "metrics", "of different names", names, hint)
    return dict(zip(names, chosen, strict=True))


@dataclass(frozen=True, eq=False)
class Outcome:
    """The response as numbers, and the link of its calibration line.

    With more than two classes `y` holds their positions among `classes`, and there is no link.
    """

    y: Any
    link: Link | None
    classes: Any = None

    @classmethod
    def of(cls, y: Any, fitted: FloatArray, selector: Any, *, classifies: bool) -> "Outcome":
        if classifies:
            classes = classes_of(y)
            codes = classes.searchsorted(y)
            return cls(codes, None, classes) if len(classes) > 2 else cls(1.0 * codes, "logit")
        y, family = real_array("The response", y), getattr(selector, "family", None)
        if isinstance(family, str) and family in ("logistic", "binomial", "poisson"):
            return cls(y, "log" if family == "poisson" else "logit")
        # Otherwise only a model that is not known to be a plain regression can give probabilities.
        is_plain = getattr(selector, "_is_least_squares", False) or hasattr(selector, "estimator")
        are_probabilities = np.isin(y, (0, 1)).all() and ((fitted >= 0) & (fitted <= 1)).all()
        return cls(y, "logit" if are_probabilities and not is_plain else "identity")

    @property
    def is_binary(self) -> bool:
        return self.link is not None and bool(np.isin(self.y, (0, 1)).all())

    def shaped(self, values: FloatArray) -> FloatArray:
        return values if self.link else values.reshape(len(self.y), -1)

    def squared_errors(self, predicted: FloatArray) -> FloatArray:
        loss = squared_loss if self.link else brier_loss
        return loss(self.y, predicted)


class Metrics:
    """The metrics that were asked for, or else the usual ones for the outcome."""

    def __init__(self, chosen: dict[Any, Any] | None, outcome: Outcome) -> None:
        self.outcome = outcome
        usual, allowed, kind = ["r2", "mse", "slope", "intercept"], _NAMES[2:], "not 0 and 1"
        if outcome.link is None:
            usual, allowed, kind = ["brier"], ["brier"], "of more than two classes"
        elif outcome.is_binary:
            usual, allowed = _NAMES[:4], _NAMES
        self.by_name = chosen or dict(zip(usual, usual, strict=True))
        for metric in self.by_name.values():
            rule = f"{listed(allowed)} or functions, for a response that is {kind}"
            require(callable(metric) or metric in allowed, "metrics", rule, metric)

    def __call__(self, predicted: FloatArray, rows: IntArray) -> FloatArray:
        """Return each metric on these observed rows, or NaN where it is not defined or finite."""
        outcome, found = self.outcome, []
        y, fitted, line = outcome.y[rows], predicted[rows], None
        if not np.isfinite(fitted).all():
            return np.full(len(self.by_name), np.nan)
        for name, metric in self.by_name.items():
            if callable(metric):
                truth = y.copy() if outcome.link else outcome.classes[y]
                found.append(call_metric(name, metric, truth, fitted.copy()))
            elif metric in ("intercept", "slope"):
                line = line or calibration_line(y, fitted, outcome.link or "identity")
                found.append(line[metric == "slope"])
            elif metric == "auc":
                runs = np.unique(fitted, return_inverse=True)[1]
                found.append(float(auc_of_tallies(np.bincount(runs, 1 - y), np.bincount(runs, y))))
            elif metric == "r2":
                unexplained = outcome.squared_errors(predicted)[rows].mean()
                found.append(1 - unexplained / y.var() if np.ptp(y) else np.nan)
            else:
                found.append(outcome.squared_errors(predicted)[rows].mean())
        return np.where(np.isfinite(found), found, np.nan)


def call_metric(
    name: Any, metric: Callable[[Any, Any], Any], y: Any, predicted: FloatArray
) -> float:
    try:
        with np.errstate(all="ignore"):
            output = metric(y, predicted)
    except Exception as cause:
        raise StatisticError(
            f"The metric {show(name)} failed: {describe(cause)}. It is called as metric(y, "
            "predicted), and may return NaN where it is not defined."
        ) from cause
    if np.ndim(output) or output is None:
        raise InputError(
            f"A function in metrics must return one number, as lambda y, p: abs(y - p).mean() "
            f"does, but {show(name)} returned {show(output)}.",
            option="metrics",
        )
    return float(real_array("What a metric returns", output))
