"""The .npz format of saved replicates, which docs/long-runs.md describes.

Every later release must open what this writes: add entries, or raise FORMAT_VERSION and migrate.
"""

import json
import math
import os
import shutil
import uuid
import zipfile
from collections.abc import Hashable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .. import _migrations
from .._base import Diagnostic, InputError, ObjectArray, listed
from .._data.dataset import Reading
from .._data.facts import Facts
from .._data.outputs import object_array
from .._designs.choosing import restore_design
from .._math.influence import Jackknife, Units
from .record import Counts, Record, RunLog

FORMAT = "pybca replicates"
FORMAT_VERSION = 2
SIZE_LIMIT = 4 * 2**30  # bytes, unpacked
_OTHER_FORMATS = (".csv", ".tsv", ".txt", ".json", ".parquet", ".xlsx", ".rds", ".rdata", ".dta")


def check_size(what: str, size: int) -> None:
    if size > SIZE_LIMIT:
        raise InputError(
            f"{what} takes {size / 2**30:.1f} GiB unpacked, past the limit of "
            f"{SIZE_LIMIT // 2**30} GiB for one file. Split the run into shards."
        )


def unpacked_size(source: str, archive: zipfile.ZipFile) -> int:
    """Under other methods than these, zipfile would unpack past the size that an entry claims."""
    entries = archive.infolist()
    if any(e.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for e in entries):
        raise InputError(
            f"{source} is damaged, or was packed again by another method than deflate."
        )
    return sum(entry.file_size for entry in entries)


def check_target(path: Path) -> None:
    """Check that replicates can be saved there, under a name that won't mislead."""
    if path.suffix.lower() in _OTHER_FORMATS:
        raise InputError(
            f"Replicates are saved in pybca's own format, not as {path.suffix}. Name the file "
            f"{path.with_suffix('.npz').name!r}, or write the arrays tt and Y or bb yourself."
        )
    check_writable(path)


def check_writable(path: Path) -> None:
    if path.is_dir() or not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise InputError(
            f"Can't save to {str(path)!r}: it must name a file in a folder that exists and can be "
            "written to."
        )


def _encoded(label: Any) -> Any:
    """Return a name or model as JSON."""
    label = label.item() if isinstance(label, np.generic) else label
    if isinstance(label, tuple):
        return [_encoded(each) for each in label]
    if isinstance(label, frozenset):
        return {"set": sorted(map(_encoded, label), key=repr)}
    if isinstance(label, pd.Timestamp):
        return {"timestamp": label.isoformat()}
    return label if isinstance(label, str | int | float | None) else str(label)


def _decoded(label: Any) -> Hashable:
    if isinstance(label, list):
        return tuple(map(_decoded, label))
    if isinstance(label, dict) and "set" in label:
        return frozenset(map(_decoded, label["set"]))
    plain: Hashable = pd.Timestamp(label["timestamp"]) if isinstance(label, dict) else label
    return plain


def as_saved(names: tuple[Hashable, ...]) -> Hashable:
    """Return the names as a file gives them back: some, such as dates, turn to text."""
    return _decoded(_encoded(names))


def unified(models: ObjectArray) -> ObjectArray:
    """Saving turns labels such as an Enum's into text. Give those back their unsaved twins."""
    saved = {label: _decoded(_encoded(label)) for label in set(models)}
    aliases = {text: label for label, text in saved.items() if text != label}
    return object_array([aliases.get(label, label) for label in models]) if aliases else models


def _contents(record: Record, is_checkpoint: bool) -> dict[str, Any]:
    """Return every entry but Y."""
    described = {**record.design.saved(), **vars(record.reading)}
    described["label_columns"] = {k: _encoded(v) for k, v in record.reading.label_columns.items()}
    arrays = {
        "tt": record.values,
        "t0": record.estimate,
        "bb": record.sufficient,
        "probe": record.probe,
        "probes": record.probes,
        **{name: each for name, each in described.items() if isinstance(each, np.ndarray)},
    }
    if record.jackknife is not None:
        arrays["jackknife"] = record.jackknife.values()[0]
        arrays["jackknife_strata"], arrays["jackknife_copies"] = record.jackknife.units
    labels: dict[Hashable, int] = {}
    if record.models is not None:
        arrays["models"] = np.array([labels.setdefault(m, len(labels)) for m in record.models])
    for index, run in enumerate(record.runs):
        for name in ("numbers", "dropped", "r_states"):
            arrays[f"run{index}_{name}"] = getattr(run, name)
    header = {
        "format": FORMAT,
        "version": FORMAT_VERSION,
        "names": _encoded(record.names),
        **{name: each for name, each in described.items() if name not in arrays},
        "model": _encoded(record.model),
        "model_labels": _encoded(tuple(labels)),
        "runs": [{"seed": run.seed, "planned": run.planned} for run in record.runs],
        "data_digest": record.data_digest,
        "identity": record.identity,
        "is_checkpoint": is_checkpoint,
        "dropped_on_import": record.dropped_on_import,
        "facts": [each.saved() for each in record.facts],
        "warnings": record.warnings,
        "warning_codes": [Diagnostic.of(diagnostic).code for diagnostic in record.warnings],
    }
    held = [name for name, array in arrays.items() if array is not None]
    header["entries"] = held + ["Y"] * (record.counts is not None)
    entries = {"header": np.frombuffer(json.dumps(header).encode(), dtype=np.uint8), **arrays}
    return {name: array for name, array in entries.items() if array is not None}


def _check_replaceable(path: Path, count: int) -> None:
    """Refuse to overwrite a file that holds no replicates, or a checkpoint that holds more."""
    if not path.is_file() or not path.stat().st_size:
        return
    if not _has_header(path):
        raise InputError(
            f"{path.name} exists, and is not a file of saved replicates, so it is left as it is. "
            "Choose another name, or delete it first."
        )
    try:
        with zipfile.ZipFile(path) as archive, archive.open("tt.npy") as entry:
            is_checkpoint = _read_header(archive, path)["is_checkpoint"]
            np.lib.format.read_magic(entry)
            held = np.lib.format.read_array_header_1_0(entry)[0][0]
    except zipfile.BadZipFile:
        return  # It was cut short, and is of no use.
    if is_checkpoint and held > count:
        raise InputError(
            f"{path.name} may be a checkpoint, and holds {held:,} replicates, more than these "
            f"{count:,}. Choose another name, or delete it first."
        )


def save(record: Record, path: Path, *, is_checkpoint: bool = False) -> None:
    """Write beside the target and then rename, so that a reader finds the old file or the new."""
    check_target(path)
    if not is_checkpoint:  # A run has read its checkpoint, and continues it.
        _check_replaceable(path, len(record))
    entries = _contents(record, is_checkpoint)
    if record.counts is not None:
        check_size("Saving these replicates", math.prod(record.counts.shape))
        entries["Y"] = record.counts.unkept_matrix()
    # Last, so that a damaged list of entries can't end early and still hold all that is required.
    entries["tt"] = entries.pop("tt")
    check_size("Saving these replicates", sum(each.nbytes + 1024 for each in entries.values()))
    path = path.resolve()
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        with open(partial, "xb") as file:
            with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
                for name, array in entries.items():
                    with archive.open(f"{name}.npy", "w", force_zip64=True) as entry:
                        np.lib.format.write_array(entry, array, (1, 0), allow_pickle=False)
            file.flush()
            os.fsync(file.fileno())
        with suppress(OSError):  # there may be no earlier file
            shutil.copymode(path, partial)
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def _read_entry(archive: zipfile.ZipFile, name: str) -> Any:
    with archive.open(name) as entry:
        np.lib.format.read_magic(entry)
        shape, _, dtype = np.lib.format.read_array_header_1_0(entry)
        if dtype.kind not in "iuf":
            raise ValueError(f"{name} holds other things than numbers")
        if math.prod(shape) * dtype.itemsize != archive.getinfo(name).file_size - entry.tell():
            raise ValueError(f"{name} is not of the size that it claims")
        entry.seek(0)
        return np.lib.format.read_array(entry, allow_pickle=False)


def _read_header(archive: zipfile.ZipFile, path: Path) -> dict[str, Any]:
    has_header = "header.npy" in archive.namelist()
    header = json.loads(_read_entry(archive, "header.npy").tobytes()) if has_header else None
    if not isinstance(header, dict) or header.get("format") != FORMAT:
        raise InputError(
            f"{path.name} was not written by Replicates.save. For arrays of your own, load them "
            "with NumPy and pass them to pybca.Replicates."
        )
    if header["version"] > FORMAT_VERSION:
        raise InputError(
            f"{path.name} has format version {header['version']}, which is newer than this pybca "
            f"reads (up to {FORMAT_VERSION}). Upgrade pybca."
        )
    return _migrations.file_header(header)


def _record_of(header: Mapping[str, Any], arrays: Mapping[str, Any]) -> Record:
    design = restore_design({**header, **arrays})
    label_columns = {option: _decoded(name) for option, name in header["label_columns"].items()}
    diagnostics = map(Diagnostic, header["warning_codes"], header["warnings"])
    labels = object_array([_decoded(label) for label in header["model_labels"]])
    runs = tuple(
        RunLog(
            run["seed"],
            run["planned"],
            arrays[f"run{index}_numbers"],
            arrays[f"run{index}_dropped"],
            arrays.get(f"run{index}_r_states"),
        )
        for index, run in enumerate(header["runs"])
    )
    count, width = arrays["tt"].shape
    shapes = {"t0": (width,), "Y": (count, design.n_units), "models": (count,), "bb": (count,)}
    for name, shape in shapes.items():
        if name in arrays and arrays[name].shape[: len(shape)] != shape:
            raise ValueError(f"{name} does not match tt in shape")
    if lacking := set(header["entries"]) - set(arrays):
        raise ValueError(f"it lacks {listed(sorted(lacking))}")
    if len(header["names"]) != width or len(header["facts"]) not in (0, width):
        raise ValueError("tt does not match the names")
    jackknife = None
    if "jackknife" in arrays:
        units = Units(arrays["jackknife_strata"], arrays["jackknife_copies"])
        if arrays["jackknife"].shape != (len(units.strata), width):
            raise ValueError("jackknife does not match tt in shape")
        jackknife = Jackknife.of(arrays["jackknife"][None], arrays["t0"], units)
    return Record(
        arrays["tt"],
        arrays.get("t0"),
        tuple(map(_decoded, header["names"])),
        design,
        Counts(arrays["Y"]) if "Y" in arrays else None,
        arrays.get("bb"),
        labels[arrays["models"]] if "models" in arrays else None,
        _decoded(header["model"]),
        runs,
        header["data_digest"],
        arrays.get("probe"),
        tuple(diagnostics),
        probes=arrays.get("probes"),
        identity=header["identity"],
        reading=Reading(arrays.get("kept_rows"), label_columns, header["cluster_part"]),
        dropped_on_import=header["dropped_on_import"],
        facts=tuple(map(Facts.restored, header["facts"])),
        jackknife=jackknife,
    )


def is_archive(path: Path) -> bool:
    """Return whether a file is meant as saved replicates, whatever its name, and even
    if truncated.
    """
    if not os.path.isfile(path) or not os.access(path, os.R_OK):
        return False
    return path.suffix.lower() == ".npz" or _has_header(path)


def _has_header(path: Path) -> bool:
    """Return whether the file begins as those that `save` writes do."""
    with open(path, "rb") as file:
        start = file.read(40)
    return start[:2] == b"PK" and start[30:] == b"header.npy"


def load(path: Path) -> Record:
    try:
        with zipfile.ZipFile(path) as archive:
            check_size(path.name, unpacked_size(path.name, archive))
            header = _read_header(archive, path)
            names = archive.namelist()
            return _record_of(header, {name[:-4]: _read_entry(archive, name) for name in names})
    except (InputError, MemoryError):
        raise
    except Exception as damage:  # zipfile, json and NumPy raise errors of every type
        raise InputError(
            f"{path.name} is truncated or damaged, or is not a file of saved replicates "
            f"({type(damage).__name__}: {damage}). Copy or save it again."
        ) from damage
