"""The scripts in r/analyses.R, translated line by line, give R's replicates."""

import json
from pathlib import Path

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.special import expit

import pybca

RECORDED = json.loads((Path(__file__).parent / "r" / "analyses.json").read_text())


def recorded_ones(B):
    return slice(B // 20 - 1, B, B // 20)


def variance_ratio(stream, B):
    s1 = stream.rchisq(B, 10) / 10
    s2 = stream.rchisq(B, 42) / 42
    return 1, s1 / s2, np.column_stack([s1, s2])


def logistic(stream, X, y, column, B):
    """Only the recorded replicates are refitted, to save time; bb covers every sample."""
    M = sm.add_constant(X)
    w = 1 + 3 * y

    def fit(y):
        return sm.GLM(y, M, sm.families.Binomial(), var_weights=w).fit(tol=1e-12)

    observed = fit(y)
    ystar = np.array([stream.rbinom(len(y), 1, observed.fittedvalues) for _ in range(B)])
    tt = [fit(y).params[column + 1] for y in ystar[recorded_ones(B)]]
    return observed.params[column + 1], tt, ystar @ M


def assert_as_in_r(recorded, stream, t0, tt, bb):
    assert t0 == pytest.approx(recorded["t0"], rel=1e-8)
    np.testing.assert_allclose(tt, recorded["tt"], rtol=1e-8)
    np.testing.assert_allclose(np.arange(1, len(bb) + 1) @ bb, recorded["bb"], rtol=1e-10)
    assert stream.runif(1)[0] == pytest.approx(recorded["following"], abs=1e-14)


def test_variance_ratio():
    recorded = RECORDED["variance_ratio"]
    stream = pybca.RSeed(recorded["seed"])
    t0, tt, bb = variance_ratio(stream, recorded["B"])
    assert_as_in_r(recorded, stream, t0, tt[recorded_ones(len(tt))], bb)
    limits = pybca.bcapar(t0, tt, bb, rng=stream).lims.loc[[0.025, 0.975]]
    exact = [0.422, 3.247]
    assert (abs(limits["bca"] - exact) < 4 * limits["jacksd"]).all()


def test_logistic_regression_on_made_up_data():
    recorded = RECORDED["made_up"]
    stream = pybca.RSeed(recorded["seed"])
    X = stream.rnorm(600).reshape(200, 3, order="F")
    y = stream.rbinom(200, 1, expit(X[:, 0] - 1))
    assert_as_in_r(recorded, stream, *logistic(stream, X, y, 0, recorded["B"]))


def test_neonates(paper_data):
    data, recorded = paper_data("neonates"), RECORDED["neonates"]
    stream = pybca.RSeed(recorded["seed"])
    X, y, column = data.iloc[:, :11].to_numpy(), data["y"].to_numpy(), data.columns.get_loc("resp")
    assert_as_in_r(recorded, stream, *logistic(stream, X, y, column, recorded["B"]))
