"""`bcajack2`, which needs no jackknife, and bcaboot 1.0's name for it and for `bcajack`."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

from ..._base import (
    NanPolicy,
    OnError,
    Ties,
    one_of,
    proportion,
    refuse_options,
    reports_warnings,
    with_shared,
    with_shared_and,
)
from ..._data.options import Options
from ..._designs.design import Design, Unknown
from ..._designs.rows import Poisson
from ..._random.streams import Seed
from ..._results.result import ALPHA
from ..._run.drawing import draw_replicates
from ..._run.resolving import (
    analysis_stream,
    finished_replicates,
    replicate_count,
    resolve,
    with_estimate,
)
from ..bootstrap import bcajack
from .nonparametric import NonparametricResult
from .result import CONF_LEVEL, VERSION_ONE_HELP, BcaSettings, alpha_of
from .reweighting import Reweighting


@reports_warnings
@with_shared
def bcajack2(
    x: Any = None,
    B: Any = None,
    func: Any = None,
    *,
    m: int | None = None,
    mr: int | None = None,
    pct: float = 0.333,
    K: int = 2,
    J: int = 12,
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
    """BCa confidence intervals with no jackknife, also from replicates computed elsewhere.

    It is `bcajack`, but the acceleration a comes from how the replicates vary with their counts:
    how often each resample holds each row. `Replicates` that hold a jackknife give it exactly.

    Parameters
    ----------
    x : array, Series, DataFrame, tuple, independent samples or Replicates, optional
        The data, as in `bcajack`, or finished replicates.
    B : int, Replicates or dict, optional
        The number of replicates, or finished ones. A dict holds the counts ``Y``, the replicates
        ``tt`` and the estimate ``t0``. Finished replicates need neither ``x`` nor ``func``.
    m : int, optional
        Resample m random groups of rows.
    mr : int, optional
        Accepted, as in R, and unused.
    pct : float
        The share of the resamples, those nearest the data, from which a is estimated.

    Returns
    -------
    NonparametricResult
        As from `bcajack`. Its ``accel`` says how a was found.

    Notes
    -----
    Each row's influence is the slope of the replicates on its count, among the nearest resamples
    (Efron and Narasimhan 2020, appendix A.2). Where those are too few, covariances serve.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> x = np.random.default_rng(0).lognormal(size=50)
    >>> Y = np.random.default_rng(1).multinomial(50, np.full(50, 1 / 50), size=2000)
    >>> result = pybca.bcajack2(B={"Y": Y, "tt": Y @ x / 50, "t0": x.mean()})
    >>> np.round(result.interval(0.9), 1).tolist()
    [1.4, 2.1]
    """
    options = Options.among(locals(), r_order="bcajack2")
    settings, share = BcaSettings.of(alpha, K, J, ties), proportion("pct", pct, allow_one=True)

    def accept(design: Design) -> None:
        design.require(design.is_multinomial or isinstance(design, Poisson | Unknown), "bcajack2")

    own: dict[str, Any] = {}
    if (record := finished_replicates(x, B, options, m=m, as_in_r=True)) is not None:
        accept(record.design)
        stream = analysis_stream(with_estimate(record, "bcajack2"), rng)
    else:
        settings.check_count(replicate_count(B))
        problem = resolve(x, replicate_count(B), func, options, accept, m)
        record, stream = draw_replicates(problem), problem.stream
        own = {"notes": tuple(problem.notes), "_reweighting": Reweighting.of(problem, record)}
    own |= settings.fields(record, stream)
    if record.jackknife is not None:
        return NonparametricResult._from_jackknife(record, record.jackknife, **own)._diagnosed()
    if record.counts is None:
        return NonparametricResult._without_acceleration(record, **own)._diagnosed()
    return NonparametricResult._from_counts(record, share, **own)._diagnosed()


@with_shared_and(VERSION_ONE_HELP)
def bca_nonpar(
    x: Any = None,
    B: Any = None,
    func: Any = None,
    *,
    accel: Literal["regression", "jackknife"] = "regression",
    conf_level: Any = CONF_LEVEL,
    n_groups: int | None = None,
    group_reps: int = 5,
    kl_fraction: float = 0.333,
    n_jack: int = 2,
    jack_groups: int = 12,
    boot_data: Any = None,
    **shared: Any,
) -> NonparametricResult:
    """`bcajack2`, or with ``accel="jackknife"`` `bcajack`, under bcaboot 1.0's names.

    Parameters
    ----------
    B : int, optional
        The number of replicates.
    accel : {"regression", "jackknife"}
        Whether the acceleration a comes from the resamples' counts, or from a jackknife.
    n_groups : int, optional
        m: the number of random groups of rows, which are resampled or left out in their place.
    group_reps : int
        mr: the number of such groupings that the jackknife averages over.
    boot_data : dict, optional
        Finished replicates: ``tt``, ``t0`` and the counts ``Y``. The jackknife needs only ``tt``.
    shared : keywords
        Those of `bcajack`, such as ``rng`` and ``strata``.

    Returns
    -------
    NonparametricResult
        With bcaboot 1.0's ``limits``, ``stats``, ``method``, ``accel`` and ``diagnostic``.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> x = np.random.default_rng(0).lognormal(size=50)
    >>> pybca.bca_nonpar(x, 2000, np.mean, conf_level=0.9, rng=1).limits.index.tolist()
    [0.05, 0.5, 0.95]
    """
    one_of("accel", accel, ("regression", "jackknife"))
    if boot_data is not None:
        # As in R, a number of replicates beside finished ones is ignored.
        if not isinstance(B, int | float):
            refuse_options("beside boot_data, which holds the replicates.", B=B)
        B = boot_data
    settings: dict[str, Any] = {"m": n_groups, "K": n_jack, "J": jack_groups}
    settings["alpha"] = alpha_of(conf_level)
    if accel == "jackknife":
        return bcajack(x, B, func, mr=group_reps, **settings, **shared)
    return bcajack2(x, B, func, pct=kl_fraction, **settings, **shared)
