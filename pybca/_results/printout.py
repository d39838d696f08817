"""What a result shows when it is printed."""

from typing import TYPE_CHECKING

import numpy as np

from .._base import FloatArray
from .display import MOST_ROWS, Tables, formatted
from .interval_methods import stretched_remarks
from .table import Table

if TYPE_CHECKING:
    from .result import Result

_LEVEL = 0.95
_Printout = tuple[str, Tables, list[str], list[str]]


def printout(result: "Result") -> _Printout:
    """The title, tables, remarks and warnings. Only the components in sight are worked out."""
    count, ends = len(result.names), MOST_ROWS // 4
    shown = result
    if count > MOST_ROWS:
        shown = result._take([*range(ends), *range(count - ends, count)])
    title, tables, remarks, diagnostics = (_as_summary if result._resampled else _as_in_r)(shown)
    remarks = remarks + stretched_remarks(shown, shown._side_levels(_LEVEL))
    if count > MOST_ROWS:
        hidden = f"These are the first and last {ends} of {count:,} components: see summary()."
        remarks = [hidden, *remarks]
    return title, tables, remarks, list(dict.fromkeys([*result.warnings, *diagnostics]))


def _heading(result: "Result") -> str:
    return f"{_LEVEL:.0%} {result._label()} interval{'s' if len(result.names) > 1 else ''}"


def _least(spreads: FloatArray) -> float | None:
    """So that a small component keeps its digits beside a large one."""
    telling = spreads[np.isfinite(spreads) & (spreads > 0)]
    return float(telling.min()) if len(telling) else None


def _as_summary(result: "Result") -> _Printout:
    seed = "" if result.seed is None else f" (rng = {result.seed})"
    title = f"{_heading(result)} from B = {len(result._record)} resamples of {result._resampled}"
    columns, diagnostics = result._summary(_LEVEL, None)
    table = Table(result.names, columns, heading=None, resolution=_least(columns["se"]))
    return title + seed, {"": table}, [f"Note: {note}" for note in result.notes], list(diagnostics)


def _as_in_r(result: "Result") -> _Printout:
    title, tables, remarks = result._shown()
    limits = result._rule().limits(result._side_levels(_LEVEL))
    if np.isnan(limits).all():
        return title, tables, remarks, []
    if len(result.names) == 1:
        low, high = formatted(limits[0])
        return f"{title}\n{_heading(result)}: {low} to {high}", tables, remarks, []
    columns = {"low": limits[:, 0], "high": limits[:, 1]}
    with np.errstate(invalid="ignore"):
        resolution = _least(limits[:, 1] - limits[:, 0])
    intervals = Table(result.names, columns, heading=None, resolution=resolution)
    return title, {_heading(result): intervals, **tables}, remarks, []
