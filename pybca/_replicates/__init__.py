"""Finished replicates: the record, importing, merging and the file format."""

from . import archive as archive
from .archive import (
    check_writable as check_writable,
    released_doubt as released_doubt,
    unified as unified,
    unpacked_size as unpacked_size,
)
from .count_store import Counts as Counts, RedrawnCounts as RedrawnCounts
from .delta_method import DeltaMethod as DeltaMethod, column_chunks as column_chunks
from .identity import ROUNDED as ROUNDED, difference as difference, same_values as same_values
from .imports import (
    estimate_and_names as estimate_and_names,
    imported_record as imported_record,
    sufficient_matrix as sufficient_matrix,
)
from .losses import dropped_doubt as dropped_doubt, kept_doubts as kept_doubts
from .merging import merge_records as merge_records
from .record import Record as Record, Run as Run
from .replicates import Replicates as Replicates
