"""Fitting a user's statsmodels model again, to other rows or to another response."""

from collections.abc import Hashable
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ...._base import FloatArray, InputError, IntArray, listed
from ...._data.outputs import UnusableOutput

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
        given = [getattr(self.model, name, None) for name in ("offset", "exposure")]
        return sum((np.asarray(each) for each in given if each is not None), np.zeros(len(self.y)))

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
        given = {name: getattr(self.model, name, None) for name in self.per_row}
        found = {name: np.asarray(each)[rows] for name, each in given.items() if each is not None}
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
