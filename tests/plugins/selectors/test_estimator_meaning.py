"""An estimator's folds, seeds, classes and coefficients mean what they mean to scikit-learn."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose
from sklearn.compose import make_column_transformer
from sklearn.cross_decomposition import PLSRegression
from sklearn.decomposition import PCA
from sklearn.feature_selection import SelectKBest, SequentialFeatureSelector, f_regression
from sklearn.linear_model import LassoCV, LogisticRegression, Ridge, RidgeCV
from sklearn.model_selection import GridSearchCV, PredefinedSplit, StratifiedKFold
from sklearn.pipeline import Pipeline, make_pipeline, make_union
from sklearn.preprocessing import OneHotEncoder, PolynomialFeatures, StandardScaler, TargetEncoder
from sklearn.svm import SVC
from sklearn.tree import ExtraTreeRegressor

import pybca

RNG = np.random.default_rng(0)
X = RNG.normal(size=(60, 3))
Y = X[:, 2] + RNG.normal(size=60) / 2
FRAME = pd.DataFrame(X, columns=list("abc")).assign(y=Y)


def run(estimator, x=(X, Y), strata=None, **options):
    selector = pybca.selector("estimator", estimator=estimator, **options)
    return pybca.replicate(x, 3, selector, rng=1, strata=strata)


def test_a_support_vector_machine_has_coefficients_for_pairs_of_classes():
    labels = np.array(list("abc"))[np.digitize(Y, [-0.5, 0.5])]
    drawn = run(SVC(kernel="linear"), (X, labels), coef=["x2: a-b", "x2: a-c", "x2: b-c"])
    assert_allclose(drawn.t0, SVC(kernel="linear").fit(X, labels).coef_[:, 2])


def test_the_coefficients_of_partial_least_squares_give_its_predictions():
    coef = run(PLSRegression(1), (3 * X + 10, Y), target="coef").t0
    assert_allclose(coef[0] + X @ coef[1:], PLSRegression(1).fit(3 * X + 10, Y).predict(X).ravel())


def test_the_later_class_of_a_categorical_is_the_success():
    ordered = FRAME.assign(y=pd.Categorical.from_codes(1 * (Y > 0), ["low", "high"]))
    plain = FRAME.assign(y=Y > 0)
    for target in ("fitted", "coef"):
        ours, theirs = (run(LogisticRegression(), x, target=target) for x in (ordered, plain))
        assert_allclose(ours.tt, theirs.tt, atol=1e-6)
    ours, theirs = (
        pybca.prediction_error(x, 20, LogisticRegression(), loss="brier", rng=1)
        for x in (ordered, plain)
    )
    assert_allclose(ours, theirs, atol=1e-6)


def test_a_feature_selector_stratifies_for_a_classifier():
    order = np.argsort(Y)
    x = X[order], Y[order] > 0.5

    def chosen(cv):
        step = SequentialFeatureSelector(LogisticRegression(), n_features_to_select=1, cv=cv)
        return run(make_pipeline(step, LogisticRegression()), x, x[1], target="coef").tt

    assert_allclose(chosen(3), chosen(StratifiedKFold(3)))


class Fixed:
    def split(self, X, y=None, groups=None):
        yield np.arange(30), np.arange(30, 50)

    def get_n_splits(self, X=None, y=None, groups=None):
        return 1


@pytest.mark.parametrize("cv", [PredefinedSplit([-1] * 45 + [0] * 15), Fixed()])
def test_folds_that_name_rows_are_refused(cv):
    with pytest.raises(pybca.InputError, match="row numbers"):
        run(GridSearchCV(Ridge(), {"alpha": [1, 9]}, cv=cv))


def test_settings_that_suit_only_the_given_folds_do_not_stop_a_run():
    name = min(key for key in RidgeCV().get_params() if key.startswith("store_cv_"))
    assert_allclose(run(RidgeCV(**{name: True})).tt, run(RidgeCV()).tt)
    encoded = make_pipeline(TargetEncoder(), Ridge())
    assert_allclose(*(run(encoded, (X.round(), Y)).tt for _ in range(2)))


def test_estimators_in_a_grid_get_seeds_and_folds():
    def search(step, grid):
        return run(GridSearchCV(Pipeline([("m", step)]), grid, cv=2), at=X[:1])

    assert_allclose(*(search(Ridge(), {"m": [ExtraTreeRegressor()]}).tt for _ in range(2)))
    in_grid = search(Ridge(), [{"m": [LassoCV(cv=3)]}])
    assert_allclose(in_grid.tt, search(LassoCV(cv=3), {}).tt)
    assert {model[0] for model in in_grid.models} == {("m", "LassoCV(cv=3, random_state=1)")}
    with pytest.raises(pybca.InputError, match="can't try cv=3"):
        search(LassoCV(), {"m__cv": [3, 5]})


def test_weights_are_routed_when_routing_is_on():
    weights = np.linspace(1, 5, 60)
    with sklearn.config_context(enable_metadata_routing=True):
        routed = run(make_pipeline(Ridge().set_fit_request(sample_weight=True)), weights=weights)
    assert_allclose(routed.tt, run(Ridge(), weights=weights).tt)


def test_importances_are_named_and_zero_for_a_dropped_feature():
    tree = ExtraTreeRegressor(random_state=0)
    model = make_pipeline(SelectKBest(f_regression, k=2), tree)
    drawn = run(model, FRAME, target="importances")
    expected = np.zeros(3)
    model.fit(X, Y)
    expected[model[0].get_support()] = tree.feature_importances_
    assert drawn.names == ("a", "b", "c")
    assert_allclose(drawn.t0, expected)
    assert_allclose(run(model, FRAME, target="importances", coef="c").tt, drawn.tt[:, 2])
    with pytest.raises(pybca.InputError, match="feature_importances_, but Ridge has none"):
        run(Ridge(), target="importances")
    with pytest.raises(pybca.InputError, match="target must be one of"):
        pybca.selector("ols", target="importances")


def best_one():
    return SelectKBest(f_regression, k=1)


@pytest.mark.parametrize(
    ("steps", "count"),
    [
        ([make_column_transformer((best_one(), ["a", "b"]), remainder="passthrough")], 3),
        ([make_column_transformer(("drop", ["c"]), remainder=best_one()), StandardScaler()], 2),
        ([make_column_transformer((make_pipeline(StandardScaler(), best_one()), ["a", "b"]))], 2),
        ([make_column_transformer((best_one(), ["a", "b"]), verbose_feature_names_out=False)], 2),
        ([make_union(best_one(), PCA(1))], 4),
        (
            [make_pipeline(StandardScaler(), SelectKBest(f_regression, k=2)), PolynomialFeatures()],
            10,
        ),
    ],
)
def test_a_feature_dropped_at_any_depth_has_the_coefficient_zero(steps, count):
    model = make_pipeline(*steps, Ridge())
    selector = pybca.selector("estimator", estimator=model, target="coef")
    drawn = pybca.replicate(FRAME, 12, selector, rng=1)
    assert len(drawn.names) == 1 + count
    for values, counts in zip(drawn.tt, drawn.Y, strict=True):
        resample = FRAME.loc[FRAME.index.repeat(counts)]
        model.fit(resample[["a", "b", "c"]], resample.y)
        expected = pd.Series(model[-1].coef_, model[:-1].get_feature_names_out())
        assert_allclose(values[1:], expected.reindex(drawn.names[1:], fill_value=0), atol=1e-10)


def test_sparse_coefficients_are_read():
    x = pd.DataFrame({"site": np.array(list("pqr"))[np.digitize(X[:, 2], [-1, 0])]}), Y > 0
    model = make_pipeline(OneHotEncoder(), SVC(kernel="linear"))
    expected = model.fit(*x)[-1].coef_.toarray().ravel()
    assert_allclose(run(model, x, target="coef").t0[1:], expected)
