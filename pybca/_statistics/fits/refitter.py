"""The base class of what fits a user's statsmodels model again, to other rows or responses."""

import copy
from collections.abc import Callable, Hashable
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from ..._base import FloatArray, InputError, IntArray, listed
from ..._data.outputs import UnusableOutput
from .undetermined import FAR, Margins

# It returns new responses for some rows: a row of them for each of `size` data sets.
Draw = Callable[[np.random.Generator, int], Any]
Sufficient = Callable[[FloatArray], FloatArray]

_DEPENDENT_ROWS = ("cluster", "hac", "nw-")  # how the cov_types begin that allow for them
_COV_OPTIONS = ("maxlags", "weights_func", "use_correction", "scaling_factor", "scale")


class Sample(NamedTuple):
    """A data set to refit the model to."""

    rows: IntArray  # their numbers in the user's model, which give the predictors and weights
    y: Any
    counts: IntArray | None = None  # how many observations each row stands for, if not one


class Refitter:
    """A copy of all that a refit needs. A subclass for each kind of model says how to fit it.

    It holds neither the user's fit nor its model, since statsmodels writes to both as it fits, and
    rebuilds their formula when it unpickles them.
    """

    per_row: ClassVar[tuple[str, ...]] = ()  # the model's keywords that have an entry for each row
    shared: ClassVar[tuple[str, ...]] = ()  # and its other keywords
    has_own_intercept: ClassVar[bool] = False  # as thresholds and a baseline hazard are
    estimates_scale = False  # whether its `distribution` has a variance that was estimated

    def __init__(self, fit: Any) -> None:
        model = fit.model
        self.model_class = type(model)
        self.y, self.X = np.array(model.endog), np.array(model.exog, dtype=float)
        self.width: int = self.X.shape[1]
        # The parameters are kept in the order of their covariance matrix.
        self.shape, self.params = np.shape(fit.params), flat(fit.params)
        if not np.isfinite(self.params).all():
            raise InputError(
                f"The fit has failed: its parameters are {listed(self.params)}. Rescale large "
                "predictors, or try another method, until it converges."
            )
        self.names, self.columns = self._names(fit), list(model.exog_names)[: self.width]
        self.scale, self.use_t = float(fit.scale), fit.use_t
        self._read_errors(fit)

        recorded = {name: getattr(model, name, None) for name in self.per_row}
        self.row_options = {
            name: np.array(value) if np.ndim(value) else np.full(len(self.y), value)
            for name, value in recorded.items()
            if value is not None
        }
        self.options = {name: copy.copy(getattr(model, name)) for name in self.shared}
        if "hasconst" in model._init_keys:
            self.options["hasconst"] = bool(model.k_constant)
        self.weights = np.ones(len(self.y))  # each row's weight in the fit, without its frequency
        self.frequencies: FloatArray | None = None  # how many observations each row stands for
        self.groups: Any = None  # each row's group, if the model itself has groups
        self.notes: list[str] = []
        self._read_covariance(fit)

    def _names(self, fit: Any) -> list[Hashable]:
        """Return the name of each entry of `np.ravel(fit.params)`."""
        if isinstance(fit.params, pd.Series):
            return list(fit.params.index)
        names = list(fit.model.data.param_names)
        return names if len(set(names)) == len(self.params) else list(range(len(self.params)))

    def _read_errors(self, fit: Any) -> None:
        """Record the standard errors by which convergence and agreement are judged."""
        errors = np.full(len(self.params), np.nan)
        covariance = np.asarray(fit.normalized_cov_params, dtype=float)
        if np.isfinite(covariance).any():
            with np.errstate(all="ignore"):  # A clustered error may be 0 by design.
                errors = np.fmax(flat(fit.bse), np.sqrt(np.diag(covariance) * self.scale))
        # A variance on its boundary has none, and an exact fit has those of rounding.
        self.has_errors = bool(np.isfinite(errors).all())
        errors = np.where(np.isfinite(errors), errors, 0.1)
        self.errors: FloatArray = np.maximum(errors, 1e-7 * np.abs(self.params).max())

    def _read_covariance(self, fit: Any) -> None:
        """Record the fit's kind of standard errors, and any dependence that they allow for."""
        self.cov_type = str(getattr(fit, "cov_type", "nonrobust"))
        recorded, kind = getattr(fit, "cov_kwds", {}), self.cov_type.lower()
        self.cov_options = {k: recorded[k] for k in _COV_OPTIONS if recorded.get(k) is not None}
        self.dependence: str | None = None  # the option that says that rows are not independent
        self.clusters: Any = None  # each row's cluster, if that option gives it one
        self.crossed: Any = None  # or its two clusters, a column each
        self._cov_groups: Any = None
        if not kind.startswith(_DEPENDENT_ROWS):
            return
        self.dependence = f"cov_type={self.cov_type!r}"
        groups = np.asarray(recorded.get("groups")).squeeze()
        if groups.shape == self.y.shape[:1]:
            self._cov_groups = np.array(groups)
            self.clusters = self._cov_groups if kind.startswith("cluster") else None
            self.cov_options["df_correction"] = recorded["adjust_df"]
        elif kind != "hac":
            self.crossed = np.array(groups) if groups.ndim == 2 else None
            # Periods, and a second kind of cluster, mean nothing in a resample. A func that reads
            # such standard errors is refused, as it disagrees with the fit.
            self.cov_type, self.cov_options = "nonrobust", {}

    def observed(self) -> Sample:
        """Return the rows that are resampled. Those of frequency 0 are among them."""
        counts = None if self.frequencies is None else self.frequencies.astype(np.intp)
        return Sample(np.arange(len(self.y)), self.y.copy(), counts)

    def as_fitted(self, sample: Sample) -> Sample:
        """Return a resample of `observed` with rows such as the model has."""
        return sample

    def offset(self, rows: IntArray) -> FloatArray:
        """Return the known term of the linear predictor. Models keep the exposure as its log."""
        terms = [v[rows] for k, v in self.row_options.items() if k in ("offset", "exposure")]
        return sum(terms, np.zeros(len(rows)))

    def linear_predictor(self, rows: IntArray, params: FloatArray) -> FloatArray:
        return np.asarray(self.X[rows] @ params[: self.width] + self.offset(rows))

    def drawn_groups(self, groups: Any, rows: IntArray) -> IntArray:
        """Number the groups of a resample, in which a group that was drawn twice is two."""
        codes = pd.factorize(groups, sort=True)[0]
        repeat = pd.Series(rows).groupby(rows).cumcount().to_numpy()
        if self.frequencies is not None:
            repeat = repeat // self.frequencies[rows].astype(np.intp)
        return np.unique(codes[rows] + len(codes) * repeat, return_inverse=True)[1]

    def keywords(self, sample: Sample) -> dict[str, Any]:
        """Return the keywords of the model's class, with a family of its own to write to."""
        found = {name: values[sample.rows] for name, values in self.row_options.items()}
        if "exposure" in found:
            found["exposure"] = np.exp(found["exposure"])
        own = {"family": copy.copy(self.options["family"])} if "family" in self.options else {}
        return found | self.options | own

    def response(self, sample: Sample) -> Any:
        """Return the response as the model's class takes it."""
        return sample.y

    def build(self, sample: Sample, y: Any = None, X: Any = None, **changes: Any) -> Any:
        """Return the model of a sample, unfitted. By default it has all columns, and no labels."""
        y = self.response(sample) if y is None else y
        X = self.X[sample.rows] if X is None else X
        return self.model_class(y, X, **self.keywords(sample) | changes)

    def covariance(self, sample: Sample) -> dict[str, Any]:
        """Return the keywords of `fit` that give a refit the user's kind of standard errors."""
        if self.cov_type == "nonrobust":
            return {}
        options = dict(self.cov_options)
        if self._cov_groups is not None:
            options["groups"] = self.drawn_groups(self._cov_groups, sample.rows)
        return {"cov_type": self.cov_type} | ({"cov_kwds": options} if options else {})

    def solve(self, model: Any, start: FloatArray, kept: IntArray, **covariance: Any) -> Any:
        """Return the converged fit of a model that has only the parameters `kept`."""
        raise NotImplementedError

    def escapes(self, y: Any) -> FloatArray:
        """Return ±1 for each row that is fitted best by a linear predictor of ±∞, and else 0."""
        return np.zeros(len(y))

    def margins(self, sample: Sample) -> Margins:
        """Return the linear functions of the parameters on which the fit to a sample depends."""
        used = self.weights[sample.rows] > 0
        signs = self.escapes(sample.y[used])
        return Margins(self.X[sample.rows[used]] * np.where(signs, signs, 1)[:, None], signs != 0)

    def moved(self, params: FloatArray, move: FloatArray) -> FloatArray:
        """Return the parameters after a move in the coordinates of `margins`."""
        return params + move

    def offset_of(self, X: FloatArray, start: FloatArray, move: FloatArray) -> FloatArray:
        """Return the offset that has the effect of a move to infinity, without overflowing."""
        far = FAR + np.abs(X @ start[: self.width]).max()
        return np.asarray(np.clip(X @ move[: self.width], -far, far))

    def solve_part(
        self,
        sample: Sample,
        start: FloatArray,
        kept: IntArray,
        move: FloatArray,
        **covariance: Any,
    ) -> tuple[Any, FloatArray]:
        """Fit the parameters `kept`, with the others at 0, and with `move` added to them all.

        Return the results, whose covariance is that of those parameters, and their values.
        """
        X, changes = self.X[sample.rows], {}
        if move.any():
            offset = self.row_options.get("offset", np.zeros(len(self.y)))[sample.rows]
            changes["offset"] = offset + self.offset_of(X, start, move)
        model = self.build(sample, X=X[:, kept[kept < self.width]], **changes)
        results = self.solve(model, start[kept], kept, **covariance)
        return results, flat(results.params)

    def unfitted(self, sample: Sample) -> Any:
        """Return results of the right class, for a sample that determines no parameter."""
        return self.build(sample).fit(start_params=self.params, maxiter=0)

    def widen(self, results: Any, part: Any) -> None:
        """Finish the `results` of the whole model, which are a copy of those of its `part`."""

    def selector(self) -> dict[str, Any] | None:
        """Return the options of the selector "glm" that fits the same model, if it can."""
        return None

    def family(self, sample: Sample) -> Any:
        """Return the built-in family that draws from the model, beside that selector, if any does.

        Otherwise `distribution` and `sufficient` take its place.
        """
        return None

    def sufficient(self, sample: Sample, params: FloatArray) -> Sufficient | None:
        """Return what gives the sufficient statistics of the draws, if they have any."""
        return None

    def distribution(self, sample: Sample, params: FloatArray, scale: float) -> Draw:
        """Return what draws new responses for these rows, from the model with these estimates."""
        raise cannot_draw(f"{self.model_class.__name__} gives its response no distribution")


def flat(values: Any) -> FloatArray:
    """Return a copy of a fit's parameters as a vector, one equation after the other."""
    return np.array(values, dtype=float).ravel("F")


def cannot_draw(reason: str) -> InputError:
    return InputError(
        f"family='model' can't draw from this fit, as {reason}. Leave family out, to resample "
        "the data.",
        option="family",
    )


def check_converged(has_converged: Any, cause: str = "a predictor separates the response") -> None:
    if not has_converged:
        raise UnusableOutput(f"the fit did not converge, as when {cause}")
