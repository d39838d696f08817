"""`studentized`: bootstrap-t limits, from the data or from finished replicates with variances."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, ClassVar, Literal

import numpy as np

from ..._base import (
    Diagnostic,
    FloatArray,
    InputError,
    IntArray,
    NanPolicy,
    OnError,
    flagged,
    listed,
    real_array,
    refuse_options,
    reports_warnings,
    require,
    show,
    table_levels,
    whole_number,
    with_shared,
)
from ..._data.options import Options
from ..._data.outputs import Components
from ..._designs.samplers import Sampler
from ..._math.scaling import spread
from ..._random.streams import Seed, split_at_multiples
from ..._replicates.record import Record
from ..._results.interval_methods import IntervalMethod, PivotInterval, errors_by_folds
from ..._results.intervals import MethodName
from ..._results.result import ALPHA, Result
from ..._run.problem import Problem
from ..._run.resolving import finished_replicates, fresh_count, with_estimate
from ..._run.tasks import Chunk, Evaluation, Failure
from ..._statistics.fits.call import is_model
from .two_levels import TwoLevels, studentize

_INNER = 100


@reports_warnings
@with_shared
def studentized(
    x: Any,
    B: Any = None,
    func: Any = None,
    *,
    se: Any = None,
    inner: int | None = None,
    index: Any = None,
    var_t0: Any = None,
    var_t: Any = None,
    alpha: Any = ALPHA,
    by: Any = None,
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
) -> "StudentizedResult":
    """Bootstrap-t confidence intervals for ``func(x)``, which cover well in small samples.

    Each replicate's error is measured in its own standard errors, as in a t statistic, and those
    ratios take the place of the t table.

    Parameters
    ----------
    func : callable, str, selector or dict
        The statistic, or a dict of several. Beside a fitted model it is optional.
    x : array, Series, DataFrame, tuple, GroupBy, fitted model or Replicates
        The data, as in `bootstrap`, or finished replicates that come with their variances.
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
    record = (
        finished_replicates(x, B, options, bare=True) if func is None and not is_model(x) else None
    )
    if record is not None:
        options.refuse_drawing(se=se, inner=inner, by=by)
        return from_variances(record, levels=levels, **given_with)
    count = fresh_count("studentized", x, B)
    refuse_options("with the data. It is for finished replicates: pass se=.", **given_with)
    if se is not None:
        _check_function(se)
        refuse_options("with se=, which takes the place of the inner bootstrap.", inner=inner)
    inner = None if inner is None else whole_number("inner", inner, 2)
    run = TwoLevels("studentized", x, count, func, options)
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
    fields = run.fields(errors, observed) | {"se_method": method, "inner": inner, "_levels": levels}
    return StudentizedResult._of(run.record, **fields)._diagnosed()


def _check_function(se: Any) -> None:
    if not (callable(se) or isinstance(se, Mapping)):
        raise InputError(
            f"se must be a function of the data, since each resample needs its own standard "
            f"error, but is {show(se)}. Leave it out to have them estimated.",
            option="se",
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StudentizedResult(Result):
    """The `Result` of `studentized`.

    Attributes
    ----------
    se_method
        Where the standard errors came from: "closed form", "function" or "inner bootstrap".
    inner
        How many resamples each inner bootstrap drew, or None.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> x = np.random.default_rng(0).lognormal(size=50)
    >>> pybca.studentized(x, 2000, np.mean, rng=1).se_method
    'closed form'
    """

    se_method: str
    inner: int | None
    _se: FloatArray
    # These have a column for each replicate whose standard error was found.
    _values: FloatArray
    _pivots: FloatArray

    _by_component: ClassVar[tuple[str, ...]] = ("_se", "_values", "_pivots")

    def _interval_methods(self) -> dict[MethodName, Callable[[], IntervalMethod]]:
        return {
            "studentized": self._studentized,
            "percentile": self._percentile,
            "basic": self._basic,
            "standard": self._standard,
            "normal": self._normal,
        }

    def _studentized(self, kept: Any = slice(None)) -> IntervalMethod:
        pivots = self._pivots[:, kept]
        scale = np.where((self._se == 0) & (np.abs(pivots) > 0).any(axis=1), np.nan, self._se)
        errors = errors_by_folds(self._studentized, self._values.shape[1])
        return StudentizedInterval(
            np.sort(pivots, axis=1), self._estimate, scale, internal_errors=errors
        )

    def _se_of(self, method: str) -> FloatArray:
        return self._sdboot if method == "standard" else self._se

    @property
    def pivots(self) -> FloatArray:
        """Each resample's (θ* − θ̂)/se*: a vector, or a column per component."""
        return self._by_replicate(self._pivots)

    def _stats(self) -> dict[str, FloatArray]:
        return {"theta": self._estimate, "se": self._se, "sdboot": self._sdboot}

    def _band_basis(self) -> tuple[FloatArray, FloatArray]:
        """Return the pivots, whose heavier tails allow for the error in the standard errors."""
        bounded = ~np.isinf(self._pivots).any(axis=1) & (self._se > 0)
        with np.errstate(invalid="ignore"):
            plain = (self._values - self._estimate[:, None]) / self._scale[:, None]
        errors = np.where(bounded[:, None], self._pivots, plain)
        return spread(errors.T) * np.where(bounded, self._se, self._scale), errors

    def _limit_columns(self) -> dict[str, FloatArray]:
        return {**super()._limit_columns(), "std": self._limits("standard", self._levels)}

    def _glance(self) -> dict[str, Any]:
        return {**super()._glance(), "se_method": self.se_method, "inner": self.inner}

    def to_dict(self) -> dict[str, Any]:
        """The tables, seed and warnings as plain Python values.

        Returns
        -------
        dict
            As for every result, with ``se_method`` and ``inner`` too.
        """
        return {**super().to_dict(), "se_method": self.se_method, "inner": self.inner}

    def _title(self) -> str:
        source = f"{self.inner} inner resamples" if self.inner else f"a {self.se_method}"
        return f"Studentized limits, with se from {source}"


@dataclass(frozen=True)
class StudentizedInterval(PivotInterval):
    """A scale of NaN marks a component that has no studentized limits."""

    def standing_diagnostics(
        self, levels: FloatArray, names: Sequence[Hashable]
    ) -> list[Diagnostic]:
        return flagged(
            "zero_se_on_data",
            np.isnan(self.scale),
            names,
            "The studentized limits are NaN{}, as the standard error is 0 on the data although the "
            "replicates vary. Pass another se, or leave it out.",
        )

    def diagnostics(self, levels: FloatArray, names: Sequence[Hashable]) -> list[Diagnostic]:
        return super().diagnostics(levels, names) + flagged(
            "infinite_limit",
            np.isinf(self.limits(levels)).any(axis=1),
            names,
            "A studentized limit is infinite{}, as more resamples have a standard error of 0 than "
            "this level leaves out. Use a lower level, or bcajack.",
        )


def has_closed_error(problem: Problem) -> bool:
    return problem.statistic.fast.standard_errors is not None and problem.design.is_multinomial


@dataclass(frozen=True, eq=False)
class ClosedErrors:
    """The task of computing each resample's standard error by the statistic's own formula."""

    problem: Problem
    sampler: Sampler

    def _of(self, unit_counts: IntArray) -> FloatArray:
        closed_form = self.problem.statistic.fast.standard_errors
        assert closed_form is not None
        with np.errstate(all="ignore"):
            return closed_form(unit_counts).reshape(len(unit_counts), -1)

    @property
    def observed(self) -> FloatArray:
        return np.asarray(self._of(self.problem.design.units.frequencies[None])[0])

    def chunks(self, numbers: IntArray) -> Iterator[Chunk]:
        for part in split_at_multiples(numbers, self.sampler.seed_block_size):
            errors = self._of(self.sampler.draw(part).unit_counts())
            lost = ~np.isfinite(errors[:, ~np.isnan(self.problem.estimate)]).all(axis=1)
            failure = Failure(int(part[lost][0]), "it overflowed", None) if lost.any() else None
            errors[lost & (self.problem.options.on_error != "keep")] = np.nan
            yield Chunk(part, errors, failure=failure)


class GivenErrors:
    """The function `se`, which is called as func is, and checked on the data at once."""

    def __init__(self, se: Any, problem: Problem, sampler: Sampler) -> None:
        errors = problem.statistic_of(se, "se")
        self._order = _matching(problem.statistic.components, errors.components)
        self.observed = errors.estimate[self._order]
        if (self.observed < 0).any():
            raise InputError(
                f"se must return standard errors of at least 0, but gives {listed(self.observed)} "
                "on the data.",
                option="se",
            )
        self.diagnostics = errors.diagnostics
        self._task = Evaluation(errors, sampler, problem.options.on_error)

    def chunks(self, numbers: IntArray) -> Iterator[Chunk]:
        for chunk in self._task.chunks(numbers):
            errors, failure = chunk.values[:, self._order], chunk.failure
            negative = np.flatnonzero((errors < 0).any(axis=1))
            if len(negative) and failure is None:
                reason = f"it returned {errors[negative[0]].min()}, which is negative"
                failure = Failure(int(chunk.numbers[negative[0]]), reason, None)
            errors[errors < 0 if self._task.on_error == "keep" else negative] = np.nan
            yield replace(chunk, values=errors, failure=failure)


def _matching(ours: Components, theirs: Components) -> list[int]:
    """Return where each of func's components is among those of se: by name, if both give names."""
    by_name = ours.named and theirs.named and len(ours.names) > 1
    if len(ours.names) != len(theirs.names) or (by_name and set(ours.names) != set(theirs.names)):
        raise InputError(
            f"se must return a standard error for each of func's components, {listed(ours.names)}, "
            f"but returns {len(theirs.names)}: {listed(theirs.names)}.",
            option="se",
        )
    return [theirs.names.index(name) if by_name else j for j, name in enumerate(ours.names)]


_APART = 2.5  # the ratio of the standard errors to the replicates' sd at which they are doubted


def from_variances(
    record: Record, index: Any, var_t0: Any, var_t: Any, levels: FloatArray
) -> StudentizedResult:
    design, notes = record.design, []
    design.require(design.can_nest, "studentized")
    estimate = with_estimate(record, "studentized").estimate
    assert estimate is not None
    if var_t is None and var_t0 is None:
        own, theirs = _pairs(index, record.names)
        if index is None:
            notes.append(f"The component {show(record.names[1])} was taken as the variance.")
        observed, variances, record = estimate[theirs], record.values[:, theirs], record.take(own)
    else:
        refuse_options("with var_t=, which has a column for each component.", index=index)
        observed = _shaped("var_t0", var_t0, estimate.shape)
        variances = _shaped("var_t", var_t, record.values.shape)
    negative = np.concatenate([observed[observed < 0], variances[variances < 0]])
    if len(negative):
        raise InputError(
            f"The variances must be at least 0, but hold {listed(negative, 3)}. Say which "
            "components are an estimate and its variance, by index=, or pass var_t0= and var_t=.",
            option="index" if var_t is None else "var_t",
        )
    assert record.estimate is not None
    sdboot, errors = record.column_summary.sd, np.sqrt(variances.T)
    fields = studentize(record, record.values.T.copy(), errors, np.sqrt(observed))
    with np.errstate(all="ignore"):
        apart = np.abs(np.log(fields["_se"] / sdboot))
    mismatch = flagged(
        "se_mismatch",
        np.isfinite(apart) & (apart > np.log(_APART)),
        record.names,
        "The root of the variance on the data is far from the replicates' sd{}. Check that it is "
        "the variance of the estimate, and neither its standard error nor another statistic.",
    )
    fields |= {
        "warnings": (*fields["warnings"], *mismatch),
        "notes": tuple(notes),
        "_levels": levels,
    }
    return StudentizedResult._of(
        record, se_method="given variance", inner=None, **fields
    )._diagnosed()


def _shaped(name: str, value: Any, shape: tuple[int, ...]) -> FloatArray:
    require(value is not None, name, "given, since var_t0 and var_t go together", None)
    array = real_array(name, value)
    if array.shape != shape and not (shape[-1] == 1 and array.shape == shape[:-1]):
        raise InputError(
            f"{name} must have the shape of {'tt' if name == 'var_t' else 't0'}, "
            f"{shape[:-1] if shape[-1] == 1 else shape}, but has {array.shape}.",
            option=name,
        )
    return array.reshape(shape)


def _pairs(index: Any, names: tuple[Hashable, ...]) -> tuple[list[int], list[int]]:
    """Return the positions of the estimates, and of their variances."""
    if index is None:
        if len(names) != 2:
            raise InputError(
                "studentized can't work from finished replicates without each one's variance. Let "
                "func return (estimate, variance), name two components by index=, or pass var_t0= "
                "and var_t=. Or pass the data and a number, as in studentized(x, 2000, func)."
            )
        return [0], [1]
    is_pair = isinstance(index, tuple | list) and len(index) == 2
    pairs = [index] if is_pair else list(index.items()) if isinstance(index, dict) else []
    rule = "a pair (estimate, variance) of components, or a dict of such pairs"
    require(pairs, "index", rule, index)
    own, theirs = ([_position(pair[side], names) for pair in pairs] for side in (0, 1))
    require(not set(own) & set(theirs), "index", "of different components", index)
    return own, theirs


def _position(name: Any, names: tuple[Hashable, ...]) -> int:
    if isinstance(name, Hashable) and name in names:
        return names.index(name)
    is_position = isinstance(name, Integral) and 0 <= int(name) < len(names)
    rule = f"among the components {listed(names)}, or their positions from 0"
    require(is_position, "index", rule, name)
    return int(name)
