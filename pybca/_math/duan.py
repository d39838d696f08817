"""Other estimates of a bagged prediction's variance: Duan's thesis, chapters 2 and 3.

`centred` is always some replicates less their mean, with a column per component.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._base import FloatArray, IntArray
from .counts import CountSource, tiles
from .influence import Units, centre_within_strata
from .monte_carlo import leave_fold_out_shifts
from .scaling import column_dot, safe_ratio


class Variance(NamedTuple):
    value: FloatArray
    shifts: FloatArray  # how far it moves when each fold of replicates is left out


def sample_variance(centred: FloatArray) -> Variance:
    """VoD, of u − t; BaB, of the inner means; and both terms of DoV."""
    terms = np.square(centred) / (len(centred) - 1)
    return Variance(terms.sum(axis=0), leave_fold_out_shifts(terms))


def difference_of_variances(two_level: Variance, pairs: Variance, n: int, count: int) -> Variance:
    """DoV, before it is cut off at 0."""
    terms = zip(two_level, pairs, strict=True)
    return Variance(*(n / (n - 1) * w - (1 - 1 / count) * t for w, t in terms))


def bab_correction(count: int, outer: int, inner: int) -> float:
    """The factor that the thesis derives from its (2.9), whose 1/B1 term is a slip."""
    return (1 + 1 / count) / (1 + 1 / inner - 1 / outer)


def residual_draws(
    response: FloatArray,
    fitted: FloatArray,
    error_sd: FloatArray,
    sizes: FloatArray,
    positions: IntArray,
) -> FloatArray:
    """Each row of `fitted`, plus its own residuals at `positions`, divided by √(1 − size/n)."""
    pool = (response - fitted) / error_sd
    pool -= pool.mean(axis=1, keepdims=True)
    pool /= np.sqrt(1 - sizes / pool.shape[1])[:, None]
    return np.asarray(fitted + error_sd * np.take_along_axis(pool, positions, axis=1))


class JackknifeAfterBootstrap:
    """q·Σ(g_i − ḡ)², with g_i the mean of the replicates that omit observation i.

    A unit of c observations that is drawn Y times omits any one of them with chance (1 − 1/c)^Y,
    which is the replicate's weight in g_i. For c = 1 it is 1 or 0, as in the thesis.
    """

    def __init__(self, counts: CountSource, units: Units, expected: FloatArray) -> None:
        self._counts, self._units = counts, units
        self._totals = np.zeros(counts.shape[1])
        for _, columns, weights in self._omissions():
            self._totals[columns] += weights.sum(axis=0)
        sizes = units.stratum_sizes()
        self._factors = units.copies * (1 - 1 / sizes)
        self.never_omitted = int(((self._totals == 0) & (sizes > 1)).sum())
        # (e − 1)·n for plain rows.
        self._noise = float((units.copies * np.expm1(expected / units.copies**2))[sizes > 1].sum())

    def _omissions(self) -> Iterator[tuple[slice, slice, FloatArray]]:
        stays_out = 1 - 1 / self._units.copies
        for rows, columns, tile in tiles(self._counts):
            weights = stays_out[columns] ** tile if stays_out.any() else (tile == 0).astype(float)
            yield rows, columns, weights

    def _contrasts(self) -> Iterator[tuple[slice, slice, FloatArray]]:
        """Tiles of the matrix that takes the replicates to g less their mean."""
        per_total = safe_ratio(np.ones_like(self._totals), self._totals)
        for rows, columns, weights in self._omissions():
            yield rows, columns, weights * per_total[columns] - 1 / self._counts.shape[0]

    def variances(self, centred: FloatArray) -> tuple[FloatArray, ...]:
        """The thesis's variance; that less its Monte Carlo bias, with its shifts; and the bias
        that is left, as the correction holds for large B only."""
        count = len(centred)
        means = np.zeros((len(self._totals), centred.shape[1]))
        for rows, columns, contrast in self._contrasts():
            means[columns] += contrast.T @ centred[rows]
        means = centre_within_strata(means, self._units)
        slopes = means * self._factors[:, None]
        linear, own = np.zeros_like(centred), np.zeros(count)
        for rows, columns, contrast in self._contrasts():
            linear[rows] += contrast @ slopes[columns]
            own[rows] += np.square(contrast) @ self._factors[columns]
        raw, noise = column_dot(means, slopes), self._noise / count / (count - 1)
        influence = centred * (2 * linear - centred * (own + noise)[:, None])
        squares = column_dot(centred, centred)
        left = (own.sum() / (count - 1) - noise) * squares
        return raw, raw - noise * squares, leave_fold_out_shifts(influence), left
