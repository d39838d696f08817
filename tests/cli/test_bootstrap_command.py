"""pybca bootstrap, against the library calls that it stands for."""

import io

import numpy as np
import pandas as pd
import pytest

import pybca
from pybca._cli import commands, main

RNG = np.random.default_rng(0)
EVENTS = pd.DataFrame({"user": RNG.integers(0, 400, 3000), "spend": RNG.lognormal(size=3000)})
EVENTS = EVENTS.assign(arm=EVENTS.user % 3 * 5, views=RNG.integers(1, 9, 3000)).round(3)
EVENTS["clicks"] = RNG.binomial(EVENTS.views, 0.3)
FUNCS = {
    "ctr": (["clicks", "views"], "ratio"),
    "sd:spend": ("spend", pybca.statistic("std", ddof=1)),
    "p90": ("spend", pybca.stats.quantile(0.9)),
}
STATS = "--stat ctr=ratio:clicks,views --stat sd:spend --stat p90=quantile:spend --set q=0.9"
LIFTS = f"{STATS} --by arm --cluster user --contrast 5 --how lift --seed 1 --format csv"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "events").mkdir()
    EVENTS[:1000].to_parquet("events/a.parquet")
    EVENTS[1000:].to_csv("events/b.csv.gz", index=False)
    EVENTS.to_parquet("all.parquet")
    EVENTS.to_csv("all.csv", index=False, sep=";", decimal=",")
    return lambda line: (main(["bootstrap", *line.split()]), *capsys.readouterr())


def assert_lifts(found, buckets):
    status, out, err = found
    assert status == 0, err
    result = pybca.bootstrap(EVENTS, FUNCS, by="arm", cluster="user", buckets=buckets, rng=1)
    columns, expected = ["estimate", "low", "high"], result.contrasts(5, "lift").summary()
    np.testing.assert_allclose(pd.read_csv(io.StringIO(out))[columns], expected[columns])
    assert ("buckets" in err) == (buckets is not None)


@pytest.mark.parametrize(
    ("data", "buckets"),
    [("events", 2**14), ("all.csv", None), ("all.parquet", None), ("all.csv --buckets 99", 99)],
)
def test_a_folder_is_reduced_and_a_small_file_is_loaded(run, data, buckets):
    assert_lifts(run(f"{data} {LIFTS}"), buckets)


@pytest.mark.parametrize("data", ["all.parquet", "all.csv --sep ; --decimal ,"])
def test_a_large_file_is_reduced(run, data, monkeypatch):
    monkeypatch.setattr(commands, "_MOST_TEXT_BYTES", 1000)
    monkeypatch.setattr(commands, "_MOST_PARQUET_ROWS", 1000)
    assert_lifts(run(f"{data} {LIFTS}"), 2**14)


def test_the_text_is_the_librarys(run):
    expected = pybca.bootstrap("events", ("spend", "mean"), by="arm", rng=1)
    assert run("events --stat mean:spend --by arm --seed 1")[1].split() == str(expected).split()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--stat mean", "--stat must name a statistic and its columns"),
        ("--stat ratio:spend", "takes 2 columns"),
        ("--stat a=mean:spend --stat a=sum:spend", "is given twice"),
        ("--stat mean:spend --set q=0.5", "which no --stat has"),
        ("--stat mean:cost", "'cost'"),
        ("--stat mean:spend --how lift", "--how needs --contrast"),
        ("--stat mean:spend --contrast 0", "--contrast needs groups"),
        ("--stat mean:spend --by arm --contrast 7", "must be one of '0', '5', '10', but is '7'"),
        ("--stat mean:spend --strata arm --buckets 9", "--buckets can't be used with --strata"),
    ],
)
@pytest.mark.parametrize("data", ["events", "all.csv"])
def test_refusals(run, data, line, message):
    status, out, err = run(f"{data} {line}")
    assert (status, out) == (2, "")
    assert message in err


def test_a_missing_value_is_placed_also_from_a_thread(run):
    EVENTS.assign(spend=EVENTS.spend.mask(EVENTS.index == 4)).to_parquet("events/c.parquet")
    status, _, err = run("events --stat mean:spend --jobs 2")
    assert status == 2
    assert "c.parquet: column 'spend' is missing in row 5" in err
    assert "--nan-policy omit" in err
    assert "5999 rows remain" in run("events --stat mean:spend --nan-policy omit")[1]


def test_p_values_and_errors_are_the_librarys(run):
    result = pybca.bootstrap(EVENTS, FUNCS, by="arm", cluster="user", rng=1).contrasts(5, "lift")
    expected = result.summary(null=0, adjust="holm")[["se", "mc_error", "pvalue"]]
    line = f"all.csv {LIFTS} --null 0 --adjust holm"
    np.testing.assert_allclose(pd.read_csv(io.StringIO(run(line)[1]))[list(expected)], expected)
    assert "pvalue" in run(line.replace("--format csv", ""))[1]
    assert "--adjust needs --null" in run(f"all.csv {LIFTS} --adjust holm")[2]
