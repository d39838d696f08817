"""Reading a regression from the data: its response, its model matrix and its weights."""

from .model_matrix import (
    INTERCEPT as INTERCEPT,
    ModelMatrix as ModelMatrix,
    Rows as Rows,
    Variables as Variables,
    positions_of as positions_of,
)
from .options import (
    Plugin as Plugin,
    Regression as Regression,
    RegressionSelector as RegressionSelector,
    Sigma as Sigma,
    as_list as as_list,
    is_per_row as is_per_row,
)
from .per_row import RowNumbers as RowNumbers, row_labels as row_labels
from .polynomial import PolynomialMatrix as PolynomialMatrix
from .scaled_matrix import ScaledMatrix as ScaledMatrix
from .table import (
    as_numbers as as_numbers,
    is_factor as is_factor,
    levels_of as levels_of,
    pick as pick,
)
