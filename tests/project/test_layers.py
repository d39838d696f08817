"""Imports go only down the layers."""

import ast
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

import pybca
from pybca import _plugin_api

ROOT = Path(__file__).parents[2]
LAYERS = [
    ["_base"],
    ["_math", "_migrations"],
    ["_registry"],
    ["_data"],
    ["_regression"],
    ["_plugin_api"],
    ["_random"],
    ["_designs"],
    ["_statistics", "_replicates"],
    ["_run", "_results"],
    ["_sources"],
    ["_analyses"],
    ["testing", "stats"],
    ["__init__"],
    ["_cli"],
    ["__main__"],
]
HEIGHT = {name: height for height, names in enumerate(LAYERS) for name in names}
PACKAGES = {"pybca": ROOT / "pybca", "pybca_plugins": ROOT / "plugins" / "pybca_plugins"}
SOURCES = sorted((ROOT / "pybca").rglob("*.py"))


def imported_names(path, top):
    """Every dotted name that a file imports, inside functions too."""
    package = ".".join(path.relative_to(top).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def layer_of(path):
    return Path(path.relative_to(ROOT / "pybca").parts[0]).stem


def test_imports_go_down():
    upward = []
    for path in SOURCES:
        for name in imported_names(path, ROOT):
            top, second = [*name.split("."), "__init__"][:2]
            target = HEIGHT.get(second, HEIGHT["__init__"])
            if top == "pybca_plugins" or (top == "pybca" and target > HEIGHT[layer_of(path)]):
                upward.append(f"{path.relative_to(ROOT)} imports {name}")
    assert upward == []


def test_formulas_use_no_pandas_and_no_randomness():
    for path in (ROOT / "pybca" / "_math").glob("*.py"):
        assert not any(name.startswith("pandas") for name in imported_names(path, ROOT)), path
        assert "np.random" not in path.read_text(encoding="utf-8"), path


@pytest.mark.parametrize("folder", ["plugins/example", "vignettes", "examples", "benchmarks"])
def test_users_of_the_library_need_only_its_public_names(folder):
    paths = list((ROOT / folder).rglob("*.py"))
    assert paths
    assert [path for path in paths if "pybca._" in path.read_text(encoding="utf-8")] == []


def test_the_built_in_plugins_reach_the_core_through_one_module():
    paths = PACKAGES["pybca_plugins"].rglob("*.py")
    names = {name for path in paths for name in imported_names(path, ROOT / "plugins")}
    private = {name for name in names if name.startswith("pybca.") and "._" in name}
    assert private == {f"pybca._plugin_api.{name}" for name in _plugin_api.__all__}


def test_no_module_hides_a_public_function():
    assert {layer_of(path) for path in SOURCES} & set(pybca.__all__) <= {"testing", "stats"}


def test_import_leaves_scipys_submodules_for_later():
    code = "import sys, pybca; print('scipy.special' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


def test_import_and_a_serial_run_load_nothing_heavy():
    heavy = ["statsmodels", "sklearn", "matplotlib", "scipy.stats", "joblib", "pybca_plugins"]
    code = (
        "import sys, pybca; str(pybca.bcajack(range(30), 1000, sum, rng=1));"
        f"print([name for name in {heavy} if name in sys.modules])"
    )
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert run.stdout.strip() == "[]"
