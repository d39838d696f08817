"""bagsd's table by the delta method, and the doubts that it can raise."""

import numpy as np

from ..._base import BoolArray, Doubt, FloatArray, InputError
from ..._formulas.monte_carlo import jackknife_error
from ..._formulas.scaling import column_dot
from ..._formulas.smoothing import DeltaVariance, sd_and_cv
from ..._replicates import DeltaMethod, Record
from ..._results import BaggedParts, about, flagged
from ..doubts import replicate_doubts

_HANDFUL = 0.01


def check_exceeds_sufficient(option: str, count: int, width: int) -> None:
    if count < width + 2:
        raise InputError(
            f"bagsd needs more replicates than the {width} sufficient statistics, but {option} is "
            f"{count}. Use at least {option} = {about(10 * width)}.",
            option=option,
        )


def bagged_parts(record: Record, variance: DeltaVariance) -> BaggedParts:
    """From a variance that was freed of Monte Carlo bias, and so may be negative."""
    mean, scale, centred = record.moments
    sd, cv = sd_and_cv(variance.best, variance.shifts)
    bootstrap = column_dot(centred, centred) / (len(record) - 1)
    return BaggedParts(
        estimate=np.full(len(mean), np.nan) if record.estimate is None else record.estimate,
        smoothed=mean,
        sd=scale * sd,
        cv=cv,
        sd_raw=scale * np.sqrt(variance.raw),
        sd_corrected=scale * np.sqrt(np.where(variance.corrected < 0, np.nan, variance.corrected)),
        sdboot=scale * np.sqrt(bootstrap),
        # By Corollary 1, whatever exceeds the bootstrap variance is noise too.
        in_noise=np.minimum(variance.best, bootstrap) < 2 * jackknife_error(variance.shifts),
        a=variance.a,
        bias=scale * variance.bias,
    )


def delta_parts(record: Record) -> BaggedParts:
    delta = DeltaMethod(record)
    if record.sufficient is not None:
        check_exceeds_sufficient("B", len(record), delta.white.shape[1])
    return bagged_parts(record, delta.variance(record.moments.centred))


def _carried_by_a_handful(centred: FloatArray) -> BoolArray:
    """Whether the largest 1% of the replicates hold over half of the variance."""
    squares = np.square(centred)
    totals, few = squares.sum(axis=0), max(int(_HANDFUL * len(centred)), 1)
    # Only a high kurtosis allows it, which spares sorting the other columns.
    carried = np.asarray(column_dot(squares, squares) * few > (totals / 2) ** 2)
    largest = np.partition(squares[:, carried], -few, axis=0)[-few:]
    carried[carried] = largest.sum(axis=0) > totals[carried] / 2
    return carried


def bagging_doubts(record: Record, parts: BaggedParts) -> list[Doubt]:
    # A selected coefficient or indicator sits at the edge of its replicates as a matter of course.
    doubts = replicate_doubts(record, at_boundary_is_usual=record.models is not None)
    heavy = _carried_by_a_handful(record.moments.centred)
    doubts += flagged(
        "heavy_tails",
        heavy,
        record.names,
        "A handful of replicates carry most of the variance{}, so sdboot, the smoothed estimate "
        "and its sd are unstable. Prefer interval(method='percentile'), and look at the histogram.",
    )
    noisy = (parts.in_noise & ~heavy) | np.isnan(parts.sd_corrected)
    if noisy.any():
        width = record.design.n_units if record.sufficient is None else record.sufficient.shape[1]
        # For a cv of 0.1. In the noise cv understates itself, and B must also grow with n.
        needed = len(record) * (max(parts.cv[noisy].max(), 0.25) / 0.1) ** 2
        needed = max(needed, min(width, 30 * np.sqrt(width)))
        doubts += flagged(
            "variance_in_noise",
            noisy,
            record.names,
            f"B = {len(record)} is too small to tell the smoothed variance from Monte Carlo "
            "noise{}. sd is kept positive but is rough, and sd_corrected is NaN where negative. "
            f"It needs about B = {about(needed)}.",
        )
    return doubts
