"""Pairs of limits."""

from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from .choices import FloatOrSeries
from .drawable import draw


class Interval(NamedTuple):
    """A confidence interval, which unpacks as ``low, high``.

    Attributes
    ----------
    low, high
        Numbers, or Series by name for several components. Either may be infinite.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> x = np.random.default_rng(0).lognormal(size=50)
    >>> round(pybca.bcajack(x, 2000, np.mean, rng=1).interval(0.9).low, 1)
    1.4
    """

    low: FloatOrSeries
    high: FloatOrSeries

    def __repr__(self) -> str:
        if isinstance(self.low, pd.Series):
            table = pd.DataFrame({"low": self.low, "high": self.high}).rename_axis(index=None)
            return f"{type(self).__name__}\n{table!r}"
        return f"{type(self).__name__}(low={self.low!r}, high={self.high!r})"


class Band(Interval):
    """Limits along a curve, as Series. It unpacks as ``low, high``.

    Attributes
    ----------
    low, high, estimate
        The limits and the curve, by component.
    level, kind
        As they were passed to `Result.band`.
    critical
        The multiple of the standard error that a simultaneous band spans at least; else None.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> x = np.random.default_rng(0).normal(size=(60, 3))
    >>> result = pybca.bcajack(x, 2000, lambda x: x.mean(axis=0), rng=1)
    >>> round(result.band(kind="simultaneous").critical, 1)
    2.4
    """

    if TYPE_CHECKING:
        low: pd.Series
        high: pd.Series
    estimate: pd.Series
    level: float
    kind: str
    critical: float | None

    def plot(self, ax: Any = None, *, x: Any = None) -> Any:
        """Draw the curve and its band.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The matplotlib axes; by default new ones.
        x : array_like, optional
            Where each component lies on the horizontal axis; by default at its name.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        return draw.dispatch(Band)(self, ax, x=x)
