"""Least squares on a batch of resamples at once.

`Resamples` solves from cross-products, which is fast but squares the condition number. So whatever
uses them marks a resample as `imprecise` on meeting a small pivot, and `ExactResamples` does that
resample again from a QR factorisation. `ScaledMatrix` prepares a model matrix for both.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pybca import InputError
from pybca._plugin_api import MOST_COLUMNS, Array, ModelArrays, ModelMatrix, check_limit

from .scaling import ResampleArrays, ScaledData, Scaling, packed_positions, tiled_grams

# Scaled columns have length about 1, so a pivot above this leaves about eleven good digits.
SMALL_PIVOT = 1e-4
_MANY_COLUMNS = 100


@dataclass(frozen=True)
class TriangularFactor:
    """This holds R and z = Q′y of Z = QR, with the batch along the last axis.

    A column that isn't `kept` has a row of the identity.
    """

    R: Array
    z: Array
    kept: Array
    rss: Array

    def solve(self, right: Array) -> Array:
        """Return R⁻¹·right by back-substitution, with a row for each resample."""
        solution = np.array(right)
        for i in reversed(range(len(solution))):
            solution[i] /= self.R[i, i]
            solution[:i] -= self.R[:i, i] * solution[i]
        return solution.T

    def coefficients(self) -> Array:
        return self.solve(self.z)

    def inestimable(self, functionals: Array) -> Array:
        """Mark, for each resample, the rows of `functionals` that its data can't determine."""
        lost = np.zeros((self.z.shape[1], len(functionals)), dtype=bool)
        if self.kept.all():
            return lost
        peak = np.abs(functionals).max(axis=1, keepdims=True)
        unit = functionals / np.where(peak > 0, peak, 1.0)
        for j in np.flatnonzero(~self.kept.all(axis=1)):
            # Column j less its regression on the earlier ones is 0: a direction the data can't see.
            above = self.R[:, j] * (np.arange(len(self.z)) < j)[:, None]
            blind = self.solve(above)
            blind[:, j] = -1.0
            slack = 1e-7 * np.abs(blind).max(axis=1, keepdims=True)
            lost |= (np.abs(blind @ unit.T) > slack) & ~self.kept[j][:, None]
        return lost


def cholesky(
    grams: Array, positions: Array, cross: Array, yy: Array, allowed: Array | None = None
) -> tuple[TriangularFactor, Array]:
    """Factor packed Gram matrices, and tell which are too ill-conditioned to be trusted."""
    p, size = cross.shape
    width = grams.shape[1] if allowed is None else size
    diagonal = grams[positions.diagonal()]
    kept = diagonal > 0 if allowed is None else (diagonal > 0) & allowed
    R, z, pivots = np.zeros((p, p, width)), np.empty((p, size)), np.empty((p, width))
    for i in range(p):
        row = grams[positions[i, i:]] - np.einsum("kb,kjb->jb", R[:i, i], R[:i, i:])
        pivots[i] = row[0]
        shrink = kept[i] / np.sqrt(np.maximum(row[0], SMALL_PIVOT))
        np.multiply(row, shrink, out=R[i, i:])
        z[i] = (cross[i] - np.einsum("kb,kb->b", R[:i, i], z[:i])) * shrink
        R[i, i] += ~kept[i]
    unsafe = (kept & ~(pivots > SMALL_PIVOT * np.maximum(diagonal, 1))).any(axis=0)
    rss = yy - np.einsum("kb,kb->b", z, z)
    return TriangularFactor(R, z, np.broadcast_to(kept, z.shape), rss), np.asarray(unsafe)


class Resamples:
    """This holds the cross-products of a batch of resamples, as weighted means.

    A sum of squares here is thus the true one divided by `total`. Every model has the first
    `forced` columns.
    """

    is_exact = False

    def __init__(self, data: ScaledData, draws: ResampleArrays) -> None:
        self.data, self.draws, self.size = data, draws, len(draws)
        self.p, self.forced = data.p, data.forced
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
        """Compute the response's products with the columns and with itself."""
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

    def like(self, draws: ResampleArrays) -> "Resamples":
        """Return other resamples of the same data, to be solved in the same way."""
        return type(self)(self.data, draws)

    def flag_imprecise(self, which: Array) -> None:
        self.imprecise |= which

    def flag_cancelled(self, squares: Array) -> None:
        """Mark as imprecise the sums of squares so far below y′y that they have lost digits."""
        self.flag_imprecise(~(squares > 1e-6 * self.yy))

    @cached_property
    def negligible(self) -> Array:
        """Return the size below which a residual sum of squares is rounding error."""
        return np.asarray(self.data.y_tolerance**2 * self.yy)

    @cached_property
    def distinct(self) -> Array:
        """Return the number of distinct rows, or a bound above it."""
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
        """Compute whole Gram matrices, which cost less than their rows one by one, if small."""
        if len(self.weights) > 1 and self.p <= min(100, len(self.data.y)):
            unpacked = self.grams.T.take(packed_positions(self.p), axis=1, mode="clip")
            self._rows = unpacked.reshape(-1, self.p), np.arange(self.size) * self.p

    def gram_rows(self, columns: Array) -> Array:
        """Return row `columns[b]` of the Gram matrix of each resample b."""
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
    ) -> TriangularFactor:
        """Factor these columns in turn, or those of them that are `allowed` in each resample."""
        hint = "Use fewer columns, or 'lasso' or 'forward' with sigma= and no family."
        chosen = np.arange(self.p) if columns is None else np.asarray(columns, dtype=np.intp)
        check_limit("The number of coefficients", len(chosen), MOST_COLUMNS, hint)
        if self.p > _MANY_COLUMNS and 3 * len(chosen) < self.p:
            # A few columns of many don't repay the products of them all.
            few = replace(self.data, Z=self.data.Z[:, chosen if len(chosen) else [0]])
            grams, positions = few.grams(self.weights), packed_positions(len(chosen))
        else:
            grams, positions = self.grams, packed_positions(self.p)[np.ix_(chosen, chosen)]
        triangle, unsafe = cholesky(grams, positions, self.cross.T[chosen], self.yy, allowed)
        self.flag_imprecise(unsafe)
        return triangle

    def all_subsets(self) -> Array:
        """Return the RSS of every subset, as (2^k, size); bit j of the row number is free column j.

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
            # A forced column that is absent is passed over, and a free one spoils its subsets.
            ratio = row / np.where(absent, np.inf if j < self.forced else np.nan, pivot)[:, None]
            swept = rest - row[:, :, None] * ratio[:, None]
            state = swept if j < self.forced else np.concatenate([rest, swept])
        return state[:, 0, 0]


class ExactResamples(Resamples):
    """This works on a square root of the cross-products of [Z y], and so loses no digits.

    Only here is a column found to be a combination of others. It is then skipped.
    """

    is_exact = True

    def flag_imprecise(self, which: Array) -> None:
        """Do nothing, since there is no more precise method to turn to."""

    def _add_response(self) -> None:
        super()._add_response()
        mean = (self.weights * self.y).sum(axis=1, keepdims=True)
        self.tss = (self.weights * (self.y - mean) ** 2).sum(axis=1) + self.within

    @cached_property
    def root(self) -> Array:
        n, p = self.data.Z.shape
        stacked = np.zeros((self.size, n + 1, p + 1))
        stacked[:, :n, :p], stacked[:, :n, p] = self.data.Z, self.y
        stacked[:, :n] *= np.sqrt(np.abs(self.weights))[:, :, None]
        stacked[:, n, p] = np.sqrt(self.within)
        if (self.weights < 0).any():  # The cross-products are R′(Q′SQ)R, where S holds the signs.
            Q, R = np.linalg.qr(stacked)
            negative = Q[:, :n] * (self.weights < 0)[:, :, None]
            inner = np.eye(Q.shape[2]) - 2 * negative.transpose(0, 2, 1) @ negative
            return np.asarray(np.linalg.cholesky(inner).transpose(0, 2, 1) @ R)
        return np.asarray(np.linalg.qr(stacked, mode="r")) if n > p else stacked

    @cached_property
    def floors(self) -> Array:
        """Return the squared length below which a column's residual counts as 0, by resample."""
        return np.broadcast_to(self.data.tolerance**2 * self.diagonal, (self.size, self.p))

    @cached_property
    def distinct(self) -> Array:
        present = np.zeros(self.counts.shape, dtype=bool)
        resample, row = np.nonzero(self.counts)
        present[resample, self.data.ranks[row]] = True
        return np.asarray(present.sum(axis=1))

    def factor(
        self, columns: Sequence[int] | None = None, allowed: Array | None = None
    ) -> TriangularFactor:
        """Factor [Z y] by modified Gram-Schmidt, which is backward stable (Björck 1967)."""
        chosen = list(range(self.p) if columns is None else columns)
        p = len(chosen)
        rest = self.root[:, :, [*chosen, self.p]]
        R, kept = np.zeros((p, p + 1, self.size)), np.empty((p, self.size), dtype=bool)
        for i, column in enumerate(chosen):
            square = np.einsum("bm,bm->b", rest[:, :, i], rest[:, :, i])
            kept[i] = (square > self.floors[:, column]) & (True if allowed is None else allowed[i])
            unit = rest[:, :, i] * (kept[i] / np.sqrt(np.where(kept[i], square, 1.0)))[:, None]
            row = unit[:, None, :] @ rest[:, :, i:]
            rest[:, :, i:] -= unit[:, :, None] * row
            R[i, i:] = row[:, 0].T
            R[i, i] += ~kept[i]
        return TriangularFactor(R[:, :p], R[:, p], kept, (rest[:, :, p] ** 2).sum(axis=1))

    def all_subsets(self) -> Array:
        state = self.root.transpose(2, 1, 0)[None]
        for j in range(self.p):
            column, rest = state[:, :1], state[:, 1:]
            square = (column**2).sum(axis=2, keepdims=True)
            square[square <= self.floors[:, j]] = np.inf if j < self.forced else np.nan
            swept = rest - column * ((column * rest).sum(axis=2, keepdims=True) / square)
            state = swept if j < self.forced else np.concatenate([rest, swept])
        return np.asarray((state[:, 0] ** 2).sum(axis=1))


class LongResamples(Resamples):
    """This reads the counts of many rows only once. It has no `weights`, so it serves no search."""

    def _sums(self) -> Array:
        """Return the cross-products of `bordered`, as packed triangles with the batch last."""
        return tiled_grams(self.data.bordered, self.counts)

    def _row_count(self) -> Array:
        return np.asarray(self.counts.sum(axis=1))

    def _sum_up(self) -> None:
        data, p, sums = self.data, self.p, self._sums()
        positions, constant = packed_positions(len(data.bordered)), 0 if data.intercept else p + 1
        self.total = sums[positions[constant, constant]].copy()
        self.n = self.total if data.weights is None else self._row_count()
        sums /= self.total
        self.grams = sums[positions[:p, :p][np.triu_indices(p)]]
        self.cross, self.yy = sums[positions[p, :p]].T, sums[positions[p, p]]
        self.tss = self.yy - sums[positions[p, constant]] ** 2
        self.flag_cancelled(self.tss)


@dataclass(frozen=True)
class ClusterSums:
    """This holds each cluster's number of rows, and its cross-products as a packed triangle."""

    sizes: Array
    grams: Array

    @classmethod
    def of(cls, data: ScaledData, clusters: Array) -> "ClusterSums":
        sizes, upper = np.bincount(clusters), np.triu_indices(len(data.bordered))
        rows = data.bordered.T[np.argsort(clusters, kind="stable")]
        return cls(sizes, np.array([(c.T @ c)[upper] for c in np.split(rows, sizes.cumsum()[:-1])]))


class ClusterResamples(LongResamples):
    """The counts are of whole clusters, so no row is read again."""

    def __init__(self, data: ScaledData, draws: ResampleArrays, clusters: ClusterSums) -> None:
        self._clusters = clusters
        super().__init__(data, draws)

    def _sums(self) -> Array:
        return np.asarray(self._clusters.grams.T @ self.counts.T.astype(float))

    def _row_count(self) -> Array:
        return np.asarray(self.counts @ self._clusters.sizes)


_LEAST_SLACK = 1e-4  # of 1 − leverage, below which a row is left to a refit


def coefficients_without_each(Z: Array, y: Array, weights: Array | None) -> Array:
    """Return the coefficients without each row in turn. Z must have full rank.

    They are the full fit less R⁻¹q·e/(1 − h), for the row's residual e, row q of Q and leverage h.
    """
    roots = np.ones(len(y)) if weights is None else np.sqrt(weights)
    Q, R = np.linalg.qr(Z * roots[:, None])
    inverse, projected = np.linalg.inv(R), Q.T @ (y * roots)
    slack = 1 - np.einsum("ij,ij->i", Q, Q)
    pulls = (y * roots - Q @ projected) / np.where(slack > _LEAST_SLACK, slack, np.nan)
    return np.asarray((projected - Q * pulls[:, None]) @ inverse.T)


class ScaledMatrix:
    """This holds a model matrix in the centres and scales that the observed data fix.

    Rows with their own sigma get the weights (`typical_sigma`/sigma)², which can't overflow.
    Every model has the intercept, and the `n_kept` columns that follow it.
    """

    def __init__(
        self, matrix: ModelMatrix, rows: ModelArrays | None = None, n_kept: int = 0
    ) -> None:
        rows, self.forced = rows or matrix.rows, matrix.intercept + n_kept
        self.matrix, frequencies = matrix, matrix.frequencies
        # The observed data as a batch of one, and their number of observations.
        self.whole = ResampleArrays(None if frequencies is None else frequencies[None])
        self.n = matrix.n if frequencies is None else int(frequencies.sum())
        sigma = rows.extras.get("sigma")
        self.typical_sigma = 1.0 if sigma is None else float(np.median(sigma))
        weights = self._weights(rows)
        if frequencies is not None:
            weights = frequencies if weights is None else frequencies * weights
        self._total = self.n if weights is None else weights.sum()
        self.x = Scaling(rows.X, matrix.intercept, weights)
        self.y = Scaling(rows.y, matrix.intercept, weights)
        self.observed = self.scale(rows)

    def _weights(self, rows: ModelArrays) -> Array | None:
        if "sigma" in rows.extras:
            return np.asarray((self.typical_sigma / rows.extras["sigma"]) ** 2)
        return rows.extras.get("weights")

    def scale(self, rows: ModelArrays) -> ScaledData:
        return ScaledData(
            self.x(rows.X),
            self.y(rows.y),
            self._weights(rows),
            self.matrix.intercept,
            self.x.tolerance,
            self.y.tolerance,
            self.forced,
        )

    @cached_property
    def full(self) -> TriangularFactor:
        """Return the least-squares fit of the full model to the observed data."""
        with np.errstate(all="ignore"):
            resamples = Resamples(self.observed, self.whole)
            triangle = resamples.factor()
            resamples.flag_cancelled(triangle.rss)
            if resamples.imprecise[0]:
                return ExactResamples(self.observed, self.whole).factor()
        return triangle

    @property
    def kept(self) -> Array:
        """Mark the columns that are no combination of earlier ones."""
        return self.full.kept[:, 0]

    @property
    def rank(self) -> int:
        return int(self.kept.sum())

    def scaled_sigma(self, hint: str) -> float:
        """Return the full model's σ̂ for a row of weight 1, in the units of the scaled response."""
        n, p = self.n, self.observed.p
        if p > max(n, MOST_COLUMNS) or n <= self.rank:
            raise InputError(
                f"Estimating the error variance needs more rows than coefficients, but there are "
                f"{n} rows and {p} coefficients{self.matrix.largest_term_clause}. {hint}"
            )
        return float(np.sqrt(self.full.rss[0] * self._total / (n - self.rank)))

    def drop_aliased(self) -> None:
        """Make 0, on every resample, each column that the observed data can't tell from others."""
        self.x.scale[~self.kept] = np.inf
        self.observed = replace(self.observed, Z=self.observed.Z * self.kept)
