"""summary, standard errors, adjusted p-values, influence values and the printout."""

import doctest
import inspect
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.multitest import multipletests

import pybca
from pybca._results import printing
from pybca._results.pvalues import adjust_pvalues, step_down

X = np.random.default_rng(0).gamma([4, 5, 6], size=(40, 3))
MEANS = pybca.weighted(lambda x, W: W @ x)
BB = np.random.default_rng(0).gamma([10, 20], size=(1000, 2))
MAKERS = {
    "bcajack": lambda seed: pybca.bcajack(X, 1000, MEANS, rng=seed),
    "bcajack2": lambda seed: pybca.bcajack2(X, 1000, MEANS, rng=seed),
    "bcapar": lambda seed: pybca.bcapar([10, 20], BB, BB, rng=seed),
    "bagsd": lambda seed: pybca.bagsd(X, 1000, MEANS, rng=seed),
    "studentized": lambda seed: pybca.studentized(X[:, 0], 1000, np.mean, rng=seed),
    "bayesboot": lambda seed: pybca.bayesboot(X, 1000, MEANS, rng=seed),
    "abcpar": lambda seed: pybca.abcpar(lambda b: b, BB),
}


@pytest.mark.parametrize("name", MAKERS)
def test_the_summary_gathers_the_other_members(name):
    result = MAKERS[name](1)
    table = result.summary(0.9, null=result.estimate + result.se)
    shown = " ".join(table.columns).removesuffix(" method")
    assert shown == "estimate se bias low high mc_error pvalue"
    assert tuple(table.index) == result.names and "pvalue" not in result.summary(0.9)
    centre = getattr(result, "smoothed", result.estimate)
    expected = [centre, result.se, result.bias, *result.interval(0.9)]
    np.testing.assert_array_equal(table.iloc[:, :5].T, np.reshape(expected, (5, -1)))
    np.testing.assert_array_equal(table.pvalue, result.pvalue(result.estimate + result.se))


def test_se_bias_and_cov_are_those_of_the_replicates():
    result = MAKERS["bcajack"](1)
    values = result.replicates.tt
    np.testing.assert_allclose(result.se, values.std(axis=0, ddof=1))
    np.testing.assert_allclose(result.bias, values.mean(axis=0) - X.mean(axis=0))
    np.testing.assert_allclose(result.cov, np.cov(values.T))


def test_names_that_a_result_had_keep_their_meaning():
    bagged, pivotal = MAKERS["bagsd"](1), MAKERS["studentized"](1)
    assert bagged.se.tolist() == bagged.sd.tolist()
    assert bagged.bias.tolist() == bagged.table.bias.tolist()
    assert bagged.summary(method="unsmoothed").se.tolist() == bagged.table.sdboot.tolist()
    reach = bagged.interval(method="unsmoothed").high - bagged.table.estimate
    np.testing.assert_allclose(reach, 1.959964 * bagged.table.sdboot, rtol=1e-6)
    assert pivotal.se == pytest.approx(X[:, 0].std(ddof=1) / np.sqrt(40))


@pytest.mark.parametrize("name", ["studentized", "bayesboot"])
def test_mc_error_is_the_larger_jacksd(name):
    result = MAKERS[name](1)
    one = result[result.names[-1]]
    assert result.summary(0.9).mc_error.iloc[-1] == one.lims.jacksd[[0.05, 0.95]].max()


@pytest.mark.parametrize(
    ("analyse", "methods"),
    [
        (pybca.bcajack, ["auto", "bca", "bc", "percentile", "basic", "standard"]),
        (pybca.bagsd, ["standard"]),
    ],
)
def test_mc_error_is_the_spread_over_seeds(analyse, methods):
    results = [analyse(X[:, 0], 1000, np.mean, rng=seed) for seed in range(80)]
    for method in methods:
        tables = pd.concat([result.summary(0.9, method) for result in results])
        # An sd from 80 runs is good to 8%, and the larger of two estimates runs a little high.
        assert 0.75 < tables.mc_error.mean() / tables[["low", "high"]].std().max() < 1.4


def test_bounds_cut_the_limits():
    result = MAKERS["bcajack"](1)
    floor, (low, high) = result.estimate - np.array([0.1, 9, 0.1]), result.interval()
    cut = result.interval(bounds=(floor[::-1], None))
    assert cut.low.tolist() == [floor[0], low[1], floor[2]] and cut.high.equals(high)
    assert result.summary(bounds=(floor, np.inf)).low.tolist() == cut.low.tolist()
    assert result[0].interval(alternative="less", bounds=(0, None)).low == 0


def test_the_summary_warns_as_the_interval_does():
    result = MAKERS["bcajack"](1)
    with pytest.warns(pybca.BootstrapWarning, match="most extreme"):
        result.summary(0.999)


@pytest.mark.parametrize(("ours", "theirs"), [("holm", "holm"), ("bh", "fdr_bh")])
def test_a_missing_pvalue_is_no_test(ours, theirs):
    p = (np.random.default_rng(1).random(200) ** 4).round(3)
    found = adjust_pvalues(np.insert(p, 5, np.nan), ours)
    assert np.isnan(found[5])
    np.testing.assert_allclose(np.delete(found, 5), multipletests(p, method=theirs)[1])
    result, null = MAKERS["bcajack"](1), X.mean(axis=0) + np.array([0.1, 0.7, -0.6])
    adjusted = result.summary(null=null, adjust=theirs.removeprefix("fdr_")).pvalue
    np.testing.assert_allclose(adjusted, multipletests(result.pvalue(null), method=theirs)[1])


def test_the_step_down_by_hand():
    draws = np.array([[4.0, 0, 0, 0], [0, 2.5, 0, 1.5], [0, 0, 2.5, 0], [9, 9, 9, 9]])
    found = step_down(np.array([3, 2, 1, np.nan]), draws)
    np.testing.assert_allclose(found, [2 / 5, 3 / 5, 3 / 5, np.nan])


@pytest.mark.filterwarnings("ignore::pybca.BootstrapWarning")
def test_max_t_holds_its_level_and_beats_holm():
    rng, count, errors, gains = np.random.default_rng(2), 200, [], []
    for seed in range(count):
        x = rng.normal(size=(25, 8)) + 1.5 * rng.normal(size=(25, 1))
        x[:, :2] -= 1
        result = pybca.bcajack(x, 300, MEANS, K=0, rng=seed)
        p = np.array([result.pvalue(0, side, adjust="maxT") for side in ("two-sided", "less")])
        errors.append((p[:, 2:] <= 0.1).any(axis=1))
        plain = 2 * stats.t.sf(abs(x.mean(axis=0)) / x.std(axis=0, ddof=1) * 5, 24)
        gains.append((p[0, :2] <= 0.1).mean() - (adjust_pvalues(plain, "holm")[:2] <= 0.1).mean())
    assert np.mean(errors, axis=0) == pytest.approx(0.1, abs=3 * np.sqrt(0.09 / count))
    assert np.mean(gains) > 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: r.summary(adjust="holm"), "Pass null=0"),
        (lambda r: r.interval(bounds=0), "must be a pair"),
        (lambda r: r.interval(bounds=(0, np.nan)), "bounds must be a number"),
        (lambda r: r.interval(bounds=(0, [9, 9])), "one for each"),
        (lambda r: r.interval(bounds=(9, 0)), "must rise"),
        (lambda r: r.summary(bounds=(0, 1)), "hold the estimate"),
        (lambda r: r.summary(95), "pass 0.95"),
        (lambda r: r.pvalue(adjust="maxt"), "Did you mean 'maxT'"),
        (lambda r: r.pvalue(adjust="maxT", method="bca"), "inverts no interval"),
        (lambda r: pybca.abcpar(lambda b: b, BB).pvalue(adjust="maxT"), "needs replicates"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(pybca.InputError, match=message):
        call(MAKERS["bcajack"](1))


def test_the_influence_on_a_mean_is_the_deviation():
    np.testing.assert_allclose(MAKERS["bcajack"](1).influence, X - X.mean(axis=0))
    np.testing.assert_allclose(MAKERS["bcajack2"](1).influence, X - X.mean(axis=0))
    x, copies = X[:, 0].copy(), np.arange(40) % 2 + 1
    weighted = pybca.bcajack(x, 200, np.mean, freq_weights=copies, rng=1).influence
    np.testing.assert_allclose(weighted, x - np.average(x, weights=copies))
    clusters = pybca.bcajack(x, 200, np.mean, cluster=np.arange(40) // 2, rng=1).influence
    np.testing.assert_allclose(clusters, x.reshape(20, 2).mean(axis=1) - x.mean())
    x[[0, 7]] = np.nan
    omitted = pybca.bcajack(x, 200, np.mean, nan_policy="omit", rng=1).influence
    np.testing.assert_allclose(omitted.reindex(range(40)), x - np.nanmean(x))
    grouped = pybca.bcajack(X, 200, MEANS, m=10, mr=2, rng=1).influence
    assert grouped.index.levshape == (2, 10) and MAKERS["bagsd"](1).influence is None


def test_r_named_functions_print_their_95_percent_interval():
    result = MAKERS["bcajack"](1)
    low, high = result[0].interval()
    assert repr(result[0]).splitlines()[1] == f"95% BCa interval: {low:.3f} to {high:.3f}"
    assert "95% BCa intervals\n" in repr(result) and "lims" in repr(result)


def test_an_everyday_result_prints_as_its_summary():
    result = replace(MAKERS["bcajack"](1), _resampled="40 rows").contrasts(0)
    title, _, header, *rows = repr(result).splitlines()
    assert title == "95% BCa intervals from B = 1000 resamples of 40 rows (rng = 1)"
    assert header.split() == result.summary().columns.tolist() and len(rows) == 2
    assert title in result._repr_html_() and "<th>mc_error</th>" in result._repr_html_()


def test_many_components_print_only_their_ends():
    result = pybca.bcajack(np.random.default_rng(1).normal(size=(30, 300)), 500, MEANS, rng=1)
    assert "first and last 10 of 300" in repr(result) and len(repr(result).splitlines()) < 130
    assert "_internal_errors" not in vars(result)


@pytest.mark.parametrize("name", MAKERS)
def test_tables_are_laid_out_as_pandas_would(name):
    result = MAKERS[name](1)
    printed = [line.split() for line in repr(result).replace("*", "").splitlines()]
    for table in result._tables().values():
        if isinstance(table, pd.DataFrame):
            cells = table.apply(lambda column: printing.formatted(column.to_numpy()))
            expected = [line.split() for line in cells.to_string().splitlines()]
            assert any(printed[j:][: len(expected)] == expected for j in range(len(printed)))


def test_public_members_have_docstrings_whose_examples_run():
    """pytest's own search for doctests misses classes that take the package's name."""
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE  # as in pyproject.toml
    runner, finder = doctest.DocTestRunner(optionflags=flags), doctest.DocTestFinder()
    ours = pybca.Result | pybca.Interval | pybca.Gbca | pybca.BMean
    for kind in map(vars(pybca).get, pybca.__all__):
        if isinstance(kind, type) and issubclass(kind, ours):
            public = [getattr(kind, name) for name in dir(kind) if not name.startswith("_")]
            members = [m for m in public if inspect.isfunction(m) or isinstance(m, property)]
            assert [member for member in members if not member.__doc__] == []
            for test in finder.find(kind, module=False, globs={}):
                runner.run(test)
    assert runner.failures == 0 and runner.tries > 20


USER = """
import numpy as np
import pybca

r = pybca.bcajack([1.0, 2.0, 4.0], 2000, np.mean)
low, high = r.interval(0.9, "percentile", "less")
width: float = round(high - low, 2) + r.se + r.estimate + r.pvalue(0, adjust="bh")
print(f"{low:.2f}", low < 0 < high, low["a"], high.to_numpy(), np.exp(low), r.band().low.index)
same: pybca.NonparametricResult = r.transform(np.exp).contrasts("a", "lift")[["a"]]
r.interval(method="bcaa")  # wrong
r.interval(alternative="two.sided")  # wrong
r.pvalue(adjust="bonferroni")  # wrong
r.band(kind="joint")  # wrong
r.contrasts(how="diff")  # wrong
r.summary("95%")  # wrong
r.interval().lower  # wrong
low.upper()  # wrong
text: str = r.interval().low  # wrong
r.se + "x"  # wrong
r.smoothed  # wrong
"""


@pytest.mark.parametrize("checker", ["mypy", "pyright"])
def test_type_checkers_catch_mistakes_and_nothing_else(checker, tmp_path):
    pytest.importorskip(checker)
    root, user = Path(pybca.__file__).parents[1], tmp_path / "user.py"
    user.write_text(USER, encoding="utf-8")
    options = {"mypy": ["--follow-imports=silent"], "pyright": ["--pythonpath", sys.executable]}
    command = [sys.executable, "-m", checker, *options[checker], user]
    output = subprocess.run(command, capture_output=True, text=True, cwd=root).stdout
    lines = [line for line in output.splitlines() if "user.py:" in line and "error" in line]
    wrong = {j for j, line in enumerate(USER.splitlines(), 1) if line.endswith("# wrong")}
    assert {int(line.split("user.py:")[1].split(":")[0]) for line in lines} == wrong, output


def test_printing_keeps_the_digits_that_the_standard_error_makes_telling():
    x = np.random.default_rng(0).normal([500, 0.0004], [100, 0.01], size=(400, 2))
    for result in (
        pybca.bootstrap(x, np.mean, rng=1),
        pybca.bootstrap(x[:, 1] + 1e4, "mean", rng=1),
    ):
        printed = [float(each) for each in str(result).splitlines()[-1].split()[1:]]
        wanted = result.summary().iloc[-1].drop("method")
        assert printed == pytest.approx(wanted.tolist(), abs=wanted["se"] / 20)


def test_the_limits_of_several_components_print_as_a_table():
    assert repr(pybca.Interval(1.0, 2.5)) == "Interval(low=1.0, high=2.5)"
    low = pd.Series([1.0, 3.0], ["a", "b"])
    lines = repr(pybca.Interval(low, low + 1)).splitlines()
    assert [line.split() for line in lines[1:3]] == [["low", "high"], ["a", "1.0", "2.0"]]


def test_a_bagged_coefficient_that_is_sometimes_dropped_has_a_p_value():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(100, 3))
    selector = pybca.selector("forward", criterion="bic", target="coef")
    result = pybca.bagsd((X, 0.35 * X[:, 0] + rng.normal(size=100)), 2000, selector, rng=1)["x0"]
    assert 0 == result.replicates.tt.min() < result.summary().selected.iloc[0] < 1
    assert result.interval(1 - result.pvalue(0)).low == pytest.approx(0, abs=1e-9)
