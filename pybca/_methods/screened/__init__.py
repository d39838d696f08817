"""BCa limits from few refits, chosen among many cheap resamples."""

from .screened import screened as screened
