"""A model's performance, corrected for the optimism of judging it on its own data."""

from typing import Any

import numpy as np
import pandas as pd

from ..._base import (
    Diagnostic,
    FloatArray,
    InputError,
    IntArray,
    NanPolicy,
    OnError,
    listed,
    reports_warnings,
    with_shared,
)
from ..._data.options import Options
from ..._random.streams import Seed, stream_of
from ..._results.plots import BLUE, GREY, RED, axes
from ..._results.printing import labels
from ..._run.resolving import fresh_count
from .metrics import Metrics, Outcome, calibration_curve, calibration_grid, named_metrics
from .models import RowFits, as_selector, is_classifier, refuse_dependent_rows

_COLUMNS = ("apparent", "optimism", "corrected", "mc_error")


class Validation(pd.DataFrame):  # type: ignore[misc]
    """A DataFrame with a row for each metric, which also holds the calibration curve.

    Its ``attrs`` hold the ``seed`` and the ``warnings``. Tables made from it are plain DataFrames.

    Parameters
    ----------
    data, index, columns, dtype, copy : optional
        As for any DataFrame. Only `validate` needs to make one.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> X = np.random.default_rng(0).normal(size=(80, 5))
    >>> table = pybca.validate((X[:, 1:], X[:, 0] + X[:, 1]), 20, "ols", rng=1)
    >>> list(table.index)
    ['r2', 'mse', 'slope', 'intercept']
    >>> list(table.calibration.columns)
    ['apparent', 'optimism', 'corrected', 'mc_error']
    """

    @property
    def calibration(self) -> pd.DataFrame:
        """The mean outcome at each prediction, with the same columns as the metrics have."""
        return pd.DataFrame(self.attrs["calibration"]).set_index("predicted")

    def plot(self, ax: Any = None) -> Any:
        """Draw the apparent and the corrected calibration curves.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default on new axes.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on.
        """
        return _plot_calibration(self, ax)


@reports_warnings
@with_shared
def validate(
    x: Any,
    B: int,
    model: Any,
    metrics: Any = None,
    *,
    response: Any = None,
    verbose: bool | None = None,
    rng: Seed = None,
    family: Any = None,
    strata: Any = None,
    cluster: Any = None,
    block_length: int | None = None,
    freq_weights: Any = None,
    nan_policy: NanPolicy = "propagate",
    on_error: OnError = "raise",
    n_jobs: int | None = 1,
) -> Validation:
    """Harrell's optimism correction, with the selection and tuning repeated on each resample.

    The optimism is how much better each resample's fit does on that resample than on the data,
    on average. Taking it from the apparent performance estimates the performance on new rows.

    Parameters
    ----------
    x : tuple or table
        A pair ``(X, y)``, or a table whose last column, or ``response``, is predicted.
    B : int
        The number of resamples. 200 is usually enough; ``mc_error`` tells.
    model : selector, str or estimator
        A selector that predicts at the observed rows, a selector's name, or a scikit-learn
        regressor or classifier.
    metrics : str, callable, list or dict, optional
        One, a list, or a dict by name, of "auc", "brier", "slope", "intercept", "r2", "mse" and
        functions ``metric(y, predicted)`` that return a number. The default is the first four for
        a binary response, "brier" for more classes, and otherwise the last four.
    response : str or int, optional
        The column to predict, by default the last. A built-in selector object names its own.
    family, block_length : None
        Refused, since the data must stand for new rows.
    rng : int, numpy.random.Generator or RSeed, optional
        The seed. Without one, the result's ``attrs["seed"]`` repeats the run.

    Returns
    -------
    Validation
        A DataFrame with a row for each metric, and the columns ``apparent``, ``optimism``,
        ``corrected`` and ``mc_error``. Its ``plot()`` draws the corrected calibration curve.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(150, 8))
    >>> y = rng.random(150) < 1 / (1 + np.exp(-X[:, 0]))
    >>> backward = pybca.selector("backward", family="logistic")
    >>> table = pybca.validate((X, y), 100, backward, ["auc", "slope"], rng=1)
    >>> table[["apparent", "corrected"]].round(1).values.tolist()
    [[0.7, 0.7], [1.0, 0.8]]
    """
    options = Options.among(locals())
    count, stream, chosen = fresh_count("validate", x, B), stream_of(rng), named_metrics(metrics)
    refuse_dependent_rows("validate", options)
    selector, classifies = as_selector(model, response), is_classifier(model)
    if classifies and not hasattr(selector.estimator, "predict_proba"):
        raise InputError(
            f"validate needs probabilities, but {type(selector.estimator).__name__} has no "
            "predict_proba. Wrap it in CalibratedClassifierCV, or use prediction_error.",
            option="model",
        )
    fits = RowFits.of("validate", x, selector, options, stream, count)
    y, fitted = fits.response("probabilities" if classifies else "numbers"), fits.problem.estimate
    outcome = Outcome.of(y, fitted, selector, classifies=classifies)
    scorer = _Scorer(outcome, Metrics(chosen, outcome), outcome.shaped(fitted))
    optimisms = {
        number: scorer.optimisms(outcome.shaped(predicted), used)
        for chunk in fits
        for number, predicted, used in zip(*chunk, strict=True)
    }
    table, defined = _corrected(
        scorer.apparent, np.array([optimisms[k] for k in sorted(optimisms)])
    )
    names, split = list(scorer.metrics.by_name), len(scorer.metrics.by_name)
    diagnostics = fits.diagnostics(
        _undefined(names, table, defined, len(optimisms)) + scorer.diagnostics()
    )
    # Where most resamples' predictions don't reach, the rest are no fair sample of them.
    table[split:][defined[split:] < len(optimisms) / 2, 1:] = np.nan
    result = Validation(table[:split], labels(names).rename("metric"), list(_COLUMNS))
    curve = {"predicted": scorer.grid, **dict(zip(_COLUMNS, table[split:].T, strict=True))}
    result.attrs = {
        "seed": stream.rng,
        "warnings": diagnostics,
        "calibration": {name: values.tolist() for name, values in curve.items()},
    }
    return result


class _Scorer:
    """Computes the metrics, and after them the calibration curve at each point of `grid`."""

    def __init__(self, outcome: Outcome, metrics: Metrics, fitted: FloatArray) -> None:
        self._outcome, self.metrics, self._every_row = outcome, metrics, np.arange(len(fitted))
        self.grid = calibration_grid(fitted) if outcome.link else np.empty(0)
        self.apparent = self._score(fitted, self._every_row)
        self._apparent_error = outcome.squared_errors(fitted).mean()
        self._left_out_error, self._left_out = 0.0, 0

    def _score(self, predicted: FloatArray, rows: IntArray) -> FloatArray:
        curve = np.full(len(self.grid), np.nan)
        if len(curve) and np.isfinite(predicted).all():
            curve = calibration_curve(self._outcome.y[rows], predicted[rows], self.grid)
        return np.concatenate([self.metrics(predicted, rows), curve])

    def optimisms(self, predicted: FloatArray, counts: IntArray) -> FloatArray:
        """Return one fit's scores on its own resample, less those on the data."""
        errors = self._outcome.squared_errors(predicted)[counts == 0]
        self._left_out_error += float(np.nansum(errors))
        self._left_out += len(errors)
        own = self._every_row.repeat(counts.astype(np.intp))
        return self._score(predicted, own) - self._score(predicted, self._every_row)

    def diagnostics(self) -> list[Diagnostic]:
        """The data hold 63% of each resample's rows, which flatters a model that recalls them."""
        rounding = 1e-20 * np.mean(np.square(self._outcome.y))
        if not (3 * self._apparent_error + rounding) * self._left_out < self._left_out_error:
            return []
        text = (
            "The model's squared error on its own rows is less than a third of that on rows that "
            "it hasn't seen. For a model that overfits so much, the corrected values are still too "
            "good. Use prediction_error's e632plus, or cross-validation."
        )
        return [Diagnostic("optimism_understated", text)]


def _corrected(apparent: FloatArray, optimisms: FloatArray) -> tuple[FloatArray, IntArray]:
    """Return the columns of the table, and on how many resamples each row is defined."""
    defined = np.isfinite(optimisms).sum(axis=0)
    usable = np.where(defined > 1, defined, np.nan)
    optimism = np.nansum(optimisms, axis=0) / usable
    error = np.sqrt(np.nansum((optimisms - optimism) ** 2, axis=0) / (usable - 1) / usable)
    return np.column_stack([apparent, optimism, apparent - optimism, error]), defined


def _undefined(
    names: list[Any], table: FloatArray, defined: IntArray, count: int
) -> list[Diagnostic]:
    why = (
        "A calibration line needs predictions that vary, that don't separate the outcomes, and "
        "that are never sure and wrong; the AUC needs both outcomes."
    )
    lost = [name for name, row in zip(names, table, strict=False) if np.isnan(row[0])]
    short = [
        f"{name!r} on {count - used}"
        for name, used in zip(names, defined, strict=False)
        if used < count and name not in lost
    ]
    diagnostics = []
    if lost:
        text = f"On the observed data there is no {listed(lost)}, so that is NaN. {why}"
        diagnostics.append(Diagnostic("metric_undefined", text))
    if short:
        text = (
            f"Some metrics are not defined on all {count} resamples ({', '.join(short)}), so their "
            f"optimism is that of the others and may be biased. {why}"
        )
        diagnostics.append(Diagnostic("metric_undefined_on_resamples", text))
    return diagnostics


def _plot_calibration(validation: Validation, ax: Any = None) -> Any:
    curve = validation.calibration
    if curve.empty:
        raise InputError(
            "A calibration curve needs one prediction for each row, but this model has more than "
            "two classes. Validate each class against the rest."
        )
    ax, predicted = axes(ax), curve.index.to_numpy()
    # A model with few distinct predictions has a point for each.
    marker = "o" if len(curve) < 50 else None
    ax.axline((predicted.mean(),) * 2, slope=1, color=GREY, linestyle=":", label="ideal")
    ax.plot(
        predicted, curve["apparent"], color=RED, linestyle="--", marker=marker, label="apparent"
    )
    ax.plot(predicted, curve["corrected"], color=BLUE, marker=marker, label="corrected")
    ax.set(xlabel="prediction", ylabel="mean outcome")
    ax.legend()
    return ax
