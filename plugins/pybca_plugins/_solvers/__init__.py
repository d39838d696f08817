"""The numerical methods, which fit a whole batch of resamples at once."""
