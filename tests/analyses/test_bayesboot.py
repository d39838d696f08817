import json
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from scipy import stats

import pybca

X = np.array([1.0, 2.0, 4.0, 7.0, 15.0, 3.0])
WEIGHTS = pybca.weighted(lambda x, W: W)


def weights(x=X, B=4000, **options):
    return pybca.bayesboot(x, B, WEIGHTS, rng=1, **options).replicates.tt


def is_beta(values, a, b):
    return stats.kstest(values, stats.beta(a, b).cdf).pvalue > 1e-3


def test_the_mean_has_rubins_variance():
    n, B = len(X), 100_000
    result = pybca.bayesboot(X, B, np.mean, rng=1)
    variance = np.sum((X - X.mean()) ** 2) / (n * (n + 1))
    error = np.square(result.replicates.tt - X.mean()).std() / np.sqrt(B)
    assert result.sd**2 == pytest.approx(variance, abs=4 * error)
    assert result.mean == pytest.approx(X.mean(), abs=4 * np.sqrt(variance / B))


def test_a_proportion_has_the_beta_interval():
    result = pybca.bayesboot([0, 1], 20_000, np.mean, freq_weights=[17, 3], rng=1)
    error = np.sqrt(0.025 * 0.975 / 20_000)
    assert stats.beta.cdf(result.interval(), 3, 17) == pytest.approx([0.025, 0.975], abs=4 * error)
    assert result.pvalue(0.1, "greater") == pytest.approx(stats.beta.cdf(0.1, 3, 17), abs=0.013)


@pytest.mark.filterwarnings("ignore:With only 3 clusters")
def test_a_cluster_has_one_weight():
    W = weights(cluster=[0, 0, 1, 1, 2, 2])
    assert np.array_equal(W[:, 0], W[:, 1])
    assert is_beta(2 * W[:, 0], 1, 2)


def test_each_stratum_keeps_its_share():
    W = weights(strata=list("ababbb"))
    assert W[:, 0] + W[:, 2] == pytest.approx(np.full(len(W), 1 / 3))
    assert is_beta(3 * W[:, 0], 1, 1) and is_beta(1.5 * W[:, 1], 1, 3)


def test_independent_samples_have_weights_of_their_own():
    func = pybca.weighted(lambda a, b, Wa, Wb: {"a": Wa[:, 0], "b": Wb[:, 0]})
    draws = pybca.bayesboot(pybca.independent(X[:2], X[2:]), 4000, func, rng=1).replicates.tt
    assert is_beta(draws[:, 0], 1, 1) and is_beta(draws[:, 1], 1, 3)


@given(st.integers(0, 10**6), st.integers(8, 30))
def test_numpy_functions_are_their_weighted_forms(seed, n):
    x = np.random.default_rng(seed).normal(size=n)
    W, order = weights(x, 200), np.argsort(x)
    variance = W @ x**2 - (W @ x) ** 2
    expected = {
        np.mean: W @ x,
        np.sum: n * W @ x,
        np.var: variance,
        np.std: np.sqrt(variance),
        np.median: x[order][(W[:, order].cumsum(axis=1) < 0.5).sum(axis=1)],
    }
    for func, values in expected.items():
        result = pybca.bayesboot(x, 200, func, rng=1)
        assert result.replicates.tt == pytest.approx(values)
        assert result.estimate == pytest.approx(func(x))


def test_a_draw_depends_only_on_the_seed_and_its_number():
    assert weights(B=300, n_jobs=2) == pytest.approx(weights(B=1000)[:300])


def test_extreme_scales_and_offsets():
    usual = np.array(pybca.bayesboot(X, 1000, np.mean, rng=1).interval())
    for factor, offset in [(1e150, 0), (1e-150, 0), (1, 1e9)]:
        limits = pybca.bayesboot(X * factor + offset, 1000, np.mean, rng=1).interval()
        assert (np.array(limits) - offset) / factor == pytest.approx(usual)


@pytest.mark.filterwarnings("ignore:With only 3 clusters")
def test_columns_name_the_design_and_gaps_are_omitted():
    frame = pd.DataFrame({"y": [*X, np.nan], "site": list("aabbccc")})
    named = pybca.bayesboot(frame, 500, np.mean, cluster="site", nan_policy="omit", rng=1)
    plain = pybca.bayesboot(X, 500, np.mean, cluster=list("aabbcc"), rng=1)
    assert named.interval() == plain.interval()


def test_a_stratum_of_one_row_warns():
    with pytest.warns(pybca.BootstrapWarning, match="contributes no variance"):
        pybca.bayesboot(X, 200, np.mean, strata=list("abbbbb"), rng=1)


def test_a_func_that_mixes_up_its_batch_is_run_a_draw_at_a_time():
    with pytest.warns(pybca.BootstrapWarning, match="disagrees with itself"):
        result = pybca.bayesboot(X, 200, pybca.weighted(lambda x, W: W @ x / W.sum()), rng=1)
    assert result.replicates.tt == pytest.approx(weights(B=200) @ X)


def test_a_failure_names_its_draw():
    func = pybca.weighted(lambda x, W: np.log(W @ x - 3))
    with pytest.raises(pybca.StatisticError, match="not finite") as caught:
        pybca.bayesboot(X, 1000, func, rng=1)
    assert caught.value.index == np.argmax(weights() @ X < 3)
    with pytest.warns(pybca.BootstrapWarning, match="dropped"):
        result = pybca.bayesboot(X, 1000, func, rng=1, on_error="drop")
    assert (weights(B=1000) @ X > 3).sum() == result.replicates.B


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"func": lambda x: x.mean()}, "pybca.weighted"),
        ({"func": pybca.vectorized(lambda xs: xs.mean(axis=1))}, "pybca.weighted"),
        ({"func": "ols"}, "pybca.weighted"),
        ({"x": np.ones((5, 2))}, "one column"),
        ({"family": "normal"}, "family= can't be used"),
        ({"block_length": 2}, "block_length= can't be used"),
        ({"rng": pybca.RSeed(1)}, "RSeed"),
        ({"B": 1}, "B must be"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(pybca.InputError, match=message):
        pybca.bayesboot(**{"x": X, "B": 200, "func": np.mean, **options})


def test_the_other_analyses_refuse_the_draws():
    draws = pybca.bayesboot(X, 200, np.mean, rng=1).replicates
    assert (draws.scheme, draws.Y) == ("bayesian", None)
    for analyse in (pybca.bcajack2, pybca.bagsd, pybca.bcapar, lambda r: pybca.bcajack(X, r, sum)):
        with pytest.raises(pybca.InputError, match="bayesboot"):
            analyse(draws)


def test_the_result_interface():
    func = pybca.weighted(lambda x, y, W: {"x": W @ x, "ratio": (W @ y) / (W @ x)})
    result = pybca.bayesboot((X, X[::-1]), 1000, func, rng=1)
    alone = pybca.bayesboot(X, 1000, np.mean, rng=1)
    assert result["x"].lims.to_numpy() == pytest.approx(alone.lims.to_numpy())
    assert pickle.loads(pickle.dumps(result)).tidy().equals(result.tidy())
    assert json.loads(json.dumps(alone.to_dict()))["stats"]["sd"] == alone.sd
    assert result.glance()["mean"].tolist() == result.mean.tolist()
    assert alone.replicates_needed(alone.lims["jacksd"].max() / 2) in (4000, 4001)
    assert "95% credible interval" in alone.plot().get_legend_handles_labels()[1]
