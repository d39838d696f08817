"""Resamples that were picked from many, with unequal chances."""

from dataclasses import dataclass

from .._base import FloatArray
from .design import Design


@dataclass(frozen=True, eq=False)
class Screened(Design):
    """It claims no trait, as every other analysis takes its replicates to be equally likely."""

    replicate_weights: FloatArray | None = None

    scheme = option = "screened"
    hint = (
        "they were picked with unequal chances, and mislead without their weights. Use the result "
        "of screened itself, or draw plain replicates."
    )
