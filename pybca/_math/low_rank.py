"""Many components that are combinations of a few, as a regression's fitted values are."""

from typing import NamedTuple

import numpy as np

from .._base import FloatArray
from .scaling import column_dot

_SAMPLE = 48
_ROUNDING = 1e-11


class Factored(NamedTuple):
    """A matrix as `scores @ basis`, so that a linear map of its columns need only see `scores`."""

    scores: FloatArray
    basis: FloatArray | None

    def expand(self, mapped: FloatArray) -> FloatArray:
        return mapped if self.basis is None else np.asarray(mapped @ self.basis)

    def column_dot(self, left: FloatArray, right: FloatArray) -> FloatArray:
        """That of the two once expanded."""
        if self.basis is None:
            return column_dot(left, right)
        return column_dot(self.basis, left.T @ right @ self.basis)


def factored(matrix: FloatArray) -> Factored:
    """With a basis if a few rows span all the others to rounding, and else with none."""
    whole, size = Factored(matrix, None), min(_SAMPLE, matrix.shape[1] // 2)
    if size < 8 or len(matrix) < 8 * size:
        return whole
    sample = matrix[:size]
    _, singular, axes = np.linalg.svd(sample, full_matrices=False)
    basis = axes[singular > 0.1 * _ROUNDING * singular[0]] * sample.any(axis=0)
    if not 0 < len(basis) < size:
        return whole
    scores = matrix @ basis.T
    # Whatever the basis misses shows in a few irregular combinations of the rows.
    probes = np.cos(np.outer([1.0, 2**0.5, 3**0.5], np.arange(len(matrix)) ** 2 % 1009))
    missed = probes @ scores @ basis - probes @ matrix
    is_exact = column_dot(missed, missed) <= _ROUNDING**2 * column_dot(matrix, matrix)
    return Factored(scores, basis) if is_exact.all() else whole
