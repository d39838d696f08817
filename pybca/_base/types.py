"""Aliases for the array types used throughout."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

# The dtype is left open: NumPy's stubs lose it in most arithmetic, differently in each version.
FloatArray: TypeAlias = NDArray[Any]
IntArray: TypeAlias = NDArray[Any]
BoolArray: TypeAlias = NDArray[Any]
ObjectArray: TypeAlias = NDArray[Any]
