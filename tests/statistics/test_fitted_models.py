"""`bootstrap(fit)`, against plain loops of statsmodels on the same resamples."""

import copy

import joblib
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logit, ndtri
from scipy.stats import kstest
from sklearn.linear_model import LinearRegression
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.regression.mixed_linear_model import MixedLMParams

import pybca
from pybca import BootstrapWarning, InputError, bootstrap
from pybca._data.facts import with_facts
from pybca._statistics.fits.call import read_fit
from pybca._statistics.fits.solution import Solution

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
SEPARABLE = {
    "Logit": lambda d, terms: smf.logit(f"hit ~ {terms}", d).fit(**QUIET),
    "Probit": lambda d, terms: smf.probit(f"hit ~ {terms}", d).fit(**QUIET),
    "GLM": lambda d, terms: smf.glm(f"hit ~ {terms}", d, family=FAMILIES.Binomial()).fit(),
    "GLM, cloglog": lambda d, terms: smf.glm(
        f"hit ~ {terms}", d, family=FAMILIES.Binomial(FAMILIES.links.CLogLog())
    ).fit(),
    "Poisson": lambda d, terms: smf.poisson(f"hit ~ {terms}", d, exposure=d.w).fit(**QUIET),
    "NegativeBinomial": lambda d, terms: smf.negativebinomial(
        f"I(hit * (1 + count)) ~ {terms}", d
    ).fit(**BFGS),
    "MNLogit": lambda d, terms: smf.mnlogit(f"hit ~ {terms}", d).fit(**QUIET),
    "OrderedModel": lambda d, terms: OrderedModel(
        d.hit * (1 + (d.w > 1.2)), d[terms.split(" + ")], distr="logit"
    ).fit(**BFGS),
    "PHReg": lambda d, terms: smf.phreg(f"time ~ {terms}", d, status="hit").fit(),
    "PHReg, late entry": lambda d, terms: smf.phreg(
        f"time ~ {terms}", d, status="hit", entry="entry", ties="efron"
    ).fit(),
    "GEE": lambda d, terms: smf.gee(f"hit ~ {terms}", d.index, d, family=FAMILIES.Binomial()).fit(),
}
RARE = DATA[:60].assign(z=1.0 * (DATA.index[:60] < 20))
RARE.loc[:19, "hit"] = [1, 1] + [0] * 18
RARE_LEVEL = {
    "WLS": lambda d: smf.wls("y ~ k + x", d, weights=d.w).fit(cov_type="HC1"),
    "GLM": lambda d: smf.glm("time ~ k + x", d, family=FAMILIES.Gamma(FAMILIES.links.Log())).fit(),
    "Logit": lambda d: smf.logit("hit ~ k + x", d).fit(**QUIET),
    "NegativeBinomial": lambda d: smf.negativebinomial("count ~ k + x", d).fit(**BFGS),
    "MNLogit": lambda d: smf.mnlogit("level ~ k + x", d).fit(**QUIET),
    "OrderedModel": lambda d: OrderedModel.from_formula("level ~ k + x", d).fit(**BFGS),
    "RLM": lambda d: smf.rlm("y ~ k + x", d).fit(),
    "PHReg": lambda d: smf.phreg("time ~ k + x", d, status="hit").fit(),
    "MixedLM": lambda d: smf.mixedlm("y ~ k + x", d, groups="id").fit(),
    "GEE": lambda d: smf.gee("y ~ k + x", "id", d, cov_struct=sm.cov_struct.Exchangeable()).fit(),
}
INDEPENDENT = MixedLMParams.from_components(np.ones(2), np.eye(2))


def fixed_correlation(d):
    structure = sm.cov_struct.Exchangeable()
    structure.dep_params = 0.6
    return smf.gee("y ~ x", "id", d, cov_struct=structure, update_dep=False).fit(cov_type="naive")


OPTIONS = {
    "hasconst": lambda d: sm.OLS(d.y, d.w, hasconst=True).fit(use_t=False),
    "ignored offset": lambda d: smf.ols("y ~ x", d, offset=d.o).fit(),
    "fixed scale": lambda d: smf.wls("o ~ x", d, weights=d.w).fit(
        "qr", "fixed scale", {"scale": 2}
    ),
    "robust afterwards": lambda d: smf.ols("y ~ x", d).fit().get_robustcov_results("HC2"),
    "HAC": lambda d: smf.ols("y ~ x", d).fit("pinv", "HAC", {"maxlags": 3, "kernel": "uniform"}),
    "clusters": lambda d: smf.ols("y ~ x", d).fit(
        "pinv", "cluster", {"groups": d.id, "use_correction": False}, use_t=True
    ),
    "clusters, Poisson": lambda d: smf.poisson("count ~ x", d).fit(
        cov_type="cluster", cov_kwds={"groups": d.id}, **QUIET
    ),
    "clusters, Cox": lambda d: smf.phreg("time ~ x", d).fit(groups=d.id),
    "GLM, scale": lambda d: smf.glm("count ~ x", d, family=FAMILIES.Poisson()).fit(scale="dev"),
    "GLM, Newton": lambda d: smf.glm(
        "time ~ x", d, family=FAMILIES.Gamma(FAMILIES.links.Log())
    ).fit(method="newton"),
    "GLM, n_trials": lambda d: sm.GLM(
        d.hit / d.misses, d[["x", "w"]], family=FAMILIES.Binomial(), n_trials=d.misses.to_numpy()
    ).fit(),
    "nb1": lambda d: smf.negativebinomial("count ~ x", d, loglike_method="nb1").fit(**BFGS),
    "geometric": lambda d: smf.negativebinomial("count ~ x", d, loglike_method="geometric").fit(
        **BFGS
    ),
    "RLM, first scale": lambda d: smf.rlm("y ~ x", d).fit(update_scale=False, cov="H2"),
    "RLM, own start": lambda d: smf.rlm("y ~ x", d).fit(update_scale=False, start_params=[1, 0]),
    "RLM, biweight": lambda d: smf.rlm("y ~ x", d, M=sm.robust.norms.TukeyBiweight(3)).fit(
        scale_est=sm.robust.scale.HuberScale()
    ),
    "GEE, default times": lambda d: smf.gee(
        "y ~ x", "id", d, cov_struct=sm.cov_struct.Autoregressive(grid=False)
    ).fit(),
    "GEE, nested": lambda d: smf.gee(
        "y ~ x", "id", d, cov_struct=sm.cov_struct.Nested(), dep_data="0 + hit"
    ).fit(cov_type="bias_reduced"),
    "GEE, fixed correlation": fixed_correlation,
    "MixedLM, independent effects": lambda d: smf.mixedlm(
        "slopes ~ x", d, groups="id", re_formula="x"
    ).fit(free=INDEPENDENT),
}
few = pytest.mark.filterwarnings("ignore::UserWarning")


def resamples(count, **design):
    """The data sets that seed 1 draws."""
    counts = pybca.replicate(np.arange(N), count, np.mean, rng=1, **design).Y
    if not design:
        return [DATA.loc[DATA.index.repeat(row)].reset_index(drop=True) for row in counts]
    return [clustered(DATA, row) for row in counts]


def clustered(data, counts):
    """Each cluster as often as its count says, under a new label each time."""
    drawn = enumerate(np.arange(20).repeat(counts))
    return pd.concat([data[data.id == j].assign(id=i) for i, j in drawn], ignore_index=True)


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
    robust = smf.ols("y ~ x + k", data).fit("pinv", "cluster", {"groups": data.dropna().id})
    results = [bootstrap(FITS["OLS"](data), cluster=each, rng=1) for each in ("id", data.id)]
    for result in [*results, bootstrap(robust, rng=1)]:
        pd.testing.assert_frame_equal(result.summary(), expected)
    assert_allclose(expected["se"], robust.bse, rtol=0.15)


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
@pytest.mark.parametrize("with_func", [False, True])
@pytest.mark.parametrize("name", SEPARABLE)
def test_separation_costs_only_the_coefficient_that_diverges(name, with_func):
    """Two of the 20 rows with z = 1 are hits. Without both, the other rows give the estimate."""
    fit = SEPARABLE[name](RARE, "x + z")
    func = (lambda res: np.ravel(res.params)) if with_func else None
    found = pybca.replicate(fit, 16, func, on_error="keep", rng=1)
    lacking = np.flatnonzero(~found.Y[:, :2].any(axis=1))
    z = fit.model.exog_names.index("z")
    assert found.B == 16 and len(lacking) > 1
    assert_array_equal(np.flatnonzero(~np.isfinite(found.tt).all(axis=1)), lacking)
    for number in lacking:
        rest = RARE.loc[RARE.index.repeat(found.Y[number])].query("z == 0").reset_index(drop=True)
        expected = np.insert(np.ravel(SEPARABLE[name](rest, "x").params), z, -np.inf)
        assert_allclose(found.tt[number], expected, atol=2e-4)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", SEPARABLE)
def test_a_fit_that_is_itself_separated_is_refused(name):
    data = RARE[2:].reset_index(drop=True)
    if name == "Poisson":  # Its default method raises, in older versions.
        fit = smf.poisson("hit ~ x + z", data).fit(**BFGS)
    else:
        fit = SEPARABLE[name](data, "x + z")
    with pytest.raises(InputError, match=r"no finite estimate of \(?'z'"):
        bootstrap(fit, B=10, m=2)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["Logit", "GLM", "Probit"])
def test_a_function_of_a_separated_refit_has_its_limit(name):
    data = RARE.assign(
        hit=RARE.hit.mask(RARE.index >= 40, 1 * (RARE.index == 40)), g=RARE.index // 20
    )
    levels = pd.DataFrame({"g": [0, 1, 2]})
    funcs = {
        "chance": lambda res: np.asarray(res.predict(levels)),
        "b": lambda res: res.params.to_numpy(),
        "difference": lambda res: res.params.iloc[2] - res.params.iloc[1],
        "inverse": lambda res: 1 / res.params.iloc[0],
        "se": lambda res: res.bse.iloc[0],
    }
    found = pybca.replicate(SEPARABLE[name](data, "C(g)"), 40, funcs, on_error="keep", rng=1)
    hits, sizes = (found.Y * data.hit.to_numpy(), found.Y)
    shares = hits.reshape(40, 3, 20).sum(axis=2) / sizes.reshape(40, 3, 20).sum(axis=2)
    eta = (ndtri if name == "Probit" else logit)(shares)
    assert np.isinf(eta[:, [0, 2]]).all(axis=1).any()  # ∞ − ∞ has no sign
    assert_allclose(found.tt[:, :3], shares, atol=1e-7)
    expected = [eta[:, 0], eta[:, 1] - eta[:, 0], eta[:, 2] - eta[:, 0], eta[:, 2] - eta[:, 1]]
    assert_allclose(found.tt[:, 3:7], np.transpose(expected), atol=1e-6)
    assert not np.isinf(found.tt[:, 7]).any()
    assert_array_equal(np.isfinite(found.tt[:, 8]), np.isfinite(eta[:, 0]))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("func", [None, lambda res: res.params])
@pytest.mark.parametrize("name", ["Logit", "GLM", "MNLogit"])
@pytest.mark.parametrize("shift", [0, 1000])
def test_complete_separation_has_the_signs_that_the_data_fix(name, func, shift):
    x = np.arange(12.0) - 5.25 + shift
    data = pd.DataFrame({"x": x, "hit": [0, 0, 0, 0, 0, 1, 0, 1, 1, 1, 1, 1]})
    found = pybca.replicate(SEPARABLE[name](data, "x"), 30, func, on_error="keep", rng=1)
    assert found.B == 30
    for counts, (intercept, slope) in zip(found.Y, found.tt, strict=True):
        low, high = x[(counts > 0) & (data.hit == 0)].max(), x[(counts > 0) & (data.hit == 1)].min()
        assert (slope == np.inf) == (low < high)
        if low < high:  # The boundary, −intercept/slope, may lie anywhere between the two.
            assert_array_equal(intercept, -np.inf if low > 0 else np.inf if high < 0 else np.nan)


@pytest.mark.filterwarnings("ignore")
def test_a_level_that_lacks_one_response_keeps_its_other_equation():
    data = DATA[:60].assign(z=RARE.z)
    data.loc[:19, "level"] = [2] + [0, 1] * 9 + [0]
    found = pybca.replicate(smf.mnlogit("level ~ z", data).fit(**QUIET), 12, on_error="keep", rng=1)
    for counts, values in zip(found.Y, found.tt, strict=True):
        table = pd.crosstab(data.z, data.level, counts, aggfunc="sum").to_numpy()
        odds = np.log(table[:, 1:] / table[:, :1])
        assert_allclose(values, [*odds[0], *(odds[1] - odds[0])], atol=1e-6)
    assert np.isinf(found.tt).any()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", RARE_LEVEL)
def test_func_keeps_what_an_absent_level_leaves_determined(name):
    """The rare level is the reference, so the intercept and both contrasts go with it."""
    data = DATA.assign(k=DATA.k.mask(DATA.index.isin([0, 20, 40, 60]), "A"), copy=DATA.id)
    data.loc[[0, 20, 40, 60], ["hit", "level"]] = [[0, 0], [1, 1], [1, 2], [0, 1]]
    fit = RARE_LEVEL[name](data)

    def func(res):
        names = list(res.model.exog_names)
        b, errors = (
            np.asarray(each).reshape(len(each), -1)[:, 0] for each in (res.params, res.bse)
        )
        a = b[names.index("k[T.a]")] if "k[T.a]" in names else 0
        x, k = names.index("x"), names.index("k[T.b]")
        return [b[x], errors[x], b[k] - a, b[k], errors[k]]

    found = pybca.replicate(fit, 6, func, cluster="id", on_error="keep", rng=1)
    plain = pybca.replicate(fit, 6, cluster="id", on_error="keep", rng=1)
    lacking = np.flatnonzero(found.Y[:, 0] == 0)
    assert found.B == plain.B == 6 and len(lacking)
    assert_array_equal(np.flatnonzero(np.isnan(plain.tt).any(axis=1)), lacking)
    for number in lacking:
        expected = func(RARE_LEVEL[name](clustered(data, found.Y[number])))
        assert_allclose(found.tt[number], [*expected[:3], np.nan, np.nan], rtol=3e-3, atol=1e-4)


@few
def test_fixed_effects_of_the_clusters_leave_the_slope_and_the_fit_determined():
    def fitted(d):
        return smf.ols("y ~ x + C(id)", d).fit(cov_type="cluster", cov_kwds={"groups": d.id})

    def func(res):
        frame = res.model.data.frame
        effect = (res.predict(frame.assign(x=1)) - res.predict(frame.assign(x=0))).mean()
        return [res.params["x"], effect, res.rsquared, res.HC0_se["x"], res.params["C(id)[T.3]"]]

    found = pybca.replicate(fitted(DATA), 8, func, on_error="keep", rng=1)
    loop = [func(fitted(each))[:4] for each in resamples(8, cluster=DATA.id)]
    assert_allclose(found.tt[:, :4], loop, rtol=1e-7)
    assert_array_equal(np.isfinite(found.tt[:, 4]), found.Y[:, [0, 3]].all(axis=1))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", OPTIONS)
def test_a_refit_has_the_options_of_the_fit(name):
    def func(res):
        extra = res.rsquared if hasattr(res, "uncentered_tss") and "Quant" not in name else 0
        return [*np.ravel(res.params), *np.ravel(res.bse)[:2], np.ravel(res.pvalues)[0], extra]

    fit, by_cluster = OPTIONS[name](DATA), name.startswith(("cluster", "GEE", "MixedLM"))
    design = {"cluster": DATA.id} if by_cluster else {"block_length": 8} if "HAC" in name else {}
    found = pybca.replicate(fit, 3, func, rng=1, **design)
    rows = []
    pybca.replicate(np.arange(N), 3, lambda r: rows.append(r.copy()) or 0.0, rng=1, **design)
    drawn = [DATA.loc[each].reset_index(drop=True) for each in rows if len(set(each)) < N][-3:]
    drawn = resamples(3, **design) if by_cluster else drawn
    assert_allclose(found.tt, [func(OPTIONS[name](each)) for each in drawn], rtol=2e-3, atol=2e-4)


@few
def test_a_refit_has_its_own_rows_of_the_frame():
    data = DATA.assign(x=DATA.x.mask(DATA.index < 5)).set_axis(DATA.index[::-1] * 3)
    fit = smf.ols("y ~ x", data).fit()
    funcs = {
        "frame": lambda res: res.model.data.frame.dropna().w.mean(),
        "index": lambda res: data.w[res.resid.index].mean(),
        "y": lambda res: (res.model.data.frame.dropna().y - res.fittedvalues).std(),
        "residuals": lambda res: res.resid.std(),
    }
    found = pybca.replicate(fit, 5, funcs, rng=1)
    assert_allclose(found.tt[:, :2].T, [found.Y @ data.w[5:] / (N - 5)] * 2)
    drawn = pybca.replicate(fit, 5, funcs, family="model", rng=1)
    assert_allclose(drawn.tt[:, 2], drawn.tt[:, 3])
    with pytest.raises(pybca.StatisticError, match="time"):  # It would be the observed one.
        fit = smf.ols("np.log(time) ~ x", DATA).fit()
        pybca.replicate(fit, 5, lambda res: res.model.data.frame["time"].mean(), family="model")


@few
@pytest.mark.parametrize("formula", ["y ~ x", "np.exp(y) ~ 1", "y ~ C(k)"])
def test_a_frame_that_has_changed_is_not_trusted(formula):
    data = DATA.assign(y=DATA.y.mask(DATA.index == 7))
    fit = smf.ols(formula, data).fit()
    expected = pybca.replicate(fit, 5, cluster="id", rng=1).tt
    data.sort_values(["k", "w"], inplace=True)  # Its index still tells the rows apart.
    for cluster in ("id", data.id):
        assert_array_equal(pybca.replicate(fit, 5, cluster=cluster, rng=1).tt, expected)
    data.reset_index(drop=True, inplace=True)
    reads_frame = {"func": lambda res: res.model.data.frame.w.mean()}
    for options in [{"cluster": "id"}, {"cluster": data.id}, {"by": "id"}, reads_frame]:
        with pytest.raises(InputError, match="has changed since"):
            bootstrap(fit, **options)
    assert_array_equal(pybca.replicate(fit, 5, cluster=DATA.id.to_numpy(), rng=1).tt, expected)


@pytest.mark.parametrize("form", [lambda d: d.to_dict("series"), lambda d: d])
def test_labels_are_found_in_other_containers(form):
    outside = DATA.o.to_numpy()  # noqa: F841  (The formula reads it.)
    data = DATA.assign(x=DATA.x.mask(DATA.index < 5))
    fit = smf.ols("y ~ x + outside", form(data)).fit()
    expected = pybca.replicate(smf.ols("y ~ x + o", data).fit(), 5, cluster=data.id, rng=1).tt
    assert_allclose(pybca.replicate(fit, 5, cluster="id", rng=1).tt, expected)


def test_workers_keep_the_formula_as_it_was_fitted():
    def square(v):
        return v * v

    def func(res):
        return res.predict(pd.DataFrame({"x": [1.0], "k": ["b"], "w": [1.5]})).iloc[0]

    data = DATA.copy()
    fit = smf.ols("y ~ center(x) + square(x) + C(k, Sum) + bs(w, df=4)", data).fit()
    data["x"] *= 12
    one, two = (pybca.replicate(fit, 6, func, rng=1, n_jobs=n).tt for n in (1, 2))
    assert_allclose(one, two, rtol=1e-12)


def ingredients(fit):
    """Copies of the arrays and numbers that a fit holds, or that its model and data do."""
    model = fit.model
    owners = [getattr(fit, "_results", fit), model, model.data]
    owners += [
        getattr(model, name) for name in ("family", "cov_struct", "M") if hasattr(model, name)
    ]
    kinds = np.ndarray | pd.DataFrame | pd.Series | float | int | str | None
    return [
        {k: copy.copy(v) for k, v in vars(each).items() if isinstance(v, kinds)} for each in owners
    ]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", [*FITS, *GROUPED])
def test_no_design_or_worker_changes_the_fit_or_the_replicates(name):
    data = DATA[:120].copy()
    fit = (FITS | GROUPED)[name](data)
    before = ingredients(fit)
    designs = [{}, {"by": DATA.id[:120] % 2}]
    if name not in GROUPED:
        designs += [{"cluster": DATA.id[:120]}, {"strata": DATA.k[:120]}, {"block_length": 5}]
    if not name.startswith(("QuantReg", "RLM", "PHReg", "GEE", "GLM, Tweedie")):
        designs += [{"family": "model"}]
    chosen = np.random.default_rng(len(name)).permutation(len(designs))[:3]
    for turn, number in enumerate(chosen):
        func = None if turn == 1 else lambda res: [*np.ravel(res.params), np.ravel(res.bse)[0]]
        options = designs[number] | {"rng": 1, "on_error": "keep"}
        expected = pybca.replicate(fit, 4, func, **options).tt
        for backend in ("threading", "loky"):
            with joblib.parallel_config(backend=backend):
                found = pybca.replicate(fit, 4, func, n_jobs=2, **options).tt
            assert_allclose(found, expected, rtol=1e-9, atol=1e-12)
    pd.testing.assert_frame_equal(data, DATA[:120])
    for old, new in zip(before, ingredients(fit), strict=True):
        assert old.keys() == new.keys()
        for key, value in old.items():
            assert pd.DataFrame(np.ravel(value)).equals(pd.DataFrame(np.ravel(new[key]))), key
    refit = Solution(refitter := read_fit(fit), refitter.observed()).coefficients()
    assert np.abs((refit - np.ravel(fit.params)) / np.fmax(np.ravel(fit.bse), 0.01)).max() < 0.01


@few
def test_two_way_clusters_are_crossed():
    data = DATA.assign(year=DATA.index // 20)
    plain, crossed = smf.ols("y ~ x", data).fit(), pybca.Crossed("id", "year")
    two_way = plain.model.fit("pinv", "cluster", {"groups": data[["id", "year"]].to_numpy()})
    options = {"B": 20, "rng": 1}
    expected = bootstrap(data, lambda d: np.polyfit(d.x, d.y, 1)[::-1], design=crossed, **options)
    for found in [bootstrap(two_way, **options), bootstrap(plain, design=crossed, **options)]:
        assert_allclose(found.replicates.tt, expected.replicates.tt)


@few
def test_a_cox_fit_keeps_its_groups_when_its_model_is_fitted_again():
    model = smf.phreg("time ~ x", DATA, status="hit")
    naive, robust = model.fit(), model.fit(groups=DATA.id)
    assert pybca.replicate(robust, 2, rng=1).Y.shape == (2, 20)
    assert pybca.replicate(naive, 2, rng=1).Y.shape == (2, N)
    model.fit()
    if hasattr(robust, "groups"):
        assert pybca.replicate(robust, 2, rng=1).Y.shape == (2, 20)
    else:  # statsmodels 0.14 has lost them.
        with pytest.raises(InputError, match="not independent"):
            bootstrap(robust)


@few
def test_only_a_summary_of_the_random_effects_is_taken():
    fit = GROUPED["MixedLM"](DATA)
    named = GROUPED["MixedLM"](DATA.assign(id="lab " + DATA.id.astype(str)))
    for each, func in [
        (fit, lambda res: res.random_effects[3].iloc[0]),
        (fit, lambda res: res.fittedvalues.iloc[0]),
        (named, lambda res: res.random_effects["lab 3"].iloc[0]),
    ]:
        with pytest.raises(InputError, match="particular group"):
            bootstrap(each, func, family="model")
    for func in [lambda res: np.ptp([*res.random_effects.values()]), lambda res: res.predict()[:2]]:
        assert pybca.replicate(named, 2, func, family="model", rng=1).B == 2
    assert "divided by the residual variance" in " ".join(
        str(bootstrap(fit, B=10, m=2, rng=1)).split()
    )


CELLS = pd.DataFrame({"t": [0, 1] * 3, "x": [0, 0, 1, 1, 2, 2], "ill": [20, 39, 30, 54, 41, 64]})
CELLS = CELLS.assign(well=100 - CELLS.ill, n=100, share=CELLS.ill / 100)


@few
@pytest.mark.parametrize("option", [None, "var_weights"])
def test_the_trials_of_a_small_table_are_resampled(option):
    def fitted(d):
        response, weights = ("share", {option: d.n}) if option else ("ill + well", {})
        return smf.glm(f"{response} ~ t + x", d, family=FAMILIES.Binomial(), **weights).fit()

    result = bootstrap(fitted(CELLS), B=4000, rng=1)
    assert_allclose(result.se, fitted(CELLS).bse, rtol=0.06)
    assert "trials" in result.notes[0]
    found = pybca.replicate(fitted(CELLS), 3, lambda res: [res.deviance, *res.bse], rng=1)
    for (ill, well), values in zip(found.Y.reshape(3, 6, 2).swapaxes(1, 2), found.tt, strict=True):
        refit = fitted(CELLS.assign(ill=ill, well=well, n=ill + well, share=ill / (ill + well)))
        assert_allclose(values, [refit.deviance, *refit.bse], rtol=1e-5)


@few
def test_the_rows_of_an_overdispersed_table_are_resampled():
    plates = CELLS.assign(ill=[5, 70, 60, 20, 15, 90]).eval("well = 100 - ill")
    for data, scale in [(plates, None), (CELLS, "X2")]:
        fit = smf.glm("ill + well ~ 1", data, family=FAMILIES.Binomial()).fit(scale=scale)
        assert pybca.replicate(fit, 5, rng=1).Y.sum() == 5 * 6


@few
@pytest.mark.parametrize("name", ["OLS", "GLM, Poisson", "RLM", "MixedLM"])
def test_by_refits_the_model_in_each_group(name):
    data, refit = DATA.assign(half=np.where(DATA.id < 8, "p", "q")), (FITS | GROUPED)[name]
    found = pybca.replicate(refit(data), 2, by="half", rng=1)
    assert found.names[0] == ("p", "Intercept")
    if name in GROUPED:
        first = clustered(data, found.Y[0])
    else:
        first = data.loc[data.index.repeat(found.Y[0])].reset_index(drop=True)
    for rows, values in [(data, found.t0), (first, found.tt[0])]:
        expected = [refit(group).params for _, group in rows.groupby("half")]
        assert_allclose(values, np.ravel(expected), rtol=2e-3, atol=1e-4)


@few
def test_each_group_draws_from_its_own_fit():
    data = DATA.assign(y=DATA.y * np.where(DATA.k == "a", 1, 10))
    result = bootstrap(smf.ols("y ~ x", data).fit(), B=4000, by="k", family="model", rng=1)
    expected = [smf.ols("y ~ x", group).fit().bse for _, group in data.groupby("k")]
    assert_allclose(result.se, np.ravel(expected), rtol=0.045)


@few
def test_studentized_by_the_models_own_errors_is_students_t():
    fit = smf.ols("y ~ x", DATA[:8]).fit()
    result = pybca.studentized(fit, 1500, se=lambda res: res.bse, family="model", rng=1)
    for pivots in result.pivots.T:
        assert kstest(pivots, "t", (6,)).pvalue > 0.001
    # An inner bootstrap draws from each resample's own fit, so it finds that resample's error.
    inner = pybca.studentized(fit, 200, inner=400, family="model", rng=1)
    assert_allclose(inner.pivots, result.pivots[:200], rtol=4.5 / 800**0.5)


@few
@pytest.mark.parametrize("analysis", [pybca.studentized, pybca.calibrated])
@pytest.mark.parametrize("design", [{}, {"cluster": DATA.id}, {"by": DATA.k}])
def test_a_nested_bootstrap_of_a_fit_is_that_of_its_data(analysis, design):
    options, data = {"inner": 25, "rng": 1, **design}, DATA[["x", "y"]]
    ours = analysis(smf.ols("y ~ x", DATA).fit(), 40, **options)
    theirs = analysis(data, 40, lambda d: np.polyfit(d.x, d.y, 1)[::-1], **options)
    assert_allclose(ours.interval(0.8), theirs.interval(0.8), rtol=1e-7)


@few
def test_an_offset_that_least_squares_ignores_is_not_drawn():
    fits = [smf.ols("y ~ x", DATA, **each).fit() for each in ({}, {"offset": 9 * DATA.x})]
    assert_array_equal(*(pybca.replicate(fit, 5, family="model", rng=1).tt for fit in fits))


@pytest.mark.parametrize("name", ["OLS", "WLS", "GLM, trials", "GLM, Poisson", "Logit", "Poisson"])
@few
def test_drawing_from_the_model_gives_its_own_errors(name):
    fit = FITS[name](DATA)
    result = bootstrap(fit, B=4000, family="model", rng=1)
    assert_allclose(result.se, fit.bse, rtol=0.045 + 10 / N)


WEBB = pybca.family("wild", multiplier="webb")


@few
@pytest.mark.parametrize("func", [None, lambda res: res.params])
@pytest.mark.parametrize(
    ("name", "ours", "model", "theirs"),
    [
        ("OLS", "residual", {"formula": "y ~ x + k"}, None),
        ("OLS", "wild", {"formula": "y ~ x + k"}, None),
        ("OLS", "model", {"formula": "y ~ x + k"}, "normal"),
        ("WLS", "residual", {"formula": "y ~ x - 1", "weights": "w"}, None),
        ("WLS", WEBB, {"formula": "y ~ x - 1", "weights": "w"}, None),
        (
            "Probit",
            "model",
            {"formula": "hit ~ x", "family": "binomial", "link": "probit"},
            "logistic",
        ),
        (
            "Logit",
            "model",
            {"formula": "hit ~ x + k", "family": "binomial", "offset": "o"},
            "logistic",
        ),
        (
            "GLM, Poisson",
            "model",
            {"formula": "count ~ x", "family": "poisson", "offset": "t"},
            "poisson",
        ),
        (
            "GLM, trials",
            "model",
            {"formula": "share ~ x", "family": "binomial", "weights": "n"},
            pybca.family("logistic", trials="n"),
        ),
    ],
)
def test_a_family_draws_for_a_fit_what_it_draws_for_a_selector(name, ours, model, theirs, func):
    data = DATA.assign(t=DATA.o + np.log(DATA.w), n=DATA["count"] + DATA.misses)
    data["share"] = data["count"] / data.n
    selector = pybca.selector("glm", target="coef", **{"family": "normal"} | model)
    found = pybca.replicate(FITS[name](DATA), 10, func, family=ours, rng=1)
    expected = pybca.replicate(data, 10, selector, family=theirs or ours, rng=1)
    assert_allclose(found.tt, expected.tt, atol=1e-7)
    assert_allclose(found.bb, expected.bb, rtol=1e-7)
    assert func or found._record.facts == with_facts(expected._record.facts, is_coefficient=False)


@few
@pytest.mark.parametrize("analysis", ["bootstrap", "studentized"])
def test_the_wild_family_keeps_a_fits_clusters(analysis):
    options = {"B": 60, "family": "wild", "rng": 1} | ({"inner": 20} if analysis[0] == "s" else {})
    selector, run = pybca.selector("ols", formula="y ~ x", target="coef"), getattr(pybca, analysis)
    expected = run(DATA, func=selector, cluster="id", **options).interval(0.8)
    assert_allclose(run(OPTIONS["clusters"](DATA), **options).interval(0.8), expected)
    plain = smf.ols("y ~ x", DATA).fit()
    assert_allclose(run(plain, cluster="id", **options).interval(0.8), expected)


@few
def test_one_treated_cluster_has_no_wild_interval():
    fit = smf.ols("y ~ x + I(1 * (id == 0))", DATA).fit()
    summary = bootstrap(fit, B=200, family="wild", cluster="id", rng=1).summary()
    assert summary["low"].isna().tolist() == [False, False, True]


@few
def test_a_known_scale_is_the_one_that_is_drawn():
    fit = OPTIONS["fixed scale"](DATA)
    assert_allclose(bootstrap(fit, B=4000, family="model", rng=1).se, fit.bse, rtol=0.045)


@few
@pytest.mark.parametrize("weight", [1, 2])  # The second has no built-in family.
def test_bcapar_takes_the_replicates_of_a_glm(weight):
    """The acceleration of a Poisson mean is a sixth of the skewness of the total count."""
    counts = np.array([1.0, 0, 3, 2, 4])
    fit = sm.GLM(counts, np.ones(5), FAMILIES.Poisson(), var_weights=np.full(5, weight)).fit()
    found = pybca.bcapar(pybca.replicate(fit, 20_000, family="model", on_error="drop", rng=1))
    assert found.stats.loc["est", "a"] == pytest.approx(
        1 / (6 * np.sqrt(10 * weight)), abs=4 / 20_000**0.5 / 2
    )


@few
def test_a_gamma_glm_records_what_the_gamma_family_does():
    fit = smf.glm("time ~ x", DATA, family=FAMILIES.Gamma(FAMILIES.links.Log())).fit()
    selector = pybca.selector("glm", formula="time ~ x", family="gamma", link="log", target="coef")
    found = pybca.replicate(fit, 30, family="model", rng=1)
    known = pybca.replicate(
        DATA, 30, selector, family=pybca.family("gamma", shape=1 / fit.scale), rng=1
    )
    assert_allclose(found.tt, known.tt, atol=1e-4)
    # With the sum of log y, the known shape's statistics span those of an unknown one.
    logs = pybca.replicate(
        fit, 30, lambda res: np.log(res.model.endog).sum(), family="model", rng=1
    )
    span = np.column_stack([np.ones(30), known.bb, logs.tt])
    assert found.bb.shape == (30, 3) and np.linalg.matrix_rank(found.bb) == 3
    assert_allclose(span @ np.linalg.lstsq(span, found.bb, rcond=None)[0], found.bb, atol=1e-3)


def responses(fit):
    """The responses of 4000 data sets that are drawn from the fit."""
    refitter = read_fit(fit)
    draw = refitter.distribution(refitter.observed(), refitter.params, refitter.scale)
    return draw(np.random.default_rng(1), 4000)


@pytest.mark.parametrize("name", ["NegativeBinomial", "MNLogit", "OrderedModel", "MixedLM"])
@few
def test_other_models_draw_what_they_predict(name):
    fit = (FITS | GROUPED)[name](DATA)
    draws = responses(fit)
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
    weights = DATA.misses if formula.startswith("time") else None
    fit = smf.glm(formula, DATA, family=family, var_weights=weights).fit()
    draws = responses(fit)
    variance = fit.scale * family.variance(fit.mu) / fit.model.var_weights
    gaps = (draws - fit.mu) / np.sqrt(variance)
    assert np.abs(gaps.mean(axis=0)).max() < 4.5 / 4000**0.5
    assert np.mean(gaps**2) == pytest.approx(1, abs=4 * np.std(gaps**2) / gaps.size**0.5)


BSE = {"func": lambda res: res.bse}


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
        (lambda: smf.glm("y ~ x + w", DATA).fit_constrained("x = w"), {}, "constrained GLM"),
        (lambda: smf.logit("hit ~ x + o", DATA).fit_constrained("o = 0"), {}, "constrained"),
        (lambda: smf.ols("y ~ x", DATA).fit_regularized(alpha=0.01, refit=True), {}, "penalised"),
        (lambda: smf.phreg("time ~ x", DATA).fit_regularized(refit=True), {}, "penalised"),
        (lambda: smf.gee("y ~ x", "id", DATA).fit_regularized(1e-9), {}, "penalised"),
        (
            lambda: sm.MixedLM(*DATA[["y", "x", "id"]].to_numpy().T).fit_regularized(),
            {},
            "penalised",
        ),
        (lambda: OPTIONS["clusters"](DATA), {"family": "model"}, "not independent"),
        (lambda: OPTIONS["HAC"](DATA), {"family": "model"}, "not independent"),
        (lambda: OPTIONS["clusters"](DATA), {"design": pybca.Subsample(20)}, "not independent"),
        (lambda: GROUPED["GEE"](DATA), {"design": pybca.Subsample(20)}, "resampled whole"),
        (lambda: FITS["OLS"](DATA), {"cluster": ["id", "k"]}, "outermost"),
        (lambda: FITS["OLS"](DATA), {"cluster": DATA[["id", "k"]]}, "outermost"),
        (lambda: FITS["OLS"](DATA), {"by": DATA.k.mask(DATA.id == 0)}, "without those rows"),
        (lambda: smf.quantreg("y ~ x", DATA).fit(vcov="iid", kernel="gau"), BSE, "doesn't record"),
        (lambda: smf.ols("y ~ x + I(2 * x)", DATA).fit(), {}, "depend on each other"),
        (lambda: smf.ols("y ~ x", DATA).fit("pinv", "HAC", {"maxlags": 2}), {}, "block_length"),
        (lambda: FITS["OLS"](DATA), {"freq_weights": DATA.misses}, "change the fit"),
        (lambda: smf.rlm("y ~ x", DATA).fit(), {"design": pybca.Survey(DATA.w)}, "pybca.weighted"),
        (lambda: FITS["OLS"](DATA), {"cluster": "firm"}, "names no column"),
        (lambda: FITS["OLS"](DATA), {"family": "gamma"}, "must be 'model'"),
        (lambda: FITS["Logit"](DATA), {"family": "wild"}, "least-squares fit"),
        (lambda: FITS["RLM"](DATA), {"family": "residual"}, "least-squares fit"),
        (lambda: OPTIONS["clusters"](DATA), {"family": "residual"}, "family='wild' keeps"),
        (lambda: OPTIONS["HAC"](DATA), {"family": "wild"}, "not independent"),
        (lambda: FITS["OLS"](DATA), {"family": "residual", "cluster": "id"}, "takes clusters"),
        (lambda: FITS["OLS"](DATA), {"func": "mean"}, "function of a refit"),
        (lambda: FITS["RLM"](DATA), {"family": "model"}, "no distribution"),
        (lambda: GROUPED["GEE"](DATA), {"cluster": "k"}, "groups whole"),
    ],
)
def test_refusals(fit, options, words):
    with pytest.raises(InputError, match=words):
        bootstrap(fit(), **options)
