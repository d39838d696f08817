"""Refitters of the models of a mean or a quantile."""

from typing import Any

import numpy as np

from ...._base import FloatArray, IntArray
from .refitter import Refitter, check_converged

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
        given = np.asarray(self.model.freq_weights, dtype=float)
        return given if (given == given.round()).all() and (given != 1).any() else None

    @property
    def weights(self) -> FloatArray:
        others = self.model.freq_weights if self.frequencies is None else 1
        return np.asarray(self.model.var_weights * self._trials * others, dtype=float)

    def selector(self) -> dict[str, Any] | None:
        return _LINKS.get((self._family, type(self.model.family.link).__name__))

    def keywords(self, rows: IntArray) -> dict[str, Any]:
        given = np.asarray(self.model.freq_weights)[rows]
        follow = self.frequencies is None and (given != 1).any()
        return super().keywords(rows) | ({"freq_weights": given} if follow else {})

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
