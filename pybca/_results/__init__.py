"""What the analyses return."""

from . import display as display
from .abc import AbcResult as AbcResult, LimitCurve as LimitCurve
from .bagged import BaggedResult as BaggedResult
from .bca import BcaResult as BcaResult, BMean as BMean
from .choices import MethodName as MethodName, PlotKind as PlotKind
from .drawable import draw as draw
from .interval_methods import METHODS as METHODS, Reweighting as Reweighting
from .intervals import Band as Band, Interval as Interval
from .nested import CalibratedResult as CalibratedResult, StudentizedResult as StudentizedResult
from .nonparametric import Gbca as Gbca, NonparametricResult as NonparametricResult
from .parametric import ParametricResult as ParametricResult
from .parts import (
    AbcParts as AbcParts,
    BaggedParts as BaggedParts,
    BcaParts as BcaParts,
    CalibratedParts as CalibratedParts,
    DrawnParts as DrawnParts,
    ParametricParts as ParametricParts,
    Parts as Parts,
    PosteriorParts as PosteriorParts,
    StudentizedParts as StudentizedParts,
)
from .posterior import PosteriorResult as PosteriorResult
from .printout import printout as printout
from .rescaled import (
    RescaledResult as RescaledResult,
    SubsampleResult as SubsampleResult,
    SurveyResult as SurveyResult,
)
from .rescaled_parts import SubsampleParts as SubsampleParts, SurveyParts as SurveyParts
from .result import AnyResult as AnyResult, Result as Result
from .rules import FEW_REPLICATES as FEW_REPLICATES, about as about, flagged as flagged
from .screened import ScreenedResult as ScreenedResult
from .screened_parts import ScreenedParts as ScreenedParts
from .table import labels as labels
from .transforms import Change as Change, reanalysed as reanalysed
from .validation import Validation as Validation
