"""The built-in families and selectors. Build one with ``pybca.family`` or ``pybca.selector``."""

from collections.abc import Callable
from typing import Any

import pybca

from . import _families, _selectors

__all__ = ["pybca_families", "pybca_selectors"]


@pybca.hookimpl
def pybca_families() -> dict[str, Callable[..., Any]]:
    """The factory of each built-in family, by name.

    >>> list(pybca_families())[:3]
    ['normal', 'logistic', 'poisson']
    """
    return {
        "normal": _families.Normal,
        "logistic": _families.LogisticFamily,
        "poisson": _families.PoissonFamily,
        "gamma": _families.GammaFamily,
        "variance_ratio": _families.VarianceRatio,
        "multivariate_normal": _families.MultivariateNormal,
        "residual": _families.Residual,
        "wild": _families.Wild,
        "ar": _families.Autoregression,
    }


@pybca.hookimpl
def pybca_selectors() -> dict[str, Callable[..., Any]]:
    """The factory of each built-in selector, by name.

    >>> list(pybca_selectors())[:3]
    ['ols', 'glm', 'polynomial']
    """
    return {
        "ols": _selectors.OLS,
        "glm": _selectors.GLM,
        "polynomial": _selectors.PolynomialSelector,
        "subsets": _selectors.SubsetsSelector,
        "forward": _selectors.ForwardSelector,
        "backward": _selectors.BackwardSelector,
        "fast_fsr": _selectors.FastFSRSelector,
        "lasso": _selectors.LassoSelector,
        "adaptive_lasso": _selectors.AdaptiveLassoSelector,
        "estimator": _selectors.Estimator,
    }
