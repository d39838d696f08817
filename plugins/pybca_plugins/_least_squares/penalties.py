"""Penalties on glmnet's scale, and the least-squares lasso at a given one."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Array
from .lasso import Knots, support
from .resamples import Resamples
from .search import Choice, Search


@dataclass(frozen=True, kw_only=True)
class PenaltyFactors:
    """Each scaled column's penalty when λ is 1. `scales` are what the columns were divided by."""

    scales: Array
    intercept: bool
    standardize: bool = False
    adaptive: bool = False

    def __call__(self, Z: Array, weights: Array, full: Array | None) -> Array:
        """A row for each resample. `full` is its unpenalised fit. With inf a column stays out."""
        free = slice(int(self.intercept), None)
        if full is not None:
            factors = _adaptive(full[:, free], self.scales[free])
        elif self.standardize:
            factors = _spreads(Z[:, free], weights)
        else:
            factors = 1 / self.scales[None, free]
        return np.pad(factors, ((0, 0), (int(self.intercept), 0)))


def _spreads(Z: Array, weights: Array) -> Array:
    weights = weights / weights.sum(axis=1, keepdims=True)
    squares = weights @ Z**2
    variances = squares - (weights @ Z) ** 2
    return np.sqrt(np.where(variances > 1e-13 * squares, variances, np.inf))


def _adaptive(coef: Array, scales: Array) -> Array:
    """1/|coefficient| in the columns' own units, rescaled to a mean of 1 as glmnet does."""
    idle = np.abs(coef) < 1e-10
    inverses = np.where(idle, 0.0, 1 / np.abs(coef))
    mean = inverses @ scales / (~idle).sum(axis=1)
    return np.where(idle, np.inf, inverses / mean[:, None])


@dataclass(frozen=True, kw_only=True)
class LassoAt(Search):
    """The point of the exact path where λ, in the units of the scaled response, is `level`."""

    factors: PenaltyFactors
    level: float

    def __call__(self, resamples: Resamples) -> Choice:
        full = resamples.factor().coefficients() if self.factors.adaptive else None
        penalty = self.factors(resamples.data.Z, resamples.weights, full) * self.level
        choice, everyone = Choice.blank(resamples), np.arange(resamples.size)
        above: tuple[Array, Array, Array] | None = None
        for knot in Knots(resamples, penalty):
            low, coef, rss = knot.level, knot.coefficients(everyone), knot.rss.copy()
            here = knot.live & (low <= 1)
            choice.coef[here], choice.rss[here] = coef[here], rss[here]
            if above is not None:
                # Between knots the coefficients are linear in λ, and the RSS in λ².
                share = (1 - low) / (above[0] - low)
                choice.coef[here] += (share[:, None] * (above[1] - coef))[here]
                choice.rss[here] += (share * (1 + low) / (above[0] + low) * (above[2] - rss))[here]
            above, knot.live = (low, coef, rss), knot.live & ~here
        choice.selected = support(choice.coef, resamples)
        choice.coef[~choice.selected] = 0.0
        return choice

    def path(self, resamples: Resamples) -> Iterator[tuple[list[int], Any]]:
        choice = self(resamples)
        yield np.flatnonzero(choice.selected).tolist(), choice.rss[0]
