"""Smoothed (bagged) estimates and their standard errors."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..._base import InputError
from ..._data import Options
from ..._designs import CountedRows, Seed, Stream, stream_of
from ..._formulas.scaling import spread
from ..._replicates import ROUNDED, Record, Replicates, same_values
from ..._results import BaggedResult
from ..._run import Plan, Problem
from ..bca import lacks_sufficient
from ..nested import own_stream
from ..recorded import matched, recorded_plan
from ..sources import (
    analysis_stream,
    draw_all,
    finished,
    given_record,
    keeping,
    refuse_scheme,
    replicate_count,
)
from .delta import bagging_doubts, delta_parts
from .sd_methods import METHODS, Bagging
from .settings import Settings


def bagsd(
    x: Any = None,
    B: Any = None,
    func: Any = None,
    *,
    sd_method: str = "delta",
    B1: int | None = None,
    B2: int | None = None,
    c: float | None = None,
    inflate: bool | None = None,
    correction: bool | None = None,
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
        "delta", "jab" and "reweighted" need only the replicates. "second_level" refits ``func``,
        and "vod", "blend", "dov" and "bab" refit a least-squares selector. See docs/bagging.md.
    B1, B2
        The draws at the first level, and from each at the second: by default 30 and 10 for "bab",
        and 100 and 1000 for "second_level". "reweighted" takes ``B1=1000`` sets of weights.
    c
        For "reweighted", the share of the full variance at which those are drawn; by default 1/9.
    inflate
        For "vod", "blend", "dov" and "bab": False leaves the residuals undivided by √(1 − p/n).
    correction
        For "bab": True multiplies the variance by Duan's (1 + 1/B)/(1 + 1/B2 − 1/B1).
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
    settings = Settings.of(sd_method, B1=B1, B2=B2, c=c, inflate=inflate, correction=correction)
    record, problem = given_record(x, B, on_error), None
    if record is None:
        count, stream = replicate_count(B), stream_of(rng)
        problem = _problem(Plan.of(x, func, options), stream, m, settings)
        record = draw_all(problem, stream, count)
        stream = record.analysis_stream()
    else:
        stream = analysis_stream(record, rng, options, m=m)
        _check_scheme(record, settings)
        if settings.refits:
            record, problem = _rejoined(x, func, record, options, settings)
    bagging = Bagging(record, settings, own_stream(stream), problem, delta_parts(record), [])
    with keeping(record):
        parts = METHODS[sd_method](bagging)
    doubts = [*bagging_doubts(record, parts), *bagging.doubts]
    notes = () if problem is None else tuple(problem.notes())
    return finished(BaggedResult, record, parts, doubts, notes=notes, sd_method=sd_method)


def _problem(plan: Plan, stream: Stream, m: int | None, settings: Settings) -> Problem:
    if plan.design.scheme == "blocks":
        raise refuse_scheme("bagsd", "blocks")
    plan = plan.drawn_by(stream, m)
    settings.check_scheme(plan.design.scheme)
    problem = plan.prepare()
    model = problem.model
    if model is not None and not any(hasattr(model, f"sufficient{s}") for s in ("", "_batch")):
        raise lacks_sufficient("bagsd", "family")
    settings.check_problem(problem)
    return problem


def _check_scheme(record: Record, settings: Settings) -> None:
    scheme = record.design.scheme
    if scheme in ("blocks", "bayesian"):
        raise refuse_scheme("bagsd", scheme)
    if scheme == "unknown":
        raise InputError(
            "bagsd needs each replicate's counts Y or sufficient statistics bb, and has neither."
        )
    if record.counts is None and record.sufficient is None:
        raise lacks_sufficient("bagsd", scheme)
    settings.check_scheme(scheme)


def _rejoined(
    x: Any, func: Any, record: Record, options: Options, settings: Settings
) -> tuple[Record, Problem]:
    """Finished replicates, and the problem on which a method refits."""
    refits = f"{settings.spelled} refits func on new draws"
    if record.design.scheme in ("family", "ensemble"):
        raise InputError(
            f"{refits}, which finished replicates of the scheme {record.design.scheme!r} can't "
            "describe. Pass the data, B as a number, func and any family."
        )
    if x is None or func is None or isinstance(x, Replicates):
        raise InputError(f"{refits}, so it needs the data too: bagsd(x, replicates, func, ...).")
    plan = recorded_plan(x, func, record, options)
    settings.check_scheme(plan.design.scheme)
    problem = plan.prepare()
    settings.check_problem(problem)
    record = matched(record, problem)
    if settings.draws_residuals and not record.runs:
        _check_pairing(record, problem)
    return record, problem


def _check_pairing(record: Record, problem: Problem) -> None:
    """Imported counts are of use only if their columns are the rows of x, in order."""
    assert record.counts is not None
    first = CountedRows(record.counts.matrix()[:1], alike=True)
    value = np.atleast_1d(problem.statistic.one(first, 0)[0])
    if not same_values(value, record.values[0], ROUNDED * spread(record.values)):
        raise InputError(
            "func, on the rows that the first row of Y counts, doesn't give the first replicate. "
            "Pass the func that made them, and x in the order of Y's columns."
        )
