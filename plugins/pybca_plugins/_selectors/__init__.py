"""The built-in selectors: their options, and the statistics that they fit."""

from .documentation import documented as documented
from .estimator import Estimator as Estimator
from .glm import GLM as GLM
from .lassos import AdaptiveLassoSelector as AdaptiveLassoSelector, LassoSelector as LassoSelector
from .least_squares import (
    OLS as OLS,
    FastFSRSelector as FastFSRSelector,
    PolynomialSelector as PolynomialSelector,
)
from .subsets import (
    BackwardSelector as BackwardSelector,
    ForwardSelector as ForwardSelector,
    SubsetsSelector as SubsetsSelector,
)
