"""Quantiles in buckets. The estimate is exact, whatever the ties and the signs.

The first pass makes a histogram of each group's values. The second counts each bucket's rows in a
few bins, which are narrow near the quantile, and resolves the cells of the histogram there into
single values. A resample's quantile lies at some share of its rows in one bin, and is taken to be
the data's value at the same share of theirs.
"""

from collections.abc import Hashable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._base import FloatArray, InputError, IntArray
from .._data.facts import with_facts
from .._statistics.bucketed import FromSums
from .._statistics.builtin.catalogue import Recognised
from .._statistics.builtin.quantiles import Quantile
from .sums import OfBuiltIn, formula_of
from .totals import BucketedRows, Group, Totals

MOST_CELLS = 2**16
_WIDEST = 0.01  # the share of the rows that an unresolved cell near the quantile may hold


class _Histogram(NamedTuple):
    """Cells of the values whose bits agree, but for the last `shift`.

    That is the least shift that leaves at most `MOST_CELLS`, so the order of the rows has no say.
    """

    parts: tuple[FloatArray, ...]  # each with rows of least values, greatest values and counts
    shift: int = 0

    @property
    def size(self) -> int:
        return sum(each.size for each in self.parts)

    def merged(self, other: "_Histogram") -> "_Histogram":
        joined = _Histogram(self.parts + other.parts, max(self.shift, other.shift))
        is_large = joined.size > 3 * 2 * MOST_CELLS or len(joined.parts) > 64
        return joined.compacted() if is_large else joined

    def compacted(self) -> "_Histogram":
        cells = np.hstack(self.parts)
        lows, highs, counts = cells.take(cells[0].argsort(kind="stable"), axis=1)
        changes, shift = lows[1:].view(np.uint64) ^ lows[:-1].view(np.uint64), self.shift
        if len(lows) > MOST_CELLS:
            shift = max(shift, int(np.partition(changes, -MOST_CELLS)[-MOST_CELLS]).bit_length())
        starts = np.append(0, 1 + np.flatnonzero(changes >> np.uint64(shift)))
        ends, counts = np.maximum.reduceat(highs, starts), np.add.reduceat(counts, starts)
        return _Histogram((np.array([lows[starts], ends, counts]),), shift)


class _Plan(NamedTuple):
    """What a pass needs to know of one group."""

    cuts: FloatArray  # the least value of each bin but the first
    unresolved: FloatArray  # the least and greatest values of the cells that are to be resolved


class Quantiles(OfBuiltIn):
    """A quantile, or a function of several, from each bucket's counts in bins around it."""

    def __init__(self, number: int, names: list[Hashable], known: Recognised, raises: bool) -> None:
        super().__init__(number, names, known, raises)
        self._plans: dict[Group, _Plan] = {}
        self._cells: dict[Group, FloatArray] = {}  # as in a histogram, and in order
        self._has_ties: dict[Group, bool] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_cells": {}}  # Workers need only the plans.

    def add(self, totals: Totals, rows: BucketedRows) -> None:
        column = self.table(totals, rows)[:, 0] + 0.0  # This makes 0 of −0.
        # A batch has at most 2¹⁶ rows, and so of groups. Such short integers sort fastest.
        order = np.argsort(rows.codes.astype(np.uint16), kind="stable")
        ends = np.bincount(rows.codes, minlength=len(rows.groups)).cumsum()
        planned = [group for group in rows.groups if group in self._plans]
        totals.starts(((self.number, g), len(self._plans[g].cuts) + 1) for g in planned)
        for group, own in zip(rows.groups, np.split(order, ends[:-1]), strict=True):
            values, plan = column[own], self._plans.get(group)
            if plan is not None:
                start = totals.blocks[self.number, group].start
                bins = plan.cuts.searchsorted(values, "right")
                totals.add(start + bins * totals.n_buckets + rows.buckets[own], [1.0])
                lows, highs = plan.unresolved
                values = values[lows.searchsorted(values, "right") > highs.searchsorted(values)]
            if len(values):
                distinct, counts = np.unique(values, return_counts=True)
                totals.note(
                    (self.number, group), _Histogram((np.array([distinct, distinct, counts]),))
                )

    def _statistic(self, cells: FloatArray) -> Quantile:
        statistic = self.fitted_to([cells[0]], cells[2])
        assert isinstance(statistic, Quantile)
        return statistic

    def needs_another_pass(self, totals: Totals) -> bool:
        plans, is_needed = {}, not self._plans
        for group in totals.groups:
            if self._plans:
                self._check_unchanged(totals, group)
            was_wide = self._refine(group, totals.summaries.get((self.number, group)))
            if (cells := self._cells.get(group)) is None:
                continue
            statistic, running = self._statistic(cells[:, :1]), cells[2].cumsum()
            plans[group] = _plan(cells, statistic.levels)
            central = running.searchsorted(statistic.positions(int(running[-1])), "right")
            is_needed |= was_wide or bool((cells[0, central] < cells[1, central]).any())
        if is_needed:
            self._plans = plans
        return is_needed and bool(plans)

    def _refine(self, group: Group, histogram: Any) -> bool:
        """Put a histogram in the place of the cells that it resolves. Return if any was wide."""
        if histogram is None:
            return False
        histogram, cells = histogram.compacted(), self._cells.get(group, np.zeros((3, 0)))
        [found] = histogram.parts
        if not histogram.shift:  # Those near the quantile speak for the rest, if not all are known.
            self._has_ties.setdefault(group, bool(2 * found.shape[1] < found[2].sum()))
        is_old = np.isin(cells[0], self._plans[group].unresolved[0] if self._plans else [])
        joined = np.hstack([cells[:, ~is_old], found])
        self._cells[group] = joined[:, joined[0].argsort()]
        return bool((cells[2, is_old] > _WIDEST * cells[2].sum()).any())

    def _ranks(self, group: Group) -> FloatArray:
        """Return the number of rows below each bin, and then that of all."""
        lows, _, counts = self._cells[group]
        places = np.concatenate([[0], lows.searchsorted(self._plans[group].cuts), [len(lows)]])
        return np.asarray(np.append(0, counts.cumsum())[places])

    def _check_unchanged(self, totals: Totals, group: Group) -> None:
        key = self.number, group
        if key in totals.blocks:
            is_same = np.array_equal(totals[key].sum(axis=1), np.diff(self._ranks(group)))
        else:
            is_same = group not in self._plans and key not in totals.summaries
        if not is_same:
            raise InputError(
                "A quantile needs several passes over x, but x gave other rows the second time. "
                "Write it to Parquet files first, and pass their folder."
            )

    def finished(self, totals: Totals, group: Group) -> tuple[FloatArray, FromSums] | None:
        if group not in self._plans:
            return None
        cells, counts = self._cells[group], totals[self.number, group]
        statistic, ranks = self._statistic(cells[:, :1]), self._ranks(group)
        from_sums = partial(_from_counts, statistic, cells, ranks)
        sums = np.vstack([counts.sum(axis=0), counts.cumsum(axis=0)])
        formula = formula_of(statistic, from_sums, sums)
        # If the cells at the quantile needed no resolving, each held one value many times.
        facts = with_facts(formula.facts, keeps_bca=self._has_ties.get(group, True))
        return sums, formula._replace(facts=facts)


def _plan(cells: FloatArray, levels: FloatArray) -> _Plan:
    """Return bins that double in width on either side of each quantile, and the cells beside it.

    Within a bin of m rows out of n, about m/n of the variance is lost, so they can be so few.
    """
    lows, highs, counts = cells
    running = counts.cumsum()
    n, spots = running[-1], (running[-1] - 1) * levels[:, None]
    sd = np.sqrt(1 + n * levels * (1 - levels))[:, None]  # of the rank, if rows were independent
    steps = 2.0 ** np.arange(-1, np.log2(n))
    ranks = spots + sd * np.concatenate([-steps, [0], steps])
    nearest = np.abs(ranks[..., None] - spots[:, 0]).argmin(axis=-1)
    is_used = (nearest == np.arange(len(levels))[:, None]) & (ranks > 0) & (ranks < n)
    cuts = np.unique(lows[running.searchsorted(ranks[is_used], "right")])
    reach = 1 + np.minimum(4 * sd, MOST_CELLS / 8 / len(levels))
    is_near = ((running > spots - reach) & (running - counts <= spots + reach)).any(axis=0)
    return _Plan(cuts[cuts > lows[0]], cells[:2, is_near & (lows < highs)])


def _from_counts(
    statistic: Quantile, cells: FloatArray, ranks: FloatArray, sums: FloatArray
) -> FloatArray:
    """Return the statistic from each resample's size, and its running count at each bin's end."""
    (lows, highs, counts), each = cells, np.arange(len(sums))
    below = counts.cumsum() - counts

    def at(positions: IntArray) -> FloatArray:
        bins = (sums[:, 1:-1] <= positions[:, None]).sum(axis=1)
        start, stop = np.where(bins > 0, sums[each, bins], 0), sums[each, bins + 1]
        rank = ranks[bins] + (positions - start + 0.5) * np.diff(ranks)[bins] // (stop - start)
        cell = below.searchsorted(rank, "right") - 1
        share = (rank - below[cell]) / np.maximum(counts[cell] - 1, 1)
        return np.asarray(lows[cell] + share * (highs[cell] - lows[cell]))

    return statistic.interpolated(sums[:, 0], at)
