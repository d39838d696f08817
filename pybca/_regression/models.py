"""Fitted families that draw many resamples at once."""

from typing import Any

import numpy as np

from .._base import real_array, require
from .._data.columns import take
from .model_matrix import ModelMatrix
from .table import Array, is_factor


class BatchModel:
    """A fitted family that draws many resamples at once, each as a row of numbers."""

    def draw_batch(self, rng: np.random.Generator, size: int) -> Array:
        raise NotImplementedError

    def assemble(self, draw: Array) -> Any:
        raise NotImplementedError

    def resample(self, rng: np.random.Generator) -> Any:
        return self.assemble(self.draw_batch(rng, 1)[0])


class RedrawnResponse(BatchModel):
    """A fitted model whose draws are new responses for the observed rows."""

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


class ArrayModel(RedrawnResponse):
    """Draws by the function that a family's `fit_arrays` returned."""

    def __init__(self, matrix: ModelMatrix, draw: Any, sufficient: Any = None) -> None:
        super().__init__(matrix)
        self._draw, self._sufficient = draw, sufficient
        self._observed = matrix.observed[matrix.response]

    def draw_batch(self, rng: np.random.Generator, size: int) -> Array:
        name, n = "What draw(rng) returns", len(self.response)
        draws = real_array(name, [self._draw(rng) for _ in range(size)])
        holds = draws.shape == (size, n) and np.isfinite(draws).all()
        require(holds, name, f"a finite number for each of the {n} rows", draws[0])
        if is_factor(self._observed):
            require(np.isin(draws, (0, 1)).all(), name, "0 or 1, for two labels", draws[0])
        return draws

    def _as_column(self, draw: Array) -> Any:
        """The column keeps its labels, or its whole numbers."""
        if is_factor(self._observed):
            examples = np.array([self.response.argmin(), self.response.argmax()])
            column = self._layout.response_column(self._layout.dataset.parts)
            return take(column, examples[draw.astype(np.intp)])
        values = super()._as_column(draw)
        is_whole = self._observed.dtype.kind in "iu" and (values == values.round()).all()
        return values.astype(np.int64) if is_whole else values


class SufficientArrayModel(ArrayModel):
    def sufficient(self, data: Any) -> Array:
        return np.ravel(self._sufficient(self._response_in(data)))

    def sufficient_batch(self, draws: Array) -> Array:
        return np.array([np.ravel(self._sufficient(draw.copy())) for draw in draws])
