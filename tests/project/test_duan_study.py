"""The study's code works, its table supports `blend`, and the page quotes that table."""

import importlib
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pybca

ROOT = Path(__file__).parents[2]
TABLE = pd.read_csv(ROOT / "benchmarks" / "results" / "duan.csv")
MEANS = TABLE.groupby(["selector", "estimator"]).mean()


@pytest.fixture
def study(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    return importlib.import_module("duan_study")


def test_each_design_has_its_correlations_and_r_squared(study):
    assert len(study.CELLS) == 36
    for cell in study.CELLS:
        X, means = study.design(cell)
        lags = np.abs(np.subtract.outer(*[np.arange(X.shape[1])] * 2))
        np.testing.assert_allclose(X.T @ X / 150, cell[1] ** lags, atol=1e-12)
        assert means.mean() == pytest.approx(1)
        assert means.var() / (means.var() + 9) == pytest.approx(cell[2])
        assert (means < means[study.target_row(means)]).sum() == 36


def test_a_short_run_resumes(study, tmp_path, monkeypatch):
    monkeypatch.setattr(study, "CELLS", study.CELLS[:1])
    arguments = ["--data-sets=2", f"--work={tmp_path}", f"--out={tmp_path / 'table.csv'}"]
    study.main(arguments)
    first = pd.read_csv(tmp_path / "table.csv")
    assert set(zip(first["selector"], first["estimator"], strict=True)) == set(MEANS.index)
    monkeypatch.setattr(study, "simulate", lambda *_: pytest.fail("it was run again"))
    study.main(arguments)
    assert pd.read_csv(tmp_path / "table.csv").equals(first)


@pytest.mark.filterwarnings("ignore::pybca.BootstrapWarning")
def test_the_studys_blend_is_the_librarys(study):
    X, means = study.design(study.CELLS[0])
    data = (X, np.random.default_rng(0).normal(means, 3))
    selector = pybca.selector("fast_fsr", at=X[:1])
    rows = [study.analyse(data, selector, seed) for seed in (1, 2)]
    blend = study.summary(np.array(rows), 0).loc["blend"]
    sds = [pybca.bagsd(data, 300, selector, sd_method="blend", rng=seed).sd for seed in (1, 2)]
    assert blend["ratio"] * blend["true_sd"] == pytest.approx(np.mean(sds))


@pytest.mark.parametrize("selector", ["fast_fsr", "adaptive_lasso"])
def test_the_table_is_whole_and_supports_blend(selector):
    rows = TABLE[TABLE["selector"] == selector]
    assert len(rows) == 36 * 9 and rows["data_sets"].min() >= 400
    assert MEANS.loc[selector, "rmse"].idxmin() == "blend"
    assert 0.94 < MEANS.loc[(selector, "blend"), "coverage"] < 0.96


def test_the_page_quotes_the_table():
    page = (ROOT / "docs" / "which-standard-error.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| `(\w+)` \|((?: [\d.]+ \|){4})", page, re.MULTILINE)
    assert len(rows) == 18
    for selector, (name, figures) in zip(
        ["fast_fsr"] * 9 + ["adaptive_lasso"] * 9, rows, strict=True
    ):
        measured = MEANS.loc[(selector, name), ["ratio", "rmse", "coverage", "coverage_of_truth"]]
        shown = [float(each) for each in figures.replace("|", " ").split()]
        assert (np.abs(measured - shown) <= [0.0051, 0.00051, 0.00051, 0.00051]).all()
