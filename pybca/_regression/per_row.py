"""Options with a number for each row: weights, offsets and standard deviations."""

from collections.abc import Hashable
from dataclasses import dataclass
from types import EllipsisType
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from .._base import InputError, real_array, require
from .._data.columns import Columns
from .._data.dataset import Dataset
from .table import Array, as_numbers, pick

# The observed rows that a resample's came from: None for a family's draw, ... if nobody knows.
RowNumbers: TypeAlias = Array | EllipsisType | None


class PerRow:
    """A column's name, or an array whose values follow their rows into each resample."""

    def __init__(self, name: str, given: Any, observed: Columns, dataset: Dataset) -> None:
        self.name = name
        self.column = given if isinstance(given, str) else None
        if self.column is not None:
            self.observed = self.of(observed, None)
            return
        rule = (
            f"a column's name, or a number for each of the {dataset.n_given or dataset.n_rows} rows"
        )
        require(np.ndim(given) == 1, name, rule, given)
        values = dataset.in_rows(real_array(name, given))
        require(len(values) == dataset.n_rows, name, rule, given)
        self.observed = self._checked(values)

    def of(self, columns: Columns, tracer: "Tracer | None") -> Array:
        if self.column is None and tracer is not None:
            return tracer(self.name, self.observed)
        return self._checked(as_numbers(self.column, pick(columns, [self.column])[self.column]))

    def _checked(self, values: Array) -> Array:
        is_offset = self.name == "offset"
        bad = ~np.isfinite(values) if is_offset else ~(np.isfinite(values) & (values > 0))
        rule = "finite" if is_offset else "positive and finite"
        require(not bad.any(), f"Every value of {self.name}", rule, values[bad][:3].tolist())
        return values


@dataclass
class Tracer:
    """Gives an array's values in the rows of a resample.

    Without row numbers, as in a user's own call, it goes by the rows' contents. A resample is the
    observed rows with new responses, or rows drawn from them, or both. Where more than one reading
    is possible and they disagree, there is no answer.
    """

    observed: Columns
    new: Columns
    response: Any
    rows: RowNumbers

    def __call__(self, option: Hashable, values: Array) -> Array:
        n = len(values)
        if isinstance(self.rows, np.ndarray):
            return np.asarray(values[self.rows])
        codes = {
            name: pd.factorize(np.concatenate([np.asarray(old), np.asarray(self.new[name])]))[0]
            for name, old in self.observed.items()
            if name in self.new
        }
        responses = codes.pop(self.response)
        predictors = row_labels([np.zeros_like(responses), *codes.values()])
        whole = row_labels([predictors, responses])
        in_place = np.array_equal(predictors[:n], predictors[n:])
        if np.array_equal(whole[:n], whole[n:]) or (in_place and self.rows is None):
            return values
        drawn = _look_up(whole, values)
        if drawn is None:
            drawn = values if in_place else _look_up(predictors, values)
        if drawn is None or np.isnan(drawn).any() or (in_place and (drawn != values).any()):
            raise InputError(
                f"{option} is an array, and its values can't be traced to the rows of this "
                f"resample, because rows that look alike differ in it. Make it a column of a "
                f"DataFrame and pass its name, as in {option}='w'."
            )
        return drawn


def _look_up(labels: Array, values: Array) -> Array | None:
    """The value for each new row: NaN where it is ambiguous, None if a row is unknown."""
    known, wanted = np.split(labels, [len(values)])
    if not np.isin(wanted, known).all():
        return None
    table = np.empty(labels.max() + 1)
    table[known] = values
    table[known[table[known] != values]] = np.nan
    return np.asarray(table[wanted])


def row_labels(codes: list[Array]) -> Array:
    """Numbers the distinct rows of columns of integer codes, in order of first appearance."""
    labels = np.zeros(len(codes[0]), dtype=np.int64)
    for column in codes:
        labels = pd.factorize(labels * (column.max(initial=0) + 2) + column + 1)[0]
    return labels
