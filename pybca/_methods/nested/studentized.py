"""Studentized, or bootstrap-t, limits."""

from collections.abc import Mapping, Sequence
from typing import Any

from ..._base import InputError, refuse_options, show, table_levels, whole_number
from ..._data import Options
from ..._designs import Seed
from ..._results import StudentizedResult
from ..bca import ALPHA
from ..sources import fresh_count
from .standard_errors import ClosedErrors, GivenErrors, has_closed_error
from .two_levels import TwoLevels

_INNER = 100


def studentized(
    x: Any,
    B: int,
    func: Any,
    *,
    se: Any = None,
    inner: int | None = None,
    alpha: Any = ALPHA,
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
    nan_policy: str = "propagate",
    on_error: str = "raise",
    n_jobs: int | None = 1,
) -> StudentizedResult:
    """Bootstrap-t confidence limits for ``func(x)``, which cover well in small samples.

    The limit at level α is θ̂ − se × q, with q the 1 − α quantile of (θ* − θ̂)/se* over the
    resamples: Efron and Tibshirani (1993), section 12.5.

    Parameters
    ----------
    x, B, func
        As in `bcajack`, but B must be a number.
    se
        A function, called as ``func`` is, that gives the standard error of each component. It
        may be `vectorized` or `weighted`. By default np.mean, np.sum, np.var and np.std use a
        closed form that follows the design, and all else an inner bootstrap.
    inner
        The number of resamples of each resample, 100 by default. Giving it asks for the inner
        bootstrap even where there is a closed form.
    alpha
        The lower tail areas of the rows of ``lims``.

    The other keywords are shared by all functions that resample: see docs/api.md.

    >>> import numpy as np, pybca
    >>> x = np.random.default_rng(0).lognormal(size=50)
    >>> np.round(pybca.studentized(x, 2000, np.mean, rng=1).interval(0.9), 1).tolist()
    [1.4, 2.1]
    """
    options = Options.among(locals())
    count, levels = fresh_count("studentized", x, B), table_levels(alpha)
    if se is not None:
        _check_function(se)
        refuse_options("with se=, which takes the place of the inner bootstrap.", inner=inner)
    inner = None if inner is None else whole_number("inner", inner, 2)
    run = TwoLevels("studentized", x, count, func, options, rng)
    if se is not None:
        given = GivenErrors(se, run.problem, run.sampler)
        run.doubts += given.doubts
        errors = run.second_pass(given, "se", "standard errors")
        method, observed = "function", given.observed
    elif inner is None and has_closed_error(run.problem):
        closed = ClosedErrors(run.problem, run.sampler)
        errors = run.second_pass(closed, "The standard error", "standard errors")
        method, observed = "closed form", closed.observed
    else:
        inner = inner or _INNER
        errors = run.inner_bootstrap(inner)[0]
        method, observed = "inner bootstrap", run.parts.sdboot
    parts, doubts = run.studentize(errors, observed)
    run.doubts += doubts
    return run.result(StudentizedResult, parts, se_method=method, inner=inner, _levels=levels)


def _check_function(se: Any) -> None:
    if not callable(se):
        raise InputError(
            f"se must be a function of the data, since each resample needs its own standard "
            f"error, but is {show(se)}. Leave it out to have them estimated.",
            option="se",
        )
