"""Refitting the models for binary, count, categorical and survival responses."""

from collections.abc import Hashable
from itertools import product
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ..._base import FloatArray, IntArray
from ..._data.outputs import UnusableOutput
from ..._registry import built_in_family
from .refitter import Draw, Refitter, Sample, cannot_draw, check_converged, flat
from .undetermined import Margins

_QUIETLY = {"disp": 0, "warn_convergence": False}
_SETTLED = 0.01  # the longest step to the optimum that is left, in standard errors
_TINY_ALPHA = 1e-4
_STEPS = 100


class Likelihood(Refitter):
    """A model that one of statsmodels' optimisers fits."""

    optimiser: ClassVar[dict[str, Any]] = {"method": "newton"}

    def solve(self, model: Any, start: FloatArray, kept: IntArray, **covariance: Any) -> Any:
        refit = model.fit(start_params=start, **self.optimiser, **_QUIETLY, **covariance)
        # Optimisers also stop where the likelihood is flat, on the way to infinity.
        at = flat(refit.params)
        free = self._inside(at)
        information = -np.atleast_2d(model.hessian(at))[np.ix_(free, free)]
        step = np.linalg.solve(information, np.ravel(model.score(at))[free])
        errors, variances = self.errors[kept][free], np.diag(np.linalg.inv(information))
        is_firm = (variances > 0) & (variances < 1e8 * errors**2)
        check_converged((is_firm & (np.abs(step) <= _SETTLED * errors)).all())
        return refit

    def _inside(self, params: FloatArray) -> IntArray:
        """Return the parameters that are not on a boundary, and whose score must so vanish."""
        return np.arange(len(params))

    def unfitted(self, sample: Sample) -> Any:
        return self.build(sample).fit(start_params=self.params, method="nm", maxiter=0, **_QUIETLY)


class Logit(Likelihood):
    """Probit too."""

    per_row = ("offset",)

    def selector(self) -> dict[str, Any] | None:
        return {"family": "binomial", "link": self.model_class.__name__.lower()}

    def escapes(self, y: Any) -> FloatArray:
        return np.asarray((y == 1) * 1.0 - (y == 0))

    def family(self, sample: Sample) -> Any:
        if not np.isin(sample.y, (0, 1)).all():
            raise cannot_draw("its response is not binary")
        return built_in_family("logistic")


class Poisson(Likelihood):
    per_row = ("offset", "exposure")

    def selector(self) -> dict[str, Any] | None:
        return {"family": "poisson"}

    def escapes(self, y: Any) -> FloatArray:
        return np.asarray(-1.0 * (y == 0))

    def family(self, sample: Sample) -> Any:
        if (sample.y != sample.y.round()).any():
            raise cannot_draw("its response is not a count")
        return built_in_family("poisson") if self.selector() else None


class NegativeBinomial(Poisson):
    shared = ("loglike_method",)
    optimiser: ClassVar[dict[str, Any]] = {"method": "bfgs", "gtol": 1e-8, "maxiter": 500}

    @property
    def _has_alpha(self) -> bool:
        return len(self.params) > self.width

    def selector(self) -> dict[str, Any] | None:
        return None

    def solve(self, model: Any, start: FloatArray, kept: IntArray, **covariance: Any) -> Any:
        if self._has_alpha:  # It is fitted by its log, which would never move from near 0.
            start = np.append(start[:-1], max(start[-1], 0.05))
        return super().solve(model, start, kept, **covariance)

    def _inside(self, params: FloatArray) -> IntArray:
        return np.arange(len(params) - bool(self._has_alpha and params[-1] < _TINY_ALPHA))

    def distribution(self, sample: Sample, params: FloatArray, scale: float) -> Draw:
        mean = np.exp(self.linear_predictor(sample.rows, params))
        alpha = params[-1] if self._has_alpha else 1
        shapes = (mean if self.options["loglike_method"] == "nb1" else 1) / alpha

        def draw(rng: np.random.Generator, size: int) -> Any:
            return rng.poisson(rng.gamma(shapes, mean / shapes, (size, len(mean)))).astype(float)

        return draw


class Categorical(Likelihood):
    """A model of a response with several levels, which are numbered from 0."""

    def __init__(self, fit: Any) -> None:
        super().__init__(fit)
        self.n_levels = len(np.unique(self.y))

    def response(self, sample: Sample) -> Any:
        if len(np.unique(sample.y)) < self.n_levels:
            raise UnusableOutput("the data lack a level of the response")
        return sample.y

    def solve_part(
        self,
        sample: Sample,
        start: FloatArray,
        kept: IntArray,
        move: FloatArray,
        **covariance: Any,
    ) -> tuple[Any, FloatArray]:
        """No offset can hold one level's parameter or a threshold, so Newton's method does."""
        model, values, block = self.build(sample), start.copy(), np.ix_(kept, kept)

        def loglike(step: Any) -> float:
            trial = values.copy()
            trial[kept] += step
            return float(model.loglike(self.moved(trial, move)))

        for _ in range(_STEPS):
            at = self.moved(values, move)
            inverse = np.linalg.inv(-model.hessian(at)[block])
            step, before = inverse @ np.ravel(model.score(at))[kept], loglike(0)
            has_converged = (np.abs(step) <= 1e-4 * self.errors[kept]).all()
            shares = (share for share in 0.5 ** np.arange(30) if loglike(share * step) >= before)
            values[kept] += next(shares, 0) * step
            if has_converged:
                break
        check_converged(has_converged and (np.diag(inverse) < 1e8 * self.errors[kept] ** 2).all())
        results = self.unfitted(sample)
        results._results.normalized_cov_params = inverse * (np.nan if covariance else 1)
        return results, values[kept]

    def distribution(self, sample: Sample, params: FloatArray, scale: float) -> Draw:
        chances = self.build(sample).predict(params.reshape(self.shape, order="F"))
        running = np.asarray(chances).cumsum(axis=1)[:, :-1]
        return lambda rng, size: (rng.random((size, len(running), 1)) > running).sum(axis=-1)


class MNLogit(Categorical):
    def _names(self, fit: Any) -> list[Hashable]:
        """Name them as in its table of params, whose columns number the levels after the first."""
        return list(product(fit.model.exog_names, range(self.shape[1])))

    def margins(self, sample: Sample) -> Margins:
        """Return the margins by which the data could be separated.

        Each row's own level gains on every other level. The first level's predictor is 0.
        """
        rows, others = np.nonzero(sample.y[:, None] != np.arange(self.n_levels))
        levels = np.eye(self.n_levels)[:, 1:]
        signs, X = levels[sample.y[rows]] - levels[others], self.X[sample.rows[rows]]
        matrix = (signs[:, :, None] * X[:, None, :]).reshape(len(rows), -1)
        return Margins(matrix, np.ones(len(rows), dtype=bool))


class OrderedModel(Categorical):
    """Its parameters end with the first threshold, and the logs of the steps to the others."""

    per_row, shared, has_own_intercept = ("offset",), ("distr",), True
    optimiser: ClassVar[dict[str, Any]] = {"method": "bfgs", "gtol": 1e-7}

    def __init__(self, fit: Any) -> None:
        super().__init__(fit)
        self._labels = list(fit.model.labels)
        self.options["hasconst"] = False  # A resample's dummies may add up to a constant.

    def build(self, sample: Sample, y: Any = None, X: Any = None, **changes: Any) -> Any:
        if isinstance(y, pd.Series):  # The levels name the thresholds.
            levels = pd.Categorical.from_codes(y.to_numpy(), self._labels, ordered=True)
            y = pd.Series(levels, y.index, name=y.name)
        return super().build(sample, y, X, **changes)

    def margins(self, sample: Sample) -> Margins:
        """Return the margins by which the data could be separated.

        The thresholds on either side of each row's level draw away from its predictor.
        """
        X, y, thresholds = self.X[sample.rows], sample.y, np.tri(self.n_levels - 1)
        below, above = y < self.n_levels - 1, y > 0
        matrix = np.block(
            [[-X[below], thresholds[y[below]]], [X[above], -thresholds[y[above] - 1]]]
        )
        return Margins(matrix, np.ones(len(matrix), dtype=bool))

    def moved(self, params: FloatArray, move: FloatArray) -> FloatArray:
        moved, steps = params + move, slice(self.width + 1, None)
        moved[steps] = np.log(np.exp(params[steps]) + move[steps])
        return moved


class PHReg(Likelihood):
    per_row, shared, has_own_intercept = ("status", "entry", "strata", "offset"), ("ties",), True

    def __init__(self, fit: Any) -> None:
        super().__init__(fit)
        # The model's groups are those of its latest fit, and older results don't record their own.
        information = -self.build(self.observed()).hessian(self.params)
        excess = np.asarray(fit.cov_params()) @ information - np.eye(self.width)
        if not np.isfinite(excess).all() or np.abs(np.linalg.eigvals(excess)).max() > 1e-3:
            self.errors = np.sqrt(np.abs(np.diag(np.linalg.pinv(information))))
            groups = vars(fit).get("groups", fit.model.groups)
            self.dependence = "robust standard errors" if groups is None else "groups"
            self.clusters = None if groups is None else np.array(groups)

    def covariance(self, sample: Sample) -> dict[str, Any]:
        groups = self.clusters
        return {} if groups is None else {"groups": self.drawn_groups(groups, sample.rows)}

    def margins(self, sample: Sample) -> Margins:
        """Return the margins by which the data could be separated.

        Each event's predictor gains on those of the others at risk.

        A pair is left out where it follows from the pairs of the next event.
        """
        times, pairs = self.build(sample).surv, [np.zeros((0, self.width))]
        for X, events, entering, leaving in zip(
            times.exog_s, times.ufailt_ix, times.risk_enter, times.risk_exit, strict=True
        ):
            at_risk, later = np.zeros(len(X), dtype=bool), None
            for tied, new, gone in list(zip(events, entering, leaving, strict=True))[::-1]:
                at_risk[new] = True
                is_linked = later is not None and at_risk[later]
                others = [*new, later] if is_linked else np.flatnonzero(at_risk)
                pairs += [X[tied[0]] - X[others], X[tied] - X[tied[0]]]
                at_risk[gone], later = False, tied[0]
        matrix = np.concatenate(pairs)
        return Margins(matrix, np.ones(len(matrix), dtype=bool))

    def offset_of(self, X: FloatArray, start: FloatArray, move: FloatArray) -> FloatArray:
        """Return the offset.

        Only the differences between rows matter here, so none may be cut short.
        """
        return np.asarray(X @ move)
