"""Resamples of a long regression, for a model that needs only their cross-products."""

import numpy as np

from .long_data import tiled_grams
from .resamples import Resamples, packed_positions


class LongResamples(Resamples):
    """Reads the counts once, as they are. It has no `weights`, so it serves no search."""

    def _sum_up(self) -> None:
        data, p = self.data, self.p
        sums = tiled_grams(data.bordered, self.counts)
        positions, constant = packed_positions(len(data.bordered)), 0 if data.intercept else p + 1
        self.total = sums[positions[constant, constant]].copy()
        self.n = self.total if data.weights is None else self.counts.sum(axis=1)
        sums /= self.total
        self.grams = sums[positions[:p, :p][np.triu_indices(p)]]
        self.cross, self.yy = sums[positions[p, :p]].T, sums[positions[p, p]]
        self.tss = self.yy - sums[positions[p, constant]] ** 2
        self.flag_cancelled(self.tss)
