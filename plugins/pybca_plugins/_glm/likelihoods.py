"""The generalised linear models: their links, derivatives and deviances."""

from typing import Any

import numpy as np
from scipy.special import xlogy

from pybca._base import require

from .._arrays import Array


class Likelihood:
    """`name` and `link` are statsmodels' classes for the family and its link."""

    name: str
    link: str
    rule: str

    def allows(self, y: Array) -> Array:
        raise NotImplementedError

    def mean(self, eta: Array) -> Array:
        raise NotImplementedError

    def derivatives(self, y: Array, eta: Array) -> tuple[Array, Array]:
        """The first derivative of each row's log likelihood in η, and minus the second."""
        raise NotImplementedError

    def deviances(self, y: Array, mean: Array) -> Array:
        raise NotImplementedError

    def escapes(self, y: Array) -> Array:
        """+1 or −1 for a row whose likelihood keeps rising as η goes to ±∞, otherwise 0."""
        return np.zeros(len(y))

    def unit(self, y: Array) -> tuple[float, float, float]:
        """(u, a, b): y/u is of ordinary size, and its linear predictor is a·η + b."""
        return 1.0, 1.0, 0.0

    def check(self, y: Array, response: object) -> None:
        bad = ~self.allows(y)
        name = f"Every value of the response {response!r}"
        require(not bad.any(), name, self.rule, y[bad][:3].tolist())

    def for_statsmodels(self) -> Any:
        from statsmodels.genmod import families

        return getattr(families, self.name)(getattr(families.links, self.link)())


class Logistic(Likelihood):
    name, link, rule = "Binomial", "Logit", "0 or 1, or a proportion, in a logistic model"

    def allows(self, y: Array) -> Array:
        return (y >= 0) & (y <= 1)

    def mean(self, eta: Array) -> Array:
        odds_against = np.negative(eta)
        np.exp(odds_against, out=odds_against)
        odds_against += 1
        return np.asarray(np.reciprocal(odds_against, out=odds_against))

    def derivatives(self, y: Array, eta: Array) -> tuple[Array, Array]:
        mean = self.mean(eta)
        curvature = 1 - mean
        curvature *= mean
        return y - mean, curvature

    def deviances(self, y: Array, mean: Array) -> Array:
        fitted = xlogy(y, mean) + xlogy(1 - y, 1 - mean)
        return np.asarray(2 * (xlogy(y, y) + xlogy(1 - y, 1 - y) - fitted))

    def escapes(self, y: Array) -> Array:
        return np.asarray(1.0 * (y == 1) - (y == 0))


class Poisson(Likelihood):
    name, link, rule = "Poisson", "Log", "at least 0 in a Poisson model"

    def allows(self, y: Array) -> Array:
        return y >= 0

    def mean(self, eta: Array) -> Array:
        return np.asarray(np.exp(eta))

    def derivatives(self, y: Array, eta: Array) -> tuple[Array, Array]:
        mean = self.mean(eta)
        return y - mean, mean

    def deviances(self, y: Array, mean: Array) -> Array:
        return np.asarray(2 * (xlogy(y, y / mean) - y + mean))

    def escapes(self, y: Array) -> Array:
        return np.asarray(-1.0 * (y == 0))


class InverseGamma(Likelihood):
    """The gamma model with its canonical link, η = 1/μ."""

    name, link, rule = "Gamma", "InversePower", "positive in a gamma model"

    def allows(self, y: Array) -> Array:
        return y > 0

    def mean(self, eta: Array) -> Array:
        return np.where(eta > 0, 1 / eta, np.nan)

    def derivatives(self, y: Array, eta: Array) -> tuple[Array, Array]:
        mean = self.mean(eta)
        return mean - y, mean**2

    def deviances(self, y: Array, mean: Array) -> Array:
        excess = (y - mean) / mean
        return np.asarray(
            2 * (excess - np.where(excess > -0.5, np.log1p(excess), np.log(y / mean)))
        )

    def unit(self, y: Array) -> tuple[float, float, float]:
        return float(y.mean()), float(y.mean()), 0.0


class LogGamma(InverseGamma):
    link = "Log"

    def mean(self, eta: Array) -> Array:
        return np.asarray(np.exp(eta))

    def derivatives(self, y: Array, eta: Array) -> tuple[Array, Array]:
        ratio = y / self.mean(eta)
        return ratio - 1, ratio

    def unit(self, y: Array) -> tuple[float, float, float]:
        return float(y.mean()), 1.0, -float(np.log(y.mean()))


GAMMA_LINKS: dict[str, Likelihood] = {"inverse": InverseGamma(), "log": LogGamma()}
