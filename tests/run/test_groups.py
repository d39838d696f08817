"""by=, against direct runs, separate runs and SciPy."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.stats
from numpy.testing import assert_allclose, assert_array_equal

import pybca
from pybca import BootstrapWarning, InputError, StatisticError, bootstrap

RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"y": RNG.lognormal(0, 0.5, 150), "g": RNG.choice(["c", "a", "b"], 150)})
Y, G = DATA["y"].to_numpy(), DATA["g"].to_numpy(dtype=str)
PAIRS = np.column_stack([Y, np.unique(G, return_inverse=True)[1]])
NESTED = PAIRS[:, 1] * 100 + np.arange(150) % 25
SPANNING = np.arange(150) % 50
pytestmark = pytest.mark.filterwarnings("ignore:A limit is among the:pybca.BootstrapWarning")


def each_group(func):
    return lambda pairs: [func(pairs[pairs[:, 1] == code, 0]) for code in range(3)]


@pytest.mark.filterwarnings("ignore::pybca.BootstrapWarning")
@pytest.mark.parametrize("func", [np.mean, lambda y: y.mean()], ids=["batched", "plain"])
@pytest.mark.parametrize(
    ("options", "direct"),
    [
        ({}, {"strata": G}),
        ({"cluster": SPANNING}, {}),
        ({"cluster": SPANNING, "strata": SPANNING % 2}, {}),
        ({"freq_weights": SPANNING % 3}, {"strata": G}),
        ({"strata": SPANNING % 2}, {"strata": PAIRS[:, 1] + 3 * (SPANNING % 2)}),
        (
            {"strata": (SPANNING % 2) * (G == "a")},
            {"strata": PAIRS[:, 1] - SPANNING % 2 * (G == "a")},
        ),
    ],
)
def test_groups_and_their_contrasts_equal_a_direct_run(func, options, direct):
    result = bootstrap(Y, func, 300, by=G, rng=1, shortcuts=False, **options)
    plain = pybca.bcajack(PAIRS, 300, each_group(np.mean), rng=1, **options | direct)
    assert result.names == ("a", "b", "c")
    assert_allclose(result.replicates.tt, plain.replicates.tt)
    limits = ["estimate", "bias", "low", "high", "mc_error"]
    assert_allclose(result.summary(method="bca")[limits], plain.summary()[limits], rtol=1e-7)
    assert_allclose(result.contrasts().stats, plain.contrasts().stats, rtol=1e-7, atol=1e-12)


@pytest.mark.parametrize("func", [np.mean, lambda y: y.mean()], ids=["batched", "plain"])
def test_clusters_within_groups_are_drawn_as_strata_and_jackknifed_alone(func):
    result = bootstrap(Y, func, 300, by=G, cluster=NESTED, rng=1)
    plain = pybca.replicate(PAIRS, 300, each_group(np.mean), cluster=NESTED, strata=G, rng=1)
    assert_allclose(result.replicates.tt, plain.tt)
    alone = [pybca.bcajack(Y[k == G], 300, func, cluster=NESTED[k == G]).glance() for k in "abc"]
    assert_allclose(result.glance()[["a", "sdjack"]], pd.concat(alone)[["a", "sdjack"]])


def test_a_group_of_few_clusters_is_stretched():
    clusters = np.where(G == "b", -1 - SPANNING % 4, NESTED)
    result = bootstrap(Y, np.mean, by=G, cluster=clusters, rng=1)
    lengths = [np.subtract(*result["b"].interval(method=method)) for method in ("auto", "bca")]
    assert lengths[0] / lengths[1] > scipy.stats.t.ppf(0.975, 3) / 1.96


@pytest.mark.parametrize("func", [np.mean, np.std, np.median])
@pytest.mark.filterwarnings("ignore:.*jackknife values are equal:pybca.BootstrapWarning")
def test_groups_agree_with_separate_runs_and_scipy(func):
    result = bootstrap(DATA, func, 10_000, by="g", rng=1)
    for key in "abc":
        own, alone = result[key], pybca.bcajack(Y[key == G], 10_000, func, rng=2)
        assert own.stats.loc["est", "a"] == pytest.approx(alone.stats.loc["est", "a"], abs=1e-12)
        assert own.se == pytest.approx(alone.se, rel=0.06)  # 4 errors, at a kurtosis of 5
        if func is not np.median:
            theirs = scipy.stats.bootstrap((Y[key == G],), func, random_state=3)
            # A 2.5% quantile of 10,000 normal replicates errs by 0.027 sd, and a BCa limit by 0.04.
            for limits in (alone.interval(), theirs.confidence_interval):
                assert_allclose(own.interval(method="bca"), limits, atol=4 * 2**0.5 * 0.04 * own.se)


def test_every_way_to_name_groups():
    expected = bootstrap(Y, np.mean, 500, by=G, rng=1).summary()
    for x, by in [
        (DATA, "g"),
        (DATA, ["g"]),
        (DATA, DATA["g"]),
        (DATA["y"], DATA[["g"]]),
        (list(Y), list(G)),
        (pl.DataFrame({"y": Y, "g": G}), "g"),
        (DATA.groupby("g"), None),
        (DATA.groupby(["g"]), None),
        (DATA.assign(z="x").groupby("g")["y"], None),
        (DATA.assign(z="x").groupby("g")[["y"]], None),
        (DATA.set_index("g").groupby(level=0), None),
    ]:
        pd.testing.assert_frame_equal(bootstrap(x, np.mean, 500, by=by, rng=1).summary(), expected)


def test_several_factors_and_components_follow_pandas():
    data = DATA.assign(h=pd.Categorical.from_codes(SPANNING % 2, ["z", "k", "unused"]), w=Y**2)
    expected = data.groupby(["h", "g"], observed=True).mean().stack()
    for x, by in [(data, ["h", "g"]), (data.groupby(["h", "g"], observed=False), None)]:
        estimate = bootstrap(x, np.mean, 1000, by=by, rng=1).estimate
        assert estimate.index.tolist() == expected.index.tolist()
        assert_allclose(estimate, expected)


def test_missing_labels():
    data = DATA.assign(g=DATA["g"].mask(SPANNING == 0))
    with pytest.raises(InputError, match="3 are missing"):
        bootstrap(data, np.mean, by="g")
    expected = bootstrap(data.dropna(), np.mean, 500, by="g", rng=1).summary()
    for result in [
        bootstrap(data, np.mean, 500, by="g", rng=1, nan_policy="omit"),
        bootstrap(Y, np.mean, 500, by=data["g"], rng=1, nan_policy="omit"),
        bootstrap(data.groupby("g"), np.mean, 500, rng=1),
    ]:
        pd.testing.assert_frame_equal(result.summary(), expected)


def test_a_group_that_omission_empties_is_not_lost_silently():
    data = DATA.assign(y=DATA["y"].mask(G == "b"))
    with pytest.warns(BootstrapWarning, match="group 'b'"):
        result = bootstrap(data, np.mean, 500, by="g", rng=1, nan_policy="omit")
    assert_allclose(result.estimate, data.groupby("g")["y"].mean())


def test_failed_and_lone_groups_are_nan_and_named():
    def picky(y):
        if y.min() < 0 or (y.max() > 100 and len(set(y)) < len(y)):
            raise ValueError("no good")
        return {"mean": y.mean(), "sd": y.std()}

    y = np.r_[Y, 1.0, -1.0, 2.0, np.arange(101.0, 121)]
    by = np.r_[G, ["lone", "bad", "bad"], ["frail"] * 20]
    with pytest.warns(BootstrapWarning) as caught:
        result = bootstrap(y, picky, 500, by=by, rng=1)
    said = {each.message.code: str(each.message) for each in caught}
    assert "group 'lone'" in said["lone_group"]
    assert any("group 'bad'" in each and "no good" in each for each in result.warnings)
    assert any("group 'frail'" in each for each in result.warnings)
    table = result.summary().drop(columns="method")
    failed = [key in ("bad", "frail", "lone") for key, _ in table.index]
    assert_array_equal(table.isna().all(axis=1), failed)
    assert_array_equal(table.isna().any(axis=1), failed)
    with pytest.raises(StatisticError, match="In the group 'bad'"):
        bootstrap(y, picky, by=by, on_error="raise")
    with pytest.raises(StatisticError, match="no good"):
        bootstrap(-Y, picky, by=G)


@pytest.mark.filterwarnings("ignore::pybca.BootstrapWarning")
@pytest.mark.parametrize("func", [np.median, np.sum, lambda y: y.mean()])
def test_a_resample_without_a_group_costs_only_that_group(func):
    by = np.where((SPANNING < 2) & (np.arange(150) < 100), "rare", "common")
    replicates = bootstrap(Y, func, 500, by=by, cluster=SPANNING, rng=1).replicates
    is_absent = replicates.tt[:, 1] == 0 if func is np.sum else np.isnan(replicates.tt[:, 1])
    assert_array_equal(is_absent, ~replicates.Y[:, :2].any(axis=1))
    assert np.isfinite(replicates.tt[:, 0]).all()


@pytest.mark.filterwarnings("ignore::pybca.BootstrapWarning")
def test_a_cluster_drawn_twice_is_two_clusters():
    def users(d):
        return d["user"].nunique() + d["y"].mean() / 100

    result = bootstrap(DATA.assign(user=NESTED), users, 100, by="g", cluster="user", rng=1)
    assert_array_equal(result.replicates.tt // 1, np.tile(result.estimate // 1, (100, 1)))


@pytest.mark.filterwarnings("ignore::pybca.BootstrapWarning")
def test_a_shared_cluster_drawn_twice_is_two_clusters():
    def mean_of_users(d):
        return d.groupby("user")["y"].mean().mean()

    data = DATA.assign(user=SPANNING)
    replicates = bootstrap(data, mean_of_users, 30, by="g", cluster="user", m=3, rng=1).replicates
    means = data.pivot_table("y", "user", "g")
    assert_allclose(replicates.tt, replicates.Y @ means.fillna(0) / (replicates.Y @ means.notna()))


def test_a_family_is_fitted_to_each_group():
    y = Y * (1 + 9 * (G == "b"))
    result = bootstrap(y, np.mean, 4000, by=G, family="normal", rng=1)
    exact = [y[key == G].std() / np.sqrt((key == G).sum()) for key in "abc"]
    assert_allclose(result.se, exact, rtol=0.06)
    assert abs(np.corrcoef(result.replicates.tt.T)[0, 1]) < 4 / 4000**0.5


def test_a_jackknife_of_random_groups_within_groups():
    by = np.where(np.arange(150) < 30, "small", "large")
    result = bootstrap(Y, np.mean, 1000, by=by, m=40, rng=1)
    sdjack = result.stats["sdjack"]
    assert sdjack["small", "est"] == pytest.approx(scipy.stats.sem(Y[:30]))
    assert sdjack["large", "est"] == pytest.approx(scipy.stats.sem(Y[30:]), rel=0.2)
    both = result.contrasts().stats.loc["est", "sdjack"]
    assert both == pytest.approx(np.hypot(sdjack["small", "est"], sdjack["large", "est"]), rel=0.01)


@pytest.mark.filterwarnings("ignore::pybca.BootstrapWarning")
def test_many_groups_need_no_array_of_rows_by_groups():
    y, by = RNG.normal(size=100_000), np.arange(100_000) % 120
    tracemalloc.start()
    bootstrap(y, np.mean, 20, by=by, rng=1).summary()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 100_000 * 120 / 2


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"by": "h"}, "names no column"),
        ({"by": G[:5]}, "one entry for each"),
        ({"by": ["y", "g"]}, "no columns but"),
        ({"by": DATA["g"][::-1]}, "another order"),
        ({"by": np.arange(150)}, "only one row"),
        ({"by": "g", "block_length": 3}, "can't be used with block_length"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(InputError, match=words):
        bootstrap(DATA, np.mean, **options)


def test_many_groups_are_drawn_apart_from_the_same_law():
    y, by = RNG.lognormal(0, 0.3, (60, 30)), np.arange(60).repeat(30)
    result = bootstrap(y.ravel(), np.mean, 1000, by=by, rng=1)
    assert "shortcut" in result.notes[0]
    assert_allclose(result.se, y.std(axis=1) / 30**0.5, rtol=4.5 / 2000**0.5)
    correlations = np.corrcoef(result.replicates.tt.T)[np.triu_indices(60, 1)]
    assert np.abs(correlations).max() < 5 / 1000**0.5
    exact = bootstrap(y.ravel(), np.mean, 100, by=by, rng=1, shortcuts=False).replicates
    direct = pybca.replicate(y.ravel(), 100, lambda v: v.reshape(60, 30).mean(1), strata=by, rng=1)
    assert_allclose(exact.tt, direct.tt)


def test_long_samples_are_drawn_apart_from_the_same_law():
    a, b = RNG.lognormal(0, 0.3, (2, 70_000))
    result = bootstrap(pybca.independent(a, b), np.mean, 400, rng=1)
    assert "shortcut" in result.notes[0]
    errors = np.array([a.std(), b.std()]) / 70_000**0.5
    assert_allclose(result.se, errors, rtol=4 / 800**0.5)
    assert_allclose(result.contrasts(0).se, np.hypot(*errors), rtol=4 / 800**0.5)


@pytest.mark.filterwarnings("ignore::pybca.BootstrapWarning")
def test_the_shortcut_for_groups_does_not_depend_on_the_workers():
    y, by = RNG.normal(size=600), np.arange(60).repeat(10)
    one, two = (bootstrap(y, np.mean, 100, by=by, rng=1, n_jobs=count) for count in (1, 2))
    assert_array_equal(one.replicates.tt, two.replicates.tt)


@pytest.mark.parametrize("case", ["two", "many", "clusters", "zeros", "weights", "strata"])
@pytest.mark.filterwarnings("ignore::pybca.BootstrapWarning")
def test_groups_that_have_their_own_streams_keep_their_counts(case):
    rng, rows = np.random.default_rng(0), np.arange(12_000)
    y = rng.lognormal(size=len(rows)) * (rng.random(len(rows)) < (0.08 if case == "zeros" else 1))
    by = np.where(rows, rows // 2 % (60 if case == "many" else 2), 99)  # Row 0 is a lone group.
    options = {
        "clusters": {"cluster": np.where(rows, rows // 2, -1)},
        "weights": {"freq_weights": np.where(rows, 1 + rows % 2, 1)},
        "strata": {"strata": rows % 3},
    }.get(case, {})
    result = bootstrap(y, np.mean, 150, by=by, rng=1, **options)
    assert "a stream of its own" in " ".join(result.notes)
    for each in (pickle.loads(pickle.dumps(result)), result):
        counts = each.replicates.Y
        counts = counts[:, pd.factorize(options["cluster"])[0]] if case == "clusters" else counts
        inside = counts * (by == 1)
        assert_allclose(each.replicates.tt[:, 1], inside @ y / inside.sum(axis=1))
