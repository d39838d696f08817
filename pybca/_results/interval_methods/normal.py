"""The normal interval of Davison and Hinkley (1997), (2.4): the standard one, less the bias."""

from typing import TYPE_CHECKING

import numpy as np

from ..._math.scaling import spread_error
from ..rules import NormalRule, Rule

if TYPE_CHECKING:
    from ..bca import BcaResult
    from ..nested import StudentizedResult


def normal(result: "BcaResult | StudentizedResult") -> Rule:
    parts, record = result._parts, result._record
    # With an infinite replicate the sd is infinite too, and the centre is of no account.
    bias = np.where(np.isinf(parts.sdboot), 0.0, result._bias("normal"))
    of_mean = parts.sdboot / np.sqrt(np.maximum(record.column_summary.counts, 1))
    return NormalRule(
        parts.estimate - bias,
        parts.sdboot,
        lambda: (of_mean, spread_error(record.values, record.moments)),
    )
