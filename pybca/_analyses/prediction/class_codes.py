"""A classifier in a regressor's form. This imports scikit-learn, so it is loaded on demand."""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin, clone

from ..._base import IntArray


class ClassCodes(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """A classifier that poses as a regressor on the positions of its labels in `classes`.

    The selector 'estimator' then reports the classes that it predicts, and not probabilities,
    which it may lack. The classifier itself still sees its labels, as `class_weight` needs.
    """

    def __init__(self, estimator: Any, classes: Any) -> None:
        self.estimator, self.classes = estimator, classes

    def fit(self, X: Any, y: Any) -> "ClassCodes":
        self.fitted_ = clone(self.estimator).fit(X, self.classes[np.asarray(y, dtype=np.intp)])
        return self

    def predict(self, X: Any) -> IntArray:
        return np.asarray(self.classes.searchsorted(self.fitted_.predict(X)))
