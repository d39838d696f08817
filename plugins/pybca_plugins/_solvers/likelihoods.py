"""Generalised linear models: their likelihoods, and their losses on a batch of resamples."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import erfcx, log_ndtr, logit, ndtr, ndtri, xlogy

from pybca._plugin_api import Array, require

from .scaling import ResampleArrays, ScaledData


class GLMLikelihood:
    """A subclass is a family with a link. Its loss, minus the log likelihood, is convex in η.

    η is the linear predictor, and `rule` says in words which responses it `allows`.
    """

    name: str
    rule: str
    # A Newton step of less `movement` than this lowers the loss. Where the curvature changes at
    # most e-fold in a unit, as with the logit and log links, that is so up to 1.79.
    safe_step = 0.0
    # The sign that η must have, if it must have one.
    side = 0
    advice = "Look for outliers"

    def allows(self, y: Array) -> Array:
        raise NotImplementedError

    def mean(self, eta: Array) -> Array:
        raise NotImplementedError

    def link(self, mean: Array) -> Array:
        raise NotImplementedError

    def losses(self, y: Array, eta: Array) -> Array:
        """Return half of each row's deviance, less a term in y alone, precisely in the tails."""
        return self.deviances(y, self.mean(eta)) / 2

    def derivatives(self, y: Array, eta: Array) -> tuple[Array, Array]:
        """Return the first derivative of each row's log likelihood in η, and minus the second."""
        raise NotImplementedError

    def slopes(self, y: Array, eta: Array) -> Array:
        """Return the first derivatives alone. It may overwrite η."""
        return self.derivatives(y, eta)[0]

    def deviances(self, y: Array, mean: Array) -> Array:
        raise NotImplementedError

    def movement(self, change: Array, eta: Array) -> Array:
        """Return the size of a change in η, in units that change the curvature about e-fold."""
        return np.abs(change)

    def escapes(self, y: Array) -> Array:
        """Return +1 or −1 for a row whose likelihood keeps rising as η goes to ±∞, and else 0."""
        return np.zeros(y.shape)

    def inside(self, mean: Array) -> Array:
        """Return these means, moved off the ends of their range."""
        return np.where(mean > 0, mean, 1e-6)

    def unit(self, y: Array) -> tuple[float, float, float]:
        """Return (u, a, b), such that y/u is of ordinary size and has the predictor a·η + b."""
        return 1.0, 1.0, 0.0

    def check(self, y: Array, response: object) -> None:
        bad = ~self.allows(y)
        name = f"Every value of the response {response!r}"
        require(not bad.any(), name, self.rule, y[bad][:3].tolist())


class BinomialLikelihood(GLMLikelihood):
    """The response is 0 or 1, or a proportion. A subclass gives the link."""

    name, rule = "binomial", "0 or 1, or a proportion, in a logistic model"

    def allows(self, y: Array) -> Array:
        return (y >= 0) & (y <= 1)

    def deviances(self, y: Array, mean: Array) -> Array:
        fitted = xlogy(y, mean) + xlogy(1 - y, 1 - mean)
        return np.asarray(2 * (xlogy(y, y) + xlogy(1 - y, 1 - y) - fitted))

    def escapes(self, y: Array) -> Array:
        return np.asarray(1.0 * (y == 1) - (y == 0))

    def inside(self, mean: Array) -> Array:
        return np.asarray(np.clip(mean, 1e-6, 1 - 1e-6))

    def log_odds_slope(self, eta: Array) -> Any:
        """Return how fast the log odds change with η."""
        return self.derivatives(np.ones(1), eta)[0] - self.derivatives(np.zeros(1), eta)[0]


class LogisticLikelihood(BinomialLikelihood):
    """The link is η = log(μ/(1 − μ))."""

    safe_step = 1.7

    def mean(self, eta: Array) -> Array:
        odds_against = np.negative(eta)
        np.exp(odds_against, out=odds_against)
        odds_against += 1
        return np.asarray(np.reciprocal(odds_against, out=odds_against))

    def link(self, mean: Array) -> Array:
        return np.asarray(logit(mean))

    def losses(self, y: Array, eta: Array) -> Array:
        return np.asarray(np.log(1 + np.exp(-np.abs(eta))) + (np.maximum(eta, 0) - y * eta))

    def derivatives(self, y: Array, eta: Array) -> tuple[Array, Array]:
        mean = self.mean(eta)
        curvature = 1 - mean
        curvature *= mean
        return y - mean, curvature

    def slopes(self, y: Array, eta: Array) -> Array:
        odds = np.exp(eta, out=eta)
        odds += 1
        odds = np.reciprocal(odds, out=odds)  # 1 − μ
        odds += y - 1
        return np.asarray(odds)

    def log_odds_slope(self, eta: Array) -> Any:
        return 1.0


class ProbitLikelihood(BinomialLikelihood):
    """The link is η = Φ⁻¹(μ)."""

    safe_step = 0.1

    def mean(self, eta: Array) -> Array:
        return np.asarray(ndtr(eta))

    def link(self, mean: Array) -> Array:
        return np.asarray(ndtri(mean))

    def losses(self, y: Array, eta: Array) -> Array:
        return np.asarray(-y * log_ndtr(eta) - (1 - y) * log_ndtr(-eta))

    def derivatives(self, y: Array, eta: Array) -> tuple[Array, Array]:
        # The normal density over its lower tail and over its upper tail.
        lower, upper = (np.sqrt(2 / np.pi) / erfcx(sign * eta / np.sqrt(2)) for sign in (-1, 1))
        up, down = y * lower, (1 - y) * upper
        return up - down, up * (lower + eta) + down * (upper - eta)


class CloglogLikelihood(BinomialLikelihood):
    """The link is η = log(−log(1 − μ))."""

    safe_step = 0.1

    def mean(self, eta: Array) -> Array:
        return np.asarray(-np.expm1(-np.exp(eta)))

    def link(self, mean: Array) -> Array:
        return np.asarray(np.log(-np.log1p(-mean)))

    @staticmethod
    def _hazard(eta: Array) -> Array:
        return np.asarray(np.exp(np.clip(eta, -700, 300)))

    def losses(self, y: Array, eta: Array) -> Array:
        hazard = self._hazard(eta)
        return np.asarray((1 - y) * hazard - y * np.log(-np.expm1(-hazard)))

    def derivatives(self, y: Array, eta: Array) -> tuple[Array, Array]:
        hazard = self._hazard(eta)
        ratio = hazard / np.expm1(hazard)
        up, down = y * ratio, (1 - y) * hazard
        return up - down, up * np.maximum(hazard + ratio - 1, 0) + down


class LogBinomialLikelihood(BinomialLikelihood):
    """The link is η = log μ. The loss of a success goes on past η = 0, so no step sticks there."""

    side = -1
    advice = (
        "With link='log' that happens when a fitted probability would reach 1. For risk ratios "
        "try family='poisson', whose bootstrap errors hold for a binary response too"
    )

    def mean(self, eta: Array) -> Array:
        return np.where(eta < 0, np.exp(eta), np.nan)

    def link(self, mean: Array) -> Array:
        return np.asarray(np.log(mean))

    def losses(self, y: Array, eta: Array) -> Array:
        return np.asarray(-y * eta - xlogy(1 - y, -np.expm1(eta)))

    def derivatives(self, y: Array, eta: Array) -> tuple[Array, Array]:
        odds = np.where(y < 1, 1 / np.expm1(-eta), 0.0)
        down = (1 - y) * odds
        return y - down, down * (1 + odds)

    def escapes(self, y: Array) -> Array:
        return np.asarray(-1.0 * (y == 0))


class PoissonLikelihood(GLMLikelihood):
    """The response is a count, and the link is η = log μ."""

    name, rule = "poisson", "at least 0 in a Poisson model"
    safe_step = 1.7

    def allows(self, y: Array) -> Array:
        return y >= 0

    def mean(self, eta: Array) -> Array:
        return np.asarray(np.exp(eta))

    def link(self, mean: Array) -> Array:
        return np.asarray(np.log(mean))

    def losses(self, y: Array, eta: Array) -> Array:
        return np.asarray(self.mean(eta) - y * eta)

    def derivatives(self, y: Array, eta: Array) -> tuple[Array, Array]:
        mean = self.mean(eta)
        return y - mean, mean

    def deviances(self, y: Array, mean: Array) -> Array:
        return np.asarray(2 * (xlogy(y, y / mean) - y + mean))

    def escapes(self, y: Array) -> Array:
        return np.asarray(-1.0 * (y == 0))


class GammaLikelihood(GLMLikelihood):
    """The response is positive. A subclass gives the link."""

    name, rule = "gamma", "positive in a gamma model"
    safe_step = 0.25

    def allows(self, y: Array) -> Array:
        return y > 0

    def deviances(self, y: Array, mean: Array) -> Array:
        excess = (y - mean) / mean
        return np.asarray(
            2 * (excess - np.where(excess > -0.5, np.log1p(excess), np.log(y / mean)))
        )


class InverseGammaLikelihood(GammaLikelihood):
    """The link is the canonical one, η = 1/μ."""

    side, advice = 1, "Try link='log'"

    def mean(self, eta: Array) -> Array:
        return np.where(eta > 0, 1 / eta, np.nan)

    def link(self, mean: Array) -> Array:
        return 1 / mean

    def derivatives(self, y: Array, eta: Array) -> tuple[Array, Array]:
        mean = self.mean(eta)
        return mean - y, mean**2

    def movement(self, change: Array, eta: Array) -> Array:
        return np.asarray(np.abs(change / eta))

    def unit(self, y: Array) -> tuple[float, float, float]:
        return float(y.mean()), float(y.mean()), 0.0


class LogGammaLikelihood(GammaLikelihood):
    """The link is η = log μ."""

    def mean(self, eta: Array) -> Array:
        return np.asarray(np.exp(eta))

    def link(self, mean: Array) -> Array:
        return np.asarray(np.log(mean))

    def derivatives(self, y: Array, eta: Array) -> tuple[Array, Array]:
        ratio = y / self.mean(eta)
        return ratio - 1, ratio

    def unit(self, y: Array) -> tuple[float, float, float]:
        return float(y.mean()), 1.0, -float(np.log(y.mean()))


# The first of each is the default.
GAMMA_LINKS: dict[str, GLMLikelihood] = {
    "inverse": InverseGammaLikelihood(),
    "log": LogGammaLikelihood(),
}
BINOMIAL_LINKS: dict[str, BinomialLikelihood] = {
    "logit": LogisticLikelihood(),
    "probit": ProbitLikelihood(),
    "cloglog": CloglogLikelihood(),
    "log": LogBinomialLikelihood(),
}


# A column is a combination of others if less than this share of its length is its own, as in R.
_ALIASED = 1e-7


@dataclass
class GLMBatch:
    """This holds resamples as weights and responses on shared rows.

    `y` and `weights` have a row for each resample, or one row that all share.

    Copies of a row that differ in the response act as their mean, since losses are linear in y.
    `unmerged` then holds the rows, responses and weights of the copies themselves.
    """

    likelihood: GLMLikelihood
    data: ScaledData
    offset: Array
    y: Array
    weights: Array
    size: int
    unmerged: tuple[Array, Array, Array] | None = None

    @classmethod
    def of(
        cls, likelihood: GLMLikelihood, Z: Array, y: Array, weights: Array, offset: Array
    ) -> "GLMBatch":
        """Return a batch that holds only this data set."""
        data = ScaledData(Z, y, None, False, 0.0, 0.0)
        return cls(likelihood, data, offset, y[None], weights[None], 1)

    def drawn(self, draws: ResampleArrays) -> "GLMBatch":
        """Return these resamples of a batch that holds one data set."""
        n, counts, unmerged = len(self.offset), draws.counts, None
        y = self.y if draws.responses is None else draws.responses
        if draws.rows is not None:
            unmerged = draws.rows, y, self.weights[0, draws.rows]
            counts = draws.total_by_row(None, n)
            y = np.where(counts > 0, draws.total_by_row(y, n) / counts, self.y)
        weights = self.weights if counts is None else counts * self.weights
        return replace(self, y=y, weights=weights, size=len(draws), unmerged=unmerged)

    def __getitem__(self, which: Array) -> "GLMBatch":
        y, weights = (part if len(part) == 1 else part[which] for part in (self.y, self.weights))
        return GLMBatch(self.likelihood, self.data, self.offset, y, weights, len(which))

    def on_rows(self, shares: Array) -> "GLMBatch":
        """Return the same resamples with only this share of each row."""
        rows = np.flatnonzero(shares)
        data = replace(self.data, Z=self.data.Z[rows], y=self.data.y[rows])
        y, weights = self.y[:, rows], self.weights[:, rows] * shares[rows]
        unmerged = None
        if self.unmerged is not None:
            # The copies of other rows get no weight, so any row may stand for theirs.
            copied, responses, own = self.unmerged
            places = np.searchsorted(rows, copied).clip(max=len(rows) - 1)
            unmerged = places, responses, own * shares[copied]
        return GLMBatch(self.likelihood, data, self.offset[rows], y, weights, self.size, unmerged)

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
        """Return each resample's weighted sum of values, ignoring those of its absent rows."""
        sums: Array = np.einsum("...i,...i->...", self.weights, values)
        if not np.isfinite(sums).all():
            sums = np.where(self.present, self.weights * values, 0.0).sum(axis=-1)
        return sums

    def largest(self, sizes: Array) -> Array:
        """Return each resample's largest size among the rows that it has. This overwrites them."""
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
        """Return the score of each column, and each row's weight in the information."""
        slope, curvature = self.likelihood.derivatives(self.y, eta)
        if len(self.weights) > 1 or (self.weights != 1).any():
            slope, curvature = _times(slope, self.weights), _times(curvature, self.weights)
        score = slope @ self.data.Z
        if not np.isfinite(score).all():
            slope, curvature = (np.where(self.present, part, 0.0) for part in (slope, curvature))
            score = slope @ self.data.Z
        return np.broadcast_to(score, (self.size, self.p)), curvature

    def grams(self, weights: Array, columns: Array | None = None) -> Array:
        """Return Z′WZ for each row of weights, on every column or on that row's own `columns`."""
        return self.data.square_grams(weights, columns)

    def is_valid(self, coef: Array) -> Array:
        """Tell whether every row's mean is one that the family can have."""
        side = self.likelihood.side
        if not side:
            return np.ones(self.size, dtype=bool)
        return np.asarray(((side * self.eta(coef) > 0) | ~self.present).all(axis=1))

    def constant(self, intercept: bool) -> Array:
        """Return the coefficients of a constant mean, as a start when no better one is known."""
        coef = np.zeros((self.size, self.p))
        if intercept:
            mean = self.likelihood.inside(self.sum(self.y) / self.total)
            coef[:, 0] = self.likelihood.link(mean) - self.sum(self.offset[None]) / self.total
        return coef

    @cached_property
    def has_lost_rank(self) -> Array:
        """Mark the resamples in which some column may be a combination of others."""
        if self.p > len(self.offset):
            return np.ones(self.size, dtype=bool)
        values = np.linalg.eigvalsh(self.grams(self.present.astype(float)))
        return np.broadcast_to(values[:, 0] <= 1e-11 * values[:, -1], self.size)

    @cached_property
    def _roots(self) -> tuple[Array, Array]:
        """Return the columns of R in Z = QR where rank is lost, and each resample's place there."""
        lost = self.has_lost_rank[: len(self.present)]
        roots = np.asarray(np.linalg.qr(self.data.Z * self.present[lost, :, None], mode="r"))
        return roots.transpose(0, 2, 1), np.broadcast_to(lost.cumsum() - 1, self.size)

    def independent(self, owners: Array, models: Array) -> Array:
        """Mark the columns of each model that, on its resample, are no mix of earlier ones."""
        kept, unsure = models.copy(), np.flatnonzero(self.has_lost_rank[owners])
        if not len(unsure):
            return kept
        roots, places = self._roots
        columns = chosen_first(models[unsure])
        step = max(1, 2**20 // max(columns.shape[1] * roots.shape[2], 1))
        for start in range(0, len(unsure), step):
            which, order = unsure[start : start + step], columns[start : start + step]
            cells = (which[:, None], order)
            kept[cells] = _gram_schmidt(roots[places[owners[which], None], order], models[cells])
        return kept


def chosen_first(chosen: Array) -> Array:
    """Return each row's chosen columns in order, padded with others to a common length."""
    return np.argsort(~chosen, axis=1, kind="stable")[:, : chosen.sum(axis=1).max()]


def _times(values: Array, weights: Array) -> Any:
    """Multiply by the weights, in place if the shapes allow it."""
    return np.multiply(values, weights, out=values if len(values) >= len(weights) else None)


def _gram_schmidt(vectors: Array, wanted: Array) -> Array:
    """Mark the wanted vectors that are no combination of earlier wanted ones."""
    kept, floors = wanted.copy(), _ALIASED * np.linalg.norm(vectors, axis=2)
    for j in range(wanted.shape[1]):
        length = np.linalg.norm(vectors[:, j], axis=1)
        kept[:, j] &= length > floors[:, j]
        unit = vectors[:, j] * (kept[:, j] / np.where(kept[:, j], length, 1.0))[:, None]
        vectors[:, j:] -= (vectors[:, j:] @ unit[:, :, None]) * unit[:, None]
    return kept
