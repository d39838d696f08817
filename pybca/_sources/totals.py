"""One pass over a partition: each row is added to its bucket, for each statistic and group."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from .._base import BoolArray, FloatArray, InputError, IntArray, check_limit, keyword
from .._statistics.bucketed import FromSums
from .hashing import buckets_of, id_numbers, row_numbers
from .source import ArrowBatch, Partition, label_of

MOST_SUMS = 2**26  # over all the buckets, groups and statistics: 512 MiB
_FEW_KEYS = 16  # With no more, it is not worth finding which of them occur.
Group = tuple[Hashable, ...]
Key = tuple[Any, ...]  # A reducer's number comes first, then a group, and perhaps more.


class Summary(Protocol):
    """What a statistic notes of all the rows, whatever their buckets."""

    @property
    def size(self) -> int: ...

    def merged(self, other: Any) -> "Summary": ...


class Totals:
    """Sums by bucket. Each key has a block of them, with a row for each term.

    Those of two parts of the data add up, so a cluster may lie in both.
    """

    def __init__(self, n_buckets: int) -> None:
        self.n_buckets, self.n_read = n_buckets, 0
        self.blocks: dict[Key, slice] = {}
        self.summaries: dict[Hashable, Summary] = {}
        self._sums = np.zeros(0)

    def __getitem__(self, key: Key) -> FloatArray:
        return self._sums[self.blocks[key]].reshape(-1, self.n_buckets)

    @cached_property
    def groups(self) -> list[Group]:
        """The groups that have rows, once all are added."""
        return [key[1] for key in self.blocks if key[0] is None and self[key].any()]

    @cached_property
    def sizes(self) -> FloatArray:
        """Each bucket's number of rows in all the groups, once all are added."""
        return sum((self[None, group][0] for group in self.groups), np.zeros(self.n_buckets))

    def counts(self, number: int, group: Group) -> FloatArray:
        """Return each bucket's number of a group's rows that have the values for this reducer."""
        key = "lacking", number, group
        return self[None, group] - (self[key] if key in self.blocks else 0)

    def starts(self, widths: Iterable[tuple[Key, int]]) -> IntArray:
        """Return where each key's block starts. A new key gets one with that many rows."""
        end, starts = len(self._sums), []
        for key, width in widths:
            if key not in self.blocks:
                self.blocks[key] = slice(end, end := end + width * self.n_buckets)
            starts.append(self.blocks[key].start)
        check_limit(
            "The number of sums over all the buckets, groups and statistics",
            end + sum(each.size for each in self.summaries.values()),
            MOST_SUMS,
            f"Ask for fewer groups or statistics, or for fewer {keyword('buckets')}.",
            option="buckets",
        )
        if end > len(self._sums):
            self._sums = np.pad(self._sums, (0, end - len(self._sums)))
        return np.array(starts, dtype=np.intp)

    def add(self, places: IntArray, terms: Iterable[FloatArray | float]) -> None:
        """Add the first term at these places, and each further term in the row below."""
        for row, term in enumerate(terms):
            np.add.at(self._sums[row * self.n_buckets :], places, term)

    def note(self, key: Hashable, summary: Summary) -> None:
        earlier = self.summaries.get(key)
        self.summaries[key] = summary if earlier is None else earlier.merged(summary)

    def copy(self) -> "Totals":
        return deepcopy(self)

    def __iadd__(self, other: "Totals") -> "Totals":
        self.n_read += other.n_read
        for key, summary in other.summaries.items():
            self.note(key, summary)
        self.starts((key, len(other[key])) for key in other.blocks)
        for key in other.blocks:
            self[key][:] += other[key]
        return self


class BucketedRows(NamedTuple):
    """Rows of a batch, with each one's bucket and its place among `groups`."""

    batch: ArrowBatch
    buckets: IntArray
    codes: IntArray
    groups: list[Group]

    def places(self, starts: IntArray) -> IntArray:
        """Return each row's place among the sums, given where each group's block starts."""
        places = starts.take(self.codes)
        places += self.buckets
        return places

    def without(self, marks: BoolArray) -> "BucketedRows":
        return BucketedRows(
            _kept(self.batch, ~marks), self.buckets[~marks], self.codes[~marks], self.groups
        )


class Reducer:
    """One statistic of some columns, and how its rows are added up. Its keys hold its number."""

    def __init__(self, number: int, names: list[Hashable], skips_missing: bool) -> None:
        self.number, self.names, self.skips_missing = number, names, skips_missing

    def add(self, totals: Totals, rows: BucketedRows) -> None:
        raise NotImplementedError

    def needs_another_pass(self, totals: Totals) -> bool:
        """Learn from the totals of all the data, and return whether to add them up anew."""
        return False

    def finished(self, totals: Totals, group: Group) -> tuple[FloatArray, FromSums] | None:
        """Return a group's sums and their formula, unless the group has no rows."""
        raise NotImplementedError


def combinations(columns: Sequence[Any], size: int) -> tuple[IntArray, list[Group]]:
    """Return each row's place among the combinations of these columns' labels, and those."""
    codes, keys = np.zeros(size, dtype=np.intp), list[Group]([()])
    for column in columns:
        encoded = column.dictionary_encode()
        labels = encoded.dictionary
        places = encoded.indices.to_numpy().astype(np.intp)
        codes = places if len(keys) == 1 else codes * len(labels) + places
        if len(keys) * len(labels) > _FEW_KEYS:
            codes, found = pd.factorize(codes)
        else:
            found = np.arange(len(keys) * len(labels))
        earlier, own = np.divmod(found, len(labels))
        pairs = zip(earlier.tolist(), labels.take(own).to_pylist(), strict=True)
        keys = [(*keys[j], label) for j, label in pairs]
    return codes, keys


def _kept(batch: ArrowBatch, marks: BoolArray) -> ArrowBatch:
    import pyarrow as pa

    mask = pa.array(marks)
    return batch._replace(
        columns={name: column.filter(mask) for name, column in batch.columns.items()},
        data=batch.data and batch.data.subset(np.flatnonzero(marks)),
    )


def _plain(column: Any, is_group: bool) -> Any:
    """Return a column without its dictionary, unless that gives an order or the names of groups."""
    import pyarrow as pa

    if pa.types.is_dictionary(column.type):
        is_text = "string" in str(column.type.value_type) and not column.dictionary.null_count
        if not (column.type.ordered or (is_group and is_text)):
            column = column.dictionary_decode()
    if isinstance(column, pa.ExtensionArray):
        column = column.storage
    return column.cast(pa.large_string()) if str(column.type) == "string_view" else column


def _missing(column: Any) -> BoolArray | None:
    """Mark the nulls and the NaNs, if there are any."""
    import pyarrow as pa

    is_real = pa.types.is_floating(column.type)
    if not column.null_count and not (is_real and np.isnan(column.to_numpy().min())):
        return None
    return np.asarray(column.is_null(nan_is_null=True))


def _any_of(marks: Mapping[Hashable, BoolArray], names: Iterable[Hashable]) -> Any:
    """Mark the rows that are marked in any of these columns."""
    return np.any([marks[name] for name in names if name in marks], axis=0)


@dataclass(frozen=True, eq=False)
class Pass:
    """The task of adding up one partition. The key (None, group) counts each group's rows."""

    reducers: Sequence[Reducer]
    by: list[Hashable]
    cluster: Hashable  # None if each row is a unit of its own
    n_buckets: int
    salt: int
    omits: bool

    def __call__(self, number: int, partition: Partition) -> Totals:
        totals = Totals(self.n_buckets)
        for batch in partition.batches():
            try:
                with np.errstate(all="ignore"):
                    self._add(totals, batch, number)
            except InputError as refusal:
                raise InputError(f"{partition.name}: {refusal}", option=refusal.option) from None
        return totals

    def _add(self, totals: Totals, batch: ArrowBatch, number: int) -> None:
        """Add a batch of the partition that has this number."""
        columns = {name: _plain(each, name in self.by) for name, each in batch.columns.items()}
        batch, size = batch._replace(columns=columns), len(next(iter(columns.values())))
        start, totals.n_read = totals.n_read, totals.n_read + size
        missing = {n: marks for n, each in columns.items() if (marks := _missing(each)) is not None}
        units = row_numbers(number, start, start + size) if self.cluster is None else None
        if missing:
            self._check_missing(missing, start)
            # A row is left out if it lacks a label, or if no statistic can use it.
            is_used = np.zeros(size, dtype=bool)
            for each in self.reducers:
                is_used |= ~_any_of(missing, [*each.names, *self.by, self.cluster])
            batch, size = _kept(batch, is_used), int(is_used.sum())
            missing = {name: marks[is_used] for name, marks in missing.items()}
            units = None if units is None else units[is_used]
        if not size:
            return
        units = id_numbers(batch.columns[self.cluster]) if units is None else units
        codes, groups = combinations([batch.columns[name] for name in self.by], size)
        if batch.has_text_labels:
            groups = [tuple(map(label_of, group)) for group in groups]
        rows = BucketedRows(batch, buckets_of(units, self.salt, self.n_buckets), codes, groups)
        totals.add(rows.places(totals.starts(((None, g), 1) for g in groups)), [1.0])
        for each in self.reducers:
            lacking = _any_of(missing, each.names)
            if lacking.any():
                starts = totals.starts((("lacking", each.number, g), 1) for g in groups)
                totals.add(rows.places(starts)[lacking], [1.0])
            if not lacking.all():
                each.add(totals, rows.without(lacking) if lacking.any() else rows)

    def _check_missing(self, missing: Mapping[Hashable, BoolArray], start: int) -> None:
        strict = [name for each in self.reducers if not each.skips_missing for name in each.names]
        for name in missing:
            if not self.omits and name in (*strict, *self.by, self.cluster):
                raise InputError(
                    f"column {name!r} is missing in row {start + missing[name].argmax() + 1:,}. "
                    f"Mend it, or pass {keyword('nan_policy', 'omit')} to leave out such rows.",
                    option="nan_policy",
                )
