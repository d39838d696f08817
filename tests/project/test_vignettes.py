"""Each vignette runs, at reduced size, and its page shows the script's present code."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

FOLDER = Path(__file__).parents[2] / "vignettes"
SCRIPTS = sorted(FOLDER.glob("[0-9]*.py"))


def code_of(page):
    return re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.stem)
def test_vignette(script, tmp_path, paper_data):
    environment = {**os.environ, "PYBCA_QUICK": "1", "MPLBACKEND": "Agg", "PYTHONUTF8": "1"}
    for name in re.findall(r'paper_data\("(\w+)"\)', script.read_text(encoding="utf-8")):
        paper_data(name).to_csv(tmp_path / f"{name}.csv", index=False)
    command = [sys.executable, FOLDER / "build.py", "--out", tmp_path, script.stem]
    run = subprocess.run(
        command, env={**environment, "PYBCA_DATA": str(tmp_path)}, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr
    page = tmp_path / f"{script.stem}.md"
    assert code_of(page) == code_of(FOLDER / page.name), "run make vignettes"
    assert not re.search(r"\| .*\bnan\b", page.read_text(encoding="utf-8"))
    assert list(tmp_path.glob("figures/*.png"))
