"""A result's intervals and bands."""

from dataclasses import dataclass
from typing import Any, cast, get_args

import numpy as np
import pandas as pd

from .._base import FloatArray, InputError, one_of, proportion, refuse_options, show, warn
from .._math.multiple_tests import in_sds
from .choices import Alternative, BandKind, MethodName
from .core import Core, for_each
from .interval_methods import methods_for
from .intervals import Band, Interval
from .parts import SpreadParts
from .rules import QuantileRule, Rule, level_of

SIDES = {"two-sided": [False, True], "less": [True], "greater": [False]}  # True is the upper limit


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class WithLimits(Core):
    @property
    def _methods(self) -> tuple[MethodName, ...]:
        return tuple(methods_for(self._parts))

    def _method(self, method: str | None = None) -> MethodName:
        """The name checked, or the default."""
        if method is None:
            return self._default_method or self._methods[0]
        return cast(MethodName, one_of("method", method, self._methods))

    def _label(self, method: str | None = None) -> str:
        chosen = methods_for(self._parts)[self._method(method)]
        return chosen.label or chosen.name

    def _rule(self, method: str | None = None) -> Rule:
        return methods_for(self._parts)[self._method(method)].rule(self)

    def _limits(self, method: str | None, levels: FloatArray) -> FloatArray:
        return self._rule(method).limits(np.tile(levels, (len(self.names), 1)))

    def _centre_name(self, method: str) -> str:
        return "estimate"

    def _centre(self, method: str) -> FloatArray:
        return self._parts.estimate

    def _band_basis(self) -> tuple[FloatArray, FloatArray]:
        """The standard errors of a simultaneous band, and draws of the estimate's error."""
        record = self._record
        assert isinstance(self._parts, SpreadParts)
        with np.errstate(invalid="ignore"):
            errors = (record.values - self._parts.estimate) / self._scale
        return self._parts.sdboot, errors.T

    def _side_levels(self, level: float, alternative: str = "two-sided") -> FloatArray:
        """The levels of the interval's finite limits, in a row for each component."""
        sides = SIDES[one_of("alternative", alternative, SIDES)]
        # Rounding makes 1 − 0.95 the 0.05 that was meant, as it is in `lims`.
        tails = np.full(len(self.names), round((1 - proportion("level", level)) / len(sides), 15))
        return np.stack([level_of(tails, upper) for upper in sides], axis=1)

    def _within(self, bounds: Any, limits: FloatArray, method: str) -> FloatArray:
        if bounds is None:
            return limits
        if not isinstance(bounds, tuple | list | np.ndarray) or len(bounds) != 2:
            raise InputError(
                f"bounds must be a pair, such as (0, 1) or (0, None), but is {show(bounds)}.",
                option="bounds",
            )
        low, high = (
            for_each("bounds", end if each is None else each, self.names, "a number", pd.notna)
            for each, end in zip(bounds, (-np.inf, np.inf), strict=True)
        )
        centre = self._centre(method)
        # A mean of values at a bound can round to just beyond it.
        slack = 1e-12 * np.abs(np.where(np.isfinite(centre), centre, 0.0))
        wrong = (low >= high) | (centre < low - slack) | (centre > high + slack)
        if wrong.any():
            j = int(wrong.argmax())
            raise InputError(
                f"bounds must rise and hold the estimate, but are ({low[j]:g}, {high[j]:g}) for "
                f"{show(self.names[j])}, whose estimate is {centre[j]:g}.",
                option="bounds",
            )
        return np.asarray(np.clip(limits, low[:, None], high[:, None]))

    def interval(
        self,
        level: float = 0.95,
        method: MethodName | None = None,
        alternative: Alternative = "two-sided",
        *,
        bounds: tuple[Any, Any] | None = None,
    ) -> Interval:
        """The confidence interval at any level, without new resampling.

        Parameters
        ----------
        level : float
            The confidence level, between 0 and 1.
        method : str, optional
            How the limits are found; by default in the analysis's own way. A result refuses,
            listing its own methods, one that it can't give.

            - ``"bca"`` reads the replicates at levels corrected for bias and skewness, ``"bc"``
              for bias alone, and ``"percentile"`` at the plain levels.
            - ``"basic"`` reflects the percentile limits about the estimate.
            - ``"standard"`` is the estimate plus or minus a multiple of its standard error, and
              ``"normal"`` takes the bias off first. For `bagsd`, the standard interval is about
              the smoothed estimate, and ``"unsmoothed"`` about the original one.
            - ``"stretched"`` widens the BCa interval for a small sample.
            - ``"abc"`` and ``"abcquad"`` approximate BCa limits by derivatives of the statistic.
            - ``"studentized"``, ``"calibrated"`` and ``"credible"`` belong to `studentized`,
              `calibrated` and `bayesboot`.
        alternative : {"two-sided", "less", "greater"}
            ``"less"`` gives an upper bound alone, and ``"greater"`` a lower one.
        bounds : tuple, optional
            The least and greatest values that the statistic can take, such as ``(0, 1)`` or
            ``(0, None)``, to which the limits are cut. Each may be one for each component.

        Returns
        -------
        Interval
            ``(low, high)``: numbers, or Series for several components.

        Examples
        --------
        >>> import numpy as np, pybca
        >>> x = np.random.default_rng(0).lognormal(size=50)
        >>> result = pybca.bcajack(x, 2000, np.mean, rng=1)
        >>> low, high = result.interval(0.9)
        >>> round(low, 1), round(high, 1)
        (1.4, 2.1)
        """
        levels, rule = self._side_levels(level, alternative), self._rule(method)
        limits = np.tile([-np.inf, np.inf], (len(self.names), 1))
        limits[:, np.array(SIDES[alternative], dtype=int)] = rule.limits(levels)
        limits = self._within(bounds, limits, self._method(method))
        warn(rule.diagnostics(levels, self.names))
        return Interval(*map(self._per_component, limits.T, ("low", "high")))

    def band(
        self, level: float = 0.95, kind: BandKind = "pointwise", *, method: MethodName | None = None
    ) -> Band:
        """Limits for every component of a curve or vector.

        Parameters
        ----------
        level : float
            The confidence level, between 0 and 1.
        kind : {"pointwise", "simultaneous"}
            A ``"pointwise"`` band is each component's own interval. A ``"simultaneous"`` one
            covers them all at once. It spans the ``level`` quantile of the largest standardised
            deviation, in standard errors, and is widened wherever the pointwise band is wider.
        method : str, optional
            For a pointwise band, as in `interval`.

        Returns
        -------
        Band
            ``low`` and ``high`` as Series, with ``plot()``.

        Examples
        --------
        >>> import numpy as np, pybca
        >>> x = np.random.default_rng(0).normal([10, 10.3, 11], size=(60, 3))
        >>> result = pybca.bcajack(x, 2000, lambda x: dict(zip("abc", x.mean(axis=0))), rng=1)
        >>> result.band(kind="simultaneous").high.round(1).tolist()
        [10.2, 10.6, 11.5]
        """
        levels, rule, name = self._side_levels(level), self._rule(method), self._method(method)
        (low, high), diagnostics = rule.limits(levels).T, rule.diagnostics(levels, self.names)
        centre, critical = self._centre(name), None
        if one_of("kind", kind, get_args(BandKind)) == "simultaneous":
            reason = "here: it goes with kind='pointwise', and a simultaneous band has one form."
            refuse_options(reason, method=method)
            sd, errors = self._band_basis()
            largest = QuantileRule(np.sort(np.abs(in_sds(errors)).max(axis=0))[None])
            critical = float(largest.limits(np.array([level]))[0, 0])
            with np.errstate(invalid="ignore"):
                lowest = np.where(np.isinf(sd), -np.inf, centre - critical * sd)
                highest = np.where(np.isinf(sd), np.inf, centre + critical * sd)
            widened = ((low < lowest) | (high > highest)).any()
            diagnostics = (diagnostics if widened else []) + largest.diagnostics(
                np.array([level]), self.names[:1]
            )
            low, high = np.fmin(low, lowest), np.fmax(high, highest)
        warn(diagnostics)
        table = self._frame({"low": low, "high": high, "estimate": centre})
        band = Band(table["low"], table["high"])
        estimate = table["estimate"].rename(self._centre_name(name))
        vars(band).update(estimate=estimate, level=float(level), kind=kind, critical=critical)
        return band
