import json
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from scipy import stats

import pybca

N = 36
X = np.random.default_rng(0).lognormal(sigma=0.6, size=N)
UNEVEN = np.repeat(np.arange(12), [1, 2, 3, 4, 5, 3] * 2)
DESIGNS = {
    "rows": {},
    "strata": {"strata": np.arange(N) % 3},
    "cluster": {"cluster": UNEVEN},
    "clusters in strata": {"cluster": UNEVEN, "strata": UNEVEN % 2},
    "freq_weights": {"freq_weights": np.arange(N) % 4},
    "weights in strata": {"freq_weights": np.arange(N) % 4, "strata": np.arange(N) % 3},
    "blocks": {"block_length": 4},
    "family": {"family": "normal"},
}
WITH_CLOSED_FORM = [name for name in DESIGNS if name not in ("blocks", "family")]


def sem(x):
    return x.std(ddof=1) / np.sqrt(len(x))


def test_normal_data_give_the_t_interval():
    x = np.random.default_rng(1).normal(size=6)
    rowwise = pybca.vectorized(lambda xs: xs.std(axis=1, ddof=1) / np.sqrt(6))
    result = pybca.studentized(x, 20_000, np.mean, se=rowwise, family="normal", rng=1)
    error = np.sqrt(0.025 * 0.975 / 20_000) / stats.t.pdf(stats.t.ppf(0.975, 5), 5) * sem(x)
    exact = stats.ttest_1samp(x, 1.0)
    assert result.interval() == pytest.approx(tuple(exact.confidence_interval()), abs=4 * error)
    assert result.pvalue(1.0) == pytest.approx(exact.pvalue, abs=8 * np.sqrt(exact.pvalue / 40_000))
    assert 0.4 * error < result.lims["jacksd"].iloc[[0, -1]].mean() < 2 * error


def test_the_inner_bootstrap_refits_the_family():
    x = np.random.default_rng(1).normal(size=4)
    result = pybca.studentized(x, 1000, "ols", family="normal", inner=64, rng=1)[0]
    assert stats.kstest(result.pivots, stats.t(3).cdf).pvalue > 0.001
    # Without the refit the pivots would be normal, and 0.1% of them this large.
    large = np.abs(result.pivots) > stats.t.ppf(0.975, 3)
    assert large.mean() == pytest.approx(0.05, abs=4 * np.sqrt(0.05 * 0.95 / 1000))


def test_limits_follow_the_definition_on_the_resamples_of_replicate():
    result = pybca.studentized(X, 1000, np.mean, rng=3)
    both = pybca.replicate(X, 1000, lambda x: [x.mean(), sem(x)], rng=3).tt
    quantiles = np.quantile((both[:, 0] - X.mean()) / both[:, 1], [0.95, 0.05])
    assert result.interval(0.9) == pytest.approx(X.mean() - sem(X) * quantiles)


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("func", [np.mean, np.sum, np.var, np.std, np.median])
def test_the_fast_inner_bootstrap_equals_the_plain_one(func, design):
    options = {"rng": 2, "inner": 20, **DESIGNS[design]}
    fast = pybca.studentized(X, 100, func, **options)
    plain = pybca.studentized(X, 100, lambda x: func(x), **options)
    assert fast.pivots == pytest.approx(plain.pivots, rel=1e-9, abs=1e-9)
    drawn = pybca.replicate(X, 100, func, rng=2, **DESIGNS[design])
    assert np.array_equal(fast.replicates.tt, drawn.tt)


@pytest.mark.parametrize("design", DESIGNS)
def test_wrapped_statistics_equal_plain_ones(design):
    options = {"rng": 2, "inner": 20, "args": (2,), **DESIGNS[design]}
    plain = pybca.studentized(X, 100, lambda x, p: (x**p).mean(), **options)
    for func in [
        pybca.vectorized(lambda xs, p: (xs**p).mean(axis=1)),
        pybca.weighted(lambda x, W, p: W @ x**p),
    ]:
        assert pybca.studentized(X, 100, func, **options).pivots == pytest.approx(plain.pivots)


@pytest.mark.parametrize("design", WITH_CLOSED_FORM)
@pytest.mark.parametrize("func", [np.mean, np.sum, np.var, np.std])
def test_the_closed_form_agrees_with_the_inner_bootstrap(func, design):
    n = 600
    rng = np.random.default_rng(4)
    cluster = np.sort(rng.integers(0, 200, n))
    labels = {"cluster": cluster, "strata": cluster % 2, "freq_weights": 1 + np.arange(n) % 4}
    # Strata and clusters matter here, so a form that ignored them would be far out.
    x = 3 + rng.uniform(size=200)[cluster] * (1 + cluster % 2) + 2 * (cluster % 2)
    options = {"rng": 1, **{key: labels[key] for key in DESIGNS[design]}}
    closed = pybca.studentized(x, 100, func, **options)
    inner = pybca.studentized(x, 100, func, inner=100, **options)
    assert closed.se_method == "closed form"
    assert np.median(closed.pivots / inner.pivots) == pytest.approx(1, abs=0.07)
    sd = pybca.replicate(x, 2000, func, **options).tt.std()
    assert closed.se == pytest.approx(sd, rel=0.07)


def test_closed_forms_are_the_textbook_ones():
    import statsmodels.api as sm

    robust = sm.OLS(X, np.ones(N)).fit(cov_type="cluster", cov_kwds={"groups": UNEVEN})
    assert pybca.studentized(X, 200, np.mean, cluster=UNEVEN).se == pytest.approx(robust.bse[0])
    strata = np.arange(N) % 3
    within = np.sqrt(sum(sem(X[strata == h]) ** 2 for h in range(3))) / 3
    assert pybca.studentized(X, 200, np.mean, strata=strata).se == pytest.approx(within)
    counted = pybca.studentized(X, 200, np.mean, freq_weights=strata)
    assert counted.se == pytest.approx(sem(X.repeat(strata)))


@pytest.mark.parametrize("design", ["blocks", "family"])
def test_the_closed_form_gives_way(design):
    result = pybca.studentized(X, 100, np.mean, rng=1, **DESIGNS[design])
    assert (result.se_method, result.inner) == ("inner bootstrap", 100)


def test_the_inner_bootstrap_keeps_blocks():
    series = np.random.default_rng(0).normal(size=200).repeat(4)
    result = pybca.studentized(series, 500, np.mean, block_length=20, rng=1)
    # Inner resamples of single rows would halve the standard errors.
    assert result.pivots.std() == pytest.approx(1, abs=0.2)


def test_se_may_be_plain_vectorized_or_weighted():
    closed = pybca.studentized(X, 500, np.mean, rng=1)
    for se in [
        sem,
        pybca.vectorized(lambda xs: stats.sem(xs, axis=1)),
        pybca.weighted(lambda x, W: np.sqrt((W @ x**2 - (W @ x) ** 2) / (N - 1))),
    ]:
        result = pybca.studentized(X, 500, np.mean, se=se, rng=1)
        assert result.interval() == pytest.approx(closed.interval())


def test_components_are_matched_with_their_errors_by_name():
    frame = pd.DataFrame({"a": X, "b": 100 * X[::-1]})
    result = pybca.studentized(frame, 300, lambda d: d.mean(), se=lambda d: d.sem()[::-1], rng=1)
    alone = pybca.studentized(frame["b"], 300, np.mean, rng=1)
    assert result["b"].interval() == pytest.approx(alone.interval())
    assert result["b"].lims.to_numpy() == pytest.approx(alone.lims.to_numpy())
    assert list(result.interval().low.index) == ["a", "b"]


def test_independent_samples_are_resampled_apart_at_both_levels():
    samples = pybca.independent(X[:12] + 1000, X[12:])
    options = {"rng": 1, "inner": 50}
    plain = pybca.studentized(samples, 200, lambda a, b: a.mean() - b.mean(), **options)
    fast = pybca.weighted(lambda a, b, Wa, Wb: Wa @ a - Wb @ b)
    assert pybca.studentized(samples, 200, fast, **options).pivots == pytest.approx(plain.pivots)
    assert 0.8 < plain.pivots.std() < 1.5


@pytest.mark.parametrize("family", [None, "residual"])
def test_a_selector_equals_its_plain_twin(family):
    data = (np.linspace(0, 1, N)[:, None], X)
    options = {"rng": 1, "inner": 20, "family": family}
    fast = pybca.studentized(data, 100, pybca.selector("ols", coef="x0"), **options)
    plain = pybca.studentized(data, 100, lambda u, y: np.polyfit(u[:, 0], y, 1)[0], **options)
    assert fast.pivots == pytest.approx(plain.pivots)


@pytest.mark.parametrize("design", ["rows", "cluster", "freq_weights", "family"])
def test_a_pivot_depends_only_on_the_seed_and_its_number(design):
    options = {"rng": 5, "inner": 20, **DESIGNS[design]}
    many = pybca.studentized(X, 300, np.mean, **options).pivots
    assert pybca.studentized(X, 101, np.mean, **options).pivots == pytest.approx(many[:101])
    assert pybca.studentized(X, 300, np.mean, n_jobs=2, **options).pivots == pytest.approx(many)


def test_long_data_take_the_inner_resamples_in_blocks():
    x = np.random.default_rng(0).normal(size=3000)
    fast = pybca.studentized(x, 100, np.mean, inner=50, rng=1)
    plain = pybca.studentized(x, 100, lambda x: x.mean(), inner=50, rng=1)
    assert fast.pivots == pytest.approx(plain.pivots)


def test_rseed_draws_the_resamples_of_r():
    result = pybca.studentized(X, 200, np.mean, inner=20, rng=pybca.RSeed(7))
    rows = pybca.RSeed(7).sample(N, 200 * N, replace=True).reshape(200, N)
    assert result.replicates.tt == pytest.approx(X[rows].mean(axis=1))
    again = pybca.studentized(X, 200, np.mean, inner=20, rng=result.seed)
    assert np.array_equal(again.pivots, result.pivots)
    with pytest.raises(pybca.InputError, match="RSeed"):
        pybca.studentized(X, 200, np.mean, family="normal", rng=pybca.RSeed(7))


@pytest.mark.parametrize("inner", [None, 30])
@pytest.mark.parametrize(("func", "power"), [(np.mean, 1), (np.sum, 1), (np.std, 1), (np.var, 2)])
def test_extreme_scales_and_offsets(func, power, inner):
    def run(x):
        return pybca.studentized(x, 300, func, inner=inner, rng=1)

    usual = run(X)
    for factor in (1e150, 1e-150):
        scaled = run(X * factor).lims.to_numpy() / factor**power
        assert scaled == pytest.approx(usual.lims.to_numpy())
    assert run(X + 1e9).pivots == pytest.approx(usual.pivots, abs=1e-4)


@given(st.integers(0, 10**6), st.floats(0.5, 0.95))
def test_the_p_value_inverts_the_interval(seed, level):
    result = pybca.studentized(X, 400, np.mean, rng=seed)
    for limit in result.interval(level):
        assert result.pvalue(limit) == pytest.approx(1 - level)


@pytest.mark.parametrize("options", [{}, {"inner": 50}, {"se": sem}])
def test_zero_standard_errors_make_a_limit_infinite(options):
    x = np.array([0.1] * 8 + [0.7, 0.9])  # 0.8¹⁰, or 11%, of resamples are constant
    with pytest.warns(pybca.BootstrapWarning, match="standard error is 0 in"):
        result = pybca.studentized(x, 2000, np.mean, rng=1, **options)
    assert np.isneginf(result.pivots).mean() == pytest.approx(0.8**10, abs=0.03)
    with pytest.warns(pybca.BootstrapWarning, match="infinite"):
        low, high = result.interval()
    assert np.isfinite(low) and high == np.inf
    assert np.isfinite(result.interval(0.6)).all()
    assert result.pvalue(1e6, "less") == pytest.approx(0.8**10, abs=0.03)
    assert "inf" in repr(result)


def test_constant_data_and_constant_components():
    with pytest.warns(pybca.BootstrapWarning, match="same value"):
        result = pybca.studentized([3.5] * 20, 200, np.mean, rng=1)
    assert np.isnan(result.interval()).all() and result.interval(method="studentized") == (3.5, 3.5)
    with pytest.warns(pybca.BootstrapWarning, match="same value"):
        both = pybca.studentized(X, 300, lambda x: [x.mean(), 2.0], inner=20, rng=1)
    alone = pybca.studentized(X, 300, np.mean, inner=20, rng=1)
    assert both[0].interval() == pytest.approx(alone.interval())
    assert both[1].interval(method="studentized") == (2, 2)


def test_a_zero_error_on_the_data_gives_no_point_interval():
    with pytest.warns(pybca.BootstrapWarning, match="limits are NaN"):
        result = pybca.studentized(X, 300, np.mean, se=lambda x: abs(x.mean() - X.mean()), rng=1)
    assert result.lims["studentized"].isna().all()


def test_failures_in_the_inner_bootstrap():
    def fussy(x):
        return x.mean() if len(set(x)) > 14 else np.nan

    with pytest.raises(pybca.StatisticError, match="inner bootstrap") as caught:
        pybca.studentized(X, 100, fussy, rng=1)
    assert caught.value.replicates.B == 100
    with pytest.warns(pybca.BootstrapWarning, match="inner resamples were dropped"):
        result = pybca.studentized(X, 100, fussy, rng=1, on_error="drop")
    assert np.isfinite(result.pivots).all()


def test_failures_of_se():
    def fussy(x):
        return sem(x) if x.mean() < X.mean() + sem(X) else -1.0

    with pytest.raises(pybca.StatisticError, match=r"se failed on replicate \d+.*negative"):
        pybca.studentized(X, 200, np.mean, se=fussy, rng=1)
    with pytest.warns(pybca.BootstrapWarning, match="dropped, as se failed"):
        result = pybca.studentized(X, 200, np.mean, se=fussy, rng=1, on_error="drop")
    assert len(result.pivots) == (result.replicates.tt < X.mean() + sem(X)).sum()
    with pytest.raises(pybca.StatisticError, match=r"^se failed on the data"):
        pybca.studentized(X, 200, np.mean, se=lambda x: "small")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"se": 0.3}, "se must be a function"),
        ({"se": sem, "inner": 50}, "inner= can't be used with se="),
        ({"se": lambda x: [1.0, 2.0]}, "for each of func's components"),
        ({"se": lambda x: -1.0}, "at least 0"),
        ({"inner": 1}, "inner must be a whole number"),
        ({"alpha": 5}, "alpha"),
        ({"B": X}, "finished replicates"),
        ({"B": pybca.replicate(X, 10, np.mean, rng=1)}, "finished replicates"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(pybca.InputError, match=message):
        pybca.studentized(**{"x": X, "B": 200, "func": np.mean, **options})


def test_the_result_interface():
    result = pybca.studentized(X, 1000, lambda x: x.mean(), se=sem, rng=1)
    assert pickle.loads(pickle.dumps(result)).interval() == result.interval()
    row = result.tidy().query("method == 'studentized' and conf_level == 0.95").iloc[0]
    assert (row["conf_low"], row["conf_high"]) == result.interval()
    assert row["jacksd_high"] == result.lims["jacksd"].iloc[-1]
    assert result.glance().loc[0, "se"] == pytest.approx(sem(X))
    assert json.loads(json.dumps(result.to_dict()))["se_method"] == "function"
    assert result.replicates_needed(result.lims["jacksd"].max() / 2) in (4000, 4001)
    assert "95% studentized interval" in result.plot().get_legend_handles_labels()[1]
    bca = pybca.bcajack(X, result.replicates, np.mean)
    for method in ("percentile", "basic", "standard"):
        assert result.interval(method=method) == bca.interval(method=method)


def test_a_family_whose_fit_returns_itself_is_not_overwritten_by_inner_fits(skewed):
    class InPlace:
        def fit(self, x):
            self.mean, self.n = x.mean(), len(x)
            return self

        def resample(self, rng):
            return rng.exponential(self.mean, self.n)

    class Fresh:
        def fit(self, x):
            return InPlace().fit(x)

    in_place, fresh = (
        pybca.studentized(skewed, 300, lambda x: x.mean(), family=family, inner=20, rng=1)
        for family in (InPlace(), Fresh())
    )
    assert in_place.interval(0.9) == fresh.interval(0.9)
