"""Parquet and CSV files, and folders of them, as a source of batches."""

import glob
import os
from collections.abc import Hashable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from .._base import InputError, import_extra
from .._replicates.readers.tables import FileOptions
from .source import (
    BATCH_ROWS,
    Batch,
    Partition,
    Request,
    Source,
    batches_of,
    reading,
    require_columns,
)


def label_of(text: Any) -> Any:
    """Return the number or the truth value that a label spells, or else the label itself."""
    for kind in (int, float) if isinstance(text, str) else ():
        with suppress(ValueError):
            if str(kind(text)) == text:  # So 007 and 1.10 stay as they are.
                return kind(text)
    return {"true": True, "false": False}.get(str(text).lower(), text)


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
                with csv.open_csv(self.name, *self._text_options()) as reader:
                    self.schema = reader.schema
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

    def read(self, names: list[Hashable], labels: list[Hashable], loads: bool) -> Iterator[Batch]:
        import pyarrow as pa

        stored = [name for name in names if name in self.schema.names] or self.schema.names[:1]
        tables = (self._text if self.is_text else self._parquet)(stored, labels, loads)
        for batch in batches_of(tables, stored):
            found, size = batch.columns, len(batch.columns[stored[0]])
            whole = {
                n: found[n] if n in found else pa.repeat(self._constants[n], size) for n in names
            }
            yield Batch(whole, self.is_text)

    def _text(self, names: list[Hashable], labels: list[Hashable], loads: bool) -> Iterator[Any]:
        import pyarrow as pa
        from pyarrow import csv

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

    def _parquet(self, names: list[Hashable], labels: list[Hashable], loads: bool) -> Iterator[Any]:
        import pyarrow.parquet as pq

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
        inside = sorted(Path(each).parts for each in glob.glob("**", root_dir=root, recursive=True))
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
        names, labels, _ = request
        first: dict[Hashable, _File] = {}
        for file in self._files:
            require_columns(file.name, file.columns, names)
            for name in names:
                kind = None if file.is_text and name in labels else file.kind_of(name)
                if kind is not None and kind != first.setdefault(name, file).kind_of(name):
                    raise InputError(
                        f"Column {name!r} holds {first[name].kind_of(name)} in {first[name].name}, "
                        f"but {kind} in {file.name}. Give it one type in every file."
                    )
        return [Partition(each.name, partial(each.read, *request)) for each in self._files]

    def count_rows(self) -> int:
        return sum(each.n_rows for each in self._files)
