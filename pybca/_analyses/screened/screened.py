"""BCa limits from B refits, chosen among 100·B resamples by their linear part."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..._base import (
    MOST_JACKKNIFE_SAMPLES,
    MOST_REPLICATES,
    Diagnostic,
    FloatArray,
    InputError,
    NanPolicy,
    OnError,
    StatisticError,
    check_limit,
    listed,
    require,
    table_levels,
    with_shared,
)
from ..._data.options import Options
from ..._designs.design import Design
from ..._designs.parametric import FittedFamily
from ..._designs.screened import Screened
from ..._math import screening
from ..._math.weighted_replicates import FEWEST_REPLICATES, SMOOTHED_FROM, WeightedReplicates
from ..._random.streams import Purpose, Seed, SeededStream, seeded, stream_of
from ..._replicates.losses import kept_diagnostics
from ..._replicates.record import Record, RunLog
from ..._results.parts import BcaParts
from ..._results.screened import ScreenedResult
from ..._results.screened_parts import ScreenedParts
from ..._run.collector import Collector
from ..._run.problem import Plan, Problem
from ..bca.analysis import ALPHA
from ..doubts import replicate_diagnostics
from ..signs import few_cluster_diagnostics, jackknife_diagnostics
from ..sources import finished, fresh_count, refuse_without_sufficient
from .candidates import FOLDS, Candidates, by_gradient, by_jackknife

_CANDIDATES_PER_REFIT = 100
_LEAST_B = 100
_GAINS_UNSMOOTHED = 0.9  # R²


@with_shared
def screened(
    x: Any = None,
    B: Any = None,
    func: Any = None,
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
) -> ScreenedResult:
    """BCa limits for a slow ``func``, as accurate as those from many more refits.

    It draws 100·B resamples, ranks them by a linear approximation to ``func``, and refits only B,
    mostly near the limits. The gain depends on how good that approximation is, which the result
    reports as ``r_squared``. It takes rows, strata, clusters, and families that give sufficient
    statistics. The method is pybca's own, and unpublished.

    Parameters
    ----------
    B : int
        The number of resamples to refit, at least 100. The jackknife adds a refit for each row or
        cluster. A family instead adds about 10 for each sufficient statistic, and at least 50.
    func : callable, selector or str
        The statistic, which must return one number.
    alpha : sequence of float
        The lower tail areas of the rows of ``lims``. The refits gather at the smallest.

    Returns
    -------
    ScreenedResult
        Its replicates are weighted, so other analyses refuse them.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> x = np.random.default_rng(0).lognormal(size=50)
    >>> result = pybca.screened(x, 200, lambda x: x.mean(), rng=1)
    >>> np.round(result.interval(0.9), 1).tolist()
    [1.4, 2.1]
    """
    options, levels = Options.among(locals()), table_levels(alpha)
    count, stream = fresh_count("screened", x, B), seeded(stream_of(rng), "screened")
    require(count >= _LEAST_B, "B", f"at least {_LEAST_B} for screened", count)
    check_limit("B", count, MOST_REPLICATES // _CANDIDATES_PER_REFIT, "Use bcajack.", option="B")
    plan = Plan.of(x, func, options)
    _check_design(plan.design)
    problem = plan.prepare()
    _check_problem(problem)
    refit = Collector(problem, keeps=on_error == "keep", is_last=False)
    drawn = _CANDIDATES_PER_REFIT * count
    if problem.design.is_parametric:
        candidates = by_gradient(problem, stream, drawn, refit)
    else:
        candidates = by_jackknife(problem, stream, drawn)
    weighted = _refitted(refit, candidates, stream, count, levels[[0, -1]])
    problem.try_again()
    return _result(refit, candidates, weighted, stream, count, levels)


def _check_design(design: Design) -> None:
    if not (design.is_multinomial or (design.is_parametric and design.has_jackknife)):
        raise InputError(
            f"screened is not known to be valid for the scheme {design.option!r}. It takes rows, "
            "strata, clusters and families. Use bcajack."
        )


def _check_problem(problem: Problem) -> None:
    design, names = problem.design, problem.evaluator.components.names
    if len(names) > 1:
        raise InputError(
            f"screened ranks the resamples for one component, but func gives {listed(names)}. "
            "Have it return one number, or use bcajack.",
            option="func",
        )
    require(np.isfinite(problem.estimate[0]), "func(x)", "finite for screened", problem.estimate[0])
    if isinstance(design, FittedFamily) and not design.has_sufficient:
        refuse_without_sufficient("screened", design)
    if not design.is_parametric and problem.statistic.jackknife is None:
        what = f"The number of {design.unit}s, each of which costs screened a refit,"
        check_limit(
            what, design.n_units, MOST_JACKKNIFE_SAMPLES, "bcajack leaves them out in groups."
        )


def _refitted(
    refit: Collector, candidates: Candidates, stream: SeededStream, count: int, levels: FloatArray
) -> WeightedReplicates:
    """A pilot, and then the rest where the pilot shows that they tell most."""
    problem, total = refit.problem, len(candidates.linear)
    order, rng = candidates.linear.argsort(kind="stable"), stream.generator(Purpose.PARTITIONS)
    job = problem.job(problem.sampler(stream, total), keeps=True)
    rank_of, rounds = order.argsort(), []
    ranks: list[int] = []
    values: list[float] = []

    def after(density: FloatArray, size: int) -> WeightedReplicates:
        edges = screening.cell_edges(density, size, total)
        chunk = refit.table(job, np.sort(order[rng.integers(edges[:-1], edges[1:])]))
        rounds.append(edges)
        ranks.extend(rank_of[chunk.numbers])
        values.extend(chunk.values[:, 0])
        rising = np.sort(ranks)
        return WeightedReplicates(
            np.array(values)[np.argsort(ranks, kind="stable")],
            candidates.linear[order[rising]],
            screening.sampling_weights(rising, *rounds),
        )

    first = int(screening.PILOT_SHARE * count)
    pilot = after(screening.pilot_density(), first)
    below = pilot.distribution(problem.estimate).below
    density = screening.second_density(pilot.r_squared(), below, candidates.a[0], levels)
    weighted = after(density, count - first)
    if len(values) < FEWEST_REPLICATES:
        raise StatisticError(
            f"func worked on only {len(values)} of {count} resamples, and screened needs "
            f"{FEWEST_REPLICATES}. Raise B, or use bcajack."
        )
    return weighted


def _result(
    refit: Collector,
    candidates: Candidates,
    weighted: WeightedReplicates,
    stream: SeededStream,
    count: int,
    levels: FloatArray,
) -> ScreenedResult:
    problem, size = refit.problem, len(weighted.values)
    design, values = problem.design, weighted.values[:, None]
    names = problem.evaluator.components.names
    record = Record(
        values,
        problem.estimate,
        names,
        Screened(design.units, design.row_units, weighted.weights),
        runs=(RunLog(stream.seed, count, np.arange(size), np.arange(size, count)),),
        data_digest=problem.dataset.digest(),
        warnings=(*problem.diagnostics, *refit.diagnostics(), *kept_diagnostics(values, names)),
        reading=problem.dataset.reading,
    )
    used, arrays = weighted, weighted._asdict() | {"refolded_a": candidates.refolded_a}
    # Smoothing would give values to the candidates on which func fails.
    if size == count and weighted.can_be_smoothed():
        arrays["grid"], arrays["grid_shares"] = screening.grid_of(candidates.linear)
        used = weighted.smoothed(arrays["grid"], arrays["grid_shares"])
    z0, sdboot = used.distribution(problem.estimate).z0, np.array(weighted.mean_and_sd()[1])
    shared = {"estimate": problem.estimate, "a": candidates.a}
    shared |= {"z0": z0[None], "sdboot": sdboot[None]}
    parts = ScreenedParts(**shared, **{name: each[None] for name, each in arrays.items()})
    r_squared = weighted.r_squared()
    diagnostics = [*replicate_diagnostics(record), *few_cluster_diagnostics(record)]
    if (jackknife := candidates.jackknife) is not None:
        deleted = {"sdjack": jackknife.sd, "jackknifed": jackknife.values.transpose(2, 0, 1)}
        diagnostics += jackknife_diagnostics(record, BcaParts(**shared, **deleted))
    enough = _GAINS_UNSMOOTHED if parts.grid is None else SMOOTHED_FROM
    if r_squared < enough and not record.column_summary.is_constant[0]:
        text = (
            f"Screening did little: the linear part explains only {r_squared:.0%} of the "
            "replicates' variance, so the limits are not much better than bcajack's at "
            f"B = {count}. Check jacksd, and raise B."
        )
        diagnostics.append(Diagnostic("screening_did_little", text))
    # Each fold takes one of every ten neighbours in L*, and so is screened like the whole.
    places = np.tile(np.arange(FOLDS), (size // FOLDS + 1, 1))
    folds = stream.generator(Purpose.FOLDS).permuted(places, axis=1).ravel()[:size]
    return finished(
        ScreenedResult,
        record,
        parts,
        diagnostics,
        notes=tuple(problem.notes),
        r_squared=r_squared,
        candidates=len(candidates.linear),
        refits=count + candidates.refits,
        _levels=levels,
        _replicate_folds=folds,
    )
