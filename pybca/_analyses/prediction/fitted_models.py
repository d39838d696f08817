"""A fit of statsmodels as the model that `validate` judges, and the metrics of a Cox model."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._base import FloatArray, InputError, IntArray, listed, require
from ..._data.options import Options
from ..._random.streams import Stream
from ..._statistics.builtin.survival import concordance
from ..._statistics.fits.call import fit_as_data
from .metrics import SURVIVAL_NAMES, Link, Metrics, Outcome, call_metric
from .models import RowFits

_MODELS = ("OLS", "WLS", "Logit", "Probit", "Poisson", "GLM", "PHReg")
_LINKS: dict[str, Link] = {
    "Logit": "logit",
    "Probit": "logit",
    "Binomial": "logit",
    "Poisson": "log",
}


def refits_of(
    fit: Any, chosen: dict[Any, Any] | None, options: Options, stream: Stream, count: int
) -> tuple[RowFits, "Metrics | CoxMetrics", Callable[[FloatArray], FloatArray]]:
    """Return the refits' parameters, the metrics, and what turns parameters into predictions."""
    model = getattr(fit, "model", fit)
    name = type(model).__name__
    if name not in _MODELS:
        raise InputError(
            f"validate takes a fit of statsmodels' {', '.join(_MODELS)}, but x is a {name}. Pass "
            "the data, and a selector or scikit-learn estimator: validate((X, y), B, model).",
            option="x",
        )
    x, refit, options, *_ = fit_as_data(fit, None, options)
    fits = RowFits.of("validate", x, refit, options, stream, count)
    rows, y, X = fits.problem.dataset.parts
    terms = (getattr(model, each, None) for each in ("offset", "exposure"))  # The latter is a log.
    offset = sum((np.asarray(t) for t in terms if t is not None), np.zeros(len(model.endog)))[rows]
    if name == "PHReg":
        return fits, CoxMetrics.of(chosen, model, rows), lambda params: X @ params + offset
    if y.ndim > 1:
        raise InputError(
            "validate needs one outcome for each row, but this fit has counts of successes and "
            "failures. Fit it to a row for each trial, or to 0 and 1 with freq_weights.",
            option="x",
        )
    mean: Callable[[FloatArray], Any] = np.exp if name == "Poisson" else np.asarray
    if name in ("Logit", "Probit", "GLM"):
        mean = model.family.link.inverse if name == "GLM" else model.cdf
    link = _LINKS.get(type(model.family).__name__ if name == "GLM" else name, "identity")
    metrics = Metrics(chosen, Outcome(y.astype(float), link))
    return fits, metrics, lambda params: np.asarray(mean(X @ params + offset))


@dataclass(frozen=True, eq=False)
class CoxMetrics:
    """The metrics of a Cox model, whose predictions are log hazard ratios."""

    by_name: dict[Any, Any]
    follow_up: pd.DataFrame  # each row's time, event, stratum and entry
    ties: str

    @classmethod
    def of(cls, chosen: dict[Any, Any] | None, model: Any, rows: IntArray) -> "CoxMetrics":
        follow_up = pd.DataFrame({"time": model.endog, "event": np.asarray(model.status)})
        for name, values in {"stratum": model.strata, "entry": model.entry}.items():
            follow_up[name] = 0 if values is None else np.asarray(values)
        # Harrell's pairs take every row to be at risk from the start.
        enters_late = bool(follow_up["entry"].any())
        allowed = ["slope"] if enters_late else SURVIVAL_NAMES
        rule = f"{listed(allowed)} or functions, for a Cox model{' with entry=' * enters_late}"
        for metric in (chosen or {}).values():
            require(callable(metric) or metric in allowed, "metrics", rule, metric)
        by_name = chosen or dict(zip(allowed, allowed, strict=True))
        return cls(by_name, follow_up.iloc[rows], model.ties)

    def __call__(self, predicted: FloatArray, rows: IntArray) -> FloatArray:
        """Return each metric on these observed rows, or NaN where it is not defined."""
        table, risk, found = self.follow_up.iloc[rows], predicted[rows], []
        for name, metric in self.by_name.items():
            if callable(metric):
                found.append(
                    call_metric(name, metric, table[["time", "event"]].copy(), risk.copy())
                )
            else:
                found.append(
                    self._slope(table, risk) if metric == "slope" else _pooled(table, risk)
                )
        return np.where(np.isfinite(found), found, np.nan)

    def _slope(self, table: pd.DataFrame, risk: FloatArray) -> float:
        """Return the coefficient of the log hazard ratio, in a Cox model that has only that."""
        from statsmodels.duration.hazard_regression import PHReg

        time, event, strata, entry = (table[name].to_numpy() for name in table)
        centred = (risk - risk.mean())[:, None]
        with suppress(ValueError), np.errstate(all="ignore"):
            model = PHReg(time, centred, event, entry=entry, strata=strata, ties=self.ties)
            return _newton_maximum(model)
        return np.nan


def _newton_maximum(model: Any) -> float:
    """Return the maximum of a likelihood of one parameter, or NaN if Newton's steps find none."""
    slope = np.ones(1)
    for _ in range(25):
        step = -model.score(slope)[0] / model.hessian(slope)[0, 0]
        if not abs(step) > 1e-4:  # The error that is left is about the step's square.
            return float(slope[0] + step)
        slope += np.clip(step, -0.5, 0.5) * max(abs(slope[0]), 1)
    return np.nan


def _pooled(table: pd.DataFrame, risk: FloatArray) -> float:
    """Return Harrell's concordance over the pairs within each stratum, as in R's survival."""
    concordant = pairs = 0.0
    for rows in table.groupby("stratum").indices.values():
        time, event = (table[name].to_numpy()[rows] for name in ("time", "event"))
        # An event is compared with each row that lasts longer, or is censored at the same time.
        ranks = 2 * np.unique(time, return_inverse=True)[1] + (event == 0)
        count = (len(rows) - np.sort(ranks).searchsorted(ranks[event != 0], "right")).sum()
        if count:
            concordant += count * concordance(time, event != 0, risk[rows])
            pairs += count
    return concordant / pairs if pairs else np.nan
