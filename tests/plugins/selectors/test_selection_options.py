"""The elastic net, the relaxed lasso, lambda.1se, steps by p-values, and terms that are kept."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn.linear_model import ElasticNet, ElasticNetCV, Ridge, lasso_path
from sklearn.model_selection import PredefinedSplit

import pybca

N = 60
RNG = np.random.default_rng(3)
X = (RNG.normal(size=(N, 5)) + RNG.normal(size=(N, 1))) * [1, 3, 0.5, 1, 2] + [0, 9, 0, -2, 0]
Y = 4 + X[:, 0] - 0.2 * X[:, 1] + 2 * RNG.normal(size=N)
WIDE = np.column_stack([X, RNG.normal(size=(N, 145))])
W, FOLDS = RNG.uniform(1, 3, N), np.arange(N) % 5 + 1
D = pd.DataFrame(X[:, :3], columns=list("abc")).assign(arm=list("pqr") * 20, y=Y)
BINARY = D.assign(y=1 * (RNG.random(N) < expit(0.6 * X[:, 0])))
COUNTS = RNG.multinomial(N, np.ones(N) / N, size=3)
EXACT = {"tol": 1e-13, "max_iter": 10**6}


def coefficients(name, x, counts=COUNTS, **options):
    return pybca.selector(name, target="coef", **options).fit(x).from_counts(counts).value


@pytest.mark.parametrize("columns", [X, WIDE, np.c_[X, X[:, 0], np.ones(N)]])
@pytest.mark.parametrize("intercept", [True, False])
def test_the_elastic_net_is_scikit_learns(columns, intercept):
    options = {"penalty": 0.2, "l1_ratio": 0.4, "weights": W, "intercept": intercept}
    for ours, counts in zip(coefficients("lasso", (columns, Y), **options), COUNTS, strict=True):
        net = ElasticNet(0.2, l1_ratio=0.4, fit_intercept=intercept, **EXACT)
        net.fit(columns, Y, sample_weight=W * counts)
        assert_allclose(ours, np.r_[[net.intercept_] * intercept, net.coef_], atol=1e-7)


@pytest.mark.parametrize("columns", [X, WIDE])
def test_a_ratio_of_0_is_ridge_regression(columns):
    ours = coefficients("lasso", (columns, Y), COUNTS[:1], penalty=0.5, l1_ratio=0)[0]
    ridge = Ridge(0.5 * N).fit(columns, Y, sample_weight=COUNTS[0])
    assert_allclose(ours, np.r_[ridge.intercept_, ridge.coef_], atol=1e-8)


@pytest.mark.parametrize("columns", [X, WIDE])
@pytest.mark.parametrize("ratio", [0.5, 1])
def test_cross_validation_on_a_grid_is_scikit_learns(columns, ratio):
    grid = np.geomspace(5, 0.1, 25)
    options = {"penalty": grid, "l1_ratio": ratio, "criterion": "cv", "folds": FOLDS}
    ours = coefficients("lasso", (columns, Y), np.ones((1, N), int), **options)[0]
    net = ElasticNetCV(l1_ratio=ratio, alphas=grid, cv=PredefinedSplit(FOLDS), **EXACT)
    net.fit(columns, Y)
    assert grid[-1] < net.alpha_ < grid[0]
    assert_allclose(ours, np.r_[net.intercept_, net.coef_], atol=1e-7)


def test_cp_chooses_among_the_elastic_nets_on_a_grid():
    grid = np.geomspace(5, 0.01, 20)
    nets = [ElasticNet(each, l1_ratio=0.7, **EXACT).fit(X, Y) for each in grid]
    cp = [np.sum((Y - e.predict(X)) ** 2) + 2 * 2**2 * np.count_nonzero(e.coef_) for e in nets]
    ours = coefficients("lasso", (X, Y), np.ones((1, N), int), penalty=grid, l1_ratio=0.7, sigma=2)
    assert_allclose(ours[0, 1:], nets[np.argmin(cp)].coef_, atol=1e-8)


@pytest.mark.parametrize("name", ["lasso", "adaptive_lasso"])
@pytest.mark.parametrize("options", [{"penalty": 0.3}, {"criterion": "cv_1se"}, {}])
def test_relax_refits_the_columns_that_the_lasso_chose(name, options):
    shrunken, relaxed = (coefficients(name, (X, Y), relax=r, **options) for r in (False, True))
    for chosen, ours, counts in zip(shrunken != 0, relaxed, COUNTS, strict=True):
        fit = sm.WLS(Y, sm.add_constant(X)[:, chosen], weights=counts).fit()
        assert_allclose(ours[chosen], fit.params)
        assert not ours[~chosen].any()


@pytest.mark.parametrize("options", [{"keep": "x9"}, {"intercept": False, "penalty": 50}])
def test_a_relaxed_lasso_refits_a_few_of_thousands_of_columns(options):
    columns = np.random.default_rng(0).normal(size=(N, 5500))
    y = Y + 4 * columns[:, 5]
    fits = coefficients("lasso", (columns, y), **{"penalty": 2, "relax": True, **options})
    design = sm.add_constant(columns)[:, -fits.shape[1] :] * np.sqrt(COUNTS[0])[:, None]
    theirs = np.linalg.pinv(design[:, fits[0] != 0]) @ (y * np.sqrt(COUNTS[0]))
    assert (len(theirs) > 2) == ("keep" in options)
    assert_allclose(fits[0][fits[0] != 0], theirs)


def test_kept_columns_are_not_penalised_and_the_others_factors_are_glmnets():
    kept, free = sm.add_constant(X[:, [2, 4]]), X[:, [0, 1, 3]]
    residuals = (np.eye(N) - kept @ np.linalg.pinv(kept)) @ np.c_[free, Y]
    theirs = lasso_path(residuals[:, :3], residuals[:, 3], alphas=[0.3 * 5 / 3], **EXACT)[1]
    ours = coefficients("lasso", (X, Y), np.ones((1, N), int), penalty=0.3, keep=["x4", 2])[0]
    assert_allclose(ours[[1, 2, 4]], theirs[:, 0], atol=1e-9)
    assert_allclose(ours[[0, 3, 5]], np.linalg.pinv(kept) @ (Y - free @ theirs[:, 0]))


@pytest.mark.parametrize("family", [None, "logistic"])
@pytest.mark.parametrize("most", [None, 3])
def test_subsets_that_keep_a_term_are_the_candidates_that_have_it(family, most):
    data, rest = D if family is None else BINARY, ["a", "b", "c"]
    models = [["arm", *m] for size in range((most or 5) - 1) for m in combinations(rest, size)]
    assert_allclose(
        coefficients("subsets", data, family=family, keep="arm", max_size=most),
        coefficients("subsets", data, family=family, candidates=models),
    )


@pytest.mark.parametrize(("name", "options"), [("forward", {"sigma": 2}), ("fast_fsr", {})])
def test_forward_steps_after_kept_columns_are_those_on_the_residuals(name, options):
    kept = sm.add_constant(X[:, 3])
    residuals = (np.eye(N) - kept @ np.linalg.pinv(kept)) @ np.c_[X[:, [0, 1, 2, 4]], Y]
    ours = coefficients(name, (X, Y), np.ones((1, N), int), keep="x3", **options)[0]
    theirs = coefficients(name, residuals, np.ones((1, N), int), **options)[0]
    assert ours[4] != 0 and not ours.all()
    assert_allclose(ours[[1, 2, 3, 5]], theirs[1:])


WAYS = [
    ("subsets", {}),
    ("subsets", {"candidates": [[], ["a"]]}),
    ("forward", {}),
    ("forward", {"criterion": "pvalue"}),
    ("backward", {"criterion": "pvalue"}),
    ("stepwise", {}),
    ("stepwise", {"criterion": "pvalue", "start": "empty"}),
    ("fast_fsr", {}),
    ("lasso", {}),
    ("lasso", {"penalty": 0.05, "relax": True}),
    ("lasso", {"penalty": 0.05, "l1_ratio": 0.5, "standardize": True}),
    ("lasso", {"criterion": "cv", "folds": 6}),
    ("lasso", {"criterion": "cv_1se", "folds": 6}),
    ("lasso", {"criterion": "cv_1se", "folds": 6, "l1_ratio": 0.5, "penalty": [1, 0.1, 0.03]}),
    ("adaptive_lasso", {"criterion": "cv_1se", "folds": 6, "penalty": [1, 0.1, 0.03]}),
]
CASES = [(name, options, D) for name, options in WAYS] + [
    (name, {**options, "family": "logistic"}, BINARY) for name, options in WAYS if "fsr" not in name
]


@pytest.mark.parametrize(("name", "options", "data"), CASES)
def test_keeping_every_term_gives_the_full_model(name, options, data):
    full = coefficients("glm", data, family=options.get("family", "normal"))
    ours = coefficients(name, data, keep=["arm", "c", "b", "a"], **options)
    assert_allclose(ours, full, atol=1e-7)


@pytest.mark.parametrize(("name", "options", "data"), CASES)
def test_batches_equal_plain_calls_and_names_keep_their_order(name, options, data):
    selector = pybca.selector(name, keep="c", weights=W, target="coef", **options)
    statistic, rng = selector.fit(data), np.random.default_rng(0)
    rows, others = rng.integers(N, size=(2, 2, N))
    responses = data.y.to_numpy()[np.where(rng.random((2, N)) < 0.3, others, rows)]
    counts = np.array([np.bincount(each, minlength=N) for each in rows])
    batches = statistic.from_counts(counts), statistic.from_responses(responses, rows)
    for b, drawn in enumerate(rows):
        resamples = data.iloc[drawn], data.iloc[drawn].assign(y=responses[b])
        for batch, resample in zip(batches, resamples, strict=True):
            plain = statistic(resample)
            assert list(plain.value.index) == ["Intercept", "a", "b", "c", "arm[T.q]", "arm[T.r]"]
            assert_allclose(batch.value[b], plain.value, atol=1e-7)
            assert (
                batch.model[b] == plain.model == tuple(plain.value[1:].loc[lambda v: v != 0].index)
            )
            assert "c" in plain.model


@pytest.mark.parametrize(("name", "options", "data"), CASES)
def test_a_kept_level_that_is_absent_fails_only_what_rests_on_it(name, options, data):
    counts, without = 1 * (data.arm != "r").to_numpy()[None], data[data.arm != "r"]
    options = {**options, "keep": "arm"}
    lost = pybca.selector(name, coef="arm[T.r]", **options).fit(data)
    assert np.isnan(lost.from_counts(counts).value).all()
    with pytest.raises(pybca.InputError, match=r"arm\[T.r\]' can't be estimated"):
        lost(without)
    other = pybca.selector(name, coef="arm[T.q]", **options).fit(data)
    assert other.from_counts(counts).value[0] == pytest.approx(other(without).value)
    assert other(without).value != 0


def test_a_kept_interaction_keeps_its_margins_in_a_stepwise_search():
    selector = pybca.selector("forward", criterion="pvalue", formula="y ~ c * arm", keep="c:arm")
    assert len(selector.fit(D)(D).model) == 5


@pytest.mark.parametrize("family", [None, "poisson"])
def test_p_values_that_underflow_still_rank_the_terms(family):
    rng = np.random.default_rng(0)
    cause = rng.normal(size=3000)
    columns = np.c_[cause + 0.3 * rng.normal(size=3000), cause]
    y = rng.poisson(np.exp(4 + 0.3 * cause))
    statistic = pybca.selector("forward", criterion="pvalue", family=family, max_size=1)
    assert statistic.fit((columns, y))(columns, y).model == ("x1",)


@pytest.mark.parametrize(("name", "options", "data"), CASES)
def test_the_chosen_model_is_among_the_candidates(name, options, data):
    statistic = pybca.selector(name, keep="c", **options).fit(data)
    assert set(statistic(data).model) in list(map(set, statistic.candidates.model))


@pytest.mark.parametrize(("name", "options"), WAYS)
def test_frequency_weights_stand_for_repeated_rows(name, options):
    selector, copies = pybca.selector(name, keep="c", target="coef", **options), COUNTS[0]
    ours = pybca.replicate(D, 2, selector, freq_weights=copies, rng=1).t0
    repeated = D.iloc[np.arange(N).repeat(copies)]
    assert_allclose(ours, selector.fit(repeated)(repeated).value, atol=1e-9)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("lasso", {"l1_ratio": 1.5}, "from 0 to 1"),
        ("lasso", {"l1_ratio": 0}, "A ridge keeps them all"),
        ("lasso", {"relax": "yes"}, "relax must be"),
        ("lasso", {"criterion": "cv_1se", "penalty": 1}, "nothing to choose"),
        ("lasso", {"criterion": "pvalue"}, "criterion must be"),
        ("lasso", {"keep": ["d"]}, "keep must be among"),
        ("lasso", {"keep": [["a"]]}, "by name or position"),
        ("lasso", {"keep": ["a", "I(2 * a)"], "formula": "y ~ a + I(2 * a) + b"}, "Leave out"),
        ("subsets", {"keep": "arm", "max_size": 1}, "at least the 2 columns"),
        ("stepwise", {"enter": 0.01}, "'pvalue' when enter="),
        ("stepwise", {"criterion": "pvalue", "enter": 0.2}, "at most stay=0.1"),
        ("stepwise", {"criterion": "pvalue", "sigma": 1}, "pass weights="),
        ("stepwise", {"start": "null"}, "start must be"),
        ("backward", {"criterion": "pvalue", "enter": 0.01}, "Pass stay="),
        ("forward", {"criterion": "pvalue", "enter": 5}, "enter must lie"),
    ],
)
def test_bad_options_are_explained(name, options, message):
    with pytest.raises(pybca.InputError, match=message):
        pybca.selector(name, **options).fit(D)
