"""The bootstrap-t and the double bootstrap: Efron and Tibshirani (1993), chapters 12 and 18."""

import numpy as np

from .._base import FloatArray
from .limits import below_scores
from .scaling import EPSILON, binary_scale, spread, usable_counts


def inner_summaries(values: FloatArray, estimate: FloatArray) -> tuple[FloatArray, ...]:
    """From (outer, inner, k) values: each sd, the count below `estimate`, and the usable count.

    A tie counts a half. NaN marks a failed inner replicate; fewer than 2 usable ones give NaN.
    """
    outer, inner, width = values.shape
    finite = np.isfinite(values)
    if not finite.all():
        lost = (np.full((1, width), np.nan),) * 2 + (np.full((1, 1), np.nan),)
        rows = [
            inner_summaries(each[kept][None], estimate) if kept.sum() > 1 else lost
            for each, kept in zip(values, np.asarray(finite.all(axis=2)), strict=True)
        ]
        return tuple(map(np.vstack, zip(*rows, strict=True)))
    runs = np.ascontiguousarray(values.transpose(0, 2, 1))
    shifted = runs - runs[..., :1]
    scale = binary_scale(shifted.T).T
    shifted /= scale[..., None]
    squares = np.einsum("bkm,bkm->bk", shifted, shifted) - shifted.sum(axis=2) ** 2 / inner
    sd = scale * np.sqrt(np.maximum(squares, 0) / (inner - 1))
    below = below_scores(runs, estimate[:, None], sd[..., None], split_ties=True).sum(axis=2)
    return sd, below, np.full((outer, 1), inner)


def summaries_by_component(values: FloatArray, estimate: FloatArray) -> tuple[FloatArray, ...]:
    """As `inner_summaries`, but NaN costs only its own component, and infinity is a value."""
    outer, inner, width = values.shape
    if np.isfinite(values).all() and np.isfinite(estimate).all():
        return (*inner_summaries(values, estimate)[:2], np.full((outer, width), inner))
    runs, centre = values.transpose(1, 0, 2).reshape(inner, -1), np.tile(estimate, outer)
    sd, usable = spread(runs), usable_counts(runs, axis=0)
    below = np.where(np.isnan(runs), 0.0, below_scores(runs, centre, sd, split_ties=True))
    lost = (usable < 2) | np.isnan(centre)
    summaries = (sd, below.sum(axis=0), usable)
    return tuple(np.where(lost, np.nan, each).reshape(outer, width) for each in summaries)


def pivots(
    replicates: FloatArray, errors: FloatArray, estimate: FloatArray, sd: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """t* = (θ* − θ̂)/se*, (12.20), and where se* is 0 to rounding, given the replicates' `sd`.

    There t* is infinite, or 0 if θ* ties with θ̂. An infinite θ* has an infinite t* too, and t* is
    NaN where θ* or its se* is.
    """
    endless = np.isinf(replicates)
    floor = 1e-7 * np.where(np.isfinite(sd), sd, 0.0)
    vanishes = (errors <= np.maximum(floor, 4 * EPSILON * np.abs(replicates))) & ~endless
    side = 1 - 2 * below_scores(replicates, estimate, sd, split_ties=True)
    with np.errstate(invalid="ignore"):
        quotient = (replicates - estimate) / np.where(vanishes | endless, 1.0, errors)
    unbounded = np.where(side == 0, 0.0, np.copysign(np.inf, side))
    return np.where(vanishes | endless, unbounded, quotient), vanishes


def covering_levels(below: FloatArray, usable: FloatArray) -> FloatArray:
    """Sorted, for each row: the levels at which the inner percentile limits pass the estimate.

    The α quantile of a row is the nominal level whose limit has the estimated level α, section
    18.3. A count c of m stands for the levels from c/(m + 1) to (c + 1)/(m + 1), over which equal
    counts are spread evenly, so an exact method gets uniform levels at any m. NaN come last.
    """
    levels = np.empty(below.shape)
    for row, counts, sizes in zip(levels, below, usable, strict=True):
        order = np.argsort(counts, kind="stable")
        ordered = counts[order]
        first, stop = ordered.searchsorted(ordered, "left"), ordered.searchsorted(ordered, "right")
        within = (np.arange(len(ordered)) - first + 0.5) / (stop - first)
        row[:] = np.sort((ordered + within) / (sizes[order] + 1))
    return levels
