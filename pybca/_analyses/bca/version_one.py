"""bcaboot 1.0's names for bcajack, bcajack2 and bcapar."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal

from ..._base import OnError, Ties, one_of, proportion, real_array, refuse_options, with_shared_and
from ..._random.streams import Seed
from ..._results.bca import BcaResult
from ..._results.nonparametric import NonparametricResult
from ..._results.parametric import ParametricResult
from .bcajack import bcajack
from .bcajack2 import bcajack2
from .bcapar import PARAMETRIC_HELP, bcapar

_CONF_LEVEL = (0.95, 0.9, 0.8, 0.68)
_HELP = """\
conf_level : float or sequence of float
    The confidence levels whose limits are the rows of ``limits``.
n_jack : int
    K: how many times the replicates are split to estimate the Monte Carlo errors.
jack_groups : int
    J: the number of parts in each such split.
kl_fraction : float
    pct: the share of the resamples, those nearest the data, from which a is estimated.
"""


def _alpha(conf_level: Any) -> list[float]:
    levels = real_array("conf_level", conf_level).ravel().tolist()
    return [(1 - proportion("conf_level", level)) / 2 for level in levels]


@with_shared_and(_HELP)
def bca_nonpar(
    x: Any = None,
    B: Any = None,
    func: Any = None,
    *,
    accel: Literal["regression", "jackknife"] = "regression",
    conf_level: Any = _CONF_LEVEL,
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
    settings["alpha"] = _alpha(conf_level)
    if accel == "jackknife":
        return bcajack(x, B, func, mr=group_reps, **settings, **shared)
    return bcajack2(x, B, func, pct=kl_fraction, **settings, **shared)


@with_shared_and(PARAMETRIC_HELP, _HELP)
def bca_par(
    t0: Any = None,
    tt: Any = None,
    bb: Any = None,
    conf_level: Any = _CONF_LEVEL,
    n_jack: int = 6,
    jack_groups: int = 10,
    truncation: Any = 0.001,
    kl_fraction: float = 0.333,
    conf_density: bool = False,
    func: Callable[..., Any] | None = None,
    *,
    B: Any = None,
    rng: Seed = None,
    ties: Ties | None = None,
    on_error: OnError = "raise",
) -> BcaResult:
    """`bcapar` under bcaboot 1.0's names.

    Parameters
    ----------
    truncation : float or sequence of float
        trun: the share clipped from each tail before a is computed. Several give ``accel_matrix``.
    conf_density : bool
        cd: whether the result's ``conf_density`` holds the weights of the confidence density.

    Returns
    -------
    BcaResult
        With bcaboot 1.0's ``limits``, ``method`` and ``abc``. Its ``stats`` has the columns of
        `bcapar`'s, and then ``sdboot`` and ``sdjack``, which is NaN.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> tt = np.random.default_rng(1).gamma(10, size=4000) / 10
    >>> pybca.bca_par(1.0, tt, tt, conf_level=0.9).tidy()["method"].tolist()
    ['bca', 'standard']
    """
    in_order = (_alpha(conf_level), jack_groups, n_jack, truncation, kl_fraction, conf_density)
    result = bcapar(t0, tt, bb, *in_order, func, B=B, rng=rng, ties=ties, on_error=on_error)
    return replace(result, _as_version_one=True) if isinstance(result, ParametricResult) else result
