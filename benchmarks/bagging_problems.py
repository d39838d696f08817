"""Bagged predictions with random predictors, for the study of their standard errors."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit
from sklearn import config_context
from sklearn.tree import DecisionTreeRegressor

import pybca


@dataclass(frozen=True)
class Problem:
    """`replicates(X, y, points, B, rng)` draws the predictions at `points`."""

    n: int
    p: int
    respond: Callable
    replicates: Callable
    B: int = 600
    data_sets: int = 400
    point_count: int = 10

    def predictors(self, rng, count):
        """Normal, with correlations of 0.4^|i − j|."""
        lags = np.abs(np.subtract.outer(np.arange(self.p), np.arange(self.p)))
        return rng.normal(size=(count, self.p)) @ np.linalg.cholesky(0.4**lags).T


def linear(*slopes, noise=lambda X, rng: rng.normal(size=len(X))):
    return lambda X, rng: X[:, : len(slopes)] @ slopes + noise(X, rng)


def fanning(X, rng):
    return (0.5 + np.abs(X[:, 0]) / 2) * rng.normal(size=len(X))


def skewed(X, rng):
    return rng.exponential(size=len(X)) - 1


def binary(X, rng):
    return 1.0 * (rng.random(len(X)) < expit(X[:, 0] + 0.5 * X[:, 1]))


def curved(X, rng):
    return np.sin(2 * X[:, 0]) + X[:, 1] * X[:, 2] + rng.normal(0, 0.5, len(X))


def selected(name, **options):
    def replicates(X, y, points, B, rng):
        selector = pybca.selector(name, at=points, **options)
        return pybca.replicate((X, y), B, selector, rng=rng, verbose=False)

    return replicates


def forest(**options):
    """scikit-learn's trees, grown as its forests grow them but without their checks of input."""

    def replicates(X, y, points, B, rng):
        counts = rng.multinomial(len(y), np.full(len(y), 1 / len(y)), B)
        tree = DecisionTreeRegressor(random_state=np.random.RandomState(rng.integers(2**32)))
        tree.set_params(**options)
        X, points = X.astype(np.float32), points.astype(np.float32)
        with config_context(skip_parameter_validation=True):
            trees = (tree.fit(X, y, each, check_input=False).tree_ for each in counts.astype(float))
            values = [each.predict(points).ravel() for each in trees]
        return pybca.Replicates(tt=values, Y=counts)

    return replicates


FOREST = {"B": 600, "data_sets": 200, "point_count": 30}
PROBLEMS = {
    "best subset by Cp": Problem(40, 4, linear(1, 0.4, 0.2), selected("subsets")),
    "forward by BIC": Problem(
        60, 8, linear(1, 0.5, 0.3, 0.2), selected("forward", criterion="bic")
    ),
    "forward by AIC, unequal variances": Problem(
        120, 6, linear(0.5, 0.2, 0.1, noise=fanning), selected("forward", criterion="aic")
    ),
    "fast FSR, skewed errors": Problem(
        100, 10, linear(0.8, 0, 0.4, 0, 0.2, noise=skewed), selected("fast_fsr")
    ),
    "lasso": Problem(80, 6, linear(0.6, 0.3, 0.15), selected("lasso")),
    "logistic, forward by AIC": Problem(
        100, 3, binary, selected("forward", family="logistic", criterion="aic"), data_sets=200
    ),
    "forest, leaves of 5": Problem(
        120, 5, linear(1, 0.5), forest(min_samples_leaf=5, max_features=2), **FOREST
    ),
    "forest, full trees": Problem(80, 4, curved, forest(max_features=2), **FOREST),
    "forest, two classes": Problem(
        100, 4, binary, forest(min_samples_leaf=3, max_features=2), **FOREST
    ),
}
