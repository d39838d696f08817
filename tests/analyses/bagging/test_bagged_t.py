"""bagsd's default interval: its formula, its routes, and its level."""

import pickle

import numpy as np
import pytest
from pytest import approx
from scipy import stats
from scipy.special import expit, logit
from sklearn.ensemble import RandomForestClassifier

import pybca

pytestmark = pytest.mark.filterwarnings("ignore::pybca.BootstrapWarning")
RNG = np.random.default_rng(0)
V = 5 + RNG.lognormal(size=40)
X = RNG.normal(size=(80, 2))
EVENT = RNG.random(80) < expit(X[:, 0] - 1)
ROWS = np.arange(40)


def half_length(row, level=0.95):
    return stats.t.ppf(0.5 + level / 2, 1 / (1 / row.df + 2 * row.cv**2)) * row.sd


def delta_jab_row(result):
    return pybca.bagsd(result.replicates, sd_method="delta_jab").table.iloc[0]


@pytest.mark.parametrize(
    "design",
    [{}, {"strata": ROWS % 2}, {"cluster": ROWS % 10}, {"freq_weights": 1 + ROWS % 3}],
    ids=lambda design: "".join(design),
)
def test_it_follows_its_definition_and_sd_stays_efrons(design):
    result = pybca.bagsd(V, 1000, np.median, rng=1, **design)
    row = delta_jab_row(result)
    assert result.interval(0.9) == approx(row.smoothed + np.array([-1, 1]) * half_length(row, 0.9))
    assert result.interval(method="bagged_t") == result.interval()
    assert result.pvalue(result.interval(0.9).low) == approx(0.1)
    assert result.sd == result.se == pybca.bagsd(result.replicates, sd_method="delta").sd
    efron = stats.norm.interval(0.95, result.smoothed, result.sd)
    assert result.interval(method="standard") == approx(efron)


@pytest.mark.parametrize("sd_method", ["delta", "jab"])
def test_it_takes_the_sd_that_was_named(sd_method):
    result = pybca.bagsd(V, 1000, np.median, sd_method=sd_method, rng=1)
    row = result.table.assign(df=delta_jab_row(result).df).iloc[0]
    for each in (result, result.transform(lambda t: t + 0), pickle.loads(pickle.dumps(result))):
        assert each.interval().high == approx(row.smoothed + half_length(row))


def test_efrons_sd_serves_where_a_row_is_in_every_resample():
    result = pybca.bagsd(V, 6, np.mean, rng=1)
    assert (result.replicates.Y > 0).all(axis=0).any()
    assert result.interval() == pybca.bagsd(result.replicates, sd_method="delta").interval()


def test_every_source_of_the_same_replicates_gives_the_same_limits(tmp_path):
    whole = pybca.bagsd(V, 600, np.median, rng=1)
    whole.replicates.save(tmp_path / "run.npz")
    shards = [pybca.replicate(V, 600, np.median, rng=1, shard=(i, 2)) for i in range(2)]
    imported = {"tt": whole.replicates.tt, "Y": whole.replicates.Y}
    for source in (pybca.read_replicates(tmp_path / "run.npz"), pybca.merge(shards), imported):
        assert pybca.bagsd(source).interval() == approx(whole.interval())
    assert "95% bagged_t interval" in repr(whole)


@pytest.mark.parametrize("source", ["selector", "forest"])
def test_a_known_probability_is_on_the_logit_scale(source):
    if source == "forest":
        forest = RandomForestClassifier(400, min_samples_leaf=3, random_state=0).fit(X, EVENT)
        result = pybca.bootstrap(pybca.from_ensemble(forest, [[-1, 0]]))
    else:
        selector = pybca.selector("forward", family="logistic", at=[[-1, 0]])
        result = pybca.bagsd((X, EVENT), 400, selector, rng=1)
    row, p = delta_jab_row(result), result.smoothed
    expected = expit(logit(p) + np.array([-1, 1]) * half_length(row) / (p * (1 - p)))
    assert result.interval() == approx(expected)
    assert result.pvalue(expected[1]) == approx(0.05)
    assert result.transform(lambda t: 100 * t).interval() == approx(100 * expected)
    band = result.band(0.999, "simultaneous")
    assert 0 < band.low.item() < expected[0] and expected[1] < band.high.item() < 1


def test_a_guess_at_a_probability_only_widens_the_interval():
    x = V - V.mean() + 3.8 * V.std() / np.sqrt(40)
    result = pybca.bagsd(x / 10, 600, lambda x: x.mean(), rng=1)
    plain = result.transform(lambda t: t + 5)
    assert result.interval().low == approx(plain.interval().low - 5)
    assert result.interval().high > plain.interval().high - 5 + 0.1 * result.sd
    assert result.pvalue(0) == approx(plain.pvalue(5))


def test_a_coefficient_that_piles_up_at_zero_is_no_probability():
    result = pybca.bagsd(V, 600, lambda x: x.mean() / 20 * (x.mean() > V.mean() + 0.1), rng=1)
    row = delta_jab_row(result)
    assert result.interval() == approx(row.smoothed + np.array([-1, 1]) * half_length(row))


def test_limits_stay_in_a_known_range():
    result = pybca.bagsd(np.append(np.ones(11), 30) + ROWS[:12] / 9, 600, np.var, rng=1)
    assert result.interval().low == 0 > result.interval(method="standard").low


def test_constant_replicates_have_no_limits():
    summary = pybca.bagsd(np.full(20, 3.5), 200, np.mean, rng=1).summary(null=0)
    assert summary["method"].item() == "bagged_t"
    assert summary[["low", "high", "pvalue"]].isna().all(axis=None)


def test_a_normal_family_gives_about_students_degrees_of_freedom():
    result = pybca.bagsd(V[:8], 40_000, np.mean, family="normal", rng=1)
    multiple = (result.interval().high - result.smoothed) / result.sd
    assert multiple == approx(stats.t.ppf(0.975, 7.5), abs=0.07)
    known = pybca.bagsd(V[:8], 40_000, np.mean, family=pybca.family("normal", sigma=1), rng=1)
    assert (known.interval().high - known.smoothed) / known.sd == approx(1.96, abs=0.01)


@pytest.mark.parametrize(
    "design", [{"cluster": ROWS % 8}, {"strata": ROWS // 2}, {"m": 12}], ids=lambda d: "".join(d)
)
def test_it_holds_its_level_with_few_units(design):
    samples = np.random.default_rng(1).normal(5, size=(40, 500))
    low, high = pybca.bagsd(samples, 600, "mean", rng=1, **design).interval()
    # The Monte Carlo error is 0.01. Efron's interval covers from 0.82 to 0.90 here.
    assert ((low < 5) & (high > 5)).mean() == approx(0.95, abs=0.035)


def test_bands_and_max_t_hold_their_level_together():
    missed, rejected = [], []
    for seed in range(150):
        samples = np.random.default_rng(seed).normal(5, size=(10, 12))
        result = pybca.bagsd(samples, 400, "mean", rng=seed)
        low, high = result.band(kind="simultaneous")
        missed.append(((low > 5) | (high < 5)).any())
        rejected.append((result.pvalue(5, adjust="maxT") < 0.05).any())
    # The Monte Carlo error is 0.02. With normal quantiles, a quarter of the bands miss.
    assert np.mean(missed) < 0.11 and np.mean(np.not_equal(missed, rejected)) < 0.02
