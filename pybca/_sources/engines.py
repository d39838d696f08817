"""Arrow datasets, Polars, DuckDB, Dask and data in memory, as sources of batches.

A query names columns by their positions, so that it holds none of the user's text.
"""

import os
import sys
from collections.abc import Callable, Hashable, Iterator
from contextlib import suppress
from functools import partial, reduce
from operator import iadd
from typing import Any

import numpy as np
import pandas as pd

from .._base import import_extra
from .._data.dataset import Dataset
from .._data.options import Options
from .._replicates.readers.tables import FileOptions
from .._statistics.builtin.inputs import columns_in
from .._statistics.fitting import labelled_columns
from .files import Files
from .source import BATCH_ROWS, Batch, Outcome, Partition, Request, Source, batches_of, reading

_MERGED_AT_ONCE = 8


class _ArrowDataset(Source):
    def __init__(self, dataset: Any) -> None:
        self.name, self.columns, self._dataset = "The dataset", dataset.schema.names, dataset

    def partitions(self, request: Request) -> list[Partition]:
        def read(part: Any, **schema: Any) -> Iterator[Batch]:
            sparing = {"batch_size": BATCH_ROWS, "batch_readahead": 1, "fragment_readahead": 1}
            tables = part.to_batches(columns=request.names, **sparing, **schema)
            return batches_of(tables, request.names)

        found = []
        with suppress(ValueError, AttributeError):  # It is filtered, or it is not of files.
            files, schema = self._dataset.get_fragments(), self._dataset.schema
            found = [Partition(each.path, partial(read, each, schema=schema)) for each in files]
        return found or [Partition(self.name, partial(read, self._dataset))]

    def count_rows(self) -> int:
        return int(self._dataset.count_rows())


class _LazyFrame(Source):
    def __init__(self, frame: Any) -> None:
        import polars as pl

        if tuple(map(int, pl.__version__.split(".")[:2])) < (1, 37):
            raise ImportError(
                f"Reading a LazyFrame needs Polars 1.37 or later, but it is {pl.__version__}, "
                "where a query that fails may seem to have ended. Run: pip install --upgrade polars"
            )
        self.name, self.columns, self._frame = "The LazyFrame", list(frame.collect_schema()), frame

    def partitions(self, request: Request) -> list[Partition]:
        import polars as pl

        def read() -> Iterator[Batch]:
            chosen = self._frame.select([pl.nth(self.columns.index(e)) for e in request.names])
            frames = chosen.collect_batches(chunk_size=BATCH_ROWS)
            return batches_of((each.to_arrow() for each in frames), request.names)

        return [Partition(self.name, read)]

    def count_rows(self) -> int:
        import polars as pl

        return int(self._frame.select(pl.len()).collect().item())


class _Relation(Source):
    def __init__(self, relation: Any) -> None:
        self.name, self.columns, self._relation = "The relation", relation.columns, relation

    def partitions(self, request: Request) -> list[Partition]:
        import pyarrow as pa

        def read() -> Iterator[Batch]:
            places = ", ".join(f"#{self.columns.index(each) + 1}" for each in request.names)
            chosen = self._relation.project(places)
            yield from batches_of(pa.RecordBatchReader.from_stream(chosen), request.names)

        return [Partition(self.name, read)]

    def count_rows(self) -> int:
        return len(self._relation)


def _of_frame(frame: pd.DataFrame) -> Iterator[Batch]:
    import pyarrow as pa

    arrays = [pa.array(column, from_pandas=True) for _, column in frame.items()]
    return batches_of([pa.table(arrays, list(map(str, range(len(arrays)))))], list(frame))


def _on_worker(task: Callable[[int, Partition], Outcome], number: int, frame: Any) -> Outcome:
    return task(number, Partition(f"Partition {number}", partial(_of_frame, frame)))


def _added(first: Any, *others: Any) -> Any:
    """Add up outcomes in a new one, since Dask may run a task again on the same input."""
    return reduce(iadd, others, first.copy())


class _DaskFrame(Source):
    """The tasks, and the adding up of their outcomes, run wherever Dask's own tasks would."""

    def __init__(self, frame: Any) -> None:
        self._frame = frame.to_frame() if frame.ndim == 1 else frame
        self.name, self.columns = "The Dask DataFrame", list(self._frame.columns)

    def reduce(
        self, request: Request, task: Callable[[int, Partition], Outcome], options: Options
    ) -> Outcome:
        from dask import delayed

        shared = delayed(task, traverse=False)
        frames = self._frame[request.names].to_delayed()
        parts = [delayed(_on_worker)(shared, *each) for each in enumerate(frames)]
        while len(parts) > 1:
            starts = range(0, len(parts), _MERGED_AT_ONCE)
            parts = [delayed(_added)(*parts[j : j + _MERGED_AT_ONCE]) for j in starts]
        with reading(self.name):
            outcome: Outcome = parts[0].compute()
        return outcome

    def count_rows(self) -> int:
        return len(self._frame)


class InMemory(Source):
    """Data in memory, and more columns of labels. That of the groups holds places among `keys`."""

    def __init__(self, dataset: Dataset, labels: dict[Hashable, Any], keys: list[Hashable]) -> None:
        import_extra("pyarrow", "parquet", "buckets=")
        arrays, names = columns_in(dataset.parts), [n for n, _ in labelled_columns(dataset.parts)]
        if len(names) < len(arrays):  # A tuple holds a table.
            names = [name for part in dataset.parts for name, _ in labelled_columns([part])]
            names = names if len(set(names)) == len(names) else list(range(len(names)))
        # In memory the order of any categorical's levels counts.
        arrays = [e.as_ordered() if isinstance(e, pd.Categorical) else e for e in arrays]
        self._dataset, self._named = dataset, dict(zip(names, arrays, strict=True)) | labels
        self.name, self.n_rows, self.keys = "x", dataset.n_rows, keys
        self.columns = names + [name for name in labels if name not in names]

    def partitions(self, request: Request) -> list[Partition]:
        import pyarrow as pa

        def as_arrow(column: Any) -> Any:
            values = pa.array(column, from_pandas=True)
            return values.combine_chunks() if isinstance(values, pa.ChunkedArray) else values

        def read() -> Iterator[Batch]:
            for start in range(0, self._dataset.n_rows, BATCH_ROWS):
                stop = min(start + BATCH_ROWS, self._dataset.n_rows)
                found = {n: as_arrow(self._named[n][start:stop]) for n in request.names}
                yield Batch(found, data=self._dataset.subset(np.arange(start, stop)))

        return [Partition(self.name, read)]


_ENGINES: dict[tuple[str, str], Callable[[Any], Source]] = {
    ("pyarrow.dataset", "Dataset"): _ArrowDataset,
    ("polars", "LazyFrame"): _LazyFrame,
    ("duckdb", "DuckDBPyRelation"): _Relation,
    ("dask.dataframe", "DataFrame"): _DaskFrame,
    ("dask.dataframe", "Series"): _DaskFrame,
}


def source_of(x: Any) -> Source | None:
    """Return x as a source, unless it is in memory. A library that isn't loaded didn't make x."""
    if isinstance(x, str | os.PathLike):
        return Files(x, FileOptions())
    for (module, name), kind in _ENGINES.items():
        if isinstance(x, getattr(sys.modules.get(module), name, ())):
            import_extra("pyarrow", "parquet", f"Reading a {name}")
            with reading("x"):
                return kind(x)
    return None
