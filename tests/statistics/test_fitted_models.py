"""`bootstrap(fit)`, against plain loops of statsmodels on the same resamples."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LinearRegression
from statsmodels.miscmodels.ordinal_model import OrderedModel

import pybca
from pybca import BootstrapWarning, InputError, bootstrap

N = 240
RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"x": RNG.normal(size=N), "k": RNG.choice(["a", "b"], N)})
DATA = DATA.assign(id=np.arange(N) % 20, w=RNG.uniform(0.5, 2, N), o=RNG.normal(0, 0.3, N))
DATA["y"] = DATA.x + RNG.normal(size=20)[DATA.id] + RNG.normal(size=N) * (1 + DATA.x.abs()) / 2
DATA["hit"] = (DATA.x + RNG.logistic(size=N) > 0).astype(int)
DATA["count"] = RNG.poisson(DATA.w * RNG.gamma(2, np.exp(0.4 * DATA.x)))
DATA["misses"] = RNG.integers(1, 6, N)
DATA["level"] = np.digitize(DATA.x + RNG.logistic(size=N), [-1, 1])
DATA["time"] = 0.1 + RNG.exponential(np.exp(DATA.x / 2))
DATA["slopes"] = DATA.y + DATA.x * RNG.normal(size=20)[DATA.id]
DATA["entry"] = DATA.time * RNG.uniform(0, 0.5, N)
QUIET, FAMILIES = {"disp": 0}, sm.families
BFGS = {"method": "bfgs", "gtol": 1e-7, "maxiter": 500, "disp": 0}

FITS = {
    "OLS": lambda d: smf.ols("y ~ x + k", d).fit(),
    "OLS, arrays": lambda d: sm.OLS(d.y.to_numpy(), sm.add_constant(d.x.to_numpy(), False)).fit(),
    "WLS": lambda d: smf.wls("y ~ x - 1", d, weights=d.w).fit(),
    "GLM, normal": lambda d: smf.glm("y ~ x", d, offset=d.o, var_weights=d.w).fit(),
    "GLM, trials": lambda d: smf.glm("count + misses ~ x", d, family=FAMILIES.Binomial()).fit(),
    "GLM, Poisson": lambda d: smf.glm(
        "count ~ x", d, family=FAMILIES.Poisson(), exposure=d.w, offset=d.o
    ).fit(),
    "GLM, fractional freq_weights": lambda d: smf.glm("y ~ x", d, freq_weights=d.w).fit(),
    "GLM, Tweedie": lambda d: smf.glm(
        "count ~ x", d, family=FAMILIES.Tweedie(var_power=1.5), var_weights=d.w
    ).fit(),
    "Logit": lambda d: smf.logit("hit ~ x + k", d, offset=d.o).fit(**QUIET),
    "Probit": lambda d: smf.probit("hit ~ x", d).fit(**QUIET),
    "Poisson": lambda d: smf.poisson("count ~ x + k", d, exposure=d.w).fit(**QUIET),
    "NegativeBinomial": lambda d: smf.negativebinomial("count ~ x", d, exposure=d.w).fit(**BFGS),
    "MNLogit": lambda d: smf.mnlogit("level ~ x + k", d).fit(**QUIET),
    "OrderedModel": lambda d: OrderedModel(d.level, d[["x"]], distr="logit", offset=d.o).fit(
        **BFGS
    ),
    "QuantReg": lambda d: smf.quantreg("y ~ x", d).fit(0.3, max_iter=5000),
    "RLM": lambda d: smf.rlm("y ~ x", d, M=sm.robust.norms.HuberT(1.0)).fit(),
    "PHReg": lambda d: smf.phreg(
        "time ~ x + o", d, status="hit", entry="entry", strata="k", ties="efron"
    ).fit(),
}
GROUPED = {
    "MixedLM": lambda d: smf.mixedlm("y ~ x", d, groups="id").fit(),
    "MixedLM, components": lambda d: smf.mixedlm(
        "slopes ~ x", d, groups="id", re_formula="1", vc_formula={"x": "0 + x"}
    ).fit(reml=False),
    "GEE": lambda d: smf.gee(
        "count ~ x", "id", d, family=FAMILIES.Poisson(), exposure=d.w,
        cov_struct=sm.cov_struct.Exchangeable(),
    ).fit(),
}  # fmt: skip
few = pytest.mark.filterwarnings("ignore::UserWarning")


def resamples(count, **design):
    """The data sets that seed 1 draws."""
    counts = pybca.replicate(np.arange(N), count, np.mean, rng=1, **design).Y
    if not design:
        return [DATA.loc[DATA.index.repeat(row)].reset_index(drop=True) for row in counts]
    drawn = ([DATA[DATA.id == j] for j in np.arange(20).repeat(row)] for row in counts)
    return [
        pd.concat([g.assign(id=i) for i, g in enumerate(gs)], ignore_index=True) for gs in drawn
    ]


@few
@pytest.mark.parametrize("name", [*FITS, *GROUPED])
def test_each_model_equals_a_plain_loop(name):
    refit = (FITS | GROUPED)[name]
    fit, design = refit(DATA), {"cluster": DATA.id} if name in GROUPED else {}
    result = bootstrap(fit, B=10, m=2, rng=1)
    assert_array_equal(result.estimate, np.ravel(fit.params))
    if isinstance(fit.params, pd.Series):
        assert list(result.names) == fit.params.index.tolist() or len(fit.params) == 1
    loop = [np.ravel(refit(each).params) for each in resamples(3, **design)]
    gaps = (result.replicates.tt[:3].reshape(3, -1) - loop) / np.fmax(np.ravel(fit.bse), 0.01)
    assert np.abs(gaps).max() < 0.01


@few
@pytest.mark.parametrize(
    "name", ["OLS, arrays", "GLM, trials", "MNLogit", "OrderedModel", "MixedLM"]
)
def test_func_gets_a_refit_like_the_fit(name):
    fit, seen = (FITS | GROUPED)[name](DATA), []

    def func(refit):
        seen.append(refit)
        return np.ravel(refit.params)[0]

    bootstrap(fit, func, B=10, m=2, rng=1)
    assert type(seen[-1]) is type(fit)
    assert list(getattr(seen[-1].params, "index", [])) == list(getattr(fit.params, "index", []))


@pytest.mark.parametrize("name", ["OLS", "WLS", "GLM, Poisson", "Logit", "Probit", "Poisson"])
def test_batched_models_match_their_robust_errors(name, monkeypatch):
    fit, calls = FITS[name](DATA), []
    robust = fit.model.fit(cov_type="HC0", **({} if "LS" in name else QUIET)).bse
    original = type(fit.model).fit
    monkeypatch.setattr(
        type(fit.model), "fit", lambda *a, **k: calls.append(1) or original(*a, **k)
    )
    # Four Monte Carlo errors are 4.5%, and the two differ by terms of order 1/n.
    assert_allclose(bootstrap(fit, B=4000, rng=1).se, robust, rtol=0.045 + 10 / N)
    assert len(calls) < 10


@few
def test_func_can_predict_by_formula():
    def func(refit):
        return refit.predict(pd.DataFrame({"x": [1.0], "k": ["b"]})).iloc[0] + refit.bse["x"]

    def robust(d):
        return smf.ols("y ~ x + k", d).fit(cov_type="HC3")

    result = bootstrap(robust(DATA), {"f": func, "r2": lambda r: r.rsquared}, B=10, m=2, rng=1)
    loop = [[func(robust(each)), robust(each).rsquared] for each in resamples(3)]
    assert_allclose(result.replicates.tt[:3], loop)


@few
def test_labels_follow_the_rows_that_the_model_used():
    data = DATA.assign(x=DATA.x.mask(DATA.index < 5)).set_axis(DATA.index[::-1])
    expected = bootstrap(FITS["OLS"](data.dropna()), cluster=data.dropna().id, rng=1).summary()
    clustered = smf.ols("y ~ x + k", data).fit("pinv", "cluster", {"groups": data.dropna().id})
    results = [bootstrap(FITS["OLS"](data), cluster=each, rng=1) for each in ("id", data.id)]
    for result in [*results, bootstrap(clustered, rng=1)]:
        pd.testing.assert_frame_equal(result.summary(), expected)
    assert_allclose(expected["se"], clustered.bse, rtol=0.15)


@pytest.mark.parametrize("func", [None, lambda refit: refit.params])
@few
def test_whole_frequency_weights_count_observations(func):
    table = pd.DataFrame({"hit": [0, 1, 0, 1], "x": [0, 0, 1, 1], "n": [7000, 3000, 4000, 6000]})
    fit = smf.glm("hit ~ x", table, family=FAMILIES.Binomial(), freq_weights=table.n).fit()
    result = bootstrap(fit, func, B=200, rng=1)
    assert result.se["x"] == pytest.approx(np.sqrt((1 / table.n).sum()), rel=4 / 400**0.5)


@few
def test_a_quantile_fit_that_has_settled_needs_no_absolute_tolerance():
    fit = smf.quantreg("I(1e9 * y) ~ x + k", DATA).fit()
    small = bootstrap(smf.quantreg("y ~ x + k", DATA).fit(), B=10, m=2, rng=1).replicates
    large = bootstrap(fit, B=10, m=2, rng=1).replicates
    assert large.B == small.B == 10
    assert_allclose(large.tt[:, 2] / 1e9, small.tt[:, 2], atol=0.05 * fit.bse["x"] / 1e9)


def test_an_absent_level_costs_only_its_own_coefficient():
    data = DATA.assign(k=DATA.k.mask(DATA.index < 2, "rare"))
    with pytest.warns(BootstrapWarning, match="rare"):
        replicates = bootstrap(FITS["OLS"](data), B=300, rng=1).replicates
    lost = np.isnan(replicates.to_frame())
    assert_array_equal(lost.pop("k[T.rare]"), ~replicates.Y[:, :2].any(axis=1))
    assert not lost.any(axis=None)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "refit",
    [
        lambda d: smf.logit("hit ~ z", d).fit(**QUIET),
        lambda d: smf.glm("hit ~ z", d, family=FAMILIES.Binomial()).fit(),
        lambda d: smf.poisson("hit ~ z", d).fit(**QUIET),
        lambda d: smf.negativebinomial("I(hit * (1 + count)) ~ z", d).fit(**BFGS),
        lambda d: smf.mnlogit("hit ~ z", d).fit(**QUIET),
        lambda d: OrderedModel(d.hit, d[["z"]], distr="logit").fit(**BFGS),
        lambda d: smf.phreg("time ~ z", d, status="hit").fit(),
        lambda d: smf.gee(
            "hit ~ z", d.index // 60 * 100 + d.index, d, family=FAMILIES.Binomial()
        ).fit(),
    ],
)
def test_separation_is_a_failure(refit):
    """Two of the 20 rows with z = 1 are hits, and a resample without both has no estimate."""
    data = DATA[:60].assign(z=1.0 * (DATA.index[:60] < 20))
    data.loc[:19, "hit"] = [1, 1] + [0] * 18
    result = bootstrap(refit(data), B=16, m=3, rng=1)
    counts = pybca.replicate(np.arange(60), 16, np.mean, rng=1).Y
    assert result.replicates.B == counts[:, :2].any(axis=1).sum() < 16


@pytest.mark.parametrize("name", ["OLS", "WLS", "GLM, trials", "GLM, Poisson", "Logit", "Poisson"])
@few
def test_drawing_from_the_model_gives_its_own_errors(name):
    fit = FITS[name](DATA)
    result = bootstrap(fit, B=4000, family="model", rng=1)
    assert_allclose(result.se, fit.bse, rtol=0.045 + 10 / N)


@pytest.mark.parametrize("name", ["NegativeBinomial", "MNLogit", "OrderedModel", "MixedLM"])
@few
def test_other_models_draw_what_they_predict(name):
    from pybca._statistics.fits.call import _refitter

    fit = (FITS | GROUPED)[name](DATA)
    draws = _refitter(fit).draw(np.random.default_rng(1), 4000, np.arange(N))
    mean = np.asarray(fit.predict())
    if mean.ndim == 2:
        mean, variance = mean @ [0, 1, 2], mean @ [0, 1, 4] - (mean @ [0, 1, 2]) ** 2
    elif name == "MixedLM":
        variance = fit.scale + fit.cov_re.iloc[0, 0]
        assert np.cov(draws[:, 0], draws[:, 20])[0, 1] == pytest.approx(variance - fit.scale, 0.15)
    else:
        variance = mean + fit.params["alpha"] * mean**2
    assert np.abs((draws.mean(axis=0) - mean) / np.sqrt(variance / 4000)).max() < 4.5
    assert np.mean(draws.var(axis=0) / variance) == pytest.approx(1, abs=0.03)
    assert bootstrap(fit, B=10, m=2, family="model", rng=1).replicates.B == 10


@pytest.mark.parametrize(
    ("formula", "family"),
    [
        ("time ~ x", FAMILIES.Gamma(FAMILIES.links.Log())),
        ("time ~ x", FAMILIES.InverseGaussian(FAMILIES.links.Log())),
        ("count ~ x", FAMILIES.NegativeBinomial(alpha=0.5)),
    ],
)
def test_a_glm_draws_with_the_variance_of_its_family(formula, family):
    from pybca._statistics.fits.call import _refitter

    weights = DATA.misses if formula.startswith("time") else None
    fit = smf.glm(formula, DATA, family=family, var_weights=weights).fit()
    draws = _refitter(fit).draw(np.random.default_rng(1), 4000, np.arange(N))
    variance = fit.scale * family.variance(fit.mu) / fit.model.var_weights
    gaps = (draws - fit.mu) / np.sqrt(variance)
    assert np.abs(gaps.mean(axis=0)).max() < 4.5 / 4000**0.5
    assert np.mean(gaps**2) == pytest.approx(1, abs=4 * np.std(gaps**2) / gaps.size**0.5)


class Mine(sm.OLS):
    pass


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("fit", "options", "words"),
    [
        (lambda: smf.ols("y ~ x", DATA), {}, r"model.fit\(\)"),
        (lambda: smf.gls("y ~ x", DATA).fit(), {}, r"lambda d: GLS.from_formula"),
        (lambda: Mine(DATA.y, DATA.x).fit(), {}, "can't refit this Mine"),
        (lambda: LinearRegression().fit(DATA[["x"]], DATA.y), {}, r"lambda X, y: clone"),
        (lambda: smf.ols("y ~ x", DATA).fit_regularized(alpha=0.1), {}, "penalised"),
        (lambda: smf.logit("hit ~ x", DATA).fit(maxiter=1, **QUIET), {}, "can't repeat this fit"),
        (lambda: smf.glm("y ~ x + w", DATA).fit_constrained("x = w"), {}, "can't repeat this fit"),
        (lambda: smf.ols("y ~ x + I(2 * x)", DATA).fit(), {}, "depend on each other"),
        (lambda: smf.ols("y ~ x", DATA).fit("pinv", "HAC", {"maxlags": 2}), {}, "block_length"),
        (lambda: FITS["OLS"](DATA), {"by": "k"}, "change the fit"),
        (lambda: FITS["OLS"](DATA), {"design": pybca.Survey(DATA.w)}, "pybca.weighted"),
        (lambda: FITS["OLS"](DATA), {"cluster": "firm"}, "names no column"),
        (lambda: FITS["OLS"](DATA), {"family": "wild"}, "must be 'model'"),
        (lambda: FITS["OLS"](DATA), {"func": "mean"}, "function of a refit"),
        (lambda: FITS["RLM"](DATA), {"family": "model"}, "no distribution"),
        (lambda: GROUPED["GEE"](DATA), {"cluster": "k"}, "groups whole"),
    ],
)
def test_refusals(fit, options, words):
    with pytest.raises(InputError, match=words):
        bootstrap(fit(), **options)
