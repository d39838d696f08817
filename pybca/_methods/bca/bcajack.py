"""Nonparametric BCa limits, with the acceleration from a jackknife."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..._base import InputError, whole_number
from ..._data import Options
from ..._designs import MOST_DELETIONS, Design, RStream, Seed, Stream
from ..._formulas.influence import jackknife_of
from ..._replicates import Replicates
from ..._results import NonparametricResult
from ..._run import Problem, jackknife_values
from ..sources import Source
from .analysis import ALPHA, Analysis, Settings
from .jackknifed import jackknife_result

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
    design: Any = None,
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
    if x is None or isinstance(x, Replicates):
        raise InputError(
            "bcajack needs the data and func for its jackknife: bcajack(x, B, func). With only "
            "replicates and their counts, use bcajack2."
        )
    source = Source(x, B, func, options, rng, _check_design, bare=True)
    settings.check_count(source.count)
    drawn_by, stream = source.plan.design, source.stream
    groups = drawn_by.checked_groups(m)
    if drawn_by.is_parametric and drawn_by.units.stratum_sizes().max() < 2:
        raise InputError("bcajack needs at least 2 rows for its jackknife. Use bcapar.")
    problem = source.problem
    if m is None and _should_group(problem, stream):
        groups = _GROUPS
        source.notes.append(
            f"The jackknife left out {groups} random groups, as there are more than "
            f"{MOST_DELETIONS} units. Pass m={drawn_by.n_units} to leave out each one."
        )
    deletions = drawn_by.deletions(groups, partition_count, stream)
    values = np.stack([jackknife_values(problem, each) for each in deletions])
    analysis = Analysis(source.record(), settings, stream)
    groupings = tuple(each.unit_groups for each in deletions if each.unit_groups is not None)
    jackknife = jackknife_of(values, deletions[0].units)
    return jackknife_result(analysis, jackknife, groupings, source.notes)


def _check_design(design: Design) -> None:
    design.require(design.has_jackknife or design.is_unknown, "bcajack")


def _should_group(problem: Problem, stream: Stream) -> bool:
    is_slow = problem.design.n_units > MOST_DELETIONS and problem.statistic.jackknife is None
    return is_slow and problem.design.can_group and not isinstance(stream, RStream)
