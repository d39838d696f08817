"""The families' fits, their draws and their sufficient statistics."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.linear_model import Ridge

import pybca

REGRESSIONS = [
    ("normal", {}),
    ("normal", {"sigma": 2}),
    ("residual", {}),
    ("wild", {}),
    ("wild", {"multiplier": "mammen"}),
    ("wild", {"multiplier": "normal"}),
    ("logistic", {}),
    ("poisson", {}),
    ("gamma", {}),
    ("gamma", {"link": "log", "shape": 3}),
]


def table(name, n=50):
    rng = np.random.default_rng(3)
    a, b = rng.uniform(size=(2, n))
    y = rng.gamma(4, 1 / (1 + a), n)
    y = {"logistic": (y > 2.5) * 1, "poisson": y.round().astype(int)}.get(name, y)
    return pd.DataFrame({"a": a, "b": b, "y": y})


def draws_of(model, size=20000):
    return model.draw_batch(np.random.default_rng(0), size)


def as_array(data):
    return (
        np.column_stack([np.asarray(part) for part in data])
        if type(data) is tuple
        else np.asarray(data)
    )


@pytest.mark.parametrize(("name", "options"), [*REGRESSIONS, ("multivariate_normal", {})])
def test_every_form_is_kept_and_batches_equal_single_draws(name, options):
    frame, first = table(name, 51), None
    polars = pl.DataFrame({column: frame[column].to_numpy() for column in frame})
    pairs = [(frame[["a", "b"]], frame.y), (polars.drop("y"), polars["y"])]
    for x in [frame, frame.to_numpy(), polars, *pairs]:
        before = as_array(x).copy()
        model = pickle.loads(pickle.dumps(pybca.family(name, **options).fit(x)))
        rng, draws = np.random.default_rng(0), draws_of(model, 3)
        for draw, row in zip(draws, model.sufficient_batch(draws), strict=True):
            data = model.resample(rng)
            assert type(data) is type(x)
            assert_allclose(as_array(data), as_array(model.assemble(draw)))
            assert_allclose(model.sufficient(data), row)
        first = as_array(data) if first is None else first
        assert_allclose(as_array(data), first)
        np.testing.assert_array_equal(as_array(x), before)


@pytest.mark.parametrize(
    "labels",
    [
        lambda y: y.astype(bool),
        lambda y: y.astype("int8"),
        lambda y: y.astype("boolean"),
        lambda y: y.map({0: "no", 1: "yes"}),
        lambda y: pd.Categorical.from_codes(y, ["well", "ill"]),
    ],
)
def test_a_binary_response_keeps_its_labels_and_other_columns_their_types(labels):
    numeric = table("logistic").assign(site=list("uv") * 25)
    data = numeric.assign(y=labels(numeric.y))
    family = pybca.family("logistic", response="y")
    drawn, plain = (family.fit(x).resample(np.random.default_rng(0)) for x in (data, numeric))
    pd.testing.assert_frame_equal(drawn, plain.assign(y=labels(plain.y)))


def test_narrow_responses_are_widened():
    rng = np.random.default_rng(0)
    assert pybca.family("poisson").fit(np.full(99, 127, np.int8)).resample(rng).max() > 127
    assert (pybca.family("normal").fit(pd.Series([1, 2, 9])).resample(rng) % 1).all()


@pytest.mark.parametrize(
    ("name", "options", "family"),
    [
        ("logistic", {}, sm.families.Binomial()),
        ("poisson", {}, sm.families.Poisson()),
        ("gamma", {"link": "log"}, sm.families.Gamma(sm.families.links.Log())),
        ("normal", {}, sm.families.Gaussian()),
    ],
)
def test_draws_centre_on_the_fit_with_weights_and_an_offset(name, options, family):
    data = table(name).assign(w=np.linspace(1, 3, 50), o=np.linspace(-0.3, 0.3, 50))
    M = sm.add_constant(data[["a", "b"]])
    fit = sm.GLM(data.y, M, family, data.o, var_weights=data.w).fit(tol=1e-14)
    model = pybca.family(name, response="y", weights="w", offset="o", **options).fit(data)
    draws = draws_of(model)
    assert_allclose(model.mean, fit.mu, rtol=1e-7)
    assert (np.abs(draws.mean(0) - fit.mu) < 5 * draws.std(0) / 20000**0.5).all()
    variance = family.variance(fit.mu)
    if name in ("gamma", "normal"):
        variance = variance / data.w * (1 / model.shape if name == "gamma" else fit.scale)
    assert_allclose(draws.var(0), variance, rtol=0.1)


@pytest.mark.parametrize("name", ["normal", "gamma", "logistic", "poisson", "multivariate_normal"])
def test_the_statistics_are_sufficient(name):
    """The log likelihood ratio of any two members of the family must be linear in them."""
    x = table(name)
    w = np.linspace(1, 2, 50) if name in ("normal", "gamma") else np.ones(50)
    model = pybca.family(name, **({"weights": w} if w[-1] > 1 else {})).fit(x)
    draws = draws_of(model, 60)

    def log_likelihood(t):
        eta = t + t**2 * x.a.to_numpy() + 0.3 * t * x.b.to_numpy()
        if name == "multivariate_normal":
            law = stats.multivariate_normal([t, 0, -t], np.eye(3) + t * np.outer(*[[1, t, 2]] * 2))
            return law.logpdf(draws.reshape(60, 50, 3)).sum(axis=1)
        return {
            "normal": stats.norm(eta, t / np.sqrt(w)).logpdf,
            "gamma": stats.gamma(3 * t * w, scale=1 / (3 * t * w * eta)).logpdf,
            "logistic": stats.bernoulli(1 / (1 + np.exp(-eta))).logpmf,
            "poisson": stats.poisson(np.exp(eta)).logpmf,
        }[name](draws).sum(axis=1)

    bb = model.sufficient_batch(draws)
    assert bb.shape[1] == {"logistic": 3, "poisson": 3, "multivariate_normal": 9}.get(name, 4)
    assert sm.OLS(log_likelihood(1.5) - log_likelihood(0.4), sm.add_constant(bb)).fit().ssr < 1e-14


def test_a_single_column_is_the_intercept_only_model(skewed):
    normal, gamma = (pybca.family(name).fit(skewed) for name in ("normal", "gamma"))
    assert_allclose(normal.sufficient(skewed), [skewed.sum(), 40 * skewed.var()])
    assert_allclose(normal.sigma, skewed.std(ddof=1))
    assert_allclose(pybca.family("normal", mle=True).fit(skewed).sigma, skewed.std())
    assert_allclose(gamma.sufficient(skewed), [skewed.sum(), np.log(skewed).sum()])
    assert gamma.shape == pytest.approx(stats.gamma.fit(skewed, floc=0)[0])


@pytest.mark.parametrize(
    ("name", "options", "kind"),
    [
        ("normal", {}, "nonrobust"),
        ("residual", {}, "nonrobust"),
        ("wild", {}, "HC2"),
        ("wild", {"multiplier": "mammen"}, "HC2"),
        ("wild", {"multiplier": "normal"}, "HC2"),
    ],
)
def test_standard_errors_match_their_closed_forms(name, options, kind):
    data, w = table(name, 20), np.linspace(1, 4, 20) ** (name != "residual")
    fit = sm.WLS(data.y, sm.add_constant(data[["a", "b"]]), w).fit(cov_type=kind)
    selector, family = (
        pybca.selector("ols", target="coef", weights=w),
        pybca.family(name, **options),
    )
    result = pybca.bagsd(data, 20000, selector, family=family, rng=1)
    assert_allclose(result.sd, fit.bse, rtol=0.03)
    assert (np.abs(result.smoothed.to_numpy() - fit.params) < 5 * fit.bse / 20000**0.5).all()


def test_multivariate_normal_has_the_samples_moments():
    x = table("normal", 8).assign(twice=lambda d: 2 * d.a, constant=4.0).to_numpy()
    rows = draws_of(pybca.family("multivariate_normal").fit(x), 5000).reshape(-1, 5)
    assert (np.abs(rows.mean(0) - x.mean(0)) <= 5 * x.std(0, ddof=1) / 200).all()
    scale = np.outer(*[x.std(0, ddof=1)] * 2)
    assert (np.abs(np.cov(rows.T) - np.cov(x.T)) <= 0.04 * scale).all()


def test_grouped_binomial_equals_the_rows_written_out():
    groups = pd.DataFrame({"x": [0.0, 1, 2], "m": [10, 20, 30], "y": [0.2, 0.35, 0.7]})
    model = pybca.family("logistic", trials="m").fit(groups)
    ones = np.concatenate(
        [np.arange(m) < round(m * y) for m, y in zip(groups.m, groups.y, strict=True)]
    )
    rows = (groups.x.repeat(groups.m).to_numpy(), ones)
    long = pybca.family("logistic").fit(rows)
    assert_allclose(model.mean.repeat(groups.m), long.mean)
    assert_allclose(model.sufficient(groups), long.sufficient(rows))
    assert_allclose(draws_of(model).var(0), model.mean * (1 - model.mean) / groups.m, rtol=0.05)


@pytest.mark.parametrize(("name", "options"), [REGRESSIONS[i] for i in (0, 2, 3, 8, 9)])
@pytest.mark.parametrize(
    ("factor", "shift"), [(1e150, 0), (1e-150, 0), (1e300, 0), (1e-300, 0), (1, 1e9)]
)
@pytest.mark.filterwarnings("ignore:The selector fits by least squares")
def test_units_and_origin_do_not_matter(name, options, factor, shift):
    data, family = table(name), pybca.family(name, **options)
    level = 0 if name == "gamma" else shift
    moved = data * factor + [shift, shift, level]
    selector = pybca.selector("forward")
    before, after = (pybca.bagsd(x, 500, selector, family=family, rng=1) for x in (data, moved))
    assert_allclose(after.sd / factor, before.sd, rtol=1e-4)
    assert_allclose((after.smoothed - level) / factor, before.smoothed, rtol=1e-4)


def test_a_family_draws_from_the_selectors_full_model(trial):
    formula = "np.log(y) ~ dose + arm"
    model = pybca.family("normal").for_selector(pybca.selector("lasso", formula=formula)).fit(trial)
    assert_allclose(model.mean, sm.OLS.from_formula(formula, trial).fit().fittedvalues)
    draw = draws_of(model, 1)[0]
    assert_allclose(np.log(model.assemble(draw).y), draw)

    class Theirs:
        response, intercept = "a", False

    data = table("normal")
    model = pybca.family("wild").for_selector(Theirs()).fit(data)
    assert_allclose(model.mean, sm.OLS(data.a, data[["b", "y"]]).fit().fittedvalues)
    own = pybca.family("normal", formula="a ~ 1").for_selector(Theirs()).fit(data)
    assert_allclose(own.mean, data.a.mean())


@pytest.mark.parametrize(
    ("family", "selector", "message"),
    [
        ({"response": "a"}, {}, "same response"),
        ({"formula": "a ~ b"}, {"response": "y"}, "same response"),
        ({"response": 0}, {"formula": "y ~ b"}, "same response"),
        ({"sigma": "b"}, {}, "would use that column as a predictor"),
    ],
)
def test_a_family_and_selector_must_agree(family, selector, message):
    family, selector = pybca.family("normal", **family), pybca.selector("ols", **selector)
    with pytest.raises(pybca.InputError, match=message):
        pybca.replicate(table("normal"), 10, selector, family=family)


@pytest.mark.parametrize(
    ("name", "options", "x", "message"),
    [
        ("logistic", {}, [[1, 0], [2, 0], [3, 1], [4, 1]], "separation"),
        ("logistic", {}, [[0, 0], [0, 1], [1, 1], [1, 1]], "separation"),
        ("poisson", {}, [[0, 3], [0, 1], [1, 0], [1, 0]], "separation"),
        ("poisson", {}, [0], "separation"),
        ("logistic", {}, [0, 1, 2], "0 or 1"),
        ("logistic", {}, [0, 1, 0.5], "trials="),
        ("poisson", {}, [1.5, 2], "a count"),
        ("poisson", {"formula": "np.log(y) ~ 1"}, [3, 2], "must be a column"),
        ("gamma", {}, [1.0, 0.0], "positive"),
        ("gamma", {}, [1.0], "shape=10"),
        ("gamma", {"intercept": False}, [[-1, 1], [1, 2], [2, 3]], "not converge.*link='log'"),
        ("normal", {}, [1.0], "Pass sigma="),
        ("normal", {"formula": "np.sqrt(y) ~ 1"}, [1.0, 2.0], "np.log"),
        ("normal", {"sigma": [1, 2], "weights": [1, 2]}, [1.0, 2.0], "one option"),
        ("residual", {}, [[1, 2], [2, 5]], "more rows than coefficients"),
        ("wild", {"multiplier": "coin"}, [1, 2], "'mammen'"),
        ("variance_ratio", {}, [1.0, 2.0], "df="),
        ("variance_ratio", {"df": 3}, [1.0, 2.0], "a pair"),
        ("variance_ratio", {"df": (3, 4)}, [1.0, 2.0, 3.0], "two positive"),
        ("multivariate_normal", {}, [[1.0, 2.0]], "at least 2"),
    ],
)
def test_what_cannot_be_fitted_is_explained(name, options, x, message):
    with pytest.raises(pybca.InputError, match=message):
        pybca.family(name, **options).fit(np.array(x))


@pytest.mark.parametrize("name", ["normal", "logistic", "poisson", "gamma", "residual", "wild"])
def test_every_analysis_takes_the_family(name):
    data = table(name, 200)
    selector = pybca.selector("glm", family=name if name[0] in "lpg" else "normal", coef="a")
    replicates = pybca.replicate(data, 4000, selector, family=name, rng=1)
    bca, sd = pybca.bcapar(replicates).interval(), replicates.tt.std()
    hybrid = pybca.bcajack(data, 4000, selector, family=name, rng=1).interval()
    assert_allclose(hybrid, bca, atol=0.4 * sd)
    assert pybca.bagsd(replicates).sd == pytest.approx(sd, rel=0.03)


@pytest.mark.parametrize("name", ["logistic", "poisson", "gamma"])
def test_least_squares_beside_a_generalised_linear_family_is_warned_of(name):
    with pytest.warns(pybca.BootstrapWarning, match="fits by least squares") as caught:
        drawn = pybca.replicate(table(name), 9, "forward", family=name, rng=1)
    assert len(caught) == len(drawn.warnings) == 1
    assert not pybca.replicate(table(name).y, 9, "ols", family=name, rng=1).warnings


def test_an_array_of_weights_stays_with_rows_that_look_alike():
    x, weights = (np.arange(20) % 2, np.arange(20) // 2 % 2), np.linspace(1, 3, 20)
    data = pd.DataFrame({"x0": x[0], "w": weights, "y": x[1]})
    for family in (None, "logistic"):
        by_array, by_name = (
            pybca.replicate(
                d,
                5,
                pybca.selector("estimator", estimator=Ridge(), weights=w),
                family=family,
                rng=1,
            )
            for d, w in [(x, weights), (data, "w")]
        )
        assert_allclose(by_array.tt, by_name.tt)
