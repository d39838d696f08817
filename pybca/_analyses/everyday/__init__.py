"""`bootstrap`, the one call for everyday work."""
