"""How the functions of sums are added up in buckets. The formulas are the statistics' own."""

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._base import BoolArray, FloatArray, InputError, listed
from .._data.dataset import Dataset
from .._data.facts import Proportion
from .._data.options import Options
from .._designs.batches import CountedRows
from .._designs.rows import Frequencies
from .._math.influence import Units
from .._statistics.bucketed import FromSums
from .._statistics.builtin.catalogue import Recognised
from .._statistics.builtin.column import ColumnStatistic
from .._statistics.builtin.inputs import classes
from .._statistics.builtin.moments import Mean
from .._statistics.builtin.sums import OfCentredSums, OfSums
from .._statistics.fitting import OfColumns
from .._statistics.of_means import FittedMeans, OfMeans
from .totals import BucketedRows, Group, Reducer, Totals, combinations

_LARGEST = 1e75  # The fourth powers of numbers up to this size neither overflow nor underflow.
_CONSTANT = 1e-9  # Means of buckets that agree so closely may differ only by rounding.


def design_of(frequencies: Any) -> Frequencies:
    """Return the design of distinct rows that occur so often, for a statistic to be fitted to."""
    return Frequencies(Units(np.zeros(len(frequencies), np.intp), np.asarray(frequencies, float)))


def formula_of(
    statistic: ColumnStatistic, from_sums: Callable[[FloatArray], FloatArray], sums: FloatArray
) -> FromSums:
    """Return the formula with the statistic's own facts and names, which may need its estimate."""
    with np.errstate(all="ignore"):
        statistic.estimate = np.ravel(from_sums(sums.sum(axis=1)[None]))
    return FromSums(from_sums, statistic.component_facts(), statistic.component_names())


class _Levels(NamedTuple):
    """The levels of an ordered categorical, on which its positive class or its order rests."""

    name: Hashable
    levels: list[Any]
    size: int = 0

    def merged(self, other: "_Levels") -> "_Levels":
        if other.levels != self.levels:
            raise InputError(
                f"Column {self.name!r} has the ordered levels {listed(self.levels)} in some rows, "
                f"but {listed(other.levels)} in others. Give it the same in every file."
            )
        return self


class OfBuiltIn(Reducer):
    """A built-in statistic, or another library's version of one."""

    def __init__(self, number: int, names: list[Hashable], known: Recognised, raises: bool) -> None:
        super().__init__(number, names, known.skips_missing and not raises)
        assert known.fast is not None and known.keywords is not None
        self.known, self.kind, self.keywords = known, known.fast, known.keywords

    def arrays(self, totals: Totals, rows: BucketedRows) -> list[Any]:
        """Return its columns as NumPy arrays, or as Categoricals if they have an order."""
        import pyarrow as pa

        found = []
        for name in self.names:
            column = rows.batch.columns[name]
            if pa.types.is_decimal(column.type):
                column = column.cast(pa.float64(), safe=False)
            if pa.types.is_dictionary(column.type) and self.known.is_ours:
                totals.note(name, _Levels(name, column.dictionary.to_pylist()))
                found.append(column.to_pandas().array)
            else:
                found.append(column.to_numpy(zero_copy_only=False))
        return found

    def table(self, totals: Totals, rows: BucketedRows) -> FloatArray:
        """Return the statistic's own table for these rows."""
        arrays = self.arrays(totals, rows)
        found = self.kind.read(arrays, self.keywords)
        if found is None:
            cells = pd.Series(np.concatenate([np.asarray(each).astype(object) for each in arrays]))
            is_number = np.isfinite(pd.to_numeric(cells, errors="coerce"))
            raise InputError(
                f"{listed(self.names)} must hold finite numbers, but holds "
                f"{listed(cells[[is_number.argmin()]])}. Mend it, or make it a missing value."
            )
        return np.array(found, dtype=np.float64).T

    def fitted_to(self, arrays: list[Any], frequencies: Any) -> ColumnStatistic:
        """Return the statistic of distinct rows that occur so often."""
        statistic = self.known.fitted(Dataset(tuple(arrays)), design_of(frequencies), Options())
        if statistic is None:
            self.known.on_columns(*arrays, **self.keywords)  # The plain call explains it.
            raise InputError(f"func can't take the values of {listed(self.names)} in buckets.")
        return statistic


class _Range(NamedTuple):
    """The least and the greatest value in each column, and whether it has only 0 and 1."""

    low: FloatArray
    high: FloatArray
    is_binary: BoolArray
    size: int = 0

    @classmethod
    def of(cls, table: FloatArray) -> "_Range":
        low, high = table.min(axis=0), table.max(axis=0)
        is_binary = (low >= 0) & (high <= 1)
        is_binary[is_binary] = (table[:, is_binary] % 1 == 0).all(axis=0)
        return cls(low, high, is_binary)

    def merged(self, other: "_Range") -> "_Range":
        low, high = np.minimum(self.low, other.low), np.maximum(self.high, other.high)
        return _Range(low, high, self.is_binary & other.is_binary)

    def examples(self) -> FloatArray:
        """Return a few rows that have the same range, and only 0 and 1 if the data have."""
        is_whole = self.is_binary | (self.low == self.high)
        return np.array([self.low, self.high, np.where(is_whole, self.low, 0.5)])


class Sums(OfBuiltIn):
    """A function of sums. They are taken about 0, and if that loses digits, about the means."""

    origins: dict[Group, FloatArray] | None = None
    _about_zero: OfSums | None = None  # It gives the terms, and is kept to save time.

    def _statistic(self, table: FloatArray, origin: FloatArray | None = None) -> OfSums:
        design, options = design_of(np.ones(len(table))), Options(kwargs=self.keywords)
        statistic = self.kind(self.known.on_columns, Dataset((table,)), design, options, table)
        assert isinstance(statistic, OfSums)
        if isinstance(statistic, Mean | OfCentredSums):
            statistic.origin = np.zeros(table.shape[1]) if origin is None else origin
        return statistic

    def add(self, totals: Totals, rows: BucketedRows) -> None:
        table = self.table(totals, rows)
        totals.note((self.number,), _Range.of(table))
        if self.origins:
            zero = np.zeros(table.shape[1])
            table = table - np.array([self.origins.get(g, zero) for g in rows.groups])[rows.codes]
        self._about_zero = self._about_zero or self._statistic(table[:1].copy())
        terms = self._about_zero.terms(table)
        _add_terms(totals, rows, self.number, [row for e in terms for row in np.atleast_2d(e.T)])

    def _range(self, totals: Totals) -> _Range:
        found = totals.summaries[self.number,]
        assert isinstance(found, _Range)
        return found

    def needs_another_pass(self, totals: Totals) -> bool:
        if self.origins is not None or (self.number,) not in totals.summaries:
            return False
        examples = self._range(totals).examples()
        sizes = np.abs(examples[:2]).max(axis=0)
        if ((sizes > _LARGEST) | ((sizes > 0) & (sizes < 1 / _LARGEST))).any():
            raise InputError(
                f"The largest value in {listed(self.names)} must be of a size from 1e-75 to 1e75 "
                f"to be added up in buckets, but is {listed(sizes)}. Change the units."
            )
        statistic, self.origins = self._statistic(examples), {}
        for group in totals.groups if isinstance(statistic, Mean | OfCentredSums) else ():
            if (sums := _sums_of(totals, self.number, group)) is None:
                continue
            whole, origin = sums.sum(axis=1), np.zeros(examples.shape[1])
            width = (isinstance(statistic, OfCentredSums) and statistic.n_centred) or len(origin)
            origin[:width] = whole[1 : 1 + width] / whole[0]
            means = sums[1, sums[0] > 0] / sums[0, sums[0] > 0]
            if np.ptp(means) < _CONSTANT * abs(origin[0]) or statistic.has_lost_digits(whole):
                self.origins[group] = origin
        return bool(self.origins)

    def finished(self, totals: Totals, group: Group) -> tuple[FloatArray, FromSums] | None:
        if (sums := _sums_of(totals, self.number, group)) is None:
            return None
        origin = (self.origins or {}).get(group)
        statistic = self._statistic(self._range(totals).examples(), origin)
        formula, whole = formula_of(statistic, statistic.from_sums, sums), sums.sum(axis=1)
        [facts] = formula.facts
        if facts.proportions:
            counted = Proportion(float(np.rint(statistic.estimate[0] * whole[0])), float(whole[0]))
            formula = formula._replace(facts=[facts._replace(proportions=(counted,))])
        if not facts.is_total:
            return sums, formula
        sizes = totals.sizes
        from_sums = partial(_total, statistic, sizes.sum())
        return np.vstack([sizes, sums]), formula._replace(from_sums=from_sums)


def _total(statistic: OfSums, n: float, sums: FloatArray) -> FloatArray:
    """Return a total as n times a mean over all the rows, since resamples differ in size."""
    return np.asarray(statistic.from_sums(sums[:, 1:]) * (n / sums[:, :1]))


def _add_terms(totals: Totals, rows: BucketedRows, number: int, terms: list[FloatArray]) -> None:
    """Add up the rows' terms, in the blocks of the reducer with this number."""
    starts = totals.starts(((number, group), len(terms)) for group in rows.groups)
    totals.add(rows.places(starts), terms)


def _sums_of(totals: Totals, number: int, group: Group) -> FloatArray | None:
    """Return a group's numbers of rows and then its sums, by bucket, unless it has no rows."""
    counts = totals.counts(number, group)
    return np.vstack([counts, totals[number, group]]) if counts.any() else None


class Means(Reducer):
    """A statistic of `of_means`, whose terms get each batch as they would get the whole data."""

    def __init__(
        self, number: int, names: list[Hashable], func: OfMeans | OfColumns, options: Options
    ) -> None:
        super().__init__(number, names, False)
        self._pair = func if isinstance(func, OfColumns) else None
        self._func: OfMeans = func.func if isinstance(func, OfColumns) else func
        self._options = Options(args=options.args, kwargs=options.kwargs)

    def add(self, totals: Totals, rows: BucketedRows) -> None:
        data = rows.batch.data or Dataset((rows.batch.frame(self.names),))
        tables = self._func.tables(
            self._pair.chosen_from(data) if self._pair else data, self._options
        )
        if tables is None:
            raise InputError("terms must give finite numbers, but gave NaN or infinity for a row.")
        _add_terms(totals, rows, self.number, list(np.hstack(tables).T))

    def finished(self, totals: Totals, group: Group) -> tuple[FloatArray, FromSums] | None:
        if (sums := _sums_of(totals, self.number, group)) is None:
            return None
        means = sums[1:].sum(axis=1)[None] / sums[0].sum()
        with np.errstate(all="ignore"):
            fitted = FittedMeans(self._func, Dataset((means,)), design_of([1]), Options(), [means])
        return sums, formula_of(fitted, fitted.from_sums, sums)


class Classes(OfBuiltIn):
    """A score of true and predicted classes, from each bucket's count of each pair of them."""

    def add(self, totals: Totals, rows: BucketedRows) -> None:
        classes(self.known.func.__name__, *self.arrays(totals, rows))  # This refuses scores.
        pairs = [rows.batch.columns[name] for name in self.names]
        codes, found = combinations(pairs, len(rows.codes))
        codes, cells = pd.factorize(rows.codes * len(found) + codes)
        keys = ((self.number, rows.groups[j // len(found)], found[j % len(found)]) for j in cells)
        totals.add(totals.starts((key, 1) for key in keys)[codes] + rows.buckets, [1.0])

    def finished(self, totals: Totals, group: Group) -> tuple[FloatArray, FromSums] | None:
        keys = sorted((key for key in totals.blocks if key[:2] == (self.number, group)), key=repr)
        if not keys:
            return None
        counts, arrays = np.vstack([totals[key] for key in keys]), []
        for j, name in enumerate(self.names):
            labels, order = np.array([key[2][j] for key in keys]), totals.summaries.get(name)
            arrays.append(
                pd.Series(pd.Categorical(labels, order.levels))
                if isinstance(order, _Levels)
                else labels
            )
        statistic = self.fitted_to(arrays, counts.sum(axis=1))
        sums = np.vstack([counts.sum(axis=0), counts])
        return sums, formula_of(statistic, partial(_of_counts, statistic), sums)


def _of_counts(statistic: ColumnStatistic, sums: FloatArray) -> FloatArray:
    return statistic.from_batch(CountedRows(sums[:, 1:].astype(np.intp)))
