"""The centres and scales that the observed data fix, and the full least-squares fit in them."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from pybca import InputError
from pybca._regression import MOST_COLUMNS, ModelMatrix, Rows

from .._arrays import Array
from .._least_squares import Draws, ExactResamples, Resamples, Scaled, Scaling, Triangle


class ScaledMatrix:
    """Rows with their own sigma get the weights (`typical_sigma`/sigma)², which can't overflow."""

    def __init__(self, matrix: ModelMatrix, rows: Rows | None = None) -> None:
        rows = rows or matrix.rows
        self.matrix, copies = matrix, matrix.frequencies
        # The observed data as a batch of one, and their number of observations.
        self.whole = Draws(None if copies is None else copies[None])
        self.n = matrix.n if copies is None else int(copies.sum())
        sigma = rows.extras.get("sigma")
        self.typical_sigma = 1.0 if sigma is None else float(np.median(sigma))
        weights = self._weights(rows)
        if copies is not None:
            weights = copies if weights is None else copies * weights
        self._total = self.n if weights is None else weights.sum()
        self.x = Scaling(rows.X, matrix.intercept, weights)
        self.y = Scaling(rows.y, matrix.intercept, weights)
        self.observed = self.scale(rows)

    def _weights(self, rows: Rows) -> Array | None:
        if "sigma" in rows.extras:
            return np.asarray((self.typical_sigma / rows.extras["sigma"]) ** 2)
        return rows.extras.get("weights")

    def scale(self, rows: Rows) -> Scaled:
        return Scaled(
            self.x(rows.X),
            self.y(rows.y),
            self._weights(rows),
            self.matrix.intercept,
            self.x.tolerance,
            self.y.tolerance,
        )

    @cached_property
    def full(self) -> Triangle:
        with np.errstate(all="ignore"):
            resamples = Resamples(self.observed, self.whole)
            triangle = resamples.factor()
            resamples.flag_cancelled(triangle.rss)
            if resamples.imprecise[0]:
                return ExactResamples(self.observed, self.whole).factor()
        return triangle

    @property
    def kept(self) -> Array:
        """Which columns are no combination of earlier ones."""
        return self.full.kept[:, 0]

    @property
    def rank(self) -> int:
        return int(self.kept.sum())

    def scaled_sigma(self, hint: str) -> float:
        """The full model's σ̂ for a row of weight 1, in the units of the scaled response."""
        n, p = self.n, self.observed.p
        if p > max(n, MOST_COLUMNS) or n <= self.rank:
            raise InputError(
                f"Estimating the error variance needs more rows than coefficients, but there are "
                f"{n} rows and {p} coefficients{self.matrix.shortage}. {hint}"
            )
        return float(np.sqrt(self.full.rss[0] * self._total / (n - self.rank)))

    def drop_aliased(self) -> None:
        """Make 0, on every resample, each column that the observed data can't tell from others."""
        self.x.scale[~self.kept] = np.inf
        self.observed = replace(self.observed, Z=self.observed.Z * self.kept)
