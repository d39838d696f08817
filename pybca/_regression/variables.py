"""Which columns of the data a regression uses, and for what."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._base import InputError, listed, require
from .._data.columns import Columns, is_frame, variables
from .._data.dataset import Dataset
from .formula import mentioned
from .options import Regression
from .per_row import PerRow, RowNumbers, Tracer
from .table import Array, length_of, row_names


class Variables:
    """Which columns of x are the response, the predictors and the per-row options."""

    def __init__(self, dataset: Dataset, options: Regression) -> None:
        self.layout = options._layout(dataset)
        self.response, self.formula = self.layout.response, options.formula
        self.observed = self.layout.variables(dataset.parts)
        self.n = length_of(self.observed)
        require(self.n > 0, "The number of rows of x", "at least 1", self.n)
        self.row_names = row_names(dataset.parts[0], self.n)
        given = options._per_row()
        self.extras = {name: PerRow(name, given[name], self.observed, dataset) for name in given}
        self._reserved = {self.response, *options._named_columns()}
        self.predictors = [name for name in self.observed if name not in self._reserved]
        self.frequencies = dataset.frequencies
        # A formula may use a label column, which resamples lack, as for a cluster's fixed effect.
        self._labels: Columns = {}
        if self.formula is not None:
            used = mentioned(self.formula.right)
            for name in mentioned(self.formula) & dataset.aside.keys():
                self._labels |= variables(dataset.aside[name])
            self.observed |= self._labels
            names = self.layout.given_names
            self.predictors = [name for name in names if name in used and name in self.observed]
            rule = f"free of the response {self.response!r} on its right side"
            require(self.response not in used, "formula", rule, str(self.formula))

    def predictor_at(self, option: str, position: int) -> Hashable:
        """Label columns are counted too, so that a design doesn't change what a position means."""
        names = [name for name in self.layout.given_names if name not in self._reserved]
        if not 0 <= position < len(names):
            return position
        self.layout.refuse_label(option, names[position])
        return names[position]

    def read(self, parts: tuple[Any, ...], rows: RowNumbers) -> tuple[Columns, dict[str, Array]]:
        """The columns of a resample, and the values of the per-row options in its rows."""
        columns = self.layout.variables(parts)
        tracer = Tracer(self.observed, columns, self.response, rows)
        for name, values in self._labels.items():
            codes = pd.factorize(values)[0]
            first = np.unique(codes, return_index=True)[1]
            columns = columns | {name: values[first[tracer(name, codes).astype(np.intp)]]}
        return columns, {name: option.of(columns, tracer) for name, option in self.extras.items()}

    def points(self, at: Any) -> tuple[Columns, pd.Index]:
        """The columns of `at`, matched by name where both sides have names, and its row names."""
        if at is None:
            return self.observed, self.row_names
        if isinstance(at, pd.Series) and set(at.index) & set(self.predictors):
            at = pd.DataFrame([at.to_dict()], index=[0 if at.name is None else at.name])
        elif isinstance(at, Mapping):
            at = _frame_from(at)
        if is_frame(at):
            columns = variables(at)
        else:
            columns = dict(zip(self.predictors, variables(self._table(at)).values(), strict=True))
        require(length_of(columns) > 0, "at", "at least one point", at)
        return columns, row_names(at, length_of(columns))

    def _table(self, at: Any) -> Array:
        given = np.ma.filled(at.astype(object), np.nan) if np.ma.is_masked(at) else at
        table, width = np.array(given, dtype=object), len(self.predictors)
        if table.ndim < 2:
            table = table.reshape((-1, 1) if width == 1 else (1, -1))
        if table.ndim != 2 or table.shape[1] != width:
            raise InputError(
                f"at must have a value for each of the {width} predictors "
                f"({listed(self.predictors, 12)}), but its shape is {np.shape(at)}."
            )
        return table


def _frame_from(at: Mapping[Any, Any]) -> pd.DataFrame:
    try:
        return pd.DataFrame(at) if any(map(np.ndim, at.values())) else pd.DataFrame([at])
    except ValueError as failure:
        raise InputError(f"at must have equally many values in each column: {failure}") from None
