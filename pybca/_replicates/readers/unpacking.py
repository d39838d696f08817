"""A file's bytes, unpacked within the size limit."""

import bz2
import gzip
import lzma
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path
from typing import Any

from ..._base import InputError
from ..archive import unpacked_size

SIZE_LIMIT = 2**30  # bytes, unpacked, of any file but pybca's own
_CHUNK = 2**22
_OPENERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}


def check_size(source: str, size: float) -> None:
    if size > SIZE_LIMIT:
        raise InputError(
            f"{source} unpacks to more than the limit of {SIZE_LIMIT / 2**30:g} GiB for one table, "
            "R or NumPy file. Split it, or load it yourself and pass the arrays."
        )


@contextmanager
def reading(source: str, kind: str) -> Iterator[None]:
    """Parsers raise errors of every type on a damaged file."""
    try:
        yield
    except (InputError, ImportError, Warning):
        raise
    except Exception as damage:
        raise InputError(
            f"{source} can't be read as {kind}: it may be truncated or damaged "
            f"({type(damage).__name__}: {damage}). Copy or save it again."
        ) from damage


def _limited(source: str, stream: Any) -> bytes:
    whole = BytesIO()
    while chunk := stream.read(_CHUNK):
        check_size(source, whole.tell() + len(chunk))
        whole.write(chunk)
    return whole.getvalue()


def unpacked(path: Path) -> bytes:
    """The content, after gzip, bzip2 or xz. It is read once, so a pipe serves too."""
    try:
        check_size(path.name, path.stat().st_size)
        with open(path, "rb") as file:
            content = _limited(path.name, file)
    except OSError as failure:
        raise InputError(f"Can't open {str(path)!r}: {failure.strerror}.") from failure
    for magic, opener in _OPENERS.items():
        if content.startswith(magic):
            with reading(path.name, "a compressed file"), opener(BytesIO(content)) as stream:
                content = _limited(path.name, stream)
            break
    # Parsers would unpack a second layer themselves, with no limit.
    if content.startswith(tuple(_OPENERS)):
        raise InputError(f"{path.name} is compressed twice. Unpack it first.")
    return content


def zip_members(source: str, content: bytes) -> list[str]:
    with reading(source, "a zip, Excel or .npz file"), zipfile.ZipFile(BytesIO(content)) as archive:
        check_size(source, unpacked_size(source, archive))
        return archive.namelist()
