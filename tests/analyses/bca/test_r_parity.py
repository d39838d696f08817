"""pybca against what R's bcaboot returned."""

import json
import runpy
import subprocess
import sys

import numpy as np
import pytest
from sklearn.datasets import load_diabetes

import pybca
from pybca import RSeed


@pytest.fixture(scope="module")
def cases(reference):
    return json.loads((reference / "cases.json").read_text())


@pytest.fixture(scope="module")
def column(reference):
    def read(name):
        return np.loadtxt(reference / f"{name}.csv", delimiter=",", skiprows=1)

    return read


def assert_table(table, recorded):
    np.testing.assert_allclose(table[recorded["columns"]], recorded["data"], rtol=1e-6, atol=1e-9)


def test_all_recorded_cases_match(reference):
    script = [sys.executable, str(reference / "check_parity.py")]
    run = subprocess.run(script, capture_output=True, text=True, check=False)
    assert "14 of 14 cases match" in run.stdout, run.stdout + run.stderr


@pytest.mark.parametrize(("name", "data"), [("jack_mean", "skewed"), ("jack_ties", "counts")])
def test_the_fast_path_matches_too(cases, column, name, data):
    case = cases[name]
    result = pybca.bcajack(column(data), case["arguments"]["B"], np.mean, rng=RSeed(case["seed"]))
    assert_table(result.lims, case["expected"]["lims"])
    assert_table(result.stats, case["expected"]["stats"])
    assert result.ties == "strict"


def test_gbca(cases, column):
    expected = cases["jack2_mean"]["expected"]["gbca"]
    gbca = pybca.bcajack2(column("skewed"), 1500, np.mean, rng=RSeed(1005)).gbca
    np.testing.assert_allclose(gbca.alphatil, expected["alphatil"], atol=0.0005)
    np.testing.assert_allclose(gbca["z"], expected["z"], atol=1e-12)
    np.testing.assert_allclose(gbca.D, expected["D"], atol=0.002)
    assert gbca["A"] == pytest.approx(expected["A"])


def test_version_one_names(cases, column, reference):
    funcs = runpy.run_path(str(reference / "check_parity.py"))["FUNCS"]
    grouped = pybca.bca_nonpar(
        column("regression"),
        1003,
        funcs["first_slope"],
        accel="jackknife",
        n_groups=20,
        group_reps=3,
        jack_groups=10,
        rng=RSeed(1003),
    )
    assert_table(grouped.limits, cases["jack_grouped"]["expected"]["lims"])

    given = column("given")
    boot_data = {"Y": given[:, 1:], "tt": given[:, 0], "t0": cases["jack2_given"]["t0"]}
    regression = pybca.bca_nonpar(boot_data=boot_data, rng=RSeed(1007))
    assert_table(regression.limits, cases["jack2_given"]["expected"]["lims"])

    tt, bb = column("gamma").T
    density = pybca.bca_par(1, tt, bb, conf_density=True, rng=RSeed(1011))
    np.testing.assert_allclose(density.w, cases["par_density"]["expected"]["w"])
    half = pybca.bca_par(1, tt, bb, kl_fraction=0.5, rng=RSeed(1010))
    assert_table(half.limits, cases["par_gamma"]["expected"]["lims"])


def test_finished_replicates_continue_the_stream(cases, column):
    x = column("skewed")
    replicates = pybca.replicate(x, 2000, np.mean, rng=RSeed(1000))
    for _ in range(2):
        result = pybca.bcajack(x, replicates, np.mean)
        assert_table(result.lims, cases["jack_mean"]["expected"]["lims"])


def test_one_seed_continues_over_two_calls_and_each_can_be_repeated(skewed):
    stream = RSeed(5)
    first, second = (pybca.bcajack(skewed, 500, np.mean, rng=stream) for _ in range(2))
    assert not first.lims.equals(second.lims)
    assert pybca.bcajack(skewed, 500, np.mean, rng=second.seed).lims.equals(second.lims)


def test_diabetes():
    def adjusted_r2(v):
        design = np.column_stack([np.ones(len(v)), v[:, :-1]])
        residuals = v[:, -1] - design @ np.linalg.lstsq(design, v[:, -1], rcond=None)[0]
        return 1 - residuals @ residuals / (len(v) - 11) / v[:, -1].var(ddof=1)

    data = np.column_stack(load_diabetes(return_X_y=True))
    result = pybca.bcajack(data, 2000, adjusted_r2, rng=RSeed(1234))
    # scikit-learn's copy of the data agrees with R's to 1e-4.
    assert result.interval() == pytest.approx((0.434978, 0.559795), abs=1e-4)
    in_r = [0.50656, 0.032415, -0.253347, -0.007479, 0.032702]
    assert result.stats.loc["est"].tolist() == pytest.approx(in_r, abs=1e-4)
    assert result.ustats[["ustat", "sdu"]].tolist() == pytest.approx([0.498143, 0.036433], abs=1e-4)


def test_r_regresses_wherever_it_validly_can():
    x = np.random.default_rng(0).normal(size=280)
    assert pybca.bcajack2(x, 1000, np.mean, rng=RSeed(1)).accel == "regression"
    assert pybca.bcajack2(x, 1000, np.mean, rng=1).accel == "covariance"
    assert pybca.bcajack2(x, 800, np.mean, rng=RSeed(1)).accel == "covariance"


@pytest.mark.parametrize(
    "option",
    [
        {"strata": np.arange(40) % 2},
        {"cluster": np.arange(40) // 2},
        {"block_length": 2},
        {"freq_weights": np.full(40, 2)},
        {"family": "normal"},
    ],
    ids=lambda option: next(iter(option)),
)
def test_what_r_cannot_draw_is_refused(skewed, option):
    with pytest.raises(pybca.InputError, match=f"RSeed.*{next(iter(option))}"):
        pybca.bcajack(skewed, 500, np.mean, rng=RSeed(1), **option)
