"""The fast paths that read whole clusters or blocks give what the rows give, on long data."""

import numpy as np
import pytest
from scipy import stats as sp

import pybca
from pybca import stats
from pybca._data.options import Options
from pybca._designs.batches import ClusteredRows, Membership
from pybca._designs.samplers import geometric_blocks
from pybca._random.streams import SeededStream
from pybca._run.resolving import resolve

pytestmark = pytest.mark.filterwarnings("ignore::pybca.BootstrapWarning")
RNG = np.random.default_rng(0)
N = 1500
USER = RNG.zipf(1.3, N) % 90
X = RNG.lognormal(size=N) + USER % 5
LEVELS = [0, 0.1, 0.5, 0.9, 1]


@pytest.mark.parametrize(
    "x", [X, X.round(), np.where(USER % 3, X, np.nan)], ids=["x", "ties", "nan"]
)
@pytest.mark.parametrize(
    "design",
    [
        {"cluster": USER},
        {"cluster": USER % 4},
        {"cluster": USER, "strata": USER % 3},
        {"cluster": USER, "m": 7},
        {"strata": USER % 3, "m": 11},
        {"freq_weights": 1 + USER % 4},
        {"block_length": 7},
    ],
    ids=lambda design: "+".join(design),
)
def test_quantiles_and_their_jackknife(x, design):
    problem = resolve(
        x,
        2,
        np.nanquantile,
        Options(kwargs={"q": LEVELS}, **{k: v for k, v in design.items() if k != "m"}),
    )
    (samples,) = problem.design.jackknife_samples(design.get("m"), 1, SeededStream(1))
    some = np.arange(min(len(samples), 90))
    drawn = problem.sampler.draw(np.arange(40))
    for batch, found in (
        (drawn, problem.statistic.batch(drawn)),
        (samples.draw(some), problem.statistic.fast.jackknife(samples)[some]),
    ):
        expected = [np.nanquantile(x[batch.rows_of(i)], LEVELS) for i in range(len(batch))]
        np.testing.assert_allclose(found, expected, 1e-12)


def test_a_clustered_quantile_far_from_where_it_is_expected():
    problem = resolve(X, 2, stats.quantile(0.5), Options(cluster=np.arange(N) // 3))
    order = np.argsort(X.reshape(-1, 3).mean(axis=1))
    drawn = np.array([np.resize(order[:9], 500), order, np.resize(order[-9:], 500)])
    batch = ClusteredRows(drawn, Membership(problem.design.row_units))
    expected = [[np.median(X[batch.rows_of(i)])] for i in range(3)]
    np.testing.assert_allclose(problem.statistic.batch(batch), expected)


@pytest.mark.parametrize("clusters", [None, USER])
def test_a_surveys_quantiles(clusters):
    def by_hand(x, weights):
        running = weights[:, x.argsort()].cumsum(axis=1)
        return np.sort(x)[(running[:, None] >= np.array([[0.1], [0.9]])).argmax(axis=2)]

    design = pybca.Survey(RNG.uniform(1, 9, N), strata=USER % 3, cluster=clusters)
    funcs = stats.quantile([0.1, 0.9]), pybca.weighted(by_hand)
    fast, plain = (pybca.replicate(X, 40, f, design=design, rng=1) for f in funcs)
    np.testing.assert_allclose(fast.tt, plain.tt)


@pytest.mark.parametrize("length", [1, 2, 7, 750])
@pytest.mark.parametrize(
    ("x", "func"),
    [
        (X, stats.mean),
        (X + 1e9, stats.std),
        (np.append(X[1:], 1e15), stats.mean),
        (np.append(X[1:], 1e15), stats.var),
        ((X, X.cumsum()), stats.corr),
        ((np.arange(N) == 9, np.arange(N) == 9), stats.f1),
    ],
)
def test_sums_over_blocks(x, func, length):
    options = {"block_length": length, "rng": 1}
    fast, plain = (pybca.replicate(x, 60, f, **options) for f in (func, lambda *x: func(*x)))
    np.testing.assert_allclose(fast.tt, plain.tt, 1e-9, 1e-13)


def test_blocks_drawn_whole_have_the_stationary_law():
    n, mean = 50, 4
    batch = geometric_blocks(np.random.default_rng(1), 4000, n, mean)
    assert (batch.lengths.sum(axis=1) == n).all()
    assert sp.chisquare(np.bincount(batch.drawn[:, 17])).pvalue > 1e-4
    # At each step a block ends with chance 1/mean, and the next may happen to continue it.
    jumps = (np.diff(batch.drawn, axis=1) % n != 1).sum(axis=0)
    chance = (1 - 1 / n) / mean
    z = (jumps - 4000 * chance) / np.sqrt(4000 * chance * (1 - chance))
    assert 1e-4 < sp.chi2.cdf(z @ z, n - 1) < 1 - 1e-4


def test_the_stationary_shortcut_has_the_law_of_resamples():
    series, funcs = np.convolve(X, np.ones(9), "same"), {"mean": np.mean, "sd": np.std}
    fast, real = (
        pybca.bootstrap(series, funcs, design=pybca.Stationary(12), shortcuts=allowed, rng=1)
        for allowed in (True, False)
    )
    assert any("a whole block" in note for note in fast.notes)
    assert (sp.ks_2samp(fast.replicates.tt, real.replicates.tt).pvalue > 1e-4).all()
