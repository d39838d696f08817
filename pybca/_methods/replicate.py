"""Drawing replicates to keep: whole, in shards, resumed or with a checkpoint."""

import os
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from .._base import (
    Doubt,
    InputError,
    IntArray,
    NanPolicy,
    OnError,
    show,
    warn,
    whole_number,
    with_shared,
)
from .._data import Options
from .._designs import RSeed, Seed, SeededStream, Stream, seeded, stream_of
from .._formulas.scaling import spread
from .._replicates import Record, Replicates, archive, difference, merge_records, same_values
from .._run import Drawing, Plan, Problem
from .._statistics import identify
from .sources import keeping, replicate_count

_PROBE_SEED = 0
# How many resamples are tried, to tell func from another: if it is slow, and if not.
_RECOMPUTED, _THOROUGH = 6, 64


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
    with _locked(path):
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
    earlier = _earlier_work(resume, path)
    stream = _stream(rng, earlier)
    plan = Plan.of(x, func, options).drawn_by(stream, m)
    if plan.design.fixed_count is not None:
        count = plan.design.fixed_count
        numbers = _shard_numbers(shard, count, has_seed=True)
    if path is not None and plan.design.has_counts:
        archive.check_size("The checkpoint", len(numbers) * plan.design.n_units)
    problem = plan.prepare()
    drawing = Drawing(problem, stream, count)
    # By these, `merge` tells other statistics and families from this one.
    is_quick = problem.evaluator.is_batched and len(problem.estimate) <= 1000
    tries = np.arange(max(min(_THOROUGH, len(numbers) // 20) * is_quick, 1))
    drawing.probes = drawing.values_of(tries, SeededStream(_PROBE_SEED))
    drawing.identity = identify(plan.func, plan.options)
    for record in earlier:
        _check_continues(record, problem, drawing, numbers)
        drawing.adopt(record)
    return drawing.run(numbers) if path is None else _run_with_checkpoint(drawing, numbers, path)


@contextmanager
def _locked(path: Path | None) -> Iterator[None]:
    """Two runs on one checkpoint would overwrite each other's work."""
    if path is None:
        yield
        return
    from filelock import FileLock, Timeout

    archive.check_target(path)
    lock = FileLock(path.resolve().with_name(f".{path.resolve().name}.lock"), timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(
            f"Another run is using the checkpoint {path.name}. Wait for it, or give each run or "
            "shard a file of its own.",
            option="checkpoint",
        ) from None
    except (NotImplementedError, OSError):
        pass  # some network drives have no locks, which is no reason not to run
    try:
        yield
    finally:
        if lock.is_locked:
            with suppress(OSError):
                os.unlink(lock.lock_file)
        lock.release()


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


def _earlier_work(resume: Any, path: Path | None) -> list[Record]:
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


def _stream(rng: Any, earlier: list[Record]) -> Stream:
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


def _check_continues(record: Record, problem: Problem, drawing: Drawing, numbers: IntArray) -> None:
    run, statistic = record.runs[0], problem.evaluator
    sd = spread(record.values) if len(record) > 1 else np.abs(record.values[0])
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
    else:
        return
    raise InputError(
        f"The earlier replicates can't be continued, as {reason}. Repeat the call that made them, "
        "or start afresh, with another checkpoint file if you use one."
    )


def _run_with_checkpoint(drawing: Drawing, numbers: IntArray, path: Path) -> Record:
    due = 0.0

    def save() -> None:
        """A full disk or a lost mount is no reason to stop the run, or to hide why it stopped."""
        nonlocal due
        started, record = time.monotonic(), drawing.record()
        if record is None:
            return
        try:
            archive.save(record, path)
        except (OSError, InputError) as failure:
            cause = getattr(failure, "strerror", None) or failure
            text = f"The checkpoint {path.name} could not be saved, and is out of date: {cause}"
            warn([Doubt("checkpoint_not_saved", text)])
        # Saving takes at most a twentieth of the run, however large the file grows.
        due = time.monotonic() + max(20 * (time.monotonic() - started), 0.5)

    try:
        record = drawing.run(numbers, lambda: save() if time.monotonic() >= due else None)
    except BaseException:
        save()
        raise
    with keeping(record):
        archive.save(record, path)
    return record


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
