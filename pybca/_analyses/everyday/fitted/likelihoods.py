"""Refitters of the models of counts, categories and survival times."""

from collections.abc import Hashable
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ...._base import FloatArray, IntArray
from ...._data.outputs import UnusableOutput
from .refitter import Refitter, check_converged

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
