"""The sign that a statistic is harmed where the blocks of a resample join."""

import numpy as np

from .._base import Diagnostic
from .._replicates.record import Record
from .._results.rules import flagged

_LARGE_BIAS = 0.75  # in sds


def join_diagnostics(record: Record) -> list[Diagnostic]:
    """A statistic of neighbouring rows has a bias that falls as 1/length."""
    if not record.design.joins_blocks or record.estimate is None or len(record) < 100:
        return []
    with np.errstate(all="ignore"):
        sizes = np.abs(record.column_summary.mean - record.estimate) / record.column_summary.sd
    biased = np.isfinite(sizes) & (sizes > _LARGE_BIAS)
    return flagged(
        "biased_by_blocks",
        biased,
        record.names,
        f"The replicates' mean is {sizes[biased].max(initial=0):.2g} sds from the estimate{{}}. "
        "If func compares rows with their neighbours, as an autocorrelation does, the blocks are "
        "too short for it, and the interval is off centre. Pass family='ar', or put the lagged "
        "values in columns of x, so that each row holds all that func compares.",
    )
