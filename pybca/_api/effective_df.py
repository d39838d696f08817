"""The effective degrees of freedom of a fitting procedure."""

from typing import Any

import numpy as np
import pandas as pd

from .._base.checks import show, whole_number
from .._base.errors import InputError, warn
from .._base.types import FloatArray
from .._engine.job import Job
from .._engine.options import Options
from .._engine.passes import Pass
from .._engine.predictors import as_selector, check_predicts_rows, is_classifier
from .._engine.problem import Plan, Problem
from .._engine.samplers import FamilySampler
from .._engine.streams import Seed, seeded, stream_of
from .._formulas.monte_carlo import CV_BLOCKS, jackknife_error
from .._formulas.prediction import total_slope
from .._formulas.scaling import binary_scale
from .two_levels import fresh_count


def effective_df(
    x: Any,
    B: int,
    model: Any,
    *,
    family: Any = "residual",
    response: Any = None,
    verbose: bool | None = None,
    rng: Seed = None,
    freq_weights: Any = None,
    nan_policy: str = "propagate",
    on_error: str = "raise",
    n_jobs: int | None = 1,
) -> pd.Series:
    """Σ cov(ŷᵢ, yᵢ)/σ², as ``df``, with its Monte Carlo error ``sd``.

    It is the number of coefficients for least squares, and also counts the cost of any search.
    The predictors stay fixed. New responses are drawn around the least-squares fit on all the
    predictors, and not around the model's own, whose residuals selection has made too small.

    Parameters
    ----------
    x, model, response
        As in `prediction_error`, for regression.
    B
        The number of new responses, at least 20.
    family
        "residual", "normal", or another family that redraws the response. Its options set the
        fit to draw around, as in ``pybca.family("normal", degree=5)``, or a known ``sigma``.

    The other keywords are shared by all functions that resample: see docs/api.md. The Series'
    ``attrs`` hold ``seed`` and ``warnings``.

    >>> import numpy as np, pybca
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(50, 4))
    >>> round(pybca.effective_df((X, X[:, 0] + rng.normal(size=50)), 2000, "ols", rng=1).df)
    5
    """
    options = Options.among(locals())
    count = whole_number("B", fresh_count("effective_df", x, B), CV_BLOCKS)
    stream = seeded(stream_of(rng), "effective_df")
    if is_classifier(model):
        raise InputError("effective_df is for regression, but model is a classifier.")
    if family is None:
        raise InputError("effective_df needs a family, such as 'residual' or 'normal', not None.")
    problem = Plan.of(x, as_selector(model, response), options).prepare()
    _check_redraws_response(problem, family)
    sampler = FamilySampler(problem.model, problem.statistic.dataset, stream)
    run = Pass(problem.options, "model", "bootstrap")
    sums = _block_sums(problem, sampler, run, count)
    whole = sums.sum(axis=1, keepdims=True)
    with np.errstate(all="ignore"):
        df, sd = total_slope(*whole)[0], jackknife_error(total_slope(*(whole - sums)))
    if not np.isfinite(df + sd):
        raise InputError(
            "effective_df needs every row's response to vary over the draws, but one all but never "
            "does. Raise B, or pass family='normal'."
        )
    result = pd.Series({"df": float(df), "sd": float(sd)})
    result.attrs = {"seed": stream.seed, "warnings": (*problem.doubts, *run.doubts())}
    warn(result.attrs["warnings"])
    return result


def _check_redraws_response(problem: Problem, family: Any) -> None:
    if not all(hasattr(problem.model, name) for name in ("response", "draw_batch", "assemble")):
        raise InputError(
            "family must draw new responses for the same rows, as 'residual' and 'normal' do, but "
            f"is {show(family)}. A plugin's model shows so by response, draw_batch and assemble."
        )
    response = problem.model.response
    check_predicts_rows(problem.statistic, len(response))
    if not np.array_equal(getattr(problem.statistic.func, "response", response), response):
        raise InputError(
            "model and family must have the same response. Name it, and any transform of it, on "
            "the selector."
        )


def _block_sums(problem: Problem, sampler: FamilySampler, run: Pass, count: int) -> FloatArray:
    """The arguments of `total_slope`, for each block of the draws: shape (5, blocks, rows)."""
    first: Any = sampler.draw(np.arange(CV_BLOCKS)).draws
    origin = first.mean(axis=0)
    if np.abs(first - origin).max() <= 1e-13 * np.abs(origin).max():
        raise InputError(
            "The full least-squares fit leaves no residuals, so the responses don't vary. Pass "
            "family=pybca.family('normal', sigma=...)."
        )
    scale = binary_scale((first - origin).ravel())
    sums = np.zeros((5, CV_BLOCKS, len(origin)))
    job = Job(problem.statistic, sampler, problem.options.on_error == "raise")
    for piece in run.over(job, np.arange(count)):
        y = (sampler.draw(piece.numbers).draws - origin) / scale
        fit = (piece.values - problem.statistic.estimate) / scale
        in_block = (piece.numbers % CV_BLOCKS == np.arange(CV_BLOCKS)[:, None]).astype(float)
        for total, term in zip(sums, (np.ones_like(y), y, fit, y * y, fit * y), strict=True):
            total += in_block @ term
    return sums
