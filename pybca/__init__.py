"""Second-order accurate bootstrap intervals, and honest standard errors after model selection."""

import importlib as _importlib
import typing as _typing

from . import _migrations, stats
from ._analyses.bagging.bagsd import bagsd
from ._analyses.bagging.ensemble import from_ensemble
from ._analyses.bagging.result import BaggedResult
from ._analyses.bayesboot import PosteriorResult, bayesboot
from ._analyses.bca.abcpar import AbcResult, abcpar
from ._analyses.bca.bcajack2 import bca_nonpar, bcajack2
from ._analyses.bca.bcapar import ParametricResult, bca_par, bcapar
from ._analyses.bca.gbca import Gbca
from ._analyses.bca.nonparametric import NonparametricResult
from ._analyses.bca.plots import bcaplot
from ._analyses.bca.result import BcaResult, BMean
from ._analyses.bootstrap import bcajack, bootstrap
from ._analyses.hypothesis.bootstrap import bootstrap_test
from ._analyses.hypothesis.permutation import permutation_test
from ._analyses.hypothesis.result import HypothesisResult
from ._analyses.nested.calibrated import CalibratedResult, calibrated
from ._analyses.nested.studentized import StudentizedResult, studentized
from ._analyses.prediction.effective_df import effective_df
from ._analyses.prediction.prediction_error import prediction_error
from ._analyses.prediction.validate import Validation, validate
from ._analyses.replicate import merge, replicate
from ._analyses.screened.result import ScreenedResult
from ._analyses.screened.screened import screened
from ._analyses.subsample import SubsampleResult
from ._analyses.survey import SurveyResult
from ._base import BootstrapWarning, Family, InputError, Model, Selection, Selector, StatisticError
from ._data.dataset import independent
from ._designs.crossed import Crossed
from ._designs.series import Stationary
from ._designs.subsample import Subsample
from ._designs.survey import Survey
from ._random.rseed import RSeed
from ._registry import family, hookimpl, plugins, register, selector, statistic
from ._regression.family import RegressionFamily
from ._regression.selector import RegressionSelector
from ._replicates.replicates import Replicates
from ._results.intervals import Band, Interval
from ._results.result import Result
from ._statistics.batched import vectorized, weighted
from ._statistics.of_means import of_means
from ._statistics.randomized import randomized

if _typing.TYPE_CHECKING:
    from . import testing
    from ._replicates.readers import read_replicates
else:
    # Few programs need these two, so they load on first use.
    def __getattr__(name):
        if name == "testing":
            return _importlib.import_module(".testing", __name__)
        if name == "read_replicates":
            return _importlib.import_module("._replicates.readers", __name__).read_replicates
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
    "Crossed",
    "Family",
    "Gbca",
    "HypothesisResult",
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
    "bootstrap_test",
    "calibrated",
    "effective_df",
    "family",
    "from_ensemble",
    "hookimpl",
    "independent",
    "merge",
    "of_means",
    "permutation_test",
    "plugins",
    "prediction_error",
    "randomized",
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
    if isinstance(_public, type) and _public.__module__.startswith(
        ("pybca._results.", "pybca._analyses.")
    ):
        _public.__module__ = __name__


_migrations.register_first_modules(globals())
