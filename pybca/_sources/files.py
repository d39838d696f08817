"""Parquet and CSV files, and folders of them, as a source of batches."""

import glob
import os
from collections.abc import Hashable, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np

from .._base import InputError, import_extra, listed
from .._replicates.readers.tables import FileOptions, is_number
from .source import (
    BATCH_ROWS,
    Batch,
    Partition,
    Request,
    Source,
    batches_of,
    label_of,
    reading,
    require_columns,
)


class _File:
    """A Parquet or CSV file. Folders above it, such as arm=control/, may give it more columns."""

    def __init__(self, path: Path, folders: Sequence[str], options: FileOptions) -> None:
        import pyarrow as pa
        import pyarrow.parquet as pq
        from pyarrow import csv

        self.name, self._options = str(path), options
        pairs = (map(unquote, each.split("=", 1)) for each in folders if "=" in each)
        self._constants: dict[Hashable, Any] = {
            name: None if text == "__HIVE_DEFAULT_PARTITION__" else label_of(text)
            for name, text in pairs
        }
        with reading(self.name):
            with pa.input_stream(self.name) as stream:
                start = stream.read(2**16)
            self.is_text = not start.startswith(b"PAR1") and path.suffix != ".parquet"
            if self.is_text:
                if b"\0" in start[:100] and options.encoding is None:
                    raise InputError(f"{path} is neither Parquet nor CSV in UTF-8. Save it as one.")
                with csv.open_csv(self.name, *self._text_options()) as reader:
                    self.schema = reader.schema
                if all(map(is_number, self.schema.names)):
                    raise InputError(
                        f"{path} must start with the names of its columns, but starts with "
                        f"{listed(self.schema.names)}. Give it a header of words."
                    )
                self.n_rows = round(max(path.stat().st_size / len(start), 1) * start.count(b"\n"))
            else:
                with pq.ParquetFile(self.name) as file:
                    self.schema, self.n_rows = file.schema_arrow, file.metadata.num_rows
        self.columns = self.schema.names + [
            e for e in self._constants if e not in self.schema.names
        ]

    def _text_options(self, **converting: Any) -> tuple[Any, ...]:
        from pyarrow import csv

        options, is_tabbed = self._options, ".tsv" in Path(self.name).suffixes
        sep = (options.sep or ("\t" if is_tabbed else ",")).replace(r"\t", "\t")
        encoding = options.encoding or "utf8"
        return (
            csv.ReadOptions(use_threads=False, skip_rows=options.skiprows, encoding=encoding),
            csv.ParseOptions(delimiter=sep, newlines_in_values=True),
            csv.ConvertOptions(
                strings_can_be_null=True, decimal_point=options.decimal, **converting
            ),
        )

    def kind_of(self, name: Hashable) -> str | None:
        """Return what a column holds, in the broad terms in which all the files must agree."""
        import pyarrow as pa

        if name not in self.schema.names or pa.types.is_null(held := self.schema.field(name).type):
            return None
        held = held.value_type if pa.types.is_dictionary(held) else held
        if str(held).startswith(("int", "uint", "half", "float", "double", "decimal", "bool")):
            return "numbers"
        return "text" if "string" in str(held) else str(held).partition("[")[0]

    def read(self, request: Request) -> Iterator[Batch]:
        import pyarrow as pa

        # If the folders give all the columns, one is still read, for the number of rows.
        stored = [e for e in request.names if e in self.schema.names] or self.schema.names[:1]
        own = request._replace(names=stored)
        tables = self._refusing_totals(self._text(own)) if self.is_text else self._parquet(own)
        for batch in batches_of(tables, stored):
            found, size = dict(batch.columns), len(batch.columns[stored[0]])
            for name in request.names:
                if name not in stored:
                    found[name] = pa.repeat(self._constants[name], size)
                elif self.is_text and name in request.labels:
                    found[name] = _trimmed(found[name])
            yield Batch({name: found[name] for name in request.names}, self.is_text)

    def _text(self, request: Request) -> Iterator[Any]:
        import pyarrow as pa
        from pyarrow import csv

        names, labels, loads = request
        # The first lines may show only whole numbers, or none, in a column of any numbers.
        types = {name: self.schema.field(name).type for name in names if not loads}
        types |= {name: pa.float64() for name in types if types[name] in (pa.int64(), pa.null())}
        types |= {name: pa.string() for name in names if name in labels}
        options = self._text_options(column_types=types, include_columns=names)
        if loads:
            yield csv.read_csv(self.name, *options)
        else:
            with csv.open_csv(self.name, *options) as reader:
                yield from reader

    def _refusing_totals(self, tables: Iterable[Any]) -> Iterator[Any]:
        """Pass the tables on, and then refuse a last row that is the sum of many others."""
        sums = squares = last = np.zeros(1)
        for table in filter(len, tables):
            numbers = [each for each in table.columns if str(each.type) in ("double", "int64")]
            if numbers:
                values = np.nan_to_num(np.array(numbers, dtype=float), posinf=0, neginf=0)
                with np.errstate(over="ignore"):
                    sums, squares = sums + values.sum(axis=1), squares + (values**2).sum(axis=1)
                last = values[:, -1]
            yield table
        if (np.isclose(sums, 2 * last, 1e-4, 0) & (abs(last) > np.sqrt(0.9 * squares))).any():
            raise InputError(f"{self.name} ends in a row that is a total of the others. Remove it.")

    def _parquet(self, request: Request) -> Iterator[Any]:
        import pyarrow.parquet as pq

        names, labels, loads = request
        # Text that stays in its dictionary is grouped much faster.
        texts = [name for name in labels if self.kind_of(name) == "text" and not loads]
        with pq.ParquetFile(
            self.name,
            read_dictionary=texts,
            buffer_size=2**20,
            pre_buffer=False,
            page_checksum_verification=True,
        ) as file:
            for batch in file.iter_batches(BATCH_ROWS, columns=names, use_threads=False):
                yield batch.select(names)


def _trimmed(labels: Any) -> Any:
    """Return labels without the spaces around them. One of spaces alone is missing."""
    import pyarrow.compute as pc

    labels = pc.utf8_trim_whitespace(labels)
    return pc.if_else(pc.equal(labels, ""), None, labels)


class Files(Source):
    """A file, or all those under a folder whose names don't start with a dot or an underscore."""

    def __init__(self, path: str | os.PathLike[str], options: FileOptions) -> None:
        import_extra("pyarrow", "parquet", "Reading files in batches")
        root = Path(path).expanduser()
        if any((root / log).is_dir() for log in ("_delta_log", ".hoodie", "metadata")):
            raise InputError(
                f"{path} is a table with a log, as Delta Lake's and Iceberg's are, so its files "
                "may hold rows that were deleted. Scan it with Polars or DuckDB, and pass that."
            )
        # An empty path, as from a variable that isn't set, must not stand for the current folder.
        names = glob.glob("**", root_dir=root, recursive=True) if path else []
        inside = sorted(Path(each).parts for each in names)
        self._files = [
            _File(root.joinpath(*parts), parts[:-1], options)
            for parts in ([()] if root.is_file() else inside)
            if root.joinpath(*parts).is_file()
            and not any(each.startswith("_") and "=" not in each for each in parts)
        ]
        if not self._files:
            raise InputError(
                f"x is the path {str(path)!r}, where there is no file. Pass that of a Parquet or "
                "CSV file, or of a folder of them.",
                option="x",
            )
        self.name, self.columns = self._files[0].name, self._files[0].columns
        self.n_rows = self.count_rows()

    def partitions(self, request: Request) -> list[Partition]:
        for file in self._files:
            require_columns(file.name, file.columns, request.names)
        for name in request.names:
            found: dict[str | None, str] = {}  # the first file with each kind of column
            for file in self._files:
                is_spelled = file.is_text and name in request.labels
                found.setdefault("spelled labels" if is_spelled else file.kind_of(name), file.name)
            found.pop(None, None)
            if found.keys() & {"numbers", "text"}:  # A CSV file may spell either.
                found.pop("spelled labels", None)
            if len(found) > 1:
                first, second, *_ = (f"{kind} in {file}" for kind, file in found.items())
                raise InputError(
                    f"Column {name!r} holds {first}, but {second}. Give it one type in every file."
                )
        return [Partition(each.name, partial(each.read, request)) for each in self._files]

    def count_rows(self) -> int:
        return sum(each.n_rows for each in self._files)
