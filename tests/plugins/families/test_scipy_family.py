"""Any continuous distribution of SciPy's is a family."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pybca

TIMES = 30 * np.random.default_rng(4).weibull(1.7, 60)
MEAN = pybca.vectorized(lambda xs: xs.mean(axis=1))


def scipy_family(distribution, **fixed):
    return pybca.family("scipy", distribution=distribution, **fixed)


def draws(family, x, size=1):
    return family.fit(x).draw_batch(np.random.default_rng(0), size)


@pytest.mark.parametrize(
    ("distribution", "fixed"),
    [
        (stats.weibull_min, {"floc": 0}),
        (stats.weibull_min, {}),
        (stats.gamma, {"fa": 2, "floc": -1}),
        (stats.lognorm, {"floc": 0, "fscale": 20}),
        (stats.t, {"f0": 5}),
        (stats.uniform, {}),
    ],
)
def test_draws_come_from_scipys_fit(distribution, fixed):
    parameters = distribution.fit(TIMES, **fixed)
    theirs = distribution.rvs(*parameters, size=60, random_state=np.random.default_rng(0))
    assert_allclose(draws(scipy_family(distribution, **fixed), TIMES)[0], theirs, atol=0.02)


@pytest.mark.parametrize("name", ["genextreme", "fisk", "t"])
@pytest.mark.parametrize("unit", [1e-6, 1e7])
def test_the_fit_does_not_depend_on_the_units(name, unit):
    ours, plain = (
        draws(scipy_family(name, **{"f0": 4} if name == "t" else {}), TIMES * u) for u in (unit, 1)
    )
    assert_allclose(ours / unit, plain, atol=0.05)


@pytest.mark.parametrize(
    ("family", "exact"),
    [
        (scipy_family(stats.gamma, floc=0), lambda x: [x, np.log(x)]),
        (scipy_family(stats.norm), lambda x: [x, x**2]),
    ],
)
def test_an_exponential_familys_scores_span_its_sufficient_statistics(family, exact):
    model = family.fit(TIMES)
    drawn = model.draw_batch(np.random.default_rng(0), 50)
    sums, scores = np.sum(exact(drawn), axis=2).T, model.sufficient_batch(drawn)
    basis = np.c_[np.ones(50), scores]
    assert scores.shape == sums.shape
    assert_allclose(basis @ np.linalg.lstsq(basis, sums, rcond=None)[0], sums, rtol=1e-6)


def test_bcapar_gives_the_exact_interval_of_an_exponential_mean():
    drawn = pybca.replicate(TIMES[:12], 8000, MEAN, family=scipy_family("expon", floc=0), rng=1)
    levels = stats.gamma.sf(TIMES[:12].sum() / np.array(pybca.bcapar(drawn).interval(0.8)), 12)
    # The error in z0, which counts twice, about triples a level's binomial variance.
    assert levels == pytest.approx([0.1, 0.9], abs=4 * np.sqrt(3 * 0.1 * 0.9 / 8000))


@pytest.mark.filterwarnings("ignore::pybca.BootstrapWarning")
def test_an_estimated_edge_counts_in_the_standard_error():
    # The least of n exponential values has the sd scale/n, and so has its bagged version.
    sd = pybca.bagsd(TIMES, 4000, np.min, family=stats.expon, rng=1).sd
    assert sd == pytest.approx((TIMES.mean() - TIMES.min()) / 60, rel=4 * np.sqrt(2 / 4000))


def test_an_unbounded_likelihood_holds_the_edge_just_beyond_the_data():
    x = np.sort(np.random.default_rng(0).gamma(0.5, size=40))
    theirs = scipy_family("gamma", floc=2 * x[0] - x[1])
    assert_allclose(draws(scipy_family("gamma"), x), draws(theirs, x), atol=1e-9)
    notes = pybca.bootstrap(x, np.mean, family=stats.gamma, rng=1).notes
    assert any("without bound" in note for note in notes)


def test_an_estimated_spread_widens_the_default_interval_as_for_the_normal_family():
    ours, theirs = (
        pybca.bootstrap(TIMES[:8], np.mean, family=family, rng=1).interval()
        for family in (stats.norm, pybca.family("normal", mle=True))
    )
    assert ours == pytest.approx(theirs, rel=1e-6)


@pytest.mark.parametrize("box", [list, pd.Series, pd.DataFrame, pl.Series, lambda x: x[:, None]])
def test_every_container_gives_the_same_replicates(box):
    ours, plain = (
        pybca.replicate(x, 5, lambda d: np.mean(np.asarray(d)), family=stats.gumbel_r, rng=1)
        for x in (box(TIMES), TIMES)
    )
    assert_allclose(ours.tt, plain.tt)
    assert_allclose(ours.bb, plain.bb)


def test_independent_samples_are_fitted_separately():
    samples = pybca.independent(TIMES[:40], 100 + TIMES[40:])
    drawn = pybca.replicate(
        samples, 400, lambda a, b: b.mean() - a.mean(), family=stats.norm, rng=1
    )
    assert drawn.bb.shape == (400, 4)
    assert drawn.tt.mean() == pytest.approx(drawn.t0, abs=4 * drawn.tt.std() / 20)


def test_a_checkpoint_of_another_distribution_is_refused(tmp_path):
    options = {"rng": 1, "checkpoint": tmp_path / "run.npz"}
    pybca.replicate(TIMES, 10, np.mean, family=scipy_family("gamma", floc=0), **options)
    for other in (scipy_family("weibull_min", floc=0), scipy_family("gamma", floc=-1)):
        with pytest.raises(pybca.InputError, match="family"):
            pybca.replicate(TIMES, 20, np.mean, family=other, **options)


@pytest.mark.parametrize(
    ("make", "x", "message"),
    [
        (lambda: stats.poisson, TIMES, "must be a continuous one"),
        (lambda: stats.gamma(2), TIMES, "not frozen"),
        (lambda: scipy_family("weibul"), TIMES, "must be a continuous one"),
        (lambda: scipy_family("gamma", loc=0), TIMES, "among 'fa', 'floc', 'fscale'"),
        (lambda: scipy_family("gamma", f0=1, fa=1), TIMES, "fixed only once"),
        (lambda: scipy_family("gamma", floc=np.nan), TIMES, "a finite number"),
        (lambda: scipy_family("gamma", floc=0), TIMES - 20, "inside its support"),
        (lambda: scipy_family("weibull_min", floc=0), TIMES - 20, "inside its support"),
        (lambda: stats.norm, np.ones(9), "distinct values"),
        (lambda: stats.norm, np.c_[TIMES, TIMES], "one column"),
    ],
)
def test_bad_input_is_explained(make, x, message):
    with pytest.raises(pybca.InputError, match=message):
        pybca.replicate(x, 5, np.mean, family=make(), rng=1)
