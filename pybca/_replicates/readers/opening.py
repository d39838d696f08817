"""What a file holds, told from its content and not its name."""

from pathlib import Path
from typing import Any

import pandas as pd

from ..._base import InputError, one_of, refuse_options
from .arrays import NPY_START, npy_array, npz_arrays
from .r_objects import RList, is_r_file, r_object
from .sheets import excel_table, parquet_table
from .table import Table, matching, several
from .text import text_table
from .unpacking import unpacked, zip_members


def contents(path: Path, sheet: str | None, decimal: str | None) -> Table | RList:
    """A table, or several objects by name."""
    if decimal is not None:
        one_of("decimal", decimal, (".", ","))
    source, content = path.name, unpacked(path)
    if content.startswith(b"PK\3\4"):
        members = zip_members(source, content)
        if any(name.startswith("xl/") for name in members):
            return excel_table(source, content, sheet, decimal)
        if members and all(name.endswith(".npy") for name in members):
            return _chosen(source, npz_arrays(source, content), sheet, decimal)
        raise InputError(
            f"{source} is an archive, but no .xlsx workbook or .npz file. Unpack it, or save the "
            "table as .xlsx or CSV."
        )
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{source} is an old or locked Excel file. Save it as .xlsx or CSV.")
    if is_r_file(content):
        return _chosen(source, r_object(source, content), sheet, decimal)
    refuse_options(f"with {source}, which is no workbook, R or .npz file.", sheet=sheet)
    if content.startswith(NPY_START):
        return _chosen(source, npy_array(source, content), None, decimal)
    if content.startswith(b"PAR1"):
        return parquet_table(source, content, decimal)
    return text_table(source, content, decimal)


def _chosen(source: str, found: Any, name: str | None, decimal: str | None) -> Table | RList:
    if isinstance(found, RList) and "boot" not in found.classes:
        objects = {key: each for key, each in found.items() if each is not None}
        objects.pop(".Random.seed", None)
        boots = [key for key, each in objects.items() if "boot" in getattr(each, "classes", ())]
        if name is not None:
            found = found[matching(source, list(objects), "sheet", name)[0]]
        elif len(objects) == 1:
            return _chosen(source, objects.popitem()[1], None, decimal)
        elif len(boots) == 1 and "tt" not in objects:
            found = objects[boots[0]]
        elif boots and "tt" not in objects:
            raise several(source, "holds several boot objects", boots)
    if isinstance(found, RList):
        return found
    if isinstance(found, pd.Series):
        found = found.to_frame("x")
    if not isinstance(found, pd.DataFrame):
        raise InputError(f"{source} holds no vector, matrix, data frame, list or boot object.")
    named = found.rename(columns=lambda label: f"V{label + 1}" if isinstance(label, int) else label)
    return Table.of_frame(source, named, decimal)


def read_table(path: Path, sheet: str | None = None, decimal: str | None = None) -> Table:
    """Raw data."""
    found = contents(path, sheet, decimal)
    if isinstance(found, RList):
        raise several(path.name, "holds several objects, and not one table", found)
    return found
