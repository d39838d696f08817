"""From replicates and their standard errors to pivots, and what is doubtful in those."""

import numpy as np

from ..._base import Diagnostic, FloatArray
from ..._math.nested import pivots
from ..._replicates.record import Record
from ..._results.parts import DrawnParts, StudentizedParts
from ..._results.rules import flagged


def studentize(
    record: Record, drawn: DrawnParts, errors: FloatArray, observed: FloatArray
) -> tuple[StudentizedParts, list[Diagnostic]]:
    """`errors` has a column for each replicate, and `observed` is the one on the data."""
    t, vanishes = pivots(drawn.values, errors, drawn.estimate[:, None], drawn.sdboot[:, None])
    floor = 1e-7 * np.where(np.isfinite(drawn.sdboot), drawn.sdboot, 0.0)
    se = np.where(observed <= floor, 0.0, observed)
    vanishes &= ~record.column_summary.is_constant[:, None]
    unscaled = ~(np.isfinite(se) & np.isfinite(drawn.estimate))
    t[unscaled] = np.nan
    lost = np.isnan(t) & ~np.isnan(drawn.values) & ~unscaled[:, None]
    diagnostics = flagged(
        "zero_se",
        np.asarray(vanishes.any(axis=1)),
        record.names,
        f"The standard error is 0 in {vanishes.any(axis=0).sum()} of {errors.shape[1]} "
        "resamples{}, or negligible, as with ties, very few rows or a far outlier. Their "
        "pivots count as infinite, which widens the interval, perhaps without end. bcajack "
        "needs no standard error.",
    )
    diagnostics += flagged(
        "no_finite_se",
        unscaled & ~np.isnan(drawn.estimate),
        record.names,
        "The studentized limits are NaN{}, as the estimate or its standard error is not finite. "
        "A statistic that can be infinite has no sd: use calibrated or bcajack, which need none.",
    )
    diagnostics += flagged(
        "missing_se",
        np.asarray(lost.any(axis=1)),
        record.names,
        f"The standard error is missing in {lost.any(axis=0).sum()} of {errors.shape[1]} resamples"
        "{}. The limits come from the others, which may not be typical.",
    )
    # Elsewhere a NaN stands for a standard error of 0.
    return StudentizedParts(
        **vars(drawn), se=np.where(np.isnan(se), np.inf, se), pivots=t
    ), diagnostics
