"""The dependence in a series: the block length that it calls for, and the error of its mean.

The length is that of Politis and White (2004), corrected by Patton, Politis and White (2009).
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from .._base import FloatArray
from .scaling import binary_scale, deviations

FEWEST_ROWS = 12  # for the lags that the search looks at


class Dependence(NamedTuple):
    """A series' autocovariances at the lags 0, 1, …, under a flat-top window."""

    windowed: FloatArray
    reach: int  # the last lag before the autocorrelations become negligible
    n_rows: int

    def variance(self, length: float = math.inf) -> float:
        """Return n times the variance of the mean, as circular blocks of this length would
        find it.
        """
        kept = np.maximum(1 - np.arange(len(self.windowed)) / length, 0)
        return float(2 * kept @ self.windowed - self.windowed[0])

    def first_order_loss(self, length: float) -> float:
        """Return the share of it that they would miss in an AR(1) with the same first
        autocorrelation.
        """
        r = max(float(self.windowed[1] / self.windowed[0]), 0.0)
        return float(2 * r * (1 - r**length) / (length * (1 - r * r)))

    def best_length(self, *, stationary: bool) -> float:
        """Return the block length that gives that variance the least squared error."""
        n, bias = self.n_rows, 2 * np.arange(len(self.windowed)) @ self.windowed
        noise = (2 if stationary else 4 / 3) * self.variance() ** 2
        longest = math.ceil(min(3 * math.sqrt(n), n / 3))
        return min(float(2 * bias**2 * n / noise) ** (1 / 3), longest) if noise else longest


def dependence_of(series: FloatArray) -> Dependence:
    """Return the dependence in a series.

    The series must vary. A missing value counts as the mean.
    """
    n, known = len(series), np.isfinite(series)
    values = series[known] / binary_scale(series[known])
    centred = np.zeros(n)
    centred[known] = values - values.mean()
    run = max(5, int(math.log10(n)))
    most = math.ceil(math.sqrt(n)) + run
    size = scipy.fft.next_fast_len(n + most, real=True)
    products = np.fft.irfft(np.abs(np.fft.rfft(centred, size)) ** 2, size)[: most + 1]
    # Each product is scaled by the squares of the two ends of the series that overlap in it.
    squares, ends = centred * centred, n - 2 - np.arange(most)
    scales = np.sqrt(squares.cumsum()[ends] * squares[::-1].cumsum()[ends])
    negligible = np.abs(products[:most]) <= 2 * math.sqrt(math.log10(n) / n) * scales
    quiet = np.lib.stride_tricks.sliding_window_view(negligible, run).all(axis=1)
    first = int(quiet.argmax()) if quiet.any() else most
    width = min(2 * max(first, 1), most)
    window = np.minimum(2 - 2 * np.arange(width + 1) / width, 1)
    return Dependence(window * products[: width + 1] / n, max(first - 1, 0), n)


def cosine_errors(series: FloatArray) -> tuple[FloatArray, float]:
    """Return the standard error of each column's mean, and its degrees of freedom.

    These are the equal-weighted cosines of Lazarus, Lewis, Stock and Watson (2018): the mean
    square of the slowest 0.4·n^(2/3) cosine waves in the series estimates n times the variance.
    """
    n, (_, scale, centred) = len(series), deviations(series)
    df = max(int(0.4 * n ** (2 / 3)), 1)
    waves = scipy.fft.dct(centred, norm="ortho", axis=0)[1 : df + 1]
    return scale * np.sqrt(np.mean(waves * waves, axis=0) / n), float(df)
