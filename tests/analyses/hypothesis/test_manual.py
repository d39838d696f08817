"""docs/tests.md: its command prints what is shown, and its levels are those of the study."""

import importlib
import re
from pathlib import Path

import pandas as pd
from pytest import approx

from pybca._cli import main

ROOT = Path(__file__).parents[3]
PAGE = (ROOT / "docs" / "tests.md").read_text(encoding="utf-8")
LEVELS = pd.read_csv(ROOT / "benchmarks" / "results" / "hypothesis.csv", index_col="problem")


def first_block(language):
    return re.search(rf"^```{language}\n(.*?)^```", PAGE, re.DOTALL | re.MULTILINE)[1]


def test_the_command_prints_what_the_function_does(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(first_block("python"), {})
    capsys.readouterr()
    assert main(first_block("sh").split()[1:]) == 0
    printed = capsys.readouterr().out.replace("'", "")  # A file's labels are text.
    assert printed.split() == first_block("text").split()


def test_the_page_quotes_the_study():
    rows = dict(re.findall(r"^\| ([^|]+) \| (\d+\.\d) \|$", PAGE, re.MULTILINE))
    assert len(rows) >= 12
    assert list(map(float, rows.values())) == approx(LEVELS.rejected[[*rows]].tolist(), abs=0.051)


def test_a_short_run_of_the_study_gives_its_table(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    out = tmp_path / "table.csv"
    importlib.import_module("hypothesis_study").main(
        ["--trials=2", f"--work={tmp_path}", f"--out={out}"]
    )
    short = pd.read_csv(out, index_col="problem")
    assert list(short) == list(LEVELS) and short.index.equals(LEVELS.index)
