"""Forests and bagging models as replicates."""

import warnings

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import sparse
from sklearn import config_context, ensemble
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import RidgeClassifier
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeClassifier

import pybca

RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.normal(size=(60, 3)), columns=["a", "b", "c"])
Y = X.a.to_numpy() + RNG.normal(size=60)
CLASSES = np.where(Y > 0, "high", "low")
WEIGHTS = np.where(np.arange(60) % 3, 1.0, 8.0)
NEW = X[:4].set_axis(["p", "q", "r", "s"]) / 2
few_trees = pytest.mark.filterwarnings("ignore::pybca.BootstrapWarning")


def forest(kind=ensemble.RandomForestRegressor, **options):
    return kind(**{"n_estimators": 20, "random_state": 0, **options})


@few_trees
@pytest.mark.parametrize(
    ("model", "y", "weights"),
    [
        (forest(), Y, None),
        (forest(max_samples=20), Y, None),
        (forest(), Y, WEIGHTS),
        (forest(ensemble.ExtraTreesRegressor, bootstrap=True), Y, None),
        (forest(ensemble.BaggingRegressor, max_features=2, bootstrap_features=True), Y, WEIGHTS),
        (
            forest(ensemble.RandomForestClassifier, class_weight={"low": 5, "high": 1}),
            CLASSES,
            None,
        ),
        (forest(ensemble.BaggingClassifier, estimator=RidgeClassifier()), CLASSES, None),
    ],
    ids=lambda each: type(each).__name__,
)
def test_the_variance_is_the_undivided_sum_of_squared_covariances(model, y, weights):
    model.fit(X, y, sample_weight=weights)
    result = pybca.bagsd(pybca.from_ensemble(model, NEW))
    expected = model.predict(NEW) if y is Y else model.predict_proba(NEW)[:, 1]
    np.testing.assert_allclose(result.smoothed, expected)
    assert list(result.sd.index) == list(NEW.index)
    counts, tt = (
        np.array([np.bincount(rows, minlength=60) for rows in model.estimators_samples_]),
        result.replicates.tt,
    )
    covariances = (counts - counts.mean(axis=0)).T @ (tt - tt.mean(axis=0)) / 20
    np.testing.assert_allclose(result.table.sd_raw, np.linalg.norm(covariances, axis=0))


@pytest.mark.parametrize("sd_method", ["delta", "jab"])
@pytest.mark.parametrize(("weights", "max_samples"), [(None, 60), (None, 20), (WEIGHTS, 60)])
def test_a_bagged_mean_has_the_sandwich_standard_error(sd_method, weights, max_samples):
    model = forest(
        ensemble.BaggingRegressor,
        estimator=DummyRegressor(),
        n_estimators=1500,
        max_samples=max_samples,
    )
    replicates = pybca.from_ensemble(model.fit(X, Y, sample_weight=weights), NEW[:1])
    result = pybca.bagsd(replicates, sd_method=sd_method)
    shares = np.full(60, 1 / 60) if weights is None else weights / weights.sum()
    expected = np.linalg.norm(shares * (Y - shares @ Y))
    # A weighted mean of a resample is a ratio, which differs from this by terms in 1/n.
    assert result.sd == approx(expected, rel=5 * result.table.cv.item() + 1 / 60)
    assert result.table.cv.item() < 0.08


def test_classes_that_a_member_never_saw():
    y = np.array(["a", "b"] * 29 + ["a", "Rare"])
    model = forest(ensemble.BaggingClassifier, estimator=KNeighborsClassifier(1)).fit(X, y)
    replicates = pybca.from_ensemble(model, X[-2:])
    assert replicates.names[:4] == ("58: Rare", "58: a", "58: b", "59: Rare")
    np.testing.assert_allclose(replicates.tt.mean(axis=0), model.predict_proba(X[-2:]).ravel())
    np.testing.assert_array_equal(replicates.tt[:, 3], replicates.Y[:, 59] > 0)


def test_forms_of_x_new():
    model = forest().fit(X, np.column_stack([Y, -Y]))
    expected = pybca.from_ensemble(model, NEW)
    assert expected.names[:3] == ("p: 0", "p: 1", "q: 0")
    for form in (NEW[["c", "a", "b"]].assign(note="z"), NEW.to_numpy(), sparse.coo_array(NEW)):
        np.testing.assert_array_equal(pybca.from_ensemble(model, form).tt, expected.tt)
    one = pybca.from_ensemble(model, NEW.loc["p", ["b", "c", "a"]])
    np.testing.assert_array_equal(one.tt, expected.tt[:, :2])
    with pytest.raises(pybca.InputError, match="lacks or repeats 'b'"):
        pybca.from_ensemble(model, NEW[["a", "c"]])
    with pytest.raises(pybca.InputError, match="can't predict at X_new"):
        pybca.from_ensemble(model, np.ones((2, 5)))


@few_trees
def test_saved_and_for_bagsd_only(tmp_path):
    replicates = pybca.from_ensemble(forest().fit(X, Y, sample_weight=WEIGHTS), NEW)
    replicates.save(tmp_path / "trees.npz")
    opened = pybca.read_replicates(tmp_path / "trees.npz")
    pd.testing.assert_frame_equal(pybca.bagsd(opened).table, pybca.bagsd(replicates).table)
    for other in (pybca.bcajack2, pybca.bcapar):
        with pytest.raises(pybca.InputError, match="bagsd"):
            other(replicates)


def test_warm_start_on_the_same_rows_only():
    model = forest(warm_start=True).fit(X, Y).set_params(n_estimators=30).fit(X, Y)
    assert pybca.from_ensemble(model, NEW).B == 30
    with pytest.raises(pybca.InputError, match="warm_start"):
        pybca.from_ensemble(model.set_params(n_estimators=40).fit(X[:50], Y[:50]), NEW)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (forest(bootstrap=False), "bootstrap=False"),
        (forest(ensemble.ExtraTreesRegressor), "bootstrap=False"),
        (forest(ensemble.BaggingRegressor, bootstrap=False, max_samples=30), "bootstrap=False"),
        (forest(ensemble.GradientBoostingRegressor), "must be a scikit-learn random forest"),
        (forest(ensemble.IsolationForest, bootstrap=True), "regressor or classifier"),
        (make_pipeline(StandardScaler(), forest()), "the ensemble itself"),
    ],
    ids=lambda each: type(each).__name__,
)
def test_refusals(model, message):
    with pytest.raises(pybca.InputError, match=message):
        pybca.from_ensemble(model.fit(X, Y), NEW)


def test_an_unfitted_forest():
    with pytest.raises(pybca.InputError, match="must be fitted"):
        pybca.from_ensemble(forest(), NEW)


def reused_weights(kind):
    weights = np.random.default_rng(1).uniform(0.2, 3, 60)
    model = forest(kind).fit(X, Y, sample_weight=weights)
    true_rows = model.estimators_samples_
    weights[:] = weights[::-1].copy()
    if np.array_equal(true_rows, model.estimators_samples_):
        pytest.skip("this scikit-learn doesn't draw by the weights")
    return model


def grown_on_more_rows(kind):
    model = forest(kind, warm_start=True).fit(X[:30], Y[:30])
    return model.set_params(n_estimators=30).fit(X, Y).set_params(warm_start=False)


def bootstrap_switched_on(kind):
    return forest(kind, bootstrap=False).fit(X, Y).set_params(bootstrap=True)


@pytest.mark.parametrize("kind", [ensemble.RandomForestRegressor, ensemble.BaggingRegressor])
@pytest.mark.parametrize("changed", [reused_weights, grown_on_more_rows, bootstrap_switched_on])
def test_a_model_changed_since_it_was_fitted(changed, kind):
    with pytest.raises(pybca.InputError, match="doesn't give the rows"):
        pybca.from_ensemble(changed(kind), NEW)


def test_rows_of_weight_zero_are_no_change():
    classes = np.arange(60) % 20 // 9
    tree = DecisionTreeClassifier(class_weight={0: 1, 1: 1, 2: 0})
    model = forest(ensemble.BaggingClassifier, estimator=tree).fit(X, classes)
    assert pybca.from_ensemble(model, NEW).B == 20
    assert pybca.from_ensemble(forest().fit(X, Y, sample_weight=classes), NEW).B == 20


def test_neither_the_model_nor_the_warning_filters_are_touched(monkeypatch):
    model, seen = forest().fit(X, Y), []
    predict = type(model).predict
    monkeypatch.setattr(
        type(model), "predict", lambda *given: seen.append(warnings.filters) or predict(*given)
    )
    pybca.from_ensemble(model, NEW.to_numpy())
    assert seen[0] is warnings.filters and list(model.feature_names_in_) == ["a", "b", "c"]


def test_trees_that_were_given_their_copies_as_rows():
    with config_context(enable_metadata_routing=True):
        model = forest(ensemble.BaggingRegressor).fit(X, Y)
        assert pybca.from_ensemble(model, NEW).B == 20


@pytest.mark.parametrize("types", ["numpy_nullable", "pyarrow"])
def test_missing_values_in_nullable_columns(types):
    table = X.assign(a=(9 * X.a).round()).convert_dtypes(dtype_backend=types)
    table.loc[::7, "a"] = pd.NA
    floats = pd.DataFrame(table.to_numpy(float, na_value=np.nan), columns=table.columns)
    model = forest().fit(floats, Y)
    for at in (table[:3], table.iloc[0]):
        found = np.ravel(pybca.from_ensemble(model, at).tt.mean(axis=0))
        np.testing.assert_allclose(found, model.predict(floats[: len(found)]))


@few_trees
def test_a_function_of_the_predictions_is_that_of_the_forest():
    model = forest(n_estimators=400).fit(X, np.exp(Y))
    result, (p, q) = pybca.bagsd(pybca.from_ensemble(model, NEW[:2])), model.predict(NEW[:2])
    ratio = result.contrasts(how="ratio")
    assert ratio.smoothed == approx(q / p)
    by_delta_method = result.transform(lambda t: t["q"] / p - t["p"] * q / p**2)
    assert ratio.sd == approx(by_delta_method.sd, rel=0.02)
    logs = result.transform(np.log)
    np.testing.assert_allclose(logs.smoothed, np.log([p, q]))
    np.testing.assert_allclose(logs.sd, result.sd / [p, q], rtol=0.02)
    trees = result.replicates.tt
    np.testing.assert_allclose(result.contrasts().replicates.tt, np.diff(trees)[:, 0], atol=1e-9)


@few_trees
def test_the_log_odds_of_trees_that_are_each_sure():
    model = forest(ensemble.RandomForestClassifier, n_estimators=200).fit(X, CLASSES)
    result, p = pybca.bagsd(pybca.from_ensemble(model, NEW)), model.predict_proba(NEW)[:, 1]
    log_odds = result.transform(lambda t: np.log(t / (1 - t)))
    np.testing.assert_allclose(log_odds.smoothed, np.log(p / (1 - p)))
    assert np.isfinite(log_odds.interval()).all()
