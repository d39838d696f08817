"""Smoothed estimates and their standard errors."""

from .bagsd import bagsd as bagsd
from .ensemble import from_ensemble as from_ensemble
