"""The statistic of a permutation test of groups: each one's difference from the reference.

A difference is divided by its standard error where that has a closed form. The test then keeps its
level in large samples when only the statistic is equal in the groups (Chung and Romano 2013).
"""

from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._base import BoolArray, Diagnostic, FloatArray, IntArray, StatisticError
from ..._data.facts import Facts
from ..._data.outputs import Components, describe
from ..._designs.batches import Batch, CountedRows
from ..._designs.permutation import Arrangements, Permutations
from ..._math.influence import group_sums
from ..._math.scaling import safe_ratio
from ..._run.problem import Problem
from ..._statistics.builtin.column import ColumnStatistic
from ..._statistics.builtin.moments import Mean
from ..._statistics.builtin.pairs import Ratio
from ..._statistics.builtin.scores import MeanScore
from ..._statistics.builtin.sums import OfSums
from ..._statistics.joined import Joined
from ..._statistics.reductions import tiled_product
from ..._statistics.statistic import FastPaths, Statistic

_CELLS = 2**20  # of a batch of counts
_ROUNDING = 1e-13


class Member(NamedTuple):
    """One of the statistics that func consists of."""

    statistic: Statistic
    columns: IntArray  # the positions of its components
    units: IntArray  # the rows or clusters in which it has data


def _members(statistic: Statistic, columns: IntArray, units: IntArray) -> Iterator[Member]:
    if not isinstance(statistic, Joined):
        yield Member(statistic, columns, units)
        return
    for j, (each, own) in enumerate(zip(statistic.members, statistic.columns, strict=True)):
        yield from _members(each, columns[own], statistic.member_counts(j, units[None])[0])


def _ratio_terms(member: Member, n_units: int) -> FloatArray | None:
    """Return each unit's numerator, denominator and presence, if it is a ratio of two sums."""
    statistic = member.statistic
    if not isinstance(statistic, Mean | MeanScore | Ratio):
        return None
    terms, found = statistic.summands.of_units, np.zeros((3, n_units, len(member.columns)))
    found[0, member.units] = terms[:, 1 : 1 + len(member.columns)]
    found[1, member.units] = terms[:, [2 if isinstance(statistic, Ratio) else 0]]
    found[2, member.units] = terms[:, :1] > 0
    return found


def _closed_form(statistic: Statistic) -> Callable[[IntArray], FloatArray] | None:
    """Return what gives standard errors, also where `studentized` has its own way to them."""
    if isinstance(statistic, OfSums):
        return partial(OfSums.standard_errors, statistic)
    paths = statistic.fast_paths() if isinstance(statistic, ColumnStatistic) else statistic.fast
    return paths.standard_errors


class RatioSums:
    """The t statistics of means and ratios, from one matrix product for a batch of labels.

    Without strata or clusters that of a mean is Welch's t, and for pairs it is the paired t.
    """

    def __init__(self, terms: FloatArray, strata: IntArray, size: int, flips_signs: bool) -> None:
        (tops, bottoms, present), self._flips_signs = terms, flips_signs
        # The residuals from the pooled ratio, less their mean in the stratum, which no
        # permutation changes. Taking that mean off costs each stratum a degree of freedom.
        fitted = bottoms * (tops.sum(axis=0) / bottoms.sum(axis=0))
        residuals, count = tops - fitted, int(strata.max()) + 1
        sizes, self._inflation = group_sums(present, strata, count), 1.0
        residuals -= present * safe_ratio(group_sums(residuals, strata, count), sizes)[strata]
        residuals[np.abs(residuals) <= _ROUNDING * (np.abs(tops) + np.abs(fitted))] = 0
        if count > 1 and not flips_signs:
            self._inflation = sizes.sum(axis=0) / np.maximum(sizes - 1, 0).sum(axis=0)
        every = [residuals, bottoms, present, residuals**2, residuals * bottoms, bottoms**2]
        # Each distinct column is summed once, and ones not at all, as a group keeps its size.
        places, self._size = {np.ones(len(strata)).tobytes(): 0}, size
        found = [places.setdefault(each.tobytes(), len(places)) for each in np.hstack(every).T]
        terms = np.array([np.frombuffer(each) for each in places]).T
        self._places, self._terms, self._totals = np.reshape(found, (6, -1)), terms, terms.sum(0)

    def _of_group(self, sums: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the ratio and its variance, by the delta method."""
        top, bottom, n, squares, cross, bottom_squares = sums[:, self._places].swapaxes(0, 1)
        ratio = top / bottom
        spread = squares - ratio * (2 * cross - ratio * bottom_squares)
        spread[spread <= _ROUNDING * self._totals[self._places[3]]] = 0
        return ratio, spread * safe_ratio(n, n - 1) / bottom**2

    def __call__(self, labels: IntArray) -> FloatArray:
        sums = np.insert(tiled_product(labels, self._terms[:, 1:]), 0, self._size, axis=1)
        difference, variance = self._of_group(sums)
        if not self._flips_signs:
            base, base_variance = self._of_group(self._totals - sums)
            difference, variance = difference - base, variance + base_variance
        return _t_values(difference, np.sqrt(variance * self._inflation))


def _t_values(differences: FloatArray, errors: FloatArray) -> FloatArray:
    """Return the quotients. No difference gives 0, even if its standard error is 0 too."""
    return np.where(differences == 0, 0.0, differences / errors)


class Comparison(NamedTuple):
    """A group and the reference. Only their units trade labels, so no third group can matter."""

    units: IntArray  # their numbers in the data
    own: slice  # and in the design, where those of the group have the label 1
    names: Sequence[Hashable]


class Differences(Statistic):
    """func on the units with the label 1, less func on the others, in each comparison.

    `pooled` is func's problem on all the data. With `flips_signs` those hold each value beside its
    negative, and nothing is subtracted.
    """

    def __init__(
        self,
        pooled: Problem,
        design: Permutations,
        comparisons: Sequence[Comparison],
        studentize: bool,
        flips_signs: bool,
    ) -> None:
        super().__init__(pooled.func, pooled.dataset, design, pooled.options)
        self._pooled, self._comparisons = pooled.statistic, comparisons
        self._sides, self.fast = (1,) if flips_signs else (1, 0), FastPaths(self.batch)
        width, n_units = len(pooled.estimate), pooled.design.n_units
        strata = [
            np.unique(design.units.strata[c.own], return_inverse=True)[1] for c in comparisons
        ]
        # Means and ratios get t from their sums, and some others from each group's closed form.
        ratios, self._closed_forms = [], []
        self._is_ratio, is_studentized = np.zeros((2, width), dtype=bool)
        for member in _members(pooled.statistic, np.arange(width), np.arange(n_units)):
            # Totals differ with the groups' sizes, and only a mean is 0 by symmetry.
            is_apt = isinstance(member.statistic, Mean) or not flips_signs
            if not (studentize and is_apt) or member.statistic.facts[0].is_total:
                continue
            if (terms := _ratio_terms(member, n_units)) is not None:
                ratios.append(terms)
                self._is_ratio[member.columns] = is_studentized[member.columns] = True
            elif (form := _closed_form(member.statistic)) and not any(map(np.any, strata)):
                self._closed_forms.append((member, form))
                is_studentized[member.columns] = True
        self._ratios = []
        for (units, own, _), blocks in zip(comparisons, strata, strict=True) if ratios else ():
            terms, size = np.concatenate(ratios, axis=2)[:, units], design.labels[own].sum()
            self._ratios.append(RatioSums(terms, blocks, size, flips_signs))
        self.is_studentized: BoolArray = np.tile(is_studentized, len(comparisons))
        self.components = Components(tuple(n for each in comparisons for n in each.names), True)
        self.facts = (Facts(),) * len(self.components.names)
        observed, allow_nan = Arrangements(design.labels[None]), pooled.options.on_error == "keep"
        try:
            with np.errstate(all="ignore"):
                self.estimate = self._compared(observed, 0, allow_nan)[0]
                self.differences = self._compared(observed, 0, True, studentize=False)[0]
        except Exception as cause:
            raise StatisticError(f"func failed on a group: {describe(cause)}.") from cause

    def batch_size(self, seed_block_size: int) -> int:
        if self._is_ratio.all():
            return seed_block_size
        return max(min(seed_block_size, _CELLS // max(self._pooled.cells, self.dataset.n_rows)), 1)

    def batch(self, batch: Batch) -> FloatArray:
        return self._compared(batch, None, True)

    def value_on(
        self, batch: Batch, index: int, *, allow_nan: bool = False
    ) -> tuple[FloatArray, None]:
        return self._compared(batch, index, allow_nan)[0], None

    def randomness_diagnostics(self, spread: FloatArray) -> list[Diagnostic]:
        return self._pooled.randomness_diagnostics(np.zeros(len(self._pooled.estimate)))

    def _compared(
        self, batch: Batch, index: int | None, allow_nan: bool, studentize: bool = True
    ) -> FloatArray:
        """Return the values on a batch by the fast paths, or on one arrangement by any means."""
        assert isinstance(batch, Arrangements)
        every = batch.labels if index is None else batch.labels[[index]]
        # A randomized func gets a generator for each replicate and side, and others for the data.
        number = 0 if index is None or batch.numbers is None else 2 * batch.number(index) + 2
        values = np.full((len(self._comparisons), len(every), len(self._is_ratio)), np.nan)
        failures = []
        for j, comparison in enumerate(self._comparisons):
            labels = every[:, comparison.own]
            if not (studentize and self._is_ratio.all()):
                try:
                    plain = None if index is None else (number, allow_nan)
                    values[j] = self._from_counts(comparison, labels, plain, studentize)
                except Exception as failure:
                    failures.append(failure)
            if studentize and self._ratios:
                values[j][:, self._is_ratio] = self._ratios[j](labels)
        if failures and (not allow_nan or len(failures) == len(values)):
            raise failures[0]
        return np.hstack(list(values))

    def _from_counts(
        self,
        comparison: Comparison,
        labels: IntArray,
        plain: tuple[int, bool] | None,
        studentize: bool,
    ) -> FloatArray:
        """Return the differences, with each group as a resample of the pooled data.

        To call func itself on one arrangement, `plain` holds its number and `allow_nan`.
        """
        pooled, row_units = self._pooled, self._pooled.design.row_units
        differences, variances = np.zeros((2, len(labels), len(pooled.estimate)))
        for side in self._sides:
            counts = np.zeros((len(labels), pooled.design.n_units), dtype=np.intp)
            counts[:, comparison.units] = labels == side
            if row_units is None:
                rows = CountedRows(counts, alike=True)
            else:
                rows = CountedRows(counts[:, row_units])
            if plain is None:
                found = (pooled.values_on(rows) or (np.nan,))[0]
            else:
                rows.numbers = np.array([plain[0] + side])
                found = pooled.value_on(rows, 0, allow_nan=plain[1])[0]
            differences += found if side else -found
            for member, closed_form in self._closed_forms if studentize else ():
                own = counts[:, member.units]
                # The closed form has n/(n − 1) for the pooled data, and not for the group.
                n, size = own.sum(axis=1, keepdims=True), len(member.units)
                errors = closed_form(own).reshape(len(own), -1)
                variances[:, member.columns] += errors**2 * safe_ratio(n, n - 1) * (1 - 1 / size)
        for member, _ in self._closed_forms if studentize else ():
            own = member.columns
            differences[:, own] = _t_values(differences[:, own], np.sqrt(variances[:, own]))
        return np.asarray(differences)
