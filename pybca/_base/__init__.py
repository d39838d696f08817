"""The lowest layer: errors, protocols and input checks."""
