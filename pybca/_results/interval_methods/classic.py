"""Intervals from the replicates' quantiles or spread."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ..._base import InputError, keyword
from ..._math.scaling import spread_error
from ..rules import BcaRule, NormalRule, PivotRule, QuantileRule, Rule

if TYPE_CHECKING:
    from ..bagged import BaggedResult
    from ..bca import BcaResult
    from ..nested import StudentizedResult
    from ..posterior import PosteriorResult
    from ..result import Result


def bca(result: "BcaResult") -> Rule:
    return _corrected(result, accelerated=True)


def bias_corrected(result: "BcaResult") -> Rule:
    return _corrected(result, accelerated=False)


def _corrected(result: "BcaResult", *, accelerated: bool) -> Rule:
    z0, a = result._parts.z0, result._parts.a if accelerated else np.zeros(len(result.names))
    errors = None if result._fold_members is None else partial(result._jacksd, accelerated)
    return BcaRule(result._ordered, z0, a, result._interpolates, errors)


def percentile(result: "Result") -> Rule:
    return QuantileRule(result._ordered)


def credible(result: "PosteriorResult") -> Rule:
    return QuantileRule(np.sort(result._parts.values, axis=1))


def _require_estimate(result: "Result", method: str) -> None:
    if result._record.estimate is None:
        message = f"{keyword('method', method)} is centred on t0, which was not given."
        raise InputError(message, option="method")


def basic(result: "Result") -> Rule:
    _require_estimate(result, "basic")
    estimate = result._parts.estimate
    # Nothing can be reflected about an infinite estimate.
    centre = np.where(np.isfinite(estimate), estimate, np.nan)
    return PivotRule(result._ordered - centre[:, None], centre, np.ones_like(centre))


def standard(result: "BcaResult | StudentizedResult | BaggedResult") -> Rule:
    parts, record = result._parts, result._record
    return NormalRule(
        parts.estimate, parts.sdboot, lambda: (0.0, spread_error(record.values, record.moments))
    )


def unsmoothed(result: "BaggedResult") -> Rule:
    _require_estimate(result, "unsmoothed")
    return standard(result)
