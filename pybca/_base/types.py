"""Aliases for the arrays and the choices that are used throughout, and a help to memory."""

from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

# The dtype is left open: NumPy's stubs lose it in most arithmetic, differently in each version.
FloatArray: TypeAlias = NDArray[Any]
IntArray: TypeAlias = NDArray[Any]
BoolArray: TypeAlias = NDArray[Any]
ObjectArray: TypeAlias = NDArray[Any]

OnError: TypeAlias = Literal["raise", "drop", "keep"]
NanPolicy: TypeAlias = Literal["propagate", "omit", "omit_used", "raise"]
Ties: TypeAlias = Literal["split", "strict"]


def keep_temporaries_mapped() -> None:
    """Once it has freed a block this large, glibc keeps smaller ones for the next array.

    Faulting them in anew took a quarter of the time of some jobs. The block is never touched.
    """
    np.empty(3 * 2**23, dtype=np.uint8)
