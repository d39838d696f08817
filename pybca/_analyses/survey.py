"""The result of `bootstrap` under a `Survey`: t intervals on the design's degrees of freedom."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy

from .._base import Diagnostic, FloatArray, InputError, flagged
from .._designs.survey import ReplicateWeights, SurveyWeights
from .._math.scaling import binary_scale, is_unbounded, spread
from .._results.interval_methods import IntervalMethod, PercentileInterval, StudentInterval
from .._results.intervals import MethodName
from .._results.result import Result
from .._results.transforms import Transformation
from .._run.drawing import keeping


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
                    "unknown: a subpopulation needs some weight in every column."
                )

    def _interval_methods(self) -> dict[MethodName, Callable[[], IntervalMethod]]:
        return {"standard": self._student, "percentile": self._widened_percentile}

    def _student(self) -> IntervalMethod:
        def noise() -> tuple[float, FloatArray]:
            return 0.0, self._sdboot_cv * (self._replicate_weights is None)

        return StudentInterval(self._estimate, self._sdboot, noise, df=self.df)

    def _widened_percentile(self) -> IntervalMethod:
        self._require_draws("method='percentile'", "Leave method out.", "method")
        return _WidenedQuantiles(self._ordered, self.df)

    def _label(self, method: str | None = None) -> str:
        label = super()._label(method)
        return "t" if label == "standard" else label

    @property
    def _sdboot(self) -> FloatArray:
        if (design := self._replicate_weights) is None:
            return super()._sdboot
        centre = self._estimate if design.about_estimate else None
        return replicate_se(self._record.values, design.scales, centre)

    def _recompute(self, change: Transformation) -> "SurveyResult":
        return self._with_record(change.of_record(self._record))

    def _diagnose(self) -> list[Diagnostic]:
        if self._replicate_weights is None:
            return super()._diagnose()
        # An agency's replicates are few, and need not lie about the estimate as a bootstrap's do.
        return list(self._record.warnings) + flagged(
            "unknown_limits",
            np.isnan(self._sdboot) & ~np.isnan(self._estimate),
            self.names,
            "The standard error is NaN{}, as it needs the statistic under every column of the "
            "replicate weights. A small group may have no weight in some: merge it with another.",
        )

    @property
    def df(self) -> float:
        """The design's degrees of freedom."""
        assert isinstance(self._record.design, SurveyWeights)
        return self._record.design.df

    @property
    def _replicate_weights(self) -> ReplicateWeights | None:
        design = self._record.design
        return design if isinstance(design, ReplicateWeights) else None

    def _require_draws(self, user: str, hint: str, option: str) -> None:
        if self._replicate_weights is not None:
            raise InputError(
                f"{user} needs a bootstrap distribution, and replicate weights give only a "
                f"variance. {hint}",
                option=option,
            )

    def _bias_of(self, method: str) -> FloatArray:
        bias = super()._bias_of(method)
        return bias if self._replicate_weights is None else np.full_like(bias, np.nan)

    @property
    def cov(self) -> pd.DataFrame:
        """The covariance matrix of the estimates, as a DataFrame by name."""
        design = self._replicate_weights
        if design is None:
            return super().cov
        centre = self._estimate if design.about_estimate else None
        deviations = weighted_deviations(self._record.values, design.scales, centre)
        with np.errstate(all="ignore"):
            return self._square(deviations.T @ deviations)

    def _band_basis(self) -> tuple[FloatArray, FloatArray]:
        """Dividing by the quantiles of a χ turns normal errors into those of a multivariate t."""
        hint = "Use a pointwise band, or adjust='holm'."
        self._require_draws("A simultaneous band or adjust='maxT'", hint, "kind")
        errors, count = super()._band_basis()[1], len(self._record)
        chi_squares = scipy.special.chdtri(self.df, (np.arange(count) + 0.5) / count)
        errors = errors / np.sqrt(chi_squares / self.df)
        return spread(errors.T) * self._scale, errors

    def _stats(self) -> dict[str, FloatArray]:
        return {
            "theta": self._estimate,
            "se": self._sdboot,
            "df": np.full(len(self.names), self.df),
        }

    def _title(self) -> str:
        return f"Survey limits, on {self.df:g} degrees of freedom"


@dataclass(frozen=True)
class _WidenedQuantiles(PercentileInterval):
    """Percentile limits at the levels where a normal has the quantiles of t (Hesterberg 2015)."""

    df: float

    def positions(self, levels: FloatArray) -> FloatArray:
        return super().positions(scipy.special.ndtr(scipy.special.stdtrit(self.df, levels)))


def weighted_deviations(
    values: FloatArray, scales: FloatArray, centre: FloatArray | None
) -> FloatArray:
    """Return columns whose products are the covariances. By default the centre is their mean."""
    used = values[scales > 0]
    with np.errstate(invalid="ignore"):
        deviations = used - (used.mean(axis=0) if centre is None else centre)
    return np.asarray(deviations * np.sqrt(scales[scales > 0])[:, None])


def replicate_se(values: FloatArray, scales: FloatArray, centre: FloatArray | None) -> FloatArray:
    """Return the standard errors, which are NaN for a component that lacks any replicate."""
    deviations = weighted_deviations(values, scales, centre)
    size = binary_scale(np.where(np.isfinite(deviations), deviations, 0.0))
    se = size * np.linalg.norm(deviations / size, axis=0)
    return np.where(is_unbounded(values[scales > 0]), np.inf, se)
