"""NumPy's .npy and plain .npz files. Arrays of objects are pickles, and are never opened."""

import zipfile
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..._base import InputError
from .r_objects import RList
from .unpacking import reading

NPY_START = b"\x93NUMPY"


def npy_array(source: str, content: bytes) -> pd.Series | pd.DataFrame | None:
    """A vector or a matrix, or None for anything else."""
    with reading(source, "a NumPy file"):
        file, npy = BytesIO(content), np.lib.format
        is_first = npy.read_magic(file) == (1, 0)
        dtype = (npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0)(file)[2]
        if dtype.hasobject:
            raise InputError(
                f"{source} holds Python objects, as a pickle, which pybca never opens. Save "
                "arrays of numbers, or of text with dtype=str."
            )
        file.seek(0)
        array = np.atleast_1d(npy.read_array(file, allow_pickle=False))
        if file.read(1):
            raise InputError(
                f"{source} goes on after its array: it holds several, or was copied as text. Save "
                "one array to an .npy file, or several with np.savez."
            )
        if dtype.names and array.ndim == 1:
            return pd.DataFrame({name: _plain(array[name]) for name in dtype.names})
        if dtype.names or array.ndim > 2:
            return None
        return pd.Series(_plain(array)) if array.ndim == 1 else pd.DataFrame(_plain(array))


def _plain(array: Any) -> Any:
    if array.dtype.kind == "S":
        return np.char.decode(array, errors="replace")
    return array.astype(float if array.dtype.kind == "f" else array.dtype.newbyteorder("="))


def _are_our_own(names: list[str]) -> bool:
    """Without its header, the rest of a saved run would pass for rows drawn independently."""
    return "header.npy" in names or {"strata.npy", "copies.npy"} <= set(names)


def is_plain_npz(path: Path) -> bool:
    """Whether it is an intact archive that `Replicates.save` did not begin."""
    try:
        with open(path, "rb") as file, zipfile.ZipFile(file) as archive:
            file.seek(30)  # to the name of the first entry, which survives a damaged list of them
            return file.read(10) != b"header.npy" and not _are_our_own(archive.namelist())
    except Exception:  # the reader of saved replicates explains the damage
        return False


def npz_arrays(source: str, content: bytes) -> RList:
    with reading(source, "an .npz file"), zipfile.ZipFile(BytesIO(content)) as archive:
        names = archive.namelist()
        if _are_our_own(names):
            raise InputError(
                f"{source} holds saved replicates, not a table. pybca opens those only as a plain "
                "file, and as replicates."
            )
        return RList((name[:-4], npy_array(source, archive.read(name))) for name in names)
