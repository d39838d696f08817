"""Doubts that the replicates themselves raise, in any analysis."""

import numpy as np

from .._base import Diagnostic
from .._math.scaling import column_dot, whitened
from .._replicates.record import Record
from .._results.rules import FEW_REPLICATES, flagged
from .joins import join_diagnostics


def replicate_diagnostics(
    record: Record, *, at_boundary_is_usual: bool = False
) -> list[Diagnostic]:
    """What was doubtful in the drawing, and in where the replicates lie."""
    names, column_summary, constant = (
        record.names,
        record.column_summary,
        record.column_summary.is_constant,
    )
    diagnostics = [*record.warnings, *join_diagnostics(record)]
    if len(record) < FEW_REPLICATES:
        text = (
            f"B = {len(record)} is too few replicates for a stable answer. Use at least 1000 for "
            "an interval, and 2000 if you can."
        )
        diagnostics.append(Diagnostic("few_replicates", text))
    diagnostics += flagged(
        "constant",
        constant,
        names,
        "Every replicate has the same value{}, so the sd is 0 and the interval is a point. The "
        "bootstrap sees no variation in a constant statistic: use an exact method or more data.",
    )
    few = column_summary.counts < FEW_REPLICATES
    if record.estimate is not None:
        few &= ~np.isnan(record.estimate)  # Whatever made that NaN has said so.
    diagnostics += flagged(
        "few_usable",
        few & (len(record) >= FEW_REPLICATES),
        names,
        f"Fewer than {FEW_REPLICATES} replicates are not NaN{{}}, so the limits are unstable, or "
        "NaN if none is. Find why the statistic fails.",
    )
    if record.estimate is None:
        return diagnostics
    estimate, low, high = record.estimate, column_summary.low, column_summary.high
    marks = np.array([estimate, low, high])
    size, bottom, top = np.where(np.isfinite(marks), marks, 0.0)
    slack = 1e-12 * np.abs(size) + 1e-12 * np.abs(top - bottom)
    outside = (estimate < low - slack) | (estimate > high + slack)
    diagnostics += flagged(
        "estimate_outside",
        outside,
        names,
        "t0 lies outside the replicates{}: all are on one side of it, so z0 is infinite and any "
        "BCa or BC limits are NaN. Check that t0 is the same statistic in the same units. If so, "
        "the bootstrap is badly biased here; the percentile, basic and standard limits remain.",
    )
    diagnostics += flagged(
        "infinite_estimate",
        np.isinf(estimate),
        names,
        "The estimate is infinite{}, so its bias is unknown and any z0 is taken as near 0 as the "
        "replicates allow. Only a finite limit that is read from them says anything.",
    )
    if at_boundary_is_usual:
        return diagnostics
    at_edge = (estimate <= low + slack) | (estimate >= high - slack)
    return diagnostics + flagged(
        "estimate_at_edge",
        at_edge & ~outside & ~constant & np.isfinite(estimate),
        names,
        "The estimate is at the edge of the replicates{}, as a minimum or maximum is. The "
        "bootstrap fails at a boundary, and can't cover beyond it: use a parametric family.",
    )


def unrelated_diagnostics(record: Record) -> list[Diagnostic]:
    """Replicates that are out of step with their rows of Y or bb would give a meaningless a."""
    centred, count = record.moments.centred, len(record)
    variance = column_dot(centred, centred) / count
    if record.sufficient is None:
        copies = record.design.units.copies
        terms = len(copies)
        explained = record.centred_counts().moments(centred, copies).raw_variance(copies)
    else:
        white = whitened(record.sufficient)
        terms, explained = white.shape[1], np.square(white.T @ centred / count).sum(axis=0)
    # With no relation, B·explained/variance is a χ² on that many terms.
    margin = (4 * np.sqrt(2 * terms) + 8) / count
    can_tell = margin < 0.2
    return flagged(
        "unrelated_replicates",
        can_tell & (explained < variance * (terms / count + margin)),
        record.names,
        "The replicates show no relation to their counts or sufficient statistics{}, so the "
        "acceleration a means nothing. Check that row i of Y or bb belongs to replicate i. If it "
        "does, the statistic has no slope here, and BCa doesn't apply.",
    )
