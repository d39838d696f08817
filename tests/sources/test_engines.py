"""Every source gives the same buckets, and standard errors that agree with other routes."""

import os
from functools import partial

import dask.dataframe as dd
import distributed
import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow.dataset as ds
import pytest

import pybca

FUNCS = {
    "spend": ("spend", np.mean),
    "ctr": (["clicks", "views"], "ratio"),
    "p90": ("spend", pybca.stats.quantile(0.9)),
}
DESIGN = {"by": "arm", "cluster": "user", "rng": 1}
# A standard error from B = 6,000 replicates of 2,048 buckets is off by about 0.9% and 1.3%.
SIZES = {"B": 6000, "buckets": 2048}
QUICK = {"B": 400, "buckets": 256}

SOURCES = {
    "text": lambda folder, events, write: str(folder),
    "one file": lambda folder, events, write: write(events[::-1]) / "part0.parquet",
    "csv": lambda folder, events, write: write(events[:777], events[777:], form="csv"),
    "dataset": lambda folder, events, write: ds.dataset(folder),
    "filtered": lambda folder, events, write: ds.dataset(folder).filter(ds.field("views") > 0),
    "polars": lambda folder, events, write: pl.scan_parquet(folder / "*.parquet"),
    "duckdb": lambda folder, events, write: duckdb.read_parquet(str(folder / "*.parquet")),
    "dask": lambda folder, events, write: dd.from_pandas(events, npartitions=11),
    "pandas": lambda folder, events, write: events,
    "polars in memory": lambda folder, events, write: pl.from_pandas(events),
    "arrow in memory": lambda folder, events, write: ds.dataset(folder).to_table(),
}


@pytest.fixture(scope="module")
def of_folder(folder):
    return pybca.bootstrap(folder, FUNCS, **DESIGN, **QUICK)


def assert_same(found, expected):
    assert found.names == expected.names
    np.testing.assert_allclose(found.estimate, expected.estimate, rtol=1e-12)
    np.testing.assert_allclose(found.replicates.tt, expected.replicates.tt, rtol=1e-11)


@pytest.mark.parametrize("kind", SOURCES)
def test_clustered_replicates_depend_on_neither_engine_nor_split(
    kind, folder, events, write, of_folder
):
    x = SOURCES[kind](folder, events, write)
    assert_same(pybca.bootstrap(x, FUNCS, **DESIGN, **QUICK), of_folder)


def delta_error(top, bottom, users):
    """The standard error of a ratio of sums over clusters."""
    residuals = (top - bottom * top.sum() / np.sum(bottom)).groupby(users).sum()
    return np.sqrt(np.sum(residuals**2)) / np.sum(bottom)


@pytest.mark.parametrize("sizes", [SIZES, {"B": 6000}], ids=["few buckets", "default"])
def test_errors_agree_with_the_delta_method_and_with_memory(folder, events, sizes):
    found = pybca.bootstrap(folder, FUNCS, **DESIGN, **sizes)
    plain = pybca.bootstrap(events, FUNCS, 6000, **DESIGN)
    assert found.names == plain.names
    np.testing.assert_allclose(found.estimate, plain.estimate, rtol=1e-12)
    np.testing.assert_allclose(found.se, plain.se, rtol=0.06)
    for arm, own in events.groupby("arm"):
        expected = [
            delta_error(own.spend, np.ones(len(own)), own.user),
            delta_error(own.clicks, own.views, own.user),
        ]
        np.testing.assert_allclose(found[[(arm, "spend"), (arm, "ctr")]].se, expected, rtol=0.06)
    ours, theirs = (each.contrasts("control", "lift").summary() for each in (found, plain))
    for limit in ("low", "high"):
        assert (abs(ours[limit] - theirs[limit]) < 0.25 * theirs.se).all()


@pytest.mark.parametrize("kind", ["csv", "dataset", "polars", "duckdb", "dask"])
def test_rows_without_clusters_are_independent(kind, folder, events, write):
    x = SOURCES[kind](folder, events, write)
    found = pybca.bootstrap(x, ("spend", "mean"), 4000, by="arm", buckets=4096, rng=1)
    np.testing.assert_allclose(found.se, events.groupby("arm").spend.sem(), rtol=0.06)


def test_equal_files_are_not_equal_buckets(events, write):
    copies = write(*[events[:5000]] * 4)
    found = pybca.bootstrap(copies, ("clicks", "mean"), 4000, buckets=4096, rng=1)
    assert found.se == pytest.approx(events.clicks[:5000].sem() / 2, rel=0.06)


def test_a_dask_cluster_reduces_in_its_workers(folder, of_folder):
    def terms(spend):
        return np.column_stack([spend, np.full(len(spend), os.getpid() == driver)])

    driver, quiet = os.getpid(), {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", scheduler_kwargs=quiet
        ) as cluster,
        distributed.Client(cluster),
    ):
        frame = dd.read_parquet(folder)
        assert_same(pybca.bootstrap(frame, FUNCS, **DESIGN, **QUICK), of_folder)
        where = pybca.of_means(terms, lambda m: m[..., 0] + 100 * m[..., 1])
        found = pybca.bootstrap(frame, ("spend", where), **DESIGN, **QUICK)
        np.testing.assert_allclose(found.estimate, of_folder.estimate.iloc[::3])
        with pytest.raises(pybca.InputError, match=r"Partition \d: column 'spend' is missing"):
            pybca.bootstrap(frame.assign(spend=frame.spend.where(frame.views > 1)), FUNCS)


def test_threads_give_the_same_bits(folder):
    one, two = (pybca.bootstrap(folder, FUNCS, rng=1, n_jobs=n, **QUICK) for n in (1, 2))
    np.testing.assert_array_equal(one.replicates.tt, two.replicates.tt)


def test_the_seed_repeats_the_run_and_chooses_the_buckets(folder):
    first = pybca.bootstrap(folder, FUNCS["ctr"], cluster="user", **QUICK)
    again = pybca.bootstrap(folder, FUNCS["ctr"], cluster="user", rng=first.seed, **QUICK)
    other = pybca.bootstrap(folder, FUNCS["ctr"], cluster="user", rng=first.seed + 1, **QUICK)
    np.testing.assert_array_equal(first.replicates.tt, again.replicates.tt)
    assert other.stats.sdjack.iloc[0] != pytest.approx(first.stats.sdjack.iloc[0], rel=1e-9)


def test_folders_give_columns_as_in_hive(events, tmp_path, of_folder):
    events.to_parquet(tmp_path, partition_cols=["arm"])
    (tmp_path / "_SUCCESS").touch()
    (tmp_path / ".part.crc").write_text("?")
    assert_same(pybca.bootstrap(tmp_path, FUNCS, **DESIGN, **QUICK), of_folder)


@pytest.mark.parametrize("kind", ["text", "dataset", "polars", "duckdb", "dask"])
@pytest.mark.parametrize("name", ['a"; DROP TABLE t; --', "^s.*$", "*", "#1", "t.spend"])
def test_a_columns_name_stays_text(kind, name, events, write):
    frame = events[:500].rename(columns={"clicks": name})
    x = SOURCES[kind](write(frame), frame, write)
    assert pybca.bootstrap(x, (name, "mean"), **QUICK).estimate == pytest.approx(frame[name].mean())


def test_only_named_columns_are_read(folder, events):
    frames = [
        pl.scan_parquet(folder / "*.parquet").with_columns(pl.col("arm").cast(pl.Int8)),
        duckdb.sql(f"SELECT spend, arm::INT AS arm FROM '{folder}/*.parquet'"),
    ]
    for x in frames:
        found = pybca.bootstrap(x, ("spend", "mean"), **QUICK)
        assert found.estimate == pytest.approx(events.spend.mean())
        with pytest.raises(pybca.InputError, match="can't be read"):
            pybca.bootstrap(x, ("spend", "mean"), by="arm")


@pytest.mark.parametrize("kind", ["text", "csv", "dataset", "polars", "duckdb", "dask"])
def test_what_cant_be_reduced_is_loaded(kind, events, write):
    events = events[:1000]
    x, func = SOURCES[kind](write(events), events, write), ("views", lambda v: np.bincount(v)[2])
    found, plain = (pybca.bootstrap(each, func, 400, m=20, **DESIGN) for each in (x, events))
    assert_same(found, plain)
    assert not any("bucket" in note for note in found.notes)


def test_the_result_is_an_ordinary_one(of_folder, tmp_path):
    text = str(of_folder)
    assert "resamples of 256 buckets across 2 groups" in text
    assert "The 40,000 rows were added up in buckets" in text
    of_folder.replicates.save(tmp_path / "run.npz")
    again = pybca.bootstrap(pybca.read_replicates(tmp_path / "run.npz"))
    pd.testing.assert_series_equal(again.se, of_folder.se)
    assert of_folder.plot() is not None


def test_a_run_is_continued_on_the_same_buckets(folder, of_folder, tmp_path):
    run = partial(pybca.bootstrap, folder, by="arm", cluster="user", buckets=256)
    first = run(FUNCS, 300, rng=1, checkpoint=tmp_path / "run.npz")
    assert_same(run(FUNCS, 400, resume=first.replicates), of_folder)
    assert_same(run(FUNCS, 400, checkpoint=tmp_path / "run.npz"), of_folder)
    of_variance = run(("spend", "var"), 400, rng=1).replicates
    with pytest.raises(pybca.InputError, match="can't be continued"):
        run(("spend", "std"), 500, resume=of_variance)  # It has the same sums.
    with pytest.raises(pybca.InputError, match="Pass them without the data"):
        pybca.bootstrap(folder, ("spend", "var"), of_variance, by="arm")


def test_a_progress_bar_counts_the_rows(folder, capsys):
    pybca.bootstrap(folder, FUNCS["spend"], verbose=True, **QUICK)
    assert "40.0k/40.0k" in capsys.readouterr().err
