"""Turning a call on a fitted model into one on data, a func and a design."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._base import InputError, IntArray, keyword, listed, real_array, refuse_options, show
from ..._data import columns
from ..._data.dataset import check_aligned, label_codes, per_row
from ..._data.options import Options
from ..._designs.crossed import Crossed
from ..._designs.subsample import Subsample
from ..._designs.survey import Survey, SurveyWeights
from .families import WildOfFit, family_of_fit
from .grouped import GEE, MixedLM
from .labels import FRAME_CHANGED, fitted_rows, formula_data
from .likelihoods import Logit, MNLogit, NegativeBinomial, OrderedModel, PHReg, Poisson
from .linear import GLM, OLS, RLM, WLS, BinomialTrials, QuantReg
from .refitter import Refitter
from .statistic import Refit
from .survey import weighable, without_survey_weights

_REFITTERS: dict[str, type[Refitter]] = {
    "OLS": OLS,
    "WLS": WLS,
    "GLM": GLM,
    "Logit": Logit,
    "Probit": Logit,
    "Poisson": Poisson,
    "NegativeBinomial": NegativeBinomial,
    "MNLogit": MNLogit,
    "OrderedModel": OrderedModel,
    "QuantReg": QuantReg,
    "RLM": RLM,
    "PHReg": PHReg,
    "MixedLM": MixedLM,
    "GEE": GEE,
}
# What these models' penalised results lack, which is all that tells them from plain ones.
_ONLY_IF_PLAIN = {"GEE": "converged", "MixedLM": "reml"}


class FitAsData(NamedTuple):
    x: tuple[Any, ...]
    func: Refit
    options: Options
    notes: list[str]
    has_jackknife: bool


def is_model(x: Any) -> bool:
    """Return whether x is a model of any kind, fitted or not, and so is not data."""
    if type(x) is np.ndarray or columns.is_named(x) or type(x).__module__.startswith("pandas"):
        return False  # Its columns would pass for attributes.
    return _is_of_statsmodels(x) or any(hasattr(x, name) for name in ("fit", "predict", "params"))


def fit_as_data(fit: Any, func: Any, options: Options) -> FitAsData:
    """Turn a call on a fitted model into the data, func and options of an ordinary call."""
    refitter = read_fit(fit)
    reason = "with a fitted model, as it would change the fit. Pass the data and a function."
    refuse_options(reason, freq_weights=options.freq_weights)
    _check_func(func, options)
    if isinstance(options.design, Survey):
        return _under_survey(fit, refitter, func, options)
    resamples_rows = not set(options.drawing) - {"strata"}
    if resamples_rows and isinstance(refitter, GLM) and refitter.is_small_table(fit):
        refitter = BinomialTrials(fit)
    rows, y, counts = refitter.observed()

    reader, notes = RowLabels(fit.model, refitter, rows), list(refitter.notes)
    options = replace(
        options,
        strata=reader.labels("strata", options.strata),
        cluster=reader.labels("cluster", options.cluster),
        by=reader.factors("by", options.by),
        family=None if options.family is None else family_of_fit(refitter, options.family),
    )
    if isinstance(options.design, Crossed):
        factors = [reader.labels("design", each) for each in options.design.factors]
        options = replace(options, design=Crossed(*factors))
    elif refitter.crossed is not None and not options.drawing:
        options = replace(options, design=Crossed(*refitter.crossed.T))
        notes.append("The crossed clusters are the groups of the fit's own standard errors.")
    clusters = _clusters(refitter, options)
    if clusters is not None and clusters is refitter.clusters:
        notes.append("The clusters are the groups of the fit's own standard errors.")
    # The model has dropped the rows that it can't use.
    options = replace(options, cluster=clusters, freq_weights=counts, nan_policy="propagate")
    refit = Refit(fit, refitter, func, tuple(options.args), options.kwargs or {})
    has_jackknife = options.family is None or refitter.groups is None
    return FitAsData((rows, y, refitter.X.take(rows, axis=0)), refit, options, notes, has_jackknife)


def _under_survey(fit: Any, refitter: Refitter, func: Any, options: Options) -> FitAsData:
    """Return the same for a `Survey`. Rows that the model dropped stay in it, with no weight."""
    refuse_options(SurveyWeights.exclusion, family=options.family)
    survey, count, notes = options.design, len(refitter.y), []
    if (
        survey.cluster is None
        and survey.replicate_weights is None
        and refitter.clusters is not None
    ):
        survey = replace(survey, cluster=refitter.clusters)
        notes.append("The clusters are the groups of the fit's own standard errors.")
    refitter = weighable(refitter)
    reader = RowLabels(fit.model, refitter, np.arange(count))
    # Each of the survey's options may be several columns.
    passed = {name: reader.columns_of(value) for name, value in survey._per_row().items()}
    dropped = [reader.of_dropped_rows(each) for values in passed.values() for each in values]
    # A dropped row can stay only if the design is known for it.
    stays = np.arange(0)
    if all(each is not None for each in dropped):
        stays = np.flatnonzero(~np.any(list(map(pd.isna, dropped)), axis=0))
    tails = iter(dropped)

    def whole(name: str, value: Any) -> Any:
        entries, tail = reader.of_fitted_rows(name, value)[1], next(tails)
        return np.concatenate([entries, tail[stays]]) if len(stays) else entries

    found = {}
    for name, values in passed.items():
        first, *others = (whole(name, each) for each in values)
        found[name] = (
            pd.MultiIndex.from_arrays([first, *others]).factorize()[0] if others else first
        )
    weights = real_array("weights", found["weights"])
    refitter = without_survey_weights(refitter, weights[:count])
    found["weights"] = weights * np.pad(refitter.weights > 0, (0, len(stays)))
    if table := [found.pop(name) for name in passed if name.startswith("replicate_weights")]:
        found["replicate_weights"] = np.array(table).T
    rows = np.pad(np.arange(count), (0, len(stays)))  # The first row stands in for those.
    by = RowLabels(fit.model, refitter, rows).factors("by", options.by)
    options = replace(options, design=replace(survey, **found), by=by, nan_policy="propagate")
    refit = Refit(fit, refitter, func, tuple(options.args), options.kwargs or {})
    x = rows, refitter.y[rows], refitter.X.take(rows, axis=0)
    return FitAsData(x, refit, options, notes + refitter.notes, False)


def _is_of_statsmodels(value: Any) -> bool:
    return any(each.__module__.startswith("statsmodels.") for each in type(value).__mro__)


def read_fit(fit: Any) -> Refitter:
    """Return what refits the model of a fit, or refuse a fit that it can't repeat."""
    model: Any = getattr(fit, "model", None)
    name = type(fit if model is None else model).__name__
    if model is None and _is_of_statsmodels(fit) and hasattr(fit, "fit"):
        raise InputError(f"x is a {name} model that is not fitted yet. Pass model.fit().")
    # A subclass may fit anything.
    is_known = name in _REFITTERS and type(model).__module__.startswith("statsmodels.")
    kind, method = "", "fit()"
    if type(fit).__name__.startswith(("L1", "Regularized")) or (
        is_known
        and (hasattr(fit, "regularized") or not hasattr(fit, _ONLY_IF_PLAIN.get(name, "model")))
    ):
        kind, method = "penalised ", "fit_regularized(...)"
    elif hasattr(fit, "constraints") or getattr(model, "constraint", None) is not None:
        kind, method = "constrained ", "fit()" if name == "GEE" else "fit_constrained(...)"
    if kind or not is_known:
        example = "(X, y), lambda X, y: clone(model).fit(X, y).coef_"
        if type(model).__module__.startswith("statsmodels.tsa"):
            example = f"y, lambda y: {name}(y, ...).fit().params, block_length='auto'"
        elif not hasattr(fit, "get_params"):
            example = f"df, lambda d: {name}.from_formula('y ~ x', d).{method}.params"
        raise InputError(
            f"pybca can't refit this {kind}{name}; it knows the plain fits of statsmodels' "
            f"{', '.join(_REFITTERS)}. Pass the data and a function that refits it, as in "
            f"bootstrap({example}). Add {keyword('cluster')} for rows in groups, or "
            f"{keyword('block_length')} for a series."
        )
    if model.endog is None or model.exog is None:
        raise InputError(
            "This fit has no predictors, or remove_data() has emptied it. Fit it again, with at "
            "least a constant."
        )
    return _REFITTERS[name](fit)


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


class RowLabels:
    """Reads the options that label rows: by name, or with an entry for each row, used or not."""

    def __init__(self, model: Any, refitter: Refitter, rows: IntArray) -> None:
        self._model, self._refitter, self._rows = model, refitter, rows
        frame = formula_data(model)
        self._frame = pd.DataFrame() if frame is None else frame

    @cached_property
    def _fitted_rows(self) -> pd.DataFrame | None:
        return fitted_rows(self._model)

    def factors(self, option: str, value: Any) -> list[pd.Series] | None:
        """Return a column for each of an option's factors, on the rows that are resampled."""
        if value is None:
            return None
        return [self._column(option, each) for each in self.columns_of(value)]

    def columns_of(self, value: Any) -> list[Any]:
        """Return the names or arrays that an option holds, of which there may be only one."""
        count = len(self._refitter.y)
        if columns.is_frame(value):
            value = [column for _, column in columns.split(value)]
        is_list = isinstance(value, list | tuple) and 0 < len(value) < count
        is_list = is_list and all(isinstance(each, str) or np.ndim(each) for each in value)
        return list(value) if is_list else [value]

    def of_dropped_rows(self, value: Any) -> Any:
        """Return a column's entries for the rows that the model dropped, if it has them."""
        missing = list(getattr(self._model.data, "missing_row_idx", []))
        column = self._frame.get(value) if isinstance(value, str) else value
        if (
            not missing
            or np.ndim(column) != 1
            or len(column) != len(self._refitter.y) + len(missing)
        ):
            return None
        if isinstance(value, str) and column.index.is_unique:  # The frame may have been sorted.
            missing = list(np.flatnonzero(~column.index.isin(self._model.data.row_labels)))
        return np.asarray(column)[missing]

    def labels(self, option: str, value: Any) -> Any:
        """Return one label for each row that is resampled."""
        factors = self.factors(option, value)
        if factors is None or len(factors) == 1:
            return factors and columns.as_labels(factors[0])
        if option == "cluster":
            raise InputError(
                f"cluster must be one column, but is {len(factors)} of them, whose combinations "
                "would be resampled as if they were independent. For nested stages, such as pupils "
                "in schools, pass the outermost. For crossed ones, such as firms and years, pass "
                "design=pybca.Crossed('firm', 'year').",
                option="cluster",
            )
        table = pd.concat(factors, axis=1, ignore_index=True)
        return table.groupby(list(table), dropna=False, observed=True).ngroup().to_numpy()

    def _column(self, option: str, value: Any) -> pd.Series:
        value, entries = self.of_fitted_rows(option, value)
        column = value if isinstance(value, pd.Series) else pd.Series(entries)  # with categories
        return column.iloc[self._rows].reset_index(drop=True)

    def of_fitted_rows(self, option: str, value: Any) -> tuple[Any, Any]:
        """Return one column for the model's rows: in its own container, and as an array."""
        data, count, frame = self._model.data, len(self._refitter.y), self._frame
        # A column of the frame has been sorted with it, if the frame has.
        is_column = isinstance(value, pd.Series)
        if isinstance(value, str) or (is_column and value.equals(frame.get(value.name))):
            value = self._named(option, value if isinstance(value, str) else value.name)
        else:
            missing = getattr(data, "missing_row_idx", [])
            if np.ndim(value) and len(missing) and len(value) == count + len(missing):
                used = np.delete(np.arange(len(value)), missing)
                value = value.iloc[used] if columns.is_pandas(value) else np.asarray(value)[used]
            check_aligned(option, data.orig_endog, value)
        entries = per_row(option, value, count)
        if (lacking := pd.isna(entries).sum()) > 0:
            raise InputError(
                f"{option} must have a label for every row of the fit, but {lacking} are missing. "
                "Fill them in, or fit the model without those rows.",
                option=option,
            )
        return value, entries

    def _named(self, option: str, name: str) -> Any:
        refitter, in_order = self._refitter, "an array with an entry for each of its"
        in_order += f" {len(refitter.y)} rows, in the order in which they were fitted"
        if name in self._frame:
            if self._fitted_rows is None:
                raise InputError(
                    f"{option} is the column {name!r}, but {FRAME_CHANGED}, so its rows may no "
                    f"longer be the model's. Fit it again, or pass {in_order}.",
                    option=option,
                )
            return self._fitted_rows[name]
        if name in refitter.columns:
            return refitter.X[:, refitter.columns.index(name)]
        raise InputError(
            f"{keyword(option, name)} names no column of the model's data. Pass {in_order}.",
            option=option,
        )


def _clusters(refitter: Refitter, options: Options) -> Any:
    """Return the clusters to resample, or refuse a design that ignores the fit's dependence."""
    if refitter.groups is not None and options.family is None:
        reason = "with a model that has groups, which are resampled whole. Leave it out."
        refuse_options(reason, design=options.design, block_length=options.block_length)
        if options.cluster is None:
            return refitter.groups
        _check_nested(refitter.groups, options.cluster)
    if options.cluster is not None or refitter.dependence is None:
        return options.cluster
    if isinstance(options.family, WildOfFit) and refitter.clusters is not None:
        return refitter.clusters
    is_of_rows = options.family is not None or isinstance(options.design, Subsample)
    if not is_of_rows and (options.block_length is not None or options.design is not None):
        return None  # The user has said that the rows are a series, or in crossed clusters.
    if not is_of_rows and refitter.clusters is not None:
        return refitter.clusters
    start = f"The fit has {refitter.dependence}, so its rows are not independent"
    hint = f"Say how to resample them, by {keyword('cluster')} or {keyword('block_length')}."
    if not is_of_rows:
        raise InputError(f"{start}. {hint}")
    option = "design" if options.family is None else "family"
    if refitter.clusters is not None:
        hint = "Its clusters are then resampled."
        hint += " family='wild' keeps them too." * isinstance(refitter, OLS)
    elif refitter.crossed is not None:
        hint = "Its crossed clusters are then resampled."
    raise InputError(
        f"{start}, but this {option} takes them to be. Leave it out. {hint}", option=option
    )


def _check_nested(groups: Any, clusters: Any) -> None:
    by_group = pd.Series(label_codes("cluster", clusters)).groupby(groups).nunique()
    if (by_group > 1).any():
        raise InputError(
            f"cluster must keep each of the model's groups whole, but splits "
            f"{listed(by_group.index[by_group > 1])}. Leave it out, to resample the groups.",
            option="cluster",
        )
