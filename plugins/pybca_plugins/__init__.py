"""The built-in families and selectors. Build one with ``pybca.family`` or ``pybca.selector``."""

from collections.abc import Callable
from typing import Any

import pybca

from ._regression_families import GammaFamily, LogisticFamily, Normal, PoissonFamily, Residual, Wild
from ._sample_families import Autoregression, MultivariateNormal, VarianceRatio
from ._scipy_family import SciPyFamily
from ._selectors.base import GLM, OLS, PolynomialSelector
from ._selectors.estimator import Estimator
from ._selectors.lasso import AdaptiveLassoSelector, LassoSelector
from ._selectors.subsets import (
    BackwardSelector,
    FastFSRSelector,
    ForwardSelector,
    StepwiseSelector,
    SubsetsSelector,
)

__all__ = ["pybca_families", "pybca_selectors"]


@pybca.hookimpl
def pybca_families() -> dict[str, Callable[..., Any]]:
    """Return the factory of each built-in family, by name.

    >>> list(pybca_families())[:3]
    ['normal', 'logistic', 'poisson']
    """
    return {
        "normal": Normal,
        "logistic": LogisticFamily,
        "poisson": PoissonFamily,
        "gamma": GammaFamily,
        "variance_ratio": VarianceRatio,
        "multivariate_normal": MultivariateNormal,
        "residual": Residual,
        "wild": Wild,
        "ar": Autoregression,
        "scipy": SciPyFamily,
    }


@pybca.hookimpl
def pybca_selectors() -> dict[str, Callable[..., Any]]:
    """Return the factory of each built-in selector, by name.

    >>> list(pybca_selectors())[:3]
    ['ols', 'glm', 'polynomial']
    """
    return {
        "ols": OLS,
        "glm": GLM,
        "polynomial": PolynomialSelector,
        "subsets": SubsetsSelector,
        "forward": ForwardSelector,
        "backward": BackwardSelector,
        "stepwise": StepwiseSelector,
        "fast_fsr": FastFSRSelector,
        "lasso": LassoSelector,
        "adaptive_lasso": AdaptiveLassoSelector,
        "estimator": Estimator,
    }
