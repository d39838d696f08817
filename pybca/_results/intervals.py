"""Pairs of limits."""

from typing import Any, NamedTuple

from .drawable import draw


class Interval(NamedTuple):
    """Numbers, or Series for several components."""

    low: Any
    high: Any


class Band(Interval):
    """Limits along a curve, as Series. It unpacks as ``low, high``.

    ``critical`` is the multiple of the standard error that a simultaneous band spans.
    """

    estimate: Any
    level: float
    kind: str
    critical: float | None

    def plot(self, ax: Any = None, *, x: Any = None) -> Any:
        """Draw the curve and its band against ``x``, by default the components' names."""
        return draw(self, ax, x=x)
