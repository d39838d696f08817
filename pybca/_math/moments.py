"""Statistics of sums of powers about the mean."""

from typing import Any

import numpy as np
import scipy

from .._base import FloatArray


def skewness(size: Any, squares: Any, cubes: Any, *, bias: bool = True) -> FloatArray:
    with np.errstate(invalid="ignore", divide="ignore"):
        plain = cubes / squares * np.sqrt(size / squares)
        if bias:
            return np.asarray(plain)
        corrected = plain * np.sqrt(size * (size - 1.0)) / (size - 2)
        return np.asarray(np.where(size > 2, corrected, plain))


def correlation(first_squares: Any, second_squares: Any, products: Any) -> FloatArray:
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.asarray(np.clip(products / np.sqrt(first_squares * second_squares), -1, 1))


def correlation_pvalue(r: FloatArray, size: Any) -> FloatArray:
    """Two-sided, from Student's t on size − 2 degrees of freedom."""
    return np.asarray(scipy.special.betainc(size / 2 - 1, 0.5, (1 - r) * (1 + r)))
