"""Each component's interval on a line of its own, as in a forest plot."""

from typing import Any, Literal

import numpy as np

from .._base import InputError, finite_number, flag, listed
from .._results.choices import MethodName
from .._results.result import Result
from .canvas import BLUE, GREY, interval_label, legend_above
from .labels import distinct_labels

MOST_LABELS = 60
_MARGIN = 0.08


def forest(
    result: Result,
    ax: Any,
    *,
    level: float = 0.95,
    method: MethodName | None = None,
    reference: float | Literal["auto"] | None = "auto",
    log: bool = False,
) -> None:
    """The automatic reference is 0, or 1 on a log scale, and is left out if it is far away."""
    is_auto, log = isinstance(reference, str) and reference == "auto", flag("log", log)
    line = float(log) if is_auto else reference and finite_number("reference", reference)
    limits = result.band(level, method=method)
    values = np.array([limits.low, limits.high, limits.estimate])
    if log:
        _check_positive(result, values, line)
        ax.set_xscale("log")
        _plain_ticks(ax)
    to_scale, from_scale = (np.log, np.exp) if log else (np.asarray, np.asarray)
    with np.errstate(divide="ignore"):
        scaled = to_scale(values)
    seen = scaled[np.isfinite(scaled)] if np.isfinite(scaled).any() else np.zeros(1)
    if line is not None:
        at = float(to_scale(line))
        if not is_auto or max(seen.min() - at, at - seen.max()) <= np.ptp(seen):
            ax.axvline(line, color=GREY, linestyle="--", linewidth=1, label=f"reference, {line:g}")
            seen = np.append(seen, at)
    margin = _MARGIN * (np.ptp(seen) or 1)
    low, high, centre = from_scale(np.clip(scaled, seen.min() - margin, seen.max() + margin))
    rows, size = np.arange(len(low)), 6 if len(low) <= MOST_LABELS / 2 else 3
    label = interval_label(result, level, method)
    ax.hlines(rows, low, high, BLUE, linewidth=size / 3, label=label)
    ax.plot(centre, rows, "o", color="black", markersize=size, label=limits.estimate.name)
    for side, endless, marker in zip((low, high), np.isinf(scaled), "<>", strict=False):
        if endless.any():
            ax.plot(side[endless], rows[endless], marker, color=BLUE)
    shown = slice(None, None, -(-len(rows) // MOST_LABELS))
    ax.set_yticks(rows[shown], distinct_labels(result.names[shown], 40))
    ax.tick_params(axis="y", labelsize=min(10, 280 / len(rows[shown])))
    ax.set_ylim(len(rows) - 0.4, -0.6)
    ax.set_xlabel("value, on a log scale" if log else "value")
    legend_above(ax)


def _check_positive(result: Result, values: Any, line: float | None) -> None:
    negative = [name for name, each in zip(result.names, values.T, strict=True) if (each < 0).any()]
    if negative:
        raise InputError(
            f"log=True needs limits of at least 0, but those of {listed(negative)} are negative. "
            "For odds ratios, plot result.transform(np.exp).",
            option="log",
        )
    if line is not None and line <= 0:
        raise InputError(
            f"reference must be positive on a log scale, but is {line:g}. For ratios, pass 1.",
            option="reference",
        )


def _plain_ticks(ax: Any) -> None:
    """0.5, 1, 2 and so on, as ratios are written, and as densely as the range allows."""
    from matplotlib import ticker

    class Ratios(ticker.LogLocator):
        def tick_values(self, vmin: float, vmax: float) -> Any:
            if vmax < 5 * vmin:
                return ticker.MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(vmin, vmax)
            steps = (1.0, 2.0, 5.0) if vmax < 1000 * vmin else (1.0,)
            return ticker.LogLocator(subs=steps).tick_values(vmin, vmax)

    ax.xaxis.set_major_locator(Ratios())
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_locator(ticker.NullLocator())
