"""R's files: those in tests/reference, and those that r/make.R wrote."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pybca
from pybca import BootstrapWarning, InputError, RSeed, read_replicates
from pybca._replicates.readers import files, tables


def read_table(path, sheet=None, **options):
    return files.read_table(path, tables.FileOptions(sheet, **options))


pytest.importorskip("rdata")

R = Path(__file__).parent / "r"
X = np.array([0.72, 1.74, 0.51, 1.24, 1.37, 3.9, 0.33, 2.2, 0.95, 1.1, 5.3, 0.64])


@pytest.fixture(scope="module")
def arrays(reference):
    return lambda name: np.loadtxt(reference / f"{name}.csv", delimiter=",", skiprows=1)


def assert_same_limits(found, expected):
    np.testing.assert_allclose(found.lims, expected.lims, rtol=1e-6, atol=1e-9)
    np.testing.assert_allclose(found.stats, expected.stats, rtol=1e-6, atol=1e-9)


@pytest.mark.filterwarnings("ignore::pybca.BootstrapWarning")
@pytest.mark.parametrize(
    ("name", "source", "t0", "count"),
    [
        ("ratio.RData", "ratio", None, None),
        ("ratio_write_csv.csv", "ratio", 1, 400),
        ("ratio_write_csv2.csv", "ratio", 1, 400),
        ("ratio_write_table.txt", "ratio", 1, 400),
        ("ratio.csv", "ratio", 1, None),
        ("gamma.csv", "gamma", 1, None),
        ("logistic.csv", "logistic", 1.074700307, None),
    ],
)
def test_parametric_files_give_the_limits_of_their_arrays(
    name, source, t0, count, arrays, reference
):
    table = arrays(source)[:count]
    found = pybca.bcapar(read_replicates(reference / name, t0))
    assert_same_limits(found, pybca.bcapar(t0 or 1, table[:, 0], table[:, 1:]))


@pytest.mark.filterwarnings("ignore::pybca.BootstrapWarning")
@pytest.mark.parametrize(("name", "t0"), [("blist.rds", None), ("given.csv", 0.9319338346)])
def test_files_with_counts_give_the_limits_of_their_arrays_and_of_r(name, t0, arrays, reference):
    table, found = arrays("given"), read_replicates(reference / name, t0)
    expected = pybca.bcajack2(B={"t0": 0.9319338346, "tt": table[:, 0], "Y": table[:, 1:]})
    assert_same_limits(pybca.bcajack2(found), expected)
    case = json.loads((reference / "cases.json").read_text())["jack2_given"]
    lims, recorded = pybca.bcajack2(found, rng=RSeed(case["seed"])).lims, case["expected"]["lims"]
    np.testing.assert_allclose(lims[recorded["columns"]], recorded["data"], rtol=1e-6, atol=1e-9)


@pytest.mark.filterwarnings("ignore::pybca.BootstrapWarning")
def test_the_recorded_boot_object_gives_the_limits_of_its_arrays(arrays, reference):
    x, found = arrays("skewed"), read_replicates(reference / "boot_object.rds")
    resamples = np.array([x.repeat(counts) for counts in found.Y])
    tt = np.column_stack([resamples.mean(axis=1), resamples.std(axis=1, ddof=1)])
    assert found.B == 999
    np.testing.assert_allclose(found.tt, tt, rtol=1e-12)
    expected = pybca.bcajack2(B={"t0": [x.mean(), x.std(ddof=1)], "tt": tt, "Y": found.Y})
    assert_same_limits(pybca.bcajack2(found), expected)


@pytest.mark.parametrize(
    ("name", "strata"),
    [
        ("ordinary", None),
        ("frequencies", None),
        ("random_statistic", None),
        ("predictions", None),
        ("rounding", None),
        ("strata_numbers", [10, 2, 2, 10, 2, 10, 7, 2, 10, 2, 10, 2]),
        ("strata_factor", [1, 2, 3] * 4),
        ("strata_text", [10, 2, 1.5, 2] * 3),
        ("strata_added_na", [1, 2, 3] * 4),
        ("local_helper", None),
        ("do_call", None),
        ("simple_f", None),
        ("hexadecimal", None),
    ],
)
def test_a_boot_objects_counts_are_those_that_its_statistic_saw(name, strata):
    found = read_replicates(R / f"{name}.rds")
    np.testing.assert_array_equal(found.Y, found.tt[:, 1:])
    assert found.t0[0] == pytest.approx(X.mean())
    assert found.scheme == ("rows" if strata is None else "strata")
    if strata is not None:
        same = np.equal.outer(found.strata, found.strata)
        np.testing.assert_array_equal(same, np.equal.outer(strata, strata))


def test_counts_are_recovered_from_a_long_run_with_strata_of_odd_sizes():
    found = read_replicates(R / "odd_strata.rds")
    np.testing.assert_allclose(found.Y @ X / 12, found.tt)


@pytest.mark.parametrize(
    ("name", "advice"),
    [
        ("balanced", "boot.array"),
        ("antithetic", "boot.array"),
        ("equal_weights", "drawn with weights"),
        ("other_generator", "default generator"),
        ("simple", r"simple = TRUE.*bcajack"),
        ("joined", "R = 60"),
        ("series", "block_length"),
        ("parametric", "sufficient statistics"),
    ],
)
def test_counts_that_cannot_be_recovered_are_not_guessed(name, advice):
    with pytest.warns(BootstrapWarning, match=advice):
        found = read_replicates(R / f"{name}.rds")
    assert (found.B, found.Y, found.bb) == (80, None, None)
    assert read_replicates(R / f"{name}.rds", counts=False).B == 80


def test_a_seed_that_does_not_match_the_replicates_is_noticed():
    with pytest.warns(BootstrapWarning, match="do not clearly match"):
        assert read_replicates(R / "sorted.rds").Y is None


@pytest.mark.parametrize("name", ["permutation", "importance", "scramble"])
def test_other_distributions_than_the_bootstraps_are_refused(name):
    with pytest.raises(InputError, match=name):
        read_replicates(R / f"{name}.rds")


def test_strata_of_words_which_boot_does_not_resample_are_refused():
    with pytest.raises(InputError, match="unless they are a factor"):
        read_replicates(R / "strata_words.rds")


def test_a_workspace_with_raw_bytes_and_hundreds_of_objects():
    found = read_replicates(R / "crowded.RData")
    np.testing.assert_array_equal(found.Y, found.tt[:, 1:])


def test_factors_and_numbers_turned_into_text_keep_their_meaning():
    table = read_table(R / "labels.rds")
    assert pd.isna(table.values("id")).nonzero()[0].tolist() == [0, 6]
    np.testing.assert_array_equal(table.values("dose"), [np.nan, *X[1:]])
    assert table.values("site").categories.tolist() == ["3", "1", "2"]
    np.testing.assert_array_equal(table.numbers("site"), [3, 1, 2] * 4)


def test_a_valid_file_that_rdata_cannot_parse_is_not_called_truncated():
    with pytest.raises(InputError, match=r"rdata package can't parse.*saveRDS"):
        read_replicates(R / "hooked.rds")


def test_a_workspace_a_list_and_a_data_frame_hold_one_run():
    counts = pd.read_csv(R / "workspace_counts.csv").to_numpy()
    y = X + np.sin(np.arange(1, 13))
    fits = np.array([np.polyfit(X, y, 1, w=np.sqrt(row))[::-1] for row in [np.ones(12), *counts]])
    for name, part in [("workspace.RData", slice(2)), ("list.rds", slice(2)), ("table.rds", 1)]:
        found = read_replicates(R / name)
        np.testing.assert_array_equal(found.Y, counts)
        np.testing.assert_allclose(found.t0, fits[0, part])
        np.testing.assert_allclose(found.tt, fits[1:, part])
        assert found.names == (("theta",) if part == 1 else ("(Intercept)", "x"))


def test_objects_are_chosen_by_name(reference):
    for name, options in [("frame.rds", {}), ("workspace.RData", {"sheet": "frame"})]:
        with pytest.raises(InputError, match="no column named tt; it has 'x', 'y', 'g', 'k'"):
            read_replicates(R / name, **options)
        np.testing.assert_array_equal(
            read_replicates(R / name, tt="x", counts=False, **options).tt, X
        )
    other = read_replicates(reference / "ratio.RData", tt="bb", counts=False)
    assert (other.tt.shape, other.t0) == ((4000, 2), None)  # the file's t0 belongs to its tt


@pytest.mark.parametrize("name", ["ordinary.rds", "list.rds", "frame.rds", "workspace.RData"])
def test_a_truncated_file_is_refused(name, tmp_path):
    content = (R / name).read_bytes()
    (tmp_path / name).write_bytes(content[: len(content) // 2])
    with pytest.raises(InputError, match="truncated or damaged"):
        read_replicates(tmp_path / name)


@pytest.mark.parametrize("name", ["long_range.rds", "long_strings.rds"])
def test_a_tiny_file_that_stands_for_a_huge_vector_is_refused(name):
    with pytest.raises(InputError, match="limit of 1 GiB"):
        read_replicates(R / name)
