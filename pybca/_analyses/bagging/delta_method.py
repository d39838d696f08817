"""The delta-method variance of a smoothed (bagged) estimate: Efron (2014), sections 3 and 4.

`centred` is always the replicates less their mean, with a column per component.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._base import FloatArray, IntArray
from ..._math.abc import smoothed_abc_constants
from ..._math.counts import CentredCounts, without_own_term
from ..._math.influence import Units, acceleration
from ..._math.monte_carlo import (
    jackknife_error,
    leave_fold_out_shifts,
    positive_variance,
    shifts_of_sums,
)
from ..._math.scaling import column_dot, safe_ratio, whitened
from ..._replicates.record import Record

_CHEAP_REGRESSION = 2e10  # B·n²
_CHUNK = 2**22  # numbers in the largest temporary
_BASIS_ROWS = 48  # how many replicates are searched for a basis
_ROUNDING = 1e-11


class Factored(NamedTuple):
    """A matrix as `scores @ basis`, so that a linear map of its columns need only see `scores`.

    Predictions at many points from few coefficients have this form. None is the identity basis.
    """

    scores: FloatArray
    basis: FloatArray | None

    def expand(self, mapped: FloatArray) -> FloatArray:
        """Return a linear map of the whole matrix, from the same map of its scores."""
        return mapped if self.basis is None else np.asarray(mapped @ self.basis)

    def column_dot(self, left: FloatArray, right: FloatArray) -> FloatArray:
        """Return the dot products of the matching columns that the two have once expanded."""
        if self.basis is None:
            return column_dot(left, right)
        return column_dot(self.basis, left.T @ right @ self.basis)


def factored(matrix: FloatArray) -> Factored:
    """Return the matrix with a small basis, if a few rows span all the others to rounding."""
    whole, size = Factored(matrix, None), min(_BASIS_ROWS, matrix.shape[1] // 2)
    if size < 8 or len(matrix) < 8 * size:
        return whole
    sample = matrix[:size]
    _, singular, axes = np.linalg.svd(sample, full_matrices=False)
    basis = axes[singular > 0.1 * _ROUNDING * singular[0]] * sample.any(axis=0)
    if not 0 < len(basis) < size:
        return whole
    scores = matrix @ basis.T
    # Whatever the basis misses shows in a few irregular combinations of the rows.
    probes = np.cos(np.outer([1.0, 2**0.5, 3**0.5], np.arange(len(matrix)) ** 2 % 1009))
    missed = probes @ scores @ basis - probes @ matrix
    is_exact = column_dot(missed, missed) <= _ROUNDING**2 * column_dot(matrix, matrix)
    return Factored(scores, basis) if is_exact.all() else whole


class DeltaVariance(NamedTuple):
    """Estimates of the smoothed variance, each with an entry for each component."""

    raw: FloatArray  # (3.6) or (4.15), squared
    corrected: FloatArray  # less its Monte Carlo bias
    best: FloatArray  # the estimate with the least Monte Carlo error; it may be negative
    shifts: FloatArray  # how far that moves when each fold of replicates is left out
    a: FloatArray
    bias: FloatArray
    bias_error: FloatArray  # its Monte Carlo error


def sd_and_cv(variance: FloatArray, shifts: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return a positive sd from an unbiased variance, and its relative Monte Carlo error (3.11)."""
    error = jackknife_error(shifts)
    sd = np.sqrt(positive_variance(variance, error))
    return sd, safe_ratio(jackknife_error(np.sqrt(positive_variance(variance + shifts, error))), sd)


def _bias(curvatures: FloatArray, values: Factored) -> tuple[FloatArray, FloatArray]:
    """Return the bias (3.24), which is half of cov(Q, t), and its Monte Carlo error.

    Q is a resample's squared distance from the data. The linear part of t adds only noise to that
    covariance, so `values` should be the residuals from it wherever those can be had.
    """
    terms = (curvatures - curvatures.mean())[:, None] * values.scores / (2 * len(curvatures))
    return values.expand(terms.sum(axis=0)), np.sqrt(np.abs(values.column_dot(terms, terms)))


def from_sufficient(white: FloatArray, centred: FloatArray) -> DeltaVariance:
    """Return the variance by Theorem 2. `white` is bb, centred and whitened."""
    count, width = white.shape
    constants = smoothed_abc_constants(white, centred)
    fitted = white @ (white.T @ centred / count)
    residuals = centred - fitted
    raw = constants.sigma**2
    corrected = raw - width * column_dot(residuals, residuals) / (count - width - 1) / count
    shifts = leave_fold_out_shifts(fitted * (centred + residuals) / count)
    bias = _bias(np.square(white).sum(axis=1), Factored(residuals, None))
    return DeltaVariance(raw, corrected, corrected, shifts, constants.a, *bias)


class CountRegression:
    """The regression of replicates on all the counts, far less noisy than covariances if B ≥ 4n."""

    def __init__(self, counts: IntArray, units: Units, fixed_totals: bool) -> None:
        root_frequencies = np.sqrt(units.frequencies)
        self._design = counts / root_frequencies
        self._design -= self._design.mean(axis=0)
        self._inverse = self._pseudo_inverse(self._design.T @ self._design, units, fixed_totals)
        self._root_frequencies = root_frequencies
        # These two only weight a small correction, so single precision, twice as fast, is ample.
        single = self._design.astype(np.float32)
        hat = single @ self._inverse.astype(np.float32)
        self._free = np.maximum(1.0 - np.einsum("ij,ij->i", hat, single).astype(float), 1e-6)
        self._noise_weights = np.einsum("ij,ij->i", hat, hat).astype(float)

    def _pseudo_inverse(self, gram: FloatArray, units: Units, fixed_totals: bool) -> FloatArray:
        # Each stratum's fixed total gives the null space and spares an eigen-solver.
        direction = np.sqrt(units.frequencies / units.stratum_sizes()) * fixed_totals
        null = np.outer(direction, direction) * (units.strata[:, None] == units.strata)
        count = len(self._design)
        filled = gram + count * null
        try:
            if np.diag(np.linalg.cholesky(filled)).min() > 1e-3 * np.sqrt(count):
                return np.asarray(np.linalg.inv(filled) - null / count)
        except np.linalg.LinAlgError:
            pass
        return np.linalg.pinv(gram, 1e-10, hermitian=True)

    def slopes(self, covariances: FloatArray) -> FloatArray:
        """Return the regression's slopes, from the replicates' covariances with the counts."""
        cross = covariances * (len(self._design) / self._root_frequencies[:, None])
        return np.asarray(self._inverse @ cross)

    def variance(
        self, centred: Factored, covariances: FloatArray
    ) -> tuple[FloatArray, FloatArray, Factored]:
        """Return the sum of squared slopes less its noise, its shifts, and the residuals.

        That sum is ‖b‖² − Σ ‖H_i‖²·r_i²/(1 − h_i), for the slopes b = H′t, the residuals r and the
        leverages h.
        """
        slopes = self.slopes(covariances)
        residuals = centred.scores - self._design @ slopes
        scaled = residuals / np.sqrt(self._free)[:, None]
        influence = self._design @ (self._inverse @ (2 * slopes))
        noise = centred.column_dot(scaled * self._noise_weights[:, None], scaled)
        shifts = shifts_of_sums(
            lambda fold: centred.column_dot(influence[fold], scaled[fold]), len(scaled)
        )
        variance = centred.column_dot(slopes, slopes) - noise
        return variance, shifts, centred._replace(scores=residuals)

    def restored(self, values: FloatArray) -> FloatArray:
        """Return the values scaled up, for the share of them that the regression fits by chance."""
        cross, total = self._design.T @ values, len(values) * values.var()
        return values * safe_ratio(total, total - cross @ self._inverse @ cross)


def from_counts(
    counts: CentredCounts,
    centred: FloatArray,
    units: Units,
    regression: CountRegression | None,
    *,
    estimated_rates: bool,
) -> DeltaVariance:
    """Return the variance by Theorem 1 and (7.25), with the a and bias of (3.23) and (3.24)."""
    count, factors = len(centred), factored(centred)
    of_scores = counts.moments(factors.scores, units.frequencies)
    moments = of_scores._replace(covariances=factors.expand(of_scores.covariances))
    raw = moments.raw_variance(units.frequencies)
    corrected = raw - moments.noise(centred, units.frequencies)
    slopes = moments.covariances / units.frequencies[:, None]
    if regression is not None:
        best, shifts, residuals = regression.variance(factors, of_scores.covariances)
        bias = _bias(regression.restored(moments.curvatures), residuals)
    else:
        linear = factors.expand(counts.project(of_scores.covariances / units.frequencies[:, None]))
        others = without_own_term(linear, centred, moments.distances)
        # (7.25) leaves 1/B of the noise for each estimated mean, which tells once n nears B².
        best = corrected - (raw - corrected) * (1 + estimated_rates) / (count - 1)
        shifts = leave_fold_out_shifts(others * centred * (2 / count))
        bias = _bias(moments.curvatures, factors)
    return DeltaVariance(raw, corrected, best, shifts, acceleration(slopes, units), *bias)


def covariance_with_sd(loadings: FloatArray, sd: FloatArray) -> FloatArray:
    """Return the covariance (4.12), rescaled to have sd² on its diagonal."""
    unit = safe_ratio(loadings, np.linalg.norm(loadings, axis=0))
    correlation = unit.T @ unit
    np.fill_diagonal(correlation, 1.0)
    correlation[np.isinf(sd)[:, None] != np.isinf(sd)] = np.nan
    with np.errstate(over="ignore", invalid="ignore"):
        correlation *= np.outer(sd, sd)
    return np.asarray(correlation)


def column_chunks(centred: FloatArray, record: Record) -> list[FloatArray]:
    """Split the components, so that an array with a row per replicate or unit stays small."""
    height = max(len(centred), 0 if record.counts is None else record.design.n_units)
    step = max(_CHUNK // height, 1)
    return [centred[:, j : j + step] for j in range(0, centred.shape[1], step)]


class DeltaMethod:
    """The delta method on a record's resamples, for any centred values that go with them."""

    def __init__(self, record: Record) -> None:
        self._record, self._units = record, record.design.units
        self._has_own_rates = not np.array_equal(record.design.expected, self._units.frequencies)

    @cached_property
    def white(self) -> FloatArray:
        """The sufficient statistics, centred and whitened."""
        assert self._record.sufficient is not None
        return whitened(self._record.sufficient)

    @cached_property
    def _regression(self) -> CountRegression | None:
        """The regression on the counts, or None where it would be too slow or too noisy."""
        record = self._record
        assert record.counts is not None
        count, n = record.counts.shape
        is_cheap = count * n * n <= _CHEAP_REGRESSION and count * n <= 8 * _CHUNK
        if count < 4 * n or not is_cheap or self._has_own_rates:
            return None
        return CountRegression(record.counts.matrix(), self._units, record.design.has_fixed_totals)

    def variance(self, centred: FloatArray) -> DeltaVariance:
        chunks = map(self._variance, column_chunks(centred, self._record))
        joined = (np.concatenate(each, axis=-1) for each in zip(*chunks, strict=True))
        return DeltaVariance(*joined)

    def _variance(self, centred: FloatArray) -> DeltaVariance:
        if self._record.counts is None:
            return from_sufficient(self.white, centred)
        counts, rates = self._record.centred_counts(), self._record.design.expected
        estimated = self._has_own_rates and bool(np.ptp(rates))
        return from_counts(
            counts, centred, self._units, self._regression, estimated_rates=estimated
        )

    def loadings(self, centred: FloatArray) -> FloatArray:
        """Return a matrix whose cross-product is the covariance of the smoothed estimates."""
        if self._record.counts is None:
            return np.asarray(self.white.T @ centred / len(centred))
        covariances = (
            self._record.centred_counts().moments(centred, self._units.frequencies).covariances
        )
        if self._regression is not None:
            return self._regression.slopes(covariances)
        covariances /= np.sqrt(self._units.frequencies)[:, None]
        return covariances

    def degrees_of_freedom(self, centred: FloatArray) -> FloatArray:
        """Return those of a χ² that varies as much between data sets as the variance does.

        With L the linear part, scaled to variance 1, the variance's own relative variance is the
        sum of the squared covariances of L² with the counts, or with the whitened bb.
        """
        chunks = column_chunks(centred, self._record)
        relative_variance = np.concatenate([self._relative_variance(each) for each in chunks])
        with np.errstate(divide="ignore"):
            return np.asarray(2 / relative_variance)

    def _relative_variance(self, centred: FloatArray) -> FloatArray:
        if self._record.counts is None:
            squares = np.square(self.linear_part(centred))
            squares = safe_ratio(squares - squares.mean(axis=0), squares.mean(axis=0))
            return np.maximum(from_sufficient(self.white, squares).corrected, 0.0)
        # For counts that sum is Σc⁴/(Σc²)² − 1/n, where c is each observation's covariance.
        frequencies = self._units.frequencies
        covariances = self._record.centred_counts().moments(centred, frequencies).covariances
        squares, n = np.square(covariances / frequencies[:, None]), frequencies.sum()
        found = safe_ratio(frequencies @ np.square(squares), (frequencies @ squares) ** 2) - 1 / n
        return np.asarray(np.maximum(found, 2 / max(n - len(self._units.totals()), 1)))

    def linear_part(self, centred: FloatArray) -> FloatArray:
        """Return how the smoothed estimates would move, to first order, on each resample."""
        loadings = self.loadings(centred)
        if self._record.counts is None:
            return np.asarray(self.white @ loadings)
        loadings /= np.sqrt(self._units.frequencies)[:, None]
        return self._record.centred_counts().project(loadings)
