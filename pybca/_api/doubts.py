"""Doubts that the replicates themselves raise, in any analysis."""

from collections.abc import Hashable, Sequence

import numpy as np

from .._base.types import BoolArray
from .._engine.record import Record
from .._results.rules import where

_FEW_REPLICATES = 100


def flagged(flags: BoolArray, names: Sequence[Hashable], message: str) -> list[str]:
    """The message if any component is flagged, with `{}` replaced by which."""
    return [message.replace("{}", where(flags, names))] if flags.any() else []


def constant_components(record: Record) -> BoolArray:
    return np.asarray(~record.moments[2].any(axis=0))


def replicate_doubts(record: Record, *, at_boundary_is_usual: bool = False) -> list[str]:
    """What was doubtful in the drawing, and in where the replicates lie."""
    names, constant = record.names, constant_components(record)
    doubts = list(record.warnings)
    if len(record) < _FEW_REPLICATES:
        doubts.append(
            f"B = {len(record)} is too few replicates for a stable answer. Use at least 1000 for "
            "an interval, and 2000 if you can."
        )
    doubts += flagged(
        constant,
        names,
        "Every replicate has the same value{}, so the sd is 0 and the interval is a point. The "
        "bootstrap sees no variation in a constant statistic: use an exact method or more data.",
    )
    if record.estimate is None:
        return doubts
    estimate, low, high = record.estimate, record.values.min(axis=0), record.values.max(axis=0)
    slack = 1e-12 * np.abs(estimate) + 1e-12 * (high - low)
    outside = (estimate < low - slack) | (estimate > high + slack)
    doubts += flagged(
        outside,
        names,
        "t0 lies outside the replicates{}: all are on one side of it, so z0 is infinite and any "
        "BCa or BC limits are NaN. Check that t0 is the same statistic in the same units. If so, "
        "the bootstrap is badly biased here; the percentile, basic and standard limits remain.",
    )
    if at_boundary_is_usual:
        return doubts
    at_edge = (estimate <= low + slack) | (estimate >= high - slack)
    return doubts + flagged(
        at_edge & ~outside & ~constant,
        names,
        "The estimate is at the edge of the replicates{}, as a minimum or maximum is. The "
        "bootstrap fails at a boundary, and can't cover beyond it: use a parametric family.",
    )
