"""Exponential variates: algorithm SA of Ahrens and Dieter (1972), Comm. ACM 15, 873–882."""

from bisect import bisect_left
from itertools import accumulate
from math import factorial, log

from .source import Source

_LN2 = log(2)
# The distribution function of a Poisson(ln 2) count, given that it isn't 0.
_COUNT_CDF = [*accumulate(_LN2**k / factorial(k) for k in range(1, 16)), 1.0]


def exponential(source: Source) -> float:
    """A whole number of ln 2, from a uniform's leading zeros, and a remainder from its rest."""
    whole, rest = 0.0, 2 * source.uniform()
    while rest <= 1:
        whole += _LN2
        rest *= 2
    rest -= 1
    if rest <= _LN2:
        return whole + rest
    count = bisect_left(_COUNT_CDF, rest) + 1
    return whole + min([source.uniform() for _ in range(count)]) * _LN2


def laplace(source: Source, centre: float, spread: float) -> tuple[float, float, float]:
    """A double-exponential proposal, the exponential behind it, and a uniform to judge it by."""
    distance = exponential(source)
    signed = 2 * source.uniform() - 1
    return centre + spread * (-distance if signed < 0 else distance), distance, abs(signed)
