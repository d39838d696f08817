"""Surveys, against R's survey package as r/designs.R recorded it."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.stats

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
    for refused in (
        lambda: result.interval(method="percentile"),
        lambda: result.band(kind="simultaneous"),
        lambda: result.pvalue(0, adjust="maxT"),
    ):
        with pytest.raises(InputError, match="give only a variance"):
            refused()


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
        ({"replicate_weights": -W, "scale": 1}, "at least 0"),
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
