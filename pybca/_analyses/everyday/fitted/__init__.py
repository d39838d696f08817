"""A fitted statsmodels model as the data and the statistic. Nothing here imports statsmodels."""
