"""Second-order accurate bootstrap intervals, and honest standard errors after model selection."""

import importlib as _importlib
import typing as _typing

from ._api.abcpar import abcpar
from ._api.bagsd import bagsd
from ._api.bayesboot import bayesboot
from ._api.bcajack import bcajack
from ._api.bcajack2 import bcajack2
from ._api.bcapar import bcapar
from ._api.calibrated import calibrated
from ._api.effective_df import effective_df
from ._api.ensemble import from_ensemble
from ._api.prediction_error import prediction_error
from ._api.replicate import merge, replicate
from ._api.studentized import studentized
from ._api.version_one import bca_nonpar, bca_par
from ._base.errors import BootstrapWarning, InputError, StatisticError
from ._base.protocols import Family, Model, Selection, Selector
from ._engine.dataset import independent
from ._engine.replicates import Replicates
from ._engine.rseed import RSeed
from ._engine.wrappers import vectorized, weighted
from ._plots import bcaplot
from ._registry import family, hookimpl, plugins, register, selector

if _typing.TYPE_CHECKING:
    from . import testing
    from ._files import read_replicates
else:
    # Few programs need these two, so they load on first use.
    def __getattr__(name):
        if name == "testing":
            return _importlib.import_module(".testing", __name__)
        if name == "read_replicates":
            return _importlib.import_module("._files", __name__).read_replicates
        raise AttributeError(f"module 'pybca' has no attribute {name!r}")

    def __dir__():
        return sorted({*globals(), *__all__})


__version__ = "0.1.0"

__all__ = [
    "BootstrapWarning",
    "Family",
    "InputError",
    "Model",
    "RSeed",
    "Replicates",
    "Selection",
    "Selector",
    "StatisticError",
    "abcpar",
    "bagsd",
    "bayesboot",
    "bca_nonpar",
    "bca_par",
    "bcajack",
    "bcajack2",
    "bcapar",
    "bcaplot",
    "calibrated",
    "effective_df",
    "family",
    "from_ensemble",
    "hookimpl",
    "independent",
    "merge",
    "plugins",
    "prediction_error",
    "read_replicates",
    "register",
    "replicate",
    "selector",
    "studentized",
    "testing",
    "vectorized",
    "weighted",
]
