"""Resamples of one generalised linear model, as weights and responses on shared rows."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._arrays import Array
from .._least_squares import Draws, Scaled, packed_positions
from .likelihoods import Likelihood

# A column is a combination of others if less than this share of its length is its own, as in R.
_ALIASED = 1e-7


@dataclass
class Batch:
    """`y` and `weights` have a row for each resample, or one row that all share.

    Copies of a row that differ in the response act as their mean, since losses are linear in y.
    `unmerged` then holds the rows, responses and weights of the copies themselves.
    """

    likelihood: Likelihood
    data: Scaled
    offset: Array
    y: Array
    weights: Array
    size: int
    unmerged: tuple[Array, Array, Array] | None = None

    @classmethod
    def of(
        cls, likelihood: Likelihood, Z: Array, y: Array, weights: Array, offset: Array
    ) -> "Batch":
        """The one data set with these rows."""
        data = Scaled(Z, y, None, False, 0.0, 0.0)
        return cls(likelihood, data, offset, y[None], weights[None], 1)

    def drawn(self, draws: Draws) -> "Batch":
        """Resamples of this one data set."""
        n, counts, unmerged = len(self.offset), draws.counts, None
        y = self.y if draws.responses is None else draws.responses
        if draws.rows is not None:
            unmerged = draws.rows, y, self.weights[0, draws.rows]
            counts = draws.total_by_row(None, n)
            y = np.where(counts > 0, draws.total_by_row(y, n) / counts, self.y)
        weights = self.weights if counts is None else counts * self.weights
        return replace(self, y=y, weights=weights, size=len(draws), unmerged=unmerged)

    def __getitem__(self, which: Array) -> "Batch":
        y, weights = (part if len(part) == 1 else part[which] for part in (self.y, self.weights))
        return Batch(self.likelihood, self.data, self.offset, y, weights, len(which))

    def on_rows(self, shares: Array) -> "Batch":
        """The same resamples with only this share of each row."""
        rows = np.flatnonzero(shares)
        data = replace(self.data, Z=self.data.Z[rows], y=self.data.y[rows])
        y, weights = self.y[:, rows], self.weights[:, rows] * shares[rows]
        return Batch(self.likelihood, data, self.offset[rows], y, weights, self.size)

    @property
    def p(self) -> int:
        return self.data.p

    @cached_property
    def total(self) -> Array:
        return np.broadcast_to(self.weights @ np.ones(len(self.offset)), self.size)

    @cached_property
    def present(self) -> Array:
        return self.weights > 0

    def eta(self, coef: Array) -> Array:
        eta: Array = coef @ self.data.transposed
        if self.offset.any():
            eta += self.offset
        return eta

    def sum(self, values: Array) -> Array:
        """The weighted sum of each resample's values, whatever those of its absent rows are."""
        sums: Array = np.einsum("...i,...i->...", self.weights, values)
        if not np.isfinite(sums).all():
            sums = np.where(self.present, self.weights * values, 0.0).sum(axis=-1)
        return sums

    def largest(self, sizes: Array) -> Array:
        """The largest of each resample's sizes among the rows that it has. It overwrites them."""
        if not self.present.all():
            sizes *= self.present
        largest: Array = sizes.max(axis=1)
        if not np.isfinite(largest).all():
            largest = np.where(self.present, sizes, 0.0).max(axis=1)
        return largest

    def loss(self, eta: Array) -> Array:
        return self.sum(self.likelihood.losses(self.y, eta))

    def deviance(self, eta: Array) -> Array:
        if self.unmerged is None:
            return self.sum(self.likelihood.deviances(self.y, self.likelihood.mean(eta)))
        rows, y, weights = self.unmerged
        means = self.likelihood.mean(np.take_along_axis(eta, rows, axis=1))
        return np.asarray((weights * self.likelihood.deviances(y, means)).sum(axis=1))

    def derivatives(self, eta: Array) -> tuple[Array, Array]:
        """The score of each column, and each row's weight in the information."""
        slope, curvature = self.likelihood.derivatives(self.y, eta)
        if len(self.weights) > 1 or (self.weights != 1).any():
            slope, curvature = _times(slope, self.weights), _times(curvature, self.weights)
        score = slope @ self.data.Z
        if not np.isfinite(score).all():
            slope, curvature = (np.where(self.present, part, 0.0) for part in (slope, curvature))
            score = slope @ self.data.Z
        return np.broadcast_to(score, (self.size, self.p)), curvature

    def grams(self, weights: Array, columns: Array | None = None) -> Array:
        """Z′WZ for each row of weights, on every column or on that row's own `columns`."""
        if columns is None:
            return np.asarray(self.data.grams(weights).T[:, packed_positions(self.p)])
        chosen = self.data.transposed[columns]
        return np.asarray((chosen * weights[:, None]) @ chosen.transpose(0, 2, 1))

    def is_valid(self, coef: Array) -> Array:
        """Whether every row's mean is one that the family can have."""
        side = self.likelihood.side
        if not side:
            return np.ones(self.size, dtype=bool)
        return np.asarray(((side * self.eta(coef) > 0) | ~self.present).all(axis=1))

    def constant(self, intercept: bool) -> Array:
        """Coefficients to start from when nothing better is known."""
        coef = np.zeros((self.size, self.p))
        if intercept:
            mean = self.likelihood.inside(self.sum(self.y) / self.total)
            coef[:, 0] = self.likelihood.link(mean) - self.sum(self.offset[None]) / self.total
        return coef

    @cached_property
    def has_lost_rank(self) -> Array:
        """Where some column may be a combination of others."""
        if self.p > len(self.offset):
            return np.ones(self.size, dtype=bool)
        values = np.linalg.eigvalsh(self.grams(self.present.astype(float)))
        return np.broadcast_to(values[:, 0] <= 1e-11 * values[:, -1], self.size)

    @cached_property
    def _roots(self) -> tuple[Array, Array]:
        """The columns of R in Z = QR where rank is lost, and each resample's place among them."""
        lost = self.has_lost_rank[: len(self.present)]
        roots = np.asarray(np.linalg.qr(self.data.Z * self.present[lost, :, None], mode="r"))
        return roots.transpose(0, 2, 1), np.broadcast_to(lost.cumsum() - 1, self.size)

    def independent(self, owners: Array, models: Array) -> Array:
        """Of each model's columns, those that on its resample are no mix of earlier ones."""
        kept, unsure = models.copy(), np.flatnonzero(self.has_lost_rank[owners])
        if not len(unsure):
            return kept
        roots, places = self._roots
        columns = leading(models[unsure])
        step = max(1, 2**20 // max(columns.shape[1] * roots.shape[2], 1))
        for start in range(0, len(unsure), step):
            which, order = unsure[start : start + step], columns[start : start + step]
            cells = (which[:, None], order)
            kept[cells] = _gram_schmidt(roots[places[owners[which], None], order], models[cells])
        return kept


def leading(chosen: Array) -> Array:
    """Each row's chosen columns in order, filled up with others to the length of the longest."""
    return np.argsort(~chosen, axis=1, kind="stable")[:, : chosen.sum(axis=1).max()]


def _times(values: Array, weights: Array) -> Any:
    return np.multiply(values, weights, out=values if len(values) >= len(weights) else None)


def _gram_schmidt(vectors: Array, wanted: Array) -> Array:
    kept, floors = wanted.copy(), _ALIASED * np.linalg.norm(vectors, axis=2)
    for j in range(wanted.shape[1]):
        length = np.linalg.norm(vectors[:, j], axis=1)
        kept[:, j] &= length > floors[:, j]
        unit = vectors[:, j] * (kept[:, j] / np.where(kept[:, j], length, 1.0))[:, None]
        vectors[:, j:] -= (vectors[:, j:] @ unit[:, :, None]) * unit[:, None]
    return kept
