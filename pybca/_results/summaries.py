"""A result's standard errors and p-values, and the table that gathers them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast, get_args

import numpy as np
import pandas as pd

from .._base import Diagnostic, FloatArray, one_of, refuse_options, warn
from .._math.multiple_tests import benjamini_hochberg, holm, in_sds, step_down
from .._math.scaling import covariance
from .choices import Adjustment, Alternative, FloatOrSeries, MethodName
from .limits import SIDES, WithLimits
from .parts import SpreadParts
from .pvalues import at_bound, inverted, null_diagnostics, null_values

_ADJUSTED = {"holm": holm, "bh": benjamini_hochberg}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class WithSummary(WithLimits):
    def _se(self, method: str) -> FloatArray:
        """The standard error of the method's centre."""
        assert isinstance(self._parts, SpreadParts)
        return self._parts.sdboot

    def _bias(self, method: str) -> FloatArray:
        with np.errstate(invalid="ignore"):
            return np.asarray(self._record.column_summary.mean - self._parts.estimate)

    def _t_draws(self) -> tuple[FloatArray, FloatArray]:
        """The standard errors, and in a row for each component, draws of its t statistic."""
        sd, errors = self._band_basis()
        return sd, in_sds(errors)

    @property
    def estimate(self) -> FloatOrSeries:
        """The statistic on the data: a number, or a Series for several components."""
        return self._per_component(self._parts.estimate, "estimate")

    @property
    def se(self) -> FloatOrSeries:
        """The standard error: the sd of the replicates, which is infinite if one of them is.

        For `bagsd` it is ``sd``, that of the smoothed estimate. For `studentized` it is the one
        on the data that scales the pivots, and for `abcpar` it is ``sigma``.
        """
        return self._per_component(self._se(self._method()), "se")

    @property
    def bias(self) -> FloatOrSeries:
        """The mean of the replicates less the estimate.

        For `bagsd` and `abcpar` it is the ``bias`` of their own tables.
        """
        return self._per_component(self._bias(self._method()), "bias")

    @property
    def cov(self) -> pd.DataFrame:
        """The covariance matrix of the replicates, as a DataFrame by name; None for `abcpar`.

        Each pair of components uses the replicates that both have.
        """
        if self.replicates is None:
            return cast(pd.DataFrame, None)
        return self._square(covariance(self._record.values, self._record.moments))

    def _max_t(self, null: FloatArray, sides: Sequence[bool]) -> FloatArray:
        sd, draws = self._t_draws()
        with np.errstate(all="ignore"):
            distance = self._centre(self._method()) - null
            observed = np.where((distance == 0) | np.isinf(sd), 0.0, distance / sd)
        if len(sides) == 2:
            return step_down(np.abs(observed), np.abs(draws))
        return step_down(-observed, -draws) if sides[0] else step_down(observed, draws)

    def _pvalues(
        self, null: Any, alternative: str, method: str | None, adjust: str | None
    ) -> tuple[FloatArray, list[Diagnostic]]:
        sides = SIDES[one_of("alternative", alternative, SIDES)]
        rule, values, diagnostics = self._rule(method), null_values(null, self.names), []
        if adjust is not None and one_of("adjust", adjust, get_args(Adjustment)) == "maxT":
            p = self._max_t(values, sides)
            beyond = p <= 1 / (len(self._record) + 1)
        else:
            p, beyond = inverted(rule, values, sides)
            p = p if adjust is None else _ADJUSTED[adjust](p)
            if np.isnan(p).any():
                diagnostics = rule.diagnostics(np.full((len(self.names), 1), 0.5), self.names)
        bounded = np.zeros(len(p), dtype=bool)
        if self.replicates is not None:
            bounded = at_bound(self._ordered, self._parts.estimate, values, sides)
        return p, null_diagnostics(bounded, beyond, self.names) + diagnostics

    def pvalue(
        self,
        null: Any = 0,
        alternative: Alternative = "two-sided",
        *,
        method: MethodName | None = None,
        adjust: Adjustment | None = None,
    ) -> FloatOrSeries:
        """The p-value for ``null``. It is below α exactly when the 1 − α interval excludes it.

        Parameters
        ----------
        null : float, sequence, dict or Series
            A number, or one for each component, in order or by name.
        alternative : {"two-sided", "less", "greater"}
            ``"less"`` or ``"greater"`` if the statistic can only lie on that side of ``null``.
        method : str, optional
            The interval that is inverted, as in `interval`.
        adjust : {"holm", "bh", "maxT"}, optional
            Allow for testing every component. ``"holm"`` bounds the chance of any false
            rejection, and ``"bh"`` the false discovery rate. ``"maxT"``, the step-down of Romano
            and Wolf, bounds the first with more power if the components are correlated. It
            compares t statistics with their replicates, and so takes no ``method``.

        Returns
        -------
        float or pandas.Series
            A Series for several components. A NaN in it does not count as a test.

        Examples
        --------
        >>> import numpy as np, pybca
        >>> x = np.random.default_rng(0).normal([10, 10.3, 11], size=(60, 3))
        >>> result = pybca.bcajack(x, 2000, lambda x: dict(zip("abc", x.mean(axis=0))), rng=1)
        >>> (result.pvalue(10, method="standard", adjust="holm") < 0.05).to_dict()
        {'a': False, 'b': True, 'c': True}
        """
        if isinstance(adjust, str) and adjust == "maxT":
            refuse_options("with adjust='maxT', which inverts no interval.", method=method)
        p, diagnostics = self._pvalues(null, alternative, method, adjust)
        warn(diagnostics)
        return self._per_component(p, "pvalue")

    def _summary(
        self, level: float, method: str | None, bounds: Any = None
    ) -> tuple[dict[str, Any], list[Diagnostic]]:
        levels, rule, name = self._side_levels(level), self._rule(method), self._method(method)
        low, high = self._within(bounds, rule.limits(levels), name).T
        columns = {"estimate": self._centre(name), "se": self._se(name), "bias": self._bias(name)}
        columns |= {"low": low, "high": high, "mc_error": self._mc_errors(name, levels).max(axis=1)}
        return columns, rule.diagnostics(levels, self.names)

    def _mc_errors(self, method: str, levels: FloatArray) -> FloatArray:
        return self._rule(method).errors(levels)

    def summary(
        self,
        level: float = 0.95,
        method: MethodName | None = None,
        *,
        null: Any = None,
        adjust: Adjustment | None = None,
        bounds: tuple[Any, Any] | None = None,
    ) -> pd.DataFrame:
        """A row for each component, with its estimate, standard error and interval.

        Parameters
        ----------
        level : float
            The confidence level, between 0 and 1. The warnings of `interval` are given too.
        method : str, optional
            How the limits are found, as in `interval`.
        null : float, sequence, dict or Series, optional
            Adds a column of two-sided p-values for this value, as in `pvalue`.
        adjust : {"holm", "bh", "maxT"}, optional
            Adjusts those p-values for testing every component, as in `pvalue`. It leaves the
            limits alone; for limits that hold together, see `band`.
        bounds : tuple, optional
            The least and greatest values that the statistic can take, as in `interval`.

        Returns
        -------
        pandas.DataFrame
            Indexed by name, with ``estimate``, ``se``, ``bias``, ``low``, ``high`` and
            ``mc_error``, the larger of the two limits' Monte Carlo errors. For `bagsd` the
            estimate is the smoothed one, unless ``method="unsmoothed"``.

        Examples
        --------
        >>> import numpy as np, pybca
        >>> x = np.random.default_rng(0).normal([10, 10.3, 11], size=(60, 3))
        >>> result = pybca.bcajack(x, 2000, lambda x: dict(zip("abc", x.mean(axis=0))), rng=1)
        >>> result.summary()[["estimate", "se", "low", "high"]].round(1)
              estimate   se   low  high
        name
        a          9.8  0.1   9.6  10.1
        b         10.4  0.1  10.2  10.6
        c         11.2  0.1  10.9  11.4
        """
        if null is None:
            refuse_options("without null=, as it adjusts p-values. Pass null=0.", adjust=adjust)
        columns, diagnostics = self._summary(level, method, bounds)
        if null is not None:
            columns["pvalue"], more = self._pvalues(null, "two-sided", method, adjust)
            diagnostics += more
        warn(dict.fromkeys(diagnostics))
        return self._frame(columns)
