"""`bootstrap`, the one call for everyday work."""

from .bootstrap import bootstrap as bootstrap
