"""The model matrix and the response as numbers, built in the same way for every resample."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.polynomial import Chebyshev, Polynomial, chebyshev

from .._base import MOST_VALUES, InputError, check_limit, listed, require
from .._data.columns import Columns
from .._data.dataset import Dataset
from .._data.layout import is_position
from .._data.plugins import Array, RowNumbers
from .formula import Formula, FormulaTerms, column_named_by, mentioned_names
from .options import RegressionOptions, as_list
from .variables import (
    Variables,
    as_numbers,
    codes_of,
    is_factor,
    length_of,
    levels_of,
    pick_columns,
)

INTERCEPT = "Intercept"
# Of a factor, or of a fit on all the columns at once, whose memory grows with their square.
MOST_COLUMNS = 5_000
MOST_DEGREE = 100


@dataclass(frozen=True)
class ModelArrays:
    """This is one data set as numbers. `extras` holds its weights, offset or sigma, by name."""

    X: Array
    y: Array
    extras: dict[str, Array]

    def __getitem__(self, rows: Array | slice) -> "ModelArrays":
        extras = {name: values[rows] for name, values in self.extras.items()}
        return ModelArrays(self.X[rows], self.y[rows], extras)


class ModelMatrix(Variables):
    """This builds the full model's columns. The intercept, if there is one, is column 0.

    The response may hold two labels if `binary` is true, and any number if `labels` is.
    """

    intercept: bool

    def __init__(
        self,
        dataset: Dataset,
        options: RegressionOptions,
        *,
        binary: bool = False,
        labels: bool = False,
    ) -> None:
        super().__init__(dataset, options)
        columns = pick_columns(self.observed, self.predictors)
        self._levels = {name: levels_of(v) for name, v in columns.items() if is_factor(v)}
        self._right: FormulaTerms | None = None
        self._left: FormulaTerms | None = None
        # Text that a formula computes with, as in I(s.map(dose)), stays text.
        self._computed_with: set[str] = set()
        self._taken: list[int] | None = None  # which of the columns are used, if not all
        if self.formula is None:
            self._name_columns(options.intercept is not False)
        else:
            self._read_formula(self.formula, options.intercept)
        require(self.names, "The number of coefficients in the model", "at least 1", 0)
        require(len(set(self.names)) == len(self.names), "Each name", "distinct", self.names)
        hint = f"There are {len(self.names):,} coefficients{self.largest_term_clause}. Use fewer."
        check_limit("The rows times the coefficients", self.n * len(self.names), MOST_VALUES, hint)
        self._outcomes = None
        response = pick_columns(self.observed, [self.response])[self.response]
        if (binary or labels) and is_factor(response) and self._left is None:
            self._outcomes = levels_of(response)
            name, rule = f"The response {self.response!r}", "0 and 1, or two labels"
            require(labels or len(self._outcomes) == 2, name, rule, self._outcomes)
        extras = {name: option.observed for name, option in self.extras.items()}
        self.rows = ModelArrays(self.build(self.observed), self.response_of(self.observed), extras)
        if self.formula is not None:
            self._check_row_by_row()
        if options._drops_intercept and self.intercept:
            require(self.names[1:], "The number of predictors", "at least 1", 0)
            self.take_columns(list(range(1, len(self.names))))
            self.intercept = False

    @property
    def info(self) -> Any:
        """Return patsy's description of the columns, if there is a formula."""
        return None if self._right is None else self._right.info

    def _name_columns(self, intercept: bool) -> None:
        """Name the columns of a model without a formula, as a formula would."""
        self.intercept = self._builds_ones = intercept
        self.names: list[Hashable] = [INTERCEPT] if intercept else []
        self.terms: dict[Hashable, Sequence[int]] = {}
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

    def take_columns(self, columns: list[int]) -> None:
        """Use only these columns from now on, and in this order. It may be called once."""
        place = {column: j for j, column in enumerate(columns)}
        self._taken, self.names = columns, [self.names[column] for column in columns]
        self.terms = {t: [place[j] for j in own if j in place] for t, own in self.terms.items()}
        self.rows = replace(self.rows, X=self.rows.X[:, columns])

    @property
    def given_order(self) -> list[int]:
        """Return the columns in the order that the formula or the data give them."""
        columns = range(len(self.names))
        return (
            list(columns) if self._taken is None else sorted(columns, key=self._taken.__getitem__)
        )

    def _check_levels(self, name: Hashable, count: int) -> None:
        if count > MOST_COLUMNS or count > max(0.9 * self.n, 100):
            raise InputError(
                f"A factor may have at most {MOST_COLUMNS:,} levels, and not one for nearly every "
                f"row, but {name!r} has {count:,} in {self.n:,} rows. If it identifies the "
                "rows, drop it from x or leave it out of a formula."
            )

    @property
    def largest_term_clause(self) -> str:
        """Return a clause for messages that names the factor that gives most coefficients."""
        name, columns = max(self.terms.items(), key=lambda term: len(term[1]), default=("", ()))
        is_most = 2 * len(columns) > max(len(self.names), 4)
        return f", of which {name!r} gives {len(columns)}" if is_most else ""

    def _read_formula(self, formula: Formula, intercept: bool | None) -> None:
        """Fix the terms of both sides of the formula on the observed data."""
        side = formula.right + " - 1" * (intercept is False)
        for code in FormulaTerms(formula, side, {}).factors:
            name, is_wrapped = column_named_by(code)
            if name not in self.predictors:
                self._computed_with |= mentioned_names(code)
            elif is_wrapped or name in self._levels:
                self._check_levels(name, len(pd.unique(self.observed[name])))
        self._right = FormulaTerms(formula, side, self._typed(self.observed, "x"))
        info = self.info
        self.names = list(info.column_names)
        self.terms = {name: range(s.start, s.stop) for name, s in info.term_name_slices.items()}
        self.intercept = INTERCEPT in self.terms
        if intercept and not self.intercept:
            raise InputError(f"intercept=True, but formula={str(formula)!r} removes the intercept.")
        if formula.transforms_response:
            self._left_names = [
                name for name in self.observed if name in mentioned_names(formula.left)
            ]
            self._left = FormulaTerms(
                formula, f"0 + {formula.left}", pick_columns(self.observed, self._left_names)
            )
            width = len(self._left.info.column_names)
            require(width == 1, "The left side of formula", "one column of numbers", formula.left)

    def _check_row_by_row(self) -> None:
        """Refuse a term that uses other rows, since batches reuse the observed matrix's rows."""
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
        """Return the predictors with the types, and the levels, that they have in the data."""
        typed = pick_columns(columns, self.predictors, source)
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
        """Return the model matrix for these columns, which messages call `source`."""
        X = self._all_columns(self._typed(columns, source), length_of(columns))
        return X if self._taken is None else X[:, self._taken]

    def _all_columns(self, typed: Columns, n: int) -> Array:
        if self._right is not None:
            return self._finite(self._right.matrix(typed, n))
        blocks = [np.ones(n)] if self._builds_ones else []
        for name, values in typed.items():
            if name in self._levels:
                first = int(name != self._whole_factor)
                values = values.codes[:, None] == np.arange(first, len(self._levels[name]))
            blocks.append(values)
        return np.column_stack(blocks).astype(float, copy=False)

    def response_of(self, columns: Columns) -> Array:
        if self._left is not None:
            used = pick_columns(columns, self._left_names)
            return self._finite(self._left.matrix(used, length_of(columns))[:, 0])
        values = pick_columns(columns, [self.response])[self.response]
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

    def coefficients(
        self, of_columns: Callable[..., Any], positions: list[int]
    ) -> tuple[Array, Array]:
        """Return these coefficients as reported, and a 1 that marks the intercept.

        `of_columns` gives those of the columns at some positions, in terms of what a fit finds.
        """
        return of_columns(positions), np.equal(positions, 0) * float(self.intercept)

    def offset_at(self, points: Columns | None) -> Any:
        """Return the offset, or 0, at the points of at= or else at the observed rows."""
        if points is None or "offset" not in self.extras:
            return self.rows.extras.get("offset", 0.0)
        column = self.extras["offset"].column
        rule = "a column of x and of at, when at= is given"
        require(column is not None, "offset", rule, "an array")
        return as_numbers(column, pick_columns(points, [column], "at")[column])

    def encode(self, parts: tuple[Any, ...], rows: RowNumbers) -> ModelArrays:
        """Return a resample as arrays of numbers."""
        columns, extras = self.read(parts, rows)
        return ModelArrays(self.build(columns), self.response_of(columns), extras)


def positions_of(option: str, wanted: Any, matrix: ModelMatrix) -> list[int]:
    """Return the columns of these coefficients, terms, or predictors given by position."""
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


class PolynomialMatrix(ModelMatrix):
    """This builds a polynomial in the Chebyshev basis, which stays well conditioned.

    The columns are T₀(u), T₁(u), …, where u is the predictor mapped from its range onto [−1, 1].

    Without an intercept they are x·T₀(u), x·T₁(u), …, which all vanish at x = 0.
    """

    def __init__(
        self, dataset: Dataset, options: RegressionOptions, degree: int, *, binary: bool = False
    ) -> None:
        self._ends: tuple[float, float] | None = None
        super().__init__(dataset, options, binary=binary)
        variables = self.names[self.intercept :]
        if len(variables) != 1:
            raise InputError(
                f"A polynomial needs exactly one numeric predictor, but there are "
                f"{len(variables)}: {listed(variables)}. Choose it with formula='y ~ x'."
            )
        low, high = self.rows.X[:, -1].min(), self.rows.X[:, -1].max()
        self._ends, self._degree = (low, high if high > low else low + max(abs(low), 1.0)), degree
        self.names += [f"{variables[0]}^{power}" for power in range(2, degree + 1)]
        self.terms = {}
        self.rows = replace(self.rows, X=self.build(self.observed))

    def build(self, columns: Columns, source: str = "x") -> Array:
        plain = super().build(columns, source)
        if self._ends is None:
            return plain
        low, high = self._ends
        mapped = 2 * ((plain[:, -1] - low) / (high - low)) - 1
        basis: Array = chebyshev.chebvander(mapped, self._degree)
        return basis if self.intercept else plain * basis[:, :-1]

    def coefficients(
        self, of_columns: Callable[..., Any], positions: list[int]
    ) -> tuple[Array, Array]:
        """Return the coefficients of the predictor's plain powers, and the intercept's mark."""
        p = len(self.names)
        powers = np.zeros((p, p))
        with np.errstate(all="ignore"):
            for j in range(p):
                coef = Chebyshev.basis(j, self._ends).convert(kind=Polynomial).coef
                powers[: len(coef), j] = coef
            functionals = powers[positions] @ of_columns(range(p))
        return functionals, super().coefficients(of_columns, positions)[1]
