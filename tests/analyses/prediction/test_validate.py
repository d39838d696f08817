"""validate against R's rms, and against a plain loop."""

import pickle
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from sklearn.ensemble import GradientBoostingClassifier
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.metrics import brier_score_loss, log_loss, r2_score, roc_auc_score
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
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
    optimisms = [
        scores(y.repeat(used), mean.repeat(used)) - scores(y, mean)
        for mean, used in zip(drawn.tt, counts, strict=True)
    ]
    left_out = [scores(y[k == 0], mean[k == 0]) for mean, k in zip(drawn.tt, counts, strict=True)]
    left_out = np.mean(left_out, axis=0)
    assert_allclose(table.out_of_bag, [1 - left_out[1] / y.var(), *left_out[1:]], atol=1e-7)
    assert len(set(drawn.models)) > 1
    assert dict(table.selected) == {t: np.mean([t in m for m in drawn.models]) for t in "abce"}
    assert_allclose(table.apparent, scores(y, drawn.t0), atol=1e-7)
    assert_allclose(table.optimism, np.mean(optimisms, axis=0), atol=1e-7)
    assert_allclose(table.mc_error, np.std(optimisms, axis=0, ddof=1) / 6**0.5, atol=1e-7)


def test_frequencies_stand_for_their_rows():
    counted = pybca.validate(SMALL, 5, "glm", freq_weights=CLINIC.w, rng=1)
    expanded = pybca.validate(SMALL.loc[SMALL.index.repeat(CLINIC.w)], 5, "glm", rng=1)
    pd.testing.assert_frame_equal(counted, expanded)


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


def test_a_linear_model_with_too_many_terms_is_warned_of():
    X = np.random.default_rng(0).normal(size=(60, 26))
    with pytest.warns(pybca.BootstrapWarning, match="still too good"):
        pybca.validate(X, 10, "ols", "r2", rng=1)


@pytest.mark.filterwarnings("ignore::pybca.BootstrapWarning")
def test_a_model_that_memorises_coin_flips_has_no_skill():
    rng = np.random.default_rng(0)
    data = rng.normal(size=(400, 4)), rng.integers(0, 2, 400)
    model = GradientBoostingClassifier(n_estimators=30, learning_rate=0.3, random_state=0)
    table = pybca.validate(data, 10, model, ["auc", roc_auc_score, "slope"], rng=1)
    assert table.apparent["auc"] > 0.9 and table.attrs["method"] == ".632+"
    # The AUC of 400 coin flips has a standard error of 0.03.
    assert_allclose(table.corrected, [0.5, 0.5, 0], atol=0.15)
    assert abs(table.corrected["auc"] - 0.5) < 0.07
    assert_allclose(table.corrected, table.apparent - table.optimism)
    assert table.corrected["slope"] == table.out_of_bag["slope"] and table.selected is None
    curve = table.calibration
    assert_allclose(curve.corrected, curve.out_of_bag)
    assert abs(curve.corrected - 0.5).max() < 0.15 < abs(curve.apparent - 0.5).max()


def test_the_correction_of_a_tree_is_prediction_errors():
    data, tree = CLINIC[["a", "c", "normal"]], DecisionTreeRegressor(max_depth=4, random_state=0)
    table = pybca.validate(data, 60, tree, ["mse", "r2"], rng=1)
    expected = pybca.prediction_error(data, 60, tree, rng=1).e632plus
    # That averages each row's losses first, and this each resample's.
    assert table.corrected["mse"] == pytest.approx(expected, abs=table.mc_error["mse"])
    assert table.corrected["r2"] == pytest.approx(
        1 - table.corrected["mse"] / data.normal.var(ddof=0)
    )


@pytest.mark.parametrize(
    ("model", "method"),
    [
        (make_pipeline(StandardScaler(), Ridge()), "harrell"),
        (GridSearchCV(Ridge(), {"alpha": [1, 9]}, cv=2), "harrell"),
        (make_pipeline(StandardScaler(), KNeighborsRegressor()), ".632+"),
        (GridSearchCV(make_pipeline(Ridge()), {"ridge": [KNeighborsRegressor()]}, cv=2), ".632+"),
    ],
)
def test_only_linear_models_get_harrells_correction(model, method):
    assert pybca.validate(CLINIC[["a", "normal"]], 2, model, "r2", rng=1).attrs["method"] == method


def test_a_metric_may_refuse_the_rows_left_out():
    def of_many(y, predicted):
        assert len(y) > 100
        return np.mean(y - predicted)

    table = pybca.validate(SMALL, 4, "glm", of_many, rng=1)
    assert table.corrected.notna().all() and table.out_of_bag.isna().all()


@pytest.mark.parametrize(("scale", "shift"), [(1, 1.7e9), (1, 1e11), (1e-12, 0)])
def test_the_units_of_the_response_change_neither_slope_nor_curve(scale, shift):
    data = CLINIC[["a", "c", "normal"]]
    plain = pybca.validate(data, 10, "ols", ["r2", "slope"], rng=1)
    moved = data.assign(normal=data.normal * scale + shift)
    moved = pybca.validate(moved, 10, "ols", ["r2", "slope"], rng=1)
    assert_allclose(moved, plain, atol=1e-4)
    assert_allclose(moved.calibration.optimism / scale, plain.calibration.optimism, atol=1e-3)


TERMS = "a + b + c + d + e + f + g"
CLUSTERS = np.arange(160) // 4


@pytest.mark.parametrize("model", MODELS)
def test_a_fit_equals_rms_too(model):
    fit = smf.logit if model == "logistic" else smf.ols
    fit = fit(f"{model} ~ {TERMS}", CLINIC).fit(**({"disp": 0} if model == "logistic" else {}))
    before = pickle.dumps((fit.params, fit.model.endog, fit.model.exog))
    selector, _ = beside_rms(model, 20, 20, pybca.RSeed(1))
    table = pybca.validate(fit, 20, rng=pybca.RSeed(1))
    assert_allclose(table, selector, atol=1e-6)
    assert_allclose(table.calibration, selector.calibration, atol=1e-6)
    assert table.selected is None
    assert before == pickle.dumps((fit.params, fit.model.endog, fit.model.exog))


@pytest.mark.parametrize(
    ("fit", "options", "design"),
    [
        (
            lambda: smf.ols("normal ~ a", CLINIC).fit("pinv", "cluster", {"groups": CLUSTERS}),
            {"family": "normal", "formula": "normal ~ a"},
            {"cluster": CLUSTERS},
        ),
        (
            lambda: smf.wls("normal ~ a", CLINIC, weights=CLINIC.w).fit(),
            {"family": "normal", "formula": "normal ~ a", "weights": "w"},
            {},
        ),
        (
            lambda: smf.probit("logistic ~ a", CLINIC).fit(disp=0),
            {"link": "probit", "formula": "logistic ~ a"},
            {},
        ),
        (
            lambda: smf.poisson("poisson ~ a", CLINIC, exposure=np.exp(CLINIC.o)).fit(disp=0),
            {"family": "poisson", "formula": "poisson ~ a", "offset": "o"},
            {},
        ),
        (
            lambda: smf.glm(
                "logistic ~ a", CLINIC, family=sm.families.Binomial(), freq_weights=CLINIC.w
            ).fit(),
            {"formula": "logistic ~ a"},
            {"freq_weights": CLINIC.w},
        ),
    ],
    ids=["clusters", "weights", "probit", "exposure", "frequencies"],
)
def test_a_fit_gives_what_its_selector_gives(fit, options, design):
    expected = pybca.validate(CLINIC, 5, pybca.selector("glm", **options), rng=1, **design)
    assert_allclose(pybca.validate(fit(), 5, rng=1), expected, atol=1e-5)


def cox(formula="time ~ a + b + c + d", **options):
    data = CLINIC.assign(time=np.ceil(10 * np.exp(-CLINIC.normal / 2)))
    status = (CLINIC.fold != 1).to_numpy(float)
    return smf.phreg(formula, data, status=status, ties="efron", **options).fit()


def test_a_cox_model_equals_rms_and_survival():
    theirs = pd.read_csv(RECORDED / "cox.csv", index_col=0)
    table = pybca.validate(cox(), 10, rng=pybca.RSeed(1))
    ours = table[["apparent", "optimism"]]
    assert_allclose(2 * ours.loc["concordance"] - [1, 0], theirs.loc["Dxy"], atol=1e-6)
    assert_allclose(ours.loc["slope"], theirs.loc["Slope"], atol=1e-4)
    assert table.out_of_bag.notna().all() and table.calibration.empty
    layered = pybca.validate(cox("time ~ a + b + c", strata=CLINIC.d.to_numpy()), 2, rng=1)
    assert_allclose(layered.apparent, [theirs.loc["stratified"].iloc[0], 1], atol=1e-6)


def test_late_entry_has_a_slope_but_no_concordance():
    fit = cox(entry=np.where(CLINIC.d, 0.5, 0))
    assert dict(pybca.validate(fit, 2, rng=1).apparent) == pytest.approx({"slope": 1})
    with pytest.raises(pybca.InputError, match="with entry="):
        pybca.validate(fit, 2, metrics="concordance")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pybca.validate(cox(), 4, "slope"), "metrics="),
        (lambda: pybca.validate(cox(), 4, metrics="auc"), "for a Cox model"),
        (lambda: pybca.validate(SMALL, 4, "glm", "concordance"), "metrics must be"),
        (lambda: pybca.validate(SMALL, 4), "model must be"),
        (lambda: pybca.validate(Ridge().fit(SMALL, SMALL.a), 4), r"validate\(\(X, y\), B, model"),
        (lambda: pybca.validate(smf.rlm("a ~ b", CLINIC).fit(), 4), "but x is a RLM"),
    ],
)
def test_a_wrong_call_on_a_fit_is_explained(call, message):
    with pytest.raises(pybca.InputError, match=message):
        call()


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
