"""Intervals from the replicates' quantiles or spread."""

from typing import TYPE_CHECKING

import numpy as np

from ..._base import InputError
from ..rules import BcaRule, NormalRule, PivotRule, QuantileRule, Rule

if TYPE_CHECKING:
    from .. import BaggedResult, BcaResult, PosteriorResult, Result, StudentizedResult


def bca(result: "BcaResult") -> BcaRule:
    return BcaRule(result._ordered, result._parts.z0, result._parts.a, result._interpolates)


def bias_corrected(result: "BcaResult") -> Rule:
    z0 = result._parts.z0
    return BcaRule(result._ordered, z0, np.zeros_like(z0), result._interpolates)


def percentile(result: "Result") -> Rule:
    return QuantileRule(result._ordered)


def credible(result: "PosteriorResult") -> Rule:
    return QuantileRule(np.sort(result._parts.values, axis=1))


def basic(result: "Result") -> Rule:
    estimate = result._parts.estimate
    return PivotRule(result._ordered - estimate[:, None], estimate, np.ones_like(estimate))


def standard(result: "BcaResult | StudentizedResult | BaggedResult") -> Rule:
    if result._record.estimate is None:
        raise InputError(
            "method='unsmoothed' is centred on t0, which was not given.", option="method"
        )
    return NormalRule(result._parts.estimate, result._parts.sdboot)


def smoothed(result: "BaggedResult") -> Rule:
    return NormalRule(result._parts.smoothed, result._parts.sd)
