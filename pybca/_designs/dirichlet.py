"""The Bayesian bootstrap's draws (Rubin 1981): random weights on the rows, in place of counts."""

import numpy as np

from .._base import Diagnostic, FloatArray
from .._math.standard_errors import sums_within
from .batches import Batch, WeightedRows
from .design import Design
from .rows import Multinomial


class Dirichlet(Design):
    """A weight for each unit. Each stratum keeps its size, as it does under resampling."""

    scheme = option = "bayesian"
    hint = "they are draws from a posterior. Use the result of bayesboot."
    draws_weights = True

    @classmethod
    def over(cls, design: Design) -> Design:
        design.require(design.is_multinomial, "bayesboot")
        return cls(design.units, design.row_units)

    def diagnostics(self) -> list[Diagnostic]:
        return Multinomial(self.units, self.row_units).diagnostics()

    def draw(self, rng: np.random.Generator, size: int) -> FloatArray:
        units, shape = self.units, (size, self.n_units)
        # The weights of a row's copies add up to one gamma variable.
        if self.has_frequencies:
            weights = rng.standard_gamma(units.copies, shape)
        else:
            weights = rng.standard_exponential(shape)
        factors = units.totals() / sums_within(weights, units.strata)
        weights *= factors[:, units.strata] if self.is_stratified else factors
        return weights if self.row_units is None else weights[:, self.row_units]

    def batch_of(self, drawn: FloatArray) -> Batch:
        return WeightedRows(drawn)
