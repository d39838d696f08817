"""What func can be: the protocol, the wrappers and the built-in statistics."""

from .arguments import identify as identify, unresampled_doubts as unresampled_doubts
from .built_in import BUILT_IN as BUILT_IN, recognise as recognise
from .evaluator import Evaluator as Evaluator
from .fitting import fit_statistic as fit_statistic, resolve_func as resolve_func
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
