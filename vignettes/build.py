"""Run the vignettes and write each one's page. Usage: build.py [--out FOLDER] [NAME ...].

A vignette is a script in cells. After "# %% [markdown]" come comments, which become the text;
after "# %%" comes code, which is shown with what it prints, warns and plots.
"""

import argparse
import contextlib
import io
import re
import sys
import textwrap
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
from common import NO_DATA

import pybca

HERE = Path(__file__).parent


def run_cell(code, namespace, script):
    """The Markdown for what a cell prints and warns."""
    printed = io.StringIO()
    with contextlib.redirect_stdout(printed), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", pybca.BootstrapWarning)
        exec(compile(code, script.name, "exec"), namespace)
    doubts = [str(w.message) for w in caught if w.category is pybca.BootstrapWarning]
    text = printed.getvalue().rstrip()
    blocks = [] if not text else [text if text.startswith("|") else f"```text\n{text}\n```"]
    quoted = (f"> **BootstrapWarning:** {doubt}" for doubt in dict.fromkeys(doubts))
    return blocks + [textwrap.fill(each, 100, subsequent_indent="> ") for each in quoted]


def render(script, out):
    namespace, blocks, figures = {"__name__": "__main__"}, [], {}
    _, *cells = re.split(r"^# %%(.*)\n", script.read_text(encoding="utf-8"), flags=re.MULTILINE)
    for kind, cell in zip(cells[::2], cells[1::2], strict=True):
        if "markdown" in kind:
            blocks.append(re.sub(r"^# ?", "", cell.strip(), flags=re.MULTILINE))
            continue
        blocks += [f"```python\n{cell.strip()}\n```", *run_cell(cell, namespace, script)]
        for number in plt.get_fignums():
            name = f"figures/{script.stem}_{len(figures) + 1}.png"
            figures[name] = plt.figure(number)
            blocks.append(f"![Figure {len(figures)}]({name})")
        plt.close("all")
    (out / "figures").mkdir(parents=True, exist_ok=True)
    for name, figure in figures.items():
        figure.savefig(out / name, dpi=90)
    blocks.append(f"`make vignettes` builds this page from [{script.name}]({script.name}).")
    (out / f"{script.stem}.md").write_text("\n\n".join(blocks) + "\n", encoding="utf-8")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="parts of the scripts' names; by default all")
    parser.add_argument("--out", type=Path, default=HERE)
    arguments = parser.parse_args()
    for script in sorted(HERE.glob("[0-9]*.py")):
        if arguments.names and not any(name in script.name for name in arguments.names):
            continue
        try:
            render(script, arguments.out)
            print(f"built {script.stem}.md")
        except SystemExit as stop:
            if stop.code != NO_DATA:
                raise
            print(f"kept {script.stem}.md as it was", file=sys.stderr)


if __name__ == "__main__":
    main()
