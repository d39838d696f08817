"""The generalised linear models: their links, derivatives and deviances."""

from typing import Any

import numpy as np
from scipy.special import erfcx, log_ndtr, logit, ndtr, ndtri, xlogy

from pybca._base import require

from .._arrays import Array


class Likelihood:
    """A family with a link. Minus its log likelihood, the loss, is convex in η."""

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
        """Half of each row's deviance, but for a term in y alone, and precise in the tails."""
        return self.deviances(y, self.mean(eta)) / 2

    def derivatives(self, y: Array, eta: Array) -> tuple[Array, Array]:
        """The first derivative of each row's log likelihood in η, and minus the second."""
        raise NotImplementedError

    def deviances(self, y: Array, mean: Array) -> Array:
        raise NotImplementedError

    def movement(self, change: Array, eta: Array) -> Array:
        """The size of a change in η, in units in which the curvature changes about e-fold."""
        return np.abs(change)

    def escapes(self, y: Array) -> Array:
        """+1 or −1 for a row whose likelihood keeps rising as η goes to ±∞, otherwise 0."""
        return np.zeros(y.shape)

    def inside(self, mean: Array) -> Array:
        """These means, moved off the ends of their range."""
        return np.where(mean > 0, mean, 1e-6)

    def unit(self, y: Array) -> tuple[float, float, float]:
        """(u, a, b): y/u is of ordinary size, and its linear predictor is a·η + b."""
        return 1.0, 1.0, 0.0

    def check(self, y: Array, response: object) -> None:
        bad = ~self.allows(y)
        name = f"Every value of the response {response!r}"
        require(not bad.any(), name, self.rule, y[bad][:3].tolist())


class Binomial(Likelihood):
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
        """How fast the log odds change with η."""
        return self.derivatives(np.ones(1), eta)[0] - self.derivatives(np.zeros(1), eta)[0]


class Logistic(Binomial):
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

    def log_odds_slope(self, eta: Array) -> Any:
        return 1.0


class Probit(Binomial):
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


class ComplementaryLogLog(Binomial):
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


class LogBinomial(Binomial):
    """Risk ratios. The loss of a success goes on past η = 0, so that no step sticks there."""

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


class Poisson(Likelihood):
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


class Gamma(Likelihood):
    name, rule = "gamma", "positive in a gamma model"
    safe_step = 0.25

    def allows(self, y: Array) -> Array:
        return y > 0

    def deviances(self, y: Array, mean: Array) -> Array:
        excess = (y - mean) / mean
        return np.asarray(
            2 * (excess - np.where(excess > -0.5, np.log1p(excess), np.log(y / mean)))
        )


class InverseGamma(Gamma):
    """The gamma model with its canonical link, η = 1/μ."""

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


class LogGamma(Gamma):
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
GAMMA_LINKS: dict[str, Likelihood] = {"inverse": InverseGamma(), "log": LogGamma()}
BINOMIAL_LINKS: dict[str, Binomial] = {
    "logit": Logistic(),
    "probit": Probit(),
    "cloglog": ComplementaryLogLog(),
    "log": LogBinomial(),
}
