"""The families that keep the predictors and redraw the response."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Annotated, Any

import numpy as np
from scipy.special import digamma

from pybca import InputError, RegressionFamily
from pybca._plugin_api import (
    MULTIPLIERS,
    TWO_POINTS,
    Array,
    Dataset,
    Diagnostic,
    LeverageDraws,
    ModelMatrix,
    RedrawnResponse,
    RowValues,
    Sigma,
    draw_multipliers,
    flag,
    is_per_row,
    one_of,
    positive_number,
    require,
    take,
)

from ._selectors.base import GLM, with_shared_options
from ._solvers.least_squares import ScaledMatrix
from ._solvers.likelihoods import BINOMIAL_LINKS, GAMMA_LINKS, GLMLikelihood, PoissonLikelihood
from ._solvers.newton import fit_one, weights_and_offset
from ._solvers.scaling import unit_for_products


class RegressionModel(RedrawnResponse):
    """A built-in model's sufficient statistic begins with M′y, where M is the model matrix.

    Each row of M is first multiplied by its entry of `multipliers`, such as its weight.
    """

    def __init__(self, scaled: ScaledMatrix, multipliers: Any = 1.0) -> None:
        super().__init__(scaled.matrix)
        # A column far from 0 would all but repeat the intercept in the sufficient statistic.
        far = np.abs(scaled.x.centre) > 1000 * scaled.x.scale
        columns = (self._matrix.rows.X - scaled.x.centre * far) / unit_for_products(scaled.x.scale)
        self._sufficient_columns = columns[:, scaled.kept] * np.reshape(multipliers, (-1, 1))

    def sufficient(self, data: Any) -> Array:
        return np.asarray(self.sufficient_batch(self._response_in(data)[None])[0])

    def sufficient_batch(self, draws: Array) -> Array:
        return np.asarray(draws @ self._sufficient_columns)


_FEWEST_FOR_TWO_POINTS = 10  # for multipliers of two values
_HIGH = 0.2  # a leverage
_NEEDS_ROWS = "Use fewer predictors, or family('normal', sigma=...)."


class _LinearModel(RegressionModel):
    """A draw is the least-squares fit `mean`, plus errors of a size in proportion to `_spread`."""

    with_squares = False

    def __init__(self, matrix: ModelMatrix) -> None:
        rows, offset = matrix.rows, matrix.rows.extras.get("offset", 0.0)
        self._scaled = scaled = ScaledMatrix(matrix, replace(rows, y=rows.y - offset))
        data = scaled.observed
        root = np.ones(matrix.n) if data.weights is None else np.sqrt(data.weights)
        self._root_precision = root / scaled.typical_sigma
        super().__init__(scaled, self._root_precision**2)
        self._unit = unit_for_products(scaled.y.scale / scaled.typical_sigma)
        fit = data.Z @ scaled.full.coefficients()[0]
        self.mean = fit * scaled.y.scale + scaled.y.centre + offset
        self._residuals, self._spread = (data.y - fit) * scaled.y.scale, 1 / root

    def sufficient_batch(self, draws: Array) -> Array:
        linear = super().sufficient_batch(draws)
        if not self.with_squares:
            return linear
        # About the observed fit: with M′Wy it is equivalent to y′Wy, but it keeps its digits.
        errors = (draws - self.mean) * (self._root_precision / self._unit)
        return np.column_stack([linear, np.einsum("bi,bi->b", errors, errors)])


class NormalModel(_LinearModel):
    """The errors are normal, with the standard deviation `sigma` in each row."""

    def __init__(self, matrix: ModelMatrix, sigma: Any, mle: bool) -> None:
        super().__init__(matrix)
        scaled, self.with_squares = self._scaled, sigma is None
        if sigma is None:
            sigma = scaled.y.scale * scaled.scaled_sigma("Pass sigma= to the family.")
            # This turns the divisor n − p into n.
            sigma *= np.sqrt(1 - scaled.rank / matrix.n) if mle else 1.0
            self._estimates_spread(matrix.n, scaled.rank, by_likelihood=mle)
        self.sigma = self._spread * (scaled.typical_sigma if is_per_row(sigma) else sigma)

    def draw_batch(self, rng: np.random.Generator, size: int) -> Array:
        draws = rng.standard_normal((size, len(self.mean)))
        draws *= self.sigma
        draws += self.mean
        return np.asarray(draws)


class ResidualModel(_LinearModel):
    """The errors are drawn with replacement from the standardised residuals."""

    with_squares = True

    def __init__(self, matrix: ModelMatrix) -> None:
        super().__init__(matrix)
        self._scaled.scaled_sigma(_NEEDS_ROWS)
        self._estimates_spread(matrix.n, self._scaled.rank)
        pool = self._residuals / self._spread
        # Residuals are smaller than errors, by the factor √(1 − p/n) on average.
        self._pool = (pool - pool.mean()) / np.sqrt(1 - self._scaled.rank / matrix.n)

    def draw_batch(self, rng: np.random.Generator, size: int) -> Array:
        n = len(self.mean)
        return np.asarray(self.mean + self._spread * self._pool[rng.integers(n, size=(size, n))])


class WildModel(_LinearModel):
    """Each error is the row's own residual times a random multiplier.

    The rows of a cluster share a multiplier. Without clusters, each row has its own.
    """

    def __init__(self, matrix: ModelMatrix, multiplier: str) -> None:
        super().__init__(matrix)
        clusters = matrix.clusters
        self._scaled.scaled_sigma(_NEEDS_ROWS)
        Q = np.linalg.qr(self._scaled.observed.Z[:, self._scaled.kept] / self._spread[:, None])[0]
        if clusters is None:
            self._errors = self._residuals / _leverage_divisor(np.einsum("ij,ij->i", Q, Q))
        else:
            self._errors = self._spread * _leverage_adjusted(
                self._residuals / self._spread, Q, clusters
            )
        self._multiplier, self._clusters = multiplier, clusters
        self._width = matrix.n if clusters is None else int(clusters.max()) + 1
        self._basis, self._facts = Q, {"is_wild": True, "df": max(self._width - 1.0, 1.0)}

    def _leverage_draws(self) -> LeverageDraws | None:
        """Move the data along each direction in which one row or cluster has much leverage."""
        Q, clusters = self._basis, self._clusters
        if clusters is None:
            of_rows = np.einsum("ij,ij->i", Q, Q)
            high = np.flatnonzero(of_rows > _HIGH)[:, None]
            found: list[Any] = [(row, np.ones((1, 1)), of_rows[row]) for row in high]
        else:
            found = list(_leverages(Q, clusters))
        # Fixed effects fit many directions exactly, so two random mixtures stand for all of those.
        rng, exact, axes, leverages = np.random.default_rng(0), np.zeros((2, len(Q))), [], []
        for rows, vectors, values in found:
            is_exact = np.isinf(_leverage_divisor(values))
            mixtures = rng.standard_normal((2, is_exact.sum())) * len(vectors) ** 0.5
            exact[:, rows] = mixtures @ vectors[:, is_exact].T
            for j in np.flatnonzero((values > _HIGH) & ~is_exact):
                axes.append(np.bincount(rows, vectors[:, j], len(Q)))
                leverages.append(values[j])
        if not (axes or exact.any()):
            return None
        step = np.std(self._residuals / self._spread) * self._spread
        moves = np.vstack([exact, *axes, *(Q.T if axes else ())])
        return LeverageDraws(self.response + step * moves, np.array(leverages))

    def draw_batch(self, rng: np.random.Generator, size: int) -> Array:
        draws = draw_multipliers(self._multiplier, rng, (size, self._width))
        draws = draws if self._clusters is None else draws.take(self._clusters, axis=1)
        draws *= self._errors
        draws += self.mean
        return np.asarray(draws)


def _leverage_divisor(leverages: Array) -> Array:
    """Return √(1 − leverage), or infinity where a leverage of 1 leaves no residual."""
    return np.asarray(np.sqrt(np.where(1 - leverages > 1e-10, 1 - leverages, np.inf)))


def _leverages(Q: Array, clusters: Array) -> Iterator[tuple[Array, Array, Array]]:
    """Yield each cluster's rows, and the eigenvectors and eigenvalues of its block of QQ′."""
    for rows in np.split(clusters.argsort(kind="stable"), np.bincount(clusters).cumsum()[:-1]):
        axes, singular, _ = np.linalg.svd(Q[rows], full_matrices=False)
        yield rows, axes, singular**2


def _leverage_adjusted(residuals: Array, Q: Array, clusters: Array) -> Array:
    """Scale a cluster's residuals by (I − its block of QQ′)^(−½) (Bell and McCaffrey 2002)."""
    errors = np.array(residuals)
    for rows, axes, leverages in _leverages(Q, clusters):
        errors[rows] += axes @ (residuals[rows] @ axes * (1 / _leverage_divisor(leverages) - 1))
    return errors


@with_shared_options
class Normal(RegressionFamily):
    """A least-squares fit, plus normal errors.

    Parameters
    ----------
    sigma : float, str or array, optional
        The errors' standard deviation: one number, or one for each row as a column's name or an
        array. By default it is estimated from the residuals.
    mle : bool
        Whether that estimate has the divisor n, and not n less the number of coefficients.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> y = np.random.default_rng(0).normal(size=100)
    >>> drawn = pybca.replicate(y, 2000, np.mean, family=pybca.family("normal", sigma=3), rng=1)
    >>> round(float(drawn.tt.std()), 1)
    0.3
    """

    sigma: Sigma = None
    mle: Annotated[bool, flag] = False

    _row_options = ("weights", "offset", "sigma")

    def _fit_dataset(self, dataset: Dataset) -> NormalModel:
        return NormalModel(self._matrix(dataset), self.sigma, self.mle)


@with_shared_options
class Residual(RegressionFamily):
    """A least-squares fit, plus errors drawn from its centred residuals, divided by √(1 − p/n).

    Parameters
    ----------
    weights : str or array, optional
        Each row's inverse error variance, up to a factor, or the column that holds it.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> y = np.random.default_rng(0).normal(size=100)
    >>> drawn = pybca.replicate(y, 2000, np.mean, family="residual", rng=1)
    >>> round(float(drawn.tt.std()), 1)
    0.1
    """

    def _fit_dataset(self, dataset: Dataset) -> ResidualModel:
        return ResidualModel(self._matrix(dataset))


@with_shared_options
class Wild(RegressionFamily):
    """A least-squares fit, plus each row's own residual times a random multiplier (Wu 1986).

    The residuals are first enlarged for their leverage. With ``cluster=`` in the call, the rows of
    a cluster share one multiplier.

    Parameters
    ----------
    multiplier : {"rademacher", "mammen", "normal", "webb"}
        Its distribution: ±1, two values with a skewness of 1, the standard normal, or six values,
        which suit fewer than ten clusters.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> y = np.random.default_rng(0).normal(size=100)
    >>> drawn = pybca.replicate(y, 2000, np.mean, family="wild", rng=1)
    >>> round(float(drawn.tt.std()), 1)
    0.1
    """

    multiplier: Annotated[str, partial(one_of, choices=MULTIPLIERS)] = "rademacher"

    _takes_clusters = True

    def _fit_dataset(self, dataset: Dataset) -> WildModel:
        return WildModel(self._matrix(dataset), self.multiplier)

    def _cluster_diagnostics(self, count: int) -> list[Diagnostic]:
        if count >= _FEWEST_FOR_TWO_POINTS or self.multiplier not in TWO_POINTS:
            return []
        text = (
            f"With {count} clusters, the multiplier {self.multiplier!r} gives only {2**count} "
            "different resamples. Pass family=pybca.family('wild', multiplier='webb')."
        )
        return [Diagnostic("few_multipliers", text)]


def _fit_mean(scaled: ScaledMatrix, likelihood: GLMLikelihood) -> Array:
    """Return each row's mean under the maximum likelihood fit of the full model."""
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


def _require_whole_numbers(values: Array, name: str, rule: str) -> None:
    bad = np.abs(values - values.round()) > 1e-6
    require(not bad.any(), name, rule, values[bad][:3].tolist())


class LogisticModel(RegressionModel):
    """This draws binary responses, or proportions of the rows' trials, around the fitted means."""

    def __init__(self, matrix: ModelMatrix, link: str) -> None:
        scaled, y = ScaledMatrix(matrix), matrix.rows.y
        self._trials = trials = matrix.rows.extras.get("trials")
        likelihood = BINOMIAL_LINKS[link]
        self.mean = _fit_mean(scaled, likelihood)
        name = f"Every value of the response {matrix.response!r}"
        if trials is None:
            _require_whole_numbers(y, name, "0 or 1, unless trials= is given")
        else:
            _require_whole_numbers(trials, "Every value of trials", "a whole number")
            _require_whole_numbers(y * trials, f"{name} times trials", "a whole number")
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


class PoissonModel(RegressionModel):
    """This draws counts around the fitted means."""

    def __init__(self, matrix: ModelMatrix) -> None:
        scaled = ScaledMatrix(matrix)
        self.mean = _fit_mean(scaled, PoissonLikelihood())
        name = f"Every value of the response {matrix.response!r}"
        _require_whole_numbers(
            matrix.rows.y, name, "a count (for a rate, use the count and offset=)"
        )
        super().__init__(scaled)

    def draw_batch(self, rng: np.random.Generator, size: int) -> Array:
        return rng.poisson(self.mean, (size, len(self.mean))).astype(float)

    def _as_column(self, draw: Array) -> Any:
        is_float = self._matrix.observed[self._matrix.response].dtype.kind == "f"
        return draw.astype(float if is_float else np.int64)


class GammaModel(RegressionModel):
    """This draws gamma responses around the fitted means, of shape `shape` times the weight."""

    def __init__(self, matrix: ModelMatrix, link: str, shape: float | None) -> None:
        scaled = ScaledMatrix(matrix)
        self.mean = _fit_mean(scaled, GAMMA_LINKS[link])
        self._weights, offset = weights_and_offset(matrix.rows.extras, matrix.n)
        super().__init__(scaled, self._weights / (self.mean if link == "log" else 1.0))
        self._is_shape_known = shape is not None
        # With the inverse link an offset is a known part of the rate, which the shape multiplies.
        self._known_rate = offset * (link == "inverse")
        self.shape = shape or self._estimate_shape(GAMMA_LINKS[link])
        if shape is None:
            self._estimates_spread(matrix.n, scaled.rank, by_likelihood=True)

    def _estimate_shape(self, likelihood: GLMLikelihood) -> float:
        """Return the likeliest shape k, at which Σ w·(log kw − ψ(kw)) is half the deviance."""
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


@with_shared_options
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

    trials: RowValues = None

    _row_options = ("weights", "offset", "trials")
    _warns_beside_least_squares = True

    def _fit_dataset(self, dataset: Dataset) -> LogisticModel:
        theirs = self._selector.link if isinstance(self._selector, GLM) else None
        link = theirs if theirs and self._selector._is_binomial else "logit"
        return LogisticModel(self._matrix(dataset, binary=True), link)


@with_shared_options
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

    _warns_beside_least_squares = True

    def _fit_dataset(self, dataset: Dataset) -> PoissonModel:
        return PoissonModel(self._matrix(dataset))


@with_shared_options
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

    _warns_beside_least_squares = True

    def _fit_dataset(self, dataset: Dataset) -> GammaModel:
        theirs = getattr(self._selector, "link", None)
        link = self.link or ("log" if theirs == "log" else "inverse")
        return GammaModel(self._matrix(dataset), link, self.shape)
