"""A second level of bootstrap without new refits, by importance weights: Efron (2014), (6.8)."""

import numpy as np

from .._base import FloatArray
from .duan import Variance, sample_variance
from .monte_carlo import leave_fold_out_shifts

_WEIGHTS_AT_ONCE = 2**21


def reweighted_variance(
    white: FloatArray, centred: FloatArray, tilts: FloatArray, shrinkage: float
) -> tuple[Variance, float]:
    """(6.8) under (6.9), over c; and the median effective sample size of the weights.

    `white` is bb, and `tilts` are normal draws of the natural parameter, both centred and
    whitened. That makes the linear part exact, so only the rest counts towards the shifts.
    """
    means, sizes = [], []
    step = max(_WEIGHTS_AT_ONCE // len(white), 1)
    for start in range(0, len(tilts), step):
        logs = np.sqrt(shrinkage) * tilts[start : start + step] @ white.T
        weights = np.exp(logs - logs.max(axis=1, keepdims=True))
        weights /= weights.sum(axis=1, keepdims=True)
        means.append(weights @ centred)
        sizes.append(1 / np.einsum("ij,ij->i", weights, weights))
    smoothed = np.concatenate(means) / np.sqrt(shrinkage)
    smoothed -= smoothed.mean(axis=0)
    linear = tilts @ (tilts.T @ smoothed / len(tilts))
    shifts = leave_fold_out_shifts((smoothed**2 - linear**2) / len(tilts))
    variance = Variance(sample_variance(smoothed).value, shifts)
    return variance, float(np.median(np.concatenate(sizes)))
