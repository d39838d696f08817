"""Infinite, missing and matrix values, and on_error="keep"."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest

import pybca

X = np.random.default_rng(0).normal(size=40)


def capped(x):
    return np.inf if x.mean() > 0.1 else x.mean()


def version_of(path):
    with np.load(path) as file:
        return json.loads(file["header"].tobytes())["version"]


@pytest.mark.parametrize(
    "func",
    [capped, pybca.vectorized(lambda xs: np.where(xs.mean(1) > 0.1, np.inf, xs.mean(1)))],
    ids=["plain", "vectorized"],
)
def test_an_infinite_replicate_is_a_value(func):
    means = pybca.replicate(X, 1000, np.mean, rng=1).tt
    with pytest.warns(pybca.BootstrapWarning, match=f"infinite: {(means > 0.1).sum()} of 1000"):
        result = pybca.bcajack(X, 1000, func, on_error="keep", rng=1)
    low, high = result.interval(method="percentile")
    assert low == pytest.approx(np.quantile(means, 0.025), abs=0.003) and high == np.inf


def test_dropping_infinities_is_said_to_shorten_the_interval():
    with pytest.warns(pybca.BootstrapWarning, match="too short: on_error='keep'"):
        drawn = pybca.replicate(X, 200, capped, on_error="drop", rng=1)
    assert np.isfinite(drawn.tt).all()
    with pytest.warns(pybca.BootstrapWarning, match="too short"):
        pybca.Replicates(0, [1, 2, np.inf], on_error="drop")
    with pytest.raises(pybca.StatisticError, match="on_error='keep' counts infinity"):
        pybca.replicate(X, 200, capped, rng=1)


@pytest.mark.parametrize("labels", [["u", "w"], [0, 1]])
def test_a_missing_component_costs_only_itself(labels):
    frame = pd.DataFrame({"g": [labels[0]] * 39 + [labels[1]], "y": X})
    with pytest.warns(pybca.BootstrapWarning) as caught:
        both = pybca.bcajack(frame, 200, lambda d: d.groupby("g").y.mean(), on_error="keep", rng=1)
    assert {"gaps_kept", "gaps_in_jackknife"} <= {each.message.code for each in caught}
    alone = pybca.bcajack(frame, 200, lambda d: d.y[d.g == labels[0]].mean(), rng=1)
    np.testing.assert_allclose(both[labels[0]].stats, alone.stats, atol=1e-12)
    assert (np.isnan(both.replicates.tt[:, 1]) == (both.replicates.Y[:, -1] == 0)).all()


def test_a_missing_level_costs_all_the_coefficients_of_a_formula():
    def coefficients(x):
        return {"Intercept": x.mean(), **({"g[T.b]": 1.0 + x.std()} if X[0] in x else {})}

    with pytest.warns(pybca.BootstrapWarning, match="were dropped"):
        drawn = pybca.replicate(X, 200, coefficients, on_error="keep", rng=1)
    assert np.isfinite(drawn.tt).all() and (drawn.Y[:, 0] > 0).all()


def test_it_raises_if_most_replicates_fail():
    def needs_three(x):
        return x.mean() if np.isin(X[:3], x).all() else 1 / 0

    with pytest.raises(pybca.StatisticError, match="on most resamples") as caught:
        pybca.replicate(X, 200, needs_three, on_error="keep", rng=1)
    assert 2 < len(caught.value.replicates) < 100
    with pytest.raises(pybca.InputError, match="Most replicates"):
        pybca.Replicates(0, [1, 2, np.nan, np.nan, np.nan], on_error="keep")


@pytest.mark.filterwarnings("ignore:Some replicates are")
def test_kept_values_are_saved_as_version_2_and_resume_and_merge(tmp_path):
    def draw(count, **options):
        func = lambda x: [capped(x), x.std() if X[0] in x else np.nan]  # noqa: E731
        return pybca.replicate(X, count, func, on_error="keep", rng=1, **options)

    whole, path = draw(200), tmp_path / "run.npz"
    draw(100, checkpoint=path)
    assert version_of(path) == 2
    np.testing.assert_array_equal(draw(200, checkpoint=path).tt, whole.tt)
    np.testing.assert_array_equal(pybca.read_replicates(path).tt, whole.tt)
    merged = pybca.merge([draw(200, shard=(i, 2)) for i in (1, 0)])
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(merged)).tt, whole.tt)


@pytest.mark.filterwarnings("ignore:Every replicate has the same")
def test_a_matrix_is_flattened_with_row_and_column_names():
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 2)), columns=["a", "b"])
    named = pybca.replicate(frame, 50, lambda d: d.cov(), rng=1)
    assert named.names == (("a", "a"), ("a", "b"), ("b", "a"), ("b", "b"))
    plain = pybca.replicate(frame.to_numpy(), 50, lambda x: np.cov(x.T), rng=1)
    assert plain.names == ((0, 0), (0, 1), (1, 0), (1, 1))
    batched = pybca.vectorized(lambda xs: np.array([np.cov(x.T) for x in xs]))
    np.testing.assert_allclose(pybca.replicate(frame, 50, batched, rng=1).tt, plain.tt)
    np.testing.assert_allclose(named.tt, plain.tt)
    np.testing.assert_allclose(named.t0, frame.cov().to_numpy().ravel())


@pytest.mark.parametrize("n", [2**17, 2**17 + 1])
def test_all_routes_see_the_same_rows_on_both_sides_of_the_threshold(n):
    def second_half(x):
        return x[len(x) // 2 :].mean()

    class Half:
        def fit(self, x):
            return second_half

    x = np.arange(n) / n
    batched = pybca.vectorized(lambda xs: xs[:, n // 2 :].mean(axis=1))
    plain, *others = (pybca.replicate(x, 3, f, rng=1) for f in (second_half, Half(), batched))
    np.testing.assert_allclose(plain.tt, 0.5, atol=4 / (6 * n) ** 0.5)
    np.testing.assert_allclose([each.tt for each in others], [plain.tt] * 2)
    np.testing.assert_allclose(pybca.replicate(x, 3, np.mean, rng=1).tt, plain.Y @ x / n)


@pytest.mark.parametrize(
    ("analysis", "options"),
    [("bcajack", {}), ("bcajack", {"m": 10}), ("studentized", {"inner": 30}), ("bayesboot", {})],
)
@pytest.mark.parametrize("design", [{}, {"cluster": np.arange(40) // 2}])
def test_a_weighted_statistic_may_close_over_the_observed_rows(analysis, options, design):
    closed, plain = (
        getattr(pybca, analysis)(X, 400, func, rng=1, **options, **design)
        for func in (pybca.weighted(lambda _, W: W @ X), np.mean)
    )
    np.testing.assert_allclose(closed.interval(0.8), plain.interval(0.8))


def test_a_vectorized_statistic_gets_the_mask():
    masked = np.ma.masked_greater(X, 1)
    funcs = (pybca.vectorized(lambda xs: xs.mean(axis=1)), lambda x: x.mean())
    batched, plain = (pybca.replicate(masked, 20, func, rng=1) for func in funcs)
    assert batched.t0 == pytest.approx(X[X <= 1].mean())
    np.testing.assert_allclose(batched.tt, plain.tt)
