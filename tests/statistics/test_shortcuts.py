"""A shortcut's replicates have the law of real resamples'."""

import itertools

import numpy as np
import pytest
from scipy import stats as sp

import pybca
from pybca import stats
from pybca._designs.rows import Strata
from pybca._math.influence import Units
from pybca._statistics.shortcuts import distinct_rows, order_statistics, row_kinds

pytestmark = pytest.mark.filterwarnings("ignore::pybca.BootstrapWarning")
RNG = np.random.default_rng(0)
N = 400
X = RNG.lognormal(size=N)
Y = (RNG.random(N) < X / (1 + X)).astype(int)
GRADE = np.minimum(X, 3).round()
LIFT = pybca.of_means(lambda a, b: (a, b), lambda m: m[..., 1] / m[..., 0] - 1)


def has_shortcut(result):
    return any("exact bootstrap law" in note for note in result.notes)


@pytest.mark.parametrize("positions", [[0, 1], [1, 2, 4], [0, 3]])
def test_order_statistics_have_their_joint_law(positions):
    every = np.sort(list(itertools.product(range(5), repeat=5)))[:, positions]
    drawn = order_statistics(np.random.default_rng(1), 100_000, 5, np.array(positions))
    digits = 5 ** np.arange(len(positions))
    expected, seen = (np.bincount(each @ digits, minlength=125) for each in (every, drawn))
    possible = expected > 0
    assert not seen[~possible].any()
    assert sp.chisquare(seen[possible], expected[possible] * 100_000 / 5**5).pvalue > 1e-4


@pytest.mark.parametrize(
    ("x", "func", "design"),
    [
        (X, stats.quantile(0.99), {}),
        (X, np.median, {"freq_weights": 1 + 3 * Y}),
        (X, "iqr", {}),
        (GRADE + Y, stats.quantile(0.62), {"strata": Y}),
        (Y, np.mean, {}),
        (GRADE, np.var, {"strata": Y}),
        (GRADE, stats.trim_mean(0.2), {}),
        ((Y, X > 1), "f1", {}),
        ((Y, GRADE), "auc", {"strata": Y}),
        ((Y, GRADE), "spearman", {}),
        (pybca.independent(Y[:150], Y[150:]), LIFT, {}),
    ],
)
def test_the_law_is_that_of_resamples(x, func, design):
    quick, real = (
        pybca.bootstrap(x, func, 4000, shortcuts=allowed, rng=1, **design)
        for allowed in (True, False)
    )
    assert has_shortcut(quick) and not has_shortcut(real)
    assert quick.estimate == real.estimate
    test = sp.ks_2samp(*(each.replicates.tt.round(10) for each in (quick, real)), method="asymp")
    assert test.pvalue > 1e-4


@pytest.mark.parametrize(
    ("x", "func", "design"),
    [
        (X, np.mean, {}),
        (X[:50], np.median, {}),
        (X, np.median, {"strata": Y}),
        (X, np.median, {"cluster": np.arange(N) // 4}),
        (Y, np.mean, {"cluster": np.arange(N) // 4}),
        (Y, np.mean, {"block_length": 4}),
        (X, np.median, {"family": "normal"}),
    ],
)
def test_there_is_none_where_the_law_is_another(x, func, design):
    assert not has_shortcut(pybca.bootstrap(x, func, 100, rng=1, **design))


def test_a_replicate_depends_on_the_seed_and_its_number_alone():
    short, long = (pybca.bootstrap(X, np.median, B, rng=1).replicates.tt for B in (300, 700))
    np.testing.assert_array_equal(short, long[:300])


@pytest.mark.parametrize("levels", [1, 2, 4, 6])
def test_distinct_rows_are_counted_when_a_kind_comes_late(levels):
    table = RNG.integers(levels, size=(5000, 2)) / 3
    table[-1] = 7
    strata = np.arange(5000) % 2
    design = Strata(Units(strata, np.ones(5000)))
    rows, design = distinct_rows(row_kinds(table.T, design), design)
    whole = np.column_stack([strata, table])
    _, firsts, counts = np.unique(whole, axis=0, return_index=True, return_counts=True)
    np.testing.assert_array_equal(rows, np.sort(firsts))
    np.testing.assert_array_equal(design.units.frequencies, counts[firsts.argsort()])
