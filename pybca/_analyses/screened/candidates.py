"""The linear part L* of each candidate resample, which costs no refit of its own."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._base import MOST_VALUES, FloatArray, InputError, IntArray, check_limit
from ..._designs.lots import Sampler, split_at_multiples
from ..._math.influence import Jackknife, acceleration_of_moments
from ..._math.parametric import central_rows
from ..._math.scaling import deviations, whitened
from ..._random.streams import SeededStream
from ..._run.collector import Collector
from ..._run.jackknife import run_jackknife
from ..._run.job import Chunk
from ..._run.problem import Problem

FOLDS = 10
_CENTRAL_SHARE = 1 / 3  # as in bcapar
_REFITS_PER_SLOPE = 10
_FEWEST_FOR_SLOPES = 50


class Candidates(NamedTuple):
    linear: FloatArray
    a: FloatArray
    refolded_a: FloatArray  # without each fold of the refits that gave it
    refits: int
    jackknife: Jackknife | None = None


@dataclass(frozen=True, eq=False)
class Screening:
    """Work whose values are the counts times the influence values, or without those, bb."""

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
    return Collector(problem, label="screening", is_last=False).table(task, np.arange(count)).values


def by_jackknife(problem: Problem, stream: SeededStream, count: int) -> Candidates:
    units = problem.design.n_units
    jackknife, _ = run_jackknife(problem, stream, units)
    task = Screening(problem.sampler(stream, count), jackknife.influence[0])
    linear = _screen(problem, task, count)[:, 0]
    return Candidates(linear, jackknife.a, jackknife.a.repeat(FOLDS), units, jackknife)


def by_gradient(problem: Problem, stream: SeededStream, count: int, refit: Collector) -> Candidates:
    """The gradient in bb comes from refits of some candidates near the centre."""
    task = Screening(problem.sampler(stream, count), None)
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
    near = refit.table(problem.job(task.sampler, keeps=True), central[:wanted])
    rows = np.column_stack([np.ones(len(near.numbers)), white[near.numbers]])
    values, folds = deviations(near.values).centred[:, 0], np.arange(len(rows)) % FOLDS

    def linear_without(fold: int | None) -> FloatArray:
        slopes = np.linalg.lstsq(rows[folds != fold], values[folds != fold], rcond=None)[0][1:]
        return np.asarray(white @ slopes)

    linears = map(linear_without, [None, *range(FOLDS)])
    moments = np.array([(np.mean(each * each), np.mean(each * each * each)) for each in linears])
    a = acceleration_of_moments(*moments.T)
    return Candidates(linear_without(None), a[:1], a[1:], wanted)
