"""The study's code works, its table meets the targets, and the page quotes that table."""

import importlib
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pybca

ROOT = Path(__file__).parents[2]
TABLE = pd.read_csv(ROOT / "benchmarks" / "results" / "coverage.csv")
CELLS = TABLE.set_index(["problem", "n", "method"]).sort_index()


@pytest.fixture
def study(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    return importlib.import_module("coverage_study")


@pytest.mark.parametrize("name", TABLE["problem"].unique())
def test_each_truth_is_what_a_large_sample_gives(study, name):
    problem = study.PROBLEMS[name]
    samples = [problem.draw(np.random.default_rng(seed), 20_000) for seed in range(30)]
    values = [problem.statistic(x) for x in samples]
    assert np.mean(values) == pytest.approx(problem.truth, abs=4 * np.std(values) / np.sqrt(30))
    sample, func = problem.for_scipy(samples[0])
    assert func(sample, axis=-1) == pytest.approx(values[0])


@pytest.mark.parametrize("name", ["exponential mean", "lognormal mean", "normal variance"])
def test_each_family_estimates_the_same_truth_from_data_and_from_bb(study, name):
    problem = study.PROBLEMS[name]
    model = problem.parametric
    y = model.transform(problem.draw(np.random.default_rng(0), 20_000))
    drawn = pybca.replicate(y, 30, model.statistic, family=model.family, rng=1)
    assert drawn.t0 == pytest.approx(problem.truth, abs=4 * drawn.tt.std())
    assert list(map(model.of_sufficient(y), drawn.bb)) == pytest.approx(drawn.tt.tolist())


def test_misses_are_counted_on_their_own_side(study):
    pairs = np.array([[0, 2], [2, 3], [-1, 0], [-2, 0], [np.nan, 2], [1, np.inf]])
    row = study.summary(pairs[:, None], 1, ["only"]).iloc[0]
    shares = row[["coverage", "miss_low", "miss_high", "undefined", "infinite"]]
    assert (6 * shares).tolist() == pytest.approx([2, 1, 2, 1, 1])
    assert row["median_length"] == 2
    assert row["coverage_se"] == pytest.approx(np.sqrt(2 / 9 / 6))


def test_a_short_run_has_every_cell_and_resumes(study, tmp_path, monkeypatch):
    monkeypatch.setattr(study, "SIZES", (20,))
    arguments = ["--simulations=1", f"--work={tmp_path}", f"--out={tmp_path / 'table.csv'}"]
    study.main(arguments)
    first = pd.read_csv(tmp_path / "table.csv")
    keys = ["problem", "n", "method"]
    assert first[keys].equals(TABLE.query("n == 20")[keys])
    monkeypatch.setattr(study, "simulate", lambda *_: pytest.fail("it was run again"))
    study.main(arguments)
    assert pd.read_csv(tmp_path / "table.csv").equals(first)


def test_the_table_is_whole(study):
    assert set(CELLS.index) == {
        (name, n, method)
        for name, problem in study.PROBLEMS.items()
        for n in study.SIZES
        for method in study.methods_for(problem)
    }
    assert len(study.PROBLEMS) >= 10 and TABLE["simulations"].min() >= 1000


def test_the_recommended_interval_halves_the_error_of_bca(study):
    headline = TABLE[TABLE["problem"].isin(study.HEADLINE) & (TABLE["n"] == 20)]
    assert (headline["simulations"] == 4000).all()
    error = (headline["coverage"] - 0.95).abs().groupby(headline["method"]).mean()
    assert error["studentized"] <= error["bca"] / 2


def test_the_page_quotes_the_table():
    page = (ROOT / "docs" / "which-interval.md").read_text(encoding="utf-8")
    errors = 100 * (CELLS["coverage"] - 0.95).abs().groupby(["method", "n"]).mean()
    rows = re.findall(r"^\| `(\w+)` \| ([\d. |]+) \|$", page, re.MULTILINE)
    assert len(rows) == 10
    for method, figures in rows:
        shown = [float(each) for each in figures.split("|")]
        assert shown == pytest.approx(errors[method].tolist(), abs=0.051)
