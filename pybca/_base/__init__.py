"""The lowest layer: errors, protocols and input checks."""

from .checks import (
    finite_number as finite_number,
    flag as flag,
    is_estimator as is_estimator,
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
from .docstrings import with_shared as with_shared, with_shared_and as with_shared_and
from .errors import (
    BootstrapWarning as BootstrapWarning,
    Diagnostic as Diagnostic,
    InputError as InputError,
    StatisticError as StatisticError,
    import_extra as import_extra,
)
from .limits import (
    MOST_CALLS as MOST_CALLS,
    MOST_JACKKNIFE_SAMPLES as MOST_JACKKNIFE_SAMPLES,
    MOST_OBSERVATIONS as MOST_OBSERVATIONS,
    MOST_REPLICATES as MOST_REPLICATES,
    MOST_VALUES as MOST_VALUES,
    check_limit as check_limit,
)
from .memory import keep_temporaries_mapped as keep_temporaries_mapped
from .protocols import (
    Family as Family,
    Model as Model,
    Selection as Selection,
    Selector as Selector,
)
from .relay import Heard as Heard, collected_diagnostics as collected_diagnostics, warn as warn
from .spelling import SPELLING as SPELLING, keyword as keyword
from .types import (
    BoolArray as BoolArray,
    FloatArray as FloatArray,
    IntArray as IntArray,
    NanPolicy as NanPolicy,
    ObjectArray as ObjectArray,
    OnError as OnError,
    Ties as Ties,
)
