"""What --stat and --selector can name."""

import importlib
import os
import sys
from functools import partial, reduce
from typing import Any

import numpy as np

from .._base import InputError


def _correlation(pairs: Any) -> float:
    return float(np.corrcoef(pairs, rowvar=False)[0, 1])


def _ratio(pairs: Any) -> float:
    return float(pairs[:, 0].sum() / pairs[:, 1].sum())


def _skewness(values: Any) -> float:
    centred = values - values.mean()
    return float(np.mean(centred**3) / np.mean(centred**2) ** 1.5)


def _interquartile_range(values: Any) -> float:
    return float(np.ptp(np.quantile(values, [0.25, 0.75])))


# Each with the number of columns that it takes.
BUILT_IN: dict[str, tuple[Any, int]] = {
    "mean": (np.mean, 1),
    "median": (np.median, 1),
    "sum": (np.sum, 1),
    "var": (partial(np.var, ddof=1), 1),
    "sd": (partial(np.std, ddof=1), 1),
    "iqr": (_interquartile_range, 1),
    "skew": (_skewness, 1),
    "corr": (_correlation, 2),
    "ratio": (_ratio, 2),
}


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
