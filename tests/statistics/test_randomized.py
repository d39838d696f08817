"""A statistic with a generator of its own, against a closed form for its variance."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from pytest import approx

import pybca
from pybca import InputError, bootstrap, randomized

X = np.random.default_rng(0).normal(size=100)


@randomized
def noisy_mean(x, rng):
    return np.mean(x) + 0.2 * rng.normal()


@pytest.mark.parametrize("design", [{}, {"cluster": np.arange(100)}, {"family": "normal"}])
def test_the_noise_is_part_of_the_standard_interval(design):
    result = bootstrap(X, noisy_mean, 4000, rng=1, **design)
    assert result.se == approx(np.sqrt(X.var() / 100 + 0.04), rel=4 / np.sqrt(2 * 4000))
    assert result.interval() == approx(result.estimate + 1.959964 * result.se * np.array([-1, 1]))
    assert not result.warnings
    assert bootstrap(result.replicates).interval() == result.interval()


def test_workers_shards_and_resuming_change_nothing(tmp_path):
    whole = bootstrap(X, noisy_mean, 200)
    seed = whole.seed
    shards = [pybca.replicate(X, 200, noisy_mean, rng=seed, shard=(i, 2)) for i in (0, 1)]
    pybca.replicate(X, 70, noisy_mean, rng=seed, checkpoint=tmp_path / "run.npz")
    for again in (
        bootstrap(X, noisy_mean, 200, rng=seed, n_jobs=2).replicates,
        bootstrap(X, noisy_mean, 200, checkpoint=tmp_path / "run.npz").replicates,
        pybca.merge(shards),
    ):
        assert again.t0 == whole.estimate
        assert_array_equal(again.tt, whole.replicates.tt)


def test_groups_and_columns_have_noise_of_their_own():
    data = pd.DataFrame({"a": X, "b": X[::-1] + 1, "g": np.arange(100) % 2})
    result = bootstrap(data, {name: (name, noisy_mean) for name in "ab"}, by="g", rng=1)
    correlations = np.corrcoef(result.replicates.tt.T) - np.eye(4)
    assert np.abs(correlations).max() < 0.2 and (result.se > 0.22).all()


def test_it_gets_a_tuple_and_further_arguments():
    scaled = randomized(lambda a, b, rng, size: np.mean(a - b) + size * rng.normal())
    assert bootstrap((X, X), scaled, args=(3,), rng=1).se == approx(3, rel=0.07)


def test_what_needs_a_jackknife_is_refused():
    for analyse in (pybca.bcajack, pybca.bcajack2, pybca.studentized, pybca.screened):
        with pytest.raises(InputError, match=r"Use pybca\.bootstrap"):
            analyse(X, 200, noisy_mean)
    with pytest.raises(InputError, match="no BCa"):
        bootstrap(X, noisy_mean, 200).interval(method="bca")
    with pytest.raises(InputError, match=r"f\(x, rng\)"):
        randomized(lambda x: 0)
