"""Formulas against their plain definitions."""

import numpy as np
import pytest
from scipy import integrate

from pybca._analyses.bca.from_counts import LocalRegression, covariance_acceleration
from pybca._math.counts import CentredCounts
from pybca._math.influence import Units
from pybca._math.limits import sorted_quantiles
from pybca._math.monte_carlo import positive_variance
from pybca._replicates.record import Counts


@pytest.fixture
def resamples(skewed):
    counts = np.random.default_rng(0).multinomial(40, np.full(40, 1 / 40), size=3000)
    return counts, np.log(counts @ skewed)


@pytest.mark.parametrize("variance", [-8.0, -1.0, 0.0, 2.0, 30.0])
def test_positive_variance_is_the_posterior_mean(variance):
    def moment(power):
        return integrate.quad(lambda v: v**power * np.exp(v * variance / 4 - v * v / 8), 0, 80)[0]

    assert positive_variance(np.array(variance), np.array(2.0)) == pytest.approx(
        moment(1) / moment(0)
    )


def test_positive_variance_at_the_extremes():
    values = positive_variance(np.array([-1e12, 3.0, 0.0]), np.array([1.0, 0.0, 0.0]))
    assert values.tolist() == [1e-12, 3.0, 0.0]


def test_interpolated_quantiles_are_numpys(skewed):
    levels = np.linspace(0, 1, 23)
    ours = sorted_quantiles(np.sort(skewed)[None], levels[None], interpolate=True)[0]
    np.testing.assert_allclose(ours, np.quantile(skewed, levels))


def test_updated_regressions_equal_fresh_least_squares(resamples):
    counts, tt = resamples
    rows = np.arange(len(tt))
    regression = LocalRegression(counts, tt[:, None], Units.plain(40), rows < 500)
    for subset in (rows < 500, rows < 300, (rows > 100) & (rows < 700)):
        slopes = np.linalg.lstsq(counts[subset], tt[subset], rcond=None)[0]
        np.testing.assert_allclose(regression.influence(subset)[:, 0], slopes - slopes.mean(), 1e-8)


def test_covariance_acceleration_is_the_u_statistic(resamples):
    counts, tt = resamples
    included = np.stack([np.ones(3000), np.arange(3000) % 4 > 0], axis=1)
    centred = CentredCounts(Counts(counts), np.ones(40))
    a, sdjack = covariance_acceleration(centred, tt, included, Units.plain(40))
    for column, rows in enumerate(included.T > 0):
        size = rows.sum()
        z = (counts[rows] - 1) * (tt[rows] - tt[rows].mean())[:, None]
        s1, s2, s3 = ((z**power).sum(axis=0) for power in (1, 2, 3))
        second = np.sum(s1**2 - s2) / (size * (size - 1))
        third = np.sum(s1**3 - 3 * s1 * s2 + 2 * s3) / (size * (size - 1) * (size - 2))
        assert a[column] == pytest.approx(third / (6 * second**1.5))
        assert sdjack[column] == pytest.approx(np.sqrt(second) * 40 / 39)
