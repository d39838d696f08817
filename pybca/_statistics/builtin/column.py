"""What the built-in statistics share: reading their columns, and the ways into a batch."""

from collections.abc import Callable, Mapping
from copy import copy
from functools import cached_property
from numbers import Real
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ..._base import BoolArray, FloatArray, InputError, IntArray, listed, real_array
from ..._data import columns
from ..._data.dataset import Dataset
from ..._data.facts import Facts, Proportion
from ..._data.options import Options
from ..._designs.batches import Batch, IndexedRows, RowBatch, WeightedRows
from ..._designs.design import Design
from ..._designs.jackknife_samples import JackknifeSamples
from ..._math.influence import linear_variance, sums_within
from ..._math.scaling import binary_scale
from ..shortcuts import Shortcut, distinct_rows
from ..statistic import FastPaths, Statistic


def columns_in(parts: tuple[Any, ...]) -> list[Any]:
    """Every column of the arrays or tables, as a 1-d NumPy array."""
    tables = (columns.as_part(part) for part in parts if part is not None)
    return [values for table in tables for _, values in columns.named_columns(table)]


def one_column(name: str, x: Any) -> FloatArray:
    found = columns_in((x,))
    if len(found) != 1:
        raise InputError(
            f"{name} takes one column, but got {len(found)}. Pass one, or use pybca.bootstrap, "
            "which gives a component for each column."
        )
    return numbers(name, found[0])


def two_columns(name: str, first: Any, second: Any) -> list[Any]:
    found = columns_in((first, second))
    if len(found) != 2 or len(found[0]) != len(found[1]):
        raise InputError(
            f"{name} takes two columns of equal length, but got {len(found)}, of length "
            f"{listed(map(len, found), most=4)}. Pass a pair of arrays, or a table of two columns."
        )
    return found


def numbers(name: str, column: Any) -> FloatArray:
    if column.dtype.kind == "O":
        column = np.array(np.where(pd.isna(column), np.nan, column).tolist())
    return real_array(f"The data of {name}", column)


def _distinct(column: Any) -> list[Any]:
    if column.dtype.kind in "biu" and len(column):
        low, high = column.min().item(), column.max().item()
        if high - low <= 1:
            return [low, high]
    return list(pd.unique(column).tolist())


def classes(name: str, *labels: Any) -> list[Any]:
    """The distinct labels, in order."""
    found = {each for column in labels for each in _distinct(column)}
    if any(pd.isna(each) for each in found):
        raise ValueError(f"{name} got missing labels")
    are_text = {isinstance(each, str) for each in found}
    if len(are_text) > 1 or any(isinstance(each, float) and each % 1 != 0 for each in found):
        raise InputError(
            f"{name} takes class labels that are all whole numbers or all text, but got "
            f"{listed(found, most=4)}. Put the true classes first, and turn any scores that "
            "stand for predicted classes into labels, as by score > 0.5."
        )
    return sorted(found)


def positives(name: str, pos_label: Any, *labels: Any) -> list[BoolArray]:
    """Which rows are of the positive class. Without `pos_label`, that is the greater of two."""
    found = classes(name, *labels)
    if len(found) > 2:
        raise InputError(
            f"{name} takes two classes, but got {len(found)}: {listed(found, most=4)}. Put the "
            "true classes first, and mark one class against the rest, as by y == label."
        )
    if pos_label is None:
        pos_label = found[1] if len(found) == 2 else 1
    if len(found) == 2 and pos_label not in found:
        raise InputError(
            f"pos_label must be one of the classes {listed(found)}, but is {pos_label!r}.",
            option="pos_label",
        )
    return [np.asarray(column == pos_label) for column in labels]


def forecasts(name: str, y_true: Any, y_proba: Any) -> tuple[BoolArray, FloatArray]:
    """Whether each event happened, and its forecast probability."""
    found = set(classes(name, y_true))
    if not (found <= {0, 1} or found <= {-1, 1}):
        raise InputError(
            f"{name} takes outcomes of 0 and 1, or −1 and 1, but got {listed(found, most=4)}. "
            "Mark the event, as by y == label."
        )
    chances = numbers(name, y_proba)
    outside = chances[(chances < 0) | (chances > 1)]
    if len(outside):
        raise InputError(
            f"{name} takes probabilities from 0 to 1, but got {listed(outside, most=3)}. Put the "
            "outcomes first, and pass predict_proba(X)[:, 1] second."
        )
    return y_true == 1, chances


class ColumnStatistic(Statistic):
    """A subclass writes `from_counts`, on `values` or `table`. All else is optional.

    Those are the data in float64, divided if need be by powers of two so that nothing overflows.
    """

    order_matters, takes_weights, probes = False, True, 0
    option_names: ClassVar[tuple[str, ...]] = ()  # the keywords of func that it honours
    degree: ClassVar[int] = 1  # doubling the data multiplies it by 2 to this power
    is_scaled: ClassVar[bool] = True
    known: ClassVar[Facts] = Facts()  # what holds of each component, whatever the data
    releases_gil = True  # its kernels do, and it runs none of the user's code
    # `without_each(donors)`: its value without one copy of each row, whose place that row's donor
    # takes, if there are donors.
    without_each: Callable[[IntArray | None], FloatArray] | None = None
    # `influence(counts)`: for each resample, its derivative by each row's count.
    influence: Callable[[FloatArray], FloatArray] | None = None

    def __init__(
        self, func: Any, dataset: Dataset, design: Design, options: Options, table: FloatArray
    ) -> None:
        super().__init__(func, dataset, design, options)
        self._unscaled = table
        self.scales = binary_scale(table) if self.is_scaled else np.ones(table.shape[1])
        # Data of ordinary size need no scaling, which would only cost a pass over each batch.
        self._is_shrunk = bool((np.abs(np.log2(self.scales)) > 64).any())
        self.scales = self.scales if self._is_shrunk else np.ones(table.shape[1])
        self.table = table / self.scales if self._is_shrunk else table
        self.values = self.table[:, 0]
        self.fast = self.fast_paths()

    def fast_paths(self) -> FastPaths:
        has_jackknife = self.without_each is not None and self.design.row_units is None
        return FastPaths(
            batch=self.batch,
            jackknife=self._without_each_row if has_jackknife else None,
            standard_errors=None if self.influence is None else self._linearised_errors,
            shortcut=self.exact_law,
        )

    @classmethod
    def read(cls, given: list[Any], keywords: Mapping[str, Any]) -> list[Any] | None:
        """The columns of `table`. None, or a ValueError, leaves these data to the plain call."""
        return given if all(map(is_finite_numbers, given)) else None

    @classmethod
    def honours(cls, keywords: Mapping[str, Any]) -> bool:
        is_numeric = all(isinstance(value, Real) for value in keywords.values())
        return is_numeric and set(keywords) <= set(cls.option_names)

    def __call__(self, *parts: Any) -> Any:
        return self.func(*columns_in(parts), **self.kwargs)

    def component_facts(self) -> tuple[Facts, ...]:
        return (self.known,) * len(self.estimate)

    def proportion(self, successes: FloatArray, trials: FloatArray | float = 1.0) -> Proportion:
        """Add up each row's successes and trials, as often as the row was observed."""
        design = self.design
        weights = design.observed_weights
        counts = design.row_frequencies if weights is None else weights > 0
        return Proportion(float(counts @ successes), float((counts * trials).sum()))

    def rescaled(self, values: FloatArray) -> FloatArray:
        for _ in range(self.degree if self._is_shrunk else 0):
            values = values * self.scales
        return values

    def from_counts(self, counts: Any) -> FloatArray:
        """A value, or a row of them, for each row of counts. Counts that are floats are weights."""
        raise NotImplementedError

    def from_batch(self, batch: RowBatch) -> FloatArray:
        counts = counts_of(batch)
        values = self.from_counts(counts)
        values[~counts.any(axis=1)] = np.nan
        return values

    def from_samples(self, samples: FloatArray) -> FloatArray | None:
        """Each row is a new version of `values`, which a family drew."""
        return None

    def batch(self, batch: Batch) -> FloatArray | None:
        if isinstance(batch, RowBatch):
            return self.rescaled(self.from_batch(batch))
        draws = batch.responses(self._unscaled[:, 0]) if self.table.shape[1] == 1 else None
        values = None if draws is None else self.from_samples(draws / self.scales)
        return None if values is None else self.rescaled(values)

    def on_the_data(self) -> Any:
        if self.design.has_frequencies or self.design.draws_weights:
            return super().on_the_data()
        rows = IndexedRows(self.design.observed_rows[None], len(self.values))
        value = self.through_batch(rows)
        # The plain call explains what has no value.
        return value if np.isfinite(value).all() else super().on_the_data()

    def exact_law(self) -> Shortcut | None:
        found = distinct_rows(self.table, self.design)
        if found is None:
            return None
        rows, design = found
        few = copy(self)
        for name in list(vars(few)):
            if isinstance(getattr(type(self), name, None), cached_property):
                del vars(few)[name]
        few.design, few.table, few.values = design, self.table[rows], self.values[rows]
        return Shortcut(
            design.draw,
            lambda drawn: few.batch(design.batch_of(drawn)),
            f"as counts of the {len(rows)} distinct rows",
        )

    def _without_each_row(self, jackknife_samples: JackknifeSamples) -> FloatArray | None:
        if not is_removal(jackknife_samples) or jackknife_samples.row_groups is not None:
            return None
        assert self.without_each is not None
        return self.rescaled(self.without_each(jackknife_samples.replacements))

    def _linearised_errors(self, unit_counts: IntArray) -> FloatArray:
        weights, row_units = unit_counts.astype(np.float64), self.design.row_units
        assert self.influence is not None
        influence = self.influence(unit_counts if row_units is None else unit_counts[:, row_units])
        of_units = influence if row_units is None else sums_within(influence, row_units)
        return self.rescaled(np.sqrt(linear_variance(of_units, weights, self.design.units)))


def is_finite_numbers(column: Any) -> bool:
    return column.dtype.kind in "biuf" and not columns.unusable(column).any()


def counts_of(batch: RowBatch) -> Any:
    """Integers, unless they are weights."""
    return batch.counts().astype(float if isinstance(batch, WeightedRows) else np.intp, copy=False)


def is_removal(jackknife_samples: JackknifeSamples) -> bool:
    """Whether each data set only lacks a unit, or has its donor in its place."""
    return type(jackknife_samples) is JackknifeSamples or jackknife_samples.replacements is not None


def jackknife_counts(jackknife_samples: JackknifeSamples, number: int) -> FloatArray:
    batch = jackknife_samples.draw(np.array([number]))
    assert isinstance(batch, RowBatch)
    return np.asarray(batch.counts()[0], dtype=np.float64)
