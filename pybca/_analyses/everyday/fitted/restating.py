"""From a fitted model to the data, func and options of an ordinary call."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...._base import InputError, IntArray, keyword, listed, refuse_options, show
from ...._data import columns
from ...._data.dataset import check_aligned
from ...._data.options import Options
from ...._data.reading import label_codes, per_row
from ...._designs.survey import Survey
from . import grouped, likelihoods, regressions
from .refitter import Refitter
from .statistic import Refit

_REFITTERS: dict[str, type[Refitter]] = {
    "OLS": regressions.OLS,
    "WLS": regressions.WLS,
    "GLM": regressions.GLM,
    "Logit": likelihoods.Logit,
    "Probit": likelihoods.Logit,
    "Poisson": likelihoods.Poisson,
    "NegativeBinomial": likelihoods.NegativeBinomial,
    "MNLogit": likelihoods.MNLogit,
    "OrderedModel": likelihoods.OrderedModel,
    "QuantReg": regressions.QuantReg,
    "RLM": regressions.RLM,
    "PHReg": likelihoods.PHReg,
    "MixedLM": grouped.MixedLM,
    "GEE": grouped.GEE,
}
_DEPENDENT_ROWS = ("cluster", "hac", "nw-")  # how the cov_types begin that allow for them


class Restated(NamedTuple):
    x: tuple[Any, ...]
    func: Refit
    options: Options
    notes: list[str]
    has_jackknife: bool


def _is_of_statsmodels(value: Any) -> bool:
    return any(each.__module__.startswith("statsmodels.") for each in type(value).__mro__)


def is_model(x: Any) -> bool:
    """Whether x is a model of any kind, fitted or not, and so is not data."""
    if columns.is_named(x) or type(x).__module__.startswith("pandas"):
        return False  # whose columns pass for attributes
    return _is_of_statsmodels(x) or any(hasattr(x, name) for name in ("fit", "predict", "params"))


def _refitter(fit: Any) -> Refitter:
    model: Any = getattr(fit, "model", None)
    name = type(fit if model is None else model).__name__
    if model is None and _is_of_statsmodels(fit) and hasattr(fit, "fit"):
        raise InputError(f"x is a {name} model that is not fitted yet. Pass model.fit().")
    # A subclass may fit anything, and a penalised fit has no standard errors or trims some.
    is_known = name in _REFITTERS and type(model).__module__.startswith("statsmodels.")
    is_penalised = type(fit).__name__.startswith(("L1", "Regularized"))
    if is_penalised or not is_known:
        example = "(X, y), lambda X, y: clone(model).fit(X, y).coef_"
        if type(model).__module__.startswith("statsmodels.tsa"):
            example = f"y, lambda y: {name}(y, ...).fit().params, block_length='auto'"
        elif not hasattr(fit, "get_params"):
            fitting = "fit_regularized" if is_penalised else "fit"
            example = f"df, lambda d: {name}.from_formula('y ~ x', d).{fitting}().params"
        raise InputError(
            f"bootstrap can't refit this {'penalised ' * is_penalised}{name}; it knows "
            f"statsmodels' {', '.join(_REFITTERS)}. Pass the data and a function that refits it, "
            f"as in bootstrap({example}). Add {keyword('cluster')} for rows in groups, or "
            f"{keyword('block_length')} for a series."
        )
    if model.endog is None or model.exog is None:
        raise InputError(
            "This fit has no predictors, or remove_data() has emptied it. Fit it again, with at "
            "least a constant."
        )
    return _REFITTERS[name](fit)


def _labels(option: str, value: Any, refitter: Refitter) -> Any:
    """An option's entries for the rows that the model used, from a name or from all the rows."""
    data, count = refitter.model.data, len(refitter.y)
    if isinstance(value, list) and len(value) != count and all(isinstance(v, str) for v in value):
        table = pd.DataFrame({each: _labels(option, each, refitter) for each in value})
        return table.groupby(value, dropna=False).ngroup().to_numpy()
    if isinstance(value, str):
        tables = [getattr(data, name, None) for name in ("frame", "orig_exog")]
        found = [each[value] for each in tables if each is not None and _holds(each, value)]
        if not found:
            raise InputError(
                f"{keyword(option, value)} names no column of the model's data. Pass an array "
                f"with an entry for each of its {count} rows.",
                option=option,
            )
        value = found[0]
    missing = getattr(data, "missing_row_idx", [])
    if np.ndim(value) and len(missing) and len(value) == count + len(missing):
        used = np.delete(np.arange(len(value)), missing)
        value = value.iloc[used] if columns.is_pandas(value) else np.asarray(value)[used]
    check_aligned(option, data.orig_endog, value)
    return per_row(option, value, count)


def _holds(table: Any, name: str) -> bool:
    return name in (table if isinstance(table, Mapping) else getattr(table, "columns", ()))


def _declared_clusters(refitter: Refitter) -> Any:
    """Those of the fit's own standard errors. Resampling single rows would ignore them."""
    fit = refitter.fit
    kind = str(getattr(fit, "cov_type", "")).lower()
    if not kind.startswith(_DEPENDENT_ROWS):
        return getattr(refitter.model, "groups", None)
    groups = fit.cov_kwds.get("groups", getattr(fit, "groups", None))
    if kind.startswith("cluster") and np.shape(groups) in [
        (len(refitter.y),),
        (len(refitter.y), 1),
    ]:
        return np.ravel(groups)
    raise InputError(
        f"The fit has cov_type={fit.cov_type!r}, so its rows are not independent. Say how to "
        f"resample them, by {keyword('cluster')} or {keyword('block_length')}."
    )


def _check_nested(groups: Any, clusters: Any) -> None:
    by_group = pd.Series(label_codes("cluster", clusters)).groupby(groups).nunique()
    if (by_group > 1).any():
        raise InputError(
            f"cluster must keep each of the model's groups whole, but splits "
            f"{listed(by_group.index[by_group > 1])}. Leave it out, to resample the groups.",
            option="cluster",
        )


@dataclass(frozen=True, eq=False)
class _Draws:
    """The fit as a family, and as that family's model."""

    refitter: Refitter
    parts: Any = None

    def fit(self, x: tuple[Any, ...]) -> "_Draws":
        self.refitter.draw(np.random.default_rng(0), 1, x[0])  # to refuse now, if at all
        return replace(self, parts=x)

    @property
    def response(self) -> Any:
        return self.parts[1]

    def draw_batch(self, rng: np.random.Generator, size: int) -> Any:
        return self.refitter.draw(rng, size, self.parts[0])

    def assemble(self, y: Any) -> tuple[IntArray, Any, Any]:
        return self.parts[0], y, self.parts[2]

    def resample(self, rng: np.random.Generator) -> tuple[IntArray, Any, Any]:
        return self.assemble(self.draw_batch(rng, 1)[0])


def _check_func(func: Any, options: Options) -> None:
    if func is None:
        extras = {"args": options.args or None, "kwargs": options.kwargs or None}
        refuse_options("without func, which they would be passed to.", **extras)
    elif not all(map(callable, func.values() if isinstance(func, Mapping) else [func])):
        raise InputError(
            f"Beside a fitted model, func must be a function of a refit, but is {show(func)}. "
            "Write lambda res: res.params['x'], or leave it out for all the parameters.",
            option="func",
        )


def restated(fit: Any, func: Any, by: Any, options: Options) -> Restated:
    refitter, notes = _refitter(fit), []
    reason = "with a fitted model, as it would change the fit. Pass the data and a function."
    refuse_options(reason, by=by, freq_weights=options.freq_weights)
    if isinstance(options.design, Survey):
        raise InputError(
            "A Survey can't be used with a fitted model, which knows nothing of its weights. Pass "
            "the data, and a function of weights: bootstrap(df, pybca.weighted(f), design=...).",
            option="design",
        )
    _check_func(func, options)
    labels = {
        option: _labels(option, value, refitter)
        for option in ("strata", "cluster")
        if (value := getattr(options, option)) is not None
    }
    if options.family is not None:
        if not isinstance(options.family, str) or options.family != "model":
            raise InputError(
                f"Beside a fitted model, family must be 'model', but is {show(options.family)}. "
                "For other families, pass the data and a selector or a function.",
                option="family",
            )
        labels["family"] = _Draws(refitter)
    elif refitter.groups is not None:
        _check_nested(refitter.groups, labels.setdefault("cluster", refitter.groups))
    elif not set(options.drawing) - {"strata"}:
        labels["cluster"] = _declared_clusters(refitter)
        if labels["cluster"] is not None:
            notes.append("The clusters are the groups of the fit's own standard errors.")
    if refitter.frequencies is not None:
        notes.append("The model's freq_weights count observations, and those were resampled.")
    # The model has dropped the rows that it can't use.
    options = replace(options, **labels, freq_weights=refitter.frequencies, nan_policy="propagate")
    x = (np.arange(len(refitter.y)), refitter.y, refitter.X)
    by_rows = options.family is None or refitter.groups is None
    return Restated(x, Refit(refitter, func), options, notes, by_rows)
