"""Drawing replicates to keep: whole, in shards, resumed or with a checkpoint."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._base import InputError, IntArray, NanPolicy, OnError, show, warn, whole_number, with_shared
from .._data.options import Options
from .._random.rseed import RSeed
from .._random.streams import Seed, seeded, stream_of
from .._replicates import archive
from .._replicates.merging import merge_records
from .._replicates.record import Record
from .._replicates.replicates import Replicates
from .._run.drawing import Run
from .._run.problem import Plan
from .checkpoints import locked, run_with_checkpoint
from .resuming import check_continues, continued_stream, earlier_work, identify_run
from .sources import replicate_count


@with_shared
def replicate(
    x: Any,
    B: int,
    func: Any,
    *,
    shard: tuple[int, int] | None = None,
    resume: Replicates | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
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
) -> Replicates:
    """Draw B replicates of ``func(x)``, for any of the analyses to work from.

    Parameters
    ----------
    B : int
        The number of replicates in the whole run.
    shard : (int, int), optional
        ``(i, k)`` draws part i, from 0, of k. `merge` joins the parts into the whole run.
    resume : Replicates, optional
        Earlier replicates of the same call, which are kept. B is the new total.
    checkpoint : path, optional
        A file that the run is saved to as it goes. The same call picks up from it.
    m : int, optional
        Resample m random groups of rows.

    Returns
    -------
    Replicates
        The statistic on the data and on each resample, with what was drawn.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> x = np.random.default_rng(0).lognormal(size=50)
    >>> first = pybca.replicate(x, 500, np.median, rng=1)
    >>> more = pybca.replicate(x, 2000, np.median, resume=first)
    >>> bool((more.tt == pybca.replicate(x, 2000, np.median, rng=1).tt).all())
    True
    """
    options = Options.among(locals())
    count = replicate_count(B)
    numbers = _shard_numbers(shard, count, has_seed=rng is not None or resume is not None)
    # Absolute, in case func changes the folder.
    path = None if checkpoint is None else Path(checkpoint).expanduser().absolute()
    for feature, value in [("shard", shard), ("resume", resume), ("checkpoint", checkpoint)]:
        if value is not None and isinstance(rng, RSeed):
            seeded(stream_of(rng), f"{feature}=")
    with locked(path):
        record = _drawn(x, func, options, m, rng, count, numbers, shard, resume, path)
    warn(record.warnings)
    return Replicates._of(record)


def _drawn(
    x: Any,
    func: Any,
    options: Options,
    m: Any,
    rng: Any,
    count: int,
    numbers: IntArray,
    shard: Any,
    resume: Any,
    path: Path | None,
) -> Record:
    earlier = earlier_work(resume, path)
    stream = continued_stream(rng, earlier)
    plan = Plan.of(x, func, options).drawn_by(stream, m)
    if plan.design.fixed_count is not None:
        count = plan.design.fixed_count
        numbers = _shard_numbers(shard, count, has_seed=True)
    if path is not None and plan.design.has_counts:
        archive.check_size("The checkpoint", len(numbers) * plan.design.n_units)
    problem = plan.prepare()
    drawing = Run(problem, stream, count)
    identify_run(drawing, plan, problem, len(numbers))
    for record in earlier:
        check_continues(record, problem, drawing, numbers)
        drawing.adopt(record)
    return drawing.run(numbers) if path is None else run_with_checkpoint(drawing, numbers, path)


def _shard_numbers(shard: Any, count: int, *, has_seed: bool) -> IntArray:
    if shard is None:
        return np.arange(count)
    if not isinstance(shard, tuple | list) or len(shard) != 2:
        raise InputError(f"shard must be a pair (i, k), but is {show(shard)}.", option="shard")
    index, total = whole_number("shard's i", shard[0], 0), whole_number("shard's k", shard[1], 1)
    if index >= total or total > count:
        raise InputError(
            f"shard=(i, k) needs 0 ≤ i < k ≤ B, with i counted from 0, but is {shard} "
            f"with B = {count}.",
            option="shard",
        )
    if not has_seed:
        raise InputError(
            "shard= needs a seed that all the shards share. Pass the same rng to each.",
            option="shard",
        )
    return np.arange(index * count // total, (index + 1) * count // total)


def merge(parts: Iterable[Replicates]) -> Replicates:
    """Join the shards of one run, in any order, or whole runs of one problem with other seeds.

    Overlaps and mismatches are refused, and gaps are reported in a warning.

    Parameters
    ----------
    parts : iterable of Replicates
        The shards or runs. Open files with `read_replicates` first.

    Returns
    -------
    Replicates
        All of them. The shards of one run give exactly that run.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> x = np.random.default_rng(0).lognormal(size=50)
    >>> parts = [pybca.replicate(x, 2000, np.mean, rng=1, shard=(i, 4)) for i in (3, 0, 2, 1)]
    >>> bool((pybca.merge(parts).tt == pybca.replicate(x, 2000, np.mean, rng=1).tt).all())
    True
    """
    given = list(parts) if isinstance(parts, Iterable) else []
    if not given or not all(isinstance(part, Replicates) for part in given):
        raise InputError(
            f"merge takes a list of Replicates, but got {show(given or parts)}. Open files with "
            "pybca.read_replicates first."
        )
    record = merge_records([part._record for part in given])
    warn(record.warnings)
    return Replicates._of(record)
