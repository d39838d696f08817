"""The designs of replicates that pybca did not draw, and can't."""

from dataclasses import dataclass

from .._base import FloatArray
from .design import Design


class Unknown(Design):
    """Replicates with neither counts nor sufficient statistics."""

    scheme = option = "unknown"
    hint = "it needs each replicate's counts Y or sufficient statistics bb, and has neither."
    is_unknown = True


@dataclass(frozen=True, eq=False)
class Ensemble(Design):
    """The rows that the members of a forest were fitted to."""

    draw_rates: FloatArray | None = None  # the expected counts, unless all are 1

    scheme = option = "ensemble"
    hint = "an ensemble has no unsmoothed estimate. Use bagsd."
    has_counts = True

    @property
    def expected(self) -> FloatArray:
        return self.units.copies if self.draw_rates is None else self.draw_rates
