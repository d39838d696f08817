"""Triangular factors of a batch of least-squares problems, with the batch along the last axis."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Array

# Scaled columns have length about 1, so a pivot above this leaves about eleven good digits.
SMALL_PIVOT = 1e-4


@dataclass(frozen=True)
class Triangle:
    """R and z = Q′y of Z = QR. A column that isn't `kept` has a row of the identity."""

    R: Array
    z: Array
    kept: Array
    rss: Array

    def solve(self, right: Array) -> Array:
        """R⁻¹·right by back-substitution, with a row per resample."""
        solution = np.array(right)
        for i in reversed(range(len(solution))):
            solution[i] /= self.R[i, i]
            solution[:i] -= self.R[:i, i] * solution[i]
        return solution.T

    def coefficients(self) -> Array:
        return self.solve(self.z)

    def inestimable(self, functionals: Array) -> Array:
        """(size, k): whether each row of `functionals` depends on what a resample can't tell."""
        lost = np.zeros((self.z.shape[1], len(functionals)), dtype=bool)
        if self.kept.all():
            return lost
        peak = np.abs(functionals).max(axis=1, keepdims=True)
        unit = functionals / np.where(peak > 0, peak, 1.0)
        for j in np.flatnonzero(~self.kept.all(axis=1)):
            # Column j less its regression on the earlier ones is 0: a direction the data can't see.
            above = self.R[:, j] * (np.arange(len(self.z)) < j)[:, None]
            blind = self.solve(above)
            blind[:, j] = -1.0
            slack = 1e-7 * np.abs(blind).max(axis=1, keepdims=True)
            lost |= (np.abs(blind @ unit.T) > slack) & ~self.kept[j][:, None]
        return lost


def cholesky(
    grams: Array, positions: Array, cross: Array, yy: Array, allowed: Array | None = None
) -> tuple[Triangle, Array]:
    """Factor packed Gram matrices, and tell which are too ill-conditioned to be trusted."""
    p, size = cross.shape
    width = grams.shape[1] if allowed is None else size
    diagonal = grams[positions.diagonal()]
    kept = diagonal > 0 if allowed is None else (diagonal > 0) & allowed
    R, z, pivots = np.zeros((p, p, width)), np.empty((p, size)), np.empty((p, width))
    for i in range(p):
        row = grams[positions[i, i:]] - np.einsum("kb,kjb->jb", R[:i, i], R[:i, i:])
        pivots[i] = row[0]
        shrink = kept[i] / np.sqrt(np.maximum(row[0], SMALL_PIVOT))
        np.multiply(row, shrink, out=R[i, i:])
        z[i] = (cross[i] - np.einsum("kb,kb->b", R[:i, i], z[:i])) * shrink
        R[i, i] += ~kept[i]
    unsafe = (kept & ~(pivots > SMALL_PIVOT * np.maximum(diagonal, 1))).any(axis=0)
    rss = yy - np.einsum("kb,kb->b", z, z)
    return Triangle(R, z, np.broadcast_to(kept, z.shape), rss), np.asarray(unsafe)
