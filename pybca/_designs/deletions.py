"""What a jackknife leaves out, in turn."""

import numpy as np

from .._base import IntArray
from .._formulas.influence import Units
from .batches import CountedRows, Membership
from .lots import lot_size_for
from .streams import Purpose, Stream

MOST_DELETIONS = 5000  # above this many, a jackknife that refits leaves out groups


class Deletions:
    """A sampler whose j-th data set lacks unit j, or group j of the units.

    Under frequency weights it lacks one observation of row j.
    """

    def __init__(
        self, units: Units, row_units: IntArray | None, unit_groups: IntArray | None = None
    ) -> None:
        self.unit_groups, self.units, self.row_groups = unit_groups, units, row_units
        if unit_groups is not None:
            strata = np.zeros(unit_groups.max() + 1, dtype=np.intp)
            strata[unit_groups[unit_groups >= 0]] = units.strata[unit_groups >= 0]
            self.units = Units(strata, np.ones(len(strata)))
            self.row_groups = (
                unit_groups if row_units is None else np.append(unit_groups, -1)[row_units]
            )
        self.row_copies = units.copies if row_units is None else np.ones(len(row_units))
        self.lot_size = lot_size_for(len(self.row_copies))

    def __len__(self) -> int:
        return len(self.units.strata)

    def draw(self, numbers: IntArray) -> CountedRows:
        groups = np.arange(len(self)) if self.row_groups is None else self.row_groups
        counts = self.row_copies.astype(np.intp) - (groups == numbers[:, None])
        return CountedRows(counts, alike=bool(np.ptp(counts.sum(axis=1)) == 0))


def partitions(units: Units, groups: int, rounds: int, stream: Stream) -> list[IntArray]:
    """Random equal groups of units, as a label per unit; those left over get −1."""
    strata, n = units.strata, len(units.strata)
    if not strata.any():
        drawn = stream.distinct(Purpose.PARTITIONS, n, n - n % groups, rounds)
        return [_dealt(np.full(n, -1), each, groups, 0) for each in drawn]
    members = Membership(strata)
    shares = np.minimum(np.maximum(members.sizes * groups // n, 2), members.sizes)
    labellings = []
    for shuffled in stream.distinct(Purpose.PARTITIONS, n, n, rounds):
        by_stratum = shuffled[np.argsort(strata[shuffled], kind="stable")]
        labels = np.full(n, -1)
        for held, share, first in zip(
            np.split(by_stratum, members.starts[1:]), shares, shares.cumsum() - shares, strict=True
        ):
            _dealt(labels, held[: len(held) - len(held) % share], share, first)
        labellings.append(labels)
    return labellings


def _dealt(labels: IntArray, units: IntArray, groups: int, first: int) -> IntArray:
    labels[units] = first + np.arange(len(units)) % groups
    return labels
