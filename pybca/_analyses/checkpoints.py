"""Saving a run to a file as it goes."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .._base import Diagnostic, InputError, IntArray, warn
from .._replicates import archive
from .._replicates.record import Record
from .._run.drawing import Run
from .sources import keeping


@contextmanager
def locked(path: Path | None) -> Iterator[None]:
    """Two runs on one checkpoint would overwrite each other's work."""
    if path is None:
        yield
        return
    from filelock import FileLock, Timeout

    archive.check_target(path)
    lock = FileLock(path.resolve().with_name(f".{path.resolve().name}.lock"), timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(
            f"Another run is using the checkpoint {path.name}. Wait for it, or give each run or "
            "shard a file of its own.",
            option="checkpoint",
        ) from None
    except (NotImplementedError, OSError):
        pass  # some network drives have no locks, which is no reason not to run
    try:
        yield
    finally:
        if lock.is_locked:
            with suppress(OSError):
                os.unlink(lock.lock_file)
        lock.release()


def run_with_checkpoint(drawing: Run, numbers: IntArray, path: Path) -> Record:
    due = 0.0

    def save() -> None:
        """A full disk or a lost mount is no reason to stop the run, or to hide why it stopped."""
        nonlocal due
        started, record = time.monotonic(), drawing.record()
        if record is None:
            return
        try:
            archive.save(record, path)
        except (OSError, InputError) as failure:
            cause = getattr(failure, "strerror", None) or failure
            text = f"The checkpoint {path.name} could not be saved, and is out of date: {cause}"
            warn([Diagnostic("checkpoint_not_saved", text)])
        # Saving takes at most a twentieth of the run, however large the file grows.
        due = time.monotonic() + max(20 * (time.monotonic() - started), 0.5)

    try:
        record = drawing.run(numbers, lambda: save() if time.monotonic() >= due else None)
    except BaseException:
        save()
        raise
    with keeping(record):
        archive.save(record, path)
    return record
