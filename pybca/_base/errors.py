"""The errors that pybca raises."""

import importlib
from types import ModuleType
from typing import Any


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
