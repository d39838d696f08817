"""A fitted statsmodels model as x: its data and design, and its refit as the statistic."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy

from .. import _registry
from .._base import (
    FloatArray,
    InputError,
    IntArray,
    held_diagnostics,
    keyword,
    listed,
    refuse_options,
    show,
)
from .._data import columns
from .._data.dataset import Dataset, check_aligned, label_codes, per_row
from .._data.options import Options
from .._data.outputs import UnusableOutput, describe, split_names
from .._designs.batches import Batch, RowBatch
from .._designs.design import Design
from .._designs.survey import Survey
from .joined import joined_name
from .refitters import (
    GEE,
    GLM,
    OLS,
    RLM,
    WLS,
    Logit,
    MixedLM,
    MNLogit,
    NegativeBinomial,
    OrderedModel,
    PHReg,
    Poisson,
    QuantReg,
    Refitter,
)
from .selected import SelectedStatistic
from .statistic import FastPaths, Statistic

_SAME = 0.02  # how far the refit may lie from the user's estimate, in standard errors
_DEPENDENT = 1e-10


@dataclass(frozen=True)
class Refit:
    """As func. `func` maps a refit to numbers; None stands for its params."""

    refitter: Refitter
    func: Any


def _independent_and_unfixed(X: FloatArray) -> tuple[IntArray, IntArray]:
    """A largest independent set of the columns, and those whose coefficients X doesn't fix."""
    lengths = np.linalg.norm(X, axis=0)
    triangle, order = scipy.linalg.qr(X / np.where(lengths, lengths, 1), mode="r", pivoting=True)
    rank = int((np.abs(np.diag(triangle)) > _DEPENDENT).sum())
    ties = scipy.linalg.solve_triangular(triangle[:rank, :rank], triangle[:rank, rank:])
    involved = order[:rank][(np.abs(ties) > np.sqrt(_DEPENDENT)).any(axis=1)]
    return np.sort(order[:rank]), np.union1d(involved, order[rank:])


class RefitStatistic(Statistic):
    probes = 1  # a refit costs as much as a whole batch

    def __init__(self, refit: Refit, dataset: Dataset, design: Design, options: Options) -> None:
        super().__init__(refit.func, dataset, design, options)
        self._refitter, self._width = refit.refitter, refit.refitter.X.shape[1]
        self._names, self._weights = refit.refitter.names, refit.refitter.weights
        self._estimate = self._checked_estimate()
        self._selector = self._batched_selector(options) if self.func is None else None
        if self._selector is not None:
            self.fast, self.order_matters = FastPaths(self.batch), False
            self.batch_cells = self._selector[0].batch_cells

    def _columns(self, rows: IntArray, X: FloatArray) -> tuple[IntArray, IntArray]:
        used = X[self._weights[rows] > 0]
        if not self._refitter.has_own_intercept:
            return _independent_and_unfixed(used)
        return _independent_and_unfixed(used - used[0])

    def _unfixed(self, columns: IntArray) -> str:
        names = self._refitter.model.exog_names
        return f"the coefficients of {listed(names[j] for j in columns)} are not determined"

    def _refit(self, rows: IntArray, y: Any, X: FloatArray, **more: Any) -> Any:
        """The refit itself if func is to see it, and else its params."""
        refitter, (columns, unfixed) = self._refitter, self._columns(rows, X)
        if len(unfixed) and not (self.func is None and refitter.can_drop_columns):
            raise UnusableOutput(f"{self._unfixed(unfixed)}, as when a level is absent")
        kept = np.concatenate([columns, np.arange(self._width, len(refitter.params))])
        model = refitter.build(rows, y, X[:, columns], labelled=self.func is not None, **more)
        refit = refitter.solve(model, kept)
        if self.func is not None:
            return refit
        params = np.full(len(refitter.params), np.nan)
        params[kept] = np.ravel(refit.params)
        params[unfixed] = np.nan
        return params

    def _value(self, refit: Any) -> Any:
        if isinstance(self.func, Mapping):
            return _by_name(self.func, refit, self.args, self.kwargs)
        return refit if self.func is None else self.func(refit, *self.args, **self.kwargs)

    def __call__(self, *parts: Any) -> Any:
        return self._value(self._refit(*parts))

    def _from_counts(self, counts: IntArray) -> Any:
        present = np.flatnonzero(counts)
        return self._refit(*self.dataset.take(present), freq_weights=counts[present])

    def on_one(self, batch: Batch, index: int) -> Any:
        if self.design.has_frequencies and isinstance(batch, RowBatch):
            return self._value(self._from_counts(batch.alone(index).counts()[0]))
        return super().on_one(batch, index)

    def on_the_data(self) -> Any:
        return self._estimate

    def _observed_refit(self) -> Any:
        rows, y, X = self.dataset.parts
        unfixed = self._columns(rows, X)[1]
        if len(unfixed):
            raise InputError(
                f"The model's columns depend on each other, so {self._unfixed(unfixed)}. Drop one "
                "of them, or a factor's unused levels, and fit again."
            )
        try:
            if self.design.has_frequencies:
                return self._from_counts(self.design.row_frequencies)
            return self._refit(rows.copy(), y.copy(), X)
        except Exception as failure:
            raise _not_the_same(f"on the observed data {describe(failure)}") from failure

    def _checked_estimate(self) -> Any:
        """The user's own, which a refit of the observed data must give too."""
        refitter, refit = self._refitter, self._observed_refit()
        params = refit if self.func is None else np.ravel(refit.params)
        gaps = np.abs(params - refitter.params) / refitter.errors
        if not (gaps <= _SAME).all():
            j = int(np.argmax(gaps))
            raise _not_the_same(
                f"it gives {params[j]:.6g} for {self._names[j]!r}, and not {refitter.params[j]:.6g}"
            )
        if self.func is None:
            return dict(zip(self._names, refitter.params, strict=True))
        estimate = self._value(refitter.fit)
        theirs, ours = split_names(estimate)[0], split_names(self._value(refit))[0]
        leeway = 10 * np.abs(params - refitter.params).max() + 1e-9 * np.nanmax(np.abs(theirs))
        if theirs.shape != ours.shape or not np.allclose(ours, theirs, 1e-3, leeway, True):
            raise _not_the_same(f"func gives {listed(ours, 3)} there, and not {listed(theirs, 3)}")
        return estimate

    def _batched_selector(self, options: Options) -> tuple[Statistic, IntArray] | None:
        """The selector that fits the same model, and where each parameter is among its own."""
        refitter, keywords = self._refitter, self._refitter.selector()
        if keywords is None:
            return None
        rows, y, X = self.dataset.parts
        ones = np.flatnonzero((X == 1).all(axis=0))
        others = np.setdiff1d(np.arange(self._width), ones)
        table = pd.DataFrame(X[:, others]).add_prefix("x").assign(y=y)
        weights, offset = self._weights[rows], refitter.offset[rows]
        keywords = keywords | {"response": "y", "target": "coef", "intercept": bool(len(ones))}
        if (weights != 1).any():
            table["weights"], keywords["weights"] = weights, "weights"
        if offset.any() and keywords["family"] == "normal":
            table["y"] -= offset
        elif offset.any():
            table["offset"], keywords["offset"] = offset, "offset"
        try:
            with held_diagnostics():  # they would be of a selector that the user never named
                selector = _registry.built_in_selector("glm", **keywords)
                fitted = SelectedStatistic(selector, Dataset((table,)), self.design, Options())
                fitted.evaluate(keeps=False)
        except Exception:
            return None  # statsmodels takes some data that the selector doesn't
        places = np.argsort(np.concatenate([ones, others]))
        gaps = np.abs(fitted.estimate[places] - refitter.params) / refitter.errors
        return (fitted, places) if (gaps <= _SAME).all() else None

    def batch(self, batch: Batch) -> FloatArray | None:
        assert self._selector is not None
        found = self._selector[0].values_on(batch)
        return None if found is None else found[0][:, self._selector[1]]


def _by_name(funcs: Mapping[Any, Any], refit: Any, args: Any, kwargs: Any) -> dict[Any, float]:
    values = {}
    for label, func in funcs.items():
        own, names = split_names(func(refit, *args, **kwargs))
        for name, value in zip(names or range(len(own)), own, strict=True):
            values[joined_name(label, name, len(own))] = value
    return values


def _not_the_same(reason: str) -> InputError:
    return InputError(
        f"bootstrap can't repeat this fit: in its own refit, {reason}. The fit may have stopped "
        "short of its optimum, or have a penalty, a constraint or an option that its result "
        "doesn't show. Fit it to convergence, or refit it yourself, as in "
        "bootstrap(df, lambda d: smf.logit('y ~ x', d).fit(disp=0).params)."
    )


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
_DEPENDENT_ROWS = ("cluster", "hac", "nw-")  # how the cov_types begin that allow for them


class FitAsData(NamedTuple):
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
class _ModelFamily:
    """The fit as a family, and as that family's model."""

    refitter: Refitter
    parts: Any = None

    def fit(self, x: tuple[Any, ...]) -> "_ModelFamily":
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


def fit_as_data(fit: Any, func: Any, options: Options) -> FitAsData:
    """Turn a call on a fitted model into the data, func and options of an ordinary call."""
    refitter, notes = _refitter(fit), []
    reason = "with a fitted model, as it would change the fit. Pass the data and a function."
    refuse_options(reason, by=options.by, freq_weights=options.freq_weights)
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
        labels["family"] = _ModelFamily(refitter)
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
    return FitAsData(x, Refit(refitter, func), options, notes, by_rows)
