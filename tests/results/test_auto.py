"""method="auto", against statsmodels, closed forms, and the methods that it chooses among."""

import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.stats
import statsmodels.formula.api as smf
from pytest import approx
from statsmodels.stats.proportion import confint_proportions_2indep, proportion_confint

import pybca
from pybca import BootstrapWarning, InputError, bootstrap

RNG = np.random.default_rng(0)
NORMAL, SKEWED = RNG.normal(size=400), RNG.lognormal(size=400)
quietly = pytest.mark.filterwarnings("ignore::pybca.BootstrapWarning")


def ones(successes, trials):
    return 1.0 * (np.arange(trials) < successes)


def chosen(result):
    return result.summary()["method"].tolist()


@pytest.mark.parametrize("func", [np.mean, np.std, np.median, lambda x: np.log(x.var())])
def test_an_easy_problem_keeps_the_limits_of_bcajack(func):
    result = bootstrap(NORMAL, func, rng=1, shortcuts=False)
    assert chosen(result) == ["bca"] and repr(result).startswith("95% BCa interval")
    for level in (0.8, 0.95, 0.99):
        assert result.interval(level) == pybca.bcajack(NORMAL, 2000, func, rng=1).interval(level)


@quietly
def test_a_small_sample_is_stretched_to_about_students_interval():
    result = bootstrap(NORMAL[:8], np.mean, 20_000, rng=1)
    student = scipy.stats.ttest_1samp(NORMAL[:8], 0).confidence_interval()
    assert chosen(result) == ["stretched"]
    assert result.interval() == result.interval(method="stretched")
    assert np.ptp(result.interval()) == approx(np.ptp(student), rel=0.15)
    assert (
        result.interval(0.999).low
        <= scipy.stats.ttest_1samp(NORMAL[:8], 0).confidence_interval(0.999).low + 0.05
    )


@quietly
def test_r_keeps_its_default_and_a_named_method_becomes_the_default():
    x = SKEWED[:12]
    under_r = bootstrap(x, np.mean, rng=pybca.RSeed(1))
    assert under_r.interval() == under_r.interval(method="bca") != under_r.interval(method="auto")
    named = bootstrap(x, np.mean, rng=1, method="percentile")
    assert named.transform(np.log).interval() == approx(np.log(named.interval()), rel=1e-4)
    assert "method" not in named.summary()
    studentized = bootstrap(x, np.mean, rng=1, method="studentized", on_error="raise")
    assert studentized.interval() == pybca.studentized(x, 2000, np.mean, rng=1).interval()


@pytest.mark.parametrize("successes", [0, 1, 7, 30])
@pytest.mark.parametrize("form", ["mean", "accuracy", "frequencies", "saved"])
def test_a_proportion_gets_wilsons_limits(successes, form, tmp_path):
    x = ones(successes, 30)
    if form == "frequencies":
        result = bootstrap([1.0, 0.0], np.mean, freq_weights=[successes, 30 - successes], rng=1)
    elif form == "saved":
        pybca.replicate(x, 2000, np.mean, rng=1).save(tmp_path / "run.npz")
        result = bootstrap(pybca.read_replicates(tmp_path / "run.npz"))
    else:
        result = bootstrap(x if form == "mean" else (np.ones(30), x), form, rng=1)
    wilson = proportion_confint(successes, 30, 0.1, "wilson")
    assert result.interval(0.9) == approx(wilson) and not result.warnings
    assert result.transform(lambda t: 100 - 100 * t).interval(0.9)[::-1] == approx(
        100 - 100 * np.array(wilson)
    )
    z = (successes / 30 - 0.2) / np.sqrt(0.2 * 0.8 / 30)
    assert result.pvalue(0.2) == approx(max(2 * scipy.stats.norm.sf(abs(z)), 2e-15), abs=1e-12)


def test_f1_gets_wilsons_limits_for_the_share_of_true_positives():
    y, guess = np.repeat([[1, 1, 0, 0], [1, 0, 1, 0]], [9, 1, 2, 88], axis=1)
    wilson = np.array(proportion_confint(9, 12, method="wilson"))
    assert bootstrap((y, guess), "f1", rng=1).interval() == approx(2 * wilson / (1 + wilson))


@pytest.mark.parametrize(("new", "old"), [(0, 20), (3, 0), (12, 5)])
def test_a_difference_of_proportions_gets_newcombes_limits(new, old):
    result = bootstrap(pybca.independent(ones(old, 400), ones(new, 30)), np.mean, rng=1)
    newcombe = confint_proportions_2indep(new, 30, old, 400, method="newcomb")
    assert result.contrasts(0).interval() == approx(newcombe)


def test_a_ratio_of_proportions_gets_limits_at_which_its_difference_is_0():
    result = bootstrap(pybca.independent(ones(5, 80), ones(12, 60)), np.mean, rng=1)
    (p, q), (low, high) = result.estimate, result.interval()
    ratio = result.contrasts(0, how="ratio").interval()
    # MOVER's limit r is where Newcombe's limit for q − r·p is 0.
    assert q - ratio.low * p == approx(np.hypot(q - low[1], ratio.low * (high[0] - p)))
    assert ratio.high * p - q == approx(np.hypot(high[1] - q, ratio.high * (p - low[0])))
    assert result.contrasts(0, how="lift").interval() == approx(np.subtract(ratio, 1))


def test_paired_proportions_get_bonett_and_prices_limits():
    old, new = np.repeat([[1.0, 1, 0, 0], [1, 0, 1, 0]], [140, 2, 7, 51], axis=1)
    b, c = 8 / 202, 3 / 202
    half = 1.959964 * np.sqrt((b + c - (b - c) ** 2) / 202)
    result = bootstrap(pd.DataFrame({"old": old, "new": new}), np.mean, rng=1).contrasts("old")
    assert result.interval() == approx((b - c - half, b - c + half))


@quietly
def test_a_group_of_zeros_is_no_proportion_beside_other_amounts():
    result = bootstrap(np.r_[np.zeros(30), SKEWED[:30]], np.mean, by=np.arange(60) // 30, rng=1)
    assert np.isnan(result[0].interval()).all() and "score" not in chosen(result)


def test_the_mean_of_a_series_gets_equal_weighted_cosines():
    n, df = 400, int(0.4 * 400 ** (2 / 3))
    waves = np.sqrt(2 / n) * np.cos(np.pi * np.outer(np.arange(1, df + 1), np.arange(n) + 0.5) / n)
    se = np.sqrt(np.mean((waves @ NORMAL) ** 2) / n)
    result = bootstrap(NORMAL, np.mean, design=pybca.Stationary(), rng=1)
    assert result.interval() == approx(scipy.stats.t.interval(0.95, df, NORMAL.mean(), se))
    assert pickle.loads(pickle.dumps(result)).interval() == result.interval()


@pytest.mark.parametrize("mle", [False, True])
def test_a_normal_family_gives_students_interval(mle):
    x, family = NORMAL[:7], pybca.family("normal", mle=mle)
    result = bootstrap(x, np.mean, 40_000, family=family, rng=1)
    student = scipy.stats.ttest_1samp(x, 0).confidence_interval()
    assert chosen(result) == ["parametric"]
    assert result.interval() == approx(student, abs=4 * result.summary()["mc_error"].item() + 0.01)


def test_an_exponential_mean_gets_its_exact_interval():
    x, family = SKEWED[:12], pybca.family("gamma", shape=1)
    exact = 24 * x.mean() / scipy.stats.chi2.ppf([0.975, 0.025], 24)
    assert bootstrap(x, np.mean, 40_000, family=family, rng=1).interval() == approx(
        exact, rel=0.025
    )


@quietly
@pytest.mark.parametrize("func", [np.median, lambda x: np.median(x), scipy.stats.iqr])
def test_a_statistic_that_the_family_does_not_reproduce_gets_the_standard_interval(func):
    assert chosen(bootstrap(NORMAL[:100], func, family="normal", rng=1)) == ["standard"]


@quietly
def test_a_family_that_is_the_null_gives_no_p_value():
    data = pd.DataFrame({"x": NORMAL[:60], "y": NORMAL[60:120]})
    slope = pybca.selector("ols", formula="y ~ x", coef="x")
    with pytest.raises(InputError, match="bootstrap_test"):
        bootstrap(data, slope, family=pybca.family("normal", formula="y ~ 1"), rng=1).pvalue(0)
    p = bootstrap(data, slope, 10_000, family="normal", rng=1).pvalue(0)
    assert p == approx(smf.ols("y ~ x", data).fit().pvalues["x"], abs=0.04)


@quietly
@pytest.mark.parametrize("analyse", [pybca.studentized, pybca.bcajack])
def test_the_wild_family_has_no_error_for_one_treated_cluster(analyse):
    data = pd.DataFrame({"x": NORMAL[:80], "y": NORMAL[80:160], "treated": ones(4, 80)})
    options = {"family": "wild", "cluster": np.arange(80) // 4, "rng": 1}
    with pytest.raises(InputError, match="single treated"):
        analyse(data, 200, pybca.selector("ols", formula="y ~ treated", coef="treated"), **options)
    both = pybca.selector("ols", formula="y ~ x + treated", coef=["x", "treated"])
    assert bootstrap(data, both, **options).interval().low.isna().tolist() == [False, True]


@quietly
def test_no_limit_is_a_value_that_the_statistic_cannot_take():
    y = ones(5, 12)
    for x, func, (least, most) in [
        ((y, y + 0.6 * NORMAL[:12]), "auc", (0, 1)),
        ((NORMAL[:7], NORMAL[:7] + 0.4 * NORMAL[7:14]), "corr", (-1, 1)),
        (SKEWED[:6] ** 2, np.var, (0, np.inf)),
    ]:
        result = bootstrap(x, func, rng=1, strata=y if func == "auc" else None)
        stretched = result.interval(0.99, "stretched")
        assert not least <= stretched.low <= stretched.high <= most
        assert result.interval(0.99) == approx(np.clip(stretched, least, most))
        assert result.transform(lambda t: 100 * t).interval(0.99).high <= 100 * most


@quietly
def test_lost_replicates_may_lie_in_either_tail():
    def mean_unless(rows):
        return lambda x: x.mean() if np.isin(NORMAL[:rows], x).any() else np.nan

    few, many = (bootstrap(NORMAL, mean_unless(rows), rng=1) for rows in (5, 2))
    lost = 1 - few.replicates.B / 2000
    level = 1 - 2 * (0.025 - lost) / (1 - lost)
    assert 0 < lost < 0.025 and few.interval() == approx(few.interval(level, "bca"))
    assert many.interval() == (-np.inf, np.inf) and np.isfinite(many.interval(method="bca")).all()
    assert many.pvalue(5) == approx(2 * (1 - many.replicates.B / 2000), abs=0.002)


def test_a_limit_that_no_replicate_shows_is_nan():
    with pytest.warns(BootstrapWarning, match="at the edge"):
        result = bootstrap(SKEWED, np.max, rng=1)
    with pytest.warns(BootstrapWarning):
        assert np.isnan([result.interval().high, result.pvalue(SKEWED.max() + 1)]).all()
        assert result.interval().low < result.interval(method="bca").high == SKEWED.max()
    with pytest.warns(BootstrapWarning, match="at or beyond a bound"):
        assert np.isnan(
            bootstrap(NORMAL.reshape(100, 4), pybca.selector("ols", target="r2"), rng=1).pvalue(0)
        )


def test_a_tied_median_keeps_bca_without_a_warning():
    result = bootstrap(np.repeat([1.0, 2, 3, 4, 5], [5, 7, 11, 19, 8]), np.median, rng=1)
    assert (
        chosen(result) == ["bca"] and not result.warnings and np.isfinite(result.interval()).all()
    )


@quietly
@pytest.mark.parametrize("level", [0.8, 0.95, 0.995])
def test_p_values_agree_with_each_components_own_interval(level):
    data = pd.DataFrame({"rare": ones(3, 60), "skewed": SKEWED[:60] ** 2, "normal": NORMAL[:60]})
    result = bootstrap(data, np.mean, rng=1)
    assert chosen(result) == ["score", "stretched", "bca"]
    high, step = result.interval(level).high, 1e-6 * result.se
    assert (result.pvalue(high + step) < 1 - level).all()
    assert (result.pvalue(high - step) >= 1 - level - 1e-9).all()
    assert (result.pvalue(high, adjust="maxT") >= result.pvalue(high)).all()


@quietly
@pytest.mark.parametrize("groups", [3, 60])
def test_max_t_of_independent_normal_groups_is_about_sidaks(groups):
    x = np.random.default_rng(1).normal(size=(groups, 40))
    x[0] += 3.2 * x[0].std(ddof=1) / 40**0.5 - x[0].mean()
    result = bootstrap(x.ravel(), np.mean, 4000, by=np.arange(groups).repeat(40), rng=1)
    sidak = 1 - (1 - 2 * scipy.stats.t.sf(3.2, 39)) ** groups
    assert 0.5 < result.pvalue(0, adjust="maxT")[0] / sidak < 2.5


def test_mc_error_of_tied_replicates_is_about_their_limits_spread():
    tables = [bootstrap(ones(93, 100), np.mean, rng=s, method="bca").summary() for s in range(60)]
    table = pd.concat(tables)
    assert (table["mc_error"] > 0).all()
    assert 0.6 < table["mc_error"].mean() / table[["low", "high"]].std().max() < 1.5


@pytest.mark.parametrize("func", [np.mean, np.median, lambda x: x.mean()])
def test_a_tolerance_draws_on_to_the_run_of_a_larger_b(func):
    result = bootstrap(SKEWED, func, 500, tolerance=0.006, rng=1)
    count = result.replicates.B
    assert count > 500 and f"{count:,}" in result.notes[-1]
    assert result.summary()["mc_error"].item() <= 0.006
    assert result.interval() == bootstrap(SKEWED, func, count, rng=1).interval()


def test_a_tolerance_stops_at_its_limit(monkeypatch):
    monkeypatch.setattr("pybca._analyses.bootstrap._MOST_FOR_TOLERANCE", 5000)
    with pytest.warns(BootstrapWarning, match="at the limit of B = 5,000"):
        bootstrap(NORMAL, np.mean, tolerance=1e-9, rng=1)


def test_a_summary_of_several_methods_and_levels():
    result = bootstrap(NORMAL.reshape(200, 2), np.mean, rng=1)
    table = result.summary([0.9, 0.95], ["percentile", "bca"], null=0)
    assert table.index.tolist() == [0] * 4 + [1] * 4
    for name, row in table.iterrows():
        assert (row.low, row.high) == result[name].interval(row.level, row.method)
        assert row.pvalue == result[name].pvalue(0, method=row.method)


def test_mc_error_counts_a_close_call_between_two_methods():
    x = np.random.default_rng(0).lognormal(size=50)
    runs = pd.concat([pybca.bootstrap(x, np.mean, rng=seed).summary() for seed in range(200)])
    assert 0.1 < (runs.method == "bca").mean() < 0.9
    # The sd of 200 limits has a relative error of 5%.
    assert np.sqrt(np.mean(runs.mc_error**2)) == pytest.approx(runs.high.std(), rel=0.2)


def test_replicates_needed_is_for_the_limits_that_are_printed():
    result = pybca.bootstrap(np.random.default_rng(0).lognormal(size=20), np.mean, rng=1)
    assert result.replicates_needed(result.summary().mc_error.iloc[0] / 2) >= 4 * 2000


def test_a_method_of_another_analysis_is_refused_before_any_work():
    with pytest.raises(pybca.InputError, match="method must be"):
        pybca.bootstrap(np.arange(9.0), lambda x: 1 / 0, method="calibrated")
