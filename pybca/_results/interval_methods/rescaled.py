"""Intervals for surveys, on the design's degrees of freedom, and for subsamples."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import scipy

from ..._base import FloatArray
from ..._math.scaling import spread_error
from ..rules import PivotRule, QuantileRule, Rule, StudentRule
from . import classic

if TYPE_CHECKING:
    from ..rescaled import SubsampleResult, SurveyResult


@dataclass(frozen=True)
class _WidenedQuantiles(QuantileRule):
    """Read at the levels at which a normal has the quantiles of t (Hesterberg 2015)."""

    df: float

    def positions(self, levels: FloatArray) -> FloatArray:
        return super().positions(scipy.special.ndtr(scipy.special.stdtrit(self.df, levels)))


def student(result: "SurveyResult") -> Rule:
    parts, record = result._parts, result._record

    def noise() -> tuple[float, FloatArray]:
        is_drawn = result._given_weights is None
        return 0.0, spread_error(record.values, record.moments) * is_drawn

    return StudentRule(parts.estimate, parts.sdboot, noise, df=result.df)


def widened_percentile(result: "SurveyResult") -> Rule:
    result._require_draws("method='percentile'", "Leave method out.", "method")
    return _WidenedQuantiles(result._ordered, result.df)


def shrunken_basic(result: "SubsampleResult") -> Rule:
    rule = classic.basic(result)
    assert isinstance(rule, PivotRule)
    return replace(rule, scale=rule.scale * result._shrinkage)
