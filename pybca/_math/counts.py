"""Products with a matrix of counts that is read a stripe at a time, and never whole as floats."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from .._base import FloatArray, IntArray

_TILE = 2**19


class CountSource(Protocol):
    """A matrix with a row of counts for each replicate, which need not be in memory whole."""

    @property
    def shape(self) -> tuple[int, int]: ...

    def stripes(self) -> Iterator[tuple[slice, IntArray]]:
        """Yield consecutive ranges of replicates, each with its counts."""


def tiles(counts: CountSource) -> Iterator[tuple[slice, slice, IntArray]]:
    """Yield the counts in tiles that fit the cache as floats, each with its rows and columns."""
    for rows, stripe in counts.stripes():
        width = max(_TILE // len(stripe), 16)
        for start in range(0, counts.shape[1], width):
            columns = slice(start, start + width)
            yield rows, columns, stripe[:, columns]


class CentredCounts:
    """The B × n matrix Y − c, where c holds the expected counts."""

    def __init__(self, counts: CountSource, expected: FloatArray) -> None:
        self._counts, self._expected = counts, expected
        self.shape = counts.shape

    def tiles(self) -> Iterator[tuple[slice, slice, FloatArray]]:
        for rows, columns, tile in tiles(self._counts):
            yield rows, columns, tile - self._expected[columns]

    def project(self, slopes: FloatArray) -> FloatArray:
        """Return (Y − c) @ slopes."""
        product = np.zeros((self.shape[0], slopes.shape[1]))
        for rows, columns, tile in self.tiles():
            product[rows] += tile @ slopes[columns]
        return product

    def moments(self, centred: FloatArray, frequencies: FloatArray) -> "CountMoments":
        """Return the covariances with the replicates, and each resample's distance from c."""
        covariances = np.zeros((self.shape[1], centred.shape[1]))
        distances, drift = np.zeros((2, self.shape[0]))
        for rows, columns, tile in self.tiles():
            covariances[columns] += tile.T @ centred[rows]
            per_copy = 1 / frequencies[columns]
            drift[rows] += tile @ per_copy
            distances[rows] += np.square(tile, out=tile) @ per_copy
        covariances /= self.shape[0]
        return CountMoments(covariances, distances, distances - drift)


class CountMoments(NamedTuple):
    """What one pass over the counts gives. The equations are those of Efron (2014)."""

    covariances: FloatArray  # (3.7)
    distances: FloatArray  # Σ (Y − c)²/frequency for each replicate
    curvatures: FloatArray  # Q of (3.24) up to a constant, also where a unit has several copies

    def raw_variance(self, frequencies: FloatArray) -> FloatArray:
        """Return the delta method's variance, the square of (3.6)."""
        return np.asarray((1 / frequencies) @ np.square(self.covariances))

    def noise(self, centred: FloatArray, frequencies: FloatArray) -> FloatArray:
        """Return what Monte Carlo error adds to `raw_variance`: the second term of (7.25)."""
        count = len(centred)
        total = self.distances @ np.square(centred) / count - self.raw_variance(frequencies)
        return np.asarray(np.maximum(total / count, 0.0))


def corrected_estimate_variance(
    influence: FloatArray, covariances: FloatArray, frequencies: FloatArray
) -> FloatArray:
    """Return sdu², the delta-method variance of 2·t0 − mean(t*)."""
    gradient = 2 * influence - covariances / frequencies[:, None]
    return np.asarray(frequencies @ np.square(gradient))


def without_own_term(linear: FloatArray, centred: FloatArray, distances: FloatArray) -> FloatArray:
    """Return each replicate's linear approximation, less what it added to the covariances."""
    return np.asarray(linear - centred * (distances[:, None] / len(centred)))
