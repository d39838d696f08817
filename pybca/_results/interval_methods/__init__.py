"""The table of interval methods. Each makes a `Rule` from a result, or says what that lacks."""

from collections.abc import Callable
from types import UnionType
from typing import Any, NamedTuple

from ..choices import MethodName
from ..parts import (
    AbcParts,
    BaggedParts,
    BcaParts,
    CalibratedParts,
    ParametricParts,
    Parts,
    PosteriorParts,
    StudentizedParts,
)
from ..rescaled_parts import SubsampleParts, SurveyParts
from ..rules import Rule
from ..screened_parts import ScreenedParts
from . import abc, bagged, classic, nested, normal, rescaled, reweighted, screened, stretched
from .reweighted import Reweighting as Reweighting
from .stretched import stretched_remarks as stretched_remarks


class Method(NamedTuple):
    name: MethodName
    serves: type[Parts] | UnionType  # the results that have such parts
    rule: Callable[[Any], Rule]
    label: str | None = None  # how it is written in a sentence, if not as its name


# The first that serves a result is the one in its tables, and as a rule its default.
METHODS = (
    Method("calibrated", CalibratedParts, nested.calibrated),
    Method("studentized", StudentizedParts, nested.studentized),
    Method("credible", PosteriorParts, classic.credible),
    Method("bca", BcaParts, classic.bca, "BCa"),
    Method("bc", BcaParts, classic.bias_corrected, "BC"),
    Method("abc", AbcParts, abc.along_curves, "ABC"),
    Method("abcquad", AbcParts, abc.along_parabolas),
    Method("standard", AbcParts, abc.standard),
    Method("standard", BaggedParts, bagged.smoothed),
    Method("unsmoothed", BaggedParts, classic.unsmoothed),
    Method("percentile", BaggedParts, bagged.percentile),
    Method("percentile", BcaParts | StudentizedParts, classic.percentile),
    Method("basic", BcaParts | StudentizedParts, classic.basic),
    Method("standard", BcaParts | StudentizedParts, classic.standard),
    Method("abc", BcaParts, reweighted.reweighted, "ABC"),  # but for these:
    Method("abc", ParametricParts, abc.of_func, "ABC"),
    Method("abc", BaggedParts, abc.smoothed, "ABC"),
    Method("stretched", BcaParts, stretched.stretched),
    Method("normal", BcaParts | StudentizedParts, normal.normal),
    Method("standard", SurveyParts, rescaled.student, "t"),
    Method("percentile", SurveyParts, rescaled.widened_percentile),
    Method("basic", SubsampleParts, rescaled.shrunken_basic, "rescaled basic"),
    Method("bca", ScreenedParts, screened.bca, "BCa"),
)


def methods_for(parts: Parts) -> dict[MethodName, Method]:
    return {method.name: method for method in METHODS if isinstance(parts, method.serves)}
