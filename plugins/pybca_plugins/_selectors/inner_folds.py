"""Keeps an estimator's own cross-validation honest and repeatable on a resample."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pybca import InputError
from pybca._data import is_position

from .._arrays import Array
from .._model import row_labels


def distinct_rows(X: Any, y: Any) -> Array:
    """A number for each row, equal for rows with the same predictors and response."""
    codes = [pd.factorize(np.asarray(y).ravel())[0]]
    if hasattr(X, "tocsr"):
        rows = X.tolil()
        keys = [str(each) for each in zip(rows.rows, rows.data, strict=True)]
        return row_labels([*codes, pd.factorize(np.array(keys, dtype=object))[0]])
    for _, column in pd.DataFrame(X).items():
        # An earlier step of a pipeline may round the copies of a row differently.
        if column.dtype.kind == "f" and column.max() > column.min():
            column = (
                ((column - column.min()) / (column.max() - column.min())).astype(float).round(11)
            )
        codes.append(pd.factorize(column)[0])
    return row_labels(codes)


@dataclass(frozen=True)
class CopiesTogether:
    """A splitter that applies `cv` to the distinct rows, and sends each copy where its row went."""

    cv: Any

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[tuple[Array, Array]]:
        labels = distinct_rows(X, y)
        first = np.unique(labels, return_index=True)[1]
        for parts in self.cv.split(first[:, None], np.asarray(y)[first]):
            train, test = (np.flatnonzero(np.isin(labels, part)) for part in parts)
            yield train, test

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        if X is None or y is None:
            return int(self.cv.get_n_splits())
        return sum(1 for _ in self.split(X, y))


def _settings(estimator: Any, name: str) -> dict[str, tuple[Any, Any]]:
    """Each parameter of this name, at any depth, with the estimator that it belongs to."""
    params = {"": estimator, **estimator.get_params()}
    return {
        key: (params[key.rpartition("__")[0]], value)
        for key, value in params.items()
        if key.rpartition("__")[2] == name
    }


def make_repeatable(estimator: Any) -> None:
    """Seed whatever would use NumPy's global generator, so that a fit depends on its data alone."""
    unseeded = [k for k, (_, seed) in _settings(estimator, "random_state").items() if seed is None]
    estimator.set_params(**{key: seed for seed, key in enumerate(unseeded)})
    for key, (_, cv) in _settings(estimator, "cv").items():
        if not (cv is None or is_position(cv) or isinstance(cv, str) or hasattr(cv, "split")):
            raise InputError(
                f"The estimator's {key} must be a number of folds or a splitter, but is a list of "
                "row numbers, which mean other rows in a resample."
            )
        if getattr(cv, "random_state", 0) is None and getattr(cv, "shuffle", True):
            cv = copy.copy(cv)
            cv.random_state = 0
            estimator.set_params(**{key: cv})


def set_intercept(estimator: Any, intercept: bool) -> None:
    settings = _settings(estimator, "fit_intercept")
    if not settings:
        raise InputError(f"intercept= needs an estimator with fit_intercept, unlike {estimator!r}.")
    estimator.set_params(**dict.fromkeys(settings, intercept))


def keep_copies_together(estimator: Any) -> None:
    """A copy of a test row among the training rows would reward overfitting."""
    from sklearn.base import is_classifier
    from sklearn.model_selection import check_cv

    for key, (owner, cv) in _settings(estimator, "cv").items():
        if isinstance(cv, str):
            continue
        if cv is None and type(owner).__name__ in ("RidgeCV", "RidgeClassifierCV"):
            # Their leave-one-out shortcut can't hold out copies together, so folds stand in for it.
            cv = 10
            if owner.scoring is None and not is_classifier(owner):
                owner.set_params(scoring="neg_mean_squared_error")
        splitter = check_cv(cv, np.array([0, 1]), classifier=is_classifier(owner))
        estimator.set_params(**{key: CopiesTogether(splitter)})
