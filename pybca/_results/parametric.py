"""The result of bcapar."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from .._base import FloatArray
from .._math.limits import confidence_weights
from .abc import AbcResult
from .bca import BcaResult
from .parts import ParametricParts
from .table import Table


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ParametricResult(BcaResult):
    """The `BcaResult` of `bcapar`.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> tt = np.random.default_rng(1).gamma(10, size=4000) / 10
    >>> pybca.bcapar(1.0, tt, tt).lims.columns.tolist()
    ['bca', 'jacksd', 'pct', 'std']
    """

    _parts: ParametricParts
    _truncations: FloatArray
    _with_density: bool
    _abc: AbcResult | None
    _as_version_one: bool = False  # whether `stats` also has bcaboot 1.0's columns

    _table_names = ("lims", "stats", "ustats", "amat", "abcstats", "w", "B_mean")
    _interpolates: ClassVar[bool] = True

    def _limit_columns(self) -> dict[str, FloatArray]:
        bca, std = self._limits("bca", self._levels), self._limits("standard", self._levels)
        abc = {} if self._abc is None else {"abc": self._limits("abc", self._levels)}
        errors = self._internal_errors
        return {"bca": bca, "jacksd": errors, "pct": self._positions(), "std": std, **abc}

    @property
    def stats(self) -> pd.DataFrame:
        """theta, sd, a, az, z0, A, sdd and the mean, and their internal errors."""
        return self._stats_table().frame()

    def _stats_table(self) -> Table:
        parts, (jsd_sdboot, jsd_z0) = self._parts, self._jsd_sdboot_z0
        unknown = np.full(len(self.names), np.nan)
        more = {"sdboot": (parts.sdboot, jsd_sdboot), "sdjack": (unknown, unknown)}
        return self._with_errors(
            theta=(parts.estimate, None),
            sd=(parts.sdboot, jsd_sdboot),
            a=(parts.a, parts.jsd_a),
            az=(parts.amat_az[:, 0], parts.jsd_az),
            z0=(parts.z0, jsd_z0),
            A=(parts.A, parts.jsd_A),
            sdd=(parts.amat_sdd[:, 0], parts.jsd_sdd),
            mean=(self._record.column_summary.mean, parts.jsd_mean),
            **(more if self._as_version_one else {}),
        )

    @property
    def ustats(self) -> pd.DataFrame:
        """The bias-corrected estimate ``ustat``, its standard error ``sdu``, and B."""
        return self._ustats_table().frame()

    def _ustats_table(self) -> Table:
        parts, count = self._parts, np.full(len(self.names), float(len(self._record)))
        ustat, sdu = (self._ustat, parts.jsd_mean), (parts.sdu, parts.jsd_sdu)
        return self._with_errors(ustat=ustat, sdu=sdu, B=(count, None))

    @property
    def amat(self) -> pd.DataFrame | None:
        """a, az and sdd at each value of ``trun``, if there were several."""
        if len(self._truncations) == 1:
            return None
        parts = self._parts
        columns = {"a": parts.amat_a, "az": parts.amat_az, "sdd": parts.amat_sdd}
        return self._frame(columns, self._truncations.tolist())

    @property
    def abcstats(self) -> Any:
        """ABC's a and z0, if ``func`` was given."""
        abc = self._abc
        return None if abc is None else self._vector({"a": abc._parts.a, "z0": abc._parts.z0})

    @property
    def w(self) -> FloatArray | None:
        """With ``cd``, each replicate's weight in the confidence density."""
        if not self._with_density:
            return None
        columns = zip(self._record.values.T, self._parts.z0, self._parts.a, strict=True)
        return self._by_replicate(np.stack([confidence_weights(*column) for column in columns]))

    def _take(self, components: list[int]) -> "ParametricResult":
        abc = None if self._abc is None else self._abc._take(components)
        return replace(super()._take(components), _abc=abc)

    def _title(self) -> str:
        return "Parametric BCa limits"

    def _printed_tables(self) -> dict[str, Any]:
        own = {"stats": self._stats_table(), "ustats": self._ustats_table()}
        return {"lims": self._lims_table(), **own, "amat": self.amat, "abcstats": self.abcstats}

    def _glance(self) -> dict[str, Any]:
        return self._bca_glance("par", None)

    def _tidy_methods(self) -> Sequence[str]:
        return (*super()._tidy_methods(), *(() if self._abc is None else ("abc",)))
