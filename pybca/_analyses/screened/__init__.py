"""BCa limits from few refits, chosen among many cheap resamples."""
