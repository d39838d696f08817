"""Missing values, ids of several types, and files or calls that must be refused."""

from decimal import Decimal
from functools import partial

import dask.dataframe as dd
import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset as ds
import pytest

import pybca
from pybca._sources import hashing, reduction, totals

MEAN = ("spend", "mean")
run = partial(pybca.bootstrap, B=400, buckets=256, rng=1)


def refused(match, x, func=MEAN, **options):
    with pytest.raises(pybca.InputError, match=match):
        pybca.bootstrap(x, func, **options)


def test_equal_ids_hash_alike_whatever_their_type():
    ids = [0, 7, -3, 100]
    expected = hashing.id_numbers(pa.array(ids))
    arrays = [pa.array(ids, kind) for kind in ("int8", "int32", "float32", "float64")]
    arrays += [pa.array(map(form, ids)) for form in (str, "{}.0".format, Decimal)]
    for array in [*arrays, pa.array(map(str, ids)).dictionary_encode()]:
        np.testing.assert_array_equal(hashing.id_numbers(array), expected)
    long = [2**63 + 1, 2**63 + 2, 2**53 + 1]
    np.testing.assert_array_equal(hashing.id_numbers(pa.array(long, "uint64")), long)
    np.testing.assert_array_equal(hashing.id_numbers(pa.array(map(str, long))), long)
    unlike = ["7", "007", "7.5", "a7", str(2**64 + 7), str(2**65 + 7), "-7"]
    assert len(set(hashing.id_numbers(pa.array(unlike)))) == len(unlike)


@pytest.mark.parametrize("step", [1, 2**14, 10**9, 2**40])
def test_regular_ids_fill_the_buckets_as_chance_would(step):
    counts = np.bincount(hashing.buckets_of(np.arange(2**18, dtype="u8") * step, 5, 2**14))
    assert counts.var() / counts.mean() == pytest.approx(1, abs=0.05)  # Poisson's, ± 0.011


def test_a_cluster_may_span_files_of_different_integer_types(events, write):
    parts = np.split(np.arange(len(events)), 4)
    types = ["int16", "uint32", "int64", "float64"]
    mixed = write(*(events.iloc[e].astype({"user": t}) for e, t in zip(parts, types, strict=True)))
    found, expected = (run(x, MEAN, cluster="user").replicates.tt for x in (mixed, events))
    np.testing.assert_allclose(found, expected)


def test_text_ids_are_clusters_from_every_engine(events, write):
    frame = events.assign(user="u" + events.user.astype(str))
    path = write(frame) / "part0.parquet"
    expected = run(frame, MEAN, cluster="user")
    assert expected.se > 1.5 * events.spend.sem()
    for x in (
        path,
        write(frame, form="csv"),
        pl.scan_parquet(path),
        duckdb.read_parquet(str(path)),
    ):
        np.testing.assert_allclose(
            run(x, MEAN, cluster="user").replicates.tt, expected.replicates.tt
        )


def test_a_missing_column_names_the_file(events, write):
    folder = write(events[:50], events[50:99].drop(columns="spend"))
    refused(r"part1.parquet has no column named 'spend'. Its columns are 'user', 'arm'", folder)
    refused(r"part0.parquet has no column named 'Arm'", folder, by="Arm")
    refused("The LazyFrame has no column named 'id'", pl.from_pandas(events).lazy(), cluster="id")


@pytest.mark.parametrize("column", ["spend", "user", "arm"])
def test_types_that_differ_name_both_files(column, events, write):
    other = events[:50].assign(**{column: 1 if column == "arm" else "many"})
    match = rf"Column '{column}' holds \w+ in .*part0.parquet, but \w+ in .*part1.parquet"
    refused(match, write(events[:50], other), by="arm", cluster="user")


def test_labels_that_a_csv_file_cant_be_matched_to(events, write):
    frame = events[:99].assign(user=pd.to_datetime(events.user[:99]), arm=["1", "2", "3"] * 33)
    folder = write(frame)
    frame.to_csv(folder / "part1.csv", index=False)
    refused("'user' holds timestamp in .*parquet, but .*part1.csv", folder, cluster="user")
    refused("a number in some files and text in others", folder, by="arm")


def test_a_query_that_fails_late_is_not_taken_to_have_ended(monkeypatch):
    texts = pl.DataFrame({"spend": ["1", "2"] * 100_000 + ["many"]})
    cast = "(CASE WHEN range < 2e6 THEN '1' ELSE 'many' END)::INT"
    for x in (
        texts.lazy().cast(pl.Int8),
        duckdb.sql(f"SELECT {cast} AS spend FROM range(2000001)"),
    ):
        refused("(?s)can't be read.*many", x)
    monkeypatch.setattr(pl, "__version__", "1.36.1")
    with pytest.raises(ImportError, match=r"needs Polars 1\.37"):
        pybca.bootstrap(texts.lazy(), MEAN)


@pytest.mark.parametrize("damage", [lambda b: b[:-100], lambda b: b"", lambda b: b[:4] + b[900:]])
def test_a_damaged_file_is_named(damage, events, write):
    folder = write(events[:500], events[500:999])
    dataset, path = ds.dataset(folder), folder / "part1.parquet"
    path.write_bytes(damage(path.read_bytes()))
    for x in (folder, dataset):
        refused("part1.parquet can't be read", x, cluster="user")


def test_text_among_the_numbers_of_a_csv_file(tmp_path):
    path, long = tmp_path / "a.csv", "spend\n" + "1\n2\n" * 300_000
    path.write_text(long + "2.5\n")
    assert run(path, "mean").estimate == pytest.approx(900_002.5 / 600_001, rel=1e-12)
    for text in (long + "many\n", "spend\n1\nmany\n2\n"):
        path.write_text(text)
        refused("a.csv.*'many'", path)
    path.write_text("spend,spend\n1,2\n3,4\n")
    refused("a.csv has 2 columns named 'spend'", path)


@pytest.mark.parametrize("buckets", [256, None], ids=["reduced", "loaded"])
def test_an_id_is_one_cluster_however_a_file_spells_it(buckets, events, write):
    frame = events[:900].assign(user=events.user[:900] % 90)
    spelled = frame.assign(user=frame.user.map(" {}.0".format))
    folder = write(frame[:300], spelled[300:600], form="csv")
    frame[600:].to_parquet(folder / "part2.parquet")
    func = MEAN if buckets else ("spend", "sum")
    found, expected = (run(x, func, cluster="user", buckets=buckets) for x in (folder, frame))
    np.testing.assert_allclose(found.replicates.tt, expected.replicates.tt)


def test_long_ids_of_two_types_stay_apart_when_loaded(events, write):
    frame = events[:600].assign(user=events.user[:600] % 90 + 2**62)
    folder = write(frame[:300], frame[300:].astype({"user": "uint64"}))
    found, expected = (
        run(x, ("spend", "sum"), cluster="user", buckets=None) for x in (folder, frame)
    )
    np.testing.assert_allclose(found.replicates.tt, expected.replicates.tt)


def test_spaces_and_the_coding_of_accents_make_no_new_group(events, write):
    frame = events[:600].assign(arm=["t\xe9moin", " t\xe9moin ", "te\u0301moin", "new"] * 150)
    assert run(write(frame, form="csv"), MEAN, by="arm").names == ("new", "t\xe9moin")
    refused("'arm' is missing in row 1", write(frame.assign(arm="  "), form="csv"), by="arm")


@pytest.mark.parametrize("func", [MEAN, ("spend", np.ptp)], ids=["reduced", "loaded"])
def test_a_text_file_must_be_a_header_and_rows_of_data(func, events, tmp_path):
    path, rows = tmp_path / "a.csv", events[["arm", "spend"]].to_csv(index=False)
    path.write_text(f"{rows}Total,{events.spend.sum():.2f}\n")
    refused("a.csv ends in a row that is a total", path, func)
    events.spend.to_csv(path, index=False, header=False)
    refused("a.csv must start with the names of its columns", path, func[1])
    path.write_text(rows, encoding="utf-16")
    refused("a.csv is neither Parquet nor CSV in UTF-8", path, func)


def test_only_bootstrap_takes_data_that_are_not_loaded(folder):
    files = str(folder / "*.parquet")
    lazy = [ds.dataset(folder), pl.scan_parquet(files), duckdb.read_parquet(files)]
    for x in (folder, *lazy, dd.read_parquet(folder), pybca.independent(files, files)):
        with pytest.raises(pybca.InputError, match="Only bootstrap takes a path"):
            pybca.replicate(x, 400, MEAN)
        with pytest.raises(pybca.InputError, match="Only bootstrap takes a path"):
            pybca.permutation_test(x, MEAN, by="arm")


def test_there_must_be_data(events, write, tmp_path):
    refused("where there is no file", "")
    refused("where there is no file", tmp_path)
    refused("where there is no file", "s3://bucket/events")
    (tmp_path / "_delta_log").mkdir()
    refused("may hold rows that were deleted", tmp_path)
    refused("has 0 usable rows", write(events[:0]))
    refused("clusters in at least 2 buckets", write(events.assign(user=1)), cluster="user")


@pytest.fixture(scope="module")
def holed(events):
    frame = events[:6000].astype({"user": float})
    for step, name in enumerate(["spend", "clicks", "arm", "user"], 7):
        frame.loc[step::step, name] = None
    return frame


@pytest.mark.parametrize("form", ["parquet", "csv"])
def test_missing_values_are_refused_or_omitted_as_in_memory(form, holed, write):
    folder = write(holed[:5], holed[5:8].assign(spend=np.nan), holed[8:], form=form)
    whole = pd.concat([holed[:5], holed[5:8].assign(spend=np.nan), holed[8:]])
    refused(rf"part1.{form}: column 'spend' is missing in row 1\. .*nan_policy='omit'", folder)
    refused("column 'arm' is missing", folder, ("views", "mean"), by="arm")
    refused("column 'spend' is missing", folder, ("spend", np.nanmean), nan_policy="raise")
    assert run(folder, ("spend", np.nanmean)).estimate == pytest.approx(whole.spend.mean())
    funcs = {"a": MEAN, "b": (["clicks", "views"], "ratio"), "c": ("spend", "median")}
    options = {"by": "arm", "cluster": "user", "nan_policy": "omit"}
    plain = pybca.bootstrap(whole, funcs, **options)
    for x in (folder, whole, dd.from_pandas(whole, npartitions=2)):
        found = run(x, funcs, **options)
        np.testing.assert_allclose(found.estimate, plain.estimate)
        assert found.notes[0] == plain.notes[0]


def test_a_group_without_values_gets_nan(events, write):
    folder = write(events.assign(spend=events.spend.where(events.arm == "treated")))
    funcs = {"a": ("spend", "median"), "b": ("views", "mean")}
    with pytest.warns(pybca.BootstrapWarning, match="'control': func..a.. has no rows left"):
        found = run(folder, funcs, by="arm", nan_policy="omit")
    assert found.estimate.isna().tolist() == [True, True, False, False]


def test_values_that_cant_be_added_up(events, write):
    refused(
        "part0.parquet: 'spend' must hold finite numbers.* inf", write(events.assign(spend=np.inf))
    )
    refused(
        "from 1e-75 to 1e75", write(events.assign(spend=events.spend * 1e-200)), ("spend", "var")
    )
    refused("class labels", write(events), (["clicks", "spend"], "mcc"))
    refused("two classes", write(events), (["clicks", "views"], "f1"))
    centred = pybca.of_means(lambda x: (x - x.mean()) ** 2, lambda m: m[..., 0])
    refused("from that row of the data alone", write(events), ("spend", centred))


@pytest.mark.parametrize(
    ("func", "options", "cause"),
    [
        (("spend", np.ptp), {}, "a func that is neither"),
        (("spend", "sum"), {"cluster": "user"}, "a total of clusters"),
        (MEAN, {"strata": "arm"}, "strata="),
        (MEAN, {"cluster": ["arm", "user"]}, "several columns in cluster="),
        (MEAN, {"method": "studentized"}, "method='studentized'"),
        (MEAN, {"rng": pybca.RSeed(1)}, "RSeed"),
    ],
)
def test_what_cant_be_reduced_is_refused_unread(func, options, cause, events, write, monkeypatch):
    path = write(events) / "part0.parquet"
    content = path.read_bytes()
    path.write_bytes(content[:4] + bytes(len(content) // 2) + content[4 + len(content) // 2 :])
    monkeypatch.setattr(reduction, "MOST_LOADED", 30_000)
    refused(
        f"at most 30,000, but is .* can't be reduced to buckets with {cause}", path, func, **options
    )
    for x in (path, events):
        refused(f"buckets= can't be used with {cause}", x, func, buckets=100, **options)


def test_other_refusals(events, folder, monkeypatch):
    refused("buckets must be a whole number of at least 2", folder, buckets=1)
    refused("B must be", folder, B=1)
    refused("func must be a function", folder, None)
    refused("func takes two columns, but got 'user', 'arm'", folder, "ratio")
    refused("not one table", events.groupby("arm").spend, "mean", buckets=10)
    monkeypatch.setattr(totals, "MOST_SUMS", 10**6)
    refused("Ask for fewer groups or statistics, or for fewer buckets=", folder, by="user")


def test_a_source_that_changes_between_passes_has_no_quantile():
    noise = duckdb.sql("SELECT random() AS spend FROM range(5000)")
    refused("gave other rows the second time", noise, "median")
