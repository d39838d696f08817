"""The studies of pybca's own methods: their code works, and the pages quote their tables."""

import importlib
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

ROOT = Path(__file__).parents[2]
AUTO, BAGGING, SCREENED = (
    pd.read_csv(ROOT / "benchmarks" / "results" / f"{name}.csv")
    for name in ("auto", "bagging", "screened")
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


@pytest.mark.parametrize(
    ("name", "size", "kept", "table"),
    [
        ("auto", "--simulations=1", {}, AUTO),
        ("bagging", "--data-sets=12", {"PROBLEMS": ["lasso"], "DUAN_CELLS": []}, BAGGING),
        ("screened", "--runs=2", {"CASES": ["median", "rate, gamma family"]}, SCREENED),
    ],
    ids=["auto", "bagging", "screened"],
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


def test_the_default_interval_holds_its_level(study):
    errors = study("auto").mean_errors(AUTO)
    assert len(AUTO) >= 40 and errors.loc["all", "auto"] <= min(2, 0.4 * errors.loc["all", "bca"])
    assert AUTO.query("auto < 89")["problem"].tolist() == ["exponential variance of 20"]
    assert (AUTO.query("set == 'easy'")["length"] <= 1.03).all()


def test_the_page_quotes_the_default_interval(study):
    page = (ROOT / "docs" / "which-interval.md").read_text(encoding="utf-8")
    shown = [row for row in AUTO.itertuples() if f"| {row.problem} |" in page]
    assert len(shown) >= 10
    for row in shown:
        assert quoted("which-interval.md", row.problem, 2) == [row.auto, row.bca]
    errors, sizes = study("auto").mean_errors(AUTO), AUTO["set"].value_counts()
    for kind, label in [
        ("first", "hard ones, on which the rule was tuned"),
        ("later", "hard ones, chosen after it was fixed"),
        ("easy", "easy ones"),
    ]:
        figures = quoted("which-interval.md", f"{sizes[kind]} {label}", 3)
        assert figures == approx(errors.loc[kind].tolist(), abs=0.051)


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
        shown = quoted("long-runs.md", row.problem, 4)
        assert (np.abs(np.subtract(shown, measured)) <= [0.0051, 0.051, 0.051, 0.051]).all()
