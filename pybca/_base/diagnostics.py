"""pybca's own warnings, and the collector of those that users' code gives during a call."""

import math
import os
import sys
import threading
import warnings
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from types import FrameType
from typing import Any, ParamSpec, TextIO, TypeVar

import numpy as np

from .checks import listed

_PACKAGE_FOLDER = os.path.dirname(os.path.dirname(__file__)) + os.sep
_CURRENT: ContextVar["WarningCollector | None"] = ContextVar("collector", default=None)
_Parameters = ParamSpec("_Parameters")
_Result = TypeVar("_Result")
# The first text, the file and the count of each warning, by its class, line and code. The file is
# no part of the key, since a worker may know func's file by another name.
Tally = dict[tuple[type[Warning], int, str], tuple[str, str, int]]


class Diagnostic(str):
    """The text of one of pybca's warnings, with a code that stays when the wording changes."""

    code: str
    about: frozenset[Hashable]  # the components or groups that it is about, if only some

    def __new__(cls, code: str, text: str, about: Iterable[Hashable] = ()) -> "Diagnostic":
        diagnostic = super().__new__(cls, text)
        diagnostic.code, diagnostic.about = code, frozenset(about)
        return diagnostic

    def __getnewargs__(self) -> tuple[str, str, frozenset[Hashable]]:  # type: ignore[override]
        return self.code, str(self), self.about

    def concerns(self, name: Hashable) -> bool:
        """Return whether it names this component, or the group with which its name begins."""
        starts = (
            [name[:j] for j in range(2, len(name))] + [*name[:1]] if type(name) is tuple else []
        )
        return not self.about.isdisjoint([name, *starts])

    @classmethod
    def of(cls, text: object) -> "Diagnostic":
        """Return the text as a diagnostic. One that has no code, as a plugin's, gets "other"."""
        return text if isinstance(text, Diagnostic) else cls("other", str(text))


class BootstrapWarning(UserWarning):
    """A result is doubtful. The text is also kept in ``result.warnings``.

    ``code`` is a short name for the kind of warning, which stays when its wording changes.

    Examples
    --------
    >>> import warnings, pybca
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", pybca.BootstrapWarning)
    ...     result = pybca.bcajack([3.5] * 20, 1000, max, rng=1)
    >>> print(result.warnings[0])
    Every replicate has the same value...
    """

    __module__ = "pybca"

    def __init__(self, *args: object) -> None:
        super().__init__(*args)
        # Python makes a warning before it filters it, so this sees a plugin's under any filters.
        if (collector := _CURRENT.get()) is not None and collector.held is not None:
            collector.held.append(Diagnostic(self.code, str(self)))

    @property
    def code(self) -> str:
        """The kind of warning, or "other" for a plugin's own."""
        return Diagnostic.of(self.args[0] if self.args else "").code


def flagged(code: str, flags: Any, names: Sequence[Hashable], message: str) -> list[Diagnostic]:
    """Return the message if any component is flagged, with their names in place of its `{}`."""
    if not flags.any():
        return []
    which = [names[j] for j in np.flatnonzero(flags).tolist()]
    text = message.replace("{}", f" (for {listed(which, most=4)})" if len(names) > 1 else "")
    return [Diagnostic(code, text, which)]


def about(count: float) -> str:
    """Return a number of replicates for a message, rounded up to two digits."""
    step = 10 ** max(int(math.log10(max(count, 1))) - 1, 0)
    return f"{math.ceil(count / step) * step:,}"


def warn(diagnostics: Iterable[str]) -> None:
    """Issue each as a BootstrapWarning that points at the user's own line."""
    for diagnostic in diagnostics:
        warning, collector = BootstrapWarning(diagnostic), _CURRENT.get()
        if collector is not None and collector.held is not None:
            continue
        frame: FrameType | None = sys._getframe()
        depth = 1
        while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE_FOLDER):
            frame, depth = frame.f_back, depth + 1
        warnings.warn(warning, stacklevel=depth)


class WarningCollector:
    """Counts the warnings that one thread would show in a `with` block, and shows each once.

    `warnings.catch_warnings` would do this for all threads at once, and change their filters. So
    the filters are left alone, and `warnings.showwarning` is replaced while any collector is open.
    """

    _lock, _open = threading.Lock(), 0
    _show: Any = None  # the `showwarning` that was replaced

    def __init__(self, held: list[Diagnostic] | None = None) -> None:
        self.held = held  # If it is a list, BootstrapWarnings go there and are not shown.
        self._tally: Tally = {}

    def __enter__(self) -> "WarningCollector":
        self._token, shared = _CURRENT.set(self), WarningCollector
        with shared._lock:
            if warnings.showwarning is not shared._receive:
                shared._show = warnings.showwarning
                warnings.showwarning = shared._receive
            shared._open += 1
        return self

    def __exit__(self, *_: object) -> None:
        _CURRENT.reset(self._token)
        shared = WarningCollector
        with shared._lock:
            shared._open -= 1
            if not shared._open and warnings.showwarning is shared._receive:
                warnings.showwarning = shared._show
        self.pass_on(self.take())

    def take(self) -> Tally:
        """Return the warnings so far, and forget them."""
        tally, self._tally = self._tally, {}
        return tally

    @staticmethod
    def pass_on(tally: Tally) -> None:
        """Add these warnings to the open collector's, or show them if there is none."""
        collector = _CURRENT.get()
        for key, (text, filename, count) in tally.items():
            if collector is not None:
                text, filename, before = collector._tally.get(key, (text, filename, 0))
                collector._tally[key] = text, filename, before + count
                continue
            category, line, _ = key
            text = text if count == 1 else f"{text} (This warning came {count} times.)"
            try:
                warning = category(text)
            except TypeError:  # Its class takes other arguments.
                warning = UserWarning(text)
            warnings.showwarning(warning, category, filename, line)

    @staticmethod
    def _receive(
        message: Warning | str,
        category: type[Warning],
        filename: str,
        lineno: int,
        file: TextIO | None = None,
        line: str | None = None,
    ) -> None:
        collector, is_ours = _CURRENT.get(), isinstance(message, BootstrapWarning)
        if collector is None:
            WarningCollector._show(message, category, filename, lineno, file, line)
        elif not (is_ours and collector.held is not None):
            text = Diagnostic(
                message.code if isinstance(message, BootstrapWarning) else "other", str(message)
            )
            collector.pass_on({(category, lineno, text.code): (text, filename, 1)})


@contextmanager
def held_diagnostics() -> Iterator[list[Diagnostic]]:
    """Gather the BootstrapWarnings of a `with` block in a list, and don't show them."""
    held: list[Diagnostic] = []
    with WarningCollector(held):
        yield held


def reports_warnings(analysis: Callable[_Parameters, _Result]) -> Callable[_Parameters, _Result]:
    """Run a public function under one collector, and then issue the warnings of its result."""

    @wraps(analysis)
    def run(*arguments: _Parameters.args, **keywords: _Parameters.kwargs) -> _Result:
        with WarningCollector():
            result = analysis(*arguments, **keywords)
        held: Any = result
        warn(held.attrs["warnings"] if hasattr(held, "attrs") else held.warnings)
        return result

    return run
