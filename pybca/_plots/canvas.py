"""What all plots share."""

from typing import Any

from .._base import import_extra
from .._data.outputs import SCALAR_NAME
from .._results.result import Result

# The Okabe–Ito colours, which stay apart for colour-blind readers.
BLUE, GREEN, RED, GREY, LIGHT = "#0072B2", "#009E73", "#D55E00", "#666666", "#BFD9EA"


def axes(ax: Any) -> Any:
    if ax is not None:
        return ax
    pyplot = import_extra("matplotlib.pyplot", "plot", "Plotting")
    return pyplot.subplots(layout="constrained")[1]


def legend_above(ax: Any) -> None:
    """Outside the axes, where it hides no limit."""
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=5, frameon=False, fontsize="small")


def literal(text: object, longest: int = 200) -> str:
    """Users' text, which matplotlib must not read as mathematics."""
    if isinstance(text, tuple | frozenset):
        text = ", ".join(map(str, text)) or "(none)"
    shown = str(text)
    return (shown if len(shown) <= longest else shown[: longest - 1] + "…").replace("$", r"\$")


def quantity(result: Result) -> str:
    """The axis label for a result of one component."""
    return "θ" if result.names[0] == SCALAR_NAME else literal(result.names[0])


def interval_label(result: Result, level: float, method: str | None) -> str:
    return f"{100 * level:g}% {result._label(method)} interval"
