"""A model's performance, corrected for the optimism of judging it on its own data."""

from collections import Counter
from collections.abc import Callable, Hashable
from contextlib import suppress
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
    StatisticError,
    listed,
    refuse_options,
    reports_warnings,
    with_shared,
)
from ..._data.options import Options
from ..._random.streams import Purpose, Seed, SeededStream, Stream, stream_of
from ..._results.plots import BLUE, GREY, RED, axes, restyle
from ..._results.printing import labels
from ..._run.resolving import fresh_count
from ..._statistics.fits.call import is_model
from .fitted_models import CoxMetrics, refits_of
from .metrics import Metrics, Outcome, calibration_curve, calibration_grid, named_metrics
from .models import RowFits, as_selector, is_classifier, is_linear, refuse_dependent_rows
from .prediction_error import point_632_plus_of_score

_COLUMNS = ("apparent", "optimism", "corrected", "mc_error", "out_of_bag")
_PERMUTATIONS = 100


class Validation(pd.DataFrame):  # type: ignore[misc]
    """A DataFrame with a row for each metric, which also holds the calibration curve.

    Its ``attrs`` hold the ``seed``, the ``warnings``, and the ``method`` of correction: "harrell"
    or ".632+". Tables made from it are plain DataFrames.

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
    ['apparent', 'optimism', 'corrected', 'mc_error', 'out_of_bag']
    """

    @property
    def calibration(self) -> pd.DataFrame:
        """The mean outcome at each prediction, with the same columns as the metrics have."""
        return pd.DataFrame(self.attrs["calibration"]).set_index("predicted")

    @property
    def selected(self) -> pd.Series | None:
        """The share of the resamples that kept each term; None unless the model selects terms."""
        shares = self.attrs["selected"]
        return None if shares is None else pd.Series(shares, dtype=float, name="selected")

    def plot(self, ax: Any = None, **style: Any) -> Any:
        """Draw the apparent and the corrected calibration curves.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default on new axes.
        **style : object
            matplotlib's styles for the corrected curve, such as ``color``.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on.
        """
        return _plot_calibration(self, ax, **style)


@reports_warnings
@with_shared
def validate(
    x: Any,
    B: int,
    model: Any = None,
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
    """A model's performance on new rows, with the selection and tuning repeated on each resample.

    For a linear model or GLM this is Harrell's correction: the optimism is how much better each
    resample's fit does on that resample than on the data. Any other model may memorise its rows,
    so it is corrected by the .632+ rule, and its calibration is that on the rows left out.

    Parameters
    ----------
    x : tuple, table or fitted model
        A pair ``(X, y)``, or a table whose last column, or ``response``, is predicted. Or a result
        of statsmodels' OLS, WLS, Logit, Probit, Poisson, GLM or PHReg, which needs no ``model``.
    B : int
        The number of resamples. 200 is usually enough; ``mc_error`` tells.
    model : selector, str or estimator, optional
        A selector that predicts at the observed rows, a selector's name, or a scikit-learn
        regressor or classifier.
    metrics : str, callable, list or dict, optional
        One, a list, or a dict by name, of "auc", "brier", "slope", "intercept", "r2", "mse" and
        functions ``metric(y, predicted)`` that return a number. The default is the first four for
        a binary response, "brier" for more classes, and otherwise the last four. A Cox model has
        "concordance" and "slope".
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
        ``corrected``, ``mc_error`` and ``out_of_bag``. Its ``plot()`` draws the calibration curve,
        and ``selected`` tells how often a selector kept each term.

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
    if is_model(x):
        reason = "with a fitted model, which is refitted as it is. Pass any metrics as metrics=."
        refuse_options(reason, model=model, response=response)
        fits, scores, predict = refits_of(x, chosen, options, stream, count)
    else:
        fits, scores, predict = _selections_of(x, model, response, chosen, options, stream, count)
    scorer = _Scorer(scores, predict(fits.problem.estimate))
    by_harrell = is_model(x) or is_linear(fits.selector)
    found, models = {}, Counter[Any]()
    for chunk, counts in fits:
        models.update(() if chunk.models is None else chunk.models)
        for number, values, used in zip(chunk.numbers, chunk.values, counts, strict=True):
            found[number] = scorer.of_refit(predict(values), used, by_harrell)
    means, errors, defined = _means(np.array([found[number] for number in sorted(found)]))
    (optimism, out_of_bag), error = means, errors[0 if by_harrell else 1]
    corrected, defined = scorer.apparent - optimism, defined[0 if by_harrell else 1]
    if not by_harrell:
        corrected, error = scorer.point_632_plus(out_of_bag, error, stream.beyond_r())
        optimism = scorer.apparent - corrected
    table = np.column_stack([scorer.apparent, optimism, corrected, error, out_of_bag])

    names, split = list(scores.by_name), len(scores.by_name)
    diagnostics = _undefined(names, table, defined, len(found)) + by_harrell * scorer.diagnostics()
    # Where most resamples' predictions don't reach, the rest are no fair sample of them.
    table[split:][defined[split:] < len(found) / 2, 1:] = np.nan
    result = Validation(table[:split], labels(names).rename("metric"), list(_COLUMNS))
    curve = {"predicted": scorer.grid, **dict(zip(_COLUMNS, table[split:].T, strict=True))}
    result.attrs = {
        "seed": stream.rng,
        "warnings": fits.diagnostics(diagnostics),
        "method": "harrell" if by_harrell else ".632+",
        "calibration": {name: values.tolist() for name, values in curve.items()},
        "selected": _selection_shares(fits, models),
    }
    return result


def _selections_of(
    x: Any,
    model: Any,
    response: Any,
    chosen: dict[Any, Any] | None,
    options: Options,
    stream: Stream,
    count: int,
) -> tuple[RowFits, Metrics, Callable[[FloatArray], FloatArray]]:
    """Return a selector's or estimator's refits, the metrics, and what shapes the predictions."""
    selector, classifies = as_selector(model, response), is_classifier(model)
    if classifies and not hasattr(selector.estimator, "predict_proba"):
        raise InputError(
            f"validate needs probabilities, but {type(selector.estimator).__name__} has no "
            "predict_proba. Wrap it in CalibratedClassifierCV, or use prediction_error.",
            option="model",
        )
    fits = RowFits.of("validate", x, selector, options, stream, count)
    y = fits.response("probabilities" if classifies else "numbers")
    outcome = Outcome.of(y, fits.problem.estimate, selector, classifies=classifies)
    return fits, Metrics(chosen, outcome), outcome.shaped


def _selection_shares(fits: RowFits, models: Counter[Any]) -> dict[Hashable, float] | None:
    """Return the share of the models that name each term, if the models are sets of terms."""
    are_sets = all(isinstance(model, tuple | frozenset) for model in models)
    if not (models and are_sets) or hasattr(fits.selector, "estimator"):
        return None
    # A regression selector also knows the terms that no resample kept.
    matrix = getattr(fits.problem.statistic.func, "_matrix", None)
    columns = matrix.given_order[int(matrix.intercept) :] if matrix else ()
    shares = dict.fromkeys((matrix.names[j] for j in columns if matrix), 0)
    for model, count in models.items():
        shares |= {term: shares.get(term, 0) + count for term in model}
    return {term: count / models.total() for term, count in shares.items()}


class _Scorer:
    """Computes the metrics, and after them the calibration curve at each point of `grid`."""

    def __init__(self, metrics: Metrics | CoxMetrics, fitted: FloatArray) -> None:
        self._metrics, self._fitted, self._every_row = metrics, fitted, np.arange(len(fitted))
        self._outcome = metrics.outcome if isinstance(metrics, Metrics) else None
        self.grid = (
            calibration_grid(fitted) if self._outcome and self._outcome.link else np.empty(0)
        )
        self.apparent = self._score(fitted, self._every_row)
        self._left_out_errors: list[float] = []

    def _score(self, predicted: FloatArray, rows: IntArray) -> FloatArray:
        curve = np.full(len(self.grid), np.nan)
        if self._outcome and len(curve) and np.isfinite(predicted).all():
            curve = calibration_curve(self._outcome.y[rows], predicted[rows], self.grid)
        return np.concatenate([self._metrics(predicted, rows), curve])

    def of_refit(self, predicted: FloatArray, counts: IntArray, by_harrell: bool) -> FloatArray:
        """Return two rows: one refit's optimism, if it is wanted, and its scores out of bag."""
        scores, left_out = np.full((2, len(self.apparent)), np.nan), np.flatnonzero(counts == 0)
        if by_harrell:
            own = self._every_row.repeat(counts.astype(np.intp))
            scores[0] = self._score(predicted, own) - self._score(predicted, self._every_row)
        if len(left_out):
            # A user's metric may refuse so few rows, as when they are all of one class.
            with suppress(StatisticError):
                scores[1] = self._score(predicted, left_out)
            if self._outcome:
                error = self._outcome.squared_errors(predicted)[left_out].mean()
                self._left_out_errors.append(error)
                # The variance of so few rows would bias R² down, so that of all the rows serves.
                at = [j for j, each in enumerate(self._metrics.by_name.values()) if each == "r2"]
                scores[1, at] = 1 - error / (self._outcome.y.var() or np.nan)
        return scores

    def point_632_plus(
        self, out_of_bag: FloatArray, errors: FloatArray, stream: SeededStream
    ) -> tuple[FloatArray, FloatArray]:
        """Return the corrected scores and their errors. Calibration is left as it is out of bag."""
        rng, rows = stream.generator(Purpose.PARTITIONS), self._every_row
        shuffled = (self._fitted[rng.permutation(rows)] for _ in range(_PERMUTATIONS))
        no_information = np.mean([self._metrics(each, rows) for each in shuffled], axis=0)
        corrected, errors = out_of_bag.copy(), errors.copy()
        for j, metric in enumerate(self._metrics.by_name.values()):
            if metric not in ("slope", "intercept"):
                low, corrected[j], high = (
                    point_632_plus_of_score(self.apparent[j], each, no_information[j])
                    for each in out_of_bag[j] + errors[j] * np.array([-1, 0, 1])
                )
                errors[j] = abs(high - low) / 2
        return corrected, errors

    def diagnostics(self) -> list[Diagnostic]:
        """Warn of a linear model with so many terms that Harrell's correction falls short."""
        if not (self._outcome and self._left_out_errors):
            return []
        rounding = 1e-26 * np.mean(np.square(self._outcome.y))
        apparent = self._outcome.squared_errors(self._fitted).mean()
        if not 3 * apparent + rounding < np.mean(self._left_out_errors):
            return []
        text = (
            "The model's squared error on its own rows is less than a third of that on rows that "
            "it hasn't seen. For a model that overfits so much, the corrected values are still too "
            "good, and out_of_bag errs on the other side."
        )
        return [Diagnostic("optimism_understated", text)]


def _means(scores: FloatArray) -> tuple[FloatArray, FloatArray, IntArray]:
    """Return the means over the resamples, their Monte Carlo errors, and how many each is of."""
    defined = np.isfinite(scores).sum(axis=0)
    usable = np.where(defined > 1, defined, np.nan)
    means = np.nansum(scores, axis=0) / usable
    return means, np.sqrt(np.nansum((scores - means) ** 2, axis=0) / (usable - 1) / usable), defined


def _undefined(
    names: list[Any], table: FloatArray, defined: IntArray, count: int
) -> list[Diagnostic]:
    why = (
        "A calibration line needs predictions that vary, that don't separate the outcomes, and "
        "that are never sure and wrong; the AUC needs both outcomes."
    )
    lost = [name for name, row in zip(names, table, strict=False) if np.isnan(row[[0, 2]]).all()]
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
            f"correction is that of the others and may be biased. {why}"
        )
        diagnostics.append(Diagnostic("metric_undefined_on_resamples", text))
    return diagnostics


def _plot_calibration(validation: Validation, ax: Any = None, **style: Any) -> Any:
    curve = validation.calibration
    if curve.empty:
        raise InputError(
            "A calibration curve needs a predicted mean for each row, which a Cox model lacks, and "
            "so does one of more than two classes. Validate each class against the rest."
        )
    ax, predicted = axes(ax), curve.index.to_numpy()
    # A model with few distinct predictions has a point for each.
    marker = "o" if len(curve) < 50 else None
    ax.axline((predicted.mean(),) * 2, slope=1, color=GREY, linestyle=":", label="ideal")
    ax.plot(
        predicted, curve["apparent"], color=RED, linestyle="--", marker=marker, label="apparent"
    )
    lines = ax.plot(predicted, curve["corrected"], color=BLUE, marker=marker, label="corrected")
    restyle(style, *lines)
    ax.set(xlabel="prediction", ylabel="mean outcome")
    ax.legend()
    return ax
