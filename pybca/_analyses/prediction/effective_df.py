"""The effective degrees of freedom of a fitting procedure."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._base import (
    FloatArray,
    InputError,
    IntArray,
    NanPolicy,
    OnError,
    real_array,
    reports_warnings,
    show,
    whole_number,
    with_shared,
)
from ..._data import columns
from ..._data.options import Options
from ..._designs.families import FittedFamily
from ..._math.monte_carlo import CV_FOLDS, jackknife_error
from ..._math.scaling import binary_scale, safe_ratio
from ..._random.streams import Seed, SeededStream, stream_of
from ..._run.problem import Problem
from ..._run.resolving import fresh_count, resolve
from ..._run.workers import Collector
from .models import (
    as_selector,
    check_predicts_rows,
    is_classifier,
    likelihood_of,
    observed_response,
    response_name,
    split_response,
)


@reports_warnings
@with_shared
def effective_df(
    x: Any,
    B: int,
    model: Any,
    *,
    family: Any = "auto",
    response: Any = None,
    verbose: bool | None = None,
    rng: Seed = None,
    freq_weights: Any = None,
    nan_policy: NanPolicy = "propagate",
    on_error: OnError = "raise",
    n_jobs: int | None = 1,
) -> pd.Series:
    """How many coefficients' worth of freedom a fitting procedure uses, its search included.

    That is Σ cov(ŷᵢ, yᵢ)/σ², which for least squares is the number of coefficients.
    The predictors stay fixed. New responses are drawn around the fit on all the predictors, and
    not around the model's own, whose residuals selection has made too small.

    Parameters
    ----------
    x : tuple or table
        A pair ``(X, y)``, or a table whose last column, or ``response``, is predicted.
    model : selector, str or estimator
        A selector that predicts at the observed rows, its name, or a scikit-learn regressor.
    response : str or int, optional
        The column to predict. A built-in selector object names its own.
    B : int
        The number of new responses, at least 20.
    family : str or Family
        "residual", "normal", or another family that redraws the response. Its options set the
        fit to draw around, as in ``pybca.family("normal", degree=5)``, or a known ``sigma``.
        ``"auto"`` is a logistic, Poisson or gamma model's own family, and otherwise "residual".
    rng : int or numpy.random.Generator, optional
        The seed. Without one, the result's ``attrs["seed"]`` repeats the run.

    Returns
    -------
    pandas.Series
        ``df``, and its Monte Carlo error ``sd``. Its ``attrs`` hold ``seed`` and ``warnings``.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(50, 4))
    >>> round(pybca.effective_df((X, X[:, 0] + rng.normal(size=50)), 2000, "ols", rng=1).df)
    5
    """
    options = Options.among(locals())
    count = whole_number("B", fresh_count("effective_df", x, B), CV_FOLDS)
    stream = stream_of(rng).seeded("effective_df")
    if is_classifier(model):
        raise InputError("effective_df is for regression, but model is a classifier.")
    if family is None:
        raise InputError("effective_df needs a family, such as 'residual' or 'normal', not None.")
    selector = as_selector(model, response)
    likelihood = likelihood_of(selector)
    if likelihood and isinstance(family, str) and family in ("residual", "normal", "wild"):
        raise InputError(
            f"family={family!r} is for least squares, and draws responses that a {likelihood} "
            "model can't have. Leave family out.",
            option="family",
        )
    if isinstance(family, str) and family == "auto":
        family = likelihood or "residual"
    options = replace(options, rng=stream.seed, family=family)
    problem = resolve(
        x, count, selector, options, lambda d: d.require(d.has_jackknife, "effective_df")
    )
    responses = _Responses(problem, selector, family, stream)
    run = Collector(problem, "model")
    sums = _fold_sums(problem, responses, run, count)
    whole = sums.sum(axis=1, keepdims=True)
    with np.errstate(all="ignore"):
        df, sd = total_slope(*whole)[0], jackknife_error(total_slope(*(whole - sums)))
    # A row of a discrete response that is all but certain never varies, and has no leverage.
    is_fixed = _variation(*whole[[0, 1, 3]]) == 0
    if not np.isfinite(df + sd) or is_fixed.mean() > (0.5 if likelihood else 0):
        raise InputError(
            "effective_df needs every row's response to vary over the draws, but one all but never "
            "does. Raise B" + ("." if likelihood else ", or pass family='normal'.")
        )
    result = pd.Series({"df": float(df), "sd": float(sd)})
    result.attrs = {"seed": stream.seed, "warnings": (*problem.diagnostics, *run.diagnostics())}
    return result


class _Responses:
    """Returns the response in each of the family's draws, a row for each."""

    def __init__(self, problem: Problem, selector: Any, family: Any, stream: SeededStream) -> None:
        assert isinstance(problem.resampler, FittedFamily)
        model, statistic = problem.resampler.model, problem.statistic
        self._dataset, self._name, self._family = statistic.dataset, response_name(selector), family
        self.sampler = problem.resampler.sampler(stream)
        self._declared = all(hasattr(model, m) for m in ("response", "draw_batch", "assemble"))
        if self._declared:
            response = model.response
        else:
            parts = self._dataset.take(problem.design.observed_rows)
            try:
                self._predictors, response = self._split(parts)
            except InputError as refusal:
                raise InputError(
                    "Unless the family's model declares its response, that must be a numeric "
                    f"column of x, with no transform. {refusal}"
                ) from None
        check_predicts_rows(problem.estimate, len(response))
        if not np.array_equal(observed_response(statistic, selector), response):
            raise InputError(
                "model and family must have the same response. Name it, and any transform of it, "
                "on the selector, or by response=."
            )

    def __call__(self, draws: IntArray) -> FloatArray:
        if self._declared:
            return np.asarray(self.sampler.drawn(draws))
        batch = self.sampler.draw(draws)
        pairs = [self._split(batch.data(self._dataset, index)) for index in range(len(batch))]
        if not all(_same_columns(predictors, self._predictors) for predictors, _ in pairs):
            raise InputError(
                "family must draw new responses for the same rows, as 'residual' and 'normal' do, "
                f"but {show(self._family)} changes the predictors.",
                option="family",
            )
        return np.array([response for _, response in pairs])

    def _split(self, parts: tuple[Any, ...]) -> tuple[list[Any], FloatArray]:
        X, y = split_response(tuple(map(columns.as_part, parts)), self._name)
        named = columns.named_columns(X) if np.prod(X.shape[1:]) else []
        return [values for _, values in named], real_array("The response", y)


def _same_columns(ours: list[Any], theirs: list[Any]) -> bool:
    return len(ours) == len(theirs) and all(map(_same_values, ours, theirs))


def _same_values(ours: Any, theirs: Any) -> bool:
    known = ~pd.isna(ours)
    return np.array_equal(known, ~pd.isna(theirs)) and np.array_equal(ours[known], theirs[known])


def _fold_sums(problem: Problem, responses: _Responses, run: Collector, count: int) -> FloatArray:
    """Return the arguments of `total_slope` for each fold of the draws, as (5, folds, rows)."""
    first = responses(np.arange(CV_FOLDS))
    origin = first.mean(axis=0)
    if np.abs(first - origin).max() <= 1e-13 * np.abs(origin).max():
        raise InputError(
            "The full least-squares fit leaves no residuals, so the responses don't vary. Pass "
            "family=pybca.family('normal', sigma=...)."
        )
    scale = binary_scale((first - origin).ravel())
    sums = np.zeros((5, CV_FOLDS, len(origin)))
    for chunk in run.over(problem.evaluation(responses.sampler, finite=True), np.arange(count)):
        y = (responses(chunk.numbers) - origin) / scale
        fit = (chunk.values - problem.estimate) / scale
        in_fold = (chunk.numbers % CV_FOLDS == np.arange(CV_FOLDS)[:, None]).astype(float)
        for total, term in zip(sums, (np.ones_like(y), y, fit, y * y, fit * y), strict=True):
            total += in_fold @ term
    return sums


def total_slope(
    count: Any, y: FloatArray, fit: FloatArray, yy: FloatArray, fit_y: FloatArray
) -> Any:
    """Return Σ cov(ŷᵢ, yᵢ)/var(yᵢ) from sums over `count` draws, with the rows on the last axis.

    Dividing by the variance of the draws themselves cancels most of their luck, and leaves no bias
    for a linear smoother.
    """
    return safe_ratio(fit_y - fit * y / count, _variation(count, y, yy)).sum(axis=-1)


def _variation(count: Any, y: FloatArray, yy: FloatArray) -> FloatArray:
    """Return the sum of squares about the mean, or 0 where that is only rounding error."""
    squares = yy - y * y / count
    return np.where(squares > 1e-10 * yy, squares, 0.0)
