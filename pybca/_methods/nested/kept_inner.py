"""The inner bootstrap under on_error="keep", where each component has its own replicates."""

from typing import Any

import numpy as np

from ..._base import FloatArray, IntArray
from ..._designs import Sampler
from ..._formulas.nested import summaries_by_component
from ..._run import Failure, InnerBootstrap, Job, Piece, Problem


class KeepingProblem(Problem):
    def job(self, sampler: Sampler, **options: Any) -> Job:
        return super().job(sampler, **{**options, "keeps": True})


class KeptInnerBootstrap(InnerBootstrap):
    """Work whose values are, side by side, the columns of `summaries_by_component`."""

    def _piece(self, numbers: IntArray, values: FloatArray, failure: Failure | None) -> Piece:
        summaries = summaries_by_component(values, self.problem.estimate)
        return Piece(numbers, np.hstack(summaries), failure=failure)
