"""Drawing common rows as counts is the ordinary bootstrap, and still gives every row's counts."""

import pickle
from functools import partial

import numpy as np
import pytest
from scipy import stats as sp
from sklearn import metrics

import pybca
from pybca import stats

pytestmark = pytest.mark.filterwarnings("ignore::pybca.BootstrapWarning")
RNG = np.random.default_rng(0)
N = 2400
X, Z = RNG.lognormal(size=(2, N))
SPARSE = X * (RNG.random(N) < 0.06)
KIND = RNG.integers(0, 3, N)
GUESS = np.where(RNG.random(N) < 0.7, KIND, RNG.integers(0, 3, N))
SMALL = RNG.integers(1, 3, N)
MIXED = np.where(RNG.random(N) < 0.05, 200, SMALL)
# The second stratum has only zeros, and the third no zero.
STRATA = np.where(SPARSE > 3, 2, (SPARSE == 0) & (Z > 1))
LIFT = pybca.of_means(lambda a, b: (a, b), lambda m: m[..., 1] / m[..., 0] - 1)
CASES = {
    "mean": ((SPARSE,), stats.mean, {}),
    "var in strata": ((SPARSE,), stats.var, {"strata": STRATA}),
    "corr": ((SPARSE, SPARSE**2), stats.corr, {}),
    "quantile in strata": ((SPARSE,), stats.quantile(0.97), {"strata": KIND}),
    "nanmedian": ((np.where(SPARSE > 0, SPARSE, np.nan),), np.nanmedian, {}),
    "auc": ((KIND > 0, SPARSE), stats.auc, {}),
    "macro F1": ((KIND, GUESS), partial(stats.f1, average="macro"), {}),
    "kappa in strata": ((KIND, GUESS), stats.kappa, {"strata": KIND}),
    "rmst": ((np.minimum(X, 0.2), X < 0.2), stats.rmst(0.2), {}),
    "small weights": ((X,), stats.mean, {"freq_weights": SMALL}),
    "small weights in strata": ((X,), stats.iqr, {"freq_weights": SMALL, "strata": KIND}),
    "mixed weights": ((X, Z), stats.ratio, {"freq_weights": MIXED}),
    "mixed weights in strata": (
        (X,),
        stats.trim_mean(0.1),
        {"freq_weights": MIXED, "strata": KIND},
    ),
}


def has_shortcut(result):
    return any("exact bootstrap law" in note for note in result.notes)


@pytest.mark.parametrize("name", CASES)
def test_the_counts_give_the_replicates(name):
    data, func, design = CASES[name]
    result = pybca.bootstrap(data, func, 20, rng=1, **design)
    drawn = result.replicates
    assert has_shortcut(result)
    expected = [func(*(each.repeat(counts) for each in data)) for counts in drawn.Y]
    np.testing.assert_allclose(drawn.tt, expected, 1e-10)
    strata, frequencies = design.get("strata", 0 * KIND), design.get("freq_weights")
    for counts in drawn.Y:
        np.testing.assert_array_equal(np.bincount(strata, counts), np.bincount(strata, frequencies))


@pytest.mark.parametrize("name", ["mean", "var in strata", "macro F1", "mixed weights in strata"])
def test_the_counts_are_multinomial(name):
    data, func, design = CASES[name]
    counts = pybca.bootstrap(data, func, 300, rng=1, **design).replicates.Y.astype(float)
    expected = design.get("freq_weights", np.ones(N))
    df = N - len(set(design.get("strata", [0])))
    # Each row is drawn as often as it should be, and each resample varies as much as it should.
    for observed, times in ((counts.sum(axis=0), 300), (counts, 1)):
        chi_square = (np.square(observed - times * expected) / (times * expected)).sum()
        assert 1e-5 < sp.chi2.cdf(chi_square, df * 300 // times) < 1 - 1e-5


@pytest.mark.parametrize("name", ["mean", "macro F1", "small weights", "mixed weights"])
def test_the_law_is_that_of_resamples(name):
    data, func, design = CASES[name]
    fast, real = (
        pybca.bootstrap(data, func, 2000, shortcuts=allowed, rng=1, **design)
        for allowed in (True, False)
    )
    assert has_shortcut(fast) and not has_shortcut(real)
    assert sp.ks_2samp(fast.replicates.tt, real.replicates.tt).pvalue > 1e-4


@pytest.mark.parametrize("name", ["mean", "small weights"])
def test_a_replicate_and_its_counts_depend_on_the_seed_and_its_number_alone(name):
    data, func, design = CASES[name]
    short, long = (pybca.bootstrap(data, func, B, rng=1, **design).replicates for B in (30, 1100))
    np.testing.assert_allclose(short.tt, long.tt[:30], 1e-13)
    np.testing.assert_array_equal(short.Y, long.Y[:30])


@pytest.mark.parametrize("name", ["var in strata", "mixed weights"])
def test_the_counts_survive_a_pickle_and_a_file(name, tmp_path):
    data, func, design = CASES[name]
    result = pybca.bootstrap(data, func, 40, rng=1, **design)
    unpickled = pickle.loads(pickle.dumps(result))
    result.replicates.save(tmp_path / "drawn.npz")
    for drawn in (unpickled.replicates, pybca.read_replicates(tmp_path / "drawn.npz")):
        np.testing.assert_array_equal(drawn.Y, result.replicates.Y)


def test_several_statistics_share_their_resamples():
    funcs = {"f1": partial(metrics.f1_score, average=None), "mcc": metrics.matthews_corrcoef}
    result = pybca.bootstrap((KIND, GUESS), funcs, 10, rng=1)
    assert has_shortcut(result)
    for values, counts in zip(result.replicates.tt, result.replicates.Y, strict=True):
        expected = [f(KIND, GUESS, sample_weight=counts) for f in funcs.values()]
        np.testing.assert_allclose(values, np.hstack(expected))


def test_the_columns_of_a_table_and_independent_samples():
    table = np.column_stack([SPARSE, 2 * SPARSE + 1])
    result = pybca.bootstrap(table, np.mean, 20, rng=1)
    assert has_shortcut(result)
    np.testing.assert_allclose(result.replicates.tt, result.replicates.Y @ table / N)
    result = pybca.bootstrap(pybca.independent(SPARSE[:900], SPARSE[900:]), LIFT, 20, rng=1)
    first, second = np.split(result.replicates.Y * SPARSE, [900], axis=1)
    assert has_shortcut(result)
    np.testing.assert_allclose(result.replicates.tt, second.mean(1) / first.mean(1) - 1)


@pytest.mark.parametrize(
    ("x", "func", "options"),
    [
        (SPARSE[:900], np.mean, {}),
        (X, np.nanmedian, {}),
        (SPARSE, {"mean": np.mean, "own": lambda x: x.mean()}, {}),
        (SPARSE, np.mean, {"by": KIND > 0}),
        (X, np.mean, {"freq_weights": 10 * SMALL}),
    ],
)
def test_elsewhere_the_resamples_are_those_of_replicate(x, func, options):
    fast, real = (
        pybca.bootstrap(x, func, 20, shortcuts=s, rng=1, **options) for s in (True, False)
    )
    np.testing.assert_array_equal(fast.replicates.tt, real.replicates.tt)
    np.testing.assert_array_equal(fast.replicates.Y, real.replicates.Y)


def test_a_checkpoint_is_extended(tmp_path):
    for B in (20, 40):
        result = pybca.bootstrap(SPARSE, np.mean, B, checkpoint=tmp_path / "run.npz", rng=1)
    np.testing.assert_array_equal(
        pybca.read_replicates(tmp_path / "run.npz").Y, result.replicates.Y
    )
