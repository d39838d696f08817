"""Cross-validation on a resample, in the lassos and inside a scikit-learn estimator.

The copies of a row must share a fold, as must the rows of a cluster: a test row that is also
trained on rewards overfitting. Observed rows that merely have equal values are no copies. On
discrete data they are most of the rows, and holding them out together would test each fit only on
kinds of row that it never saw.
"""

import copy
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pybca import InputError
from pybca._plugin_api import (
    Array,
    ModelArrays,
    RowNumbers,
    check_limit,
    is_estimator,
    is_position,
    require,
    row_labels,
    show,
)

from .._solvers.scaling import ResampleArrays

_MOST_FOLD_ROWS = 10**8  # since each fold has a weight for every row
_MOST_REDRAWN = 4  # an estimator that resamples, as bagging does, multiplies a row's copies


def _label_rows(columns: Iterable[Any]) -> Array:
    """Number the distinct rows of these columns, in order of first appearance."""
    return row_labels([pd.factorize(np.asarray(column))[0] for column in columns])


class EqualRows:
    """This finds the observed row that each row of a resample is a copy of.

    Equal observed rows can't be told apart by their values, nor at all under frequency weights.
    But the bootstrap draws each of them with the same chance, so a resample's rows of one kind are
    shared out at random among the observed rows of that kind. Every route to a resample, by row
    numbers, by counts or by values, thus finds the same copies.
    """

    def __init__(self, columns: Sequence[Any]) -> None:
        self._columns, self.labels = columns, _label_rows(columns)
        self._sizes, self._order = np.bincount(self.labels), np.argsort(self.labels, kind="stable")
        self.has_ties = len(self._sizes) < len(self.labels)

    def labels_of(self, columns: Sequence[Any]) -> Array | None:
        """Return the kind of each row of these columns, or None if one was not observed."""
        joined = (np.concatenate(pair) for pair in zip(self._columns, columns, strict=True))
        labels = _label_rows(joined)[len(self.labels) :]
        return labels if labels.max() < len(self._sizes) else None

    def originals(self, labels: Array) -> Array:
        """Return an observed row for each row of a resample, given the rows' kinds."""
        order = np.argsort(labels, kind="stable")
        kinds = labels[order]
        turns = np.arange(len(kinds)) - np.searchsorted(kinds, kinds)
        # The data themselves, and a part of them as in the jackknife, hold no copies.
        if (turns >= self._sizes[kinds]).any():
            seed = zlib.crc32(kinds.astype("<i8").tobytes())
            turns = np.random.default_rng(seed).integers(self._sizes[kinds])
        rows = np.empty(len(kinds), dtype=np.intp)
        rows[order] = self._order[(self._sizes.cumsum() - self._sizes)[kinds] + turns]
        return rows


class ObservedFolds:
    """This gives each observed row, or cluster, a fold. Its copies in a resample keep that fold.

    There are `count` folds, numbered from 0. Without a count, the rows come with fold labels.
    """

    def __init__(self, observed: ModelArrays, count: int | None, clusters: Array | None) -> None:
        self._observed, self._count, self._clusters = observed, count, clusters
        self.numbers = self._assign(observed, clusters)
        found = int(self.numbers.max()) + 1
        require(found > 1, "The number of folds with rows", "at least 2", found)
        hint = "Ten folds are enough for most uses."
        check_limit("folds times the rows", found * len(observed.y), _MOST_FOLD_ROWS, hint)
        *predictors, _ = columns = _columns_of(observed)
        self._rows, self._predictors = EqualRows(columns), EqualRows(predictors)

    @property
    def are_rows_distinct(self) -> bool:
        """Tell whether every observed row has predictors of its own, and no cluster."""
        return self._clusters is None and not self._predictors.has_ties

    def _assign(self, rows: ModelArrays, clusters: Array | None = None) -> Array:
        if self._count is None:
            return np.unique(rows.extras["folds"], return_inverse=True)[1]
        # One fixed shuffle of the sorted rows: it needs no seed, and their order has no say.
        order = np.lexsort(_columns_of(rows)[::-1])
        units = np.arange(len(order)) if clusters is None else clusters
        in_order, numbers = pd.unique(units[order]), np.empty(len(order), dtype=np.intp)
        numbers[in_order] = np.random.RandomState(0).permutation(len(in_order)) % self._count
        return np.asarray(numbers[units])

    def with_copies(self, draws: ResampleArrays) -> ResampleArrays:
        """Return the same resamples, made of the observed rows that `of_rows` would find."""
        if self._clusters is not None or not self._predictors.has_ties:
            return draws
        if draws.rows is not None and draws.responses is not None:
            pairs = zip(draws.rows, draws.responses, strict=True)
            rows = [self._originals(replace(self._observed[r], y=y), ...) for r, y in pairs]
            return replace(draws, rows=np.array(rows))
        if draws.counts is None or not self._rows.has_ties:
            return draws
        kinds, counts = self._rows.labels, draws.counts.astype(np.intp)
        for each in counts:
            each[:] = np.bincount(self._rows.originals(kinds.repeat(each)), minlength=len(kinds))
        return replace(draws, counts=counts)

    def of_batch(self, draws: ResampleArrays) -> Array:
        """Return the fold of each place in each resample."""
        folds = self.numbers if draws.rows is None else self.numbers[draws.rows]
        return np.broadcast_to(folds, (len(draws), len(self.numbers)))

    def of_rows(self, rows: ModelArrays, numbers: RowNumbers) -> Array:
        """Return the fold of each row of one resample."""
        originals = self._originals(rows, numbers)
        folds = self._assign(rows) if originals is None else np.asarray(self.numbers[originals])
        if folds.min() == folds.max():
            raise InputError(
                "Cross-validation needs rows in at least 2 folds, but these data have them in 1, "
                "as when one of a few clusters is drawn every time. Use another criterion"
            )
        return folds

    def _originals(self, rows: ModelArrays, numbers: RowNumbers) -> Array | None:
        """Return the observed row that each row stands for, or None for new data."""
        if isinstance(numbers, np.ndarray):
            is_exact = self._clusters is not None
            return numbers if is_exact else self._rows.originals(self._rows.labels[numbers])
        *predictors, _ = columns = _columns_of(rows)
        places = self._predictors.labels_of(predictors)
        if places is None:
            return None
        if np.array_equal(places, self._predictors.labels):  # the data, or a family's draw
            return np.arange(len(places))
        if (labels := self._rows.labels_of(columns)) is not None:
            return self._rows.originals(labels)
        # These are new responses at drawn predictors. Equal rows are copies, unless ties are usual.
        units = np.arange(len(places)) if self._rows.has_ties else _label_rows(columns)
        first = np.unique(units, return_index=True)[1]
        return np.asarray(self._predictors.originals(places[first])[units])


def _columns_of(rows: ModelArrays) -> list[Array]:
    """Return every column that the model uses, with the response last."""
    return [*rows.X.T, *rows.extras.values(), rows.y]


class RowGroups:
    """This holds a label for each row that an estimator is fitted to. Equal labels share a fold.

    scikit-learn gives a splitter only X and y, and one inside a search only its training rows. So
    each set of rows that is handed on is remembered, and is known again by the ranks of its y.
    """

    def __init__(self, groups: Array, y: Array, *, are_clusters: bool) -> None:
        self.are_clusters, self._whole, self._y = are_clusters, groups, y
        self._known: dict[bytes, Array] = {}
        self.remember(groups, y)

    def __deepcopy__(self, memo: object) -> "RowGroups":
        return self  # all clones of the estimator share what is remembered

    @staticmethod
    def _key(y: Array) -> bytes:
        return np.unique(y, return_inverse=True)[1].tobytes()

    def remember(self, groups: Array, y: Array) -> None:
        self._known.setdefault(self._key(y), groups)

    def of(self, X: Any, y: Array) -> Array:
        """Return the labels of the rows that a splitter was given."""
        if (known := self._known.get(self._key(y))) is not None:
            return known
        # OneVsRestClassifier hands on all the rows, with classes merged.
        if len(y) == len(self._y):
            before = _label_rows([self._y]).max()
            if _label_rows([y]).max() < before == _label_rows([self._y, y]).max():
                return self._whole
        if self.are_clusters:
            raise InputError(
                "The estimator cross-validates on rows that it picked itself, whose clusters can't "
                "be traced. Put the search outside it, as in GridSearchCV(estimator, ...)."
            )
        # Equal rows are then taken for copies, unless there are too many for that.
        labels = _label_transformed_rows(X, y)
        are_copies = np.bincount(labels).max() <= np.bincount(self._whole).max() * _MOST_REDRAWN
        return labels if are_copies else np.arange(len(y))


def _label_transformed_rows(X: Any, y: Array) -> Array:
    """Number the distinct rows of what reaches a splitter, which may be sparse."""
    if hasattr(X, "tocsr"):
        rows = X.tolil()
        return _label_rows([y, [str(each) for each in zip(rows.rows, rows.data, strict=True)]])
    columns = [y]
    for _, column in pd.DataFrame(X).items():
        # An earlier step of a pipeline may round the copies of a row differently.
        if column.dtype.kind == "f" and (span := column.max() - column.min()) > 0:
            column = ((column - column.min()) / span).astype(float).round(11)
        columns.append(column)
    return _label_rows(columns)


@dataclass(frozen=True)
class GroupSplitter:
    """This splitter applies `cv` to the groups of rows, and sends each row where its group went."""

    cv: Any
    groups: RowGroups
    is_nested: bool  # whether another splitter may be given its training rows
    replaced: dict[str, Any]  # the settings that the estimator had before

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[tuple[Array, Array]]:
        y = np.ravel(y)
        labels = pd.factorize(self.groups.of(X, y))[0]
        for train, test in self._splits(labels, y):
            if self.is_nested:
                self.groups.remember(labels[train], y[train])
            yield train, test

    def _splits(self, labels: Array, y: Array) -> Iterator[tuple[Array, Array]]:
        from sklearn import model_selection as splitters

        first, cv = np.unique(labels, return_index=True)[1], self.cv
        if self.groups.are_clusters:
            hint = "A resample may hold only one of a few clusters."
            require(len(first) > 1, "The number of clusters to split", "at least 2", 1, hint)
            if type(cv) is splitters.StratifiedKFold:  # a cluster may hold several classes
                cv = splitters.StratifiedGroupKFold(
                    cv.n_splits, shuffle=cv.shuffle, random_state=cv.random_state
                )
            if type(cv).__name__.endswith("KFold") and vars(cv).get("n_splits", 0) > len(first):
                cv = copy.copy(cv)
                cv.n_splits = len(first)
            if "Group" in type(cv).__name__:  # such a splitter takes the clusters as they are
                yield from (each for each in cv.split(y, y, labels) if all(map(len, each)))
                return
        for parts in cv.split(first[:, None], y[first]):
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
    """Return each parameter of this name with its owner, also for the estimators in grids."""
    found = list(_own_parameters_named(estimator, name).values())
    for _, value in _grid_values(estimator):
        found += _parameters_named(value, name) if is_estimator(value) else []
    return found


def has_folds(estimator: Any) -> bool:
    """Tell whether any part of the estimator cross-validates."""
    return bool(_parameters_named(estimator, "cv"))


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
    if cv is None or isinstance(cv, Real | str):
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
    """Set every `fit_intercept` in the estimator."""
    settings = _parameters_named(estimator, "fit_intercept")
    if not settings:
        raise InputError(f"intercept= needs an estimator with fit_intercept, unlike {estimator!r}.")
    for owner, _ in settings:
        owner.set_params(fit_intercept=intercept)


def keep_groups_together(estimator: Any, y: Array, groups: RowGroups) -> None:
    """Replace every `cv` in the estimator by one that never splits a group of rows."""
    settings = _parameters_named(estimator, "cv")
    for owner, cv in settings:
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
        splitter = GroupSplitter(_splitter(owner, cv, y), groups, len(settings) > 1, replaced)
        owner.set_params(cv=splitter, **changes)


def _takes_splitter(owner: Any) -> bool:
    """Tell whether its `cv` can be a splitter, which TargetEncoder's can't before version 1.9."""
    allowed = getattr(owner, "_parameter_constraints", {}).get("cv")
    return not allowed or any(isinstance(each, str) and each == "cv_object" for each in allowed)


def _stratifies(owner: Any, y: Array) -> bool:
    """Tell whether this estimator would stratify its folds by the response."""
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
    from sklearn.model_selection import StratifiedShuffleSplit, check_cv

    if isinstance(cv, Real) and not is_position(cv):  # TunedThresholdClassifierCV's share to test
        return StratifiedShuffleSplit(1, test_size=cv, random_state=owner.random_state)
    splitter = check_cv(cv, np.array([0, 1]), classifier=_stratifies(owner, y))
    if is_position(cv) and hasattr(owner, "target_type") and getattr(owner, "shuffle", True):
        splitter.shuffle, splitter.random_state = True, 0
    return splitter


def as_given(estimator: Any) -> Any:
    """Return an unfitted copy with its own folds back, which prints alike on every resample."""
    from sklearn.base import clone

    estimator = clone(estimator)
    for owner, cv in _parameters_named(estimator, "cv"):
        if isinstance(cv, GroupSplitter):
            owner.set_params(**cv.replaced)
    return estimator
