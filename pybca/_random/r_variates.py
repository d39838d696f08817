"""R's random variates and its weighted sampling, written from the published algorithms.

Each is a function of a source of uniform numbers, which it must use up exactly as R does.

Each is a function of a source of uniform numbers, which it must use up exactly as R does.

Below shape 1, algorithm GS of Ahrens and Dieter (1974), Computing 12, 223–246. From shape 1,
algorithm GD of Ahrens and Dieter (1982), Comm. ACM 25, 47–54. The constants keep their published
rounding, since better ones would now and then accept a different proposal.

A distribution with no spread takes no numbers.
"""

from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from itertools import accumulate, groupby
from math import exp, expm1, factorial, floor, inf, log, pi, sqrt
from statistics import NormalDist

import numpy as np
import scipy

from .._base import BoolArray, Diagnostic, FloatArray, IntArray

_UNIT = 2.0**-32
# R never returns exactly 0.
_LEAST = _UNIT / 2
LARGEST_UNIFORM = 1 - _UNIT
# One uniform is too coarse for a normal's tails, so a second supplies the digits after these.
_COARSE = 2**27
_normal_quantile = NormalDist().inv_cdf


class UniformSource:
    """A view of a 32-bit generator. It never reads ahead, so the stream stops where R's would.

    A rejection method can't know how many numbers it needs, and takes them one at a time.
    """

    def __init__(self, bits: np.random.MT19937) -> None:
        self._words = bits.random_raw

    def uniform(self) -> float:
        return self._words() * _UNIT or _LEAST

    def uniforms(self, count: int) -> FloatArray:
        return np.asarray(np.maximum(self._words(count) * _UNIT, _LEAST))

    def index(self, n: int) -> int:
        """Return one index below n, for a caller that draws something else before the next."""
        bits = (n - 1).bit_length()
        while True:
            joined = 0
            for _ in range(bits // 16 + 1):
                joined = joined << 16 | self._words() >> 16
            if (candidate := joined & ((1 << bits) - 1)) < n:
                return candidate

    def normal(self) -> float:
        return _normal_quantile((int(_COARSE * self.uniform()) + self.uniform()) / _COARSE)

    def normals(self, count: int) -> FloatArray:
        coarse, fine = self.uniforms(2 * count).reshape(-1, 2).T
        return np.asarray(scipy.special.ndtri((np.floor(_COARSE * coarse) + fine) / _COARSE))


def polynomial(coefficients: Sequence[float], x: float) -> float:
    """Apply Horner's rule, the constant term first. NumPy's is ten times slower on one number."""
    total = 0.0
    for coefficient in reversed(coefficients):
        total = total * x + coefficient
    return total


_LN2 = log(2)
# The distribution function of a Poisson(ln 2) count, given that it isn't 0.
_COUNT_CDF = [*accumulate(_LN2**k / factorial(k) for k in range(1, 16)), 1.0]


def exponential(source: UniformSource) -> float:
    """Return a whole number of ln 2, from a uniform's leading zeros, and a remainder from
    its rest.
    """
    whole, rest = 0.0, 2 * source.uniform()
    while rest <= 1:
        whole += _LN2
        rest *= 2
    rest -= 1
    if rest <= _LN2:
        return whole + rest
    count = bisect_left(_COUNT_CDF, rest) + 1
    return whole + min([source.uniform() for _ in range(count)]) * _LN2


def laplace(source: UniformSource, centre: float, spread: float) -> tuple[float, float, float]:
    """Return a double-exponential proposal, the exponential behind it, and a uniform to judge it
    by.
    """
    distance = exponential(source)
    signed = 2 * source.uniform() - 1
    return centre + spread * (-distance if signed < 0 else distance), distance, abs(signed)


_ROOT_32 = 5.656854
_LOWEST_PROPOSAL = -0.71874483771719
# The log quotient at t = 0, in powers of 1/shape, and its change near there, in powers of t/2s.
_AT_ZERO = (0, 0.04166669, 0.02083148, 0.00801191, 0.00144121, -7.388e-5, 2.4511e-4, 2.424e-4)
_NEAR_ZERO = (0, 0.3333333, -0.250003, 0.2000062, -0.1662921, 0.1423657, -0.1367177, 0.1233795)


def gamma(source: UniformSource, shape: float) -> float:
    if shape < 1:
        return _small_shape(source, shape) if shape else 0.0
    s = sqrt(shape - 0.5)
    root = s + 0.5 * _nearly_normal(source, shape, s)
    return root * root


def _small_shape(source: UniformSource, shape: float) -> float:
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


def _nearly_normal(source: UniformSource, shape: float, s: float) -> float:
    """Draw the t for which (s + t/2)² is gamma: a normal, or else what the normal lacks."""
    t = source.normal()
    if t >= 0:
        return t
    u = source.uniform()
    if (_ROOT_32 - 12 * s) * u <= t * t * t:
        return t
    if s + 0.5 * t > 0 and log(1 - u) <= _log_quotient(t, shape, s):
        return t
    centre, spread, height = _gamma_hat(shape, s)
    while True:
        t, distance, u = laplace(source, centre, spread)
        if t >= _LOWEST_PROPOSAL:
            excess = expm1(_log_quotient(t, shape, s))
            if excess > 0 and height * u <= excess * exp(distance - 0.5 * t * t):
                return t


def _log_quotient(t: float, shape: float, s: float) -> float:
    """Return the log of t's density over the normal density."""
    at_zero, v = polynomial(_AT_ZERO, 1 / shape), t / (2 * s)
    if abs(v) <= 0.25:
        return at_zero + 0.5 * t * t * polynomial(_NEAR_ZERO, v)
    return at_zero - s * t + 0.25 * t * t + (2 * shape - 1) * log(1 + v)


def _gamma_hat(shape: float, s: float) -> tuple[float, float, float]:
    """Return the centre, spread and height of a double exponential above the
    densities' difference.
    """
    if shape <= 3.686:
        return 0.463 + s + 0.178 * (shape - 0.5), 1.235, 0.195 / s - 0.079 + 0.16 * s
    if shape <= 13.022:
        return 1.654 + 0.0076 * (shape - 0.5), 1.68 / s + 0.275, 0.062 / s + 0.024
    return 1.77, 0.75, 0.1515 / s


def scaled(standard: Callable[[int], FloatArray], shift: FloatArray, by: FloatArray) -> FloatArray:
    values, random = shift.copy(), by > 0
    values[random] += by[random] * standard(int(random.sum()))
    return values


def exponentials(source: UniformSource, scales: FloatArray) -> FloatArray:
    return _each(lambda scale: scale * exponential(source), scales)


def gammas(source: UniformSource, shapes: FloatArray, scales: FloatArray) -> FloatArray:
    return _each(lambda shape, scale: scale and scale * gamma(source, shape), shapes, scales)


def chi_squares(source: UniformSource, dfs: FloatArray, ncps: FloatArray) -> FloatArray:
    """Draw chi-squares.

    A noncentral one adds a chi-square whose degrees of freedom are twice a Poisson count.
    """

    def draw(df: float, ncp: float) -> float:
        extra = _chi_square(source, 2 * poisson(source, ncp / 2)) if ncp else 0.0
        return extra + _chi_square(source, df)

    return _each(draw, dfs, ncps)


def students(source: UniformSource, dfs: FloatArray, ncps: FloatArray | None) -> FloatArray:
    """Given ncp, even 0, R draws all of the numerators before any denominator."""
    if ncps is None:
        above, below = _pairs(lambda df: (source.normal(), _mean_square(source, df)), dfs)
    else:
        above = ncps + source.normals(len(dfs))
        below = _each(lambda df: _mean_square(source, df), dfs)
    return _ratio(above, np.sqrt(below))


def variance_ratios(
    source: UniformSource, dfs1: FloatArray, dfs2: FloatArray, ncps: FloatArray | None
) -> FloatArray:
    """Draw F variates, in the same order as `students` draws."""
    if ncps is None:
        above, below = _pairs(
            lambda df1, df2: (_mean_square(source, df1), _mean_square(source, df2)), dfs1, dfs2
        )
    else:
        above = chi_squares(source, dfs1, ncps) / dfs1
        below = _each(lambda df: _mean_square(source, df), dfs2)
    return _ratio(above, below)


def _chi_square(source: UniformSource, df: float) -> float:
    return 2 * gamma(source, df / 2)


def _mean_square(source: UniformSource, df: float) -> float:
    return 1.0 if df == inf else _chi_square(source, df) / df


def _ratio(above: FloatArray, below: FloatArray) -> FloatArray:
    # With a tiny df a chi-square can underflow to 0, and R then divides by it too.
    with np.errstate(all="ignore"):
        return np.asarray(above / below)


def _each(draw: Callable[..., float], *parameters: FloatArray) -> FloatArray:
    return np.fromiter(map(draw, *(each.tolist() for each in parameters)), np.float64)


def _pairs(draw: Callable[..., tuple[float, float]], *parameters: FloatArray) -> FloatArray:
    return np.fromiter(map(draw, *(each.tolist() for each in parameters)), (np.float64, 2)).T


def in_turn(source: UniformSource, inverted: BoolArray, others: Iterator[float]) -> FloatArray:
    """Return a uniform wherever `inverted` holds, and the next value of `others` everywhere else.

    Inversion takes exactly one uniform, so it can wait and be done for all of them at once.
    `others` must be lazy, so that each of its values takes its numbers in its turn.
    """
    if inverted.all():
        return source.uniforms(len(inverted))
    drawn = (source.uniform() if each else next(others) for each in inverted.tolist())
    return np.fromiter(drawn, np.float64, len(inverted))


_LARGE_BINOMIAL_MEAN = 30
_MOST_INVERTED = 110
# The largest distance from the mode whose square fits in 32 bits.
_WIDEST_GAP = 46340


def binomials(source: UniformSource, sizes: IntArray, probs: FloatArray) -> IntArray:
    """Both methods count the rarer outcome, which is the failures when prob > 1/2."""
    rarer = np.minimum(probs, 1 - probs)
    random = (sizes > 0) & (rarer > 0)
    counts = np.zeros(len(sizes), dtype=np.int64)
    counts[random] = _rarer_counts(source, sizes[random], rarer[random])
    return np.where(probs > 0.5, sizes - counts, counts)


def distortion(counts: IntArray, sizes: IntArray, probs: FloatArray) -> list[Diagnostic]:
    """Return a warning if any count lies so far out that R accepts it more often than it should."""
    far = np.count_nonzero(abs(counts - sizes * probs) > _WIDEST_GAP)
    if not far:
        return []
    text = (
        f"{far} of these counts are over {_WIDEST_GAP} from their mean, where R 4.2's rbinom "
        "draws too many. They are R's, but vary more than a binomial does. For a true binomial "
        "of this size, use NumPy's Generator.binomial."
    )
    return [Diagnostic("r_binomial_tails", text)]


def _rarer_counts(source: UniformSource, n: IntArray, p: FloatArray) -> FloatArray:
    small = n * p < _LARGE_BINOMIAL_MEAN
    at_zero, total = np.zeros((2, len(n)))
    at_zero[small] = _power(1 - p[small], n[small])
    # Rounding, raised to a huge power, can leave masses whose total falls short of a uniform.
    total[small] = at_zero[small] * np.exp(-n[small] * np.log1p(-p[small]))
    plain = total > LARGEST_UNIFORM
    drawn = in_turn(
        source, plain, _binomial_by_rejection(source, n[~plain], p[~plain], total[~plain])
    )
    drawn[small] = _binomial_by_inversion(drawn[small], n[small], p[small], at_zero[small])
    return drawn


def _power(base: FloatArray, exponent: IntArray) -> FloatArray:
    """Return a power by repeated squaring, whose rounding is the one that gives R's draws."""
    result = np.ones(len(base))
    for bit in range(int(exponent.max(initial=0)).bit_length()):
        result = np.where(exponent >> bit & 1, result * base, result)
        base = base * base
    return result


def _binomial_by_inversion(
    left: FloatArray, n: IntArray, p: FloatArray, mass: FloatArray
) -> IntArray:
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


def _binomial_by_rejection(source: UniformSource, *parameters: FloatArray) -> Iterator[float]:
    """Draw a count, or for a small mean a uniform below the total mass, to be inverted."""
    for (n, p, total), run in groupby(zip(*(each.tolist() for each in parameters), strict=True)):
        if total:
            yield from (next(u for u in iter(source.uniform, None) if u < total) for _ in run)
        else:
            hat = _BinomialHat(n, p)
            yield from (hat.draw(source) for _ in run)


class _BinomialHat:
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

    def draw(self, source: UniformSource) -> int:
        while True:
            u, v = source.uniform() * self.area, source.uniform()
            if u <= self.radius:
                return int(self.centre - self.radius * v + u)
            k, level = self._point(u, v)
            if 0 <= k <= self.n and 0 < level <= 1 and self._is_under_mass(k, level):
                return k

    def _point(self, u: float, v: float) -> tuple[int, float]:
        """Return the count and the level of a point outside the triangle."""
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
        """Return the log mass by Stirling's series, with all four remainders, as R's draws need."""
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


_LARGE_POISSON_MEAN = 10
_NORMAL_PEAK = 1 / sqrt(2 * pi)
# (log(1 + v) − v)/v² for |v| ≤ 1/4, with the published rounding.
_LOG_REST = (-0.5, 0.3333333, -0.2500068, 0.2000118, -0.1661269, 0.1421878, -0.1384794, 0.125006)


def poissons(source: UniformSource, means: FloatArray) -> IntArray:
    counts = np.zeros(len(means), dtype=np.int64)
    random = means > 0
    means = means[random]
    small = means < _LARGE_POISSON_MEAN
    drawn = in_turn(
        source, small, (_poisson_of_large_mean(source, mean) for mean in means[~small].tolist())
    )
    drawn[small] = _poisson_by_inversion(drawn[small], means[small])
    counts[random] = drawn
    return counts


def poisson(source: UniformSource, mean: float) -> int:
    """Return one count, for a caller that draws something else before the next."""
    if mean >= _LARGE_POISSON_MEAN:
        return _poisson_of_large_mean(source, mean)
    return int(_poisson_by_inversion(source.uniforms(1), np.array([mean]))[0])


def _poisson_by_inversion(uniforms: FloatArray, means: FloatArray) -> IntArray:
    counts = np.zeros(len(means), dtype=np.int64)
    mass = np.exp(-means)
    cdf, k = mass.copy(), 0
    while (beyond := uniforms > cdf).any():
        counts += beyond
        k += 1
        mass *= means / k
        cdf += mass
    return counts


def _poisson_of_large_mean(source: UniformSource, mean: float) -> int:
    """Return the floor of a normal, or else a draw from what that lacks of the Poisson."""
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
    """Return the normal's mass between k and k + 1, by a Hermite series about their midpoint."""
    b1 = 1 / (24 * mean)
    b2 = 0.3 * b1 * b1
    b3 = b1 * b2 / 7
    series = (1 - b1 + 3 * b2 - 15 * b3, b1 - 6 * b2 + 45 * b3, b2 - 15 * b3, b3)
    z_squared = (k - mean + 0.5) ** 2 / mean
    return _NORMAL_PEAK / sqrt(mean) * polynomial(series, z_squared) * exp(-0.5 * z_squared)


# R turns to the alias method when more than so many items have over a tenth of an equal share.
_MOST_TO_SEARCH = 200


def weighted_indices(
    source: UniformSource, weights: FloatArray, size: int, replace: bool
) -> IntArray:
    # Summed in order, not pairwise: the last digit decides which items have a full share.
    probs = weights / weights.cumsum()[-1]
    if replace and np.count_nonzero(len(probs) * probs > 0.1) > _MOST_TO_SEARCH:
        return _by_alias(source, probs, size)
    order = _largest_first(probs)
    if replace:
        return np.asarray(order[probs[order].cumsum()[:-1].searchsorted(source.uniforms(size))])
    return _one_by_one(source.uniforms(size), probs[order], order.tolist())


def _one_by_one(uniforms: FloatArray, probs: FloatArray, pool: list[int]) -> IntArray:
    taken, total = [], 1.0
    for u in uniforms.tolist():
        place = probs[:-1].cumsum().searchsorted(total * u)
        taken.append(pool.pop(place))
        total -= probs[place]
        probs[place:-1] = probs[place + 1 :]
        probs = probs[:-1]
    return np.array(taken, dtype=np.intp)


def _by_alias(source: UniformSource, probs: FloatArray, size: int) -> IntArray:
    """Draw by Walker's method: n equal cells, each shared by its own item and at most one other."""
    n = len(probs)
    shares = probs * n
    short, replacements = np.flatnonzero(shares < 1).tolist(), np.flatnonzero(shares >= 1).tolist()
    own, alias = shares.tolist(), list(range(n))
    # A donor that falls short joins the end of the queue that is being served.
    for cell in short:
        if not replacements:
            break
        alias[cell] = donor = replacements[-1]
        own[donor] += own[cell] - 1
        if own[donor] < 1:
            short.append(replacements.pop())
    cells = (source.index(n) for _ in range(size))
    drawn = (cell if source.uniform() < own[cell] else alias[cell] for cell in cells)
    return np.fromiter(drawn, np.intp, size)


def _largest_first(probs: FloatArray) -> IntArray:
    """Return the order of falling probability, with ties as Williams's heapsort leaves them, as in
    R.
    """
    order = np.argsort(-probs)
    if np.diff(probs[order]).all():
        return order
    keys, heap = probs.tolist(), list(range(len(probs)))
    for top in reversed(range(len(heap) // 2)):
        _sink(heap, keys, top, len(heap))
    for end in reversed(range(1, len(heap))):
        heap[0], heap[end] = heap[end], heap[0]
        _sink(heap, keys, 0, end)
    return np.array(heap, dtype=np.intp)


def _sink(heap: list[int], keys: list[float], place: int, end: int) -> None:
    """Move an item down a heap that has the least key on top."""
    item = heap[place]
    while (child := 2 * place + 1) < end:
        if child + 1 < end and keys[heap[child + 1]] < keys[heap[child]]:
            child += 1
        if keys[item] <= keys[heap[child]]:
            break
        heap[place], place = heap[child], child
    heap[place] = item
