"""The base classes of the built-in statistics."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from copy import copy
from functools import cached_property
from numbers import Real
from typing import Any, ClassVar

import numpy as np

from ..._base import BoolArray, FloatArray, IntArray
from ..._data.dataset import Dataset
from ..._data.facts import Facts, Proportion
from ..._data.options import Options
from ..._designs.batches import Batch, CountedRows, IndexedRows, RowBatch, WeightedRows
from ..._designs.design import Design
from ..._designs.jackknife_samples import JackknifeSamples
from ..._designs.samplers import geometric_blocks
from ..._designs.series import StationaryBlocks
from ..._math.influence import Units, linear_variance, sums_within
from ..._math.scaling import binary_scale
from ..._random.streams import SeededStream, seed_block_size_for
from ..reductions import Cells
from ..shortcuts import MANY_ROWS, Shortcut, distinct_rows, row_kinds, worthwhile_pools
from ..statistic import FastPaths, Statistic
from .inputs import columns_in, is_finite_numbers

_LONG_BLOCKS = 3  # Blocks of a shorter mean length are drawn as fast row by row.


class ColumnStatistic(Statistic):
    """A built-in statistic, fitted to its columns. A subclass need only write `from_counts`.

    `table` holds the data in float64, divided if need be by powers of two so that nothing
    overflows, and `values` is its first column. Only a statistic that skips NaN finds any there.
    """

    order_matters, takes_weights, probes = False, True, 0
    option_names: ClassVar[tuple[str, ...]] = ()  # the keywords of func that it supports
    degree: ClassVar[int] = 1  # doubling the data multiplies it by 2 to this power
    is_scaled: ClassVar[bool] = True
    known: ClassVar[Facts] = Facts()  # what holds of each component, whatever the data
    is_of_sums: ClassVar[bool] = False  # whether it needs only sums over the rows
    takes_matrix: ClassVar[bool] = False  # whether its last column may be several
    # Whether it takes only shortcuts that can give the counts Y. For a statistic that has others,
    # seeded results depend on their draws.
    shortcut_keeps_counts = False
    names: Sequence[Hashable] | None = None  # of its components, unless they go by position
    releases_gil = True  # its kernels do, and it runs none of the user's code
    # `without_each(replacements)`: its value without one observation of each row. Within strata,
    # the row that `replacements` names takes its place.
    without_each: Callable[[IntArray | None], FloatArray] | None = None
    # `influence(counts)`: for each resample, its derivative by each row's count. Several components
    # lie along an axis before those two.
    influence: Callable[[FloatArray], FloatArray] | None = None

    def __init__(
        self, func: Any, dataset: Dataset, design: Design, options: Options, table: FloatArray
    ) -> None:
        super().__init__(func, dataset, design, options)
        self._unscaled = table
        self.scales = np.ones(table.shape[1])
        if self.is_scaled:
            self.scales = binary_scale(np.fmax.reduce(np.abs(table))[None])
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
            jackknife=self.without_each_row if has_jackknife else None,
            standard_errors=None if self.influence is None else self.linearised_errors,
            shortcut=self.shortcut,
        )

    @cached_property
    def is_missing(self) -> BoolArray:
        return np.asarray(np.isnan(self.values))

    @cached_property
    def has_missing(self) -> bool:
        return bool(self.is_missing.any())

    @classmethod
    def for_data(
        cls, arrays: list[Any], keywords: Mapping[str, Any]
    ) -> tuple[type["ColumnStatistic"], Mapping[str, Any]]:
        """Return the class that suits these columns, and its options, with any that they settle."""
        return cls, keywords

    @classmethod
    def read(cls, arrays: list[Any], keywords: Mapping[str, Any]) -> list[Any] | None:
        """Return the columns of `table`. None, or a ValueError, leaves them to the plain call."""
        return arrays if all(map(is_finite_numbers, arrays)) else None

    @classmethod
    def supports(cls, keywords: Mapping[str, Any]) -> bool:
        """Return whether the fast paths can compute func with these options."""
        is_numeric = all(isinstance(value, Real) for value in keywords.values())
        return is_numeric and set(keywords) <= set(cls.option_names)

    @classmethod
    def on_columns(cls, *parts: Any, **keywords: Any) -> FloatArray:
        """Return its components on these data alone, or NaN if some of the data are missing."""
        arrays = columns_in(parts)
        kind, settled = cls.for_data(arrays, keywords)
        found = kind.read(arrays, settled)
        if found is None:
            return np.full(1, np.nan)
        table = np.array(found, dtype=np.float64).T
        design = Design(Units.plain(len(table)))
        statistic = kind(None, Dataset((table,)), design, Options(kwargs=settled), table)
        with np.errstate(all="ignore"):
            whole = CountedRows(design.row_frequencies[None])
            return np.ravel(statistic.rescaled(statistic.from_batch(whole)))

    def __call__(self, *parts: Any) -> Any:
        return self.func(*columns_in(parts), **self.kwargs)

    def component_names(self) -> Sequence[Hashable] | None:
        return self.names

    def component_facts(self) -> tuple[Facts, ...]:
        return (self.known,) * len(self.estimate)

    @property
    def observed_counts(self) -> Any:
        """How often each row was observed. In a survey that is once, unless it has no weight."""
        weights = self.design.observed_weights
        return self.design.row_frequencies if weights is None else 1 * (weights > 0)

    def proportion(self, successes: FloatArray, trials: Any = 1.0) -> Proportion:
        """Add up each row's successes and trials, as often as the row was observed."""
        counts = self.observed_counts
        return Proportion(float(counts @ successes), float((counts * trials).sum()))

    def rescaled(self, values: FloatArray) -> FloatArray:
        """Return values that were computed from `table` in the units of the data."""
        for _ in range(self.degree if self._is_shrunk else 0):
            values = values * self.scales
        return values

    def from_counts(self, counts: Any) -> FloatArray:
        """Return a value, or a row of them, for each row of counts. Floats are weights."""
        raise NotImplementedError

    def from_batch(self, batch: RowBatch) -> FloatArray:
        counts = counts_of(batch)
        values = self.from_counts(counts)
        values[~counts.any(axis=1)] = np.nan
        return values

    def from_samples(self, samples: FloatArray) -> FloatArray | None:
        """Return the value on each row, a new version of `values` that a family drew."""
        return None

    def batch(self, batch: Batch) -> FloatArray | None:
        if isinstance(batch, RowBatch):
            return self.rescaled(self.from_batch(batch))
        draws = batch.responses(self._unscaled[:, 0]) if self.table.shape[1] == 1 else None
        values = None if draws is None else self.from_samples(draws / self.scales)
        return None if values is None else self.rescaled(values)

    def on_the_data(self) -> Any:
        values, names = self._observed_value(), self.component_names()
        return values if names is None else dict(zip(names, np.ravel(values), strict=True))

    def _observed_value(self) -> Any:
        if self.design.has_frequencies or self.design.draws_weights:
            return super().on_the_data()
        rows = IndexedRows(self.design.observed_rows[None], len(self.values))
        value = self.through_batch(rows)
        # The plain call explains what has no value.
        return value if np.isfinite(value).all() else super().on_the_data()

    def on_rows(self, rows: IntArray, design: Design) -> "ColumnStatistic":
        """Return a copy for batches of only these rows, which `design` describes."""
        few = copy(self)
        for name in list(vars(few)):
            if isinstance(getattr(type(self), name, None), cached_property):
                del vars(few)[name]
        few.design, few.table, few.values = design, self.table[rows], self.values[rows]
        return few

    def shortcut(self) -> Shortcut | None:
        kinds = None if self.shortcut_keeps_counts else row_kinds(self.table.T[::-1], self.design)
        if kinds is None:
            return joint_shortcut([self], self.design)
        found = distinct_rows(kinds, self.design)
        if found is None:
            return _pooled_shortcut([self], kinds)
        rows, design = found
        few, how = self.on_rows(rows, design), f"as counts of the {len(rows)} distinct rows"
        return Shortcut.in_blocks(design.draw, lambda drawn: few.batch(design.batch_of(drawn)), how)

    def without_each_row(self, jackknife_samples: JackknifeSamples) -> FloatArray | None:
        if not is_deletion(jackknife_samples) or jackknife_samples.row_groups is not None:
            return None
        assert self.without_each is not None
        return self.rescaled(self.without_each(jackknife_samples.replacements))

    def linearised_errors(self, unit_counts: IntArray) -> FloatArray:
        weights, row_units = unit_counts.astype(np.float64), self.design.row_units
        assert self.influence is not None
        influence = self.influence(unit_counts if row_units is None else unit_counts[:, row_units])
        variances = []
        for own in influence.reshape(-1, *influence.shape[-2:]):
            of_units = own if row_units is None else sums_within(own, row_units)
            variances.append(linear_variance(of_units, weights, self.design.units))
        return self.rescaled(np.sqrt(variances).T)


class OfTallies(ColumnStatistic):
    """A statistic that needs only how many of a resample's rows lie in each of some cells."""

    @cached_property
    def row_cells(self) -> Cells:
        raise NotImplementedError

    def from_tallies(self, tallies: Any) -> FloatArray:
        """Return a value, or a row of them, for each row of tallies. Floats are weights."""
        raise NotImplementedError

    def from_batch(self, batch: RowBatch) -> FloatArray:
        tallies = self.row_cells.tallies(batch)
        values = self.from_tallies(tallies)
        values[~tallies.any(axis=1)] = np.nan
        return values


def joint_shortcut(members: Sequence[Statistic], design: Design) -> Shortcut | None:
    """Return a shortcut that draws whole resamples, and so serves several statistics at once."""
    built_in = [m for m in members if isinstance(m, ColumnStatistic) and m.design is design]
    if len(built_in) < len(members):
        return None
    if not isinstance(design, StationaryBlocks):
        kinds = row_kinds((column for each in built_in for column in each.table.T[::-1]), design)
        return None if kinds is None else _pooled_shortcut(built_in, kinds)
    n, mean = design.n_rows, design.block_length
    if n < MANY_ROWS or mean < _LONG_BLOCKS or not all(each.is_of_sums for each in built_in):
        return None

    def values(rng: np.random.Generator, size: int) -> FloatArray:
        return _side_by_side(built_in, geometric_blocks(rng, size, n, mean))

    size = seed_block_size_for(int(n / mean))
    return Shortcut.in_blocks(values, np.asarray, "a whole block at a time", size)


def _pooled_shortcut(members: Sequence[ColumnStatistic], kinds: IntArray) -> Shortcut | None:
    pools = worthwhile_pools(kinds, members[0].design)
    if pools is None:
        return None
    few = [each.on_rows(pools.rows, pools.of_rows) for each in members]

    def values(stream: SeededStream, count: int) -> FloatArray:
        batches = pools.batches(stream, count, lambda size: min(f.batch_size(size) for f in few))
        return np.concatenate([_side_by_side(few, batch) for batch in batches])

    how = "one observation at a time" if pools.is_all_rare else "with the common rows as counts"
    return Shortcut(values, how, pools)


def _side_by_side(members: Sequence[ColumnStatistic], batch: RowBatch) -> FloatArray:
    return np.column_stack([each.rescaled(each.from_batch(batch)) for each in members])


def counts_of(batch: RowBatch) -> Any:
    """Return how often each resample holds each row: integers, unless they are weights."""
    return batch.counts().astype(float if isinstance(batch, WeightedRows) else np.intp, copy=False)


def is_deletion(jackknife_samples: JackknifeSamples) -> bool:
    """Return whether each sample only lacks a unit, or has a replacement in its place."""
    return type(jackknife_samples) is JackknifeSamples or jackknife_samples.replacements is not None


def jackknife_counts(jackknife_samples: JackknifeSamples, number: int) -> FloatArray:
    """Return how often one jackknife sample holds each row."""
    batch = jackknife_samples.draw(np.array([number]))
    assert isinstance(batch, RowBatch)
    return np.asarray(batch.counts()[0], dtype=np.float64)
