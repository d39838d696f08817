"""What func can be: the protocol, the wrappers and the built-in statistics."""

from .arguments import identify as identify, unresampled_doubts as unresampled_doubts
from .built_in import BUILT_IN as BUILT_IN, recognise as recognise
from .evaluator import Evaluator as Evaluator
from .fitting import (
    across_columns as across_columns,
    fit_statistic as fit_statistic,
    resolve_func as resolve_func,
)
from .named import columns_taken as columns_taken
from .of_means import of_means as of_means
from .plain import (
    accuracy as accuracy,
    auc as auc,
    average_precision as average_precision,
    brier as brier,
    corr as corr,
    f1 as f1,
    iqr as iqr,
    log_loss as log_loss,
    mean as mean,
    median as median,
    precision as precision,
    quantile as quantile,
    ratio as ratio,
    recall as recall,
    skew as skew,
    spearman as spearman,
    std as std,
    sum as sum,
    trim_mean as trim_mean,
    var as var,
)
from .selected import SelectedStatistic as SelectedStatistic, is_selector as is_selector
from .statistic import Statistic as Statistic
from .wrappers import (
    Batched as Batched,
    VectorizedStatistic as VectorizedStatistic,
    Weighted as Weighted,
    WeightedStatistic as WeightedStatistic,
    vectorized as vectorized,
    weighted as weighted,
)
