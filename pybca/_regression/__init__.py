"""Reading a regression from the data, and the base classes of its selectors and families."""

from .family import RegressionFamily as RegressionFamily
from .model_matrix import (
    INTERCEPT as INTERCEPT,
    MOST_COLUMNS as MOST_COLUMNS,
    ModelMatrix as ModelMatrix,
    Rows as Rows,
    positions_of as positions_of,
)
from .models import BatchModel as BatchModel, RedrawnResponse as RedrawnResponse
from .options import Plugin as Plugin, Sigma as Sigma, as_list as as_list, is_per_row as is_per_row
from .per_row import RowNumbers as RowNumbers, row_labels as row_labels
from .polynomial import PolynomialMatrix as PolynomialMatrix
from .selector import (
    RegressionSelector as RegressionSelector,
    RegressionStatistic as RegressionStatistic,
    r_squared as r_squared,
)
from .table import (
    as_numbers as as_numbers,
    is_factor as is_factor,
    levels_of as levels_of,
    named as named,
    pick as pick,
)
from .variables import Variables as Variables
