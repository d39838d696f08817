"""Turns data into a model matrix and a response, in the same way for every resample."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pybca import InputError
from pybca._base import listed, require
from pybca._data import Columns, Dataset, is_frame, is_position, variables

from .._arrays import MOST_COLUMNS, Array
from .._least_squares import Scaling
from .formula import Formula, Terms, column_of, mentioned
from .options import Regression, as_list
from .per_row import PerRow, RowNumbers, Tracer
from .table import as_numbers, codes_of, is_factor, length_of, levels_of, pick, row_names

INTERCEPT = "Intercept"


@dataclass(frozen=True)
class Rows:
    """One data set as numbers. `extras` holds its weights, offset or sigma, by name."""

    X: Array
    y: Array
    extras: dict[str, Array]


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


class ModelMatrix(Variables):
    """The full model. Its intercept, if it has one, is column 0."""

    def __init__(
        self, dataset: Dataset, options: Regression, *, binary: bool = False, labels: bool = False
    ) -> None:
        super().__init__(dataset, options)
        columns = pick(self.observed, self.predictors)
        self._levels = {name: levels_of(v) for name, v in columns.items() if is_factor(v)}
        self._right: Terms | None = None
        self._left: Terms | None = None
        # Text that a formula computes with, as in I(s.map(dose)), stays text.
        self._computed_with: set[str] = set()
        if self.formula is None:
            self._name_columns(options.intercept is not False)
        else:
            self._read_formula(self.formula, options.intercept)
        require(self.names, "The number of coefficients in the model", "at least 1", 0)
        require(len(set(self.names)) == len(self.names), "Each name", "distinct", self.names)
        self._outcomes = None
        response = pick(self.observed, [self.response])[self.response]
        if (binary or labels) and is_factor(response) and self._left is None:
            self._outcomes = levels_of(response)
            name, rule = f"The response {self.response!r}", "0 and 1, or two labels"
            require(labels or len(self._outcomes) == 2, name, rule, self._outcomes)
        extras = {name: option.observed for name, option in self.extras.items()}
        self.rows = Rows(self.build(self.observed), self.response_of(self.observed), extras)
        if self.formula is not None:
            self._check_row_by_row()

    @property
    def info(self) -> Any:
        """patsy's description of the columns, if there is a formula."""
        return None if self._right is None else self._right.info

    def _name_columns(self, intercept: bool) -> None:
        self.intercept = intercept
        self.names: list[Hashable] = [INTERCEPT] if intercept else []
        self.terms: dict[Hashable, range] = {}
        # Without an intercept the first factor keeps every level, as in a formula.
        self._whole_factor = None if intercept else next(iter(self._levels), None)
        for name in self.predictors:
            start = len(self.names)
            self._check_levels(name, len(self._levels.get(name, ())))
            if name not in self._levels:
                self.names.append(name)
            elif name == self._whole_factor:
                self.names += [f"{name}[{level}]" for level in self._levels[name]]
            else:
                self.names += [f"{name}[T.{level}]" for level in self._levels[name][1:]]
            self.terms[name] = range(start, len(self.names))

    def _check_levels(self, name: Hashable, count: int) -> None:
        if count > MOST_COLUMNS or count > max(0.9 * self.n, 100):
            raise InputError(
                f"A factor may have at most {MOST_COLUMNS:,} levels, and needs more rows than "
                f"levels, but {name!r} has {count:,} in {self.n:,} rows. If it identifies the "
                "rows, drop it from x or leave it out of a formula."
            )

    @property
    def shortage(self) -> str:
        """For a message about too many coefficients: the factor that gives most of them."""
        name, columns = max(self.terms.items(), key=lambda term: len(term[1]), default=("", ()))
        is_most = 2 * len(columns) > max(len(self.names), 4)
        return f", of which {name!r} gives {len(columns)}" if is_most else ""

    def _read_formula(self, formula: Formula, intercept: bool | None) -> None:
        side = formula.right + " - 1" * (intercept is False)
        for code in Terms(formula, side, {}).factors:
            name, is_wrapped = column_of(code)
            if name not in self.predictors:
                self._computed_with |= mentioned(code)
            elif is_wrapped or name in self._levels:
                self._check_levels(name, len(pd.unique(self.observed[name])))
        self._right = Terms(formula, side, self._typed(self.observed, "x"))
        info = self.info
        self.names = list(info.column_names)
        self.terms = {name: range(s.start, s.stop) for name, s in info.term_name_slices.items()}
        self.intercept = INTERCEPT in self.terms
        if intercept and not self.intercept:
            raise InputError(f"intercept=True, but formula={str(formula)!r} removes the intercept.")
        if formula.transforms_response:
            self._left_names = [name for name in self.observed if name in mentioned(formula.left)]
            self._left = Terms(
                formula, f"0 + {formula.left}", pick(self.observed, self._left_names)
            )
            width = len(self._left.info.column_names)
            require(width == 1, "The left side of formula", "one column of numbers", formula.left)

    def _check_row_by_row(self) -> None:
        """Batches reuse the observed rows of the matrix, so each must depend on its row alone."""
        rows = np.r_[np.arange(self.n)[::-2], self.n - 1, self.n // 3]
        columns = {name: values[rows] for name, values in self.observed.items()}
        observed = np.column_stack([self.rows.X, self.rows.y])
        try:
            again = np.column_stack([self.build(columns), self.response_of(columns)])
        except (InputError, ValueError):
            again = np.empty(0)
        slack = 1e-12 * np.abs(observed).max(axis=0)
        if again.shape != observed[rows].shape or (np.abs(again - observed[rows]) > slack).any():
            raise InputError(
                f"Each term of formula={str(self.formula)!r} must be computed from one row of x "
                "at a time, but one uses other rows or an array outside x. Add it to x as a "
                "column, or use center() or standardize()."
            )

    def _typed(self, columns: Columns, source: str) -> Columns:
        typed = pick(columns, self.predictors, source)
        for name, values in typed.items():
            if name in self._levels:
                levels, observed = self._levels[name], self.observed[name]
                codes = codes_of(name, values, levels)
                is_ordered = getattr(observed, "ordered", False)
                typed[name] = pd.Categorical.from_codes(codes, levels, is_ordered)
                if name in self._computed_with and not isinstance(observed, pd.Categorical):
                    typed[name] = np.asarray(values)
            elif self.formula is None or is_factor(values):
                typed[name] = as_numbers(name, values)
            elif values.dtype.kind in "iuf":
                # Narrow types would overflow or round in a term such as I(a * b).
                typed[name] = values.astype(float if values.dtype.kind == "f" else np.int64)
        return typed

    def build(self, columns: Columns, source: str = "x") -> Array:
        typed, n = self._typed(columns, source), length_of(columns)
        if self._right is not None:
            return self._finite(self._right.matrix(typed, n))
        blocks = [np.ones(n)] if self.intercept else []
        for name, values in typed.items():
            if name in self._levels:
                first = int(name != self._whole_factor)
                values = values.codes[:, None] == np.arange(first, len(self._levels[name]))
            blocks.append(values)
        return np.column_stack(blocks).astype(float, copy=False)

    def response_of(self, columns: Columns) -> Array:
        if self._left is not None:
            used = pick(columns, self._left_names)
            return self._finite(self._left.matrix(used, length_of(columns))[:, 0])
        values = pick(columns, [self.response])[self.response]
        if self._outcomes is not None:
            values = codes_of(self.response, values, self._outcomes)
        return as_numbers(self.response, values).copy()

    def _finite(self, values: Array) -> Array:
        if not np.isfinite(values).all():
            raise InputError(
                f"The terms of formula={str(self.formula)!r} must be finite, but one is not, as "
                "the log of 0 is not. Change the transform or drop those rows."
            )
        return values

    def coefficients(self, scaling: Scaling, positions: list[int]) -> tuple[Array, Array]:
        """These coefficients in terms of the scaled ones, and a 1 that marks the intercept."""
        return scaling.coefficients(positions), np.equal(positions, 0) * float(self.intercept)

    def encode(self, parts: tuple[Any, ...], rows: RowNumbers) -> Rows:
        columns, extras = self.read(parts, rows)
        return Rows(self.build(columns), self.response_of(columns), extras)


def positions_of(option: str, wanted: Any, matrix: ModelMatrix) -> list[int]:
    """Where these coefficients are. A term's name, or a predictor's position, gives its columns."""
    found: list[int] = []
    for name in as_list(wanted):
        if is_position(name) and name not in matrix.names and matrix.formula is None:
            name = matrix.predictor_at(option, name)
        if name in matrix.names:
            found.append(matrix.names.index(name))
        elif isinstance(name, Hashable) and name in matrix.terms:
            found += matrix.terms[name]
        else:
            raise InputError(
                f"{option} must be among {listed(matrix.names, 12)}, but has {name!r}."
            )
    return list(dict.fromkeys(found))
