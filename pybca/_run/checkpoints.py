"""Continuing earlier replicates, and saving a run to a file as it goes."""

import hashlib
import inspect
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import fields, is_dataclass, replace
from functools import partial
from pathlib import Path
from types import CodeType
from typing import Any

import numpy as np

from .._base import BootstrapWarning, Diagnostic, InputError, is_estimator, show, warn
from .._data.options import Options
from .._data.plugins import DatasetPlugin
from .._random.rseed import RSeed
from .._random.streams import stream_of
from .._replicates import archive
from .._replicates.record import Record
from .._replicates.replicates import Replicates
from .._statistics.probes import extra_arguments
from .._statistics.selected import is_selector


class Checkpoint:
    """The earlier replicates that resume= and checkpoint= give a call, and its file, if any.

    It is a context manager, which holds a lock: two runs on one file would overwrite each other.
    """

    def __init__(self, options: Options) -> None:
        resume, path = options.resume, options.checkpoint
        for name, value in [("shard", options.shard), ("resume", resume), ("checkpoint", path)]:
            if value is not None and isinstance(options.rng, RSeed):
                stream_of(options.rng).seeded(f"{name}=")
        if not isinstance(resume, Replicates | None):
            raise InputError(
                f"resume must be Replicates, but is {show(resume)}. For a file, pass "
                "pybca.read_replicates(path), or use checkpoint=.",
                option="resume",
            )
        self.earlier: list[Record] = [] if resume is None else [resume._record]
        # It is made absolute in case func changes the folder.
        self.path = None if path is None else Path(path).expanduser().absolute()
        self._due, self._lock = 0.0, ExitStack()

    def __enter__(self) -> "Checkpoint":
        if self.path is not None:
            with ExitStack() as stack:
                stack.enter_context(_locked(self.path))
                self.earlier += [archive.load(self.path)] if self.path.exists() else []
                self._lock = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._lock.close()

    def continuing(self, options: Options) -> Options:
        """Return the options with the seed of the earlier replicates, which rng must agree with."""
        if not self.earlier:
            return options
        if any(not isinstance(record.seed, int) for record in self.earlier):
            raise InputError(
                "Only replicates that one seeded run of pybca drew can be continued, and not under "
                "RSeed. Draw more with a new seed, and join them with pybca.merge."
            )
        seed = stream_of(self.earlier[0].seed if options.rng is None else options.rng).seed
        for record in self.earlier:
            if record.seed != seed:
                raise InputError(
                    f"The earlier replicates have the seed {record.seed}, but rng gives {seed}. "
                    "Leave rng out to continue them, or use another checkpoint file."
                )
        return replace(options, rng=seed)

    def save_progress(self, finished: Callable[[], Record | None], *, now: bool = False) -> None:
        """Save what is finished, if it is time to. A full disk is no reason to stop the run."""
        started = time.monotonic()
        if self.path is None or (started < self._due and not now) or not (record := finished()):
            return
        try:
            archive.save(record, self.path, is_checkpoint=True)
        except (OSError, InputError) as failure:
            cause = getattr(failure, "strerror", None) or failure
            text = (
                f"The checkpoint {self.path.name} could not be saved, and is out of date: {cause}"
            )
            with suppress(BootstrapWarning):  # Nor is it where warnings are errors.
                warn([Diagnostic("checkpoint_not_saved", text)])
        # Saving takes at most a twentieth of the run, however large the file grows.
        self._due = time.monotonic() + max(20 * (time.monotonic() - started), 0.5)


@contextmanager
def _locked(path: Path) -> Iterator[None]:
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


_PLAIN = str | bool | int | float | np.number | np.bool_ | None


def _settings(value: Any, name: str) -> Iterator[tuple[str, str]]:
    """Return the settings that read alike in every process, and that no call may change."""
    if isinstance(value, _PLAIN):
        yield name, repr(value.item() if isinstance(value, np.generic) else value)
    elif isinstance(value, tuple | range) and len(value) <= 100:
        for index, each in enumerate(value):
            yield from _settings(each, f"{name}[{index}]")
        yield f"len({name})", str(len(value))
    elif is_estimator(value):
        yield name, type(value).__name__
        for key, each in value.get_params().items():
            if not key.endswith(("n_jobs", "verbose", "memory")):
                yield from _settings(each, f"{name}.{key}")


def _code_digest(code: CodeType) -> str:
    constants = [_code_digest(c) if isinstance(c, CodeType) else c for c in code.co_consts]
    plain = [constant for constant in constants if isinstance(constant, _PLAIN)]
    return hashlib.sha256(repr((code.co_code, code.co_names, plain)).encode()).hexdigest()[:12]


def identify(func: Any, options: Options) -> dict[str, str]:
    """Facts that two parts of one run must share. Those named "func…" may differ harmlessly."""
    if isinstance(func, dict):
        members = ((label, identify(each, options)) for label, each in func.items())
        return {f"{name}, in func[{k!r}],": v for k, own in members for name, v in own.items()}
    facts: dict[str, Any] = {"func": "a selector" if is_selector(func) else "a function"}
    for kind, plugin in [("selector", func), ("family", options.family)]:
        if isinstance(plugin, DatasetPlugin) and is_dataclass(plugin):
            facts[kind] = type(plugin).__name__
            facts |= {f"{kind}'s {f.name}": getattr(plugin, f.name) for f in fields(plugin)}
    given = extra_arguments(func, options)
    if is_selector(func) and "selector" not in facts:
        given = {**getattr(func, "__dict__", {}), **given}
    function = inspect.unwrap(func.func if isinstance(func, partial) else func)
    if inspect.isfunction(function):
        code = function.__code__
        facts[f"func's code in Python {sys.version_info[0]}.{sys.version_info[1]}"] = _code_digest(
            code
        )
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # the cell is empty
                given[name] = cell.cell_contents
        given["defaults"] = function.__defaults__
    facts |= {f"func's {name}": value for name, value in given.items()}
    return dict(pair for name, value in facts.items() for pair in _settings(value, name))
