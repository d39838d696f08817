"""The studies of pybca's own methods: their code works, and the pages quote their tables."""

import importlib
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

ROOT = Path(__file__).parents[2]
STRETCHED, BAGGING, SCREENED = (
    pd.read_csv(ROOT / "benchmarks" / "results" / f"{name}.csv")
    for name in ("stretched", "bagging", "screened")
)


@pytest.fixture
def study(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    return lambda name: importlib.import_module(f"{name}_study")


def quoted(page, label, count):
    """The numbers of the page's one table row that has this label and that many of them."""
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    (row,) = re.findall(rf"^\| {re.escape(label)} \|((?: \d+\.\d+ \|){{{count}}})$", text, re.M)
    return [float(each) for each in row.replace("|", " ").split()]


@pytest.mark.parametrize("name", STRETCHED.query("set != 'original'")["problem"].unique())
def test_each_further_truth_is_what_large_samples_give(study, name):
    problem = study("stretched").EVERY[name]
    values = [problem.statistic(problem.draw(np.random.default_rng(s), 500)) for s in range(40)]
    assert np.mean(values) == approx(problem.truth, abs=4 * np.std(values) / np.sqrt(40))


@pytest.mark.parametrize(
    ("name", "size", "kept", "table"),
    [
        ("stretched", "--simulations=1", {"SIMULATIONS": {20: 1}}, STRETCHED),
        ("bagging", "--data-sets=12", {"PROBLEMS": ["lasso"], "DUAN_CELLS": []}, BAGGING),
        ("screened", "--runs=2", {"CASES": ["median", "rate, gamma family"]}, SCREENED),
    ],
    ids=["stretched", "bagging", "screened"],
)
def test_a_short_run_gives_the_tables_columns(
    study, name, size, kept, table, tmp_path, monkeypatch
):
    module = study(name)
    for key, value in kept.items():
        whole = getattr(module, key)
        is_subset = isinstance(whole, dict) and isinstance(value, list)
        monkeypatch.setattr(module, key, {k: whole[k] for k in value} if is_subset else value)
    module.main([size, f"--work={tmp_path}", f"--out={tmp_path / 'table.csv'}"])
    short = pd.read_csv(tmp_path / "table.csv")
    assert list(short) == list(table) and set(short["problem"]) <= set(table["problem"])


def test_normal_errors_of_known_sd_are_measured_as_such(study):
    bagged = np.random.default_rng(0).normal(5, 2, size=(400, 1, 50))
    simulated = np.stack([bagged, np.full_like(bagged, 2), bagged - 3.92, bagged + 3.92], axis=2)
    ratio, _, coverage, _ = study("bagging").measures(simulated)[0]
    assert ratio == approx(1, abs=0.02) and coverage == approx(0.95, abs=0.006)


def test_stretched_covers_better_than_bca(study):
    errors = study("stretched").mean_errors(STRETCHED)
    assert (errors.loc[("original", "stretched"), [20, 50]] <= [2.0, 1.3]).all()
    others = study("stretched").mean_errors(STRETCHED.replace("untried", "further")).loc["further"]
    assert (others.loc["stretched", [20, 50]] <= 0.6 * others.loc["bca", [20, 50]]).all()


def test_the_page_quotes_stretched():
    for problem, rows in STRETCHED.groupby("problem"):
        measured = 100 * rows["coverage"].to_numpy()
        assert quoted("which-interval.md", problem, len(rows)) == approx(measured, abs=0.051)


def test_the_page_quotes_bagged_t():
    for problem, rows in BAGGING.groupby("problem"):
        measured = [*rows["ratio"], *rows["coverage"], rows["length"].iloc[1]]
        shown = np.array(quoted("which-standard-error.md", problem, 5))
        assert (np.abs(shown - measured) <= [0.0051, 0.0051, 0.00051, 0.00051, 0.0051]).all()


def test_bagged_t_holds_its_level():
    coverage = BAGGING.query("predictors == 'random' and method == 'bagged_t'")["coverage"]
    assert len(coverage) == 9 and 0.94 <= coverage.mean() <= 0.965 and coverage.min() >= 0.92


def test_screened_gains_where_it_should_and_knows_its_error():
    assert (SCREENED.query("r_squared >= 0.9")["gain"] >= 4).all()
    assert (SCREENED["gain"] >= 1 / 1.25).all() and (SCREENED["within_two_errors"] >= 0.85).all()
    for row in SCREENED.itertuples():
        measured = [row.r_squared, row.gain, row.gain_in_calls, 100 * row.within_two_errors]
        shown = quoted("screened.md", row.problem, 4)
        assert (np.abs(np.subtract(shown, measured)) <= [0.0051, 0.051, 0.051, 0.051]).all()
