"""Nonparametric BCa limits, with the acceleration from a jackknife."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

from ..._base import (
    MOST_JACKKNIFE_SAMPLES,
    InputError,
    NanPolicy,
    OnError,
    Ties,
    check_limit,
    whole_number,
    with_shared,
)
from ..._data.options import Options
from ..._designs.design import Design
from ..._random.streams import Seed
from ..._replicates.replicates import Replicates
from ..._results.nonparametric import NonparametricResult
from ..._run.jackknife import run_jackknife
from ..reweighting import with_reweighting
from ..sources import Source
from .analysis import ALPHA, Analysis, Settings
from .bcajack2 import without_acceleration
from .jackknifed import jackknife_result


@with_shared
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
    ties: Ties | None = None,
    family: Any = None,
    strata: Any = None,
    cluster: Any = None,
    block_length: int | Literal["auto"] | None = None,
    freq_weights: Any = None,
    design: Any = None,
    nan_policy: NanPolicy = "propagate",
    on_error: OnError = "raise",
    n_jobs: int | None = 1,
) -> NonparametricResult:
    """Confidence intervals for ``func(x)`` that correct for bias and skewness, as in R's bcaboot.

    These are BCa (bias-corrected and accelerated) intervals. They read the replicates at levels
    that are adjusted by a bias correction z0, from the replicates, and an acceleration a, from a
    jackknife that leaves out each row in turn. `bootstrap` is the same with Python's habits.

    Parameters
    ----------
    B : int, array or Replicates
        The number of replicates, of which 2000 is usual, or finished ones.
    m : int, optional
        Leave out m random groups of rows, and not each row. Above 5,000 rows the default is 400,
        unless the statistic's jackknife has a closed form.
    mr : int
        How many such random partitions to average over.

    Returns
    -------
    NonparametricResult
        Its ``interval`` gives the limits at any level, and ``lims`` and ``stats`` are R's tables.

    Notes
    -----
    The limit at level α is the quantile of the replicates at Φ(z0 + Z/(1 − aZ)), with
    Z = z0 + Φ⁻¹(α): Efron and Narasimhan (2020), equation 2.2.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> x = np.random.default_rng(0).lognormal(size=50)
    >>> result = pybca.bcajack(x, 2000, np.mean, rng=1)
    >>> np.round(result.interval(0.9), 1).tolist()
    [1.4, 2.1]
    """
    options = Options.among(locals())
    settings = Settings.of(alpha, K, J, ties)
    partition_count = whole_number("mr", mr, 1)
    check_limit(
        "mr", partition_count, MOST_JACKKNIFE_SAMPLES, "A few partitions are enough.", option="mr"
    )
    if x is None or isinstance(x, Replicates):
        raise InputError(
            "bcajack needs the data and func for its jackknife: bcajack(x, B, func). With only "
            "replicates and their counts, use bcajack2."
        )
    source = Source(x, B, func, options, rng, _check_design, bare=True)
    settings.check_count(source.count)
    drawn_by, stream = source.plan.design, source.stream
    groups = None if m is None else drawn_by.checked_groups(m) or drawn_by.n_units
    if (source.plan if source.given is None else source.given).design.is_unaccelerated:
        notes = source.problem.notes
        result = without_acceleration(Analysis(source.record(), settings, stream))
        return replace(result, notes=tuple(notes))
    if drawn_by.is_parametric and drawn_by.units.stratum_sizes().max() < 2:
        raise InputError("bcajack needs at least 2 rows for its jackknife. Use bcapar.")
    jackknife, groupings = run_jackknife(source.problem, stream, groups, partition_count)
    analysis = Analysis(source.record(), settings, stream)
    result = jackknife_result(analysis, jackknife, groupings, source.notes)
    return with_reweighting(result, source.problem)


def _check_design(design: Design) -> None:
    is_served = design.has_jackknife or design.is_unaccelerated or design.is_unknown
    design.require(is_served, "bcajack")
