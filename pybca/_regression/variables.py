"""The columns that a regression uses: its response, predictors and per-row options."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._base import InputError, keyword, listed, real_array, require
from .._data.columns import Columns, is_frame, is_missing, is_pandas, unusable, variables
from .._data.dataset import Dataset
from .._data.plugins import Array, RowNumbers
from .formula import mentioned_names
from .options import RegressionOptions


def is_factor(values: Any) -> bool:
    """Tell whether a column holds labels and not numbers."""
    return isinstance(values, pd.Categorical) or values.dtype.kind in "OUS"


def levels_of(values: Any) -> list[Any]:
    """Return the levels that occur, in a categorical's own order or else sorted."""
    return list(pd.Categorical(values).remove_unused_categories().categories)


def codes_of(name: Hashable, values: Any, levels: list[Any]) -> Array:
    """Return each label's position among the observed levels, refusing any other label."""
    labels = np.asarray(values, dtype=object)
    codes: Array = pd.Index(levels, dtype=object).get_indexer(labels)
    if (codes < 0).any():
        raise InputError(
            f"The column {name!r} must hold only the levels in the observed data, "
            f"{listed(levels, 12)}, but has {listed(pd.unique(labels[codes < 0]))}."
        )
    return codes


def as_numbers(name: Hashable, values: Any) -> Array:
    """Return a column as floats, refusing one of another type."""
    if is_factor(values) or values.dtype.kind not in "biuf":
        raise InputError(
            f"The column {name!r} must hold real numbers, but its type is {values.dtype}. "
            "Convert it, or leave it out of the model."
        )
    return np.asarray(values, dtype=float)


def pick_columns(
    columns: Columns, names: Iterable[Hashable], source: str = "x", *, complete: bool = True
) -> Columns:
    """Return these columns, which must be there and have no missing value."""
    absent = [name for name in names if name not in columns]
    if absent:
        raise InputError(
            f"{source} lacks the column {listed(absent)}: it has {listed(columns, 12)}."
        )
    incomplete = [name for name in names if complete and unusable(columns[name]).any()]
    if incomplete:
        hint = f" Drop the missing ones with {keyword('nan_policy', 'omit')}, or fill them in."
        hint *= any(is_missing(columns[name]).any() for name in incomplete)
        raise InputError(
            f"The model's columns must be complete and finite, but {source} has missing or "
            f"infinite values in {listed(incomplete)}.{hint * (source == 'x')}",
            option="nan_policy" if source == "x" else source,
        )
    return {name: columns[name] for name in names}


def length_of(columns: Mapping[Hashable, Any]) -> int:
    return len(next(iter(columns.values()), ()))


def row_names(x: Any, n: int) -> pd.Index:
    """Return the index of x where it can name components, and otherwise 0, 1, ..."""
    index = x.index if is_pandas(x) else None
    usable = index is not None and index.is_unique and len(index) == n
    return index.to_flat_index() if usable and index is not None else pd.RangeIndex(n)


def number_or_series(values: Array, names: pd.Index) -> Any:
    """Return one value as a float, and several as a Series with these names."""
    return float(values[0]) if len(values) == 1 else pd.Series(values, index=names)


_POSITIVE = ("weights", "sigma", "trials", "folds")


class PerRowOption:
    """This is an option such as weights: a column's name, or an array that follows the rows.

    A plugin's own option may name a column of labels, whose levels are numbered from 0.
    """

    def __init__(self, name: str, given: Any, observed: Columns, dataset: Dataset) -> None:
        self.name = name
        self.column = given if isinstance(given, str) else None
        self._levels = None
        if self.column is not None:
            values = pick_columns(observed, [self.column])[self.column]
            if is_factor(values) and name not in (*_POSITIVE, "offset"):
                self._levels = levels_of(values)
            self.observed = self.of(observed, None)
            return
        rule = (
            f"a column's name, or a number for each of the {dataset.n_given or dataset.n_rows} rows"
        )
        require(np.ndim(given) == 1, name, rule, given)
        values = dataset.in_rows(real_array(name, given))
        require(len(values) == dataset.n_rows, name, rule, given)
        self.observed = self._checked(values)

    def of(self, columns: Columns, tracer: "RowTracer | None") -> Array:
        """Return the option's values in the rows of a resample with these columns."""
        if self.column is None and tracer is not None:
            return tracer(self.name, self.observed)
        values = pick_columns(columns, [self.column])[self.column]
        if self._levels is not None:
            values = codes_of(self.column, values, self._levels)
        return self._checked(as_numbers(self.column, values))

    def _checked(self, values: Array) -> Array:
        is_positive = self.name in _POSITIVE
        bad = ~np.isfinite(values) | (is_positive & (values <= 0))
        rule = "positive and finite" if is_positive else "finite"
        require(not bad.any(), f"Every value of {self.name}", rule, values[bad][:3].tolist())
        return values


@dataclass
class RowTracer:
    """This finds the values that an array for the observed rows has in the rows of a resample.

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
    """Return the value for each new row: NaN where it is ambiguous, None if a row is unknown."""
    known, wanted = np.split(labels, [len(values)])
    if not np.isin(wanted, known).all():
        return None
    table = np.empty(labels.max() + 1)
    table[known] = values
    table[known[table[known] != values]] = np.nan
    return np.asarray(table[wanted])


def row_labels(codes: list[Array]) -> Array:
    """Number the distinct rows of these columns of integer codes, in order of first appearance."""
    labels = np.zeros(len(codes[0]), dtype=np.int64)
    for column in codes:
        labels = pd.factorize(labels * (column.max(initial=0) + 2) + column + 1)[0]
    return labels


class Variables:
    """This knows which columns of x are the response, the predictors and the per-row options."""

    def __init__(self, dataset: Dataset, options: RegressionOptions) -> None:
        self.layout = options._layout(dataset)
        self.response, self.formula = self.layout.response, options.formula
        self.observed = self.layout.variables(dataset.parts)
        self.n = length_of(self.observed)
        require(self.n > 0, "The number of rows of x", "at least 1", self.n)
        self.row_names = row_names(dataset.parts[0], self.n)
        given = options._per_row()
        self.extras = {
            name: PerRowOption(name, given[name], self.observed, dataset) for name in given
        }
        self._reserved = {self.response, *options._named_columns()}
        self.predictors = [name for name in self.observed if name not in self._reserved]
        self.frequencies = dataset.frequencies
        clusters = dataset.labels.get("cluster")
        self.clusters: Array | None = None if clusters is None else pd.factorize(clusters)[0]
        # A formula may use a label column, which resamples lack, as for a cluster's fixed effect.
        self._labels: Columns = {}
        if self.formula is not None:
            used = mentioned_names(self.formula.right)
            for name in mentioned_names(self.formula) & dataset.aside.keys():
                self._labels |= variables(dataset.aside[name])
            self.observed |= self._labels
            names = self.layout.given_names
            self.predictors = [name for name in names if name in used and name in self.observed]
            rule = f"free of the response {self.response!r} on its right side"
            require(self.response not in used, "formula", rule, str(self.formula))

    def predictor_at(self, option: str, position: int) -> Hashable:
        """Return the predictor at a position, which counts label columns so no design shifts it."""
        names = [name for name in self.layout.given_names if name not in self._reserved]
        if not 0 <= position < len(names):
            return position
        self.layout.refuse_label(option, names[position])
        return names[position]

    def read(self, parts: tuple[Any, ...], rows: RowNumbers) -> tuple[Columns, dict[str, Array]]:
        """Return the columns of a resample, and the values of the per-row options in its rows."""
        columns = self.layout.variables(parts)
        tracer = RowTracer(self.observed, columns, self.response, rows)
        for name, values in self._labels.items():
            codes = pd.factorize(values)[0]
            first = np.unique(codes, return_index=True)[1]
            columns = columns | {name: values[first[tracer(name, codes).astype(np.intp)]]}
        return columns, {name: option.of(columns, tracer) for name, option in self.extras.items()}

    def points(self, at: Any) -> tuple[Columns, pd.Index]:
        """Return the columns of `at`, matched by name if it has names, and its row names."""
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
        """Return `at` as an array with a row for each point and a column for each predictor."""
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
