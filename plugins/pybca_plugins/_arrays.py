"""The type of every array here, and sizes of columns that neither overflow nor vanish."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]


def root_mean_square(values: Array, weights: Array | None = None) -> Any:
    """Down the rows, without overflow or underflow."""
    peak = np.abs(values).max(axis=0)
    unit = np.where(peak > 0, peak, 1.0)
    return unit * np.sqrt(np.average((values / unit) ** 2, axis=0, weights=weights))


def unit_for_products(spread: Array) -> Array:
    """1, except for a spread so extreme that its square would overflow or vanish."""
    return np.where((spread > 1e140) | ((spread > 0) & (spread < 1e-140)), spread, 1.0)
