"""A selector under a survey, whose weights take the place of a resample's counts."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._base import FloatArray, InputError, show
from .._data.dataset import Dataset
from .._data.options import Options
from .._data.plugins import DatasetPlugin
from .._designs.batches import Batch, RowBatch
from .._designs.survey import SurveyWeights
from .selected import SelectedStatistic

HAS_WEIGHTS = "The model has the survey's weights already, so they were not applied twice."
HAS_OTHER_WEIGHTS = "The model's own weights were multiplied by the survey's."


def are_survey_weights(own: FloatArray, survey: FloatArray) -> bool:
    """Return whether a model's weights are a survey's, in any unit, and perhaps rounded."""
    both = (own > 0) & (survey > 0)
    logs = np.log(survey[both])
    return bool(both.any() and np.std(np.log(own[both]) - logs) <= 0.1 * np.std(logs) + 1e-9)


def cancelling(weights: FloatArray) -> FloatArray:
    """Return the factors that make all the positive weights equal to their mean."""
    is_positive = weights > 0
    return np.asarray(weights[is_positive].mean() / np.where(is_positive, weights, np.inf))


class SurveySelector(SelectedStatistic):
    takes_weights = True

    def __init__(
        self, selector: Any, dataset: Dataset, design: SurveyWeights, options: Options
    ) -> None:
        if not (isinstance(selector, DatasetPlugin) and selector._takes_survey_weights):
            raise InputError(
                f"Under a Survey, a selector must fit one given model, but {show(selector)} may "
                "choose among several. Criteria such as AIC, p-values and cross-validation take "
                "the rows to be independent and equally likely, and a survey's are not. Use 'ols' "
                "or 'glm' with the terms that you want, or 'lasso' with one penalty. Write any "
                "other fit as pybca.weighted(lambda x, W: ...).",
                option="func",
            )
        if options.args or options.kwargs:
            raise InputError("A selector takes no args or kwargs. Pass its options to selector().")
        # A column that the selector's own options name stays in sight, even if the design's do too.
        named, labels = selector._named_columns(), dataset.reading.label_columns
        hidden = {option: name for option, name in labels.items() if name not in named}
        dataset = replace(dataset, reading=replace(dataset.reading, label_columns=hidden))
        super().__init__(selector, dataset, design, options)
        self.takes_negative_weights = self.func._takes_negative_counts
        own, self._factors = self.func._row_weights, None
        if own is not None and np.ptp(own):
            self._factors = cancelling(own) if are_survey_weights(own, design.weights) else None
            self.notes.append(HAS_OTHER_WEIGHTS if self._factors is None else HAS_WEIGHTS)

    def _counts(self, batch: Batch) -> Any:
        assert isinstance(batch, RowBatch)
        return batch.counts() if self._factors is None else batch.counts() * self._factors

    def on_one(self, batch: Batch, index: int) -> Any:
        assert isinstance(batch, RowBatch)
        return self.func._on_counts(self._counts(batch.alone(index))[0])

    def batch(self, batch: Batch) -> Any:
        return self.func.from_counts(self._counts(batch))
