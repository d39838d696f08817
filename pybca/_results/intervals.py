"""What the methods of a result take and give: pairs of limits, bands, and names of choices."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import pandas as pd

from . import plots

Adjustment = Literal["holm", "bh", "maxT"]
Alternative = Literal["two-sided", "less", "greater"]
BandKind = Literal["pointwise", "simultaneous"]
Contrast = Literal["difference", "ratio", "lift"]
MethodName = Literal[
    "abc", "abcquad", "auto", "bagged_t", "basic", "bc", "bca", "calibrated", "cosine", "credible",
    "korn_graubard", "normal", "parametric", "percentile", "score", "standard", "stretched",
    "studentized", "unsmoothed", "woodruff",
]  # fmt: skip
PlotKind = Literal[
    "limits", "histogram", "density", "gbca", "intervals", "models", "forest", "qq", "jab"
]

if TYPE_CHECKING:

    class FloatOrSeries(float):
        """A float, or a Series for several components, which only the statistic's run can tell.

        A union would refuse most right uses of either. This allows those of a float and the usual
        ones of a Series, and refuses the rest.
        """

        index: Any
        values: Any
        loc: Any
        iloc: Any
        name: Any

        def __getitem__(self, key: Any) -> Any: ...
        def __iter__(self) -> Iterator[float]: ...
        def __len__(self) -> int: ...
        def __array__(self) -> Any: ...
        def __lt__(self, other: float | pd.Series) -> Any: ...
        def __le__(self, other: float | pd.Series) -> Any: ...
        def __gt__(self, other: float | pd.Series) -> Any: ...
        def __ge__(self, other: float | pd.Series) -> Any: ...
        def __add__(self, other: float) -> "FloatOrSeries": ...
        def __sub__(self, other: float) -> "FloatOrSeries": ...
        def __mul__(self, other: float) -> "FloatOrSeries": ...
        def __truediv__(self, other: float) -> "FloatOrSeries": ...
        def max(self) -> float: ...
        def min(self) -> float: ...
        def items(self) -> Iterator[tuple[Any, float]]: ...
        def round(self, decimals: int = 0) -> pd.Series: ...
        def sort_values(self, *, ascending: bool = True) -> pd.Series: ...
        def to_dict(self) -> dict[Any, float]: ...
        def to_frame(self, name: Any = ...) -> pd.DataFrame: ...
        def to_numpy(self) -> Any: ...
        def tolist(self) -> list[float]: ...

else:
    FloatOrSeries = float | pd.Series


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
    2.5
    """

    if TYPE_CHECKING:
        low: pd.Series
        high: pd.Series
    estimate: pd.Series
    level: float
    kind: str
    critical: float | None

    def plot(self, ax: Any = None, *, x: Any = None, **style: Any) -> Any:
        """Draw the curve and its band.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The matplotlib axes; by default new ones.
        x : array_like, optional
            Where each component lies on the horizontal axis; by default at its name.
        **style : object
            matplotlib's styles, such as ``color``, ``alpha`` and ``label``.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        return plots.band(self, ax, x=x, **style)
