"""Prediction error, the validation of a model, and effective degrees of freedom."""
