"""`bootstrap` and `bcajack`, and the one sequence of steps that both take."""

import inspect
import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any, Literal, cast, get_args

import numpy as np

from .._base import (
    MOST_JACKKNIFE_SAMPLES,
    MOST_VALUES,
    Diagnostic,
    InputError,
    NanPolicy,
    OnError,
    StatisticError,
    Ties,
    check_limit,
    held_diagnostics,
    keyword,
    one_of,
    positive_number,
    refuse_options,
    reports_warnings,
    show,
    whole_number,
    with_shared,
)
from .._data.options import Options
from .._data.probes import refuse_list_of_samples
from .._designs.design import Design, Ensemble
from .._designs.families import FittedFamily
from .._designs.rows import Dirichlet
from .._designs.subsample import Subsamples
from .._designs.survey import ReplicateWeights, RescaledSurvey
from .._math.influence import Jackknife
from .._random.streams import Seed, Stream
from .._replicates.record import Record
from .._replicates.relation import refuse_out_of_step
from .._replicates.replicates import Replicates
from .._results.intervals import MethodName
from .._results.result import ALPHA, Result
from .._run.checkpoints import Checkpoint
from .._run.drawing import draw_replicates
from .._run.groups import without_lost_groups
from .._run.jackknife import PARTITIONS, run_jackknife
from .._run.problem import Problem
from .._run.resolving import (
    analysis_stream,
    finished_replicates,
    replicate_count,
    resolve,
    with_estimate,
)
from .._sources.engines import source_of
from .._sources.reduction import reduced
from .._sources.source import Source
from .._statistics.joined import GroupedStatistic
from .bagging.result import bagged
from .bagging.settings import SdSettings
from .bayesboot import PosteriorResult
from .bca.bcapar import ParametricResult
from .bca.nonparametric import NonparametricResult
from .bca.result import BcaSettings
from .bca.reweighting import Reweighting
from .nested.studentized import studentized
from .subsample import SubsampleResult
from .survey import SurveyResult

_DEFAULT_COUNT, _MOST_FOR_TOLERANCE = 2000, 10**6
_ROUNDS, _FOLDS, _NEAR = 2, 10, 0.333  # K, J and pct, as in bcajack and bcajack2
_PARAMETRIC_ROUNDS = 6  # K, as in bcapar
_OF_OTHER_ANALYSES = ("calibrated", "credible", "bagged_t", "unsmoothed", "abcquad")


def _run(
    x: Any,
    B: Any,
    func: Any,
    options: Options,
    settings: BcaSettings,
    check_design: Callable[[Design], None],
    m: int | None,
    mr: int = PARTITIONS,
    next_count: Callable[[Result], int] | None = None,
) -> tuple[Result, Problem]:
    """Bootstrap func(x), from the arguments to a result that lacks only its warnings.

    `check_design` refuses a design that the caller has no interval for. `next_count` may look at a
    result, and ask for more replicates than it has.
    """
    finished = finished_replicates(x, B, options, bare=True)
    count = len(finished) if finished else replicate_count(B)
    m = m if m is None else whole_number("m", m, 2)

    def accept(design: Design) -> None:
        check_design(design)
        if type(design) not in _RESCALED:
            settings.check_count(count)
        if options.by is None:  # With by=, m applies to each group, and may exceed its size.
            design.checked_groups(m)

    if finished is not None:
        check_design(finished.design)
    with Checkpoint(options) as checkpoint:
        # Read the data, choose how to resample them, and compute the estimate.
        problem = resolve(x, finished or count, func, checkpoint.continuing(options), accept)

        # The jackknife gives the acceleration a. It comes first, as it is the likelier to fail.
        jackknife = _jackknife_of(problem, m, mr)

        while True:
            # Compute the statistic on each resample. These replicates give the bias correction z0.
            record = draw_replicates(problem, checkpoint)

            # The result reads its limits off the sorted replicates, at any level that is asked for.
            result = _result_of(problem, record, jackknife, settings)
            if next_count is None or (count := next_count(result)) <= problem.count:
                return result, problem
            problem, checkpoint.earlier = replace(problem, count=count), [record]


def _jackknife_of(problem: Problem, m: int | None, rounds: int) -> Jackknife | None:
    """Return the jackknife, unless the design has none, or func can't be run on fewer rows."""
    try:
        return run_jackknife(problem, m, rounds) if problem.has_jackknife else None
    except StatisticError:
        # The data of a family need not be a sample: they may be two estimates of a variance.
        if isinstance(problem.resampler, FittedFamily) and problem.resampler.has_sufficient:
            return None
        raise


def _result_of(
    problem: Problem, record: Record, jackknife: Jackknife | None, settings: BcaSettings
) -> Result:
    """Return the kind of result that suits the design."""
    if jackknife is None and problem.has_jackknife:
        result = ParametricResult._from_sufficient(record, settings, problem.stream)
        return replace(result, notes=(*problem.notes, "a is from the sufficient statistics."))
    if jackknife is None:
        return _without_jackknife(record, settings, problem.stream, problem.notes)
    if isinstance(problem.statistic, GroupedStatistic):
        record = without_lost_groups(record, problem)
    return NonparametricResult._from_jackknife(
        record,
        jackknife,
        notes=tuple(problem.notes),
        _reweighting=Reweighting.of(problem, record),
        **settings.fields(record, problem.stream),
    )


@reports_warnings
@with_shared
def bootstrap(
    x: Any,
    func: Any = None,
    B: int | Replicates = _DEFAULT_COUNT,
    *,
    by: Any = None,
    method: MethodName = "auto",
    tolerance: float | None = None,
    buckets: int | None = None,
    design: Any = None,
    shortcuts: bool = True,
    on_error: OnError = "keep",
    rng: Seed = None,
    args: Sequence[Any] = (),
    kwargs: Mapping[str, Any] | None = None,
    strata: Any = None,
    cluster: Any = None,
    block_length: int | Literal["auto"] | None = None,
    freq_weights: Any = None,
    family: Any = None,
    nan_policy: NanPolicy = "propagate",
    ties: Ties | None = None,
    m: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    resume: Replicates | None = None,
    n_jobs: int | None = 1,
    verbose: bool | None = None,
) -> NonparametricResult:
    """Confidence intervals and standard errors for ``func(x)``, by the bootstrap.

    On easy problems the intervals are BCa, as `bcajack`'s are. Where BCa would cover too little,
    as with small samples, few clusters or rare events, another method takes its place. The result
    prints as its ``summary()``, and names the method.

    Parameters
    ----------
    x : array, Series, DataFrame, tuple, GroupBy, fitted model, Replicates, path or lazy table
        The data, whose rows are the units. The rows of a tuple are resampled together, and
        `independent` samples apart. A fitted model is a result of statsmodels' OLS, WLS, GLM,
        Logit, Probit, Poisson, NegativeBinomial, MNLogit, OrderedModel, QuantReg, RLM, PHReg,
        MixedLM or GEE, which is refitted to each resample of its rows or groups. Parquet or CSV
        files, an Arrow dataset, a Polars LazyFrame, a DuckDB relation and a Dask DataFrame are
        read in batches, and need not fit in memory.
    func : callable, str, selector or dict
        The statistic, or a dict of several. One of a single column, such as ``np.mean``, gives a
        component for each column or sample. One with an ``axis`` parameter is called on many
        resamples at once. Beside a fitted model it maps a refit to numbers, by default ``params``.
    B : int or Replicates
        The number of replicates, or those that were drawn from x already.
    method : str
        The result's default interval method, as in `Result.interval`. "studentized" runs
        `studentized`. Under `RSeed`, "auto" leaves the default as R has it.
    tolerance : float, optional
        Draw on from B, up to a million replicates, until ``mc_error`` is at most this.
    buckets : int, optional
        Add the rows up in this many random buckets, and resample those. Data that are not in
        memory get 16,384 by default. It serves functions of sums, and quantiles.
    shortcuts : bool
        Whether to draw from the statistic's exact bootstrap law, where that is known and quicker.
        Without a shortcut, the resamples are those of `replicate` with the same seed. There, as in
        R, ``np.mean`` of a table is one number.
    on_error : {"keep", "drop", "raise"}
        ``"keep"`` lets a failure cost only the components that it touches, with a warning.
        ``"drop"`` leaves out the whole resample, and ``"raise"`` stops.
    rng : int, Generator or RSeed, optional
        The seed. ``RSeed(s)`` gives the resamples of R's ``boot``.
    family : str or Family, optional
        Draw new data from a model, and not from the rows. Beside a fitted model it is
        ``"model"``, ``"residual"`` or ``"wild"``.
    m : int, optional
        Jackknife m random groups of rows and not each row, which saves time with a slow func.

    Returns
    -------
    NonparametricResult
        With ``summary``, ``interval``, ``pvalue``, ``transform``, ``contrasts`` and ``plot``. Where
        BCa doesn't apply, it is another kind of `Result` that has these too.

    Examples
    --------
    >>> import numpy as np, pandas as pd, pybca
    >>> rng = np.random.default_rng(0)
    >>> df = pd.DataFrame({"arm": ["a", "b"] * 100, "revenue": rng.lognormal(size=200)})
    >>> result = pybca.bootstrap(df, np.mean, by="arm", rng=1)
    >>> result.summary()[["estimate", "low", "high"]].round(1)
          estimate  low  high
    name
    a          1.4  1.2   1.8
    b          1.7  1.4   2.0
    """
    options = Options.among(locals(), r_order="boot", by_column=True, takes_random=True)
    settings = BcaSettings.of(ALPHA, _ROUNDS, _FOLDS, ties)
    _refuse_other_conventions(x, func, B)
    if tolerance is not None:
        positive_number("tolerance", tolerance)
        if options.follows_r or isinstance(x, Replicates) or not isinstance(B, Real):
            refuse_options("with finished replicates, or under RSeed.", tolerance=tolerance)
    foreign = () if isinstance(x, Replicates) else _OF_OTHER_ANALYSES
    one_of("method", method, [each for each in get_args(MethodName) if each not in foreign])
    x, notes = source_of(x) or x, tuple[str, ...]()
    if isinstance(x, Source) or buckets is not None:
        obstacle = _against_buckets(B, method, settings)
        x, func, options, notes = reduced(x, func, options, buckets, obstacle)
    if method == "studentized":
        unused = {"tolerance": tolerance, "m": m, "checkpoint": checkpoint, "resume": resume}
        refuse_options(f"with {keyword('method', method)}.", ties=ties, **unused)
        return cast(NonparametricResult, _studentized(x, B, func, options))
    if (record := finished_replicates(x, None, options)) is not None:
        count = None if B is _DEFAULT_COUNT else B  # A 2000 that was passed is another object.
        refuse_options("when the replicates are passed first.", func=func, B=count, by=by, m=m)
        result, resampled = _of_replicates(record, settings, rng), record.design.describe()
    else:
        x = x[0] if type(x) is tuple and len(x) == 1 else x
        next_count = None if tolerance is None else partial(_count_for, tolerance, method)
        result, problem = _run(
            x, B, func, options, settings, _check_for_bootstrap, m, next_count=next_count
        )
        resampled = problem.description
    result = replace(_with_default(result, method), _resampled=resampled)
    result = replace(result, notes=(*notes, *result.notes)) if notes else result
    result = result if tolerance is None else _reporting(result, tolerance)
    return cast(NonparametricResult, result._diagnosed())


@reports_warnings
@with_shared
def bcajack(
    x: Any = None,
    B: Any = None,
    func: Any = None,
    *,
    m: int | None = None,
    mr: int = PARTITIONS,
    K: int = _ROUNDS,
    J: int = _FOLDS,
    alpha: Any = ALPHA,
    verbose: bool | None = None,
    rng: Seed = None,
    args: Sequence[Any] = (),
    kwargs: Mapping[str, Any] | None = None,
    ties: Ties | None = None,
    family: Any = None,
    strata: Any = None,
    cluster: Any = None,
    block_length: int | Literal["auto"] | None = None,
    freq_weights: Any = None,
    design: Any = None,
    nan_policy: NanPolicy = "propagate",
    on_error: OnError = "raise",
    n_jobs: int | None = 1,
) -> NonparametricResult:
    """Confidence intervals for ``func(x)`` that correct for bias and skewness, as in R's bcaboot.

    These are BCa (bias-corrected and accelerated) intervals. They read the replicates at levels
    that are adjusted by a bias correction z0, from the replicates, and an acceleration a, from a
    jackknife that leaves out each row in turn. `bootstrap` adds groups, fitted models and a
    default interval that keeps its level in small samples.

    Parameters
    ----------
    B : int, array or Replicates
        The number of replicates, of which 2000 is usual, or finished ones.
    m : int, optional
        Leave out m random groups of rows, and not each row. Above 5,000 rows the default is 400,
        unless the statistic's jackknife has a closed form.
    mr : int
        How many such random partitions to average over.

    Returns
    -------
    NonparametricResult
        Its ``interval`` gives the limits at any level, and ``lims`` and ``stats`` are R's tables.

    Notes
    -----
    The limit at level α is the quantile of the replicates at Φ(z0 + Z/(1 − aZ)), with
    Z = z0 + Φ⁻¹(α): Efron and Narasimhan (2020), equation 2.2.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> x = np.random.default_rng(0).lognormal(size=50)
    >>> result = pybca.bcajack(x, 2000, np.mean, rng=1)
    >>> np.round(result.interval(0.9), 1).tolist()
    [1.4, 2.1]
    """
    options, settings = Options.among(locals()), BcaSettings.of(alpha, K, J, ties)
    rounds = whole_number("mr", mr, 1)
    check_limit("mr", rounds, MOST_JACKKNIFE_SAMPLES, "A few partitions are enough.", option="mr")
    if x is None or isinstance(x, Replicates):
        raise InputError(
            "bcajack needs the data and func for its jackknife: bcajack(x, B, func). With only "
            "replicates and their counts, use bcajack2."
        )
    result, problem = _run(x, B, func, options, settings, _check_for_bcajack, m, rounds)
    notes = result.notes
    if (
        isinstance(result, NonparametricResult)
        and problem.has_jackknife
        and not result._record.counts
    ):
        notes += ("sdu is NaN, as it needs counts of independently drawn rows.",)
    return cast(NonparametricResult, replace(result, notes=notes)._diagnosed())


def _against_buckets(B: Any, method: str, settings: BcaSettings) -> str | None:
    """Check B before a long pass over the data, and return what rules buckets out, if anything."""
    if not isinstance(B, Real):
        return "finished replicates"
    settings.check_count(replicate_count(B))
    return keyword("method", method) if method == "studentized" else None


def _with_default(result: Result, method: str) -> Result:
    """Return the result with this default method. Under `RSeed`, R's stands in for "auto"."""
    is_rs = method == "auto" and result._record.follows_r
    return replace(result, _default_method=result._base_method if is_rs else result._method(method))


def _largest_error(result: Result) -> float:
    """Return the largest finite Monte Carlo error of the default 95% limits."""
    errors = result._summary(0.95, None)[0]["mc_error"]
    return float(errors[np.isfinite(errors)].max(initial=0))


def _count_for(tolerance: float, method: str, result: Result) -> int:
    """Return the number of replicates at which the Monte Carlo error should be within tolerance."""
    count, error = result._record.runs[0].planned, _largest_error(_with_default(result, method))
    if error <= tolerance:
        return count
    # The error falls as 1/√B. Its estimate is noisy, so the steps are neither tiny nor huge.
    next_count = count * np.clip(1.1 * min(error / tolerance, 10) ** 2, 1.25, 8)
    return min(math.ceil(next_count), _MOST_FOR_TOLERANCE, MOST_VALUES // 8 // len(result.names))


def _reporting(result: Result, tolerance: float) -> Result:
    """Return the result with a note of how many replicates it took, or a warning if too many."""
    count, error = len(result._record), _largest_error(result)
    if error <= tolerance:
        note = f"It took B = {count:,} to bring mc_error within {tolerance:g}."
        return replace(result, notes=(*result.notes, note))
    text = (
        f"mc_error is still {error:.2g}, above the tolerance of {tolerance:g}, at the limit of "
        f"B = {count:,}. Pass a larger tolerance, or a larger B."
    )
    return replace(result, warnings=(*result.warnings, Diagnostic("tolerance_not_met", text)))


def _studentized(x: Any, B: Any, func: Any, options: Options) -> Result:
    """Return `studentized`'s result for the same call, which prints as its summary."""
    shared = inspect.signature(studentized).parameters.keys() & vars(options).keys()
    count = None if isinstance(x, Replicates) else B
    with held_diagnostics():  # `bootstrap` gives the warnings.
        result = studentized(x, count, func, **{name: vars(options)[name] for name in shared})
    return replace(result, _resampled=result._record.design.describe())


# These designs' replicates must be rescaled, and have no BCa limits.
_RESCALED: dict[type[Design], type[Result]] = {
    RescaledSurvey: SurveyResult,
    ReplicateWeights: SurveyResult,
    Subsamples: SubsampleResult,
}


def _check_for_bootstrap(design: Design) -> None:
    is_served = design.has_jackknife or design.only_method or type(design) in _RESCALED
    design.require(bool(is_served), "bootstrap, given the data too,")


def _check_for_bcajack(design: Design) -> None:
    design.require(design.has_jackknife or design.is_parametric, "bcajack")
    if design.is_parametric and design.n_units and design.units.totals().max() < 2:
        raise InputError("bcajack needs at least 2 rows for its jackknife. Use bcapar.")


def _refuse_other_conventions(x: Any, func: Any, B: Any) -> None:
    """Refuse a call that is written as for bcajack or for SciPy, and say what to write."""
    if isinstance(func, int | float | Replicates) or callable(B) or isinstance(B, str):
        raise InputError(
            f"bootstrap takes func before B, unlike bcajack, but func is {show(func)} and B is "
            f"{show(B)}. Call bootstrap(x, func), or bootstrap(x, func, B=2000).",
            option="func",
        )
    refuse_list_of_samples(x)


def _without_jackknife(
    record: Record, settings: BcaSettings, stream: Stream, notes: Sequence[str]
) -> Result:
    """Return the result of a design that has no acceleration, with the interval that suits it."""
    if (kind := _RESCALED.get(type(record.design))) is not None:
        return kind._of(with_estimate(record, "bootstrap"), notes=tuple(notes))
    fields = settings.fields(record, stream)
    return NonparametricResult._without_acceleration(record, notes=tuple(notes), **fields)


def _of_replicates(record: Record, settings: BcaSettings, rng: Seed) -> Result:
    """Return the best intervals that finished replicates allow, without their data."""
    design, stream = record.design, analysis_stream(record, rng)
    if isinstance(design, Ensemble):
        return bagged(record, SdSettings.of(None), stream.beyond_r())
    if record.estimate is None:
        note = "These are percentile limits, as the replicates came without the estimate t0."
        return _without_jackknife(record, settings, stream, [note])
    if type(design) in _RESCALED or design.only_method or any(e.is_random for e in record.facts):
        return _without_jackknife(record, settings, stream, [])
    if isinstance(design, Dirichlet):
        return PosteriorResult._of(record)
    if record.jackknife is not None:
        fields = settings.fields(record, stream)
        return NonparametricResult._from_jackknife(record, record.jackknife, **fields)
    refuse_out_of_step(record)
    if record.counts is not None and design.has_counts:
        return NonparametricResult._from_counts(record, _NEAR, **settings.fields(record, stream))
    reason = "the replicates have neither counts of independent rows nor sufficient statistics"
    if record.sufficient is not None:
        try:
            return ParametricResult._from_sufficient(
                record, replace(settings, rounds=_PARAMETRIC_ROUNDS), stream
            )
        except InputError as too_few:
            reason = f"BCa needs more replicates: {str(too_few).rstrip('.')}"
    design.require(design.has_jackknife, "bootstrap")
    note = (
        f"These limits are only bias-corrected, as {reason}. For BCa limits, pass the data too: "
        "bootstrap(x, func, B=replicates)."
    )
    return _without_jackknife(record, settings, stream, [note])
