"""The result of bcapar."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from .._base import FloatArray, InputError
from .._formulas.limits import confidence_weights
from .abc import AbcResult
from .bca import BcaResult
from .rules import Rule


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ParametricResult(BcaResult):
    _truncations: FloatArray
    _with_density: bool
    _abc: AbcResult | None

    _methods: ClassVar[tuple[str, ...]] = (*BcaResult._methods, "abc")
    _interpolates: ClassVar[bool] = True

    def _rule(self, method: str) -> Rule:
        if method != "abc":
            return super()._rule(method)
        if self._abc is None:
            raise InputError("method='abc' needs the statistic as a function of bb: pass func=.")
        return self._abc._rule("abc")

    def _limit_columns(self) -> dict[str, FloatArray]:
        columns = {
            "bca": self._limits("bca", self._levels),
            "jacksd": self._parts["jsd_bca"],
            "pct": self._bca_rule().positions(self._levels),
            "std": self._limits("standard", self._levels),
        }
        return (
            columns if self._abc is None else {**columns, "abc": self._limits("abc", self._levels)}
        )

    @property
    def stats(self) -> pd.DataFrame:
        """theta, sd, a, az, z0, A, sdd and the mean, and their internal errors."""
        others = {name: name for name in ("a", "az", "z0", "A", "sdd", "mean")}
        return self._with_errors(theta="estimate", sd="sdboot", **others)

    @property
    def ustats(self) -> pd.DataFrame:
        """The bias-corrected estimate ``ustat``, its standard error ``sdu``, and B."""
        return self._with_errors(ustat="ustat", sdu="sdu", B="B")

    @property
    def amat(self) -> pd.DataFrame | None:
        """a, az and sdd at each value of ``trun``, if there were several."""
        if len(self._truncations) == 1:
            return None
        columns = {name: self._parts[f"amat_{name}"] for name in ("a", "az", "sdd")}
        return self._frame(columns, self._truncations.tolist())

    @property
    def abcstats(self) -> Any:
        """ABC's a and z0, if ``func`` was given."""
        abc = self._abc
        return None if abc is None else self._vector({n: abc._parts[n] for n in ("a", "z0")})

    @property
    def w(self) -> FloatArray | None:
        """With ``cd``, each replicate's weight in the confidence density."""
        if not self._with_density:
            return None
        columns = zip(self._record.values.T, self._parts["z0"], self._parts["a"], strict=True)
        weights = np.stack([confidence_weights(*column) for column in columns], axis=1)
        return weights[:, 0] if len(self.names) == 1 else weights

    def _component(self, index: int) -> "ParametricResult":
        abc = None if self._abc is None else self._abc._component(index)
        return replace(super()._component(index), _abc=abc)

    def _title(self) -> str:
        return "Parametric BCa limits"

    def _tables(self) -> dict[str, Any]:
        names = ("lims", "stats", "ustats", "amat", "abcstats", "w", "B_mean")
        return {name: table for name in names if (table := getattr(self, name)) is not None}

    def _summary(self) -> dict[str, Any]:
        return self._bca_summary("par", None)

    def _tidy_methods(self) -> Sequence[str]:
        return (*super()._tidy_methods(), *(() if self._abc is None else ("abc",)))
