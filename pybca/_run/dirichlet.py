"""The Bayesian bootstrap's draws (Rubin 1981): random weights on the rows, in place of counts."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from .._base import FloatArray, IntArray
from .._designs import (
    Batch,
    CountedRows,
    Design,
    Purpose,
    RowBatch,
    Sampler,
    SeededStream,
    Stream,
    from_lots,
    lot_size_for,
    seeded,
)
from .._formulas.standard_errors import sums_within
from .._statistics import FastPath, Statistic, only_row
from .problem import Problem


class DirichletSampler:
    """A weight for each unit. Each stratum keeps its size, as it does under resampling."""

    def __init__(self, design: Design, stream: SeededStream) -> None:
        self._design, self._stream = design, stream
        self.lot_size = lot_size_for(design.n_rows)

    def _draw_lot(self, block: int) -> FloatArray:
        design, rng = self._design, self._stream.generator(Purpose.RESAMPLES, block)
        units, shape = design.units, (self.lot_size, design.n_units)
        # The weights of a row's copies add up to one gamma variable.
        if design.has_copies:
            weights = rng.standard_gamma(units.copies, shape)
        else:
            weights = rng.standard_exponential(shape)
        factors = np.bincount(units.strata, units.copies) / sums_within(weights, units.strata)
        weights *= factors[:, units.strata] if design.is_stratified else factors
        return weights if design.row_units is None else weights[:, design.row_units]

    def draw(self, numbers: IntArray) -> CountedRows:
        return CountedRows(from_lots(numbers, self.lot_size, self._draw_lot), alike=False)


class ReweightedStatistic(Statistic):
    """No data set has such weights, so a single call is a batch of one."""

    route: FastPath | None

    def _choose_route(self, func: Any, model: Any) -> None:
        super()._choose_route(func, model)
        self.route = self.fast

    def one(self, batch: Batch, index: int) -> tuple[FloatArray | float, Hashable]:
        assert self.route is not None and isinstance(batch, RowBatch)
        alone = CountedRows(batch.counts()[[index]], alike=False)
        return self.components.read(only_row(self.route(alone)))


class BayesianProblem(Problem):
    def sampler(self, stream: Stream, count: int, *, dealt: bool = False) -> Sampler:
        return DirichletSampler(self.design, seeded(stream, "bayesboot"))
