"""Bootstrap estimates of a model's error on new rows."""

from typing import Any

import numpy as np
import pandas as pd

from ..._base import (
    Diagnostic,
    FloatArray,
    InputError,
    NanPolicy,
    OnError,
    is_estimator,
    reports_warnings,
    with_shared,
)
from ..._data.options import Options
from ..._random.streams import Seed, stream_of
from ..._run.resolving import fresh_count
from .losses import OF_PROBABILITIES, Loss, loss_name
from .models import LabelSelector, RowFits, as_selector, is_classifier, refuse_dependent_rows


@reports_warnings
@with_shared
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
    nan_policy: NanPolicy = "propagate",
    on_error: OnError = "raise",
    n_jobs: int | None = 1,
) -> pd.Series:
    """Estimates of the mean loss on new rows, with the model tuned anew on each resample.

    Parameters
    ----------
    x : tuple or table
        A pair ``(X, y)``, or a table whose last column, or ``response``, is predicted.
    B : int
        The number of resamples. 200 is usually enough.
    model : selector, str or estimator
        A scikit-learn regressor or classifier, a selector's name, or a selector that predicts at
        the observed rows.
    loss : str or callable, optional
        "squared", "absolute", "misclassification", "log", "brier", or a function
        ``loss(y, predicted)`` that gives a value for each row, which may be a gain. The default is
        "misclassification" for a scikit-learn classifier, and else "squared".
    response : str or int, optional
        The column to predict, by default the last. A built-in selector object names its own.
    cluster : column name, list of them, or array, optional
        Resample these groups of rows whole, so that the error is that on a new group.
    family, block_length : None
        Refused, since the rows left out must be independent of the resample.
    rng : int, numpy.random.Generator or RSeed, optional
        The seed. Without one, the result's ``attrs["seed"]`` repeats the run.

    Returns
    -------
    pandas.Series
        ``apparent``, the training error; ``naive``, the error of the resamples' fits on all rows;
        ``loo``, their error on the rows that they left out; and the compromises ``e632`` and
        ``e632plus`` of Efron and Tibshirani (1997). The last is the one to report. Its ``attrs``
        hold ``no_information``, ``seed`` and ``warnings``.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(60, 10))
    >>> errors = pybca.prediction_error((X, X[:, 0] + rng.normal(size=60)), 200, "ols", rng=1)
    >>> errors.round(1).to_dict()
    {'apparent': 0.7, 'naive': 0.9, 'loo': 1.3, 'e632': 1.1, 'e632plus': 1.2}
    """
    options = Options.among(locals())
    count, stream = fresh_count("prediction_error", x, B), stream_of(rng)
    refuse_dependent_rows("prediction_error", options)
    name = loss_name(loss, classifies=is_classifier(model))
    selector, gives = _selector(model, response, name)
    fits = RowFits.of("prediction_error", x, selector, options, stream, count)
    bound = Loss.of(name or loss, fits.response(gives), gives)
    fitted = fits.problem.estimate
    apparent = float(bound(fitted).mean())
    no_information = bound.no_information(fitted, stream.beyond_r())
    naive, left_out, diagnostics = _resampled_errors(fits, bound)
    point_632_plus = point_632_plus_of_score if name is None else point_632_plus_of_loss
    errors = {
        "apparent": apparent,
        "naive": naive,
        "loo": left_out,
        "e632": point_632(apparent, left_out),
        "e632plus": point_632_plus(apparent, left_out, no_information),
    }
    result = pd.Series(errors, name=name or "loss")
    result.attrs = {"no_information": no_information, "seed": stream.rng, "warnings": diagnostics}
    return result


def _selector(model: Any, response: Any, loss: str | None) -> tuple[Any, str]:
    """Return the selector to run, and what it predicts."""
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


def _resampled_errors(fits: RowFits, loss: Loss) -> tuple[float, float, tuple[str, ...]]:
    """Return the naive and leave-one-out errors, summed as the fits arrive, and any warnings."""
    diagnostics: list[Diagnostic] = []
    means: list[FloatArray] = []
    sums, absences = np.zeros((2, len(loss.truth)))
    for chunk, counts in fits:
        losses, absent = np.stack([loss(values) for values in chunk.values]), counts == 0
        means.append(losses.mean(axis=1))
        sums += (losses * absent).sum(axis=0)
        absences += absent.sum(axis=0)
    tested = absences > 0
    advice = "Raise B, and merge any stratum that has only one row or cluster."
    if not tested.any():
        raise InputError(f"No resample left out any row, so nothing tests the fits. {advice}")
    if not tested.all():
        text = f"{(~tested).sum()} of {len(tested)} rows are in every resample, so loo is the error"
        diagnostics.append(Diagnostic("never_left_out", f"{text} on the others alone. {advice}"))
    left_out = float((sums[tested] / absences[tested]).mean())
    return float(np.concatenate(means).mean()), left_out, fits.diagnostics(diagnostics)


def point_632(apparent: float, left_out: float) -> float:
    """Return the .632 estimate: Efron and Tibshirani (1997), (24)."""
    return 0.368 * apparent + 0.632 * left_out


def point_632_plus_of_loss(apparent: float, left_out: float, no_information: float) -> float:
    """Return the .632+ estimate, (31) and (32), with its overfitting rate between 0 and 1."""
    capped = min(left_out, no_information)
    rate = (capped - apparent) / (no_information - apparent) if capped > apparent else 0.0
    extra = (capped - apparent) * 0.368 * 0.632 * rate / (1 - 0.368 * rate)
    return point_632(apparent, left_out) + extra


def point_632_plus_of_score(apparent: float, left_out: float, no_information: float) -> float:
    """Return the .632+ estimate of a loss, or of a gain such as an accuracy.

    A gain is told by its being higher on the data than where predictions carry no information.
    """
    sign = -1.0 if apparent > no_information else 1.0
    return sign * point_632_plus_of_loss(sign * apparent, sign * left_out, sign * no_information)
