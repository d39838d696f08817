"""The result of abcpar."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from .._base import FloatArray
from .._formulas.abc import abc_distance, quadratic
from .result import Result
from .rules import AbcRule, NormalRule, Rule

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

    def __setstate__(self, state: dict[str, Any]) -> None:
        from scipy.interpolate import CubicSpline

        grid, values = state["table"]
        finite = np.isfinite(values)
        self._bounds, self._along = state["bounds"], CubicSpline(grid[finite], values[finite])


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AbcResult(Result):
    _levels: FloatArray
    _curves: tuple[LimitCurve, ...]

    _methods: ClassVar[tuple[str, ...]] = ("abc", "abcquad", "standard")

    def _rule(self, method: str) -> Rule:
        theta, sigma, z0, a, cq = (
            self._parts[name][:, None] for name in ("estimate", "sigma", "z0", "a", "cq")
        )
        if method == "standard":
            return NormalRule(theta[:, 0], sigma[:, 0])
        if method == "abcquad":
            return AbcRule(lambda z: theta + sigma * quadratic(abc_distance(z, z0, a), cq))
        return AbcRule(
            lambda z: np.array(
                [curve(d) for curve, d in zip(self._curves, abc_distance(z, z0, a), strict=True)]
            )
        )

    @property
    def lims(self) -> pd.DataFrame:
        """The limits at each level: ``ABC``, its quadratic approximation, and the standard ones."""
        columns = dict(zip(("ABC", "ABCquad", "Stand"), self._methods, strict=True))
        limits = {column: self._limits(method, self._levels) for column, method in columns.items()}
        return self._frame(limits, self._levels.tolist())

    @property
    def stats(self) -> Any:
        """theta, sigma, bias, a, z0 and cq."""
        return self._vector(self._constants())

    def _constants(self) -> dict[str, FloatArray]:
        others = {name: self._parts[name] for name in ("sigma", "bias", "a", "z0", "cq")}
        return {"theta": self._parts["estimate"], **others}

    def _component(self, index: int) -> "AbcResult":
        return replace(super()._component(index), _curves=(self._curves[index],))

    def _title(self) -> str:
        return "ABC limits"

    def _tables(self) -> dict[str, Any]:
        return {"lims": self.lims, "stats": self.stats}

    def _summary(self) -> dict[str, Any]:
        return {"method": "abc", **self._constants()}

    def _tidy_methods(self) -> Sequence[str]:
        return ("abc", "standard")

    def _tidy_tails(self) -> FloatArray:
        return self._levels[: len(self._levels) // 2]
