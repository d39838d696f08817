"""Results with a table of limits at fixed levels."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._base import Diagnostic, FloatArray
from .._math.monte_carlo import leave_fold_out, limit_error
from .parts import DrawnParts
from .result import Result
from .rules import EXTREME, QuantileRule
from .table import Table

_FOLDS = 10


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TabledResult(Result):
    _levels: FloatArray

    def _limit_columns(self) -> dict[str, FloatArray]:
        raise NotImplementedError

    @property
    def _internal_errors(self) -> FloatArray:
        """Those of the analysis's own limits, with a column for each level."""
        return np.full((len(self.names), len(self._levels)), np.nan)

    @property
    def lims(self) -> pd.DataFrame:
        """The limits at each level, as a DataFrame.

        The analysis's own come first. ``jacksd`` is their internal error, ``pct`` the share of
        replicates below them, and ``std`` or ``Stand`` the standard limits.
        """
        return self._lims_table().frame()

    def _lims_table(self) -> Table:
        return Table(self.names, self._limit_columns(), self._levels.tolist())

    def _positions(self) -> FloatArray:
        """The levels of the replicates at which the analysis's own limits are read."""
        rule = self._rule(self._methods[0])
        assert isinstance(rule, QuantileRule)
        return rule.positions(self._levels)

    def _standing_diagnostics(self) -> list[Diagnostic]:
        levels = np.tile(self._levels, (len(self.names), 1))
        return self._rule(self._methods[0]).standing_diagnostics(levels, self.names)

    def _monte_carlo_errors(self) -> FloatArray:
        return self._internal_errors

    def _tidy_methods(self) -> Sequence[str]:
        shown = (self._methods[0], self._method(), "standard")
        return [method for method in self._methods if method in shown]

    def _tidy_tails(self) -> FloatArray:
        return self._levels[: len(self._levels) // 2]

    def _tidy_errors(self, method: str) -> FloatArray | None:
        half, errors = len(self._levels) // 2, self._internal_errors
        both = np.hstack([errors[:, :half], errors[:, :half:-1]])
        return both if method == self._methods[0] else None

    def _printed_tables(self) -> dict[str, Any]:
        others = {name: getattr(self, name) for name in self._table_names if name != "lims"}
        return {"lims": self._lims_table(), **others}

    def _shown(self) -> tuple[str, dict[str, Any], list[str]]:
        title, tables, remarks = super()._shown()
        extreme = self._rule(self._methods[0]).is_extreme(self._levels).ravel()
        if extreme.any():
            lims = tables["lims"]
            tables["lims"] = replace(lims, columns={**lims.columns, "": np.where(extreme, "*", "")})
            biased = any(
                Diagnostic.of(diagnostic).code == "large_bias" for diagnostic in self.warnings
            )
            advice = "see the warning" if biased else "raise B"
            remarks.insert(0, f"* Among the {EXTREME} most extreme replicates: {advice}.")
        return title, tables, remarks


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DrawnResult(TabledResult):
    """What the studentized, calibrated and Bayesian results share."""

    _parts: DrawnParts

    def _stats(self) -> dict[str, FloatArray]:
        raise NotImplementedError

    def _mc_errors(self, method: str, levels: FloatArray) -> FloatArray:
        """For the analysis's own method, by a jackknife of the replicates in folds."""
        count = self._parts.values.shape[1]
        if method != self._methods[0]:
            return super()._mc_errors(method, levels)
        if count < 3:
            return np.full((len(self.names), levels.shape[-1]), np.nan)
        subsets = map(self._parts.among, leave_fold_out(np.arange(count), min(_FOLDS, count)))
        rules = (replace(self, _parts=each)._rule(method) for each in subsets)
        return limit_error(np.stack([rule.limits(levels) for rule in rules]))

    @cached_property
    def _internal_errors(self) -> FloatArray:
        return self._mc_errors(self._methods[0], self._levels)

    def _limit_columns(self) -> dict[str, FloatArray]:
        own = self._methods[0]
        return {own: self._limits(own, self._levels), "jacksd": self._internal_errors}

    @property
    def stats(self) -> Any:
        """The estimate ``theta`` and its spread; a row each for several components."""
        return self._vector(self._stats())

    def _printed_tables(self) -> dict[str, Any]:
        return {"lims": self._lims_table(), "stats": self._printed_vector(self._stats())}

    def _glance(self) -> dict[str, Any]:
        return {"method": self._methods[0], **self._stats(), "B": len(self._record)}
