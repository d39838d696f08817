"""The families that draw new responses from a fitted model."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .refitter import Draw, Refitter, Sample
from .solution import Solution


@dataclass(frozen=True, eq=False)
class ModelFamily:
    """The fit's own distribution, for data of the form (rows, y, X)."""

    refitter: Refitter

    def fit(self, x: tuple[Any, ...]) -> "ResponseModel":
        refitter, sample = self.refitter, Sample(*x[:2])
        params, scale = refitter.params, refitter.scale
        rows, y, counts = refitter.observed()
        every = rows if counts is None else rows.repeat(counts)
        if not (np.array_equal(sample.rows, every) and np.array_equal(sample.y, y[every])):
            # These are a group of by=, or a resample that is to have an inner bootstrap.
            solution = Solution(refitter, sample)
            params, scale = solution.params, solution.results.scale
            if solution.freedom is not None and len(solution.freedom.rays):
                params = refitter.moved(params, solution.freedom.rays[0])
        return ResponseModel(x, refitter.distribution(sample, params, scale))


@dataclass(frozen=True, eq=False)
class ResponseModel:
    """Draws data sets that have the same rows and predictors, and a new response."""

    parts: tuple[Any, ...]
    draw_batch: Draw

    @property
    def response(self) -> Any:
        return self.parts[1]

    def assemble(self, y: Any) -> tuple[Any, ...]:
        return self.parts[0], y, self.parts[2]

    def resample(self, rng: np.random.Generator) -> tuple[Any, ...]:
        return self.assemble(self.draw_batch(rng, 1)[0])
