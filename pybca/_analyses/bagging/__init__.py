"""Smoothed estimates and their standard errors."""
