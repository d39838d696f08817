"""Polynomials in one predictor, fitted in the Chebyshev basis, which stays well conditioned."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial, chebyshev

from .._base import InputError, listed
from .._data.columns import Columns
from .._data.dataset import Dataset
from .model_matrix import ModelMatrix
from .options import Regression
from .table import Array


class PolynomialMatrix(ModelMatrix):
    """Columns T₀(u), T₁(u), …, with u the predictor mapped from its observed range onto [−1, 1].

    Without an intercept they are x·T₀(u), x·T₁(u), …, which all vanish at x = 0.
    """

    def __init__(
        self, dataset: Dataset, options: Regression, degree: int, *, binary: bool = False
    ) -> None:
        self._ends: tuple[float, float] | None = None
        super().__init__(dataset, options, binary=binary)
        variables = self.names[self.intercept :]
        if len(variables) != 1:
            raise InputError(
                f"A polynomial needs exactly one numeric predictor, but there are "
                f"{len(variables)}: {listed(variables)}. Choose it with formula='y ~ x'."
            )
        low, high = self.rows.X[:, -1].min(), self.rows.X[:, -1].max()
        self._ends, self._degree = (low, high if high > low else low + max(abs(low), 1.0)), degree
        self.names += [f"{variables[0]}^{power}" for power in range(2, degree + 1)]
        self.terms = {}
        self.rows = replace(self.rows, X=self.build(self.observed))

    def build(self, columns: Columns, source: str = "x") -> Array:
        plain = super().build(columns, source)
        if self._ends is None:
            return plain
        low, high = self._ends
        mapped = 2 * ((plain[:, -1] - low) / (high - low)) - 1
        basis: Array = chebyshev.chebvander(mapped, self._degree)
        return basis if self.intercept else plain * basis[:, :-1]

    def coefficients(
        self, of_columns: Callable[..., Any], positions: list[int]
    ) -> tuple[Array, Array]:
        """In terms of the powers of the predictor itself."""
        p = len(self.names)
        powers = np.zeros((p, p))
        with np.errstate(all="ignore"):
            for j in range(p):
                coef = Chebyshev.basis(j, self._ends).convert(kind=Polynomial).coef
                powers[: len(coef), j] = coef
            functionals = powers[positions] @ of_columns(range(p))
        return functionals, super().coefficients(of_columns, positions)[1]
