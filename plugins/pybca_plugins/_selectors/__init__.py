"""The built-in selectors: their options, and the statistics that they fit."""

from .estimator import Estimator as Estimator
from .glm import GLM as GLM
from .least_squares import (
    OLS as OLS,
    AdaptiveLassoSelector as AdaptiveLassoSelector,
    FastFSRSelector as FastFSRSelector,
    ForwardSelector as ForwardSelector,
    LassoSelector as LassoSelector,
    PolynomialSelector as PolynomialSelector,
    SubsetsSelector as SubsetsSelector,
)
