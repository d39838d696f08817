"""`bagsd`: smoothed (bagged) estimates and their standard errors."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..._base import InputError, NanPolicy, OnError, reports_warnings, with_shared
from ..._data.options import Options
from ..._designs.batches import CountedRows
from ..._designs.families import FittedFamily
from ..._math.scaling import same_values
from ..._random.streams import Seed
from ..._replicates.record import ROUNDED, Record
from ..._replicates.relation import refuse_out_of_step
from ..._replicates.replicates import Replicates
from ..._run.drawing import draw_replicates
from ..._run.problem import Problem
from ..._run.resolving import (
    analysis_stream,
    finished_replicates,
    refuse_without_sufficient,
    replicate_count,
    resolve,
)
from .result import BaggedResult, bagged
from .settings import SdMethod, SdSettings


@reports_warnings
@with_shared
def bagsd(
    x: Any = None,
    B: Any = None,
    func: Any = None,
    *,
    sd_method: SdMethod | None = None,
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
    sd_method : str, optional
        How the standard error is found. By default ``sd`` is that of ``"delta"``, and the interval
        uses that of ``"delta_jab"`` where there are counts. A method that you name serves both.

        - ``"delta"``: from how the replicates vary with each row's count. It runs a little low.
        - ``"jab"``: from the replicates that omit each row. It runs high.
        - ``"delta_jab"``: the mean of those two variances, which was nearly unbiased in
          simulations. It is pybca's own, and unpublished.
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
        With ``smoothed``, its standard error ``sd``, and ``interval``. The default interval,
        ``"bagged_t"``, is pybca's own and unpublished. Efron's is ``"standard"``.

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
    options = Options.among(locals(), takes_random=True)
    settings = SdSettings.of(sd_method, B1=B1, B2=B2, c=c, inflate=inflate, correction=correction)
    finished = finished_replicates(x, B, options, m=m)
    if finished is not None:
        settings.check_design(finished.design)
        refuse_out_of_step(finished, needs_slopes=True)
        if not settings.refits:
            return bagged(
                finished, settings, analysis_stream(finished, rng).beyond_r()
            )._diagnosed()
        _check_can_refit(finished, x, func, settings)
    problem = resolve(x, finished or replicate_count(B), func, options, settings.check_design, m)
    if isinstance(problem.resampler, FittedFamily) and not problem.resampler.has_sufficient:
        refuse_without_sufficient("bagsd", problem.design)
    settings.check_problem(problem)
    if settings.draws_residuals and problem.finished is not None and not problem.finished.runs:
        _check_pairing(problem.finished, problem)
    record = draw_replicates(problem)
    stream = problem.stream if finished else record.analysis_stream()
    return bagged(record, settings, stream.beyond_r(), problem)._diagnosed()


def _check_can_refit(finished: Record, x: Any, func: Any, settings: SdSettings) -> None:
    """Refuse finished replicates that an sd_method can't add its own refits to."""
    refits = f"{settings.spelled} refits func on new draws"
    if not finished.design.is_multinomial:
        raise InputError(
            f"{refits}, which finished replicates of the scheme {finished.design.scheme!r} can't "
            "describe. Pass the data, B as a number, func and any family."
        )
    if x is None or isinstance(x, Replicates) or func is None:
        raise InputError(f"{refits}, so it needs the data too: bagsd(x, replicates, func, ...).")


def _check_pairing(record: Record, problem: Problem) -> None:
    """Refuse imported counts whose columns are not the rows of x, in order."""
    assert record.counts is not None
    first = CountedRows(record.counts.matrix()[:1], alike=True)
    value = np.atleast_1d(problem.statistic.value_on(first, 0)[0])
    if not same_values(value, record.values[0], ROUNDED * record.column_summary.sd):
        raise InputError(
            "func, on the rows that the first row of Y counts, doesn't give the first replicate. "
            "Pass the func that made them, and x in the order of Y's columns."
        )
