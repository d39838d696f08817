"""The base class of families that redraw the response, and the models that they fit."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import field
from types import MappingProxyType
from typing import Annotated, Any, ClassVar, NamedTuple, TypeVar

import numpy as np

from .._base import Diagnostic, InputError, keyword, listed, real_array, require, warn
from .._data.columns import take
from .._data.dataset import Dataset
from .._data.layout import Layout, is_position
from .._data.plugins import Array, DatasetPlugin, refuse_unseeded
from .model_matrix import MOST_DEGREE, ModelMatrix, PolynomialMatrix
from .options import RegressionOptions, RowValues, up_to
from .selector import RegressionSelector
from .variables import Variables, is_factor

_GOLDEN = (1 + 5**0.5) / 2
# The two values of each multiplier, and the chance of the first (Mammen 1993).
TWO_POINTS = {"rademacher": (-1.0, 1.0, 0.5), "mammen": (1 - _GOLDEN, _GOLDEN, _GOLDEN / 5**0.5)}
_WEBB = np.outer([-1, 1], np.sqrt([0.5, 1, 1.5])).ravel()  # equally likely (Webb 2023)
MULTIPLIERS = (*TWO_POINTS, "normal", "webb")


def draw_multipliers(name: str, rng: np.random.Generator, shape: tuple[int, int]) -> Array:
    """Draw the multipliers of a wild bootstrap, which have mean 0 and variance 1."""
    if name == "normal":
        return rng.standard_normal(shape)
    if name == "webb":
        return np.asarray(_WEBB[rng.integers(len(_WEBB), size=shape)])
    first, second, chance = TWO_POINTS[name]
    return np.array([second, first]).take(rng.random(shape) < chance)


class LeverageDraws(NamedTuple):
    """Responses that are each moved in one direction from the observed ones.

    The first two move where a unit is fitted exactly. Then comes one for each of the `leverages`,
    and then an orthonormal basis of the fit.
    """

    draws: Array
    leverages: Array


class BatchModel:
    """A subclass is a fitted family that draws many resamples at once, each as a row of numbers."""

    notes: Sequence[str] = ()  # what it decided on its own
    _facts: Mapping[str, Any] = MappingProxyType({})  # the fields of `Facts` that it knows

    def _estimates_spread(self, n: int, rank: int, *, by_likelihood: bool = False) -> None:
        """Record that the spread was estimated from n rows, beside that many coefficients."""
        df = float(max(n - rank, 1))
        self._facts = {"df": df, "inflation": (n / df) ** 0.5 if by_likelihood else 1.0}

    def _leverage_draws(self) -> LeverageDraws | None:
        """Return draws that show how far a statistic rests on units with little residual."""
        return None

    def draw_batch(self, rng: np.random.Generator, size: int) -> Array:
        raise NotImplementedError

    def assemble(self, draw: Array) -> Any:
        raise NotImplementedError

    def resample(self, rng: np.random.Generator) -> Any:
        return self.assemble(self.draw_batch(rng, 1)[0])


class RedrawnResponse(BatchModel):
    """A subclass is a fitted family whose draws are new responses for the observed rows."""

    def __init__(self, matrix: ModelMatrix) -> None:
        self._matrix, self._layout, self.response = matrix, matrix.layout, matrix.rows.y
        formula = matrix.formula
        self._inverse = formula.inverse() if formula and formula.transforms_response else None

    def assemble(self, draw: Array) -> Any:
        return self._layout.with_response(self._as_column(draw))

    def _as_column(self, draw: Array) -> Any:
        return np.array(draw) if self._inverse is None else self._inverse(draw)

    def _response_in(self, data: Any) -> Array:
        return self._matrix.response_of(self._layout.variables(self._layout.dataset.unpack(data)))


class ArrayModel(BatchModel):
    """This draws with the function that a family's `fit_arrays` returned.

    That gives a response, or a dict of it as "y" and of the per-row options that are `redrawn`
    with it. A draw holds those columns end to end.
    """

    def __init__(
        self, matrix: ModelMatrix, redrawn: list[str], draw: Any, sufficient: Any = None
    ) -> None:
        self._matrix, self._redrawn, self._draw = matrix, redrawn, draw
        self._sufficient, self._responses = sufficient, RedrawnResponse(matrix)
        self._columns = [matrix.response, *(matrix.extras[name].column for name in redrawn)]
        self._observed = np.array([matrix.rows.y, *(matrix.rows.extras[name] for name in redrawn)])
        if not redrawn:  # A statistic can then take the draws as they are.
            self.response = matrix.rows.y

    def draw_batch(self, rng: np.random.Generator, size: int) -> Array:
        name, n, keys = "What draw(rng) returns", self._matrix.n, ["y", *self._redrawn]
        outputs = [self._draw(rng) for _ in range(size)]
        tables = [[e.get(key) for key in keys] if isinstance(e, Mapping) else [e] for e in outputs]
        draws = real_array(name, tables)
        rule = f"a finite number for each of the {n} rows, or a dict such as {{'y': …, 'event': …}}"
        holds = draws.shape == (size, len(keys), n) and np.isfinite(draws).all()
        require(holds, name, rule, outputs[0])
        for j, column in enumerate(self._columns):
            if is_factor(self._matrix.observed[column]):
                codes = np.unique(self._observed[j])
                rule = f"{listed(codes.astype(int).tolist())}, for the labels of {column!r}"
                require(np.isin(draws[:, j], codes).all(), name, rule, outputs[0])
        return draws.reshape(size, -1)

    def assemble(self, draw: Array) -> Any:
        columns = enumerate(np.reshape(draw, self._observed.shape))
        new = {self._columns[j]: self._as_column(j, values) for j, values in columns}
        return self._matrix.layout.with_variables(new)

    def _as_column(self, j: int, draw: Array) -> Any:
        """Return a draw of column j with the observed labels, or of the observed type if it can."""
        layout, observed = self._matrix.layout, self._matrix.observed[self._columns[j]]
        if is_factor(observed):
            examples = np.unique(self._observed[j], return_index=True)[1]
            column = layout.column(layout.dataset.parts, self._columns[j])
            return take(column, examples[draw.astype(np.intp)])
        values = np.array(draw) if j else self._responses._as_column(draw)
        if j and observed.dtype.kind == "b" and np.isin(values, (0, 1)).all():
            return values.astype(bool)
        is_whole = observed.dtype.kind in "iu" and (values == values.round()).all()
        return values.astype(np.int64) if is_whole else values


class SufficientArrayModel(ArrayModel):
    """This also gives sufficient statistics, with the second function that was returned."""

    def __init__(self, matrix: ModelMatrix, redrawn: list[str], draw: Any, sufficient: Any) -> None:
        super().__init__(matrix, redrawn, draw, sufficient)
        width = matrix.rows.X.shape[1]
        if self._of_draw(self._observed).size > width:  # The others are for a spread.
            self._estimates_spread(matrix.n, width)

    def _of_draw(self, draw: Array) -> Array:
        y, *others = np.array(draw).reshape(self._observed.shape)
        return np.ravel(self._sufficient(y, **dict(zip(self._redrawn, others, strict=True))))

    def sufficient(self, data: Any) -> Array:
        matrix, layout = self._matrix, self._matrix.layout
        columns = layout.variables(layout.dataset.unpack(data))
        others = [matrix.extras[name].of(columns, None) for name in self._redrawn]
        return self._of_draw(np.array([matrix.response_of(columns), *others]))

    def sufficient_batch(self, draws: Array) -> Array:
        return np.array([self._of_draw(draw) for draw in draws])


_Self = TypeVar("_Self", bound="RegressionFamily")
_WEIGHTINGS = ("weights", "sigma", "trials")


class RegressionFamily(RegressionOptions):
    """The base class of a family that keeps the predictors and redraws the response.

    A subclass writes one method. ``fit_arrays(self, X, y)`` gets the data as float arrays, and
    returns a function ``draw(rng)`` that gives a new response for every row. It may return the
    pair ``draw, sufficient`` instead, in which ``sufficient(y)`` gives a row of ``bb``, as
    `bcapar`, `abcpar` and `bagsd` need. If ``self.intercept`` is true, column 0 of ``X`` is the
    intercept's. A response of two labels comes, and is drawn, as 0 and 1.
    ``self.columns`` names the columns of ``X``.

    Further options are annotated class attributes, as in a dataclass. The method may also name
    ``weights`` and ``offset``, which hold ones and zeros by default, and an option of its own that
    points to a column, as ``event="died"`` does. To redraw that column too, ``draw`` returns a dict
    such as ``{"y": times, "event": flags}``, and ``sufficient(y, event)`` gets both.

    Beside a selector, the family takes over the selector's full model and such columns.

    Parameters
    ----------
    response : str or int, optional
        The column to redraw, by default the selector's response, or else the last.
    formula : str, optional
        The model as in statsmodels, by default the selector's, or else all the other columns.
    intercept : bool, optional
        False for none.
    weights : str or array, optional
        Each row's weight in the fit, or the column that holds it.
    offset : str or array, optional
        A known term of the linear predictor, or the column that holds it.
    degree : int, optional
        Make the model a polynomial of this degree in its one predictor.

    Examples
    --------
    >>> import numpy as np, pandas as pd, pybca
    >>> class StudentErrors(pybca.RegressionFamily):
    ...     df: float = 5.0
    ...     def fit_arrays(self, X, y):
    ...         mean = X @ np.linalg.lstsq(X, y, rcond=None)[0]
    ...         scale = np.std(y - mean) * np.sqrt(1 - 2 / self.df)
    ...         return lambda rng: mean + scale * rng.standard_t(self.df, len(y))
    >>> data = pd.DataFrame({"arm": list("ab") * 20, "y": np.arange(40) % 4})
    >>> effect = pybca.selector("ols", formula="y ~ arm", coef="arm[T.b]")
    >>> drawn = pybca.replicate(data, 1000, effect, family=StudentErrors(df=8), rng=1)
    >>> float(drawn.tt.std().round(1))
    0.3
    """

    offset: RowValues = None
    degree: Annotated[int | None, up_to(MOST_DEGREE)] = None
    _selector: Any = field(default=None, init=False)
    _warns_beside_least_squares = False  # as the built-in generalised linear models do
    _row_options: ClassVar[tuple[str, ...]] = ("weights", "offset")

    def __post_init__(self) -> None:
        super().__post_init__()
        given = [name for name in _WEIGHTINGS if name in RegressionOptions._per_row(self)]
        require(len(given) < 2, "The rows' weighting", "given by one option", given)

    def for_selector(self: _Self, selector: Any) -> _Self:
        """Return this family on the selector's full model (Efron 2014, Remark E), if it has none.

        Parameters
        ----------
        selector : Selector
            The selector that will be fitted to the family's draws.

        Returns
        -------
        RegressionFamily
            A copy that takes the selector's response, formula, intercept, weights and offset,
            where this family has none of its own.
        """
        theirs, inherited = _model_of(selector), {}
        if self.response is None and not (self.formula and self.formula.left):
            inherited["response"] = theirs.response
        if self.formula in (None, theirs.formula):
            inherited["formula"] = theirs.formula
            if self.intercept is None and not getattr(selector, "has_baseline", False):
                inherited["intercept"] = theirs.intercept
            if self.degree is None and isinstance(selector, RegressionSelector):
                inherited["degree"] = selector._full_degree
        family = copy.copy(self)
        vars(family).update(inherited, _selector=selector)
        return family

    def _fit_dataset(self, dataset: Dataset) -> Any:
        matrix = self._matrix(dataset, binary=True)
        rows = matrix.rows
        extras = {name: rows.extras[name] for name in self._row_options if name in rows.extras}
        if "sigma" in rows.extras and "sigma" not in extras:  # the selector's
            extras["weights"] = rows.extras["sigma"] ** -2
        fitted = self._for_arrays(matrix.names, matrix.intercept, extras)
        output = fitted._call_on_arrays(rows.X, rows.y, extras)
        functions = output if isinstance(output, tuple) else (output,)
        is_valid = len(functions) in (1, 2) and all(map(callable, functions))
        name = f"What {type(self).__name__}.fit_arrays returns"
        require(is_valid, name, "a function draw(rng), or the pair draw, sufficient", output)
        redrawn = self._redrawn(functions[0](np.random.default_rng(0)), matrix)
        model = (ArrayModel if len(functions) == 1 else SufficientArrayModel)(
            matrix, redrawn, *functions
        )
        refuse_unseeded(lambda rng: model.draw_batch(rng, 1)[0])
        return model

    def _redrawn(self, draw: Any, matrix: ModelMatrix) -> list[str]:
        """Return the per-row options that a draw has new values of, beside the response."""
        if not isinstance(draw, Mapping):
            return []
        options = [name for name in self._row_options if name in matrix.extras]
        rule = f"'y', and any of the options that name a column ({listed(options) or 'none'})"
        is_valid = "y" in draw and draw.keys() <= {"y", *options}
        require(is_valid, "The keys of what draw(rng) returns", rule, list(draw))
        theirs = self._selector._per_row() if isinstance(self._selector, RegressionOptions) else {}
        for name in draw.keys() - {"y"}:
            column, other = matrix.extras[name].column, theirs.get(name)
            rule = "a column's name, and the same for any selector, since the family redraws it"
            is_shared = other is None or (isinstance(other, str) and other == column)
            require(column is not None and is_shared, name, rule, self._per_row()[name])
        return [name for name in options if name in draw]

    def _per_row(self) -> dict[str, Any]:
        """Return the family's own per-row options, and those that it takes from the selector."""
        own = super()._per_row()
        theirs = self._selector._per_row() if isinstance(self._selector, RegressionOptions) else {}
        if any(name in own for name in _WEIGHTINGS):
            # The selector's weights are then not ours, but nor is their column a predictor.
            theirs = {"unused" if name in _WEIGHTINGS else name: v for name, v in theirs.items()}
        return {**theirs, **own}

    def _matrix(self, dataset: Dataset, *, binary: bool = False) -> ModelMatrix:
        """Return the full model to draw from. With `binary`, the response may hold two labels."""
        if hasattr(self._selector, "response") or hasattr(self._selector, "formula"):
            self._check_agreement(dataset)
        if self.degree is None:
            matrix = ModelMatrix(dataset, self, binary=binary)
        else:
            matrix = PolynomialMatrix(dataset, self, self.degree, binary=binary)
        is_linear = isinstance(self._selector, DatasetPlugin) and self._selector._is_least_squares
        if is_linear and matrix.predictors and self._warns_beside_least_squares:
            text = (
                f"The selector fits by least squares, but {keyword('family')} draws from a "
                "generalised linear model, and does not change how the selector fits. For that "
                "model, give the selector a family too, as in selector('glm', family='logistic')."
            )
            warn([Diagnostic("least_squares_beside_glm", text)])
            self._warns_beside_least_squares = False  # said once, and not for each inner refit
        return matrix

    def _check_agreement(self, dataset: Dataset) -> None:
        """Refuse a selector that has another response, or a predictor that the family reserves."""
        selector = self._selector
        other = selector if isinstance(selector, RegressionOptions) else _model_of(selector)
        # A formula taken from the selector must not speak for a response of the family's own.
        is_own = self.response is not None and self.response is not other.response
        ours = Layout(dataset, self.response) if is_own else self._layout(dataset)
        theirs = other._layout(dataset)
        if ours.position != theirs.position:
            raise InputError(
                f"The family and the selector must have the same response, but the family's is "
                f"column {ours.position} ({ours.response!r}) and the selector's is column "
                f"{theirs.position} ({theirs.response!r}). Name it on the selector only."
            )
        if isinstance(self._selector, RegressionOptions) and self._selector.formula is None:
            predictors = Variables(dataset, self._selector).predictors
            for name, column in RegressionOptions._per_row(self).items():
                if isinstance(column, str) and column in predictors:
                    raise InputError(
                        f"The family has {name}={column!r}, but the selector would use that column "
                        "as a predictor. Give the selector the same option, or a formula."
                    )


def _model_of(selector: Any) -> RegressionOptions:
    """Return a selector's response, formula and intercept, where it has such attributes."""
    response, formula, intercept = (
        getattr(selector, name, None) for name in ("response", "formula", "intercept")
    )
    return RegressionOptions(
        response=response if isinstance(response, str) or is_position(response) else None,
        formula=formula if isinstance(formula, str) else None,
        intercept=bool(intercept) if isinstance(intercept, bool | np.bool_) else None,
    )
