"""A fitted scikit-learn forest or bagging model, as replicates."""

import copy
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._base import FloatArray, InputError, IntArray, import_extra, listed, show
from ..._data import columns
from ..._data.facts import Facts
from ..._designs.batches import narrowed
from ..._designs.design import Design, Ensemble
from ..._math.influence import Units
from ..._replicates.record import Counts, Record
from ..._replicates.replicates import Replicates
from ..._results.transforms import Transformation


def from_ensemble(forest: Any, X_new: Any) -> Replicates:
    """A fitted forest's trees as replicates, from which `bagsd` finds its standard errors.

    Parameters
    ----------
    forest : scikit-learn estimator
        A fitted random forest, extra-trees or bagging model with ``bootstrap=True``. Nothing is
        refitted. Neither it nor its ``sample_weight`` array may have changed since it was fitted.
    X_new : array or DataFrame
        The rows to predict at. Columns are matched by name if the model was fitted with names.

    Returns
    -------
    Replicates
        Each member's predictions, and how often it drew each training row. There is a component
        for each row of ``X_new``. A classifier gives the probability of the second of two classes,
        or else of each class, named ``"row: class"``. Several outputs are named likewise.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> from sklearn.ensemble import RandomForestRegressor
    >>> rng = np.random.default_rng(0)
    >>> X = rng.random((50, 2))
    >>> y = X[:, 0] + rng.normal(0, 0.2, 50)
    >>> forest = RandomForestRegressor(500, min_samples_leaf=5, random_state=0).fit(X, y)
    >>> result = pybca.bagsd(pybca.from_ensemble(forest, [[0.5, 0.5]]))
    >>> bool(np.isclose(result.smoothed, forest.predict([[0.5, 0.5]])[0])), round(result.sd, 1)
    (True, 0.1)
    """
    classifies = _check_forest(forest)
    counts = _in_bag_counts(forest)
    points, rows = _points(forest, X_new)
    # The columns are matched by now, and a model that knows their names would warn of an array.
    unnamed = copy.copy(forest)
    vars(unnamed).pop("feature_names_in_", None)
    try:
        whole = unnamed.predict_proba(points) if classifies else unnamed.predict(points)
    except (TypeError, ValueError) as cause:
        raise InputError(f"The model can't predict at X_new: {str(cause).strip()}") from cause
    values = _member_predictions(forest, points, classifies)
    discrepancy = np.abs(values.mean(axis=0).ravel() - np.ravel(whole))
    if not (discrepancy <= 1e-5 * np.abs(values).max()).all():
        raise InputError(
            f"from_ensemble needs a prediction that is the finite mean of the members', but that "
            f"of this {type(forest).__name__} is not."
        )
    labels = list(forest.classes_) if classifies else list(range(values.shape[2]))
    if classifies and len(labels) == 2:
        values, labels = values[..., 1:], labels[1:]
    names = rows if len(labels) == 1 else [f"{row}: {label}" for row in rows for label in labels]
    flat = np.ascontiguousarray(values.reshape(len(values), -1))
    facts = (Facts((0.0, 1.0) if classifies else None),) * len(names)
    record = Record(flat, None, tuple(names), _design(counts), Counts(counts), facts=facts)
    return Replicates._of(record)


def _check_forest(forest: Any) -> bool:
    """Refuse all but a fitted bootstrap ensemble, and return whether it is a classifier."""
    base = import_extra("sklearn.base", "sklearn", "from_ensemble")
    name = type(forest).__name__
    for inner in ("best_estimator_", "steps"):
        if hasattr(forest, inner):
            raise InputError(
                f"forest must be the ensemble itself, but is a {name}, whose tuning or earlier "
                "steps its members did not repeat. To ignore those, pass "
                + ("forest[-1] and forest[:-1].transform(X_new)" if inner == "steps" else inner)
                + ". To count them, use bagsd with pybca.selector('estimator', ...).",
                option="forest",
            )
    is_bagging = hasattr(type(forest), "estimators_samples_")
    if not (is_bagging and (base.is_classifier(forest) or base.is_regressor(forest))):
        raise InputError(
            "forest must be a scikit-learn random forest, extra-trees or bagging model, regressor "
            f"or classifier, but is {show(forest)}. For others, use bagsd with "
            "pybca.selector('estimator', ...).",
            option="forest",
        )
    if len(getattr(forest, "estimators_", ())) < 2:
        raise InputError(
            f"forest must be fitted, with 2 members or more, but this {name} is not.",
            option="forest",
        )
    if not forest.bootstrap:
        raise InputError(
            f"forest must draw its rows with replacement, but this {name} has bootstrap=False. "
            "Fit it with bootstrap=True.",
            option="forest",
        )
    if base.is_classifier(forest) and getattr(forest, "n_outputs_", 1) > 1:
        raise InputError("from_ensemble takes a classifier with one output. Fit one for each.")
    return bool(base.is_classifier(forest))


def _in_bag_counts(forest: Any) -> IntArray:
    """Return how often each member drew each row, up to the last row that any of them drew."""
    refusal = InputError(
        "forest.estimators_samples_ doesn't give the rows that each member was fitted to, as after "
        "warm_start, a change to the model or to its sample_weight array since it was fitted, or "
        "with a subclass's own sampling. Fit a plain model in one go, on a copy of any weights.",
        option="forest",
    )
    try:
        # This draws the rows again, from the model as it is now.
        samples = forest.estimators_samples_
        n = max(int(rows.max()) for rows in samples) + 1
        counts = np.stack([narrowed(np.bincount(rows, minlength=n)) for rows in samples])
    except (AttributeError, TypeError, ValueError) as cause:
        raise refusal from cause
    if len(counts) != len(forest.estimators_) or not _trees_agree(forest.estimators_, counts):
        raise refusal
    return counts


def _trees_agree(members: list[Any], counts: IntArray) -> bool:
    """Return whether each tree's root holds as many rows as its counts say. Only trees tell."""
    if not all(hasattr(member, "tree_") for member in members):
        return True
    held, drawn = np.array([member.tree_.n_node_samples[0] for member in members]), counts > 0
    # Under metadata routing, a tree that asks for no weights gets each copy as a row.
    config = import_extra("sklearn", "sklearn", "from_ensemble").get_config()
    if config["enable_metadata_routing"] and (held == counts.sum(axis=1, dtype=np.intp)).all():
        return True
    # A tree skips rows of weight 0, but then so does every tree that drew them.
    lacking = drawn.sum(axis=1) - held
    skipped = ~drawn[lacking == 0].any(axis=0)
    return bool(((lacking >= 0) & (lacking <= drawn[:, skipped].sum(axis=1))).all())


def _design(counts: IntArray) -> Design:
    """Return the ensemble's design. Unequal rates are estimated, as its weights aren't public."""
    count, n = counts.shape
    rates = counts.mean(axis=0)
    even = rates.mean()
    # Under equal rates this is a χ² on about n degrees of freedom.
    is_even = count * np.square(rates - even).sum() / even < n + 6 * np.sqrt(2 * n)
    if is_even and (counts.sum(axis=1, dtype=np.intp) == n).all():
        return Ensemble(Units.plain(n))
    return Ensemble(Units.plain(n), draw_rates=np.full(n, even) if is_even else rates)


def _points(forest: Any, X_new: Any) -> tuple[Any, list[Hashable]]:
    """Return X_new as a matrix with the model's columns, and the names of its rows."""
    if columns.is_pandas(X_new) and X_new.ndim == 1 and forest.n_features_in_ > 1:
        X_new = X_new.to_frame().T
    if columns.is_frame(X_new) and hasattr(forest, "feature_names_in_"):
        wanted, held = list(forest.feature_names_in_), list(X_new.columns)
        if any(held.count(name) != 1 for name in wanted):
            raise InputError(
                f"X_new needs one each of the columns that the model was fitted to, but lacks or "
                f"repeats {listed(name for name in wanted if held.count(name) != 1)}.",
                option="X_new",
            )
        X_new = X_new[wanted]
    points = X_new.tocsr() if hasattr(X_new, "tocsr") else np.asarray(X_new)
    if points.dtype == object:  # as from nullable columns, whose pd.NA no model reads
        points = np.where(pd.isna(points), np.nan, points)
    if points.ndim == 1:
        points = points.reshape((-1, 1) if forest.n_features_in_ == 1 else (1, -1))
    if points.ndim != 2:
        raise InputError(
            f"X_new must have a row for each prediction, but is {show(X_new)}.", option="X_new"
        )
    is_named = columns.is_pandas(X_new) and X_new.index.is_unique
    return points, X_new.index.tolist() if is_named else list(range(points.shape[0]))


def _member_predictions(forest: Any, points: Any, classifies: bool) -> FloatArray:
    """Return the predictions in an array of shape (members, rows, outputs or classes)."""
    features = getattr(forest, "estimators_features_", None)
    shape = (points.shape[0], len(forest.classes_) if classifies else -1)
    values = []
    for index, member in enumerate(forest.estimators_):
        own = points if features is None else points[:, features[index]]
        if not classifies:
            values.append(np.reshape(member.predict(own), shape))
            continue
        # Members know the classes by number, and perhaps only those that they drew.
        chances = np.zeros(shape)
        if hasattr(member, "predict_proba"):
            chances[:, member.classes_.astype(np.intp)] = member.predict_proba(own)
        else:
            chances[np.arange(len(chances)), member.predict(own).astype(np.intp)] = 1
        values.append(chances)
    return np.stack(values).astype(np.float64, copy=False)


def transformed_ensemble(record: Record, change: Transformation) -> Record:
    """Return members whose mean is the function of the ensemble's predictions.

    The mean of the members' own ratios, say, is not the ratio that the ensemble predicts. These are
    the function's jackknife pseudo-values, which for a linear one are the members' own values.
    """
    mean, others = record.column_summary.mean, len(record) - 1
    without_each = mean - (record.values - mean) / others
    without_each = without_each.clip(record.column_summary.low, record.column_summary.high)
    found = change.of_record(replace(record, values=without_each, estimate=mean))
    with np.errstate(invalid="ignore"):
        values = found.estimate - others * (found.values - found.values.mean(axis=0))
    values[:, ~np.isfinite(values).all(axis=0)] = np.nan
    return replace(found, values=values, estimate=None)
