"""Every fast route gives what the plain call gives, on the same resamples."""

import functools
import math

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats

import pybca
from pybca._random.streams import SeededStream
from pybca._random.uniform import BlockSeeds, uniform_indices
from pybca._replicates import record as count_store

N = 41
DESIGNS = {
    "rows": {},
    "groups": {"m": 8},
    "strata": {"strata": np.arange(N) % 3},
    "strata in groups": {"strata": np.arange(N) % 2, "m": 8},
    "cluster": {"cluster": np.arange(N) ** 2 % 23},
    "nested": {"cluster": np.arange(N) // 3, "strata": np.arange(N) // 21},
    "blocks": {"block_length": 4},
    "weights": {"freq_weights": np.arange(N) % 4},
    "family": {"family": "normal"},
}
X = np.random.default_rng(1).lognormal(size=N)


def assert_same(fast, plain):
    np.testing.assert_allclose(fast.replicates.tt, plain.replicates.tt, rtol=1e-11)
    for table in ("lims", "stats", "ustats"):
        np.testing.assert_allclose(getattr(fast, table), getattr(plain, table), 1e-8, 1e-11)


# The normal family doesn't fit these data, and is warned of.
@pytest.mark.filterwarnings("ignore:All jackknife values", "ignore:The statistic is strongly")
@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize(
    "func", [np.mean, np.sum, np.var, np.std, np.median, functools.partial(np.std, ddof=1)]
)
def test_numpy_functions(func, design):
    options = {"rng": 3, **DESIGNS[design]}
    assert_same(*(pybca.bcajack(X, 300, f, **options) for f in (func, lambda x: func(x))))


@pytest.mark.filterwarnings("ignore:sdboot is .* The family may not fit")
@pytest.mark.parametrize("design", DESIGNS)
def test_wrappers(design):
    def run(func):
        return pybca.bcajack((X, X**2), 300, func, rng=3, args=(2,), **DESIGNS[design])

    plain = run(lambda a, b, c: {"ratio": a.mean() / b.mean(), "scaled": c * b.mean()})
    vectorized = pybca.vectorized(
        lambda a, b, c: {"ratio": a.mean(1) / b.mean(1), "scaled": c * b.mean(1)}
    )
    weighted = pybca.weighted(lambda a, b, W, c: np.column_stack([W @ a / (W @ b), c * W @ b]))
    assert_same(run(vectorized), plain)
    if "strata" in DESIGNS[design]:
        # Its jackknife reweights a stratum, and the plain one replaces the unit.
        reweighted = run(weighted)
        np.testing.assert_allclose(reweighted.replicates.tt, plain.replicates.tt, rtol=1e-11)
        if design != "nested":  # where unequal clusters make even a mean nonlinear
            assert_same(reweighted[1], plain["scaled"])
    else:
        assert_same(run(weighted), plain)
    assert run(vectorized).names == ("ratio", "scaled")


def test_wrappers_on_independent_samples():
    def run(func):
        return pybca.bcajack(pybca.independent(X[:20], X[20:40]), 300, func, rng=3)

    plain = run(lambda a, b: a.mean() - b.mean())
    assert_same(run(pybca.vectorized(lambda a, b: a.mean(1) - b.mean(1))), plain)
    assert_same(run(pybca.weighted(lambda a, b, Wa, Wb: Wa @ a - Wb @ b)), plain)


def test_a_wrapped_function_is_called_in_batches():
    sizes = []
    pybca.bcajack(X, 2000, pybca.vectorized(lambda x: sizes.append(len(x)) or x.mean(1)), rng=0)
    assert len(sizes) < 10


def test_a_batch_that_mixes_resamples_is_not_trusted():
    mixing = pybca.vectorized(lambda x: np.mean((x - x.mean()) ** 2, axis=1))
    with pytest.warns(pybca.BootstrapWarning, match="disagrees with itself"):
        result = pybca.bcajack(X, 300, mixing, rng=0)
    assert_same(result, pybca.bcajack(X, 300, np.var, rng=0))


def test_a_vectorized_function_without_an_axis_is_explained():
    with pytest.raises(pybca.StatisticError, match="axis=1"):
        pybca.bcajack(X, 300, pybca.vectorized(np.mean))


@pytest.mark.parametrize("design", ["rows", "strata", "cluster", "weights", "blocks", "family"])
def test_selectors_honour_designs(design):
    y = X + np.random.default_rng(0).normal(size=N)
    options = {"rng": 3, **DESIGNS[design]}
    fast = pybca.bcajack((X, y), 300, pybca.selector("ols", target="coef"), **options)
    plain = pybca.bcajack((X, y), 300, lambda x, y: np.polyfit(x, y, 1)[::-1], **options)
    np.testing.assert_allclose(fast.lims, plain.lims, rtol=1e-7)


@pytest.mark.parametrize(
    "convert",
    [list, tuple, pd.Series, pd.DataFrame, pl.Series, lambda x: pl.DataFrame({"x": x}), np.vstack],
)
def test_containers(convert):
    assert_same(*(pybca.bcajack(x, 300, np.std, rng=3) for x in (convert(X), X)))


@pytest.mark.parametrize("design", DESIGNS)
def test_a_replicate_depends_on_the_seed_and_its_number_alone(design):
    options = {"rng": 3, **DESIGNS[design]} if design != "strata in groups" else {"rng": 3}
    short, long = (pybca.replicate(X, B, np.mean, **options) for B in (7, 1111))
    np.testing.assert_allclose(short.tt, long.tt[:7], rtol=1e-13)


@pytest.mark.parametrize("rng", [3, "R"])
def test_workers_change_nothing(rng):
    def run(n_jobs):
        seed = pybca.RSeed(3) if rng == "R" else rng
        return pybca.bcajack(X, 600, lambda x: x.std(), rng=seed, n_jobs=n_jobs, verbose=False)

    assert run(2).lims.equals(run(1).lims)


def test_counts_are_those_of_the_resamples():
    replicates = pybca.replicate(X, 700, lambda x: x.sum(), rng=0)
    np.testing.assert_allclose(replicates.Y @ X, replicates.tt)


def test_counts_that_are_too_large_to_keep_give_the_same_answers(monkeypatch):
    x = np.random.default_rng(0).lognormal(size=900)

    def answers():
        jack, bagged = (f(x, 600, np.mean, rng=0) for f in (pybca.bcajack2, pybca.bagsd))
        return np.concatenate([jack.stats.to_numpy().ravel(), jack.ustats, bagged.table.iloc[0]])

    kept = answers()
    monkeypatch.setattr(count_store, "_KEEP_UP_TO", 0)
    monkeypatch.setattr(count_store, "_STRIPE", 70 * 900)
    np.testing.assert_allclose(answers(), kept, rtol=1e-9)


def test_long_data_are_drawn_uniformly_and_in_random_order():
    n = 150_000
    x = np.arange(n, dtype=float)
    plain = pybca.replicate(x, 200, lambda x: [x.mean(), x[: n // 2].mean()], rng=0)
    np.testing.assert_allclose(pybca.replicate(x, 200, np.mean, rng=0).tt, plain.tt[:, 0])
    z = (plain.tt - x.mean()) / x.std() * np.sqrt([n, n // 2])
    assert np.abs(z.mean(axis=0)).max() < 5 / np.sqrt(200)
    assert z.std(axis=0) == pytest.approx(1, abs=5 / np.sqrt(400))


def test_progress_bar(capsys):
    pybca.bcajack(X, 300, lambda x: x.mean(), rng=0)
    assert capsys.readouterr() == ("", "")
    pybca.bcajack(X, 300, lambda x: x.mean(), rng=0, verbose=True)
    printed = capsys.readouterr()
    assert printed.out == ""
    assert "300/300" in printed.err


@pytest.mark.parametrize("bound", [3 * 2**30, np.array([3 * 2**30, 3 * 2**29, 3])])
def test_indices_are_uniform_even_where_many_overshoot(bound):
    drawn = uniform_indices(np.random.default_rng(0), bound, (20_001, 3))
    for thirds in (3 * drawn // bound).T:
        assert stats.chisquare(np.bincount(thirds), np.full(3, 20_001 / 3)).pvalue > 1e-6


@pytest.mark.parametrize("design", [{}, {"strata": np.arange(40) % 2}, {"block_length": 4}])
def test_counts_kept_from_a_fast_path_are_those_that_are_redrawn(skewed, design):
    def mean(x):
        return np.nan if x.mean() > 1.3 else x.mean()

    fast = pybca.weighted(lambda x, W: np.where(W @ x > 1.3, np.nan, W @ x))
    with pytest.warns(pybca.BootstrapWarning, match="dropped"):
        kept, redrawn = (
            pybca.replicate(skewed, 9000, func, on_error="drop", rng=1, **design)
            for func in (fast, mean)
        )
    np.testing.assert_array_equal(kept.Y, redrawn.Y)


@pytest.mark.parametrize("seed", [0, 2**63 - 1, 2**200 + 5])
@pytest.mark.parametrize("blocks", [[0, 3], [1, 9, 2047], [2047, 2048], [10**6]])
def test_blocks_that_are_seeded_at_once_get_numpys_seeds(seed, blocks):
    sequences = [np.random.SeedSequence(seed, spawn_key=(0, block)) for block in blocks]
    expected = [each.generate_state(4, np.uint64) for each in sequences]
    np.testing.assert_array_equal(BlockSeeds(SeededStream(seed)).of(np.array(blocks)), expected)


def test_a_long_mean_has_the_same_digits_in_any_batch():
    x = np.random.default_rng(0).lognormal(size=150_001)
    alone, together = (pybca.replicate(x, B, np.mean, rng=0) for B in (1 + 2**23 // len(x), 64))
    assert together.t0 == pytest.approx(math.fsum(x) / len(x), rel=1e-15, abs=0)
    np.testing.assert_array_equal(alone.tt, together.tt[: alone.B])
