"""What binomial and Poisson counts share: inversion for small means, rejection for large ones."""

from collections.abc import Iterator

import numpy as np

from ..._base import BoolArray, FloatArray
from .source import Source


def in_turn(source: Source, inverted: BoolArray, others: Iterator[float]) -> FloatArray:
    """A uniform wherever `inverted` holds, and the next value of `others` everywhere else.

    Inversion takes exactly one uniform, so it can wait and be done for all of them at once.
    `others` must be lazy, so that each of its values takes its numbers in its turn.
    """
    if inverted.all():
        return source.uniforms(len(inverted))
    drawn = (source.uniform() if each else next(others) for each in inverted.tolist())
    return np.fromiter(drawn, np.float64, len(inverted))
