"""The result of bcajack and bcajack2."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from .._base import FloatArray, IntArray, warn
from .._designs.deletions import JackknifeSamples
from .._math.counts import CountMoments, corrected_estimate_variance, relative_errors
from .._math.gbca import GRID, gbca_diagnostic
from .._math.influence import Units, group_sums, jackknife_of
from .._math.monte_carlo import positive_variance, squared_length_error
from .._math.scaling import usable_counts
from .._math.smoothing import without_own_term
from .bca import BcaResult
from .interval_methods import Reweighting
from .rules import flagged
from .table import Table

# A resample that misses the few rows that matter must not give a boundless t statistic.
_LEAST_RELATIVE_ERROR = 0.5
_CELLS_AT_ONCE = 2**23


@dataclass(frozen=True, eq=False)
class Gbca(Mapping[str, Any]):
    """The generalised BCa diagnostic, by attribute or by key.

    ``D`` on the grid ``z`` is a straight line if the BCa model holds, and ``alphatil`` is the
    level that each row of ``lims`` really has if it does not. Several components add a first axis.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> x = np.random.default_rng(0).lognormal(size=50)
    >>> list(pybca.bcajack(x, 2000, np.mean, rng=1).gbca)
    ['alphatil', 'z', 'D', 'A']
    """

    alphatil: FloatArray
    z: FloatArray
    D: FloatArray
    A: Any

    def __getitem__(self, key: str) -> Any:
        return vars(self)[key]

    def __iter__(self) -> Iterator[str]:
        return (field.name for field in fields(self))

    def __len__(self) -> int:
        return len(fields(self))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class NonparametricResult(BcaResult):
    """The `BcaResult` of `bootstrap`, `bcajack` and `bcajack2`.

    Attributes
    ----------
    accel
        Where a came from: "jackknife", "regression", "covariance" or "none".

    Examples
    --------
    >>> import numpy as np, pybca
    >>> x = np.random.default_rng(0).lognormal(size=50)
    >>> pybca.bcajack(x, 2000, np.mean, rng=1).stats.columns.tolist()
    ['theta', 'sdboot', 'z0', 'a', 'sdjack']
    """

    accel: str
    _groupings: tuple[IntArray, ...] = ()  # each unit's group, for each partition
    _jackknife_units: tuple[IntArray, FloatArray] | None = None  # their `Units`
    _jackknife_replaced: bool = False  # as in `jackknife_of`
    _reweighting: Reweighting | None = None  # for method="abc"

    _table_names = ("lims", "stats", "ustats", "B_mean")
    _interpolates: ClassVar[bool] = False

    def _limit_columns(self) -> dict[str, FloatArray]:
        bca = self._limits("bca", self._levels)
        ranks = [
            row.searchsorted(each, "right") for row, each in zip(self._ordered, bca, strict=True)
        ]
        counts = np.maximum(usable_counts(self._ordered, axis=1), 1)[:, None]
        return {
            "bca": bca,
            "jacksd": self._internal_errors,
            "std": self._limits("standard", self._levels),
            "pct": np.where(np.isnan(bca), np.nan, np.array(ranks) / counts),
        }

    @property
    def stats(self) -> pd.DataFrame:
        """theta, sdboot, z0, a and sdjack, and their internal errors."""
        return self._stats_table().frame()

    def _stats_table(self) -> Table:
        parts, (jsd_sdboot, jsd_z0) = self._parts, self._jsd_sdboot_z0
        return self._with_errors(
            theta=(parts.estimate, None),
            sdboot=(parts.sdboot, jsd_sdboot),
            z0=(parts.z0, jsd_z0),
            a=(parts.a, parts.jsd_a),
            sdjack=(parts.sdjack, parts.jsd_sdjack),
        )

    @cached_property
    def _count_moments(self) -> CountMoments:
        record = self._record
        return record.centred_counts().moments(record.moments.centred, record.design.units.copies)

    @property
    def _units(self) -> Units:
        """Those that the influence values are of."""
        known = self._jackknife_units
        if known is not None:
            return Units(*known)
        units = self._record.design.units
        return JackknifeSamples(units, None, self._groupings[0]).units if self._groupings else units

    def _jackknife_values(self) -> FloatArray | None:
        """(partitions, units, k), or None if there was no jackknife."""
        whole, own = self._parts.jackknifed, self._parts.own_jackknives
        if own is None:
            return None if whole is None else whole.transpose(1, 2, 0)
        values = np.tile(self._parts.estimate, (len(own[0][1]), len(self._units.copies), 1))
        for j, (units, deleted) in enumerate(own):
            values[:, units, j] = deleted
        return values

    def _influences(self) -> FloatArray:
        """(partitions, units, k), in units of the replicates' scale."""
        if self._parts.influence is not None:
            return self._parts.influence.transpose(1, 2, 0)
        if (values := self._jackknife_values()) is not None:
            jackknife = jackknife_of(values, self._units, self._jackknife_replaced)
            return np.asarray(jackknife.influence * (jackknife.scale / self._scale))
        return (self._count_moments.covariances / self._record.design.units.copies[:, None])[None]

    @property
    def influence(self) -> Any:
        """Each unit's influence value: a Series, or for several components a DataFrame.

        It is (n − 1) times the mean of the jackknife values less the unit's own, where n is the
        size of its stratum; for a mean, that is x − x̄. Rows go by their position in x, and
        clusters by their number. A jackknife of groups or blocks gives those of each
        partition. `bcajack2` estimates the same from the counts, and without counts it is None.
        """
        design, deleted = self._record.design, self._jackknife_values()
        if self.accel == "none":
            return None
        values = self._influences() * self._scale * self._units.stratum_sizes()[:, None]
        index = pd.RangeIndex(values.shape[1], name="unit")
        if self._groupings:
            ranges = [range(size) for size in values.shape[:2]]
            index = pd.MultiIndex.from_product(ranges, names=["partition", "group"])
        elif design.row_units is None and design.n_units == values.shape[1]:
            kept = self._record.reading.kept_rows
            is_known = kept is not None and len(kept) == len(index)
            index = pd.Index(kept if is_known else index, name="row", copy=True)
        if deleted is not None:
            values = np.where(np.isfinite(deleted), values, -deleted)
        table = pd.DataFrame(values.reshape(len(index), -1), index, self._index.rename(None))
        return table if len(self.names) > 1 else table.iloc[:, 0].rename("influence")

    def _t_draws(self) -> tuple[FloatArray, FloatArray]:
        """Each is divided by its own resample's standard error, which small samples need."""
        sd, draws = super()._t_draws()
        record, design = self._record, self._record.design
        if record.counts is None or self._groupings or not design.is_multinomial:
            return sd, draws
        step = max(_CELLS_AT_ONCE // design.n_units, 1)
        for start in range(0, len(sd), step):
            some = list(range(start, min(start + step, len(sd))))
            influence = (self if len(some) == len(sd) else self._take(some))._influences()[0]
            errors = relative_errors(record.centred_counts(), influence, design.units)
            draws[some] /= np.maximum(errors.T, _LEAST_RELATIVE_ERROR)
        return sd, draws

    def _sdu(self) -> tuple[FloatArray, FloatArray]:
        record = self._record
        if record.counts is None:
            return np.full(len(self.names), np.nan), np.full(len(self.names), np.nan)
        copies, covariances = record.design.units.copies, self._count_moments.covariances
        influences = self._influences()
        if self.accel == "regression":
            # bcaboot's covariances have the divisor B in bcajack, and B − 1 in bcajack2.
            covariances = covariances * len(record) / (len(record) - 1)
        terms = influences.shape[1]
        if self._groupings:
            totals = [group_sums(covariances, groups, terms) for groups in self._groupings]
            grouped = np.mean(self._groupings[0] >= 0)
        else:
            totals, grouped = [covariances], np.float64(1)
        weights = np.ones(terms) if self._groupings else copies
        variances = np.array(
            [
                corrected_estimate_variance(*pair, weights)
                for pair in zip(influences, totals, strict=True)
            ]
        )
        noise = grouped * self._count_moments.noise(record.moments.centred, copies)
        unbiased = variances.mean(axis=0) - noise
        debiased = positive_variance(unbiased, squared_length_error(unbiased, noise, terms))
        scale = np.where(np.isnan(self._parts.sdboot), np.nan, self._scale)
        sdu = self._unless_unbounded(scale * np.sqrt(variances).mean(axis=0))
        return sdu, self._unless_unbounded(scale * np.sqrt(debiased))

    @property
    def ustats(self) -> Any:
        """The bias-corrected estimate ``ustat``, and its standard error.

        ``sdu`` is R's, and ``sdu_debiased`` is free of its upward Monte Carlo bias. Both need
        counts, and are NaN without them.
        """
        return self._vector(self._ustats)

    @cached_property
    def _ustats(self) -> dict[str, FloatArray]:
        sdu, debiased = self._sdu()
        return {"ustat": self._ustat, "sdu": sdu, "sdu_debiased": debiased}

    def _linear_parts(self) -> FloatArray:
        """Each replicate's linear approximation from its counts, a column per component."""
        record = self._record
        if self.accel != "covariance" and not self._groupings:
            return record.centred_counts().project(self._influences()[0])
        moments, copies = self._count_moments, record.design.units.copies
        linear = record.centred_counts().project(moments.covariances / copies[:, None])
        return without_own_term(linear, record.moments.centred, moments.distances)

    @property
    def gbca(self) -> Gbca | None:
        """The generalised BCa diagnostic (Efron 1987, section 7); None without counts."""
        record, parts = self._record, self._parts
        if record.counts is None or parts.sdjack is None:
            return None
        centred, linear = record.moments.centred, self._linear_parts()
        # A component with no replicates at all keeps its rows of 0, which give NaN.
        usable = ~np.isnan(record.values) | np.isnan(parts.sdboot)
        with np.errstate(all="ignore"):
            ratios, z0, a = parts.sdboot / parts.sdjack, parts.z0, parts.a
            rows = [
                gbca_diagnostic(centred[at, j], linear[at, j], ratios[j], z0[j], a[j], self._levels)
                for j, at in enumerate(usable.T)
            ]
        alphatil, curve, big_a = map(np.array, zip(*rows, strict=True))
        message = (
            "The gbca diagnostic is NaN{}: the replicates don't rise steadily with their linear "
            "part. Raise B, or distrust the BCa model."
        )
        warn(flagged("gbca_failed", np.isnan(alphatil).any(axis=1), self.names, message))
        first = 0 if len(self.names) == 1 else slice(None)
        return Gbca(alphatil[first], GRID.copy(), curve[first], self._per_component(big_a, "A"))

    def _title(self) -> str:
        sources = {"jackknife": "the jackknife", "covariance": "covariances", "none": "nothing"}
        return f"BCa limits, with a from {sources.get(self.accel, self.accel)}"

    def _printed_tables(self) -> dict[str, Any]:
        ustats = self._printed_vector(self._ustats)
        return {"lims": self._lims_table(), "stats": self._stats_table(), "ustats": ustats}

    def _glance(self) -> dict[str, Any]:
        return self._bca_glance("nonpar", self.accel)
