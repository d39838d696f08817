"""BCa and ABC limits."""
