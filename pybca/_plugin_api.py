"""Everything that the built-in plugins use of the core, beside its public names.

They import no other private module, so this list shows what a change in the core can break.
"""

from ._base import (
    MOST_JACKKNIFE_SAMPLES,
    Diagnostic,
    check_limit,
    flag,
    import_extra,
    is_estimator,
    keep_temporaries_mapped,
    keyword,
    listed,
    one_of,
    positive_number,
    proportion,
    require,
    show,
    warn,
    whole_number,
    with_shared,
)
from ._data.columns import Columns, is_named, take, variables, width, with_columns
from ._data.dataset import Dataset
from ._data.layout import ResponseKind, is_position
from ._data.plugins import Array, FittedSelector, RowNumbers
from ._regression.family import BatchModel, LeverageDraws, RedrawnResponse
from ._regression.model_matrix import (
    INTERCEPT,
    MOST_COLUMNS,
    MOST_DEGREE,
    ModelArrays,
    ModelMatrix,
    PolynomialMatrix,
    positions_of,
)
from ._regression.options import (
    PluginWithOptions,
    RowValues,
    Sigma,
    as_list,
    is_per_row,
    limited_list,
    up_to,
)
from ._regression.selector import r_squared
from ._regression.variables import (
    Variables,
    as_numbers,
    is_factor,
    levels_of,
    number_or_series,
    pick_columns,
    row_labels,
)

__all__ = [
    "INTERCEPT",
    "MOST_COLUMNS",
    "MOST_DEGREE",
    "MOST_JACKKNIFE_SAMPLES",
    "Array",
    "BatchModel",
    "Columns",
    "Dataset",
    "Diagnostic",
    "FittedSelector",
    "LeverageDraws",
    "ModelArrays",
    "ModelMatrix",
    "PluginWithOptions",
    "PolynomialMatrix",
    "RedrawnResponse",
    "ResponseKind",
    "RowNumbers",
    "RowValues",
    "Sigma",
    "Variables",
    "as_list",
    "as_numbers",
    "check_limit",
    "flag",
    "import_extra",
    "is_estimator",
    "is_factor",
    "is_named",
    "is_per_row",
    "is_position",
    "keep_temporaries_mapped",
    "keyword",
    "levels_of",
    "limited_list",
    "listed",
    "number_or_series",
    "one_of",
    "pick_columns",
    "positions_of",
    "positive_number",
    "proportion",
    "r_squared",
    "require",
    "row_labels",
    "show",
    "take",
    "up_to",
    "variables",
    "warn",
    "whole_number",
    "width",
    "with_columns",
    "with_shared",
]
