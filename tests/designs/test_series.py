"""Blocks, their length, and the family 'ar'."""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import solve_toeplitz
from scipy.signal import lfilter

import pybca
from pybca import InputError, Stationary
from pybca._math.block_length import dependence_of


def ar(phi, n, seed=0):
    errors = np.random.default_rng(seed).normal(size=n + 200)
    return lfilter([1], [1, *-np.atleast_1d(phi)], errors)[200:]


@pybca.vectorized
def autocorrelation(x):
    x = x - x.mean(axis=1, keepdims=True)
    return (x[:, 1:] * x[:, :-1]).sum(axis=1) / (x * x).sum(axis=1)


def codes(x, func=np.mean, **options):
    with pytest.warns(pybca.BootstrapWarning) as caught:
        pybca.bcajack(x, 500, func, rng=1, **options)
    return {each.message.code: str(each.message) for each in caught}


@pytest.mark.parametrize(
    ("phi", "n", "known"),
    [  # the stationary and circular lengths of arch 9.0's optimal_block_length
        (-0.6, 12, [0.637968, 0.730292]),
        (-0.6, 1000, [13.298611, 15.22311]),
        (0, 60, [0.154026, 0.176315]),
        (0.5, 12, [1.146235, 1.312112]),
        (0.5, 60, [3.268949, 3.742013]),
        (0.5, 1000, [12.480111, 14.28616]),
        (0.9, 60, [7.037255, 8.055645]),
        (0.9, 1000, [35.053961, 40.126768]),
        (1, 1000, [58.16742, 66.585074]),
    ],
)
def test_block_lengths_are_those_of_arch(phi, n, known):
    x = ar(phi, n)
    for unit in (1e-200, 1e200):
        found = [dependence_of(x * unit).best_length(stationary=kind) for kind in (True, False)]
        assert found == pytest.approx(known, abs=1e-6)


def test_auto_takes_the_longest_length_but_not_that_of_the_time():
    table = pd.DataFrame({"t": np.arange(400), "slow": ar(0.8, 400), "quick": ar(0, 400, 1)})
    length = int(np.ceil(dependence_of(ar(0.8, 400)).best_length(stationary=False)))
    auto, fixed = (
        pybca.bootstrap(table, lambda d: d["slow"].mean(), 100, block_length=each, rng=1)
        for each in ("auto", length)
    )
    assert auto.replicates.tt.tolist() == fixed.replicates.tt.tolist()
    assert auto.notes == (f"Politis and White's rule chose block_length={length}.",)
    with pytest.raises(InputError, match="Pass a length"):
        pybca.bootstrap(table["t"], np.mean, block_length="auto")


def test_short_blocks_are_told_a_length_that_ends_the_warning():
    x = ar(0.85, 400)
    length = int(codes(x, block_length=4)["short_blocks"].rpartition("=")[2].rstrip("."))
    assert length > 15 and not pybca.bcajack(x, 500, np.mean, block_length=length, rng=1).warnings
    assert "Stationary(" in codes(x, design=Stationary(2))["short_blocks"]
    assert "family='ar'" in codes(ar(0.5, 400), autocorrelation, block_length=6)["biased_by_blocks"]


def test_stationary_blocks_have_the_variance_of_politis_and_romano():
    x, length, count = ar(0.3, 100), 7.5, 20_000
    centred, lags = x - x.mean(), np.arange(1, 100)
    circular = np.array([centred @ np.roll(centred, lag) for lag in lags]) / 100
    variance = (x.var() + 2 * ((1 - lags / 100) * (1 - 1 / length) ** lags) @ circular) / 100
    tt = pybca.replicate(x, count, np.mean, design=Stationary(length), rng=1).tt
    assert tt.var() == pytest.approx(variance, rel=4 * (2 / count) ** 0.5)
    assert tt.mean() == pytest.approx(x.mean(), abs=4 * (variance / count) ** 0.5)


def test_the_autoregression_is_that_of_yule_and_walker():
    x = 50 + ar([0.5, 0.3], 2000)
    model = pybca.family("ar").fit(x)
    lagged = np.correlate(x - x.mean(), x - x.mean(), "full")[1999:]
    assert model.coefficients == pytest.approx(solve_toeplitz(lagged[:2], lagged[1:3]))
    series = model.draw_batch(np.random.default_rng(1), 1000)
    # The first value is already stationary.
    assert series[:, 0].var() == pytest.approx(x.var(), rel=4 * (2 / 1000) ** 0.5)
    assert series.mean() == pytest.approx(x.mean(), abs=4 * series.mean(axis=1).std() / 1000**0.5)


def test_the_family_ar_has_no_acceleration_and_the_error_of_bartlett():
    x = pd.Series(ar(0.6, 500))
    result = pybca.bcajack(x, 2000, autocorrelation, family=pybca.family("ar", order=1), rng=1)
    assert result.stats.loc["est", "a"] == 0 and result.interval() == result.interval(method="bc")
    assert result.se == pytest.approx(((1 - result.estimate**2) / 500) ** 0.5, rel=0.08)
    again = pybca.bcajack(x, result.replicates, autocorrelation)
    assert again.interval() == result.interval()
    everyday = pybca.bootstrap(x, autocorrelation, family="ar", rng=1)
    assert everyday.interval() == everyday.interval(method="standard")


@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        (np.ones((50, 2)).cumsum(axis=0), {}, "needs one series"),
        (np.ones(50), {}, "series that varies"),
        (ar(0.5, 5), {}, "at least 10"),
        (np.insert(ar(0.5, 50), 9, np.nan), {"nan_policy": "omit"}, "can't close gaps"),
        (ar(0.5, 50), {"cluster": np.arange(50) // 5}, "one series"),
        (ar(0.5, 50), {"by": np.arange(50) // 25}, "by= can't be used"),
    ],
)
def test_what_is_no_series_is_refused(x, options, message):
    with pytest.raises(InputError, match=message):
        pybca.bootstrap(x, np.mean, family="ar", **options)
