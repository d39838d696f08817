"""The logistic, Poisson and gamma regression families."""

from functools import partial
from typing import Annotated, Any

import numpy as np
from scipy.special import digamma

from pybca import InputError, RegressionFamily
from pybca._base import one_of, positive_number, require
from pybca._data.columns import take
from pybca._data.dataset import Dataset
from pybca._regression import ModelMatrix

from .._arrays import Array
from .._glm import BINOMIAL_LINKS, GAMMA_LINKS, Likelihood, Poisson, fit_one, weights_and_offset
from .._model import ScaledMatrix
from .._selectors import GLM, documented
from .regression import ResponseModel


def _fit_mean(scaled: ScaledMatrix, likelihood: Likelihood) -> Array:
    matrix, rows = scaled.matrix, scaled.matrix.rows
    if matrix.formula is not None and matrix.formula.transforms_response:
        raise InputError(
            f"The {likelihood.name} family redraws the response itself, so the left side "
            f"of formula must be a column, but is {matrix.formula.left!r}. Add it to x as one."
        )
    likelihood.check(rows.y, matrix.response)
    weights, offset = weights_and_offset(rows.extras, matrix.n)
    Z = scaled.observed.Z[:, scaled.kept]
    coef = fit_one(likelihood, Z, rows.y, rows.extras.get("trials", weights), offset, None)
    with np.errstate(over="ignore"):
        return likelihood.mean(Z @ coef + offset)


def _check_whole(values: Array, name: str, rule: str) -> None:
    bad = np.abs(values - values.round()) > 1e-6
    require(not bad.any(), name, rule, values[bad][:3].tolist())


class LogisticModel(ResponseModel):
    def __init__(self, matrix: ModelMatrix, link: str) -> None:
        scaled, y = ScaledMatrix(matrix), matrix.rows.y
        self._trials = trials = matrix.rows.extras.get("trials")
        likelihood = BINOMIAL_LINKS[link]
        self.mean = _fit_mean(scaled, likelihood)
        name = f"Every value of the response {matrix.response!r}"
        if trials is None:
            _check_whole(y, name, "0 or 1, unless trials= is given")
        else:
            _check_whole(trials, "Every value of trials", "a whole number")
            _check_whole(y * trials, f"{name} times trials", "a whole number")
        # With another link than the logit these are the weights of the score, at the fit.
        with np.errstate(all="ignore"):
            slopes = likelihood.log_odds_slope(likelihood.link(likelihood.inside(self.mean)))
        super().__init__(scaled, slopes if trials is None else slopes * trials)
        column = self._layout.response_column(self._layout.dataset.parts)
        self._examples = take(column, np.array([y.argmin(), y.argmax()]))

    def draw_batch(self, rng: np.random.Generator, size: int) -> Array:
        shape = (size, len(self.mean))
        if self._trials is None:
            return np.asarray(rng.random(shape) < self.mean, dtype=float)
        return np.asarray(
            rng.binomial(self._trials.round().astype(int), self.mean, shape) / self._trials
        )

    def _as_column(self, draw: Array) -> Any:
        if self._trials is not None or np.ptp(self.response) == 0:
            return super()._as_column(draw)
        # Copies of an observed failure and success keep the column's labels and type.
        return take(self._examples, draw.astype(np.intp))


class PoissonModel(ResponseModel):
    def __init__(self, matrix: ModelMatrix) -> None:
        scaled = ScaledMatrix(matrix)
        self.mean = _fit_mean(scaled, Poisson())
        name = f"Every value of the response {matrix.response!r}"
        _check_whole(matrix.rows.y, name, "a count (for a rate, use the count and offset=)")
        super().__init__(scaled)

    def draw_batch(self, rng: np.random.Generator, size: int) -> Array:
        return rng.poisson(self.mean, (size, len(self.mean))).astype(float)

    def _as_column(self, draw: Array) -> Any:
        is_float = self._matrix.observed[self._matrix.response].dtype.kind == "f"
        return draw.astype(float if is_float else np.int64)


class GammaModel(ResponseModel):
    def __init__(self, matrix: ModelMatrix, link: str, shape: float | None) -> None:
        scaled = ScaledMatrix(matrix)
        self.mean = _fit_mean(scaled, GAMMA_LINKS[link])
        self._weights, offset = weights_and_offset(matrix.rows.extras, matrix.n)
        super().__init__(scaled, self._weights / (self.mean if link == "log" else 1.0))
        self._is_shape_known = shape is not None
        self._known_rate = offset * (link == "inverse")
        self.shape = shape or self._estimate_shape(GAMMA_LINKS[link])

    def _estimate_shape(self, likelihood: Likelihood) -> float:
        """Maximum likelihood: Σ w·(log kw − ψ(kw)) is half the deviance."""
        from scipy.optimize import brentq

        weights = self._weights
        with np.errstate(divide="ignore"):
            half = weights @ likelihood.deviances(self.response, self.mean) / 2
        if not half > 1e-20 * weights.sum():
            raise InputError(
                "The gamma shape can't be estimated, because the model fits every row exactly. "
                "Pass it, as in family('gamma', shape=10)."
            )
        # 1/(2k) < log k − ψ(k) < 1/k brackets the root, and the lower end is its limit for large k.
        low = len(weights) / (2 * half)
        if low * weights.min() > 1e6:
            return float(low)

        def excess(ratio: float) -> float:
            shapes = ratio * low * weights
            return float(weights @ (np.log(shapes) - digamma(shapes)) - half)

        return float(low * brentq(excess, 0.99, 2.01))

    def draw_batch(self, rng: np.random.Generator, size: int) -> Array:
        shapes = self.shape * self._weights
        draws = rng.standard_gamma(shapes, (size, len(shapes))) * (self.mean / shapes)
        return np.asarray(np.maximum(draws, np.finfo(float).tiny))

    def sufficient_batch(self, draws: Array) -> Array:
        linear = super().sufficient_batch(draws)
        if self._is_shape_known:
            return linear
        return np.column_stack([linear, (np.log(draws) - self._known_rate * draws) @ self._weights])


@documented
class LogisticFamily(RegressionFamily):
    """A binary response, or a proportion. Beside the `glm` selector it takes that one's link.

    Parameters
    ----------
    trials : str or array, optional
        For proportions, each row's number of trials, or the column that holds it.

    Examples
    --------
    >>> import pybca
    >>> model = pybca.family("logistic").fit(([0, 0, 1, 1, 1, 1], [0, 1, 0, 1, 1, 1]))
    >>> model.mean.round(2).tolist()
    [0.5, 0.5, 0.75, 0.75, 0.75, 0.75]
    """

    trials: Any = None

    def _fit_dataset(self, dataset: Dataset) -> LogisticModel:
        theirs = self._selector.link if isinstance(self._selector, GLM) else None
        link = theirs if theirs and self._selector._is_binomial else "logit"
        return LogisticModel(self._matrix(dataset, binary=True), link)


@documented
class PoissonFamily(RegressionFamily):
    """Counts, with the log link.

    Parameters
    ----------
    offset : str or array, optional
        Each row's log exposure, or the column that holds it.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> drawn = pybca.replicate([14, 18], 4000, np.mean, family="poisson", rng=1)
    >>> round(drawn.tt.var())
    8
    """

    def _fit_dataset(self, dataset: Dataset) -> PoissonModel:
        return PoissonModel(self._matrix(dataset))


@documented
class GammaFamily(RegressionFamily):
    """A positive response whose shape is `shape` times its row's weight.

    Parameters
    ----------
    shape : float, optional
        The known shape. By default it is estimated by maximum likelihood.
    link : {"inverse", "log"}, optional
        By default the selector's, or else "inverse".

    Examples
    --------
    >>> import numpy as np, pybca
    >>> gamma = pybca.family("gamma", shape=10)
    >>> round(float(pybca.replicate([1.0], 4000, np.mean, family=gamma, rng=1).tt.var()), 1)
    0.1
    """

    shape: Annotated[float | None, positive_number] = None
    link: Annotated[str | None, partial(one_of, choices=GAMMA_LINKS)] = None

    def _fit_dataset(self, dataset: Dataset) -> GammaModel:
        theirs = getattr(self._selector, "link", None)
        link = self.link or ("log" if theirs == "log" else "inverse")
        return GammaModel(self._matrix(dataset), link, self.shape)
