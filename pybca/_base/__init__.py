"""The lowest layer: errors, protocols and input checks."""

from .checks import (
    MOST_CALLS as MOST_CALLS,
    MOST_JACKKNIFE_SAMPLES as MOST_JACKKNIFE_SAMPLES,
    MOST_OBSERVATIONS as MOST_OBSERVATIONS,
    MOST_REPLICATES as MOST_REPLICATES,
    MOST_SPLITS as MOST_SPLITS,
    MOST_VALUES as MOST_VALUES,
    MOST_WORKERS as MOST_WORKERS,
    SPELLING as SPELLING,
    check_limit as check_limit,
    counted as counted,
    finite_number as finite_number,
    flag as flag,
    is_estimator as is_estimator,
    keyword as keyword,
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
from .diagnostics import (
    BootstrapWarning as BootstrapWarning,
    Diagnostic as Diagnostic,
    WarningCollector as WarningCollector,
    about as about,
    flagged as flagged,
    held_diagnostics as held_diagnostics,
    reports_warnings as reports_warnings,
    warn as warn,
)
from .docstrings import with_shared as with_shared, with_shared_and as with_shared_and
from .errors import (
    InputError as InputError,
    StatisticError as StatisticError,
    import_extra as import_extra,
)
from .protocols import (
    Family as Family,
    Model as Model,
    Selection as Selection,
    Selector as Selector,
)
from .types import (
    BoolArray as BoolArray,
    FloatArray as FloatArray,
    IntArray as IntArray,
    NanPolicy as NanPolicy,
    ObjectArray as ObjectArray,
    OnError as OnError,
    Ties as Ties,
    keep_temporaries_mapped as keep_temporaries_mapped,
)
