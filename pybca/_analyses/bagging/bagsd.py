"""Smoothed (bagged) estimates and their standard errors."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..._base import InputError, NanPolicy, OnError, keyword, with_shared
from ..._data.options import Options
from ..._designs.batches import CountedRows
from ..._designs.parametric import FittedFamily
from ..._random.streams import Seed, SeededStream, own_stream
from ..._replicates.identity import ROUNDED, same_values
from ..._replicates.record import Record
from ..._results.bagged import BaggedResult
from ..._results.transforms import Change, reanalysed
from ..._run.problem import Problem
from ..changed import changed
from ..sources import Source, finished, keeping, refuse_without_sufficient
from .delta import bagging_diagnostics, delta_parts, held_to_bound
from .sd_methods import METHODS, Bagging
from .settings import SdMethod, Settings


@with_shared
def bagsd(
    x: Any = None,
    B: Any = None,
    func: Any = None,
    *,
    sd_method: SdMethod = "delta",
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
    design: Any = None,
    nan_policy: NanPolicy = "propagate",
    on_error: OnError = "raise",
    n_jobs: int | None = 1,
) -> BaggedResult:
    """The mean of the replicates, with a standard error that allows for model selection.

    An estimate jumps when the selected model changes. Its average over resamples, the smoothed or
    bagged estimate, does not, and the same resamples give that average's standard error.

    Parameters
    ----------
    B : int, dict or Replicates
        The number of replicates, of which 4000 is usual. Or finished ones, which may also come
        first and need no data: a dict holds ``tt``, the counts ``Y`` or the sufficient statistics
        ``bb``, and optionally ``t0``.
    sd_method : str
        How the standard error is found.

        - ``"delta"``: from how the replicates vary with each row's count. It runs a little low.
        - ``"jab"``: from the replicates that omit each row. It runs high.
        - ``"delta_jab"``: the mean of those two variances, with a Student's t interval. It is
          pybca's own, and unpublished. In simulations its sd was nearly unbiased, but its 95%
          interval covered 93% on average, and only 86% to 92% for predicted probabilities and
          fully grown trees.
        - ``"vod"``, ``"blend"``, ``"dov"``, ``"bab"``: by refitting a least-squares selector to
          redrawn residuals. Of these, ``"blend"`` covers best.
        - ``"reweighted"``: by reweighting a family's replicates.
        - ``"second_level"``: by bagging anew on each of some resamples.
    B1, B2 : int, optional
        The draws at the first level, and from each at the second: by default 30 and 10 for "bab",
        and 100 and 1000 for "second_level". "reweighted" takes ``B1=1000`` sets of weights.
    c : float, optional
        For "reweighted", the share of the full variance at which those are drawn; by default 1/9.
    inflate : bool, optional
        For "vod", "blend", "dov" and "bab": False leaves the residuals undivided by √(1 − p/n).
    correction : bool, optional
        For "bab": True multiplies the variance by Duan's (1 + 1/B)/(1 + 1/B2 − 1/B1).
    m : int, optional
        Resample m random groups of rows.

    Returns
    -------
    BaggedResult
        With ``smoothed``, its standard error ``sd``, and ``interval``.

    Notes
    -----
    The delta method's variance is Σ cov(t*, Y_j)² over the rows j, where t* is a replicate and Y_j
    the row's count in its resample: Efron (2014), Theorems 1 and 2.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> x = np.random.default_rng(0).normal(0.3, size=50)
    >>> result = pybca.bagsd(x, 4000, lambda x: x.mean() * (x.mean() > 0.3), rng=1)
    >>> round(result.smoothed, 1), round(result.sd, 1)
    (0.4, 0.2)
    """
    options = Options.among(locals())
    settings = Settings.of(sd_method, B1=B1, B2=B2, c=c, inflate=inflate, correction=correction)
    source = Source(x, B, func, options, rng, settings.check_design, m=m)
    problem = _problem(source, settings) if source.given is None or settings.refits else None
    record = source.record()
    if record.counts is None and record.sufficient is None:
        refuse_without_sufficient("bagsd", record.design)
    stream = own_stream(record.analysis_stream() if source.given is None else source.stream)
    return _result(record, settings, stream, problem, source.notes)


def _result(
    record: Record,
    settings: Settings,
    stream: SeededStream,
    problem: Problem | None,
    notes: list[str],
) -> BaggedResult:
    bagging = Bagging(record, settings, stream, problem, delta_parts(record), [])
    with keeping(record):
        settings.check_replicates(record)
        parts = held_to_bound(record, METHODS[settings.method](bagging))
    diagnostics = [*bagging_diagnostics(record, parts), *bagging.diagnostics]
    options = None if settings.refits else {"settings": vars(settings), "stream": vars(stream)}
    fields = {"notes": tuple(notes), "sd_method": settings.method, "_options": options}
    return finished(BaggedResult, record, parts, diagnostics, **fields)


@reanalysed.register
def _again(result: BaggedResult, change: Change) -> BaggedResult:
    if result._options is None:
        raise InputError(
            f"This result can't be transformed, as {keyword('sd_method', result.sd_method)} "
            "refits func, or an earlier release pickled it. Put the transformation in func, or "
            "take the delta method's sd, as in bagsd(result.replicates).transform(f)."
        )
    settings, stream = Settings(**result._options["settings"]), result._options["stream"]
    return _result(changed(result._record, change)[0], settings, SeededStream(**stream), None, [])


def _problem(source: Source, settings: Settings) -> Problem:
    """The problem to draw from, or on which a method refits."""
    refits, given = f"{settings.spelled} refits func on new draws", source.given
    if given is not None and not given.design.is_multinomial:
        raise InputError(
            f"{refits}, which finished replicates of the scheme {given.design.scheme!r} can't "
            "describe. Pass the data, B as a number, func and any family."
        )
    if given is not None and not (source.has_data and source.func is not None):
        raise InputError(f"{refits}, so it needs the data too: bagsd(x, replicates, func, ...).")
    problem = source.problem
    if isinstance(problem.design, FittedFamily) and not problem.design.has_sufficient:
        refuse_without_sufficient("bagsd", problem.design)
    settings.check_problem(problem)
    if settings.draws_residuals and source.given is not None and not source.given.runs:
        _check_pairing(source.given, problem)
    return problem


def _check_pairing(record: Record, problem: Problem) -> None:
    """Imported counts are of use only if their columns are the rows of x, in order."""
    assert record.counts is not None
    first = CountedRows(record.counts.matrix()[:1], alike=True)
    value = np.atleast_1d(problem.evaluator.one(first, 0)[0])
    if not same_values(value, record.values[0], ROUNDED * record.column_summary.sd):
        raise InputError(
            "func, on the rows that the first row of Y counts, doesn't give the first replicate. "
            "Pass the func that made them, and x in the order of Y's columns."
        )
