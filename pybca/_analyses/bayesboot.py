"""The Bayesian bootstrap."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._base import FloatArray, NanPolicy, OnError, refuse_options, table_levels, with_shared
from .._data.options import Options
from .._designs.dirichlet import Dirichlet
from .._random.streams import Seed, seeded, stream_of
from .._replicates.record import Record
from .._results.parts import PosteriorParts
from .._results.posterior import PosteriorResult
from .._results.transforms import Change, reanalysed
from .._run.drawing import Run
from .._run.problem import Plan
from .bca.analysis import ALPHA
from .changed import changed
from .doubts import replicate_diagnostics
from .signs import few_cluster_diagnostics
from .sources import finished, fresh_count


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
) -> PosteriorResult:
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
    stream = seeded(stream_of(rng), "bayesboot")
    refuse_options(
        "with bayesboot, which reweights independent rows or clusters. Use bcajack.",
        family=family,
        block_length=block_length,
    )
    plan = Plan.of(x, func, options)
    problem = replace(plan, design=Dirichlet.over(plan.design)).prepare()
    record = Run(problem, stream, count).run(np.arange(count))
    return posterior_result(record, levels, problem.notes)


def posterior_result(record: Record, levels: FloatArray, notes: list[str]) -> PosteriorResult:
    assert record.estimate is not None
    values, diagnostics = (
        record.values,
        replicate_diagnostics(record) + few_cluster_diagnostics(record),
    )
    parts = PosteriorParts(
        estimate=record.estimate, sdboot=record.column_summary.sd, values=values.T
    )
    return finished(PosteriorResult, record, parts, diagnostics, notes=tuple(notes), _levels=levels)


@reanalysed.register
def _again(result: PosteriorResult, change: Change) -> PosteriorResult:
    return posterior_result(changed(result._record, change)[0], result._levels, [])
