"""The result of bagsd."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._base import FloatArray, InputError, IntArray
from .._math.abc import AbcConstants, smoothed_abc_constants
from .._math.scaling import deviations, spread, usable_counts
from .._math.smoothing import covariance_with_sd, sd_and_cv
from .._replicates.delta_method import DeltaMethod
from .choices import FloatOrSeries
from .display import plain
from .parts import BaggedParts
from .result import Result
from .table import labels

_COLUMNS = ("estimate", "smoothed", "sd", "cv", "sd_raw", "sd_corrected", "sdboot", "a", "bias")
_EXTRA_COLUMNS = ("sd_empirical", "ess", "df")
_SHOWN_MODELS = 8
_MODELS_AT_ONCE = 256


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BaggedResult(Result):
    """The `Result` of `bagsd`.

    Attributes
    ----------
    sd_method
        How ``sd`` was found.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> x = np.random.default_rng(0).lognormal(size=50)
    >>> result = pybca.bagsd(x, 2000, np.mean, rng=1)
    >>> round(result.smoothed, 1), round(result.sd, 1)
    (1.7, 0.2)
    """

    sd_method: str
    _options: dict[str, Any] | None = None  # what bagsd needs to analyse other replicates alike
    _parts: BaggedParts

    _table_names = ("table",)

    @property
    def smoothed(self) -> FloatOrSeries:
        """The mean of the replicates."""
        return self._per_component(self._parts.smoothed, "smoothed")

    @property
    def sd(self) -> FloatOrSeries:
        """The standard error of the smoothed estimate."""
        return self._per_component(self._parts.sd, "sd")

    @property
    def sd_empirical(self) -> Any:
        """For ``sd_method="second_level"``, the spread of the smoothed values; else None."""
        spread = self._parts.sd_empirical
        return None if spread is None else self._per_component(spread, "sd_empirical")

    @property
    def ess(self) -> float | None:
        """For ``sd_method="reweighted"``, the median effective sample size; else None."""
        return None if self._parts.ess is None else float(self._parts.ess[0])

    @property
    def table(self) -> pd.DataFrame:
        """A DataFrame with a row per component.

        - ``estimate`` is the statistic on the data, and ``smoothed`` the mean of its replicates.
        - ``sd`` is the smoothed estimate's standard error, and ``cv`` the relative Monte Carlo
          error of that.
        - ``sd_raw`` is the same without the correction for a finite B. ``sd_corrected`` has the
          plainest such correction, and is NaN where that leaves a negative variance.
        - ``sdboot`` is the standard error of the unsmoothed estimate.
        - ``a`` and ``bias`` are the smoothed estimate's acceleration and bias.
        """
        columns = {name: getattr(self._parts, name) for name in (*_COLUMNS, *_EXTRA_COLUMNS)}
        return self._frame({name: each for name, each in columns.items() if each is not None})

    @property
    def cov(self) -> pd.DataFrame:
        """The covariance of the smoothed estimates, with sd² on its diagonal."""
        loadings = DeltaMethod(self._record).loadings(self._record.moments.centred)
        return self._square(covariance_with_sd(loadings, self._parts.sd))

    @cached_property
    def _model_codes(self) -> tuple[list[Hashable], IntArray]:
        """The distinct models, by number if they are numbers and else by share, and each one's."""
        models = self._record.models
        assert models is not None
        first_seen: dict[Hashable, int] = {}
        codes = np.array([first_seen.setdefault(model, len(first_seen)) for model in models])
        distinct = list(first_seen)
        numeric = all(isinstance(model, Real) for model in distinct)
        order = np.argsort(np.array(distinct) if numeric else -np.bincount(codes), kind="stable")
        return [distinct[j] for j in order], np.argsort(order)[codes]

    def _model_shares(self, chosen: IntArray) -> pd.DataFrame:
        distinct, codes = self._model_codes
        delta, tables = DeltaMethod(self._record), []
        for some in np.array_split(chosen, -(-len(chosen) // _MODELS_AT_ONCE)):
            indicators = (codes[:, None] == some).astype(float)
            share = indicators.mean(axis=0)
            variance = delta.variance(indicators - share)
            sd = sd_and_cv(variance.best, variance.shifts)[0]
            tables.append(np.stack([share, sd, np.sqrt(variance.raw)], axis=1))
        index = labels([distinct[j] for j in chosen], "model")
        return pd.DataFrame(np.vstack(tables), index=index, columns=["share", "sd", "sd_raw"])

    def _commonest_models(self, most: int) -> pd.DataFrame:
        sizes = np.bincount(self._model_codes[1])
        return self._model_shares(np.sort(np.argsort(-sizes, kind="stable")[:most]))

    @property
    def models(self) -> pd.DataFrame | None:
        """Each selected model's share, with its smoothed sd; None if func reports no model."""
        if self._record.models is None:
            return None
        return self._model_shares(np.arange(len(self._model_codes[0])))

    @property
    def model(self) -> Hashable:
        """The model chosen on the data."""
        return self._record.model

    @property
    def by_model(self) -> pd.DataFrame | None:
        """The count, mean and sd of the replicates that chose each model.

        A model that one replicate chose has no sd.
        """
        if self._record.models is None:
            return None
        distinct, codes = self._model_codes
        values, bounds = self._record.values, np.bincount(codes).cumsum()[:-1]
        groups = np.split(values[np.argsort(codes, kind="stable")], bounds)
        moments = [deviations(group) for group in groups]
        columns = {
            "count": np.transpose([usable_counts(group, axis=0) for group in groups]),
            "mean": np.transpose([each.mean for each in moments]),
            "sd": np.transpose(list(map(spread, groups, moments))),
        }
        table = self._frame(columns, distinct)
        return table.rename_axis([*table.index.names[:-1], "model"])

    @cached_property
    def _abc(self) -> AbcConstants:
        if self._record.sufficient is None:
            raise InputError(
                "method='abc' needs sufficient statistics: pass family=, or bb. With counts it is "
                "too noisy (Efron 2014, section 4), so use 'standard'.",
                option="method",
            )
        abc = smoothed_abc_constants(DeltaMethod(self._record).white, self._record.moments.centred)
        scale = np.where(np.isfinite(self._parts.sdboot), self._scale, np.nan)
        return abc._replace(sigma=abc.sigma * scale, bias=abc.bias * scale)

    @property
    def abcstats(self) -> Any:
        """The constants of the ABC interval: sigma, a, z0, cq and bias. None with counts."""
        return None if self._record.sufficient is None else self._vector(self._abc._asdict())

    def _centre(self, method: str) -> FloatArray:
        return self._parts.estimate if method == "unsmoothed" else self._parts.smoothed

    def _se(self, method: str) -> FloatArray:
        return self._parts.sdboot if method == "unsmoothed" else self._parts.sd

    def _bias(self, method: str) -> FloatArray:
        return super()._bias(method) if method == "unsmoothed" else self._parts.bias

    def _centre_name(self, method: str) -> str:
        return "estimate" if method == "unsmoothed" else "smoothed"

    def _band_basis(self) -> tuple[FloatArray, FloatArray]:
        return self._parts.sd, DeltaMethod(self._record).linear_part(self._record.moments.centred).T

    def _monte_carlo_errors(self) -> FloatArray:
        if self.sd_method in ("bab", "second_level"):
            raise InputError(
                f"With sd_method={self.sd_method!r}, cv doesn't depend on B. It is now at most "
                f"{self._parts.cv.max():.2g}, and four times B1 halves it."
            )
        return self._parts.cv

    def _fewest_replicates(self) -> int:
        """Below four for each count, cv no longer follows from what it was at a larger B."""
        units = 0 if self._record.counts is None else self._record.design.n_units
        return max(super()._fewest_replicates(), 4 * units)

    def _tidy_methods(self) -> Sequence[str]:
        lacking = {"unsmoothed": self._record.estimate, "abc": self._record.sufficient}
        return [method for method in self._methods if lacking.get(method, True) is not None]

    def _title(self) -> str:
        return f"Smoothed estimates, with sd_method = {self.sd_method!r}"

    def to_dict(self) -> dict[str, Any]:
        """The tables, seed and warnings as plain Python values.

        Returns
        -------
        dict
            As for every result, with ``sd_method``, ``smoothed``, ``sd`` and ``models`` too.
        """
        extra = {"smoothed": self.smoothed, "sd": self.sd, "models": self.models}
        return {**super().to_dict(), "sd_method": self.sd_method, **plain(extra)}

    def _shown(self) -> tuple[str, dict[str, pd.DataFrame], list[str]]:
        title, tables, remarks = super()._shown()
        if self._record.models is not None and len(self._model_codes[0]) > 1:
            count = len(self._model_codes[0])
            part = f" (the {_SHOWN_MODELS} commonest of {count})" if count > _SHOWN_MODELS else ""
            tables[f"models{part}"] = self._commonest_models(_SHOWN_MODELS)[["share", "sd"]]
        return title, tables, remarks

    def _glance(self) -> dict[str, Any]:
        columns = {name: getattr(self._parts, name) for name in ("smoothed", "sd", "cv", "sdboot")}
        facts = {"method": "bagsd", "sd_method": self.sd_method, "theta": self._parts.estimate}
        return {**facts, **columns, "B": len(self._record)}
