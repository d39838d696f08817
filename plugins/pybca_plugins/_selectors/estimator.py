"""The `estimator` selector: any scikit-learn estimator, cloned and tuned anew on each resample."""

import copy
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from itertools import combinations
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import issparse

from pybca import InputError, RegressionSelector, Selection
from pybca._plugin_api import (
    INTERCEPT,
    Array,
    Columns,
    Dataset,
    FittedSelector,
    ModelMatrix,
    ResponseKind,
    RowNumbers,
    Variables,
    as_list,
    as_numbers,
    import_extra,
    is_estimator,
    is_factor,
    is_named,
    keyword,
    levels_of,
    listed,
    number_or_series,
    pick_columns,
    r_squared,
    require,
)

from .folds import (
    EqualRows,
    RowGroups,
    as_given,
    has_folds,
    keep_groups_together,
    make_repeatable,
    set_intercept,
)

_TUNED = ("alpha", "C", "l1_ratio", "n_nonzero_coefs", "n_features")


class Estimator(RegressionSelector):
    """Any scikit-learn estimator, cloned and fitted on each resample, so a search is tuned anew.

    Parameters
    ----------
    estimator : estimator
        A regressor, classifier, pipeline or search. Each ``random_state`` left at None gets a
        fixed seed, and each ``cv`` keeps a cluster, or a resample's copies of a row, in one fold.
    response : str or int, optional
        The response's column, by default the last. Every other column is a feature.
    formula : str, optional
        The model as in statsmodels. Without it, features reach the estimator as they are, text and
        missing values included.
    intercept : bool, optional
        The value of every ``fit_intercept`` in the estimator.
    weights : str or array, optional
        The ``sample_weight`` of the estimator, or of a pipeline's last step, or its column.
    target : {"fitted", "coef", "selected", "importances", "r2", "adj_r2"}, optional
        What to report. The default is predictions, which for a classifier are probabilities.
        "coef" and "importances" are the last step's ``coef_`` and ``feature_importances_``, with 0
        for a feature that a selection step dropped. "selected" is 1 where ``coef_`` is not 0.
    at : DataFrame, dict or array, optional
        Where to predict, by default at the observed rows.
    coef : str or list of str, optional
        The features to report. Without a `target` it implies "coef".

    Examples
    --------
    >>> import numpy as np, pybca
    >>> from sklearn.tree import DecisionTreeRegressor
    >>> X = np.random.default_rng(0).normal(size=(100, 3))
    >>> tree = DecisionTreeRegressor(max_depth=3)
    >>> importances = pybca.selector("estimator", estimator=tree, target="importances")
    >>> pybca.replicate((X, X[:, 1]), 10, importances, rng=1).t0.round(1).tolist()
    [0.0, 1.0, 0.0]
    """

    estimator: Any

    _targets = (*RegressionSelector._targets, "importances")
    _of_columns = (*RegressionSelector._of_columns, "importances")

    def __post_init__(self) -> None:
        super().__post_init__()
        import_extra("sklearn", "sklearn", "The selector 'estimator'")
        model = self.estimator
        valid = is_estimator(model) and hasattr(model, "fit")
        require(valid, "estimator", "a scikit-learn estimator such as LassoCV()", model)

    @property
    def _response_kind(self) -> ResponseKind:
        from sklearn.base import is_classifier

        return "classes" if is_classifier(self.estimator) else "numbers"

    def _fit_dataset(self, dataset: Dataset) -> "FittedEstimator":
        return FittedEstimator(dataset, self)


class FittedEstimator(FittedSelector):
    """This fits a clone of the estimator.

    Regressors give predictions, classifiers probabilities.
    """

    def __init__(self, dataset: Dataset, options: Estimator) -> None:
        from sklearn.base import clone, is_classifier

        self._target, self._wanted = options.target, options.coef
        self._prototype = clone(options.estimator)
        self._classifies = is_classifier(self._prototype)
        self._matrix, intercept = None, options.intercept
        if options.formula is not None:
            self._matrix = ModelMatrix(dataset, options, labels=self._classifies)
            # The estimator fits its own intercept, so the formula's is passed on as a setting.
            intercept = intercept if self._matrix.intercept else False
        if intercept is not None:
            set_intercept(self._prototype, intercept)
        self._variables = variables = self._matrix or Variables(dataset, options)
        self._as_frame = self._matrix is not None or is_named(dataset.parts[0])
        y = self._response(variables.observed)
        self._classes = list(np.unique(y)) if self._classifies else []
        make_repeatable(self._prototype, y)
        self._equal_rows = None
        if has_folds(self._prototype):
            extras = {name: option.observed for name, option in variables.extras.items()}
            self._equal_rows = EqualRows(self._used(variables.observed, extras))
        # scikit-learn sorts the labels, but of a categorical's two the later is the success.
        order = levels_of(variables.observed[variables.response]) if self._classifies else []
        self.reverses_classes = len(order) == 2 and order == self._classes[::-1]
        if self.reverses_classes:
            self.response = (y == order[1]).astype(float)
        elif not is_factor(y):
            self.response = y.astype(float)
        if self._target in ("r2", "adj_r2"):
            require(
                not self._classifies, "For a classifier, target", "'fitted' or 'coef'", self._target
            )
        if self._target == "fitted":
            columns, self._names = variables.points(options.at)
            self._points = self._features(columns, "at")

    def _features(self, columns: Columns, source: str = "x") -> Any:
        """Return the predictors in the form that the estimator gets."""
        if self._matrix is not None:
            frame = pd.DataFrame(self._matrix.build(columns, source), columns=self._matrix.names)
            return frame.iloc[:, int(self._matrix.intercept) :]
        # Missing predictors are the estimator's business: it may well impute them.
        frame = pd.DataFrame(
            pick_columns(columns, self._variables.predictors, source, complete=False)
        )
        return frame if self._as_frame else frame.to_numpy()

    def _response(self, columns: Columns) -> Array:
        name = self._variables.response
        formula = self._variables.formula
        if self._matrix is not None and formula is not None and formula.transforms_response:
            return self._matrix.response_of(columns)
        values = pick_columns(columns, [name])[name]
        return np.asarray(values) if self._classifies else as_numbers(name, values)

    def _used(self, columns: Columns, extras: dict[str, Array]) -> list[Array]:
        """Return the columns by which rows are told apart."""
        names = [*self._variables.predictors, self._variables.response]
        return [*(np.asarray(columns[name]) for name in names), *extras.values()]

    def _groups(self, columns: Columns, extras: dict[str, Array], rows: RowNumbers) -> Array | None:
        """Return each row's cluster, or else the observed row that it is a copy of, if any."""
        equal, clusters = self._equal_rows, self._variables.clusters
        if equal is None:
            return None
        if rows is None:  # a family's draw keeps the observed rows in place
            return clusters
        if isinstance(rows, np.ndarray):
            return equal.originals(equal.labels[rows]) if clusters is None else clusters[rows]
        labels = equal.labels_of(self._used(columns, extras))
        if labels is None:
            return None
        return equal.originals(labels) if clusters is None else clusters[equal.originals(labels)]

    def _on_rows(self, rows: RowNumbers, *data: Any) -> Selection:
        from sklearn import get_config
        from sklearn.base import clone

        columns, extras = self._variables.read(data, rows)
        X, y, weights = self._features(columns), self._response(columns), extras.get("weights")
        if self._classifies and list(np.unique(y)) != self._classes:
            raise InputError(
                f"A classifier needs each of the classes {listed(self._classes)}, but these data "
                f"have {listed(levels_of(y))}. Keep them all with {keyword('strata')}"
            )
        model = clone(self._prototype)
        groups = self._groups(columns, extras, rows)
        if groups is not None and len(np.unique(groups)) < len(y):
            are_clusters = self._variables.clusters is not None
            keep_groups_together(model, y, RowGroups(groups, y, are_clusters=are_clusters))
        name = (
            "sample_weight" if get_config()["enable_metadata_routing"] else _weight_keyword(model)
        )
        model.fit(X, y, **({} if weights is None else {name: weights}))
        values = self._values(model, X, y, weights)
        return Selection(number_or_series(values.to_numpy(float), values.index), _tuned(model))

    def _values(self, model: Any, X: Any, y: Array, weights: Array | None) -> pd.Series:
        """Return the numbers to report for a fitted estimator, by name."""
        if self._target == "fitted":
            return self._predictions(model)
        if self._target in ("r2", "adj_r2"):
            size = int((self._coefficients(model) != 0).sum()) if self._target == "adj_r2" else 1
            return pd.Series([r_squared(y, np.ravel(model.predict(X)), weights, size)])
        coef = (self._importances if self._target == "importances" else self._coefficients)(model)
        if self._wanted is not None:
            known = all(name in coef.index for name in as_list(self._wanted))
            require(known, "coef", f"among {listed(coef.index, 12)}", self._wanted)
            coef = coef.loc[as_list(self._wanted)]
        return coef != 0 if self._target == "selected" else coef

    def _predictions(self, model: Any) -> pd.Series:
        if not self._classifies:
            return pd.Series(np.ravel(model.predict(self._points)), self._names)
        if not hasattr(model, "predict_proba"):
            raise InputError(
                "target='fitted' gives a classifier's probabilities, but this one has no "
                "predict_proba. Wrap it in CalibratedClassifierCV, or use target='coef'."
            )
        chances = model.predict_proba(self._points)
        if len(self._classes) == 2:
            return pd.Series(chances[:, 1 - self.reverses_classes], self._names)
        names = [f"{row}: {label}" for row in self._names for label in self._classes]
        return pd.Series(chances.ravel(), names)

    def _by_feature(self, model: Any, attribute: str, read: Any) -> tuple[pd.DataFrame, Any]:
        """Return the last step's rows of numbers, and that step.

        A feature that was dropped has 0.
        """
        *transformers, last = _steps(model)
        if not hasattr(last, attribute):
            raise InputError(
                f"target={self._target!r} needs an estimator with {attribute}, but "
                f"{type(last).__name__} has none. Use target='fitted'."
            )
        matrix = self._matrix
        names = self._variables.predictors if matrix is None else matrix.names[matrix.intercept :]
        used, offered = _feature_names(transformers, names)
        table = pd.DataFrame(np.atleast_2d(read(last)), columns=used)
        return table.reindex(columns=offered, fill_value=0.0), last

    def _importances(self, model: Any) -> pd.Series:
        name = "feature_importances_"
        return self._by_feature(model, name, attrgetter(name))[0].iloc[0]

    def _coefficients(self, model: Any) -> pd.Series:
        """Return the intercept and slopes, for each class or pair of classes if there are many."""
        table, last = self._by_feature(model, "coef_", lambda step: _linear_function(step)[0])
        if getattr(last, "fit_intercept", True) and self._target != "selected":
            table.insert(0, INTERCEPT, np.broadcast_to(_linear_function(last)[1], len(table)))
        if len(table) == 1:
            return 0.0 - table.iloc[0] if self.reverses_classes else table.iloc[0]
        labels = self._classes if len(table) == len(self._classes) else table.index
        if hasattr(last, "support_vectors_"):  # which has a row for each pair of classes
            labels = [f"{first}-{second}" for first, second in combinations(self._classes, 2)]
        names = [f"{name}: {label}" for label in labels for name in table.columns]
        return pd.Series(table.to_numpy().ravel(), names)


def _linear_function(model: Any) -> tuple[Array, Any]:
    """Return the slopes and intercepts of the features as they reach the model."""
    if not hasattr(model, "x_rotations_"):
        return np.atleast_2d(_dense(model.coef_)), getattr(model, "intercept_", 0.0)
    # Partial least squares keeps those of centred, and in some versions scaled, features.
    points = np.eye(model.n_features_in_ + 1, model.n_features_in_, -1)
    if hasattr(model, "feature_names_in_"):
        points = pd.DataFrame(points, columns=model.feature_names_in_)
    values = np.ravel(model.predict(points))
    return values[None, 1:] - values[0], values[0]


def _steps(model: Any) -> list[Any]:
    """Return the fitted steps in order, through searches, pipelines and recursive elimination."""
    if hasattr(model, "best_estimator_"):
        return _steps(model.best_estimator_)
    if hasattr(model, "steps"):
        *early, last = (step for _, step in model.steps if step not in (None, "passthrough"))
        return early + _steps(last)
    if hasattr(model, "get_support") and hasattr(model, "estimator_"):
        return [model, *_steps(model.estimator_)]
    return [model]


def _dense(values: Any) -> Any:
    return values.toarray() if issparse(values) else values


def _flattened(steps: list[Any]) -> Iterator[Any]:
    """Yield the transformers in order, with those of nested pipelines in their place."""
    for step in steps:
        if hasattr(step, "steps"):
            yield from _flattened([each for _, each in step.steps])
        elif step not in (None, "passthrough"):
            yield step


def _feature_names(transformers: list[Any], names: list[Any]) -> tuple[list[Any], list[Any]]:
    """Return the names that reach the last step, and those that would without selection."""
    offered = names
    for step in _flattened(transformers):
        if hasattr(step, "get_support"):
            used, unselected = [names[j] for j in step.get_support(indices=True)], names
        elif hasattr(step, "get_feature_names_out"):
            given = list(getattr(step, "feature_names_in_", map(str, names)))
            used = list(step.get_feature_names_out(given))
            unselected = _names_without_selection(step, given, offered)
            if unselected == given:  # it renames nothing, as a scaler doesn't
                own = dict(zip(given, names, strict=True))
                used, unselected = [own[name] for name in used], names
        else:
            raise InputError(
                f"Coefficients are matched by name, so each step needs get_feature_names_out, but "
                f"{type(step).__name__} lacks it. For a FunctionTransformer, set feature_names_out."
            )
        names, offered = used, offered if unselected == names else unselected
    return names, offered


def _names_without_selection(step: Any, given: list[Any], offered: list[Any]) -> list[Any]:
    """Return the names that a step would give if no feature were dropped inside or before it."""
    from sklearn.base import clone
    from sklearn.preprocessing import PolynomialFeatures, SplineTransformer

    if isinstance(step, PolynomialFeatures | SplineTransformer) and len(given) < len(offered):
        # Their names don't depend on the data.
        step, given = clone(step).fit(np.eye(len(offered))), list(map(str, offered))
    # A ColumnTransformer or a FeatureUnion makes its names from those of its members.
    for attribute in vars(step).keys() & {"transformers_", "transformer_list"}:
        step = copy.copy(step)
        vars(step)[attribute] = [
            (name, member if isinstance(member, str) else _Unselected(member), *columns)
            for name, member, *columns in vars(step)[attribute]
        ]
    return list(step.get_feature_names_out(given))


@dataclass(frozen=True)
class _Unselected:
    """This stands in for a transformer, and gives the names of the features that it drops too."""

    transformer: Any

    def get_feature_names_out(self, names: Any) -> Array:
        return np.array(_feature_names([self.transformer], list(names))[1], dtype=object)


def _weight_keyword(model: Any) -> str:
    """Return the keyword of `fit` that passes weights to the last step."""
    if hasattr(model, "steps"):
        name, last = model.steps[-1]
        return f"{name}__{_weight_keyword(last)}"
    is_search = hasattr(model, "refit") and hasattr(model, "estimator")
    return _weight_keyword(model.estimator) if is_search else "sample_weight"


def _tuned(model: Any) -> tuple[tuple[str, Hashable], ...]:
    """Return the (name, value) of each parameter that the fit chose for itself."""
    if hasattr(model, "best_params_"):
        chosen = sorted(model.best_params_.items())
        return tuple((name, _parameter_label(value)) for name, value in chosen) + _tuned(
            model.best_estimator_
        )
    if hasattr(model, "steps"):
        return tuple(pair for _, step in model.steps for pair in _tuned(step))
    if not (hasattr(model, "cv") or hasattr(model, "criterion_")):
        return ()
    found = ((name, getattr(model, f"{name}_", None)) for name in _TUNED)
    return tuple(
        (name, _parameter_label(value))
        for name, value in found
        if _parameter_label(value) is not None
    )


def _parameter_label(value: Any) -> Hashable:
    """Return a tuned value in a hashable form that is alike on every resample."""
    if isinstance(value, np.ndarray | np.generic):
        items = np.ravel(value).tolist()
        return items[0] if len(set(items)) == 1 else tuple(items)
    if is_estimator(value):
        return repr(as_given(value))
    return value if isinstance(value, str | int | float | None) else repr(value)
