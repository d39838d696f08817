"""The least-squares elastic net. Its path is curved, so it is solved at one λ after another."""

from functools import cached_property

import numpy as np

from pybca._plugin_api import Array

from .least_squares import Resamples, cholesky
from .newton import FEW_COLUMNS, Quadratic, working_set
from .scaling import packed_positions

_AT_ONCE = 10  # values of λ whose signs are guessed from the same earlier fit
_MOST_GUESSES = 8


class ElasticNet:
    """This minimises ½·RSS + Σ absolute·|b| + ½·Σ ridge·b² on each resample."""

    def __init__(self, resamples: Resamples) -> None:
        self._resamples, self._is_narrow = resamples, resamples.p <= FEW_COLUMNS

    @cached_property
    def _whole_grams(self) -> Array:
        return np.asarray(self._resamples.grams.T.take(packed_positions(self._resamples.p), axis=1))

    def _grams(self, columns: Array | None) -> Array:
        if columns is None:
            return self._whole_grams
        return self._resamples.data.square_grams(self._resamples.weights, columns)

    def _scores(self, coef: Array) -> Array:
        """Return the columns' products with the residuals."""
        resamples, data = self._resamples, self._resamples.data
        if data.p**2 <= 16 * len(data.y):
            return np.asarray(resamples.cross - (self._whole_grams @ coef[:, :, None])[:, :, 0])
        return np.asarray(resamples.cross - (coef @ data.transposed * resamples.weights) @ data.Z)

    def rss(self, coef: Array) -> Array:
        """Return the RSS of any coefficients, which have a table for each λ."""
        cross, yy = self._resamples.cross, self._resamples.yy
        return np.array([yy - np.einsum("bj,bj->b", b, cross + self._scores(b)) for b in coef])

    def path(self, free: Array, absolute: Array, ridge: Array, start: Array | None) -> Array:
        """Return the coefficients of the `free` columns. The penalties have a table for each λ.

        `start` is a guess at those of the first λ.
        """
        free = free & (self._resamples.diagonal > 0)
        coef, last = np.full(absolute.shape, np.nan), free * (0.0 if start is None else start)
        for k in range(len(coef)):
            if self._is_narrow and k % _AT_ONCE == 0:
                some = slice(k, k + _AT_ONCE)
                coef[some] = self._by_guessing(np.sign(last), free, absolute[some], ridge[some])
            if np.isnan(coef[k]).any():
                start = np.where(np.isnan(coef[k]), last, coef[k])
                coef[k] = self._by_descent(start, free, absolute[k], ridge[k])
            last = np.nan_to_num(coef[k])
        return coef

    def _by_guessing(self, signs: Array, free: Array, absolute: Array, ridge: Array) -> Array:
        """Solve with guessed signs, and change at once all those that prove wrong.

        That is quick, but may go round in a circle. A fit that isn't found is left as NaN.
        """
        resamples, (length, size, p) = self._resamples, absolute.shape
        owners, positions = np.tile(np.arange(size), length), packed_positions(p)
        found, live = np.full((len(owners), p), np.nan), np.arange(len(owners))
        # The fits lie along the last axis, as in `cholesky`.
        grams, cross, signs, free = (
            each.take(owners, axis=1)
            for each in (resamples.grams, resamples.cross.T, signs.T, free.T)
        )
        grams[positions.diagonal()] += ridge.reshape(-1, p).T
        absolute = absolute.reshape(-1, p).T.copy()
        for _ in range(_MOST_GUESSES):
            active = free & ((signs != 0) | (absolute == 0))
            right = cross - absolute * signs
            triangle, unsafe = cholesky(grams, positions, right, np.zeros(len(live)), active)
            coef = triangle.coefficients().T
            scores = cross - np.einsum("ijb,jb->ib", grams[positions], coef)
            leaving = (coef * signs < 0) & (absolute > 0)
            entering = free & ~active & (np.abs(scores) > absolute * (1 + 1e-8))
            is_wrong = (leaving | entering).any(axis=0)
            found[live[~is_wrong & ~unsafe]] = coef.T[~is_wrong & ~unsafe]
            going = np.flatnonzero(is_wrong & ~unsafe)
            if not len(going):
                break
            signs = np.where(entering, np.sign(scores), signs * ~leaving)
            live, grams, cross, signs, free, absolute = (
                each.take(going, axis=-1) for each in (live, grams, cross, signs, free, absolute)
            )
        return found.reshape(length, size, p)

    def _by_descent(self, coef: Array, free: Array, absolute: Array, ridge: Array) -> Array:
        """Return the solution, from the start `coef`. Of many columns, a few enter at a time."""
        scores = self._scores(coef) - ridge * coef
        for _ in range(coef.shape[1]):
            solved = working_set(scores, coef, absolute, free)
            quadratic = Quadratic(self._grams, np.ones(len(coef)), solved, ridge)
            coef = coef + quadratic.lasso_step(scores, coef, absolute)
            scores = self._scores(coef) - ridge * coef
            waiting = (free & ~solved & (np.abs(scores) > absolute * (1 + 1e-8))).any(axis=1)
            if not waiting.any():
                break
        return np.where(waiting[:, None], np.nan, coef)
