"""Every container and dtype is read as the values that it holds."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pybca

RNG = np.random.default_rng(0)
V = RNG.normal(size=40)
FRAME = pd.DataFrame({"x": RNG.normal(size=40), "s": list("ab") * 20, "y": V})
POLARS = pl.DataFrame({name: FRAME[name].tolist() for name in FRAME})


def mean_of_y(table):
    return float(table["y"].mean())


@pytest.mark.parametrize(
    "x",
    [
        POLARS.with_columns(k=pl.struct("x", "s")),
        POLARS.with_columns(k=pl.concat_list("x", "y").list.to_array(2)),
        POLARS.with_columns(k=pl.concat_list("x", "y")),
        POLARS.with_columns(k=pl.lit(1, getattr(pl, "Int128", pl.Int64))),
        FRAME.set_flags(allows_duplicate_labels=False),
        FRAME.assign(columns=1, name="n"),
        FRAME[["x", "y"]].to_records(index=False),
    ],
)
@pytest.mark.parametrize("nan_policy", ["propagate", "omit"])
def test_an_unused_column_of_any_type_changes_nothing(x, nan_policy):
    drawn = pybca.replicate(x, 9, mean_of_y, rng=1, nan_policy=nan_policy)
    assert_allclose(drawn.tt, pybca.replicate(FRAME, 9, mean_of_y, rng=1).tt)


def test_gaps_in_a_record_array_are_omitted():
    records = FRAME[["x"]].assign(y=FRAME.y.shift()).to_records(index=False)
    drawn = pybca.replicate(records, 9, mean_of_y, nan_policy="omit", rng=1)
    assert drawn.t0 == pytest.approx(V[:-1].mean())


def test_a_series_may_have_a_label_called_columns():
    x = pd.Series([1.0, 2.0, 6.0], ["rows", "columns", "k"])
    assert pybca.replicate(x, 9, np.mean, rng=1).t0 == 3


@pytest.mark.parametrize("strata", [POLARS["s"], (np.arange(40) % 2).astype(">i4")])
def test_labels_may_come_in_another_container(strata):
    expected = pybca.replicate(FRAME, 9, mean_of_y, strata="s", rng=1)
    assert_array_equal(pybca.replicate(FRAME, 9, mean_of_y, strata=strata, rng=1).Y, expected.Y)


def test_polars_keeps_its_time_zone():
    times = pd.date_range("2020", periods=40, freq="7h", tz="Asia/Tokyo")
    data = pl.from_pandas(pd.DataFrame({"t": times, "y": 2.0 * times.hour}))
    slope = pybca.selector("ols", formula="y ~ I(t.dt.hour)", target="coef")
    assert_allclose(pybca.replicate(data, 3, slope, rng=1).t0, [0, 2], atol=1e-9)


IDS = [None, *(10**18 + np.arange(20).repeat(2)[1:]).tolist()]


@pytest.mark.parametrize(
    "ids",
    [
        IDS,
        [np.nan, *IDS[1:]],
        pd.array(IDS, dtype="Int64"),
        pd.Series(IDS, dtype="int64[pyarrow]"),
        pd.Categorical(pd.array(IDS, dtype="Int64")),
        pl.Series(IDS),
        pl.Series(IDS, dtype=getattr(pl, "Int128", pl.Int64)),
        np.ma.masked_equal([0, *IDS[1:]], 0),
    ],
)
def test_long_ids_beside_a_missing_one_stay_distinct(ids):
    drawn = pybca.replicate(V, 9, np.mean, cluster=ids, nan_policy="omit", rng=1)
    assert drawn.Y.shape == (9, 20)


@pytest.mark.parametrize(
    "labels",
    [
        ["a", "b", np.nan, "c"] * 10,
        ("a", "b", None, "c") * 10,
        np.ma.masked_equal(["a", "b", "?", "c"] * 10, "?"),
    ],
)
@pytest.mark.parametrize("option", ["strata", "cluster"])
def test_a_missing_label_is_no_label(labels, option):
    with pytest.raises(pybca.InputError, match="10 are missing"):
        pybca.replicate(V, 9, np.mean, **{option: labels})
    omitted = pybca.replicate(V, 9, np.mean, nan_policy="omit", rng=1, **{option: labels})
    assert omitted.t0 == pytest.approx(V[np.arange(40) % 4 != 2].mean())


def test_a_list_of_mixed_rows_keeps_its_numbers():
    rows = [("a", 9, 12), ("b", 10, 2), ("c", 3, 11), ("d", 1, 5)]
    wins = pybca.replicate(rows, 9, lambda rows: np.mean([a > b for _, a, b in rows]), rng=1)
    assert wins.t0 == 0.25


def test_masked_values_are_missing_wherever_they_come():
    x = np.ma.masked_equal(np.r_[-999, -999, FRAME.x[2:]], -999)
    slope = pybca.selector("ols", coef="x0")
    for data in [(x, V), np.ma.column_stack([x, V]), list(np.ma.column_stack([x, V]))]:
        with pytest.raises(pybca.InputError, match="missing"):
            pybca.replicate(data, 9, slope)
        omitted = pybca.replicate(data, 9, slope, nan_policy="omit", rng=1)
        assert omitted.t0 == pytest.approx(np.polyfit(x[2:], V[2:], 1)[0])
    for call in [
        lambda: pybca.Replicates(0.0, x),
        lambda: pybca.replicate(V, 9, np.mean, freq_weights=np.ma.masked_equal(range(40), 3)),
        lambda: pybca.selector("ols", weights=abs(x)).fit(V),
        lambda: pybca.selector("ols", at=x).fit((V, V)),
    ]:
        with pytest.raises(pybca.InputError, match=r"finite|whole"):
            call()


def test_absurd_frequency_weights_are_refused():
    with pytest.raises(pybca.InputError, match="total of freq_weights must be at most"):
        pybca.replicate([100.0, 1, 2], 9, np.mean, freq_weights=[1e19, 5, 5])
    with pytest.raises(pybca.InputError, match="each row is repeated"):
        pybca.replicate(V, 9, np.mean, freq_weights=[1e9] * 40, cluster=np.arange(40) // 2)


def test_an_infinite_value_among_objects_is_not_omitted():
    x = pd.Series([1, 2.0, np.inf, None, 6, 7, 3, 4], dtype=object)
    median = lambda x: np.median(x.astype(float))  # noqa: E731
    assert pybca.replicate(x, 9, median, nan_policy="omit", rng=1).t0 == 4
