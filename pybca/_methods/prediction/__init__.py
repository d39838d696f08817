"""Prediction error, the validation of a model, and effective degrees of freedom."""

from .effective_df import effective_df as effective_df
from .prediction_error import prediction_error as prediction_error
from .validate import validate as validate
