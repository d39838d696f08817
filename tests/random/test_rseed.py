import copy
import json

import numpy as np
import pytest

import pybca


@pytest.mark.parametrize("seed", ["1", "1234", "-7", "2147483647"])
def test_recorded_stream(reference, seed):
    recorded = json.loads((reference / "stream.json").read_text())[seed]
    stream = pybca.RSeed(int(seed))
    draws = {
        "runif_3": stream.runif(3),
        "sample_10_replace_8": stream.sample(10, 8, replace=True) + 1,
        "sample_100000_replace_4": stream.sample(100000, 4, replace=True) + 1,
        "sample_64_replace_4": stream.sample(64, 4, replace=True) + 1,
        "sample_65536_replace_4": stream.sample(65536, 4, replace=True) + 1,
        "permutation_9": stream.sample(9) + 1,
        "sample_50_take_5": stream.sample(50, 5) + 1,
        "rnorm_3": stream.rnorm(3),
    }
    assert list(draws) == list(recorded)
    for name, values in draws.items():
        np.testing.assert_allclose(values, recorded[name], rtol=1e-12, err_msg=name)


def one_index(stream, n):
    """R's rule, one draw at a time."""
    bits = int(np.ceil(np.log2(n)))
    while True:
        value = 0
        for _ in range(bits // 16 + 1):
            value = 65536 * value + int(stream.runif(1)[0] * 65536)
        if value % 2**bits < n:
            return value % 2**bits


@pytest.mark.parametrize("n", [1, 2, 3, 65, 1024, 32769, 65537])
def test_vectorised_draws_equal_single_ones_and_stop_at_the_same_place(n):
    fast, slow = pybca.RSeed(n), pybca.RSeed(n)
    assert fast.sample(n, 300, replace=True).tolist() == [one_index(slow, n) for _ in range(300)]
    pool, taken = list(range(n)), []
    for _ in range(min(n, 300)):
        index = one_index(slow, len(pool))
        taken.append(pool[index])
        pool[index] = pool[-1]
        pool.pop()
    assert fast.sample(n, len(taken)).tolist() == taken
    assert fast.runif(1) == slow.runif(1)


def test_a_copy_has_its_own_place():
    stream = pybca.RSeed(1)
    assert copy.copy(stream).runif(1) == stream.runif(1)


@pytest.mark.parametrize("seed", [1.5, "1", None, 2**31, -(2**31), True])
def test_bad_seeds(seed):
    with pytest.raises(pybca.InputError, match="RSeed"):
        pybca.RSeed(seed)
