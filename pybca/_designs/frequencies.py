"""Rows that each stand for several observations."""

import numpy as np

from .._base import IntArray
from .._data.dataset import Dataset
from .._data.options import Options
from .._data.reading import frequency_weights
from .._math.influence import Units
from .batches import Batch, CountedRows
from .design import Design
from .lots import Sampler
from .rows import Multinomial, row_strata
from .samplers import Patterns, SeededSampler


class Frequencies(Multinomial):
    """It draws counts, unless every weight is 1."""

    scheme = option = "freq_weights"
    allows = ("strata",)

    @classmethod
    def of(cls, dataset: Dataset, options: Options) -> Design:
        return cls(Units(row_strata(dataset), frequency_weights(dataset.labels["freq_weights"])))

    def draw_in_any_order(self, rng: np.random.Generator, size: int) -> IntArray:
        if not self.has_frequencies:
            return super().draw_in_any_order(rng, size)
        counts = np.empty((size, self.n_units), dtype=np.intp)
        for rows in np.split(self._strata.order, self._strata.starts[1:]):
            copies = self.units.copies[rows]
            counts[:, rows] = rng.multinomial(int(copies.sum()), copies / copies.sum(), size)
        return counts

    def batch_of(self, drawn: IntArray) -> Batch:
        return CountedRows(drawn, alike=True) if self.has_frequencies else super().batch_of(drawn)

    def within(self, drawn: IntArray, number: int, patterns: Patterns) -> Sampler:
        if not self.has_frequencies:
            return super().within(drawn, number, patterns)
        # The outer counts are the inner frequency weights.
        inner = Frequencies(self.units._replace(copies=drawn[0].astype(np.float64)))
        return SeededSampler(inner, patterns.own_stream(number))
