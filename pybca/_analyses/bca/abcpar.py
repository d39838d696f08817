"""`abcpar`: ABC limits, from numerical derivatives in place of replicates."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy

from ..._base import (
    Diagnostic,
    FloatArray,
    InputError,
    StatisticError,
    flagged,
    listed,
    positive_number,
    reports_warnings,
    show,
    table_levels,
    with_shared,
)
from ..._data.outputs import Components, describe
from ..._math.abc import AbcConstants, quadratic
from ..._math.influence import acceleration_of_moments
from ..._math.limits import accelerated
from ..._math.scaling import EPSILON, binary_scale, deviations, safe_ratio
from ..._replicates.imports import sufficient_matrix
from ..._replicates.replicates import Replicates
from ..._results import plots
from ..._results.interval_methods import AbcInterval, IntervalMethod, LimitCurve, NormalInterval
from ..._results.intervals import MethodName, PlotKind
from ..._results.result import ALPHA, Result
from ..._run.resolving import refuse_without_sufficient

_PROBES = np.arange(-33, 34) / 4  # as normal deviates


@reports_warnings
@with_shared
def abcpar(
    func: Callable[..., Any], bb: Any, lambda_: float = 0.001, alpha: Any = ALPHA
) -> "AbcResult":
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
    return abc_result(func, sufficient, step, levels, column_names(bb))


def column_names(bb: Any) -> pd.Index | None:
    return bb.columns if isinstance(bb, pd.DataFrame) else None


class AbcFit(NamedTuple):
    theta: FloatArray
    constants: AbcConstants
    centre: FloatArray  # the mean of bb
    directions: FloatArray  # δ, a row per component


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
) -> "AbcResult":
    function = _Function(func, sufficient.mean(axis=0), columns)
    fit = abc_fit(function, sufficient, step)
    sigma, a, z0, cq, bias = fit.constants
    names = function.components.names
    probes = np.union1d(_PROBES, scipy.special.ndtri(levels))
    distances = abc_distance(probes, z0[:, None], a[:, None])
    curves = [LimitCurve(partial(function.along, fit, j), distances[j]) for j in range(len(names))]
    rounding = EPSILON * np.abs(fit.theta) / step**2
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
    return AbcResult(
        replicates=None,
        names=names,
        warnings=tuple(diagnostics),
        _levels=levels,
        _theta=fit.theta,
        _sigma=sigma,
        _bias=bias,
        _a=a,
        _z0=z0,
        _cq=cq,
        _curves=tuple(curves),
    )._diagnosed()


def abc_fit(
    func: Callable[[FloatArray], FloatArray], sufficient: FloatArray, step: float
) -> AbcFit:
    """Return the constants of bcaboot's abcpar, by central differences of func around the mean of
    bb.
    """
    centre, scale, centred = deviations(sufficient)
    count = len(sufficient)
    # The axes of the rescaled columns, since those of the raw ones drown a small column.
    scores, singular, axes = np.linalg.svd(centred, full_matrices=False)
    real = singular > 1e-7 * singular[0]
    axes = axes[real] * (singular[real, None] / np.sqrt(count - 1)) * scale
    theta = func(centre)

    def differences(directions: FloatArray) -> tuple[FloatArray, FloatArray]:
        up, down = (
            np.reshape(
                [func(centre + sign * step * d) - theta for d in directions], (-1, len(theta))
            )
            for sign in (1, -1)
        )
        return (up - down) / (2 * step), (up + down) / step**2

    gradient, curvature = differences(axes)
    size = binary_scale(np.vstack([gradient, np.zeros_like(theta)]))
    sigma = size * np.linalg.norm(gradient / size, axis=0)
    unit_gradient = safe_ratio(gradient, sigma)
    directions = unit_gradient.T @ axes
    linear = scores[:, real] @ unit_gradient * np.sqrt(count - 1)
    a = acceleration_of_moments(np.ones_like(sigma), (linear**3).mean(axis=0))
    bias = curvature.sum(axis=0) / 2
    cq = safe_ratio(np.diag(differences(directions)[1]), 2 * sigma)
    z0 = a - safe_ratio(bias, sigma) + cq
    return AbcFit(theta, AbcConstants(sigma, a, z0, cq, bias), centre, directions)


def abc_distance(z: FloatArray, z0: FloatArray, a: FloatArray) -> FloatArray:
    """Return how many sds along δ bcaboot puts the limit at level Φ(z).

    It never falls as z rises.
    """
    v = accelerated(z0 + z, a)
    return quadratic(v + z0, a) - z0


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AbcResult(Result):
    """The `Result` of `abcpar`, which has no replicates.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> tt = np.random.default_rng(1).gamma(10, size=4000) / 10
    >>> pybca.abcpar(lambda b: b[0], tt).lims.columns.tolist()
    ['ABC', 'ABCquad', 'Stand']
    """

    _theta: FloatArray
    _sigma: FloatArray
    _bias: FloatArray
    _a: FloatArray
    _z0: FloatArray
    _cq: FloatArray
    _curves: tuple[LimitCurve, ...]

    _by_component = ("_theta", "_sigma", "_bias", "_a", "_z0", "_cq")

    def _interval_methods(self) -> dict[MethodName, Callable[[], IntervalMethod]]:
        return {
            "abc": self._along_curves,
            "abcquad": self._along_parabolas,
            "standard": lambda: NormalInterval(self._theta, self._sigma),
        }

    def _distances(self, z: FloatArray) -> FloatArray:
        return abc_distance(z, self._z0[:, None], self._a[:, None])

    def _along_curves(self) -> IntervalMethod:
        """Return the ABC interval.

        The limit is func itself, at some distance along its least favourable line.
        """
        return AbcInterval(
            lambda z: np.array(
                [f(d) for f, d in zip(self._curves, self._distances(z), strict=True)]
            )
        )

    def _along_parabolas(self) -> IntervalMethod:
        """Return the same interval, with a quadratic in place of func."""
        theta, sigma, cq = (each[:, None] for each in (self._theta, self._sigma, self._cq))
        return AbcInterval(lambda z: theta + sigma * quadratic(self._distances(z), cq))

    @cached_property
    def _estimate(self) -> FloatArray:
        return self._theta

    def _se_of(self, method: str) -> FloatArray:
        return self._sigma

    def _bias_of(self, method: str) -> FloatArray:
        return self._bias

    def _diagnose(self) -> list[Diagnostic]:
        return []

    def _plots(self) -> dict[PlotKind, Callable[..., None]]:
        return {"limits": plots.by_coverage, **plots.OF_COMPONENTS}

    def _title(self) -> str:
        return "ABC limits"

    def _limit_columns(self) -> dict[str, FloatArray]:
        columns = {"ABC": "abc", "ABCquad": "abcquad", "Stand": "standard"}
        return {column: self._limits(method, self._levels) for column, method in columns.items()}

    def _stats(self) -> dict[str, FloatArray]:
        return {name.lstrip("_"): getattr(self, name) for name in self._by_component}

    def _glance(self) -> dict[str, Any]:
        return {"method": "abc", **self._stats()}

    def _take(self, components: list[int]) -> "AbcResult":
        curves = tuple(self._curves[j] for j in components)
        return replace(super()._take(components), _curves=curves)

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_curves": [each.state() for each in self._curves]}

    def _restore(self, state: dict[str, Any]) -> None:
        state["_curves"] = tuple(map(LimitCurve.from_state, state["_curves"]))
