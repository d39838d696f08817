"""Cross-validation on a resample, in the lassos and inside a scikit-learn estimator.

The copies of a row must share a fold: a test row that is also trained on rewards overfitting.
"""

import copy
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pybca import InputError
from pybca._plugin_api import (
    Array,
    ModelArrays,
    RowNumbers,
    is_estimator,
    is_position,
    require,
    row_labels,
    show,
)

from .._solvers.scaling import ResampleArrays


class ObservedFolds:
    """Gives arrays whose entry (f, i) is the share of row i that is held out in fold f.

    Observed rows that are equal in everything can't be told apart in a resample, so there they
    pool their folds. With new responses they differ again, and each has its own.
    """

    def __init__(self, observed: ModelArrays, count: int | None) -> None:
        """Without a `count`, the rows come with fold numbers."""
        self._observed, self._count = observed, count
        self._own = self._assign(observed)
        require(len(self._own) > 1, "The number of folds with rows", "at least 2", len(self._own))
        self._pooled = _pool(self._own, _row_classes(_row_contents(observed)))

    def _assign(self, rows: ModelArrays) -> Array:
        if self._count is None:
            numbers = rows.extras["folds"]
        else:
            # One fixed shuffle of the sorted rows: it needs no seed, and their order has no say.
            order, numbers = np.lexsort(_row_contents(rows).T[::-1]), np.empty(len(rows.y))
            numbers[order] = np.random.RandomState(0).permutation(len(order)) % self._count
        return np.asarray(np.unique(numbers)[:, None] == numbers, dtype=float)

    def of_draws(self, draws: ResampleArrays) -> Array:
        return self._pooled if draws.responses is None else self._own

    def of_rows(self, rows: ModelArrays, numbers: RowNumbers) -> Array:
        """For one data set. Without row numbers, its rows are known by their contents."""
        if self._count is None:
            return self._assign(rows)
        old, new = _row_contents(self._observed), _row_contents(rows)
        if isinstance(numbers, np.ndarray):
            is_copy = np.array_equal(old[numbers, -1], rows.y)
            return (self._pooled if is_copy else self._own)[:, numbers]
        if np.array_equal(old[:, :-1], new[:, :-1]):
            return self._own
        for columns in (slice(None), slice(-1)):
            known, wanted = np.split(_row_classes(np.vstack([old, new])[:, columns]), [len(old)])
            if np.isin(wanted, known).all():
                places = np.empty(known.max() + 1, dtype=np.intp)
                places[known] = np.arange(len(known))
                return _pool(self._own, known)[:, places[wanted]]
        return self._assign(rows)


def _row_contents(rows: ModelArrays) -> Array:
    return np.column_stack([rows.X, *rows.extras.values(), rows.y])


def _row_classes(contents: Array) -> Array:
    return np.unique(contents, axis=0, return_inverse=True)[1].ravel()


def _pool(shares: Array, labels: Array) -> Array:
    totals = np.array([np.bincount(labels, each) for each in shares])
    return np.asarray((totals / np.bincount(labels))[:, labels])


def equal_row_labels(X: Any, y: Any) -> Array:
    """Return a number for each row, equal for rows with the same predictors and response."""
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
        labels = equal_row_labels(X, y)
        first = np.unique(labels, return_index=True)[1]
        for parts in self.cv.split(first[:, None], np.asarray(y)[first]):
            train, test = (np.flatnonzero(np.isin(labels, part)) for part in parts)
            yield train, test

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        if X is None or y is None:
            return int(self.cv.get_n_splits())
        return sum(1 for _ in self.split(X, y))


def _own_parameters_named(estimator: Any, name: str) -> dict[str, tuple[Any, Any]]:
    """Return each parameter of this name, at any depth, with the estimator that it belongs to."""
    params = {"": estimator, **estimator.get_params()}
    return {
        key: (params[key.rpartition("__")[0]], value)
        for key, value in params.items()
        if key.rpartition("__")[2] == name
    }


def _grid_values(estimator: Any) -> Iterator[tuple[str, Any]]:
    """Yield each value that a search may try, with its parameter's name."""
    for name in ("param_grid", "param_distributions"):
        for _, grids in _own_parameters_named(estimator, name).values():
            for grid in [grids] if isinstance(grids, Mapping) else grids:
                for key, values in grid.items():
                    if isinstance(values, list | tuple | np.ndarray):
                        yield from ((key.rpartition("__")[2], value) for value in values)


def _parameters_named(estimator: Any, name: str) -> list[tuple[Any, Any]]:
    """As `_own_parameters_named`, and then those of the estimators in its grids."""
    found = list(_own_parameters_named(estimator, name).values())
    for _, value in _grid_values(estimator):
        found += _parameters_named(value, name) if is_estimator(value) else []
    return found


def make_repeatable(estimator: Any, y: Array) -> None:
    """Seed whatever would use NumPy's global generator, so that a fit depends on its data alone."""
    unseeded = [
        owner for owner, seed in _parameters_named(estimator, "random_state") if seed is None
    ]
    for seed, owner in enumerate(unseeded):
        owner.set_params(random_state=seed)
    for name, value in _grid_values(estimator):
        if name == "cv" or (name == "random_state" and value is None):
            raise InputError(
                f"A search can't try {name}={show(value)}, since folds must keep the copies of a "
                "row together and fits must be repeatable. Set it on the estimator itself."
            )
    for owner, cv in _parameters_named(estimator, "cv"):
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
    """Tell whether the folds are fixed beforehand, and so stay the same with fewer rows."""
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
    settings = _parameters_named(estimator, "fit_intercept")
    if not settings:
        raise InputError(f"intercept= needs an estimator with fit_intercept, unlike {estimator!r}.")
    for owner, _ in settings:
        owner.set_params(fit_intercept=intercept)


def keep_copies_together(estimator: Any, y: Array) -> None:
    """Return a copy of a test row among the training rows would reward overfitting."""
    for owner, cv in _parameters_named(estimator, "cv"):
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
    """Return what `cv` means to this estimator."""
    from sklearn.model_selection import check_cv

    splitter = check_cv(cv, np.array([0, 1]), classifier=_stratifies(owner, y))
    if is_position(cv) and hasattr(owner, "target_type") and getattr(owner, "shuffle", True):
        splitter.shuffle, splitter.random_state = True, 0
    return splitter


def as_given(estimator: Any) -> Any:
    """Return an unfitted copy with its own folds back, which prints alike on every resample."""
    from sklearn.base import clone

    estimator = clone(estimator)
    for owner, cv in _parameters_named(estimator, "cv"):
        if isinstance(cv, CopiesTogether):
            owner.set_params(**cv.replaced)
    return estimator
