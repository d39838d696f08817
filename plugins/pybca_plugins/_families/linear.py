"""Linear regression with normal, resampled or wild errors."""

from dataclasses import replace
from functools import partial
from typing import Annotated, Any

import numpy as np

from pybca import RegressionFamily
from pybca._base import flag, one_of
from pybca._data import Dataset
from pybca._regression import ModelMatrix, Sigma, is_per_row

from .._arrays import Array, unit_for_products
from .._model import ScaledMatrix
from .regression import ResponseModel

_GOLDEN = (1 + 5**0.5) / 2
# The two values of each multiplier, and the chance of the first (Mammen 1993).
_TWO_POINTS = {"rademacher": (-1.0, 1.0, 0.5), "mammen": (1 - _GOLDEN, _GOLDEN, _GOLDEN / 5**0.5)}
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
    def __init__(self, matrix: ModelMatrix, multiplier: str) -> None:
        super().__init__(matrix)
        self._scaled.scaled_sigma(_NEEDS_ROWS)
        Q = np.linalg.qr(self._scaled.observed.Z[:, self._scaled.kept] / self._spread[:, None])[0]
        room = 1 - np.einsum("ij,ij->i", Q, Q)
        # A row of leverage 1 has no residual to learn its error from.
        self._errors = self._residuals / np.sqrt(np.where(room > 1e-10, room, np.inf))
        self._multiplier = multiplier

    def draw_batch(self, rng: np.random.Generator, size: int) -> Array:
        shape = (size, len(self.mean))
        if self._multiplier == "normal":
            return np.asarray(self.mean + self._errors * rng.standard_normal(shape))
        first, second, chance = _TWO_POINTS[self._multiplier]
        ends = (self.mean + first * self._errors, self.mean + second * self._errors)
        return np.asarray(np.where(rng.random(shape) < chance, *ends))


class _LinearFamily(RegressionFamily):
    _suits_least_squares = True


class Normal(_LinearFamily):
    """Normal errors of sd `sigma`. If it is estimated, the divisor is n − p, or n for `mle`."""

    sigma: Sigma = None
    mle: Annotated[bool, flag] = False

    def _fit_dataset(self, dataset: Dataset) -> NormalModel:
        return NormalModel(self._matrix(dataset), self.sigma, self.mle)


class Residual(_LinearFamily):
    """Errors drawn from the centred residuals, divided by √(1 − p/n)."""

    def _fit_dataset(self, dataset: Dataset) -> ResidualModel:
        return ResidualModel(self._matrix(dataset))


class Wild(_LinearFamily):
    """Each row's own residual over √(1 − leverage), times a random `multiplier` (Wu 1986)."""

    multiplier: Annotated[str, partial(one_of, choices=(*_TWO_POINTS, "normal"))] = "rademacher"

    def _fit_dataset(self, dataset: Dataset) -> WildModel:
        return WildModel(self._matrix(dataset), self.multiplier)
