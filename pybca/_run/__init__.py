"""From a problem to its replicates, here or on workers."""

from .dirichlet import (
    BayesianProblem as BayesianProblem,
    DirichletSampler as DirichletSampler,
    ReweightedStatistic as ReweightedStatistic,
)
from .drawing import Drawing as Drawing, joined as joined
from .execution import Work as Work, for_worker as for_worker
from .inner import InnerBootstrap as InnerBootstrap
from .jackknife import has_closed_form as has_closed_form, jackknife_values as jackknife_values
from .job import Failure as Failure, Job as Job, Piece as Piece
from .passes import Pass as Pass
from .problem import Plan as Plan, Problem as Problem, resolve_func as resolve_func
