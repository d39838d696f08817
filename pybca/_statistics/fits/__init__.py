"""A fitted statsmodels model as x: its rows are the data, and its refit is the statistic."""
