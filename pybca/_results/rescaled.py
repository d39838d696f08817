"""The results of the designs that have no BCa limits: surveys and subsamples."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy

from .._base import FloatArray, InputError
from .._designs.subsample import Subsamples
from .._designs.survey_weights import ReplicateWeights, SurveyWeights
from .._math.replicate_weights import weighted_deviations
from .._math.scaling import spread
from .parts import SpreadParts
from .rescaled_parts import SubsampleParts, SurveyParts
from .tabled import TabledResult


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RescaledResult(TabledResult):
    """`sdboot` is the estimate's standard error, which the replicates' own sd need not be."""

    _parts: SpreadParts

    def _stats(self) -> dict[str, FloatArray]:
        return {"theta": self._parts.estimate, "se": self._parts.sdboot}

    @property
    def stats(self) -> Any:
        """The estimate ``theta`` and its standard error; a row each for several components."""
        return self._vector(self._stats())

    @property
    def _internal_errors(self) -> FloatArray:
        return self._mc_errors(self._methods[0], np.tile(self._levels, (len(self.names), 1)))

    def _limit_columns(self) -> dict[str, FloatArray]:
        own = self._methods[0]
        return {own: self._limits(own, self._levels), "jacksd": self._internal_errors}

    def _glance(self) -> dict[str, Any]:
        return {"method": self._methods[0], **self._stats(), "B": len(self._record)}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SubsampleResult(RescaledResult):
    """The `Result` of `bootstrap` under a `Subsample`.

    Its limits, ``se``, ``bias`` and ``cov`` are rescaled to the whole sample. Its ``replicates``
    are the statistic on the subsamples, as it is.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> x = np.random.default_rng(0).normal(size=400)
    >>> result = pybca.bootstrap(x, np.mean, design=pybca.Subsample(25), rng=1)
    >>> round(result.se, 2), round(float(result.replicates.tt.std()), 1)
    (0.05, 0.2)
    """

    _parts: SubsampleParts

    @property
    def _shrinkage(self) -> float:
        assert isinstance(self._record.design, Subsamples)
        return self._record.design.shrinkage

    def _bias(self, method: str) -> FloatArray:
        """That of a smooth statistic falls as 1/n, which is the square of its rate."""
        design = self._record.design
        assert isinstance(design, Subsamples)
        return super()._bias(method) * self._shrinkage ** (2 if design.rate == 0.5 else 1)

    @property
    def cov(self) -> pd.DataFrame:
        """The covariance matrix of the estimates, as a DataFrame by name."""
        return super().cov * self._shrinkage**2

    def _title(self) -> str:
        return "Basic limits from rescaled subsamples"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SurveyResult(RescaledResult):
    """The `Result` of `bootstrap` under a `Survey`, whose intervals all allow for ``df``.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> survey = pybca.Survey([10, 10, 30, 30], strata=["a", "a", "b", "b"])
    >>> result = pybca.bootstrap([1.0, 3.0, 5.0, 9.0], np.sum, design=survey, rng=1)
    >>> result.estimate, result.df
    (460.0, 2.0)
    """

    _parts: SurveyParts

    @property
    def df(self) -> float:
        """The design's degrees of freedom."""
        assert isinstance(self._record.design, SurveyWeights)
        return self._record.design.df

    @property
    def _given_weights(self) -> ReplicateWeights | None:
        design = self._record.design
        return design if isinstance(design, ReplicateWeights) else None

    def _require_draws(self, user: str, hint: str, option: str) -> None:
        if self._given_weights is not None:
            raise InputError(
                f"{user} needs a bootstrap distribution, and replicate weights give only a "
                f"variance. {hint}",
                option=option,
            )

    def _bias(self, method: str) -> FloatArray:
        bias = super()._bias(method)
        return bias if self._given_weights is None else np.full_like(bias, np.nan)

    @property
    def cov(self) -> pd.DataFrame:
        """The covariance matrix of the estimates, as a DataFrame by name."""
        given = self._given_weights
        if given is None:
            return super().cov
        centre = self._parts.estimate if given.about_estimate else None
        deviations = weighted_deviations(self._record.values, given.scales, centre)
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
        return {**super()._stats(), "df": np.full(len(self.names), self.df)}

    def _title(self) -> str:
        return f"Survey limits, on {self.df:g} degrees of freedom"
