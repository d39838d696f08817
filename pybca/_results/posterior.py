"""The result of bayesboot."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from .rules import QuantileRule, Rule
from .tabled import TabledResult


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PosteriorResult(TabledResult):
    """Intervals are equal-tailed credible ones, and a one-sided p-value is a posterior tail."""

    _methods: ClassVar[tuple[str, ...]] = ("credible",)
    _stats: ClassVar[dict[str, str]] = {"theta": "estimate", "mean": "mean", "sd": "sdboot"}

    @property
    def mean(self) -> Any:
        """The posterior mean."""
        return self._per_component(self._parts["mean"], "mean")

    @property
    def sd(self) -> Any:
        """The posterior standard deviation."""
        return self._per_component(self._parts["sdboot"], "sd")

    def _rule_from(self, kept: Any) -> QuantileRule:
        return QuantileRule(np.sort(self._parts["values"][:, kept], axis=1))

    def _rule(self, method: str) -> Rule:
        return self._main_rule

    def _title(self) -> str:
        return "Bayesian bootstrap credible limits"
