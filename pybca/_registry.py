"""The registry of families, selectors and statistics, on pluggy."""

import inspect
import sys
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeVar, overload

import pandas as pd
import pluggy

from ._base import Family, InputError, Selector, listed, one_of, refuse_class, show, warn

_Hook = TypeVar("_Hook", bound=Callable[..., object])
_hookimpl = pluggy.HookimplMarker("pybca")
_hookspec = pluggy.HookspecMarker("pybca")
_HOOKS = {
    "family": "pybca_families",
    "selector": "pybca_selectors",
    "statistic": "pybca_statistics",
}
_OURS = "pybca"
# The factories that the core itself provides, by kind and name.
CORE: dict[str, Mapping[str, Callable[..., Any]]] = {}
_entry_point_lock = threading.RLock()


@overload
def hookimpl(function: _Hook, **options: Any) -> _Hook: ...
@overload
def hookimpl(function: None = None, **options: Any) -> Callable[[_Hook], _Hook]: ...
def hookimpl(function: Any = None, **options: Any) -> Any:
    """Mark a hook: ``pybca_families``, ``pybca_selectors`` or ``pybca_statistics``.

    Each returns a dict from name to factory. A factory takes the user's options as keywords, and
    returns a `Family`, a `Selector` or a statistic.

    Parameters
    ----------
    function : callable, optional
        The hook. Leave it out to give options, as in ``@hookimpl(specname=...)``.
    **options : object
        Those of pluggy's marker, such as ``specname``.

    Returns
    -------
    callable
        The marked hook, or a decorator that marks one.

    Examples
    --------
    >>> import pybca
    >>> class Presets:
    ...     @pybca.hookimpl
    ...     def pybca_selectors(self):
    ...         return {"cubic": lambda at=None: pybca.selector("polynomial", degrees=[3], at=at)}
    >>> pybca.register(Presets())
    >>> pybca.selector("cubic", at=[0.5]).degrees
    (3,)
    """
    return _hookimpl(function, **options)


class _Specification:
    """These are the hooks that a plugin may have."""

    @_hookspec
    def pybca_families(self) -> Any:
        """Return a dict from each family's name to its factory."""

    @_hookspec
    def pybca_selectors(self) -> Any:
        """Return a dict from each selector's name to its factory."""

    @_hookspec
    def pybca_statistics(self) -> Any:
        """Return a dict from each statistic's name to its factory."""


@dataclass(frozen=True)
class _Entry:
    """This is one name that a plugin offers."""

    kind: str
    name: str
    provider: str
    factory: Callable[..., Any]
    plugin: object


def _entries_of(plugin: object, provider: str) -> list[_Entry]:
    """Call one plugin's hooks, in a manager of its own so that its faults touch no other."""
    manager = pluggy.PluginManager("pybca")
    manager.add_hookspecs(_Specification)
    manager.register(plugin, name=provider)
    manager.check_pending()
    if not manager.get_hookcallers(plugin):
        raise ValueError(f"it has no {' or '.join(_HOOKS.values())} marked with @pybca.hookimpl")
    entries = []
    for kind, hook in _HOOKS.items():
        caller = getattr(manager.hook, hook)
        # pluggy leaves out a None, which here means a forgotten return.
        for offered in caller() or [None] * len(caller.get_hookimpls()):
            if not isinstance(offered, Mapping) or not all(
                isinstance(name, str) and callable(factory) for name, factory in offered.items()
            ):
                raise ValueError(
                    f"{hook} must return a dict from name to factory, but returned {show(offered)}"
                )
            entries += [_Entry(kind, name, provider, offered[name], plugin) for name in offered]
    return entries


@cache
def _state() -> tuple[list[_Entry], list[Any]]:
    """Return the known entries, and the entry points still to be loaded."""
    from importlib.metadata import entry_points

    return [], list(entry_points(group="pybca"))


def _is_being_imported(module: str) -> bool:
    return getattr(getattr(sys.modules.get(module), "__spec__", None), "_initializing", False)


def _load_entry_point(point: Any, entries: list[_Entry]) -> list[str]:
    """Add an installed plugin's entries, or return the warning that it is broken."""
    provider = point.dist.name if point.dist else point.name
    try:
        plugin = point.load()
        if not any(entry.plugin is plugin for entry in entries):
            entries += _entries_of(plugin, provider)
    except (Exception, SystemExit) as failure:
        return [
            f"The plugin {point.name!r} ({point.value}, from {provider}) is disabled, because "
            f"it failed to load: {type(failure).__name__}: {failure}. Mend or uninstall it."
        ]
    return []


def _known_entries() -> list[_Entry]:
    """Return every plugin's entries. The first call loads the installed plugins."""
    broken = []
    with _entry_point_lock:
        entries, waiting = _state()
        # A plugin may call this as it is imported, before its own hooks exist: those must wait.
        while ready := [i for i, each in enumerate(waiting) if not _is_being_imported(each.module)]:
            point = waiting.pop(ready[0])
            try:
                broken += _load_entry_point(point, entries)
            except KeyboardInterrupt:
                waiting.append(point)
                raise
    warn(broken)
    return entries


def register(plugin: object) -> None:
    """Add the plugins of a module or object that has ``@pybca.hookimpl`` hooks.

    Installed packages need no such call: they are found through the entry-point group ``pybca``.

    Parameters
    ----------
    plugin : module or object
        What holds the hooks. Registering it again does nothing.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> class Midrange:
    ...     def fit(self, x): return lambda data: (data.min() + data.max()) / 2
    >>> class Plugin:
    ...     @pybca.hookimpl
    ...     def pybca_selectors(self): return {"midrange": Midrange}
    >>> pybca.register(Plugin())
    >>> "midrange" in set(pybca.plugins()["name"])
    True
    """
    refuse_class("plugin", plugin)
    known = _known_entries()
    if any(entry.plugin is plugin for entry in known):
        return
    provider = getattr(plugin, "__name__", type(plugin).__name__)
    try:
        entries = _entries_of(plugin, provider)
    except Exception as failure:
        raise InputError(
            f"The plugin {provider!r} can't be registered: {type(failure).__name__}: {failure}."
        ) from failure
    for entry in entries:
        _refuse_clash(_without_overridden([entry, *_entries_named(entry.kind, entry.name)]))
    known.extend(entries)


def _without_overridden(entries: list[_Entry]) -> list[_Entry]:
    """Drop each built-in entry whose name a third party has taken, perhaps before we did."""
    taken = {(each.kind, each.name) for each in entries if each.provider != _OURS}
    return [e for e in entries if e.provider != _OURS or (e.kind, e.name) not in taken]


def _in_force() -> list[_Entry]:
    """Return the entries that names refer to, among the core's own and the plugins'."""
    core = [
        _Entry(kind, name, _OURS, factory, None)
        for kind, factories in CORE.items()
        for name, factory in factories.items()
    ]
    return _without_overridden([*core, *_known_entries()])


def names(*kinds: str) -> list[str]:
    """Return the registered names of these kinds, sorted."""
    return sorted({entry.name for entry in _in_force() if entry.kind in kinds})


def _entries_named(kind: str, name: str) -> list[_Entry]:
    return [entry for entry in _in_force() if (entry.kind, entry.name) == (kind, name)]


def _refuse_clash(entries: list[_Entry]) -> None:
    if len(entries) > 1:
        raise InputError(
            f"The {entries[0].kind} name {entries[0].name!r} is claimed by more than one plugin: "
            f"{listed(entry.provider for entry in entries)}. Rename or uninstall one, or pass "
            "the object itself."
        )


def _build(kind: str, name: str, options: dict[str, Any]) -> Any:
    """Call the factory of this name with the user's options."""
    entries = _entries_named(kind, name) or _entries_named(kind, one_of(kind, name, names(kind)))
    _refuse_clash(entries)
    signature = inspect.signature(entries[0].factory)
    try:
        signature.bind(**options)
    except TypeError as mismatch:
        raise InputError(
            f"The {kind} {name!r} can't take these options: {mismatch}. "
            f"Its options are: {listed(signature.parameters, most=50) or 'none'}."
            + f" Give them as pybca.{kind}({name!r}, ...)."
            * (not options)
        ) from None
    return entries[0].factory(**options)


def family(name: str, /, **options: Any) -> Family:
    """Return the registered family of this name, with its options.

    Parameters
    ----------
    name : str
        A name that `plugins` lists as a family.
    **options : object
        The family's own options. An unknown one is refused, with a list of those that it has.

    Returns
    -------
    Family
        The family, not yet fitted to any data.

    Examples
    --------
    >>> import pybca
    >>> known_sd = pybca.family("normal", sigma=2.0)
    >>> pybca.replicate([4.1, 5.3, 9.0, 6.2], 500, max, family=known_sd, rng=1).bb.shape
    (500, 1)
    """
    built: Family = _build("family", name, options)
    return built


def selector(name: str, /, **options: Any) -> Selector:
    """Return the registered selector of this name, with its options, to pass as ``func``.

    Parameters
    ----------
    name : str
        A name that `plugins` lists as a selector.
    **options : object
        The selector's own options. An unknown one is refused, with a list of those that it has.

    Returns
    -------
    Selector
        The selector, not yet fitted to any data.

    Examples
    --------
    >>> import pybca
    >>> from sklearn.datasets import load_diabetes
    >>> fit = pybca.selector("ols", target="adj_r2")
    >>> round(pybca.replicate(load_diabetes(return_X_y=True), 200, fit, rng=1).t0, 3)
    0.507
    """
    built: Selector = _build("selector", name, options)
    return built


def statistic(name: str, /, **options: Any) -> Any:
    """Return the registered statistic of this name, with its options, to pass as ``func``.

    Parameters
    ----------
    name : str
        One of `pybca.stats`, or a name from a plugin's ``pybca_statistics`` hook.
    **options : object
        The statistic's own options.

    Returns
    -------
    object
        A statistic, whose protocol is that of a `Selector`. What its ``fit`` returns may also have
        ``jackknife()``, which gives the n values without each row.

    Examples
    --------
    >>> import pybca
    >>> pybca.replicate([1.0, 2.0, 6.0], 100, pybca.statistic("var", ddof=1), rng=1).t0
    7.0
    """
    return _build("statistic", name, options)


def selector_or_statistic(name: str) -> Any:
    """Return what ``func=name`` means: a third party's before ours, and then a selector first."""
    found = _entries_named("selector", name) + _entries_named("statistic", name)
    if not found:
        one_of("func", name, names("selector", "statistic"))
    theirs = [entry for entry in found if entry.provider != _OURS]
    return _build((theirs or found)[0].kind, name, {})


def built_in_selector(name: str, /, **options: Any) -> Any:
    """Return our own selector of this name, for the core, even if a third party has taken it."""
    return _built_in("selector", name).factory(**options)


def built_in_family(name: str, /, **options: Any) -> Any:
    """Return our own family of this name, for the core, even if a third party has taken it."""
    return _built_in("family", name).factory(**options)


def _built_in(kind: str, name: str) -> _Entry:
    return next(e for e in _known_entries() if (e.kind, e.provider, e.name) == (kind, _OURS, name))


def plugins() -> pd.DataFrame:
    """Return a table of the ``kind``, ``name`` and ``provider`` of everything that is registered.

    Returns
    -------
    DataFrame
        A row for each name in force, with the package that provides it.

    Examples
    --------
    >>> import pybca
    >>> pybca.plugins().query("name == 'lasso'").to_dict("records")
    [{'kind': 'selector', 'name': 'lasso', 'provider': 'pybca'}]
    """
    rows = sorted((entry.kind, entry.name, entry.provider) for entry in _in_force())
    return pd.DataFrame(rows, columns=["kind", "name", "provider"])
