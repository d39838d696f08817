"""Runs beside other runs, threads and settings, and runs that would be too large."""

import functools
import io
import os
import pickle
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pandas as pd
import pytest

import pybca
from pybca import InputError, replicate
from pybca._replicates import record
from pybca._run import workers as progress

X = np.random.default_rng(0).normal(size=30)
PREDICTORS = np.random.default_rng(1).normal(size=(100, 3))
DATA = PREDICTORS, 5 * PREDICTORS[:, 0] + np.random.default_rng(2).normal(size=100)


def test_another_selector_is_neither_resumed_nor_merged(tmp_path):
    aic, bic = (pybca.selector("forward", criterion=c, target="r2") for c in ("aic", "bic"))
    replicate(DATA, 3, aic, rng=1, checkpoint=tmp_path / "run.npz")
    with pytest.raises(InputError, match="criterion is 'aic' in one and 'bic' in the other"):
        replicate(DATA, 6, bic, rng=1, checkpoint=tmp_path / "run.npz")
    with pytest.raises(InputError, match="can't be merged"):
        pybca.merge([replicate(DATA, 6, f, rng=1, shard=(i, 2)) for i, f in enumerate([aic, bic])])


def clipped(x, top):
    return min(x.mean(), top)


def test_a_function_that_differs_on_few_resamples_is_noticed():
    top = np.quantile(replicate(X, 400, np.mean, rng=1).tt, 0.9)
    funcs = [functools.partial(clipped, top=each) for each in (top, 9.0)]
    with pytest.raises(InputError, match="other values"):
        replicate(X, 400, funcs[1], resume=replicate(X, 200, funcs[0], rng=1))
    with pytest.warns(pybca.BootstrapWarning, match="func's top is"):
        pybca.merge([replicate(X, 400, f, rng=1, shard=(i, 2)) for i, f in enumerate(funcs)])
    rewritten = replicate(X, 400, lambda x: x.mean(), resume=replicate(X, 200, funcs[1], rng=1))
    np.testing.assert_allclose(rewritten.tt, replicate(X, 400, np.mean, rng=1).tt)


def test_a_checkpoint_is_locked_and_stays_where_it_was_named(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "inner").mkdir()

    def wandering(x):
        os.chdir(tmp_path / "inner")
        with pytest.raises(InputError, match="Another run is using"):
            replicate(X, 50, np.mean, rng=1, checkpoint=tmp_path / "run.npz")
        return x.mean()

    replicate(X, 5, wandering, rng=1, checkpoint="run.npz")
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["inner", "run.npz"]
    assert replicate(X, 50, np.mean, rng=1, checkpoint=tmp_path / "run.npz").B == 50


@pytest.mark.skipif(os.name != "posix", reason="file modes are POSIX's")
def test_saving_again_keeps_the_files_mode(tmp_path):
    path, drawn = tmp_path / "run.npz", replicate(X, 5, np.mean)
    drawn.save(path)
    path.chmod(0o600)
    drawn.save(path)
    assert path.stat().st_mode & 0o777 == 0o600


def test_a_saved_shard_merges_with_a_live_one_whatever_names_them(tmp_path):
    names = pd.interval_range(0, 2)
    first, second = (
        replicate(X, 20, lambda x: pd.Series([x.mean(), x.std()], names), rng=1, shard=(i, 2))
        for i in (0, 1)
    )
    first.save(tmp_path / "first.npz")
    merged = pybca.merge([pybca.read_replicates(tmp_path / "first.npz"), second])
    assert merged.names == tuple(names) and merged.B == 20


def test_counts_are_not_redrawn_by_a_numpy_with_other_binomials(monkeypatch):
    weighted = replicate(X, 20, np.mean, freq_weights=np.full(30, 400), rng=1)
    pickles = [pickle.dumps(r) for r in (weighted, replicate(np.ones(2**17 + 1), 2, np.sum, rng=1))]
    monkeypatch.setattr(record, "binomial_era", lambda: -1)
    np.testing.assert_allclose(pickle.loads(pickles[0]).Y @ X / 12000, weighted.tt)
    with pytest.raises(InputError, match="draws other numbers"):
        _ = pickle.loads(pickles[1]).Y


def test_threads_keep_their_own_warnings_and_leave_the_filters_alone():
    ols, twice = pybca.selector("ols", target="coef"), (np.c_[DATA[0], DATA[0][:, 0]], DATA[1])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pybca.BootstrapWarning)
        before = list(warnings.filters), warnings.showwarning
        with ThreadPoolExecutor(4) as pool:
            done = list(pool.map(lambda i: replicate(twice if i % 2 else DATA, 20, ols), range(24)))
        assert (list(warnings.filters), warnings.showwarning) == before
    assert [len(each.warnings) for each in done] == [0, 1] * 12


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_a_warning_that_func_repeats_comes_once_with_its_count(n_jobs):
    def grumbling(x):
        warnings.warn(f"no convergence at {x.mean()}", FutureWarning, stacklevel=1)
        return x.mean()

    with joblib.parallel_config(backend="threading"), pytest.warns(FutureWarning) as caught:
        pybca.bcajack(X, 200, grumbling, rng=1, n_jobs=n_jobs)
    # The data twice, the jackknife and the resamples.
    assert [str(each.message).endswith("came 232 times.)") for each in caught] == [True]


def test_a_backend_that_cannot_stream_its_results():
    with joblib.parallel_config(backend="multiprocessing"):
        spread = replicate(X, 8, np.mean, rng=1, n_jobs=2)
    np.testing.assert_allclose(spread.tt, replicate(X, 8, np.mean, rng=1).tt)


@pytest.mark.parametrize("is_terminal", [False, True])
def test_the_bar_appears_by_default_only_on_a_terminal(monkeypatch, is_terminal):
    stream = type("Stream", (io.StringIO,), {"isatty": lambda self: is_terminal})()
    monkeypatch.setattr(progress, "_BAR_AFTER_SECONDS", 0)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    monkeypatch.setattr(sys, "stderr", stream)
    replicate(X, 20, np.mean)
    assert ("bootstrap" in stream.getvalue()) == is_terminal
    monkeypatch.setattr(sys, "stderr", None)
    assert replicate(X, 20, np.mean, verbose=True).B == 20


@pytest.mark.parametrize(
    ("call", "match"),
    [
        (lambda: pybca.bcajack(X, 10**10, np.mean), "B must be at most"),
        (lambda: pybca.bayesboot(X, 10**10, np.mean), "B must be at most"),
        (lambda: pybca.bcajack(X, 200, np.mean, m=5, mr=10**10), "mr must be at most"),
        (lambda: replicate(X, 10**8, lambda x: x), "number of components"),
        (lambda: replicate(X, 200, max, freq_weights=[1e9] * 30), "pybca.weighted"),
    ],
)
def test_absurd_sizes_are_refused(call, match):
    with pytest.raises(InputError, match=match):
        call()


def test_an_overlap_is_found_among_many_imported_parts():
    values = np.random.default_rng(0).normal(size=(60, 20))
    parts = [pybca.Replicates(0.0, each) for each in [*values, values[17, 5:]]]
    assert pybca.merge(parts[:-1]).B == 1200
    with pytest.raises(InputError, match="Parts 17 and 60 overlap"):
        pybca.merge(parts)
