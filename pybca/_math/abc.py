"""ABC limits: DiCiccio and Efron (1992), in the empirical exponential family of Efron (2014)."""

from typing import NamedTuple

import numpy as np
import scipy

from .._base import FloatArray
from .influence import acceleration_of_moments
from .scaling import column_dot, safe_ratio


class AbcConstants(NamedTuple):
    """Each has an entry per component."""

    sigma: FloatArray
    a: FloatArray
    z0: FloatArray
    cq: FloatArray
    bias: FloatArray


def quadratic(distance: FloatArray, curvature: FloatArray) -> FloatArray:
    """Return λ + c·λ², held at its turning point beyond it."""
    with np.errstate(divide="ignore", invalid="ignore"):
        turned = curvature * distance < -0.5
        distance = np.where(turned, np.divide(-0.5, curvature), distance)
        return np.where(np.isinf(distance), distance, distance + curvature * distance**2)


def smoothed_abc_constants(white: FloatArray, centred: FloatArray) -> AbcConstants:
    """Return sigma, a, bias, cq and z0 of the smoothed estimate, in closed form: Efron (2014),
    section 6.

    `white` is bb, centred and whitened, and `centred` the replicates less their mean.
    """
    count = len(white)
    gradient = white.T @ centred / count
    sigma = np.linalg.norm(gradient, axis=0)
    linear = white @ safe_ratio(gradient, sigma)
    residuals = centred - sigma * linear
    squares = linear * linear
    a = acceleration_of_moments(np.ones_like(sigma), column_dot(squares, linear) / count)
    bias = np.square(white).sum(axis=1) @ residuals / (2 * count)
    cq = safe_ratio(column_dot(squares, residuals) / count, 2 * sigma)
    z0 = scipy.special.ndtri(
        2 * scipy.special.ndtr(a) * scipy.special.ndtr(cq - safe_ratio(bias, sigma))
    )
    return AbcConstants(sigma, a, z0, cq, bias)


def smoothed_abc_distance(z: FloatArray, z0: FloatArray, a: FloatArray) -> FloatArray:
    """Return λ = w/(1 − aw)² with w = z0 + z, held at its turning point and infinite past
    its pole.
    """
    w = np.where(np.isfinite(z0), z0, np.nan) + z
    with np.errstate(divide="ignore"):
        w = np.where(a * w < -1, np.divide(-1, a), w)
        return np.asarray(w / np.maximum(1 - a * w, 0.0) ** 2)
