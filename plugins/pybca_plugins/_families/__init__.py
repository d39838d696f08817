"""The built-in families: their options, and the models that they fit."""

from .autoregression import Autoregression as Autoregression
from .glm import (
    GammaFamily as GammaFamily,
    LogisticFamily as LogisticFamily,
    PoissonFamily as PoissonFamily,
)
from .linear import Normal as Normal, Residual as Residual, Wild as Wild
from .normal_theory import MultivariateNormal as MultivariateNormal, VarianceRatio as VarianceRatio
