"""What the analyses return."""

from . import display as display
from .abc import AbcResult as AbcResult, LimitCurve as LimitCurve
from .bagged import BaggedResult as BaggedResult
from .bca import BcaResult as BcaResult
from .drawable import draw as draw
from .intervals import Band as Band
from .nested import CalibratedResult as CalibratedResult, StudentizedResult as StudentizedResult
from .nonparametric import NonparametricResult as NonparametricResult
from .parametric import ParametricResult as ParametricResult
from .posterior import PosteriorResult as PosteriorResult
from .result import AnyResult as AnyResult, Result as Result, labels as labels
from .rules import about as about, where as where
