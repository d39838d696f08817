"""Options with a number for each row: weights, offsets and standard deviations."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from pybca import InputError

from .._arrays import Array
from .options import require
from .table import Columns, as_numbers, length_of, pick


class PerRow:
    """A column's name, or an array whose values must be traced to the rows of each resample."""

    def __init__(self, name: str, given: Any, observed: Columns) -> None:
        self.name = name
        self.column = given if isinstance(given, str) else None
        if self.column is not None:
            self.observed = self.of(observed, None)
            return
        n = length_of(observed)
        values = np.array(given)
        fits = values.shape == (n,) and values.dtype.kind in "biuf"
        require(fits, name, f"a column's name, or a number for each of the {n} rows", given)
        self.observed = self._checked(values.astype(float))

    def of(self, columns: Columns, tracer: Callable[["PerRow"], Array] | None) -> Array:
        if self.column is None and tracer is not None:
            return tracer(self)
        return self._checked(as_numbers(self.column, pick(columns, [self.column])[self.column]))

    def _checked(self, values: Array) -> Array:
        is_offset = self.name == "offset"
        bad = ~np.isfinite(values) if is_offset else ~(np.isfinite(values) & (values > 0))
        rule = "finite" if is_offset else "positive and finite"
        require(not bad.any(), f"Every value of {self.name}", rule, values[bad][:3].tolist())
        return values


class Tracer:
    """Tells which observed row each row of a resample is, from its contents.

    A resample is the observed rows with new responses, or rows drawn from them, or both. Where
    more than one reading is possible and they disagree, there is no answer.
    """

    def __init__(self, observed: Columns, new: Columns, response: Any) -> None:
        self._n = length_of(observed)
        labels = {
            name: pd.factorize(np.concatenate([np.asarray(values), np.asarray(new[name])]))[0]
            for name, values in observed.items()
        }
        responses = labels.pop(response)
        self._predictors = row_labels([np.zeros_like(responses), *labels.values()])
        self._whole = row_labels([self._predictors, responses])

    def __call__(self, option: PerRow) -> Array:
        values, n = option.observed, self._n
        if np.array_equal(self._whole[:n], self._whole[n:]):
            return values
        in_place = np.array_equal(self._predictors[:n], self._predictors[n:])
        drawn = self._look_up(self._whole, values)
        if drawn is None:
            drawn = values if in_place else self._look_up(self._predictors, values)
        if drawn is None or np.isnan(drawn).any() or (in_place and (drawn != values).any()):
            raise InputError(
                f"{option.name} is an array, and its values can't be traced to the rows of this "
                f"resample, because rows that look alike differ in it. Make it a column of a "
                f"DataFrame and pass its name, as in {option.name}='w'."
            )
        return drawn

    def _look_up(self, labels: Array, values: Array) -> Array | None:
        """The value for each new row: NaN where it is ambiguous, None if a row is unknown."""
        known, wanted = labels[: self._n], labels[self._n :]
        if not np.isin(wanted, known).all():
            return None
        table = np.empty(labels.max() + 1)
        table[known] = values
        table[known[table[known] != values]] = np.nan
        found: Array = table[wanted]
        return found


def row_labels(codes: list[Array]) -> Array:
    """Numbers the distinct rows of columns of integer codes, in order of first appearance."""
    labels = np.zeros(len(codes[0]), dtype=np.int64)
    for column in codes:
        labels = pd.factorize(labels * (column.max(initial=0) + 2) + column + 1)[0]
    return labels
