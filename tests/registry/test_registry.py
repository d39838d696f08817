"""Families and selectors by name: from entry points, and from register."""

import importlib.metadata
import sys
import types
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pytest
from sklearn.linear_model import LinearRegression

import pybca
from pybca import _registry

SOUND = """
import pybca

class Scaled:
    def __init__(self, factor={factor}):
        self.factor = factor

    def fit(self, x):
        return lambda data: self.factor * data.mean()

@pybca.hookimpl
def pybca_selectors():
    return {{{name!r}: Scaled}}
"""
HOOK = "import pybca\n@pybca.hookimpl\ndef {}():\n    {}\n"
FAULTS = {
    "import no_such_dependency": "ModuleNotFoundError: No module named 'no_such_dependency'",
    "def (": "SyntaxError",
    "raise SystemExit(3)": "SystemExit",
    "def pybca_families(): return {}": "marked with @pybca.hookimpl",
    HOOK.format("pybca_familys", "return {}"): "unknown hook 'pybca_familys'",
    HOOK.format("pybca_families", "return [dict]"): "must return a dict from name to factory",
    HOOK.format("pybca_families", "return {'odd': 3}"): "must return a dict from name to factory",
    HOOK.format("pybca_families", "{'forgotten': dict}"): "must return a dict from name to factory",
    SOUND.format(name="half", factor=1) + HOOK.format("pybca_families", "1 / 0"): "ZeroDivision",
}


@pytest.fixture(autouse=True)
def _fresh_registry(monkeypatch):
    monkeypatch.setattr(_registry, "_state", cache(_registry._state.__wrapped__))


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Write a package's module and metadata, as pip would."""
    monkeypatch.syspath_prepend(tmp_path)
    packages = []

    def write(package, source, point=None):
        (tmp_path / f"{package}.py").write_text(source)
        folder = tmp_path / f"{package}-1.0.dist-info"
        folder.mkdir()
        (folder / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: 1.0\n")
        (folder / "entry_points.txt").write_text(f"[pybca]\n{point or package} = {package}\n")
        packages.append(package)
        importlib.invalidate_caches()

    yield write
    for package in packages:
        sys.modules.pop(package, None)


def module(source, name="mine"):
    made = types.ModuleType(name)
    exec(source, vars(made))
    return made


def estimate(func):
    return pybca.replicate(np.arange(5.0), 2, func, rng=1).t0


def others():
    return pybca.plugins().query("provider != 'pybca'").to_numpy().tolist()


def test_the_table_lists_the_built_ins_in_order():
    table = pybca.plugins()
    assert list(table.columns) == ["kind", "name", "provider"]
    assert table.equals(table.sort_values(["kind", "name"], ignore_index=True))
    names = table.query("provider == 'pybca'").groupby("kind")["name"].agg(" ".join)
    assert names.pop("statistic").split() == sorted(pybca.stats.__all__)
    assert names.to_dict() == {
        "family": "ar gamma logistic multivariate_normal normal poisson residual scipy "
        "variance_ratio wild",
        "selector": "adaptive_lasso backward estimator fast_fsr forward glm lasso ols polynomial "
        "stepwise subsets",
    }


@pytest.mark.parametrize(
    ("kind", "call", "nearest"),
    [
        ("family", lambda: pybca.family("poison"), "poisson"),
        ("family", lambda: pybca.replicate([1.0, 2.0], 2, max, family="Normal"), "normal"),
        ("selector", lambda: pybca.selector("laso"), "lasso"),
        ("selector statistic", lambda: estimate("foward"), "forward"),
    ],
)
def test_an_unknown_name_lists_the_known_ones_and_the_nearest(kind, call, nearest):
    with pytest.raises(pybca.InputError, match=f"Did you mean '{nearest}'") as refusal:
        call()
    for each in pybca.plugins().itertuples():
        assert (repr(each.name) in str(refusal.value)) == (each.kind in kind)


def test_an_unknown_option_lists_the_known_ones():
    with pytest.raises(pybca.InputError, match=r"critereon.*Its options are: .*'criterion'"):
        pybca.selector("lasso", critereon="cp")


def test_an_installed_package_is_loaded_on_first_use(install):
    install("doubler", SOUND.format(name="double", factor=2))
    assert estimate(np.mean) == 2 and "doubler" not in sys.modules
    assert (estimate("double"), estimate(pybca.selector("double", factor=5))) == (4, 10)
    assert ["selector", "double", "doubler"] in others()


@pytest.mark.parametrize(("source", "reason"), FAULTS.items(), ids=range(len(FAULTS)))
def test_a_broken_package_is_reported_once_and_disables_only_itself(install, source, reason):
    install("a_sound", SOUND.format(name="double", factor=2))
    install("broken", source)
    install("c_sound", SOUND.format(name="triple", factor=3))
    with pytest.warns(pybca.BootstrapWarning, match=f"'broken'.* is disabled.*{reason}") as caught:
        providers = set(pybca.plugins()["provider"])
    assert len(caught) == 1 and caught[0].filename == __file__
    assert "broken" not in providers
    assert (estimate("double"), estimate("triple"), estimate("ols")[0]) == (4, 6, pytest.approx(2))


def test_a_package_may_use_the_registry_as_it_is_imported(install):
    source = SOUND.format(name="double", factor=2) + "BASE = pybca.selector('lasso')\n"
    install("builder", source)
    assert estimate("double") == 4
    assert isinstance(sys.modules["builder"].BASE, pybca.Selector)


def test_a_package_that_uses_the_registry_may_be_imported_first(install):
    source = "import pybca\nBASE = pybca.selector('lasso')\n" + SOUND.format(
        name="double", factor=2
    )
    install("builder", source)
    importlib.import_module("builder")
    assert estimate("double") == 4


def test_loading_goes_on_after_an_interruption(install, monkeypatch):
    slow = "import os\nif os.environ.pop('INTERRUPT', None): raise KeyboardInterrupt\n"
    install("slow", slow + SOUND.format(name="double", factor=2))
    monkeypatch.setenv("INTERRUPT", "once")
    with pytest.raises(KeyboardInterrupt):
        pybca.plugins()
    assert estimate("double") == 4


def test_threads_wait_for_the_plugins_to_load(install):
    install("slow", "import time\ntime.sleep(0.05)\n" + SOUND.format(name="double", factor=2))
    with ThreadPoolExecutor(3) as pool:
        assert [each.factor for each in pool.map(pybca.selector, ["double"] * 3)] == [2, 2, 2]


def test_entry_points_of_one_name_are_all_loaded(install):
    install("first", SOUND.format(name="double", factor=2), point="pybca_builtins")
    install("second", SOUND.format(name="triple", factor=3), point="pybca_builtins")
    assert (estimate("double"), estimate("triple"), estimate("ols")[0]) == (4, 6, pytest.approx(2))


def test_a_name_that_two_packages_claim_is_refused_and_the_rest_work(install):
    install("rival", SOUND.format(name="lasso", factor=2))
    install("other", SOUND.format(name="lasso", factor=3))
    with pytest.raises(pybca.InputError, match=r"'lasso' is claimed by more") as refusal:
        pybca.selector("lasso")
    assert "'rival'" in str(refusal.value) and "'other'" in str(refusal.value)
    assert sorted(pybca.plugins().query("name == 'lasso'")["provider"]) == ["other", "rival"]
    assert estimate("ols")[0] == pytest.approx(2)


def test_a_module_is_registered_once():
    before, plugin = others(), module(SOUND.format(name="double", factor=2))
    pybca.register(plugin)
    pybca.register(plugin)
    assert estimate("double") == 4
    assert [row for row in others() if row not in before] == [["selector", "double", "mine"]]


def test_an_object_is_registered_and_kinds_have_names_of_their_own():
    class Presets:
        @pybca.hookimpl(specname="pybca_families")
        def exact(self):
            return {"lasso": lambda: pybca.family("normal", sigma=1e-9)}

    pybca.register(Presets())
    assert ["family", "lasso", "Presets"] in others()
    drawn = pybca.replicate(np.arange(5.0), 3, np.max, family="lasso", rng=1)
    assert drawn.tt == pytest.approx(2)


def test_registering_an_installed_package_changes_nothing(install):
    install("doubler", SOUND.format(name="double", factor=2))
    pybca.register(importlib.import_module("doubler"))
    assert [row for row in others() if row[1] == "double"] == [["selector", "double", "doubler"]]


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (
            SOUND.format(name="taken", factor=2)
            + HOOK.format("pybca_families", "return {'a': dict}"),
            "'taken' is claimed by more than one plugin: 'mine', 'first'",
        ),
        *list(FAULTS.items())[3:],
    ],
    ids=range(len(FAULTS) - 2),
)
def test_a_refused_plugin_adds_nothing(source, message):
    pybca.register(module(SOUND.format(name="taken", factor=1), "first"))
    before = pybca.plugins()
    with pytest.raises(pybca.InputError, match=message):
        pybca.register(module(source))
    assert pybca.plugins().equals(before)


def test_a_class_is_refused_with_the_way_out():
    class Plugin:
        @pybca.hookimpl
        def pybca_families(self):
            return {}

    with pytest.raises(pybca.InputError, match=r"Pass Plugin\(\)"):
        pybca.register(Plugin)


@pytest.mark.parametrize(
    ("name", "hook"), [("mean", "statistics"), ("mean", "selectors"), ("lasso", "selectors")]
)
@pytest.mark.parametrize("is_installed", [True, False])
def test_a_built_in_name_yields_to_a_third_partys(install, name, hook, is_installed):
    source = SOUND.format(name=name, factor=3).replace("pybca_selectors", f"pybca_{hook}")
    install("rival", source) if is_installed else pybca.register(module(source, "rival"))
    assert estimate(name) == 6
    providers = pybca.plugins().query(f"name == '{name}' and kind == '{hook[:-1]}'")["provider"]
    assert providers.tolist() == ["rival"]


def test_a_selector_wins_over_a_statistic_of_its_name_unless_it_is_built_in():
    source = SOUND.format(name="ols", factor=3).replace("pybca_selectors", "pybca_statistics")
    pybca.register(module(source))
    assert estimate("ols") == 6
    pybca.register(module(SOUND.format(name="ols", factor=5)))
    assert (estimate("ols"), estimate(pybca.statistic("ols"))) == (10, 6)


def test_the_core_keeps_using_its_own_selectors():
    X = np.random.default_rng(0).normal(size=(30, 3))
    before = pybca.prediction_error(X, 20, LinearRegression(), rng=1)
    pybca.register(module(SOUND.format(name="estimator", factor=3)))
    assert pybca.prediction_error(X, 20, LinearRegression(), rng=1).equals(before)
