"""Statistics of the sorted values: quantiles, the interquartile range and the trimmed mean."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..._base import FloatArray, IntArray, real_array, require
from ..._data.facts import UNBOUNDED, Facts
from ..._designs.batches import IndexedRows, RowBatch
from ..._designs.jackknife_samples import JackknifeSamples
from ..reductions import Cells, RunningCounts
from ..shortcuts import FEWEST_ROWS, Shortcut, order_statistics
from ..statistic import FastPaths
from .column import ColumnStatistic, counts_of, is_deletion
from .inputs import one_column

_LONG = 500  # Fewer sorted rows are gone through whole.
_MOST_EDGES, _MOST_PRODUCTS = 32, 2**23  # for each quantile; and for each resample


def median(x: Any) -> float:
    """The median, as ``numpy.median``.

    Parameters
    ----------
    x : array
        One column of numbers.

    Returns
    -------
    float
        The middle value, or the mean of the middle two.

    Examples
    --------
    >>> import pybca
    >>> pybca.stats.median([1, 2, 6, 7])
    4.0
    """
    return float(np.median(one_column("median", x)))


def quantile_of(x: Any, q: Any) -> Any:
    found = np.quantile(one_column("quantile", x), q)
    return found if np.ndim(q) else float(found)


def quantile(q: Any) -> Callable[[Any], Any]:
    """The statistic that is this quantile, interpolated as by ``numpy.quantile``.

    Parameters
    ----------
    q : float or list of float
        A probability from 0 to 1, or a list of them for a component each.

    Returns
    -------
    callable
        A function of one column.

    Examples
    --------
    >>> import pybca
    >>> pybca.stats.quantile(0.75)([1, 2, 6, 7, 9])
    7.0
    """
    levels = real_array("q", q)
    is_valid = levels.ndim < 2 and levels.size and ((levels >= 0) & (levels <= 1)).all()
    require(bool(is_valid), "q", "a probability from 0 to 1, or a list of them", q)
    return partial(quantile_of, q=levels.tolist())


def iqr(x: Any) -> float:
    """The interquartile range, as ``scipy.stats.iqr``.

    Parameters
    ----------
    x : array
        One column of numbers.

    Returns
    -------
    float
        The 0.75 quantile less the 0.25 quantile.

    Examples
    --------
    >>> import pybca
    >>> pybca.stats.iqr([1, 2, 6, 7, 9])
    5.0
    """
    return float(np.ptp(np.quantile(one_column("iqr", x), [0.25, 0.75])))


def trim_mean_of(x: Any, proportiontocut: float) -> float:
    ordered = np.sort(one_column("trim_mean", x))
    cut = int(proportiontocut * len(ordered))
    return np.nan if np.isnan(ordered[-1]) else float(ordered[cut : len(ordered) - cut].mean())


def trim_mean(p: float) -> Callable[[Any], float]:
    """The statistic that is this trimmed mean, as ``scipy.stats.trim_mean``.

    Parameters
    ----------
    p : float
        The share to cut from each end, below 0.5. The number of rows cut is rounded down.

    Returns
    -------
    callable
        A function of one column.

    Examples
    --------
    >>> import pybca
    >>> pybca.stats.trim_mean(0.2)([1, 2, 6, 7, 900])
    5.0
    """
    share = real_array("p", p)
    require(share.ndim == 0 and bool(0 <= share < 0.5), "p", "at least 0 and below 0.5", p)
    return partial(trim_mean_of, proportiontocut=float(share))


class Ordered(ColumnStatistic):
    """A statistic of the sorted values, which are sorted once."""

    @cached_property
    def order(self) -> IntArray:
        """The rows in the order of their values, but for any that are missing."""
        return np.argsort(self.values)[: len(self.values) - np.count_nonzero(self.is_missing)]

    @cached_property
    def ordered(self) -> FloatArray:
        return np.asarray(self.values[self.order])

    @cached_property
    def ranks(self) -> Cells:
        ranks = np.empty(len(self.order), dtype=np.int32)
        ranks[self.order] = np.arange(len(ranks))
        return Cells(ranks, len(ranks), self.design)

    @cached_property
    def _running(self) -> IntArray:
        """The number of observations up to and including each sorted row."""
        if not self.design.has_frequencies:
            return np.arange(1, len(self.order) + 1)
        return np.asarray(self.design.row_frequencies[self.order].cumsum())

    def observed_at(self, position: Any) -> Any:
        """Return that order statistic of the data, counted from 0, or an infinity beyond them."""
        inside = self.ordered.take(self._running.searchsorted(position, "right"), mode="clip")
        return np.where(
            position < 0, -np.inf, np.where(position < self._running[-1], inside, np.inf)
        )

    def remaining_at(self, position: Any) -> FloatArray:
        """Return that order statistic of the data without each row."""
        here, following = self.observed_at(position), self.observed_at(position + 1)
        return np.asarray(np.where(self.values <= here, following, here))

    def size_without_one(self, replacements: IntArray | None) -> Any:
        """Return the size of the jackknife samples: one number, unless some rows are missing."""
        size = int(self._running[-1]) - (replacements is None)
        if not self.has_missing:
            return size
        return (
            size + self.is_missing - (0 if replacements is None else self.is_missing[replacements])
        )


def _between(low: FloatArray, high: FloatArray, share: Any) -> FloatArray:
    """Interpolate from the nearer end, as NumPy does."""
    distance = high - low
    return np.asarray(np.where(share < 0.5, low + distance * share, high - distance * (1 - share)))


class Quantile(Ordered):
    option_names, top = ("q",), 1

    batch_cells = 2**19

    @property
    def cells(self) -> int:
        """Of clusters, only their counts and the rows near the quantiles are read."""
        design = self.design
        if design.row_units is None or design.row_units.min() < 0:
            return design.n_rows
        return min(design.n_units + int(np.median(np.diff(self._cluster_edges))), design.n_rows)

    def fast_paths(self) -> FastPaths:
        return replace(super().fast_paths(), jackknife=self._jackknife)

    @classmethod
    def supports(cls, keywords: Mapping[str, Any]) -> bool:
        q = np.asarray(keywords.get("q"))
        is_list = set(keywords) == {"q"} and q.dtype.kind in "iuf" and q.ndim < 2 and q.size
        return bool(is_list and ((q >= 0) & (q <= cls.top)).all())

    @cached_property
    def levels(self) -> FloatArray:
        return np.asarray(np.array(self.kwargs["q"], float, ndmin=1) / self.top)

    def combined(self, quantiles: FloatArray) -> FloatArray:
        return quantiles

    def component_facts(self) -> tuple[Facts, ...]:
        distinct = 1 + np.count_nonzero(self.ordered[1:] != self.ordered[:-1])
        has_ties = bool(distinct < self._running[-1] / 2)
        value_range = self.known.value_range or (UNBOUNDED if self.ordered[0] < 0 else None)
        return (Facts(value_range, is_quantile=True, keeps_bca=has_ties),) * len(self.estimate)

    def positions(self, size: int) -> IntArray:
        """Return the positions of the order statistics that a sample of this size needs."""
        spots = (size - 1) * self.levels
        return np.array(sorted({*map(math.floor, spots), *map(math.ceil, spots)}))

    def interpolated(self, size: Any, at: Callable[[Any], Any]) -> FloatArray:
        """Return the statistic from `at`, which gives any order statistic of each resample."""
        found = []
        for level in self.levels:
            spot = (size - 1) * level
            low, high = at(np.floor(spot).astype(np.intp)), at(np.ceil(spot).astype(np.intp))
            found.append(_between(low, high, spot % 1))
        return self.combined(np.stack(found, axis=-1))

    def from_ranks(self, size: int, ranks: IntArray) -> FloatArray:
        """Return the statistic from the ranks, in the data, of the values at `positions`."""
        positions = self.positions(size)
        return self.interpolated(size, lambda k: self.ordered[ranks[:, positions.searchsorted(k)]])

    def from_batch(self, batch: RowBatch) -> FloatArray:
        if isinstance(batch, IndexedRows) and batch.length and not self.has_missing:
            ranks = self.ranks.select(batch, self.positions(batch.length))
            return self.from_ranks(batch.length, ranks)
        if (counts := batch.cluster_counts()) is not None:
            return self._from_running_counts(self._by_cluster, counts)
        return self.from_counts(
            batch.small_counts if isinstance(batch, IndexedRows) else counts_of(batch)
        )

    def shortcut(self) -> Shortcut | None:
        design = self.design
        is_of_rows = design.is_multinomial and not design.is_stratified and design.row_units is None
        if not is_of_rows or self.shortcut_keeps_counts:
            return super().shortcut()
        if design.n_rows < FEWEST_ROWS:
            return None
        n = int(self._running[-1])
        positions, running = self.positions(n), self._running
        return Shortcut.in_blocks(
            lambda rng, size: order_statistics(rng, size, n, positions),
            lambda ranks: self.rescaled(self.from_ranks(n, running.searchsorted(ranks, "right"))),
            "as order statistics",
        )

    @cached_property
    def _sorted_weights(self) -> FloatArray | None:
        weights = self.design.observed_weights
        return None if weights is None else weights[self.order]

    def _edges(self, units: IntArray, n_units: int) -> IntArray:
        """Return places in the sorted rows that part where each quantile is likely to fall.

        They bear only on the speed. Each costs a product with the units' counts, and shortens the
        run of rows that must be gone through.
        """
        n, design = len(units), self.design
        if n < _LONG:
            return np.array([0, n])
        weights = (
            design.row_frequencies[self.order]
            if self._sorted_weights is None
            else self._sorted_weights
        )
        running, totals, edges = np.abs(weights).cumsum(), np.bincount(units, weights, n_units), []
        for level in self.levels:
            place = running.searchsorted(level * running[-1])
            excess = np.bincount(units[:place], weights[:place], n_units) - level * totals
            # This is the standard error of the count below the quantile, as the units are drawn.
            sd = np.sqrt(
                excess @ (excess / (design.units.frequencies if design.has_frequencies else 1))
            )
            count = min(int(np.sqrt(64 * sd / running[-1] * n / n_units)), _MOST_EDGES) + 2
            places = running.searchsorted(level * running[-1] + sd * np.linspace(-4, 4, count))
            edges.append(np.append(places[0] - 16, places[1:] + 16))
        inner = np.unique(np.clip(np.concatenate(edges), 0, n))
        return np.unique([0, *inner[:: 1 + len(inner) * n_units // _MOST_PRODUCTS], n])

    @cached_property
    def _sorted_clusters(self) -> IntArray:
        assert self.design.row_units is not None
        return np.asarray(self.design.row_units[self.order])

    @cached_property
    def _cluster_edges(self) -> IntArray:
        return self._edges(self._sorted_clusters, self.design.n_units)

    @cached_property
    def _by_cluster(self) -> RunningCounts:
        weights, count = self._sorted_weights, self.design.n_units
        return RunningCounts(self._sorted_clusters, weights, count, self._cluster_edges)

    @cached_property
    def _by_row(self) -> RunningCounts:
        n = len(self.values)
        return RunningCounts(self.order, None, n, self._edges(self.order, n))

    def from_counts(self, counts: Any) -> FloatArray:
        return self._from_running_counts(self._by_row, counts)

    def _from_running_counts(self, running: RunningCounts, counts: Any) -> FloatArray:
        up_to_edges = running.up_to_edges(counts)
        sizes = up_to_edges[:, -1:]
        if counts.dtype.kind == "f":
            # Weights have no order statistics: invert their distribution, and average where it is
            # flat, to within rounding.
            shares = np.clip([self.levels - 1e-13, self.levels + 1e-13], 0, 1 - 1e-13)
            thresholds, fractions = sizes * shares.ravel(), np.full(len(self.levels), 0.5)
        else:
            spots = (sizes - 1) * self.levels
            thresholds, fractions = np.hstack([np.floor(spots), np.ceil(spots)]), spots % 1
        ends = self.ordered[running.first_above(counts, up_to_edges, thresholds)]
        low, high = np.split(ends, 2, axis=1)
        quantiles = _between(low, high, fractions)
        return self.combined(np.where(sizes > 0, quantiles, np.nan))

    def _jackknife(self, samples: JackknifeSamples) -> FloatArray | None:
        if samples.row_groups is None or not is_deletion(samples):
            return self.without_each_row(samples)
        n, groups = len(self.order), samples.row_groups[self.order] + 1  # 0 is never left out
        keys, sizes = (
            np.sort(groups * n + np.arange(n)),
            np.bincount(groups, minlength=len(samples) + 1),
        )
        firsts, removed = sizes.cumsum() - sizes, np.arange(1, len(sizes))
        changes = [(-1, removed)]
        changes += [] if samples.replacements is None else [(1, removed[samples.replacements])]

        def at(positions: Any) -> FloatArray:
            """Return each sample's order statistic, by bisection among the data's ranks."""
            low = positions - (0 if samples.replacements is None else sizes[changes[-1][1]])
            low, high = np.maximum(low, 0), np.minimum(positions + sizes[removed], n - 1)
            while (low < high).any():
                middle = (low + high) // 2
                held = middle + 1
                for sign, own in changes:
                    held += sign * (keys.searchsorted(own * n + middle, "right") - firsts[own])
                is_past = held > positions
                low, high = np.where(is_past, low, middle + 1), np.where(is_past, middle, high)
            return np.asarray(self.ordered.take(low, mode="clip"))

        left = n + np.sum([sign * sizes[own] for sign, own in changes], axis=0)
        return self.rescaled(np.where(left[:, None] > 0, self.interpolated(left, at), np.nan))

    def from_samples(self, samples: FloatArray) -> FloatArray:
        ordered = np.sort(samples, axis=1)
        found = self.interpolated(samples.shape[1], lambda k: ordered[:, k])
        return np.where(np.isnan(ordered[:, -1:]), np.nan, found)

    def without_each(self, replacements: IntArray | None) -> FloatArray:
        def at(position: Any) -> FloatArray:
            if replacements is None:
                return self.remaining_at(position)
            low, high = self.remaining_at(position - 1), self.remaining_at(position)
            return np.asarray(np.fmin(np.maximum(self.values[replacements], low), high))

        return self.interpolated(self.size_without_one(replacements), at)


class Percentile(Quantile):
    top = 100


class Median(Quantile):
    levels = np.array([0.5])

    @classmethod
    def supports(cls, keywords: Mapping[str, Any]) -> bool:
        return not keywords


class InterquartileRange(Median):
    known = Facts((0.0, np.inf))
    levels = np.array([0.25, 0.75])

    def combined(self, quantiles: FloatArray) -> FloatArray:
        return np.diff(quantiles, axis=-1)


class TrimmedMean(Ordered):
    option_names = ("proportiontocut",)

    @classmethod
    def supports(cls, keywords: Mapping[str, Any]) -> bool:
        return super().supports(keywords) and 0 <= keywords.get("proportiontocut", -1) < 0.5

    def _cut(self, size: Any, *, whole: bool = True) -> Any:
        cut = self.kwargs["proportiontocut"] * size
        return np.floor(cut).astype(np.intp) if whole else cut

    def _kept(self, counts: Any) -> Any:
        """Return how much of each count is left after the cuts. They are in sorted order."""
        running = counts.cumsum(axis=1)
        cut = self._cut(running[:, -1:], whole=counts.dtype.kind != "f")
        return np.diff(running.clip(cut, running[:, -1:] - cut), axis=1, prepend=cut)

    def _from_ordered(self, counts: Any) -> FloatArray:
        kept = self._kept(counts).astype(float)
        return np.asarray(kept @ self.ordered / kept.sum(axis=1))

    def from_batch(self, batch: RowBatch) -> FloatArray:
        return self._from_ordered(self.ranks.tallies(batch))

    def from_samples(self, samples: FloatArray) -> FloatArray:
        ordered, cut = np.sort(samples, axis=1), self._cut(samples.shape[1])
        means = ordered[:, cut : samples.shape[1] - cut].mean(axis=1)
        return np.where(np.isnan(ordered[:, -1]), np.nan, means)

    def influence(self, counts: Any) -> FloatArray:
        """Return the influence values, in which a row counts as its winsorised value."""
        kept = self._kept(counts.take(self.order, axis=1).astype(np.intp))
        low = self.ordered[(kept > 0).argmax(axis=1), None]
        high = self.ordered[-1 - (kept[:, ::-1] > 0).argmax(axis=1), None]
        pulled = self.values.clip(low, high) - low
        pulled -= (counts * pulled).sum(axis=1, keepdims=True) / counts.sum(axis=1, keepdims=True)
        return np.asarray(pulled / kept.sum(axis=1, keepdims=True))

    def without_each(self, replacements: IntArray | None) -> FloatArray:
        size = self.size_without_one(replacements)
        start = int(self._cut(size))
        stop = size - start
        # The data's order statistics from `start` to `last` hold all that stay, and one that goes.
        last = stop - (replacements is not None)
        low, high = self.observed_at(start), self.observed_at(last)
        held = np.diff(self._running.clip(start, last + 1), prepend=start)
        sums = held @ (self.ordered - low) - (self.values.clip(low, high) - low)
        if replacements is not None:
            ends = self.remaining_at(start - 1), self.remaining_at(last)
            sums += self.values[replacements].clip(*ends) - low
        return np.asarray(low + sums / (stop - start))
