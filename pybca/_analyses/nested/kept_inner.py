"""The inner bootstrap under on_error="keep", where each component has its own replicates."""

from typing import Any

import numpy as np

from ..._base import FloatArray, IntArray
from ..._designs.lots import Sampler
from ..._math.nested import summaries_by_component
from ..._run.inner import InnerBootstrap
from ..._run.job import Chunk, Failure, Job
from ..._run.problem import Problem


class KeepingProblem(Problem):
    def job(self, sampler: Sampler, **options: Any) -> Job:
        return super().job(sampler, **{**options, "keeps": True})


class KeptInnerBootstrap(InnerBootstrap):
    """Work whose values are, side by side, the columns of `summaries_by_component`."""

    def _chunk(self, numbers: IntArray, values: FloatArray, failure: Failure | None) -> Chunk:
        summaries = summaries_by_component(values, self.problem.estimate)
        return Chunk(numbers, np.hstack(summaries), failure=failure)
