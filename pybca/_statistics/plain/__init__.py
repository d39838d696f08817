"""The built-in statistics as plain functions, and how they read their columns."""

from .labels import (
    accuracy as accuracy,
    f1 as f1,
    hits_and_totals as hits_and_totals,
    matches as matches,
    precision as precision,
    recall as recall,
)
from .moments import mean as mean, skew as skew, std as std, sum as sum, var as var
from .order import (
    iqr as iqr,
    median as median,
    quantile as quantile,
    quantile_of as quantile_of,
    trim_mean as trim_mean,
    trim_mean_of as trim_mean_of,
)
from .pairs import corr as corr, ratio as ratio, spearman as spearman
from .reading import columns_in as columns_in, positives as positives
from .scores import (
    auc as auc,
    average_precision as average_precision,
    brier as brier,
    log_loss as log_loss,
    squared_errors as squared_errors,
    surprises as surprises,
)
