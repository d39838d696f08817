"""Gamma variates of scale 1.

Below shape 1, algorithm GS of Ahrens and Dieter (1974), Computing 12, 223–246. From shape 1,
algorithm GD of Ahrens and Dieter (1982), Comm. ACM 25, 47–54. The constants keep their published
rounding, since better ones would now and then accept a different proposal.
"""

from math import exp, expm1, log, sqrt

from .exponential import exponential, laplace
from .series import polynomial
from .source import Source

_ROOT_32 = 5.656854
_LOWEST_PROPOSAL = -0.71874483771719
# The log quotient at t = 0, in powers of 1/shape, and its change near there, in powers of t/2s.
_AT_ZERO = (0, 0.04166669, 0.02083148, 0.00801191, 0.00144121, -7.388e-5, 2.4511e-4, 2.424e-4)
_NEAR_ZERO = (0, 0.3333333, -0.250003, 0.2000062, -0.1662921, 0.1423657, -0.1367177, 0.1233795)


def gamma(source: Source, shape: float) -> float:
    if shape < 1:
        return _small_shape(source, shape) if shape else 0.0
    s = sqrt(shape - 0.5)
    root = s + 0.5 * _nearly_normal(source, shape, s)
    return root * root


def _small_shape(source: Source, shape: float) -> float:
    """Rejection from a power of x up to 1, and from an exponential tail beyond."""
    area = 1 + exp(-1) * shape
    while True:
        position = area * source.uniform()
        if position < 1:
            x = penalty = exp(log(position) / shape)
        else:
            x = -log((area - position) / shape)
            penalty = (1 - shape) * log(x)
        if exponential(source) >= penalty:
            return x


def _nearly_normal(source: Source, shape: float, s: float) -> float:
    """The t for which (s + t/2)² is gamma: a normal, or else a draw from what the normal lacks."""
    t = source.normal()
    if t >= 0:
        return t
    u = source.uniform()
    if (_ROOT_32 - 12 * s) * u <= t * t * t:
        return t
    if s + 0.5 * t > 0 and log(1 - u) <= _log_quotient(t, shape, s):
        return t
    centre, spread, height = _hat(shape, s)
    while True:
        t, distance, u = laplace(source, centre, spread)
        if t >= _LOWEST_PROPOSAL:
            excess = expm1(_log_quotient(t, shape, s))
            if excess > 0 and height * u <= excess * exp(distance - 0.5 * t * t):
                return t


def _log_quotient(t: float, shape: float, s: float) -> float:
    """The log of t's density over the normal density."""
    at_zero, v = polynomial(_AT_ZERO, 1 / shape), t / (2 * s)
    if abs(v) <= 0.25:
        return at_zero + 0.5 * t * t * polynomial(_NEAR_ZERO, v)
    return at_zero - s * t + 0.25 * t * t + (2 * shape - 1) * log(1 + v)


def _hat(shape: float, s: float) -> tuple[float, float, float]:
    """The centre, spread and height of a double exponential above the densities' difference."""
    if shape <= 3.686:
        return 0.463 + s + 0.178 * (shape - 0.5), 1.235, 0.195 / s - 0.079 + 0.16 * s
    if shape <= 13.022:
        return 1.654 + 0.0076 * (shape - 0.5), 1.68 / s + 0.275, 0.062 / s + 0.024
    return 1.77, 0.75, 0.1515 / s
