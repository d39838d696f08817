"""The mean, sum, variance, standard deviation and skewness: as plain functions, and for batches.

The classes of all but the last take a table too, and then give a value for each column.
"""

from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ..._base import FloatArray, IntArray
from ..._data.facts import UNBOUNDED, Facts
from ..._designs.samplers import Patterns
from ..._designs.series import Blocks
from ..._math.block_length import cosine_errors
from ..._math.descriptive import skewness
from ..._math.influence import linear_variance, sums_within
from ..._math.scaling import EPSILON, binary_scale, safe_ratio
from .inputs import one_column
from .sums import OfCentredSums, OfSums


def mean(x: Any) -> float:
    """The mean, as ``numpy.mean``.

    Parameters
    ----------
    x : array
        One column of numbers.

    Returns
    -------
    float
        The mean.

    Examples
    --------
    >>> import pybca
    >>> pybca.stats.mean([1, 2, 6])
    3.0
    """
    return float(np.mean(one_column("mean", x)))


def sum(x: Any) -> float:
    """The total, as ``numpy.sum``. Under survey weights it is the weighted total.

    Parameters
    ----------
    x : array
        One column of numbers.

    Returns
    -------
    float
        The total.

    Examples
    --------
    >>> import pybca
    >>> pybca.stats.sum([1, 2, 6])
    9.0
    """
    return float(np.sum(one_column("sum", x)))


def var(x: Any, *, ddof: float = 0) -> float:
    """The variance, as ``numpy.var``.

    Parameters
    ----------
    x : array
        One column of numbers.
    ddof : int, default 0
        The divisor is n − ddof. As in NumPy, it is 0 unless given.

    Returns
    -------
    float
        The variance.

    Examples
    --------
    >>> import pybca
    >>> pybca.stats.var([1, 2, 6], ddof=1)
    7.0
    """
    return float(np.var(one_column("var", x), ddof=ddof))


def std(x: Any, *, ddof: float = 0) -> float:
    """The standard deviation, as ``numpy.std``.

    Parameters
    ----------
    x : array
        One column of numbers.
    ddof : int, default 0
        The divisor is n − ddof. As in NumPy, it is 0 unless given.

    Returns
    -------
    float
        The standard deviation.

    Examples
    --------
    >>> import pybca
    >>> pybca.stats.std([1, 5])
    2.0
    """
    return float(np.std(one_column("std", x), ddof=ddof))


def skew(x: Any, *, bias: bool = True) -> float:
    """The skewness, as ``scipy.stats.skew``.

    Parameters
    ----------
    x : array
        One column of numbers.
    bias : bool, default True
        If False, apply the usual correction for a small sample.

    Returns
    -------
    float
        The third central moment over the second to the power 1.5; NaN for a constant.

    Examples
    --------
    >>> import pybca
    >>> round(pybca.stats.skew([1, 2, 6]), 3)
    0.595
    """
    values = one_column("skew", x)
    centred = (values - values[0]) / binary_scale(values)
    centred -= centred.mean()
    return float(skewness(len(values), np.sum(centred**2), np.sum(centred**3), bias=bias))


class Moment(OfSums):
    """A function of the first two moments. On a constant resample its error is exactly 0."""

    needs_squares: ClassVar[bool] = False

    @cached_property
    def origin(self) -> FloatArray:
        raise NotImplementedError

    def about(self, origin: Any, sizes: Any, sums: FloatArray, squares: Any) -> FloatArray:
        """Return the value from the sums of the distances from `origin`, and of their squares."""
        raise NotImplementedError

    def from_sums(self, sums: FloatArray) -> FloatArray:
        end = 1 + self.table.shape[1]
        return self.about(self.origin, sums[..., :1], sums[..., 1:end], sums[..., end:])

    def standard_errors(self, unit_counts: IntArray) -> FloatArray:
        """Return the linearised standard error on each resample, under its design."""
        weights, row_units = unit_counts.astype(np.float64), self.design.row_units
        counts = weights if row_units is None else weights[:, row_units]
        # About one of its own values, a constant resample gives exact zeros.
        totals, centred = counts.sum(axis=1), self.values - self.values[counts.argmax(axis=1), None]

        def variance_of(influence: FloatArray) -> FloatArray:
            of_units = influence if row_units is None else sums_within(influence, row_units)
            return linear_variance(of_units, weights, self.design.units)

        centred -= (np.einsum("ij,ij->i", counts, centred) / totals)[:, None]
        return self.rescaled(self._error(centred, counts, totals, variance_of))

    def _error(
        self, centred: FloatArray, counts: FloatArray, totals: FloatArray, variance_of: Any
    ) -> FloatArray:
        """Return the standard errors, where `variance_of` takes the rows' influence values."""
        return np.asarray(np.sqrt(variance_of(centred / totals[:, None])))

    def nested(self, drawn: IntArray, patterns: Patterns) -> FloatArray | None:
        """Return the values on the inner resamples, about a value of each outer one."""
        if self.has_missing:
            return super().nested(drawn, patterns)
        centred, row_units = self.values - self.origin, self.design.row_units
        sizes: Any = None
        within: Any = 0.0
        if row_units is not None:
            sizes = np.bincount(row_units)
            means = np.bincount(row_units, centred) / sizes
            within = np.bincount(row_units, np.square(centred - means[row_units]))[drawn]
            centred, sizes = means, sizes[drawn].astype(np.float64)
        anchors = centred[drawn[:, :1]]
        deviations = centred[drawn] - anchors
        firsts = deviations if sizes is None else deviations * sizes
        seconds = firsts * deviations + within if self.needs_squares else None
        values = []
        for counts in patterns.counts():
            totals = np.float64(drawn.shape[1]) if sizes is None else sizes @ counts.T
            squares = None if seconds is None else seconds @ counts.T
            values += [self.about(self.origin + anchors, totals, firsts @ counts.T, squares)]
        return self.rescaled(np.concatenate(values, axis=1))


class Mean(Moment):
    @cached_property
    def origin(self) -> FloatArray:
        """Values that are close, for their size, are summed about one of them, which is exact."""
        low, high = np.fmin.reduce(self.table), np.fmax.reduce(self.table)
        return np.where(high - low <= np.minimum(abs(low), abs(high)) / 16, low, 0.0)

    def terms(self, table: FloatArray) -> list[FloatArray]:
        return [table - self.origin if self.origin.any() else table]

    def about(self, origin: Any, sizes: Any, sums: FloatArray, squares: Any) -> FloatArray:
        means = sums / sizes
        return np.asarray(means + origin if np.any(origin) else means)

    def from_samples(self, samples: FloatArray) -> FloatArray:
        return np.asarray(samples.mean(axis=1))

    def component_facts(self) -> tuple[Facts, ...]:
        """Return the components' facts.

        A column of only 0 and 1 has a proportion for its mean. A negative value has no floor.
        """
        table, signed = self._unscaled, self.known._replace(value_range=UNBOUNDED)
        if self.has_missing:
            table = np.nan_to_num(table)
        lows = table.min(axis=0).tolist()
        facts = [signed if low < 0 else self.known for low in lows]
        for j, low in enumerate(lows):
            if low in (0, 1) and not self.known.is_total and np.isin(table[:, j], (0, 1)).all():
                facts[j] = Facts((0.0, 1.0), (self.proportion(table[:, j], ~self.is_missing),))
        if not isinstance(self.design, Blocks):
            return tuple(facts)
        if self.has_missing and not self.known.is_total:
            # To first order, it is the mean of each row's deviation over the share that is present.
            is_present = ~self.is_missing[:, None]
            table = (table - self.estimate) * is_present / is_present.mean()
        errors, df = cosine_errors(table)
        errors *= len(table) if self.known.is_total else 1
        return tuple(e._replace(se=se, df=df) for e, se in zip(facts, errors.tolist(), strict=True))


class Sum(Mean):
    known = Facts(is_total=True)

    def about(self, origin: Any, sizes: Any, sums: FloatArray, squares: Any) -> FloatArray:
        return np.asarray(origin * sizes + sums)

    def rescaled(self, values: FloatArray) -> FloatArray:
        return super().rescaled(values) * self.design.total_factor

    def from_samples(self, samples: FloatArray) -> FloatArray:
        return np.asarray(samples.sum(axis=1))

    def _error(
        self, centred: FloatArray, counts: FloatArray, totals: FloatArray, variance_of: Any
    ) -> FloatArray:
        # Clusters of unequal size make the level of the values matter too.
        return np.asarray(np.sqrt(variance_of(np.broadcast_to(self.values, centred.shape))))


class Variance(OfCentredSums, Moment):
    option_names, degree, needs_squares = ("ddof",), 2, True
    known = Facts((0.0, np.inf))

    def about(self, origin: Any, sizes: Any, sums: FloatArray, squares: Any) -> FloatArray:
        spread = squares - sums * sums / sizes
        spread[spread <= 64 * EPSILON * np.abs(squares)] = 0
        variance = spread / np.maximum(sizes - self.kwargs.get("ddof", 0), 0)
        return np.asarray(variance if self.degree == 2 else np.sqrt(variance))

    def from_samples(self, samples: FloatArray) -> FloatArray:
        variance = samples.var(axis=1, **self.kwargs)
        return np.asarray(variance if self.degree == 2 else np.sqrt(variance))

    def _error(
        self, centred: FloatArray, counts: FloatArray, totals: FloatArray, variance_of: Any
    ) -> FloatArray:
        size = binary_scale(centred.T)
        squares = np.square(centred / size[:, None])
        second = np.einsum("ij,ij->i", counts, squares) / totals
        variance = variance_of((squares - second[:, None]) / totals[:, None])
        # The exact variance of s² has this second term. It keeps the error away from 0.
        variance += 2 * second**2 / (totals * (totals - 1))
        inflation = totals / (totals - self.kwargs.get("ddof", 0))
        if self.degree == 2:
            return np.asarray(np.sqrt(variance) * inflation * size * size)
        return np.asarray(np.sqrt(safe_ratio(variance * inflation, 4 * second)) * size)


class StandardDeviation(Variance):
    degree = 1


class Skewness(OfCentredSums):
    option_names, degree = ("bias",), 0
    known = Facts(UNBOUNDED)

    def more_terms(self, deviations: FloatArray) -> list[FloatArray]:
        return [deviations * deviations * deviations]

    def from_sums(self, sums: FloatArray) -> FloatArray:
        sizes, firsts, seconds, thirds = sums.T
        mean = firsts / sizes
        cubes = thirds - mean * (3 * seconds - 2 * mean * firsts)
        return skewness(sizes, self.spreads(sums)[:, 0], cubes, **self.kwargs)

    def from_samples(self, samples: FloatArray) -> FloatArray:
        deviations = samples - samples[:, :1]
        deviations -= deviations.mean(axis=1, keepdims=True)
        squares = deviations * deviations
        return skewness(
            deviations.shape[1], squares.sum(1), (squares * deviations).sum(1), **self.kwargs
        )
