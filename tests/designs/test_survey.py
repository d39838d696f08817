"""Surveys, against R's survey package as r/designs.R and r/survey.R recorded it."""

import json
import pickle
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import scipy.stats
import statsmodels.api as sm
import statsmodels.formula.api as smf

import pybca
from pybca import InputError, Survey

R = json.loads((Path(__file__).parent / "r" / "designs.json").read_text())["survey"]
DATA = pd.DataFrame(R["data"])
W = np.reshape(R["W"], (-1, len(DATA))).T
B = 8000
DRAWN = {
    "clusters": Survey(DATA["w"], DATA["stratum"], DATA["psu"]),
    "fpc": Survey(DATA["w"], DATA["stratum"], DATA["psu"], DATA["N"]),
    "rows": Survey(DATA["w"], DATA["stratum"]),
}
GIVEN = {
    "jackknife": Survey(DATA["w"], replicate_weights=W, scale=R["scales"]),
    "mse": Survey(DATA["w"], replicate_weights=W, scale=0.2, mse=True),
}


def run(x, func, design, **options):
    return pybca.bootstrap(x, func, B, design=design, rng=1, **options)


@pytest.mark.parametrize("name", [*DRAWN, *GIVEN])
def test_estimates_and_standard_errors_are_those_of_r(name):
    design, known = (DRAWN | GIVEN)[name], R[name]
    # Four Monte Carlo errors of an sd, and for ratios R's linearisation differs by a little more.
    total, ratio = (1e-10, 1e-10) if name in GIVEN else (4 / (2 * B) ** 0.5, 0.05)
    for key, x, func, tolerance in [
        ("total", DATA["y"], np.sum, total),
        ("mean", DATA["y"], np.mean, ratio),
        ("ratio", (DATA["y"], DATA["z"]), pybca.stats.ratio, ratio),
    ]:
        result = run(x, func, design)
        assert result.estimate == pytest.approx(known[key][0], rel=1e-12)
        assert result.se == pytest.approx(known[key][1], rel=tolerance)
        assert result.df == known["df"][0]
    by_group = run(DATA[["y", "group"]], np.sum, design, by="group")
    assert by_group.se.tolist() == pytest.approx(known["groups"], rel=total)


@pytest.mark.parametrize("name", GIVEN)
def test_replicate_weights_give_the_interval_and_covariance_of_r(name):
    result = run(DATA[["y", "z"]], np.mean, GIVEN[name])
    assert W.shape[1] == result.replicates.B
    assert result["y"].interval() == pytest.approx(R[name]["mean"][2:], rel=1e-10)
    assert result.cov.to_numpy().ravel() == pytest.approx(R[name]["covariance"], rel=1e-9)
    assert result.summary()["mc_error"].tolist() == [0, 0]
    assert result.seed is None and "rng" not in repr(result) + repr(result.replicates)
    with pytest.raises(InputError, match="give only a variance"):
        result.interval(method="percentile")


def test_omitted_rows_keep_their_clusters_in_the_design():
    gappy = DATA["y"].mask((DATA["stratum"] == 4) & (DATA["psu"] == 1))
    result = run(gappy, np.sum, DRAWN["clusters"], nan_policy="omit")
    assert result.se == pytest.approx(R["clusters"]["gappy"][0], rel=4 / (2 * B) ** 0.5)


def test_intervals_use_the_degrees_of_freedom():
    result, t = run(DATA["y"], np.mean, DRAWN["clusters"]), scipy.stats.t(12)
    assert result.interval(0.9) == pytest.approx(
        result.estimate + result.se * t.ppf([0.05, 0.95]), rel=1e-12
    )
    assert result.pvalue(result.estimate - 2 * result.se) == pytest.approx(2 * t.sf(2))
    levels = scipy.stats.norm.cdf(t.ppf([0.025, 0.975]))
    expected = np.quantile(result.replicates.tt, levels)
    assert result.interval(method="percentile") == pytest.approx(expected)
    assert result.band(kind="simultaneous").high.iloc[0] >= result.interval().high
    with pytest.raises(InputError, match="method must be one of"):
        result.interval(method="bca")


@pytest.mark.parametrize("func", [np.mean, np.median, pybca.stats.var, pybca.stats.quantile(0.8)])
def test_only_a_total_depends_on_the_unit_of_the_weights(func):
    small, large = (
        run(DATA["y"], func, Survey(DATA["w"] * unit, DATA["stratum"], DATA["psu"]))
        for unit in (2.0**-20, 2.0**40)
    )
    assert small.interval() == large.interval()


def test_columns_by_name_are_not_data_and_a_weighted_func_agrees():
    table = DATA[["y", "w", "stratum", "psu", "N"]]
    named = run(table, np.mean, Survey("w", "stratum", "psu", "N"))
    own = run(DATA["y"].to_numpy(), pybca.weighted(lambda y, W: W @ y), DRAWN["fpc"])
    assert named.replicates.tt == pytest.approx(own.replicates.tt)
    names = [f"r{j}" for j in range(W.shape[1])]
    wide = DATA[["y", "w"]].join(pd.DataFrame(W, columns=names))
    given = run(wide, np.mean, Survey("w", replicate_weights=names, scale=R["scales"]))
    assert given.se == pytest.approx(R["jackknife"]["mean"][1])


def test_replicate_weights_need_every_column_once():
    shard = pybca.replicate(DATA["y"], 18, np.mean, design=GIVEN["mse"], rng=1, shard=(0, 2))
    with pytest.raises(InputError, match="one replicate for each of the 18"):
        pybca.bootstrap(shard)


def test_a_cluster_that_was_sure_to_be_drawn_adds_no_variance():
    y, strata = np.array([100.0, 1.0, 3.0]), [0, 1, 1]
    result = run(y, np.sum, Survey(np.ones(3), strata, fpc=[1, 1e9, 1e9]))
    assert result.se == pytest.approx(2, rel=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"strata": np.minimum(np.arange(54), 1)}, "stratum 0 has one row"),
        ({"strata": "stratum", "cluster": "stratum"}, "has one cluster"),
        ({"strata": "stratum", "cluster": "psu", "fpc": 3}, "is 3 for stratum 4, which has 4"),
        ({"fpc": 0.1}, "For a sampled share"),
        ({"fpc": 100 + np.arange(54)}, "the same for all the rows"),
        ({"weights": -DATA["w"]}, "at least 0"),
        ({"weights": DATA["w"].mask(DATA.index == 3)}, "finite numbers"),
        ({"weights": np.ones(5)}, "each of the 54 rows"),
        ({"replicate_weights": W}, "needs scale="),
        ({"replicate_weights": W * np.nan, "scale": 1}, "finite numbers"),
        ({"replicate_weights": W / DATA[["w"]].to_numpy(), "scale": 1}, "whole weights"),
        ({"replicate_weights": W, "scale": [1, 2]}, "one for each of the 18"),
        ({"replicate_weights": W, "scale": 1, "strata": "stratum"}, "already hold the design"),
        ({"scale": 1}, "without replicate_weights"),
    ],
)
def test_bad_designs_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        run(DATA, pybca.weighted(lambda d, W: W @ d["y"]), Survey(**{"weights": "w", **options}))


def test_func_must_take_weights():
    with pytest.raises(InputError, match="takes weights"):
        run(DATA["y"], lambda y: y.mean(), DRAWN["rows"])


@pytest.mark.parametrize(
    ("x", "by", "words"),
    [
        (DATA[["group"]], "group", "no columns but those of by"),
        (DATA["y"], np.full(len(DATA), np.nan), "a label for every row"),
    ],
)
def test_groups_need_labels_and_data(x, by, words):
    with pytest.raises(InputError, match=words):
        run(x, np.mean, DRAWN["rows"], by=by, nan_policy="omit")


# A larger survey: 8 strata of 3 clusters of 10 rows, and areas that cut across the strata.
KNOWN = json.loads((Path(__file__).parent / "r" / "survey.json").read_text())
PEOPLE = pd.DataFrame(KNOWN["data"])
_PSU, _DELETED = PEOPLE[["psu"]].to_numpy(), np.arange(24)
JACKKNIFE = PEOPLE[["w"]].to_numpy() * np.select(
    [_PSU == _DELETED, _PSU // 3 == _DELETED // 3], [0, 1.5], 1
)
SURVEYS = {
    "drawn": partial(Survey, strata=PEOPLE["stratum"], cluster=PEOPLE["psu"]),
    "jackknife": partial(Survey, replicate_weights=JACKKNIFE, scale=2 / 3, mse=True),
}
both_kinds = pytest.mark.parametrize("kind", SURVEYS)
MIXED = {"mean": ("y", np.mean), "share": ("yes", np.mean), "median": ("y", np.median)}


def of_people(x, func, kind, weights=PEOPLE["w"], count=400, **options):
    return pybca.bootstrap(x, func, count, design=SURVEYS[kind](weights), rng=1, **options)


def numbers(result):
    return result.summary().drop(columns="method").to_numpy()


@both_kinds
def test_a_group_has_the_degrees_of_freedom_that_r_gives_it(kind):
    result = of_people(PEOPLE["y"], np.mean, kind, by=PEOPLE["area"])
    df = KNOWN["df" if kind == "drawn" else "jackknife_df"]
    assert result.df.tolist() == df and result[1].df == df[1]
    half = result.se * scipy.stats.t.ppf(0.975, df)
    assert (result.interval().high - result.estimate).tolist() == pytest.approx(half.tolist())
    if kind == "jackknife":
        assert result.se.tolist() == pytest.approx(KNOWN["area_se"], rel=1e-9)
    assert result.contrasts().df.tolist() == [df[0], df[0], df[1]]
    assert result.transform(np.log).df.tolist() == df
    assert result.transform(lambda t: t[2] / t[1]).df == df[1]
    assert of_people(PEOPLE["y"], np.mean, kind, by=PEOPLE.index % 2).df == 16


@both_kinds
@pytest.mark.parametrize(("stated", "expected"), [(6, [6, 6]), (50, [50, 8])])
def test_a_stated_df_holds_for_each_group_that_has_no_fewer(kind, stated, expected):
    table = PEOPLE[["y"]].assign(z=PEOPLE["y"].where(PEOPLE["area"] == 2))
    design = SURVEYS[kind](PEOPLE["w"], df=stated)
    result = pybca.bootstrap(table, np.mean, 200, design=design, nan_policy="omit", rng=1)
    assert result.stats["df"].tolist() == expected


@both_kinds
@pytest.mark.parametrize(
    ("columns", "func"),
    [
        ("y", np.sum),
        ("y", partial(np.var, ddof=1)),
        ("y", np.median),
        ("yes", np.mean),
        (["y", "x"], np.mean),
        (["y", "x"], "corr"),
        ("y", pybca.weighted(lambda y, W: W @ y)),
    ],
)
def test_zero_weights_give_the_result_of_by(kind, columns, func):
    inside = PEOPLE["area"] == 1
    grouped = of_people(PEOPLE[columns], func, kind, by=inside)
    grouped = grouped[[name for name in grouped.names if np.ravel(name)[0] in (True, "True")]]
    # What the other rows hold is of no account.
    x = PEOPLE[columns].where(inside, -9, axis=0)
    zeroed = of_people(x, func, kind, PEOPLE["w"] * inside)
    np.testing.assert_allclose(numbers(zeroed), numbers(grouped), rtol=1e-9)
    assert zeroed.df == grouped.df < 16


@both_kinds
def test_missing_values_make_a_subpopulation(kind):
    y = PEOPLE["y"].where(PEOPLE["area"] == 2)
    zeroed = of_people(y, np.mean, kind, PEOPLE["w"] * y.notna())
    np.testing.assert_allclose(numbers(of_people(y, np.nanmean, kind)), numbers(zeroed))
    assert of_people(y, np.mean, kind, nan_policy="omit").df == zeroed.df == 8


@both_kinds
def test_a_group_in_one_cluster_has_an_estimate_but_no_limits(kind):
    groups = np.where(PEOPLE["psu"] == 0, "small", "large")
    with pytest.warns(pybca.BootstrapWarning, match="one cluster") as caught:
        result = of_people(PEOPLE, MIXED | {"total": ("y", np.sum)}, kind, by=groups)
    assert len(caught) == 1
    table = result.summary(null=0.5)
    table.index = [group for group, _ in result.names]
    assert table.loc["small", "estimate"].notna().all()
    assert table.loc["small", ["low", "high", "pvalue"]].isna().all(axis=None)
    assert table.loc["large", ["se", "low", "high", "pvalue"]].notna().all(axis=None)
    with pytest.warns(pybca.BootstrapWarning, match="one cluster"):
        assert result.contrasts("large").interval().low.isna().all()
        logs = result.transform(np.log).interval().low
    assert logs.notna().tolist() == (table.index == "large").tolist()


@both_kinds
@pytest.mark.parametrize("emptied", ["y", "w"])
def test_a_group_without_rows_or_weight_is_nan_and_stops_no_other(kind, emptied):
    table = PEOPLE.copy()
    table[emptied] = table[emptied].where(table["area"] > 0, np.nan if emptied == "y" else 0)
    with pytest.warns(pybca.BootstrapWarning, match="NaN for the group 0"):
        result = of_people(
            table["y"], np.mean, kind, table["w"], by=table["area"], nan_policy="omit"
        )
    assert result.summary()["low"].isna().tolist() == [True, False, False]


@pytest.mark.parametrize("route", ["by", "weights", "omit"])
def test_a_total_is_zero_in_a_resample_that_lacks_its_rows(route):
    cluster, y = np.arange(160) // 10, np.random.default_rng(0).lognormal(size=160)
    inside = np.isin(cluster, [0, 3])
    design = Survey(50.0 * (inside | (route != "weights")), cluster // 2, cluster)
    x = np.where(inside | (route != "omit"), y, np.nan)
    result = run(x, np.sum, design, nan_policy="omit", by=~inside if route == "by" else None)
    exact = 50 * np.hypot(y[cluster == 0].sum(), y[cluster == 3].sum())
    assert np.ravel(result.se)[0] == pytest.approx(exact, rel=4 / (2 * B) ** 0.5)


def test_resamples_that_lack_a_small_group_leave_its_limits_finite():
    groups, design = PEOPLE["psu"] < 2, Survey(PEOPLE["w"], cluster=PEOPLE["psu"])
    result = run(PEOPLE["y"], np.mean, design, by=groups)
    assert np.isnan(result.replicates.tt[:, 1]).mean() == pytest.approx((22 / 24) ** 23, abs=0.02)
    for each in (result, result.contrasts()):
        np.testing.assert_array_equal(each.interval(), each.interval(method="standard"))
        assert np.isfinite(each.interval()).all() and not each.warnings
    # A statistic that fails for another reason could have been extreme there.
    failing = pybca.weighted(lambda y, W: np.where(W[:, 0] > 2.5 / len(y), np.nan, W @ y))
    with pytest.warns(pybca.BootstrapWarning):
        assert run(PEOPLE["y"], failing, design).interval().high == np.inf


def successive_differences():
    """Return 80 columns of replicate weights, of which a few entries are negative."""
    signs, rows = scipy.linalg.hadamard(128)[:80, 1:].T, np.arange(240) % 126
    table = PEOPLE[["w"]].to_numpy() * (1 + 2**-1.5 * (signs[rows] - signs[rows + 1]))
    table[np.arange(0, 240, 12), np.arange(20)] = -30
    return table, Survey(PEOPLE["w"], replicate_weights=table, scale=4 / 80, mse=True)


def mean_of(values, w):
    return w @ values / w.sum()


def auc_of(d, w):
    pairs = np.outer(w * d["yes"], w * (1 - d["yes"]))
    return (
        (pairs * (1 + np.sign(np.subtract.outer(*[d["x"].to_numpy()] * 2)))).sum() / pairs.sum() / 2
    )


@pytest.mark.parametrize(
    ("func", "formula"),
    [
        (("y", np.mean), lambda d, w: mean_of(d["y"], w)),
        (("y", np.sum), lambda d, w: w @ d["y"]),
        (("y", np.var), lambda d, w: mean_of((d["y"] - mean_of(d["y"], w)) ** 2, w)),
        ((["count", "y"], "ratio"), lambda d, w: w @ d["count"] / (w @ d["y"])),
        ((["yes", "x"], "auc"), auc_of),
        (
            ("y", np.median),
            lambda d, w: np.sort(d["y"])[np.argmax(w[np.argsort(d["y"])].cumsum() > w.sum() / 2)],
        ),
    ],
)
def test_negative_replicate_weights_enter_the_formula(func, formula):
    table, design = successive_differences()
    result = pybca.bootstrap(PEOPLE, func, design=design)
    expected = np.array([formula(PEOPLE, w) for w in table.T])
    assert result.replicates.tt == pytest.approx(expected)
    assert result.se == pytest.approx(np.sqrt(np.sum((expected - result.estimate) ** 2) / 20))


@pytest.mark.parametrize(
    "func", [(["yes", "x"], "average_precision"), (["y", "yes"], pybca.stats.survival(11))]
)
def test_a_statistic_that_cannot_take_negative_weights_is_refused(func):
    table, design = successive_differences()
    with pytest.raises(InputError, match=r"negative weights.*holds 20.*clip"):
        pybca.bootstrap(PEOPLE, func, design=design)
    clipped = Survey(PEOPLE["w"], replicate_weights=table.clip(0), scale=4 / 80)
    assert pybca.bootstrap(PEOPLE, func, design=clipped).se > 0


def test_a_share_has_the_korn_graubard_limits_of_r():
    result = of_people(PEOPLE["yes"], np.mean, "jackknife")
    assert result.interval() == pytest.approx(KNOWN["share"], rel=1e-9)
    assert result.summary()["method"].tolist() == ["korn_graubard"]
    half = scipy.stats.t.ppf(0.975, 16) * result.se
    assert result.interval(method="standard").high == pytest.approx(result.estimate + half)
    grouped = of_people(PEOPLE["yes"] == 1, np.mean, "jackknife", by=PEOPLE["area"])
    assert grouped[2].interval() == pytest.approx(KNOWN["area_share"], rel=1e-9)
    others = result.transform(lambda p: 100 * (1 - p))
    assert others.interval() == pytest.approx(100 * (1 - np.array(KNOWN["share"][::-1])))


@both_kinds
@pytest.mark.parametrize("value", [0, 1])
def test_a_share_of_none_or_all_has_the_exact_binomial_limits(kind, value):
    exact = scipy.stats.binomtest(240 * value, 240).proportion_ci()
    assert of_people(np.full(240, value), np.mean, kind).interval() == pytest.approx(exact)


def test_quantiles_under_jackknife_weights_have_woodruffs_limits_and_errors():
    result = of_people(PEOPLE["y"], pybca.stats.quantile([0.25, 0.5, 0.8]), "jackknife")
    table, (_, low, high, se) = result.summary(), np.reshape(KNOWN["quantiles"], (4, 3))
    # R centres the share's interval on the share at the estimate, which moves a limit by a row.
    assert np.abs(table[["low", "high"]].to_numpy().T - [low, high]).max() < 0.005
    assert table["se"].tolist() == pytest.approx(se, rel=0.005)
    assert np.sqrt(np.diag(result.cov)) == pytest.approx(table["se"])
    assert set(table["method"]) == {"woodruff"}
    assert result.transform(lambda t: 1 - 2 * t).interval().low.tolist() == pytest.approx(
        (1 - 2 * table["high"]).tolist()
    )
    own = np.sqrt(2 / 3 * ((result.replicates.tt - result.estimate.to_numpy()) ** 2).sum(axis=0))
    with pytest.warns(pybca.BootstrapWarning, match="cover too little"):
        old = result.interval(method="standard").high - result.estimate
    assert old.tolist() == pytest.approx(scipy.stats.t.ppf(0.975, 16) * own)


def test_functions_of_quantiles_under_jackknife_weights_have_their_true_errors():
    n, rng, phi = 1200, np.random.default_rng(0), scipy.stats.norm.pdf
    factors = (np.arange(n)[:, None] % 300 != np.arange(300)) * 300 / 299
    design = Survey(np.ones(n), replicate_weights=factors, scale=299 / 300)
    errors = []
    for x in rng.normal(size=(12, n)):
        medians = pybca.bootstrap(x, np.median, by=np.arange(n) < n / 2, design=design)
        spread = pybca.bootstrap(x, "iqr", design=design)
        time = pybca.bootstrap((x + 9, np.ones(n)), "median_survival", design=design)
        errors.append([medians.contrasts().se, spread.se, time.se])
        assert time.interval() == pytest.approx(
            pybca.bootstrap(x + 9, "median", design=design).interval()
        )
    true = np.array([1 / phi(0), 0.5 / phi(0.6745), 0.5 / phi(0)]) / np.sqrt(n)
    # One such se varies by about 13%, where the jackknife's own would by over 50%.
    assert np.mean(errors, axis=0) == pytest.approx(true, rel=4 * 0.13 / np.sqrt(12))
    assert (np.std(errors, axis=0) < 0.25 * true).all()


def test_a_tied_median_may_reach_the_value_below_it():
    x = np.where(PEOPLE["y"] < PEOPLE["y"].quantile(0.48), 1, 2)
    assert of_people(x, np.median, "jackknife").interval() == (1, 2)


@pytest.mark.parametrize("method", ["korn_graubard", "woodruff"])
def test_a_method_that_suits_no_component_is_refused(method):
    with pytest.raises(InputError, match="there is none"):
        of_people(PEOPLE["y"], np.mean, "jackknife", method=method)


@both_kinds
def test_methods_and_df_survive_files_merging_and_pickling(kind, tmp_path):
    options = {"by": PEOPLE["area"], "design": SURVEYS[kind](PEOPLE["w"]), "rng": 1}
    result = pybca.bootstrap(PEOPLE, MIXED, 400, **options)
    third = "woodruff" if kind == "jackknife" else "standard"
    assert result.summary()["method"].tolist() == ["standard", "korn_graubard", third] * 3
    for i in (0, 1):
        pybca.replicate(PEOPLE, 400, MIXED, shard=(i, 2), **options).save(tmp_path / f"{i}.npz")
    merged = pybca.merge([pybca.read_replicates(tmp_path / f"{i}.npz") for i in (1, 0)])
    for again in (
        pybca.bootstrap(merged),
        pybca.bootstrap(PEOPLE, MIXED, merged, by=PEOPLE["area"]),
        pickle.loads(pickle.dumps(result)),
    ):
        np.testing.assert_allclose(numbers(again), numbers(result))
        np.testing.assert_allclose(numbers(again.contrasts(0)), numbers(result.contrasts(0)))
        assert again.df.equals(result.df)
    high = result.interval(0.9).high
    assert (result.pvalue(high + 1e-7) <= 0.1).all() and (result.pvalue(high - 1e-7) >= 0.1).all()


@both_kinds
def test_a_simultaneous_band_of_independent_groups_is_sidaks(kind):
    result = of_people(PEOPLE["y"], np.mean, kind, by=PEOPLE["stratum"], count=2000)
    band = result.band(0.9, "simultaneous")
    # Four Monte Carlo errors of a quantile of 4,000 draws are 0.07.
    assert band.critical == pytest.approx(scipy.stats.norm.isf((1 - 0.9 ** (1 / 8)) / 2), abs=0.07)
    level = 1 - 2 * scipy.stats.norm.sf(band.critical)
    assert band.high.tolist() == pytest.approx(result.interval(level).high.tolist())


LOG_KIND = np.log(PEOPLE["kind"] + 1)
LINEAR = "y ~ x + C(kind)"
FITS = {
    "linear": lambda d: smf.ols(LINEAR, d).fit(),
    "logistic": lambda d: smf.logit("yes ~ x", d).fit(disp=0),
    "probit": lambda d: smf.probit("yes ~ x", d).fit(disp=0),
    "poisson": lambda d: smf.poisson("count ~ x", d, exposure=d["kind"] + 1).fit(disp=0),
    "gamma": lambda d: smf.glm("y ~ x", d, family=sm.families.Gamma(sm.families.links.Log())).fit(),
    "inverse": lambda d: smf.glm("y ~ x", d, family=sm.families.Gamma()).fit(),
}
SELECTORS = {
    "linear": {"formula": LINEAR, "family": "normal"},
    "logistic": {"formula": "yes ~ x"},
    "probit": {"formula": "yes ~ x", "link": "probit"},
    "poisson": {"formula": "count ~ x", "family": "poisson", "offset": LOG_KIND.to_numpy()},
    "gamma": {"formula": "y ~ x", "family": "gamma", "link": "log"},
    "inverse": {"formula": "y ~ x", "family": "gamma"},
}
unsafe_link = pytest.mark.filterwarnings("ignore:.*InversePower link", "ignore:.*does not respect")


def regression(model, route):
    """Return x and func."""
    if route == "selector":
        return PEOPLE, pybca.selector("glm", target="coef", **SELECTORS[model])
    return FITS[model](PEOPLE), None if route == "fit" else lambda refit: refit.params


def both(result):
    return np.append(result.estimate, result.se)


@unsafe_link
@pytest.mark.parametrize("route", ["fit", "func", "selector"])
@pytest.mark.parametrize("model", FITS)
def test_a_regression_under_replicate_weights_is_svyglms(model, route):
    x, func = regression(model, route)
    whole = of_people(x, func, "jackknife")
    assert both(whole) == pytest.approx(KNOWN["jackknife"][model], rel=1e-5)
    zeroed = of_people(x, func, "jackknife", PEOPLE["w"] * (PEOPLE["area"] == 2))
    assert both(zeroed) == pytest.approx(KNOWN["area"][model], rel=1e-5)
    grouped = of_people(x, func, "jackknife", by=PEOPLE["area"] // 2)
    grouped = grouped[[(1, name) for name in whole.names]]
    assert both(grouped) == pytest.approx(KNOWN["area"][model], rel=1e-5)
    assert (whole.df, zeroed.df, grouped.df) == (16, 8, 8)


@pytest.mark.parametrize("route", ["fit", "selector"])
@pytest.mark.parametrize("model", ["linear", "logistic", "poisson"])
def test_a_regression_under_drawn_weights_is_near_svyglms(model, route):
    result = pybca.bootstrap(*regression(model, route), design=Survey("w", "stratum", "psu"), rng=1)
    estimates, errors = np.split(np.array(KNOWN["linearised"][model]), 2)
    assert result.estimate.tolist() == pytest.approx(estimates, rel=1e-6)
    # Four Monte Carlo errors are 6%, and R's own jackknife is up to 3% above its linearisation.
    assert result.se.tolist() == pytest.approx(errors, rel=0.09)


@pytest.mark.parametrize("func", [None, lambda refit: refit.params])
@pytest.mark.parametrize(
    ("model", "fit"),
    [
        ("linear", lambda d: smf.wls(LINEAR, d, weights=d["w"]).fit()),
        ("linear", lambda d: smf.wls(LINEAR, d, weights=(d["w"] / 49).round(2)).fit()),
        ("linear", lambda d: smf.glm(LINEAR, d, var_weights=d["w"] * 1e4).fit()),
        *(
            (
                "logistic",
                lambda d, o=option: smf.glm(
                    "yes ~ x", d, family=sm.families.Binomial(), **{o: d["w"]}
                ).fit(),
            )
            for option in ("var_weights", "freq_weights")
        ),
    ],
)
def test_a_fit_that_has_the_surveys_weights_is_not_weighted_twice(model, fit, func):
    fit = fit(PEOPLE)
    before = fit.params.copy(), fit.llf
    result = of_people(fit, func, "jackknife")
    assert both(result) == pytest.approx(KNOWN["jackknife"][model], rel=1e-5)
    assert "not applied twice" in result.notes[0]
    assert fit.params.equals(before[0]) and fit.llf == before[1]


@pytest.mark.parametrize("model", ["linear", "logistic"])
def test_a_selector_that_has_the_surveys_weights_is_not_weighted_twice(model):
    selector = pybca.selector("glm", target="coef", weights="w", **SELECTORS[model])
    result = of_people(PEOPLE, selector, "jackknife", "w")
    assert both(result) == pytest.approx(KNOWN["jackknife"][model], rel=1e-5)


def test_other_weights_multiply_the_surveys_and_func_sees_the_formula():
    own, at = 1.0 + PEOPLE["kind"], pd.DataFrame({"x": [1.0], "kind": [2]})
    fit = smf.wls(LINEAR, PEOPLE, weights=own).fit()
    expected = [
        smf.wls(LINEAR, PEOPLE, weights=own * w).fit().predict(at)[0] for w in JACKKNIFE.T[:3]
    ]
    for x, func in [
        (fit, lambda refit: refit.predict(at)[0]),
        (PEOPLE, pybca.selector("ols", formula=LINEAR, weights=own, at=at)),
    ]:
        assert of_people(x, func, "jackknife").replicates.tt[:3] == pytest.approx(expected)


@both_kinds
def test_rows_that_a_fit_dropped_keep_their_clusters_in_the_design(kind):
    table = PEOPLE.assign(y=PEOPLE["y"].mask(PEOPLE["psu"].isin([0, 1, 7])))
    named = Survey("w", "stratum", ["stratum", "psu"])
    design = named if kind == "drawn" else SURVEYS[kind](PEOPLE["w"])
    result = pybca.bootstrap(FITS["linear"](table), B=400, design=design, rng=1)
    zeroed = of_people(FITS["linear"](PEOPLE), None, kind, PEOPLE["w"] * table["y"].notna())
    assert result.df == zeroed.df < 16
    # The dropped rows come last, so the clusters are numbered otherwise, and drawn otherwise.
    assert both(result) == pytest.approx(both(zeroed), rel=0.2 if kind == "drawn" else 1e-9)


def test_a_fits_own_clusters_serve_a_survey_that_names_none():
    fit = smf.ols(LINEAR, PEOPLE).fit(cov_type="cluster", cov_kwds={"groups": PEOPLE["psu"]})
    found = pybca.bootstrap(fit, B=400, design=Survey("w", "stratum"), rng=1)
    np.testing.assert_allclose(numbers(found), numbers(of_people(fit, None, "drawn")))


def test_a_level_that_a_replicate_lacks_costs_only_its_coefficient():
    fit = smf.ols("y ~ x + I(psu == 0)", PEOPLE).fit()
    with pytest.warns(pybca.BootstrapWarning, match="standard error is NaN"):
        result = of_people(fit, None, "jackknife")
    assert result.se.isna().tolist() == ["psu" in name for name in result.names]


@pytest.mark.parametrize("formula", ["y ~ x", "y ~ x + I(x + 1e-3 * count)", "yes ~ x"])
def test_a_regression_solves_its_equations_under_negative_weights(formula):
    table, design = successive_differences()
    is_linear = formula.startswith("y ")
    fit = smf.ols(formula, PEOPLE).fit() if is_linear else FITS["logistic"](PEOPLE)
    fitted = fit.model.exog @ pybca.bootstrap(fit, design=design).replicates.tt.T
    residuals = fit.model.endog[:, None] - (fitted if is_linear else scipy.special.expit(fitted))
    assert np.abs(fit.model.exog.T @ (table * residuals)).max() < 1e-5
    with pytest.raises(InputError, match="negative weights"):
        pybca.bootstrap(fit, lambda refit: refit.params, design=design)


@pytest.mark.parametrize(
    "options",
    [
        {"name": "lasso", "penalty": 0.2, "standardize": True, "formula": LINEAR},
        {"name": "lasso", "penalty": 0.02, "family": "logistic", "formula": "yes ~ x + y"},
        {"name": "adaptive_lasso", "penalty": 0.05, "formula": LINEAR},
        {"name": "polynomial", "degrees": [2], "formula": "y ~ x"},
    ],
)
def test_a_selector_with_nothing_to_choose_is_its_own_weighted_fit(options):
    options = dict(options)
    selector = partial(pybca.selector, options.pop("name"), target="coef", **options)
    found = pybca.replicate(PEOPLE, 24, selector(), design=SURVEYS["jackknife"]("w"))
    for values, w in [(found.t0, PEOPLE["w"].to_numpy()), (found.tt[5], JACKKNIFE[:, 5])]:
        rows = PEOPLE[w > 0].assign(own=w[w > 0])
        expected = selector(weights="own").fit(rows)(rows).value
        np.testing.assert_allclose(values, expected, rtol=1e-5, atol=1e-8)


@pytest.mark.parametrize("name", ["forward", "backward", "subsets", "lasso", "fast_fsr"])
def test_a_selector_that_chooses_is_refused(name):
    with pytest.raises(InputError, match="must fit one given model"):
        of_people(PEOPLE, pybca.selector(name, formula=LINEAR), "drawn", by="area")


def test_a_survey_regression_is_the_same_in_workers_and_from_its_replicates():
    fit, design = FITS["logistic"](PEOPLE), Survey("w", "stratum", "psu")
    result = pybca.bootstrap(fit, B=200, design=design, rng=1)
    drawn = pybca.replicate(fit, 200, design=design, rng=1, n_jobs=2)
    for again in (pybca.bootstrap(drawn), pybca.bootstrap(fit, B=drawn)):
        np.testing.assert_allclose(numbers(again), numbers(result), rtol=1e-6)


def test_a_long_survey_regression_agrees_with_statsmodels():
    rng, n = np.random.default_rng(0), 11_000
    X, weights = sm.add_constant(rng.normal(size=(n, 2))), rng.uniform(20, 200, n)
    y, table = X[:, 1] + rng.logistic(size=n), weights[:, None] * rng.choice([0, 1, 2], (n, 20))
    design = Survey(weights, replicate_weights=table, scale=0.05)
    for response, family in [(y, sm.families.Gaussian()), (1.0 * (y > 0), sm.families.Binomial())]:
        result = pybca.bootstrap(sm.GLM(response, X, family).fit(), design=design)
        expected = sm.GLM(response, X, family, var_weights=table[:, 7]).fit().params
        assert result.replicates.tt[7] == pytest.approx(expected, abs=1e-7)
        assert result.df == 19
