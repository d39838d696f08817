"""Drawing replicates to keep: whole, in shards, resumed or with a checkpoint."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from .._base import InputError, NanPolicy, OnError, reports_warnings, show, warn, with_shared
from .._data.options import Options
from .._random.streams import Seed
from .._replicates.merging import merge_records
from .._replicates.replicates import Replicates
from .._run.checkpoints import Checkpoint
from .._run.drawing import draw_replicates, shard_numbers
from .._run.resolving import replicate_count, resolve


@reports_warnings
@with_shared
def replicate(
    x: Any,
    B: int,
    func: Any = None,
    *,
    shard: tuple[int, int] | None = None,
    resume: Replicates | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    m: int | None = None,
    by: Any = None,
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
    x : array, Series, DataFrame, tuple, GroupBy or fitted model
        The data, in any form that `bootstrap` takes.
    func : callable, str, selector or dict
        The statistic, or a dict of several. Beside a fitted model it is optional.
    B : int
        The number of replicates in the whole run.
    shard : (int, int), optional
        ``(i, k)`` draws part i, from 0, of k. `merge` joins the parts into the whole run.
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
    options, count = Options.among(locals(), makes_limits=False), replicate_count(B)
    shard_numbers(shard, count)
    if shard is not None and rng is None and resume is None:
        raise InputError(
            "shard= needs a seed that all the shards share. Pass the same rng to each.",
            option="shard",
        )
    with Checkpoint(options) as saved:
        problem = resolve(x, count, func, saved.continuing(options), m=m)
        return Replicates._of(draw_replicates(problem, saved, identified=True))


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
