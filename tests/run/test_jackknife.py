"""The jackknife under strata, against the closed forms of a linear statistic."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pybca

pytestmark = pytest.mark.filterwarnings("ignore:The strata are so small", "ignore:A limit is")
MEANS = {
    "numpy": np.mean,
    "plain": lambda y: y.mean(),
    "fixed divisor": lambda y: y.sum() / 60,
    "vectorized": pybca.vectorized(lambda y: y.mean(axis=1)),
    "weighted": pybca.weighted(lambda y, W: W @ y),
}


def exact(totals, strata, divisor):
    """a and the standard error of a stratified mean."""
    groups = [totals[strata == each] for each in np.unique(strata)]
    centred = np.concatenate([each - each.mean() for each in groups])
    variance = sum(len(each) * each.var(ddof=1) for each in groups)
    return (centred**3).sum() / 6 / (centred**2).sum() ** 1.5, np.sqrt(variance) / divisor


def a_and_sdjack(*arguments, **options):
    return pybca.bcajack(*arguments, rng=1, K=0, **options).stats.loc["est", ["a", "sdjack"]]


@pytest.mark.parametrize("func", MEANS.values(), ids=MEANS)
@pytest.mark.parametrize("sizes", [[2] * 30, [5] * 12, [2] * 10 + [40]])
def test_a_linear_statistic_is_exact_however_it_is_written(func, sizes):
    rng = np.random.default_rng(0)
    strata, y = rng.permutation(np.repeat(np.arange(len(sizes)), sizes)), rng.lognormal(size=60)
    found = a_and_sdjack(y, 200, func, strata=strata)
    np.testing.assert_allclose(found, exact(y, strata, 60), atol=1e-12)


@pytest.mark.parametrize("func", MEANS.values(), ids=MEANS)
def test_clusters_and_frequency_weights_within_strata(func):
    y, rows = np.random.default_rng(0).lognormal(size=60), np.arange(60)
    found = a_and_sdjack(y, 200, func, strata=rows < 15, cluster=rows // 3)
    np.testing.assert_allclose(found, exact(y.reshape(20, 3).sum(axis=1), rows[:20] < 5, 60))
    copies, strata = 1 + rows[:30] % 3, rows[:30] < 7
    found = a_and_sdjack(y[:30], 200, func, strata=strata, freq_weights=copies)
    np.testing.assert_allclose(found, exact(y[:30].repeat(copies), strata.repeat(copies), 60))


def test_a_weighted_statistic_gets_the_survey_jackknife():
    x = np.random.default_rng(0).lognormal(size=(24, 2))
    strata, variance = np.arange(24) % 3, 0.0
    for stratum in range(3):
        weights = np.where(strata == stratum, 8 / 7, 1) * (1 - np.eye(24)[strata == stratum])
        variance += 7 * np.divide(*(weights @ x).T).var()
    ratio = pybca.weighted(lambda x, W: W @ x[:, 0] / (W @ x[:, 1]))
    assert a_and_sdjack(x, 200, ratio, strata=strata)["sdjack"] == pytest.approx(variance**0.5)


def test_independent_samples_agree_with_scipy():
    rng = np.random.default_rng(0)
    samples = rng.lognormal(size=12), rng.lognormal(size=30)

    def func(a, b):
        return a.std() / b.mean()

    ours = pybca.bcajack(pybca.independent(*samples), 2000, func, rng=1)
    given = type("Given", (), {"bootstrap_distribution": np.array(ours.replicates.tt)})()
    theirs = stats.bootstrap(
        samples, func, n_resamples=0, vectorized=False, bootstrap_result=given
    ).confidence_interval
    np.testing.assert_allclose(ours.interval(), theirs, rtol=0.01)


@pytest.mark.parametrize("n", [5000, 5001])
@pytest.mark.parametrize("small", [25, 150])
@pytest.mark.parametrize("form", ["strata", "independent"])
def test_a_small_stratum_keeps_its_skewness_on_both_sides_of_the_threshold(n, small, form):
    y, is_small = np.random.default_rng(0).lognormal(size=n), np.arange(n) < small
    terms = y * np.where(is_small, 1 / small, -1 / (n - small))
    if form == "strata":
        x, options, func = terms, {"strata": is_small}, pybca.vectorized(lambda y: y.sum(axis=1))
    else:
        x, options = pybca.independent(y[:small], y[small:]), {}
        func = pybca.weighted(lambda a, b, Wa, Wb: Wa @ a - Wb @ b)
    result = pybca.bcajack(x, 100, func, mr=1, K=0, rng=1, **options)
    assert any("random groups" in note for note in result.notes) == (n > 5000)
    found = result.stats.loc["est", ["a", "sdjack"]]
    np.testing.assert_allclose(found, exact(terms, is_small, 1), rtol=0.02 if n > 5000 else 1e-8)


def test_a_familys_replicates_meet_the_data_again_without_its_weights():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=30), "y": rng.normal(size=30), "w": [1, 2, 3] * 10})

    def last(table):
        return table.iloc[:, -1].mean()

    drawn = pybca.replicate(frame, 200, last, family="normal", freq_weights="w", rng=1)
    expected = np.average(frame["y"], weights=frame["w"])
    assert pybca.bcajack(frame, drawn, last).estimate == pytest.approx(expected)
