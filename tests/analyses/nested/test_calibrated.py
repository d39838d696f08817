import json
import pickle

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import stats

import pybca

X = np.random.default_rng(0).lognormal(sigma=0.3, size=40)
LOW = {"alpha": 0.16}  # levels that a short inner bootstrap resolves


class Normal:
    """A third party's family, with a variance that is estimated or known."""

    def __init__(self, sd=None):
        self.sd = sd

    def fit(self, x):
        return NormalModel(x.mean(), self.sd or x.std(), len(x))


class NormalModel:
    def __init__(self, *settings):
        self.settings = settings

    def resample(self, rng):
        return rng.normal(*self.settings)


def test_normal_data_give_the_t_interval():
    x = np.random.default_rng(1).normal(size=4)
    mean = pybca.vectorized(lambda xs: xs.mean(axis=1))
    result = pybca.calibrated(x, 2000, mean, family=Normal(), inner=128, rng=1, **LOW)
    # The percentile limit at Φ(t·√(n/(n − 1))) is the t limit.
    exact = stats.norm.sf(stats.t.ppf(0.84, 3) * np.sqrt(4 / 3))
    assert result.lims["pct"].iloc[[0, -1]].tolist() == pytest.approx([exact, 1 - exact], abs=0.03)
    limits = stats.ttest_1samp(x, 0).confidence_interval(0.68)
    assert result.interval(0.68) == pytest.approx(tuple(limits), abs=0.25 * stats.sem(x))


def test_an_exact_method_is_left_alone_even_with_few_inner_resamples():
    mean = pybca.vectorized(lambda xs: xs.mean(axis=1))
    result = pybca.calibrated(X[:5], 1500, mean, family=Normal(1.0), inner=20, rng=1, alpha=0.1)
    error = np.sqrt(0.25 / 1500)
    assert result.lims["pct"].tolist() == pytest.approx([0.1, 0.5, 0.9], abs=4 * error)


def test_each_tail_gets_the_level_of_a_double_bootstrap_written_out():
    rng = np.random.default_rng(2)
    x = rng.exponential(size=15)
    shares = [
        (rng.choice(outer, (400, 15)).mean(axis=1) < x.mean()).mean()
        for outer in rng.choice(x, (4000, 15))
    ]
    result = pybca.calibrated(x, 4000, np.mean, inner=400, rng=1, alpha=0.1)
    for level, adjusted in result.lims["pct"].items():
        error = np.sqrt(2 * level * (1 - level) / 4000)
        assert np.mean(np.array(shares) < adjusted) == pytest.approx(level, abs=4 * error)
    assert result.interval(0.8) == pytest.approx(
        np.quantile(result.replicates.tt, result.lims["pct"].iloc[[0, -1]])
    )


@pytest.mark.parametrize(
    "design",
    [
        {},
        {"strata": np.arange(40) % 2},
        {"cluster": np.arange(40) // 3},
        {"block_length": 3},
        {"freq_weights": np.arange(40) % 3},
    ],
    ids=lambda design: "".join(design),
)
def test_fast_equals_plain_also_with_ties(design):
    x, options = X.round(1), {"inner": 50, "rng": 1, "alpha": 0.3, **design}
    fast = pybca.calibrated(x, 150, np.mean, **options)
    plain = pybca.calibrated(x, 150, lambda x: x.mean(), **options)
    assert fast.lims.to_numpy() == pytest.approx(plain.lims.to_numpy())
    assert np.array_equal(fast.replicates.tt, pybca.replicate(x, 150, np.mean, rng=1, **design).tt)


@pytest.mark.parametrize("func", [np.mean, np.median])
def test_it_also_gives_the_studentized_limits(func):
    double = pybca.calibrated(X, 500, func, inner=100, rng=1, **LOW)
    pivoted = pybca.studentized(X, 500, func, inner=100, rng=1)
    assert double.interval(method="studentized") == pivoted.interval()


@given(st.integers(0, 10**6), st.sampled_from([1e-150, 0.1, 10, 1e150]))
def test_limits_follow_a_rising_transformation(seed, factor):
    def run(x, func):
        return pybca.calibrated(x, 200, func, inner=100, rng=seed, alpha=0.25).lims

    usual = run(X.round(1), np.mean)
    scaled = run(X.round(1) * factor, np.mean)
    assert (scaled["calibrated"] / factor).tolist() == pytest.approx(usual["calibrated"].tolist())
    assert run(X, np.std)["pct"].tolist() == run(X, np.var)["pct"].tolist()


def test_a_large_offset():
    usual, shifted = (pybca.calibrated(X + c, 1000, np.mean, rng=1).interval(0.9) for c in (0, 1e9))
    assert np.array(shifted) - 1e9 == pytest.approx(usual, abs=1e-4)


def test_it_warns_when_the_inner_replicates_run_out():
    x = np.random.default_rng(3).lognormal(sigma=1.5, size=15)
    with pytest.warns(pybca.BootstrapWarning, match="ran out of inner replicates"):
        result = pybca.calibrated(x, 4000, np.mean, inner=50, rng=1)
    assert "ran out" in result.warnings[0]
    with pytest.warns(pybca.BootstrapWarning, match="ran out of inner replicates"):
        result.interval()
    assert np.isfinite(result.interval(0.3)).all()


def test_it_warns_when_the_outer_replicates_run_out():
    result = pybca.calibrated(X[:12], 300, np.var, inner=2000, rng=1, **LOW)
    assert np.isfinite(result.interval(0.9, "percentile")).all()
    with pytest.warns(pybca.BootstrapWarning) as caught:
        result.interval(0.9)
    assert any("most extreme" in str(each.message) for each in caught)


def test_constant_data():
    with pytest.warns(pybca.BootstrapWarning, match="same value"):
        result = pybca.calibrated([3.5] * 20, 200, np.mean, rng=1)
    assert np.isnan(result.interval()).all() and result.interval(method="calibrated") == (3.5, 3.5)


def test_a_family_that_fails_on_a_resample_is_reported():
    class Fussy(Normal):
        def fit(self, x):
            if x.mean() > X.mean() + 0.05:
                raise ValueError("too high")
            return super().fit(x)

    options = {"family": Fussy(), "inner": 20, "rng": 1, "alpha": 0.4}
    with pytest.raises(pybca.StatisticError, match=r"refitting the family.*too high"):
        pybca.calibrated(X, 100, np.mean, **options)
    with pytest.warns(pybca.BootstrapWarning, match="replicates .* were dropped"):
        pybca.calibrated(X, 100, np.mean, on_error="drop", **options)


def test_the_result_interface():
    both = pybca.weighted(lambda x, W: {"mean": W @ x, "log": W @ np.log(x)})
    result = pybca.calibrated(X, 2000, both, inner=500, rng=1)
    alone = pybca.calibrated(X, 2000, np.mean, inner=500, rng=1)
    assert result["mean"].lims.to_numpy() == pytest.approx(alone.lims.to_numpy())
    assert pickle.loads(pickle.dumps(result)).tidy().equals(result.tidy())
    assert alone.pvalue(alone.interval(0.9).high) == pytest.approx(0.1)
    assert json.loads(json.dumps(result.to_dict()))["inner"] == 500
    assert result.glance()["method"].tolist() == ["calibrated"] * 2
    assert alone.replicates_needed(alone.lims["jacksd"].max() / 2) in (8000, 8001)
    assert "95% calibrated interval" in result.plot().get_legend_handles_labels()[1]


@pytest.mark.parametrize("inner", [1, 2.5, None, True])
def test_bad_inner(inner):
    with pytest.raises(pybca.InputError, match="inner must be a whole number"):
        pybca.calibrated(X, 200, np.mean, inner=inner)
