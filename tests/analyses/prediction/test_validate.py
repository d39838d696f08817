"""validate against R's rms, and against a plain loop."""

import pickle
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import brier_score_loss, log_loss, r2_score, roc_auc_score
from sklearn.svm import LinearSVC
from sklearn.tree import DecisionTreeRegressor

import pybca

RECORDED = Path(__file__).parent / "recorded"
CLINIC = pd.read_csv(Path(__file__).parents[2] / "plugins/selectors/recorded/clinic.csv")
RMS = pd.read_csv(RECORDED / "validate.csv", index_col=["model", "B", "index"]).sort_index()
MODELS = {
    "logistic": ("glm", {"auc": "Dxy", "brier": "B", "slope": "Slope", "intercept": "Intercept"}),
    "normal": ("ols", {"r2": "R-square", "mse": "MSE", "slope": "Slope", "intercept": "Intercept"}),
}
SMALL = CLINIC[["a", "b", "c", "logistic"]]


def beside_rms(model, B, recorded_B, rng):
    name, indices = MODELS[model]
    selector = pybca.selector(name, formula=f"{model} ~ a + b + c + d + e + f + g")
    ours = pybca.validate(CLINIC, B, selector, rng=rng)
    theirs = RMS.loc[model, recorded_B].loc[list(indices.values())].set_axis(list(indices))
    if model == "logistic":
        theirs.loc["auc"] = theirs.loc["auc"] / 2 + [0.5, 0]
    assert list(ours.index) == list(indices)
    return ours, theirs


@pytest.mark.parametrize("model", MODELS)
def test_on_rs_resamples_it_equals_rms(model):
    ours, theirs = beside_rms(model, 20, 20, pybca.RSeed(1))
    assert_allclose(ours[["apparent", "optimism"]], theirs, atol=2e-4)
    assert_allclose(ours.corrected, ours.apparent - ours.optimism)


@pytest.mark.parametrize("model", MODELS)
def test_it_agrees_with_a_long_run_of_rms_within_its_monte_carlo_error(model):
    ours, theirs = beside_rms(model, 100, 5000, 1)
    assert (abs(ours.optimism - theirs.optimism) < 4 * ours.mc_error).all()


def test_the_calibration_curve_is_that_of_rms():
    ours = beside_rms("logistic", 20, 20, pybca.RSeed(1))[0].calibration
    theirs = pd.read_csv(RECORDED / "calibrate.csv")
    assert_allclose(ours.index, theirs.predy, atol=1e-5)
    # R smooths at some of the predictions and interpolates, where we smooth at the grid itself.
    assert_allclose(ours[["apparent", "corrected"]], theirs.iloc[:, 1:], atol=0.003)


@pytest.mark.parametrize(
    "design", [{}, {"strata": CLINIC.f}, {"cluster": np.arange(160) // 4}, {"n_jobs": 2}]
)
def test_the_selection_is_repeated_as_in_a_plain_loop(design):
    selector = pybca.selector("backward", family="poisson", formula="poisson ~ a + b + c + e")
    y = CLINIC.poisson.to_numpy()

    def scores(y, mean):
        line = sm.GLM(y, sm.add_constant(np.log(mean)), sm.families.Poisson()).fit().params
        return np.array([r2_score(y, mean), np.mean((y - mean) ** 2), *line[::-1]])

    with joblib.parallel_config(backend="threading"):
        drawn = pybca.replicate(CLINIC, 6, selector, rng=1, **design)
        table = pybca.validate(CLINIC, 6, selector, rng=1, **design)
    counts = drawn.Y.repeat(160 // drawn.Y.shape[1], axis=1)
    gaps = [
        scores(y.repeat(used), mean.repeat(used)) - scores(y, mean)
        for mean, used in zip(drawn.tt, counts, strict=True)
    ]
    assert len(set(drawn.models)) > 1
    assert_allclose(table.apparent, scores(y, drawn.t0), atol=1e-7)
    assert_allclose(table.optimism, np.mean(gaps, axis=0), atol=1e-7)
    assert_allclose(table.mc_error, np.std(gaps, axis=0, ddof=1) / 6**0.5, atol=1e-7)


def test_frequencies_stand_for_their_rows():
    counted = pybca.validate(SMALL, 5, "glm", freq_weights=CLINIC.w, rng=1)
    written_out = pybca.validate(SMALL.loc[SMALL.index.repeat(CLINIC.w)], 5, "glm", rng=1)
    pd.testing.assert_frame_equal(counted, written_out)


@pytest.mark.parametrize("labels", [[0, 1], ["no", "yes"], pd.Categorical(["z", "a"], ["z", "a"])])
def test_classifiers_selectors_and_functions_agree_on_any_labels(labels):
    data = SMALL.assign(logistic=pd.Series(labels).iloc[SMALL.logistic].array)
    metrics = ["auc", roc_auc_score, "brier", brier_score_loss, "slope"]
    expected = pybca.validate(SMALL, 4, "glm", metrics, rng=1)
    assert_allclose(expected.loc[["auc", "brier"]], expected.iloc[[1, 3]])
    for model in ("glm", LogisticRegression(C=1e12, solver="newton-cholesky", tol=1e-10)):
        assert_allclose(pybca.validate(data, 4, model, metrics, rng=1), expected, atol=1e-6)


def test_more_classes_have_a_brier_score_and_functions_but_no_curve():
    data, metrics = CLINIC[["a", "c", "f"]], {"log": log_loss, "squares": "brier"}
    table = pybca.validate(data, 4, LogisticRegression(), metrics, rng=1)
    chances = LogisticRegression().fit(data[["a", "c"]], data.f).predict_proba(data[["a", "c"]])
    squares = ((pd.get_dummies(data.f) - chances) ** 2).sum(axis=1).mean()
    assert dict(table.apparent) == pytest.approx(
        {"log": log_loss(data.f, chances), "squares": squares}
    )
    with pytest.raises(pybca.InputError, match="more than two classes"):
        table.plot()


def test_a_resample_that_selects_nothing_costs_only_the_line():
    selector = pybca.selector("forward", family="logistic", formula="logistic ~ b", criterion="bic")
    with pytest.warns(
        pybca.BootstrapWarning, match=r"30 resamples \('slope' on \d+, 'intercept' on"
    ):
        table = pybca.validate(CLINIC, 30, selector, rng=1)
    assert table.notna().all(axis=None)


def test_a_model_that_recalls_its_rows_is_doubted():
    with pytest.warns(pybca.BootstrapWarning, match="still too good"):
        pybca.validate(CLINIC[["a", "normal"]], 4, DecisionTreeRegressor(), "r2", rng=1)


def test_separating_predictions_have_no_slope():
    x = np.linspace(-1, 1, 40)
    lasso = pybca.selector("lasso", family="logistic", penalty=0.1)
    with pytest.warns(pybca.BootstrapWarning, match="there is no 'slope'"):
        table = pybca.validate((x, x > 0), 4, lasso, ["auc", "slope"], rng=1)
    assert table.corrected.tolist() == pytest.approx([1, np.nan], nan_ok=True)


def test_the_result_pickles_repeats_and_plots():
    from matplotlib.figure import Figure

    table = pickle.loads(pickle.dumps(pybca.validate(CLINIC[["d", "logistic"]], 5, "glm", "auc")))
    again = pybca.validate(CLINIC[["d", "logistic"]], 5, "glm", "auc", rng=table.attrs["seed"])
    assert pd.concat([table, again]).corrected.nunique() == 1
    lines = {line.get_label(): line for line in table.plot(Figure().subplots()).lines}
    assert_allclose(lines["apparent"].get_ydata(), sorted(CLINIC.groupby("d").logistic.mean()))
    assert_allclose(lines["corrected"].get_ydata(), table.calibration.corrected)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("glm", {"metrics": "roc"}, "metrics must be one of"),
        ("glm", {"metrics": []}, "at least one"),
        ("glm", {"metrics": [lambda y, p: 1, lambda y, p: 2]}, "different names"),
        ("glm", {"metrics": lambda y, p: y - p}, "one number"),
        ("ols", {"metrics": "auc", "response": "a"}, "not 0 and 1"),
        ("glm", {"family": "logistic"}, "independent of its resample"),
        ("glm", {"block_length": 4}, "independent of its resample"),
        (pybca.selector("glm", coef="a"), {}, "predict at the observed rows"),
        (LinearSVC(), {}, "needs probabilities"),
    ],
)
def test_bad_input_is_explained(model, options, message):
    with pytest.raises(pybca.InputError, match=message):
        pybca.validate(SMALL, 4, model, rng=1, **options)
