"""BCa and ABC limits."""

from .abcpar import abcpar as abcpar
from .analysis import ALPHA as ALPHA
from .bcajack import bcajack as bcajack
from .bcajack2 import bcajack2 as bcajack2
from .bcapar import bcapar as bcapar
from .version_one import bca_nonpar as bca_nonpar, bca_par as bca_par
