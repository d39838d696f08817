"""bcaboot 1.0's names for bcajack, bcajack2 and bcapar."""

from collections.abc import Callable, Mapping
from typing import Any

from ..._base import one_of, proportion, real_array, refuse_options
from ..._designs import Seed
from ..._replicates import Replicates
from ..._results import BcaResult, NonparametricResult
from ..sources import record_from
from .bcajack import bcajack
from .bcajack2 import bcajack2
from .bcapar import bcapar

_CONF_LEVEL = (0.95, 0.9, 0.8, 0.68)


def _alpha(conf_level: Any) -> list[float]:
    levels = real_array("conf_level", conf_level).ravel().tolist()
    return [(1 - proportion("conf_level", level)) / 2 for level in levels]


def bca_nonpar(
    x: Any = None,
    B: Any = None,
    func: Any = None,
    *,
    accel: str = "regression",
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

    ``n_groups`` is m, ``group_reps`` mr, ``kl_fraction`` pct, ``n_jack`` K and ``jack_groups`` J.
    ``boot_data`` is a dict of ``Y``, ``tt`` and ``t0``; the jackknife needs only ``tt``. The
    shared keywords, such as ``rng``, are passed on.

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
        if accel == "jackknife" and isinstance(B, Mapping) and set(B) in ({"tt"}, {"tt", "t0"}):
            on_error = shared.get("on_error", "raise")
            B = Replicates._of(record_from(B.get("t0"), B["tt"], on_error=on_error))
    settings: dict[str, Any] = {"m": n_groups, "K": n_jack, "J": jack_groups}
    settings["alpha"] = _alpha(conf_level)
    if accel == "jackknife":
        return bcajack(x, B, func, mr=group_reps, **settings, **shared)
    return bcajack2(x, B, func, pct=kl_fraction, **settings, **shared)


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
    ties: str | None = None,
    on_error: str = "raise",
) -> BcaResult:
    """`bcapar` under bcaboot 1.0's names.

    ``n_jack`` is K, ``jack_groups`` J, ``truncation`` trun, ``kl_fraction`` pct and
    ``conf_density`` cd.

    >>> import numpy as np, pybca
    >>> tt = np.random.default_rng(1).gamma(10, size=4000) / 10
    >>> pybca.bca_par(1.0, tt, tt, conf_level=0.9).tidy()["method"].tolist()
    ['bca', 'standard']
    """
    in_order = (_alpha(conf_level), jack_groups, n_jack, truncation, kl_fraction, conf_density)
    return bcapar(t0, tt, bb, *in_order, func, B=B, rng=rng, ties=ties, on_error=on_error)
