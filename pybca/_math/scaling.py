"""Means, sds and covariances of columns that are safe at any magnitude, and allow for NaN."""

from typing import NamedTuple

import numpy as np

from .._base import BoolArray, FloatArray, IntArray

EPSILON = float(np.finfo(float).eps)


def binary_scale(values: FloatArray) -> FloatArray:
    """Return a power of two near each column's largest size. Dividing by it rounds nothing."""
    return np.asarray(np.ldexp(1.0, np.frexp(np.abs(values).max(axis=0))[1] - 1))


def is_constant(values: FloatArray) -> BoolArray:
    """Mark which columns vary by no more than rounding."""
    low, high = values.min(axis=0), values.max(axis=0)
    return np.asarray(high / 2 - low / 2 <= 4 * EPSILON * np.maximum(abs(low), abs(high)))


class Moments(NamedTuple):
    """Columns as mean + scale * centred, in which the cubes of `centred` can't overflow.

    `centred` is always finite, and is for covariances; `spread` gives an sd. In a column with NaN,
    it is 0 there and the rest are scaled up, so that a mean over all rows is that over the rest.
    An infinity counts in `mean`, and in `centred` stands at the farthest finite value.
    """

    mean: FloatArray
    scale: FloatArray
    centred: FloatArray


def deviations(values: FloatArray) -> Moments:
    """Return the deviations from the columns' means, which are exactly 0 for a constant one."""
    ends = np.array([values.min(axis=0), values.max(axis=0)])
    is_finite = np.isfinite(ends).all()
    return finite_deviations(values, ends) if is_finite else _deviations_with_gaps(values)


def finite_deviations(values: FloatArray, ends: FloatArray) -> Moments:
    """Return the deviations of finite columns.

    `ends` has a row of the columns' least values, and one of their greatest.
    """
    shifted = values - values[0]
    constant = is_constant(ends)
    shifted[:, constant] = 0
    scale = binary_scale(np.where(constant, 0.0, ends - values[0]))
    shifted /= scale
    offset = shifted.sum(axis=0) / len(values)
    shifted -= offset
    return Moments(values[0] + scale * offset, scale, shifted)


def _deviations_with_gaps(values: FloatArray) -> Moments:
    missing, counts = np.isnan(values), usable_counts(values, axis=0)
    mean, scale, centred = deviations(made_finite(values))
    centred[missing] = 0
    offset = np.where(counts < len(values), centred.sum(axis=0) / np.maximum(counts, 1), 0.0)
    centred = np.where(missing, 0.0, centred - offset) * (len(values) / np.maximum(counts, 1))
    with np.errstate(invalid="ignore"):
        mean = mean + scale * offset + values.sum(axis=0, where=np.isinf(values))
    return Moments(np.where(counts > 0, mean, np.nan), scale, centred)


def usable_counts(values: FloatArray, axis: int) -> IntArray:
    """Return how many values are not NaN."""
    missing = np.isnan(values)
    if missing.any():
        return np.asarray(values.shape[axis] - missing.sum(axis=axis))
    others = list(values.shape)
    count = others.pop(axis)
    return np.full(others, count)


def is_unbounded(values: FloatArray) -> BoolArray:
    """Mark which columns hold an infinity."""
    return np.asarray(np.isinf(values).any(axis=0))


def made_finite(values: FloatArray) -> FloatArray:
    """Return each column held within its finite values, at the least of which NaN is put; 0 if
    none.
    """
    finite = np.isfinite(values)
    low = values.min(axis=0, where=finite, initial=np.inf)
    high = values.max(axis=0, where=finite, initial=-np.inf)
    return np.where(finite.any(axis=0), np.fmin(np.fmax(values, low), high), 0.0)


def spread(values: FloatArray, moments: Moments | None = None) -> FloatArray:
    """Return the sd of each column but for its NaN, with divisor count − 1.

    An infinity makes it inf.
    """
    sd = finite_spread(moments or deviations(values), usable_counts(values, axis=0))
    return np.where(is_unbounded(values), np.inf, sd)


def finite_spread(moments: Moments, counts: IntArray) -> FloatArray:
    _, scale, centred = moments
    squares = column_dot(centred, centred) * (counts / len(centred)) ** 2
    return np.asarray(scale * np.sqrt(squares / np.where(counts > 1, counts - 1, np.nan)))


def spread_error(values: FloatArray, moments: Moments) -> FloatArray:
    """Return the relative Monte Carlo error of `spread`, which follows from the kurtosis."""
    squares = np.square(moments.centred)
    inverse_count = 1 / np.maximum(usable_counts(values, axis=0), 1)
    excess = safe_ratio(column_dot(squares, squares), squares.sum(axis=0) ** 2) - inverse_count
    return np.asarray(np.sqrt(np.maximum(excess, 0.0)) / 2)


def covariance(values: FloatArray, moments: Moments) -> FloatArray:
    """Return the covariance of each pair of columns over the rows that both have.

    It is NaN with a column that is unbounded, whose own variance is inf.
    """
    _, scale, centred = moments
    usable = ~np.isnan(values)
    if usable.all():
        matrix = centred.T @ centred / (len(values) - 1)
    else:
        centred, weights = centred * usable.mean(axis=0), usable.astype(float)
        pairs, sums = weights.T @ weights, centred.T @ weights
        matrix = centred.T @ centred - safe_ratio(sums * sums.T, pairs)
        matrix /= np.where(pairs > 1, pairs - 1, np.nan)
    with np.errstate(over="ignore"):
        matrix *= scale
        matrix *= scale[:, None]
    unbounded = np.flatnonzero(is_unbounded(values))
    matrix[unbounded] = matrix[:, unbounded] = np.nan
    matrix[unbounded, unbounded] = np.inf
    return np.asarray(matrix)


def column_dot(left: FloatArray, right: FloatArray) -> FloatArray:
    return np.asarray(np.einsum("ij,ij->j", left, right))


def safe_ratio(numerator: FloatArray, denominator: FloatArray) -> FloatArray:
    """Return the quotient, or 0 where the denominator is 0, as it is for a constant statistic."""
    vanishes = denominator == 0
    if not np.count_nonzero(vanishes):
        return np.asarray(numerator / denominator)
    return np.where(vanishes, 0.0, numerator / np.where(vanishes, 1.0, denominator))


def independent_columns(values: FloatArray) -> FloatArray:
    """Return the columns standardised, less any that is constant or follows from earlier ones."""
    centred = deviations(values).centred
    lengths = np.sqrt(column_dot(centred, centred))
    unit = centred[:, lengths > 0] / lengths[lengths > 0]
    while True:
        # After a vanishing pivot the later ones mean nothing, so drop one column at a time.
        pivots = np.abs(np.diag(np.linalg.qr(unit, mode="r"))) if unit.size else np.ones(0)
        if (pivots > 1e-7).all():
            return np.asarray(unit * np.sqrt(len(values) - 1))
        unit = np.delete(unit, np.argmax(pivots <= 1e-7), axis=1)


def whitened(values: FloatArray) -> FloatArray:
    """Centred coordinates of the rows, whose covariance with divisor count is the identity."""
    return np.asarray(np.linalg.qr(independent_columns(values))[0] * np.sqrt(len(values)))


_BLOCK = 2**17  # numbers that stay in the cache through several passes
_NARROWEST = 64  # NumPy is slow over shorter rows


def column_blocks(values: FloatArray) -> list[slice]:
    step = max(_BLOCK // max(len(values), 1), _NARROWEST)
    return [slice(first, first + step) for first in range(0, values.shape[1], step)]


class ColumnSummary(NamedTuple):
    """NaN is left out of each. `mean` and `scale` are those of `Moments`."""

    counts: IntArray
    low: FloatArray
    high: FloatArray
    mean: FloatArray
    scale: FloatArray
    sd: FloatArray
    is_constant: BoolArray

    def unscaled(self, sd: FloatArray) -> FloatArray:
        """Return an sd of the scaled columns in their own units, or inf or NaN if theirs is."""
        return np.where(np.isfinite(self.sd), sd * self.scale, self.sd)


def summarise_columns(values: FloatArray, known: Moments | None = None) -> ColumnSummary:
    if known is not None:
        return _of_block(values, known)
    blocks = [_of_block(np.ascontiguousarray(values[:, each])) for each in column_blocks(values)]
    return (
        ColumnSummary(*map(np.concatenate, zip(*blocks, strict=True))) if blocks[1:] else blocks[0]
    )


def _of_block(values: FloatArray, known: Moments | None = None) -> ColumnSummary:
    ends = np.array([values.min(axis=0), values.max(axis=0)])
    if np.isfinite(ends).all():
        moments = known or finite_deviations(values, ends)
        counts = np.full(values.shape[1], len(values))
        sd, (low, high) = finite_spread(moments, counts), ends
        return ColumnSummary(counts, low, high, moments.mean, moments.scale, sd, is_constant(ends))
    moments, counts = known or deviations(values), usable_counts(values, axis=0)
    low, high = np.fmin.reduce(values, axis=0), np.fmax.reduce(values, axis=0)
    # Its finite replicates may agree while others are infinite, or it may have none.
    is_bounded = (low == high) | (np.isfinite(low) & np.isfinite(high))
    constant, sd = is_bounded & ~moments.centred.any(axis=0), spread(values, moments)
    return ColumnSummary(counts, low, high, moments.mean, moments.scale, sd, constant)


def sorted_columns(values: FloatArray) -> FloatArray:
    """Return a row for each column, which ends in its NaN."""
    ordered = np.empty(values.shape[::-1])
    for each in column_blocks(values):
        ordered[each] = values[:, each].T
        ordered[each].sort(axis=1)
    return ordered


def differs(first: FloatArray, second: FloatArray, spread: FloatArray | float) -> BoolArray:
    """Mark where two values of a statistic differ by more than rounding, in a file or otherwise.

    The difference is judged against the statistic's `spread`, and not against its size, which may
    be all offset, as with timestamps. Two NaN are the same.
    """
    with np.errstate(invalid="ignore"):
        leeway = np.nan_to_num(1e-5 * spread, posinf=0) + np.nan_to_num(
            1e-12 * abs(first), posinf=0
        )
        is_close = (np.abs(first - second) <= leeway) | (first == second)
    return np.asarray(~(is_close | (np.isnan(first) & np.isnan(second))))


def same_values(first: FloatArray, second: FloatArray, spread: FloatArray | float) -> bool:
    """Return whether the arrays have one shape, and no entry `differs`."""
    return first.shape == second.shape and not differs(first, second, spread).any()


def finite_range(values: FloatArray) -> FloatArray:
    """Return the range of each column's finite values, as the spread of a few of them.

    No range is taken as less than a millionth of the widest. That allows for the rounding in a
    component that happens not to vary, such as a coefficient of 0.
    """
    ranges = np.ptp(made_finite(values), axis=0)
    return np.asarray(np.maximum(ranges, 1e-6 * ranges.max()))
