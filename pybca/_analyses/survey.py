"""The result of `bootstrap` under a `Survey`, with each component's degrees of freedom."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np
import pandas as pd
import scipy

from .._base import BoolArray, Diagnostic, FloatArray, InputError, flagged, keyword
from .._data.facts import Facts, Woodruff
from .._designs.survey import ReplicateWeights, SurveyWeights
from .._math.proportions import korn_graubard
from .._math.scaling import binary_scale
from .._results.auto import lost_shares
from .._results.interval_methods import IntervalMethod, PercentileInterval, StudentInterval
from .._results.intervals import FloatOrSeries, MethodName
from .._results.printing import Printout
from .._results.pvalues import in_sds
from .._results.result import Result
from .._results.transforms import Transformation
from .._run.drawing import keeping

_LABELS = {"standard": "t", "korn_graubard": "Korn–Graubard", "woodruff": "Woodruff"}
_NORMAL_DRAWS = 4000  # from which the largest of several errors is judged
_TRIED = 32  # the replicates on which a transformation is tried, to see which components it reads


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SurveyResult(Result):
    """The `Result` of `bootstrap` under a `Survey`, whose intervals all allow for ``df``.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> survey = pybca.Survey([10, 10, 30, 30], strata=["a", "a", "b", "b"])
    >>> result = pybca.bootstrap([1.0, 3.0, 5.0, 9.0], np.sum, design=survey, rng=1)
    >>> result.estimate, result.df
    (460.0, 2.0)
    """

    @property
    def _passes_estimate(self) -> bool:
        return True

    def __post_init__(self) -> None:
        if (design := self._replicate_weights) is None:
            return
        record = self._record
        if not np.array_equal(
            np.concatenate([run.numbers for run in record.runs]), np.arange(design.fixed_count)
        ):
            with keeping(record):
                raise InputError(
                    f"The variance needs one replicate for each of the {design.fixed_count} "
                    f"columns of replicate_weights, but there are {len(record)}. Merge all the "
                    "shards of one run, and no others. If func failed on some, its variance is "
                    "unknown: a subpopulation, and each level of a model, needs some weight in "
                    "every column. on_error='raise' shows the failure."
                )

    @property
    def _replicate_weights(self) -> ReplicateWeights | None:
        design = self._record.design
        return design if isinstance(design, ReplicateWeights) else None

    # Degrees of freedom and standard errors.

    @cached_property
    def _df(self) -> FloatArray:
        """Each component's degrees of freedom, which are NaN for a group that has no result."""
        design = self._record.design
        assert isinstance(design, SurveyWeights)
        df = np.array([design.df if each.df is None else each.df for each in self._record.facts])
        return np.where(np.isnan(self._estimate), np.nan, df)

    @property
    def df(self) -> FloatOrSeries:
        """The degrees of freedom: a number, or a Series if the components' differ.

        A group has those of the clusters that it lies in, and 0 if that is only one. A function
        of several components has the fewest of theirs.
        """
        known = np.unique(self._df[~np.isnan(self._df)])
        if len(known) == 1:
            return cast(FloatOrSeries, float(known[0]))
        return self._per_component(self._df, "df")

    @cached_property
    def _linearised(self) -> FloatArray:
        """The replicates, with Woodruff's in place of those of any quantile."""
        values = self._record.values.copy()
        for j, each in enumerate(self._record.facts):
            if each.woodruff is not None:
                values[:, j] = each.woodruff.replicates
        return values

    @property
    def _values(self) -> FloatArray:
        """The replicates that give the variance. A jackknife's own don't, for a quantile."""
        design = self._replicate_weights
        return self._linearised if design and design.is_jackknife else self._record.values

    def _errors_from(self, values: FloatArray) -> FloatArray:
        design = self._replicate_weights
        return design.standard_errors(values, self._estimate) if design else super()._sdboot

    @cached_property
    def _sdboot(self) -> FloatArray:
        """One cluster shows no variation, but for that of a total, which other clusters lack."""
        is_known = (self._df > 0) | [each.is_total for each in self._record.facts]
        return np.where(is_known, self._errors_from(self._values), np.nan)

    @property
    def _sdboot_cv(self) -> FloatArray:
        return np.zeros(len(self.names)) if self._replicate_weights else super()._sdboot_cv

    def _bias_of(self, method: str) -> FloatArray:
        bias = super()._bias_of(method)
        return np.full_like(bias, np.nan) if self._replicate_weights else bias

    @property
    def cov(self) -> pd.DataFrame:
        """The covariance matrix of the estimates, as a DataFrame by name."""
        if design := self._replicate_weights:
            deviations = design.deviations(self._values, self._estimate)
            with np.errstate(all="ignore"):
                matrix = deviations.T @ deviations
        else:
            matrix = super().cov.to_numpy()
        is_unknown = np.isnan(self._sdboot)
        return self._square(np.where(is_unknown | is_unknown[:, None], np.nan, matrix))

    # The interval methods.

    def _interval_methods(self) -> dict[MethodName, Callable[[], IntervalMethod]]:
        return {
            "standard": lambda: self._student(self._record.values),
            "percentile": self._widened_percentile,
            "korn_graubard": self._korn_graubard,
            "woodruff": self._woodruff,
        }

    def _student(self, values: FloatArray) -> StudentInterval:
        se = np.where(self._df > 0, self._errors_from(values), np.nan)
        return StudentInterval(self._estimate, se, lambda: (0.0, self._sdboot_cv), df=self._df)

    def _widened_percentile(self) -> IntervalMethod:
        if self._replicate_weights:
            raise InputError(
                f"{keyword('method', 'percentile')} needs a bootstrap distribution, and replicate "
                "weights give only a variance. Leave method out.",
                option="method",
            )
        return _WidenedQuantiles(self._ordered, self._df)

    def _korn_graubard(self) -> IntervalMethod:
        facts = self._record.facts
        if not any(each.is_share for each in facts):
            raise _unsuited("korn_graubard", "a share, such as the mean of a column of 0 and 1")
        return _KornGraubard(self._student(self._record.values), self._sdboot_cv, facts)

    def _woodruff(self) -> IntervalMethod:
        facts = self._record.facts
        if not any(each.woodruff for each in facts):
            raise _unsuited("woodruff", "a built-in quantile, under replicate_weights")
        return _Woodruff(self._student(self._linearised), facts)

    def _unknown_limits(self) -> BoolArray:
        return np.asarray(super()._unknown_limits() & (self._df > 0)[:, None])

    def _t_draws(self) -> tuple[FloatArray, FloatArray]:
        """Return no standard errors, so that each component is judged by its own interval.

        The draws are normal, with the replicates' correlations. The replicates themselves won't do:
        in a stratum of two clusters they have only two values.
        """
        with np.errstate(invalid="ignore"):
            if design := self._replicate_weights:
                deviations = design.deviations(self._values, self._estimate)
            else:
                deviations = self._values - self._record.column_summary.mean
        deviations = np.where(np.isfinite(deviations) & (self._df > 0), deviations, 0.0)
        root = np.asarray(np.linalg.qr(deviations / binary_scale(deviations), mode="r"))
        normal = np.random.default_rng(0).standard_normal((len(root), _NORMAL_DRAWS))
        return np.full(len(self.names), np.nan), in_sds(root.T @ normal)

    # Functions of the components.

    def _recompute(self, change: Transformation) -> "SurveyResult":
        """Give each new component the fewest degrees of freedom of those that it reads."""
        record, old = change.of_record(self._record), self._record.facts
        df, absence = np.full(len(record.names), np.inf), np.zeros(len(record.names))
        chances = np.array([each.absence for each in old])
        for own in np.unique(self._df[~np.isnan(self._df)]):
            reads = self._reads(change, self._df == own)
            df[reads] = np.minimum(df[reads], own)
            absence[reads] += chances[self._df == own].sum()
        df[np.isinf(df)] = np.fmin.reduce(self._df)
        facts = [
            each._replace(df=own, absence=chance)
            for each, own, chance in zip(record.facts, df.tolist(), absence.tolist(), strict=True)
        ]
        if (are_quantiles := np.array([each.woodruff is not None for each in old])).any():
            values = change(self._linearised).values
            for j in np.flatnonzero(self._reads(change, are_quantiles)):
                # A quantile in other units has kept its limits.
                kept = facts[j].woodruff or Woodruff(())
                woodruff = kept._replace(replicates=tuple(values[:, j].tolist()))
                facts[j] = facts[j]._replace(woodruff=woodruff)
        return self._with_record(replace(record, facts=tuple(facts)))

    def _reads(self, change: Transformation, marked: BoolArray) -> BoolArray:
        """Return which of the new components move if the marked ones do."""
        values = np.vstack([self._estimate, self._record.values[:_TRIED]])
        steps = np.random.default_rng(0).uniform(-1e-3, 1e-3, values.shape)
        with np.errstate(invalid="ignore"):
            moved = np.where(marked, values + steps * np.where(values, values, 1.0), values)
            differences = change(moved).values - change(values).values
        return np.asarray((np.abs(differences) > 0).any(axis=0))

    # Warnings and printing.

    def _diagnose(self) -> list[Diagnostic]:
        record, is_lone = self._record, self._df == 0
        if self._replicate_weights:
            # An agency's replicates are few, and need not lie about the estimate.
            found = list(record.warnings) + flagged(
                "unknown_limits",
                np.isnan(self._sdboot) & (self._df > 0),
                self.names,
                "The standard error is NaN{}, as it needs the statistic under every column of the "
                "replicate weights. A small group may have no weight in some: merge it with "
                "another.",
            )
        else:
            found = super()._diagnose()
        if not lost_shares(record)[self._df > 0].any():  # Resamples may well lack a small group.
            found = [each for each in found if each.code not in ("gaps_kept", "dropped")]
        return found + flagged(
            "lone_group",
            is_lone,
            self.names,
            "The limits are NaN{}, as all the weight lies in one cluster, which shows no "
            "variation. Merge small groups.",
        )

    def _interval_diagnostics(self, method: str | None, levels: FloatArray) -> list[Diagnostic]:
        found = super()._interval_diagnostics(method, levels)
        if self._is_auto(method) or self._method(method) != "standard":
            return found
        return found + flagged(
            "jackknife_quantile",
            self._auto.uses("woodruff"),
            self.names,
            "These limits may cover too little{}, as jackknife replicates don't give a quantile's "
            "variance. se is Woodruff's, and so are the limits of 'auto'.",
        )

    def _label(self, method: str | None = None) -> str:
        label = super()._label(method)
        return _LABELS.get(label, label)

    def _stats(self) -> dict[str, FloatArray]:
        return {"theta": self._estimate, "se": self._sdboot, "df": self._df}

    def _title(self) -> str:
        low, high = np.fmin.reduce(self._df), np.fmax.reduce(self._df)
        return f"Survey limits, on {low:g}{f' to {high:g}' * bool(high > low)} degrees of freedom"

    def _as_summary(self, level: float = 0.95, method: str | None = None) -> Printout:
        """Add a column of degrees of freedom, if any differ from those that the title gives."""
        printout, design = super()._as_summary(level, method), self._record.design
        assert isinstance(design, SurveyWeights)
        if (np.abs(self._df - design.df) > 0).any():
            printout.tables[""]["df"] = [f"{each:g}" for each in self._df]
        return printout


def _unsuited(method: str, needed: str) -> InputError:
    message = f"{keyword('method', method)} needs {needed}, and there is none. Leave method out."
    return InputError(message, option="method")


@dataclass(frozen=True)
class _WidenedQuantiles(PercentileInterval):
    """Percentile limits at the levels where a normal has the quantiles of t (Hesterberg 2015)."""

    df: FloatArray

    def positions(self, levels: FloatArray) -> FloatArray:
        quantiles = scipy.special.stdtrit(self.df[:, None], levels)
        return super().positions(scipy.special.ndtr(quantiles))


@dataclass(frozen=True)
class _KornGraubard(IntervalMethod):
    """Korn and Graubard's limits for shares. Those of other components are NaN."""

    student: StudentInterval  # which has the estimates, their standard errors and their df
    cv: FloatArray  # the relative Monte Carlo error of each standard error
    facts: Sequence[Facts]

    @cached_property
    def _known(self) -> FloatArray:
        """The intercept and slope of each share's units, and its number of rows, as columns."""
        rows = [
            (*e.line, e.proportions[0].trials) if e.is_share else [np.nan] * 3 for e in self.facts
        ]
        return np.array(rows).T[..., None]

    def _limits_from(self, se: FloatArray, levels: FloatArray) -> FloatArray:
        (intercept, slope, rows), df = self._known, np.reshape(self.student.df, (-1, 1))
        share, at = (
            (self.student.centre[:, None] - intercept) / slope,
            np.where(slope > 0, levels, 1 - levels),
        )
        return np.asarray(
            intercept + slope * korn_graubard(share, se[:, None] / abs(slope), rows, df, at)
        )

    def limits(self, levels: FloatArray) -> FloatArray:
        return self._limits_from(self.student.sd, levels)

    def errors(self, levels: FloatArray) -> FloatArray:
        larger = self.student.sd * (1 + np.nan_to_num(self.cv))
        return np.asarray(np.abs(self._limits_from(larger, levels) - self.limits(levels)))


@dataclass(frozen=True)
class _Woodruff(IntervalMethod):
    """Woodruff's limits for quantiles, and t limits on his standard error for functions of them.

    Those of other components are NaN.
    """

    student: StudentInterval
    facts: Sequence[Facts]

    @cached_property
    def _steps(self) -> dict[int, tuple[FloatArray, FloatArray]]:
        """For each quantile, the levels at which its limit changes, and the limits between them."""
        return {
            j: (np.array(found.levels), np.array([-np.inf, *found.limits, np.inf]))
            for j, each in enumerate(self.facts)
            if (found := each.woodruff) and found.limits
        }

    def limits(self, levels: FloatArray) -> FloatArray:
        # Ties can make the standard error 0, which says nothing of a function of quantiles.
        has_se = (self.student.sd > 0) & [each.woodruff is not None for each in self.facts]
        limits = np.where(has_se[:, None], self.student.limits(levels), np.nan)
        for j, (starts, values) in self._steps.items():
            intercept, slope = self.facts[j].line
            own = levels[j] if slope > 0 else 1 - levels[j]
            limits[j] = intercept + slope * values[starts.searchsorted(own)]
        return limits

    def errors(self, levels: FloatArray) -> FloatArray:
        return np.where(np.isnan(self.limits(levels)), np.nan, 0.0)

    def diagnostics(self, levels: FloatArray, names: Sequence[Hashable]) -> list[Diagnostic]:
        return flagged(
            "unknown_limits",
            np.isnan(self.limits(levels)).any(axis=1)
            & (self.student.sd == 0)
            & (levels != 0.5).any(axis=1),
            names,
            "The limits are NaN{}, as ties leave the quantiles no standard error. Compare the "
            "shares below a value instead.",
        )
