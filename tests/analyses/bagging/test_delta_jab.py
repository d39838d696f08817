"""The mean of the delta method's variance and the jackknife-after-bootstrap's."""

import pickle

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import pybca

X = np.random.default_rng(0).lognormal(size=30)
LABELS = np.arange(30) % 10


def thresholded(x):
    return x.mean() * (x.mean() > X.mean() - 0.1)


@pytest.mark.parametrize(
    "design",
    [{}, {"strata": LABELS % 2}, {"cluster": LABELS}, {"freq_weights": 1 + LABELS % 3}, {"m": 10}],
    ids=lambda design: "".join(design),
)
def test_it_follows_its_definition(design):
    result = pybca.bagsd(X, 2000, thresholded, sd_method="delta_jab", rng=1, **design)
    drawn = result.replicates
    delta, jab = (pybca.bagsd(drawn, sd_method=name).sd for name in ("delta", "jab"))
    assert result.sd**2 == approx((delta**2 + jab**2) / 2)
    copies = drawn.expected_counts.astype(int)
    c = ((drawn.tt - drawn.tt.mean()) @ drawn.Y / copies).repeat(copies)
    n, squares = len(c), c @ c
    most = n - (2 if "strata" in design else 1)
    df = min(most, 2 * squares**2 / ((c**4).sum() - squares**2 / n))
    assert result.table.df.item() == approx(df)
    assert result.interval(0.9, "standard") == approx(
        stats.t.interval(0.9, df, result.smoothed, result.sd)
    )
    assert result.pvalue(1.0, method="standard") == approx(
        2 * stats.t.sf(abs(result.smoothed - 1) / result.sd, df)
    )
    assert pickle.loads(pickle.dumps(result)).interval() == result.interval()


def test_a_mean_lies_between_the_plug_in_and_unbiased_variances():
    result = pybca.bagsd(X, 20_000, np.mean, sd_method="delta_jab", rng=1)
    expected = np.sqrt((X.var() + X.var(ddof=1)) / 60)
    assert result.sd == approx(expected, rel=4 * result.table.cv.item())


def test_cv_is_the_spread_of_sd_over_seeds():
    func = pybca.vectorized(lambda x: np.abs(x.mean(axis=1) - X.mean() + 0.2))
    runs = [pybca.bagsd(X, 1000, func, sd_method="delta_jab", rng=seed) for seed in range(80)]
    sds, cvs = np.transpose([(run.sd, run._columns.cv[0]) for run in runs])
    # An sd of 80 values is itself uncertain by 8%.
    assert cvs.mean() == approx(sds.std() / sds.mean(), rel=0.3)


@pytest.mark.filterwarnings("ignore:Every replicate")
def test_counts_from_elsewhere_and_a_constant():
    drawn = pybca.replicate(X, 1000, thresholded, rng=1)
    given = {"Y": drawn.Y, "tt": np.column_stack([drawn.tt, np.ones(1000)])}
    low, high = pybca.bagsd(given, sd_method="delta_jab").interval(method="standard")
    assert (low[0], high[0]) == approx(
        pybca.bagsd(drawn, sd_method="delta_jab").interval(method="standard")
    )
    assert low[1] == high[1] == 1


def test_a_family_has_no_counts():
    with pytest.raises(pybca.InputError, match="needs counts of rows"):
        pybca.bagsd(X, 1000, np.mean, family="gamma", sd_method="delta_jab")
