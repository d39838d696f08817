"""Keeps an estimator's own cross-validation honest and repeatable on a resample."""

import copy
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pybca import InputError
from pybca._base import is_estimator, show
from pybca._data.layout import is_position
from pybca._regression import row_labels

from .._arrays import Array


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
    replaced: dict[str, Any]  # the settings that the estimator had before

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


def _own_settings(estimator: Any, name: str) -> dict[str, tuple[Any, Any]]:
    """Each parameter of this name, at any depth, with the estimator that it belongs to."""
    params = {"": estimator, **estimator.get_params()}
    return {
        key: (params[key.rpartition("__")[0]], value)
        for key, value in params.items()
        if key.rpartition("__")[2] == name
    }


def _candidates(estimator: Any) -> Iterator[tuple[str, Any]]:
    """Each value that a search may try, with its parameter's name."""
    for name in ("param_grid", "param_distributions"):
        for _, grids in _own_settings(estimator, name).values():
            for grid in [grids] if isinstance(grids, Mapping) else grids:
                for key, values in grid.items():
                    if isinstance(values, list | tuple | np.ndarray):
                        yield from ((key.rpartition("__")[2], value) for value in values)


def _settings(estimator: Any, name: str) -> list[tuple[Any, Any]]:
    """As `_own_settings`, and then those of the estimators in its grids."""
    found = list(_own_settings(estimator, name).values())
    for _, value in _candidates(estimator):
        found += _settings(value, name) if is_estimator(value) else []
    return found


def make_repeatable(estimator: Any, y: Array) -> None:
    """Seed whatever would use NumPy's global generator, so that a fit depends on its data alone."""
    unseeded = [owner for owner, seed in _settings(estimator, "random_state") if seed is None]
    for seed, owner in enumerate(unseeded):
        owner.set_params(random_state=seed)
    for name, value in _candidates(estimator):
        if name == "cv" or (name == "random_state" and value is None):
            raise InputError(
                f"A search can't try {name}={show(value)}, since folds must keep the copies of a "
                "row together and fits must be repeatable. Set it on the estimator itself."
            )
    for owner, cv in _settings(estimator, "cv"):
        if _names_rows(cv, y):
            raise InputError(
                f"The cv of {type(owner).__name__} must be a number of folds or a splitter such as "
                "KFold, but is a list of row numbers or holds one. They mean other rows in a "
                "resample."
            )
        if getattr(cv, "random_state", 0) is None and getattr(cv, "shuffle", True):
            cv = copy.copy(cv)
            cv.random_state = 0
            owner.set_params(cv=cv)


def _names_rows(cv: Any, y: Array) -> bool:
    """Whether the folds are fixed beforehand: they then stay the same when there are fewer rows."""
    if cv is None or is_position(cv) or isinstance(cv, str):
        return False
    if not hasattr(cv, "split"):
        return True
    if type(cv).__module__.startswith("sklearn.") and hasattr(cv, "n_splits"):
        return False
    try:
        whole, fewer = (next(iter(cv.split(np.zeros((len(v), 1)), v))) for v in (y, y[:-1]))
    except Exception:
        return False  # the fit itself will tell
    return all(map(np.array_equal, whole, fewer))


def set_intercept(estimator: Any, intercept: bool) -> None:
    settings = _settings(estimator, "fit_intercept")
    if not settings:
        raise InputError(f"intercept= needs an estimator with fit_intercept, unlike {estimator!r}.")
    for owner, _ in settings:
        owner.set_params(fit_intercept=intercept)


def keep_copies_together(estimator: Any, y: Array) -> None:
    """A copy of a test row among the training rows would reward overfitting."""
    for owner, cv in _settings(estimator, "cv"):
        if isinstance(cv, str) or not _takes_splitter(owner):
            continue
        given, changes = owner.get_params(deep=False), dict[str, Any]()
        if cv is None and type(owner).__name__ in ("RidgeCV", "RidgeClassifierCV"):
            # Their leave-one-out shortcut can't hold out copies together, so folds stand in for it.
            cv = 10
            changes = {
                name: False
                for name in given
                if name.startswith("store_cv_") and given[name] is True
            }
            if owner.scoring is None and not _stratifies(owner, y):
                changes["scoring"] = "neg_mean_squared_error"
        replaced = {name: given[name] for name in ("cv", *changes)}
        owner.set_params(cv=CopiesTogether(_splitter(owner, cv, y), replaced), **changes)


def _takes_splitter(owner: Any) -> bool:
    """Before scikit-learn 1.9, TargetEncoder takes only a number of folds."""
    allowed = getattr(owner, "_parameter_constraints", {}).get("cv")
    return not allowed or any(isinstance(each, str) and each == "cv_object" for each in allowed)


def _stratifies(owner: Any, y: Array) -> bool:
    from sklearn.base import is_classifier
    from sklearn.utils.multiclass import type_of_target

    if hasattr(owner, "target_type"):
        kind = type_of_target(y) if owner.target_type == "auto" else owner.target_type
        return bool(kind != "continuous")
    # A feature selector is no classifier, but splits as the estimator inside it would.
    inner = getattr(owner, "estimator", None)
    return bool(is_classifier(owner) or (is_estimator(inner) and is_classifier(inner)))


def _splitter(owner: Any, cv: Any, y: Array) -> Any:
    """What `cv` means to this estimator."""
    from sklearn.model_selection import check_cv

    splitter = check_cv(cv, np.array([0, 1]), classifier=_stratifies(owner, y))
    if is_position(cv) and hasattr(owner, "target_type") and getattr(owner, "shuffle", True):
        splitter.shuffle, splitter.random_state = True, 0
    return splitter


def as_given(estimator: Any) -> Any:
    """An unfitted copy with its own folds back, which prints alike on every resample."""
    from sklearn.base import clone

    estimator = clone(estimator)
    for owner, cv in _settings(estimator, "cv"):
        if isinstance(cv, CopiesTogether):
            owner.set_params(**cv.replaced)
    return estimator
