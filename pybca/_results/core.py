"""What every result holds, and how it is laid out in tables and in a pickle."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd

from .._base import Diagnostic, FloatArray, InputError, listed, real_array, show
from .._replicates.record import Record
from .._replicates.replicates import Replicates
from .choices import FloatOrSeries, MethodName
from .parts import Parts
from .table import Table, labels

_STATE_VERSION = 2
_Self = TypeVar("_Self", bound="Core")


def for_each(
    option: str, value: Any, names: Sequence[Hashable], rule: str, holds: Callable[[Any], Any]
) -> FloatArray:
    """A number for each component, from one for all or from one each, in order or by name."""
    if isinstance(value, Mapping | pd.Series) and set(value.keys()) == set(names):
        value = [value[name] for name in names]
    values, is_misnamed = real_array(option, value), isinstance(value, pd.Series)
    if is_misnamed or values.shape not in [(), (len(names),)] or not np.all(holds(values)):
        raise InputError(
            f"{option} must be {rule}, or one for each of {listed(names)}, but is {show(value)}.",
            option=option,
        )
    return np.broadcast_to(values, len(names))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Core:
    replicates: Replicates | None
    names: tuple[Hashable, ...]
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    _parts: Parts
    _default_method: MethodName | None = None  # if not the first that serves it
    _resampled: str | None = None  # such as "50 pairs"; a result that has it prints as its summary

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
        """From a row per component: a vector, or a column for each of several."""
        return np.array(rows[0] if len(self.names) == 1 else rows.T)

    def _frame(self, columns: Mapping[str, Any], rows: Sequence[Any] | None = None) -> pd.DataFrame:
        return Table(self.names, columns, rows).frame()

    def _square(self, matrix: FloatArray) -> pd.DataFrame:
        return pd.DataFrame(matrix, self._index.copy(), self._index.rename(None), copy=False)

    def _vector(self, columns: Mapping[str, Any]) -> Any:
        """Named numbers as a Series, or for several components a table with a row each."""
        if len(self.names) > 1:
            return self._frame(columns)
        return pd.Series([each[0] for each in columns.values()], list(columns))

    def _printed_vector(self, columns: Mapping[str, Any]) -> Table:
        return Table(self.names, columns, [""] if len(self.names) == 1 else None)

    def _take(self: _Self, components: list[int]) -> _Self:
        replicates = self.replicates and Replicates._of(self._record.take(components))
        names, parts = tuple(self.names[j] for j in components), self._parts.take(components)
        return replace(self, replicates=replicates, names=names, _parts=parts)

    def __getstate__(self) -> dict[str, Any]:
        """Nothing in it names a private class, so those are free to move."""
        state = {field.name: getattr(self, field.name) for field in fields(self)}
        diagnostics = [
            (Diagnostic.of(diagnostic).code, str(diagnostic)) for diagnostic in self.warnings
        ]
        return state | {
            "version": _STATE_VERSION,
            "warnings": diagnostics,
            "_parts": vars(self._parts),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state.get("version", 1) > _STATE_VERSION:
            raise InputError("This result was pickled by a later release of pybca. Upgrade it.")
        own = {field.name: field for field in fields(self)}
        kind: Any = own["_parts"].type
        held = {f.name: state["_parts"][f.name] for f in fields(kind) if f.name in state["_parts"]}
        diagnostics = [
            each if isinstance(each, str) else Diagnostic(*each) for each in state["warnings"]
        ]
        vars(self).update({name: state[name] for name in own.keys() & state.keys()})
        vars(self).update(_parts=kind(**held), warnings=tuple(diagnostics))
