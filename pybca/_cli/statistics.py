"""What --stat and --selector name."""

import importlib
import inspect
import os
import sys
from functools import partial, reduce
from typing import Any

from .._base import InputError, one_of
from .._registry import names, statistic

# The command line's variance and sd divide by n − 1, where NumPy's divide by n.
_WITH_DDOF = {"var": "var", "sd": "std"}


def registered(name: str, settings: dict[str, Any]) -> Any:
    one_of("--stat", name, [*names("statistic"), "sd", "module:function"])
    if name in _WITH_DDOF:
        name, settings = _WITH_DDOF[name], {"ddof": 1} | settings
    try:
        return statistic(name, **settings)
    except InputError as refusal:
        hint = "Here a statistic's options are given as --set KEY=VALUE."
        raise InputError(f"{refusal} {hint}", option="set") from None


def class_columns(func: Any) -> int | None:
    """How many of a statistic's first columns hold classes, which may be text. None if unknown."""
    if not isinstance(func, partial):
        return None
    return len({"y_true", "y_pred"} & set(inspect.signature(func).parameters))


def loaded(name: str, settings: dict[str, Any]) -> Any:
    """The user's own function with its settings, or an object of the user's class."""
    func = _imported(name)
    if isinstance(func, type):
        return func(**settings)
    return partial(func, **settings) if settings else func


def _imported(name: str) -> Any:
    """The object named as module:function. The current folder is searched first."""
    module, _, attribute = name.rpartition(":")
    folder = os.getcwd()
    if module.endswith(".py"):
        folder, module = os.path.split(os.path.abspath(module[:-3]))
    local, known = os.path.join(folder, f"{module}.py"), sys.modules.get(module)
    if known is not None and os.path.isfile(local):
        origin = getattr(known, "__file__", None) or ""
        if os.path.realpath(origin) != os.path.realpath(local):
            raise InputError(
                f"{module}.py has the name of a module that is already loaded, which Python would "
                "use in its place. Rename the file."
            )
    sys.path.insert(0, folder)  # it stays, for the workers and for the module's own imports
    try:
        return reduce(getattr, attribute.split("."), importlib.import_module(module))
    except Exception as failure:
        raise InputError(
            f"Can't load {name!r} ({type(failure).__name__}: {failure}). Write module:function, "
            "for a module that is installed or in the current folder."
        ) from failure
