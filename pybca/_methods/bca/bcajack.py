"""Nonparametric BCa limits, with the acceleration from a jackknife."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._base import InputError, IntArray, whole_number
from ..._data import Options
from ..._designs import (
    Deletions,
    RStream,
    Seed,
    Stream,
    block_deletions,
    checked_groups,
    partitions,
    stream_of,
)
from ..._formulas.influence import Jackknife, jackknife_of
from ..._replicates import Replicates
from ..._results import NonparametricResult, flagged
from ..._run import Plan, Problem, has_closed_form, jackknife_values
from ..doubts import constant_components
from ..recorded import matched, recorded_plan
from ..sources import analysis_stream, draw_all, given_record, record_from, refuse_scheme
from .analysis import ALPHA, Analysis, Settings

_GROUP_ABOVE = 5000
_GROUPS = 400


def bcajack(
    x: Any = None,
    B: Any = None,
    func: Any = None,
    *,
    m: int | None = None,
    mr: int = 5,
    K: int = 2,
    J: int = 10,
    alpha: Any = ALPHA,
    verbose: bool | None = None,
    rng: Seed = None,
    args: Sequence[Any] = (),
    kwargs: Mapping[str, Any] | None = None,
    ties: str | None = None,
    family: Any = None,
    strata: Any = None,
    cluster: Any = None,
    block_length: int | None = None,
    freq_weights: Any = None,
    nan_policy: str = "propagate",
    on_error: str = "raise",
    n_jobs: int | None = 1,
) -> NonparametricResult:
    """BCa confidence limits for ``func(x)``, with the acceleration a from a jackknife.

    The limit at level α is the quantile of the replicates at Φ(z0 + Z/(1 − aZ)), with
    Z = z0 + Φ⁻¹(α): Efron and Narasimhan (2020), (2.2).

    Parameters
    ----------
    x
        An array, Series or DataFrame whose rows are the units, a tuple of them, or `independent`.
    B
        The number of replicates, a vector of finished ones, or `Replicates`.
    func
        The statistic, a selector or a selector's name.
    m, mr
        Jackknife m random groups of rows and not each row, and average over mr such partitions.
    K, J
        The internal errors average K jackknives of the replicates, in J blocks each.
    alpha
        The lower tail areas of the rows of ``lims``.

    The other keywords are shared by all functions that resample: see docs/api.md.

    >>> import numpy as np, pybca
    >>> x = np.random.default_rng(0).lognormal(size=50)
    >>> result = pybca.bcajack(x, 2000, np.mean, rng=1)
    >>> np.round(result.interval(0.9), 1).tolist()
    [1.4, 2.1]
    """
    options = Options.among(locals())
    settings = Settings.of(alpha, K, J, ties)
    partition_count = whole_number("mr", mr, 1)
    record = given_record(x, B, on_error)
    if x is None or isinstance(x, Replicates):
        raise InputError(
            "bcajack needs the data and func for its jackknife: bcajack(x, B, func). With only "
            "replicates and their counts, use bcajack2."
        )
    if record is not None:
        stream = analysis_stream(record, rng, options)
        if record.design.scheme in ("ensemble", "bayesian"):
            raise refuse_scheme("bcajack", record.design.scheme)
        plan = recorded_plan(x, func, record, options)
    elif np.ndim(B) > 0:
        record = record_from(None, B, on_error=on_error)
        stream = analysis_stream(record, rng)
        plan = Plan.of(x, func, options)
    else:
        stream = stream_of(rng)
        plan = Plan.of(x, func, options).drawn_by(stream)
    if record is None:
        settings.check_count(whole_number("B", B, 2))
    groups = checked_groups(m, plan.design)
    if plan.design.units.stratum_sizes().max() < 2 and plan.design.scheme == "family":
        raise InputError("bcajack needs at least 2 rows for its jackknife. Use bcapar.")

    problem = plan.prepare()
    if record is not None:
        record = matched(record, problem)
        settings.check_count(len(record))
    notes = problem.notes()
    if m is None and _should_group(problem, stream):
        groups = _GROUPS
        notes.append(
            f"The jackknife left out {groups} random groups, as there are more than "
            f"{_GROUP_ABOVE} units. Pass m={problem.design.n_units} to leave out each one."
        )
    deletions = _deletions(problem, groups, partition_count, stream)
    values = np.stack([jackknife_values(problem, each) for each in deletions])
    if record is None:
        record = draw_all(problem, stream, int(B))
    jackknife = jackknife_of(values, deletions[0].units)
    groupings = tuple(each.unit_groups for each in deletions if each.unit_groups is not None)
    return _result(Analysis(record, settings, stream), jackknife, groupings, notes)


def _should_group(problem: Problem, stream: Stream) -> bool:
    design = problem.design
    return (
        design.n_units > _GROUP_ABOVE
        and not (isinstance(stream, RStream) or design.has_copies or design.block_length)
        and not has_closed_form(problem, single_rows=design.row_units is None)
    )


def _deletions(
    problem: Problem, groups: int | None, rounds: int, stream: Stream
) -> list[Deletions]:
    design = problem.design
    if design.block_length is not None:
        # Longer blocks keep the jackknife of a long series as short as a grouped one.
        length = design.block_length
        if design.n_rows // length > _GROUP_ABOVE:
            length = design.n_rows // _GROUP_ABOVE
        return [block_deletions(design, length)]
    if groups is None:
        return [Deletions(design)]
    return [Deletions(design, each) for each in partitions(design, groups, rounds, stream)]


def _result(
    analysis: Analysis, jackknife: Jackknife, groupings: tuple[IntArray, ...], notes: list[str]
) -> NonparametricResult:
    record = analysis.record
    parts = replace(
        analysis.limit_parts(jackknife.a[None], interpolate=False),
        sdjack=jackknife.sd,
        influence=(jackknife.influence * (jackknife.scale / analysis.scale)).transpose(2, 0, 1),
        jackknifed=jackknife.values.transpose(2, 0, 1),
    )
    doubts = flagged(
        "flat_jackknife",
        (jackknife.sd == 0) & ~constant_components(record),
        record.names,
        "All jackknife values are equal{}, as for a median with ties, so the acceleration a is "
        "taken as 0 and the limits are only bias-corrected. bcajack2 estimates a another way.",
    )
    if record.counts is None:
        notes = [*notes, "sdu is NaN, as it needs counts of independently drawn rows."]
    return analysis.result(
        NonparametricResult,
        parts,
        doubts,
        accel="jackknife",
        notes=tuple(notes),
        _groupings=groupings,
        _jackknife_units=tuple(jackknife.units),
    )
