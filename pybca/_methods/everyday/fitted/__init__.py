"""A fitted statsmodels model as the data and the statistic. Nothing here imports statsmodels."""

from .restating import is_model as is_model, restated as restated
