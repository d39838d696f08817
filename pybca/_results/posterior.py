"""The result of bayesboot."""

from dataclasses import dataclass

from .._base import FloatArray
from .choices import FloatOrSeries
from .parts import PosteriorParts
from .tabled import DrawnResult


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PosteriorResult(DrawnResult):
    """The `Result` of `bayesboot`.

    Intervals are equal-tailed credible ones, and a one-sided p-value is a posterior tail.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> x = np.random.default_rng(0).lognormal(size=50)
    >>> round(pybca.bayesboot(x, 2000, np.mean, rng=1).mean, 1)
    1.7
    """

    _parts: PosteriorParts

    @property
    def mean(self) -> FloatOrSeries:
        """The posterior mean."""
        return self._per_component(self._record.column_summary.mean, "mean")

    @property
    def sd(self) -> FloatOrSeries:
        """The posterior standard deviation."""
        return self._per_component(self._parts.sdboot, "sd")

    def _stats(self) -> dict[str, FloatArray]:
        parts = self._parts
        return {
            "theta": parts.estimate,
            "mean": self._record.column_summary.mean,
            "sd": parts.sdboot,
        }

    def _title(self) -> str:
        return "Bayesian bootstrap credible limits"
