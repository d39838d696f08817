"""What the results of bcajack, bcajack2 and bcapar share."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from .._base import FloatArray, InputError, IntArray
from .._math.folds import Folds
from .._math.limits import adjusted_levels, bias_correction, bias_scores
from .._math.monte_carlo import limit_error
from .choices import FloatOrSeries
from .parts import BcaParts
from .table import Table
from .tabled import TabledResult
from .version_one import VersionOneFields

_NONE = np.zeros(1)


class BMean(NamedTuple):
    """The number of replicates ``B``, and their ``mean``.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> x = np.random.default_rng(0).lognormal(size=50)
    >>> B, mean = pybca.bcajack(x, 2000, np.mean, rng=1).B_mean
    >>> B, round(mean, 1)
    (2000, 1.7)
    """

    B: int
    mean: FloatOrSeries


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BcaResult(VersionOneFields, TabledResult):
    """A `Result` with BCa limits.

    Attributes
    ----------
    ties
        How z0 counted the replicates that equal the estimate: "split" or "strict".

    Examples
    --------
    >>> import numpy as np, pybca
    >>> x = np.random.default_rng(0).lognormal(size=50)
    >>> pybca.bcajack(x, 2000, np.mean, rng=1).ties
    'split'
    """

    ties: str
    _parts: BcaParts
    _fold_members: IntArray | None = None  # as in `Folds`; a pickle of release 1 has none
    _share: float | None = None  # of the resamples that count as near the data, as pct= gave it
    _as_r: bool = False  # whether R's stream drew it

    _interpolates: ClassVar[bool]

    @property
    def _folds(self) -> Folds:
        if self._fold_members is None:
            raise InputError(
                "This result was pickled by an earlier release, which kept too little for this. "
                "Make it anew from its replicates, as in bcajack(x, result.replicates, func)."
            )
        return Folds(self._fold_members, len(self._record))

    @cached_property
    def _refolded(self) -> tuple[IntArray, FloatArray]:
        """The usable replicates and z0, in a row for each recomputation."""
        values, parts, folds = self._record.values, self._parts, self._folds
        counts = folds.kept_sums(~np.isnan(values))
        scores = bias_scores(values, parts.estimate, parts.sdboot, split_ties=self.ties == "split")
        return counts, bias_correction(folds.kept_sums(scores), counts)

    def _jacksd(self, accelerated: bool, levels: FloatArray) -> FloatArray:
        parts, folds = self._parts, self._folds
        if not len(folds.members):
            return np.full((len(self.names), levels.shape[-1]), np.nan)
        counts, z0 = self._refolded
        a = parts.a if parts.refolded_a is None else parts.refolded_a.T
        positions = adjusted_levels(levels, z0[..., None], a[..., None] if accelerated else _NONE)
        values = self._record.values
        limits = folds.quantiles(values, positions, counts, interpolate=self._interpolates)
        return limit_error(limits, folds.error)

    @cached_property
    def _internal_errors(self) -> FloatArray:
        known = self._parts.jsd_bca
        return self._jacksd(True, self._levels) if known is None else known

    @cached_property
    def _jsd_sdboot_z0(self) -> tuple[FloatArray | None, FloatArray | None]:
        if self._fold_members is None:
            return self._parts.jsd_sdboot, self._parts.jsd_z0
        record, folds = self._record, self._folds
        if not len(folds.members):
            return (np.full(len(self.names), np.nan),) * 2
        counts, z0 = self._refolded
        centred = record.moments.centred * (record.column_summary.counts / len(record))
        sizes = np.where(counts > 1, counts, np.nan)
        squares = folds.kept_sums(np.square(centred)) - folds.kept_sums(centred) ** 2 / sizes
        of_sd = folds.error(np.sqrt(np.maximum(squares, 0) / (sizes - 1))) * self._scale
        return self._unless_unbounded(of_sd), folds.error(z0)

    def _unless_unbounded(self, sd: FloatArray) -> FloatArray:
        """An sd from the centred replicates doesn't see an infinite one."""
        return np.where(np.isinf(self._parts.sdboot), np.inf, sd)

    @property
    def _ustat(self) -> FloatArray:
        return np.asarray(self._parts.estimate - self._bias("bca"))

    @property
    def limits(self) -> pd.DataFrame:
        """bcaboot 1.0's name for `lims`."""
        return self.lims

    @property
    def B_mean(self) -> BMean:
        """The number of replicates and their mean."""
        return BMean(
            len(self._record), self._per_component(self._record.column_summary.mean, "mean")
        )

    def _with_errors(self, **columns: tuple[FloatArray | None, FloatArray | None]) -> Table:
        """A table with the rows est and jsd. What has no internal error gets 0."""
        zero = np.zeros(len(self.names))
        pairs = {
            name: np.transpose([zero if each is None else each for each in pair])
            for name, pair in columns.items()
        }
        return Table(self.names, pairs, ["est", "jsd"])

    def _bca_glance(self, method: str, accel: str | None) -> dict[str, Any]:
        parts, record = self._parts, self._record
        sdjack = np.nan if parts.sdjack is None else parts.sdjack
        facts = {"method": method, "accel": accel, "theta": parts.estimate}
        stats = {"sdboot": parts.sdboot, "z0": parts.z0, "a": parts.a, "sdjack": sdjack}
        return {**facts, **stats, "B": len(record), "boot_mean": record.column_summary.mean}
