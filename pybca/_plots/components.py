"""Plots across components, and across selected models."""

from numbers import Real
from typing import Any

import numpy as np

from .._base import FloatArray, InputError, real_array
from .._results.bagged import BaggedResult
from .._results.choices import MethodName
from .._results.intervals import Band
from .._results.result import Result
from .canvas import BLUE, GREY, LIGHT, RED, axes, interval_label, legend_above, literal
from .labels import distinct_labels, model_labels

_MOST_LABELS = 40
_MOST_MODELS = 15


def _positions(names: list[Any], x: Any, ax: Any) -> FloatArray:
    """Where each component goes along the horizontal axis, which this also labels."""
    if x is not None:
        positions = real_array("x", x).ravel()
        if len(positions) != len(names):
            raise InputError(
                f"x needs a value for each of {len(names)} components, not {len(positions)}.",
                option="x",
            )
        ax.set_xlabel(literal(getattr(x, "name", None) or "x"))
        return positions
    if len(names) > 1 and all(isinstance(name, Real) for name in names):
        ax.set_xlabel("component")
        if all(isinstance(name, int) for name in names):
            ax.xaxis.get_major_locator().set_params(integer=True)
        return np.array(names, dtype=float)
    positions = np.arange(len(names), dtype=float)
    shown = slice(None, None, -(-len(names) // _MOST_LABELS))
    slant = {"rotation": 45, "ha": "right"} if sum(len(str(n)) for n in names) > 50 else {}
    ax.set_xticks(positions[shown], distinct_labels(names[shown], 25), **slant)
    ax.set_xlim(-0.6, len(names) - 0.4)
    return positions


def _in_sight(limits: Band, positions: FloatArray, ax: Any) -> FloatArray:
    """The lower and upper limits. An infinite one is drawn past all the others, with an arrow."""
    values = np.array([limits.low, limits.high, limits.estimate])
    finite = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
    margin = 0.15 * (np.ptp(finite) or 1)
    sides = np.clip(values[:2], finite.min() - margin, finite.max() + margin)
    for side, endless, marker in zip(sides, np.isinf(values[:2]), "v^", strict=True):
        if endless.any():
            ax.plot(positions[endless], side[endless], marker, color=BLUE)
    return np.asarray(sides)


def intervals(
    result: Result, ax: Any, *, level: float = 0.95, method: MethodName | None = None, x: Any = None
) -> None:
    """As in Efron (2014), figure 7, but not centred."""
    limits = result.band(level, method=method)
    positions = _positions(list(result.names), x, ax)
    size = 6 if len(positions) <= _MOST_LABELS else 3
    label = interval_label(result, level, method)
    low, high = _in_sight(limits, positions, ax)
    ax.vlines(positions, low, high, BLUE, linewidth=size / 3, alpha=0.7, label=label)
    is_bagged = isinstance(result, BaggedResult)
    centre = result._centre(result._method())
    label = "smoothed estimate" if is_bagged else "estimate"
    ax.plot(positions, centre, "o", color="black", markersize=size, label=label)
    if is_bagged and np.isfinite(result._parts.estimate).all():
        unsmoothed = result._parts.estimate
        ax.plot(positions, unsmoothed, "x", color=RED, markersize=size, label="unsmoothed estimate")
    ax.set_ylabel("value")
    legend_above(ax)


def band(limits: Band, ax: Any, *, x: Any = None) -> Any:
    ax = axes(ax)
    positions = _positions(limits.low.index.tolist(), x, ax)
    order = np.argsort(positions, kind="stable")
    sides = _in_sight(limits, positions, ax)
    low, high, centre = (each[order] for each in (*sides, limits.estimate.to_numpy()))
    label = f"{100 * limits.level:g}% {limits.kind} band"
    alpha = 0.2 if limits.kind == "simultaneous" else 0.35
    ax.fill_between(positions[order], low, high, color=BLUE, alpha=alpha, linewidth=0, label=label)
    name = limits.estimate.name
    drawn = name in ax.get_legend_handles_labels()[1]
    ax.plot(positions[order], centre, color="black", label=None if drawn else name)
    ax.legend(fontsize="small")
    return ax


def model_shares(result: BaggedResult, ax: Any) -> None:
    if result._record.models is None:
        raise InputError(
            "The models plot needs a func that reports its model: a selector, or one that returns "
            "pybca.Selection(value, model)."
        )
    table, total = result._commonest_models(_MOST_MODELS), len(result._model_codes[0])
    rows, share, sd = np.arange(len(table)), 100 * table["share"], 100 * table["sd"]
    chosen = np.array([model == result.model for model in table.index])
    for marked, colour, label in [(chosen, BLUE, "chosen on the data"), (~chosen, LIGHT, None)]:
        if marked.any():
            ax.barh(rows[marked], share[marked], color=colour, label=label)
    ax.hlines(rows, np.maximum(share - sd, 0), np.minimum(share + sd, 100), GREY, label="± sd")
    labels, are_changes = model_labels(list(table.index), 45)
    ax.set_yticks(rows, labels, fontsize="small" if are_changes else None)
    ax.set_ylim(len(rows) - 0.4, -0.6)
    part = f" (the {len(table)} commonest of {total})" if total > len(table) else ""
    how = ",\nas its changes from the first" if are_changes else ""
    ax.set(xlabel="% of resamples that select it", ylabel=f"model{part}{how}")
    ax.legend(loc="lower right", fontsize="small")
