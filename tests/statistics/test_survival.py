"""The statistics of censored times equal those of R's survival package."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pybca
from pybca import stats
from pybca._data.options import Options
from pybca._run.resolving import resolve

pytestmark = pytest.mark.filterwarnings("ignore::pybca.BootstrapWarning")
FROM_R = json.loads((Path(__file__).parent / "r" / "survival.json").read_text(encoding="utf-8"))
NAMES = ["survival", "rmst", "median_survival", "concordance"]


def problem_of(name, case):
    func = getattr(stats, name)(case["t"]) if name in NAMES[:2] else getattr(stats, name)
    keys = ["time", "event", "risk"][: 3 if name == "concordance" else 2]
    return func, tuple(np.array(case[key]) for key in keys)


@pytest.mark.parametrize("case", sorted(set(FROM_R) - {"weighted"}))
@pytest.mark.parametrize("name", NAMES)
def test_the_value_is_rs(name, case):
    func, data = problem_of(name, FROM_R[case])
    np.testing.assert_allclose(func(*data), FROM_R[case][name], 1e-12)
    np.testing.assert_allclose(func(np.column_stack(data)), FROM_R[case][name], 1e-12)


@pytest.mark.parametrize("name", NAMES)
def test_survey_weights_are_rs_case_weights(name):
    case = FROM_R["weighted"]
    func, data = problem_of(name, case)
    drawn = pybca.replicate(data, 5, func, design=pybca.Survey(np.array(case["weights"])), rng=1)
    np.testing.assert_allclose(drawn.t0, case[name], 1e-12)


@pytest.mark.parametrize("case", ["untied", "tied"])
@pytest.mark.parametrize("name", ["survival", "rmst", "concordance"])
def test_the_standard_error_is_rs_but_for_the_divisor(name, case):
    func, data = problem_of(name, FROM_R[case])
    errors = resolve(data, 2, func, Options()).statistic.fast.standard_errors(np.ones((1, 30), int))
    expected = np.nan_to_num(FROM_R[case][f"{name}_se"])  # R has none where the curve is at 0
    np.testing.assert_allclose(errors[0] * np.sqrt(29 / 30), expected, 1e-10, 1e-14)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("name", NAMES)
def test_the_jackknife_of_few_rows_with_many_ties(name, seed):
    rng = np.random.default_rng(seed)
    time, risk, strata = rng.integers(0, 5, (3, 9))
    event = np.append([1] * 5, rng.integers(0, 2, 4))
    func, data = problem_of(name, {"time": time, "event": event, "risk": risk, "t": [1, 2.5, 9]})
    for design in ({}, {"strata": strata % 2}, {"freq_weights": 1 + (strata > 2)}):
        problem = resolve(data, 2, func, Options(**design))
        (samples,) = problem.design.jackknife_samples(None, 1, None)
        batch = samples.draw(np.arange(9))
        expected = [np.ravel(problem.statistic.on_one(batch, j)) for j in range(9)]
        found = problem.statistic.fast.jackknife(samples)
        np.testing.assert_allclose(found.reshape(9, -1), expected, 1e-12, 1e-14)


def test_the_concordance_counts_every_pair():
    rng = np.random.default_rng(0)
    time, risk, event = *rng.integers(0, 90, (2, 300)), rng.random(300) < 0.6
    is_first = event[:, None] & ((time[:, None] < time) | ((time[:, None] == time) & ~event))
    expected = (1 + np.sign(risk[:, None] - risk))[is_first].mean() / 2
    assert stats.concordance(time, event, risk) == pytest.approx(expected, rel=1e-14)
    assert stats.concordance(time, event, risk + 2**62) == pytest.approx(expected, rel=1e-14)


def test_a_median_that_a_resample_does_not_reach_lies_in_the_upper_tail():
    time = np.arange(1.0, 41)
    result = pybca.bootstrap((time, time <= 22), "median_survival", rng=1)
    low, high = result.interval(method="percentile")
    assert result.estimate == 20.5 and 10 < low < 20 and high == np.inf
    assert not np.isnan(result.replicates.tt).any()


def test_a_group_whose_median_is_not_reached_is_nan():
    time = np.arange(1.0, 41)
    table = pd.DataFrame({"time": time, "event": time % 2 == 0, "arm": time % 2})
    result = pybca.bootstrap(table, "median_survival", 200, by="arm", rng=1)
    np.testing.assert_array_equal(result.estimate, [21, np.nan])
    assert any("stays above" in each for each in result.warnings)


@pytest.mark.parametrize(
    ("data", "func", "message"),
    [
        (([1, 2, 3], [1, 2, 2]), stats.rmst(2), "status == 2"),
        (([-1, 2, 3], [1, 0, 1]), stats.survival(2), "at least 0"),
        (([1, 2, 3], [1, 0, 1]), stats.concordance, "three columns"),
        (([1, 2, np.nan], [1, 0, 1]), stats.survival([1, 2]), "nan_policy"),
        (([1, 2, 3], [1, 0, 0]), stats.median_survival, "stays above"),
        (([1, 2, 3], [1, 0, 1]), stats.rmst, "needs its argument"),
    ],
)
def test_refusals(data, func, message):
    with pytest.raises(pybca.InputError, match=message):
        pybca.bootstrap(data, func)


@pytest.mark.parametrize("t", [-1, np.inf, [], [[1]]])
def test_a_bad_time_is_refused(t):
    with pytest.raises(pybca.InputError, match="t must be"):
        stats.survival(t)
