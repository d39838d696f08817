"""Scikit-learn estimators as selectors."""

import pickle
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.ensemble import RandomForestRegressor
from sklearn.feature_selection import RFE, SelectKBest, f_regression
from sklearn.impute import SimpleImputer
from sklearn.linear_model import (
    LassoCV,
    LinearRegression,
    LogisticRegression,
    Ridge,
    RidgeCV,
    SGDClassifier,
)
from sklearn.model_selection import GridSearchCV, KFold, ShuffleSplit
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.svm import LinearSVC

import pybca


def run(estimator, x, **options):
    statistic = pybca.selector("estimator", estimator=estimator, **options).fit(x)
    return pickle.loads(pickle.dumps(statistic))(*(x if isinstance(x, tuple) else (x,)))


@pytest.mark.parametrize(
    "options",
    [
        {"target": "coef"},
        {"target": "adj_r2", "weights": np.linspace(1, 3, 60)},
        {"coef": "dose", "intercept": False},
        {"formula": "np.log(y) ~ dose * arm", "target": "coef"},
        {"formula": "y ~ 0 + arm + dose", "at": {"dose": [1, 2], "arm": ["a", "c"]}},
    ],
)
def test_linear_regression_equals_ols(options, trial):
    data = trial if "formula" in options else trial.drop(columns="arm")
    selectors = [
        pybca.selector("estimator", estimator=LinearRegression(), **options),
        pybca.selector("ols", **options),
    ]
    theirs, ours = (pybca.replicate(data, 4, each, rng=1) for each in selectors)
    assert_allclose(theirs.tt, ours.tt)
    assert theirs.names == ours.names


def test_coefficients_come_through_searches_and_pipelines(trial):
    encode = make_column_transformer(
        (OneHotEncoder(), ["arm"]), remainder=SimpleImputer(), verbose_feature_names_out=False
    )
    pipeline = make_pipeline(encode, SelectKBest(f_regression, k=2), StandardScaler(), Ridge())
    search = GridSearchCV(pipeline, {"ridge__alpha": [0.1, 1000]}, cv=3)
    data, weights = trial.assign(age=trial.age.where(trial.index > 0)), np.linspace(1, 2, 60)
    result = run(search, data, target="coef", weights=weights)
    best = clone(search).fit(data.drop(columns="y"), data.y, ridge__sample_weight=weights)
    ridge = best.best_estimator_[-1]
    assert list(result.value.index) == ["Intercept", "arm_a", "arm_b", "arm_c", "dose", "age"]
    assert_allclose(result.value, [ridge.intercept_, 0, 0, *ridge.coef_, 0])
    assert result.model == (("ridge__alpha", 0.1),)
    assert not hasattr(search, "best_estimator_")
    eliminated = run(
        RFE(Ridge(), n_features_to_select=1), trial.drop(columns="arm"), target="selected"
    )
    assert eliminated.value.to_dict() == {"dose": 1, "age": 0}


def test_classifiers_give_probabilities(trial):
    X, model = trial[["dose", "y"]], LogisticRegression()
    two = trial.arm.where(trial.arm == "c", "a")
    assert_allclose(run(model, (X, two)).value, clone(model).fit(X, two).predict_proba(X)[:, 1])
    three = run(model, (X, trial.arm), at=X[:1]).value
    assert list(three.index) == ["0: a", "0: b", "0: c"]
    assert_allclose(three, clone(model).fit(X, trial.arm).predict_proba(X[:1])[0])
    assert run(model, (X, trial.arm), target="coef").value.index[-1] == "y: c"
    statistic = pybca.selector("estimator", estimator=model).fit((X, trial.arm))
    with pytest.raises(pybca.InputError, match="strata="):
        statistic(X[trial.arm != "a"], trial.arm[trial.arm != "a"])


@pytest.mark.parametrize(
    "estimator",
    [
        make_pipeline(StandardScaler(), RandomForestRegressor(3)),
        LassoCV(cv=KFold(3, shuffle=True)),
        LassoCV(cv=ShuffleSplit(2)),
    ],
)
def test_an_unseeded_estimator_is_repeatable(estimator, trial):
    selector, data = pybca.selector("estimator", estimator=estimator), trial.drop(columns="arm")
    first, second = (pybca.replicate(data, 2, selector, rng=1) for _ in range(2))
    np.testing.assert_array_equal(first.tt, second.tt)


def test_copies_of_a_row_do_not_leak_across_inner_folds():
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(40, 31))
    copies = noise[rng.permutation(np.arange(40).repeat(4))]

    def chosen(estimator):
        return pybca.selector("estimator", estimator=estimator).fit(noise)(copies).model

    search = GridSearchCV(KNeighborsRegressor(), {"n_neighbors": [1, 80]})
    assert clone(search).fit(copies[:, :-1], copies[:, -1]).best_params_ == {"n_neighbors": 1}
    assert chosen(make_pipeline(StandardScaler(), search)) == (("n_neighbors", 80),)
    ridge = RidgeCV([1e-3, 1e4])
    assert clone(ridge).fit(copies[:, :-1], copies[:, -1]).alpha_ == 1e-3
    assert chosen(ridge) == (("alpha", 1e4),)


def test_the_neonates_by_penalised_logistic_regression(paper_data):
    data = paper_data("neonates")
    lasso = SGDClassifier("log_loss", penalty="l1")
    search = GridSearchCV(lasso, {"alpha": [0.005, 0.02]}, cv=3, scoring="neg_log_loss")
    resp = pybca.selector("estimator", estimator=search, coef="resp", weights=1 + 3 * data.y)
    replicates = pybca.replicate(data, 10, resp, family="logistic", rng=1)
    assert 0.5 < replicates.t0 < 0.943 + 0.155
    assert replicates.bb.shape == (10, 12)
    assert set(replicates.models) <= {(("alpha", 0.005),), (("alpha", 0.02),)}


@pytest.mark.parametrize(
    ("estimator", "options", "message"),
    [
        (Ridge, {}, "scikit-learn estimator"),
        (KNeighborsRegressor(), {"target": "coef"}, "needs an estimator with coef_"),
        (KNeighborsRegressor(), {"intercept": False}, "fit_intercept"),
        (LassoCV(cv=[([0, 1], [2, 3])]), {}, "row numbers"),
        (LinearSVC(), {}, "predict_proba"),
        (LinearSVC(), {"target": "r2"}, "For a classifier"),
        (Ridge(), {"coef": "z"}, "among 'Intercept', 'dose'"),
    ],
)
def test_bad_options_are_explained(estimator, options, message, trial):
    with pytest.raises(pybca.InputError, match=message):
        run(estimator, pd.DataFrame({"dose": trial.dose, "y": (trial.y > 6) * 1}), **options)


def test_a_missing_scikit_learn_gives_its_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn", None)
    with pytest.raises(ImportError, match="pip install scikit-learn"):
        pybca.selector("estimator", estimator=Ridge())
