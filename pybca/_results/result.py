"""What every result can do."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, ClassVar, TypeVar

import numpy as np
import pandas as pd

from .._base import (
    Doubt,
    FloatArray,
    InputError,
    listed,
    one_of,
    positive_number,
    proportion,
    real_array,
    show,
    warn,
)
from .._designs import RSeed
from .._formulas.limits import largest_deviations
from .._replicates import Record, Replicates
from . import display
from .drawable import draw
from .interval_methods import methods_for
from .intervals import Band, Interval
from .parts import Parts, SpreadParts
from .rules import QuantileRule, Rule, flagged, level_of, p_value

_SIDES = {"two-sided": [0, 1], "less": [1], "greater": [0]}  # 0 is the lower limit
_STATE_VERSION = 2
AnyResult = TypeVar("AnyResult", bound="Result")


def labels(items: Sequence[Hashable], name: str | None = None) -> pd.Index:
    """An index in which a tuple is one label."""
    return pd.Index(list(items), name=name, tupleize_cols=False)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """Tables are built afresh on each access, so changing one changes nothing here."""

    replicates: Replicates | None
    names: tuple[Hashable, ...]
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    _parts: Parts

    _table_names: ClassVar[tuple[str, ...]] = ("lims", "stats")  # public attributes

    def _title(self) -> str:
        raise NotImplementedError

    def _tables(self) -> dict[str, Any]:
        return {n: table for n in self._table_names if (table := getattr(self, n)) is not None}

    def _glance(self) -> dict[str, Any]:
        """The columns of `glance`."""
        raise NotImplementedError

    def _monte_carlo_errors(self) -> FloatArray:
        """The Monte Carlo errors that `replicates_needed` brings down to a tolerance."""
        raise NotImplementedError

    def _standing_doubts(self) -> list[Doubt]:
        return []

    def _tidy_methods(self) -> Sequence[str]:
        return self._methods

    def _tidy_tails(self) -> FloatArray:
        return np.array([0.025, 0.05, 0.1, 0.16])

    def _tidy_errors(self, method: str) -> FloatArray | None:
        """The internal error at each lower level, rising, and then at each upper level, falling."""
        return None

    def _centre_name(self, method: str) -> str:
        return "estimate"

    def _centre(self, method: str) -> FloatArray:
        return self._parts.estimate

    def _band_basis(self) -> tuple[FloatArray, FloatArray]:
        """The standard errors of a simultaneous band, and draws of the estimate's error."""
        assert isinstance(self._parts, SpreadParts)
        return self._parts.sdboot, ((self._record.values - self._parts.estimate) / self._scale).T

    @property
    def _record(self) -> Record:
        if self.replicates is None:
            raise InputError("This needs replicates of the statistic, and abcpar has none.")
        return self.replicates._record

    @property
    def _scale(self) -> FloatArray:
        return self._record.moments.scale

    @cached_property
    def _ordered(self) -> FloatArray:
        return np.sort(np.ascontiguousarray(self._record.values.T), axis=1)

    def _per_component(self, values: FloatArray, name: str | None = None) -> Any:
        if len(self.names) == 1:
            return float(values[0])
        return pd.Series(np.array(values), index=labels(self.names, "name"), name=name)

    def _by_replicate(self, rows: FloatArray) -> FloatArray:
        """From a row per component: a vector, or a column for each of several."""
        return np.array(rows[0] if len(self.names) == 1 else rows.T)

    def _frame(self, columns: Mapping[str, Any], rows: Sequence[Any] | None = None) -> pd.DataFrame:
        """A table from arrays of shape (k, rows) or (k,). Several components add an outer level."""
        if rows is None:
            index = labels(self.names, "name")
        elif len(self.names) == 1:
            index = labels(rows)
        else:
            codes = np.indices((len(self.names), len(rows))).reshape(2, -1)
            index = pd.MultiIndex([labels(self.names), labels(rows)], codes, names=["name", None])
        return pd.DataFrame({name: np.ravel(each) for name, each in columns.items()}, index=index)

    def _vector(self, columns: Mapping[str, Any]) -> Any:
        """Named numbers as a Series, or for several components a table with a row each."""
        table = self._frame(columns)
        return table.iloc[0].rename(None) if len(self.names) == 1 else table

    @property
    def estimate(self) -> Any:
        """The statistic on the data."""
        return self._per_component(self._parts.estimate, "estimate")

    @property
    def seed(self) -> int | RSeed | None:
        """What to pass as ``rng`` to get this result again."""
        return None if self.replicates is None else self.replicates.seed

    @property
    def _methods(self) -> tuple[str, ...]:
        return tuple(methods_for(self._parts))

    def _method(self, method: str | None = None) -> str:
        """The name checked, or the default."""
        return self._methods[0] if method is None else one_of("method", method, self._methods)

    def _label(self, method: str | None = None) -> str:
        chosen = methods_for(self._parts)[self._method(method)]
        return chosen.label or chosen.name

    def _rule(self, method: str | None = None) -> Rule:
        return methods_for(self._parts)[self._method(method)].rule(self)

    def _limits(self, method: str | None, levels: FloatArray) -> FloatArray:
        return self._rule(method).limits(np.tile(levels, (len(self.names), 1)))

    def interval(
        self, level: float = 0.95, method: str | None = None, alternative: str = "two-sided"
    ) -> Interval:
        """The confidence interval ``(low, high)`` at any level, without new resampling.

        ``alternative="less"`` gives an upper bound alone, and ``"greater"`` a lower one.
        """
        level = proportion("level", level)
        one_of("alternative", alternative, _SIDES)
        rule = self._rule(method)
        # Rounding makes 1 − 0.95 the 0.05 that was meant, as it is in `lims`.
        tail = round((1 - level) / (2 if alternative == "two-sided" else 1), 15)
        sides = _SIDES[alternative]
        tails = np.full(len(self.names), tail)
        levels = np.stack([level_of(tails, bool(side)) for side in sides], axis=1)
        limits = np.tile([-np.inf, np.inf], (len(self.names), 1))
        limits[:, sides] = rule.limits(levels)
        warn(rule.doubts(levels, self.names))
        return Interval(*map(self._per_component, limits.T, ("low", "high")))

    def _null_values(self, null: Any) -> FloatArray:
        if isinstance(null, Mapping | pd.Series) and set(null.keys()) == set(self.names):
            null = [null[name] for name in self.names]
        values = real_array("null", null)
        named = isinstance(null, pd.Series)
        if named or values.shape not in [(), (len(self.names),)] or not np.isfinite(values).all():
            raise InputError(
                f"null must be a finite number, or one for each of {listed(self.names)}, "
                f"but is {show(null)}.",
                option="null",
            )
        return np.broadcast_to(values, len(self.names))

    def pvalue(
        self, null: Any = 0, alternative: str = "two-sided", *, method: str | None = None
    ) -> Any:
        """The p-value for ``null``. It is below α exactly when the 1 − α interval excludes it."""
        one_of("alternative", alternative, _SIDES)
        rule, values = self._rule(method), self._null_values(null)
        sides = [bool(side) for side in _SIDES[alternative]]
        tails, beyond = np.array([p_value(rule, values, upper) for upper in sides]).swapaxes(0, 1)
        p = np.minimum(len(sides) * tails.min(axis=0), 1.0)
        message = (
            "The null lies beyond the replicates{}, so the p-value is only the smallest that they "
            "resolve. Raise B for a smaller bound."
        )
        warn(flagged("pvalue_is_bound", beyond.any(axis=0), self.names, message))
        if np.isnan(p).any():
            warn(rule.doubts(np.full((len(self.names), 1), 0.5), self.names))
        return self._per_component(p, "pvalue")

    def band(
        self, level: float = 0.95, kind: str = "pointwise", *, method: str | None = None
    ) -> Band:
        """Limits for every component of a curve or vector: ``low``, ``high`` and ``plot()``.

        A ``"pointwise"`` band is each component's own interval, by ``method``. A
        ``"simultaneous"`` one covers them all at once: it spans the ``level`` quantile of the
        largest standardised deviation, in standard errors.
        """
        level, critical = proportion("level", level), None
        centre = self._centre(self._method(method))
        if one_of("kind", kind, ("pointwise", "simultaneous")) == "pointwise":
            low, high = (np.atleast_1d(side) for side in self.interval(level, method))
        elif method is not None:
            raise InputError(
                "method= goes with kind='pointwise'; a simultaneous band has one form.",
                option="method",
            )
        else:
            sd, errors = self._band_basis()
            largest = QuantileRule(np.sort(largest_deviations(errors))[None])
            critical = float(largest.limits(np.array([level]))[0, 0])
            low, high = centre - critical * sd, centre + critical * sd
            warn(largest.doubts(np.array([level]), self.names[:1]))
        table = self._frame({"low": low, "high": high, "estimate": centre})
        band = Band(table["low"], table["high"])
        estimate = table["estimate"].rename(self._centre_name(self._method(method)))
        vars(band).update(estimate=estimate, level=level, kind=kind, critical=critical)
        return band

    def replicates_needed(self, tolerance: float) -> int:
        """About the B at which the Monte Carlo error falls to ``tolerance``.

        That error is the largest ``jacksd`` of the limits, or for `bagsd` the largest ``cv``.
        """
        tolerance, count = positive_number("tolerance", tolerance), len(self._record)
        errors = self._monte_carlo_errors()
        if np.isnan(errors).all():
            raise InputError(
                "replicates_needed needs the internal errors, which are NaN here. Pass K of at "
                "least 1, and see result.warnings."
            )
        return max(int(np.ceil(count * (np.nanmax(errors) / tolerance) ** 2)), 2)

    def tidy(self) -> pd.DataFrame:
        """A row for each confidence level and method, and for several components each name."""
        tails, methods = self._tidy_tails(), list(self._tidy_methods())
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
        """One row of summaries; for several components, one each."""
        count = len(self.names)
        table = self._frame({key: np.broadcast_to(v, count) for key, v in self._glance().items()})
        return table if count > 1 else table.reset_index(drop=True)

    def to_dict(self) -> dict[str, Any]:
        """The tables, seed and warnings as plain Python values, which ``json.dumps`` takes."""
        count = None if self.replicates is None else self.replicates.B
        facts = {"names": self.names, "estimate": self.estimate, "B": count, "seed": self.seed}
        remarks = {"warnings": self.warnings, "notes": self.notes}
        return dict(display.plain({**facts, **self._tables(), **remarks}))

    def plot(self, ax: Any = None, *, kind: str | None = None, **options: Any) -> Any:
        """Draw on matplotlib axes, and return them. See `bcaplot` for the kinds and options."""
        return draw(self, ax, kind=kind, **options)

    def __getitem__(self: AnyResult, name: Hashable) -> AnyResult:
        if name not in self.names:
            raise KeyError(f"No component is named {show(name)}; there are {listed(self.names)}.")
        return self._take([self.names.index(name)])

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self.names)

    def _take(self: AnyResult, components: list[int]) -> AnyResult:
        replicates = self.replicates and Replicates._of(self._record.component(*components))
        names, parts = tuple(self.names[j] for j in components), self._parts.take(components)
        return replace(self, replicates=replicates, names=names, _parts=parts)

    def __getstate__(self) -> dict[str, Any]:
        """Nothing in it names a private class, so those are free to move."""
        state = {field.name: getattr(self, field.name) for field in fields(self)}
        doubts = [(Doubt.of(doubt).code, str(doubt)) for doubt in self.warnings]
        return state | {"version": _STATE_VERSION, "warnings": doubts, "_parts": vars(self._parts)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state.get("version", 1) > _STATE_VERSION:
            raise InputError("This result was pickled by a later release of pybca. Upgrade it.")
        own = {field.name: field for field in fields(self)}
        kind: Any = own["_parts"].type
        held = {f.name: state["_parts"][f.name] for f in fields(kind) if f.name in state["_parts"]}
        doubts = [each if isinstance(each, str) else Doubt(*each) for each in state["warnings"]]
        vars(self).update({name: state[name] for name in own.keys() & state.keys()})
        vars(self).update(_parts=kind(**held), warnings=tuple(doubts))

    def _shown(self) -> tuple[str, dict[str, pd.DataFrame], list[str]]:
        """The title, the tables and the remarks under them, but for the warnings."""
        tables = {
            name: table.to_frame("").T if isinstance(table, pd.Series) else table
            for name, table in self._tables().items()
            if isinstance(table, pd.Series | pd.DataFrame)
        }
        title = self._title()
        if self.replicates is not None:
            seed = "" if self.seed is None else f", rng = {self.seed}"
            title += f" (B = {self.replicates.B}{seed})"
        return title, tables, [f"Note: {note}" for note in self.notes]

    def __repr__(self) -> str:
        return display.as_text(*self._shown(), self.warnings)

    def _repr_html_(self) -> str:
        return display.as_html(*self._shown(), self.warnings)
