"""What the results of bcajack, bcajack2 and bcapar share."""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from .._base import FloatArray
from .parts import BcaParts
from .tabled import TabledResult


class BMean(NamedTuple):
    B: int
    mean: Any


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BcaResult(TabledResult):
    ties: str
    _parts: BcaParts

    _interpolates: ClassVar[bool]

    @property
    def _internal_errors(self) -> FloatArray:
        return self._parts.jsd_bca

    @property
    def _ustat(self) -> FloatArray:
        estimate = self._parts.estimate
        return np.asarray(estimate + (estimate - self._record.moments.mean))

    @property
    def limits(self) -> pd.DataFrame:
        """bcaboot 1.0's name for `lims`."""
        return self.lims

    @property
    def B_mean(self) -> BMean:
        """The number of replicates and their mean."""
        return BMean(len(self._record), self._per_component(self._record.moments.mean, "mean"))

    def _with_errors(self, **columns: tuple[FloatArray | None, FloatArray | None]) -> pd.DataFrame:
        """A table with the rows est and jsd. What has no internal error gets 0."""
        zero = np.zeros(len(self.names))
        pairs = {
            name: np.stack([zero if each is None else each for each in pair], axis=1)
            for name, pair in columns.items()
        }
        return self._frame(pairs, ["est", "jsd"])

    def _bca_glance(self, method: str, accel: str | None) -> dict[str, Any]:
        parts, record = self._parts, self._record
        sdjack = np.nan if parts.sdjack is None else parts.sdjack
        facts = {"method": method, "accel": accel, "theta": parts.estimate}
        stats = {"sdboot": parts.sdboot, "z0": parts.z0, "a": parts.a, "sdjack": sdjack}
        return {**facts, **stats, "B": len(record), "boot_mean": record.moments.mean}
