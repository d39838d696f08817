"""p-values and bands that hold for several components at once. A NaN is no test."""

import numpy as np

from .._base import FloatArray
from .scaling import spread


def holm(p: FloatArray) -> FloatArray:
    """Holm (1979), which bounds the chance of any false rejection."""
    order = np.argsort(p)[: np.count_nonzero(~np.isnan(p))]
    adjusted = np.full(len(p), np.nan)
    adjusted[order] = np.maximum.accumulate(p[order] * np.arange(len(order), 0, -1))
    return np.asarray(np.minimum(adjusted, 1.0))


def benjamini_hochberg(p: FloatArray) -> FloatArray:
    """Benjamini and Hochberg (1995), which bounds the false discovery rate."""
    falling = np.argsort(-p)[: np.count_nonzero(~np.isnan(p))]
    adjusted, count = np.full(len(p), np.nan), len(falling)
    adjusted[falling] = np.minimum.accumulate(p[falling] * count / np.arange(count, 0, -1))
    return adjusted


def step_down(observed: FloatArray, draws: FloatArray) -> FloatArray:
    """Romano and Wolf's max-T p-values. Large statistics reject; `draws` has a row for each."""
    rising = np.argsort(observed)[: np.count_nonzero(~np.isnan(observed))]
    largest = np.maximum.accumulate(draws[rising], axis=0)
    p = (1 + (largest >= observed[rising, None]).sum(axis=1)) / (1 + draws.shape[1])
    adjusted = np.full(len(observed), np.nan)
    adjusted[rising[::-1]] = np.maximum.accumulate(p[::-1])
    return adjusted


def in_sds(errors: FloatArray) -> FloatArray:
    """Each row over its sd; all 0 where that is 0 or not finite.

    A row's own values fill its gaps, which would otherwise thin its tails.
    """
    sd = spread(errors.T)
    varies = np.isfinite(sd) & (sd > 0)
    standardised = np.where(varies[:, None], errors, 0.0) / np.where(varies, sd, 1.0)[:, None]
    for index in np.flatnonzero(np.isnan(standardised).any(axis=1)):
        row = standardised[index]
        gaps = np.isnan(row)
        row[gaps] = np.resize(row[~gaps], gaps.sum())
    return np.asarray(standardised)
