"""bagsd's table by the delta method, and the doubts that it can raise."""

from collections.abc import Mapping

import numpy as np

from .._base.errors import InputError
from .._base.types import BoolArray, FloatArray
from .._engine.record import Record
from .._engine.smoothing import DeltaMethod
from .._formulas.monte_carlo import jackknife_error
from .._formulas.scaling import column_dot
from .._formulas.smoothing import sd_and_cv
from .._results.rules import about
from .doubts import flagged, replicate_doubts

_HANDFUL = 0.01


def delta_parts(record: Record) -> dict[str, FloatArray]:
    """The columns of the table, and "in_noise": whether the variance can't be told from 0."""
    mean, scale, centred = record.moments
    delta = DeltaMethod(record)
    if record.sufficient is not None and len(record) < delta.white.shape[1] + 2:
        raise InputError(
            f"bagsd needs more replicates than the {record.sufficient.shape[1]} sufficient "
            f"statistics, but B is {len(record)}. Use at least B = "
            f"{about(10 * record.sufficient.shape[1])}."
        )
    variance = delta.variance(centred)
    sd, cv = sd_and_cv(variance.best, variance.shifts)
    corrected = np.where(variance.corrected < 0, np.nan, variance.corrected)
    return {
        "estimate": np.full(len(mean), np.nan) if record.estimate is None else record.estimate,
        "smoothed": mean,
        "sd": scale * sd,
        "cv": cv,
        "sd_raw": scale * np.sqrt(variance.raw),
        "sd_corrected": scale * np.sqrt(corrected),
        "sdboot": scale * np.sqrt(column_dot(centred, centred) / (len(record) - 1)),
        "a": variance.a,
        "bias": scale * variance.bias,
        "in_noise": variance.best < 2 * jackknife_error(variance.shifts),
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
