"""Run the examples in the README and the docs, and compare what they print."""

import contextlib
import io
import re
from pathlib import Path

import pytest

import pybca

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(
    r"^```python\n(.*?)^```\n(?:\s*^```text\n(.*?)^```)?", re.DOTALL | re.MULTILINE
)
WITH_EXAMPLES = [page for page in PAGES if EXAMPLE.search(page.read_text(encoding="utf-8"))]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]


@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.name)
def test_examples_run_and_print_what_is_shown(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "example"}
    for code, shown in EXAMPLE.findall(page.read_text(encoding="utf-8")):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(code, page.name, "exec"), namespace)
        if shown:
            assert printed.getvalue().split() == shown.split()


@pytest.mark.parametrize(
    "page", [*PAGES, *sorted((ROOT / "vignettes").glob("*.md"))], ids=lambda page: page.name
)
def test_links_lead_to_files_and_headings(page):
    links = re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text(encoding="utf-8"))
    for name, anchor in links:
        target = page.parent / name if name else page
        assert target.exists()
        assert not anchor or anchor in anchors(target)


def test_the_manual_lists_the_warnings_of_the_source():
    files = [*(ROOT / "pybca").rglob("*.py"), *(ROOT / "plugins" / "pybca_plugins").rglob("*.py")]
    source = "".join(file.read_text(encoding="utf-8") for file in files)
    issued = re.findall(r'\b(?:[Dd]iagnostic|flagged)\(\s*"(\w+)"', source)
    page = (ROOT / "docs" / "when-it-fails.md").read_text(encoding="utf-8")
    cells = re.findall(r"^\| (`\w+`(?:, `\w+`)*) \|", page, re.MULTILINE)
    assert set(re.findall(r"\w+", " ".join(cells))) - {"on_error"} == {*issued, "other"}


def test_the_manual_lists_every_page():
    index = (ROOT / "docs" / "index.md").read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"({page.name})" not in index] == ["index.md"]


@pytest.mark.parametrize("name", pybca.__all__)
def test_every_public_name_has_an_example_and_is_in_the_reference(name):
    assert ">>>" in getattr(pybca, name).__doc__
    assert f"`{name}" in (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
