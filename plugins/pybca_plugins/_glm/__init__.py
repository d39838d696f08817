"""Generalised linear models: their likelihoods, and fitting them."""

from .fitting import Newton as Newton, fit_one as fit_one, weights_and_offset as weights_and_offset
from .likelihoods import (
    GAMMA_LINKS as GAMMA_LINKS,
    Likelihood as Likelihood,
    Logistic as Logistic,
    Poisson as Poisson,
)
