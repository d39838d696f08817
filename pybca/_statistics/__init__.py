"""What func can be: the protocol, the wrappers and the built-in statistics."""

from .column_statistics import ColumnStatistic as ColumnStatistic, recognise as recognise
from .fast_paths import ColumnPath as ColumnPath, FastPath as FastPath, WeightedPath as WeightedPath
from .statistic import Statistic as Statistic, describe as describe, is_selector as is_selector
from .wrappers import (
    Weighted as Weighted,
    only_row as only_row,
    vectorized as vectorized,
    weighted as weighted,
)
