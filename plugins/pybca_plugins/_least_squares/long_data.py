"""Least squares on many rows: cross-products a tile at a time, and the exact jackknife."""

import numpy as np

from .._arrays import Array

_TILE_NUMBERS = 2**16  # so that a tile's products stay in the cache
_LEAST_SLACK = 1e-4  # of 1 − leverage, below which a row is left to a refit


def tiled_grams(transposed: Array, weights: Array) -> Array:
    """Z′WZ for each row of weights, as packed triangles, from products that are never all held."""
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


def coefficients_without_each(Z: Array, y: Array, weights: Array | None) -> Array:
    """A row for each row left out: the fit less R⁻¹q·e/(1 − h). Z must have full rank."""
    roots = np.ones(len(y)) if weights is None else np.sqrt(weights)
    Q, R = np.linalg.qr(Z * roots[:, None])
    inverse, projected = np.linalg.inv(R), Q.T @ (y * roots)
    slack = 1 - np.einsum("ij,ij->i", Q, Q)
    pulls = (y * roots - Q @ projected) / np.where(slack > _LEAST_SLACK, slack, np.nan)
    return np.asarray((projected - Q * pulls[:, None]) @ inverse.T)
