"""Poisson counts: algorithm PD of Ahrens and Dieter (1982), ACM TOMS 8, 163–179."""

from math import exp, factorial, floor, log, pi, sqrt

import numpy as np

from ..._base import FloatArray, IntArray
from .counts import in_turn
from .exponential import laplace
from .series import polynomial
from .source import Source

_LARGE_MEAN = 10
_NORMAL_PEAK = 1 / sqrt(2 * pi)
# (log(1 + v) − v)/v² for |v| ≤ 1/4, with the published rounding.
_LOG_REST = (-0.5, 0.3333333, -0.2500068, 0.2000118, -0.1661269, 0.1421878, -0.1384794, 0.125006)


def poissons(source: Source, means: FloatArray) -> IntArray:
    counts = np.zeros(len(means), dtype=np.int64)
    random = means > 0
    means = means[random]
    small = means < _LARGE_MEAN
    drawn = in_turn(source, small, (_large_mean(source, mean) for mean in means[~small].tolist()))
    drawn[small] = _invert(drawn[small], means[small])
    counts[random] = drawn
    return counts


def poisson(source: Source, mean: float) -> int:
    """One count, for a caller that draws something else before the next."""
    if mean >= _LARGE_MEAN:
        return _large_mean(source, mean)
    return int(_invert(source.uniforms(1), np.array([mean]))[0])


def _invert(uniforms: FloatArray, means: FloatArray) -> IntArray:
    counts = np.zeros(len(means), dtype=np.int64)
    mass = np.exp(-means)
    cdf, k = mass.copy(), 0
    while (beyond := uniforms > cdf).any():
        counts += beyond
        k += 1
        mass *= means / k
        cdf += mass
    return counts


def _large_mean(source: Source, mean: float) -> int:
    """The floor of a normal, or else a draw from what that lacks of the Poisson."""
    sd = sqrt(mean)
    k = floor(mean + sd * source.normal())
    if k >= floor(mean - 1.1484):
        return k
    if k >= 0:
        u, short = source.uniform(), mean - k
        if 6 * mean * mean * u >= short * short * short:
            return k
        if (1 - u) * _floored_normal_mass(k, mean) <= _poisson_mass(k, mean):
            return k
    while True:
        t, distance, u = laplace(source, 1.8, 1)
        if t > -0.6744:
            k = floor(mean + sd * t)
            excess = _poisson_mass(k, mean) - _floored_normal_mass(k, mean)
            if 0.1069 / mean * u <= excess * exp(distance):
                return k


def _poisson_mass(k: int, mean: float) -> float:
    if k < 10:
        return exp(-mean) * mean**k / factorial(k)
    stirling = 1 / (12 * k)
    stirling -= 4.8 * stirling**3
    v = (mean - k) / k
    exponent = (
        k * v * v * polynomial(_LOG_REST, v) if abs(v) <= 0.25 else k * log(1 + v) - (mean - k)
    )
    return _NORMAL_PEAK / sqrt(k) * exp(exponent - stirling)


def _floored_normal_mass(k: int, mean: float) -> float:
    """The normal's mass between k and k + 1, by a Hermite series about their midpoint."""
    b1 = 1 / (24 * mean)
    b2 = 0.3 * b1 * b1
    b3 = b1 * b2 / 7
    series = (1 - b1 + 3 * b2 - 15 * b3, b1 - 6 * b2 + 45 * b3, b2 - 15 * b3, b3)
    z_squared = (k - mean + 0.5) ** 2 / mean
    return _NORMAL_PEAK / sqrt(mean) * polynomial(series, z_squared) * exp(-0.5 * z_squared)
