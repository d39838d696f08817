"""R's default random stream: Mersenne Twister, inversion and rejection sampling."""

import copy
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _migrations
from .._base import InputError, IntArray, show, whole_number
from .._data.options import FollowsR
from .r_distributions import Distributions, checked_probabilities
from .r_variates import weighted_indices

_KEY_LENGTH = 624
_LARGEST_POOL = 10**7
_CHUNK = 2**16


class RSeed(Distributions, FollowsR):
    """R's random stream after ``set.seed(seed)``, to pass as ``rng``.

    It means "do as R does": the draws are R's, and so are the defaults wherever R gives a valid
    answer. One ``RSeed`` passed to two calls continues its stream, as R would.

    Its methods ``runif``, ``rnorm``, ``rexp``, ``rgamma``, ``rchisq``, ``rt``, ``rf``, ``rbinom``,
    ``rpois`` and ``sample`` draw as R's functions do, and recycle vectors of parameters. Where R
    would warn and give NA, they raise an InputError and leave the stream where it was.

    Parameters
    ----------
    seed : int
        What R's ``set.seed`` was given.

    Examples
    --------
    >>> import pybca
    >>> pybca.RSeed(1).runif(3).round(4).tolist()
    [0.2655, 0.3721, 0.5729]
    """

    __module__ = "pybca"

    def __init__(self, seed: int) -> None:
        largest = 2**31 - 1
        self._seed = whole_number("RSeed's seed", seed, -largest)
        if self._seed > largest:
            raise InputError(
                f"RSeed takes what set.seed does, a whole number within ±{largest}, "
                f"but got {show(seed)}."
            )
        value, scrambled = self._seed % 2**32, []
        for _ in range(51 + _KEY_LENGTH):
            value = (69069 * value + 1) % 2**32
            scrambled.append(value)
        self._bits = np.random.MT19937(0)
        self._restore(np.array([_KEY_LENGTH, *scrambled[51:]]))

    @property
    def seed(self) -> int:
        """The number that the stream started from."""
        return self._seed

    def __repr__(self) -> str:
        return f"RSeed({self._seed})"

    def __copy__(self) -> "RSeed":
        return copy.deepcopy(self)

    def __getstate__(self) -> dict[str, Any]:
        return {
            "version": _migrations.RSEED_STATE,
            "seed": self._seed,
            "state": self._state().tolist(),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        current = _migrations.rseed_state(state)
        vars(self).update(vars(self._at(current["seed"], np.array(current["state"]))))

    def _state(self) -> IntArray:
        """Return the position and then the key, as in R's .Random.seed after its first entry."""
        state = self._bits.state["state"]
        return np.array([state["pos"], *state["key"].tolist()], dtype=np.uint32)

    def _restore(self, state: IntArray) -> None:
        inner: Any = {"key": state[1:].astype(np.uint32), "pos": int(state[0])}
        self._bits.state = {"bit_generator": "MT19937", "state": inner}

    @classmethod
    def _at(cls, seed: int, state: IntArray) -> "RSeed":
        stream = cls(seed)
        stream._restore(state)
        return stream

    def sample(
        self, n: int, size: int | None = None, replace: bool = False, prob: ArrayLike | None = None
    ) -> IntArray:
        """R's ``sample.int(n, size, replace, prob) - 1``.

        For R's ``sample(x, ...)`` of a vector, write ``x[stream.sample(len(x), ...)]``.

        Parameters
        ----------
        n : int
            The number of items.
        size : int, optional
            The number of draws, n by default.
        replace : bool
            Whether an item can be drawn again.
        prob : array_like, optional
            A weight for each item. They need not sum to 1. As in R, equal weights give other
            draws than none.

        Returns
        -------
        numpy.ndarray
            Indices counted from 0.

        Examples
        --------
        >>> import pybca
        >>> pybca.RSeed(1).sample(3, 6, replace=True, prob=[0.2, 0.5, 0.3]).tolist()
        [1, 1, 2, 0, 1, 0]
        """
        n = whole_number("n", n, 1)
        size = n if size is None else whole_number("size", size, 0)
        if isinstance(replace, str) or np.ndim(replace):
            raise InputError(
                f"replace must be True or False, but is {show(replace)}. Pass weights as prob=.",
                option="replace",
            )
        if size > n and not replace:
            raise InputError(f"size can't exceed n = {n} without replacement, but is {size}.")
        if prob is not None:
            weights = checked_probabilities(prob, n, size, replace)
            return weighted_indices(self._source, weights, size, replace)
        if replace:
            return self._with_replacement(n, np.empty(size, dtype=np.intp))
        if n > _LARGEST_POOL and size <= n / 2:
            return self._without_repeats(n, size)
        return self._without_replacement(n, size)

    def _candidates(self, bits: int, count: int) -> IntArray:
        words = self._bits.random_raw((count, bits // 16 + 1)).view(np.int64) >> 16
        joined = words[:, 0]
        for column in words.T[1:]:
            joined = (joined << 16) | column
        return np.asarray(joined & ((1 << bits) - 1))

    def _with_replacement(self, n: int, out: IntArray) -> IntArray:
        filled = 0
        while filled < len(out):
            # Never more candidates than are still needed, so the stream stops where R's would.
            candidates = self._candidates((n - 1).bit_length(), min(len(out) - filled, _CHUNK))
            accepted = candidates.compress(candidates < n)
            out[filled : filled + len(accepted)] = accepted
            filled += len(accepted)
        return out

    def _without_replacement(self, n: int, size: int) -> IntArray:
        pool = list(range(n))
        taken: list[int] = []
        while len(taken) < size:
            bits = (len(pool) - 1).bit_length()
            until_bits_change = len(pool) - (1 << bits) // 2
            for index in self._candidates(bits, min(size - len(taken), until_bits_change)).tolist():
                if index < len(pool):
                    taken.append(pool[index])
                    pool[index] = pool[-1]
                    pool.pop()
        return np.array(taken, dtype=np.intp)

    def _without_repeats(self, n: int, size: int) -> IntArray:
        """Draw from very many items as R does: with replacement, skipping those already drawn."""
        taken: dict[int, None] = {}
        while missing := size - len(taken):
            drawn = self._with_replacement(n, np.empty(missing, dtype=np.intp))
            taken |= dict.fromkeys(drawn.tolist())
        return np.array(list(taken), dtype=np.intp)
