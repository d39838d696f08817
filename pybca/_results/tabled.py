"""Results with a table of limits at fixed levels."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._base import Doubt, FloatArray
from .._formulas.monte_carlo import jackknife_error, leave_fold_out
from .._formulas.scaling import binary_scale
from .parts import DrawnParts
from .result import Result
from .rules import EXTREME, QuantileRule

_FOLDS = 10


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TabledResult(Result):
    _levels: FloatArray

    def _limit_columns(self) -> dict[str, FloatArray]:
        raise NotImplementedError

    @property
    def _internal_errors(self) -> FloatArray:
        """Those of the default method's limits, with a column for each level."""
        return np.full((len(self.names), len(self._levels)), np.nan)

    @property
    def lims(self) -> pd.DataFrame:
        """The limits at each level, by the default method first. ``jacksd`` is its internal error,
        ``pct`` the share of replicates below it, and ``std`` or ``Stand`` the standard limit."""
        return self._frame(self._limit_columns(), self._levels.tolist())

    def _positions(self) -> FloatArray:
        """The levels of the replicates at which the default method reads the table's limits."""
        rule = self._rule()
        assert isinstance(rule, QuantileRule)
        return rule.positions(self._levels)

    def _standing_doubts(self) -> list[Doubt]:
        return self._rule().standing_doubts(np.tile(self._levels, (len(self.names), 1)), self.names)

    def _monte_carlo_errors(self) -> FloatArray:
        return np.where(np.isinf(self._internal_errors), np.nan, self._internal_errors)

    def _tidy_methods(self) -> Sequence[str]:
        return [method for method in self._methods if method in (self._method(), "standard")]

    def _tidy_tails(self) -> FloatArray:
        return self._levels[: len(self._levels) // 2]

    def _tidy_errors(self, method: str) -> FloatArray | None:
        half, errors = len(self._levels) // 2, self._internal_errors
        both = np.hstack([errors[:, :half], errors[:, :half:-1]])
        return both if method == self._method() else None

    def _shown(self) -> tuple[str, dict[str, pd.DataFrame], list[str]]:
        title, tables, remarks = super()._shown()
        extreme = self._rule().is_extreme(self._levels).ravel()
        if extreme.any():
            tables["lims"][""] = np.where(extreme, "*", "")
            remarks.insert(0, f"* Among the {EXTREME} most extreme replicates: raise B.")
        return title, tables, remarks


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DrawnResult(TabledResult):
    """What the studentized, calibrated and Bayesian results share."""

    _parts: DrawnParts

    def _stats(self) -> dict[str, FloatArray]:
        raise NotImplementedError

    @cached_property
    def _internal_errors(self) -> FloatArray:
        """By a jackknife of the replicates in folds; infinite where one of its limits is."""
        count, levels = self._parts.values.shape[1], self._levels
        if count < 3:
            return np.full((len(self.names), len(levels)), np.nan)
        subsets = map(self._parts.among, leave_fold_out(np.arange(count), min(_FOLDS, count)))
        limits = np.stack([replace(self, _parts=each)._rule().limits(levels) for each in subsets])
        unbounded = np.isinf(limits).any(axis=0)
        limits[:, unbounded] = 0
        scale = binary_scale(limits)
        return np.where(unbounded, np.inf, jackknife_error(limits / scale) * scale)

    def _limit_columns(self) -> dict[str, FloatArray]:
        return {self._method(): self._limits(None, self._levels), "jacksd": self._internal_errors}

    @property
    def stats(self) -> Any:
        """The estimate ``theta`` and its spread; a row each for several components."""
        return self._vector(self._stats())

    def _glance(self) -> dict[str, Any]:
        return {"method": self._method(), **self._stats(), "B": len(self._record)}
