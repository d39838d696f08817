"""What the families that keep the predictors and redraw the response have in common."""

from dataclasses import field, replace
from functools import partial
from typing import Annotated, Any, TypeVar

import numpy as np

from pybca import InputError
from pybca._base import Doubt, keyword, require, warn, whole_number
from pybca._data import Dataset, Layout, is_position

from .._arrays import Array, unit_for_products
from .._model import ModelMatrix, PolynomialMatrix, Regression, ScaledMatrix, Variables
from .._selectors import PolynomialSelector

_Family = TypeVar("_Family", bound="RegressionFamily")
_WEIGHTINGS = ("weights", "sigma", "trials")


class RegressionFamily(Regression):
    """`degree` makes the model a polynomial in the one predictor."""

    offset: Any = None
    degree: Annotated[int | None, partial(whole_number, least=1)] = None
    _selector: Any = field(default=None, init=False)
    _suits_least_squares = False

    def __post_init__(self) -> None:
        super().__post_init__()
        given = [name for name in _WEIGHTINGS if name in Regression._per_row(self)]
        require(len(given) < 2, "The rows' weighting", "given by one option", given)

    def for_selector(self: _Family, selector: Any) -> _Family:
        """This family on the selector's full model (Efron 2014, Remark E), if it has none."""
        theirs, inherited = _model_of(selector), {}
        if self.response is None and not (self.formula and self.formula.left):
            inherited["response"] = theirs.response
        if self.formula in (None, theirs.formula):
            inherited["formula"] = theirs.formula
            if self.intercept is None:
                inherited["intercept"] = theirs.intercept
            if self.degree is None and isinstance(selector, PolynomialSelector):
                inherited["degree"] = selector.degrees[-1]
        family = replace(self, **inherited)
        family._selector = selector
        return family

    def _per_row(self) -> dict[str, Any]:
        own = super()._per_row()
        theirs = self._selector._per_row() if isinstance(self._selector, Regression) else {}
        if any(name in own for name in _WEIGHTINGS):
            # The selector's weights are then not ours, but nor is their column a predictor.
            theirs = {"unused" if name in _WEIGHTINGS else name: v for name, v in theirs.items()}
        return {**theirs, **own}

    def _matrix(self, dataset: Dataset, *, binary: bool = False) -> ModelMatrix:
        if hasattr(self._selector, "response") or hasattr(self._selector, "formula"):
            self._check_agreement(dataset)
        if self.degree is None:
            matrix = ModelMatrix(dataset, self, binary=binary)
        else:
            matrix = PolynomialMatrix(dataset, self, self.degree, binary=binary)
        is_odd = getattr(self._selector, "_is_least_squares", False)
        if is_odd and matrix.predictors and not self._suits_least_squares:
            text = (
                f"The selector fits by least squares, but {keyword('family')} draws from a "
                "generalised linear model, and does not change how the selector fits. For that "
                "model, give the selector a family too, as in selector('glm', family='logistic')."
            )
            warn([Doubt("least_squares_beside_glm", text)])
            self._suits_least_squares = True  # said once, and not for each inner refit
        return matrix

    def _check_agreement(self, dataset: Dataset) -> None:
        selector = self._selector
        other = selector if isinstance(selector, Regression) else _model_of(selector)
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
        if isinstance(self._selector, Regression) and self._selector.formula is None:
            predictors = Variables(dataset, self._selector).predictors
            for name, column in Regression._per_row(self).items():
                if isinstance(column, str) and column in predictors:
                    raise InputError(
                        f"The family has {name}={column!r}, but the selector would use that column "
                        "as a predictor. Give the selector the same option, or a formula."
                    )


def _model_of(selector: Any) -> Regression:
    """A selector's response, formula and intercept, where it has attributes that can be those."""
    response, formula, intercept = (
        getattr(selector, name, None) for name in ("response", "formula", "intercept")
    )
    return Regression(
        response=response if isinstance(response, str) or is_position(response) else None,
        formula=formula if isinstance(formula, str) else None,
        intercept=bool(intercept) if isinstance(intercept, bool | np.bool_) else None,
    )


class BatchModel:
    """A fitted family that draws many resamples at once, each as a row of numbers."""

    def draw_batch(self, rng: np.random.Generator, size: int) -> Array:
        raise NotImplementedError

    def assemble(self, draw: Array) -> Any:
        raise NotImplementedError

    def resample(self, rng: np.random.Generator) -> Any:
        return self.assemble(self.draw_batch(rng, 1)[0])


class ResponseModel(BatchModel):
    """A fitted model whose draws are new responses for the observed rows."""

    def __init__(self, scaled: ScaledMatrix, multipliers: Any = 1.0) -> None:
        self._matrix, self._layout = scaled.matrix, scaled.matrix.layout
        self.response = self._matrix.rows.y
        formula = self._matrix.formula
        self._inverse = formula.inverse() if formula and formula.transforms_response else None
        # A column far from 0 would all but repeat the intercept in the sufficient statistic.
        far = np.abs(scaled.x.centre) > 1000 * scaled.x.scale
        columns = (self._matrix.rows.X - scaled.x.centre * far) / unit_for_products(scaled.x.scale)
        self._sufficient_columns = columns[:, scaled.kept] * np.reshape(multipliers, (-1, 1))

    def assemble(self, draw: Array) -> Any:
        return self._layout.with_response(self._as_column(draw))

    def _as_column(self, draw: Array) -> Any:
        return np.array(draw) if self._inverse is None else self._inverse(draw)

    def sufficient(self, data: Any) -> Array:
        columns = self._layout.variables(self._layout.dataset.unpack(data))
        return np.asarray(self.sufficient_batch(self._matrix.response_of(columns)[None])[0])

    def sufficient_batch(self, draws: Array) -> Array:
        return np.asarray(draws @ self._sufficient_columns)
