"""The distribution of one component's replicates."""

from typing import Any

import numpy as np
import scipy

from .._base import FloatArray, InputError
from .._math.limits import confidence_weights
from .._results.bagged import BaggedResult
from .._results.bca import BcaResult
from .._results.choices import MethodName
from .._results.result import Result
from .canvas import BLUE, LIGHT, RED, interval_label, quantity

_BINS = 50


def _edges(values: FloatArray) -> FloatArray:
    """Bins over the bulk of the values; for a discrete statistic, one for each value."""
    values = values[np.isfinite(values)]
    if not len(values):
        raise InputError("This plot needs finite replicates, and there are none.")
    distinct = np.unique(values)
    if len(distinct) == 1:
        return np.asarray(distinct[0] + np.array([-0.01, 0.01]) * (abs(distinct[0]) or 1))
    quartiles = np.quantile(values, [0.25, 0.75])
    reach = 6 * (quartiles[1] - quartiles[0]) or np.inf
    low, high = max(distinct[0], quartiles[0] - reach), min(distinct[-1], quartiles[1] + reach)
    gaps = np.diff(distinct)
    step = gaps[gaps > 1e-9 * (high - low)].min()
    width = step * np.ceil((high - low) / _BINS / step)
    return np.asarray(low - step / 2 + width * np.arange(int((high - low) / width) + 2))


def _mark(result: Result, ax: Any, level: float, method: MethodName | None) -> None:
    if np.isfinite(result.estimate):
        ax.axvline(result.estimate, color="black", label="estimate")
    if isinstance(result, BaggedResult):
        ax.axvline(result.smoothed, color=RED, label="smoothed estimate")
    label: str | None = interval_label(result, level, method)
    limits = np.array(result.interval(level, method))
    for limit in limits[np.isfinite(limits)]:
        ax.axvline(limit, color=RED, linestyle="--", label=label)
        label = None
    ax.legend(fontsize="small")


def histogram(
    result: Result, ax: Any, *, level: float = 0.95, method: MethodName | None = None
) -> None:
    values = result._record.values[:, 0]
    edges = _edges(values)
    hidden = int(((values < edges[0]) | (values > edges[-1])).sum())
    ax.hist(values[np.isfinite(values)], edges, color=LIGHT, edgecolor="white", linewidth=0.4)
    note = f" ({hidden} far out are not shown)" if hidden else ""
    ax.set(xlabel=f"replicates of {quantity(result)}{note}", ylabel="count")
    _mark(result, ax, level, method)


def normal_quantiles(result: Result, ax: Any) -> None:
    """A curve means skewness or long tails, and steps mean a statistic with few values."""
    values = result._ordered[0][~np.isnan(result._ordered[0])]
    z, finite = (
        scipy.special.ndtri((np.arange(len(values)) + 0.5) / len(values)),
        np.isfinite(values),
    )
    if not finite.any():
        raise InputError("This plot needs finite replicates, and there are none.")
    ax.plot(z[finite], values[finite], ".", color=BLUE, markersize=3, label="replicates")
    quartiles = np.quantile(values, [0.25, 0.75], method="nearest")
    if np.isfinite(quartiles).all():
        line = quartiles.mean() + z[[0, -1]] * np.ptp(quartiles) / (2 * scipy.special.ndtri(0.75))
        ax.plot(z[[0, -1]], line, color=RED, linestyle="--", label="normal, with their quartiles")
    note = "" if finite.all() else f" ({(~finite).sum()} infinite are not shown)"
    ax.set(xlabel="standard normal quantile", ylabel=f"replicates of {quantity(result)}{note}")
    ax.legend(fontsize="small")


def confidence_density(result: BcaResult, ax: Any, *, level: float = 0.95) -> None:
    values, parts = result._record.values[:, 0], result._parts
    weights = confidence_weights(values, parts.z0[0], parts.a[0])
    if np.isnan(weights + parts.a[0]).any():
        raise InputError("The confidence density needs a finite z0 and a: see result.warnings.")
    values, weights = values[~np.isnan(values)], weights[~np.isnan(values)]
    edges = _edges(values)
    unit = (edges[1] - edges[0]) * len(values)
    plain, weighted = (np.histogram(values, edges, weights=w)[0] for w in (None, weights))
    ax.stairs(plain / unit, edges, fill=True, color=LIGHT, label="replicates")
    ax.stairs(weighted / weights.mean() / unit, edges, color=BLUE, lw=2, label="confidence density")
    ax.set(xlabel=quantity(result), ylabel="density")
    _mark(result, ax, level, None)
