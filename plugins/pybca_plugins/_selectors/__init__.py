"""The built-in selectors: their options, and the functions that their `fit` returns."""
