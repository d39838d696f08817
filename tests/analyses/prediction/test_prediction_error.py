import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from sklearn import metrics
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsClassifier, KNeighborsRegressor
from sklearn.svm import LinearSVC

import pybca

N = 40
X = np.random.default_rng(0).normal(size=(N, 3))
Y = X[:, 0] + np.random.default_rng(1).normal(size=N)
FRAME = pd.DataFrame({"y": Y, "a": X[:, 0], "b": X[:, 1], "c": X[:, 2]})
NEAREST = KNeighborsClassifier(1)


class LeastSquares:
    """A third party's selector, with none of the optional members."""

    def fit(self, x):
        observed = np.column_stack([np.ones(len(x[0])), x[0]])

        def predict(X, y):
            return observed @ np.linalg.lstsq(np.column_stack([np.ones(len(X)), X]), y, None)[0]

        return predict


def errors(x=(X, Y), model="ols", B=30, **options):
    return pybca.prediction_error(x, B, model, **{"rng": 1, **options})


def test_one_nearest_neighbour_on_random_labels():
    rng = np.random.default_rng(2)
    n = 2000
    labels = rng.permutation(np.repeat(["yes", "no"], n // 2))
    result = errors((rng.normal(size=(n, 2)), labels), NEAREST)
    tolerance = 4 * 0.5 / np.sqrt(n)
    assert list(result.index) == ["apparent", "naive", "loo", "e632", "e632plus"]
    assert result.apparent == 0
    assert result.naive == pytest.approx(0.184, abs=0.368 * tolerance)
    assert result.e632 == pytest.approx(0.316, abs=0.632 * tolerance)
    assert result.loo == pytest.approx(0.5, abs=tolerance)
    assert result.e632plus == pytest.approx(0.5, abs=tolerance)
    assert result.attrs["no_information"] == 0.5


@pytest.mark.parametrize("design", [{}, {"strata": Y > 0}, {"cluster": np.arange(N) // 4}])
def test_the_definitions_written_out(design):
    drawn = pybca.replicate(
        np.arange(N), 60, lambda i: np.bincount(i, minlength=N), rng=1, **design
    )
    fits = [LinearRegression().fit(X, Y, counts).predict(X) for counts in drawn.tt]
    losses, fitted = np.square(Y - fits), LinearRegression().fit(X, Y).predict(X)
    apparent, gamma = np.mean((Y - fitted) ** 2), np.mean((Y[:, None] - fitted) ** 2)
    loo = np.mean([losses[drawn.tt[:, i] == 0, i].mean() for i in range(N)])
    weight = 0.632 / (1 - 0.368 * (loo - apparent) / (gamma - apparent))
    blends = [(1 - w) * apparent + w * loo for w in (0.632, weight)]
    for model in ["ols", pybca.selector("ols"), LeastSquares(), LinearRegression()]:
        result = errors(model=model, B=60, **design)
        assert result.tolist() == pytest.approx([apparent, losses.mean(), loo, *blends])


def test_e632plus_when_the_model_is_worse_than_no_information():
    noise = np.random.default_rng(3).normal(size=(N, 16))
    result = errors(noise)
    gamma = result.attrs["no_information"]
    assert result.loo > gamma
    assert result.e632plus == pytest.approx(0.632 * result.loo + 0.368 * gamma)


def test_whole_clusters_are_left_out():
    rng = np.random.default_rng(4)
    site = np.arange(200).repeat(8)
    frame = pd.DataFrame({"u": site + rng.random(1600) / 10, "y": rng.integers(2, size=200)[site]})
    assert errors(frame, NEAREST).loo < 0.02
    by_site = errors(frame.assign(site=site), NEAREST, cluster="site")
    assert by_site.loo == pytest.approx(0.5, abs=4 * 0.5 / np.sqrt(200))


def test_frequency_weights_are_the_rows_written_out():
    copies = np.arange(N) % 3
    expanded = errors((X.repeat(copies, axis=0), Y.repeat(copies)))
    assert errors(freq_weights=copies).tolist() == pytest.approx(expanded.tolist())


def test_the_response_is_found_in_every_form():
    usual = errors().tolist()
    assert errors(np.column_stack([X, Y])).tolist() == pytest.approx(usual)
    assert errors(FRAME, response="y").tolist() == pytest.approx(usual)
    assert errors(FRAME, LinearRegression(), response="y").tolist() == pytest.approx(usual)

    class OnFrames:
        def fit(self, x):
            predict = LeastSquares().fit((x.drop(columns="y"), x["y"]))
            return lambda data: predict(data.drop(columns="y"), data["y"])

    assert errors(FRAME, OnFrames(), response="y").tolist() == pytest.approx(usual)
    logged = pybca.selector("ols", formula="np.log(y) ~ a + b + c")
    assert errors(FRAME.assign(y=np.exp(Y)), logged).tolist() == pytest.approx(usual)


def test_a_search_is_tuned_on_each_resample_without_rewarding_copies():
    chosen = []

    class Search(GridSearchCV):
        def fit(self, X, y):
            chosen.append(super().fit(X, y).best_params_["n_neighbors"])
            return self

    rng = np.random.default_rng(5)
    data = (rng.normal(size=(120, 1)), rng.normal(size=120))
    search = Search(KNeighborsRegressor(), {"n_neighbors": [1, 40]}, cv=3)
    errors(data, search, B=20)
    assert len(chosen) > 20 and set(chosen) == {40}
    assert not hasattr(search, "best_params_")


@pytest.mark.parametrize("cuts", [[0], [-0.6, 0.6]])
def test_the_losses_of_a_classifier_are_scikit_learns(cuts):
    labels = np.array(["low", "mid", "high"])[np.digitize(Y, cuts)]
    fitted = GaussianNB().fit(X, labels)
    chances = fitted.predict_proba(X)
    squares = np.square(chances - (labels[:, None] == fitted.classes_))
    expected = {
        None: 1 - fitted.score(X, labels),
        "log": metrics.log_loss(labels, chances),
        "brier": squares.sum(axis=1).mean() if cuts[1:] else squares[:, 1].mean(),
    }
    frame = FRAME.assign(y=pd.Categorical(labels))
    selector = pybca.selector("estimator", estimator=GaussianNB(), formula="y ~ a + b + c")
    for loss, apparent in expected.items():
        result = errors(frame, GaussianNB(), loss=loss, response="y", strata="y")
        assert result.apparent == pytest.approx(apparent)
        assert errors(frame, selector, loss=loss, strata="y").tolist() == pytest.approx(
            result.tolist()
        )


def test_a_classifier_without_probabilities_sees_and_gives_its_labels():
    labels = np.where(Y > 0, "sick", "well")
    model = LinearSVC(class_weight={"sick": 3, "well": 1}, dual=False)
    result = errors((X, labels), model, loss=lambda y, said: 5 * ((y == "sick") & (said == "well")))
    missed = (labels == "sick") & (model.fit(X, labels).predict(X) == "well")
    assert result.apparent == pytest.approx(5 * missed.mean())
    with pytest.raises(pybca.InputError, match="predict_proba"):
        errors((X, labels), model, loss="log")


@pytest.mark.parametrize("loss", ["misclassification", "log", "brier"])
def test_a_logistic_selector_agrees_with_the_estimator(loss):
    data = (X[:, 1:], (Y > 0).astype(int))
    theirs = errors(data, LogisticRegression(C=1e12, tol=1e-10), loss=loss)
    assert errors(data, "glm", loss=loss).tolist() == pytest.approx(theirs.tolist(), rel=1e-4)


@given(st.integers(0, 10**6), st.sampled_from([1e-150, 3.0, 1e150]))
def test_errors_scale_with_the_response(seed, factor):
    usual = errors(B=50, rng=seed, loss=lambda y, predicted: abs(y - predicted))
    scaled = errors((X, Y * factor), B=50, rng=seed, loss="absolute") / factor
    assert scaled.tolist() == pytest.approx(usual.tolist())
    assert usual.apparent <= usual.e632 <= usual.e632plus <= usual.loo


def test_many_rows_need_no_square_array():
    rng = np.random.default_rng(6)
    u = rng.normal(size=(30_000, 1))
    y = u[:, 0] + rng.normal(size=30_000)
    tracemalloc.start()
    result = errors((u, y), B=40)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    exact = y.var() + LinearRegression().fit(u, y).predict(u).var()
    assert result.attrs["no_information"] == pytest.approx(exact, rel=1e-3)
    assert peak < 2**28


@pytest.mark.parametrize("rng", [np.random.default_rng(0), pybca.RSeed(1)])
def test_workers_and_the_recorded_seed_give_the_same_errors(rng):
    first = errors(B=50, rng=rng)
    again = errors(B=50, rng=first.attrs["seed"], n_jobs=2)
    assert again.tolist() == pytest.approx(first.tolist())


def test_rows_that_are_never_left_out():
    with pytest.warns(pybca.BootstrapWarning, match="in every resample"):
        assert np.isfinite(errors(B=3)).all()
    with pytest.raises(pybca.InputError, match="Merge similar strata"):
        errors(strata=np.arange(N))


def test_a_wrong_batch_method_is_given_up():
    class Careless(LeastSquares):
        def fit(self, x):
            predict = super().fit(x)
            predict.from_counts = lambda counts: np.zeros(counts.shape)
            return predict

    with pytest.warns(pybca.BootstrapWarning, match="disagrees with itself"):
        assert errors(model=Careless()).tolist() == pytest.approx(errors().tolist())


def test_a_rare_class():
    data = (X, np.arange(N) < 2)
    with pytest.raises(pybca.StatisticError, match=r"model failed on replicate.*strata="):
        errors(data, LogisticRegression())
    with pytest.warns(pybca.BootstrapWarning, match="dropped"):
        errors(data, LogisticRegression(), on_error="drop")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": LinearRegression}, "not its class"),
        ({"model": np.mean}, "model must be a selector"),
        ({"model": pybca.selector("ols", target="coef")}, "observed rows"),
        ({"model": pybca.selector("ols", at=X[::-1])}, "observed rows"),
        ({"model": pybca.selector("ols"), "response": 0}, "response= can't be used"),
        ({"model": NEAREST, "loss": "squared"}, "For a classifier"),
        ({"loss": "squares"}, "Did you mean 'squared'"),
        ({"loss": "log"}, "needs a classifier"),
        ({"loss": metrics.mean_squared_error}, "a value for each row"),
        ({"family": "normal"}, "family= can't be used"),
        ({"block_length": 4}, "block_length= can't be used"),
        ({"x": pybca.independent(X, Y)}, "independent"),
        ({"x": FRAME, "model": NEAREST, "response": "z"}, "response must name"),
        ({"x": (X, np.where(Y > 1, np.nan, 1.0 * (Y > 0))), "model": NEAREST}, "nan_policy"),
        ({"B": 1}, "B must be"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(pybca.InputError, match=message):
        errors(**options)


@pytest.mark.parametrize("neighbours", [1, 5])
def test_a_gain_mirrors_its_loss(neighbours):
    data, model = (X, np.median(Y) < Y), KNeighborsClassifier(neighbours)
    errors = pybca.prediction_error(data, 20, model, rng=1)
    accuracy = pybca.prediction_error(data, 20, model, loss=lambda y, p: 1.0 * (y == p), rng=1)
    assert errors.e632plus > errors.e632
    np.testing.assert_allclose(accuracy, 1 - errors)
