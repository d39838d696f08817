"""The stretched interval, against its definition written out plainly."""

import pickle

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import pybca

X = np.random.default_rng(0).lognormal(size=24)
LABELS = np.arange(24) % 6
pytestmark = pytest.mark.filterwarnings("ignore::pybca.BootstrapWarning")


def stretched(result, *arguments, **options):
    return result.interval(*arguments, method="stretched", **options)


def by_definition(result, jackknives, level, tied=False):
    """`jackknives` holds each stratum's values of the statistic without one unit."""
    variances, plug_in, dfs = [], 0, []
    for values in map(np.array, jackknives):
        n = len(values)
        variances.append((n - 1) * values.var())
        plug_in += variances[-1] * (n - 1) / n
        kurtosis = stats.kurtosis(values, fisher=False)
        dfs.append(min(n - 1, 2 * n / (kurtosis - (n - 3) / (n - 1))))
    total = sum(variances)
    df, least = total**2 / sum(np.square(variances) / dfs), np.sqrt(total / plug_in)
    r = least if tied else np.clip(np.sqrt(total) / result.se, least, 2 * least)
    lean = 12 * result.stats.a["est"] / np.sqrt(sum(map(len, jackknives)))
    sides = 1 + np.maximum([-lean, lean], 0)
    student = stats.t.ppf(0.5 + level / 2, df) / stats.norm.ppf(0.5 + level / 2)
    middle = result.lims.bca[0.5]
    return middle + r * student * sides * (np.array(result.interval(level)) - middle)


@pytest.mark.parametrize("func", [np.mean, np.var, np.median, lambda x: -x.std()])
@pytest.mark.parametrize(
    ("design", "units", "strata"),
    [
        ({}, np.arange(24), np.zeros(24)),
        ({"strata": LABELS < 2}, np.arange(24), LABELS < 2),
        ({"cluster": LABELS}, LABELS, np.zeros(24)),
    ],
    ids=["rows", "strata", "clusters"],
)
def test_it_follows_its_definition(func, design, units, strata):
    result = pybca.bcajack(X, 500, func, rng=1, **design)
    jackknives = []
    for stratum in np.unique(strata):
        members = np.unique(units[strata == stratum])
        if "strata" in design:  # a row is replaced by its stratum's first, which keeps the size
            values = [func(np.where(units == unit, X[members[0]], X)) for unit in members]
            jackknives.append(np.multiply(values, len(members) / (len(members) - 1)))
        else:
            jackknives.append([func(X[units != unit]) for unit in members])
    tied = sum(len(set(each)) for each in jackknives) < sum(map(len, jackknives)) / 2
    for level in (0.8, 0.95):
        assert stretched(result, level) == approx(by_definition(result, jackknives, level, tied))


def test_a_symmetric_mean_gets_students_interval():
    x = np.linspace(-1, 1, 12)
    expected = stats.ttest_1samp(x, 0).confidence_interval(0.9)
    result = pybca.bcajack(x, 40_000, np.mean, rng=1)
    # A limit's Monte Carlo error is 0.9%, and the replicates' tails are a little short of normal.
    assert stretched(result, 0.9) == approx(tuple(expected), rel=0.035)


def test_frequency_weights_count_as_their_rows():
    weights = 1 + (LABELS == 0)
    rows, result = X.repeat(weights), pybca.bcajack(X, 500, np.mean, freq_weights=weights, rng=1)
    jackknife = [np.delete(rows, i).mean() for i in range(len(rows))]
    assert stretched(result) == approx(by_definition(result, [jackknife], 0.95))


def test_a_stratum_without_influence_does_not_count():
    first = X[:8]
    result = pybca.bcajack(pybca.independent(first, X[8:]), 500, lambda a, b: a.mean(), rng=1)
    jackknife = [np.delete(first, i).mean() for i in range(8)]
    assert stretched(result) == approx(by_definition(result, [jackknife], 0.95))


def test_components_and_magnitudes_do_not_mix():
    factors = np.array([1, 1e200, 1e-200, 0])
    together = pybca.bcajack(X, 500, lambda x: x.mean() * factors, rng=1)
    alone = stretched(pybca.bcajack(X, 500, np.mean, rng=1))
    np.testing.assert_allclose(stretched(together), np.outer(alone, factors))
    assert stretched(pickle.loads(pickle.dumps(together[0]))) == approx(alone)


def test_a_flat_jackknife_gets_students_factor_alone():
    result = pybca.bcajack(np.repeat([1.0, 2, 3], [8, 4, 8]), 500, np.median, rng=1)
    factor = np.sqrt(20 / 19) * stats.t.ppf(0.975, 19) / stats.norm.ppf(0.975)
    assert stretched(result) == approx((2 - factor, 2 + factor))


def test_p_values_agree_with_it_and_fall_steadily():
    result = pybca.bcajack(X, 500, np.mean, rng=1)
    nulls = result.lims.bca[0.5] + np.geomspace(0.05, 500, 12)
    pvalues = [result.pvalue(null, method="stretched") for null in nulls]
    assert (np.diff(pvalues) <= 0).all() and 1e-4 < pvalues[-1] < 0.01
    for null, p in zip(nulls, pvalues, strict=True):
        assert (p < 0.05) == (stretched(result).high < null)


def test_a_family_that_estimates_one_spread_is_refused():
    with pytest.raises(pybca.InputError, match="is for resampled rows"):
        stretched(pybca.bcajack(X, 200, np.mean, rng=1, family="gamma"))


@pytest.mark.parametrize(
    ("analysis", "options"), [(pybca.bcajack2, {}), (pybca.bcajack, {"m": 12})]
)
def test_counts_and_groups_stretch_about_as_the_jackknife_does(analysis, options):
    plain, other = (
        pybca.bcajack(X, 4000, np.mean, rng=1),
        analysis(X, 4000, np.mean, rng=1, **options),
    )
    assert stretched(other) == pytest.approx(stretched(plain), abs=0.3 * plain.se)


def test_a_bare_vector_of_replicates():
    result = pybca.bcajack(X, 500, np.mean, rng=1)
    assert stretched(pybca.bcajack(X, result.replicates.tt, np.mean)) == approx(stretched(result))
