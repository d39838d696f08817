"""The built-in families and selectors."""
