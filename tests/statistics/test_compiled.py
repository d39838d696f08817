"""The Numba kernels draw NumPy's resamples, and give its values."""

import importlib
import threading

import numpy as np
import pytest

import pybca
from pybca._designs.rows import Rows
from pybca._math.influence import Units
from pybca._random import compiled as loading
from pybca._random.compiled import CompiledBlocks
from pybca._random.streams import Purpose, SeededStream
from pybca._random.uniform import UniformBlocks, UniformDraws
from pybca._statistics.builtin.moments import Mean

pytest.importorskip("numba")
pytestmark = pytest.mark.filterwarnings("ignore:.*(B|limit|clusters).*:pybca.BootstrapWarning")

RNG = np.random.default_rng(0)
N = 301
X, Z = RNG.lognormal(size=(2, N))
Y = (RNG.random(N) < X / (1 + X)).astype(int)


@pytest.fixture
def both(monkeypatch):
    def run(job):
        results = []
        for setting in "01":
            monkeypatch.setenv("PYBCA_COMPILED", setting)
            results.append(job())
        return results

    return run


@pytest.fixture
def fresh_start():
    loading.obstacle.cache_clear()
    yield
    loading.obstacle.cache_clear()


@pytest.mark.parametrize("seed", [0, 2**63 - 1, 2**200 + 5])
@pytest.mark.parametrize(
    ("strata", "size"),
    [
        (np.zeros(7, int), 511),
        (np.zeros(21_001, int), 3),
        (np.zeros(2**16, int), 1),
        (np.zeros(130_001, int), 1),
        (np.zeros(2**17 + 1, int), 1),
        (np.zeros(3 * 2**16, int), 1),
        (np.zeros(250_000, int), 1),
        (np.arange(3).repeat([1, 150_001, 99_999]), 1),
        (np.array([0, 1, 0]).repeat([5001, 7000, 9000]), 3),
        (np.append(np.arange(200_002) % 2, 2), 1),
        (np.arange(99) // 3, 5),
    ],
    ids=lambda value: str(np.size(value)),
)
def test_the_draws_are_numpys(strata, size, seed):
    draws, stream = UniformDraws(strata), SeededStream(seed)
    numbers = np.unique([0, size // 2, size, 70_000 * size + size - 1])
    expected = [
        draws.draw(stream.generator(Purpose.RESAMPLES, i // size), size)[i % size] for i in numbers
    ]
    blocks = CompiledBlocks(draws, stream, size)
    np.testing.assert_array_equal(blocks.drawn(numbers), expected)
    np.testing.assert_array_equal(UniformBlocks(draws, stream, size).drawn(numbers), expected)
    if blocks.can_count:
        counts = [np.bincount(each, minlength=len(strata)) for each in expected]
        np.testing.assert_array_equal(blocks.counts(numbers), counts)
    # Whole numbers, whose sums are exact in any order.
    real, imaginary = RNG.integers(0, 10**6, (2, len(strata))).astype(float)
    for source in (real, real + 1j * imaginary) if blocks.can_sum else ():
        terms = source[np.array(expected)]
        sums = [terms[:, strata == each].sum(axis=1) for each in np.unique(strata)]
        np.testing.assert_array_equal(blocks.sums(numbers, source).T, sums)


@pytest.mark.parametrize(
    "design", [{}, {"strata": Y}, {"cluster": np.arange(N) // 3}, {"freq_weights": 1 + Y}]
)
@pytest.mark.parametrize(
    ("x", "func"),
    [
        (X, "mean"),
        (X, "std"),
        ((X, Z), "corr"),
        ((X, Z), "spearman"),
        ((Y, X), "auc"),
        (X, pybca.stats.quantile([0, 0.5, 0.99])),
        (X, pybca.stats.quantile(np.linspace(0, 1, 30))),
        (X, pybca.stats.trim_mean(0.1)),
        (X, pybca.weighted(lambda x, W: W @ x)),
        (X, pybca.vectorized(lambda x: x[:, 0])),
    ],
)
def test_both_routes_agree(both, x, func, design):
    plain, compiled = both(lambda: pybca.replicate(x, 250, func, rng=1, **design))
    np.testing.assert_array_equal(compiled.Y, plain.Y)
    np.testing.assert_allclose(compiled.tt, plain.tt, rtol=1e-11, atol=1e-14)


def test_both_routes_agree_by_group_and_in_a_nested_bootstrap(both):
    samples = pybca.independent(np.resize(X, 1501), np.resize(Z, 2000))
    lift = pybca.of_means(lambda a, b: (a, np.c_[b, b * b]), lambda m: m[..., 1:] / m[..., :1])
    for job in (
        lambda: pybca.bootstrap(X, "median", 200, by=Y, shortcuts=False, rng=1).replicates.tt,
        lambda: pybca.bootstrap(pybca.independent(X, Z[:99]), "mean", 200, rng=1).replicates.tt,
        lambda: pybca.replicate(samples, 9, lift, rng=1).tt,
        lambda: pybca.studentized(X, 50, "median", inner=9, rng=1).interval(0.5),
        lambda: pybca.studentized((Y, X), 50, "auc", rng=1).interval(0.5),
    ):
        np.testing.assert_allclose(*both(job), rtol=1e-11)


def test_an_order_statistic_far_from_its_rank_is_still_found():
    from pybca._designs.batches import IndexedRows
    from pybca._statistics.reductions import Cells

    drawn = np.array([np.arange(N) % 3, N - 1 - np.arange(N) % 3, np.arange(N)], dtype=np.int32)
    batch, positions = IndexedRows(drawn, N), np.array([0, 99, 100, 101, 150, 151, N - 1])
    batch.is_compiled = True
    found = Cells(np.arange(N), N, Rows(Units.plain(N))).select(batch, positions)
    np.testing.assert_array_equal(found, np.sort(drawn)[:, positions])


def test_workers_are_threads(monkeypatch):
    monkeypatch.setenv("PYBCA_COMPILED", "1")
    threads, batch = set(), Mean.batch

    def watched(self, resamples):
        threads.add((threading.get_ident(), resamples.is_compiled))
        return batch(self, resamples)

    monkeypatch.setattr(Mean, "batch", watched)
    two = pybca.replicate(X, 5000, np.mean, rng=1, n_jobs=2)
    assert any(is_compiled and each != threading.get_ident() for each, is_compiled in threads)
    np.testing.assert_array_equal(two.tt, pybca.replicate(X, 5000, np.mean, rng=1).tt)


def test_the_choice_depends_on_the_job_and_the_setting_alone(monkeypatch):
    monkeypatch.delenv("PYBCA_COMPILED", raising=False)
    assert loading.is_worthwhile(2000, 10**5)
    assert not loading.is_worthwhile(2000, 10**4)
    monkeypatch.setenv("PYBCA_COMPILED", "0")
    assert not loading.is_worthwhile(2000, 10**6)
    monkeypatch.setenv("PYBCA_COMPILED", "yes")
    with pytest.raises(pybca.InputError, match="PYBCA_COMPILED must be 1 or 0"):
        pybca.replicate(X, 5, np.mean)


@pytest.mark.parametrize("method", ["drawn", "sums", "counts"])
def test_kernels_that_disagree_with_numpy_are_not_used(monkeypatch, fresh_start, method):
    expected = pybca.replicate(X, 50, np.mean, rng=1).tt
    loading.obstacle.cache_clear()
    right = getattr(CompiledBlocks, method)
    monkeypatch.setattr(CompiledBlocks, method, lambda *arguments: right(*arguments) + 1)
    monkeypatch.setattr(loading.load_kernels(), "COMPILED", [])  # to spare compiling them anew
    monkeypatch.setenv("PYBCA_COMPILED", "1")
    with pytest.warns(pybca.BootstrapWarning, match="differ from this NumPy's"):
        np.testing.assert_allclose(pybca.replicate(X, 50, np.mean, rng=1).tt, expected)


def test_a_truncated_cache_is_repaired(monkeypatch, fresh_start, tmp_path):
    kernels, path = loading.load_kernels(), tmp_path / "double.py"
    path.write_text("def double(x):\n    return 2 * x\n")
    monkeypatch.setattr(kernels, "COMPILED", [])
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    monkeypatch.syspath_prepend(tmp_path)
    double = importlib.import_module("double").double
    assert kernels.kernel(double)(4) == 8
    (index,) = tmp_path.rglob("*.nbi")
    index.write_bytes(index.read_bytes()[:40])
    kernels.COMPILED.clear()
    damaged = kernels.kernel(double)
    monkeypatch.setattr(loading, "_comparisons", lambda: [(damaged(4), 8)])
    assert loading.obstacle() is None
    assert index.stat().st_size > 40


def test_a_kernel_compiles_where_nothing_can_be_cached():
    from pybca._random.kernels import kernel

    # As in a read-only install, Numba finds no place to cache a function that has no file.
    namespace = {}
    exec(compile("def double(x): return 2 * x", "/no/such/file.py", "exec"), namespace)
    assert kernel(namespace["double"])(4) == 8


@pytest.mark.parametrize("width", range(1, 10))
def test_the_product_with_a_few_terms_is_numpys(width):
    from pybca._random.compiled import load_kernels

    counts = RNG.poisson(1, (5, 2500)).astype(np.int8)
    terms, out = RNG.integers(-999, 999, (width, 2500)).astype(float), np.zeros((5, width))
    load_kernels().product(counts, terms, out)
    np.testing.assert_array_equal(out, counts @ terms.T)
