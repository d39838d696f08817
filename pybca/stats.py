"""Common statistics, which pybca resamples much faster than a function of your own.

Each is a plain function, and also has its name, as in ``func="auc"``. Arguments and conventions are
those of NumPy, SciPy and scikit-learn, whose own functions are recognised and are as fast.

>>> import numpy as np, pybca
>>> x = np.random.default_rng(0).lognormal(size=500)
>>> round(pybca.bcajack(x, 2000, pybca.stats.quantile(0.9), rng=1).estimate, 2)
3.66
"""

from ._statistics.builtin.moments import mean, skew, std, sum, var
from ._statistics.builtin.pairs import corr, ratio, spearman
from ._statistics.builtin.quantiles import iqr, median, quantile, trim_mean
from ._statistics.builtin.ranking import auc, average_precision
from ._statistics.builtin.scores import accuracy, brier, f1, log_loss, precision, recall

__all__ = [
    "accuracy",
    "auc",
    "average_precision",
    "brier",
    "corr",
    "f1",
    "iqr",
    "log_loss",
    "mean",
    "median",
    "precision",
    "quantile",
    "ratio",
    "recall",
    "skew",
    "spearman",
    "std",
    "sum",
    "trim_mean",
    "var",
]

# Pickles and help pages then give the functions their public names.
for _name in __all__:
    globals()[_name].__module__ = __name__
