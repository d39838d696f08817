"""bootstrap_test, against wildboottest's recorded output, statsmodels' refits and exact tests."""

import json
import pickle
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.stats
import statsmodels.api as sm
import statsmodels.formula.api as smf
from pytest import approx

import pybca
from pybca import InputError, bootstrap_test
from pybca._analyses.hypothesis.wild import WildMultipliers

RECORDED = json.loads(Path(__file__).with_name("wildboottest.json").read_text())
RNG, MULTIPLIERS = np.random.default_rng(0), np.array(RECORDED["multipliers"], dtype=float)
DATA = pd.DataFrame({name: RECORDED[name] for name in ("cluster", "treated", "x", "y")})
DATA = DATA.assign(w=RNG.uniform(0.5, 2, 68), z=RNG.normal(size=68), count=RNG.poisson(3, 68))
DATA["event"] = 1 * (RNG.logistic(size=68) < DATA.x)
FIT = smf.ols("y ~ treated + x", DATA).fit()
BY_CLUSTER = {"cov_type": "cluster", "cov_kwds": {"groups": DATA.cluster}}
QUIET = {"disp": 0}


def ols(formula, data=DATA, **options):
    return smf.ols(formula, data).fit(**options)


def within_error(result, p, alternative="two-sided"):
    row = result.summary(alternative).iloc[0]
    return abs(row.pvalue - p) < 4 * row.mc_error


@pytest.fixture
def multipliers(monkeypatch):
    """Return what makes the wild test use given multipliers."""
    return lambda given: monkeypatch.setattr(WildMultipliers, "draw", lambda *_: given)


def test_wild_replicates_are_wildboottests(multipliers):
    multipliers(MULTIPLIERS)
    result = bootstrap_test(FIT, "treated", B=20, cluster="cluster")
    assert result.replicates.tt == approx(RECORDED["replicates"], rel=1e-10)
    assert result.replicates.t0 == approx(RECORDED["t"], rel=1e-10)
    beyond = np.abs(RECORDED["replicates"]) >= abs(RECORDED["t"])
    assert result.pvalue() == approx((1 + beyond.sum()) / 21)


@pytest.mark.parametrize("null", [{"x": 0.7}, {"x": 1.0, "treated": -0.5}])
@pytest.mark.parametrize("is_clustered", [True, False])
@pytest.mark.parametrize("weights", [np.ones(68), DATA.w])
def test_wild_replicates_are_those_of_refits(multipliers, null, is_clustered, weights):
    by_row = np.random.default_rng(1).choice([-1.0, 1.0], (20, 68))
    multipliers(MULTIPLIERS if is_clustered else by_row)
    X, errors = sm.add_constant(DATA[["treated", "x", "z"]]), BY_CLUSTER
    if not is_clustered:
        errors = {"cov_type": "HC1"}
    rest = DATA.y - X[[*null]] @ pd.Series(null)
    residuals = sm.WLS(rest, X.drop(columns=[*null]), weights).fit().resid

    def statistic(v):
        refit = sm.WLS(DATA.y + (v - 1) * residuals, X, weights).fit(**errors)
        stated = ", ".join(f"{name} = {value}" for name, value in null.items())
        return np.ravel(
            refit.f_test(stated).fvalue if len(null) > 1 else refit.t_test(stated).tvalue
        )[0]

    result = bootstrap_test(sm.WLS(DATA.y, X, weights).fit(**errors), null, B=20)
    draws = MULTIPLIERS[:, DATA.cluster] if is_clustered else by_row
    assert result.replicates.t0 == approx(statistic(1))
    assert result.replicates.tt == approx(list(map(statistic, draws)))


@pytest.mark.parametrize("level", [0.9, 0.95])
def test_the_interval_holds_the_values_that_are_not_rejected(level):
    def pvalue(value):
        return bootstrap_test(FIT, {"x": value}, B=999, cluster="cluster", rng=1).pvalue()

    result = bootstrap_test(FIT, "x", B=999, cluster="cluster", rng=1)
    (low, high), alpha = result.interval(level), round(1 - level, 2)
    assert result.estimate == approx(FIT.params["x"])
    assert max(pvalue(low - 1e-5), pvalue(high + 1e-5)) <= alpha
    assert min(pvalue(low + 1e-5), pvalue(high - 1e-5)) > alpha
    assert result.interval(0.9999) == (-np.inf, np.inf)
    assert pickle.loads(pickle.dumps(result)).interval(level) == (low, high)


def test_with_many_normal_rows_the_wild_tests_are_the_usual_ones():
    rng = np.random.default_rng(1)
    fit = sm.OLS(rng.normal(size=800), sm.add_constant(rng.normal(size=(800, 2)))).fit()
    robust = fit.get_robustcov_results("HC1")
    result = bootstrap_test(fit, "x1", rng=1)
    assert within_error(result, robust.pvalues[1])
    assert within_error(result, scipy.stats.t.cdf(robust.tvalues[1], 797), "less")
    joint = bootstrap_test(fit, ["x1", "x2"], B=1999, rng=1)
    assert within_error(joint, robust.f_test("x1, x2").pvalue)
    with pytest.raises(InputError, match="Only a large statistic"):
        joint.pvalue("less")


@pytest.mark.filterwarnings("ignore:The design matrix is rank-deficient")
def test_the_wild_test_ignores_what_should_not_matter():
    def draws(fit, cluster="cluster", **options):
        return bootstrap_test(fit, "x", B=50, cluster=cluster, rng=1, **options).replicates.tt

    wanted = approx(draws(FIT), abs=1e-6)
    assert draws(FIT, n_jobs=2) == wanted
    assert draws(ols("y ~ treated + x", **BY_CLUSTER), None) == wanted
    assert draws(ols("I(1e-9 * y + 1e-3) ~ I(treated + 1e5) + x")) == wanted
    assert draws(ols("y ~ treated + I(2 * treated) + x")) == wanted
    for unit in (1e-170, 1e170):
        with np.errstate(over="ignore"):  # The fit's own variance overflows.
            assert draws(ols(f"I({unit} * y) ~ treated + x")) == wanted
    more = pd.concat([DATA.head(3).assign(y=np.nan), DATA], ignore_index=True)
    assert draws(ols("y ~ treated + x", more)) == wanted
    weights = 1.0 * (more.index >= 3)
    assert draws(smf.wls("y ~ treated + x", more.fillna(9), weights=weights).fit()) == wanted


def test_few_clusters_get_six_multipliers_and_fixed_effects_are_no_obstacle():
    fit = ols("y ~ x + C(cluster)", DATA[DATA.cluster > 7])
    assert len(np.unique(bootstrap_test(fit, "x", cluster="cluster").replicates.tt.round(9))) > 2**4


@pytest.mark.parametrize(
    ("fit", "null", "options", "cause"),
    [
        (ols("y ~ t", DATA.assign(t=1 * (DATA.cluster == 3))), "t", {}, "single cluster"),
        (
            ols("y ~ t + x", DATA.assign(t=1 * (DATA.cluster != 11))),
            ["t", "x"],
            {},
            "single cluster",
        ),
        (
            ols("y ~ t + C(cluster)", DATA.assign(t=1 * (DATA.index > 62))),
            "t",
            {},
            "single cluster",
        ),
        (ols("y ~ t", DATA.assign(t=1 * (DATA.index == 3))), "t", {"cluster": None}, "single"),
        (ols("y ~ treated + C(cluster)"), "treated", {}, "depend on each other"),
        (ols("y ~ x", DATA.assign(y=2 * DATA.x)), "x", {}, "fits every row"),
        (FIT, ["x", "treated"], {"cluster": DATA.cluster % 2}, "more clusters"),
        (FIT, "treatd", {}, "'Intercept', 'treated', 'x'"),
        (FIT, [], {}, "name some"),
        (FIT, {"x": np.nan}, {}, "finite"),
        (FIT, "x", {"func": 999}, "pass B="),
        (FIT, "x", {"cluster": ["cluster", "treated"]}, "outermost"),
        (ols("y ~ x", cov_type="HAC", cov_kwds={"maxlags": 2}), "x", {"cluster": None}, "HAC"),
        (smf.logit("event ~ x", DATA).fit(**QUIET), "x", {}, "likelihood ratio"),
        (DATA, "normal", {}, "the test statistic"),
    ],
)
def test_wild_refusals(fit, null, options, cause):
    with pytest.raises(InputError, match=cause):
        bootstrap_test(fit, null, **{"cluster": "cluster"} | options)


def test_a_likelihood_ratio_of_least_squares_is_the_f_test():
    larger, smaller = (smf.wls(f, DATA, weights=DATA.w).fit() for f in ("y ~ x + z + w", "y ~ x"))
    before, result = larger.model.endog.copy(), bootstrap_test(larger, smaller, rng=1)
    assert result.estimate == approx(larger.compare_lr_test(smaller)[0])
    assert within_error(result, larger.compare_f_test(smaller)[1])
    assert result.replicates.B == 999 and (larger.model.endog == before).all()
    again = bootstrap_test(larger, smaller, B=20, rng=1, n_jobs=2)
    assert again.replicates.tt == approx(result.replicates.tt[:20])


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "fit",
    [
        lambda terms: smf.logit(f"event ~ {terms}", DATA).fit(**QUIET),
        lambda terms: smf.poisson(f"count ~ {terms}", DATA, exposure=DATA.w).fit(**QUIET),
        lambda terms: smf.mnlogit(f"I(count % 3) ~ {terms}", DATA).fit(**QUIET),
        lambda terms: smf.glm(
            f"w ~ {terms}", DATA, family=sm.families.Gamma(sm.families.links.Log())
        ).fit(),
        lambda terms: smf.glm(
            f"event ~ {terms}", DATA, family=sm.families.Binomial(), freq_weights=DATA["count"]
        ).fit(),
    ],
)
def test_likelihood_ratios_are_near_chi_squared(fit):
    larger, smaller = fit("x + z"), fit("x")
    result, df = bootstrap_test(larger, smaller, B=100, rng=1), np.size(larger.params) / 3
    assert result.estimate == approx(2 * (larger.llf - smaller.llf), abs=1e-6)
    assert result.replicates.tt.mean() == approx(df, abs=4 * (2 * df / 100) ** 0.5)


@pytest.mark.parametrize("model", [smf.logit, partial(smf.glm, family=sm.families.Binomial())])
def test_refits_converge_when_the_effect_is_strong(model):
    signal = 2 * DATA.event + 0.7 * DATA.z
    larger, smaller = (
        model(f, DATA.assign(signal=signal)).fit(**QUIET) for f in ("event ~ signal", "event ~ 1")
    )
    result = bootstrap_test(larger, smaller, B=19, rng=1)
    assert larger.params["signal"] > 3 and result.pvalue() == 1 / 20
    assert result.replicates.tt.mean() == approx(1, abs=4 * (2 / 19) ** 0.5)


@pytest.mark.filterwarnings("ignore")
def test_a_variance_of_zero_is_a_null_at_which_half_the_ratios_are_zero():
    counts = DATA.assign(count=RNG.negative_binomial(2, 0.3, 68))
    for larger, smaller in [
        (smf.mixedlm("y ~ x", DATA, groups="cluster").fit(reml=False), ols("y ~ x")),
        [each("count ~ x", counts).fit(**QUIET) for each in (smf.negativebinomial, smf.poisson)],
    ]:
        result = bootstrap_test(larger, smaller, B=25, rng=1)
        assert result.estimate == approx(2 * (larger.llf - smaller.llf), abs=1e-3)
        assert 0.2 < np.mean(np.abs(result.replicates.tt) < 0.01) < 0.95


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_separated_draw_keeps_its_likelihood_ratio():
    small = pd.DataFrame({"t": [0] * 4 + [1] * 4, "y": [0, 0, 0, 1, 0, 1, 1, 1]})
    larger, smaller = (smf.logit(f, small).fit(**QUIET) for f in ("y ~ t", "y ~ 1"))
    draws = bootstrap_test(larger, smaller, B=60, rng=1).replicates.tt

    def loglike(k, n):
        return scipy.special.xlogy([k, n - k], [k / n, 1 - k / n]).sum()

    exact = [loglike(j, 4) + loglike(k, 4) - loglike(j + k, 8) for j in range(5) for k in range(5)]
    assert len(draws) == 60
    assert np.abs(draws[:, None] - 2 * np.array(exact)).min(axis=1).max() < 1e-4


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("fits", "cause"),
    [
        (lambda: (FIT, ols("y ~ z")), "terms that x lacks"),
        (lambda: (ols("y ~ x"), FIT), "larger fit first"),
        (lambda: (FIT, FIT), "no fewer parameters"),
        (lambda: (FIT, ols("y ~ x", DATA[1:])), "same rows"),
        (lambda: (FIT, ols("z ~ x")), "same response"),
        (lambda: (FIT, smf.wls("y ~ x", DATA, weights=DATA.w).fit()), "weights"),
        (lambda: (FIT, ols("y ~ x", **BY_CLUSTER)), "cov_type='cluster'"),
        (lambda: [smf.rlm(f, DATA).fit() for f in ("y ~ x + z", "y ~ x")], "RLM has none"),
        (lambda: (smf.logit("event ~ x", DATA).fit(), smf.probit("event ~ 1", DATA).fit()), "kind"),
        (
            lambda: (
                smf.poisson("count ~ x", DATA).fit(),
                smf.poisson("count ~ 1", DATA, offset=DATA.z).fit(),
            ),
            "nested",
        ),
        (lambda: [smf.poisson(f, DATA).fit() for f in ("w ~ x", "w ~ 1")], "not a count.$"),
        (
            lambda: [smf.mixedlm(f, DATA, groups="cluster").fit() for f in ("y ~ x", "y ~ 1")],
            "reml",
        ),
    ],
)
def test_likelihood_ratio_refusals(fits, cause):
    with pytest.raises(InputError, match=cause):
        bootstrap_test(*fits())


def test_a_function_that_draws_under_the_null_gives_the_exact_test():
    x = DATA.z.to_numpy()[:10] + 0.4
    result = bootstrap_test(x, lambda x, rng: rng.normal(size=len(x)), np.mean, rng=1)
    assert within_error(result, 2 * scipy.stats.norm.sf(abs(x.mean()) * 10**0.5))
    assert result.replicates.B == 9999


def test_a_family_that_is_fitted_freely_is_no_null():
    data, slope = DATA[["z", "y"]], pybca.selector("ols", formula="y ~ z", coef="z")
    for x, func in [(data, slope), (DATA.y, np.mean)]:
        with pytest.raises(InputError, match="no null for func"):
            bootstrap_test(x, "normal", func, rng=1)
    with pytest.warns(pybca.BootstrapWarning, match="no null for func .for 'mean'"):
        result = bootstrap_test(DATA["count"], "poisson", {"mean": "mean", "var": "var"}, rng=1)
    assert result.pvalue().isna().tolist() == [True, False]
    symmetric = np.r_[DATA.z, -DATA.z]  # Its skewness is at the centre of the null's by chance.
    assert bootstrap_test(symmetric, "normal", "skew", rng=1).pvalue() > 0.9


@pytest.mark.filterwarnings("ignore::pybca.BootstrapWarning")
def test_the_hints_of_pvalue_lead_to_a_test():
    data, null = DATA[["z", "y"]], pybca.family("normal", formula="y ~ 1")
    slope, p = pybca.selector("ols", formula="y ~ z", coef="z"), ols("y ~ z").f_pvalue
    with pytest.raises(InputError, match=r"bootstrap_test\(x, family, func\)"):
        pybca.bootstrap(data, slope, family=null, rng=1).pvalue(0)
    assert within_error(bootstrap_test(data, null, slope, rng=1), p)
    r2 = pybca.selector("ols", target="r2")
    with pytest.warns(pybca.BootstrapWarning, match="permutation_test or pybca.bootstrap_test"):
        pybca.bootstrap(data, r2, rng=1).pvalue(0)
    assert within_error(bootstrap_test(data, null, r2, rng=1), p, "greater")
    assert within_error(pybca.permutation_test(data, r2, 999, shuffle="y", rng=1), p, "greater")


@pytest.mark.parametrize(
    "test",
    [
        lambda: bootstrap_test(FIT, "x", B=200),
        lambda: bootstrap_test(DATA["count"], "poisson", np.var, 200),
        lambda: pybca.permutation_test(DATA.y, np.mean, 200, by=DATA.treated),
    ],
)
def test_no_interval_is_made_from_draws_under_a_null(test, tmp_path):
    drawn, y = test().replicates, DATA.y
    drawn.save(tmp_path / "null.npz")
    opened = pybca.read_replicates(tmp_path / "null.npz")
    assert (opened.tt == drawn.tt).all()
    merged = pybca.merge([drawn, test().replicates])
    for each in (drawn, opened, merged, pickle.loads(pickle.dumps(drawn))):
        for analysis in [
            *(pybca.bootstrap, pybca.bcajack2, pybca.bcapar, pybca.bagsd, pybca.studentized),
            lambda given: pybca.abcpar(np.mean, given),
            lambda given: pybca.bcajack(y, given, np.mean),
            lambda given: pybca.bootstrap(y, np.mean, given),
        ]:
            with pytest.raises(InputError, match="under a null hypothesis"):
                analysis(each)
