"""Reading a regression from the data: its response, its model matrix and its weights."""

from .model_matrix import (
    INTERCEPT as INTERCEPT,
    ModelMatrix as ModelMatrix,
    Variables as Variables,
    positions_of as positions_of,
)
from .options import (
    Regression as Regression,
    RegressionSelector as RegressionSelector,
    as_list as as_list,
    check_choice as check_choice,
    check_flag as check_flag,
    check_positive as check_positive,
    check_sigma as check_sigma,
    check_whole as check_whole,
    is_per_row as is_per_row,
    is_whole as is_whole,
    quoted as quoted,
    require as require,
)
from .per_row import row_labels as row_labels
from .polynomial import PolynomialMatrix as PolynomialMatrix
from .scaled_matrix import ScaledMatrix as ScaledMatrix
from .table import (
    Columns as Columns,
    Layout as Layout,
    are_independent as are_independent,
    as_numbers as as_numbers,
    columns_of as columns_of,
    is_factor as is_factor,
    is_named as is_named,
    levels_of as levels_of,
    pick as pick,
    with_columns as with_columns,
)
