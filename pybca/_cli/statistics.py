"""Loading what --stat or --selector names as module:function."""

import importlib
import os
import sys
from functools import reduce
from typing import Any

from .._base import InputError


def imported(name: str) -> Any:
    """The object named as module:function. The current folder is searched first."""
    module, _, attribute = name.rpartition(":")
    folder = os.getcwd()
    if module.endswith(".py"):
        folder, module = os.path.split(os.path.abspath(module[:-3]))
    local, loaded = os.path.join(folder, f"{module}.py"), sys.modules.get(module)
    if loaded is not None and os.path.isfile(local):
        origin = getattr(loaded, "__file__", None) or ""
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
