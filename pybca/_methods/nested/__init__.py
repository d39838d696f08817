"""Limits from a bootstrap of each resample."""

from .calibrated import calibrated as calibrated
from .studentized import studentized as studentized
