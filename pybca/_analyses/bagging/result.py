"""The result of `bagsd`, and its plot of the selected models."""

import textwrap
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..._base import (
    BoolArray,
    Diagnostic,
    FloatArray,
    InputError,
    IntArray,
    keyword,
    positive_number,
    require,
)
from ..._data.facts import UNBOUNDED
from ..._designs.design import Ensemble
from ..._math.abc import AbcConstants, quadratic, smoothed_abc_constants, smoothed_abc_distance
from ..._math.scaling import deviations, spread, usable_counts
from ..._random.streams import SeededStream
from ..._replicates.record import Record
from ..._results.interval_methods import (
    AbcInterval,
    IntervalMethod,
    NormalInterval,
    PercentileInterval,
    StudentInterval,
)
from ..._results.intervals import FloatOrSeries, MethodName, PlotKind
from ..._results.plots import BLUE, GREY, LIGHT, distinct_labels, label_text, restyle
from ..._results.printing import Printout, labels, plain
from ..._results.result import Result
from ..._results.transforms import Transformation
from ..._run.drawing import keeping
from ..._run.problem import Problem
from ..._run.resolving import refuse_without_sufficient
from .bagged_t import Deferred, bagged_t, default_columns
from .delta_method import DeltaMethod, covariance_with_sd, sd_and_cv
from .ensemble import transformed_ensemble
from .sd_methods import SD_METHODS, Bagging
from .settings import SdSettings
from .table import BaggedColumns, bagging_diagnostics, delta_columns, held_to_bound

_COLUMNS = ("estimate", "smoothed", "sd", "cv", "sd_raw", "sd_corrected", "sdboot", "a", "bias")
_EXTRA_COLUMNS = ("sd_empirical", "ess", "df")
_SHOWN_MODELS = 8
_MODELS_AT_ONCE = 256


def bagged(
    record: Record, settings: SdSettings, stream: SeededStream, problem: Problem | None = None
) -> "BaggedResult":
    """Smooth the replicates. An sd_method that refits func needs the problem too."""
    if record.counts is None and record.sufficient is None:
        refuse_without_sufficient("bagsd", record.design)
    bagging = Bagging(record, settings, stream, problem, delta_columns(record), [])
    with keeping(record):
        settings.check_replicates(record)
        columns = held_to_bound(record, SD_METHODS[settings.method](bagging))
    return BaggedResult._of(
        record,
        warnings=tuple(bagging.diagnostics),
        notes=() if problem is None else tuple(problem.notes),
        sd_method=settings.method,
        _columns=columns,
        _is_sd_named=settings.is_named,
        _options=None if settings.refits else {"settings": vars(settings), "stream": vars(stream)},
    )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BaggedResult(Result):
    """The `Result` of `bagsd`.

    Attributes
    ----------
    sd_method
        How ``sd`` was found.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> x = np.random.default_rng(0).lognormal(size=50)
    >>> result = pybca.bagsd(x, 2000, np.mean, rng=1)
    >>> round(result.smoothed, 1), round(result.sd, 1)
    (1.7, 0.2)
    """

    sd_method: str
    _columns: BaggedColumns
    _options: dict[str, Any] | None = None  # what it takes to analyse other replicates alike
    _is_sd_named: bool = False  # whether the user chose sd_method
    _default_method: MethodName | None = "auto"

    _table_names = ("table",)

    @property
    def _passes_estimate(self) -> bool:
        return self._record.models is not None

    def _unknown_limits(self) -> BoolArray:
        # A term that func dropped on the data is 0, and at an edge as a matter of course.
        is_dropped = (self._estimate == 0) & ~self._record.column_summary.is_constant
        return np.asarray(super()._unknown_limits() & ~is_dropped[:, None])

    def _interval_methods(self) -> dict[MethodName, Callable[[], IntervalMethod]]:
        is_ensemble = isinstance(self._record.design, Ensemble)
        return {
            "standard": self._about_smoothed,
            "bagged_t": self._bagged_t,
            "unsmoothed": self._about_estimate,
            "percentile": (lambda: _MemberPercentiles(self._ordered))
            if is_ensemble
            else self._percentile,
            "abc": self._smoothed_abc,
        }

    def _bagged_t(self) -> IntervalMethod:
        return Deferred(lambda: bagged_t(self._record, self._t_columns))

    @cached_property
    def _t_columns(self) -> BaggedColumns:
        """The table that "bagged_t" rests on. It reads the counts again, so it waits for use."""
        record, columns = self._record, self._columns
        if self.sd_method == "delta" and not self._is_sd_named:
            columns = default_columns(record, columns)
        if columns.df is not None:
            return columns
        return replace(columns, df=DeltaMethod(record).degrees_of_freedom(record.moments.centred))

    def _about_smoothed(self) -> IntervalMethod:
        own = self._columns

        def noise() -> tuple[FloatArray, FloatArray]:
            return own.sdboot / np.sqrt(len(self._record)), own.cv

        if own.df is None:
            return NormalInterval(own.smoothed, own.sd, noise)
        return StudentInterval(own.smoothed, own.sd, noise, df=own.df)

    def _about_estimate(self) -> IntervalMethod:
        self._require_estimate("unsmoothed")
        se = self._se_of("unsmoothed")
        return NormalInterval(self._estimate, se, lambda: (0.0, self._sdboot_cv))

    def _smoothed_abc(self) -> IntervalMethod:
        sigma, a, z0, cq, _ = (each[:, None] for each in self._abc)
        centre = self._columns.smoothed[:, None]
        return AbcInterval(
            lambda z: centre + sigma * quadratic(smoothed_abc_distance(z, z0, a), cq)
        )

    def _diagnose(self) -> list[Diagnostic]:
        return bagging_diagnostics(self._record, self._columns)

    def _recompute(self, change: Transformation) -> "BaggedResult":
        if self._options is None:
            raise InputError(
                f"This result can't be transformed, as {keyword('sd_method', self.sd_method)} "
                "refits func, or an earlier release pickled it. Put the transformation in func, or "
                "take the delta method's sd, as in bagsd(result.replicates).transform(f)."
            )
        settings, stream = SdSettings(**self._options["settings"]), self._options["stream"]
        record = self._record
        is_ensemble = isinstance(record.design, Ensemble)
        record = transformed_ensemble(record, change) if is_ensemble else change.of_record(record)
        result = bagged(record, settings, SeededStream(**stream))
        return replace(result, notes=self.notes, _resampled=self._resampled)

    def _take(self, components: list[int]) -> "BaggedResult":
        taken = replace(super()._take(components), _columns=self._columns.take(components))
        if "_t_columns" in vars(self):
            vars(taken)["_t_columns"] = self._t_columns.take(components)
        return taken

    def _plots(self) -> dict[PlotKind, Callable[..., None]]:
        return super()._plots() | {"models": model_shares}

    @property
    def smoothed(self) -> FloatOrSeries:
        """The mean of the replicates."""
        return self._per_component(self._columns.smoothed, "smoothed")

    @property
    def sd(self) -> FloatOrSeries:
        """The standard error of the smoothed estimate."""
        return self._per_component(self._columns.sd, "sd")

    @property
    def sd_empirical(self) -> Any:
        """For ``sd_method="second_level"``, the spread of the smoothed values; else None."""
        spread = self._columns.sd_empirical
        return None if spread is None else self._per_component(spread, "sd_empirical")

    @property
    def ess(self) -> float | None:
        """For ``sd_method="reweighted"``, the median effective sample size; else None."""
        return None if self._columns.ess is None else float(self._columns.ess[0])

    @property
    def _cv(self) -> FloatArray:
        """The relative Monte Carlo error of sd, with that from any random groups of rows."""
        of_partition = self._record.design.partition_cv * (self._columns.sd > 0)
        return np.asarray(np.hypot(self._columns.cv, of_partition))

    @property
    def table(self) -> pd.DataFrame:
        """A DataFrame with a row per component.

        - ``estimate`` is the statistic on the data, and ``smoothed`` the mean of its replicates.
        - ``sd`` is the smoothed estimate's standard error, and ``cv`` the relative Monte Carlo
          error of that.
        - ``sd_raw`` is the same without the correction for a finite B. ``sd_corrected`` has the
          plainest such correction, and is NaN where that leaves a negative variance.
        - ``sdboot`` is the standard error of the unsmoothed estimate.
        - ``a`` and ``bias`` are the smoothed estimate's acceleration and bias. The bias is NaN
          where B is too small to tell it from Monte Carlo noise.
        """
        columns = {name: getattr(self._columns, name) for name in (*_COLUMNS, *_EXTRA_COLUMNS)}
        columns["cv"] = self._cv
        return self._frame({name: each for name, each in columns.items() if each is not None})

    @property
    def cov(self) -> pd.DataFrame:
        """The covariance of the smoothed estimates, with sd² on its diagonal."""
        loadings = DeltaMethod(self._record).loadings(self._record.moments.centred)
        return self._square(covariance_with_sd(loadings, self._columns.sd))

    @cached_property
    def _model_codes(self) -> tuple[list[Hashable], IntArray]:
        """The distinct models, in order of size or else of share, and each replicate's position."""
        models = self._record.models
        assert models is not None
        first_seen: dict[Hashable, int] = {}
        codes = np.array([first_seen.setdefault(model, len(first_seen)) for model in models])
        distinct = list(first_seen)
        numeric = all(isinstance(model, Real) for model in distinct)
        order = np.argsort(np.array(distinct) if numeric else -np.bincount(codes), kind="stable")
        return [distinct[j] for j in order], np.argsort(order)[codes]

    def _model_shares(self, chosen: IntArray) -> pd.DataFrame:
        distinct, codes = self._model_codes
        delta, tables = DeltaMethod(self._record), []
        for some in np.array_split(chosen, -(-len(chosen) // _MODELS_AT_ONCE)):
            indicators = (codes[:, None] == some).astype(float)
            share = indicators.mean(axis=0)
            variance = delta.variance(indicators - share)
            sd = sd_and_cv(variance.best, variance.shifts)[0]
            tables.append(np.stack([share, sd, np.sqrt(variance.raw)], axis=1))
        index = labels([distinct[j] for j in chosen], "model")
        return pd.DataFrame(np.vstack(tables), index=index, columns=["share", "sd", "sd_raw"])

    def _commonest_models(self, most: int) -> pd.DataFrame:
        sizes = np.bincount(self._model_codes[1])
        return self._model_shares(np.sort(np.argsort(-sizes, kind="stable")[:most]))

    @property
    def models(self) -> pd.DataFrame | None:
        """Each selected model's share, with its smoothed sd; None if func reports no model."""
        if self._record.models is None:
            return None
        return self._model_shares(np.arange(len(self._model_codes[0])))

    @property
    def model(self) -> Hashable:
        """The model chosen on the data."""
        return self._record.model

    @property
    def by_model(self) -> pd.DataFrame | None:
        """The count, mean and sd of the replicates that chose each model.

        A model that one replicate chose has no sd.
        """
        if self._record.models is None:
            return None
        distinct, codes = self._model_codes
        values, bounds = self._record.values, np.bincount(codes).cumsum()[:-1]
        groups = np.split(values[np.argsort(codes, kind="stable")], bounds)
        moments = [deviations(group) for group in groups]
        columns = {
            "count": np.transpose([usable_counts(group, axis=0) for group in groups]),
            "mean": np.transpose([each.mean for each in moments]),
            "sd": np.transpose(list(map(spread, groups, moments))),
        }
        table = self._frame(columns, distinct)
        return table.rename_axis([*table.index.names[:-1], "model"])

    @cached_property
    def _abc(self) -> AbcConstants:
        if self._record.sufficient is None:
            raise InputError(
                "method='abc' needs sufficient statistics: pass family=, or bb. With counts it is "
                "too noisy (Efron 2014, section 4), so use 'standard'.",
                option="method",
            )
        abc = smoothed_abc_constants(DeltaMethod(self._record).white, self._record.moments.centred)
        scale = np.where(np.isfinite(self._columns.sdboot), self._scale, np.nan)
        return abc._replace(sigma=abc.sigma * scale, bias=abc.bias * scale)

    @property
    def abcstats(self) -> Any:
        """The constants of the ABC interval: sigma, a, z0, cq and bias. None with counts."""
        return None if self._record.sufficient is None else self._vector(self._abc._asdict())

    def _centre(self, method: str) -> FloatArray:
        return self._columns.estimate if method == "unsmoothed" else self._columns.smoothed

    def _se_of(self, method: str) -> FloatArray:
        return self._columns.sdboot if method == "unsmoothed" else self._columns.sd

    def _bias_of(self, method: str) -> FloatArray:
        return super()._bias_of(method) if method == "unsmoothed" else self._columns.bias

    def _centre_name(self, method: str) -> str:
        return "estimate" if method == "unsmoothed" else "smoothed"

    def _band_basis(self) -> tuple[FloatArray, FloatArray]:
        return self._columns.sd, DeltaMethod(self._record).linear_part(
            self._record.moments.centred
        ).T

    def _t_draws(self) -> tuple[FloatArray, FloatArray]:
        """Return no standard errors, so that each component's own t gives it a normal score."""
        return np.full(len(self.names), np.nan), super()._t_draws()[1]

    def _summary(
        self, level: float, method: str | None, bounds: Any = None
    ) -> tuple[dict[str, Any], list[Diagnostic]]:
        columns, diagnostics = super()._summary(level, method, bounds)
        if all(each.is_coefficient for each in self._record.facts):
            columns["selected"] = np.nanmean(np.abs(np.sign(self._record.values)), axis=0)
        return columns, diagnostics

    def _is_at_bound(self, null: FloatArray, sides: Sequence[bool]) -> BoolArray:
        """A dropped term's replicates pile up on 0, but that is no bound of its smoothed value."""
        may_have_bound = [each.value_range != UNBOUNDED for each in self._record.facts]
        return np.asarray(super()._is_at_bound(null, sides) & may_have_bound)

    def _monte_carlo_errors(self) -> FloatArray:
        if self.sd_method in ("bab", "second_level"):
            raise InputError(
                f"With sd_method={self.sd_method!r}, cv doesn't depend on B. It is now at most "
                f"{self._columns.cv.max():.2g}, and four times B1 halves it."
            )
        return self._columns.cv

    def replicates_needed(self, tolerance: float) -> int:
        """About the B at which ``cv`` falls to ``tolerance``.

        Parameters
        ----------
        tolerance : float
            The largest ``cv`` that will do. With ``m=``, it must exceed what the groups add.

        Returns
        -------
        int
            The total number of replicates: at least 100, and four times the number of counts.

        Examples
        --------
        >>> import numpy as np, pybca
        >>> x = np.random.default_rng(0).lognormal(size=50)
        >>> pybca.bagsd(x, 1000, np.median, rng=1).replicates_needed(0.005) > 10_000
        True
        """
        floor = self._record.design.partition_cv
        rule = f"above {floor:.2g}, which the random groups put into cv at any B"
        is_above = positive_number("tolerance", tolerance) > floor
        require(is_above, "tolerance", rule, tolerance, "Raise m, or leave it out.")
        return super().replicates_needed(tolerance * np.sqrt(1 - (floor / tolerance) ** 2))

    def _fewest_replicates(self) -> int:
        """Return at least four for each count, below which cv no longer falls as 1/√B."""
        units = 0 if self._record.counts is None else self._record.design.n_units
        return max(super()._fewest_replicates(), 4 * units)

    def _tidy_methods(self) -> Sequence[str]:
        lacking = {"unsmoothed": self._record.estimate, "abc": self._record.sufficient}
        return [method for method in self._methods if lacking.get(method, True) is not None]

    def _title(self) -> str:
        return f"Smoothed estimates, with sd_method = {self.sd_method!r}"

    def to_dict(self) -> dict[str, Any]:
        """The tables, seed and warnings as plain Python values.

        Returns
        -------
        dict
            As for every result, with ``sd_method``, ``smoothed``, ``sd`` and ``models`` too.
        """
        extra = {"smoothed": self.smoothed, "sd": self.sd, "models": self.models}
        return {**super().to_dict(), "sd_method": self.sd_method, **plain(extra)}

    def _tidy_errors(self, method: str) -> None:
        return None

    def _shown(self) -> Printout:
        printout = super()._shown()
        if (np.isnan(self._columns.bias) & np.isfinite(self._columns.sdboot)).any():
            note = "Note: bias is NaN where B is too small to tell it from Monte Carlo noise."
            printout = printout._replace(remarks=[*printout.remarks, note])
        count = 0 if self._record.models is None else len(self._model_codes[0])
        if count < 2:
            return printout
        part = f" (the {_SHOWN_MODELS} commonest of {count})" if count > _SHOWN_MODELS else ""
        shares = self._commonest_models(_SHOWN_MODELS)[["share", "sd"]]
        return printout._replace(tables={**printout.tables, f"models{part}": shares})

    def _stats(self) -> dict[str, FloatArray]:
        own = self._columns
        smoothed = {"smoothed": own.smoothed, "sd": own.sd, "cv": self._cv}
        return {"theta": self._estimate, **smoothed, "sdboot": own.sdboot}

    def _glance(self) -> dict[str, Any]:
        return {
            "method": "bagsd",
            "sd_method": self.sd_method,
            **self._stats(),
            "B": len(self._record),
        }

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_columns": vars(self._columns)}

    def _restore(self, state: dict[str, Any]) -> None:
        state["_columns"] = BaggedColumns(**state["_columns"])


class _MemberPercentiles(PercentileInterval):
    """The percentile interval of an ensemble, which warns that it is no confidence interval."""

    def diagnostics(self, levels: FloatArray, names: Sequence[Hashable]) -> list[Diagnostic]:
        text = (
            "An ensemble's percentile interval is the spread of its single members, and no "
            "confidence interval for their mean. Use the default method."
        )
        return [Diagnostic("spread_of_members", text)]


_MOST_MODELS = 15


def model_shares(result: BaggedResult, ax: Any, **style: Any) -> None:
    """Draw the commonest models' shares of the resamples as bars."""
    if result._record.models is None:
        raise InputError(
            "The models plot needs a func that reports its model: a selector, or one that returns "
            "pybca.Selection(value, model)."
        )
    table, total = result._commonest_models(_MOST_MODELS), len(result._model_codes[0])
    rows, share, sd = np.arange(len(table)), 100 * table["share"], 100 * table["sd"]
    chosen = np.array([model == result.model for model in table.index])
    for marked, colour, label in [(chosen, BLUE, "chosen on the data"), (~chosen, LIGHT, None)]:
        if marked.any():
            bars = ax.barh(rows[marked], share[marked], color=colour)
            bars[0].set_label(label)
            # In the user's colour, the other models are told from the chosen one by being paler.
            restyle(style | ({"alpha": 0.35, "label": ""} if style and not label else {}), *bars)
    ax.hlines(rows, np.maximum(share - sd, 0), np.minimum(share + sd, 100), GREY, label="± sd")
    labels, are_changes = model_labels(list(table.index), 45)
    ax.set_yticks(rows, labels, fontsize="small" if are_changes else None)
    ax.set_ylim(len(rows) - 0.4, -0.6)
    part = f" (the {len(table)} commonest of {total})" if total > len(table) else ""
    how = ",\nas its changes from the first" if are_changes else ""
    ax.set(xlabel="% of resamples that select it", ylabel=f"model{part}{how}")
    ax.legend(loc="lower right", fontsize="small")


_MOST_LINES = 4


def model_labels(models: Sequence[Hashable], longest: int) -> tuple[list[str], bool]:
    """Return a label for each model, and whether those are its changes from the first."""
    are_sets = all(isinstance(model, tuple | frozenset) for model in models)
    sets: list[Any] = list(models)
    is_short = max(len(label_text(model)) for model in models) <= longest
    if is_short or not are_sets or len(set(map(frozenset, sets))) < len(sets):
        return distinct_labels(models, longest), False
    first, texts = sets[0], [label_text(sets[0])]
    for model in sets[1:]:
        added = [f"+{each}" for each in model if each not in first]
        texts.append("  ".join(added + [f"−{each}" for each in first if each not in model]))
    labels = distinct_labels(texts, longest * _MOST_LINES)
    return [textwrap.fill(label, longest + 5) for label in labels], True
