"""Checking that earlier replicates are of the same call, before they are continued."""

from pathlib import Path
from typing import Any

import numpy as np

from .._base import InputError, IntArray, show
from .._random.streams import SeededStream, Stream, stream_of
from .._replicates import archive
from .._replicates.identity import difference, same_values
from .._replicates.record import Record
from .._replicates.replicates import Replicates
from .._run.drawing import Run
from .._run.problem import Plan, Problem
from .._statistics.arguments import identify

_PROBE_SEED = 0
# How many resamples are tried, to tell func from another: if it is slow, and if not.
_RECOMPUTED, _THOROUGH = 6, 64


def identify_run(drawing: Run, plan: Plan, problem: Problem, count: int) -> None:
    """Record what `merge` and a later resume tell other statistics and families by."""
    is_quick = problem.evaluator.is_batched and len(problem.estimate) <= 1000
    tries = np.arange(max(min(_THOROUGH, count // 20) * is_quick, 1))
    drawing.probes = drawing.values_of(tries, SeededStream(_PROBE_SEED))
    drawing.identity = identify(plan.func, plan.options)


def earlier_work(resume: Any, path: Path | None) -> list[Record]:
    if not isinstance(resume, Replicates | None):
        raise InputError(
            f"resume must be Replicates, but is {show(resume)}. For a file, pass "
            "pybca.read_replicates(path), or use checkpoint=.",
            option="resume",
        )
    earlier = [] if resume is None else [resume._record]
    if path is not None:
        earlier += [archive.load(path)] if path.exists() else []
    return earlier


def continued_stream(rng: Any, earlier: list[Record]) -> Stream:
    if any(not isinstance(record.seed, int) for record in earlier):
        raise InputError(
            "Only replicates that one seeded run of pybca drew can be continued, and not under "
            "RSeed. Draw more with a new seed, and join them with pybca.merge."
        )
    stream = stream_of(earlier[0].seed if rng is None and earlier else rng)
    for record in earlier:
        if isinstance(stream, SeededStream) and stream.seed != record.seed:
            raise InputError(
                f"The earlier replicates have the seed {record.seed}, but rng gives {stream.seed}. "
                "Leave rng out to continue them, or use another checkpoint file."
            )
    return stream


def check_continues(record: Record, problem: Problem, drawing: Run, numbers: IntArray) -> None:
    run, statistic = record.runs[0], problem.evaluator
    sd = record.column_summary.sd if len(record) > 1 else np.abs(record.values[0])
    changed = difference(record.identity, drawing.identity)
    is_thorough = statistic.is_batched or changed is not None or not record.identity
    tried = np.unique(
        np.linspace(0, len(record) - 1, _THOROUGH if is_thorough else _RECOMPUTED).astype(np.intp)
    )
    assert record.estimate is not None
    if record.data_digest != drawing.data_digest:
        reason = "they were computed on other data"
    elif not record.design.equals(problem.design):
        reason = f"they were drawn by another design ({record.design.scheme})"
    elif not np.isin(run.numbers, numbers).all():
        reason = (
            f"they run from replicate {run.numbers[0]} to {run.numbers[-1]}, and this call only "
            f"from {numbers[0]} to {numbers[-1]}: B is the new total"
        )
    elif changed is not None and changed.is_certain:
        reason = f"the {changed.text}"
    elif not drawing.redraws(record):
        reason = f"NumPy {np.__version__} draws other numbers than the NumPy that began the run"
    elif not (
        len(record.names) == len(statistic.estimate)
        and (record.models is None) == (statistic.model is None)
        and same_values(record.estimate, statistic.estimate, sd)
        and same_values(record.values[tried], drawing.values_of(run.numbers[tried]), sd)
    ):
        reason = "func or the family gives other values than it did then"
        reason += " (or bootstrap drew them by a shortcut, which shortcuts=False turns off)"
    else:
        return
    raise InputError(
        f"The earlier replicates can't be continued, as {reason}. Repeat the call that made them, "
        "or start afresh, with another checkpoint file if you use one."
    )
