"""From a problem to its replicates, here or on workers."""

from .collector import Collector as Collector
from .drawing import Drawing as Drawing
from .execution import Work as Work, for_worker as for_worker
from .habits import (
    POSITIONAL as POSITIONAL,
    check_arguments as check_arguments,
    parameters_of as parameters_of,
    refuse_func_as_count as refuse_func_as_count,
    refuse_list_of_samples as refuse_list_of_samples,
)
from .inner import InnerBootstrap as InnerBootstrap
from .jackknife import jackknife_values as jackknife_values, run_jackknife as run_jackknife
from .job import Failure as Failure, Job as Job, Piece as Piece
from .problem import Plan as Plan, Problem as Problem
