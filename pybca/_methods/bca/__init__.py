"""BCa and ABC limits."""

from .abcpar import abcpar as abcpar
from .analysis import ALPHA as ALPHA, Analysis as Analysis, Settings as Settings
from .bcajack import bcajack as bcajack
from .bcajack2 import (
    bcajack2 as bcajack2,
    from_counts as from_counts,
    without_acceleration as without_acceleration,
)
from .bcapar import bcapar as bcapar
from .jackknifed import (
    jackknife_result as jackknife_result,
    sparse_jackknife_result as sparse_jackknife_result,
)
from .version_one import bca_nonpar as bca_nonpar, bca_par as bca_par
