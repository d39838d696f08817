"""Intervals for a smoothed estimate."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..._base import Diagnostic, FloatArray
from ..._designs.elsewhere import Ensemble
from ..rules import NormalRule, QuantileRule, Rule, StudentRule

if TYPE_CHECKING:
    from ..bagged import BaggedResult


class MembersRule(QuantileRule):
    def diagnostics(self, levels: FloatArray, names: Sequence[Hashable]) -> list[Diagnostic]:
        text = (
            "An ensemble's percentile interval is the spread of its single members, and no "
            "confidence interval for their mean. Use the default method, 'standard'."
        )
        return [Diagnostic("spread_of_members", text)]


def smoothed(result: "BaggedResult") -> Rule:
    parts, count = result._parts, len(result._record)

    def noise() -> tuple[FloatArray, FloatArray]:
        return parts.sdboot / np.sqrt(count), parts.cv

    if parts.df is None:
        return NormalRule(parts.smoothed, parts.sd, noise)
    return StudentRule(parts.smoothed, parts.sd, noise, df=parts.df)


def percentile(result: "BaggedResult") -> Rule:
    is_ensemble = isinstance(result._record.design, Ensemble)
    return (MembersRule if is_ensemble else QuantileRule)(result._ordered)
