"""Errors and warnings."""

import importlib
import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from types import FrameType, ModuleType
from typing import Any

_PACKAGE_FOLDER = os.path.dirname(os.path.dirname(__file__)) + os.sep


class InputError(ValueError):
    """An argument, or the data, breaks a rule.

    >>> import pybca
    >>> pybca.bcajack([1.0, 2.0, 4.0], 1, sum)
    Traceback (most recent call last):
    pybca.InputError: B must be a whole number of at least 2, but is 1.
    """

    __module__ = "pybca"


class StatisticError(RuntimeError):
    """``func`` failed, or returned something other than finite numbers.

    ``replicates`` holds the work that was finished before the failure, or None, and
    ``index`` the number of the replicate that failed, from 0.

    >>> import pybca
    >>> pybca.bcajack([1.0, 2.0, 4.0], 1000, lambda x: "big")
    Traceback (most recent call last):
    pybca.StatisticError: func failed on the data: it returned 'big', ...
    """

    __module__ = "pybca"
    replicates: Any = None
    index: int | None = None


class BootstrapWarning(UserWarning):
    """A result is doubtful. The text is also kept in ``result.warnings``.

    >>> import warnings, pybca
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", pybca.BootstrapWarning)
    ...     result = pybca.bcajack([3.5] * 20, 1000, max, rng=1)
    >>> result.warnings[0]
    'Every replicate has the same value...'
    """

    __module__ = "pybca"


def warn(messages: Iterable[str]) -> None:
    """Issue each message as a BootstrapWarning that points at the user's own line."""
    for message in messages:
        frame: FrameType | None = sys._getframe()
        depth = 1
        while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE_FOLDER):
            frame, depth = frame.f_back, depth + 1
        warnings.warn(message, BootstrapWarning, stacklevel=depth)


@contextmanager
def collected_doubts() -> Iterator[list[str]]:
    """Hold back BootstrapWarnings, in a list that is filled on leaving. Others pass on."""
    doubts: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", BootstrapWarning)
        yield doubts
    for each in caught:
        if issubclass(each.category, BootstrapWarning):
            doubts.append(str(each.message))
        else:
            warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)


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
