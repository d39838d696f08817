"""R's uniform and normal numbers, from which every other variate is made."""

from statistics import NormalDist

import numpy as np
import scipy

from ..._base import FloatArray

_UNIT = 2.0**-32
# R never returns exactly 0.
_LEAST = _UNIT / 2
LARGEST_UNIFORM = 1 - _UNIT
# One uniform is too coarse for a normal's tails, so a second supplies the digits after these.
_COARSE = 2**27
_normal_quantile = NormalDist().inv_cdf


class Source:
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
        """One index below n, for a caller that draws something else before the next."""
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
