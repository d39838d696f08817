"""The result of `bootstrap`, `bcajack` and `bcajack2`."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ..._base import (
    BoolArray,
    Diagnostic,
    FloatArray,
    InputError,
    IntArray,
    flagged,
    keyword,
    listed,
    warn,
)
from ..._designs.crossed import CrossedClusters
from ..._designs.families import SeriesFamily
from ..._designs.jackknife_samples import JackknifeSamples
from ..._designs.series import Blocks
from ..._math.counts import CountMoments, corrected_estimate_variance, without_own_term
from ..._math.influence import Jackknife, Units, group_sums
from ..._math.monte_carlo import positive_variance, squared_length_error
from ..._math.scaling import safe_ratio, usable_counts
from ..._math.stretching import (
    DISTINCT,
    STRETCH_POWERS,
    Stretch,
    stretch_terms,
    unbiasing_factor,
    ungrouped,
)
from ..._random.streams import Purpose
from ..._replicates.record import Record
from ..._results.diagnostics import (
    few_clusters,
    is_smooth,
    jackknife_diagnostics,
    unrelated_diagnostics,
)
from ..._results.interval_methods import IntervalMethod, StretchedInterval
from ..._results.intervals import MethodName, PlotKind
from ..._results.pvalues import linear_resamples
from ..._results.transforms import Transformation
from ..._statistics.randomized import RANDOM_ESTIMATE
from .from_counts import fit_counts
from .gbca import GRID, Gbca, gbca_diagnostic
from .plots import gbca_plot, jackknife_after_bootstrap
from .result import BcaResult, Fields
from .reweighting import Reweighting, abc_by_reweighting

# A resample that misses the few rows that matter must not give a boundless t statistic.
_LEAST_RELATIVE_ERROR = 0.3

# The fields that a transformed result keeps.
_KEPT = ("ties", "notes", "_levels", "_as_r", "_default_method", "_resampled")
_MUCH_LONGER = 1.25  # than BCa, for the interval of "auto" to earn a remark
_NONLINEAR_SD_RATIO, _NOTABLE_Z0, _MANY_UNMOVED = 1.25, 0.1, 0.25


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
    _sdjack: FloatArray
    _jsd_sdjack: FloatArray | None = None
    _jackknife: Jackknife | None = None
    # Influence values that no jackknife here gives, of shape (components, partitions, units).
    _influence: FloatArray | None = None
    _groupings: tuple[IntArray, ...] = ()  # each unit's group, if the jackknife left out groups
    _reweighting: Reweighting | None = None  # for method="abc"

    _by_component = (*BcaResult._by_component, "_sdjack", "_jsd_sdjack", "_influence")
    _table_names = ("lims", "stats", "ustats", "B_mean")
    _interpolates: ClassVar[bool] = False

    # The three sources of the acceleration a. Each takes the fields of `BcaSettings.fields`.

    @classmethod
    def _from_jackknife(
        cls, record: Record, jackknife: Jackknife, **own: Any
    ) -> "NonparametricResult":
        a, sdjack = jackknife.a_and_sd
        own |= {"_jackknife": jackknife, "_groupings": jackknife.groupings}
        return cls._of(record, accel="jackknife", _a=a, _sdjack=sdjack, **own)

    @classmethod
    def _from_counts(cls, record: Record, share: float, **own: Any) -> "NonparametricResult":
        result = cls._without_acceleration(record, _share=share, **own)
        folds, notes = result._known_folds, result.notes
        a, sdjack, influence = fit_counts(record, folds, share, as_r=result._as_r)
        if influence is None:
            note = (
                f"Too few resamples lie near the data to regress on {record.design.n_units} "
                "counts, so a and sdjack come from covariances."
            )
            notes = tuple(dict.fromkeys([*notes, note]))
        return replace(
            result,
            accel="covariance" if influence is None else "regression",
            notes=notes,
            _a=a[0],
            _refolded_a=a[1:].T if folds.rounds else None,
            _jsd_a=folds.error(a[1:]),
            _sdjack=record.column_summary.unscaled(sdjack[0]),
            _jsd_sdjack=record.column_summary.unscaled(folds.error(sdjack[1:])),
            _influence=None if influence is None else influence.T[:, None],
        )

    @classmethod
    def _without_acceleration(cls, record: Record, **own: Any) -> "NonparametricResult":
        """Leave a unknown, or for a model of a series, which has no jackknife, take it as 0."""
        unknown = np.full(len(record.names), np.nan)
        a = np.zeros_like(unknown) if isinstance(record.design, SeriesFamily) else unknown
        return cls._of(record, accel="none", _a=a, _sdjack=unknown, **own)

    def _recompute(self, change: Transformation) -> "NonparametricResult":
        kept = {name: getattr(self, name) for name in _KEPT} | {"_folds": self._known_folds}
        record = change.of_record(self._record)
        if self._jackknife is not None:
            assert record.estimate is not None
            jackknife = change.of_jackknife(self._jackknife, record.estimate)
            return self._from_jackknife(record, jackknife, **kept)
        if self._share is not None:
            return self._from_counts(record, self._share, **kept)
        return self._without_acceleration(record, **kept)

    def _take(self, components: list[int]) -> "NonparametricResult":
        jackknife = self._jackknife and self._jackknife.take(components)
        return replace(super()._take(components), _jackknife=jackknife)

    def _diagnose(self) -> list[Diagnostic]:
        record, found = self._record, super()._diagnose()
        if self._jackknife is not None:
            return found + jackknife_diagnostics(record, self._sdboot, self._jackknife)
        if self.accel != "none":
            return found + ([] if record.runs else unrelated_diagnostics(record))
        text = (
            "The replicates have neither counts nor sufficient statistics, so a is unknown and "
            "the BCa limits are NaN. interval(method='bc'), 'percentile' and 'basic' work. For "
            "BCa limits, pass the data too: bcajack(x, replicates, func)."
        )
        is_needed = self._method() == "bca" and np.isnan(self._a).all()
        return found + [Diagnostic("no_acceleration", text)] * bool(is_needed)

    def _method_diagnostics(self, among: Any) -> list[Diagnostic]:
        is_flat = (self._sdjack == 0) & (self._jackknife is not None)
        found = flagged(
            "flat_jackknife",
            is_flat & ~self._record.column_summary.is_constant & ~np.isnan(self._estimate),
            self.names,
            "All jackknife values are equal{}, as for a median with ties, so the acceleration a is "
            "taken as 0 and the limits are only bias-corrected. bcajack2 estimates a another way.",
        )
        return super()._method_diagnostics(among) + found + few_clusters(self._record)

    @property
    def _base_method(self) -> MethodName:
        if self._record.estimate is None:
            return "percentile"
        if any(each.is_random for each in self._record.facts):
            return "standard"
        return self._record.design.only_method or ("bc" if self.accel == "none" else "bca")

    def _interval_diagnostics(self, method: str | None, levels: FloatArray) -> list[Diagnostic]:
        """Refuse, when it is asked for, a method that needs a jackknife which can't be had."""
        name, record = self._method(method), self._record
        if any(each.is_random for each in record.facts) and name in ("bca", "bc", "stretched"):
            raise InputError(RANDOM_ESTIMATE, option="method")
        if name in ("bca", "stretched") and isinstance(record.design, CrossedClusters):
            raise InputError(
                f"{keyword('method', name)} needs a jackknife, and crossed clusters have none. "
                "Leave it out, for the percentile interval.",
                option="method",
            )
        return super()._interval_diagnostics(method, levels)

    @property
    def _is_flat(self) -> BoolArray:
        """Whether each component's jackknife tells nothing, as that of a tied median does.

        Many of its values are then unmoved. So are those of a count of rare events, but that is
        linear, which shows in an sdjack that is near sdboot and a z0 that is near a.
        """
        if self._jackknife is None:
            return super()._is_flat
        with np.errstate(all="ignore"):
            is_off = np.abs(np.log(self._linear_sd / self._sdboot)) > np.log(_NONLINEAR_SD_RATIO)
        # Within strata a row is replaced by another, which changes nothing wherever they are alike.
        if not any(block.replaced for block in self._jackknife.blocks):
            is_off |= np.abs(self._z0 - self._a) > _NOTABLE_Z0
        if not is_off.any():
            return np.asarray(is_off)
        is_unmoved = self._jackknife.unmoved_shares() >= _MANY_UNMOVED
        return np.asarray((self._sdjack == 0) | is_off & is_unmoved)

    @property
    def _model_matches_estimate(self) -> BoolArray:
        """Without sufficient statistics, a quantile is told by its jackknife of few values."""
        reproduced, jackknife = super()._model_matches_estimate, self._jackknife
        if not self._record.design.is_parametric:
            return np.ones_like(reproduced)
        if jackknife is not None and self._sufficient is None:
            for j in np.flatnonzero(np.abs(self._z0) > _NOTABLE_Z0).tolist():
                reproduced[j] &= is_smooth(jackknife.take([j]))
        return np.asarray(reproduced)

    @cached_property
    def _stretch_terms(self) -> FloatArray:
        """The sums that `Stretch.of` takes, from the jackknife or else from the counts."""
        if self._jackknife is None:
            terms = np.array(stretch_terms(self._influences()[0], self._units))
            terms[DISTINCT] = 0  # The regression's sdjack is too noisy to rescale by.
            return terms
        terms = self._jackknife.sums(stretch_terms, STRETCH_POWERS).mean(axis=1)
        if self._groupings and not isinstance(self._record.design, Blocks):
            return ungrouped(terms, self._jackknife.units_left_out())
        return np.asarray(terms)

    @cached_property
    def _stretch(self) -> Stretch:
        with np.errstate(invalid="ignore"):
            return Stretch.of(self._stretch_terms, self._a, safe_ratio(self._sdjack, self._sdboot))

    @cached_property
    def _inflation(self) -> FloatArray:
        """The factor that undoes the (n − 1)/n that resampling puts on each stratum's variance."""
        if self.accel == "none" or self._record.design.is_parametric:
            return super()._inflation
        return unbiasing_factor(self._stretch_terms)

    @property
    def _linear_sd(self) -> FloatArray:
        return (
            self._sdboot if self._jackknife is None else np.asarray(self._sdjack / self._inflation)
        )

    @cached_property
    def _se_factors(self) -> FloatArray:
        """Under strata=, `bootstrap`'s standard errors are the replicates' sds times these."""
        in_strata = [each.in_strata and bool(self._resampled) for each in self._record.facts]
        return (
            np.where(in_strata, self._inflation, 1.0) if any(in_strata) else np.ones(len(in_strata))
        )

    def _se_of(self, method: str) -> FloatArray:
        return np.asarray(self._sdboot * self._se_factors)

    @property
    def cov(self) -> pd.DataFrame:
        """The covariance matrix of the estimates, as a DataFrame by name.

        Each pair of components uses the replicates that both have.
        """
        return super().cov * np.outer(self._se_factors, self._se_factors)

    def _interval_methods(self) -> dict[MethodName, Callable[[], IntervalMethod]]:
        return super()._interval_methods() | {"abc": self._abc, "stretched": self._stretched}

    def _abc(self) -> IntervalMethod:
        return abc_by_reweighting(self._reweighting, self.names, self._estimate, self._sdboot)

    def _stretched(self) -> IntervalMethod:
        record = self._record
        is_wild = any(each.is_wild for each in record.facts)
        needs = "resampled rows, clusters or blocks, and for the wild family"
        self._require_applicable("stretched", [is_wild or not record.design.is_parametric], needs)
        if self.accel != "none" and not (record.design.is_parametric and self._jackknife is None):
            return StretchedInterval(self._bca(), self._stretch)
        needs = "replicates that come with their data or their counts"
        self._require_applicable("stretched", [each.df for each in record.facts], needs)
        return self._widened(self._bca(accelerated=False))

    def _remarks(self, levels: FloatArray) -> list[str]:
        """Say so if the BCa interval that is printed is much shorter than that of "auto"."""
        if self._method() != "bca" or self.accel == "none":
            return []
        with np.errstate(over="ignore", invalid="ignore"):
            lengths = (np.diff(each.limits(levels))[:, 0] for each in (self._auto, self._bca()))
            longer = safe_ratio(*lengths)
        which = np.flatnonzero(np.isfinite(longer) & (longer >= _MUCH_LONGER))
        if not len(which):
            return []
        times = f"{longer[which].max():.1f} times as long"
        if len(self.names) > 1:
            times = f"up to {times} (for {listed((self.names[j] for j in which), most=3)})"
        return [f"BCa may be too short here: {keyword('method', 'auto')} is {times}."]

    def _plots(self) -> dict[PlotKind, Callable[..., None]]:
        return super()._plots() | {"gbca": gbca_plot, "jab": jackknife_after_bootstrap}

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
        """theta, sdboot, z0, a and sdjack, and their Monte Carlo errors."""
        jsd_sdboot, jsd_z0 = self._jsd_sdboot_z0
        return self._with_errors(
            theta=(self._estimate, None),
            sdboot=(self._sdboot, jsd_sdboot),
            z0=(self._z0, jsd_z0),
            a=(self._a, self._jsd_a),
            sdjack=(self._sdjack, self._jsd_sdjack),
        )

    @cached_property
    def _count_moments(self) -> CountMoments:
        record = self._record
        return record.centred_counts().moments(
            record.moments.centred, record.design.units.frequencies
        )

    @property
    def _units(self) -> Units:
        """The rows, clusters or groups that the influence values are of."""
        if self._jackknife is not None:
            return self._jackknife.units
        units = self._record.design.units
        return JackknifeSamples(units, None, self._groupings[0]).units if self._groupings else units

    def _influences(self) -> FloatArray:
        """Return the influence values over the replicates' scale, as (partitions, units, k)."""
        if self._jackknife is not None:
            return self._jackknife.influence(self._scale)
        if self._influence is not None:
            return self._influence.transpose(1, 2, 0)
        return (self._count_moments.covariances / self._record.design.units.frequencies[:, None])[
            None
        ]

    @property
    def influence(self) -> Any:
        """Each unit's influence value: a Series, or for several components a DataFrame.

        It is (n − 1) times the mean of the jackknife values less the unit's own, where n is the
        size of its stratum; for a mean, that is x − x̄. Rows go by their position in x, and
        clusters by their number. A jackknife of groups or blocks gives those of each
        partition. `bcajack2` estimates the same from the counts, and without counts it is None.
        """
        design = self._record.design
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
        if self._jackknife is not None:
            deleted = self._jackknife.values()
            values = np.where(np.isfinite(deleted), values, -deleted)
        table = pd.DataFrame(values.reshape(len(index), -1), index, self._index.rename(None))
        return table if len(self.names) > 1 else table.iloc[:, 0].rename("influence")

    def _t_draws(self) -> tuple[FloatArray, FloatArray]:
        """Divide a draw by its own resample's standard error, as the skewness of one sample needs.

        Between samples skewness largely cancels, and that would only cost power.
        """
        sd, draws = super()._t_draws()
        if self.accel == "none":
            return sd, draws
        size, freedom, distinct = self._stretch_terms[:3]
        is_smooth = self._auto.uses("bca", "stretched") & (self._sdjack > 0)
        if self._jackknife is not None and not self._groupings:
            is_smooth &= distinct > 2  # A quantile's two influence values don't tell its spread.
        is_studentized = is_smooth & (size - freedom < 2) & (len(sd) > 1)
        sd = np.where(is_smooth, np.nan, sd)
        if not is_studentized.any():
            return sd, draws
        if self._jackknife is not None:
            blocks = self._jackknife.influence_blocks()
        else:
            blocks = [(self._influences()[0], self._units, np.arange(len(sd)))]
        rng = self._record.analysis_stream().beyond_r().generator(Purpose.MAX_T, 1)
        errors, variances = linear_resamples(blocks, draws.shape, rng)
        least = _LEAST_RELATIVE_ERROR**2 * variances.mean(axis=1, keepdims=True)
        studentized = safe_ratio(errors, np.sqrt(np.maximum(variances, least)))
        sd = np.where(is_studentized, self._sdboot * self._stretch.rescale, sd)
        return sd, np.where(is_studentized[:, None], studentized, draws)

    def _sdu(self) -> tuple[FloatArray, FloatArray]:
        record = self._record
        if record.counts is None:
            return np.full(len(self.names), np.nan), np.full(len(self.names), np.nan)
        frequencies, covariances = record.design.units.frequencies, self._count_moments.covariances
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
        weights = np.ones(terms) if self._groupings else frequencies
        variances = np.array(
            [
                corrected_estimate_variance(*pair, weights)
                for pair in zip(influences, totals, strict=True)
            ]
        )
        noise = grouped * self._count_moments.noise(record.moments.centred, frequencies)
        unbiased = variances.mean(axis=0) - noise
        debiased = positive_variance(unbiased, squared_length_error(unbiased, noise, terms))
        scale = np.where(np.isnan(self._sdboot), np.nan, self._scale)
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
        """Return each replicate's linear approximation from its counts, a column per component."""
        record = self._record
        if self.accel != "covariance" and not self._groupings:
            return record.centred_counts().project(self._influences()[0])
        moments, frequencies = self._count_moments, record.design.units.frequencies
        linear = record.centred_counts().project(moments.covariances / frequencies[:, None])
        return without_own_term(linear, record.moments.centred, moments.distances)

    @property
    def gbca(self) -> Gbca | None:
        """The generalised BCa diagnostic (Efron 1987, section 7); None without counts."""
        record = self._record
        if record.counts is None:
            return None
        centred, linear = record.moments.centred, self._linear_parts()
        # A component with no replicates at all keeps its rows of 0, which give NaN.
        usable = ~np.isnan(record.values) | np.isnan(self._sdboot)
        with np.errstate(all="ignore"):
            ratios, z0, a = self._sdboot / self._sdjack, self._z0, self._a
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

    @property
    def diagnostic(self) -> Fields | None:
        """``gbca`` in bcaboot 1.0's form: ``equiv``, ``Dmatrix`` and ``sese``.

        ``equiv`` has the rows ``alpha``, ``alphatil`` and ``jacksd``, and ``Dmatrix`` the columns
        ``z`` and ``D``. ``sese`` is NaN, as no definition of it is published.
        """
        gbca, count, levels = self.gbca, len(self.names), self._levels
        if gbca is None:
            return None
        rows = np.broadcast_arrays(levels, np.atleast_2d(gbca.alphatil), self._alphatil_errors())
        columns = dict(zip(levels.tolist(), np.stack(rows, axis=1).transpose(2, 0, 1), strict=True))
        curves = {"z": np.tile(gbca.z, (count, 1)), "D": np.atleast_2d(gbca.D)}
        return Fields(
            equiv=self._frame(columns, ["alpha", "alphatil", "jacksd"]),
            Dmatrix=self._frame(curves, range(len(gbca.z))),
            sese=self._per_component(np.full(count, np.nan), "sese"),
        )

    def _alphatil_errors(self) -> FloatArray:
        """Return the internal errors of alphatil, with each replicate's linear part held fixed."""
        record, levels = self._record, self._levels
        if self._folds is None or not self._folds.rounds:
            return np.full((len(self.names), len(levels)), np.nan)
        folds, centred, linear = self._folds, record.moments.centred, self._linear_parts()
        subsets = list(folds.subsets())
        z0 = self._leave_fold_out_z0[1]
        a = np.broadcast_to(self._a if self._refolded_a is None else self._refolded_a.T, z0.shape)
        found = np.full((*z0.shape, len(levels)), np.nan)
        with np.errstate(all="ignore"):
            for i, j in np.ndindex(z0.shape):
                at = subsets[i][~np.isnan(record.values[subsets[i], j])]
                if len(at) > 1:
                    own: tuple[Any, Any] = centred[at, j], linear[at, j]
                    found[i, j] = gbca_diagnostic(
                        *own, 1.0, float(z0[i, j]), float(a[i, j]), levels
                    )[0]
            return folds.error(found)

    def _title(self) -> str:
        sources = {"jackknife": "the jackknife", "covariance": "covariances", "none": "nothing"}
        return f"BCa limits, with a from {sources.get(self.accel, self.accel)}"

    def _glance(self) -> dict[str, Any]:
        return self._bca_glance("nonpar", self.accel, self._sdjack)

    def __getstate__(self) -> dict[str, Any]:
        """Leave out what reweights the data, as it holds func, which may not pickle."""
        jackknife = self._jackknife and self._jackknife.state()
        return super().__getstate__() | {"_jackknife": jackknife, "_reweighting": None}

    def _restore(self, state: dict[str, Any]) -> None:
        super()._restore(state)
        if state.get("_jackknife") is not None:
            state["_jackknife"] = Jackknife.from_state(state["_jackknife"])
