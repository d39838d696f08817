"""Refitting least squares, quantile and robust regressions, and generalised linear models."""

from typing import Any

import numpy as np
import scipy

from ..._base import FloatArray, InputError, IntArray
from ..._registry import built_in_family
from .refitter import Draw, Refitter, Sample, Sufficient, cannot_draw, check_converged
from .undetermined import null_space

_STEPS = 100
_QUANTILE_STEPS = 5000
_BADLY_SCALED = "the predictors are on very different scales"
_NO_VARIANCE = "rows of weight 0 have no finite variance"
_SELECTORS = {
    ("Gaussian", "identity"): {"family": "normal"},
    ("Binomial", "logit"): {"family": "binomial"},
    ("Binomial", "probit"): {"family": "binomial", "link": "probit"},
    ("Binomial", "cloglog"): {"family": "binomial", "link": "cloglog"},
    ("Poisson", "log"): {"family": "poisson"},
    ("Gamma", "log"): {"family": "gamma", "link": "log"},
}


class OLS(Refitter):
    """statsmodels takes an offset here, but ignores it, and so does this."""

    def selector(self) -> dict[str, Any] | None:
        return {"family": "normal"}

    def solve(self, model: Any, start: FloatArray, kept: IntArray, **covariance: Any) -> Any:
        return model.fit(**covariance)

    def family(self, sample: Sample) -> Any:
        weights, scale = self.weights[sample.rows], self.cov_options.get("scale")
        if not weights.all():
            raise cannot_draw(_NO_VARIANCE)
        return built_in_family("normal", sigma=None if scale is None else np.sqrt(scale / weights))


class WLS(OLS):
    per_row = ("weights",)

    def __init__(self, fit: Any) -> None:
        super().__init__(fit)
        self.weights = self.row_options["weights"].astype(float)


class QuantReg(Refitter):
    def __init__(self, fit: Any) -> None:
        super().__init__(fit)
        self._level, self._most_steps = fit.q, max(2 * fit.iterations, _QUANTILE_STEPS)

    def solve(self, model: Any, start: FloatArray, kept: IntArray, **covariance: Any) -> Any:
        refit = model.fit(self._level, max_iter=self._most_steps)
        if refit.iterations >= self._most_steps:
            # It runs out of steps in large units, or along a flat optimum. So judge by the loss,
            # which a move of one standard error changes by about one row's share.
            residuals = model.endog - np.array(refit.history["params"][-_STEPS:]) @ model.exog.T
            losses = (residuals * (self._level - (residuals < 0))).sum(axis=1)
            check_converged(np.ptp(losses) < 0.01 * losses[-1] / len(model.endog), _BADLY_SCALED)
        return refit


class RLM(Refitter):
    shared = ("M",)

    def __init__(self, fit: Any) -> None:
        super().__init__(fit)
        self._fitting = {name: fit.fit_options[name] for name in ("scale_est", "cov")}
        if self._fitting["scale_est"] == "fixed":
            self._fitting |= {"scale_est": "mad", "start_scale": self.scale, "update_scale": False}
        else:
            # The result doesn't record update_scale, but its scale is then that of its last step.
            model = self.build(self.observed())
            try:
                last = model.fit(1, update_scale=False, start_params=self.params, **self._fitting)
            except IndexError as failure:
                raise InputError(
                    "This statsmodels can't refit an RLM that has only one coefficient. Run pip "
                    "install --upgrade statsmodels, or pass the data and a function that fits it."
                ) from failure
            self._fitting["update_scale"] = bool(np.isclose(last.scale, self.scale, 1e-9, 0))
        # The start matters if it sets the scale, or if the loss has several minima.
        is_convex = type(self.options["M"]).__name__ in ("HuberT", "LeastSquares")
        self._starts_anywhere = is_convex and self._fitting["update_scale"]
        first = np.asarray(fit.fit_history["params"][1])
        least_squares = np.linalg.lstsq(self.X, self.y, rcond=None)[0]
        is_default = np.allclose(first, least_squares, 0, 1e-3 * self.errors)
        self._start = None if is_default else first.copy()

    def solve(self, model: Any, start: FloatArray, kept: IntArray, **covariance: Any) -> Any:
        own = None if self._start is None else self._start[kept]
        refit = model.fit(
            5 * _STEPS, start_params=start if self._starts_anywhere else own, **self._fitting
        )
        check_converged(refit.fit_history["iteration"] < 5 * _STEPS, _BADLY_SCALED)
        return refit


def escapes_under(family: Any, y: Any) -> FloatArray:
    """Return ±1 for each response that a GLM's mean reaches only at a predictor of ±∞, else 0."""
    from statsmodels.genmod.families import links

    if isinstance(family.link, links.Logit):  # So are all links of a distribution function.
        return np.asarray((y == 1) * 1.0 - (y == 0))
    return np.asarray(-1.0 * (y == 0) * isinstance(family.link, links.Log))


def _is_whole(values: FloatArray) -> bool:
    return bool(np.allclose(values, values.round(), 0, 1e-6))


class GLM(Refitter):
    per_row = ("offset", "exposure", "var_weights", "freq_weights", "n_trials")
    shared = ("family",)

    def __init__(self, fit: Any) -> None:
        super().__init__(fit)
        options, self._family = self.row_options, type(fit.model.family).__name__
        # Whole frequency weights count observations. Others are just weights.
        frequencies = options["freq_weights"].astype(float)
        if _is_whole(frequencies) and (frequencies != 1).any():
            self.frequencies, options["freq_weights"] = frequencies.round(), np.ones(len(self.y))
            self.notes.append(
                "The model's freq_weights count observations, and those were resampled."
            )
        for name in ("var_weights", "freq_weights", "n_trials"):
            self.weights = self.weights * options[name]
            if (options[name] == 1).all():
                del options[name]
        self._has_two_columns = np.shape(fit.model.data.endog)[1:] == (2,)
        self._scale_type, self._is_by_irls = fit.model.scaletype, fit.method == "IRLS"
        has_scale = self._family in ("Gaussian", "Gamma", "InverseGaussian")
        self.estimates_scale = has_scale and not isinstance(self._scale_type, float)
        self._unit_variances = self.errors**2 / max(self.scale, np.finfo(float).tiny)

    def is_small_table(self, fit: Any) -> bool:
        """Return whether the rows are a few binomial cells, whose trials are the units.

        So few rows can't show their own variance. But where the fit allows for a variance beyond
        the binomial one, or the cells plainly have it, the trials are not independent.
        """
        trials, spare = self.weights, len(self.y) - self.width
        return bool(
            (self._family, self.scale, self.cov_type) == ("Binomial", 1, "nonrobust")
            and self.frequencies is None
            and len({"var_weights", "freq_weights", "n_trials"} & set(self.row_options)) == 1
            and _is_whole(np.append(trials, trials * self.y))
            and trials.mean() >= 10
            and spare < 10 + self.width
            and not (spare > 0 and scipy.special.chdtrc(spare, fit.pearson_chi2) < 0.005)
        )

    def selector(self) -> dict[str, Any] | None:
        return _SELECTORS.get((self._family, type(self.options["family"].link).__name__.lower()))

    def escapes(self, y: Any) -> FloatArray:
        return escapes_under(self.options["family"], y)

    def _weights_of(self, sample: Sample) -> dict[str, Any]:
        """Return the keywords that say how many observations each row stands for."""
        return {} if sample.counts is None else {"freq_weights": sample.counts}

    def keywords(self, sample: Sample) -> dict[str, Any]:
        keywords = super().keywords(sample) | self._weights_of(sample)
        if self._has_two_columns:
            keywords.pop("n_trials", None)
        return keywords

    def response(self, sample: Sample) -> Any:
        if not self._has_two_columns:
            return sample.y
        trials = self.row_options.get("n_trials", np.ones(len(self.y)))[sample.rows]
        trials = self._weights_of(sample).get("n_trials", trials)
        return (np.column_stack([sample.y, 1 - sample.y]) * trials[:, None]).round(9)

    def solve(self, model: Any, start: FloatArray, kept: IntArray, **covariance: Any) -> Any:
        # The deviance settles even while a separated coefficient runs off to infinity.
        stop = {"tol_criterion": "params", "atol": 1e-7 * self.errors[kept].min(), "rtol": 1e-9}
        refit = model.fit(start, maxiter=_STEPS, scale=self._scale_type, **stop, **covariance)
        with np.errstate(all="ignore"):
            stretch = np.diag(refit.normalized_cov_params) / self._unit_variances[kept]
        check_converged(refit.converged and stretch.max() < 1e8)
        if self._is_by_irls:
            return refit
        # The other methods take their standard errors from the observed information.
        start = np.asarray(refit.params)
        return model.fit(start, method="newton", scale=self._scale_type, disp=0, **covariance)

    def family(self, sample: Sample) -> Any:
        weights = self.weights[sample.rows]
        if not weights.all():
            raise cannot_draw(_NO_VARIANCE)
        # The built-in families estimate other scales than a gamma GLM's, or than scale= asks for.
        is_plain = self._scale_type is None and "freq_weights" not in self.row_options
        if self.selector() is None or not is_plain:
            return None
        if self._family == "Gaussian":
            return built_in_family("normal")
        if self.scale != 1 or not _is_whole(np.append(weights, sample.y * weights)):
            return None
        if self._family == "Binomial":
            return built_in_family("logistic", trials=weights)
        is_poisson = self._family == "Poisson" and (weights == 1).all()
        return built_in_family("poisson") if is_poisson else None

    def sufficient(self, sample: Sample, params: FloatArray) -> Sufficient | None:
        """They are the scores at the fit: of the coefficients, and of a scale that is estimated."""
        family, weights = self.options["family"], self.weights[sample.rows]
        mean = family.link.inverse(self.linear_predictor(sample.rows, params))
        slopes = weights / (family.variance(mean) * family.link.deriv(mean))
        # Orthogonal columns say the same, and a predictor far from 0 doesn't repeat the intercept.
        X = self.X[sample.rows]
        columns = np.linalg.qr(X[:, null_space(X)[0]])[0] * slopes[:, None]

        def scores(draws: FloatArray) -> FloatArray:
            linear = (draws - mean) @ columns
            if not self.estimates_scale:
                return np.asarray(linear)
            return np.column_stack([linear, [family.deviance(y, mean, weights) for y in draws]])

        return scores

    def distribution(self, sample: Sample, params: FloatArray, scale: float) -> Draw:
        family, weights, n = self.options["family"], self.weights[sample.rows], len(sample.rows)
        mean = family.link.inverse(self.linear_predictor(sample.rows, params))
        if self._family == "Gaussian":
            return lambda rng, size: rng.normal(mean, np.sqrt(scale / weights), (size, n))
        if self._family == "Gamma":
            return lambda rng, size: rng.gamma(weights / scale, mean * scale / weights, (size, n))
        if self._family == "InverseGaussian":
            return lambda rng, size: rng.wald(mean, weights / scale, (size, n))
        if scale != 1 or not _is_whole(sample.y * weights):
            raise cannot_draw("a free scale or a fractional count has no distribution")
        if self._family == "Poisson":
            return lambda rng, size: rng.poisson(mean * weights, (size, n)) / weights
        if self._family == "NegativeBinomial":
            shapes, chances = weights / family.alpha, 1 / (1 + family.alpha * mean)
            return lambda rng, size: rng.negative_binomial(shapes, chances, (size, n)) / weights
        if self._family == "Binomial" and _is_whole(weights):
            trials = weights.round().astype(int)
            return lambda rng, size: rng.binomial(trials, mean, (size, n)) / weights
        raise cannot_draw(f"pybca can't draw from its {self._family} family with these weights")


class BinomialTrials(GLM):
    """A binomial GLM whose trials are resampled. A cell's successes and failures are two rows."""

    def __init__(self, fit: Any) -> None:
        super().__init__(fit)
        self._trials, self.weights = self.weights, np.ones(len(self.y))
        (self._option,) = {"var_weights", "freq_weights", "n_trials"} & set(self.row_options)
        self.notes.append(
            f"The fit has only {len(self.y)} rows, so their trials were resampled, as independent."
        )

    def observed(self) -> Sample:
        counts = np.column_stack([self.y, 1 - self.y]) * self._trials[:, None]
        cells, outcomes = np.arange(len(self.y)).repeat(2), np.tile([1.0, 0.0], len(self.y))
        return Sample(cells, outcomes, counts.round().astype(np.intp).ravel())

    def as_fitted(self, sample: Sample) -> Sample:
        counts = np.ones(len(sample.y)) if sample.counts is None else sample.counts
        trials, successes = (np.bincount(sample.rows, each) for each in (counts, counts * sample.y))
        cells = np.flatnonzero(trials)
        return Sample(cells, successes[cells] / trials[cells], trials[cells].astype(np.intp))

    def _weights_of(self, sample: Sample) -> dict[str, Any]:
        return {self._option: sample.counts}
