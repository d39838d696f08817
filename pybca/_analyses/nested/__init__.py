"""Limits from a bootstrap of each resample."""
