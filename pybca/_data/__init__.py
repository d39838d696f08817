"""Reading x once, and reading what func returns."""

from . import columns as columns
from .columns import (
    Columns as Columns,
    is_frame as is_frame,
    is_named as is_named,
    is_pandas as is_pandas,
    take as take,
    unusable as unusable,
    variables as variables,
    width as width,
    with_columns as with_columns,
)
from .dataset import (
    Dataset as Dataset,
    Reading as Reading,
    check_aligned as check_aligned,
    independent as independent,
)
from .factors import Factors as Factors
from .layout import Layout as Layout, is_position as is_position
from .options import DesignOption as DesignOption, Options as Options
from .outputs import (
    SCALAR_NAME as SCALAR_NAME,
    Components as Components,
    NotFinite as NotFinite,
    UnusableOutput as UnusableOutput,
    default_names as default_names,
    describe as describe,
    model_label as model_label,
    object_array as object_array,
    split_names as split_names,
)
from .reading import (
    frequency_weights as frequency_weights,
    label_codes as label_codes,
    per_row as per_row,
    read as read,
)
