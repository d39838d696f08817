"""The optional Numba kernels. They draw the resamples that NumPy draws, several times as fast."""

from .loading import is_worthwhile as is_worthwhile, obstacle as obstacle, reducers as reducers
from .lots import COUNT as COUNT, CompiledLots as CompiledLots, Undrawn as Undrawn
