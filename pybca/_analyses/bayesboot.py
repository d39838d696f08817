"""`bayesboot`, the Bayesian bootstrap."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from .._base import (
    Diagnostic,
    FloatArray,
    NanPolicy,
    OnError,
    refuse_options,
    reports_warnings,
    table_levels,
    with_shared,
)
from .._data.options import Options
from .._designs.rows import Dirichlet
from .._math.scaling import sorted_columns
from .._random.streams import Seed, stream_of
from .._results.diagnostics import few_clusters
from .._results.interval_methods import IntervalMethod, PercentileInterval, errors_by_folds
from .._results.intervals import FloatOrSeries, MethodName
from .._results.result import ALPHA, Result
from .._results.transforms import Transformation
from .._run.drawing import draw_replicates
from .._run.resolving import fresh_count, resolve


@reports_warnings
@with_shared
def bayesboot(
    x: Any,
    B: int,
    func: Any,
    *,
    alpha: Any = ALPHA,
    verbose: bool | None = None,
    rng: Seed = None,
    args: Sequence[Any] = (),
    kwargs: Mapping[str, Any] | None = None,
    family: Any = None,
    strata: Any = None,
    cluster: Any = None,
    block_length: int | None = None,
    freq_weights: Any = None,
    design: Any = None,
    nan_policy: NanPolicy = "propagate",
    on_error: OnError = "raise",
    n_jobs: int | None = 1,
) -> "PosteriorResult":
    """Draws from the posterior of ``func``, with credible intervals (Rubin 1981).

    Each draw gives the rows, or the clusters, uniform Dirichlet weights, within any strata.

    Parameters
    ----------
    B : int
        The number of draws.
    func : callable or str
        A statistic that takes weights: one marked `weighted`, or a built-in one such as np.mean.
    family : None
        Refused, since the rows are reweighted and not redrawn.
    block_length : None
        Refused, since the rows must be independent.

    Returns
    -------
    PosteriorResult
        The posterior's ``mean`` and ``sd``. Its ``interval`` is an equal-tailed credible one.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> x = np.random.default_rng(0).lognormal(size=50)
    >>> np.round(pybca.bayesboot(x, 4000, np.mean, rng=1).interval(), 1).tolist()
    [1.3, 2.2]
    """
    options = Options.among(locals())
    count, levels = fresh_count("bayesboot", x, B), table_levels(alpha)
    refuse_options(
        "with bayesboot, which reweights independent rows or clusters. Use bootstrap.",
        family=family,
        block_length=block_length,
    )
    options = replace(options, rng=stream_of(rng).seeded("bayesboot").seed)
    problem = resolve(x, count, func, options, Dirichlet.over)
    record = draw_replicates(problem)
    return PosteriorResult._of(record, notes=tuple(problem.notes), _levels=levels)._diagnosed()


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PosteriorResult(Result):
    """The `Result` of `bayesboot`.

    Intervals are equal-tailed credible ones, and a one-sided p-value is a posterior tail.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> x = np.random.default_rng(0).lognormal(size=50)
    >>> round(pybca.bayesboot(x, 2000, np.mean, rng=1).mean, 1)
    1.7
    """

    def _interval_methods(self) -> dict[MethodName, Callable[[], IntervalMethod]]:
        return {"credible": self._credible}

    def _credible(self) -> IntervalMethod:
        values = self._record.values
        errors = errors_by_folds(
            lambda kept: PercentileInterval(sorted_columns(values[kept])), len(values)
        )
        return PercentileInterval(self._ordered, internal_errors=errors)

    def _diagnose(self) -> list[Diagnostic]:
        return super()._diagnose() + few_clusters(self._record)

    def _recompute(self, change: Transformation) -> "PosteriorResult":
        return self._with_record(change.of_record(self._record))

    @property
    def mean(self) -> FloatOrSeries:
        """The posterior mean."""
        return self._per_component(self._record.column_summary.mean, "mean")

    @property
    def sd(self) -> FloatOrSeries:
        """The posterior standard deviation."""
        return self._per_component(self._sdboot, "sd")

    def _stats(self) -> dict[str, FloatArray]:
        return {
            "theta": self._estimate,
            "mean": self._record.column_summary.mean,
            "sd": self._sdboot,
        }

    def _title(self) -> str:
        return "Bayesian bootstrap credible limits"
