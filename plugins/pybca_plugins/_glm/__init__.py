"""Generalised linear models across a batch of resamples: fitting them, and choosing among them."""

from .batch import Batch as Batch
from .fitting import Refits as Refits, fit_one as fit_one, weights_and_offset as weights_and_offset
from .lasso import Penalised as Penalised
from .likelihoods import (
    BINOMIAL_LINKS as BINOMIAL_LINKS,
    GAMMA_LINKS as GAMMA_LINKS,
    Likelihood as Likelihood,
    Logistic as Logistic,
    Poisson as Poisson,
)
from .newton import fit_batch as fit_batch
from .search import DevianceSearch as DevianceSearch
from .stepwise import Stepwise as Stepwise
from .subsets import Among as Among, BranchAndBound as BranchAndBound
