"""ABC limits, from numerical derivatives in place of replicates."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import scipy

from ..._base import (
    FloatArray,
    InputError,
    StatisticError,
    listed,
    positive_number,
    show,
    table_levels,
    warn,
    with_shared,
)
from ..._data.outputs import Components, describe
from ..._math.abc import AbcFit, abc_distance, abc_fit
from ..._math.scaling import EPSILON
from ..._replicates.imports import sufficient_matrix
from ..._replicates.replicates import Replicates
from ..._results.abc import AbcResult, LimitCurve
from ..._results.parts import AbcParts
from ..._results.rules import flagged
from ..sources import refuse_without_sufficient
from .analysis import ALPHA

_PROBES = np.arange(-33, 34) / 4  # as normal deviates


@with_shared
def abcpar(
    func: Callable[..., Any], bb: Any, lambda_: float = 0.001, alpha: Any = ALPHA
) -> AbcResult:
    """ABC confidence intervals for a smooth function of a model's sufficient statistics.

    They approximate BCa limits by differentiating ``func`` near the mean of ``bb``, with no
    random draws (DiCiccio and Efron 1992, in bcaboot's form).

    Parameters
    ----------
    func : callable
        The statistic, as a function of one row of ``bb``.
    bb : array, DataFrame or Replicates
        The sufficient statistics of resamples from an exponential family, a row each.
    lambda_ : float
        The step of the numerical derivatives, in standard deviations.

    Returns
    -------
    AbcResult
        With ``interval``, and R's tables ``lims`` and ``stats``.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> counts = np.random.default_rng(1).poisson(16, size=200_000)
    >>> np.round(pybca.abcpar(lambda b: b[0], counts).interval()).tolist()
    [9.0, 26.0]
    """
    step, levels = positive_number("lambda_", lambda_), table_levels(alpha)
    if isinstance(bb, Replicates):
        if bb.bb is None:
            refuse_without_sufficient("abcpar", bb._record.design)
        bb = bb.bb
    sufficient = sufficient_matrix(bb)
    if len(sufficient) < 3 or not np.isfinite(sufficient).all():
        raise InputError(
            f"bb must have at least 3 rows, all finite, but has {len(sufficient)}, with "
            f"{(~np.isfinite(sufficient)).sum()} entries that are NaN or infinite.",
            option="bb",
        )
    result = abc_result(func, sufficient, step, levels, column_names(bb))
    warn(result.warnings)
    return result


def column_names(bb: Any) -> pd.Index | None:
    return bb.columns if isinstance(bb, pd.DataFrame) else None


class _Function:
    """func on points of the space of bb, as vectors of finite numbers."""

    def __init__(self, func: Any, centre: FloatArray, names: pd.Index | None) -> None:
        if not callable(func):
            raise InputError(
                f"func must be a function of one row of bb, but is {show(func)}.", option="func"
            )
        self._func, self._names = func, None
        try:
            try:
                self.components = Components.of(self._call(centre))
            except (IndexError, AttributeError):
                # A func written for the named columns of a DataFrame gets a Series.
                if names is None:
                    raise
                self._names = names
                self.components = Components.of(self._call(centre))
        except Exception as failure:
            raise self._error(centre, failure) from failure

    def _call(self, point: FloatArray) -> Any:
        with np.errstate(all="ignore"):
            return self._func(
                point.copy() if self._names is None else pd.Series(point, self._names)
            )

    def _error(self, point: FloatArray, failure: Exception) -> StatisticError:
        return StatisticError(
            f"func failed at [{listed(point)}], near the mean of bb: {describe(failure)}. It must "
            "take one row of bb, and be smooth there."
        )

    def __call__(self, point: FloatArray) -> FloatArray:
        try:
            return self.components.read(self._call(point))[0]
        except Exception as failure:
            raise self._error(point, failure) from failure

    def along(self, fit: AbcFit, index: int, distance: float) -> float:
        try:
            return float(self(fit.centre + distance * fit.directions[index])[index])
        except StatisticError:
            return np.nan


def abc_result(
    func: Any, sufficient: FloatArray, step: float, levels: FloatArray, columns: pd.Index | None
) -> AbcResult:
    function = _Function(func, sufficient.mean(axis=0), columns)
    fit = abc_fit(function, sufficient, step)
    sigma, a, z0, cq, bias = fit.constants
    parts = AbcParts(estimate=fit.theta, sigma=sigma, bias=bias, a=a, z0=z0, cq=cq)
    names = function.components.names
    probes = np.union1d(_PROBES, scipy.special.ndtri(levels))
    distances = abc_distance(probes, z0[:, None], a[:, None])
    curves = [LimitCurve(partial(function.along, fit, j), distances[j]) for j in range(len(names))]
    rounding = EPSILON * np.abs(parts.estimate) / step**2
    diagnostics = flagged(
        "no_slope",
        sigma == 0,
        names,
        "func has no slope at the mean of bb{}, so the ABC interval is a point. ABC needs a smooth "
        "statistic: use bcapar.",
    ) + flagged(
        "rounding",
        (rounding > 1e-2 * sigma) & (sigma > 0),
        names,
        "The estimate is so large against its sd{} that rounding spoils the second differences. "
        "Subtract a constant from the statistic, or raise lambda_.",
    )
    result = AbcResult(
        replicates=None, names=names, _parts=parts, _levels=levels, _curves=tuple(curves)
    )
    return replace(result, warnings=(*diagnostics, *result._standing_diagnostics()))
