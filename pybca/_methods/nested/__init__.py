"""Limits from a bootstrap of each resample."""

from .calibrated import calibrated as calibrated
from .studentized import studentized as studentized
from .two_levels import fresh_count as fresh_count, own_stream as own_stream
