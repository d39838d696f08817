"""What the studentized, calibrated and Bayesian results share: a table of limits."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from .._base import FloatArray
from .._formulas.monte_carlo import jackknife_error, leave_fold_out
from .._formulas.scaling import binary_scale
from .result import Result
from .rules import EXTREME, QuantileRule

_FOLDS = 10


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TabledResult(Result):
    """The part "values" holds the replicates that the default method uses, in the order drawn."""

    _levels: FloatArray

    _stats: ClassVar[dict[str, str]]  # the part behind each entry of `stats`

    def _rule_from(self, kept: Any) -> QuantileRule:
        """The default method's rule, from those replicates alone."""
        raise NotImplementedError

    @cached_property
    def _main_rule(self) -> QuantileRule:
        return self._rule_from(slice(None))

    @cached_property
    def _internal_errors(self) -> FloatArray:
        """By a jackknife of the replicates in folds; infinite where one of its limits is."""
        count, levels = self._parts["values"].shape[1], self._levels
        if count < 3:
            return np.full((len(self.names), len(levels)), np.nan)
        subsets = leave_fold_out(np.arange(count), min(_FOLDS, count))
        limits = np.stack([self._rule_from(kept).limits(levels) for kept in subsets])
        unbounded = np.isinf(limits).any(axis=0)
        limits[:, unbounded] = 0
        scale = binary_scale(limits)
        return np.where(unbounded, np.inf, jackknife_error(limits / scale) * scale)

    def _limit_columns(self) -> dict[str, FloatArray]:
        method = self._methods[0]
        return {method: self._limits(method, self._levels), "jacksd": self._internal_errors}

    @property
    def lims(self) -> pd.DataFrame:
        """The limit at each level, and its internal error ``jacksd``."""
        return self._frame(self._limit_columns(), self._levels.tolist())

    @property
    def stats(self) -> Any:
        """The estimate ``theta`` and its spread; a row each for several components."""
        return self._vector({name: self._parts[part] for name, part in self._stats.items()})

    def _tables(self) -> dict[str, Any]:
        return {"lims": self.lims, "stats": self.stats}

    def _summary(self) -> dict[str, Any]:
        stats = {name: self._parts[part] for name, part in self._stats.items()}
        return {"method": self._methods[0], **stats, "B": len(self._record)}

    def _monte_carlo_errors(self) -> FloatArray:
        return np.where(np.isinf(self._internal_errors), np.nan, self._internal_errors)

    def _tidy_methods(self) -> Sequence[str]:
        return [method for method in self._methods if method in (self._methods[0], "standard")]

    def _tidy_tails(self) -> FloatArray:
        return self._levels[: len(self._levels) // 2]

    def _tidy_errors(self, method: str) -> FloatArray | None:
        half, errors = len(self._levels) // 2, self._internal_errors
        both = np.hstack([errors[:, :half], errors[:, :half:-1]])
        return both if method == self._methods[0] else None

    def _shown(self) -> tuple[str, dict[str, pd.DataFrame], list[str]]:
        title, tables, remarks = super()._shown()
        extreme = self._main_rule.is_extreme(self._levels).ravel()
        if extreme.any():
            tables["lims"][""] = np.where(extreme, "*", "")
            remarks.insert(0, f"* Among the {EXTREME} most extreme replicates: raise B.")
        return title, tables, remarks
