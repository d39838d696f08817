"""Sphinx's settings. `make docs` builds the site from the project's root, to take in the vignettes.

The pages hold no directives, so that they read as plain Markdown. The navigation is made from the
links in index.md, and the API reference from the docstrings.
"""

import inspect
import re
import shutil
from functools import cached_property
from pathlib import Path
from types import FunctionType

import pybca
import pybca_plugins

DOCS = Path(__file__).parent
GENERATED = DOCS / "reference"
LINK = re.compile(r"\]\(([^)#]+)\.md\)")

project, version = "pybca", pybca.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "numpydoc"]
root_doc = "docs/index"
include_patterns = ["docs/**", "vignettes/*.md", "vignettes/figures/**"]
default_role = "py:obj"
myst_heading_anchors = 3
add_module_names, autodoc_typehints, autosummary_generate = False, "none", False
numpydoc_show_class_members = False
html_theme, html_title = "pydata_sphinx_theme", "pybca"
html_show_copyright = html_show_sourcelink = html_copy_source = False
html_theme_options = {"header_links_before_dropdown": 7, "navigation_with_keys": False}
html_sidebars = {"docs/index": [], "docs/start": []}


def heading(title, mark="="):
    return f"{title}\n{mark * len(title)}\n\n"


def toctree(pages, option):
    return f".. toctree::\n   {option}\n\n" + "".join(f"   {page}\n" for page in pages) + "\n"


def write(name, text):
    (GENERATED / f"{name}.rst").write_text(text, encoding="utf-8")
    return f"/docs/reference/{name}"


def own_members(kind):
    """Its methods and properties, less those that come from pandas or Python."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith("pybca")]
    found = {
        name: each for base in ours[::-1] for name, each in vars(base).items() if name[0] != "_"
    }
    described = (property, cached_property, FunctionType)
    return sorted((name, each) for name, each in found.items() if isinstance(each, described))


def object_page(page, title, module, name, *, members=True):
    value = getattr(module, name)
    text = f".. currentmodule:: {module.__name__}\n\n"
    text += f".. auto{'class' if inspect.isclass(value) else 'function'}:: {name}\n"
    for key, member in own_members(value) if inspect.isclass(value) and members else ():
        text += f"\n   .. auto{'method' if inspect.isfunction(member) else 'property'}:: {key}\n"
    return write(page, heading(title) + text)


def group_page(title, module, names):
    pages = [object_page(f"{module.__name__}.{name}", name, module, name) for name in names]
    table = f".. currentmodule:: {module.__name__}\n\n.. autosummary::\n   :nosignatures:\n\n"
    table += "".join(f"   {name}\n" for name in names) + "\n"
    return write(
        title.lower().replace(" ", "-"), heading(title) + table + toctree(pages, ":hidden:")
    )


def plugin_page(title, kind, factories):
    pages = [
        object_page(
            f"{kind}.{name}",
            f"``{kind}('{name}')``",
            inspect.getmodule(factory),
            factory.__name__,
            members=False,
        )
        for name, factory in sorted(factories.items())
    ]
    return write(kind, heading(title) + toctree(pages, ":maxdepth: 1"))


def reference_pages():
    public = {name: getattr(pybca, name) for name in sorted(pybca.__all__, key=str.lower)}
    return [
        group_page("Functions", pybca, [k for k, v in public.items() if inspect.isfunction(v)]),
        group_page("Classes", pybca, [k for k, v in public.items() if inspect.isclass(v)]),
        group_page("Built-in statistics", pybca.stats, pybca.stats.__all__),
        plugin_page("Built-in selectors", "selector", pybca_plugins.pybca_selectors()),
        plugin_page("Built-in families", "family", pybca_plugins.pybca_families()),
        group_page("Checks for plugin authors", pybca.testing, pybca.testing.__all__),
    ]


def section_pages():
    """A page for each heading of index.md that lists several, and else the one that it lists."""
    for section in (DOCS / "index.md").read_text(encoding="utf-8").split("\n## ")[1:]:
        title, _, body = section.partition("\n")
        pages = [f"/docs/{link}".replace("/docs/../", "/") for link in LINK.findall(body)]
        listing = heading(title) + toctree(pages, ":maxdepth: 2")
        page = (
            pages[0] if len(pages) == 1 else write(f"section-{title.split()[0].lower()}", listing)
        )
        yield f"{title} <{page}>"


def setup(app):
    shutil.rmtree(GENERATED, ignore_errors=True)
    GENERATED.mkdir()
    vignettes = sorted(path.stem for path in (DOCS.parent / "vignettes").glob("[0-9]*.md"))
    additions = {
        root_doc: toctree(section_pages(), ":hidden:"),
        "docs/api": toctree(reference_pages(), ":maxdepth: 1"),
        "vignettes/README": toctree(vignettes, ":hidden:"),
    }

    def add_navigation(app, page, source):
        if page in additions:
            directive = f"\n\n```{{eval-rst}}\n{additions[page]}```\n"
            # Before the first subheading, so that it belongs to the page and not to a section.
            start, mark, rest = source[0].partition("\n## ")
            source[0] = start + directive + mark + rest

    def add_front_page(app, failure):
        refresh = f'<meta http-equiv="refresh" content="0; url={root_doc}.html">'
        (Path(app.outdir) / "index.html").write_text(refresh, encoding="utf-8")

    app.connect("source-read", add_navigation)
    app.connect("build-finished", add_front_page)
