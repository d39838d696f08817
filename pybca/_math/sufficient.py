"""Regressing replicates on their sufficient statistics: Efron and Narasimhan (2020), A.1."""

from typing import NamedTuple

import numpy as np
import scipy

from .._base import BoolArray, FloatArray
from .influence import acceleration_of_moments
from .scaling import column_dot, safe_ratio

NEAR_SHARE, TRUNCATION = 0.333, 0.001  # bcaboot's defaults for pct and trun


def standardised(sufficient: FloatArray) -> FloatArray:
    """Return the columns with the mean 0 and the sd 1."""
    centred = sufficient - sufficient.mean(axis=0)
    return safe_ratio(centred, np.sqrt(column_dot(centred, centred) / (len(centred) - 1)))


def central_rows(standard: FloatArray, share: float) -> BoolArray:
    """Return the rows strictly below the `share` quantile of squared length.

    A discrete statistic can leave too few distinct rows there to give a slope, where bcaboot
    fails. The share is then widened until it does give one.
    """
    lengths = np.einsum("ij,ij->i", standard, standard)
    while True:
        central = np.asarray(lengths < np.quantile(lengths, min(share, 1.0)))
        rows = standard[central]
        if len(rows) > standard.shape[1]:
            centred = rows - rows.mean(axis=0)
            if (np.linalg.eigvalsh(centred.T @ centred) > 1e-14 * len(rows)).all():
                return central
        if share >= 1:
            return np.ones(len(standard), dtype=bool)
        share *= 1.25


def _slopes(predictors: FloatArray, responses: FloatArray) -> FloatArray:
    centred = predictors - predictors.mean(axis=0)
    return np.asarray(np.linalg.lstsq(centred, responses - responses.mean(axis=0), rcond=None)[0])


class ParametricFit(NamedTuple):
    """The last axis is the components'. The first three have a row per truncation."""

    a: FloatArray
    az: FloatArray
    sdd: FloatArray
    A: FloatArray
    sdu: FloatArray
    mean: FloatArray


def parametric_statistics(
    replicates: FloatArray, sufficient: FloatArray, truncations: FloatArray, share: float
) -> ParametricFit:
    """Return bcapar's constants, from the gradient among the `share` of rows nearest the centre."""
    standard = standardised(sufficient)
    central = central_rows(standard, share)
    local = standard @ _slopes(standard[central], replicates[central])
    overall = standard @ _slopes(standard, replicates)
    bounds = np.quantile(local, np.stack([truncations, 1 - truncations]), axis=0)
    clipped = np.clip(local, bounds[0][:, None], bounds[1][:, None])
    clipped -= clipped.mean(axis=1, keepdims=True)
    squares = clipped * clipped
    variance = squares.sum(axis=1) / (len(local) - 1)
    sdd = np.sqrt(variance)
    mean = replicates.mean(axis=0)
    third = column_dot(np.square(replicates - mean), local) / len(local)
    return ParametricFit(
        acceleration_of_moments(variance, (squares * clipped).mean(axis=1)),
        scipy.special.ndtri(
            scipy.special.expit(-7.5 * safe_ratio(local, sdd[:, None])).mean(axis=1)
        ),
        sdd,
        safe_ratio(third, 2 * local.var(axis=0, ddof=1) * replicates.std(axis=0, ddof=1)),
        (2 * local - overall).std(axis=0, ddof=1),
        mean,
    )


def unexplained_shares(replicates: FloatArray, sufficient: FloatArray) -> FloatArray:
    """Return the share of each column's variance that no smooth function of `sufficient` explains.

    Such a function is taken as a cubic along its gradient, plus a multiple of the squared distance
    from the centre. The replicates are centred, and the sufficient statistics are whitened.
    """
    linear = np.column_stack([sufficient, np.square(sufficient).mean(axis=1) - 1])
    slopes = _slopes(linear, replicates)
    residuals, along = replicates - linear @ slopes, sufficient @ slopes[:-1]
    for power in (2, 3):
        term = along**power - np.mean(along**power, axis=0)
        term -= linear @ _slopes(linear, term)
        residuals -= term * safe_ratio(column_dot(term, residuals), column_dot(term, term))
    return safe_ratio(column_dot(residuals, residuals), column_dot(replicates, replicates))
