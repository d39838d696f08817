"""The values that each kind of parameter may take."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._base import BoolArray, FloatArray


class Rule(NamedTuple):
    wording: str
    holds: Callable[[FloatArray], BoolArray]


FINITE = Rule("be finite", np.isfinite)
NOT_NEGATIVE = Rule("be finite and at least 0", lambda x: (x >= 0) & (x < np.inf))
RATE = Rule("be finite and positive (at least 1e-300)", lambda x: (x >= 1e-300) & (x < np.inf))
NONCENTRAL_DEGREES = Rule("be finite and positive with ncp=", lambda x: (x > 0) & (x < np.inf))
DEGREES = Rule("be positive", lambda x: x > 0)
PROBABILITY = Rule("lie between 0 and 1", lambda x: (x >= 0) & (x <= 1))
# Beyond this, a float no longer holds every count.
POISSON_MEAN = Rule("lie between 0 and 1e15", lambda x: (x >= 0) & (x <= 1e15))
TRIALS = Rule(
    "be a whole number from 0 to 2147483646 (R draws larger sizes by a method that RSeed lacks)",
    lambda x: (x >= 0) & (x < 2**31 - 1) & (x == np.floor(x)),
)
