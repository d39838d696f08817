"""The base class of every analysis's result."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, lru_cache, partial
from itertools import compress
from typing import Any, ClassVar, TypeVar, cast, get_args

import numpy as np
import pandas as pd
import scipy

from .. import _migrations
from .._base import (
    BoolArray,
    Diagnostic,
    FloatArray,
    InputError,
    keyword,
    listed,
    one_of,
    positive_number,
    proportion,
    real_array,
    refuse_options,
    require,
    show,
    table_levels,
    warn,
)
from .._data.facts import UNBOUNDED
from .._math.scaling import covariance, spread_error
from .._random.rseed import RSeed
from .._replicates.record import Record
from .._replicates.replicates import Replicates
from . import plots
from .auto import FORMULAS, AutoInterval, TailMethods, choice_errors, choose_methods
from .diagnostics import (
    biased_by_blocks,
    edge_diagnostics,
    replicate_diagnostics,
    with_note_on_totals,
)
from .interval_methods import (
    EXTREME,
    FEW_REPLICATES,
    IntervalMethod,
    NormalInterval,
    PercentileInterval,
    PivotInterval,
    exact_student,
    level_of,
)
from .intervals import (
    Adjustment,
    Alternative,
    Band,
    BandKind,
    Contrast,
    FloatOrSeries,
    Interval,
    MethodName,
    PlotKind,
)
from .printing import MOST_ROWS, Printout, component_table, formatted, labels, plain, resolved_to
from .pvalues import adjust_pvalues, at_bound, in_sds, inverted, null_diagnostics, step_down
from .transforms import ByFunction, Contrasts, Transformation

AnyResult = TypeVar("AnyResult", bound="Result")
ALPHA = (0.025, 0.05, 0.1, 0.16)
SIDES = {"two-sided": [False, True], "less": [True], "greater": [False]}  # True is the upper limit.
_PRINTED_LEVEL = 0.95
_FEW_DF = 10
_LABELS = {"bca": "BCa", "bc": "BC", "abc": "ABC"}


def for_each(
    option: str, value: Any, names: Sequence[Hashable], chosen: str, holds: Callable[[Any], Any]
) -> FloatArray:
    """Return a number for each component, from one for all or one each, in order or by name."""
    if isinstance(value, Mapping | pd.Series) and set(value.keys()) == set(names):
        value = [value[name] for name in names]
    values, is_misnamed = real_array(option, value), isinstance(value, pd.Series)
    if is_misnamed or values.shape not in [(), (len(names),)] or not np.all(holds(values)):
        raise InputError(
            f"{option} must be {chosen}, or one for each of {listed(names)}, but is {show(value)}.",
            option=option,
        )
    return np.broadcast_to(values, len(names))


@lru_cache
def _levels_of(tail: float, *sides: bool) -> FloatArray:
    return np.array([level_of(np.array(tail), upper) for upper in sides])


def _as_list(option: str, value: Any) -> list[Any]:
    values = list(value) if isinstance(value, list | tuple | np.ndarray) else [value]
    require(values, option, "one choice or a list of them", value)
    return values


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """What an analysis returns. It is immutable, and builds its tables afresh on each access.

    Attributes
    ----------
    names
        The components' names. ``result[name]`` is the result for one, and ``result[[a, b]]`` for
        several.
    replicates
        The `Replicates` that it came from; None for `abcpar`.
    warnings
        What was doubtful, as strings.
    notes
        What pybca decided on its own.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> x = np.random.default_rng(0).lognormal(size=50)
    >>> result = pybca.bcajack(x, 2000, np.mean, rng=1)
    >>> isinstance(result, pybca.Result), round(result.se, 1)
    (True, 0.2)
    """

    replicates: Replicates | None
    names: tuple[Hashable, ...]
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    _levels: FloatArray = field(default_factory=lambda: table_levels(ALPHA))  # the rows of `lims`
    _default_method: MethodName | None = None  # `bootstrap` sets it; see `_is_auto`
    # What `bootstrap` resampled, such as "50 pairs". Its results print as a summary with these
    # words in the title. The other analyses leave it None, and print R's tables.
    _resampled: str | None = None
    _were_picked: bool = False  # whether the user chose its components, so that a plot shows all

    _by_component: ClassVar[tuple[str, ...]] = ()  # the fields with the components on axis 0
    _default_acts_as_auto: ClassVar[bool] = True
    _table_names: ClassVar[tuple[str, ...]] = ("lims", "stats")  # the attributes in `to_dict`

    # A subclass holds its own fields, and writes the first three of these, or in place of `_stats`
    # its own `stats` and `_glance`. The rest have defaults.

    def _interval_methods(self) -> dict[MethodName, Callable[[], IntervalMethod]]:
        """Return what builds each interval method, by name. The analysis's own comes first."""
        raise NotImplementedError

    def _title(self) -> str:
        raise NotImplementedError

    def _stats(self) -> dict[str, FloatArray]:
        """Return the columns of `stats`."""
        raise NotImplementedError

    def _diagnose(self) -> list[Diagnostic]:
        """Return the warnings that the replicates and the analysis give cause for."""
        return replicate_diagnostics(self._record)

    @property
    def _passes_estimate(self) -> bool:
        """Whether its limits can lie beyond an estimate that no replicate passes."""
        return False

    def _method_diagnostics(self, among: Any) -> list[Diagnostic]:
        """Return the warnings about limits that are read from these components' replicates."""
        return edge_diagnostics(self._record, among, edges=not self._passes_estimate)

    def _unknown_limits(self) -> BoolArray:
        """Mark the lower and the upper limits that the replicates can't give, by component."""
        record = self._record
        if self._passes_estimate:
            return np.repeat(record.column_summary.is_constant[:, None], 2, axis=1)
        return record.at_edges | biased_by_blocks(record)[:, None]

    def _recompute(self: AnyResult, change: Transformation) -> AnyResult:
        """Return the result for the transformed statistic, from the same resamples."""
        raise InputError(
            "transform and contrasts can't serve this kind of result, whose limits rest on more "
            "than plain replicates of the statistic. Put the transformation in func instead."
        )

    def _plots(self) -> dict[PlotKind, Callable[..., None]]:
        """Return what draws each kind of plot. The first is the default for one component."""
        return {"histogram": plots.histogram, "qq": plots.normal_quantiles, **plots.OF_COMPONENTS}

    def _glance(self) -> dict[str, Any]:
        return {"method": self._methods[0], **self._stats(), "B": len(self._record)}

    def _limit_columns(self) -> dict[str, FloatArray]:
        """Return the columns of `lims`."""
        own = self._methods[0]
        return {own: self._limits(own, self._levels), "jacksd": self._internal_errors}

    @cached_property
    def _internal_errors(self) -> FloatArray:
        """The Monte Carlo errors of the analysis's own limits, with a column for each level."""
        return self._interval_method(self._methods[0]).errors(self._for_all(self._levels))

    @cached_property
    def _estimate(self) -> FloatArray:
        estimate = self._record.estimate
        return np.full(len(self.names), np.nan) if estimate is None else estimate

    @property
    def _sdboot(self) -> FloatArray:
        """The standard error of the estimate, which is usually the sd of the replicates."""
        return self._record.column_summary.sd

    def _centre_name(self, method: str) -> str:
        return "estimate"

    def _centre(self, method: str) -> FloatArray:
        """Return the estimate that the method's interval goes with."""
        return self._estimate

    def _se_of(self, method: str) -> FloatArray:
        return self._sdboot

    def _bias_of(self, method: str) -> FloatArray:
        with np.errstate(invalid="ignore"):
            return np.asarray(self._record.column_summary.mean - self._estimate)

    def _band_basis(self) -> tuple[FloatArray, FloatArray]:
        """Return the standard errors of a simultaneous band, and draws of the estimate's error."""
        with np.errstate(invalid="ignore"):
            return self._sdboot, ((self._record.values - self._estimate) / self._scale).T

    def _t_draws(self) -> tuple[FloatArray, FloatArray]:
        """Return the standard errors, and in a row for each component, draws of its t statistic.

        A component whose standard error is NaN is judged by its own interval, on a normal scale.
        """
        sd, errors = self._band_basis()
        return sd, in_sds(errors)

    # What `choose_methods` asks, and the interval that it chooses.

    @property
    def _base_method(self) -> MethodName:
        """The method that "auto" chooses for a problem that is easy."""
        return self._methods[0]

    @property
    def _is_flat(self) -> BoolArray:
        """Whether each component's jackknife tells nothing, as that of a tied median does."""
        return np.zeros(len(self.names), dtype=bool)

    @property
    def _model_matches_estimate(self) -> BoolArray:
        """Whether a fitted family has the estimate for the true value of each component."""
        return np.ones(len(self.names), dtype=bool)

    def _tail_methods(self) -> TailMethods:
        """Return the methods that the chosen limits must also reach.

        A wild bootstrap that rests on few clusters has short tails, so it must reach Student's t.
        """
        df = self._wild_df
        student = exact_student(self._estimate, self._sdboot, df)
        return [(student, 0.5 * (df < _FEW_DF))] if (df < _FEW_DF).any() else []

    @property
    def _wild_df(self) -> FloatArray:
        return np.array([each.df if each.is_wild else np.inf for each in self._record.facts])

    @cached_property
    def _auto(self) -> AutoInterval:
        record, chosen = self._record, choose_methods(self)
        methods = {name: self._interval_method(name) for name in chosen}
        unknown = self._unknown_limits()
        if unknown.any():
            ranges = np.array([each.value_range or UNBOUNDED for each in record.facts])
            is_tied = [each.is_quantile and each.keeps_bca for each in record.facts]
            by_formula = np.any(
                [np.array(is_tied), *(chosen[m] for m in chosen.keys() & FORMULAS)], 0
            )
            # An estimate at the end of its range is its own limit on that side.
            is_end = (ranges == self._estimate[:, None]) & ~unknown[:, ::-1]
            unknown = unknown & ~by_formula[:, None] & ~is_end
        close_calls = partial(choice_errors, self)
        return AutoInterval(record, chosen, methods, unknown, self._tail_methods, close_calls)

    def _is_auto(self, method: str | None) -> bool:
        """Return whether the limits for this argument come from `AutoInterval`.

        The method in force is the argument, or else `_default_method`, or else the analysis's own,
        and "auto" gives True. So does an analysis's own method when nobody named it, as its limits
        are then checked too, unless they must be R's: under `RSeed`, and in the BCa functions.
        """
        is_checked = method is None and self._default_method is None and self._default_acts_as_auto
        is_checked = is_checked and self.replicates is not None and not self._record.follows_r
        return is_checked or self._method(method) == "auto"

    def _interval_diagnostics(self, method: str | None, levels: FloatArray) -> list[Diagnostic]:
        found = self._interval_method(method).diagnostics(levels, self.names)
        if self._is_auto(method) or self._method(method) in FORMULAS or not self._is_auto(None):
            return found
        # The default had no need of these warnings, so the result doesn't carry them.
        more = self._method_diagnostics(True)
        given = {Diagnostic.of(each).code for each in self.warnings}
        return found + [each for each in more if each.code not in given]

    # The interval methods that several analyses list.

    def _percentile(self) -> PercentileInterval:
        return PercentileInterval(self._ordered)

    def _basic(self) -> PivotInterval:
        self._require_estimate("basic")
        # Nothing can be reflected about an infinite estimate.
        centre = np.where(np.isfinite(self._estimate), self._estimate, np.nan)
        return PivotInterval(self._ordered - centre[:, None], centre, np.ones_like(centre))

    def _standard(self) -> NormalInterval:
        se = self._se_of("standard")
        return NormalInterval(self._estimate, se, lambda: (0.0, self._sdboot_cv))

    def _normal(self) -> NormalInterval:
        """Return the standard interval less the bias: Davison and Hinkley (1997), (2.4)."""
        # With an infinite replicate the sd is infinite too, and the centre is of no account.
        bias = np.where(np.isinf(self._sdboot), 0.0, self._bias_of("normal"))
        of_mean = self._sdboot / np.sqrt(np.maximum(self._record.column_summary.counts, 1))
        return NormalInterval(
            self._estimate - bias, self._se_of("standard"), lambda: (of_mean, self._sdboot_cv)
        )

    @property
    def _sdboot_cv(self) -> FloatArray:
        """The relative Monte Carlo error of the replicates' sd."""
        return spread_error(self._record.values, self._record.moments)

    def _require_estimate(self, method: str) -> None:
        if self._record.estimate is None:
            message = f"{keyword('method', method)} is centred on t0, which was not given."
            raise InputError(message, option="method")

    # Making a result, and taking it apart.

    @classmethod
    def _of(cls: type[AnyResult], record: Record, **own: Any) -> AnyResult:
        return cls(replicates=Replicates._of(record), names=record.names, **own)

    def _with_record(self: AnyResult, record: Record, **changes: Any) -> AnyResult:
        """Return a copy for other values of the same resamples, which has no warnings yet."""
        changes |= {"replicates": Replicates._of(record), "names": record.names, "warnings": ()}
        return replace(self, **changes)

    def _diagnosed(self: AnyResult) -> AnyResult:
        """Add all its warnings to those that it was made with. This is an analysis's last step."""
        found, levels = [*self._diagnose(), *self.warnings], self._for_all(self._levels)
        if self._is_auto(None):
            lacks = self._auto.unknown.any(axis=1)
            found += edge_diagnostics(self._record, lacks) if lacks.any() else []
        elif self.replicates is not None:
            found += self._method_diagnostics(True)
        found += self._interval_method().standing_diagnostics(levels, self.names)
        vars(self)["warnings"] = tuple(dict.fromkeys(found))  # in place, to keep what is cached
        if self.replicates is not None:
            vars(self)["notes"] = with_note_on_totals(self._record, self.notes)
        return self

    def _take(self: AnyResult, components: list[int]) -> AnyResult:
        held = {name: getattr(self, name) for name in self._by_component}
        taken = {name: each[components] for name, each in held.items() if each is not None}
        replicates = self.replicates and Replicates._of(self._record.take(components))
        names = tuple(self.names[j] for j in components)
        return replace(self, replicates=replicates, names=names, **taken)

    def __getitem__(self: AnyResult, key: Hashable | list[Any]) -> AnyResult:
        positions = {name: j for j, name in enumerate(self.names)}
        wanted = list(key) if isinstance(key, list | np.ndarray | pd.Index) else [key]
        for name in wanted:
            if not isinstance(name, Hashable) or name not in positions:
                known = listed(positions)
                raise KeyError(f"No component is named {show(name)}; there are {known}.")
        has_flags = any(isinstance(name, bool | np.bool_) for name in wanted)
        is_mask = has_flags and not any(isinstance(name, bool | np.bool_) for name in positions)
        if is_mask or not 0 < len(wanted) == len(set(wanted)):
            raise KeyError(f"Choose components by name, and each once, not by {show(key)}.")
        taken = replace(self._take([positions[name] for name in wanted]), _were_picked=True)
        others = set(self.names) - set(wanted)

        def kept(warnings: Sequence[str]) -> Any:
            about = [Diagnostic.of(each).concerns for each in warnings]
            is_kept = [any(map(each, wanted)) or not any(map(each, others)) for each in about]
            return tuple(compress(warnings, is_kept))

        if self.replicates is None or not self.warnings:
            return replace(taken, warnings=kept(self.warnings))
        record = replace(taken._record, warnings=kept(self._record.warnings))
        return replace(taken, replicates=Replicates._of(record), warnings=kept(self.warnings))

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self.names)

    def __getstate__(self) -> dict[str, Any]:
        """Return the fields in a form that names no private class, so those are free to move."""
        state = {each.name: getattr(self, each.name) for each in fields(self)}
        coded = [Diagnostic.of(warning).__getnewargs__() for warning in self.warnings]
        return state | {"version": _migrations.RESULT_STATE, "warnings": coded}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = _migrations.result_state(state)
        state["warnings"] = tuple(Diagnostic(*pair) for pair in state["warnings"])
        self._restore(state)
        known = {each.name for each in fields(self)}
        type(self).__init__(self, **{name: state[name] for name in known & state.keys()})

    def _restore(self, state: dict[str, Any]) -> None:
        """Turn back into objects any fields that the subclass pickled as plain values."""

    @property
    def _record(self) -> Record:
        if self.replicates is None:
            raise InputError("This needs replicates of the statistic, and abcpar has none.")
        return self.replicates._record

    @property
    def _scale(self) -> FloatArray:
        return self._record.column_summary.scale

    @property
    def _ordered(self) -> FloatArray:
        """A row per component, which ends in NaN for the replicates that it lacks."""
        return self._record.ordered

    @cached_property
    def _index(self) -> pd.Index:
        return labels(self.names, "name")

    def _per_component(self, values: FloatArray, name: str | None = None) -> FloatOrSeries:
        if len(self.names) == 1:
            return cast(FloatOrSeries, float(values[0]))
        return cast(FloatOrSeries, pd.Series(np.array(values), self._index.copy(), name=name))

    def _by_replicate(self, rows: FloatArray) -> FloatArray:
        """Turn a row per component into a vector, or into a column for each of several."""
        return np.array(rows[0] if len(self.names) == 1 else rows.T)

    def _frame(self, columns: Mapping[Any, Any], rows: Sequence[Any] | None = None) -> pd.DataFrame:
        return component_table(self.names, columns, rows)

    def _square(self, matrix: FloatArray) -> pd.DataFrame:
        return pd.DataFrame(matrix, self._index.copy(), self._index.rename(None), copy=False)

    def _vector(self, columns: Mapping[str, Any]) -> Any:
        """Return named numbers as a Series, or for several components a table with a row each."""
        if len(self.names) > 1:
            return self._frame(columns)
        return pd.Series([each[0] for each in columns.values()], list(columns))

    def _for_all(self, levels: FloatArray) -> FloatArray:
        """Return the same levels in a row for each component."""
        return levels[None].repeat(len(self.names), axis=0)

    # The estimate and its error.

    @property
    def estimate(self) -> FloatOrSeries:
        """The statistic on the data: a number, or a Series for several components."""
        return self._per_component(self._estimate, "estimate")

    @property
    def se(self) -> FloatOrSeries:
        """The standard error: the sd of the replicates, which is infinite if one of them is.

        For `bagsd` it is ``sd``, that of the smoothed estimate. For `studentized` it is the one
        on the data that scales the pivots, and for `abcpar` it is ``sigma``.
        """
        return self._per_component(self._se_of(self._method()), "se")

    @property
    def bias(self) -> FloatOrSeries:
        """The mean of the replicates less the estimate.

        For `bagsd` and `abcpar` it is the ``bias`` of their own tables.
        """
        return self._per_component(self._bias_of(self._method()), "bias")

    @property
    def cov(self) -> pd.DataFrame:
        """The covariance matrix of the replicates, as a DataFrame by name; None for `abcpar`.

        Each pair of components uses the replicates that both have.
        """
        if self.replicates is None:
            return cast(pd.DataFrame, None)
        return self._square(covariance(self._record.values, self._record.moments))

    @property
    def seed(self) -> int | RSeed | None:
        """What to pass as ``rng`` to get this result again."""
        return None if self.replicates is None else self.replicates.seed

    @property
    def influence(self) -> Any:
        """Each unit's influence value; None, unless it is a `NonparametricResult`."""
        return None

    @property
    def lims(self) -> pd.DataFrame:
        """The limits at each level, as a DataFrame.

        The analysis's own come first. ``jacksd`` is their Monte Carlo error, ``pct`` the share of
        replicates below them, and ``std`` or ``Stand`` the standard limits.
        """
        return self._frame(self._limit_columns(), self._levels.tolist())

    @property
    def stats(self) -> Any:
        """The estimate ``theta`` and the analysis's constants, by component."""
        return self._vector(self._stats())

    # Intervals and bands.

    @cached_property
    def _methods(self) -> tuple[MethodName, ...]:
        own = tuple(self._interval_methods())
        return own if self.replicates is None else (*own, "auto")

    def _method(self, method: str | None = None) -> MethodName:
        """Return the method's name once it is checked, or the default's name for None."""
        if method is None:
            return self._default_method or self._methods[0]
        return cast(MethodName, one_of("method", method, self._methods))

    def _label(self, method: str | None = None) -> str:
        """Return the method's name as it is written in a sentence."""
        name: str = self._method(method)
        if name == "auto" and len(self._auto.chosen) == 1:
            (name,) = self._auto.chosen
        return _LABELS.get(name, name)

    def _interval_method(self, method: str | None = None) -> IntervalMethod:
        if self._is_auto(method):
            return self._auto
        name, built = self._method(method), self._built_methods
        if name not in built:
            built[name] = self._interval_methods()[name]()
        return built[name]

    @cached_property
    def _built_methods(self) -> dict[str, IntervalMethod]:
        return {}

    def _limits(self, method: str | None, levels: FloatArray) -> FloatArray:
        return self._interval_method(method).limits(self._for_all(levels))

    def _side_levels(self, level: float, alternative: str = "two-sided") -> FloatArray:
        """Return the levels of the interval's finite limits, in a row for each component."""
        sides = SIDES[one_of("alternative", alternative, SIDES)]
        # Rounding makes 1 − 0.95 the 0.05 that was meant, as it is in `lims`.
        tail = round((1 - proportion("level", level)) / len(sides), 15)
        return self._for_all(_levels_of(tail, *sides))

    def _within(self, bounds: Any, limits: FloatArray, method: str) -> FloatArray:
        if bounds is None:
            return limits
        if not isinstance(bounds, tuple | list | np.ndarray) or len(bounds) != 2:
            raise InputError(
                f"bounds must be a pair, such as (0, 1) or (0, None), but is {show(bounds)}.",
                option="bounds",
            )
        low, high = (
            for_each("bounds", end if each is None else each, self.names, "a number", pd.notna)
            for each, end in zip(bounds, (-np.inf, np.inf), strict=True)
        )
        centre = self._centre(method)
        # A mean of values at a bound can round to just beyond it.
        slack = 1e-12 * np.abs(np.where(np.isfinite(centre), centre, 0.0))
        wrong = (low >= high) | (centre < low - slack) | (centre > high + slack)
        if wrong.any():
            j = int(wrong.argmax())
            raise InputError(
                f"bounds must rise and hold the estimate, but are ({low[j]:g}, {high[j]:g}) for "
                f"{show(self.names[j])}, whose estimate is {centre[j]:g}.",
                option="bounds",
            )
        return np.asarray(np.clip(limits, low[:, None], high[:, None]))

    def interval(
        self,
        level: float = 0.95,
        method: MethodName | None = None,
        alternative: Alternative = "two-sided",
        *,
        bounds: tuple[Any, Any] | None = None,
    ) -> Interval:
        """The confidence interval at any level, without new resampling.

        Parameters
        ----------
        level : float
            The confidence level, between 0 and 1.
        method : str, optional
            How the limits are found; by default in the analysis's own way. A result refuses,
            listing its own methods, one that it can't give.

            - ``"auto"`` picks, for each component, a method that keeps its level. A limit that the
              replicates can't give is NaN, and none is a value that the statistic can't take.
            - ``"bca"`` reads the replicates at levels corrected for bias and skewness, ``"bc"``
              for bias alone, and ``"percentile"`` at the plain levels.
            - ``"basic"`` reflects the percentile limits about the estimate.
            - ``"standard"`` is the estimate plus or minus a multiple of its standard error, and
              ``"normal"`` takes the bias off first. For `bagsd`, the standard interval is about
              the smoothed estimate, and ``"unsmoothed"`` about the original one.
            - ``"bagged_t"``, the default of `bagsd`, allows for the error of the standard error.
            - ``"stretched"`` widens the BCa interval for a small sample, and ``"parametric"`` for
              a family's estimated spread.
            - ``"score"`` is for proportions and their contrasts, and ``"cosine"`` for the mean of
              a series. Both are formulas, which need no replicates.
            - ``"korn_graubard"`` is for a survey's shares, and ``"woodruff"`` for its quantiles
              under replicate weights.
            - ``"abc"`` and ``"abcquad"`` approximate BCa limits by derivatives of the statistic.
            - ``"studentized"``, ``"calibrated"`` and ``"credible"`` belong to `studentized`,
              `calibrated` and `bayesboot`.
        alternative : {"two-sided", "less", "greater"}
            ``"less"`` gives an upper bound alone, and ``"greater"`` a lower one.
        bounds : tuple, optional
            The least and greatest values that the statistic can take, such as ``(0, 1)`` or
            ``(0, None)``, to which the limits are cut. Each may be one for each component.

        Returns
        -------
        Interval
            ``(low, high)``: numbers, or Series for several components.

        Examples
        --------
        >>> import numpy as np, pybca
        >>> x = np.random.default_rng(0).lognormal(size=50)
        >>> result = pybca.bcajack(x, 2000, np.mean, rng=1)
        >>> low, high = result.interval(0.9)
        >>> round(low, 1), round(high, 1)
        (1.4, 2.1)
        """
        levels, chosen = self._side_levels(level, alternative), self._interval_method(method)
        limits = chosen.limits(levels)
        if alternative != "two-sided":
            limits = np.where([alternative == "greater", alternative == "less"], limits, UNBOUNDED)
        limits = self._within(bounds, limits, self._method(method))
        warn(self._interval_diagnostics(method, levels))
        return Interval(*map(self._per_component, limits.T, ("low", "high")))

    def band(
        self, level: float = 0.95, kind: BandKind = "pointwise", *, method: MethodName | None = None
    ) -> Band:
        """Limits for every component of a curve or vector.

        Parameters
        ----------
        level : float
            The confidence level, between 0 and 1.
        kind : {"pointwise", "simultaneous"}
            A ``"pointwise"`` band is each component's own interval. A ``"simultaneous"`` one
            covers them all at once. It spans the ``level`` quantile of the largest standardised
            deviation, in standard errors, and is widened wherever the pointwise band is wider.
        method : str, optional
            For a pointwise band, as in `interval`.

        Returns
        -------
        Band
            ``low`` and ``high`` as Series, with ``plot()``.

        Examples
        --------
        >>> import numpy as np, pybca
        >>> x = np.random.default_rng(0).normal([10, 10.3, 11], size=(60, 3))
        >>> result = pybca.bcajack(x, 2000, lambda x: dict(zip("abc", x.mean(axis=0))), rng=1)
        >>> result.band(kind="simultaneous").high.round(1).tolist()
        [10.2, 10.6, 11.5]
        """
        levels, name = self._side_levels(level), self._method(method)
        low, high = self._interval_method(method).limits(levels).T
        diagnostics = self._interval_diagnostics(method, levels)
        centre, critical = self._centre(name), None
        if one_of("kind", kind, get_args(BandKind)) == "simultaneous":
            reason = "here: it goes with kind='pointwise', and a simultaneous band has one form."
            refuse_options(reason, method=method)
            sd, draws = self._t_draws()
            largest = PercentileInterval(np.sort(np.abs(draws).max(axis=0))[None])
            critical = float(largest.limits(np.array([level]))[0, 0])
            with np.errstate(invalid="ignore"):
                lowest = np.where(np.isinf(sd), -np.inf, centre - critical * sd)
                highest = np.where(np.isinf(sd), np.inf, centre + critical * sd)
            if np.isnan(sd).any():  # These take their own limits, at the same normal score.
                tails = self._for_all(scipy.special.ndtr([-critical, critical]))
                lowest, highest = np.where(
                    np.isnan(sd), self._auto.limits(tails).T, [lowest, highest]
                )
            widened = ((low < lowest) | (high > highest)).any()
            diagnostics = (diagnostics if widened else []) + largest.diagnostics(
                np.array([level]), self.names[:1]
            )
            low, high = np.fmin(low, lowest), np.fmax(high, highest)
            if self._is_auto(None):
                low, high = self._auto.checked(np.column_stack([low, high]), levels).T
        warn(diagnostics)
        table = self._frame({"low": low, "high": high, "estimate": centre})
        band = Band(table["low"], table["high"])
        estimate = table["estimate"].rename(self._centre_name(name))
        vars(band).update(estimate=estimate, level=float(level), kind=kind, critical=critical)
        return band

    # p-values, and the table that gathers everything.

    def _max_t(
        self, null: FloatArray, sides: Sequence[bool], plain: FloatArray, extended: FloatArray
    ) -> FloatArray:
        """Return the max-T p-values, from both forms of the plain ones that `inverted` gives."""
        (sd, draws), distance = self._t_draws(), self._centre(self._method()) - null
        with np.errstate(all="ignore"):
            observed = np.where((distance == 0) | np.isinf(sd), 0.0, distance / sd)
        observed = np.abs(observed) if len(sides) == 2 else -observed if sides[0] else observed
        # Without a standard error, a component's own p-value gives it a normal score.
        observed = np.where(np.isnan(sd), -scipy.special.ndtri(extended / len(sides)), observed)
        draws = np.abs(draws) if len(sides) == 2 else -draws if sides[0] else draws
        return np.asarray(
            np.maximum(step_down(np.where(np.isnan(plain), np.nan, observed), draws), plain)
        )

    def _pvalues(
        self, null: Any, alternative: str, method: str | None, adjust: str | None
    ) -> tuple[FloatArray, list[Diagnostic]]:
        sides = SIDES[one_of("alternative", alternative, SIDES)]
        values = for_each("null", null, self.names, "a finite number", np.isfinite)
        is_max_t = adjust is not None and one_of("adjust", adjust, get_args(Adjustment)) == "maxT"
        method = "auto" if is_max_t and len(self._record) else method
        chosen, bounded = self._interval_method(method), self._is_at_bound(values, sides)
        self._check_null(values)
        p, extended = inverted(chosen, values, sides)
        beyond = extended < p
        diagnostics = []
        if np.isnan(p).any():
            diagnostics = chosen.diagnostics(np.full((len(self.names), 1), 0.5), self.names)
        if self._is_auto(method):
            # A few wild multipliers give the replicates an end that is no bound of the statistic.
            bounded &= ~self._auto.uses(*FORMULAS) & ~(self._wild_df < _FEW_DF)
            p = np.where(bounded, np.nan, p)
        if is_max_t:
            p = self._max_t(values, sides, p, extended)
        elif adjust is not None:
            p = adjust_pvalues(p, adjust)
        return p, null_diagnostics(bounded, beyond, self.names) + diagnostics

    def _is_at_bound(self, null: FloatArray, sides: Sequence[bool]) -> BoolArray:
        """Mark the components whose replicates can't pass the null, which then has no test."""
        if self.replicates is None:
            return np.zeros(len(null), dtype=bool)
        return at_bound(self._ordered, self._estimate, null, sides)

    def _check_null(self, null: FloatArray) -> None:
        """Refuse a null value that this result can't test."""

    def pvalue(
        self,
        null: Any = 0,
        alternative: Alternative = "two-sided",
        *,
        method: MethodName | None = None,
        adjust: Adjustment | None = None,
    ) -> FloatOrSeries:
        """The p-value for ``null``. It is below α exactly when the 1 − α interval excludes it.

        Parameters
        ----------
        null : float, sequence, dict or Series
            A number, or one for each component, in order or by name.
        alternative : {"two-sided", "less", "greater"}
            ``"less"`` or ``"greater"`` if the statistic can only lie on that side of ``null``.
        method : str, optional
            The interval that is inverted, as in `interval`.
        adjust : {"holm", "bh", "maxT"}, optional
            Allow for testing every component. ``"holm"`` bounds the chance of any false
            rejection, and ``"bh"`` the false discovery rate. ``"maxT"``, the step-down of Romano
            and Wolf, bounds the first with more power if the components are correlated. It
            compares t statistics with their replicates, and so takes no ``method``.

        Returns
        -------
        float or pandas.Series
            A Series for several components. A NaN in it does not count as a test.

        Examples
        --------
        >>> import numpy as np, pybca
        >>> x = np.random.default_rng(0).normal([10, 10.3, 11], size=(60, 3))
        >>> result = pybca.bcajack(x, 2000, lambda x: dict(zip("abc", x.mean(axis=0))), rng=1)
        >>> (result.pvalue(10, method="standard", adjust="holm") < 0.05).to_dict()
        {'a': False, 'b': True, 'c': True}
        """
        if isinstance(adjust, str) and adjust == "maxT":
            refuse_options("with adjust='maxT', which inverts no interval.", method=method)
        p, diagnostics = self._pvalues(null, alternative, method, adjust)
        warn(diagnostics)
        return self._per_component(p, "pvalue")

    def _summary(
        self, level: float, method: str | None, bounds: Any = None
    ) -> tuple[dict[str, Any], list[Diagnostic]]:
        levels, name = self._side_levels(level), self._method(method)
        chosen = self._interval_method(method)
        low, high = self._within(bounds, chosen.limits(levels), name).T
        columns = {
            "estimate": self._centre(name),
            "se": self._se_of(name),
            "bias": self._bias_of(name),
        }
        errors = np.fmax(*chosen.errors(levels).T)
        if self.replicates is not None and (cv := self._record.design.partition_cv):
            # Other random groups of rows would give another se, and move the limits with it.
            errors = np.hypot(errors, cv * (high - low) / 2)
        columns |= {"low": low, "high": high, "mc_error": errors}
        return columns, self._interval_diagnostics(method, levels)

    def _method_names(self, method: str | None) -> list[str]:
        """Return the name of each component's method."""
        names = np.full(len(self.names), self._method(method), dtype=object)
        for name, marks in self._auto.chosen.items() if names[0] == "auto" else ():
            names[marks] = name
        return list(names)

    def summary(
        self,
        level: float | Sequence[float] = 0.95,
        method: MethodName | Sequence[MethodName] | None = None,
        *,
        null: Any = None,
        adjust: Adjustment | None = None,
        bounds: tuple[Any, Any] | None = None,
    ) -> pd.DataFrame:
        """A row for each component, with its estimate, standard error and interval.

        Parameters
        ----------
        level : float or list of float
            The confidence level, between 0 and 1. The warnings of `interval` are given too.
        method : str or list of str, optional
            How the limits are found, as in `interval`.
        null : float, sequence, dict or Series, optional
            Adds a column of two-sided p-values for this value, as in `pvalue`.
        adjust : {"holm", "bh", "maxT"}, optional
            Adjusts those p-values for testing every component, as in `pvalue`. It leaves the
            limits alone; for limits that hold together, see `band`.
        bounds : tuple, optional
            The least and greatest values that the statistic can take, as in `interval`.

        Returns
        -------
        pandas.DataFrame
            Indexed by name, with ``estimate``, ``se``, ``bias``, ``low``, ``high`` and
            ``mc_error``, the larger of the two limits' Monte Carlo errors. For `bagsd` the
            estimate is the smoothed one, unless ``method="unsmoothed"``. Under ``"auto"``, a last
            column ``method`` names the choice. A list of levels or of methods gives a row for
            each component, method and level, with the columns ``level`` and ``method``.

        Examples
        --------
        >>> import numpy as np, pybca
        >>> x = np.random.default_rng(0).normal([10, 10.3, 11], size=(60, 3))
        >>> result = pybca.bcajack(x, 2000, lambda x: dict(zip("abc", x.mean(axis=0))), rng=1)
        >>> result.summary()[["estimate", "se", "low", "high"]].round(1)
              estimate   se   low  high
        name
        a          9.8  0.1   9.6  10.1
        b         10.4  0.1  10.2  10.6
        c         11.2  0.1  10.9  11.4
        """
        if null is None:
            refuse_options("without null=, as it adjusts p-values. Pass null=0.", adjust=adjust)
        levels, methods = _as_list("level", level), _as_list("method", method)
        is_long = np.ndim(level) > 0 or np.ndim(method) > 0  # type: ignore[arg-type]
        tables, diagnostics = [], []
        for each in methods:
            tested = {}
            if null is not None:
                tested["pvalue"], found = self._pvalues(null, "two-sided", each, adjust)
                diagnostics += found
            for one in levels:
                columns, found = self._summary(one, each, bounds)
                columns |= tested | ({"level": np.full(len(self.names), one)} if is_long else {})
                if is_long or self._method(each) == "auto":
                    columns["method"] = self._method_names(each)
                tables.append(self._frame(columns))
                diagnostics += found
        warn(dict.fromkeys(diagnostics))
        if not is_long:
            return tables[0]
        by_component = np.arange(len(tables) * len(self.names)).reshape(len(tables), -1).T
        return pd.concat(tables).iloc[by_component.ravel()]

    # Functions of the components.

    def _transformed(self: AnyResult, change: Transformation) -> AnyResult:
        result = self._recompute(change)._diagnosed()
        warn(result.warnings)
        return result

    def transform(self: AnyResult, f: Callable[[Any], Any]) -> AnyResult:
        """The result for a function of the components, with no new resampling.

        It equals a run of the transformed statistic on the same seed. It serves the results of
        `bootstrap`, the BCa functions, `bayesboot`, and `bagsd` if that did no refitting.

        Parameters
        ----------
        f : callable
            It gets a DataFrame with a column per component, or a Series for one, and must treat
            each row on its own. It returns a column, or several as a DataFrame or dict. A NaN
            costs that component its replicate, as under ``on_error="keep"``.

        Returns
        -------
        Result
            Of the same class.

        Examples
        --------
        >>> import numpy as np, pybca
        >>> x = np.random.default_rng(0).normal([10, 10.3, 11], size=(60, 3))
        >>> result = pybca.bcajack(x, 2000, lambda x: dict(zip("abc", x.mean(axis=0))), rng=1)
        >>> ratio = result.transform(lambda t: t["c"] / t["a"])
        >>> np.round(ratio.interval(), 1).tolist()
        [1.1, 1.2]
        """
        return self._transformed(ByFunction(f, self.names))

    def contrasts(
        self: AnyResult, reference: Hashable | None = None, how: Contrast = "difference"
    ) -> AnyResult:
        """Compare the components with one of them, or with each other, as `transform` would.

        Parameters
        ----------
        reference : hashable, optional
            The name of the component to compare with. If the names are tuples, such as (group,
            statistic), it may be a first entry, and like is then compared with like. By default
            each component is compared with every earlier one.
        how : {"difference", "ratio", "lift"}
            ``"difference"``, ``"ratio"``, or ``"lift"``, which is the ratio less 1.

        Returns
        -------
        Result
            Of the same class, with names such as ``"b - a"``, ``"b / a"`` and ``"b / a - 1"``.

        Examples
        --------
        >>> import numpy as np, pybca
        >>> x = np.random.default_rng(0).normal([10, 10.3, 11], size=(60, 3))
        >>> result = pybca.bcajack(x, 2000, lambda x: dict(zip("abc", x.mean(axis=0))), rng=1)
        >>> result.contrasts("a").estimate.round(1).to_dict()
        {'b - a': 0.5, 'c - a': 1.4}
        """
        count = 0 if self.replicates is None else self.replicates.B
        change = Contrasts(self.names, reference, how, count)
        bases = np.unique(change.pairs[:, 0])
        if how == "lift" and len(negative := bases[self._centre(self._method())[bases] < 0]):
            raise InputError(
                f"A lift needs a positive reference, but {show(self.names[negative[0]])} is "
                "negative, so a rise would show as a fall. Use how='difference'.",
                option="how",
            )
        return self._transformed(change)

    # The tables of R's bcaboot, and other forms of output.

    def _monte_carlo_errors(self) -> FloatArray:
        """Return the errors that `replicates_needed` brings down to a tolerance."""
        if self._default_method != "auto":
            return self._internal_errors
        return self._auto.errors(self._for_all(self._levels))

    def _fewest_replicates(self) -> int:
        return FEW_REPLICATES

    def replicates_needed(self, tolerance: float) -> int:
        """About the B at which the Monte Carlo error falls to ``tolerance``.

        Parameters
        ----------
        tolerance : float
            The largest Monte Carlo error of the default limits that will do, at the levels of
            ``lims``, or for `bagsd` the largest ``cv``.

        Returns
        -------
        int
            The total number of replicates, not the number to add. It is at least 100, and for
            `bagsd` with counts at least four times the number of rows or clusters.

        Examples
        --------
        >>> import numpy as np, pybca
        >>> x = np.random.default_rng(0).lognormal(size=50)
        >>> result = pybca.bcajack(x, 2000, np.mean, rng=1)
        >>> result.replicates_needed(0.001) > 100_000
        True
        """
        tolerance, count = positive_number("tolerance", tolerance), len(self._record)
        errors = self._monte_carlo_errors()
        if not np.isfinite(errors).any():
            raise InputError(
                "replicates_needed needs the Monte Carlo errors, which are NaN here. Pass K of at "
                "least 1, and see result.warnings."
            )
        return max(
            int(np.ceil(count * (errors[np.isfinite(errors)].max() / tolerance) ** 2)),
            self._fewest_replicates(),
        )

    def _tidy_methods(self) -> Sequence[str]:
        shown = (self._methods[0], self._method(), "standard")
        return [method for method in self._methods if method in shown]

    def _tidy_errors(self, method: str) -> FloatArray | None:
        half, errors = len(self._levels) // 2, self._internal_errors
        if method == "auto":
            errors = self._auto.errors(self._for_all(self._levels))
        both = np.hstack([errors[:, :half], errors[:, :half:-1]])
        return both if method in (self._methods[0], "auto") else None

    def tidy(self) -> pd.DataFrame:
        """The limits as a long table, as bcaboot's ``tidy`` gives them.

        Returns
        -------
        pandas.DataFrame
            A row for each confidence level and method, and for several components each ``name``,
            with the ``estimate``, the limits and their Monte Carlo errors.

        Examples
        --------
        >>> import numpy as np, pybca
        >>> x = np.random.default_rng(0).lognormal(size=50)
        >>> result = pybca.bcajack(x, 2000, np.mean, rng=1)
        >>> result.tidy()["conf_level"].unique().tolist()
        [0.95, 0.9, 0.8, 0.68]
        """
        tails, methods = self._levels[: len(self._levels) // 2], list(self._tidy_methods())
        levels = np.concatenate([tails, (1 - tails).round(12)])
        shape = (len(self.names), len(tails), len(methods))
        limits = np.stack([self._limits(method, levels) for method in methods], axis=-1)
        errors = np.full_like(limits, np.nan)
        for position, method in enumerate(methods):
            known = self._tidy_errors(method)
            errors[..., position] = np.nan if known is None else known
        component, level, method_index = np.indices(shape).reshape(3, -1)
        centres = np.stack([self._centre(method) for method in methods], axis=-1)
        table = pd.DataFrame(
            {
                "name": labels(self.names)[component],
                "conf_level": (1 - 2 * tails).round(12)[level],
                "method": np.array(methods)[method_index],
                "estimate": centres[component, method_index],
                "conf_low": limits[:, : len(tails)].ravel(),
                "conf_high": limits[:, len(tails) :].ravel(),
                "jacksd_low": errors[:, : len(tails)].ravel(),
                "jacksd_high": errors[:, len(tails) :].ravel(),
            }
        )
        return table if len(self.names) > 1 else table.drop(columns="name")

    def glance(self) -> pd.DataFrame:
        """The analysis's own constants, as bcaboot's ``glance`` gives them.

        Returns
        -------
        pandas.DataFrame
            One row, or one for each of several components.

        Examples
        --------
        >>> import numpy as np, pybca
        >>> x = np.random.default_rng(0).lognormal(size=50)
        >>> result = pybca.bcajack(x, 2000, np.mean, rng=1)
        >>> result.glance()[["method", "B"]].values.tolist()
        [['nonpar', 2000]]
        """
        count = len(self.names)
        table = self._frame({key: np.broadcast_to(v, count) for key, v in self._glance().items()})
        return table if count > 1 else table.reset_index(drop=True)

    def _tables(self) -> dict[str, Any]:
        return {n: table for n in self._table_names if (table := getattr(self, n)) is not None}

    def to_dict(self) -> dict[str, Any]:
        """The tables, seed and warnings as plain Python values.

        Returns
        -------
        dict
            What ``json.dumps`` takes. A table is a dict of columns, each by row label.

        Examples
        --------
        >>> import numpy as np, pybca
        >>> x = np.random.default_rng(0).lognormal(size=50)
        >>> result = pybca.bcajack(x, 2000, np.mean, rng=1)
        >>> round(result.to_dict()["lims"]["bca"]["0.95"], 1)
        2.1
        """
        count = None if self.replicates is None else self.replicates.B
        facts = {"names": self.names, "estimate": self.estimate, "B": count, "seed": self.seed}
        remarks = {"warnings": self.warnings, "notes": self.notes}
        return dict(plain({**facts, **self._tables(), **remarks}))

    def plot(self, ax: Any = None, *, kind: PlotKind | None = None, **options: Any) -> Any:
        """Draw the result, as `bcaplot` does.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The matplotlib axes; by default new ones.
        kind : str, optional
            Which plot to draw. `bcaplot` lists them.
        **options : dict
            That plot's options; ``main``, ``xlab`` and ``ylab`` for the title and axis labels; and
            matplotlib's styles, such as ``color``.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        return plots.plot(self, ax, kind, **options)

    def _shown(self) -> Printout:
        """Return R's tables and the remarks under them, but no warnings."""
        tables = {
            name: table.to_frame("").T if isinstance(table, pd.Series) else table
            for name, table in self._tables().items()
            if isinstance(table, pd.Series | pd.DataFrame)
        }
        title, remarks = self._title(), [f"Note: {note}" for note in self.notes]
        if self.replicates is not None:
            seed = "" if self.seed is None else f", rng = {self.seed}"
            title += f" (B = {self.replicates.B}{seed})"
        extreme = self._interval_method(self._methods[0]).is_extreme(self._levels).ravel()
        if extreme.any():
            tables["lims"][""] = np.where(extreme, "*", "")
            is_biased = any(Diagnostic.of(each).code == "large_bias" for each in self.warnings)
            advice = "see the warning" if is_biased else "raise B"
            remarks.insert(0, f"* Among the {EXTREME} most extreme replicates: {advice}.")
        return Printout(title, tables, remarks)

    def _remarks(self, levels: FloatArray) -> list[str]:
        """Return any lines to print under the interval at these levels."""
        return []

    def _printout(self) -> Printout:
        """Return what the result prints. Only the components in sight are worked out."""
        count, ends = len(self.names), MOST_ROWS // 4
        shown = (
            self if count <= MOST_ROWS else self._take([*range(ends), *range(count - ends, count)])
        )
        printout = shown._as_summary() if self._resampled else shown._as_in_r()
        remarks = [*printout.remarks, *shown._remarks(shown._side_levels(_PRINTED_LEVEL))]
        if count > MOST_ROWS:
            remarks.insert(
                0, f"These are the first and last {ends} of {count:,} components: see summary()."
            )
        found = list(dict.fromkeys([*self.warnings, *printout.warnings]))
        return printout._replace(remarks=remarks, warnings=found)

    def _heading(self, level: float = _PRINTED_LEVEL, method: str | None = None) -> str:
        return f"{100 * level:g}% {self._label(method)} interval{'s' * (len(self.names) > 1)}"

    def _as_summary(self, level: float = _PRINTED_LEVEL, method: str | None = None) -> Printout:
        seed = "" if self.seed is None else f" (rng = {self.seed})"
        source = f"from B = {len(self._record)} resamples of {self._resampled}{seed}"
        columns, diagnostics = self._summary(level, method)
        if self._label(method) == "auto":  # The components have different methods.
            columns["method"] = self._method_names(method)
        table = resolved_to(self._frame(columns).rename_axis(index=None), columns["se"])
        notes = [f"Note: {note}" for note in self.notes]
        return Printout(f"{self._heading(level, method)} {source}", {"": table}, notes, diagnostics)

    def _as_in_r(self) -> Printout:
        printout, heading = self._shown(), self._heading()
        low, high = limits = self._interval_method().limits(self._side_levels(_PRINTED_LEVEL)).T
        if np.isnan(limits).all():
            return printout
        if len(self.names) == 1:
            text = " to ".join(formatted(limits[:, 0]))
            return printout._replace(title=f"{printout.title}\n{heading}: {text}")
        table = self._frame({"low": low, "high": high}).rename_axis(index=None)
        with np.errstate(invalid="ignore"):
            return printout._replace(
                tables={heading: resolved_to(table, high - low), **printout.tables}
            )

    def __repr__(self) -> str:
        return self._printout().text()

    def _repr_html_(self) -> str:
        return self._printout().html()
