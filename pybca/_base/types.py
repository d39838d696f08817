"""Aliases for the arrays and the choices that are used throughout."""

from typing import Any, Literal, TypeAlias

from numpy.typing import NDArray

# The dtype is left open: NumPy's stubs lose it in most arithmetic, differently in each version.
FloatArray: TypeAlias = NDArray[Any]
IntArray: TypeAlias = NDArray[Any]
BoolArray: TypeAlias = NDArray[Any]
ObjectArray: TypeAlias = NDArray[Any]

OnError: TypeAlias = Literal["raise", "drop", "keep"]
NanPolicy: TypeAlias = Literal["propagate", "omit", "omit_used", "raise"]
Ties: TypeAlias = Literal["split", "strict"]
