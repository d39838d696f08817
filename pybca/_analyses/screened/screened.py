"""`screened`: BCa limits from B refits, chosen among 100·B resamples by their linear part."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..._base import (
    MOST_JACKKNIFE_SAMPLES,
    MOST_REPLICATES,
    MOST_VALUES,
    Diagnostic,
    FloatArray,
    InputError,
    IntArray,
    NanPolicy,
    OnError,
    StatisticError,
    check_limit,
    listed,
    reports_warnings,
    require,
    table_levels,
    with_shared,
)
from ..._data.options import Options
from ..._designs.design import Design, Screened
from ..._designs.families import FittedFamily
from ..._designs.samplers import Sampler
from ..._math.influence import Jackknife, acceleration_of_moments
from ..._math.scaling import binary_scale, deviations, whitened
from ..._math.sufficient import central_rows
from ..._random.streams import Purpose, Seed, SeededStream, split_at_multiples, stream_of
from ..._replicates.record import Record, RunLog, kept_diagnostics
from ..._results.diagnostics import few_clusters, jackknife_diagnostics
from ..._results.result import ALPHA
from ..._run.jackknife import run_jackknife
from ..._run.problem import Problem
from ..._run.resolving import fresh_count, refuse_without_sufficient, resolve
from ..._run.tasks import Chunk
from ..._run.workers import Collector
from .result import ScreenedResult
from .weights import (
    FEWEST_REPLICATES,
    PILOT_SHARE,
    SMOOTHED_FROM,
    WeightedReplicates,
    cell_edges,
    grid_of,
    pilot_density,
    sampling_weights,
    second_density,
)

_CANDIDATES_PER_REFIT = 100
_LEAST_B = 100
_GAINS_UNSMOOTHED = 0.9  # R²
FOLDS = 10
_CENTRAL_SHARE = 1 / 3  # as in bcapar
_REFITS_PER_SLOPE = 10
_FEWEST_FOR_SLOPES = 50


class Candidates(NamedTuple):
    """The linear part of each candidate resample, with the acceleration that goes with it."""

    linear: FloatArray
    a: FloatArray
    refolded_a: FloatArray  # without each fold of the refits that gave it
    refits: int
    jackknife: Jackknife | None = None


@reports_warnings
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
    count, stream = fresh_count("screened", x, B), stream_of(rng).seeded("screened")
    require(count >= _LEAST_B, "B", f"at least {_LEAST_B} for screened", count)
    check_limit("B", count, MOST_REPLICATES // _CANDIDATES_PER_REFIT, "Use bootstrap.", option="B")
    problem = resolve(x, count, func, replace(options, rng=stream.seed), _check_design)
    _check_problem(problem)
    refit = Collector(problem)
    drawn = _CANDIDATES_PER_REFIT * count
    if problem.design.is_parametric:
        candidates = by_gradient(problem, stream, drawn, refit)
    else:
        candidates = by_jackknife(problem, stream, drawn)
    weighted = _refitted(refit, candidates, stream, count, levels[[0, -1]])
    problem.diagnostics += problem.statistic.randomness_diagnostics(np.zeros(1))
    return _result(refit, candidates, weighted, stream, count, levels)


def _check_design(design: Design) -> None:
    if not (design.is_multinomial or (design.is_parametric and design.has_jackknife)):
        raise InputError(
            f"screened is not known to be valid for the scheme {design.option!r}. It takes rows, "
            "strata, clusters and families. Use bootstrap."
        )


def _check_problem(problem: Problem) -> None:
    design, names = problem.design, problem.statistic.components.names
    if len(names) > 1:
        raise InputError(
            f"screened ranks the resamples for one component, but func gives {listed(names)}. "
            "Have it return one number, or use bcajack.",
            option="func",
        )
    require(np.isfinite(problem.estimate[0]), "func(x)", "finite for screened", problem.estimate[0])
    if isinstance(problem.resampler, FittedFamily) and not problem.resampler.has_sufficient:
        refuse_without_sufficient("screened", design)
    if not design.is_parametric and problem.statistic.fast.jackknife is None:
        what = f"The number of {design.unit}s, each of which costs screened a refit,"
        check_limit(
            what, design.n_units, MOST_JACKKNIFE_SAMPLES, "bcajack leaves them out in groups."
        )


def _refitted(
    refit: Collector, candidates: Candidates, stream: SeededStream, count: int, levels: FloatArray
) -> WeightedReplicates:
    """Refit a pilot sample of the candidates, and then the rest where they tell most."""
    problem, total = refit.problem, len(candidates.linear)
    order, rng = candidates.linear.argsort(kind="stable"), stream.generator(Purpose.PARTITIONS)
    task = problem.evaluation(problem.sampler_for(stream, total))
    rank_of, rounds = order.argsort(), []
    ranks: list[int] = []
    values: list[float] = []

    def refit_more(density: FloatArray, size: int) -> WeightedReplicates:
        edges = cell_edges(density, size, total)
        chunk = refit.table(task, np.sort(order[rng.integers(edges[:-1], edges[1:])]))
        rounds.append(edges)
        ranks.extend(rank_of[chunk.numbers])
        values.extend(chunk.values[:, 0])
        rising = np.sort(ranks)
        return WeightedReplicates(
            np.array(values)[np.argsort(ranks, kind="stable")],
            candidates.linear[order[rising]],
            sampling_weights(rising, *rounds),
        )

    first = int(PILOT_SHARE * count)
    pilot = refit_more(pilot_density(), first)
    below = pilot.distribution(problem.estimate).below
    density = second_density(pilot.r_squared(), below, candidates.a[0], levels)
    weighted = refit_more(density, count - first)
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
    names = problem.statistic.components.names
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
    # Each fold takes one of every ten neighbours in L*, and so is screened like the whole.
    places = np.tile(np.arange(FOLDS), (size // FOLDS + 1, 1))
    folds = stream.generator(Purpose.FOLDS).permuted(places, axis=1).ravel()[:size]
    # Smoothing would give values to the candidates on which func fails.
    is_smoothed = size == count and weighted.can_be_smoothed()
    grid, shares = (
        (each[None] for each in grid_of(candidates.linear)) if is_smoothed else (None, None)
    )
    result = ScreenedResult._of(
        record,
        notes=tuple(problem.notes),
        r_squared=weighted.r_squared(),
        candidates=len(candidates.linear),
        refits=count + candidates.refits,
        _levels=levels,
        _replicate_folds=folds,
        _a=candidates.a,
        _refolded_a=candidates.refolded_a[None],
        _linear=weighted.linear[None],
        _weights=weighted.weights[None],
        _grid=grid,
        _grid_shares=shares,
    )
    diagnostics = few_clusters(record)
    if candidates.jackknife is not None:
        diagnostics += jackknife_diagnostics(record, result._sdboot, candidates.jackknife)
    enough = SMOOTHED_FROM if is_smoothed else _GAINS_UNSMOOTHED
    if result.r_squared < enough and not record.column_summary.is_constant[0]:
        text = (
            f"Screening did little: the linear part explains only {result.r_squared:.0%} of the "
            "replicates' variance, so the limits are not much better than bcajack's at "
            f"B = {count}. Check jacksd, and raise B."
        )
        diagnostics.append(Diagnostic("screening_did_little", text))
    return replace(result, warnings=tuple(diagnostics))._diagnosed()


@dataclass(frozen=True, eq=False)
class Screening:
    """A task that gives the counts times the influence values, or without those, bb."""

    sampler: Sampler
    influence: FloatArray | None

    def chunks(self, numbers: IntArray) -> Iterator[Chunk]:
        for part in split_at_multiples(numbers, self.sampler.seed_block_size):
            batch = self.sampler.draw(part)
            if self.influence is not None:
                yield Chunk(part, batch.unit_counts() @ self.influence)
            else:
                assert batch.sufficient is not None
                yield Chunk(part, batch.sufficient)


def _screen(problem: Problem, task: Screening, count: int) -> FloatArray:
    return Collector(problem, label="screening").table(task, np.arange(count)).values


def by_jackknife(problem: Problem, stream: SeededStream, count: int) -> Candidates:
    """Return the candidates of a design of rows, whose influence values a jackknife gives."""
    units = problem.design.n_units
    jackknife = run_jackknife(problem, units if problem.design.can_group else None)
    a, sd = jackknife.a_and_sd
    task = Screening(
        problem.sampler_for(stream, count),
        jackknife.influence(binary_scale(np.nan_to_num(sd[None], posinf=1)))[0],
    )
    linear = _screen(problem, task, count)[:, 0]
    return Candidates(linear, a, a.repeat(FOLDS), units, jackknife)


def by_gradient(problem: Problem, stream: SeededStream, count: int, refit: Collector) -> Candidates:
    """Return the candidates of a family, whose gradient in bb comes from some central refits."""
    task = Screening(problem.sampler_for(stream, count), None)
    width = next(task.chunks(np.arange(1))).values.shape[1]
    what = "100 B times the number of sufficient statistics"
    check_limit(what, count * width, MOST_VALUES // 8, "Lower B, or use bcapar.", option="B")
    white = whitened(_screen(problem, task, count))
    wanted = max(_REFITS_PER_SLOPE * (white.shape[1] + 1), _FEWEST_FOR_SLOPES)
    central = np.flatnonzero(central_rows(white, _CENTRAL_SHARE))
    if wanted > len(central):
        raise InputError(
            f"B is too small to screen by {width} sufficient statistics. Raise it, or use bcapar.",
            option="B",
        )
    near = refit.table(problem.evaluation(task.sampler), central[:wanted])
    rows = np.column_stack([np.ones(len(near.numbers)), white[near.numbers]])
    values, folds = deviations(near.values).centred[:, 0], np.arange(len(rows)) % FOLDS

    def linear_without(fold: int | None) -> FloatArray:
        slopes = np.linalg.lstsq(rows[folds != fold], values[folds != fold], rcond=None)[0][1:]
        return np.asarray(white @ slopes)

    linears = map(linear_without, [None, *range(FOLDS)])
    moments = np.array([(np.mean(each * each), np.mean(each * each * each)) for each in linears])
    a = acceleration_of_moments(*moments.T)
    return Candidates(linear_without(None), a[:1], a[1:], wanted)
