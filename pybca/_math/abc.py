"""ABC limits: DiCiccio and Efron (1992), in the empirical exponential family of Efron (2014)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from .._base import FloatArray
from .influence import acceleration_of_moments
from .limits import accelerated
from .scaling import binary_scale, column_dot, deviations, safe_ratio


class AbcConstants(NamedTuple):
    """Each has an entry per component."""

    sigma: FloatArray
    a: FloatArray
    z0: FloatArray
    cq: FloatArray
    bias: FloatArray


class AbcFit(NamedTuple):
    theta: FloatArray
    constants: AbcConstants
    centre: FloatArray  # the mean of bb
    directions: FloatArray  # δ, a row per component


def abc_fit(
    func: Callable[[FloatArray], FloatArray], sufficient: FloatArray, step: float
) -> AbcFit:
    """The constants of bcaboot's abcpar, by central differences of func around the mean of bb."""
    centre, scale, centred = deviations(sufficient)
    count = len(sufficient)
    # The axes of the rescaled columns, since those of the raw ones drown a small column.
    scores, singular, axes = np.linalg.svd(centred, full_matrices=False)
    real = singular > 1e-7 * singular[0]
    axes = axes[real] * (singular[real, None] / np.sqrt(count - 1)) * scale
    theta = func(centre)

    def differences(directions: FloatArray) -> tuple[FloatArray, FloatArray]:
        up, down = (
            np.reshape(
                [func(centre + sign * step * d) - theta for d in directions], (-1, len(theta))
            )
            for sign in (1, -1)
        )
        return (up - down) / (2 * step), (up + down) / step**2

    gradient, curvature = differences(axes)
    size = binary_scale(np.vstack([gradient, np.zeros_like(theta)]))
    sigma = size * np.linalg.norm(gradient / size, axis=0)
    unit_gradient = safe_ratio(gradient, sigma)
    directions = unit_gradient.T @ axes
    linear = scores[:, real] @ unit_gradient * np.sqrt(count - 1)
    a = acceleration_of_moments(np.ones_like(sigma), (linear**3).mean(axis=0))
    bias = curvature.sum(axis=0) / 2
    cq = safe_ratio(np.diag(differences(directions)[1]), 2 * sigma)
    z0 = a - safe_ratio(bias, sigma) + cq
    return AbcFit(theta, AbcConstants(sigma, a, z0, cq, bias), centre, directions)


def abc_distance(z: FloatArray, z0: FloatArray, a: FloatArray) -> FloatArray:
    """How many sds along δ bcaboot puts the limit at level Φ(z). It never falls as z rises."""
    v = accelerated(z0 + z, a)
    return quadratic(v + z0, a) - z0


def quadratic(distance: FloatArray, curvature: FloatArray) -> FloatArray:
    """λ + c·λ², held at its turning point beyond it."""
    with np.errstate(divide="ignore", invalid="ignore"):
        turned = curvature * distance < -0.5
        distance = np.where(turned, np.divide(-0.5, curvature), distance)
        return np.where(np.isinf(distance), distance, distance + curvature * distance**2)


def smoothed_abc_constants(white: FloatArray, centred: FloatArray) -> AbcConstants:
    """sigma, a, bias, cq and z0 of the smoothed estimate, in closed form: Efron (2014), section 6.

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
    """λ = w/(1 − aw)² with w = z0 + z, held at its turning point and infinite past its pole."""
    w = np.where(np.isfinite(z0), z0, np.nan) + z
    with np.errstate(divide="ignore"):
        w = np.where(a * w < -1, np.divide(-1, a), w)
        return np.asarray(w / np.maximum(1 - a * w, 0.0) ** 2)
