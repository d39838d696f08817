"""Second-order accurate bootstrap intervals, and honest standard errors after model selection."""

import importlib as _importlib
import typing as _typing

from . import stats
from ._base import BootstrapWarning, Family, InputError, Model, Selection, Selector, StatisticError
from ._data import independent
from ._designs import RSeed, Stationary, Subsample, Survey
from ._methods import (
    abcpar,
    bagsd,
    bayesboot,
    bca_nonpar,
    bca_par,
    bcajack,
    bcajack2,
    bcapar,
    bootstrap,
    calibrated,
    effective_df,
    from_ensemble,
    merge,
    prediction_error,
    replicate,
    screened,
    studentized,
    validate,
)
from ._plots import bcaplot
from ._registry import family, hookimpl, plugins, register, selector, statistic
from ._regression import RegressionFamily, RegressionSelector
from ._replicates import Replicates
from ._results import (
    AbcResult,
    BaggedResult,
    Band,
    BcaResult,
    BMean,
    CalibratedResult,
    Gbca,
    Interval,
    NonparametricResult,
    ParametricResult,
    PosteriorResult,
    Result,
    ScreenedResult,
    StudentizedResult,
    SubsampleResult,
    SurveyResult,
    Validation,
)
from ._statistics import of_means, vectorized, weighted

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


__version__ = "0.2.0"

__all__ = [
    "AbcResult",
    "BMean",
    "BaggedResult",
    "Band",
    "BcaResult",
    "BootstrapWarning",
    "CalibratedResult",
    "Family",
    "Gbca",
    "InputError",
    "Interval",
    "Model",
    "NonparametricResult",
    "ParametricResult",
    "PosteriorResult",
    "RSeed",
    "RegressionFamily",
    "RegressionSelector",
    "Replicates",
    "Result",
    "ScreenedResult",
    "Selection",
    "Selector",
    "Stationary",
    "StatisticError",
    "StudentizedResult",
    "Subsample",
    "SubsampleResult",
    "Survey",
    "SurveyResult",
    "Validation",
    "abcpar",
    "bagsd",
    "bayesboot",
    "bca_nonpar",
    "bca_par",
    "bcajack",
    "bcajack2",
    "bcapar",
    "bcaplot",
    "bootstrap",
    "calibrated",
    "effective_df",
    "family",
    "from_ensemble",
    "hookimpl",
    "independent",
    "merge",
    "of_means",
    "plugins",
    "prediction_error",
    "read_replicates",
    "register",
    "replicate",
    "screened",
    "selector",
    "statistic",
    "stats",
    "studentized",
    "testing",
    "validate",
    "vectorized",
    "weighted",
]

# Pickles then give these classes their public names.
for _public in map(globals().get, __all__):
    if isinstance(_public, type) and _public.__module__.startswith("pybca._results."):
        _public.__module__ = __name__
