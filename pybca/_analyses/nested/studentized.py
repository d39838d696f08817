"""Studentized, or bootstrap-t, limits."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

from ..._base import (
    InputError,
    NanPolicy,
    OnError,
    refuse_options,
    show,
    table_levels,
    whole_number,
    with_shared,
)
from ..._data.options import Options
from ..._random.streams import Seed
from ..._replicates.replicates import Replicates
from ..._results.nested import StudentizedResult
from ..bca.analysis import ALPHA
from ..sources import fresh_count, given_record
from .pivoting import studentize
from .standard_errors import ClosedErrors, GivenErrors, has_closed_error
from .two_levels import TwoLevels
from .variances import from_variances

_INNER = 100


def _or_replicates_alone(
    analysis: Callable[..., StudentizedResult],
) -> Callable[..., StudentizedResult]:
    """The data need B and func. Finished replicates come first, and alone."""

    @functools.wraps(analysis)
    def either(*arguments: Any, **options: Any) -> StudentizedResult:
        if len(arguments) == 1 and isinstance(arguments[0], Replicates | Mapping):
            options = {"B": None, "func": None, **options}
        return analysis(*arguments, **options)

    return either


@_or_replicates_alone
@with_shared
def studentized(
    x: Any,
    B: Any,
    func: Any,
    *,
    se: Any = None,
    inner: int | None = None,
    index: Any = None,
    var_t0: Any = None,
    var_t: Any = None,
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
) -> StudentizedResult:
    """Bootstrap-t confidence intervals for ``func(x)``, which cover well in small samples.

    Each replicate's error is measured in its own standard errors, as in a t statistic, and those
    ratios take the place of the t table.

    Parameters
    ----------
    x : array, Series, DataFrame, tuple, independent samples or Replicates
        The data, as in `bcajack`, or finished replicates that come with their variances.
    B : int
        The number of replicates. Finished ones need neither it nor ``func``.
    se : callable, optional
        A function, called as ``func`` is, that gives the standard error of each component. It
        may be `vectorized` or `weighted`. By default a mean, sum, variance or sd uses a closed
        form that follows the design, and all else an inner bootstrap.
    inner : int, optional
        The number of resamples of each resample, 100 by default. Giving it asks for the inner
        bootstrap even where there is a closed form.
    index : pair or dict, optional
        For finished replicates: the component to use and the one that is its variance, by name or
        by position from 0. A dict gives several pairs. Two components are by default such a pair.
    var_t0, var_t : float or array, optional
        In place of ``index``: the variance on the data, and that of each replicate.

    Returns
    -------
    StudentizedResult
        With ``interval``, ``summary``, and the ratios as ``pivots``.

    Notes
    -----
    The limit at level α is θ̂ − se × q, with q the 1 − α quantile of (θ* − θ̂)/se* over the
    resamples: Efron and Tibshirani (1993), section 12.5.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> x = np.random.default_rng(0).lognormal(size=50)
    >>> np.round(pybca.studentized(x, 2000, np.mean, rng=1).interval(0.9), 1).tolist()
    [1.4, 2.1]
    >>> drawn = pybca.replicate(x, 2000, lambda x: (x.mean(), x.var() / 50), rng=1)
    >>> np.round(pybca.studentized(drawn).interval(0.9), 1).tolist()
    [1.4, 2.1]
    """
    options = Options.among(locals())
    levels, given_with = table_levels(alpha), {"index": index, "var_t0": var_t0, "var_t": var_t}
    record = given_record(x, B, on_error, bare=True) if func is None else None
    if record is not None:
        options.refuse_drawing(se=se, inner=inner)
        return from_variances(record, levels=levels, **given_with)
    count = fresh_count("studentized", x, B)
    refuse_options("with the data. It is for finished replicates: pass se=.", **given_with)
    if se is not None:
        _check_function(se)
        refuse_options("with se=, which takes the place of the inner bootstrap.", inner=inner)
    inner = None if inner is None else whole_number("inner", inner, 2)
    run = TwoLevels("studentized", x, count, func, options, rng)
    if se is not None:
        given = GivenErrors(se, run.problem, run.sampler)
        run.diagnostics += given.diagnostics
        errors = run.second_pass(given, "se", "standard errors")
        method, observed = "function", given.observed
    elif inner is None and has_closed_error(run.problem):
        closed = ClosedErrors(run.problem, run.sampler)
        errors = run.second_pass(closed, "The standard error", "standard errors")
        method, observed = "closed form", closed.observed
    else:
        inner = inner or _INNER
        errors = run.inner_bootstrap(inner)[0]
        method, observed = "inner bootstrap", run.inner_se(errors)
    parts, diagnostics = studentize(run.record, run.parts, errors, observed)
    run.diagnostics += diagnostics
    return run.result(StudentizedResult, parts, se_method=method, inner=inner, _levels=levels)


def _check_function(se: Any) -> None:
    if not callable(se):
        raise InputError(
            f"se must be a function of the data, since each resample needs its own standard "
            f"error, but is {show(se)}. Leave it out to have them estimated.",
            option="se",
        )
