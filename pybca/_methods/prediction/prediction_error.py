"""Bootstrap estimates of a model's error on new rows."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._base import Doubt, FloatArray, InputError, refuse_options, warn
from ..._data import Dataset, Options
from ..._designs import (
    RowBatch,
    RSeed,
    Seed,
    SeededStream,
    Stream,
    build_design,
    own_stream,
    stream_of,
)
from ..._formulas.influence import Units
from ..._formulas.prediction import point_632, point_632_plus
from ..._run import Collector, Plan, Problem
from ..sources import fresh_count
from .losses import OF_PROBABILITIES, Loss, loss_name
from .predictors import (
    LabelSelector,
    as_selector,
    check_predicts_rows,
    classes_of,
    is_classifier,
    is_estimator,
    observed_response,
    split_response,
)


def prediction_error(
    x: Any,
    B: int,
    model: Any,
    *,
    loss: Any = None,
    response: Any = None,
    verbose: bool | None = None,
    rng: Seed = None,
    family: Any = None,
    strata: Any = None,
    cluster: Any = None,
    block_length: int | None = None,
    freq_weights: Any = None,
    nan_policy: str = "propagate",
    on_error: str = "raise",
    n_jobs: int | None = 1,
) -> pd.Series:
    """Estimates of the mean loss on new rows, with the model tuned anew on each resample.

    The Series holds ``apparent``, the training error; ``naive``, the error of the resamples' fits
    on all rows; ``loo``, their error on the rows that they left out; and the compromises ``e632``
    and ``e632plus`` of Efron and Tibshirani (1997). The last is the one to report. Its ``attrs``
    hold ``no_information``, ``seed`` and ``warnings``.

    Parameters
    ----------
    x
        A pair ``(X, y)``, or a table.
    B
        The number of resamples. 200 is usually enough.
    model
        A scikit-learn regressor or classifier, a selector's name, or a selector that predicts at
        the observed rows.
    loss
        "squared", "absolute", "misclassification", "log", "brier", or a function
        ``loss(y, predicted)`` that gives a value for each row. The default is
        "misclassification" for a scikit-learn classifier, and else "squared".
    response
        The column to predict, by default the last. A built-in selector object names its own.

    The other keywords are shared by all functions that resample: see docs/api.md. Under
    ``cluster``, whole clusters are left out. ``family`` and ``block_length`` are refused.

    >>> import numpy as np, pybca
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(60, 10))
    >>> errors = pybca.prediction_error((X, X[:, 0] + rng.normal(size=60)), 200, "ols", rng=1)
    >>> errors.round(1).to_dict()
    {'apparent': 0.7, 'naive': 0.9, 'loo': 1.3, 'e632': 1.1, 'e632plus': 1.2}
    """
    options = Options.among(locals())
    count, stream = fresh_count("prediction_error", x, B), stream_of(rng)
    refuse_options(
        "with prediction_error, which tests each fit on rows that are independent of its resample. "
        "For a series, pass stretches of it as cluster=.",
        family=family,
        block_length=block_length,
    )
    name = loss_name(loss, classifies=is_classifier(model))
    selector, gives = _selector(model, response, name)
    problem = _plan(x, selector, options).drawn_by(stream).prepare()
    bound = Loss.of(name or loss, _response(problem, selector, gives), gives)
    fitted = problem.estimate
    apparent = float(bound(fitted).mean())
    no_information = bound.no_information(fitted, own_stream(stream))
    naive, left_out, doubts = _resampled_errors(problem, bound, stream, count)
    errors = {
        "apparent": apparent,
        "naive": naive,
        "loo": left_out,
        "e632": point_632(apparent, left_out),
        "e632plus": point_632_plus(apparent, left_out, no_information),
    }
    result = pd.Series(errors, name=name or "loss")
    seed = (
        stream.seed
        if isinstance(stream, SeededStream)
        else RSeed._at(stream.source.seed, stream.start)
    )
    result.attrs = {"no_information": no_information, "seed": seed, "warnings": doubts}
    warn(doubts)
    return result


def _selector(model: Any, response: Any, loss: str | None) -> tuple[Any, str]:
    """The selector to run, and what it predicts."""
    if not is_classifier(model):
        return as_selector(model, response), "numbers"
    if not is_estimator(model):
        return as_selector(model, response), "probabilities"
    if loss not in OF_PROBABILITIES:
        return LabelSelector(model, response), "labels"
    if not hasattr(model, "predict_proba"):
        raise InputError(
            f"loss={loss!r} needs probabilities, but {type(model).__name__} has no predict_proba. "
            "Use loss='misclassification', or wrap it in CalibratedClassifierCV.",
            option="loss",
        )
    return as_selector(model, response), "probabilities"


def _plan(x: Any, selector: Any, options: Options) -> Plan:
    """Rows are resampled, whatever family the selector would choose for itself."""
    dataset = Dataset.of(x)
    if dataset.is_independent:
        raise InputError(
            "x must be a pair (X, y) or a table, not pybca.independent. Stack the samples in one "
            "table, and name them by strata=.",
            option="x",
        )
    dataset, design = build_design(dataset, options, selector)
    design.require(design.is_multinomial, "prediction_error")
    if design.has_copies:
        # Each observation that a row stands for is left out on its own.
        rows = design.observed_rows
        dataset = dataset.subset(rows)
        design = replace(design, units=Units(design.units.strata[rows], np.ones(len(rows))))
    return Plan(dataset, design, selector, options)


def _response(problem: Problem, selector: Any, gives: str) -> Any:
    statistic = problem.statistic
    if gives == "labels":
        return split_response(statistic.dataset.parts, selector.response)[1]
    y = observed_response(statistic, selector)
    classes = len(classes_of(y)) if gives == "probabilities" else 0
    check_predicts_rows(problem.estimate, len(y), classes if classes > 2 else 1)
    return y


def _resampled_errors(
    problem: Problem, loss: Loss, stream: Stream, count: int
) -> tuple[float, float, tuple[str, ...]]:
    """The naive and leave-one-out errors, summed as the fits arrive, and any doubts."""
    sampler = problem.sampler(stream, count)
    # The design's own doubts are about the width of intervals.
    doubts = [doubt for doubt in problem.doubts if doubt not in problem.design.doubts()]
    run = Collector(problem, "model")
    means: list[FloatArray] = []
    sums, absences = np.zeros((2, problem.design.n_rows))
    for piece in run.over(problem.job(sampler), np.arange(count)):
        losses = np.stack([loss(values) for values in piece.values])
        batch = sampler.draw(piece.numbers)
        assert isinstance(batch, RowBatch)
        absent = batch.counts() == 0
        means.append(losses.mean(axis=1))
        sums += (losses * absent).sum(axis=0)
        absences += absent.sum(axis=0)
    tested = absences > 0
    advice = "Raise B, and merge any stratum that has only one row or cluster."
    if not tested.any():
        raise InputError(f"No resample left out any row, so nothing tests the fits. {advice}")
    if not tested.all():
        text = f"{(~tested).sum()} of {len(tested)} rows are in every resample, so loo is the error"
        doubts.append(Doubt("never_left_out", f"{text} on the others alone. {advice}"))
    left_out = float((sums[tested] / absences[tested]).mean())
    return float(np.concatenate(means).mean()), left_out, (*doubts, *run.doubts())
