"""What the results of bcajack, bcajack2 and bcapar share."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from .._base import FloatArray
from .result import Result
from .rules import EXTREME, BcaRule, NormalRule, PivotRule, QuantileRule, Rule


class BMean(NamedTuple):
    B: int
    mean: Any


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BcaResult(Result):
    """In `_parts`, "jsd_x" is the internal error of "x"."""

    ties: str
    _levels: FloatArray

    _methods: ClassVar[tuple[str, ...]] = ("bca", "bc", "percentile", "basic", "standard")
    _interpolates: ClassVar[bool]

    def _bca_rule(self, a: FloatArray | None = None) -> BcaRule:
        a = self._parts["a"] if a is None else a
        return BcaRule(self._ordered, self._parts["z0"], a, self._interpolates)

    def _rule(self, method: str) -> Rule:
        estimate = self._parts["estimate"]
        if method == "standard":
            return NormalRule(estimate, self._parts["sdboot"])
        if method == "percentile":
            return QuantileRule(self._ordered)
        if method == "basic":
            return PivotRule(self._ordered - estimate[:, None], estimate, np.ones_like(estimate))
        return self._bca_rule(np.zeros_like(estimate) if method == "bc" else None)

    def _limit_columns(self) -> dict[str, FloatArray]:
        raise NotImplementedError

    @property
    def lims(self) -> pd.DataFrame:
        """The limits at each level: ``bca``, its internal error ``jacksd``, ``std`` and ``pct``."""
        return self._frame(self._limit_columns(), self._levels.tolist())

    @property
    def limits(self) -> pd.DataFrame:
        """bcaboot 1.0's name for `lims`."""
        return self.lims

    @property
    def B_mean(self) -> BMean:
        """The number of replicates and their mean."""
        return BMean(len(self._record), self._per_component(self._record.moments[0], "mean"))

    def _with_errors(self, **columns: str) -> pd.DataFrame:
        """A table with the rows est and jsd, whose columns are the named parts."""
        zero = np.zeros(len(self.names))
        pairs = {
            column: np.stack([self._parts[part], self._parts.get(f"jsd_{part}", zero)], axis=1)
            for column, part in columns.items()
        }
        return self._frame(pairs, ["est", "jsd"])

    def _bca_summary(self, method: str, accel: str | None) -> dict[str, Any]:
        parts = self._parts
        return {
            "method": method,
            "accel": accel,
            "theta": parts["estimate"],
            **{name: parts.get(name, np.nan) for name in ("sdboot", "z0", "a", "sdjack")},
            "B": len(self._record),
            "boot_mean": self._record.moments[0],
        }

    def _monte_carlo_errors(self) -> FloatArray:
        return self._parts["jsd_bca"]

    def _tidy_methods(self) -> Sequence[str]:
        return ("bca", "standard")

    def _tidy_tails(self) -> FloatArray:
        return self._levels[: len(self._levels) // 2]

    def _tidy_errors(self, method: str) -> FloatArray | None:
        half, errors = len(self._levels) // 2, self._parts["jsd_bca"]
        return np.hstack([errors[:, :half], errors[:, :half:-1]]) if method == "bca" else None

    def _shown(self) -> tuple[str, dict[str, pd.DataFrame], list[str]]:
        title, tables, remarks = super()._shown()
        extreme = self._bca_rule().is_extreme(self._levels).ravel()
        if extreme.any():
            tables["lims"][""] = np.where(extreme, "*", "")
            remarks.insert(0, f"* Among the {EXTREME} most extreme replicates: raise B.")
        return title, tables, remarks
