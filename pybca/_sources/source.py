"""A source of large data gives the columns that are asked for, as batches of Arrow arrays."""

import math
import unicodedata
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from contextvars import copy_context
from functools import partial, reduce
from operator import iadd
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from .._base import InputError, listed
from .._data.dataset import Dataset
from .._data.options import Options
from .._run.workers import bar_delay

BATCH_ROWS = 2**16  # A batch's arrays then stay in the cache.
Outcome = TypeVar("Outcome")


class Request(NamedTuple):
    """The columns to read."""

    names: list[Hashable]
    labels: list[Hashable]  # those of them that name groups or clusters
    loads: bool = False  # whether all their rows will be held at once


class Batch(NamedTuple):
    """Some consecutive rows of a partition."""

    columns: Mapping[Hashable, Any]  # Arrow arrays
    has_text_labels: bool = False  # whether the labels are as a CSV file spells them
    data: Dataset | None = None  # the same rows in the user's own container, if there is one

    def frame(self, names: Iterable[Hashable]) -> pd.DataFrame:
        return pd.DataFrame({name: self.columns[name].to_pandas() for name in names})


class Partition(NamedTuple):
    """A part of the data that can be read on its own, such as a file."""

    name: str
    read: Callable[[], Iterable[Batch]]

    def batches(self) -> Iterator[Batch]:
        with reading(self.name):
            yield from self.read()


@contextmanager
def reading(name: str) -> Iterator[None]:
    """Name the file in whatever error an engine raises, which may be of any type."""
    try:
        yield
    except (InputError, ImportError, MemoryError):
        raise
    except Exception as failure:
        reason = f"{type(failure).__name__}: {failure}".strip().rstrip(".")
        raise InputError(f"{name} can't be read ({reason}). Mend it, or leave it out.") from failure


def batches_of(tables: Iterable[Any], names: Sequence[Hashable]) -> Iterator[Batch]:
    """Cut Arrow's tables or record batches, which hold these columns in order, into batches."""
    import pyarrow as pa

    for table in tables:
        for batch in table.to_batches() if isinstance(table, pa.Table) else [table]:
            for start in range(0, len(batch), BATCH_ROWS):
                yield Batch(dict(zip(names, batch.slice(start, BATCH_ROWS).columns, strict=True)))


def label_of(text: Any) -> Any:
    """Return the number or the truth value that a label in a text file spells, or else its text."""
    if not isinstance(text, str):
        return text
    for kind in (int, float):
        with suppress(ValueError):
            if str(kind(text)) == text:  # So 007 and 1.10 stay as they are.
                return kind(text)
    return {"true": True, "false": False}.get(text.lower(), unicodedata.normalize("NFC", text))


def require_columns(name: str, present: list[Hashable], wanted: Collection[Hashable]) -> None:
    for column in wanted:
        if (count := present.count(column)) != 1:
            raise InputError(
                f"{name} has {count or 'no'} column{'s' * (count > 1)} named {column!r}. Its "
                f"columns are {listed(present, 12)}."
            )


class Source:
    """A table that is read a batch at a time. A subclass writes `partitions` and `count_rows`."""

    name: str
    columns: list[Hashable]
    n_rows: int | None = None  # about how many, if that is known without a query

    def partitions(self, request: Request) -> list[Partition]:
        raise NotImplementedError

    def count_rows(self) -> int:
        """Return about how many rows there are, without loading them."""
        raise NotImplementedError

    def reduce(
        self, request: Request, task: Callable[[int, Partition], Outcome], options: Options
    ) -> Outcome:
        """Run the task on each partition and its number, and add up the outcomes in their order."""
        from joblib import Parallel, delayed
        from tqdm import tqdm

        def counting(partition: Partition) -> Iterator[Batch]:
            for batch in partition.read():
                yield batch
                bar.update(len(batch.columns[request.names[0]]))

        # Each thread gets a copy of the context, which holds how messages spell the options.
        calls = [
            delayed(copy_context().run)(task, number, Partition(each.name, partial(counting, each)))
            for number, each in enumerate(self.partitions(request))
        ]
        delay = bar_delay(options.verbose)
        shown = {"delay": delay, "disable": math.isinf(delay), "leave": bool(options.verbose)}
        with tqdm(None, "reading", self.n_rows, unit=" rows", unit_scale=True, **shown) as bar:
            threads = Parallel(options.n_jobs, require="sharedmem", return_as="generator")
            outcome: Outcome = reduce(iadd, threads(calls))
        return outcome

    def load(self, request: Request, options: Options) -> pd.DataFrame:
        """Return these columns whole."""
        frames = self.reduce(request, partial(_frames, request), options)
        if not frames:
            return pd.DataFrame(columns=request.names)
        whole = pd.concat(frames, ignore_index=True)
        for name in request.labels:
            if whole[name].dtype.kind == "O" or len({each[name].dtype for each in frames}) > 1:
                # As in buckets, 7, 7.0 and "7" are one id. As floats, long ones would be rounded.
                ids = np.concatenate([each[name].to_numpy(object) for each in frames])
                codes, distinct = pd.factorize(ids)
                whole[name] = np.array([*map(label_of, distinct), None], dtype=object)[codes]
        return whole


def _frames(request: Request, number: int, partition: Partition) -> list[pd.DataFrame]:
    frames = []
    for batch in partition.batches():
        frames.append(batch.frame(request.names))
        for name in request.labels:  # Beside a null, long ids would be rounded to floats.
            frames[-1][name] = batch.columns[name].to_pandas(integer_object_nulls=True)
    return frames
