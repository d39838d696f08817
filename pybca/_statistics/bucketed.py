"""A statistic of large data, once they have been added up in buckets."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._base import FloatArray, InputError, StatisticError
from .._data.dataset import Dataset
from .._data.facts import Facts
from .._data.options import Options
from .._data.outputs import UnusableOutput, describe
from .._designs.design import Design
from .builtin.sums import OfSums
from .statistic import FastPaths, Statistic


class Formula(NamedTuple):
    """How one group's statistic follows from its sums, of which the first is a number of rows."""

    from_sums: Callable[[FloatArray], FloatArray]
    facts: Sequence[Facts]
    names: Sequence[Hashable] | None


@dataclass(frozen=True, eq=False)
class OfBuckets:
    """A func of the table of buckets, whose first column holds the number of each row's group."""

    formulas: Mapping[int, tuple[slice, Formula]]  # by group, with the columns of its sums

    def fitted(self, dataset: Dataset, design: Design, options: Options, name: str) -> Statistic:
        table = dataset.parts[0]
        if (found := self.formulas.get(int(table[0, 0]))) is None:
            raise InputError(f"{name} has no rows left once those with missing values are omitted.")
        columns, formula = found
        own = replace(dataset, parts=(table[:, columns],))
        statistic = _BucketStatistic(formula, own, design, options)
        try:
            with np.errstate(all="ignore"):
                statistic.compute_estimate(allow_nan=options.on_error == "keep")
        except UnusableOutput as failure:
            raise StatisticError(f"{name} failed on the data: {describe(failure)}.") from failure
        return statistic


class _BucketStatistic(OfSums):
    """Each row of its table holds a bucket's sums, so the terms are those rows as they are."""

    degree, is_scaled = 0, False

    def __init__(
        self, formula: Formula, dataset: Dataset, design: Design, options: Options
    ) -> None:
        super().__init__(None, dataset, design, options, dataset.parts[0])
        self._formula, self.names = formula, formula.names

    def __call__(self, *parts: Any) -> Any:
        sums = parts[0].sum(axis=0, keepdims=True)
        return np.where(sums[0, 0] > 0, self.from_sums(sums)[0], np.nan)

    def fast_paths(self) -> FastPaths:
        return FastPaths(self.batch, self.jackknife)

    def stacked(self, table: FloatArray) -> FloatArray:
        return table

    def from_sums(self, sums: FloatArray) -> FloatArray:
        return self._formula.from_sums(sums)

    def component_facts(self) -> tuple[Facts, ...]:
        return tuple(self._formula.facts)
