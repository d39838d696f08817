"""What the built-in models that redraw the response have in common."""

from typing import Any

import numpy as np

from pybca._regression import RedrawnResponse

from .._arrays import Array, unit_for_products
from .._model import ScaledMatrix


class ResponseModel(RedrawnResponse):
    """Its sufficient statistic begins with M′y, each row times its entry of `multipliers`."""

    def __init__(self, scaled: ScaledMatrix, multipliers: Any = 1.0) -> None:
        super().__init__(scaled.matrix)
        # A column far from 0 would all but repeat the intercept in the sufficient statistic.
        far = np.abs(scaled.x.centre) > 1000 * scaled.x.scale
        columns = (self._matrix.rows.X - scaled.x.centre * far) / unit_for_products(scaled.x.scale)
        self._sufficient_columns = columns[:, scaled.kept] * np.reshape(multipliers, (-1, 1))

    def sufficient(self, data: Any) -> Array:
        return np.asarray(self.sufficient_batch(self._response_in(data)[None])[0])

    def sufficient_batch(self, draws: Array) -> Array:
        return np.asarray(draws @ self._sufficient_columns)
