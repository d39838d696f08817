"""What the statistics of the regression selectors have in common."""

from collections.abc import Hashable
from itertools import compress

import numpy as np

from pybca import Selection
from pybca._regression import RegressionStatistic, named

from .._arrays import Array
from .._least_squares import Draws
from .._model import ScaledMatrix
from .report import Report


class BatchStatistic(RegressionStatistic):
    """Also fits a whole batch of resamples at once."""

    def __init__(self, scaled: ScaledMatrix, report: Report) -> None:
        self._scaled, self._matrix, self._report = scaled, scaled.matrix, report
        self.response = self._matrix.rows.y

    def from_counts(self, counts: Array) -> Selection:
        """The values and models on resamples given by how often each row is used."""
        return self._selection(Draws(counts=np.asarray(counts)))

    def from_responses(self, responses: Array, rows: Array | None = None) -> Selection:
        """The values and models for new responses, at the observed rows or at `rows`."""
        picked = None if rows is None else np.asarray(rows, np.intp)
        return self._selection(Draws(None, np.asarray(responses, dtype=float), picked))

    def _selection(self, draws: Draws) -> Selection:
        values, selected = self._batch(draws)
        return Selection(values[:, 0] if values.shape[1] == 1 else values, self._labels(selected))

    def _batch(self, draws: Draws) -> tuple[Array, Array]:
        """The values and the selected columns, a row for each resample."""
        raise NotImplementedError

    def _single(self, values: Array, selected: Array) -> Selection:
        return Selection(named(values, self._report.names), self._labels(selected[None])[0])

    def _labels(self, selected: Array) -> list[Hashable]:
        """Each row's selected names as a tuple, built once for each distinct row."""
        first = int(self._matrix.intercept)
        selected, names = selected[:, first:], self._matrix.names[first:]
        if (selected == selected[0]).all():
            return [tuple(compress(names, selected[0]))] * len(selected)
        packed = np.ascontiguousarray(np.packbits(selected, axis=1))
        keys = packed.view(f"V{packed.shape[1]}").ravel()
        _, distinct, which = np.unique(keys, return_index=True, return_inverse=True)
        labels = [tuple(compress(names, row)) for row in selected[distinct].tolist()]
        return [labels[index] for index in which.tolist()]
