"""The acceleration without a jackknife, from how the replicates vary with their counts.

Each unit's influence is a slope among the resamples nearest the data: Efron and Narasimhan (2020),
section A.2. Where those are too few for a regression, covariances serve.
"""

from typing import NamedTuple

import numpy as np
import scipy

from ..._base import BoolArray, FloatArray, InputError, IntArray
from ..._math.counts import CentredCounts
from ..._math.influence import (
    Units,
    acceleration,
    acceleration_of_moments,
    centre_within_strata,
    influence_sd,
    small_sample_weights,
)
from ..._math.monte_carlo import Folds, positive_variance, squared_length_error
from ..._math.scaling import column_dot
from ..._replicates.record import Record

_ROOM_FOR_REGRESSION = 1.25


class CountFit(NamedTuple):
    """Arrays with a row for all the replicates, and then one without each fold of them."""

    a: FloatArray
    sdjack: FloatArray  # in units of the replicates' scale
    influence: FloatArray | None  # from the regression on all of them; None if covariances served


def fit_counts(record: Record, folds: Folds, share: float, *, as_r: bool) -> CountFit:
    """Estimate a and sdjack, from the `share` of the resamples that is nearest the data."""
    centred, units = record.moments.centred, record.design.units
    influences = _regression_influences(record, folds, share, as_r)
    if influences is None:
        return CountFit(*_by_covariances(record, folds, centred), None)
    a = np.array([acceleration(each, units) for each in influences])
    sdjack = np.array([influence_sd(each, units, 2) for each in influences])
    # The regression would take a missing replicate for a value, which covariances don't.
    missing = np.isnan(record.values).any(axis=0)
    if missing.any():
        a[:, missing], sdjack[:, missing] = _by_covariances(record, folds, centred[:, missing])
        moments = record.centred_counts().moments(centred[:, missing], units.frequencies)
        influences[0][:, missing] = moments.covariances / units.frequencies[:, None]
    return CountFit(a, sdjack, influences[0])


def _regression_influences(
    record: Record, folds: Folds, share: float, as_r: bool
) -> list[FloatArray] | None:
    """Return the influence values on each subset, or None if any would keep too few resamples."""
    assert record.counts is not None
    # R's regression is valid, if unstable, as soon as it has as many resamples as counts.
    needed = record.design.n_units * (1 if as_r else _ROOM_FOR_REGRESSION)
    if len(record) < needed:
        return None
    counts, units = record.counts.matrix(), record.design.units
    distances = resample_distances(counts, units.frequencies)
    near = [
        nearest(distances, subset, share) for subset in [np.arange(len(record)), *folds.subsets()]
    ]
    if min(marked.sum() for marked in near) < needed:
        return None
    fixed_totals = record.design.has_fixed_totals
    regression = LocalRegression(counts, record.moments.centred, units, near[0], fixed_totals)
    return [regression.influence(marked) for marked in near]


def _by_covariances(
    record: Record, folds: Folds, centred: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return a and sdjack from covariances, with rows as in `CountFit`."""
    if len(record) < 3:
        raise InputError(f"bcajack2 needs B of at least 3, but it is {len(record)}.")
    included = np.ones((len(record), 1 + folds.rounds * folds.shape[1]))
    if folds.rounds:
        np.put_along_axis(included[:, 1:], folds.left_out().T, 0.0, axis=0)
    counts, units = record.centred_counts(), record.design.units
    pairs = [covariance_acceleration(counts, each, included, units) for each in centred.T]
    a, sdjack = np.array(pairs).transpose(1, 2, 0)
    return a, sdjack


def resample_distances(counts: IntArray, expected: FloatArray) -> FloatArray:
    """Return the Poisson deviance of each row, rounded so that equal distances tie exactly."""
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
        self,
        counts: IntArray,
        replicates: FloatArray,
        units: Units,
        first: BoolArray,
        fixed_totals: bool = True,
    ) -> None:
        self._counts, self._replicates, self._units, self._first = counts, replicates, units, first
        self._root_frequencies, self._fixed_totals = np.sqrt(units.frequencies), fixed_totals
        # With fixed totals, centred counts sum to 0 in each stratum. Adding its indicator to the
        # normal equations picks one of the equivalent solutions, and centring removes the choice.
        same_stratum = (units.strata[:, None] == units.strata) & fixed_totals
        self._gram = np.outer(self._root_frequencies, self._root_frequencies) * same_stratum
        self._gram /= np.sqrt(np.outer(*[units.stratum_sizes()] * 2)) / first.sum()
        rows = self._rows(first)
        self._gram += rows.T @ rows
        self._totals = rows.sum(axis=0)
        self._cross = rows.T @ replicates[first]

    def _rows(self, subset: BoolArray) -> FloatArray:
        rows = self._counts[subset] - self._units.frequencies
        rows /= self._root_frequencies
        return np.asarray(rows)

    def influence(self, subset: BoolArray) -> FloatArray:
        """Return each unit's slope among the resamples that `subset` marks."""
        slopes = self._by_cholesky(subset)
        if slopes is None:
            rows = self._rows(subset)
            centred = self._replicates[subset] - self._replicates[subset].mean(axis=0)
            slopes = np.linalg.lstsq(rows - rows.mean(axis=0), centred, rcond=1e-10)[0]
        slopes = slopes / self._root_frequencies[:, None]
        return centre_within_strata(slopes, self._units) if self._fixed_totals else slopes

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


def covariance_acceleration(
    counts: CentredCounts, replicates: FloatArray, included: FloatArray, units: Units
) -> tuple[FloatArray, FloatArray]:
    """Return a and sdjack from covariances, free of Monte Carlo bias, for one component.

    Each column of the 0/1 matrix `included` marks a subset of the replicates, and gets its own
    a and sdjack. With S1, S2, S3 the sums over replicates of Z = (Y − c)(t − mean), Z² and Z³,
    the U-statistics S1² − S2 and S1³ − 3·S1·S2 + 2·S3 estimate the powers of each covariance.
    """
    size = included.sum(axis=0)
    first = included * (replicates[:, None] - replicates @ included / size)
    second = first * first
    sums, squares = np.zeros((2, counts.shape[1], len(size)))
    cubes = np.zeros(len(replicates))
    per_copy = 1 / units.frequencies
    per_pair = per_copy * per_copy
    for rows, columns, tile in counts.tiles():
        squared = tile * tile
        sums[columns] += tile.T @ first[rows]
        squares[columns] += squared.T @ second[rows]
        cubes[rows] += np.multiply(squared, tile, out=tile) @ per_pair[columns]
    pairs = size * (size - 1)
    noise = per_copy @ squares / pairs
    excess = np.subtract(sums * sums, squares)

    def variance(weights: FloatArray) -> FloatArray:
        unbiased = weights @ excess / pairs
        return positive_variance(unbiased, squared_length_error(unbiased, noise, len(sums)))

    sdjack = np.sqrt(variance(small_sample_weights(units, 2) * per_pair))
    squares *= -2
    squares += excess
    squares *= sums
    third = (per_pair @ squares + 2 * column_dot(cubes[:, None] * first, second)) / pairs
    return acceleration_of_moments(variance(per_copy), third / (size - 2)), sdjack
