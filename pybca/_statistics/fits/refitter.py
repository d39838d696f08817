"""Fitting a user's statsmodels model again, to other rows or to another response."""

import inspect
from collections.abc import Hashable
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ..._base import FloatArray, InputError, IntArray, listed
from ..._data.outputs import UnusableOutput

_ROBUST = ("HC0", "HC1", "HC2", "HC3")
_SETTLED = 0.01  # the longest step to the optimum that is left, in standard errors


class Refitter:
    """A subclass for each kind of model says what follows the rows, and how to fit."""

    per_row: ClassVar[tuple[str, ...]] = ()  # the model's attributes that are keywords of its class
    shared: ClassVar[tuple[str, ...]] = ()  # and those that don't follow the rows
    has_own_intercept: ClassVar[bool] = False  # as thresholds and a baseline hazard are
    can_drop_columns: ClassVar[bool] = True  # whether params begins with one for each column

    def __init__(self, fit: Any) -> None:
        self.fit, self.model = fit, fit.model
        self.y, self.X = np.asarray(self.model.endog), np.asarray(self.model.exog, dtype=float)
        self.params = np.asarray(fit.params, dtype=float).ravel()
        if not np.isfinite(self.params).all():
            raise InputError(
                f"The fit has failed: its parameters are {listed(self.params)}. Rescale large "
                "predictors, or try another method, until it converges."
            )
        with np.errstate(invalid="ignore"):
            errors = np.asarray(fit.bse, dtype=float).ravel()
        # A variance on its boundary has none, and an exact fit has those of rounding.
        errors = np.where(np.isfinite(errors), errors, 0.1)
        self.errors = np.maximum(errors, 1e-7 * np.abs(self.params).max())

    @property
    def names(self) -> list[Hashable]:
        """Those of `params`."""
        if isinstance(self.fit.params, pd.Series):
            return list(self.fit.params.index)
        names = list(self.model.data.param_names)
        return names if len(set(names)) == len(self.params) else list(range(len(self.params)))

    @property
    def groups(self) -> Any:
        """Each row's group, if the model itself has groups."""
        return None

    @property
    def frequencies(self) -> FloatArray | None:
        return None

    @property
    def weights(self) -> FloatArray:
        """Each row's weight in the fit, without its frequency."""
        return np.ones(len(self.y))

    @property
    def offset(self) -> FloatArray:
        """With the log of the exposure."""
        recorded = [getattr(self.model, name, None) for name in ("offset", "exposure")]
        return sum(
            (np.asarray(each) for each in recorded if each is not None), np.zeros(len(self.y))
        )

    @property
    def linear_predictor(self) -> FloatArray:
        return np.asarray(self.X @ self.params[: self.X.shape[1]] + self.offset)

    def selector(self) -> dict[str, Any] | None:
        """The options of the selector "glm" that fits the same model in batches, if it can."""
        return None

    def draw(self, rng: np.random.Generator, size: int, rows: IntArray) -> Any:
        """New responses for these rows, from the fit: a row for each of `size` data sets."""
        raise self.cannot_draw(f"{type(self.model).__name__} gives its response no distribution")

    def cannot_draw(self, reason: str) -> InputError:
        return InputError(
            f"family='model' can't draw from this fit, as {reason}. Leave family out, to resample "
            "the data.",
            option="family",
        )

    def keywords(self, rows: IntArray) -> dict[str, Any]:
        recorded = {name: getattr(self.model, name, None) for name in self.per_row}
        found = {
            name: np.asarray(each)[rows] for name, each in recorded.items() if each is not None
        }
        if "exposure" in found:  # the model keeps its log
            found["exposure"] = np.exp(found["exposure"])
        return found | {name: getattr(self.model, name) for name in self.shared}

    def response(self, y: Any, rows: IntArray, labelled: bool) -> Any:
        """As the model's class takes it."""
        return pd.Series(y, name=self.model.endog_names) if labelled else y

    def build(self, rows: IntArray, y: Any, X: FloatArray, *, labelled: bool, **more: Any) -> Any:
        """With `labelled`, it has the names and the formula of the user's own model."""
        data = self.model.data
        labelled = labelled and isinstance(data.orig_exog, pd.DataFrame)
        exog = pd.DataFrame(X, columns=data.orig_exog.columns) if labelled else X
        keywords = self.keywords(rows) | more
        model = type(self.model)(self.response(y, rows, labelled), exog, **keywords)
        for name in ("formula", "design_info", "model_spec") if labelled else ():
            for theirs, ours in [(self.model, model), (data, model.data)]:
                if name in vars(theirs):
                    setattr(ours, name, getattr(theirs, name))
        return model

    def solve(self, model: Any, kept: IntArray) -> Any:
        """The converged fit of a model that has the parameters `kept`."""
        raise NotImplementedError

    @property
    def covariance(self) -> dict[str, Any]:
        """The keyword for the user's kind of standard errors, where that needs no other data."""
        kind = str(getattr(self.fit, "cov_type", "")).upper()
        return {"cov_type": kind} if kind in _ROBUST else {}

    def check_optimum(self, model: Any, params: Any, kept: IntArray, free: Any = ...) -> None:
        """Optimisers also stop where the likelihood is flat, on the way to infinity."""
        at = np.asarray(params)
        score, hessian = np.ravel(model.score(at))[free], model.hessian(at)[free][:, free]
        try:
            step = np.abs(np.linalg.solve(np.atleast_2d(hessian), score))
        except np.linalg.LinAlgError:
            step = np.array(np.inf)
        check_converged((step <= _SETTLED * self.errors[kept][free]).all())


def check_converged(has_converged: Any, cause: str = "a predictor separates the response") -> None:
    if not has_converged:
        raise UnusableOutput(f"the fit did not converge, as when {cause}")


_STEPS = 100
_QUANTILE_STEPS = 5000
_BADLY_SCALED = "the predictors are on very different scales"
_LINKS = {
    ("Gaussian", "Identity"): {"family": "normal"},
    ("Binomial", "Logit"): {"family": "binomial"},
    ("Binomial", "Probit"): {"family": "binomial", "link": "probit"},
    ("Binomial", "CLogLog"): {"family": "binomial", "link": "cloglog"},
    ("Poisson", "Log"): {"family": "poisson"},
    ("Gamma", "Log"): {"family": "gamma", "link": "log"},
}


class OLS(Refitter):
    def selector(self) -> dict[str, Any] | None:
        return {"family": "normal"}

    def solve(self, model: Any, kept: IntArray) -> Any:
        return model.fit(use_t=self.fit.use_t, **self.covariance)

    def draw(self, rng: np.random.Generator, size: int, rows: IntArray) -> Any:
        if not self.weights.all():
            raise self.cannot_draw("rows of weight 0 have no finite variance")
        sd = np.sqrt(self.fit.scale / self.weights[rows])
        return rng.normal(self.linear_predictor[rows], sd, (size, len(rows)))


class WLS(OLS):
    per_row = ("weights",)

    @property
    def weights(self) -> FloatArray:
        return np.asarray(self.model.weights, dtype=float)


class GLM(Refitter):
    per_row = ("offset", "exposure", "var_weights")
    shared = ("family",)

    @property
    def _family(self) -> str:
        return type(self.model.family).__name__

    @property
    def _trials(self) -> FloatArray:
        return np.broadcast_to(self.model.n_trials, len(self.y))

    @property
    def frequencies(self) -> FloatArray | None:
        """Whole ones count observations, as statsmodels takes them to. Others are just weights."""
        recorded = np.asarray(self.model.freq_weights, dtype=float)
        return recorded if (recorded == recorded.round()).all() and (recorded != 1).any() else None

    @property
    def weights(self) -> FloatArray:
        others = self.model.freq_weights if self.frequencies is None else 1
        return np.asarray(self.model.var_weights * self._trials * others, dtype=float)

    def selector(self) -> dict[str, Any] | None:
        return _LINKS.get((self._family, type(self.model.family.link).__name__))

    def keywords(self, rows: IntArray) -> dict[str, Any]:
        recorded = np.asarray(self.model.freq_weights)[rows]
        follow = self.frequencies is None and (recorded != 1).any()
        return super().keywords(rows) | ({"freq_weights": recorded} if follow else {})

    def response(self, y: Any, rows: IntArray, labelled: bool) -> Any:
        if np.ndim(self.model.data.endog) == 1:
            return super().response(y, rows, labelled)
        return np.column_stack([y, 1 - y]) * self._trials[rows, None]

    def solve(self, model: Any, kept: IntArray) -> Any:
        # The deviance settles even while a separated coefficient runs off to infinity.
        criterion = {
            "tol_criterion": "params",
            "atol": 1e-7 * self.errors[kept].min(),
            "rtol": 1e-9,
        }
        options = {"scale": self.model.scaletype, **criterion, **self.covariance}
        refit = model.fit(self.params[kept], maxiter=_STEPS, **options)
        with np.errstate(all="ignore"):
            stretch = np.diag(refit.normalized_cov_params) / np.diag(self._unit_covariance)[kept]
        check_converged(refit.converged and stretch.max() < 1e8)
        return refit

    @property
    def _unit_covariance(self) -> FloatArray:
        return np.asarray(self.fit.normalized_cov_params)

    def draw(self, rng: np.random.Generator, size: int, rows: IntArray) -> Any:
        family, scale, shape = self._family, self.fit.scale, (size, len(rows))
        mean = self.model.family.link.inverse(self.linear_predictor[rows])
        weights = self.weights[rows]
        if not weights.all():
            raise self.cannot_draw("rows of weight 0 have no finite variance")
        if family == "Gaussian":
            return rng.normal(mean, np.sqrt(scale / weights), shape)
        if family == "Gamma":
            return rng.gamma(weights / scale, mean * scale / weights, shape)
        if family == "InverseGaussian":
            return rng.wald(mean, weights / scale, shape)
        totals = self.y[rows] * weights
        if scale != 1 or not np.allclose(totals, totals.round()):
            raise self.cannot_draw("a free scale or a fractional count has no distribution")
        if family == "Poisson":
            return rng.poisson(mean * weights, shape) / weights
        if family == "NegativeBinomial":
            alpha = self.model.family.alpha
            return rng.negative_binomial(weights / alpha, 1 / (1 + alpha * mean), shape) / weights
        if family == "Binomial" and np.allclose(weights, weights.round()):
            return rng.binomial(weights.round().astype(int), mean, shape) / weights
        raise self.cannot_draw(f"pybca can't draw from its {family} family with these weights")


class QuantReg(Refitter):
    def solve(self, model: Any, kept: IntArray) -> Any:
        most = max(2 * self.fit.iterations, _QUANTILE_STEPS)
        refit = model.fit(self.fit.q, max_iter=most)
        if refit.iterations >= most:
            # It runs out of steps in large units, or along a flat optimum. So judge by the loss,
            # which a move of one standard error changes by about one row's share.
            residuals = model.endog - np.array(refit.history["params"][-_STEPS:]) @ model.exog.T
            losses = (residuals * (self.fit.q - (residuals < 0))).sum(axis=1)
            check_converged(np.ptp(losses) < 0.01 * losses[-1] / len(model.endog), _BADLY_SCALED)
        return refit


class RLM(Refitter):
    shared = ("M",)

    def solve(self, model: Any, kept: IntArray) -> Any:
        options = {name: self.fit.fit_options[name] for name in ("scale_est", "cov")}
        options["maxiter"] = 5 * _STEPS
        refit = model.fit(start_params=self.params[kept], **options)
        check_converged(refit.fit_history["iteration"] < options["maxiter"], _BADLY_SCALED)
        return refit


_QUIETLY = {"disp": 0, "warn_convergence": False}
_TINY_ALPHA = 1e-4


class Likelihood(Refitter):
    optimiser: ClassVar[dict[str, Any]] = {"method": "newton"}

    def start(self, kept: IntArray) -> FloatArray:
        return self.params[kept]

    def solve(self, model: Any, kept: IntArray) -> Any:
        start = self.start(kept)
        refit = model.fit(start_params=start, **self.optimiser, **_QUIETLY, **self.covariance)
        self.check(model, refit, kept)
        return refit

    def check(self, model: Any, refit: Any, kept: IntArray) -> None:
        self.check_optimum(model, refit.params, kept)


class Logit(Likelihood):
    per_row = ("offset",)

    def selector(self) -> dict[str, Any] | None:
        return {"family": "binomial", "link": type(self.model).__name__.lower()}

    def check(self, model: Any, refit: Any, kept: IntArray) -> None:
        check_converged(refit.mle_retvals["converged"])
        super().check(model, refit, kept)

    def draw(self, rng: np.random.Generator, size: int, rows: IntArray) -> Any:
        if not np.isin(self.y, (0, 1)).all():
            raise self.cannot_draw("its response is not binary")
        chances = self.model.cdf(self.linear_predictor[rows])
        return (rng.random((size, len(rows))) < chances).astype(float)


class Poisson(Likelihood):
    per_row = ("offset", "exposure")

    def selector(self) -> dict[str, Any] | None:
        return {"family": "poisson"}

    def draw(self, rng: np.random.Generator, size: int, rows: IntArray) -> Any:
        if (self.y != self.y.round()).any():
            raise self.cannot_draw("its response is not a count")
        return rng.poisson(np.exp(self.linear_predictor[rows]), (size, len(rows))).astype(float)


class NegativeBinomial(Likelihood):
    per_row, shared = ("offset", "exposure"), ("loglike_method",)
    optimiser: ClassVar[dict[str, Any]] = {"method": "bfgs", "gtol": 1e-8, "maxiter": 500}

    @property
    def _has_alpha(self) -> bool:
        return bool(len(self.params) > self.X.shape[1])

    def start(self, kept: IntArray) -> FloatArray:
        """It is fitted by the log of alpha, which would never move from near 0."""
        start = self.params[kept]
        start[-1] = max(start[-1], 0.05) if self._has_alpha else start[-1]
        return start

    def check(self, model: Any, refit: Any, kept: IntArray) -> None:
        # An alpha of 0 is an optimum on the boundary, where its own score need not vanish.
        is_poisson = self._has_alpha and np.asarray(refit.params)[-1] < _TINY_ALPHA
        self.check_optimum(model, refit.params, kept, slice(-1) if is_poisson else ...)

    def draw(self, rng: np.random.Generator, size: int, rows: IntArray) -> Any:
        mean, alpha = np.exp(self.linear_predictor[rows]), self.params[-1] if self._has_alpha else 1
        shapes = (mean if self.model.loglike_method == "nb1" else 1) / alpha
        return rng.poisson(rng.gamma(shapes, mean / shapes, (size, len(rows)))).astype(float)


class Categorical(Likelihood):
    can_drop_columns = False

    def keep_levels(self, y: Any) -> None:
        if len(np.unique(y)) < len(np.unique(self.y)):
            raise UnusableOutput("the data lack a level of the response")

    def draw(self, rng: np.random.Generator, size: int, rows: IntArray) -> Any:
        running = np.asarray(self.fit.predict())[rows].cumsum(axis=1)[:, :-1]
        return (rng.random((size, len(rows), 1)) > running).sum(axis=-1)


class MNLogit(Categorical):
    @property
    def names(self) -> list[Hashable]:
        """As in its table of params, whose columns number the levels after the first."""
        equations = range(len(self.params) // self.X.shape[1])
        return [(name, j) for name in self.model.exog_names for j in equations]

    def _by_equation(self, values: FloatArray) -> FloatArray:
        return values.reshape(self.X.shape[1], -1).ravel("F")

    def start(self, kept: IntArray) -> FloatArray:
        return self._by_equation(self.params)

    def response(self, y: Any, rows: IntArray, labelled: bool) -> Any:
        self.keep_levels(y)
        return pd.Series(y) if labelled else y

    def check(self, model: Any, refit: Any, kept: IntArray) -> None:
        check_converged(refit.mle_retvals["converged"])
        order = self._by_equation(np.arange(len(kept), dtype=float)).astype(np.intp)
        self.check_optimum(model, np.asarray(refit.params).ravel("F"), order)


class OrderedModel(Categorical):
    per_row, shared, has_own_intercept = ("offset",), ("distr",), True
    optimiser: ClassVar[dict[str, Any]] = {"method": "bfgs", "gtol": 1e-7}

    def response(self, y: Any, rows: IntArray, labelled: bool) -> Any:
        self.keep_levels(y)
        if not labelled:
            return y
        return pd.Series(pd.Categorical.from_codes(y, self.model.labels, ordered=True))


class PHReg(Likelihood):
    per_row, shared = ("status", "entry", "strata", "offset"), ("ties",)
    has_own_intercept, can_drop_columns = True, False


_STRUCTURES = "Independence Exchangeable Autoregressive Stationary Nested Unstructured".split()  # noqa: SIM905
_NEAR_BOUNDARY = 0.01  # a random effect's variance, over the residual one


class Grouped(Refitter):
    @property
    def groups(self) -> Any:
        return np.asarray(self.model.groups)

    @cached_property
    def _codes(self) -> IntArray:
        """In the order of the model's `group_labels`."""
        return np.asarray(pd.Index(self.model.group_labels).get_indexer(self.groups))

    def _drawn_groups(self, rows: IntArray) -> tuple[IntArray, IntArray]:
        """Each row's new group, and the old one that each of those is: one drawn twice is two."""
        count = len(self.model.group_labels)
        copy = pd.Series(rows).groupby(rows).cumcount().to_numpy()
        drawn, labels = np.unique(self._codes[rows] + count * copy, return_inverse=True)
        return labels, drawn % count

    def keywords(self, rows: IntArray) -> dict[str, Any]:
        return super().keywords(rows) | {"groups": self._drawn_groups(rows)[0]}


class GEE(Grouped):
    per_row = ("time", "offset", "exposure", "dep_data", "weights")
    shared = ("family", "update_dep")

    def __init__(self, fit: Any) -> None:
        super().__init__(fit)
        structure = type(self.model.cov_struct).__name__
        if structure not in _STRUCTURES or self.model.constraint is not None:
            raise InputError(
                f"bootstrap can refit a GEE with no constraint whose cov_struct is one of "
                f"{listed(_STRUCTURES)}, but this one has {structure} and the constraint "
                f"{self.model.constraint}. Refit it yourself: bootstrap(df, lambda d: "
                "smf.gee(formula, 'id', d, ...).fit().params, cluster='id')."
            )

    @property
    def weights(self) -> FloatArray:
        recorded = self.model.weights
        return super().weights if recorded is None else np.asarray(recorded, dtype=float)

    def keywords(self, rows: IntArray) -> dict[str, Any]:
        """A fit changes its cov_struct, so each needs a new one."""
        theirs = self.model.cov_struct
        names = [
            name for name in inspect.signature(type(theirs)).parameters if name in vars(theirs)
        ]
        ours = type(theirs)(**{name: getattr(theirs, name) for name in names})
        if not self.model.update_dep:
            ours.dep_params = theirs.dep_params
        return super().keywords(rows) | {"cov_struct": ours}

    def solve(self, model: Any, kept: IntArray) -> Any:
        options = {"ddof_scale": self.model.ddof_scale, "scale": self.model.scaletype}
        options |= {"cov_type": self.fit.cov_type, "scaling_factor": self.model.scaling_factor}
        refit = model.fit(maxiter=200, start_params=self.params[kept], **options)
        check_converged(refit is not None and refit.converged)
        # Its test is of the score, which also vanishes on the way to infinity.
        check_converged((np.diag(refit.cov_naive) < 1e4 * np.diag(self.fit.cov_naive)[kept]).all())
        return refit


class MixedLM(Grouped):
    per_row, shared, can_drop_columns = ("exog_re",), ("use_sqrt",), False

    def keywords(self, rows: IntArray) -> dict[str, Any]:
        keywords, spec = super().keywords(rows), self.model.exog_vc
        if not self.model.k_re:
            keywords.pop("exog_re", None)
        if self.model.k_vc:
            drawn = self._drawn_groups(rows)[1]
            picked = (
                [[each[g] for g in drawn] for each in of] for of in (spec.colnames, spec.mats)
            )
            keywords["exog_vc"] = type(spec)(spec.names, *picked)
        return keywords

    def build(self, rows: IntArray, y: Any, X: FloatArray, *, labelled: bool, **more: Any) -> Any:
        model = super().build(rows, y, X, labelled=labelled, **more)
        for name in ("param_names", "exog_re_names", "exog_re_names_full"):
            setattr(model.data, name, getattr(self.model.data, name, None))
        return model

    def solve(self, model: Any, kept: IntArray) -> Any:
        # From a variance near 0, the slope in its square root would never lead away.
        variances = [*np.linalg.eigvalsh(np.asarray(self.fit.cov_re)), *self.fit.vcomp]
        is_inside = min(variances) > _NEAR_BOUNDARY * self.fit.scale
        start = self.fit.params_object.copy() if is_inside else None
        options = {"reml": self.fit.reml, "free": self.fit.freepat}
        refit = model.fit(start, method=["bfgs", "powell"], **options)
        check_converged(refit.converged)
        return refit

    def draw(self, rng: np.random.Generator, size: int, rows: IntArray) -> Any:
        model, fit = self.model, self.fit
        y = rng.normal(self.linear_predictor, np.sqrt(fit.scale), (size, len(self.y)))
        for number, label in enumerate(model.group_labels):
            own = model.row_indices[label]
            if model.k_re:
                effects = rng.multivariate_normal(np.zeros(model.k_re), fit.cov_re, size)
                y[:, own] += effects @ model.exog_re[own].T
            for variance, matrices in zip(fit.vcomp, model.exog_vc.mats, strict=True):
                matrix = matrices[number]
                y[:, own] += (matrix @ rng.normal(0, variance**0.5, (matrix.shape[1], size))).T
        return y[:, rows]
