"""Statistics of the sorted values: quantiles, the interquartile range and the trimmed mean."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..._base import FloatArray, IntArray, real_array, require
from ..._data.facts import UNBOUNDED, Facts
from ..._designs.batches import IndexedRows, RowBatch
from ..reductions import Cells
from ..shortcuts import FEWEST_ROWS, Shortcut, order_statistics
from .column import ColumnStatistic, one_column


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
    @cached_property
    def order(self) -> IntArray:
        return np.argsort(self.values)

    @cached_property
    def ordered(self) -> FloatArray:
        return np.asarray(self.values[self.order])

    @cached_property
    def ranks(self) -> Cells:
        ranks = np.empty(len(self.order), dtype=np.int32)
        ranks[self.order] = np.arange(len(ranks))
        return Cells(ranks, len(ranks))

    @cached_property
    def _running(self) -> IntArray:
        if not self.design.has_frequencies:
            return np.arange(1, len(self.values) + 1)
        return np.asarray(self.design.row_frequencies[self.order].cumsum())

    def observed_at(self, position: int) -> float:
        """That order statistic of the data, counted from 0."""
        if not 0 <= position < self._running[-1]:
            return np.inf if position >= 0 else -np.inf
        return float(self.ordered[self._running.searchsorted(position, "right")])

    def remaining_at(self, position: int) -> FloatArray:
        """The same, without each row."""
        here, following = self.observed_at(position), self.observed_at(position + 1)
        return np.where(self.values <= here, following, here)

    def size_without_one(self, replacements: IntArray | None) -> int:
        return int(self._running[-1]) - (replacements is None)


class Quantile(Ordered):
    option_names, top = ("q",), 1

    @property
    def batch_cells(self) -> int:  # type: ignore[override]
        """Row numbers are read a few resamples at a time, and counts all at once."""
        return 2**19 if self.design.row_units is None and self.design.is_multinomial else 2**16

    @classmethod
    def honours(cls, keywords: Mapping[str, Any]) -> bool:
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
        """The order statistics that a sample of this size needs, in order."""
        spots = (size - 1) * self.levels
        return np.array(sorted({*map(math.floor, spots), *map(math.ceil, spots)}))

    def interpolated(self, size: Any, at: Callable[[Any], Any]) -> FloatArray:
        """From `at`, which gives any order statistic of each resample."""
        found = []
        for level in self.levels:
            spot = (size - 1) * level
            low, high = at(np.floor(spot).astype(np.intp)), at(np.ceil(spot).astype(np.intp))
            share, gap = spot % 1, high - low
            found.append(np.where(share < 0.5, low + gap * share, high - gap * (1 - share)))
        return self.combined(np.stack(found, axis=-1))

    def from_ranks(self, size: int, ranks: IntArray) -> FloatArray:
        """From the rank, in the data, of each resample's value at each of `positions`."""
        positions = self.positions(size)
        return self.interpolated(size, lambda k: self.ordered[ranks[:, positions.searchsorted(k)]])

    def from_batch(self, batch: RowBatch) -> FloatArray:
        if not isinstance(batch, IndexedRows) or not batch.length:
            return super().from_batch(batch)
        return self.from_ranks(batch.length, self.ranks.select(batch, self.positions(batch.length)))

    def exact_law(self) -> Shortcut | None:
        design = self.design
        if not design.is_multinomial or design.is_stratified or design.row_units is not None:
            return super().exact_law()
        if design.n_rows < FEWEST_ROWS:
            return None
        n = int(self._running[-1])
        positions, running = self.positions(n), self._running
        return Shortcut(
            lambda rng, size: order_statistics(rng, size, n, positions),
            lambda ranks: self.rescaled(self.from_ranks(n, running.searchsorted(ranks, "right"))),
            "as order statistics",
        )

    def from_counts(self, counts: Any) -> FloatArray:
        running = counts.take(self.order, axis=1).cumsum(axis=1)

        def first(is_past: Any) -> FloatArray:
            return np.asarray(self.ordered[is_past.argmax(axis=1)])

        if counts.dtype.kind != "f":
            return self.interpolated(running[:, -1], lambda k: first(running > k[:, None]))
        # Weights have no order statistics: invert their distribution, and average where it is flat.
        totals, found = running[:, -1:], []
        for level in self.levels:
            low = first((running >= totals * (level - 1e-13)) & (running > 0))
            high = first((running > totals * (level + 1e-13)) | (running == totals))
            found.append((low + high) / 2)
        return self.combined(np.stack(found, axis=-1))

    def from_samples(self, samples: FloatArray) -> FloatArray:
        ordered = np.sort(samples, axis=1)
        found = self.interpolated(samples.shape[1], lambda k: ordered[:, k])
        return np.where(np.isnan(ordered[:, -1:]), np.nan, found)

    def without_each(self, replacements: IntArray | None) -> FloatArray:
        def at(position: int) -> FloatArray:
            if replacements is None:
                return self.remaining_at(position)
            low, high = self.remaining_at(position - 1), self.remaining_at(position)
            return np.asarray(self.values[replacements].clip(low, high))

        return self.interpolated(self.size_without_one(replacements), at)


class Percentile(Quantile):
    top = 100


class Median(Quantile):
    levels = np.array([0.5])

    @classmethod
    def honours(cls, keywords: Mapping[str, Any]) -> bool:
        return not keywords


class InterquartileRange(Median):
    known = Facts((0.0, np.inf))
    levels = np.array([0.25, 0.75])

    def combined(self, quantiles: FloatArray) -> FloatArray:
        return np.diff(quantiles, axis=-1)


class TrimmedMean(Ordered):
    option_names = ("proportiontocut",)

    @classmethod
    def honours(cls, keywords: Mapping[str, Any]) -> bool:
        return super().honours(keywords) and 0 <= keywords.get("proportiontocut", -1) < 0.5

    def _cut(self, size: Any, *, whole: bool = True) -> Any:
        cut = self.kwargs["proportiontocut"] * size
        return np.floor(cut).astype(np.intp) if whole else cut

    def _kept(self, counts: Any) -> Any:
        """From counts in the order of the values, how much of each is left after the cuts."""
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
        """A row counts as its value, winsorised."""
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
