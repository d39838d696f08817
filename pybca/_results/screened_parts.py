"""The numbers behind the result of screened."""

from dataclasses import dataclass

from .._base import FloatArray
from .parts import SpreadParts


@dataclass(frozen=True, eq=False, kw_only=True)
class ScreenedParts(SpreadParts):
    z0: FloatArray
    a: FloatArray
    refolded_a: FloatArray  # a column for each fold
    # A column for each replicate, as in `WeightedReplicates`.
    values: FloatArray
    linear: FloatArray
    weights: FloatArray
    # The candidates' linear parts, as from `grid_of`; None unless the replicates are smoothed.
    grid: FloatArray | None = None
    grid_shares: FloatArray | None = None
