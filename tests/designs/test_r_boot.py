"""R's boot package, as r/designs.R recorded it, and the fields of bcaboot 1.0."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pybca
from pybca import InputError, RSeed

R = json.loads((Path(__file__).parent / "r" / "designs.json").read_text())["boot"]
X, Y, G = (np.array(R[name]) for name in "xyg")


def with_variance(x):
    return {"mean": x.mean(), "variance": x.var(ddof=1) / len(x)}


@pytest.mark.filterwarnings("ignore::pybca.BootstrapWarning")
@pytest.mark.parametrize(
    ("name", "seed", "strata"),
    [("plain", 2, None), ("numbered", 3, G), ("levelled", 4, pd.Categorical(G, [2, 10, 7, -1]))],
)
def test_the_replicates_are_those_of_boot(name, seed, strata):
    known = np.reshape(R[name]["t"], (2, 12)).T
    stream, following = RSeed(seed), R[name]["following"]
    result = pybca.bootstrap(X, lambda x: [x.mean(), x[1] - x[-1]], 12, strata=strata, rng=stream)
    assert result.replicates.tt == pytest.approx(known, abs=1e-12)
    assert stream.runif(1).tolist() == pytest.approx(following)
    quick = pybca.bootstrap(X, np.mean, 12, strata=strata, rng=RSeed(seed), m=10)
    assert quick.replicates.tt == pytest.approx(known[:, 0])
    assert pytest.approx(known[:, 0]) == quick.replicates.Y @ X / 21


def test_strata_whose_order_depends_on_the_locale_are_refused():
    with pytest.raises(InputError, match="order of their levels"):
        pybca.bootstrap(X, np.mean, strata=["a", "B", "c"] * 7, rng=RSeed(1))


def test_normal_and_studentized_limits_are_those_of_boot_ci():
    result = pybca.bootstrap(X, with_variance, 999, rng=RSeed(5))
    assert result["mean"].interval(0.9, "normal") == pytest.approx(R["normal"], rel=1e-12)
    drawn = result.replicates
    student = pybca.studentized(drawn)
    # boot.ci reads the 50th and 950th of 999 pivots, and NumPy's quantiles lie next to those.
    pivots = np.sort(student.pivots)
    assert student.estimate - student.se * pivots[[949, 49]] == pytest.approx(R["studentized"])
    expected = student.estimate - student.se * np.quantile(pivots, [0.95, 0.05])
    alone = pybca.Replicates(drawn.t0[0], drawn.tt[:, 0])
    for each in (
        student,
        pybca.studentized(drawn, index=("mean", "variance")),
        pybca.studentized(drawn, index={0: 1}),
        pybca.studentized(alone, var_t0=drawn.t0[1], var_t=drawn.tt[:, 1]),
    ):
        assert each.interval(0.9) == pytest.approx(expected)


def test_what_is_no_variance_is_refused_or_doubted():
    def drawn(func):
        return pybca.replicate(X, 200, func, rng=1)

    with pytest.raises(InputError, match="without each one's variance"):
        pybca.studentized(drawn(np.mean))
    with pytest.raises(InputError, match="at least 0"):
        pybca.studentized(drawn(lambda x: [x.mean(), -x.var()]))
    with pytest.raises(InputError, match="shape of tt"):
        pybca.studentized(drawn(np.mean), var_t0=1, var_t=[1, 2])
    with pytest.warns(pybca.BootstrapWarning, match="far from the replicates' sd"):
        pybca.studentized(drawn(lambda x: [x.mean(), x.var()]))


@pytest.mark.parametrize(
    ("name", "x", "func", "options", "level"),
    [
        ("mean", X, np.mean, {}, 0.95),
        ("mean", X, pybca.weighted(lambda x, W: W @ x), {}, 0.95),
        ("variance", X, np.var, {}, 0.9),
        ("ratio", (Y, X), pybca.stats.ratio, {}, 0.95),
        ("strata", X[1:], np.mean, {"strata": G[1:]}, 0.95),
    ],
)
def test_abc_limits_are_those_of_abc_ci(name, x, func, options, level):
    result = pybca.bootstrap(x, func, rng=1, **options)
    assert result.interval(level, "abc") == pytest.approx(R[f"abc_{name}"], rel=1e-6)


def test_abc_follows_clusters_frequencies_and_components():
    def abc(x, **options):
        return pybca.bcajack(x, 500, np.mean, rng=1, **options).interval(method="abc")

    assert abc(X.repeat(2), cluster=np.arange(42) // 2) == pytest.approx(abc(X))
    assert pybca.bcajack2(X, 2000, np.mean, rng=1).interval(method="abc") == pytest.approx(abc(X))
    copies = np.arange(21) % 3 + 1
    assert abc(X, freq_weights=copies) == pytest.approx(abc(X.repeat(copies)))
    both = pybca.bootstrap(pd.DataFrame({"y": Y, "x": X}), np.mean, rng=1)
    assert both["x"].interval(method="abc") == pytest.approx(abc(X))


def test_abc_refuses_what_it_cannot_reweight():
    mean = pybca.bootstrap(X, np.mean, rng=1)
    plain = pybca.bootstrap(X, lambda x: x.mean(), rng=1)
    for result in (plain, mean.transform(np.log), pickle.loads(pickle.dumps(mean))):
        with pytest.raises(InputError, match="takes weights"):
            result.interval(method="abc")
    for func in (np.median, pybca.stats.quantile(0.33), pybca.stats.iqr):
        with pytest.raises(InputError, match="smooth statistic"):
            pybca.bcajack(X, 500, func, rng=1).interval(method="abc")


def test_abc_refuses_the_many_small_corners_of_a_trimmed_mean():
    x = np.random.default_rng(0).lognormal(size=300)
    with pytest.raises(InputError, match="smooth statistic"):
        pybca.bcajack(x, 500, pybca.stats.trim_mean(0.1), rng=1).interval(method="abc")


def test_a_pickled_stream_names_no_private_class_and_goes_on():
    stream = RSeed(3)
    stream.runif(700)
    pickled = pickle.dumps(stream)
    assert b"pybca._" not in pickled and b"numpy" not in pickled
    assert pickle.loads(pickled).rnorm(5).tolist() == stream.rnorm(5).tolist()


def test_the_jackknife_needs_no_counts_in_boot_data():
    tt = pybca.replicate(X, 600, np.mean, rng=1).tt
    given = {"tt": tt, "t0": X.mean()}
    result = pybca.bca_nonpar(X, func=np.mean, accel="jackknife", boot_data=given, rng=1)
    assert result.interval(0.8) == pybca.bcajack(X, tt, np.mean, rng=1).interval(0.8)


def test_the_fields_of_version_one():
    nonpar = pybca.bca_nonpar(X, 2000, np.mean, rng=1)
    assert (nonpar.method, nonpar.abc, nonpar.conf_density) == ("nonpar", None, None)
    equiv = nonpar.diagnostic["equiv"]
    assert equiv.loc["alpha"].tolist() == nonpar.limits.index.tolist()
    assert equiv.loc["alphatil"].tolist() == nonpar.gbca.alphatil.tolist()
    assert nonpar.diagnostic.Dmatrix["D"].tolist() == nonpar.gbca.D.tolist()
    others = [pybca.bca_nonpar(X, 2000, np.mean, rng=s).gbca.alphatil[1] for s in range(12)]
    assert 0.3 < equiv.loc["jacksd", 0.05] / np.std(others, ddof=1) < 3
    tt = np.random.default_rng(1).gamma(10, size=2000) / 10
    par = pybca.bca_par(1.0, tt, tt, truncation=[0.001, 0.01], conf_density=True, func=sum)
    assert (par.method, par.diagnostic) == ("par", None)
    assert par.stats["sdboot"].equals(par.stats["sd"]) and par.stats["sdjack"].isna().all()
    assert par.accel_matrix.equals(par.amat) and par.conf_density.tolist() == par.w.tolist()
    assert par.abc.limits.equals(par.lims["abc"]) and par.abc["stats"].equals(par.abcstats)


def test_studentized_still_needs_b_and_func_beside_the_data():
    with pytest.raises(pybca.InputError, match="B must be"):
        pybca.studentized(np.arange(10.0))
