"""bagsd's table by the delta method, and the doubts that it can raise."""

from collections.abc import Mapping

import numpy as np

from ..._base import BoolArray, FloatArray, InputError
from ..._formulas.monte_carlo import jackknife_error
from ..._formulas.scaling import column_dot
from ..._formulas.smoothing import sd_and_cv
from ..._replicates import DeltaMethod, Record
from ..._results import about
from ..doubts import flagged, replicate_doubts

_HANDFUL = 0.01


def check_exceeds_sufficient(option: str, count: int, width: int) -> None:
    if count < width + 2:
        raise InputError(
            f"bagsd needs more replicates than the {width} sufficient statistics, but {option} is "
            f"{count}. Use at least {option} = {about(10 * width)}."
        )


def corrected_parts(
    record: Record, raw: FloatArray, corrected: FloatArray, best: FloatArray, shifts: FloatArray
) -> dict[str, FloatArray]:
    """The columns of a variance that was freed of Monte Carlo bias, and so may be negative.

    "in_noise" is whether it can't be told from 0.
    """
    _, scale, centred = record.moments
    sd, cv = sd_and_cv(best, shifts)
    bootstrap = column_dot(centred, centred) / (len(record) - 1)
    return {
        "sd": scale * sd,
        "cv": cv,
        "sd_raw": scale * np.sqrt(raw),
        "sd_corrected": scale * np.sqrt(np.where(corrected < 0, np.nan, corrected)),
        "sdboot": scale * np.sqrt(bootstrap),
        # By Corollary 1, whatever exceeds the bootstrap variance is noise too.
        "in_noise": np.minimum(best, bootstrap) < 2 * jackknife_error(shifts),
    }


def delta_parts(record: Record) -> dict[str, FloatArray]:
    mean, scale, centred = record.moments
    delta = DeltaMethod(record)
    if record.sufficient is not None:
        check_exceeds_sufficient("B", len(record), delta.white.shape[1])
    variance = delta.variance(centred)
    return {
        **corrected_parts(record, variance.raw, variance.corrected, variance.best, variance.shifts),
        "estimate": np.full(len(mean), np.nan) if record.estimate is None else record.estimate,
        "smoothed": mean,
        "a": variance.a,
        "bias": scale * variance.bias,
    }


def _carried_by_a_handful(centred: FloatArray) -> BoolArray:
    """Whether the largest 1% of the replicates hold over half of the variance."""
    squares = np.square(centred)
    totals, few = squares.sum(axis=0), max(int(_HANDFUL * len(centred)), 1)
    # Only a high kurtosis allows it, which spares sorting the other columns.
    carried = np.asarray(column_dot(squares, squares) * few > (totals / 2) ** 2)
    largest = np.partition(squares[:, carried], -few, axis=0)[-few:]
    carried[carried] = largest.sum(axis=0) > totals[carried] / 2
    return carried


def bagging_doubts(record: Record, parts: Mapping[str, FloatArray]) -> list[str]:
    # A selected coefficient or indicator sits at the edge of its replicates as a matter of course.
    doubts = replicate_doubts(record, at_boundary_is_usual=record.models is not None)
    heavy = _carried_by_a_handful(record.moments[2])
    doubts += flagged(
        heavy,
        record.names,
        "A handful of replicates carry most of the variance{}, so sdboot, the smoothed estimate "
        "and its sd are unstable. Prefer interval(method='percentile'), and look at the histogram.",
    )
    noisy = (parts["in_noise"] & ~heavy) | np.isnan(parts["sd_corrected"])
    if noisy.any():
        width = record.design.n_units if record.sufficient is None else record.sufficient.shape[1]
        # For a cv of 0.1. In the noise cv understates itself, and B must also grow with n.
        needed = len(record) * (max(parts["cv"][noisy].max(), 0.25) / 0.1) ** 2
        needed = max(needed, min(width, 30 * np.sqrt(width)))
        doubts += flagged(
            noisy,
            record.names,
            f"B = {len(record)} is too small to tell the smoothed variance from Monte Carlo "
            "noise{}. sd is kept positive but is rough, and sd_corrected is NaN where negative. "
            f"It needs about B = {about(needed)}.",
        )
    return doubts
