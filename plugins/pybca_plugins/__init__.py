"""The built-in families and selectors. Build one with ``pybca.family`` or ``pybca.selector``."""

from collections.abc import Callable
from typing import Any

import pybca

from . import _estimator, _glm, _glm_families, _linear_families, _normal_theory, _selectors

__all__ = ["pybca_families", "pybca_selectors"]


@pybca.hookimpl
def pybca_families() -> dict[str, Callable[..., Any]]:
    """The factory of each built-in family, by name.

    >>> list(pybca_families())[:3]
    ['normal', 'logistic', 'poisson']
    """
    return {
        "normal": _linear_families.Normal,
        "logistic": _glm_families.LogisticFamily,
        "poisson": _glm_families.PoissonFamily,
        "gamma": _glm_families.GammaFamily,
        "variance_ratio": _normal_theory.VarianceRatio,
        "multivariate_normal": _normal_theory.MultivariateNormal,
        "residual": _linear_families.Residual,
        "wild": _linear_families.Wild,
    }


@pybca.hookimpl
def pybca_selectors() -> dict[str, Callable[..., Any]]:
    """The factory of each built-in selector, by name.

    >>> list(pybca_selectors())[:3]
    ['ols', 'glm', 'polynomial']
    """
    return {
        "ols": _selectors.OLS,
        "glm": _glm.GLM,
        "polynomial": _selectors.PolynomialSelector,
        "subsets": _selectors.SubsetsSelector,
        "forward": _selectors.ForwardSelector,
        "fast_fsr": _selectors.FastFSRSelector,
        "lasso": _selectors.LassoSelector,
        "adaptive_lasso": _selectors.AdaptiveLassoSelector,
        "estimator": _estimator.Estimator,
    }
