"""A third party's selector or family writes one method, and gets what the built-ins have."""

import inspect
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy.special import expit
from sklearn import linear_model
from sklearn.base import clone
from statsmodels.api import GLM, Logit, PHReg, families

import pybca

EXAMPLE = Path(__file__).parents[2] / "plugins" / "example" / "pybca_example.py"
Ridge, NegativeBinomial = map(runpy.run_path(str(EXAMPLE)).get, ["Ridge", "NegativeBinomial"])
RNG = np.random.default_rng(0)
D = pd.DataFrame({"dose": RNG.uniform(1, 9, 90), "arm": list("abc") * 30})
D["w"] = RNG.uniform(1, 3, 90)
D["y"] = RNG.negative_binomial(2, 2 / (2 + D.w * np.exp(0.2 * D.dose + (D.arm == "c"))))


class LeastSquares(pybca.RegressionSelector):
    def fit_arrays(self, X, y, weights):
        return np.linalg.solve((X.T * weights) @ X, (X.T * weights) @ y)


class NormalErrors(pybca.RegressionFamily):
    sd: float = 1.0

    def fit_arrays(self, X, y, weights, offset):
        mean = X @ LeastSquares().fit_arrays(X, y - offset, weights) + offset
        spread = self.sd / np.sqrt(weights)
        return lambda rng: rng.normal(mean, spread), lambda y: X.T @ (weights * y)


def test_the_examples_are_short():
    source = EXAMPLE.read_text(encoding="utf-8").split("\n\n\n")
    lengths = [len(each.splitlines()) for each in source if "(pybca.Regression" in each]
    assert len(lengths) == 2 and max(lengths) < 20


def test_ridge_takes_formulas_and_factors():
    def half(values):
        return values / 2

    ridge = Ridge(penalties=[7], formula="y ~ arm + half(dose)", target="coef")
    X = np.column_stack([D.arm == "b", D.arm == "c", half(D.dose)])
    drawn = pybca.replicate(D, 4, ridge, rng=1)
    assert drawn.names == ("Intercept", "arm[T.b]", "arm[T.c]", "half(dose)")
    for values, counts in zip(drawn.tt, drawn.Y, strict=True):
        fit = linear_model.Ridge(7).fit(X, D.y, sample_weight=counts)
        assert_allclose(values, [fit.intercept_, *fit.coef_])
    pybca.testing.check_selector(ridge, D)
    assert "penalties" in inspect.signature(Ridge).parameters


def test_the_negative_binomial_takes_formulas_factors_and_offsets():
    family = NegativeBinomial(formula="y ~ dose + arm", offset=np.log(D.w))
    fit = smf.negativebinomial("y ~ dose + arm", D, exposure=D.w).fit(disp=0, maxiter=200)
    mean, model = fit.predict(), family.fit(D)
    variance = mean + fit.params["alpha"] * mean**2
    errors = (model.draw_batch(np.random.default_rng(1), 2000) - mean) / np.sqrt(variance)
    for moment in (errors, errors**2 - 1):
        assert abs(moment.mean()) < 4 * moment.std() / np.sqrt(moment.size)
    assert model.resample(np.random.default_rng(1)).y.dtype == D.y.dtype
    pybca.testing.check_family(family, D)


@pytest.mark.parametrize(
    "options",
    [
        {"weights": "w", "target": "coef"},
        {"weights": D.w.to_numpy(), "formula": "y ~ 0 + arm + dose", "coef": "arm"},
        {"formula": "np.log1p(y) ~ dose", "at": [2, 3]},
        {"weights": "w", "target": "adj_r2"},
        {"intercept": False, "formula": "y ~ dose", "target": "r2"},
        {"formula": "y ~ dose + arm", "target": "selected"},
    ],
)
@pytest.mark.parametrize(
    "design",
    [
        {},
        {"strata": "arm"},
        {"cluster": np.arange(90) // 3},
        {"freq_weights": np.arange(90) % 4},
        {"block_length": 4},
        {"family": "wild"},
    ],
)
def test_least_squares_on_arrays_equals_the_built_in(options, design):
    ours, theirs = (
        pybca.replicate(D, 4, each, rng=1, **design)
        for each in (LeastSquares(**options), pybca.selector("ols", **options))
    )
    assert ours.names == theirs.names and ours.model == theirs.model
    assert_allclose(ours.t0, theirs.t0)
    assert_allclose(ours.tt, theirs.tt)


@pytest.mark.filterwarnings("ignore::pybca.BootstrapWarning")
@pytest.mark.parametrize("method", [{"sd_method": "vod"}, {"sd_method": "bab", "B2": 10}])
def test_it_serves_the_standard_errors_that_need_fitted_values(method):
    options = {"weights": "w", "coef": "dose"}
    ours, theirs = (
        pybca.bagsd(D, 20, each, rng=1, **method)
        for each in (LeastSquares(**options), pybca.selector("ols", **options))
    )
    assert ours.sd == pytest.approx(theirs.sd)


@pytest.mark.parametrize("x", [D, pl.from_pandas(D)])
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("ols", {"weights": "w", "coef": "dose"}),
        ("forward", {"sigma": "w", "target": "coef"}),
        ("polynomial", {"formula": "np.log1p(y) ~ dose", "at": [2], "degrees": [1, 3]}),
    ],
)
def test_normal_errors_on_arrays_equal_the_built_in(x, name, options):
    selector = pybca.selector(name, **options)
    sd = np.median(D.w) if "sigma" in options else 1.0
    ours, theirs = (
        pybca.replicate(x, 5, selector, family=each, rng=1)
        for each in (NormalErrors(), pybca.family("normal", sigma=sd))
    )
    assert_allclose(ours.tt, theirs.tt, atol=1e-10)


def test_a_link_and_a_response_of_labels():
    class Logistic(pybca.RegressionSelector):
        def fit_arrays(self, X, y):
            return Logit(y, X).fit(disp=0).params

        def mean(self, linear):
            return expit(linear)

    class Coin(pybca.RegressionFamily):
        def fit_arrays(self, X, y):
            return lambda rng: rng.random(len(y)) < y.mean()

    data = D.assign(y=np.where(D.y > 6, "many", "few"))
    ours, theirs = (
        pybca.replicate(data, 3, each, family=Coin(), rng=1) for each in (Logistic(), "glm")
    )
    assert_allclose(ours.tt, theirs.tt, rtol=1e-6)
    pybca.testing.check_family(Coin(), data)
    with pytest.raises(pybca.InputError, match="sufficient"):
        pybca.bcapar(ours)


def test_mistakes_are_explained():
    class Short(pybca.RegressionSelector):
        def fit_arrays(self, X, y):
            return [1.0]

    class Eager(pybca.RegressionFamily):
        def fit_arrays(self, X, y):
            return y

    for func, family, message in [
        (Ridge(weights="w"), None, "can't use weights="),
        (LeastSquares(weights="w"), NegativeBinomial(), "can't use weights="),
        (Short(), None, "each of the 5 columns"),
        ("ols", Eager(), r"a function draw\(rng\)"),
    ]:
        with pytest.raises(pybca.InputError, match=message):
            pybca.replicate(D, 3, func, family=family)
    with pytest.raises(TypeError, match="Write fit_arrays"):
        type("Own", (pybca.RegressionSelector,), {"fit": lambda self, x: x})


def test_an_option_may_share_a_built_in_ones_name():
    class Tuned(LeastSquares):
        trials: int = 3
        offset: float = 0.5

    assert_allclose(*(pybca.replicate(D, 3, each, rng=1).tt for each in (Tuned(), "ols")))


def test_the_built_ins_use_the_base_classes():
    assert isinstance(pybca.selector("lasso"), pybca.RegressionSelector)
    assert isinstance(pybca.family("poisson"), pybca.RegressionFamily)


def test_the_negative_binomials_sd_allows_for_its_fitted_dispersion():
    def fitted(y):
        def misfit(k):
            return -stats.nbinom.logpmf(y, k, k / (k + y.mean())).sum()

        k = optimize.minimize_scalar(misfit, bounds=(0.05, 50), method="bounded").x
        return k, k / (k + y.mean())

    rng = np.random.default_rng(0)
    y = rng.negative_binomial(1, 1 / 6, size=200)
    refits = [fitted(each) for each in rng.negative_binomial(*fitted(y), (300, 200))]
    result = pybca.bagsd(y, 3000, lambda y: np.mean(y == 0), family=NegativeBinomial(), rng=1)
    # The share of zeros is p**k. The sd of 300 refits has a relative error of 4%.
    assert result.sd == pytest.approx(np.std([p**k for k, p in refits]), rel=0.15)

    class WithoutDispersion(pybca.RegressionFamily):
        def fit_arrays(self, X, y, offset):
            draw, sufficient = NegativeBinomial().fit_arrays(X, y, offset)
            return draw, lambda y: sufficient(y)[:-1]

    with pytest.raises(AssertionError, match="leaves it out"):
        pybca.testing.check_family(WithoutDispersion(), y)


class Wrapped(pybca.RegressionSelector):
    """A scikit-learn model, whose intercept is kept or lost."""

    model: object = None
    is_right: bool = True

    def fit_arrays(self, X, y):
        if not self.is_right:
            return np.ravel(clone(self.model).fit(X, y).coef_)
        fit = clone(self.model).fit(X[:, 1:], y)
        return np.r_[fit.intercept_, np.ravel(fit.coef_)]


class WrappedLogistic(Wrapped):
    def mean(self, linear):
        return expit(linear)


BINARY = D[["dose"]].assign(y=1 * (D.y > 8))


@pytest.mark.parametrize(
    ("kind", "model", "data"),
    [
        (Wrapped, linear_model.Lasso(0.05), D),
        (Wrapped, linear_model.Lasso(1000), D),
        (Wrapped, linear_model.Ridge(), D),
        (Wrapped, linear_model.QuantileRegressor(quantile=0.9, alpha=0.01), D),
        (WrappedLogistic, linear_model.LogisticRegression(), BINARY),
    ],
)
def test_a_lost_intercept_is_refused_where_it_matters(kind, model, data):
    assert np.isfinite(pybca.replicate(data, 2, kind(model=model), rng=1).t0).all()
    for target in ("fitted", "coef", "r2"):
        with pytest.raises(pybca.InputError, match="must be the intercept"):
            pybca.replicate(data, 2, kind(model=model, is_right=False, target=target), rng=1)
    assert pybca.replicate(data, 2, kind(model=model, is_right=False, coef="dose"), rng=1).B == 2


@pytest.mark.parametrize(
    ("selector", "data"),
    [
        (WrappedLogistic(model=linear_model.LogisticRegression(), coef="dose"), BINARY),
        (Wrapped(model=linear_model.LogisticRegression(), coef="dose"), BINARY),
        (Wrapped(model=linear_model.PoissonRegressor(), coef="dose"), D),
    ],
)
def test_residuals_are_not_drawn_under_a_link_whether_or_not_it_is_declared(selector, data):
    with pytest.raises(pybca.InputError, match="residuals"):
        pybca.bagsd(data, 200, selector, sd_method="vod", rng=1)


def test_residuals_of_a_linear_model_are_drawn_for_a_binary_response_too():
    ours, built_in = (
        pybca.bagsd(BINARY, 1000, each, sd_method="vod", rng=1).sd
        for each in (LeastSquares(coef="dose"), pybca.selector("ols", coef="dose"))
    )
    assert ours == pytest.approx(built_in)


def test_a_regression_family_that_ignores_rng_is_refused():
    class Unseeded(pybca.RegressionFamily):
        def fit_arrays(self, X, y):
            return lambda rng: rng.normal(y) + stats.norm.rvs(size=len(y))

    with pytest.raises(pybca.InputError, match="random_state=rng"):
        pybca.replicate(D, 5, "ols", family=Unseeded(), rng=1)


class Cox(pybca.RegressionSelector):
    event: str | None = None
    has_baseline = True

    def fit_arrays(self, X, y, event):
        assert X[:, self.columns.index("dose")].min() >= 1 and len(self.columns) == 3
        return PHReg(y, X, status=event).fit().params


class CensoredExponential(pybca.RegressionFamily):
    """Lifetimes that are followed up to the time 1."""

    def fit_arrays(self, X, y, event=None):
        rate = np.exp(X @ GLM(event, X, families.Poisson(), exposure=y).fit().params)

        def draw(rng):
            times = rng.exponential(1 / rate)
            return {"y": np.minimum(times, 1), "event": times < 1}

        return draw, lambda y, event: X.T @ (event - rate * y)


LIVES = np.random.default_rng(1).exponential(np.exp(1 - 0.3 * D.dose))
TRIAL = D[["dose", "arm"]].assign(time=np.minimum(LIVES, 1), died=LIVES < 1)


@pytest.mark.parametrize("options", [{}, {"formula": "time ~ dose + arm"}])
@pytest.mark.parametrize("died", [TRIAL.died, 1 * TRIAL.died, np.where(TRIAL.died, "yes", "no")])
def test_a_cox_selector_gets_its_events_and_no_intercept(options, died):
    selector = Cox(event="died", target="coef", **options)
    drawn = pybca.replicate(TRIAL.assign(died=died), 2, selector, rng=1)
    assert set(drawn.names) == {"dose", "arm[T.b]", "arm[T.c]"}
    for values, counts in zip(drawn.tt, drawn.Y, strict=True):
        rows = TRIAL.iloc[np.arange(90).repeat(counts)].reset_index(drop=True)
        fit = smf.phreg("time ~ dose + arm", rows, status=1 * rows.died).fit()
        theirs = dict(zip(fit.model.exog_names, fit.params, strict=True))
        assert dict(zip(drawn.names, values, strict=True)) == pytest.approx(theirs)


@pytest.mark.parametrize("x", [TRIAL, pl.from_pandas(TRIAL.assign(died=TRIAL.died.astype(str)))])
def test_a_censored_family_redraws_the_events_that_the_selector_names(x):
    selector = Cox(event="died", coef="dose")
    family = CensoredExponential().for_selector(selector)
    pybca.testing.check_family(family, x)
    pybca.testing.check_selector(selector, x)
    data = family.fit(x).resample(np.random.default_rng(0))
    assert data["died"].dtype == x["died"].dtype
    assert np.array_equal(np.asarray(data["died"]).astype(str) == "True", data["time"] < 1)
    drawn = pybca.replicate(x, 150, selector, family=CensoredExponential(), rng=1)
    assert drawn.bb.shape == (150, 4)  # the family keeps its intercept
    se = smf.phreg("time ~ dose + arm", TRIAL, status=1 * TRIAL.died).fit().bse[-1]
    assert drawn.tt.std() == pytest.approx(se, rel=4 / np.sqrt(300))


@pytest.mark.parametrize("options", [{"target": "coef"}, {}, {"at": D[:3]}])
def test_a_selector_that_names_an_offset_takes_one(options):
    class Poisson(pybca.RegressionSelector):
        def fit_arrays(self, X, y, offset):
            return GLM(y, X, families.Poisson(), offset=offset).fit(tol=1e-12).params

        def mean(self, linear):
            return np.exp(linear)

    for given in ({"offset": "w"}, {}):
        ours, theirs = (
            pybca.replicate(D, 3, each, rng=1)
            for each in (
                Poisson(**given, **options),
                pybca.selector("glm", family="poisson", **given, **options),
            )
        )
        assert ours.names == theirs.names
        assert_allclose(ours.tt, theirs.tt, rtol=1e-6)


def test_an_option_named_columns_is_left_alone():
    class Own(LeastSquares):
        columns: int = 2

        def fit_arrays(self, X, y):
            return np.full(X.shape[1], self.columns)

    assert pybca.replicate(D, 2, Own(columns=3, coef="dose"), rng=1).t0 == 3


def test_mistakes_with_further_columns_are_explained():
    class Misspelt(pybca.RegressionFamily):
        def fit_arrays(self, X, y, event):
            return lambda rng: {"time": rng.exponential(y), "event": event}

    cox, events = Cox(event="died", coef="dose"), 1.0 * TRIAL.died.to_numpy()
    for func, family, message in [
        (Cox(coef="dose"), None, "needs event="),
        (Cox(event="dead"), None, "lacks the column 'dead'"),
        (cox, Misspelt(), "keys of what draw"),
        (Cox(event=events, formula="time ~ dose + arm"), CensoredExponential(), "a column's name"),
    ]:
        with pytest.raises(pybca.InputError, match=message):
            pybca.replicate(TRIAL, 3, func, family=family)
    with pytest.raises(pybca.InputError, match="residuals"):
        pybca.bagsd(TRIAL, 100, cox, sd_method="vod")
    for judge in (pybca.validate, pybca.prediction_error):
        with pytest.raises(pybca.InputError, match="only relative risks"):
            judge(TRIAL, 5, Cox(event="died"))
    with pytest.raises(pybca.InputError, match="target must be"):
        Cox(target="r2")
