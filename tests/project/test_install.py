"""pybca, installed outside the checkout, runs the README's examples and the demo."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def python(*arguments, **options):
    run = subprocess.run(
        [sys.executable, *map(str, arguments)], capture_output=True, encoding="utf-8", **options
    )
    assert run.returncode == 0, run.stderr
    return run.stdout


def wheel(folder):
    python("-m", "hatchling", "build", "-t", "wheel", "-d", folder, cwd=ROOT)
    return next(folder.glob("*.whl"))


def git_url(folder):
    if not (ROOT / ".git").exists():
        pytest.skip("this copy of the source is not a git checkout")
    return f"git+{ROOT.as_uri()}"


@pytest.mark.parametrize("source", [wheel, git_url])
def test_readme_without_extras(source, tmp_path):
    target = tmp_path / "site"
    options = ["--no-deps", "--no-build-isolation", "--no-index", "--target", target]
    python("-m", "pip", "install", *options, source(tmp_path))
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    examples = re.findall(r"```python\n(.*?)```\s*```text\n(.*?)```", readme, re.DOTALL)
    code, shown = map("".join, zip(*examples, strict=True))
    extras = ["matplotlib", "sklearn", "numba", "pyarrow", "polars", "dask", "duckdb", "rdata"]
    without_extras = f"import sys; sys.modules.update(dict.fromkeys({extras}))\n"
    where = "pybca.selector('lasso'); print(pybca.__file__, sys.modules['pybca_plugins'].__file__)"
    environment = {**os.environ, "PYTHONPATH": str(target), "PYTHONUTF8": "1"}
    *printed, paths = python(
        "-c", without_extras + code + where, cwd=tmp_path, env=environment
    ).splitlines()
    assert " ".join(printed).split() == shown.split()
    assert paths.count(str(target)) == 2
    assert len(list(target.glob("pybca*/py.typed"))) == 2


def test_demo(tmp_path):
    printed = python(ROOT / "examples" / "demo.py", tmp_path, env={**os.environ, "PYTHONUTF8": "1"})
    assert "95% BCa interval: 0.4350 to 0.5598" in printed
    assert re.search(r"bagged prediction \d+\.\d, standard error \d", printed)
    assert len(list(tmp_path.glob("*.png"))) == 6
