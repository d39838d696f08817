"""The base class of regression selectors, and the statistic of one that works on arrays."""

from contextlib import suppress
from copy import copy
from dataclasses import replace
from itertools import compress
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from .._base import InputError, Selection, one_of, real_array, require
from .._data.dataset import Dataset
from .._data.plugins import Array, FittedSelector, RowNumbers
from .model_matrix import ModelArrays, ModelMatrix, positions_of
from .options import NameFromFormula, RegressionOptions
from .variables import number_or_series


class RegressionSelector(RegressionOptions):
    """The base class of a selector that fits a regression. A subclass writes one method.

    ``fit_arrays(self, X, y)`` gets one resample as float arrays, and returns a coefficient for each
    column of ``X``, alone or in a `Selection` with a label for the model. By default the label
    names the columns whose coefficients are not 0. If ``self.intercept`` is true, column 0 is the
    intercept's. A factor's columns are the same on every resample, so that of an absent level is
    all 0. A response of two labels comes as 0 and 1. ``self.columns`` names the columns of ``X``.

    Further options are annotated class attributes, as in a dataclass. The method may also name
    ``weights`` and ``offset``, which hold ones and zeros if the user gave none, and an option of
    its own that points to a column, as ``event="died"`` does. Such a column is no predictor.

    A model that has a baseline in place of an intercept, as Cox's does, sets the class attribute
    ``has_baseline = True``. ``X`` then lacks the intercept's column, but factors keep a reference
    level, and a family beside the selector keeps its own intercept.

    Parameters
    ----------
    response : str or int, optional
        The response's column, by default the last. Every other column is a predictor.
    formula : str, optional
        The model as in statsmodels, such as ``"y ~ dose + C(arm)"``. Other columns are ignored.
    intercept : bool, optional
        False for none.
    weights : str or array, optional
        Each row's weight in the fit, or the column that holds it.
    at : DataFrame, dict or array, optional
        Where to predict, by default at the observed rows.
    target : {"fitted", "coef", "selected", "r2", "adj_r2"}, optional
        What to report: predictions (the default), coefficients, 1 or 0 for each column, or R².
    coef : str, int or list, optional
        The coefficients to report. It implies ``target="coef"``.

    Examples
    --------
    >>> import numpy as np, pandas as pd, pybca
    >>> class Ridge(pybca.RegressionSelector):
    ...     penalty: float = 1.0
    ...     def fit_arrays(self, X, y):
    ...         shrunk = np.arange(X.shape[1]) >= self.intercept
    ...         return np.linalg.solve(X.T @ X + np.diag(self.penalty * shrunk), X.T @ y)
    >>> data = pd.DataFrame({"arm": list("ab") * 20, "y": np.arange(40) % 2 * 3.0})
    >>> ridge = Ridge(penalty=10, formula="y ~ arm", coef="arm[T.b]")
    >>> round(pybca.replicate(data, 100, ridge, rng=1).t0, 2)
    1.5
    """

    at: Any = None
    target: str | None = None
    coef: Any = None

    has_baseline: ClassVar[bool] = False
    _targets: ClassVar[tuple[str, ...]] = ("fitted", "coef", "selected", "r2", "adj_r2")
    _of_columns: ClassVar[tuple[str, ...]] = ("coef", "selected")  # those that coef= narrows

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.response is None and self.formula and (name := self.formula.response):
            self.response = NameFromFormula(name)
        if self.target is None:
            self.target = "fitted" if self.coef is None else "coef"
        # Without the baseline, predictions are not on the scale of the response.
        one_of("target", self.target, self._targets[: 3 if self.has_baseline else None])
        if self.coef is not None:
            rule = f"{' or '.join(map(repr, self._of_columns))} when coef= is given"
            require(self.target in self._of_columns, "target", rule, self.target)
        if self.at is not None:
            require(self.target == "fitted", "target", "'fitted' when at= is given", self.target)

    def mean(self, linear: Array) -> Array:
        """Turn the linear predictor into predictions. Override it for a link such as the logit.

        Parameters
        ----------
        linear : ndarray
            ``X @ coefficients``, plus any offset.

        Returns
        -------
        ndarray
            The predicted means, by default ``linear`` itself.
        """
        return linear

    def _fit_dataset(self, dataset: Dataset) -> Any:
        return FittedArraySelector(ModelMatrix(dataset, self, binary=True), self)

    @property
    def _drops_intercept(self) -> bool:
        return self.has_baseline

    @property
    def _full_degree(self) -> int | None:
        """Return the degree of the full model, if that is a polynomial in one predictor."""
        return None

    @property
    def _takes_frequencies(self) -> bool:
        """Tell whether counts will do. They won't for a prediction at each observation."""
        return self._is_least_squares and (self.target != "fitted" or self.at is not None)


class FittedArraySelector(FittedSelector):
    """This calls `fit_arrays` on each resample, and reports what the options ask for."""

    def __init__(self, matrix: ModelMatrix, options: RegressionSelector) -> None:
        self._matrix = matrix
        self._options = options._for_arrays(matrix.names, matrix.intercept, matrix.extras)
        self.response, self.weights = matrix.rows.y, matrix.rows.extras.get("weights")
        self._target, self._names = options.target, pd.Index([options.target])
        if self._target == "fitted":
            points, self._names = matrix.points(options.at)
            self._points = matrix.build(points, "at")
            self._offset_at = matrix.offset_at(None if options.at is None else points)
        elif self._target in ("coef", "selected"):
            every = range(matrix.intercept and self._target == "selected", len(matrix.names))
            wanted = options.coef
            self._positions = every if wanted is None else positions_of("coef", wanted, matrix)
            self._names = pd.Index([matrix.names[j] for j in self._positions], tupleize_cols=False)
        is_linear, loses_intercept = self._try_shifted_data()
        if is_linear and not options.has_baseline:  # bagsd may add residuals to the predictions
            self.fitted = self._fitted
        if loses_intercept and (self._target not in ("coef", "selected") or 0 in self._positions):
            raise InputError(
                f"The first coefficient that {type(options).__name__}.fit_arrays returns must be "
                "the intercept, but it doesn't follow a shift of the data. With scikit-learn, fit "
                "to X[:, 1:] and return np.r_[fit.intercept_, fit.coef_]. For a fit through the "
                "origin, pass intercept=False. For a model like Cox's, set has_baseline = True in "
                "the class."
            )

    def with_options(self, options: RegressionSelector) -> "FittedArraySelector":
        """Return a copy that calls the `fit_arrays` of another selector, with the same settings."""
        other, matrix = copy(self), self._matrix
        other._options = options._for_arrays(matrix.names, matrix.intercept, matrix.extras)
        return other

    def _try_shifted_data(self) -> tuple[bool, bool]:
        """Tell whether the model is linear in the response, and whether its intercept is lost.

        Both show in how a fit answers a shift. If the response moves, so must a linear model's
        predictions. If the predictors move, the intercept must make up for it under any link.
        """
        rows, grid = self._matrix.rows, np.linspace(0.5, 2, len(self._matrix.rows.y))
        X, y = rows.X, rows.y
        is_linear, is_lost = bool(np.array_equal(self._options.mean(grid.copy()), grid)), False
        # A fit that fails here tells nothing, and the run itself reports any failure on the data.
        with suppress(Exception), np.errstate(all="ignore"):
            if not self._matrix.intercept:
                return is_linear, False
            coef, centre = self._fit(rows)[0], X.mean(axis=0)
            step = X.std(axis=0) * np.sign(coef)
            if (expected := step @ coef) > 0:
                moved = self._fit(replace(rows, X=X + step))[0]
                has_same_slopes = np.abs(step) @ np.abs(moved - coef) < 0.05 * expected
                is_lost = has_same_slopes and (centre + step) @ moved - centre @ coef > expected / 4
            if is_linear:
                is_linear = False  # as it stays if the model refuses the new response
                # Two outcomes are swapped and counts stay whole, so that any model can take them.
                if len(np.unique(y)) == 2:
                    swapped = self._fit(replace(rows, y=y.min() + y.max() - y))[0]
                    miss = (centre @ (coef + swapped) - y.min() - y.max()) / np.ptp(y)
                else:
                    shift = 10 * np.ceil(y.std() or 1.0)
                    moved = self._fit(replace(rows, y=y + shift))[0]
                    miss = centre @ (moved - coef) / shift - 1
                    stays_zero = max(abs(coef[0]), abs(moved[0])) < 1e-10 * shift
                    is_lost = is_lost or (stays_zero and miss < -0.5)
                is_linear = abs(miss) < 0.5
        return bool(is_linear), bool(is_lost)

    def _on_rows(self, rows: RowNumbers, *data: Any) -> Selection:
        # Known rows spare the work of a formula.
        matrix = self._matrix
        arrays = matrix.rows[rows] if isinstance(rows, np.ndarray) else matrix.encode(data, rows)
        values, model = self._one(arrays)
        return Selection(number_or_series(values, self._names), model)

    def from_responses(self, responses: Array, rows: Array | None = None) -> Selection:
        """Return the values and models for new responses, at the observed rows or at `rows`."""
        values = np.full((len(responses), len(self._names)), np.nan)
        models: list[Any] = [None] * len(responses)
        for index, y in enumerate(np.asarray(responses, dtype=float)):
            drawn = replace(self._matrix.rows[slice(None) if rows is None else rows[index]], y=y)
            with suppress(Exception):  # NaN asks for the plain call, which tells what went wrong
                values[index], models[index] = self._one(drawn)
        return Selection(values, models)

    def _fitted(self, counts: Array) -> tuple[Array, Array]:
        """Return each resample's predictions at all the observed rows, and its model's size."""
        everyone, X = np.arange(self._matrix.n), self._matrix.rows.X
        fits = np.array([self._fit(self._matrix.rows[everyone.repeat(each)])[0] for each in counts])
        linear = fits @ X.T + self._matrix.offset_at(None)
        return np.array([self._options.mean(each) for each in linear]), (fits != 0).sum(axis=1)

    def _fit(self, rows: ModelArrays) -> tuple[Array, Any]:
        """Return the checked coefficients that `fit_arrays` gives, and the model's label."""
        names, first = self._matrix.names, int(self._matrix.intercept)
        output = self._options._call_on_arrays(rows.X, rows.y, rows.extras)
        name = f"What {type(self._options).__name__}.fit_arrays returns"
        coef = real_array(name, output.value if isinstance(output, Selection) else output)
        rule = f"a finite coefficient for each of the {len(names)} columns of X"
        require(coef.shape == (len(names),) and np.isfinite(coef).all(), name, rule, output)
        if isinstance(output, Selection):
            return coef, output.model
        return coef, tuple(compress(names[first:], coef[first:]))

    def _one(self, rows: ModelArrays) -> tuple[Array, Any]:
        coef, model = self._fit(rows)
        if self._target == "fitted":
            return self._options.mean(self._points @ coef + self._offset_at), model
        if self._target in ("coef", "selected"):
            chosen = coef[self._positions]
            return chosen if self._target == "coef" else 1.0 * (chosen != 0), model
        size = int(np.count_nonzero(coef)) if self._target == "adj_r2" else 1
        fitted = self._options.mean(rows.X @ coef + rows.extras.get("offset", 0.0))
        return np.array([r_squared(rows.y, fitted, rows.extras.get("weights"), size)]), model


def r_squared(y: Array, fitted: Array, weights: Array | None, size: int) -> float:
    """Return R², or NaN, adjusted for `size` coefficients. A size of 1 makes no adjustment."""
    rss = np.average((y - fitted) ** 2, weights=weights)
    tss = np.average((y - np.average(y, weights=weights)) ** 2, weights=weights)
    return (
        float(1 - rss * (len(y) - 1) / (len(y) - size) / tss)
        if tss > 0 and size < len(y)
        else np.nan
    )
