"""The one call for everyday work."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, TypeVar, cast

from ..._base import (
    InputError,
    NanPolicy,
    OnError,
    Ties,
    flag,
    refuse_options,
    show,
    whole_number,
    with_shared,
)
from ..._data.dataset import Dataset
from ..._data.options import Options
from ..._designs.design import Design
from ..._designs.survey import Survey
from ..._random.streams import RStream, Seed, stream_of
from ..._replicates.replicates import Replicates
from ..._results.nonparametric import NonparametricResult
from ..._results.result import Result
from ..._run.habits import check_arguments, refuse_list_of_samples
from ..._run.jackknife import run_jackknife
from ..._run.problem import Plan
from ..bca.analysis import ALPHA, Analysis, Settings
from ..bca.jackknifed import jackknife_result
from ..reweighting import with_reweighting
from ..sources import Source, given_record, replicate_count
from .by_group import by_group
from .domains import Domains
from .fitted.restating import is_model, restated
from .forms import Adapted, adapted, hidden_diagnostics
from .given import by_design, from_replicates, unaccelerated
from .grouping import from_group_by, is_group_by, read_by
from .groups import Groups, groups_by, groups_of_samples
from .shortcuts import by_shortcut
from .signatures import takes_one_sample
from .wording import counted, resampled

_DEFAULT_COUNT = 2000
_ROUNDS, _FOLDS = 2, 10  # of the internal errors, as in bcajack
_AnyResult = TypeVar("_AnyResult", bound=Result)


@with_shared
def bootstrap(
    x: Any,
    func: Any = None,
    B: int | Replicates = _DEFAULT_COUNT,
    *,
    by: Any = None,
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
    n_jobs: int | None = 1,
    verbose: bool | None = None,
) -> NonparametricResult:
    """Confidence intervals and standard errors for ``func(x)``, by the bootstrap.

    The intervals are BCa, as `bcajack`'s are, wherever the design allows that. The result prints
    as its ``summary()``.

    Parameters
    ----------
    x : array, Series, DataFrame, tuple, GroupBy, fitted model or Replicates
        The data, whose rows are the units. The rows of a tuple are resampled together, and
        `independent` samples apart. A fitted model is a result of statsmodels' OLS, WLS, GLM,
        Logit, Probit, Poisson, NegativeBinomial, MNLogit, OrderedModel, QuantReg, RLM, PHReg,
        MixedLM or GEE, which is refitted to each resample of its rows or groups.
    func : callable, str, selector or dict
        The statistic, or a dict of several. One of a single column, such as ``np.mean``, gives a
        component for each column or sample. One with an ``axis`` parameter is called on many
        resamples at once. Beside a fitted model it maps a refit to numbers, by default ``params``.
    B : int or Replicates
        The number of replicates, or those that were drawn from x already.
    by : str, list of str or array, optional
        Each group gives a component, and is resampled at its own size, unless clusters span
        groups. func doesn't see the columns that this names.
    shortcuts : bool
        Whether to draw from the statistic's exact bootstrap law, where that is known and quicker.
        Without a shortcut, the replicates are those of `replicate` with the same seed.
    on_error : {"keep", "drop", "raise"}
        ``"keep"`` lets a failure cost only the components that it touches, with a warning.
        ``"drop"`` leaves out the whole resample, and ``"raise"`` stops.
    rng : int, Generator or RSeed, optional
        The seed. ``RSeed(s)`` gives the resamples of R's ``boot``.
    family : str or Family, optional
        Draw new data from a model, and not from the rows. Beside a fitted model, ``"model"``.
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
    options, settings = Options.among(locals()), Settings.of(ALPHA, _ROUNDS, _FOLDS, ties)
    options = replace(options, as_boot=True)
    shortcuts, m = flag("shortcuts", shortcuts), m if m is None else whole_number("m", m, 2)
    _refuse_habits(x, func, B)
    record = given_record(x, None, on_error)
    if record is not None:
        count = None if B is _DEFAULT_COUNT else B
        refuse_options("when the replicates are passed first.", func=func, B=count, by=by, m=m)
        options.refuse_drawing()
        result = from_replicates(record, settings, rng)
        return cast(NonparametricResult, _marked(result, resampled(record.design)))
    if is_model(x):
        x, func, options, notes, has_jackknife = restated(x, func, by, options)
        source = Source(x, B, func, options, rng, _check_design, bare=True)
        return _of_whole(source, settings, m, shortcuts, notes, has_jackknife)
    if func is None:
        raise InputError(
            "bootstrap needs func, the statistic, as in bootstrap(x, np.mean).", option="func"
        )
    x = x[0] if type(x) is tuple and len(x) == 1 else x
    if isinstance(design, Survey) and (by is not None or is_group_by(x)):
        x, grouping = from_group_by(x, by) if is_group_by(x) else (x, read_by(by, Dataset.of(x)))
        domains = Domains(adapted(func), grouping, drops_unlabelled=by is None)
        return _of_whole(Source(x, B, domains, options, rng, _check_design), settings, m, False)
    groups = _groups(x, func, B, by, options, settings)
    if groups is None:
        source = Source(x, B, adapted(func), options, rng, _check_design, bare=True)
        return _of_whole(source, settings, m, shortcuts)
    result = by_group(groups, replicate_count(B), stream_of(rng), settings, m, shortcuts)
    return _marked(result, _resampled_groups(groups))


def _refuse_habits(x: Any, func: Any, B: Any) -> None:
    if isinstance(func, int | float | Replicates) or callable(B) or isinstance(B, str):
        raise InputError(
            f"bootstrap takes func before B, unlike bcajack, but func is {show(func)} and B is "
            f"{show(B)}. Call bootstrap(x, func), or bootstrap(x, func, B=2000).",
            option="func",
        )
    refuse_list_of_samples(x)


def _groups(
    x: Any, func: Any, B: Any, by: Any, options: Options, settings: Settings
) -> Groups | None:
    """The groups or samples that each give a component, if there are such."""
    grouping = None
    if is_group_by(x):
        x, grouping = from_group_by(x, by)
    dataset, engine_func = Dataset.of(x), adapted(func)
    each_sample = isinstance(engine_func, Adapted) and dataset.is_independent
    each_sample = each_sample and takes_one_sample(engine_func.func, options)
    for each in func.values() if isinstance(func, Mapping) else [func]:
        check_arguments(each, dataset, options)
    if grouping is None and by is None and not (each_sample and not isinstance(B, Replicates)):
        return None
    if isinstance(B, Replicates):
        raise InputError(
            "by= can't be used beside finished replicates. Pass them alone: bootstrap(replicates).",
            option="by",
        )
    settings.check_count(replicate_count(B))
    plan = Plan.of(x, engine_func, options)
    if grouping is not None:
        return groups_by(plan, grouping, drops_unlabelled=True)
    if by is not None:
        return groups_by(plan, read_by(by, dataset), drops_unlabelled=False)
    return groups_of_samples(plan)


def _of_whole(
    source: Source,
    settings: Settings,
    m: int | None,
    shortcuts: bool,
    notes: Sequence[str] = (),
    has_jackknife: bool = True,
) -> NonparametricResult:
    design, stream = source.plan.design, source.stream
    drawn_by = design if source.given is None else source.given.design
    if not design.needs_rescaling:
        settings.check_count(source.count)
    groups = m and (design.checked_groups(m) or design.n_units)
    problem, has_jackknife = source.problem, has_jackknife and design.has_jackknife
    source.notes.extend(notes)
    hidden = hidden_diagnostics(problem.statistic, source.func, problem.options)
    problem.diagnostics.extend(each for each in hidden if each not in problem.diagnostics)
    if drawn_by.needs_rescaling or drawn_by.is_unaccelerated:
        own = by_design(source.record(), settings, stream, source.notes)
        return cast(NonparametricResult, _marked(own, resampled(drawn_by)))
    record = None
    if isinstance(stream, RStream) and source.given is None:
        # Only the resamples take R's numbers, so that the stream is left where boot leaves it.
        record = source.record()
        stream = record.analysis_stream()
    jackknifed = run_jackknife(problem, stream, groups) if has_jackknife else None
    if shortcuts and not (record or source.given):
        record = by_shortcut(problem, stream, source.count)
    analysis = Analysis(record or source.record(), settings, stream)
    if jackknifed is None:
        result = cast(NonparametricResult, unaccelerated(analysis, source.notes))
    else:
        result = jackknife_result(analysis, *jackknifed, source.notes)
    return _marked(with_reweighting(result, problem), resampled(design, problem.dataset))


def _check_design(design: Design) -> None:
    is_served = design.has_jackknife or design.needs_rescaling or design.is_unaccelerated
    design.require(is_served or design.is_unknown, "bootstrap, given the data too,")


def _resampled_groups(groups: Groups) -> str:
    plan = groups.plan
    if plan.dataset.is_independent:
        return resampled(plan.design, plan.dataset)
    whole = resampled(plan.design, plan.dataset, strata=not groups.are_apart)
    link = "for each of" if plan.design.is_parametric else "in" if groups.are_apart else "across"
    return f"{whole} {link} {counted(len(groups.members), 'group')}"


def _marked(result: _AnyResult, what: str) -> _AnyResult:
    """So that it prints as its summary, which shows no sdu."""
    notes = tuple(note for note in result.notes if not note.startswith("sdu "))
    return replace(result, _resampled=what, notes=notes)
