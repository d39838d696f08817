"""A new built-in statistic is one class and one line that names it."""

import numpy as np
import pytest

import pybca
from pybca._statistics.builtin.catalogue import BUILT_IN, BuiltIn
from pybca._statistics.builtin.column import ColumnStatistic


def mean_square(x, axis=None):
    mean_square.calls += 1
    return np.mean(np.square(x), axis=axis)


class MeanSquare(ColumnStatistic):
    degree = 2

    def from_counts(self, counts):
        return counts @ np.square(self.values) / counts.sum(axis=1)


@pytest.mark.parametrize(
    "design", [{}, {"cluster": np.arange(40) // 2}, {"freq_weights": 1 + np.arange(40) % 3}]
)
def test_a_new_built_in_is_batched_and_agrees_with_its_plain_call(monkeypatch, skewed, design):
    monkeypatch.setitem(BUILT_IN, "mean_square", BuiltIn(mean_square, MeanSquare))
    mean_square.calls = 0
    quick = pybca.bcajack(skewed, 1000, mean_square, rng=1, **design)
    assert mean_square.calls < 10
    plain = pybca.bcajack(skewed, 1000, lambda x: mean_square(x), rng=1, **design)
    np.testing.assert_allclose(quick.stats, plain.stats, atol=1e-12)


def test_a_fallback_to_the_plain_call_leaves_a_note(skewed):
    def mean_of_few(xs):
        if len(xs) > 3:
            raise MemoryError("too many")
        return xs.mean(axis=1)

    result = pybca.bcajack(skewed, 1000, pybca.vectorized(mean_of_few), rng=1)
    assert ["MemoryError: too many" in note for note in result.notes] == [True]
    np.testing.assert_allclose(result.lims, pybca.bcajack(skewed, 1000, np.mean, rng=1).lims)
