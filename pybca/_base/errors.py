"""Errors and warnings."""

import importlib
from contextvars import ContextVar
from types import ModuleType
from typing import Any

HELD_DIAGNOSTICS: ContextVar["list[Diagnostic] | None"] = ContextVar("held_doubts", default=None)


class InputError(ValueError):
    """An argument, or the data, breaks a rule. ``option`` names the argument, or is None.

    Examples
    --------
    >>> import pybca
    >>> pybca.bcajack([1.0, 2.0, 4.0], 1, sum)
    Traceback (most recent call last):
    pybca.InputError: B must be a whole number of at least 2, but is 1.
    """

    __module__ = "pybca"

    def __init__(self, *args: object, option: str | None = None) -> None:
        super().__init__(*args)
        self.option = option


class StatisticError(RuntimeError):
    """``func`` failed, or returned something other than finite numbers.

    ``replicates`` holds the work that was finished before the failure, or None, and
    ``index`` the number of the replicate that failed, from 0.

    Examples
    --------
    >>> import pybca
    >>> pybca.bcajack([1.0, 2.0, 4.0], 1000, lambda x: "big")
    Traceback (most recent call last):
    pybca.StatisticError: func failed on the data: it returned 'big', ...
    """

    __module__ = "pybca"
    replicates: Any = None
    index: int | None = None

    @property
    def message(self) -> str:
        """The text, without the sentence on ``replicates``."""
        return super().__str__()

    def __str__(self) -> str:
        kept = " The finished replicates are in error.replicates."
        return self.message + (kept if self.replicates is not None else "")


class BootstrapWarning(UserWarning):
    """A result is doubtful. The text is also kept in ``result.warnings``.

    ``code`` is a short name for the kind of warning, which stays when its wording changes.

    Examples
    --------
    >>> import warnings, pybca
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", pybca.BootstrapWarning)
    ...     result = pybca.bcajack([3.5] * 20, 1000, max, rng=1)
    >>> result.warnings[0]
    'Every replicate has the same value...'
    """

    __module__ = "pybca"

    def __init__(self, *args: object) -> None:
        super().__init__(*args)
        # Python makes a warning before it filters it, so this sees a plugin's under any filters.
        if (held := HELD_DIAGNOSTICS.get()) is not None:
            held.append(Diagnostic(self.code, str(self)))

    @property
    def code(self) -> str:
        """The kind of warning, or "other" for a plugin's own."""
        return Diagnostic.of(self.args[0] if self.args else "").code


class Diagnostic(str):
    """The text of a warning, with its code."""

    code: str

    def __new__(cls, code: str, text: str) -> "Diagnostic":
        diagnostic = super().__new__(cls, text)
        diagnostic.code = code
        return diagnostic

    def __getnewargs__(self) -> tuple[str, str]:  # type: ignore[override]
        return self.code, str(self)

    @classmethod
    def of(cls, text: object) -> "Diagnostic":
        """Plugins and earlier releases give their warnings no code."""
        return text if isinstance(text, Diagnostic) else cls("other", str(text))


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as missing:
        package = module.partition(".")[0].replace("sklearn", "scikit-learn")
        raise ImportError(
            f"{purpose} needs {package}, from pybca's {extra!r} extra. "
            f"Install it with: pip install {package}"
        ) from missing
