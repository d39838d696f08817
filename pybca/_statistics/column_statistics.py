"""np.mean, np.sum, np.var, np.std and np.median on one column: batched, with closed forms."""

import functools
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from .._base import FloatArray, IntArray
from .._designs import Deletions
from .._formulas.influence import Units, group_sums
from .._formulas.scaling import EPSILON, binary_scale, ratio
from .._formulas.standard_errors import linear_variance, sums_within

_NAMES = {np.mean: "mean", np.sum: "sum", np.var: "var", np.std: "std", np.median: "median"}


def recognise(func: Any, kwargs: Mapping[str, Any]) -> tuple[str, float] | None:
    """The name and ddof of a NumPy function that has a fast path."""
    if isinstance(func, functools.partial) and not func.args:
        return recognise(func.func, {**func.keywords, **kwargs})
    name = next((name for known, name in _NAMES.items() if func is known), None)
    ddof = kwargs.get("ddof", 0)
    if name is None or not set(kwargs) <= ({"ddof"} if name in ("var", "std") else set()):
        return None
    return (name, float(ddof)) if isinstance(ddof, Real) else None


class ColumnStatistic:
    """Works in float64, on the column divided by a power of two so that nothing overflows."""

    def __init__(self, name: str, ddof: float, column: FloatArray) -> None:
        self.name, self.ddof, self.column = name, ddof, column
        self._scale = float(binary_scale(column))
        self._values = column / self._scale

    def _rescaled(self, values: FloatArray) -> FloatArray:
        return values * self._scale * self._scale if self.name == "var" else values * self._scale

    @cached_property
    def _order(self) -> IntArray:
        return np.argsort(self._values)

    @cached_property
    def _sorted(self) -> FloatArray:
        return np.asarray(self._values[self._order])

    @cached_property
    def _ranks(self) -> IntArray:
        ranks = np.empty(len(self._order), dtype=np.int32)
        ranks[self._order] = np.arange(len(ranks))
        return ranks

    def _of_scaled(self, samples: FloatArray) -> FloatArray:
        options = {"ddof": self.ddof} if self.name in ("var", "std") else {}
        return self._rescaled(getattr(np, self.name)(samples, axis=1, **options))

    def from_draws(self, draws: FloatArray) -> FloatArray:
        """Each row of `draws` is a new version of the column."""
        return self._of_scaled(draws / self._scale)

    def from_rows(self, rows: IntArray) -> FloatArray:
        if self.name != "median":
            # Clipping is quicker than checking the bounds.
            return self._of_scaled(self._values.take(rows, mode="clip"))
        # Partitioning small integers at one point is several times quicker than np.median.
        ranks, half = self._ranks.take(rows, mode="clip"), rows.shape[1] // 2
        ranks.partition(half, axis=1)
        high = ranks[:, half]
        low = high if rows.shape[1] % 2 else ranks[:, :half].max(axis=1)
        return self._rescaled((self._sorted[low] + self._sorted[high]) / 2)

    def from_counts(self, counts: FloatArray) -> FloatArray:
        """The counts may be fractions, which weight the rows."""
        if self.name == "median":
            running = counts[:, self._order].cumsum(axis=1)
            half = running[:, -1:] / 2
            low, high = (running >= half).argmax(axis=1), (running > half).argmax(axis=1)
            return self._rescaled((self._sorted[low] + self._sorted[high]) / 2)
        weights = counts.astype(np.float64)
        totals = weights.sum(axis=1)
        if self.name == "sum":
            return self._rescaled(weights @ self._values)
        origin = self._sorted[len(self._sorted) // 2]
        shifts = weights @ (self._values - origin) / totals
        if self.name == "mean":
            return self._rescaled(origin + shifts)
        squares = np.einsum("ij,ij->i", weights, np.square(self._values - origin - shifts[:, None]))
        return self._rescaled(self._dispersion(squares, totals))

    def _dispersion(self, squares: FloatArray, totals: Any) -> FloatArray:
        variance = np.maximum(squares, 0) / (totals - self.ddof)
        return np.asarray(variance if self.name == "var" else np.sqrt(variance))

    def standard_errors(
        self, unit_counts: IntArray, units: Units, row_units: IntArray | None
    ) -> FloatArray:
        """The linearised standard error on each resample, under its design. Not for the median."""
        weights = unit_counts.astype(np.float64)
        counts = weights if row_units is None else weights[:, row_units]
        totals = counts.sum(axis=1)
        centred = self._values - self._sorted[len(self._sorted) // 2]
        centred = centred - (counts @ centred / totals)[:, None]
        influence = centred / totals[:, None]
        if self.name == "sum":
            # Clusters of unequal size make the level of the values matter too.
            influence = np.broadcast_to(self._values, centred.shape)
        elif self.name != "mean":
            size = binary_scale(centred.T)
            squares = np.square(centred / size[:, None])
            second = np.einsum("ij,ij->i", counts, squares) / totals
            influence = (squares - second[:, None]) / totals[:, None]
        if row_units is not None:
            influence = sums_within(influence, row_units)
        variance = linear_variance(influence, weights, units)
        if self.name in ("mean", "sum"):
            return self._rescaled(np.sqrt(variance))
        # The exact variance of s² has this second term. It keeps the error away from 0.
        variance += 2 * second**2 / (totals * (totals - 1))
        inflation = totals / (totals - self.ddof)
        if self.name == "var":
            return self._rescaled(np.sqrt(variance) * inflation * size * size)
        return self._rescaled(np.sqrt(ratio(variance * inflation, 4 * second)) * size)

    def nested(
        self, drawn: IntArray, patterns: Iterable[FloatArray], row_units: IntArray | None
    ) -> Iterator[FloatArray]:
        """The statistic on resamples of resamples, as (outer, inner) blocks. Not for the median.

        `drawn` has each outer resample's units, and a pattern counts positions among them.
        """
        origin = self._sorted[len(self._sorted) // 2]
        centred = self._values - origin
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
        seconds = firsts * gaps + within if self.name in ("var", "std") else None
        for counts in patterns:
            totals = np.float64(drawn.shape[1]) if sizes is None else sizes @ counts.T
            sums = firsts @ counts.T
            if seconds is not None:
                squares = seconds @ counts.T
                spread = squares - sums * sums / totals
                spread[spread <= 64 * EPSILON * squares] = 0
                yield self._rescaled(self._dispersion(spread, totals))
            else:
                means = origin + (anchors + sums / totals)
                yield self._rescaled(means if self.name == "mean" else means * totals)

    def has_closed_jackknife(self, *, single_rows: bool) -> bool:
        return self.name != "median" or single_rows

    def jackknife(self, deletions: Deletions) -> FloatArray:
        """The statistic on each of the deletions, in time proportional to n."""
        copies = deletions.row_copies
        if self.name == "median":
            return self._rescaled(self._median_without_each(copies))
        total = copies.sum()
        origin = self._values[0]
        mean = origin + copies @ (self._values - origin) / total
        centred = self._values - mean
        removed = np.stack([np.ones(len(centred)), centred, centred * centred], axis=1)
        whole = copies @ removed
        if deletions.row_groups is not None:
            removed = group_sums(removed, deletions.row_groups, len(deletions))
        sizes, sums, squares = (whole - removed).T
        if self.name == "mean":
            return self._rescaled(mean + sums / sizes)
        if self.name == "sum":
            return self._rescaled(mean * sizes + sums)
        return self._rescaled(self._dispersion(squares - sums * sums / sizes, sizes))

    def _median_without_each(self, copies: FloatArray) -> FloatArray:
        running = copies[self._order].cumsum()

        def remaining(position: int) -> FloatArray:
            here, following = self._sorted[running.searchsorted([position, position + 1], "right")]
            return np.asarray(np.where(self._values <= here, following, here))

        left = int(running[-1]) - 1
        return np.asarray((remaining((left - 1) // 2) + remaining(left // 2)) / 2)
