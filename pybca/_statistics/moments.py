"""The mean, sum, variance and standard deviation, which have closed forms throughout."""

from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from .._base import FloatArray, IntArray
from .._designs import Deletions, Patterns
from .._formulas.influence import group_sums
from .._formulas.scaling import EPSILON, binary_scale, ratio
from .._formulas.standard_errors import linear_variance, sums_within
from .column import ColumnStatistic


class Mean(ColumnStatistic):
    needs_squares: ClassVar[bool] = False

    @cached_property
    def _origin(self) -> float:
        """Sums are taken about one of the values, so that no digits are lost."""
        return float(self.ordered[len(self.ordered) // 2])

    def _from_sums(self, origin: Any, sizes: Any, sums: FloatArray, squares: Any) -> FloatArray:
        """From the sums of the rows' distances from `origin`, and of their squares."""
        return np.asarray(origin + sums / sizes)

    def from_counts(self, counts: FloatArray) -> FloatArray:
        weights = counts.astype(np.float64)
        sums = weights @ (self.values - self._origin)
        return self._from_sums(self._origin, weights.sum(axis=1), sums, None)

    def jackknife(self, deletions: Deletions) -> FloatArray:
        copies, first = deletions.row_copies, self.values[0]
        mean = first + copies @ (self.values - first) / copies.sum()
        centred = self.values - mean
        removed = np.stack([np.ones(len(centred)), centred, centred * centred], axis=1)
        whole = copies @ removed
        if deletions.row_groups is not None:
            removed = group_sums(removed, deletions.row_groups, len(deletions))
        if deletions.donors is not None:
            removed = removed - removed[deletions.donors]
        return self.rescaled(self._from_sums(mean, *(whole - removed).T))

    def standard_errors(self, unit_counts: IntArray) -> FloatArray:
        """The linearised standard error on each resample, under its design."""
        weights, row_units = unit_counts.astype(np.float64), self.design.row_units
        counts = weights if row_units is None else weights[:, row_units]
        totals, centred = counts.sum(axis=1), self.values - self._origin

        def variance_of(influence: FloatArray) -> FloatArray:
            of_units = influence if row_units is None else sums_within(influence, row_units)
            return linear_variance(of_units, weights, self.design.units)

        centred = centred - (counts @ centred / totals)[:, None]
        return self.rescaled(self._error(centred, counts, totals, variance_of))

    def _error(
        self, centred: FloatArray, counts: FloatArray, totals: FloatArray, variance_of: Any
    ) -> FloatArray:
        return np.asarray(np.sqrt(variance_of(centred / totals[:, None])))

    def nested(self, drawn: IntArray, patterns: Patterns) -> FloatArray:
        """A pattern counts positions among an outer resample's units, so each sum is a product."""
        centred, row_units = self.values - self._origin, self.design.row_units
        sizes: Any = None
        within: Any = 0.0
        if row_units is not None:
            sizes = np.bincount(row_units)
            means = np.bincount(row_units, centred) / sizes
            within = np.bincount(row_units, np.square(centred - means[row_units]))[drawn]
            centred, sizes = means, sizes[drawn].astype(np.float64)
        # About one of its own values, a constant resample gives exact zeros.
        anchors = centred[drawn[:, :1]]
        gaps = centred[drawn] - anchors
        firsts = gaps if sizes is None else gaps * sizes
        seconds = firsts * gaps + within if self.needs_squares else None
        values = []
        for counts in patterns.counts():
            totals = np.float64(drawn.shape[1]) if sizes is None else sizes @ counts.T
            squares = None if seconds is None else seconds @ counts.T
            values += [self._from_sums(self._origin + anchors, totals, firsts @ counts.T, squares)]
        return self.rescaled(np.concatenate(values, axis=1))


class Sum(Mean):
    def _from_sums(self, origin: Any, sizes: Any, sums: FloatArray, squares: Any) -> FloatArray:
        return np.asarray(origin * sizes + sums)

    def from_counts(self, counts: FloatArray) -> FloatArray:
        return np.asarray(counts.astype(np.float64) @ self.values)

    def _error(
        self, centred: FloatArray, counts: FloatArray, totals: FloatArray, variance_of: Any
    ) -> FloatArray:
        # Clusters of unequal size make the level of the values matter too.
        return np.asarray(np.sqrt(variance_of(np.broadcast_to(self.values, centred.shape))))


class Variance(Mean):
    option_names, degree, needs_squares = ("ddof",), 2, True

    def _dispersion(self, squares: FloatArray, sizes: Any) -> FloatArray:
        variance = squares / (sizes - self.kwargs.get("ddof", 0))
        return np.asarray(variance if self.degree == 2 else np.sqrt(variance))

    def _from_sums(self, origin: Any, sizes: Any, sums: FloatArray, squares: Any) -> FloatArray:
        spread = squares - sums * sums / sizes
        spread[spread <= 64 * EPSILON * np.abs(squares)] = 0
        return self._dispersion(spread, sizes)

    def from_counts(self, counts: FloatArray) -> FloatArray:
        weights, centred = counts.astype(np.float64), self.values - self._origin
        totals = weights.sum(axis=1)
        squares = np.square(centred - (weights @ centred / totals)[:, None])
        return self._dispersion(np.einsum("ij,ij->i", weights, squares), totals)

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
        return np.asarray(np.sqrt(ratio(variance * inflation, 4 * second)) * size)


class StandardDeviation(Variance):
    degree = 1
