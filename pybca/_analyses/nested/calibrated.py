"""The double bootstrap."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

from ..._base import NanPolicy, OnError, table_levels, whole_number, with_shared
from ..._data.options import Options
from ..._random.streams import Seed
from ..._results.nested import CalibratedResult
from ..._results.parts import CalibratedParts
from ..bca.analysis import ALPHA
from ..sources import fresh_count
from .pivoting import studentize
from .two_levels import TwoLevels


@with_shared
def calibrated(
    x: Any,
    B: int,
    func: Any,
    *,
    inner: int = 1000,
    alpha: Any = ALPHA,
    verbose: bool | None = None,
    rng: Seed = None,
    args: Sequence[Any] = (),
    kwargs: Mapping[str, Any] | None = None,
    family: Any = None,
    strata: Any = None,
    cluster: Any = None,
    block_length: int | Literal["auto"] | None = None,
    freq_weights: Any = None,
    design: Any = None,
    nan_policy: NanPolicy = "propagate",
    on_error: OnError = "raise",
    n_jobs: int | None = 1,
) -> CalibratedResult:
    """Percentile intervals for ``func(x)``, read at the levels that make their coverage right.

    Each resample is bootstrapped in turn, to find how often a percentile limit at any nominal
    level would miss the estimate. It costs B × inner values of func.

    Parameters
    ----------
    B : int
        The number of replicates.
    inner : int
        The number of resamples of each resample. No tail can be adjusted to less than about
        1/inner, and a warning says when that is not enough.
    alpha : float or sequence of float
        The lower tail areas of the rows of ``lims``, whose ``pct`` is the adjusted level.

    Returns
    -------
    CalibratedResult
        With ``interval`` and ``summary``. It gives studentized limits too.

    Notes
    -----
    The limit at level α is read at the nominal level that misses with frequency α: Efron and
    Tibshirani (1993), section 18.3.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> x = np.random.default_rng(0).lognormal(size=50)
    >>> np.round(pybca.calibrated(x, 2000, np.mean, rng=1).interval(0.9), 1).tolist()
    [1.4, 2.1]
    """
    options = Options.among(locals())
    count, levels = fresh_count("calibrated", x, B), table_levels(alpha)
    inner = whole_number("inner", inner, 2)
    run = TwoLevels("calibrated", x, count, func, options, rng)
    errors, below, usable = run.inner_bootstrap(inner)
    # Standard errors of 0 don't harm the calibration; the studentized rule speaks for itself.
    pivotal, _ = studentize(run.record, run.parts, errors, run.inner_se(errors))
    parts = CalibratedParts(**vars(pivotal), below=below, usable=usable)
    method = "inner bootstrap"
    return run.result(CalibratedResult, parts, se_method=method, inner=inner, _levels=levels)
