"""Cross-validation keeps a resample's copies and whole clusters together, and nothing else."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn import model_selection
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin, clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.ensemble import BaggingRegressor
from sklearn.linear_model import Lasso, LassoCV, LogisticRegression, RidgeCV, lars_path
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, StratifiedGroupKFold
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import pybca

RNG = np.random.default_rng(0)
X = RNG.integers(0, 2, (200, 3)).astype(float)
Y = 1 * (RNG.random(200) < 0.2 + 0.5 * X[:, 0])
CLUSTER = np.arange(200) // 10


def estimator(model, **options):
    return pybca.selector("estimator", estimator=model, **options)


def predictions(model):
    return model.predict_proba(X)[:, 1] if hasattr(model, "predict_proba") else model.predict(X)


@pytest.mark.parametrize(
    "model", [CalibratedClassifierCV(LogisticRegression()), LassoCV(), RidgeCV([0.1, 10, 1000])]
)
def test_on_discrete_data_the_estimate_is_scikit_learns(model):
    expected = predictions(clone(model).fit(X, Y))
    drawn = pybca.replicate((X, Y), 6, estimator(model), rng=1)
    assert_allclose(drawn.t0, expected)
    effect = drawn.tt[:, X[:, 0] == 1].mean() - drawn.tt[:, X[:, 0] == 0].mean()
    assert effect == pytest.approx(0.5, abs=0.2)


@pytest.mark.parametrize("name", ["estimator", "lasso"])
def test_frequency_weights_give_the_replicates_of_their_observations(name):
    cells, counts = np.unique(np.column_stack([X, Y]), axis=0, return_counts=True)
    options = {"estimator": LassoCV(cv=KFold(shuffle=True))} if name == "estimator" else {}
    selector = pybca.selector(name, target="coef", **options or {"criterion": "cv"})
    statistic = selector.fit(cells.repeat(counts, axis=0))
    fast, plain = (
        pybca.replicate(cells, 4, func, freq_weights=counts, rng=1)
        for func in (selector, lambda d: statistic(d))
    )
    assert_allclose([fast.t0, *fast.tt], [plain.t0, *plain.tt], atol=1e-9)
    assert fast.t0[1] == pytest.approx(0.5, abs=0.15)


class Spy(RegressorMixin, BaseEstimator):
    """Counts the test rows whose first column it was trained on."""

    tested, leaked = 0, 0

    def __init__(self, unused=0):
        self.unused = unused

    def fit(self, X, y):
        self.seen_ = np.asarray(X)[:, 0]
        return self

    def predict(self, X):
        return np.zeros(len(X))

    def score(self, X, y):
        Spy.tested += len(X)
        Spy.leaked += np.isin(np.asarray(X)[:, 0], self.seen_).sum()
        return 0.0


def search(model, name="unused", **options):
    return GridSearchCV(model, {name: [0]}, **options)


@pytest.mark.parametrize("clusters", [None, CLUSTER])
@pytest.mark.parametrize(
    "model",
    [
        search(Spy(), cv=KFold(3, shuffle=True)),
        GridSearchCV(search(Spy(), cv=KFold(3, shuffle=True)), {}, cv=2),
        make_pipeline(FunctionTransformer(np.negative), search(Spy())),
    ],
)
def test_no_test_row_has_a_copy_or_a_cluster_mate_in_training(model, clusters):
    Spy.tested = Spy.leaked = 0
    ids = np.arange(200) if clusters is None else clusters
    pybca.replicate((np.column_stack([ids, X]), Y), 3, estimator(model), cluster=clusters, rng=1)
    assert Spy.tested >= 800 and Spy.leaked == 0


def test_rows_that_an_estimator_picks_itself_are_known_by_their_values():
    model = BaggingRegressor(make_pipeline(search(Spy())), 2, max_samples=0.8, bootstrap=False)
    x, Spy.tested, Spy.leaked = (np.arange(200.0)[:, None], Y), 0, 0
    pybca.replicate(x, 3, estimator(model), rng=1)
    assert Spy.tested >= 800 and Spy.leaked == 0
    with pytest.raises(pybca.InputError, match="can't be traced"):
        pybca.replicate(x, 3, estimator(model), cluster=CLUSTER, rng=1)


@pytest.mark.parametrize(
    ("ours", "theirs"), [(5, StratifiedGroupKFold(5)), (GroupKFold(4), GroupKFold(4))]
)
def test_a_classifier_on_clusters_equals_scikit_learns_group_folds(ours, theirs):
    def calibrated(cv):
        return CalibratedClassifierCV(LogisticRegression(), cv=cv)

    drawn = pybca.replicate((X, Y), 2, estimator(calibrated(ours)), cluster=CLUSTER, rng=1)
    expected = calibrated(list(theirs.split(X, Y, CLUSTER))).fit(X, Y)
    assert_allclose(drawn.t0, predictions(expected))


def test_clusters_may_be_fewer_than_folds_and_classes_may_be_merged():
    few = np.arange(200) % 8
    assert pybca.replicate((X, Y), 5, estimator(LassoCV(cv=10)), cluster=few, rng=1).B == 5
    model = OneVsRestClassifier(GridSearchCV(LogisticRegression(), {"C": [1]}, cv=2))
    three = (X, Y + X[:, 1].astype(int))
    assert pybca.replicate(three, 2, estimator(model, at=X[:1]), cluster=CLUSTER, rng=1).B == 2


def test_a_share_as_cv_splits_as_scikit_learn_does():
    if not hasattr(model_selection, "TunedThresholdClassifierCV"):
        pytest.skip("scikit-learn 1.5 added it")
    model = model_selection.TunedThresholdClassifierCV(
        LogisticRegression(), cv=0.3, refit=False, random_state=0
    )
    drawn = pybca.replicate((X, Y), 3, estimator(model), rng=1)
    assert_allclose(drawn.t0, predictions(model.fit(X, Y)))


def kept_of_noise(data_of, selector, **design):
    """The mean number of useless predictors kept on 12 data sets, and on their resamples."""
    data = (data_of(np.random.default_rng(seed)) for seed in range(12))
    runs = [pybca.replicate(each, 4, selector, rng=1, **design) for each in data]
    return np.mean([r.t0.sum() for r in runs]), np.mean([r.tt.sum(axis=1) for r in runs])


@pytest.mark.parametrize("family", [None, "logistic"])
def test_the_lasso_keeps_little_noise_of_clusters_or_of_discrete_rows(family):
    grid = {"family": family, "penalty": [0.3, 0.03, 0.01, 0.001]} if family else {}
    lasso = pybca.selector("lasso", criterion="cv", folds=5, target="selected", **grid)

    def clustered(rng):
        chance = rng.uniform(0.1, 0.9, 20)[CLUSTER]
        return rng.normal(size=(20, 6))[CLUSTER], 1 * (rng.random(200) < chance)

    def discrete(rng):
        return rng.integers(0, 2, (400, 5)), rng.integers(0, 2, 400)

    # Folds that split clusters or copies keep over 4 of 6, or 3 of 5. The error of a mean is 0.5.
    assert max(kept_of_noise(clustered, lasso, cluster=CLUSTER)) < 2.5
    assert max(kept_of_noise(discrete, lasso)) < 2


def test_least_squares_takes_given_folds():
    rng, folds = np.random.default_rng(1), np.arange(200) % 4 + 1
    Z = rng.normal(size=(200, 5))
    y = Z[:, 0] / 3 + rng.normal(size=200)
    coef = pybca.selector("lasso", criterion="cv", folds=folds, target="coef").fit((Z, y))(Z, y)
    # We choose among the knots of the path.
    knots = lars_path(Z - Z.mean(axis=0), y - y.mean(), method="lasso")[0][:-1]
    best = LassoCV(alphas=knots, cv=model_selection.PredefinedSplit(folds), tol=1e-12).fit(Z, y)
    assert_allclose(coef.value[1:], Lasso(best.alpha_, tol=1e-12).fit(Z, y).coef_, atol=1e-7)


@pytest.mark.parametrize("family", [None, "logistic"])
@pytest.mark.parametrize("y", [Y, np.random.default_rng(2).random(200)])
def test_batches_equal_plain_calls_on_tied_rows(family, y):
    grid = {"family": family, "penalty": np.geomspace(0.05, 0.001, 12)} if family else {}
    lasso = pybca.selector("lasso", criterion="cv", folds=3, target="coef", **grid)
    pybca.testing.check_selector(lasso, pd.DataFrame(X).assign(y=y))


def test_a_resample_of_one_cluster_is_explained():
    lasso = pybca.selector("lasso", criterion="cv", target="coef")
    with pytest.raises(pybca.StatisticError, match="at least 2 folds"):
        pybca.replicate((X, Y), 60, lasso, cluster=np.arange(200) % 3, rng=1)


class SpyClassifier(ClassifierMixin, BaseEstimator):
    __init__, score = Spy.__init__, Spy.score

    def fit(self, X, y):
        self.seen_, self.classes_ = np.asarray(X)[:, 0], np.unique(y)
        return self

    def predict(self, X):
        return self.classes_[np.zeros(len(X), dtype=int)]


def test_the_prediction_error_of_a_classifier_keeps_clusters_whole():
    x, Spy.tested, Spy.leaked = (np.column_stack([CLUSTER, np.arange(200)]), Y), 0, 0
    pybca.prediction_error(x, 20, search(SpyClassifier(), cv=2), cluster=CLUSTER, rng=1)
    assert Spy.tested >= 4000 and Spy.leaked == 0
