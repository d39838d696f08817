"""Linear regression with normal, resampled or wild errors."""

from dataclasses import replace
from functools import partial
from typing import Annotated, Any

import numpy as np

from pybca import RegressionFamily
from pybca._base import Diagnostic, flag, one_of
from pybca._data.dataset import Dataset, label_codes
from pybca._regression import ModelMatrix, Sigma, is_per_row

from .._arrays import Array, unit_for_products
from .._model import ScaledMatrix
from .._selectors import documented
from .regression import ResponseModel

_GOLDEN = (1 + 5**0.5) / 2
# The two values of each multiplier, and the chance of the first (Mammen 1993).
_TWO_POINTS = {"rademacher": (-1.0, 1.0, 0.5), "mammen": (1 - _GOLDEN, _GOLDEN, _GOLDEN / 5**0.5)}
_WEBB = np.outer([-1, 1], np.sqrt([0.5, 1, 1.5])).ravel()  # equally likely (Webb 2023)
_MULTIPLIERS = (*_TWO_POINTS, "normal", "webb")
_FEW_CLUSTERS = 10  # for multipliers of two values
_NEEDS_ROWS = "Use fewer predictors, or family('normal', sigma=...)."


class _LinearModel(ResponseModel):
    """The full least-squares fit `mean`, plus errors whose size in row i goes as `_spread[i]`."""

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
    def __init__(self, matrix: ModelMatrix, sigma: Any, mle: bool) -> None:
        super().__init__(matrix)
        scaled, self.with_squares = self._scaled, sigma is None
        if sigma is None:
            sigma = scaled.y.scale * scaled.scaled_sigma("Pass sigma= to the family.")
            sigma *= np.sqrt(1 - scaled.rank / matrix.n) if mle else 1.0
        self.sigma = self._spread * (scaled.typical_sigma if is_per_row(sigma) else sigma)

    def draw_batch(self, rng: np.random.Generator, size: int) -> Array:
        draws = rng.standard_normal((size, len(self.mean)))
        draws *= self.sigma
        draws += self.mean
        return np.asarray(draws)


class ResidualModel(_LinearModel):
    with_squares = True

    def __init__(self, matrix: ModelMatrix) -> None:
        super().__init__(matrix)
        self._scaled.scaled_sigma(_NEEDS_ROWS)
        pool = self._residuals / self._spread
        self._pool = (pool - pool.mean()) / np.sqrt(1 - self._scaled.rank / matrix.n)

    def draw_batch(self, rng: np.random.Generator, size: int) -> Array:
        n = len(self.mean)
        return np.asarray(self.mean + self._spread * self._pool[rng.integers(n, size=(size, n))])


class WildModel(_LinearModel):
    """`clusters` numbers the rows that share a multiplier; without it each has its own."""

    def __init__(self, matrix: ModelMatrix, multiplier: str, clusters: Array | None) -> None:
        super().__init__(matrix)
        self._scaled.scaled_sigma(_NEEDS_ROWS)
        Q = np.linalg.qr(self._scaled.observed.Z[:, self._scaled.kept] / self._spread[:, None])[0]
        if clusters is None:
            self._errors = self._residuals / _root_room(np.einsum("ij,ij->i", Q, Q))
        else:
            self._errors = self._spread * _enlarged(self._residuals / self._spread, Q, clusters)
        self._multiplier, self._clusters = multiplier, clusters
        self._width = matrix.n if clusters is None else int(clusters.max()) + 1

    def _multipliers(self, rng: np.random.Generator, shape: tuple[int, int]) -> Array:
        if self._multiplier == "normal":
            return rng.standard_normal(shape)
        if self._multiplier == "webb":
            return np.asarray(_WEBB[rng.integers(len(_WEBB), size=shape)])
        first, second, chance = _TWO_POINTS[self._multiplier]
        return np.where(rng.random(shape) < chance, first, second)

    def draw_batch(self, rng: np.random.Generator, size: int) -> Array:
        draws = self._multipliers(rng, (size, self._width))
        draws = draws if self._clusters is None else draws.take(self._clusters, axis=1)
        draws *= self._errors
        draws += self.mean
        return np.asarray(draws)


def _root_room(leverages: Array) -> Array:
    """Where the leverage is 1 there is no residual to learn the error from."""
    return np.asarray(np.sqrt(np.where(1 - leverages > 1e-10, 1 - leverages, np.inf)))


def _enlarged(residuals: Array, Q: Array, clusters: Array) -> Array:
    """Each cluster's residuals times (I − its block of QQ′)^(−½): Bell and McCaffrey (2002)."""
    errors = np.array(residuals)
    for rows in np.split(clusters.argsort(kind="stable"), np.bincount(clusters).cumsum()[:-1]):
        axes, singular, _ = np.linalg.svd(Q[rows], full_matrices=False)
        errors[rows] += axes @ (residuals[rows] @ axes * (1 / _root_room(singular**2) - 1))
    return errors


class _LinearFamily(RegressionFamily):
    _suits_least_squares = True


@documented
class Normal(_LinearFamily):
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

    def _fit_dataset(self, dataset: Dataset) -> NormalModel:
        return NormalModel(self._matrix(dataset), self.sigma, self.mle)


@documented
class Residual(_LinearFamily):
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


@documented
class Wild(_LinearFamily):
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

    multiplier: Annotated[str, partial(one_of, choices=_MULTIPLIERS)] = "rademacher"

    _takes_clusters = True

    def _fit_dataset(self, dataset: Dataset) -> WildModel:
        labels = dataset.labels.get("cluster")
        clusters = None if labels is None else label_codes("cluster", labels)
        return WildModel(self._matrix(dataset), self.multiplier, clusters)

    def _cluster_diagnostics(self, count: int) -> list[Diagnostic]:
        if count >= _FEW_CLUSTERS or self.multiplier not in _TWO_POINTS:
            return []
        text = (
            f"With {count} clusters, the multiplier {self.multiplier!r} gives only {2**count} "
            "different resamples. Pass family=pybca.family('wild', multiplier='webb')."
        )
        return [Diagnostic("few_multipliers", text)]
