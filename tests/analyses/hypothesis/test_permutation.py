"""permutation_test, against SciPy, statsmodels and its own plain route."""

import math
import pickle
import tracemalloc
from itertools import product

import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.stats
from pytest import approx
from statsmodels.stats.contingency_tables import mcnemar
from statsmodels.stats.multitest import multipletests

import pybca
from pybca import BootstrapWarning, InputError, StatisticError, independent, permutation_test
from pybca._designs.permutation import Permutations
from pybca._math.influence import Units

RNG = np.random.default_rng(0)
A, B, C = RNG.lognormal(size=5), RNG.lognormal(0.8, size=7), RNG.normal(size=3)
OLD, NEW = RNG.normal(size=(2, 9)) + np.array([[0], [0.6]])
USER = np.arange(36).repeat(np.arange(36) % 4 + 1)
TRIAL = pd.DataFrame({"user": USER, "block": USER // 12, "arm": np.array([*"abb"])[USER % 3]})
TRIAL = TRIAL.assign(y=RNG.normal(size=90) + TRIAL.block, n=RNG.poisson(9, 90) + 1.0)
SIDES = ["two-sided", "less", "greater"]
MIRROR = dict(zip(SIDES, ["two-sided", "greater", "less"], strict=True))


def scipys(data, statistic, **options):
    return scipy.stats.permutation_test(data, statistic, n_resamples=np.inf, **options)


def welch(a, b, axis):
    return scipy.stats.ttest_ind(b, a, axis=axis, equal_var=False).statistic


def same(first, second):
    assert first.replicates.tt == approx(second.replicates.tt, abs=1e-9)
    assert first.summary().to_numpy() == approx(second.summary().to_numpy(), abs=1e-9)


@pytest.mark.filterwarnings("ignore:Precision loss")  # SciPy's, for a constant sample
@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize("digits", [9, 0])
def test_exact_p_values_of_two_samples_are_scipys(side, digits):
    a, b = A.round(digits) / 10, B.round(digits) / 10  # Tenths tie only within rounding.
    samples, theirs = independent(a, b), scipys((a, b), welch, alternative=side)
    ours = permutation_test(samples, np.mean)
    assert ours.pvalue(side) == approx(theirs.pvalue)
    assert np.sort(ours.replicates.tt) == approx(np.sort(theirs.null_distribution))
    assert ours.summary().iloc[0, :2].tolist() == approx([b.mean() - a.mean(), theirs.statistic])
    assert ours.summary().mc_error.iloc[0] == 0
    for f in (np.mean, np.median, np.sum, np.max):

        def difference(a, b, axis=0, f=f):
            return f(b, axis) - f(a, axis)

        p = scipys((a.round(10) * 10, b.round(10) * 10), difference, alternative=side).pvalue
        assert permutation_test(samples, f, studentize=False).pvalue(side) == approx(p)
        assert permutation_test(samples, difference).pvalue(side) == approx(p)


@pytest.mark.parametrize("side", SIDES)
def test_exact_p_values_of_pairs_are_scipys(side):
    options = {"permutation_type": "samples", "alternative": side}
    p = scipys((NEW - OLD,), np.mean, **options).pvalue
    long = pd.DataFrame({"y": np.r_[OLD, NEW], "when": np.arange(18) // 9})
    for result in [
        permutation_test((OLD, NEW), np.mean, paired=True),
        permutation_test(NEW - OLD, np.mean, paired=True),
        permutation_test(long, np.mean, by="when", strata=np.arange(18) % 9),
    ]:
        assert result.pvalue(side) == approx(p)
        assert result.replicates.t0 == approx(scipy.stats.ttest_rel(NEW, OLD).statistic)
    p = scipys((NEW - OLD,), np.median, **options).pvalue
    assert permutation_test(NEW - OLD, np.median, paired=True).pvalue(side) == approx(p)
    flipped = permutation_test((OLD, NEW), lambda a, b: np.median(a - b), paired=True)
    assert flipped.pvalue(MIRROR[side]) == approx(p)


def test_exact_p_values_of_three_samples_and_of_a_shuffle_are_scipys():
    def f(*samples, axis=0):
        return scipy.stats.f_oneway(*samples, axis=axis).statistic

    samples = A[:3], B[:2], C
    ours = permutation_test(independent(*samples), f).pvalue("greater")
    assert ours == approx(scipys(samples, f, alternative="greater").pvalue)
    for x in (OLD[:6], OLD[:6].round()):
        theirs = scipys((x,), lambda x: np.corrcoef(x, B[:6])[0, 1], permutation_type="pairings")
        assert permutation_test((x, B[:6]), "corr", shuffle=0).pvalue() == approx(theirs.pvalue)


@pytest.mark.parametrize("table", [[[3, 1], [7, 2]], [[0, 6], [6, 0]], [[1, 9], [0, 3]]])
def test_paired_proportions_give_mcnemars_exact_test(table):
    old, new = np.array([[0, 0, 1, 1], [0, 1, 0, 1]], dtype=bool)
    ours = permutation_test((old, new), np.mean, paired=True, freq_weights=np.ravel(table))
    assert ours.pvalue() == approx(mcnemar(table, exact=True).pvalue)


def test_mcnemars_test_stays_exact_among_many_concordant_pairs():
    table = [[300, 2], [10, 200]]
    old, new = np.array([[0, 0, 1, 1], [0, 1, 0, 1]]).repeat(np.ravel(table), axis=1)
    for x in [(old, new), new - old]:
        assert permutation_test(x, np.mean, paired=True).pvalue() == approx(mcnemar(table).pvalue)


def test_two_proportions_give_fishers_exact_test():
    cells = pd.DataFrame({"arm": [*"aabb"], "y": [0, 1, 0, 1], "count": [6, 1, 2, 6]})
    ours = permutation_test(cells, np.mean, by="arm", freq_weights="count").pvalue("greater")
    assert ours == approx(scipy.stats.fisher_exact([[6, 1], [2, 6]], "greater").pvalue)


@pytest.mark.parametrize(
    ("labels", "strata"),
    [
        ([0, 1, 0, 1, 1, 0], [0] * 6),
        ([0, 0, 1, 0, 0, 0, 0], [0] * 7),
        ([1, 1, 0, 1, 0, 1, 1, 0], [0, 1, 0, 1, 1, 0, 0, 2]),
        ([0, 1, 2, 2, 0, 1], [0, 0, 0, 1, 1, 0]),
    ],
)
def test_random_draws_are_uniform_over_the_enumerated_arrangements(labels, strata):
    units = Units(np.array(strata), np.ones(len(strata)))
    design = Permutations(
        units, labels=np.array(labels), most=1000, is_tied=np.zeros(max(strata) + 1, bool)
    )
    every = design.numbered(np.arange(design.fixed_count))
    wanted = [
        row
        for row in product(set(labels), repeat=len(labels))
        if sorted(zip(strata, row, strict=True)) == sorted(zip(strata, labels, strict=True))
    ]
    assert sorted(map(tuple, every)) == wanted and every[0].tolist() == labels
    drawn, counts = np.unique(design.draw(RNG, 20_000), axis=0, return_counts=True)
    assert list(map(tuple, drawn)) == wanted
    assert scipy.stats.chisquare(counts).pvalue > 1e-4


@pytest.mark.parametrize("size", [3, 60, 500, 930])
def test_long_draws_are_hypergeometric(size):
    design = Permutations(
        Units.plain(1000), labels=1 * (np.arange(1000) < size), most=9, is_tied=np.array([False])
    )
    drawn, law = design.draw(np.random.default_rng(1), 4000), scipy.stats.hypergeom(1000, size, 300)
    assert (drawn.sum(axis=1) == size).all()
    assert drawn[:, :300].sum(axis=1).mean() == approx(law.mean(), abs=4 * law.std() / 4000**0.5)
    assert drawn[:, :300].sum(axis=1).var() == approx(law.var(), rel=4 * (2 / 4000) ** 0.5)


def test_random_arrangements_count_the_data_and_have_the_error_that_they_state():
    samples = independent(A, B)
    exact = permutation_test(samples, np.mean, math.comb(12, 5)).pvalue()
    found = pd.concat(permutation_test(samples, np.mean, 499, rng=j).summary() for j in range(100))
    assert found.pvalue.mean() == approx(exact + 2 / 500, abs=4 * found.pvalue.std() / 10)
    assert found.mc_error.mean() == approx(found.pvalue.std(), rel=0.3)
    apart = independent(np.arange(30), np.arange(30) + 99)
    assert permutation_test(apart, np.mean, 999, rng=1).pvalue() == 2 / 1000


def test_clusters_move_whole_within_their_strata():
    data = TRIAL[TRIAL.user % 12 < 3]
    options = {"by": "arm", "cluster": "user", "strata": "block", "studentize": False}
    found = []
    for chosen in product([0, 1, 2], [12, 13, 14], [24, 25, 26]):
        is_a = data.user.isin(chosen)
        found.append(data.y[~is_a].mean() - data.y[is_a].mean())
    grouped = permutation_test(data, ("y", np.mean), **options)
    shuffled = permutation_test(
        data,
        lambda d: d.groupby("arm").y.mean().diff().iloc[1],
        shuffle="arm",
        cluster="user",
        strata="block",
    )
    for result in (grouped, shuffled):
        assert np.sort(result.replicates.tt) == approx(np.sort(found))


def test_pairs_swap_by_cluster():
    result = permutation_test((OLD, NEW), np.mean, paired=True, cluster=np.arange(9) // 3)
    means = (NEW - OLD).reshape(3, 3).mean(axis=1)
    assert result.replicates.t0 == approx(scipy.stats.ttest_1samp(means, 0).statistic)
    assert result.replicates.B == 8


@pytest.mark.parametrize("design", [{}, {"cluster": "user"}])
@pytest.mark.parametrize(
    "func", [("y", np.mean), (["y", "n"], "ratio"), (["y", "n"], "corr"), (["y", "n"], "spearman")]
)
def test_the_statistic_is_the_difference_over_the_groups_own_errors(func, design):
    ours = permutation_test(TRIAL, func, 99, by="arm", rng=1, **design)
    with pybca._base.held_diagnostics():
        own = pybca.studentized(TRIAL, 20, func, by="arm", rng=1, **design)
    difference = own.estimate["b"] - own.estimate["a"]
    assert ours.estimate == approx(difference)
    assert ours.replicates.t0 == approx(difference / np.hypot(*own.se), rel=1e-6)


@pytest.mark.parametrize(
    "design", [{}, {"cluster": "user"}, {"cluster": "user", "strata": "block"}]
)
@pytest.mark.parametrize("f", [np.mean, np.median, np.std, np.max])
def test_fast_paths_agree_with_plain_calls(f, design):
    options = {"by": "arm", "studentize": False, "rng": 1, **design}
    plain = permutation_test(TRIAL, lambda d: f(d.y.to_numpy()), 40, **options)
    same(permutation_test(TRIAL, ("y", f), 40, **options), plain)


def test_a_dict_a_table_and_each_container_give_the_same_test():
    options = {"B": 99, "by": "arm", "rng": 1}
    funcs = {"y": ("y", np.mean), "sd": ("n", np.std), "own": ("n", lambda n: n.max())}
    together = permutation_test(TRIAL, funcs, **options)
    for name, func in zip(together, funcs.values(), strict=True):
        same(together[name], permutation_test(TRIAL, func, **options))
    table = TRIAL[["arm", "y", "n"]]
    polars = pl.DataFrame({name: table[name].tolist() for name in table})
    for f in (np.mean, np.std):
        wanted = permutation_test(table, {"y": ("y", f), "n": ("n", f)}, **options)
        same(permutation_test(table, f, **options), wanted)
        same(permutation_test(polars, f, **options), wanted)
        same(permutation_test(table.groupby("arm"), f, 99, rng=1), wanted)
    assert wanted.names == pybca.bootstrap(table, np.std, by="arm", rng=1).contrasts("a").names


@pytest.mark.parametrize(
    "wrap", [list, pd.Series, pl.Series, np.ma.array, pd.DataFrame, pl.DataFrame]
)
def test_samples_come_in_any_container(wrap):
    old, new = wrap(OLD), wrap(NEW)
    for x, plain, paired in [
        (independent(old, new), independent(OLD, NEW), False),
        ((old, new), (OLD, NEW), True),
        (new, NEW, True),
    ]:
        results = (permutation_test(e, np.mean, 99, paired=paired, rng=1) for e in (x, plain))
        same(*results)


@pytest.mark.parametrize("wrap", [pd.DataFrame, np.array])
def test_a_statistic_of_two_columns_is_compared_between_tables(wrap):
    table = TRIAL[["n", "y"]]
    tables, half = (wrap(table[:45]), wrap(table[45:])), np.arange(90) // 45
    for f in ("ratio", "corr", pybca.selector("ols", target="r2")):
        wanted = permutation_test(table, f, 20, by=half, rng=1)
        same(permutation_test(independent(*tables), f, 20, rng=1), wanted)
        paired = permutation_test(tables, f, 20, paired=True, rng=1)
        assert paired.estimate == approx(wanted.estimate)


def test_a_selector_gives_the_same_under_shuffle_by_either_route():
    data, r2 = TRIAL[["n", "y"]], pybca.selector("ols", target="r2")
    plain = permutation_test(data, lambda d: d.n.corr(d.y) ** 2, 50, shuffle="y", rng=1)
    same(permutation_test(data, r2, 50, shuffle="y", rng=1), plain)
    plain = permutation_test(data, lambda d: d.n.corr(d.y) ** 2, 50, shuffle="n", rng=1)
    same(permutation_test(data, r2, 50, shuffle="n", rng=1), plain)
    funcs = {"r": (["n", "y"], "corr"), "own": lambda d: d.n.corr(d.y)}
    both = permutation_test(TRIAL, funcs, 50, shuffle="n", strata="block", rng=1).replicates.tt
    assert both[:, 0] == approx(both[:, 1])


def test_a_third_group_changes_no_comparison():
    result = permutation_test(independent(A[:4], B[:4], 1e3 * C), np.mean)
    assert result.names == ("1 - 0", "2 - 0")
    assert result.pvalue()["1 - 0"] == permutation_test(independent(A[:4], B[:4]), np.mean).pvalue()
    other = permutation_test(independent(A[:4], B[:4], 1e3 * C), np.mean, reference=1)
    assert other.pvalue("less")["0 - 1"] == approx(result.pvalue("greater")["1 - 0"])


def test_missing_values_cost_only_their_component_or_their_pair():
    data = TRIAL[["arm", "y", "n"]].assign(y=TRIAL.y.mask(TRIAL.index < 9))
    for f in (np.mean, np.std):
        found = permutation_test(data, f, 99, by="arm", nan_policy="omit", rng=1).replicates.t0
        alone = [data[["arm", name]].dropna() for name in "yn"]
        assert found == approx([permutation_test(e, f, 9, by="arm").replicates.t0 for e in alone])
    old = np.r_[np.nan, OLD[1:]]
    for options in [{"paired": True, "func": np.mean}, {"shuffle": 0, "func": "corr"}]:
        omitted = permutation_test((old, NEW), B=99, nan_policy="omit", rng=1, **options)
        same(omitted, permutation_test((OLD[1:], NEW[1:]), B=99, rng=1, **options))
        with pytest.raises(InputError, match="nan_policy"):
            permutation_test((old, NEW), **options)


@pytest.mark.parametrize(("shift", "scale"), [(1e9, 1), (0, 1e-150), (0, 1e150)])
@pytest.mark.parametrize("f", [np.mean, np.std, np.median])
def test_units_do_not_matter(shift, scale, f):
    a, b = (4 * A).round(), (4 * B).round()
    moved = independent(a * scale + shift, b * scale + shift)
    assert permutation_test(moved, f).pvalue() == permutation_test(independent(a, b), f).pvalue()


def test_groups_that_are_each_constant_have_the_least_p_value():
    result = permutation_test(independent([0.1] * 4, [0.3] * 4), np.mean)
    assert (result.replicates.t0, result.pvalue()) == (np.inf, approx(2 / 70))
    with pytest.warns(BootstrapWarning, match="can't reject"):
        assert permutation_test(independent([0.1] * 4, [0.1] * 4), np.mean).pvalue() == 1


def test_strata_with_unlike_shares_neither_make_nor_hide_an_effect():
    block, rng = np.arange(200) // 100, np.random.default_rng(1)
    arm = np.arange(200) % 100 < np.where(block, 10, 90)
    result = permutation_test(
        9 * block + arm + rng.normal(size=200), np.mean, by=arm, strata=block, rng=1
    )
    assert result.estimate < 0 and result.pvalue("greater") < 0.01
    assert "plain difference" in result.notes[0]


@pytest.mark.parametrize("f", [np.mean, np.median])
def test_adjustments(f):
    rng = np.random.default_rng(1)
    x = (rng.normal(size=(14, 1)) + rng.normal(size=(14, 3)) / 2) * [1, 100, 0.01]
    x[7:] += [2, 100, 0]
    result = permutation_test(independent(x[:7], x[7:]), f)
    p, t = result.pvalue(), result.replicates.tt
    assert result.pvalue(adjust="holm").to_numpy() == approx(multipletests(p, method="holm")[1])
    assert result.pvalue(adjust="bh").to_numpy() == approx(multipletests(p, method="fdr_bh")[1])
    scores = scipy.stats.norm.ppf(scipy.stats.rankdata(t.round(9), axis=0) / (len(t) + 1))
    t = np.abs(t if f is np.mean else scores)
    joint, best = result.pvalue(adjust="maxT"), t[0].argmax()
    assert joint.iloc[best] == approx(np.mean(t.max(axis=1) >= t[0, best] - 1e-9))
    assert (joint >= p).all() and joint.min() < 3 * p.min()


def test_studentizing_keeps_the_level_when_only_the_means_are_equal():
    rng, by = np.random.default_rng(1), np.arange(600) < 150
    x = rng.normal(size=(600, 2000)) * np.where(by, 3, 1)[:, None]
    rates = [
        (permutation_test(x, np.mean, 199, by=by, studentize=s, rng=1).pvalue() <= 0.05).mean()
        for s in (True, False)
    ]
    assert rates[0] == approx(0.05, abs=4 * (0.05 * 0.95 / 2000) ** 0.5) and rates[1] > 0.15


@pytest.mark.parametrize("form", [{"by": "arm"}, {"shuffle": "y"}])
def test_a_replicate_depends_only_on_the_seed_the_data_and_its_number(form):
    func = {"mean": ("y", np.mean)} if "by" in form else {}
    func["noisy"] = (["y", "n"], pybca.randomized(lambda y, n, rng: y @ n + rng.normal()))
    before, first = TRIAL.copy(), permutation_test(TRIAL, func, 60, **form)
    again = permutation_test(TRIAL, func, 30, rng=first.seed, n_jobs=2, **form)
    assert again.replicates.tt == approx(first.replicates.tt[:30])
    assert TRIAL.equals(before)


def test_memory_does_not_grow_with_the_number_of_arrangements():
    x, peaks = np.random.default_rng(1).normal(size=(2, 5000)), []
    for count in (500, 5000):
        tracemalloc.start()
        permutation_test(independent(*x), np.mean, count, rng=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[0] + 2**20


def test_arrangements_on_which_func_fails_are_left_out():
    def picky(a, b):
        return b[1:].mean() - a.mean() if B[0] in b else 1 / 0

    with pytest.warns(BootstrapWarning, match="no value on 330 of the 792"):
        result = permutation_test(independent(A, B), picky)
    draws = result.replicates.tt
    assert result.pvalue("greater") == approx(np.mean(draws >= result.estimate - 1e-12))
    with pytest.raises(StatisticError, match="ZeroDivisionError"):
        permutation_test(independent(A, B), picky, on_error="raise")


def test_a_result_prints_its_null_pickles_and_plots():
    funcs = {"$<b>$": ("y", np.mean), "median": ("y", np.median)}
    result = permutation_test(TRIAL, funcs, 99, by="arm", cluster="user", rng=1)
    assert "36 clusters" in repr(result) and "in group 'b' as in group 'a'" in repr(result)
    assert "equal distributions" in result.notes[0] and "<b>" not in result._repr_html_()
    assert repr(pickle.loads(pickle.dumps(result))) == repr(result)
    assert result.plot().lines[0].get_xdata()[0] == result.replicates.t0[0]
    ax = result[result.names[0]].plot()
    assert sum(bar.get_height() for bar in ax.patches) == 99 and r"\$" in ax.get_xlabel()
    with pytest.raises(InputError, match="Only a wild test"):
        result.interval()


@pytest.mark.parametrize(
    ("x", "options", "cause"),
    [
        (TRIAL, {}, "doesn't say what to compare"),
        ((OLD, NEW), {}, "paired=True"),
        (TRIAL, {"by": "arm", "shuffle": "y"}, "more than one way"),
        (TRIAL, {"by": "arm", "cluster": "block"}, "must have one group.*pass those as strata"),
        (TRIAL, {"shuffle": "y", "cluster": "user"}, "one value of 'y'"),
        (TRIAL, {"by": "arm", "strata": "user"}, "never meet within any stratum"),
        (TRIAL, {"shuffle": "block", "strata": "block"}, "nothing to permute"),
        (TRIAL, {"shuffle": "z"}, "must name one column"),
        (TRIAL, {"shuffle": "y", "reference": "a"}, "reference= can't"),
        (TRIAL, {"by": "arm", "reference": "c"}, "one of 'a', 'b'"),
        (TRIAL, {"by": np.zeros(90)}, "at least 2"),
        (TRIAL, {"by": "arm", "rng": pybca.RSeed(1)}, "plain seed"),
        (TRIAL, {"by": "arm", "B": 10**9}, "at most"),
        (TRIAL[["y", "n"]], {"paired": True}, "one column of differences"),
        (independent(TRIAL[["y"]], TRIAL[["n"]]), {}, "same columns"),
        (independent(A, B), {"strata": np.arange(12) % 2}, "by="),
        (pl.LazyFrame({"y": A}), {"paired": True}, "Read it into a DataFrame"),
        ([A, B[:5]], {}, "list of 2 samples"),
    ],
)
def test_refusals(x, options, cause):
    with pytest.raises(InputError, match=cause):
        permutation_test(x, ("y", np.mean) if x is TRIAL else np.mean, **options)


def test_a_func_that_pairs_the_rows_with_another_array_is_refused():
    weights = TRIAL.n.to_numpy()
    with pytest.raises(InputError, match="not resampled with"):
        permutation_test(TRIAL.y, lambda y: np.average(y, weights=weights), by=TRIAL.arm)
