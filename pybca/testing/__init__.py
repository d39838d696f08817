"""Checks for plugin authors. Each returns None, or raises an AssertionError that names the mistake.

>>> import numpy as np, pybca
>>> x = np.random.default_rng(0).normal(size=(30, 3))
>>> pybca.testing.check_family("normal", x)
>>> pybca.testing.check_selector(pybca.selector("lasso", target="coef"), x)
"""

from ._family import check_family
from ._selector import check_selector, check_statistic

__all__ = ["check_family", "check_selector", "check_statistic"]
