"""The jackknife that matches a design: what is left out, in turn."""

from dataclasses import replace

import numpy as np

from .._base import InputError, IntArray, whole_number
from .._formulas.influence import Units
from .batches import CountedRows, Membership
from .design import Design
from .samplers import lot_size_for
from .streams import Purpose, Stream


class Deletions:
    """A sampler whose j-th data set lacks unit j, or group j of the units.

    Under frequency weights it lacks one observation of row j.
    """

    def __init__(self, design: Design, unit_groups: IntArray | None = None) -> None:
        self.unit_groups, self.units = unit_groups, design.units
        self.row_groups = design.row_units
        if unit_groups is not None:
            strata = np.zeros(unit_groups.max() + 1, dtype=np.intp)
            strata[unit_groups[unit_groups >= 0]] = design.units.strata[unit_groups >= 0]
            self.units = Units(strata, np.ones(len(strata)))
            of_rows = design.row_units
            self.row_groups = (
                unit_groups if of_rows is None else np.append(unit_groups, -1)[of_rows]
            )
        self.row_copies = design.units.copies if design.has_copies else np.ones(design.n_rows)
        self.lot_size = lot_size_for(design.n_rows)

    def __len__(self) -> int:
        return len(self.units.strata)

    def draw(self, numbers: IntArray) -> CountedRows:
        groups = np.arange(len(self)) if self.row_groups is None else self.row_groups
        counts = self.row_copies.astype(np.intp) - (groups == numbers[:, None])
        return CountedRows(counts, alike=bool(np.ptp(counts.sum(axis=1)) == 0))


def block_deletions(design: Design, length: int) -> Deletions:
    """Consecutive blocks of at least `length` rows, which cover the series."""
    n = design.n_rows
    return Deletions(design, np.arange(n) * (n // length) // n)


def checked_groups(m: object, design: Design) -> int | None:
    """The number of groups, or None if each unit is its own."""
    if m is None:
        return None
    groups = whole_number("m", m, 2)
    if design.block_length is not None or design.has_copies:
        raise InputError("m= can't be used with block_length= or freq_weights=. Leave it out.")
    if groups > design.n_units:
        unit = "rows" if design.row_units is None else "clusters"
        raise InputError(f"m must be at most the number of {unit}, {design.n_units}, but is {m}.")
    return None if groups == design.n_units else groups


def partitions(design: Design, groups: int, rounds: int, stream: Stream) -> list[IntArray]:
    """Random equal groups of units, as a label per unit; those left over get −1."""
    n = design.n_units
    if not design.is_stratified:
        drawn = stream.distinct(Purpose.PARTITIONS, n, n - n % groups, rounds)
        return [_dealt(np.full(n, -1), each, groups, 0) for each in drawn]
    strata = design.units.strata
    members = Membership(strata)
    shares = np.minimum(np.maximum(members.sizes * groups // n, 2), members.sizes)
    labellings = []
    for shuffled in stream.distinct(Purpose.PARTITIONS, n, n, rounds):
        by_stratum = shuffled[np.argsort(strata[shuffled], kind="stable")]
        labels = np.full(n, -1)
        for units, share, first in zip(
            np.split(by_stratum, members.starts[1:]), shares, shares.cumsum() - shares, strict=True
        ):
            _dealt(labels, units[: len(units) - len(units) % share], share, first)
        labellings.append(labels)
    return labellings


def _dealt(labels: IntArray, units: IntArray, groups: int, first: int) -> IntArray:
    labels[units] = first + np.arange(len(units)) % groups
    return labels


def grouped_design(design: Design, m: object, stream: Stream) -> Design:
    """The design that resamples m random groups of rows."""
    groups = checked_groups(m, design)
    if groups is None:
        return design
    if design.scheme != "rows":
        raise InputError(
            f"m= resamples groups of plain rows, and can't be used with {design.scheme}. "
            "Leave it out, or use bcajack, where m groups only the jackknife."
        )
    row_units = partitions(design, groups, 1, stream)[0]
    return replace(design, scheme="groups", units=Units.plain(groups), row_units=row_units)
