"""A batch of resamples of one regression, reduced to the cross-products that least squares needs.

Cross-products square the condition number. So whatever uses them marks a resample as `imprecise`
on meeting a small pivot, and `exact` does that resample again from a QR factorisation.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

from pybca._base import check_limit
from pybca._regression import MOST_COLUMNS

from .._arrays import Array, root_mean_square
from .long_data import tiled_grams
from .triangle import SMALL_PIVOT, Triangle, cholesky

_MOST_PRODUCTS = 2**22
_FEWEST_TILED = 16
_WIDEST_TILED = 64  # with more columns, the products of their pairs outgrow the cache


class Scaling:
    """Centres and scales the columns of a model matrix, or a response.

    The centre is the median: a rare dummy then stays exactly 0 on a resample that lacks it, and
    an outlier leaves the other rows their digits.
    """

    def __init__(self, values: Array, intercept: bool, weights: Array | None = None) -> None:
        self.intercept = intercept
        self.centre = np.median(values, axis=0) * intercept
        if intercept and values.ndim == 2:
            self.centre[0] = 0.0
        spread = root_mean_square(values - self.centre, weights)
        self.scale = np.where(spread > 0, spread, 1.0)
        # Below this share of its length, what is left of a column is rounding error.
        rounding = 16 * np.finfo(float).eps * np.abs(self.centre) / self.scale * (spread > 0)
        self.tolerance = float(np.clip(np.max(rounding), 1e-10, 1e-4))

    def __call__(self, values: Array) -> Array:
        scaled: Array = (values - self.centre) / self.scale
        return scaled

    def coefficients(self, positions: Sequence[int]) -> Any:
        """Each row gives one of these coefficients of the model matrix from the scaled ones.

        It is sparse for thousands of them, which only a search that keeps few columns can have.
        """
        chosen = np.asarray(positions)
        rows, columns, values = np.arange(len(chosen)), chosen, 1 / self.scale[chosen]
        for row in np.flatnonzero((chosen == 0) & self.intercept):
            others = np.arange(1, len(self.scale))
            rows, columns = np.r_[rows, np.full(len(others), row)], np.r_[columns, others]
            values = np.r_[values, -self.centre[1:] / self.scale[1:]]
        shape = (len(chosen), len(self.scale))
        if len(chosen) > MOST_COLUMNS:
            from scipy.sparse import csr_array

            return csr_array((values, (rows, columns)), shape)
        matrix = np.zeros(shape)
        matrix[rows, columns] = values
        return matrix


@cache
def packed_positions(p: int) -> Array:
    """Where entry (i, j) of a symmetric matrix is in its packed upper triangle."""
    positions = np.empty((p, p), dtype=np.intp)
    i, j = np.triu_indices(p)
    positions[i, j] = positions[j, i] = np.arange(len(i))
    return positions


@dataclass
class Scaled:
    """A scaled model matrix Z, with its response and its rows' weights."""

    Z: Array
    y: Array
    weights: Array | None
    intercept: bool
    tolerance: float
    y_tolerance: float

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @cached_property
    def transposed(self) -> Array:
        return np.ascontiguousarray(self.Z.T)

    @cached_property
    def squares(self) -> Array:
        return self.Z**2

    @cached_property
    def with_response(self) -> Array:
        return np.column_stack([self.Z * self.y[:, None], self.y, self.y**2])

    @cached_property
    def bordered(self) -> Array:
        """Rows for Z's columns, y, and 1 unless Z has it, all times the roots of the weights."""
        ones = np.ones((int(not self.intercept), len(self.y)))
        rows = np.ascontiguousarray(np.vstack([self.Z.T, self.y, ones]))
        return rows if self.weights is None else rows * np.sqrt(self.weights)

    @cached_property
    def ranks(self) -> Array:
        """Each row's place among the distinct rows of Z, sorted."""
        ranks: Array = np.unique(self.Z, axis=0, return_inverse=True)[1].ravel()
        return ranks

    @cached_property
    def _products(self) -> Array:
        return np.concatenate([self.transposed[i] * self.transposed[i:] for i in range(self.p)])

    @property
    def p(self) -> int:
        return int(self.Z.shape[1])

    @property
    def _holds_products(self) -> bool:
        return len(self.Z) * self.p**2 <= 4 * _MOST_PRODUCTS

    def is_tiled(self, size: int) -> bool:
        """Whether that many resamples repay making the rows' products anew, a tile at a time."""
        return not self._holds_products and size >= _FEWEST_TILED and self.p <= _WIDEST_TILED

    def grams(self, weights: Array) -> Array:
        """Z′WZ for each row of weights: packed triangles, with the batch along the last axis."""
        n, p = self.Z.shape
        if len(weights) > 4 and self._holds_products:
            packed: Array = self._products @ weights.T
            return packed
        if self.is_tiled(len(weights)):
            return tiled_grams(self.transposed, weights)
        step = max(1, _MOST_PRODUCTS // (4 * n * p))
        upper = np.tri(p, dtype=bool).T
        blocks = (weights[start : start + step, None, :] for start in range(0, len(weights), step))
        grams = [((self.transposed * block) @ self.Z)[:, upper] for block in blocks]
        return np.ascontiguousarray(np.concatenate(grams).T)


@dataclass(frozen=True)
class Draws:
    """What makes each resample: arrays with a row per resample, or None for "as observed".

    Place i holds `counts[:, i]` copies of the predictors of row `rows[:, i]` with the response
    `responses[:, i]`.
    """

    counts: Array | None = None
    responses: Array | None = None
    rows: Array | None = None

    def __len__(self) -> int:
        return next((len(part) for part in (self.counts, self.responses) if part is not None), 1)

    def __getitem__(self, which: Any) -> "Draws":
        parts = (self.counts, self.responses, self.rows)
        return Draws(*(None if part is None else part[which] for part in parts))

    def total_by_row(self, values: Array | None, n: int) -> Array:
        """The sum of `values` over the copies of each observed row."""
        assert self.rows is not None
        if self.counts is not None:
            values = self.counts if values is None else values * self.counts
        cells = (self.rows + n * np.arange(len(self))[:, None]).ravel()
        totals = np.bincount(cells, None if values is None else values.ravel(), len(self) * n)
        return totals.reshape(-1, n)


class Resamples:
    """Weighted means of products, so that a sum of squares here is the true one over `total`."""

    is_exact = False

    def __init__(self, data: Scaled, draws: Draws) -> None:
        self.data, self.draws, self.size = data, draws, len(draws)
        self.p, self.forced = data.p, int(data.intercept)
        self.imprecise = np.zeros(self.size, dtype=bool)
        self._rows: tuple[Array, Any] | None = None
        n = len(data.y)
        counts = draws.counts if draws.rows is None else draws.total_by_row(None, n)
        self.counts = np.ones((1, n)) if counts is None else counts
        self._sum_up()

    def _sum_up(self) -> None:
        data, n = self.data, len(self.data.y)
        self.weights = self.counts.astype(float)
        self.n = self.total = self.weights @ np.ones(n)
        if data.weights is not None:
            self.weights *= data.weights
            self.total = self.weights @ np.ones(n)
        self.weights *= (1 / self.total)[:, None]
        self._add_response()

    def _add_response(self) -> None:
        data, responses, rows = self.data, self.draws.responses, self.draws.rows
        self.y = data.y if responses is None else responses
        # Copies of a row that differ in the response act as their mean, plus this pure error.
        self.within: Any = 0.0
        if responses is None:
            sums = self.weights @ data.with_response
            self.cross, mean, self.yy = sums[:, :-2], sums[:, -2], sums[:, -1]
        else:
            if rows is not None:
                self.y = self.draws.total_by_row(responses, len(data.y)) / np.maximum(
                    self.counts, 1
                )
                squares = (responses - np.take_along_axis(self.y, rows, axis=1)) ** 2
                squares *= 1.0 if data.weights is None else data.weights[rows]
                squares *= 1.0 if self.draws.counts is None else self.draws.counts
                self.within = squares.sum(axis=1) / self.total
            weighted = self.weights * self.y
            self.cross, mean = weighted @ data.Z, weighted @ np.ones(len(data.y))
            self.yy = np.einsum("bi,bi->b", weighted, self.y) + self.within
        self.tss = self.yy - mean**2
        self.flag_cancelled(self.tss)

    def like(self, draws: Draws) -> "Resamples":
        return type(self)(self.data, draws)

    def flag_imprecise(self, which: Array) -> None:
        self.imprecise |= which

    def flag_cancelled(self, squares: Array) -> None:
        """A sum of squares far below y′y has lost its digits to cancellation."""
        self.flag_imprecise(~(squares > 1e-6 * self.yy))

    @cached_property
    def negligible(self) -> Array:
        """A residual sum of squares below this is rounding error."""
        return np.asarray(self.data.y_tolerance**2 * self.yy)

    @cached_property
    def distinct(self) -> Array:
        """The number of distinct rows, or a bound above it."""
        return np.asarray(np.count_nonzero(self.counts, axis=1))

    @cached_property
    def diagonal(self) -> Array:
        diagonal: Array = self.weights @ self.data.squares
        if diagonal.max() > 100:
            self.flag_imprecise(diagonal.max(axis=1) > 100)
        return diagonal

    @cached_property
    def grams(self) -> Array:
        return self.data.grams(self.weights)

    def expect_every_row(self) -> None:
        """Whole Gram matrices cost less than their rows one by one, unless they are large."""
        if len(self.weights) > 1 and self.p <= min(100, len(self.data.y)):
            unpacked = self.grams.T.take(packed_positions(self.p), axis=1, mode="clip")
            self._rows = unpacked.reshape(-1, self.p), np.arange(self.size) * self.p

    def gram_rows(self, columns: Array) -> Array:
        """Row `columns[b]` of the Gram matrix of each resample b."""
        if self._rows is None and len(self.weights) == 1 and self.p <= 64 * self.size:
            self._rows = (self.data.transposed * self.weights) @ self.data.Z, 0
        if self._rows is not None:
            return np.asarray(self._rows[0].take(self._rows[1] + columns, axis=0))
        # A search that stops early needs few rows, so each is made when it is asked for.
        weighted = self.data.transposed.take(columns, axis=0)
        weighted *= self.weights
        return np.asarray(weighted @ self.data.Z)

    def factor(
        self, columns: Sequence[int] | None = None, allowed: Array | None = None
    ) -> Triangle:
        """Least squares on these columns in turn, or on those of them `allowed` per resample."""
        hint = "Use fewer columns, or 'lasso' or 'forward' with sigma= and no family."
        check_limit("The number of coefficients", self.p, MOST_COLUMNS, hint)
        chosen = np.arange(self.p) if columns is None else np.asarray(columns, dtype=np.intp)
        positions = packed_positions(self.p)[np.ix_(chosen, chosen)]
        triangle, unsafe = cholesky(self.grams, positions, self.cross.T[chosen], self.yy, allowed)
        self.flag_imprecise(unsafe)
        return triangle

    def all_subsets(self) -> Array:
        """The RSS of every subset, as (2^k, size); bit j of the row number is free column j.

        Each column in turn doubles the list of residual Gram matrices: without it, and with it.
        """
        p = self.p
        state = np.empty((1, p + 1, p + 1, self.size))
        state[0, :p, :p] = self.grams[packed_positions(p)]
        state[0, p, :p] = state[0, :p, p] = self.cross.T
        state[0, p, p] = self.yy
        for j in range(p):
            pivot, row, rest = state[:, 0, 0], state[:, 0, 1:], state[:, 1:, 1:]
            absent = self.diagonal[:, j] == 0
            self.flag_imprecise((pivot < SMALL_PIVOT).any(axis=0) & ~absent)
            ratio = row / np.where(absent, np.nan, pivot)[:, None]
            swept = rest - row[:, :, None] * ratio[:, None]
            state = swept if j < self.forced else np.concatenate([rest, swept])
        return state[:, 0, 0]
