"""Common statistics, which pybca resamples much faster than a function of your own.

Each is a plain function, and also has its name, as in ``func="auc"``. Arguments and conventions are
those of NumPy, SciPy and scikit-learn, whose own functions are recognised and are as fast.

>>> import numpy as np, pybca
>>> x = np.random.default_rng(0).lognormal(size=500)
>>> round(pybca.bcajack(x, 2000, pybca.stats.quantile(0.9), rng=1).estimate, 2)
3.66
"""

from ._statistics.builtin.classification import (
    balanced_accuracy,
    f1,
    kappa,
    mcc,
    precision,
    recall,
    specificity,
)
from ._statistics.builtin.moments import mean, skew, std, sum, var
from ._statistics.builtin.pairs import corr, ratio, spearman, weighted_mean
from ._statistics.builtin.quantiles import iqr, median, quantile, trim_mean
from ._statistics.builtin.ranking import auc, average_precision
from ._statistics.builtin.regression import mae, mse, r2, rmse
from ._statistics.builtin.scores import accuracy, brier, log_loss
from ._statistics.builtin.survival import concordance, median_survival, rmst, survival

__all__ = [
    "accuracy",
    "auc",
    "average_precision",
    "balanced_accuracy",
    "brier",
    "concordance",
    "corr",
    "f1",
    "iqr",
    "kappa",
    "log_loss",
    "mae",
    "mcc",
    "mean",
    "median",
    "median_survival",
    "mse",
    "precision",
    "quantile",
    "r2",
    "ratio",
    "recall",
    "rmse",
    "rmst",
    "skew",
    "spearman",
    "specificity",
    "std",
    "sum",
    "survival",
    "trim_mean",
    "var",
    "weighted_mean",
]

# Pickles and help pages then give the functions their public names.
for _name in __all__:
    globals()[_name].__module__ = __name__
