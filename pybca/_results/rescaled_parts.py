"""The parts of results whose `sdboot` is rescaled as their design says."""

from .parts import SpreadParts


class SurveyParts(SpreadParts):
    pass


class SubsampleParts(SpreadParts):
    pass
