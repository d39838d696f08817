"""Least squares, and the searches built on it, across a batch of resamples."""

from .criteria import CRITERIA as CRITERIA, adjusted_rss as adjusted_rss
from .exact import ExactResamples as ExactResamples
from .forward import FastFSR as FastFSR, Forward as Forward
from .lasso import Lasso as Lasso
from .long_data import coefficients_without_each as coefficients_without_each
from .long_resamples import LongResamples as LongResamples
from .penalties import LassoAt as LassoAt, PenaltyFactors as PenaltyFactors
from .resamples import (
    Draws as Draws,
    Resamples as Resamples,
    Scaled as Scaled,
    Scaling as Scaling,
    packed_positions as packed_positions,
)
from .search import Choice as Choice, Search as Search
from .stepwise import Backward as Backward, TermStructure as TermStructure, walk as walk
from .subsets import (
    AllSubsets as AllSubsets,
    FullModel as FullModel,
    Listed as Listed,
    Nested as Nested,
)
from .triangle import Triangle as Triangle, cholesky as cholesky
