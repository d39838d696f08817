"""Binomial counts: BINV and BTPE of Kachitvichyanukul and Schmeiser (1988), Comm. ACM 31, 216."""

from collections.abc import Iterator
from itertools import groupby
from math import log, sqrt

import numpy as np

from ..._base import Doubt, FloatArray, IntArray
from .counts import in_turn
from .source import LARGEST_UNIFORM, Source

_LARGE_MEAN = 30
_MOST_INVERTED = 110
# The largest distance from the mode whose square fits in 32 bits.
_WIDEST_GAP = 46340


def binomials(source: Source, sizes: IntArray, probs: FloatArray) -> IntArray:
    """Both methods count the rarer outcome, which is the failures when prob > 1/2."""
    rarer = np.minimum(probs, 1 - probs)
    random = (sizes > 0) & (rarer > 0)
    counts = np.zeros(len(sizes), dtype=np.int64)
    counts[random] = _rarer_counts(source, sizes[random], rarer[random])
    return np.where(probs > 0.5, sizes - counts, counts)


def distortion(counts: IntArray, sizes: IntArray, probs: FloatArray) -> list[Doubt]:
    """A warning if any count lies so far out that R accepts it more often than it should."""
    far = np.count_nonzero(abs(counts - sizes * probs) > _WIDEST_GAP)
    if not far:
        return []
    text = (
        f"{far} of these counts are over {_WIDEST_GAP} from their mean, where R 4.2's rbinom "
        "draws too many. They are R's, but vary more than a binomial does. For a true binomial "
        "of this size, use NumPy's Generator.binomial."
    )
    return [Doubt("r_binomial_tails", text)]


def _rarer_counts(source: Source, n: IntArray, p: FloatArray) -> FloatArray:
    small = n * p < _LARGE_MEAN
    at_zero, total = np.zeros((2, len(n)))
    at_zero[small] = _power(1 - p[small], n[small])
    # Rounding, raised to a huge power, can leave masses whose total falls short of a uniform.
    total[small] = at_zero[small] * np.exp(-n[small] * np.log1p(-p[small]))
    plain = total > LARGEST_UNIFORM
    drawn = in_turn(source, plain, _by_rejection(source, n[~plain], p[~plain], total[~plain]))
    drawn[small] = _invert(drawn[small], n[small], p[small], at_zero[small])
    return drawn


def _power(base: FloatArray, exponent: IntArray) -> FloatArray:
    """By repeated squaring, whose rounding is the one that gives R's draws."""
    result = np.ones(len(base))
    for bit in range(int(exponent.max(initial=0)).bit_length()):
        result = np.where(exponent >> bit & 1, result * base, result)
        base = base * base
    return result


def _invert(left: FloatArray, n: IntArray, p: FloatArray, mass: FloatArray) -> IntArray:
    """Take the masses of 0, 1, … from each uniform while they fit. Overwrites its arguments."""
    counts = np.zeros(len(n), dtype=np.int64)
    odds = p / (1 - p)
    lead, beyond = odds * (n + 1), left >= mass
    for k in range(1, _MOST_INVERTED + 1):
        if not beyond.any():
            break
        counts += beyond
        left -= mass
        mass *= lead / k - odds
        beyond &= left >= mass
    return counts


def _by_rejection(source: Source, *parameters: FloatArray) -> Iterator[float]:
    """For a small mean, a uniform below the total mass, to be inverted. Otherwise a count."""
    for (n, p, total), run in groupby(zip(*(each.tolist() for each in parameters), strict=True)):
        if total:
            yield from (next(u for u in iter(source.uniform, None) if u < total) for _ in run)
        else:
            hat = _Hat(n, p)
            yield from (hat.draw(source) for _ in run)


class _Hat:
    """A triangle, parallelograms on it and two exponential tails, above masses that peak at 1."""

    def __init__(self, n: int, p: float) -> None:
        q, peak = 1 - p, n * p + p
        self.n, self.p, self.mode, self.variance = n, p, int(peak), n * p * q
        self.centre = self.mode + 0.5
        self.radius = int(2.195 * sqrt(self.variance) - 4.6 * q) + 0.5
        self.left, self.right = self.centre - self.radius, self.centre + self.radius
        self.height = 0.134 + 20.5 / (15.3 + self.mode)
        down = (peak - self.left) / (peak - self.left * p)
        up = (self.right - peak) / (self.right * q)
        self.left_rate, self.right_rate = down * (1 + 0.5 * down), up * (1 + 0.5 * up)
        # The triangle's area is its radius. These add the other regions, one by one.
        self.body = self.radius * (1 + 2 * self.height)
        self.with_left_tail = self.body + self.height / self.left_rate
        self.area = self.with_left_tail + self.height / self.right_rate

    def draw(self, source: Source) -> int:
        while True:
            u, v = source.uniform() * self.area, source.uniform()
            if u <= self.radius:
                return int(self.centre - self.radius * v + u)
            k, level = self._point(u, v)
            if 0 <= k <= self.n and 0 < level <= 1 and self._is_under_mass(k, level):
                return k

    def _point(self, u: float, v: float) -> tuple[int, float]:
        """The count and the level of a point outside the triangle."""
        if u <= self.body:
            x = self.left + (u - self.radius) / self.height
            return int(x), v * self.height + 1 - abs(self.centre - x) / self.radius
        if u <= self.with_left_tail:
            return int(self.left + log(v) / self.left_rate), v * (u - self.body) * self.left_rate
        level = v * (u - self.with_left_tail) * self.right_rate
        return int(self.right - log(v) / self.right_rate), level

    def _is_under_mass(self, k: int, level: float) -> bool:
        gap = abs(k - self.mode)
        if gap <= 20 or gap >= self.variance / 2 - 1:
            return level <= self._mass(k)
        # R's draws are those of a square that wraps round at 32 bits: see `distortion`.
        normal = ((2**31 - gap * gap) % 2**32 - 2**31) / (2 * self.variance)
        error = gap / self.variance * ((gap * (gap / 3 + 0.625) + 1 / 6) / self.variance + 0.5)
        log_level = log(level)
        if abs(log_level - normal) > error:
            return log_level < normal
        return log_level <= self._log_mass(k)

    def _mass(self, k: int) -> float:
        odds = self.p / (1 - self.p)
        lead, rise = odds * (self.n + 1), 1.0
        for i in range(min(k, self.mode) + 1, max(k, self.mode) + 1):
            rise *= lead / i - odds
        return rise if k >= self.mode else 1 / rise

    def _log_mass(self, k: int) -> float:
        """By Stirling's series. The paper adds all four remainders, and R's draws follow it."""
        hits, misses = k + 1, self.n - k + 1
        mode_hits, mode_misses = self.mode + 1, self.n - self.mode + 1
        return (
            self.centre * log(mode_hits / hits)
            + (mode_misses - 0.5) * log(mode_misses / misses)
            + (k - self.mode) * log(misses * self.p / (hits * (1 - self.p)))
            + sum(map(_stirling_remainder, (mode_hits, mode_misses, hits, misses)))
        )


def _stirling_remainder(x: int) -> float:
    square = x * x
    return (13860 - (462 - (132 - (99 - 140 / square) / square) / square) / square) / x / 166320
