"""The plots that every result has. matplotlib is loaded only when one is drawn."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from itertools import compress
from numbers import Real
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import scipy

from .._base import (
    BoolArray,
    FloatArray,
    InputError,
    finite_number,
    flag,
    import_extra,
    listed,
    one_of,
    real_array,
)
from .._data.outputs import SCALAR_NAME

if TYPE_CHECKING:
    from .intervals import Band, MethodName, PlotKind
    from .result import Result

# The Okabe–Ito colours, which stay apart for colour-blind readers.
BLUE, GREEN, RED, GREY, LIGHT = "#0072B2", "#009E73", "#D55E00", "#666666", "#BFD9EA"


def axes(ax: Any) -> Any:
    if ax is not None:
        return ax
    pyplot = import_extra("matplotlib.pyplot", "plot", "Plotting")
    return pyplot.subplots(layout="constrained")[1]


def restyle(style: Mapping[str, Any], *artists: Any) -> None:
    """Set each of the user's matplotlib properties on those of a plot's artists that have it.

    Only the first takes a `label`, so that the legend has it once.
    """
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    # Applying color first lets edgecolor and the like override it.
    given = normalize_kwargs(dict(style), Line2D)
    for name, value in sorted(given.items(), key=lambda item: item[0] != "color"):
        takers = [artist for artist in artists if hasattr(artist, f"set_{name}")]
        if not takers:
            raise InputError(
                f"This kind of plot has no option {name}, and nor do its matplotlib artists. They "
                "take styles such as color and alpha, and help(pybca.bcaplot) lists the options.",
                option=name,
            )
        for artist in takers[:1] if name == "label" else takers:
            is_bar = name == "color" and isinstance(artist, Patch) and artist.get_fill()
            artist.set(
                **{"facecolor" if is_bar else name: literal(value) if name == "label" else value}
            )


def legend_above(ax: Any) -> None:
    """Put the legend outside the axes, where it hides no limit."""
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=5, frameon=False, fontsize="small")


def literal(text: object, longest: int = 200) -> str:
    """Return a user's text in a form that matplotlib doesn't read as mathematics."""
    shown = label_text(text)
    return (shown if len(shown) <= longest else shown[: longest - 1] + "…").replace("$", r"\$")


def quantity(result: Result) -> str:
    """Return the axis label for a result of one component."""
    return "θ" if result.names[0] == SCALAR_NAME else literal(result.names[0])


def interval_label(result: Result, level: float, method: str | None) -> str:
    """Return the legend's text, which names the method unless the components have several."""
    name = result._label(method)
    return f"{100 * level:g}% interval" if name == "auto" else f"{100 * level:g}% {name} interval"


def label_text(item: object) -> str:
    """Return a name without Python's brackets and quotes, also where it is a contrast of two."""
    if isinstance(item, str) and re.fullmatch(r"\(.*,.*\) [-/] \(.*,.*\)( - 1)?", item):
        return re.sub(r"(?<=\()'|(?<=, )'|'(?=[,)])", "", item)
    if isinstance(item, frozenset):
        item = tuple(sorted(item, key=str))
    return (", ".join(map(str, item)) or "(none)") if isinstance(item, tuple) else str(item)


def _around_difference(text: str, rivals: list[str], longest: int) -> str:
    """Return the text, less the middle of the start that it shares with all its rivals."""
    shared = next((i for i, same in enumerate(zip(*rivals, strict=False)) if len(set(same)) > 1), 0)
    head = longest // 3
    start = max(head, min(shared - head, len(text) - (longest - head - 1)))
    return f"{text[:head]}…{text[start:]}"


def distinct_labels(items: Sequence[Any], longest: int) -> list[str]:
    texts = [label_text(item) for item in items]
    alike: dict[str, list[str]] = {}
    for text in texts:
        alike.setdefault(text[: longest - 1], []).append(text)
    labels = []
    for text in texts:
        rivals = alike[text[: longest - 1]]
        is_cut = len(rivals) > 1 and len(text) > longest
        labels.append(
            literal(_around_difference(text, rivals, longest) if is_cut else text, longest)
        )
    repeats = Counter(labels)
    return [f"{each} ({i + 1})" if repeats[each] > 1 else each for i, each in enumerate(labels)]


_BINS = 50


def bin_edges(values: FloatArray) -> FloatArray:
    """Return bins over the bulk of the values, or for a discrete statistic one for each value."""
    values = values[np.isfinite(values)]
    if not len(values):
        raise InputError("This plot needs finite replicates, and there are none.")
    distinct = np.unique(values)
    if len(distinct) == 1:
        return np.asarray(distinct[0] + np.array([-0.01, 0.01]) * (abs(distinct[0]) or 1))
    quartiles = np.quantile(values, [0.25, 0.75])
    reach = 6 * (quartiles[1] - quartiles[0]) or np.inf
    low, high = max(distinct[0], quartiles[0] - reach), min(distinct[-1], quartiles[1] + reach)
    spacings = np.diff(distinct)
    step = spacings[spacings > 1e-9 * (high - low)].min()
    width = step * np.ceil((high - low) / _BINS / step)
    return np.asarray(low - step / 2 + width * np.arange(int((high - low) / width) + 2))


def mark_interval(result: Result, ax: Any, level: float, method: MethodName | None) -> None:
    if np.isfinite(result.estimate):
        ax.axvline(result.estimate, color="black", label="estimate")
    if result._centre_name(result._method()) == "smoothed":
        ax.axvline(result._centre(result._method())[0], color=RED, label="smoothed estimate")
    label, limits = interval_label(result, level, method), np.array(result.interval(level, method))
    finite = limits[np.isfinite(limits)]
    if len(finite) < 2:
        label += ", {:.3g} to {:.3g}".format(*limits)
    if not len(finite):
        ax.plot([], [], color=RED, linestyle="--", label=label)
    for j, limit in enumerate(finite):
        ax.axvline(limit, color=RED, linestyle="--", label=None if j else label)
    ax.legend(fontsize="small")


def histogram(
    result: Result, ax: Any, *, level: float = 0.95, method: MethodName | None = None, **style: Any
) -> None:
    values = result._record.values[:, 0]
    edges = bin_edges(values)
    hidden = int(((values < edges[0]) | (values > edges[-1])).sum())
    bars = ax.hist(values[np.isfinite(values)], edges, color=LIGHT, edgecolor="white", lw=0.4)[2]
    restyle(style, *bars)
    note = f" ({hidden} far out are not shown)" if hidden else ""
    ax.set(xlabel=f"replicates of {quantity(result)}{note}", ylabel="count")
    mark_interval(result, ax, level, method)


def normal_quantiles(result: Result, ax: Any, **style: Any) -> None:
    """Draw the replicates against normal quantiles."""
    values = result._ordered[0][~np.isnan(result._ordered[0])]
    z, finite = (
        scipy.special.ndtri((np.arange(len(values)) + 0.5) / len(values)),
        np.isfinite(values),
    )
    if not finite.any():
        raise InputError("This plot needs finite replicates, and there are none.")
    points = ax.plot(z[finite], values[finite], ".", color=BLUE, markersize=3, label="replicates")
    restyle(style, *points)
    quartiles = np.quantile(values, [0.25, 0.75], method="nearest")
    if np.isfinite(quartiles).all():
        line = quartiles.mean() + z[[0, -1]] * np.ptp(quartiles) / (2 * scipy.special.ndtri(0.75))
        ax.plot(z[[0, -1]], line, color=RED, linestyle="--", label="normal, with their quartiles")
    note = "" if finite.all() else f" ({(~finite).sum()} infinite are not shown)"
    ax.set(xlabel="standard normal quantile", ylabel=f"replicates of {quantity(result)}{note}")
    ax.legend(fontsize="small")


_MOST_LABELS = 40


def _positions(names: list[Any], x: Any, ax: Any) -> FloatArray:
    """Return where each component goes along the horizontal axis, which this also labels."""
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


_INTERCEPTS = ("Intercept", "const")  # as patsy and statsmodels name it


def _shown_components(result: Result, intercept: bool | None) -> BoolArray:
    """Mark all but an intercept that is not asked for, which is seldom on the others' scale."""
    terms = [name[-1] if isinstance(name, tuple) and name else name for name in result.names]
    shown = np.array([term not in _INTERCEPTS for term in terms])
    if not shown.any() or (
        result._were_picked if intercept is None else flag("intercept", intercept)
    ):
        shown[:] = True
    return shown


def _in_sight(values: FloatArray, seen: FloatArray) -> FloatArray:
    """Return the low and high limits and the estimates, ready to draw beside what is `seen`.

    An infinite value goes just past all the others. An interval that lacks one limit ends at its
    estimate, so that the other limit still shows.
    """
    margin = _MARGIN * (np.ptp(seen) or 1)
    values = np.clip(values, seen.min() - margin, seen.max() + margin)
    return np.where(np.isnan(values), values[2], values)


def _finite_values(values: FloatArray) -> FloatArray:
    return values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)


def _mark_ends(
    ax: Any, places: FloatArray, values: FloatArray, ends: FloatArray, arrows: str
) -> list[Any]:
    """Draw an arrow for each infinite limit, and a question mark for each that is NaN.

    The limits `values` are drawn at `ends`. The two `arrows` tell whether they run sideways.
    """
    artists, is_sideways = [], arrows == "<>"
    for limits, drawn, arrow, side in zip(values, ends, arrows, (-1, 1), strict=False):
        points = np.column_stack([drawn, places] if is_sideways else [places, drawn])
        if np.isinf(limits).any():
            artists += ax.plot(*points[np.isinf(limits)].T, arrow, color=BLUE)
        for point in points[np.isnan(limits) & np.isfinite(drawn)]:
            shift = (9 * side, 0) if is_sideways else (0, 10 * side)
            ax.annotate("?", point, shift, textcoords="offset points", ha="center", va="center")
    return artists


def intervals(
    result: Result,
    ax: Any,
    *,
    level: float = 0.95,
    method: MethodName | None = None,
    x: Any = None,
    intercept: bool | None = None,
    **style: Any,
) -> None:
    """Draw each component's interval upright, as in Efron (2014), figure 7, but not centred."""
    if intercept is None and x is not None and np.size(x) == len(result.names):
        intercept = True
    limits, shown = result.band(level, method=method), _shown_components(result, intercept)
    positions = _positions(list(compress(result.names, shown)), x, ax)
    size = 6 if len(positions) <= _MOST_LABELS else 3
    label = interval_label(result, level, method)
    values = np.array([limits.low, limits.high, limits.estimate])[:, shown]
    ends = _in_sight(values, _finite_values(values))
    bars = ax.vlines(positions, *ends[:2], BLUE, linewidth=size / 3, alpha=0.7, label=label)
    is_bagged = result._centre_name(result._method()) == "smoothed"
    centre = result._centre(result._method())[shown]
    label = "smoothed estimate" if is_bagged else "estimate"
    points = ax.plot(positions, centre, "o", color="black", markersize=size, label=label)
    _restyle_intervals(style, bars, *points, *_mark_ends(ax, positions, values, ends, "v^"))
    if is_bagged and np.isfinite(result._estimate).all():
        unsmoothed = result._estimate[shown]
        ax.plot(positions, unsmoothed, "x", color=RED, markersize=size, label="unsmoothed estimate")
    ax.set_ylabel("value")
    legend_above(ax)


def _restyle_intervals(style: Mapping[str, Any], bars: Any, points: Any, *arrows: Any) -> None:
    """Restyle intervals, so that no line joins their points and the arrows stay arrows."""
    restyle(style, bars, points)
    points.set_linestyle("none")
    for each in arrows if style else ():
        each.set(color=bars.get_color()[0], alpha=bars.get_alpha())


def band(limits: Band, ax: Any, *, x: Any = None, **style: Any) -> Any:
    ax = axes(ax)
    positions = _positions(limits.low.index.tolist(), x, ax)
    order = np.argsort(positions, kind="stable")
    values = np.array([limits.low, limits.high, limits.estimate])
    ends = _in_sight(values, _finite_values(values))
    label = f"{100 * limits.level:g}% {limits.kind} band"
    alpha = 0.2 if limits.kind == "simultaneous" else 0.35
    area = ax.fill_between(positions[order], *ends[:2, order], color=BLUE, alpha=alpha, label=label)
    name = limits.estimate.name
    drawn = name in ax.get_legend_handles_labels()[1]
    curve = ax.plot(
        positions[order], values[2, order], color="black", label=None if drawn else name
    )
    restyle(style, area, *curve)
    # The width is the curve's, and the transparency the band's.
    area.set_linewidth(0)
    curve[0].set_alpha(None)
    for arrows in _mark_ends(ax, positions, values, ends, "v^"):
        arrows.set_color(area.get_facecolor()[0, :3])
    ax.legend(fontsize="small")
    return ax


MOST_FOREST_LABELS = 60
_MARGIN = 0.08


def forest(
    result: Result,
    ax: Any,
    *,
    level: float = 0.95,
    method: MethodName | None = None,
    reference: float | Literal["auto"] | None = "auto",
    log: bool = False,
    intercept: bool | None = None,
    **style: Any,
) -> None:
    """Draw each component's interval on a line of its own.

    The automatic reference is 0, or 1 on a log scale, and is left out if it is far away.
    """
    is_auto, log = isinstance(reference, str) and reference == "auto", flag("log", log)
    line = float(log) if is_auto else reference and finite_number("reference", reference)
    limits, is_shown = result.band(level, method=method), _shown_components(result, intercept)
    names = list(compress(result.names, is_shown))
    values = np.array([limits.low, limits.high, limits.estimate])[:, is_shown]
    if log:
        _check_positive(names, values, line)
        ax.set_xscale("log")
        _plain_ticks(ax)
    to_scale, from_scale = (np.log, np.exp) if log else (np.asarray, np.asarray)
    with np.errstate(divide="ignore"):
        scaled = to_scale(values)
    seen = _finite_values(scaled)
    if line is not None:
        at = float(to_scale(line))
        if not is_auto or max(seen.min() - at, at - seen.max()) <= np.ptp(seen):
            ax.axvline(line, color=GREY, linestyle="--", linewidth=1, label=f"reference, {line:g}")
            seen = np.append(seen, at)
    low, high, centre = ends = from_scale(_in_sight(scaled, seen))
    rows, size = np.arange(len(low)), 6 if len(low) <= MOST_FOREST_LABELS / 2 else 3
    label = interval_label(result, level, method)
    bars = ax.hlines(rows, low, high, BLUE, linewidth=size / 3, label=label)
    points = ax.plot(centre, rows, "o", color="black", markersize=size, label=limits.estimate.name)
    _restyle_intervals(style, bars, *points, *_mark_ends(ax, rows, scaled, ends, "<>"))
    shown = slice(None, None, -(-len(rows) // MOST_FOREST_LABELS))
    ax.set_yticks(rows[shown], distinct_labels(names[shown], 40))
    ax.tick_params(axis="y", labelsize=min(10, 280 / len(rows[shown])))
    ax.set_ylim(len(rows) - 0.4, -0.6)
    ax.set_xlabel("value, on a log scale" if log else "value")
    legend_above(ax)


def _check_positive(names: list[Any], values: Any, line: float | None) -> None:
    negative = [name for name, each in zip(names, values.T, strict=True) if (each < 0).any()]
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
    """Put ticks at 0.5, 1, 2 and so on, as ratios are written, as densely as there is room."""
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


_STYLES = {"standard": (GREEN, ":"), "abc": (BLUE, "-.")}


def by_coverage(result: Result, ax: Any, **style: Any) -> None:
    """Draw each method's limits against their coverage. The main method's take the style."""
    table, lines = result.tidy(), []
    if result._method() == "auto":  # It takes the place of the analysis's own method.
        table = table[table["method"] != result._methods[0]]
        table = table[table["method"] != "standard"] if result._label() == "standard" else table
    for method, rows in table.groupby("method", sort=False):
        colour, dashes = _STYLES.get(method, ("black", "-"))
        for side, label in [("low", result._label(method)), ("high", None)]:
            coverage, limits = 100 * rows["conf_level"], rows[f"conf_{side}"]
            drawn = ax.plot(
                coverage, limits, color=colour, linestyle=dashes, marker=".", label=label
            )
            lines.append((method in _STYLES, method, *drawn))
            errors = rows[f"jacksd_{side}"].where(np.isfinite)
            if errors.notna().any():
                bars = "± internal error" if label else None
                ax.vlines(
                    coverage, limits - errors, limits + errors, RED, lw=3, label=bars, zorder=3
                )
    main = min(lines, key=lambda line: line[0])[1]
    restyle(style, *(line for _, method, line in lines if method == main))
    ax.axhline(result.estimate, color=GREY, linestyle="--", linewidth=1, label="estimate")
    coverages = 100 * np.unique(table["conf_level"])
    ax.set_xticks(coverages, [f"{coverage:g}%" for coverage in coverages])
    is_whole = np.isfinite(table[["conf_low", "conf_high"]].to_numpy()).all()
    note = "" if is_whole else " (limits that are infinite or NaN are not shown)"
    ax.set(xlabel=f"two-sided coverage{note}", ylabel=f"limits for {quantity(result)}")
    legend_above(ax)


_ABOVE_A_LEGEND = 26  # points
_FOR_SEVERAL = ("intervals", "forest", "models")


def _default_kind(result: Result, kinds: Iterable[PlotKind], options: Container[str]) -> PlotKind:
    is_bootstrap = result._resampled is not None
    if "log" in options or "reference" in options:
        return "forest"
    if len(result.names) == 1:
        return "histogram" if is_bootstrap else next(iter(kinds))
    is_curve = "x" in options or len(result.names) > MOST_FOREST_LABELS
    return "forest" if is_bootstrap and not is_curve else "intervals"


def plot(
    result: Result,
    ax: Any,
    kind: PlotKind | None,
    main: str | None = None,
    xlab: str | None = None,
    ylab: str | None = None,
    **options: Any,
) -> Any:
    """Draw one of the result's plots, and return the axes."""
    kinds, several = result._plots(), len(result.names) > 1
    if kind is None:
        kind = _default_kind(result, kinds, options)
    if one_of("kind", kind, kinds) not in _FOR_SEVERAL and several:
        raise InputError(
            f"The {kind} plot shows one component, and there are {len(result.names)}. "
            f"Choose one, as in result[{result.names[0]!r}].plot(kind={kind!r})."
        )
    ax = axes(ax)
    kinds[kind](result, ax, **options)
    if main is not None:
        ax.set_title(literal(main), pad=_ABOVE_A_LEGEND)
    texts = {"xlabel": xlab, "ylabel": ylab}
    ax.set(**{name: literal(text) for name, text in texts.items() if text is not None})
    return ax


OF_COMPONENTS: dict[PlotKind, Callable[..., None]] = {"intervals": intervals, "forest": forest}
