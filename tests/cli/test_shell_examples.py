"""Run the docs' shell examples in order, and compare what they print."""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

DOCS = Path(__file__).parents[2] / "docs"
EXAMPLE = re.compile(r"^```sh\n(.*?)^```\n(?:\s*^```text\n(.*?)^```)?", re.DOTALL | re.MULTILINE)


@pytest.mark.skipif(shutil.which("bash") is None, reason="needs bash")
@pytest.mark.parametrize("page", ["command-line.md", "large-data.md", "long-runs.md"])
def test_shell_examples_print_what_is_shown(page, tmp_path):
    text = (DOCS / page).read_text(encoding="utf-8")
    examples = EXAMPLE.findall(text)
    if page == "large-data.md":  # Its first example in Python writes the files.
        code = text.split("```python")[1].split("```")[0]
        subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    assert examples
    for code, shown in examples:
        run = subprocess.run(
            ["bash", "-eo", "pipefail", "-c", code],
            cwd=tmp_path,
            env={**os.environ, "PATH": path, "PYTHONUTF8": "1"},
            capture_output=True,
            encoding="utf-8",
        )
        assert run.returncode == 0, run.stderr
        assert run.stdout.split() == shown.split()
        assert "pybca: warning" not in run.stderr
