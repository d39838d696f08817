"""The lowest layer: errors, protocols and input checks."""

from .checks import (
    flag as flag,
    listed as listed,
    one_of as one_of,
    positive_number as positive_number,
    proportion as proportion,
    real_array as real_array,
    refuse_class as refuse_class,
    refuse_options as refuse_options,
    require as require,
    show as show,
    table_levels as table_levels,
    whole_number as whole_number,
)
from .errors import (
    BootstrapWarning as BootstrapWarning,
    Doubt as Doubt,
    InputError as InputError,
    StatisticError as StatisticError,
    collected_doubts as collected_doubts,
    import_extra as import_extra,
    warn as warn,
)
from .protocols import (
    Family as Family,
    Model as Model,
    Selection as Selection,
    Selector as Selector,
)
from .spelling import SPELLING as SPELLING, keyword as keyword
from .types import (
    BoolArray as BoolArray,
    FloatArray as FloatArray,
    IntArray as IntArray,
    ObjectArray as ObjectArray,
)
