"""Smoothed (bagged) estimates and their standard errors."""

from collections.abc import Mapping, Sequence
from typing import Any

from .._base.checks import one_of
from .._base.errors import InputError
from .._engine.options import Options
from .._engine.problem import Plan
from .._engine.record import Record
from .._engine.replicates import Replicates
from .._engine.streams import Seed, stream_of
from .._results.bagged import BaggedResult
from .abcpar import lacks_sufficient
from .bagging_delta import bagging_doubts, delta_parts
from .sources import announced, draw_all, given_record, refuse_scheme, replicate_count


def bagsd(
    x: Any = None,
    B: Any = None,
    func: Any = None,
    *,
    sd_method: str = "delta",
    m: int | None = None,
    verbose: bool | None = None,
    rng: Seed = None,
    args: Sequence[Any] = (),
    kwargs: Mapping[str, Any] | None = None,
    family: Any = None,
    strata: Any = None,
    cluster: Any = None,
    block_length: int | None = None,
    freq_weights: Any = None,
    nan_policy: str = "propagate",
    on_error: str = "raise",
    n_jobs: int | None = 1,
) -> BaggedResult:
    """The mean of the replicates, with a standard error that allows for model selection.

    Averaging over resamples smooths the jumps that selection puts in an estimate. The delta-method
    variance of that average is Σ cov(t*, Y_j)² over the rows j: Efron (2014), Theorems 1 and 2.

    Parameters
    ----------
    x, B, func
        As in `bcajack`. Or finished replicates alone, first or as ``B``: `Replicates`, or a dict
        of ``tt``, the counts ``Y`` or the sufficient statistics ``bb``, and optionally ``t0``.
    sd_method
        How the standard error is estimated: see docs/bagging.md.
    m
        Resample m random groups of rows.

    The other keywords are shared by all functions that resample: see docs/api.md.

    >>> import numpy as np, pybca
    >>> x = np.random.default_rng(0).normal(0.3, size=50)
    >>> result = pybca.bagsd(x, 4000, lambda x: x.mean() * (x.mean() > 0.3), rng=1)
    >>> round(result.smoothed, 1), round(result.sd, 1)
    (0.4, 0.2)
    """
    options = Options.among(locals())
    one_of("sd_method", sd_method, ("delta",))
    record, notes = given_record(x, B, on_error), []
    if record is None:
        count, stream = replicate_count(B), stream_of(rng)
        plan = Plan.of(x, func, options)
        if plan.design.scheme == "blocks":
            raise refuse_scheme("bagsd", "blocks")
        problem = plan.drawn_by(stream, m).prepare()
        model = problem.model
        if model is not None and not any(hasattr(model, f"sufficient{s}") for s in ("", "_batch")):
            raise lacks_sufficient("bagsd", "family")
        record, notes = draw_all(problem, stream, count), problem.notes()
    else:
        options.refuse_drawing(m=m)
        _check_scheme(record)
    parts = delta_parts(record)
    result = BaggedResult(
        replicates=Replicates._of(record),
        names=record.names,
        notes=tuple(notes),
        sd_method=sd_method,
        _parts=parts,
    )
    return announced(result, *bagging_doubts(record, parts))


def _check_scheme(record: Record) -> None:
    scheme = record.design.scheme
    if scheme in ("blocks", "bayesian"):
        raise refuse_scheme("bagsd", scheme)
    if scheme == "unknown":
        raise InputError(
            "bagsd needs each replicate's counts Y or sufficient statistics bb, and has neither."
        )
    if record.counts is None and record.sufficient is None:
        raise lacks_sufficient("bagsd", scheme)
