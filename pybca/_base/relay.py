"""Issuing warnings, and holding them back, with no change to Python's filters."""

import os
import sys
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from types import FrameType
from typing import Any

from .errors import HELD_DIAGNOSTICS, BootstrapWarning, Diagnostic

_PACKAGE_FOLDER = os.path.dirname(os.path.dirname(__file__)) + os.sep
_listener: ContextVar["Heard | None"] = ContextVar("listener", default=None)


def warn(diagnostics: Iterable[str]) -> None:
    """Issue each as a BootstrapWarning that points at the user's own line."""
    for diagnostic in diagnostics:
        warning = BootstrapWarning(diagnostic)
        if HELD_DIAGNOSTICS.get() is not None:
            continue
        frame: FrameType | None = sys._getframe()
        depth = 1
        while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE_FOLDER):
            frame, depth = frame.f_back, depth + 1
        warnings.warn(warning, stacklevel=depth)


@contextmanager
def collected_diagnostics() -> Iterator[list[Diagnostic]]:
    """Hold back this thread's BootstrapWarnings, in a list."""
    diagnostics: list[Diagnostic] = []
    token = HELD_DIAGNOSTICS.set(diagnostics)
    try:
        with _DISPLAY.diverted():
            yield diagnostics
    finally:
        HELD_DIAGNOSTICS.reset(token)


@dataclass
class Heard:
    """The warnings that users' code gave: the first text and the count, by kind and line."""

    # Not by file too, since a worker may know func's file by another name.
    tally: dict[tuple[type[Warning], int], tuple[str, str, int]] = field(default_factory=dict)

    def add(self, place: tuple[type[Warning], int], text: str, file: str, count: int = 1) -> None:
        text, file, before = self.tally.get(place, (text, file, 0))
        self.tally[place] = text, file, before + count

    def join(self, other: "Heard") -> None:
        for place, entry in other.tally.items():
            self.add(place, *entry)

    @contextmanager
    def listening(self) -> Iterator[None]:
        """What this thread would show of its warnings comes here instead."""
        token = _listener.set(self)
        try:
            with _DISPLAY.diverted():
                yield
        finally:
            _listener.reset(token)

    def repeat(self) -> None:
        """Show each once. They have passed the filters already."""
        tally, self.tally = self.tally, {}
        for (category, line), (text, filename, count) in tally.items():
            text += f" (This warning came {count} times.)" * (count > 1)
            try:
                warning = category(text)
            except TypeError:
                warning = UserWarning(text)
            warnings.showwarning(warning, category, filename, line)


class _Display:
    """Stands in for `warnings.showwarning` while any thread listens, and serves the others too."""

    def __init__(self) -> None:
        self._lock, self._listeners, self._show = threading.Lock(), 0, warnings.showwarning

    def __call__(self, message: Any, category: Any, filename: str, lineno: int, *rest: Any) -> None:
        heard = _listener.get()
        if HELD_DIAGNOSTICS.get() is not None and issubclass(category, BootstrapWarning):
            return
        if heard is None:
            self._show(message, category, filename, lineno, *rest)
        else:
            heard.add((category, lineno), str(message), filename)

    @contextmanager
    def diverted(self) -> Iterator[None]:
        module: Any = warnings
        with self._lock:
            if module.showwarning is not self:
                self._show, module.showwarning = module.showwarning, self
            self._listeners += 1
        try:
            yield
        finally:
            with self._lock:
                self._listeners -= 1
                if not self._listeners and module.showwarning is self:
                    module.showwarning = self._show


_DISPLAY = _Display()
