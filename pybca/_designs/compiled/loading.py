"""When the kernels are used."""

import os
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np

from ..._base import Doubt, InputError, show, warn
from ..streams import Purpose, SeededStream
from ..uniform import LONG_DATA, UniformDraws
from .lots import CompiledLots

_REPAYS_LOADING = 2**27  # draws, on which the kernels save about the half second that they cost
_MOST_UNITS = 2**29  # they count in 32 bits


def is_worthwhile(count: int, n_units: int) -> bool:
    """It depends on the job alone, so that a call gives the same digits whatever ran before it."""
    setting = os.environ.get("PYBCA_COMPILED", "")
    if setting not in ("", "0", "1"):
        raise InputError(
            f"PYBCA_COMPILED must be 1 or 0, but is {show(setting)}. Unset it to let pybca choose."
        )
    is_wanted = setting == "1" or (setting == "" and count * n_units >= _REPAYS_LOADING)
    if not is_wanted or n_units > _MOST_UNITS:
        return False
    reason = obstacle()
    if reason is not None and setting == "1":
        text = (
            f"PYBCA_COMPILED is 1, but {reason}. NumPy drew the same resamples, more slowly. "
            "Run pip install --upgrade numba, or unset it."
        )
        warn([Doubt("not_compiled", text)])
    return reason is None


def reducers() -> Any:
    return import_module(".reducing", __package__)


@cache
def obstacle() -> str | None:
    """Why the kernels can't be used in this process, if so."""
    try:
        if import_module("numba").config.DISABLE_JIT:
            return "NUMBA_DISABLE_JIT is set"
        return None if _draws_as_numpy() else "the compiled draws differ from this NumPy's"
    except Exception as failure:
        return f"Numba can't be used ({type(failure).__name__}: {failure})"


def _draws_as_numpy() -> bool:
    """NumPy doesn't promise to keep its streams. The first two cases hold overshoots."""
    stream, size = SeededStream(2**70), 100_003
    cases = np.zeros(size, np.intp), np.arange(2 * size) % 2, np.zeros(LONG_DATA + 9, np.intp)
    return all(
        np.array_equal(
            CompiledLots(draws, stream, 1).drawn(np.array([3])),
            draws.draw(stream.generator(Purpose.RESAMPLES, 3), 1),
        )
        for draws in map(UniformDraws, cases)
    )
