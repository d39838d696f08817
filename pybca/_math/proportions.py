"""Score limits for proportions, and for their differences and ratios.

Each function takes z = Φ⁻¹(level), and returns the limit at that level: a lower one if z < 0.
"""

from collections.abc import Callable

import numpy as np
import scipy

from .._base import FloatArray

Limit = Callable[[FloatArray], FloatArray]


def wilson(successes: FloatArray, trials: FloatArray, z: FloatArray) -> FloatArray:
    """Return Wilson's (1927) limit."""
    root = np.sqrt(successes * (trials - successes) / trials + z * z / 4)
    limit = (successes + z * z / 2 + z * root) / (trials + z * z)
    # With no failures the upper limit is 1, which rounding could miss.
    return np.where((successes == trials) & (z >= 0), 1.0, np.clip(limit, 0, 1))


def difference_limit(first: Limit, second: Limit, z: FloatArray) -> FloatArray:
    """Return the limit of first − second, which are independent: Newcombe (1998), method 10."""
    p, q = first(0 * z), second(0 * z)
    return np.asarray(p - q + np.sign(z) * np.hypot(first(z) - p, second(-z) - q))


def ratio_limit(first: Limit, second: Limit, z: FloatArray) -> FloatArray:
    """Return the limit of first / second, which are independent: Donner and Zou (2012)."""

    def lower(top: Limit, bottom: Limit) -> FloatArray:
        # This is the smaller root of a·r² − 2pq·r + c, in the form that allows a = 0.
        p, q, low, high = top(0 * z), bottom(0 * z), top(-np.abs(z)), bottom(np.abs(z))
        a, c = high * (2 * q - high), low * (2 * p - low)
        return np.where(p == 0, 0.0, c / (p * q + np.sqrt(np.maximum((p * q) ** 2 - a * c, 0))))

    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(z <= 0, lower(first, second), 1 / lower(second, first))


def paired_limit(
    gained: FloatArray, lost: FloatArray, pairs: FloatArray, z: FloatArray
) -> FloatArray:
    """Return the limit of a difference, from the pairs that disagree: Bonett and Price (2012)."""
    b, c = (gained + 1) / (pairs + 2), (lost + 1) / (pairs + 2)
    return np.asarray(np.clip(b - c + z * np.sqrt((b + c - (b - c) ** 2) / (pairs + 2)), -1, 1))


def korn_graubard(
    share: FloatArray, se: FloatArray, rows: FloatArray, df: FloatArray, levels: FloatArray
) -> FloatArray:
    """Return Korn and Graubard's (1998) limits for a survey's share, at levels in place of z.

    They are Clopper and Pearson's, at the size of a simple sample that would be as precise.
    """
    p, tails = np.clip(share, 0, 1), np.minimum(np.minimum(levels, 1 - levels), 0.499)
    with np.errstate(divide="ignore", invalid="ignore"):
        # The size shrinks further, since se rests on df degrees of freedom and not on rows − 1.
        simple, own = (scipy.special.stdtrit(v, tails) for v in (np.maximum(rows - 1, df), df))
        n = np.minimum(p * (1 - p) * np.square(simple / own / se), rows)
    n = np.where(np.minimum(p, 1 - p) < 1e-12, rows, n)  # se is then 0, but for rounding
    low = np.where(p > 0, scipy.special.betaincinv(n * p, n - n * p + 1, levels), 0.0)
    high = np.where(p < 1, scipy.special.betaincinv(n * p + 1, n - n * p, levels), 1.0)
    return np.where(np.isnan(se), np.nan, np.select([levels < 0.5, levels > 0.5], [low, high], p))
