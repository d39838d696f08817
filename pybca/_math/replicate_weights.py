"""The variance from a survey's replicate weights: Wolter (2007), chapters 3 and 4."""

import numpy as np

from .._base import FloatArray
from .scaling import binary_scale, is_unbounded


def weighted_deviations(
    values: FloatArray, scales: FloatArray, centre: FloatArray | None
) -> FloatArray:
    """Columns whose products are the covariances. The centre is by default the replicates' mean."""
    used = values[scales > 0]
    with np.errstate(invalid="ignore"):
        deviations = used - (used.mean(axis=0) if centre is None else centre)
    return np.asarray(deviations * np.sqrt(scales[scales > 0])[:, None])


def replicate_se(values: FloatArray, scales: FloatArray, centre: FloatArray | None) -> FloatArray:
    """NaN for a component that lacks a replicate, since each stands for a part of the sample."""
    deviations = weighted_deviations(values, scales, centre)
    size = binary_scale(np.where(np.isfinite(deviations), deviations, 0.0))
    se = size * np.linalg.norm(deviations / size, axis=0)
    return np.where(is_unbounded(values[scales > 0]), np.inf, se)
