"""The scaled data that every solver works on, and the arrays that describe a batch of resamples."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

from pybca._plugin_api import MOST_COLUMNS, Array


def root_mean_square(values: Array, weights: Array | None = None) -> Any:
    """Return the root mean square of each column, without overflow or underflow."""
    peak = np.abs(values).max(axis=0)
    unit = np.where(peak > 0, peak, 1.0)
    return unit * np.sqrt(np.average((values / unit) ** 2, axis=0, weights=weights))


def unit_for_products(spread: Array) -> Array:
    """Return 1, or the spread itself where its square would overflow or vanish."""
    return np.where((spread > 1e140) | ((spread > 0) & (spread < 1e-140)), spread, 1.0)


_MOST_PRODUCTS = 2**22

_FEWEST_TILED = 16

_WIDEST_TILED = 64  # with more columns, the products of their pairs outgrow the cache


class Scaling:
    """This centres and scales the columns of a model matrix, or a response.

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
        """Return the matrix that turns scaled coefficients into these of the model matrix.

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
    """Return where entry (i, j) of a symmetric matrix is in its packed upper triangle."""
    positions = np.empty((p, p), dtype=np.intp)
    i, j = np.triu_indices(p)
    positions[i, j] = positions[j, i] = np.arange(len(i))
    return positions


@dataclass
class ScaledData:
    """This holds a scaled model matrix Z, with its response and its rows' weights.

    The first `forced` columns are in every model: the intercept, and those that keep= names.
    """

    Z: Array
    y: Array
    weights: Array | None
    intercept: bool
    tolerance: float
    y_tolerance: float
    forced: int = 0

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
        """Return Z's columns, y, and 1 unless Z has it, as rows times the roots of the weights."""
        ones = np.ones((int(not self.intercept), len(self.y)))
        rows = np.ascontiguousarray(np.vstack([self.Z.T, self.y, ones]))
        return rows if self.weights is None else rows * np.sqrt(self.weights)

    @cached_property
    def ranks(self) -> Array:
        """Return each row's place among the distinct rows of Z, sorted."""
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

    def is_tiled(self, size: int, *, may_hold: bool = True) -> bool:
        """Tell whether that many resamples repay making the rows' products a tile at a time."""
        is_held = may_hold and self._holds_products
        return not is_held and size >= _FEWEST_TILED and self.p <= _WIDEST_TILED

    def grams(self, weights: Array) -> Array:
        """Return Z′WZ for each row of weights, as packed triangles with the batch last."""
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

    def square_grams(self, weights: Array, columns: Array | None = None) -> Array:
        """Return Z′WZ for each row of weights, on every column or on that row's own `columns`."""
        if columns is None:
            return np.asarray(self.grams(weights).T[:, packed_positions(self.p)])
        chosen = self.transposed[columns]
        return np.asarray((chosen * weights[:, None]) @ chosen.transpose(0, 2, 1))


@dataclass(frozen=True)
class ResampleArrays:
    """These arrays define a batch. Each has a row for each resample, or is None for "as observed".

    Place i holds `counts[:, i]` copies of the predictors of row `rows[:, i]` with the response
    `responses[:, i]`. The lasso's cross-validation holds it out in the fold `folds[:, i]`.
    """

    counts: Array | None = None
    responses: Array | None = None
    rows: Array | None = None
    folds: Array | None = None

    def __len__(self) -> int:
        return next((len(part) for part in (self.counts, self.responses) if part is not None), 1)

    def __getitem__(self, which: Any) -> "ResampleArrays":
        parts = (self.counts, self.responses, self.rows, self.folds)
        return ResampleArrays(*(None if part is None else part[which] for part in parts))

    def total_by_row(self, values: Array | None, n: int) -> Array:
        """Return the sum of `values` over the copies of each observed row."""
        assert self.rows is not None
        if self.counts is not None:
            values = self.counts if values is None else values * self.counts
        cells = (self.rows + n * np.arange(len(self))[:, None]).ravel()
        totals = np.bincount(cells, None if values is None else values.ravel(), len(self) * n)
        return totals.reshape(-1, n)


_TILE_NUMBERS = 2**16  # so that a tile's products stay in the cache


def tiled_grams(transposed: Array, weights: Array) -> Array:
    """Return Z′WZ for each row of weights, as packed triangles, from a few rows of Z at a time."""
    p, n = transposed.shape
    starts = np.cumsum([0, *range(p, 0, -1)])
    width = max(_TILE_NUMBERS // starts[-1], 512)
    products, grams = np.empty((starts[-1], width)), np.zeros((starts[-1], len(weights)))
    for first in range(0, n, width):
        tile = transposed[:, first : first + width]
        held = products[:, : tile.shape[1]]
        for i in range(p):
            np.multiply(tile[i], tile[i:], out=held[starts[i] : starts[i + 1]])
        grams += held @ weights[:, first : first + width].astype(float, copy=False).T
    return grams
