"""Influence values by regression on the resamples nearest the data.

Efron and Narasimhan (2020), section A.2.
"""

import numpy as np
import scipy

from .._base import BoolArray, FloatArray, IntArray
from .influence import Units, centre_within_strata


def resample_distances(counts: IntArray, expected: FloatArray) -> FloatArray:
    """The Poisson deviance of each row, rounded so that equal distances tie exactly."""
    if (expected == 1).all():
        possible = np.arange(int(counts.max()) + 1.0)
        terms = (scipy.special.xlogy(possible, possible) - possible + 1).take(counts)
    else:
        terms = scipy.special.xlogy(counts, counts / expected) - counts + expected
    return np.asarray(np.round(2 * terms.sum(axis=1), 9))


def nearest(distances: FloatArray, among: IntArray, share: float) -> BoolArray:
    """Mark those of the resamples `among` that lie at or below their `share` quantile."""
    marked = np.zeros(len(distances), dtype=bool)
    marked[among] = distances[among] <= np.quantile(distances[among], share)
    return marked


class LocalRegression:
    """Regressions of replicates on counts, over subsets that differ little from a first one."""

    def __init__(
        self, counts: IntArray, replicates: FloatArray, units: Units, first: BoolArray
    ) -> None:
        self._counts, self._replicates, self._units, self._first = counts, replicates, units, first
        # Centred counts sum to 0 in each stratum. Adding each stratum's indicator to the normal
        # equations picks one of the equivalent solutions, and centring then removes the choice.
        self._root_copies = np.sqrt(units.copies)
        same_stratum = units.strata[:, None] == units.strata
        self._gram = np.outer(self._root_copies, self._root_copies) * same_stratum
        self._gram /= np.sqrt(np.outer(*[units.stratum_sizes()] * 2)) / first.sum()
        rows = self._rows(first)
        self._gram += rows.T @ rows
        self._totals = rows.sum(axis=0)
        self._cross = rows.T @ replicates[first]

    def _rows(self, subset: BoolArray) -> FloatArray:
        rows = self._counts[subset] - self._units.copies
        rows /= self._root_copies
        return np.asarray(rows)

    def influence(self, subset: BoolArray) -> FloatArray:
        slopes = self._by_cholesky(subset)
        if slopes is None:
            rows = self._rows(subset)
            centred = self._replicates[subset] - self._replicates[subset].mean(axis=0)
            slopes = np.linalg.lstsq(rows - rows.mean(axis=0), centred, rcond=1e-10)[0]
        return centre_within_strata(slopes / self._root_copies[:, None], self._units)

    def _by_cholesky(self, subset: BoolArray) -> FloatArray | None:
        """Update the first subset's normal equations, or give None if they are near singular."""
        from scipy.linalg import blas, lapack

        changed = subset != self._first
        rows, signs = self._rows(changed), np.where(subset[changed], 1.0, -1.0)
        totals, size = self._totals + signs @ rows, subset.sum()
        cross = self._cross + rows.T @ (signs[:, None] * self._replicates[changed])
        cross -= np.outer(totals, self._replicates[subset].mean(axis=0))
        # The last row taken away stands for the intercept.
        removed = np.vstack([rows[signs < 0], totals / np.sqrt(size)])
        gram = blas.dsyrk(-1.0, removed.T, 1.0, self._gram.T, lower=1)
        if (signs > 0).any():
            gram = blas.dsyrk(1.0, rows[signs > 0].T, 1.0, gram, lower=1, overwrite_c=1)
        factor, failed = lapack.dpotrf(gram, lower=1, clean=0, overwrite_a=1)
        if failed or np.diag(factor).min() < 1e-4 * np.sqrt(size):
            return None
        return np.asarray(lapack.dpotrs(factor, cross, lower=1)[0])
