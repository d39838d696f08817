"""The result of abcpar."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base import FloatArray
from .parts import AbcParts
from .tabled import TabledResult

_TABLE_POINTS = 1025


class LimitCurve:
    """One component of func along its least favourable line, by distance in sds.

    Outside the stretch where it is finite and rising, the limit is infinite. Pickling replaces
    func, which may not pickle, by a spline through its values.
    """

    def __init__(self, along: Callable[[float], float], probes: FloatArray) -> None:
        self._along = along
        self._bounds = (self._reach(-np.sort(-probes[probes < 0])), self._reach(probes[probes > 0]))

    def _reach(self, distances: FloatArray) -> float:
        reached, value = 0.0, self._along(0.0)
        for distance in distances[np.isfinite(distances)].tolist():
            following = self._along(distance)
            if not (following - value) * np.sign(distance) >= 0:
                break
            reached, value = distance, following
        return reached

    def __call__(self, distances: FloatArray) -> FloatArray:
        low, high = self._bounds
        return np.array(
            [-np.inf if d < low else np.inf if d > high else self._along(d) for d in distances]
        )

    def __getstate__(self) -> dict[str, Any]:
        low, high = np.arcsinh(self._bounds)
        grid = np.sinh(np.linspace(low - 1e-9, high + 1e-9, _TABLE_POINTS))
        values = np.array([self._along(distance) for distance in grid])
        return {"bounds": self._bounds, "table": (grid, values)}

    @classmethod
    def of(cls, state: "dict[str, Any] | LimitCurve") -> "LimitCurve":
        if isinstance(state, LimitCurve):
            return state
        curve = cls.__new__(cls)
        curve.__setstate__(state)
        return curve

    def __setstate__(self, state: dict[str, Any]) -> None:
        from scipy.interpolate import CubicSpline

        grid, values = state["table"]
        finite = np.isfinite(values)
        self._bounds, self._along = state["bounds"], CubicSpline(grid[finite], values[finite])


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AbcResult(TabledResult):
    """The `Result` of `abcpar`, which has no replicates.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> tt = np.random.default_rng(1).gamma(10, size=4000) / 10
    >>> pybca.abcpar(lambda b: b[0], tt).lims.columns.tolist()
    ['ABC', 'ABCquad', 'Stand']
    """

    _parts: AbcParts
    _curves: tuple[LimitCurve, ...]

    def _limit_columns(self) -> dict[str, FloatArray]:
        columns = {"ABC": "abc", "ABCquad": "abcquad", "Stand": "standard"}
        return {column: self._limits(method, self._levels) for column, method in columns.items()}

    @property
    def stats(self) -> Any:
        """theta, sigma, bias, a, z0 and cq."""
        return self._vector(self._constants())

    def _se(self, method: str) -> FloatArray:
        return self._parts.sigma

    def _bias(self, method: str) -> FloatArray:
        return self._parts.bias

    def _constants(self) -> dict[str, FloatArray]:
        others = dict(vars(self._parts))
        return {"theta": others.pop("estimate"), **others}

    def _take(self, components: list[int]) -> "AbcResult":
        curves = tuple(self._curves[j] for j in components)
        return replace(super()._take(components), _curves=curves)

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_curves": [each.__getstate__() for each in self._curves]}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state | {"_curves": tuple(map(LimitCurve.of, state["_curves"]))})

    def _title(self) -> str:
        return "ABC limits"

    def _glance(self) -> dict[str, Any]:
        return {"method": "abc", **self._constants()}
