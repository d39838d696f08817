"""The built-in families and selectors. Build one with ``pybca.family`` or ``pybca.selector``."""

from collections.abc import Callable
from typing import Any

import pybca

from ._families import (
    GammaFamily,
    LogisticFamily,
    MultivariateNormal,
    Normal,
    PoissonFamily,
    Residual,
    VarianceRatio,
    Wild,
)
from ._selectors import (
    GLM,
    OLS,
    AdaptiveLassoSelector,
    Estimator,
    FastFSRSelector,
    ForwardSelector,
    LassoSelector,
    PolynomialSelector,
    SubsetsSelector,
)

__all__ = ["pybca_families", "pybca_selectors"]


@pybca.hookimpl
def pybca_families() -> dict[str, Callable[..., Any]]:
    """The factory of each built-in family, by name.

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
    }


@pybca.hookimpl
def pybca_selectors() -> dict[str, Callable[..., Any]]:
    """The factory of each built-in selector, by name.

    >>> list(pybca_selectors())[:3]
    ['ols', 'glm', 'polynomial']
    """
    return {
        "ols": OLS,
        "glm": GLM,
        "polynomial": PolynomialSelector,
        "subsets": SubsetsSelector,
        "forward": ForwardSelector,
        "fast_fsr": FastFSRSelector,
        "lasso": LassoSelector,
        "adaptive_lasso": AdaptiveLassoSelector,
        "estimator": Estimator,
    }
